"""Do the order-two singular arc and its chattering survive falling mass, a round planet, air and the side force?"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from common.study import start_study

from direct_ocp.geometry import singular_points
from direct_ocp.report.style import panels, shade_arcs
from direct_ocp.rocket import Manoeuvre, load_case, plan

# tc2-2000 from physical data with the same a and b̄, turning in its plane so that the roll plays no part.
ENGINES = {"mass_kg": 1e5, "thrust_n": 1.2e6, "steering_thrust_n": 1.2e6, "max_gimbal_deg": 6}
VEHICLE = ENGINES | {"gimbal_arm_m": 14, "inertia_kg_m2": 1.2e6 * np.radians(6) * 14 / 0.02}
BASE = {"vehicle": VEHICLE, "initial": {"yaw_deg": 0, "altitude_m": 45_000, "speed_m_s": 2600}, "final": {"yaw_deg": 0}}
AIR = {"area_m2": 10, "axial_coefficient": 0.3, "normal_coefficient": 4}
MODELS: dict[str, dict[str, Any]] = {
    "the paper's": {},
    "side force": {"vehicle.side_force": True},
    "falling mass": {"vehicle.specific_impulse_s": 350},
    "round planet": {"planet.name": "earth"},
    "air": {"atmosphere": AIR},
    "air, with its torque": {"atmosphere": AIR | {"center_of_pressure_m": -3}},
}


def row_of(result: Manoeuvre) -> dict[str, Any]:
    """The brackets are evaluated at the middle of the longest singular arc."""
    arcs = [arc for arc in result.arcs if arc.kind == "singular" and arc.order]
    row: dict[str, Any] = {"final_time_s": result.final_time, "switches": len(result.switch_times)}
    row |= {"arcs": " ".join(arc.kind for arc in result.arcs)}
    if not arcs:
        return row
    arc, point = max(
        zip(arcs, singular_points(result.solution), strict=True), key=lambda pair: pair[0].end - pair[0].start
    )
    found = {"singular_s": arc.end - arc.start, "order": point.order, "goh": point.goh_holds}
    return row | found | {"legendre_clebsch": point.legendre_clebsch_holds, "must_chatter": point.chatters}


def main() -> None:
    study = start_study(__doc__)
    models, rows = list(MODELS)[: 2 if study.quick else None], []
    figure, axes = panels("The pitch control, in each model", len(models), size=(10, 1 + 1.6 * len(models)))
    for model, axis in zip(models, axes, strict=True):
        case = load_case("tc2-2000").updated(BASE).updated(MODELS[model])
        for tolerance in (1e-4,) if study.quick else (1e-4, 1e-7):
            result = plan(case, tolerance=tolerance, search="quick")
            rows.append({"model": model, "tolerance": tolerance} | row_of(result))
        times, controls, _ = result.control_table
        axis.step(times, controls[:, 0], where="post", linewidth=1)
        shades = shade_arcs(axis, result.arcs)
        axis.set(ylabel="$u_1$", title=model, xlabel="time (s)" if axis is axes[-1] else None)
        if axis is axes[0]:
            figure.legend(shades.values(), shades.keys(), loc="outside lower center", ncols=2, frameon=False)
    study.table("survival", pd.DataFrame(rows))
    study.figure("controls", figure)


if __name__ == "__main__":
    main()

"""How switches multiply into chattering as the speed grows, and the turnpike towards (theta*, psi*)."""

from __future__ import annotations

import numpy as np
import pandas as pd
from common.study import start_study

from direct_ocp.report.style import COLOURS, LINES, panels
from direct_ocp.rocket import distance_to_singular_surface, load_case, order_zero, plan

TURNPIKE_SPEEDS = (1000, 1500, 2000, 4000)


def main() -> None:
    study = start_study(__doc__)
    base = load_case("tc2-2000")
    speeds = sorted({*TURNPIKE_SPEEDS, *range(500, 2501, 2000 if study.quick else 50)})
    onset, (structure, approach) = panels("Onset of chattering, from 70° to 85°", 1, 2, size=(11, 4.8))
    turnpike, (pitch, yaw) = panels("The turnpike", 2, size=(8.5, 6), sharex=True)
    rows, styles = [], iter(LINES)
    for speed in speeds:
        result = plan(base.updated({"initial.speed_m_s": speed}), tolerance=1e-6)
        fractions = np.linspace(0, 1, 400)
        states, costates = (
            result.state(fractions * result.final_time),
            result.costate(fractions * result.final_time),
        )
        nearest = distance_to_singular_surface(result.case, states, costates).min()
        singular = sum(arc.end - arc.start for arc in result.arcs if arc.kind == "singular")
        rows.append((speed, result.final_time, len(result.switch_times), singular, nearest))
        if speed <= 2500:
            structure.plot(
                [speed] * len(result.switch_times), result.switch_times, ".", color=COLOURS[0], label="switch"
            )
            structure.plot(speed, result.final_time, "k_", label="final time")
            for arc in (arc for arc in result.arcs if arc.kind == "singular"):
                structure.plot([speed] * 2, [arc.start, arc.end], color=COLOURS[1], linewidth=3, label="singular arc")
        if speed in TURNPIKE_SPEEDS:
            style = next(styles)
            for axis, column in ((pitch, 3), (yaw, 4)):
                axis.plot(fractions, np.degrees(states[:, column]), style, label=f"{speed} m/s")
    table = pd.DataFrame(rows, columns=["speed_m_s", "final_time_s", "switches", "singular_s", "nearest_to_surface"])
    study.table("onset", table)

    legend = dict(zip(*structure.get_legend_handles_labels()[::-1], strict=True))
    structure.legend(legend.values(), legend.keys(), frameon=False)
    structure.set(xlabel="initial speed (m/s)", ylabel="time (s)")
    approach.semilogy(table["speed_m_s"], table["nearest_to_surface"], "o-", markersize=3)
    approach.set(xlabel="initial speed (m/s)", ylabel="closest approach to S (dimensionless)")
    zero = order_zero(base)  # its direction does not depend on the speed
    for axis, angle, name in ((pitch, zero.pitch_deg, "pitch θ"), (yaw, zero.yaw_deg, "yaw ψ")):
        axis.axhline(angle, color="black", linewidth=0.8, label="order zero")
        axis.set_ylabel(f"{name} (deg)")
    yaw.set_xlabel("fraction of the final time")
    pitch.legend(frameon=False)
    study.figure("onset", onset)
    study.figure("turnpike", turnpike)


if __name__ == "__main__":
    main()

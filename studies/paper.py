"""Section 6 of Zhu, Trélat and Cerf: its numbers beside ours, and its figures redrawn."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from common.study import start_study

from direct_ocp.geometry import classify_switch
from direct_ocp.rocket import Comparison, Manoeuvre, compare, euler_problem, load_case, order_zero, plan

Row = tuple[str, str, str, str]  # quantity, the paper, ours, verdict
PRINTED_ANGLES = {
    "tc1-1000": (176.9, 18.5),
    "tc1-1500": (176.9, 18.5),
    "tc3-1500": (-17.4, 25.2),
    "tc2-2000": (176.1, 11.2),
}


def number(quantity: str, printed: float, ours: float, digits: int = 1) -> Row:
    """Agreement means to the digits that the paper prints."""
    verdict = (
        "agrees" if abs(ours - printed) <= 0.5001 * 10**-digits else f"differs by {ours - printed:+.{digits + 1}f}"
    )
    return quantity, f"{printed:.{digits}f}", f"{ours:.{digits + 2}f}", verdict


def claim(quantity: str, printed: str, ours: str, holds: bool) -> Row:
    return quantity, printed, ours, "agrees" if holds else "differs"


def vehicle() -> Iterator[Row]:
    data = {
        "mass_kg": 8e5,
        "thrust_n": 1e8,
        "steering_thrust_n": 1.4e6,
        "length_m": 50,
        "radius_m": 2.5,
        "max_gimbal_deg": 6,
    }
    derived = load_case("tc1-1000").updated({"vehicle": data}).vehicle
    yield number("a from the stated thrust and mass (m/s²)", 12, derived.thrust_accel, 0)
    yield number("b from the stated geometry (rad/s²)", 0.02, derived.angular_accel, 2)
    for name, (pitch, yaw) in PRINTED_ANGLES.items():
        zero = order_zero(load_case(name))
        yield number(f"{name}: theta* (deg)", pitch, zero.pitch_deg)
        yield number(f"{name}: psi* (deg)", yaw, zero.yaw_deg)


def regular(extremals: dict[str, Manoeuvre]) -> Iterator[Row]:
    for i, printed in enumerate((8.8, 25.8)):
        yield number(f"tc1-1000: switch {i + 1} (s)", printed, extremals["tc1-1000"].switch_times[i])
    for name, count in (("tc1-1000", 2), ("tc1-1500", 4)):
        result, problem = extremals[name], euler_problem(extremals[name].case)
        switches = [classify_switch(problem, t, result.state(t), result.costate(t)) for t in result.switch_times]
        orders, misses = [switch.order for switch in switches], [switch.miss for switch in switches]
        yield claim(f"{name}: orders of the switches", str([1] * count), str(orders), orders == [1] * count)
        yield claim(
            f"{name}: |Phi| at the switches",
            "0",
            f"{min(misses):.0e} to {max(misses):.0e}",
            max(misses) < 1e-7,
        )
    down, up = extremals["tc3-1500"].final_time, extremals["tc1-1500"].final_time
    yield claim("pitch-down against pitch-up at 1500 m/s", "shorter", f"{down:.2f} against {up:.2f} s", down < up)
    first = extremals["tc1-1000"]
    sizes = np.abs(first.costate(np.linspace(0, first.final_time, 200))).max(axis=0)
    for block, printed, ratio in (
        ("angle", 10, sizes[6:].max() / sizes[3:5].max()),
        ("v", 1000, sizes[6:].max() / sizes[:3].max()),
    ):
        yield claim(
            f"tc1-1000: p_omega over p_{block}",
            f"about {printed}",
            f"{ratio:.0f}",
            1 / 3 < ratio / printed < 3,
        )


def chattering(both: Comparison, stopped: Comparison, later: Comparison) -> Iterator[Row]:
    direct = both.direct
    yield claim(
        "tc2-2000: last lambda_3 reached",
        "0.98",
        f"{both.indirect.solution.lambda3}",
        both.indirect.solution.lambda3 == 0.98,
    )
    for comparison in (stopped, later):
        side, at = comparison.summary()["indirect"], f"lambda_3 = {comparison.indirect.solution.lambda3}"
        yield number(f"tc2-2000: final time at {at} (s)", 66.0, side["final_time_s"])
        yield number(f"tc2-2000: cost at {at} (s)", 69.3, side["regularised_cost_s"])
    yield number("tc2-2000: direct final time (s)", 65.4, direct.final_time)
    yield number(
        "the same with a = 12.05 (s)",
        65.4,
        plan(direct.case.updated({"vehicle.thrust_accel_m_s2": 12.05})).final_time,
    )
    yield number("direct gain over lambda_3 = 0.9999 (s)", 0.6, later.indirect.final_time - direct.final_time)

    arc = next(arc for arc in direct.arcs if arc.kind == "singular")
    times = np.linspace(0, direct.final_time, 2000)
    small = times[np.linalg.norm(direct.solution.switching(times), axis=1) < 1e-5]
    small = small[(small > arc.start - 2) & (small < arc.end + 2)]
    for quantity, printed, ours in (
        ("|u| < 1", (23, 43), (arc.start, arc.end)),
        ("Phi is small (ours: 1e-5)", (26.5, 40.3), small[[0, -1]]),
    ):
        near = np.abs(np.subtract(ours, printed)).max() < 2
        yield claim(
            f"tc2-2000: where {quantity}, to 2 s",
            f"{printed[0]} to {printed[1]}",
            f"{ours[0]:.1f} to {ours[1]:.1f}",
            near,
        )
    middle = (arc.start + arc.end) / 2
    state, costate, largest = (
        direct.state(middle),
        direct.costate(middle),
        np.abs(direct.costate(times)).max(axis=0),
    )
    for name, share in (
        ("omega", np.abs(state[6:]).max() / np.abs(direct.state(times)[:, 6:]).max()),
        ("p_omega", np.abs(costate[6:]).max() / largest[6:].max()),
        ("p_theta, p_psi, p_phi", np.abs(costate[3:6]).max() / largest[3:6].max()),
    ):
        yield claim(f"singular arc: {name}, over the peak", "almost 0", f"{share:.1e}", share < 0.01)
    yield claim("singular arc: p_phi (s/rad)", "0, by Goh's condition", f"{costate[5]:.3f}", abs(costate[5]) < 1e-3)
    ratio = direct.seconds / both.indirect.seconds
    yield claim("time taken, direct over indirect", "hundreds", f"{ratio:.2f}", ratio > 100)


def main() -> None:
    study = start_study(__doc__)
    extremals = {
        name: plan(name, method="indirect", route="continuation") for name in ("tc1-1000", "tc1-1500", "tc3-1500")
    }
    both, stopped, later = (
        compare("tc2-2000", route="continuation", stop_at=stop, tolerance=1e-5) for stop in (None, 0.98, 0.9999)
    )
    rows = [*vehicle(), *regular(extremals), *chattering(both, stopped, later)]
    study.table("paper_against_ours", pd.DataFrame(rows, columns=["quantity", "paper", "ours", "verdict"]))
    drawn = {
        "tc2-2000-direct": both.direct,
        "tc2-2000-stopped-0.98": stopped.indirect,
        "tc2-2000-stopped-0.9999": later.indirect,
    }
    for name, result in list((extremals | drawn).items())[: 1 if study.quick else None]:
        figures = result.plot()
        for subject in ("states", "controls", "costates"):
            study.figure(f"{name}-{subject}", figures[subject])


if __name__ == "__main__":
    main()

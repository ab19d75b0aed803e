"""What the terminal, the figures and the report page call things."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

MODE_LABELS = {"open_loop": "open loop", "feedback": "feedback"}
MISS_LABELS = {
    "axis_miss_deg": "axis miss (deg)",
    "rate_miss_deg_s": "rate miss (deg/s)",
    "cross_velocity_m_s": "cross velocity (m/s)",
    "roll_miss_deg": "roll miss (deg)",
    "final_time_s": "final time (s)",
}

ROUTES = {"polish": "polished from the direct solution", "continuation": "by the paper's continuation"}
_MOST_OPTIMA = 5
_NO_EFFECT = 1e-6  # of the final time: less is the solver's own rounding, as on a limit that is never reached
_KEY_NOUNS = {
    "vehicle.thrust_accel_m_s2": "thrust",
    "vehicle.thrust_n": "thrust",
    "vehicle.angular_accel_rad_s2": "steering torque",
    "vehicle.steering_thrust_n": "steering torque",
    "vehicle.mass_kg": "mass",
    "initial.speed_m_s": "initial speed",
    "limits.max_control_rate_per_s": "allowed control rate",
    "limits.gimbal_reserve": "gimbal reserve",
    "vehicle.inertia_kg_m2": "inertia",
    "atmosphere.sea_level_density_kg_m3": "air density",
}


def _key_nouns() -> dict[str, str]:
    """What to call each key whose sensitivity is worth a line."""
    from ..rocket.case.limits import FLIGHT_LIMITS  # the command's help does not wait for CasADi

    return _KEY_NOUNS | {f"limits.{limit.key}": f"allowed {limit.noun}" for limit in FLIGHT_LIMITS if limit.sign > 0}


def _times(values: list[float]) -> str:
    return ", ".join(f"{value:.3f}" for value in values) + " s" if values else "none"


def _mass(kilograms: float) -> str:
    return f"{kilograms:.1f} kg" if kilograms >= 10 else f"{kilograms:.3g} kg"


def _effect(change: float, final_time: float) -> str:
    if abs(change) <= _NO_EFFECT * final_time:
        return "changes nothing"
    return f"{'saves' if change < 0 else 'costs'} {abs(change):.3g} s"


def _arc(arc: Mapping[str, Any]) -> str:
    notes = [f"order {arc['order']}"] if "order" in arc else [arc["constraint"]] if "constraint" in arc else []
    if "legendre_clebsch" in arc:
        notes.append(f"Legendre-Clebsch {'met' if arc['legendre_clebsch'] else 'NOT met'}")
    if "distance_to_surface" in arc:
        notes.append(f"{arc['distance_to_surface']:.0e} from S")
    return f"{arc['start_s']:6.2f} to {arc['end_s']:6.2f} s  {arc['kind']}" + (
        f" ({', '.join(notes)})" if notes else ""
    )


def _optima(optima: list[Mapping[str, Any]]) -> list[str]:
    if sum(optimum["starts"] for optimum in optima) < 2:
        return []
    lines = [
        f"{rank}: {'' if one['verified'] else 'about '}{one['final_time_s']:.{3 if one['verified'] else 1}f} s from "
        f"{one['starts']} start{'s' * (one['starts'] > 1)}; the axis travels {one['axis_travel_deg']:.0f} deg, up to "
        f"{one['max_rate_deg_s']:.1f} deg/s{' (chosen)' * one['selected']}"
        for rank, one in enumerate(optima, 1)
        if rank <= _MOST_OPTIMA or one["selected"]
    ]
    more = f" summary.json lists all {len(optima)}." * (len(optima) > len(lines))
    return lines + [f"Choose one with --optimum K.{more}"] * (len(optima) > 1)


def evidence(summary: Mapping[str, Any]) -> dict[str, list[str]]:
    """Lines of text, under their labels."""
    rows: dict[str, list[str]] = {}
    if summary["transcription"]:
        rows["Method"] = [f"direct, {summary['transcription']}, {summary['control_rows'] - 1} intervals"]
    elif summary["route"]:
        rows["Method"] = [f"indirect, {ROUTES[summary['route']]}; residual {summary['shooting_residual']:.0e}"]
    if summary["suboptimal"]:
        rows["Sub-optimal"] = [f"continuous control, stopped at lambda_3 = {summary['lambda3']:.10g}"]
    rows["Lower bound"] = ["none holds in air" if summary["lower_bound_s"] is None else "none above zero was found"]
    if summary["gap"] is not None:
        percent = math.ceil(1e4 * summary["gap"]) / 100
        rows["Lower bound"] = [f"{summary['lower_bound_s']:.3f} s: at most {percent:.2f} % above the global optimum"]
    if summary["second_order"]:
        prefix = {True: "locally optimal: ", False: "NOT locally optimal: ", None: ""}[summary["locally_optimal"]]
        rows["Second order"] = [prefix + summary["second_order"]]
    rows["Local optima"] = _optima(summary["optima"])
    misses = {name: miss["value"] for name, miss in summary["replay"].items()}
    units = {"attitude_deg": "deg", "rate_deg_s": "deg/s", "cross_velocity_m_s": "m/s"}
    rows["Replay misses"] = [", ".join(f"{misses[name]:.1e} {unit}" for name, unit in units.items() if name in misses)]
    if summary["verified_by"] == "feedback":
        used = misses["feedback_effort"]
        rows["Verified by"] = [f"tracking feedback, using {used:.0e} of the gimbal; it is too unstable for open loop"]
    if summary["propellant_used_kg"] is not None:
        rows["Propellant"] = [_mass(summary["propellant_used_kg"])]
    rows["Switches"] = [_times(summary["switch_times_s"])]
    rows["Arcs"] = [_arc(arc) for arc in summary["arcs"]]
    nouns = _key_nouns()
    rows["Sensitivity"] = [
        f"1 % more {nouns[key]} {_effect(rate['per_percent'], summary['final_time_s'])}"
        for key, rate in summary["sensitivities"].items()
        if key in nouns
    ]
    return {label: lines for label, lines in rows.items() if lines}


def verdict(summary: Mapping[str, Any]) -> str:
    digits = 7 if summary["route"] else 4
    return (
        f"{summary['final_time_s']:.{digits}f} s, verified{' with feedback' * (summary['verified_by'] == 'feedback')}"
    )


def flight_table(summary: Mapping[str, Any]) -> list[list[str]]:
    """A label, then the median and the 99th percentile of each mode."""

    def row(label: str, name: str, digits: str) -> list[str]:
        values = [summary[mode].get(name, {}).get(key) for mode in MODE_LABELS for key in ("median", "p99")]
        return [label, *("-" if value is None else format(value, digits) for value in values)]

    rows = [row(label, name, ".3f" if name == "final_time_s" else ".3g") for name, label in MISS_LABELS.items()]
    rows.append(row("largest gimbal", "largest_gimbal", ".3f"))
    for key in summary["feedback"]["limits_broken"]:
        shares = [f"{summary[mode]['limits_broken'][key]:.1%}" for mode in MODE_LABELS]
        rows += [row(key, key, ".6g"), [f"runs that broke {key}", shares[0], "", shares[1], ""]]
    return [cells for cells in rows if set(cells[1:]) != {"-"}]

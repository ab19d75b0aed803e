"""What the commands print."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ..files.text import printable
from ..runtime.monitor import Stage

_ROUTES = {"polish": "polished from the direct solution", "continuation": "by the paper's continuation"}
_MOST_OPTIMA = 5
_LEVERS = {
    "vehicle.thrust_accel_m_s2": "thrust",
    "vehicle.thrust_n": "thrust",
    "vehicle.angular_accel_rad_s2": "steering torque",
    "vehicle.steering_thrust_n": "steering torque",
    "vehicle.mass_kg": "mass",
    "initial.speed_m_s": "initial speed",
    "limits.max_rate_deg_s": "allowed body rate",
    "limits.max_angle_of_attack_deg": "allowed angle of attack",
    "limits.max_control_rate_per_s": "allowed control rate",
    "limits.max_q_alpha_pa_deg": "allowed load",
    "limits.gimbal_reserve": "gimbal reserve",
    "vehicle.inertia_kg_m2": "inertia",
    "atmosphere.sea_level_density_kg_m3": "air density",
}


class StagePrinter:
    """One line on standard error for each stage, and for a continuation's steps at most twice a second."""

    def __init__(self) -> None:
        self._printed = time.monotonic()

    def __call__(self, stage: Stage) -> None:
        if stage.name.startswith("...") and time.monotonic() - self._printed < 0.5:
            return
        self._printed = time.monotonic()
        count = f"{stage.iterations:4} iteration{'s' * (stage.iterations != 1)}"
        print(f"  {stage.name:<42} {stage.final_time:12.5f} s {count}", file=sys.stderr, flush=True)


@contextmanager
def row_counter() -> Iterator[Callable[[int, int], None]]:
    """A progress bar on a terminal; in a log, a line every few seconds."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = ("Rows", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(elapsed_when_finished=True))
    bar, printed = (Progress(*columns, console=Console(stderr=True), disable=not sys.stderr.isatty()), time.monotonic())

    def count(done: int, total: int) -> None:
        nonlocal printed
        if not bar.tasks:
            if done:
                print(f"{done} of {total} rows need no solve: finished earlier, or invalid", file=sys.stderr)
            bar.start()
            bar.add_task("", total=total, completed=done)
        bar.update(bar.task_ids[0], completed=done)
        if bar.disable and (time.monotonic() - printed > 3 or done == total):
            printed = time.monotonic()
            print(f"  {done}/{total} rows", file=sys.stderr, flush=True)

    try:
        yield count
    finally:
        if bar.tasks and not bar.disable:
            bar.stop()


def _times(values: list[float]) -> str:
    return ", ".join(f"{value:.3f}" for value in values) + " s" if values else "none"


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


def replay_lines(replay: Mapping[str, Mapping[str, float]]) -> list[str]:
    return [
        f"{name:<24}{miss['value']:<12.{3 if miss['allowed'] < 0.1 else 7}g} allowed {miss['allowed']:.10g}"
        + ("" if miss["value"] <= miss["allowed"] else "  FAILED")
        for name, miss in replay.items()
    ]


def summary_text(summary: Mapping[str, Any]) -> str:
    rows: dict[str, list[str]] = {}
    if summary["transcription"]:
        rows["Method"] = [f"direct, {summary['transcription']}, {summary['control_rows'] - 1} intervals"]
    elif summary["route"]:
        rows["Method"] = [f"indirect, {_ROUTES[summary['route']]}; residual {summary['shooting_residual']:.0e}"]
    if summary["suboptimal"]:
        rows["Sub-optimal"] = [f"continuous control, stopped at lambda_3 = {summary['lambda3']:.10g}"]
    rows["Lower bound"] = ["none holds in air" if summary["lower_bound_s"] is None else "none above zero was found"]
    if summary["gap"] is not None:
        percent = math.ceil(1e4 * summary["gap"]) / 100
        rows["Lower bound"] = [f"{summary['lower_bound_s']:.3f} s: at most {percent:.2f} % above the global optimum"]
    if summary["second_order"]:
        verdict = {True: "locally optimal: ", False: "NOT locally optimal: ", None: ""}[summary["locally_optimal"]]
        rows["Second order"] = [verdict + summary["second_order"]]
    rows["Local optima"] = _optima(summary["optima"])
    misses = {name: miss["value"] for name, miss in summary["replay"].items()}
    units = {"attitude_deg": "deg", "rate_deg_s": "deg/s", "cross_velocity_m_s": "m/s"}
    rows["Replay misses"] = [", ".join(f"{misses[name]:.1e} {unit}" for name, unit in units.items() if name in misses)]
    if summary["verified_by"] == "feedback":
        used = misses["feedback_effort"]
        rows["Verified by"] = [f"tracking feedback, using {used:.0e} of the gimbal; it is too unstable for open loop"]
    if summary["propellant_used_kg"] is not None:
        rows["Propellant"] = [f"{summary['propellant_used_kg']:.1f} kg"]
    rows["Switches"] = [_times(summary["switch_times_s"])]
    rows["Arcs"] = [_arc(arc) for arc in summary["arcs"]]
    rows["Sensitivity"] = [
        f"1 % more {_LEVERS[key]} {'saves' if rate['per_percent'] < 0 else 'costs'} {abs(rate['per_percent']):.3g} s"
        for key, rate in summary["sensitivities"].items()
        if key in _LEVERS
    ]
    digits = 7 if summary["route"] else 4
    verdict = "verified with feedback" if summary["verified_by"] == "feedback" else "verified"
    lines = [f"{printable(summary['case']['name'])}: {summary['final_time_s']:.{digits}f} s, {verdict}"]
    lines += [f"  {label if i == 0 else '':<15}{text}" for label, texts in rows.items() for i, text in enumerate(texts)]
    return "\n".join(lines)


def comparison_text(summary: Mapping[str, Any]) -> str:
    formats = {
        "Final time (s)": ("final_time_s", ".7f"),
        "Regularised cost (s)": ("regularised_cost_s", ".7f"),
        "Integral of |u|^2 (s)": ("control_energy_s", ".4f"),
        "Actuator travel": ("actuator_travel", ".2f"),
        "Time taken (s)": ("seconds", ".2f"),
    }
    sides = summary["direct"], summary["indirect"]
    rows = [["", "direct", "indirect"]]
    rows += [[label, *(format(side[key], spec) for side in sides)] for label, (key, spec) in formats.items()]
    switches = [side["switch_times_s"] for side in sides]
    rows.append(["Switches", *(str(len(times)) for times in switches)])
    for i in range(max(map(len, switches))):
        rows.append([f"  switch {i + 1} (s)", *(f"{times[i]:.4f}" if i < len(times) else "" for times in switches)])
    lines = [printable(summary["name"]), *(f"  {label:<24}{left:>14}{right:>14}" for label, left, right in rows)]
    differences = ", ".join(f"{name} {100 * value:.2g} %" for name, value in summary["costate_difference"].items())
    lines.append(f"  Costate difference: {differences}")
    if summary["route"]:
        stopped = ", so it is sub-optimal" * (summary["lambda3"] < 1)
        lines.append(f"  Indirect: {_ROUTES[summary['route']]}, to lambda_3 = {summary['lambda3']:.10g}{stopped}")
    return "\n".join(lines)

"""What the commands print."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ..files.text import printable
from ..report.wording import ROUTES, evidence, flight_table, verdict
from ..runtime.monitor import Stage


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
def counter(things: str) -> Iterator[Callable[[int, int], None]]:
    """A progress bar on a terminal; in a log, a line every few seconds."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = (things.capitalize(), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(elapsed_when_finished=True))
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
            print(f"  {done}/{total} {things}", file=sys.stderr, flush=True)

    try:
        yield count
    finally:
        if bar.tasks and not bar.disable:
            bar.stop()


def replay_lines(replay: Mapping[str, Mapping[str, float]]) -> list[str]:
    return [
        f"{name:<24}{miss['value']:<12.{3 if miss['allowed'] < 0.1 else 7}g} allowed {miss['allowed']:.10g}"
        + ("" if miss["value"] <= miss["allowed"] else "  FAILED")
        for name, miss in replay.items()
    ]


def summary_text(summary: Mapping[str, Any]) -> str:
    lines = [f"{printable(summary['case']['name'])}: {verdict(summary)}"]
    for label, texts in evidence(summary).items():
        lines += [f"  {label if i == 0 else '':<15}{text}" for i, text in enumerate(texts)]
    return "\n".join(lines)


def flight_text(name: str, summary: Mapping[str, Any]) -> str:
    rows = [["", "open loop", "", "feedback", ""], ["", *("median", "99 %") * 2], *flight_table(summary)]
    width = max(len(row[0]) for row in rows)
    lines = [f"  {label:<{width}}{''.join(f'{cell:>12}' for cell in cells)}".rstrip() for label, *cells in rows]
    runs = f"{summary['runs']} run{'s' * (summary['runs'] > 1)}"
    title = f"{printable(name)}: {runs} from seed {summary['seed']}, guided at {summary['rate_hz']:.3g} Hz"
    return "\n".join([title, *lines, f"  {summary['assumptions']}", *(f"  Note: {note}" for note in summary["notes"])])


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
        lines.append(f"  Indirect: {ROUTES[summary['route']]}, to lambda_3 = {summary['lambda3']:.10g}{stopped}")
    return "\n".join(lines)

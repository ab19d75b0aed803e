"""A record of each call of `solve` or `plan`, for the ledger.

This is also a pytest plugin, so that the ledger holds whatever the tests solve.
"""

from __future__ import annotations

import json
import os
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import partial, wraps
from pathlib import Path
from typing import Any

import direct_ocp
import direct_ocp.rocket
from direct_ocp import InputError, SolveError
from direct_ocp.recoveries import watched
from direct_ocp.runtime.monitor import Stage

FOLDER_VARIABLE = "LEDGER_FOLDER"  # where the plugin writes
PATIENCE_S = 30
WITHOUT_VARIABLE = "LEDGER_WITHOUT"  # the recoveries that it switches off, with spaces between


@dataclass
class Entry:
    """`outcome` is "solved", "unsure" (solved with a caveat), "failed", or "refused" for bad input."""

    name: str
    tolerance: float
    outcome: str = "refused"
    reason: str = ""  # of a failure
    cost: float | None = None
    iterations: int = 0
    seconds: float = 0.0
    recoveries: str = ""
    message: str = ""


@contextmanager
def _filling_in(entry: Entry, without: Collection[str]) -> Iterator[None]:
    started = time.perf_counter()
    with watched(without) as used:
        try:
            yield
        except (InputError, SolveError) as error:
            if isinstance(error, SolveError):
                entry.outcome = "failed"
                entry.reason = error.reason.name
            entry.message = str(error)
            raise
        finally:
            entry.seconds = round(time.perf_counter() - started, 3)
            entry.recoveries = " ".join(sorted(used))


def recorded(solver: Callable[..., Any], entries: list[Entry], name: str, without: Collection[str]) -> Callable:
    """`solver`, which is `solve` or `plan`, but adding an entry at each call."""

    def call(*arguments: Any, **options: Any) -> Any:
        entry = Entry(name, options.get("tolerance", 1e-4))
        entries.append(entry)
        own_progress = options.pop("progress", None)

        def progress(stage: Stage) -> None:
            entry.iterations += stage.iterations
            if own_progress is not None:
                own_progress(stage)

        with _filling_in(entry, without):
            result = solver(*arguments, progress=progress, **options)
        solution = getattr(result, "solution", result)
        entry.outcome = "unsure" if solution.caveats else "solved"
        entry.cost = solution.cost
        return result

    return call


def _in_a_test(solver: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
    """A built-in case is named, as well as its test, since any test may be the first to ask the fixture for it."""
    test = os.environ.get("PYTEST_CURRENT_TEST", "").rpartition(" ")[0]
    name = f"{test} #"
    if isinstance(arguments[0], str):
        plain = [f"{key}={value}" for key, value in options.items() if isinstance(value, str | int | float)]
        name += " ".join([Path(arguments[0]).name, *plain, ""])
    entries: list[Entry] = []
    without = os.environ[WITHOUT_VARIABLE].split()
    if without:  # a solve may then run on until its test is killed, and leave no entry
        options.setdefault("time_limit", PATIENCE_S)
    try:
        return recorded(solver, entries, name, without)(*arguments, **options)
    finally:
        with Path(os.environ[FOLDER_VARIABLE], f"{os.getpid()}.jsonl").open("a") as file:
            print(json.dumps(asdict(entries[0]), default=repr), file=file)


def pytest_configure() -> None:
    """Runs before the tests import the two functions."""
    for module, name in ((direct_ocp, "solve"), (direct_ocp.rocket, "plan")):
        solver = getattr(module, name)
        setattr(module, name, wraps(solver)(partial(_in_a_test, solver)))

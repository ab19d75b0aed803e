"""Sensitivities of the final time, carried from the problem's numbers to the case file's keys."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

from ...errors import InputError
from ...solution.record import Solution
from ..case.keys import Case
from ..physics.formulation import constants_of, initial_of

_STEP = 1e-7


@dataclass(frozen=True)
class Sensitivity:
    """Seconds of final time gained by one more unit of a key, and by 1 % more of it."""

    per_unit: float
    per_percent: float


def case_sensitivities(case: Case, solution: Solution) -> dict[str, Sensitivity]:
    """The multipliers give d T / d(problem's numbers); only the conversion from the case is differenced."""
    rates, before = solution.sensitivities(), _numbers(case)
    result = {}
    for key, value, step, nudged in _nudges(case):
        change = sum(
            rates[name] * (number - before[name]) for name, number in _numbers(nudged).items() if name in before
        )
        slope = change / step
        inactive = key.startswith("limits.") and abs(slope * (value or 1)) < 1e-6 * solution.final_time
        if not inactive:
            result[key] = Sensitivity(slope, slope * value / 100 + 0.0)
    return result


def _numbers(case: Case) -> dict[str, float]:
    return constants_of(case) | {f"initial.{name}": value for name, value in initial_of(case).items()}


def _nudges(case: Case) -> Iterator[tuple[str, float, float, Case]]:
    """Each number in the case: its key, its value, a small step, and the case after that step."""
    for name in ("vehicle", "planet", "initial", "final", "limits", "atmosphere", ""):
        table: Any = getattr(case, name) if name else case
        for field in fields(table) if table is not None and (name or not case.planet) else ():
            given = getattr(table, field.name)
            numbers = given if isinstance(given, tuple) else (given,) if isinstance(given, float) else ()
            for i, value in enumerate(numbers):
                key = f"{name}.{field.name}".lstrip(".") + (f"[{i}]" if len(numbers) > 1 else "")
                step = _STEP * (abs(value) if abs(value) > 1e-3 else 1)
                moved = (*numbers[:i], value + step, *numbers[i + 1 :])
                try:
                    changed = replace(table, **{field.name: moved if len(moved) > 1 else moved[0]})
                    yield key, value, step, replace(case, **{name: changed}) if name else changed
                except InputError:  # at the end of its range, or tied to another key
                    continue

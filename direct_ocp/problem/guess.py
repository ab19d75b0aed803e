"""Starting points: the user's, or one made from the boundary values alone."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from ..errors import InputError, unknown_name
from ..maths.curve import Curve
from ..maths.numeric import Array, evaluate
from .control_range import control_range
from .statement import Problem

FRACTIONS = np.linspace(0.0, 1.0, 33)
_IDLE_SPAN = 1e6  # a range of a state or of the final time that is this wide says nothing of where to start


class Trajectory(Protocol):
    """A guess or a solution."""

    @property
    def state(self) -> Curve: ...
    @property
    def control(self) -> Curve: ...
    @property
    def final_time(self) -> float: ...


@dataclass(frozen=True, eq=False)
class Guess:
    state: Curve
    control: Curve

    @classmethod
    def from_samples(cls, times: Array, states: Array, controls: Array) -> Guess:
        return cls(Curve.linear(times, states), Curve.linear(times, controls))

    @property
    def final_time(self) -> float:
        return float(self.state.breaks[-1])


def straight_line(problem: Problem, final_time: float | None = None) -> Guess:
    """States on a line between their boundary values, and controls in the middle of their range."""
    start, end = _end_points(problem)
    control = _middle(*likely_controls(problem))
    duration = final_time or _duration(problem, start, end)
    moved = _onto_final_conditions(problem, duration, end)
    if final_time is None:
        duration = _duration(problem, start, moved)
    states = start + FRACTIONS[:, None] * (moved - start)
    return Guess.from_samples(FRACTIONS * duration, states, np.tile(control, (len(FRACTIONS), 1)))


@lru_cache(maxsize=4)
def likely_controls(problem: Problem) -> tuple[Array, Array]:
    """The controls' bounds, less those that are idle, and within the path constraints."""
    start, end = _end_points(problem)
    shortest, longest = problem.time_range
    return control_range(problem, start, _onto_final_conditions(problem, np.clip(1, shortest, longest), end))


def from_user(problem: Problem, values: Mapping[str, Any]) -> Guess:
    """Each state or control may be a number, a list of evenly spaced values, or a function of time."""
    names = [*problem.states, *problem.controls]
    for name in values.keys() - {*names, "final_time"}:
        raise InputError(f"guess: {unknown_name('state or control', name, [*names, 'final_time'])}")
    asked = values.get("final_time", 0)
    if not isinstance(asked, numbers.Real) or not math.isfinite(asked):
        raise InputError(f"guess['final_time'] must be a finite number, got {asked!r}")
    line = straight_line(problem, float(np.clip(float(asked), *problem.time_range)) if float(asked) > 0 else None)
    times = np.linspace(0, line.final_time, 201)
    table = np.hstack([line.state(times), line.control(times)])
    for name in values.keys() & set(names):
        value = values[name]
        try:
            samples = np.array([value(t) for t in times] if callable(value) else value, dtype=float).ravel()
            column = np.interp(times, np.linspace(0, times[-1], len(samples)), samples)
        except (TypeError, ValueError):
            column = np.array([np.nan])
        if not np.isfinite(column).all():
            raise InputError(f"guess[{name!r}] must be finite: a number, a list or a function of time")
        table[:, names.index(name)] = column
    return Guess.from_samples(times, *np.split(table, [len(problem.states)], axis=1))


def _middle(low: Array, high: Array) -> Array:
    both = np.isfinite(low) & np.isfinite(high)
    return np.clip((np.where(both, low, 0) + np.where(both, high, 0)) / 2, low, high)


def _end_points(problem: Problem) -> tuple[Array, Array]:
    start = problem.initial_state
    end = np.array([problem.final.get(name, np.nan) for name in problem.states])
    low, high = problem.box(problem.states)
    nearest = np.clip(0, low, high)
    middle = np.where(high - low > _IDLE_SPAN * np.maximum(np.abs(nearest), 1), nearest, _middle(low, high))
    start = np.where(np.isnan(start), np.where(np.isnan(end), middle, end), start)
    return start, np.where(np.isnan(end), start, end)


def _onto_final_conditions(problem: Problem, time: float, state: Array) -> Array:
    """Gauss-Newton steps towards the terminal constraints, kept only while they help."""
    rows = slice(1, 1 + problem.model.equalities)
    best, least = state, math.inf
    for _ in range(10):
        values, jacobian = problem.at_end(time, state)
        miss = np.linalg.norm(values[rows])
        if not (miss < least and np.isfinite(jacobian[rows]).all()):
            break
        best, least = state, float(miss)
        state = state - np.linalg.lstsq(jacobian[rows, :-1], values[rows])[0]
        state = np.clip(state, *problem.box(problem.states))
    return best


def _duration(problem: Problem, start: Array, end: Array) -> float:
    """Twice the time in which the states could cover their distance, judged by sampling the dynamics."""
    shortest, longest = problem.time_range
    distance = np.abs(end - start)
    bounded = longest < _IDLE_SPAN * max(shortest, 1)
    fallback = math.sqrt(max(shortest, longest / 100) * longest) if bounded else max(2 * shortest, 1)
    if shortest == longest or not distance.any():
        return fallback
    noise = np.random.default_rng(0).uniform(-1, 1, (32, len(start) + len(problem.controls)))
    low, high = likely_controls(problem)
    one_side = np.minimum(np.abs(low), np.abs(high))
    one_side = np.where((one_side > 0) & (one_side < np.inf), one_side, 1)
    half = np.where(np.isfinite(high - low), (high - low) / 2, one_side)
    controls = problem.admissible(_middle(low, high) + half * noise[:, len(start) :])
    for duration in np.geomspace(max(shortest, min(1e-6, longest / 100)), min(longest, 1e9), 100):
        reach = np.zeros_like(start)
        for _ in range(4):
            states = np.clip(start + reach * noise[:, : len(start)], *problem.box(problem.states))
            rates = evaluate(problem.model.running, 0.0, states, controls, problem.constants)[0]
            reach = duration * np.nan_to_num(np.abs(rates), posinf=0).max(axis=0)
        if (reach >= distance).all():
            return min(2 * float(duration), longest)
    return fallback

"""Starting points, and the one that is made from a leg's boundary values alone."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np

from ..maths.curve import Curve
from ..maths.numeric import Array, evaluate
from .control_range import control_range
from .statement import Problem

FRACTIONS = np.linspace(0.0, 1.0, 33)
_SLACK = 0.1
_DECADES = 100  # a constant's range whose ends differ by more than this factor is halved geometrically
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
    later: tuple[Guess, ...] = ()

    @classmethod
    def from_samples(cls, times: Array, states: Array, controls: Array) -> Guess:
        return cls(Curve.linear(times, states), Curve.linear(times, controls))

    @property
    def final_time(self) -> float:
        return float(self.state.breaks[-1])


def straight_line(problem: Problem, final_time: float | None = None) -> Guess:
    """For one leg: states on a line between their boundary values, and controls in the middle of their range."""
    start, end = end_points(problem)
    control = _middle(*likely_controls(problem))
    duration = final_time or _duration(problem, start, end)
    start, moved = _onto_conditions(problem, start, duration, end)
    if final_time is None:
        duration = _duration(problem, start, moved)
    states = start + FRACTIONS[:, None] * (moved - start)
    return guess_for(problem, FRACTIONS * duration, states, np.tile(control, (len(FRACTIONS), 1)))


def guess_for(problem: Problem, times: Array, states: Array, controls: Array) -> Guess:
    """With every slack a little beyond what it stands for."""
    if problem.model.slacks:
        running, terminal = evaluate(problem.model.kinks, times[:, None], states, controls, problem.constants)
        controls = np.hstack(
            [controls[:, problem.model.own_controls], np.nan_to_num(running) * (1 + _SLACK * np.sign(running))]
        )
        states = np.hstack([states[:, : states.shape[1] - terminal.shape[1]], np.tile(terminal[-1], (len(times), 1))])
    return Guess.from_samples(times, states, controls)


@lru_cache(maxsize=32)
def likely_controls(problem: Problem) -> tuple[Array, Array]:
    """The controls' bounds, less those that are idle, and within the path constraints."""
    start, end = end_points(problem)
    return control_range(problem, *_onto_conditions(problem, start, np.clip(1, *problem.time_range), end))


def _middle(low: Array, high: Array) -> Array:
    both = np.isfinite(low) & np.isfinite(high)
    return np.clip((np.where(both, low, 0) + np.where(both, high, 0)) / 2, low, high)


def end_points(problem: Problem) -> tuple[Array, Array]:
    """What is given; else what other legs suggest, or the other end; else the middle of the range."""
    boxes = problem.box_at(problem.initial), problem.box_at(problem.final)
    ends = np.array([problem.initial_state, problem.final_state])
    if problem.likely_ends is not None:
        ends = np.where(np.isnan(ends), problem.likely_ends, ends)
    for end, given, (low, high) in zip(ends, (problem.initial, problem.final), boxes, strict=True):
        ranged = np.isnan(end) & np.array([name in given for name in problem.states]) & np.isfinite(high - low)
        end[ranged] = _usual(problem, low, high)[ranged]
    start = np.where(np.isnan(ends[0]), np.where(np.isnan(ends[1]), _usual(problem, *boxes[0]), ends[1]), ends[0])
    start = np.clip(start, *boxes[0])
    return start, np.clip(np.where(np.isnan(ends[1]), start, ends[1]), *boxes[1])


def _usual(problem: Problem, low: Array, high: Array) -> Array:
    """A constant is seldom meant to be zero, where a model may divide by it."""
    nearest = np.clip(0, low, high)
    wide = high - low > _IDLE_SPAN * np.maximum(np.abs(nearest), 1)
    inside = nearest + np.where(high > nearest, 1, -1) * np.maximum(np.abs(nearest), 1)
    with np.errstate(all="ignore"):
        geometric = (low * high > 0) & (np.maximum(high / low, low / high) > _DECADES)
        constant = np.where(wide, inside, np.where(geometric, np.sign(low) * np.sqrt(low * high), _middle(low, high)))
    return np.where(problem.model.is_added, constant, np.where(wide, nearest, _middle(low, high)))


def _onto_conditions(problem: Problem, start: Array, time: float, end: Array) -> tuple[Array, Array]:
    """Gauss-Newton steps towards the equalities at the ends, kept only while they help."""
    model, nx = problem.model, len(start)
    movable = np.append(np.isnan(problem.initial_state) & bool(model.boundary_equalities), np.ones(nx, dtype=bool))
    movable &= ~np.tile(model.is_added, 2)
    movable[[] if problem.handover is None else problem.handover.carried] = False
    limits = np.hstack([problem.box_at(problem.initial), problem.box(problem.states)])
    best = both = np.append(start, end)
    least, own, tied = math.inf, slice(1, 1 + model.equalities), slice(model.boundary_equalities)
    for _ in range(10):
        (values, slopes), (ties, tie_slopes) = (
            problem.at_end(time, both[nx:]),
            problem.at_both_ends(both[:nx], time, both[nx:]),
        )
        misses = np.append(values[own], ties[tied])
        jacobian = np.vstack([np.pad(slopes[own], ((0, 0), (nx, 0))), tie_slopes[tied]])[:, :-1]
        if not (np.linalg.norm(misses) < least and np.isfinite(jacobian).all()):
            break
        best, least = both, float(np.linalg.norm(misses))
        both = np.clip(both - np.linalg.lstsq(jacobian * movable, misses)[0] * movable, *limits)
    return best[:nx], best[nx:]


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

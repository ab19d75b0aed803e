"""The starts of a problem of which nothing is known: straight lines, waves about them, and flights of the model."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from ..maths.numeric import Array
from ..problem.guess import FRACTIONS, Guess, end_points, guess_for, straight_line
from ..problem.legs import START, each_leg, handed_over, joined, legs, times_on_the_clock, total_time
from ..problem.scaling import Scaling
from ..problem.statement import Problem
from ..problem.timetable import Span, fitted
from .flights import flown, onto_equalities

_INSTANT = 1e-3  # of the whole: the least duration of a leg in a start
_WAVES = np.sin(np.pi * np.outer(FRACTIONS, [1, 2, 3])) / [1, 2, 3]
_LOOP = np.column_stack([np.sin(2 * np.pi * FRACTIONS), np.cos(2 * np.pi * FRACTIONS)])


@dataclass(frozen=True)
class _Recipe:
    """`stretch` is the factor on a free duration, and `size` that of the random departure.

    `flown` states follow the control. A `loop` goes once round, and `bangs` swing from bound to bound.
    """

    stretch: float
    size: float
    flown: bool = False
    shape: str = "waves"


_RECIPES = (
    _Recipe(1, 0.02),
    _Recipe(1, 0.3, True),
    _Recipe(2, 0.5),
    _Recipe(0.5, 0.7, True),
    _Recipe(6, 0.1),
    _Recipe(1, 0.7, True, "loop"),
    _Recipe(1, 1.0, True, "bangs"),
    _Recipe(20, 0.1),
    _Recipe(3, 0.3, True),
    _Recipe(0.1, 0.1),
    _Recipe(1, 0.5, False, "loop"),
    _Recipe(60, 0.02),
    _Recipe(300, 0.02),
)


def _recipes(random: np.random.Generator) -> Iterator[_Recipe]:
    yield from _RECIPES
    for number in count():
        yield _Recipe(
            2 ** random.uniform(-1.2, 2),
            random.uniform(0.3, 1.2),
            number % 4 != 1,
            ("bangs", "waves", "loop")[number % 3],
        )


def with_likely_ends(problem: Problem, unknowns: Mapping[str, float]) -> Problem:
    """Each leg is told where the one before ends, and heads for what a later one's final conditions ask."""
    if not (problem.later or unknowns):
        return problem
    asked = [leg.final_state for leg in legs(problem)]
    for _ in range(2):  # the first pass shows where the terminal constraints lead
        told, line = list[Problem](), None
        for i, leg in enumerate(legs(problem)):
            start = np.array([unknowns.get(name, np.nan) for name in leg.states])
            target, distance = _ahead(legs(problem)[i:], asked[i:])
            if line is not None:
                start = handed_over(told[-1], leg, line.final_time, line.state.values[-1, -1], start)
            start = end_points(leg.with_fields(likely_ends=(start, target)))[0]
            told.append(leg.with_fields(likely_ends=(start, start + (target - start) / distance)))
            end = (line := straight_line(told[-1])).state.values[-1, -1]
            asked[i] = np.where(np.isclose(end, end_points(told[-1])[1], rtol=1e-9, atol=0), asked[i], end)
    return told[0].with_fields(later=tuple(told[1:]))


def _ahead(parts: Sequence[Problem], asked: Sequence[Array]) -> tuple[Array, Array]:
    """For each state of the first leg: the next value that is asked of it, or NaN, and after how many legs."""
    values, distances = np.full(parts[0].model.nx, np.nan), np.ones(parts[0].model.nx)
    for i, name in enumerate(parts[0].states):
        for number, (leg, ends) in enumerate(zip(parts, asked, strict=True)):
            if number and not (name in leg.states and leg.handover and leg.states.index(name) in leg.handover.kept):
                break
            if not np.isnan(value := ends[leg.states.index(name)]):
                values[i], distances[i] = value, number + 1
                break
    return values, distances


def straight_lines(problem: Problem) -> Guess:
    lines = [straight_line(leg) for leg in legs(problem)]
    return on_time(problem, lines, [line.final_time for line in lines])


def spans_of(problem: Problem) -> list[Span]:
    return [leg.clock or Span((0, 0), leg.time_range, leg.time_range) for leg in legs(problem)]


def on_time(problem: Problem, guesses: Sequence[Guess], wanted: Sequence[float], start: float | None = None) -> Guess:
    """The guesses stretched to durations near those `wanted` that keep to the timetable."""
    parts = legs(problem)
    if start is None:
        start = guesses[0].state.values[0, 0, problem.states.index(START)] if START in problem.states else 0.0
    times, stretched = fitted(spans_of(problem), start, wanted), []
    for leg, guess, first, last in zip(parts, guesses, times, times[1:], strict=False):
        duration = float(np.clip(max(last - first, _INSTANT * (times[-1] - times[0])), *leg.time_range))
        states, own = guess.state.nodes, guess.state.breaks
        states[:, [name == START for name in leg.states]] = first
        stretched.append(guess_for(leg, own / own[-1] * duration, states, guess.control(own)))
    return joined(stretched)


def varied_starts(problem: Problem, base: Guess, scaling: Scaling) -> Iterator[Guess]:
    """`base`, nudged off any symmetry or zero under a norm, then ever bolder departures from it, without end."""
    random = np.random.default_rng(0)
    for recipe in _recipes(np.random.default_rng(1)):
        spread = np.exp(recipe.size * random.normal(size=len(base.later) + 1)) if base.later else 1
        durations = recipe.stretch * spread * np.array([leg.final_time for leg in legs(base)])
        date = _moved_date(problem, base, recipe, random) if START in problem.states else None
        timed = on_time(problem, legs(base), durations.tolist(), date)
        parts: list[Guess] = []
        before = None
        for leg, line, sizes in each_leg(problem, timed, scaling):
            start = _moved_start(leg, line.state.values[0, 0], recipe.size * sizes.state, random)
            if before is not None:
                start = np.clip(
                    handed_over(before, leg, parts[-1].final_time, parts[-1].state.values[-1, -1], start),
                    *leg.box(leg.states),
                )
            parts.append(_varied(leg, line, np.nan_to_num(start), sizes, recipe, random))
            before = leg
        yield joined(parts)


def _moved_date(problem: Problem, base: Guess, recipe: _Recipe, random: np.random.Generator) -> float:
    """A free initial time, moved by a share of its range, or of the duration if that range has no end."""
    (low,), (high,) = problem.box([START])
    width = high - low if math.isfinite(high - low) else recipe.stretch * total_time(base)
    date = times_on_the_clock(problem, base)[0] + recipe.size * width / 2 * random.normal()
    return float(_reflected(np.array(date), low, high))


def _reflected(values: Array, low: Array | float, high: Array | float) -> Array:
    """What would pass a bound comes back from it, and so does not start on the bound."""
    mirrored = np.where(values < low, 2 * low - values, np.where(values > high, 2 * high - values, values))
    return np.clip(mirrored, low, high)


def _moved_start(leg: Problem, start: Array, sizes: Array, random: np.random.Generator) -> Array:
    """Free initial states and unknowns vary too. The initial time is left, since the timetable has placed it."""
    free = np.isnan(leg.initial_state) & [name != START for name in leg.states]
    if not free.any():
        return start
    return _reflected(start + free * sizes * random.normal(size=len(start)), *leg.box_at(leg.initial))


def _varied(
    leg: Problem, base: Guess, start: Array, scaling: Scaling, recipe: _Recipe, random: np.random.Generator
) -> Guess:
    times, nu = FRACTIONS * base.final_time, leg.model.nu
    line, looped = base.state(times), recipe.shape == "loop"
    wobble = _LOOP @ random.normal(size=(2, nu)) if looped else (_WAVES + 0.3) @ random.normal(size=(3, nu))
    if recipe.shape == "bangs":
        switches = (FRACTIONS[:, None, None] > random.uniform(0, 1.2, (nu, 4))).sum(axis=2)
        wobble = (-1.0) ** (switches + random.integers(2, size=nu))
    controls = leg.admissible(base.control(times) + recipe.size * scaling.control * wobble)
    departure = (_LOOP - _LOOP[0] if looped else _WAVES) @ random.normal(size=(2 if looped else 3, len(start)))
    states = line + recipe.size * scaling.state * departure * ~leg.model.is_added + (start - line[0])
    controls = onto_equalities(leg, times, line, controls, scaling)
    if recipe.flown:
        states = flown(leg, times[None], start[None], controls[None], scaling.state / 4)[0]
    states += FRACTIONS[:, None] * (line[-1] - states[-1]) * ~np.isnan(leg.final_state)
    return guess_for(leg, times, np.clip(states, *leg.box(leg.states)), controls)

"""Starts for when straight lines fail: rollouts that the cross-entropy method has moved towards the constraints.

The method is that of Rubinstein and Kroese (The Cross-Entropy Method, 2004). A rollout's genes are, for each leg, a few
values of each control, its duration, and its free initial states.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..maths.numeric import Array, evaluate
from ..problem.guess import FRACTIONS, Guess, guess_for
from ..problem.legs import START, each_leg, joined, legs
from ..problem.scaling import Scaling
from ..problem.statement import Problem
from ..problem.timetable import fitted
from .flights import costs_of, flown, onto_equalities
from .starts import spans_of

_FLIGHTS = 60  # in a generation; they are rolled out together, at little more than the cost of one
_PARENTS = 8  # the best of those, to which the next generation is fitted
_GENERATIONS = 8  # IPOPT does the rest
_KNOTS = 3  # of each control
_SPREAD_IN_TIME = 1.5  # of the logarithm of a duration
_LEAST_SPREAD = 0.03  # of a gene, so that the population does not collapse
_LEARNING = 0.7  # the weight of a new generation, beside that of the earlier ones
_NEAR = 0.05  # of a constraint's size: a miss counts in proportion up to this, and by its logarithm beyond
_PATH_WEIGHT = 5
_TIE = 1e-3  # of a score
_LOST = 1e3  # the score of a miss that is not finite
_BASIS = np.array([np.interp(FRACTIONS, np.linspace(0, 1, _KNOTS), row) for row in np.eye(_KNOTS)]).T


def cross_entropy_starts(problem: Problem, base: Guess, scaling: Scaling) -> Iterator[Guess]:
    """Without end: each is the best flight of a new population."""
    random = np.random.default_rng(2)
    size = sum(_KNOTS * leg.model.nu + leg.model.nx + 1 for leg in legs(problem))
    while True:
        mean, spread, best = np.zeros(size), np.ones(size), np.zeros(size)
        for _ in range(_GENERATIONS):
            genes = np.vstack([best, mean + spread * random.normal(size=(_FLIGHTS - 1, size))])
            scores, flights = _scored(problem, base, scaling, genes)
            ranks = np.argsort(scores)[:_PARENTS]
            best = genes[ranks[0]]
            mean = mean + _LEARNING * (genes[ranks].mean(axis=0) - mean)
            spread = np.maximum(spread + _LEARNING * (genes[ranks].std(axis=0) - spread), _LEAST_SPREAD)
        yield joined(
            guess_for(leg, *(part[ranks[0]] for part in own)) for leg, own in zip(legs(problem), flights, strict=True)
        )


def _scored(
    problem: Problem, base: Guess, scaling: Scaling, genes: Array
) -> tuple[Array, list[tuple[Array, Array, Array]]]:
    """How far each flight is from feasible, with ties broken by cost; and each leg's times, states and controls."""
    count, parts = len(genes), legs(problem)
    stretches, rest = np.hsplit(genes, [len(parts)])
    wanted = np.exp(_SPREAD_IN_TIME * stretches) * [leg.final_time for leg in legs(base)]
    first = base.state.values[0, 0, problem.states.index(START)] if START in problem.states else 0.0
    junctions = np.array([fitted(spans_of(problem), first, durations) for durations in wanted])
    scores, costs, flights = np.zeros(count), np.zeros(count), list[tuple[Array, Array, Array]]()
    for i, (leg, line, sizes) in enumerate(each_leg(problem, base, scaling)):
        knots, moves, rest = np.hsplit(rest, np.cumsum([_KNOTS * leg.model.nu, leg.model.nx]))
        duration = np.clip(np.maximum(junctions[:, i + 1] - junctions[:, i], 1e-3 * line.final_time), *leg.time_range)
        times, along = duration[:, None] * FRACTIONS, FRACTIONS * line.final_time
        start = np.clip(
            line.state.values[0, 0] + moves * sizes.state / 2 * [name != START for name in leg.states],
            *leg.box_at(leg.initial),
        )
        if leg.handover is not None:
            ends = flights[-1][0][:, -1:], flights[-1][1][:, -1]
            start[:, leg.handover.carried] = np.nan_to_num(
                evaluate(leg.handover.function, *ends, parts[i - 1].constants, leg.constants)[0]
            )
        controls = leg.admissible(
            line.control(along) + sizes.control / 2 * (_BASIS @ knots.reshape(count, _KNOTS, leg.model.nu))
        )
        controls = onto_equalities(
            leg, times.ravel(), np.tile(line.state(along), (count, 1)), np.concatenate(controls), sizes
        ).reshape(controls.shape)
        flights.append((times, flown(leg, times, start, controls), controls))
        scores += _misses(leg, sizes, *flights[-1])
        costs += costs_of(leg, *flights[-1])
    return scores + _TIE * costs.argsort().argsort() / count, flights


def _misses(leg: Problem, sizes: Scaling, times: Array, states: Array, controls: Array) -> Array:
    model, end = leg.model, (times[:, -1:], states[:, -1], leg.constants)

    def score(values: Array, size: Array, equalities: int = 0) -> Array:
        misses = np.where(np.arange(len(size)) < equalities, np.abs(values), np.maximum(values, 0))
        return np.nan_to_num(np.log1p(misses / (_NEAR * size)), nan=_LOST, posinf=_LOST).sum(axis=-1)

    rates, _, path = evaluate(
        model.running, times.reshape(-1, 1), np.concatenate(states), np.concatenate(controls), leg.constants
    )
    # A flight is held within its bounds, so what it would have passed them by is counted here.
    onward = states + rates.reshape(states.shape) * times[:, 1, None, None]
    outside = np.abs(onward - np.clip(onward, *leg.box(leg.states)))
    on_the_way = score(path[:, : model.stated_rows], sizes.path[: model.stated_rows]).reshape(times.shape) + score(
        outside, sizes.state / len(FRACTIONS)
    )
    at_end = score(evaluate(model.terminal, *end)[1], sizes.condition, model.equalities)
    tied = score(evaluate(model.both_ends, states[:, 0], *end)[0], sizes.boundary, model.boundary_equalities)
    return at_end + tied + _PATH_WEIGHT * on_the_way.mean(axis=1)

"""The solvers see a problem as one or more legs in a row, each with a clock that starts at zero.

A problem, a guess, a scaling, a mesh and a solution each describe the first leg, and hold the others in `later`.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Any, TypeVar

import casadi as ca

from ..maths.numeric import Array, Indices, Symbol, call, dense_function
from .model import Model

START = "\0the phase's initial time"  # a state if it is free, else a parameter; no user's name can equal it

Chain = TypeVar("Chain", bound=Any)


def legs(first: Chain) -> tuple[Chain, ...]:
    return (first, *first.later)


def each_leg(*chains: Any) -> Iterator[tuple[Any, ...]]:
    return zip(*map(legs, chains), strict=True)


def joined(parts: Iterable[Chain]) -> Chain:
    first, *later = parts
    return replace(first, later=tuple(later)) if later else first


def total_time(trajectory: Any) -> float:
    return sum(leg.final_time for leg in legs(trajectory))


def times_on_the_clock(problem: Any, trajectory: Any) -> list[float]:
    """When each leg starts, on the user's clock."""
    if START in problem.states:
        start = float(trajectory.state.values[0, 0, problem.states.index(START)])
    else:
        start = problem.clock.start[0] if problem.clock else 0.0
    durations = [leg.final_time for leg in legs(trajectory)]
    return list(accumulate(durations[:-1], initial=start))


@dataclass(frozen=True, eq=False)
class Handover:
    """The `carried` states of a leg start at `values`: expressions in the end of the leg `before`, and both `k`."""

    before: Model
    after: Model
    carried: Indices
    values: Symbol

    @cached_property
    def kept(self) -> set[int]:
        """The states that carry over as they are."""
        return {int(state) for i, state in enumerate(self.carried) if self.values[i].is_symbolic()}

    @cached_property
    def function(self) -> ca.Function:
        """(t, x, k, the next k) -> the values, and their Jacobian in [t, k, the next k]."""
        inputs = [self.before.t, self.before.x, self.before.k, self.after.k]
        return dense_function(
            "handover", inputs, [self.values, ca.jacobian(self.values, ca.vertcat(inputs[0], *inputs[2:]))]
        )


def handed_over(before: Any, after: Any, time: float, end: Array, start: Array) -> Array:
    """The `start` of the leg `after`, with the states that it takes from the `end` of the one `before`."""
    start = start.copy()
    start[after.handover.carried] = call(after.handover.function, time, end, before.constants, after.constants)[0]
    return start

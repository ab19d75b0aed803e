"""The scales of a problem of which nothing is known, and the starts that each belongs to."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import islice

import numpy as np

from ..problem.guess import Guess
from ..problem.legs import each_leg, joined
from ..problem.scaling import Scaling, constraint_sizes, for_all_legs, from_guess, from_solution
from ..problem.statement import Problem
from ..solution.record import Solution
from ..solution.verification import with_breaches_priced
from .cross_entropy import cross_entropy_starts
from .options import DEFAULTS
from .starts import straight_lines, varied_starts

_ABSURD = 1e5
_NEAR_THE_GUESS = 3  # starts, after the guess itself, before it is given up


class Sizing:
    """`data` and `ceilings` come from the problem alone, so that no guess can loosen what an answer must meet."""

    def __init__(self, problem: Problem, guess: Guess | None, tolerance: float = DEFAULTS.tolerance) -> None:
        self.problem, self.line = problem, straight_lines(problem)
        self.data = from_guess(problem, self.line)
        self.ceilings = joined(constraint_sizes(*own) for own in each_leg(problem, self.line, self.data))
        self.base, self.first = (self.line, self.data) if guess is None else (guess, self._believable(guess))
        self._scales: dict[Guess, Scaling] = {}
        floors = joined(
            replace(
                data, **{key: np.minimum(vars(first)[key], vars(data)[key]) for key in ("state", "control", "cost")}
            )
            for data, first in each_leg(self.data, self.first)
        )

        def of_solution(solution: Solution) -> Scaling:
            return with_breaches_priced(problem, from_solution(problem, solution, floors), solution, tolerance)

        self._of_solution = lru_cache(maxsize=4)(of_solution)

    def starts(self) -> Iterator[Guess]:
        """A guess that leads nowhere must not cost the user what no guess would find, so those starts follow it."""
        own = varied_starts(self.problem, self.line, self.data)
        if self.base is not self.line:
            near = varied_starts(self.problem, self.base, self.first)
            yield self._noted(next(near), self.first)
            for start, other in zip(islice(near, _NEAR_THE_GUESS), own, strict=False):
                yield from (self._noted(other, self.data), self._noted(start, self.first))
        yield from (self._noted(start, self.data) for start in own)

    def cross_entropy_starts(self) -> Iterator[Guess]:
        """Starts that cost more to make. They are real flights, so their own sizes are the truest."""
        selected = cross_entropy_starts(self.problem, self.line, self.data)
        return (self._noted(start, self._believable(start, most=np.inf)) for start in selected)

    def _noted(self, start: Guess, scaling: Scaling) -> Guess:
        self._scales[start] = joined(
            replace(size, time=max(leg.final_time, 1e-3 * size.time * bool(start.later)))
            for leg, size in each_leg(start, scaling)
        )
        return start

    def _believable(self, guess: Guess, most: float = _ABSURD) -> Scaling:
        """The guess's own sizes, but for those that are absurd beside the data's, as when 1e-12 stands for zero."""

        def kept(mine: np.ndarray, usual: np.ndarray) -> np.ndarray:
            return np.where((mine > usual / _ABSURD) & (mine < usual * most), mine, usual)

        both = each_leg(from_guess(self.problem, guess), self.data)
        return for_all_legs(
            self.problem, guess, [(kept(a.state, b.state), kept(a.control, b.control)) for a, b in both]
        )

    def scale(self, near: Guess | Solution) -> Scaling:
        return self._of_solution(near) if isinstance(near, Solution) else self._scales[near]

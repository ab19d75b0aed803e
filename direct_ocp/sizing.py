"""The starts of a general problem, and the scale that goes with each start and each solution."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np

from .guess import Guess, straight_line
from .problem import Problem
from .scaling import Scaling, constraint_sizes, from_guess, from_solution, with_sizes
from .solution import Solution
from .starts import varied_starts
from .verification import Ceilings

_ABSURD = 1e5


class Sizing:
    """`data` and `ceilings` come from the problem alone, so that no guess can loosen what an answer must meet."""

    def __init__(self, problem: Problem, guess: Guess | None) -> None:
        self.line = straight_line(problem)
        self.data = from_guess(problem, self.line)
        self.ceilings = Ceilings(*constraint_sizes(problem, self.line, self.data))
        self.base, self.first = (self.line, self.data) if guess is None else (guess, self._believable(problem, guess))
        self._scales = dict.fromkeys(varied_starts(problem, self.base, self.first), self.first)
        self.starts = list(self._scales)
        if guess is not None:  # a guess that leads nowhere must not cost the user what no guess would find
            own = dict.fromkeys(varied_starts(problem, self.line, self.data), self.data)
            self.starts = [self.starts[0], *own, *self.starts[1 : len(self.starts) // 3]]
            self._scales |= own
        least = {
            name: np.minimum(vars(self.first)[name], vars(self.data)[name]) for name in ("state", "control", "cost")
        }
        floors = replace(self.data, **least)
        self._of_solution = lru_cache(maxsize=4)(lambda solution: from_solution(problem, solution, floors))

    def _believable(self, problem: Problem, guess: Guess) -> Scaling:
        """The guess's own sizes, but for those that are absurd beside the data's, as when 1e-12 stands for zero."""
        own = from_guess(problem, guess)
        state, control = (
            np.where((mine > usual / _ABSURD) & (mine < usual * _ABSURD), mine, usual)
            for mine, usual in ((own.state, self.data.state), (own.control, self.data.control))
        )
        return with_sizes(problem, guess, state, control)

    def scale(self, near: Guess | Solution) -> Scaling:
        if isinstance(near, Solution):
            return self._of_solution(near)
        return replace(self._scales[near], time=near.final_time)

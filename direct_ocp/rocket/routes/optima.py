"""The distinct local optima that a search has found, and how many starts reached each."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...direct.job import Job
from ...direct.refining.refine import refine
from ...errors import InputError, SolveError
from ...maths.numeric import Array, norms
from ...solution.attempts import Attempts
from ...solution.record import Solution
from ..attitude import body_axis
from ..body import ATTITUDE, RATES
from ..evidence.optimum import Optimum

_FRACTIONS = np.linspace(0, 1, 41)
_SAME_PATH, _SAME_TIME = 0.45, 0.02  # rad between the axes, and relative: what two coarse meshes make of one optimum
_EQUAL_TIMES = 1e-5  # of equals the earliest is kept, so that the result tells the staged start where that did as well
_COARSE_ERROR = 0.015  # a coarse time this close to the best may yet beat it
_MOST_REFINED = 5


def _axes(solution: Solution) -> Array:
    axes = np.array(body_axis(solution.state(_FRACTIONS * solution.final_time)[:, ATTITUDE].T)).T
    return axes / norms(axes)[:, None]


@dataclass
class _Basin:
    solution: Solution
    starts: int

    def holds(self, other: Solution) -> bool:
        same_time = abs(other.final_time / self.solution.final_time - 1) < _SAME_TIME
        return same_time and norms(_axes(self.solution) - _axes(other)).max() < _SAME_PATH


@dataclass
class Optima:
    """Kept in order of final time. `failures` says why other starts led nowhere."""

    basins: list[_Basin] = field(default_factory=list)
    failures: list[SolveError] = field(default_factory=list)

    @property
    def solutions(self) -> list[Solution]:
        return [basin.solution for basin in self.basins]

    @property
    def least_time(self) -> float:
        return self.basins[0].solution.final_time if self.basins else np.inf

    @property
    def _best_verified(self) -> float:
        return min((found.final_time for found in self.solutions if found.verified), default=np.inf)

    def add(self, solution: Solution, starts: int = 1) -> bool:
        """Returns whether it is a new one."""
        known = next((basin for basin in self.basins if basin.holds(solution)), None)
        if known is None:
            self.basins.append(_Basin(solution, starts))
        else:
            known.starts += starts
            better = solution.cost < (1 - _EQUAL_TIMES) * known.solution.cost
            if (solution.verified, better) > (known.solution.verified, False):
                known.solution = solution
        self.basins.sort(key=lambda basin: basin.solution.final_time)
        return known is None

    def refined(self, job: Job, rank: int) -> tuple[Solution, tuple[Optimum, ...]]:
        """Refine until the fastest is beyond doubt, and then the one of this rank. Returns that one, and the list."""
        failed = Attempts()
        for _ in range(_MOST_REFINED):
            best = self._best_verified
            hopeful = [
                b for b in self.basins if not b.solution.verified and b.solution.final_time < (1 + _COARSE_ERROR) * best
            ]
            if hopeful:
                self._refine(job, hopeful[0], failed)
        self.basins = [
            basin for basin in self.basins if basin.solution.verified or basin.solution.final_time > self._best_verified
        ]
        if not self.basins:
            failed.best()
        if rank > len(self.basins):
            raise InputError(
                f"optimum = {rank}, but the search found {len(self.basins)}. A thorough search may find more."
            )
        chosen = self.basins[rank - 1]
        if not chosen.solution.verified:
            chosen.solution = refine(job, chosen.solution, rough=True)
        return chosen.solution, tuple(_described(basin, basin is chosen) for basin in self.basins)

    def _refine(self, job: Job, basin: _Basin, attempts: Attempts) -> None:
        """It may turn out to be another, or none."""
        self.basins = [other for other in self.basins if other is not basin]
        if (solution := attempts.run(refine, job, basin.solution, rough=True)) is not None:
            self.add(solution, basin.starts)


def _described(basin: _Basin, selected: bool) -> Optimum:
    solution = basin.solution
    times = solution.sample_times
    speeds = np.degrees(norms(solution.state(times)[:, RATES]))
    travel = float(np.trapezoid(speeds, times))
    return Optimum(solution.final_time, basin.starts, travel, float(speeds.max()), solution.verified, selected)

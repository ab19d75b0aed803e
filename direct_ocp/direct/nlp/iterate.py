"""The primal-dual point of the banded solver, and its Newton step.

Rows and variables are stacked. Each inequality is `signs` times (an entry less its limit), plus a slack. The
equalities enter a step as a stiff augmented Lagrangian. So the condensed matrix is positive definite just when the
full one has the right inertia, and rows that depend on each other do no harm.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...maths.numeric import Array
from .condensed import Condensed
from .evaluation import Evaluator
from .interface import Bounds, Point, Settings

STIFF = 1e8  # about one over the root of the precision, where rounding and giving way cost alike
_FIRST_SHIFT, _LARGEST_SHIFT = 1e-4, 1e8
_REACH, _WARM_REACH, _MOST_SHORTENINGS = 6, 1, 6  # of one step, in any scaled variable
_RESET = 0.3  # a slack takes its row's true value, unless that leaves it less than this share
_DUAL_SPREAD = 1e10


class GivenUpError(Exception):
    pass


@dataclass
class Place:
    """A primal point, and what the NLP is there."""

    w: Array
    slacks: Array
    cost: float
    rows: Array
    misses: Array  # of the equalities
    gaps: Array  # of the inequalities, with their slacks

    @cached_property
    def violation(self) -> float:
        return float(np.abs(self.misses).sum() + np.abs(self.gaps).sum())

    def merit(self, barrier: float) -> float:
        return self.cost - barrier * float(np.log(self.slacks).sum())


class Step(NamedTuple):
    w: Array
    slacks: Array
    of_equalities: Array
    of_inequalities: Array


def longest(values: Array, changes: Array, barrier: float) -> float:
    """The longest step, up to 1, that leaves a little of every value."""
    share = max(0.99, 1 - barrier)
    return share / max(share, -float((changes / values).min(initial=0)))


class Iterate:
    """`y` are the equalities' multipliers, and `z` the inequalities'. While there is a `penalty`, the rows are soft."""

    def __init__(self, nlp: Evaluator, system: Condensed, start: Point, bounds: Bounds, settings: Settings) -> None:
        self.nlp, self.system, self.count = nlp, system, len(bounds.row_low)
        low, high = np.append(bounds.row_low, bounds.low), np.append(bounds.row_high, bounds.high)
        self.equal = np.flatnonzero(bounds.row_low == bounds.row_high)
        above, below = (np.flatnonzero(np.isfinite(limit) & (low < high)) for limit in (high, low))
        self.unequal, self.limits = np.append(above, below), np.append(high[above], low[below])
        self.signs, self.targets = np.repeat([1.0, -1.0], [len(above), len(below)]), low[self.equal]
        self.barrier, self.reach = settings.barrier, _WARM_REACH if settings.warm else _REACH
        self.penalty = self.shift = self.last_shift = 0.0
        self.bent = False  # whether the Hessian had to be made positive in the last step

        room = settings.push * np.minimum(np.maximum(np.abs(self.limits), 1), (high - low)[self.unequal])
        low[below], high[above] = low[below] + room[len(above) :], high[above] - room[: len(above)]
        bare = self._at(np.clip(start.w, low[self.count :], high[self.count :]), 0 * room)
        slacks = np.maximum(-bare.gaps, room)
        self.here = replace(bare, slacks=slacks, gaps=bare.gaps + slacks)
        given = np.append(start.multipliers, start.bound_multipliers)
        self.y = given[self.equal]
        self.z = np.maximum(self.signs * given[self.unequal], settings.push)

    def _at(self, w: Array, slacks: Array) -> Place:
        self.nlp.move_to(w)
        values = np.concatenate([self.nlp.rows(), w])
        misses, gaps = values[self.equal] - self.targets, self.signs * (values[self.unequal] - self.limits) + slacks
        return Place(w, slacks, self.nlp.cost(), values[: self.count], misses, gaps)

    def along(self, step: Step, length: float) -> Place:
        return self._at(self.here.w + length * step.w, self.here.slacks + length * step.slacks)

    def _stacked(self, of_equalities: Array | float, of_inequalities: Array) -> Array:
        values = np.bincount(self.unequal, of_inequalities, self.count + self.system.size).astype(float, copy=False)
        values[self.equal] = of_equalities
        return values

    def differentiate(self) -> float:
        """Returns the Lagrangian's steepest slope."""
        self.nlp.move_to(self.here.w)
        self.gradient, self.system.jacobian = self.nlp.gradient(), self.nlp.jacobian()
        self.multipliers = self._stacked(self.y, self.signs * self.z)
        slopes = (self.gradient + self.system.transposed_times(self.multipliers))[self.system.order]
        return float(np.abs(slopes).max())

    def soften(self, penalty: float) -> None:
        self.penalty, self.y, self.z = penalty, 0 * self.y, np.minimum(self.z, 1)

    @property
    def _give(self) -> Array | float:
        """How far each inequality yields to its multiplier. A variable's own bounds never do."""
        return (self.unequal < self.count) / self.penalty if self.penalty else 0.0

    def residuals(self) -> tuple[Array, Array]:
        if not self.penalty:
            return self.here.misses, self.here.gaps
        return self.here.misses - self.y / self.penalty, self.here.gaps - self._give * self.z

    def factorise(self, least_shift: float = 0.0) -> None:
        """With about the least shift of the Hessian that makes the step one of descent."""
        self.weights = 1 / (self.here.slacks / self.z + self._give)
        self.system.fill(
            self.nlp.hessian(self.multipliers[: self.count]), self._stacked(self.penalty or STIFF, self.weights)
        )
        self.shift = least_shift
        while not self.system.matrix.factorise(self.shift):
            first, growth = (self.last_shift / 3, 8) if self.last_shift else (_FIRST_SHIFT, 100)
            self.shift = growth * self.shift or first
            if self.shift > _LARGEST_SHIFT:
                raise GivenUpError
        self.last_shift, self.bent = self.shift or self.last_shift, self.shift > 0

    def newton_step(self) -> Step:
        """One that is out of all proportion comes from a flat direction, which a larger shift holds back."""
        step = self.step_for(*self.residuals())
        for _ in range(_MOST_SHORTENINGS):
            if np.abs(step.w).max() <= self.reach:
                break
            self.shift = max(4 * self.shift, self.barrier)
            if not self.system.matrix.factorise(self.shift):
                raise GivenUpError
            step = self.step_for(*self.residuals())
        return step

    def step_for(self, misses: Array, gaps: Array) -> Step:
        slacks, system, z, stiffness = self.here.slacks, self.system, self.z, self.penalty or STIFF
        gaps = gaps + self.barrier / z - slacks
        pulls = self._stacked(self.y + stiffness * misses, self.signs * (z + self.weights * gaps))
        w = system.solve(-self.gradient - system.transposed_times(pulls))
        changes = system.times(w)
        of_inequalities = self.weights * (gaps + self.signs * changes[self.unequal])
        of_slacks = (self.barrier - slacks * of_inequalities) / z - slacks
        return Step(w, of_slacks, stiffness * (misses + changes[self.equal]), of_inequalities)

    def move(self, to: Place, step: Step, length: float) -> None:
        true = to.slacks - to.gaps
        slacks = np.where(true > _RESET * to.slacks, true, to.slacks)
        self.here, self.y = replace(to, slacks=slacks, gaps=slacks - true), self.y + length * step.of_equalities
        z, centre = (
            self.z + longest(self.z, step.of_inequalities, self.barrier) * step.of_inequalities,
            self.barrier / slacks,
        )
        self.z = np.minimum(np.maximum(z, centre / _DUAL_SPREAD), centre * _DUAL_SPREAD)

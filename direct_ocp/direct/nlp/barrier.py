"""A primal-dual interior-point method whose steps cost one banded Cholesky factorisation.

Its barrier rules and filter line search are IPOPT's (Wächter and Biegler, Math. Program. 106, 2006). In place of a
restoration phase, the rows are *soft*, a quadratic penalty, at a cold start and whenever its steps stall.
Where it does not converge it gives up, and IPOPT has the last word.
"""

from __future__ import annotations

import math
from copy import copy

import numpy as np

from ...errors import Reason
from ...maths.numeric import Array
from ...runtime.monitor import Monitor
from .condensed import Condensed
from .interface import LARGEST_WARM_MULTIPLIER, Instance, Point, Settings
from .iterate import STIFF, GivenUpError, Iterate, Place, Step, longest

_PENALTIES = (3e3, 3e4, 3e5)  # for each soft phase in turn; a weaker one lets the final time collapse
_CENTRED = 10  # times the barrier: an error below this ends a soft phase, or lowers the barrier (the paper's κ_ε)
_STALLED = 0.03  # of Newton's step: a shorter one makes no real progress
_SHORTEST = 1e-4  # of Newton's step: the line search gives up here
_MOST_STALLS = 2  # in a row, before the rows are made soft
_MOST_WARM_STALLS = 10  # a warm start has no soft phase, and its first steps are often cut short by the bounds
_MOST_CORRECTIONS = 3  # of second order, for one step
# A run is stuck if its violation is above _FAR, and has not halved in this many iterations.
_A_WHILE = 12  # from a warm start
_A_LONG_WHILE = 30  # from a cold one
_FAR = 0.05
# To settle, the Hessian is shifted by ever more, so that the steps only restore feasibility.
_SETTLING_ITERATIONS = 20
_FIRST_SHIFT = 1e-3
_SHIFT_GROWTH = 1.5  # in each iteration
_NEARLY_FEASIBLE = 1e-4  # the violation of an iterate from which to settle
_MARGIN = 1e-5  # by which a step must lower the violation (the paper's γ_θ)
_SLOPE_SHARE = 1e-8  # and the cost (its γ_φ and η_φ)


def suits_banded_solver(instance: Instance) -> bool:
    """Whether the NLP's Newton matrix is narrow enough."""
    return _system(instance).suitable


def _system(instance: Instance) -> Condensed:
    return instance.nlp.derived(Condensed, instance.bounds.low < instance.bounds.high)


def run_banded(instance: Instance, start: Point, settings: Settings, monitor: Monitor) -> Point:
    """Solve an NLP that `suits_banded_solver`. Its only failure is `Reason.BANDED_GAVE_UP`."""
    evaluator = instance.nlp.evaluator
    evaluator.use(instance.parameters)
    with np.errstate(all="ignore"):
        run = _Run(Iterate(evaluator, _system(instance), start, instance.bounds, settings), settings)
        try:
            return run.to_the_end(monitor)
        except GivenUpError:
            return run.point(failure=Reason.BANDED_GAVE_UP)


class _Run:
    def __init__(self, iterate: Iterate, settings: Settings) -> None:
        self.iterate, self.settings = iterate, settings
        self.filter: list[tuple[float, float]] = []
        self.iterations, self.settling_shift = 0, 0.0
        self.nearly_feasible: Iterate | None = None  # the last such iterate, from which to settle
        self.violations: list[float] = []
        self.usual_violation, self.stalls = max(1.0, iterate.here.violation), 0
        # With the small barrier of a warm start, a soft phase would only crawl away from the answer.
        self.penalties, self.most_stalls = ([], _MOST_WARM_STALLS) if settings.warm else ([*_PENALTIES], _MOST_STALLS)
        if not settings.warm:
            self._soften()

    def _soften(self) -> None:
        if not self.penalties:
            raise GivenUpError
        self.iterate.soften(self.penalties.pop(0))
        self.filter, self.stalls = [], 0

    def to_the_end(self, monitor: Monitor) -> Point:
        try:
            return self._until(self.settings.iterations, monitor)
        except GivenUpError:
            if self.nearly_feasible is None:
                raise
        self.iterate, self.filter, self.stalls, self.settling_shift = self.nearly_feasible, [], 0, _FIRST_SHIFT
        return self._until(self.iterations + _SETTLING_ITERATIONS, monitor)

    def _until(self, last: int, monitor: Monitor) -> Point:
        iterate, settings = self.iterate, self.settings
        while self.iterations <= last:
            here, slope = iterate.here, iterate.differentiate()
            miss, products = _largest(here.misses, here.gaps), here.slacks * iterate.z
            if not (math.isfinite(slope + miss) and _largest(iterate.multipliers) < LARGEST_WARM_MULTIPLIER):
                raise GivenUpError
            error = max(miss, _largest(products - settings.final_barrier))
            feasible = _largest(here.misses, np.maximum(here.gaps - here.slacks, 0)) <= settings.violation
            solved = feasible and max(slope, error) <= settings.tolerance
            if solved:
                return self.point()
            if monitor.remaining <= 0:
                return self.point(failure=Reason.BANDED_GAVE_UP)
            if self.settling_shift and feasible and error <= settings.tolerance:
                return self.point(doubt=Reason.SLOW_PROGRESS)
            if settings.may_settle and miss < _NEARLY_FEASIBLE:
                self.nearly_feasible = copy(iterate)
            if self._is_stuck(here.violation):
                raise GivenUpError
            monitor.check(grace=math.inf)
            if iterate.penalty and max(slope, _largest(*iterate.residuals())) < _CENTRED * iterate.barrier:
                iterate.penalty = 0.0
            self.settling_shift *= _SHIFT_GROWTH
            iterate.factorise(self.settling_shift)
            if iterate.penalty:
                self._descend()
            else:
                self._lower_barrier(0.0 if self.settling_shift else max(slope, miss), products)
                self._advance()
            self.iterations += 1
        raise GivenUpError

    def point(self, *, failure: Reason | None = None, doubt: Reason | None = None) -> Point:
        here, bent = self.iterate.here, self.iterate.bent
        on_rows, on_bounds = np.split(self.iterate.multipliers, [len(here.rows)])
        return Point(here.w, on_bounds, on_rows, here.rows, here.cost, self.iterations, failure, doubt, bent)

    def _is_stuck(self, violation: float) -> bool:
        """Far from feasible, and no nearer than it was a good while ago."""
        self.violations.append(violation)
        a_while = _A_WHILE if self.settings.warm else _A_LONG_WHILE
        lately, before = self.violations[-a_while:], self.violations[:-a_while]
        return bool(before) and min(lately) > max(before[-1] / 2, _FAR)

    def _lower_barrier(self, error: float, products: Array) -> None:
        settings, barrier = self.settings, self.iterate.barrier
        if settings.adaptive_barrier and len(products):  # Vanderbei and Shanno's rule
            mean = float(products.mean())
            evenness = float(products.min()) / mean
            barrier = max(0.1 * min(0.05 * (1 - evenness) / evenness, 2) ** 3 * mean, settings.least_barrier)
        else:
            least = max(settings.final_barrier, min(settings.tolerance, 1e-4) / (_CENTRED + 1))
            while barrier > least and max(error, _largest(products - barrier)) <= _CENTRED * barrier:
                barrier = max(min(0.2 * barrier, barrier**1.5), least)
        if barrier != self.iterate.barrier or settings.adaptive_barrier:
            self.iterate.barrier, self.filter = barrier, []

    def _descend(self) -> None:
        """With soft rows there is one function to lower."""
        iterate = self.iterate

        def merit(place: Place) -> float:
            squares = float(place.misses @ place.misses + place.gaps @ place.gaps)
            return place.merit(iterate.barrier) + iterate.penalty * squares / 2

        step, now = iterate.newton_step(), merit(iterate.here)
        length = longest(iterate.here.slacks, step.slacks, iterate.barrier)
        while not merit(trial := iterate.along(step, length)) < now:
            if (length := length / 2) < _SHORTEST:
                raise GivenUpError
        iterate.move(trial, step, length)

    def _advance(self) -> None:
        """A step that lowers the cost or the violation, and is no worse in both than any in the filter."""
        iterate = self.iterate
        here, barrier, newton = iterate.here, iterate.barrier, iterate.newton_step()
        merit = here.merit(barrier)
        slope = float(iterate.gradient @ newton.w - barrier * (newton.slacks / here.slacks).sum())
        unavoidable = 2 * float(np.abs(newton.of_equalities).sum()) / STIFF + 1e-13  # as the equalities give way

        def for_the_cost(length: float) -> bool:
            descends = slope < 0 and length * (-slope) ** 2.3 > here.violation**1.1
            return descends and here.violation <= 1e-4 * self.usual_violation

        def acceptable(trial: Place, length: float) -> bool:
            value, violation = trial.merit(barrier) - 1e-14 * max(abs(merit), 1), trial.violation
            if not (math.isfinite(value) and violation < 1e4 * self.usual_violation):
                return False
            if any(violation > max(old, unavoidable) and value > old_value for old, old_value in self.filter):
                return False
            if for_the_cost(length):
                return value <= merit + _SLOPE_SHARE * length * slope
            nearer = violation <= max((1 - _MARGIN) * here.violation, unavoidable)
            return nearer or value <= merit - _SLOPE_SHARE * here.violation

        def whole(step: Step) -> tuple[Step, float, Place]:
            length = longest(here.slacks, step.slacks, barrier)
            return step, length, iterate.along(step, length)

        step, taken, trial = whole(newton)
        length, found, misses, gaps, last = taken, acceptable(trial, taken), here.misses, here.gaps, math.inf
        for _ in range(_MOST_CORRECTIONS if trial.violation >= here.violation else 0):  # for the rows' curvature
            if found or not trial.violation < 0.99 * last:
                break
            misses, gaps, last = taken * misses + trial.misses, taken * gaps + trial.gaps, trial.violation
            step, taken, trial = whole(iterate.step_for(misses, gaps))
            found = acceptable(trial, length)
        while not found:
            if (length := length / 2) < _SHORTEST:
                return self._soften()
            step, taken, trial = newton, length, iterate.along(newton, length)
            found = acceptable(trial, length)
        if not for_the_cost(length):
            self.filter.append(((1 - _MARGIN) * here.violation, merit - _SLOPE_SHARE * here.violation))
        iterate.move(trial, step, taken)
        self.stalls = self.stalls + 1 if taken < _STALLED else 0
        return self._soften() if self.stalls == self.most_stalls else None


def _largest(*arrays: Array) -> float:
    return float(np.abs(np.concatenate(arrays)).max(initial=0))

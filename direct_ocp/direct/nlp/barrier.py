"""A primal-dual interior-point method whose steps cost one banded Cholesky factorisation.

Its barrier rules and filter line search are IPOPT's (Wächter and Biegler, Math. Program. 106, 2006). In place of a
restoration phase, the rows are *soft*, a quadratic penalty, at a cold start and whenever its steps stall.
Where it does not converge it gives up, and IPOPT has the last word.
"""

from __future__ import annotations

import math
from copy import copy

import numpy as np

from ...maths.numeric import Array
from ...runtime.monitor import Monitor
from .condensed import Condensed
from .effort import CREEPING, GIVEN_UP, LARGEST_WARM_MULTIPLIER, SOLVED, Bounds, Effort, Point
from .iterate import STIFF, GivenUpError, Iterate, Place, Step, longest
from .structure import Nlp

_PENALTIES = (3e3, 3e4, 3e5)  # for each soft phase in turn; a weaker one lets the final time collapse
_CENTRED = 10  # times the barrier: an error below this ends a soft phase, or lowers the barrier
_STALLED, _SHORTEST = 0.03, 1e-4  # lengths of steps
_MOST_STALLS, _MOST_WARM_STALLS = 2, 10  # in a row
_MOST_CORRECTIONS = 3
_A_WHILE, _A_LONG_WHILE, _FAR = 12, 30, 0.05  # iterations from a warm start and a cold one, and a violation
_SETTLING, _FIRST_BRAKE, _BRAKING = 20, 1e-3, 1.5  # iterations, and a shift of the Hessian with its growth in each
_NEARLY_FEASIBLE = 1e-4
_MARGIN, _SLOPE_SHARE = 1e-5, 1e-8  # by which a step must lower the violation, or the cost


def run_barrier(
    nlp: Nlp, start: Point, parameters: Array, bounds: Bounds, effort: Effort, monitor: Monitor
) -> Point | None:
    """None if the work is left to IPOPT."""
    system = nlp.derived(Condensed, bounds.low < bounds.high)
    if not system.suitable:
        return None
    nlp.evaluator.use(parameters)
    with np.errstate(all="ignore"):
        run = _Run(Iterate(nlp.evaluator, system, start, bounds, effort), effort)
        try:
            return run.to_the_end(monitor)
        except GivenUpError:
            return None if effort.patient else run.point(GIVEN_UP)


class _Run:
    def __init__(self, iterate: Iterate, effort: Effort) -> None:
        self.iterate, self.effort = iterate, effort
        self.filter: list[tuple[float, float]] = []
        self.iterations, self.brake = 0, 0.0
        self.nearly_feasible: Iterate | None = None  # the last such iterate, from which to brake
        self.violations: list[float] = []
        self.usual_violation, self.stalls = max(1.0, iterate.here.violation), 0
        # With the small barrier of a warm start, a soft phase would only crawl away from the answer.
        self.penalties, self.most_stalls = ([], _MOST_WARM_STALLS) if effort.warm else ([*_PENALTIES], _MOST_STALLS)
        if not effort.warm:
            self._soften()

    def _soften(self) -> None:
        if not self.penalties:
            raise GivenUpError
        self.iterate.soften(self.penalties.pop(0))
        self.filter, self.stalls = [], 0

    def to_the_end(self, monitor: Monitor) -> Point:
        try:
            return self._until(self.effort.iterations, monitor)
        except GivenUpError:
            if self.nearly_feasible is None:
                raise
        self.iterate, self.filter, self.stalls, self.brake = self.nearly_feasible, [], 0, _FIRST_BRAKE
        return self._until(self.iterations + _SETTLING, monitor)

    def _until(self, last: int, monitor: Monitor) -> Point:
        iterate, effort = self.iterate, self.effort
        while self.iterations <= last:
            here, slope = iterate.here, iterate.differentiate()
            miss, products = _largest(here.misses, here.gaps), here.slacks * iterate.z
            if not (math.isfinite(slope + miss) and _largest(iterate.multipliers) < LARGEST_WARM_MULTIPLIER):
                raise GivenUpError
            error = max(miss, _largest(products - effort.final_barrier))
            feasible = _largest(here.misses, np.maximum(here.gaps - here.slacks, 0)) <= effort.violation
            solved = feasible and max(slope, error) <= effort.tolerance
            if solved or monitor.remaining <= 0:
                return self.point(SOLVED if solved else GIVEN_UP)
            if self.brake and feasible and error <= effort.tolerance:
                return self.point(CREEPING)
            if effort.braked and miss < _NEARLY_FEASIBLE:
                self.nearly_feasible = copy(iterate)
            if self._is_stuck(here.violation):
                raise GivenUpError
            monitor.check(grace=math.inf)
            if iterate.penalty and max(slope, _largest(*iterate.residuals())) < _CENTRED * iterate.barrier:
                iterate.penalty = 0.0
            self.brake *= _BRAKING
            iterate.factorise(self.brake)
            if iterate.penalty:
                self._descend()
            else:
                self._lower_barrier(0.0 if self.brake else max(slope, miss), products)
                self._advance()
            self.iterations += 1
        raise GivenUpError

    def point(self, status: str) -> Point:
        here, bent = self.iterate.here, self.iterate.bent
        on_rows, on_bounds = np.split(self.iterate.multipliers, [len(here.rows)])
        return Point(here.w, on_bounds, on_rows, here.rows, here.cost, status, self.iterations, saddle=bent)

    def _is_stuck(self, violation: float) -> bool:
        """Far from feasible, and no nearer than it was a good while ago."""
        self.violations.append(violation)
        a_while = _A_WHILE if self.effort.warm else _A_LONG_WHILE
        lately, before = self.violations[-a_while:], self.violations[:-a_while]
        return bool(before) and min(lately) > max(before[-1] / 2, _FAR)

    def _lower_barrier(self, error: float, products: Array) -> None:
        effort, barrier = self.effort, self.iterate.barrier
        if effort.eager and len(products):  # Vanderbei and Shanno's rule
            mean = float(products.mean())
            evenness = float(products.min()) / mean
            barrier = max(0.1 * min(0.05 * (1 - evenness) / evenness, 2) ** 3 * mean, effort.least_barrier)
        else:
            least = max(effort.final_barrier, min(effort.tolerance, 1e-4) / (_CENTRED + 1))
            while barrier > least and max(error, _largest(products - barrier)) <= _CENTRED * barrier:
                barrier = max(min(0.2 * barrier, barrier**1.5), least)
        if barrier != self.iterate.barrier or effort.eager:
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

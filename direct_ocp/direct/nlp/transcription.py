"""A problem on one mesh: numbers into the NLP, and the NLP's answer back into a `Solution`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...maths.numeric import Array, Indices, Mask
from ...problem.guess import Guess
from ...problem.legs import each_leg, joined, legs
from ...problem.scaling import Scaling
from ...problem.statement import Problem
from ...problem.timetable import is_fixed
from ...runtime.monitor import Monitor
from ...solution.record import Solution
from .barrier import run_barrier
from .effort import OVERDETERMINED, Bounds, Effort, Point
from .ipopt import run_ipopt
from .leg import Leg
from .mesh import Mesh
from .reading import leg_solution
from .schemes import Scheme
from .structure import nlp_for
from .surplus import surplus_count, surplus_rows
from .twins import NO_TWINS, opposed_rows

PENALTY = 100.0  # weight of a scaled final condition that is not imposed
_IMPLIED = 1e-2  # of its size: a coarse mesh misses a condition that the others imply by less
_FENCE, _TIME_FENCE = 1e4, 50  # times the scale; a force that goes as 1 / T² meets the second first
_ROOM, _MOST_ROOM = 50, 1e-6  # a state constraint's easing at the two ends: times IPOPT's tolerance, and at most
_LEEWAY = 1e-7
_FAR_WARM, _FAR_COLD = 0.2, 0.3  # of a state's size, from its bound
_SET_UP = 10  # iterations' worth of work
_NUDGE = 0.1  # of a control's size


def work_per_iteration(problem: Problem, mesh: Mesh) -> float:
    """Over all the legs, fitted roughly to collocation's times."""
    return sum(_work_of_leg(*own) for own in each_leg(problem, mesh))


def _work_of_leg(problem: Problem, mesh: Mesh) -> float:
    model = problem.model
    return (
        mesh.intervals
        * mesh.steps
        * (15 + 1.5 * (model.nx + model.nu) ** 2 + 8 * len(model.path_names) + model.running.n_instructions() / 10)
    )


class Transcription:
    """A mask of final conditions covers those of every leg, in order. If `banded`, IPOPT comes second."""

    def __init__(self, problem: Problem, scheme: Scheme, mesh: Mesh, scaling: Scaling, banded: bool = False) -> None:
        self.nlp, self.banded = nlp_for(problem, scheme, mesh), banded
        parts = zip(legs(problem), legs(mesh), legs(scaling), self.nlp.legs, strict=True)
        self.legs = [Leg(*own) for own in parts]
        self._conditions = np.concatenate([leg.rows.conditions for leg in self.legs])
        self._twins = NO_TWINS
        self.work_per_iteration = work_per_iteration(problem, mesh)

    def start_from(self, guess: Guess | Solution) -> Point:
        """The guess on this mesh, stretched to an allowed final time. A `Solution` brings multipliers."""
        nlp = self.nlp
        point = Point(np.empty(nlp.size), np.zeros(nlp.size), np.zeros(nlp.row_count))
        for leg, own in zip(self.legs, legs(guess), strict=True):
            leg.fill(point, own)
        groups = [group for leg in self.legs for group in leg.inequalities]
        declared = np.vstack([leg.equalities for leg in self.legs])
        self._twins = opposed_rows(nlp, groups, point.w, self._parameters(np.zeros(nlp.row_count)), declared)
        return replace(point, multipliers=self._twins.merged(point.multipliers))

    def solve(self, start: Point, effort: Effort, monitor: Monitor, imposed: Mask | None = None) -> Point:
        """Equality conditions that are not `imposed` enter the cost as a quadratic penalty."""
        released = np.zeros(self.nlp.row_count, dtype=bool)
        released[self._conditions] = False if imposed is None else ~imposed
        bounds = self._bounds(released, min(_ROOM * effort.tolerance, _MOST_ROOM))
        surplus = self._release_surplus(start, bounds, released)
        if effort.fenced:
            fence = np.tile([[-_FENCE], [_FENCE]], self.nlp.size)
            for leg in self.legs:
                fence[:, leg.variables.lengths] = [[1 / _TIME_FENCE], [_TIME_FENCE]]
            bounds.low[:], bounds.high[:] = np.clip(fence, bounds.low, bounds.high)
        if all(
            is_fixed(leg.problem.time_range) and leg.problem.model.is_linear and not leg.mesh.free for leg in self.legs
        ):
            effort = replace(effort, curved=False)
        parameters = self._parameters(PENALTY * released)
        point = run_barrier(self.nlp, start, parameters, bounds, effort, monitor) if self.banded else None
        point = point or self._by_ipopt(start, parameters, bounds, effort, monitor)
        monitor.work += (point.iterations + _SET_UP) * self.work_per_iteration
        monitor.check(lambda: self.solution(point))
        if len(surplus) and point.converged:
            misses = self.nlp.evaluator.rows_at(point.w, parameters)[surplus]
            if np.abs(misses).max() > _IMPLIED:
                return replace(point, status=OVERDETERMINED)
        return point

    def _release_surplus(self, start: Point, bounds: Bounds, released: Mask) -> Indices:
        """Release the conditions for which no freedom is left, in `bounds` and in `released`. Returns their rows."""
        if surplus_count(bounds) <= 0:
            return np.zeros(0, dtype=np.intp)
        conditions = np.concatenate([leg.end_rows for leg in self.legs])
        surplus = surplus_rows(self.nlp, start.w, self._parameters(np.zeros(len(released))), bounds, conditions)
        released[surplus] = True
        bounds.row_low[surplus] = -np.inf
        bounds.row_high[surplus] = np.inf
        return surplus

    def _by_ipopt(self, start: Point, parameters: Array, bounds: Bounds, effort: Effort, monitor: Monitor) -> Point:
        """The rows of state bounds that are far away are left out.

        A result that comes near one is held by the variables' own bounds, and the next solve from it has the rows.
        """
        idle = self._far_bounds(start.w, parameters, effort.warm) & (bounds.row_low < 0)
        bounds = bounds._replace(row_high=np.where(idle, np.inf, bounds.row_high))
        point = run_ipopt(self.nlp, start, parameters, bounds, effort, monitor)
        if not effort.curved and point.status in ("Error_In_Step_Computation", "Maximum_Iterations_Exceeded"):
            # Where the bounds leave no interior, the multipliers are unbounded. A hair's breadth restores one.
            return run_ipopt(self.nlp, start, parameters, bounds, replace(effort, leeway=_LEEWAY), monitor)
        return point

    def _far_bounds(self, w: Array, parameters: Array, warm: bool) -> Mask:
        """From a cold start the states may go anywhere, so there a bound is left out of a whole leg or not at all."""
        far = np.zeros(self.nlp.row_count, dtype=bool)
        if any(leg.box_rows.size for leg in self.legs):
            values = self.nlp.evaluator.rows_at(w, parameters)
            for rows in (leg.box_rows for leg in self.legs):
                far[rows] = values[rows] < -_FAR_WARM if warm else (values[rows] < -_FAR_COLD).all(axis=0)
        return far

    def with_penalties_as_multipliers(self, point: Point, newly_imposed: Mask) -> Point:
        """A penalty's pull is the first estimate of the multiplier that replaces it."""
        assert point.rows is not None
        rows, multipliers = self._conditions[newly_imposed], point.multipliers.copy()
        multipliers[rows] = 2 * PENALTY * point.rows[rows]
        return replace(point, multipliers=multipliers)

    def nudged(self, point: Point) -> Point:
        """The same but for a smooth departure of every control, with no symmetry."""
        w, random = point.w.copy(), np.random.default_rng(0)
        for leg in self.legs:
            phases, fractions = random.uniform(0, 2 * np.pi, leg.problem.model.nu), leg.mesh.nodes[1:, None]
            for controls in (leg.variables.controls, leg.variables.last_controls):
                w[controls] = point.w[controls] + _NUDGE * (
                    np.sin(5 * fractions + phases) + np.sin(13 * fractions - phases)
                )
        return replace(point, w=w)

    def final_time(self, point: Point) -> float:
        return sum(leg.duration(point) for leg in self.legs)

    def solution(self, point: Point) -> Solution:
        """The trajectory of an iterate, with costates from its multipliers. It is not yet verified."""
        point = replace(point, multipliers=self._twins.split(point.multipliers))
        parts = [leg_solution(leg, point) for leg in self.legs]
        cost = sum(part.cost for part in parts)
        return joined(replace(part, cost=cost) for part in parts)

    def _parameters(self, penalties: Array) -> Array:
        """`penalties` has an entry for every row of the NLP."""
        return np.concatenate(
            [part for leg in self.legs for part in (leg.grid.ravel(), leg.shared(penalties[leg.end_rows]))]
        )

    def _bounds(self, released: Mask, room: float) -> Bounds:
        nlp, twins = self.nlp, self._twins
        low, high = np.full(nlp.size, -np.inf), np.full(nlp.size, np.inf)
        row_low, row_high = np.zeros(nlp.row_count), np.zeros(nlp.row_count)
        for leg in self.legs:
            leg.bound_variables(low, high)
            leg.bound_rows(row_low, row_high, room)
        row_high[twins.flat] = _MOST_ROOM
        row_low[twins.rows] = row_high[twins.rows] = 0
        row_high[twins.partners] = row_high[twins.copies] = np.inf
        for leg in self.legs:
            released[leg.needless_rows(row_low == 0)] = True
        row_low[released], row_high[released] = -np.inf, np.inf
        return Bounds(low, high, row_low, row_high)

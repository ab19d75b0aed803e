"""A problem on one mesh: numbers into the NLP, and the NLP's answer back into a `Solution`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...errors import Reason
from ...maths.numeric import Array, Indices, Mask
from ...problem.guess import Guess
from ...problem.legs import each_leg, joined, legs
from ...problem.scaling import Scaling
from ...problem.statement import Problem
from ...problem.timetable import is_fixed
from ...recoveries import Recovery
from ...runtime.monitor import Monitor
from ...solution.record import Solution
from .barrier import run_banded, suits_banded_solver
from .interface import Bounds, Instance, Point, Settings
from .ipopt import run_ipopt
from .leg import Leg
from .mesh import Mesh
from .opposed import NONE_OPPOSED, opposed_rows
from .reading import leg_solution
from .schemes import Scheme
from .structure import nlp_for
from .surplus import surplus_count, surplus_rows

PENALTY = 100.0  # weight of a scaled final condition that is not imposed
_IMPLIED = 1e-2  # of its size: a coarse mesh misses a condition that the others imply by less
_TRUST_BOX = 1e4  # times a variable's scale: far beyond any optimum that the scale could be right for
_TIME_TRUST_BOX = 50  # times the final time's; a force that goes as 1 / T² meets this first
# A state constraint is eased at the two ends, where the state may be given on it and leave no interior.
_ROOM = 50  # times the NLP's tolerance
_MOST_ROOM = 1e-6  # a hundredth of what the replay allows
_FAR_WARM = 0.2  # of a state's size, from its bound: a warm solve moves less
_FAR_COLD = 0.3
_SET_UP = 10  # iterations' worth of work
_NUDGE = 0.1  # of a control's size: enough to break a symmetry, and little enough to stay near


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


def _has_linear_constraints(leg: Leg) -> bool:
    return is_fixed(leg.problem.time_range) and leg.problem.model.is_linear and not leg.mesh.free


class Transcription:
    """A mask of final conditions covers those of every leg, in order. If `banded`, IPOPT comes second."""

    def __init__(self, problem: Problem, scheme: Scheme, mesh: Mesh, scaling: Scaling, banded: bool = False) -> None:
        self.nlp, self.banded = nlp_for(problem, scheme, mesh), banded
        parts = zip(legs(problem), legs(mesh), legs(scaling), self.nlp.legs, strict=True)
        self.legs = [Leg(*own) for own in parts]
        self._conditions = np.concatenate([leg.rows.conditions for leg in self.legs])
        self._opposed = NONE_OPPOSED
        self.work_per_iteration = work_per_iteration(problem, mesh)

    def start_from(self, guess: Guess | Solution) -> Point:
        """The guess on this mesh, stretched to an allowed final time. A `Solution` brings multipliers."""
        nlp = self.nlp
        point = Point(np.empty(nlp.size), np.zeros(nlp.size), np.zeros(nlp.row_count))
        for leg, own in zip(self.legs, legs(guess), strict=True):
            leg.fill(point, own)
        groups = [group for leg in self.legs for group in leg.inequalities]
        declared = np.vstack([leg.equalities for leg in self.legs])
        self._opposed = opposed_rows(nlp, groups, point.w, self._parameters(np.zeros(nlp.row_count)), declared)
        return replace(point, multipliers=self._opposed.merged(point.multipliers))

    def solve(self, start: Point, settings: Settings, monitor: Monitor, imposed: Mask | None = None) -> Point:
        """Equality conditions that are not `imposed` enter the cost as a quadratic penalty."""
        released = np.zeros(self.nlp.row_count, dtype=bool)
        released[self._conditions] = False if imposed is None else ~imposed
        bounds = self._bounds(released, min(_ROOM * settings.tolerance, _MOST_ROOM))
        surplus = self._release_surplus(start, bounds, released)
        if settings.trust_box:
            self._confine(bounds)
        parameters = self._parameters(PENALTY * released)
        instance = Instance(self.nlp, parameters, bounds, all(map(_has_linear_constraints, self.legs)))
        point = self._run(instance, start, settings, monitor)
        monitor.work += (point.iterations + _SET_UP) * self.work_per_iteration
        monitor.check(lambda: self.solution(point))
        if len(surplus) and point.converged:
            misses = self.nlp.evaluator.rows_at(point.w, parameters)[surplus]
            if np.abs(misses).max() > _IMPLIED:
                return replace(point, failure=Reason.OVERDETERMINED)
        return point

    def _release_surplus(self, start: Point, bounds: Bounds, released: Mask) -> Indices:
        """Release the conditions for which no freedom is left, in `bounds` and in `released`. Returns their rows."""
        if surplus_count(bounds) <= 0 or not Recovery.RELEASE_SURPLUS.may_run(Reason.OVERDETERMINED):
            return np.zeros(0, dtype=np.intp)
        conditions = np.concatenate([leg.end_rows for leg in self.legs])
        surplus = surplus_rows(self.nlp, start.w, self._parameters(np.zeros(len(released))), bounds, conditions)
        released[surplus] = True
        bounds.row_low[surplus] = -np.inf
        bounds.row_high[surplus] = np.inf
        return surplus

    def _confine(self, bounds: Bounds) -> None:
        """Narrow the bounds on the variables to the trust box."""
        box = np.tile([[-_TRUST_BOX], [_TRUST_BOX]], self.nlp.size)
        for leg in self.legs:
            box[:, leg.variables.lengths] = [[1 / _TIME_TRUST_BOX], [_TIME_TRUST_BOX]]
        bounds.low[:], bounds.high[:] = np.clip(box, bounds.low, bounds.high)

    def _run(self, instance: Instance, start: Point, settings: Settings, monitor: Monitor) -> Point:
        """By the banded solver, if that is asked for and can do it; otherwise by IPOPT."""
        if self.banded and suits_banded_solver(instance):
            point = run_banded(instance, start, settings, monitor)
            is_final = settings.is_optional or monitor.remaining <= 0
            if point.failure is None or is_final or not Recovery.HAND_TO_IPOPT.may_run(point.failure):
                return point
        return run_ipopt(self._without_far_bounds(instance, start, settings), start, settings, monitor)

    def _without_far_bounds(self, instance: Instance, start: Point, settings: Settings) -> Instance:
        """IPOPT pays for every row, so those of state bounds that are far away are left out.

        A result that comes near one is held by the variables' own bounds, and the next solve from it has the rows.
        """
        bounds = instance.bounds
        idle = self._far_bounds(start.w, instance.parameters, settings.warm) & (bounds.row_low < 0)
        return replace(instance, bounds=bounds._replace(row_high=np.where(idle, np.inf, bounds.row_high)))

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
        point = replace(point, multipliers=self._opposed.split(point.multipliers))
        parts = [leg_solution(leg, point) for leg in self.legs]
        cost = sum(part.cost for part in parts)
        return joined(replace(part, cost=cost) for part in parts)

    def _parameters(self, penalties: Array) -> Array:
        """`penalties` has an entry for every row of the NLP."""
        return np.concatenate(
            [part for leg in self.legs for part in (leg.grid.ravel(), leg.shared(penalties[leg.end_rows]))]
        )

    def _bounds(self, released: Mask, room: float) -> Bounds:
        nlp = self.nlp
        opposed = self._opposed
        low, high = np.full(nlp.size, -np.inf), np.full(nlp.size, np.inf)
        row_low, row_high = np.zeros(nlp.row_count), np.zeros(nlp.row_count)
        for leg in self.legs:
            leg.bound_variables(low, high)
            leg.bound_rows(row_low, row_high, room)
        row_high[opposed.flat] = _MOST_ROOM
        row_low[opposed.rows] = row_high[opposed.rows] = 0
        row_high[opposed.partners] = np.inf
        for leg in self.legs:
            released[leg.needless_rows(row_low == 0)] = True
        row_low[released], row_high[released] = -np.inf, np.inf
        return Bounds(low, high, row_low, row_high)

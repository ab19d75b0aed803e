"""One leg's share of an NLP: its start, its parameters and its bounds."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...maths.curve import points_between
from ...maths.numeric import Array, Indices, Mask, norms
from ...problem.guess import Guess
from ...problem.scaling import Scaling
from ...problem.statement import Problem
from ...solution.record import Solution
from ...solution.sensitivity import terminal_multipliers
from .blocks import sloped_rows
from .interface import Point
from .mesh import Mesh
from .structure import Layout

_SLIDE = 3  # the factor by which a sliding interval may grow or shrink
_PAST_ANCHOR = 1e-6  # the steps after an anchor must keep some length
_GUARD = 1e-3  # state bounds are path rows; variable bounds just outside keep iterates in the model's domain
_WIDE = 100  # times a variable's size
_EASING = 1e-8
_INSIDE = (np.arange(8) + 0.5) / 8  # where a guess is sampled in each interval


class Leg:
    def __init__(self, problem: Problem, mesh: Mesh, scaling: Scaling, layout: Layout) -> None:
        self.problem, self.mesh, self.scaling = problem, mesh, scaling
        self.blocks, self.variables, self.rows = layout.blocks, layout.variables, layout.rows
        self.sloped_rows = (
            sloped_rows(problem.model) if self.blocks.sloped else np.zeros(len(problem.model.mixed), dtype=bool)
        )
        fixed, moving = Mesh.uniform(mesh.steps).step_times if mesh.free else mesh.step_times
        places = np.column_stack([moving[:-1], np.diff(moving), fixed[:-1], np.diff(fixed), np.ones(len(fixed) - 1)])
        self.grid = np.tile(places, (len(self.variables.starts), 1))
        self.grid[-1, -1] = 0

    @cached_property
    def end_rows(self) -> Indices:
        """The final conditions, and then the boundary constraints."""
        return np.append(self.rows.conditions, self.rows.boundary)

    def shared(self, penalties: Array) -> Array:
        """The parameters that all the leg's blocks share. `penalties` has a weight for each of the `end_rows`."""
        s, radius = self.scaling, self.problem.control_radius or 1
        scales = [s.offset, s.state, s.control, [s.time, s.cost], s.path, s.condition, s.boundary]
        return np.concatenate([*scales, [radius], penalties, self.problem.constants])

    def duration(self, point: Point) -> float:
        low, high = self.problem.time_range
        return low if low == high else float(point.w[self.variables.lengths].sum() * self.scaling.time)

    @property
    def inequalities(self) -> list[Indices]:
        """Groups of rows. Each line of a group applies at one time."""
        rows, model = self.rows, self.problem.model
        at_ends = np.append(rows.conditions[model.equalities :], rows.boundary[model.boundary_equalities :])
        return [rows.middle, *np.hsplit(rows.sides, 2), rows.ends, rows.start[None], at_ends[None]]

    @property
    def equalities(self) -> Indices:
        """The two sides of each path equality, wherever it is evaluated."""
        model, rows = self.problem.model, self.rows
        groups = (
            (rows.middle, model.paired),
            (rows.sides, model.paired[self.sloped_rows]),
            (rows.ends, model.paired[~model.mixed]),
        )
        return np.concatenate([own[:, np.resize(paired, own.shape[1])].reshape(-1, 2) for own, paired in groups])

    @cached_property
    def box_rows(self) -> Indices:
        """A column for each bound on a state. The variables' own bounds stand just behind these rows."""
        model, ends = self.problem.model, self.rows.ends
        on_ends = ends[:, np.resize(model.is_state_bound[~model.mixed], ends.shape[1])]
        if not model.state_bounds:
            return on_ends
        return np.vstack([self.rows.middle[:, model.is_state_bound], on_ends.reshape(-1, model.state_bounds)])

    def needless_rows(self, is_equality: Mask) -> Indices:
        """A step's control can hold its states to an equality at one point, and a slope can hold itself at two."""
        model, middle = self.problem.model, self.rows.middle
        elsewhere = np.hstack(
            [middle[:, ~model.mixed | self.sloped_rows], self.rows.sides[:, np.tile(~model.mixed[self.sloped_rows], 2)]]
        )
        spare = middle[:, self.sloped_rows & (~model.mixed | (np.arange(middle.shape[1]) >= model.stated_rows))]
        return np.append(elsewhere[is_equality[elsewhere]], spare)

    def fill(self, point: Point, guess: Guess | Solution) -> None:
        index, scaling, mesh, w = self.variables, self.scaling, self.mesh, point.w
        times = points_between(mesh.step_nodes * guess.final_time, np.array(self.blocks.scheme.points))
        # A fit keeps the control's integral where the old mesh switches inside a new interval.
        inside = points_between(mesh.nodes * guess.final_time, _INSIDE)
        samples = guess.control(inside)
        half = (_INSIDE - 0.5) @ samples / (2 * np.sum((_INSIDE - 0.5) ** 2)) * (index.controls != index.last_controls)
        for controls, side in ((index.controls, -1), (index.last_controls, 1)):
            w[controls] = self.problem.admissible(samples.mean(axis=1) + side * half) / scaling.control
        stretches = mesh.nodes if mesh.free else np.array([0.0, 1.0])
        stretches = stretches * np.clip(guess.final_time, *self.problem.time_range) / scaling.time
        w[index.states] = (guess.state(np.append(0.0, times)) - scaling.offset) / scaling.state
        w[index.starts], w[index.lengths] = stretches[:-1], np.diff(stretches)
        if isinstance(guess, Solution):
            weighted = guess.costate(times) * np.array(self.blocks.scheme.weights)[:, None]
            point.multipliers[self.rows.defects] = (-weighted * scaling.state / scaling.cost).reshape(len(times), -1)
            self._fill_control_multipliers(point, guess, inside)
            self._fill_constraint_multipliers(point.multipliers, guess)

    def _fill_control_multipliers(self, point: Point, guess: Solution, inside: Array) -> None:
        problem, scaling, index = self.problem, self.scaling, self.variables
        lengths, switching = np.diff(self.mesh.nodes)[:, None] * guess.final_time, guess.switching(inside)
        whole, late = (part.mean(axis=1) * lengths / scaling.cost for part in (switching, switching * _INSIDE[:, None]))
        sloped = index.controls != index.last_controls
        pushes = whole - late * sloped, np.where(sloped, late, whole)
        low, high = problem.box(problem.controls)
        boxed = np.ones(len(low), dtype=bool)
        if problem.model.has_disk and (radius := problem.control_radius):
            boxed[own := problem.model.own_controls] = False
            point.multipliers[self.rows.disk] = norms(np.vstack(pushes)[: len(self.rows.disk), own]) * radius
        for controls, push in zip((index.controls, index.last_controls), pushes, strict=True):
            u = point.w[controls] * scaling.control
            blocked = np.where(push > 0, high - u, u - low) < 1e-2 * scaling.control
            point.bound_multipliers[controls] = push * scaling.control * (blocked & boxed)

    def _fill_constraint_multipliers(self, multipliers: Array, guess: Solution) -> None:
        problem, model, scaling, rows = self.problem, self.problem.model, self.scaling, self.rows
        if model.path_names and guess.path_names == model.path_names:
            breaks = self.mesh.step_nodes * guess.final_time
            density = guess.path_multiplier((breaks[:-1] + breaks[1:]) / 2)
            mass = density * np.diff(breaks)[:, None] * scaling.path / scaling.cost
            inside = mass * np.where(model.mixed, 1.0, 0.5)
            multipliers[rows.middle] = inside * ~self.sloped_rows
            multipliers[rows.sides] = np.tile(inside[:, self.sloped_rows] / 2, 2)
            multipliers[rows.ends[:, : np.sum(~model.mixed)]] = mass[:, ~model.mixed] / 2
        multipliers[rows.conditions] = terminal_multipliers(problem, guess)[0] * scaling.condition / scaling.cost
        if guess.multipliers is not None:
            multipliers[rows.boundary] = guess.multipliers.boundary * scaling.boundary / scaling.cost
            multipliers[rows.handover] = guess.multipliers.handover * scaling.state[self.carried] / scaling.cost

    @property
    def carried(self) -> Indices:
        return np.zeros(0, dtype=np.intp) if self.problem.handover is None else self.problem.handover.carried

    def bound_variables(self, low: Array, high: Array) -> None:
        index, scaling, problem = self.variables, self.scaling, self.problem
        guard, first = _GUARD * ~problem.model.is_added, np.zeros(problem.model.nx)
        first[self.carried] = guard[self.carried]  # the leg before may end exactly on a bound
        for states, box, room in (
            (index.states, problem.box(problem.states), guard),
            (index.states[0], problem.box_at(problem.initial), first),
        ):
            lowest, highest = ((limit - scaling.offset) / scaling.state for limit in box)
            low[states], high[states] = lowest - room, highest + room
        # Repeated at every node, a constant's barrier would outweigh the cost, and pull it to the middle of its range.
        span = (high - low)[index.states[-1]]
        once = index.states[1:, problem.model.is_added & np.isfinite(span) & (span > _WIDE)]
        low[once], high[once] = -np.inf, np.inf
        for i in self.carried:  # a range that `initial` gives has no path row
            if problem.states[i] in problem.initial:
                low[index.states[0, i]], high[index.states[0, i]] = lowest[i] - _EASING, highest[i] + _EASING
        for controls in (index.controls, index.last_controls):
            low[controls], high[controls] = (limit / scaling.control for limit in problem.box(problem.controls))
        low[index.starts[0]] = high[index.starts[0]] = 0.0
        shortest, longest = self._durations
        if not self.mesh.free:
            low[index.lengths], high[index.lengths] = max(shortest, min(1e-7, longest)), longest
        elif self.mesh.exact:
            low[index.lengths] = 1e-7
        else:
            low[index.lengths], high[index.lengths] = np.outer([1 / _SLIDE, _SLIDE], np.diff(self.mesh.nodes))

    def bound_rows(self, low: Array, high: Array, room: float) -> None:
        rows = self.rows
        for group in (*self.inequalities, rows.disk):
            low[group] = -np.inf
        # A state that is fixed on its bound at either end must leave an interior.
        high[rows.ends[-1]] = high[rows.start] = room
        low[rows.time], high[rows.time] = self._durations if self.mesh.free else (-np.inf, np.inf)

    @property
    def _durations(self) -> tuple[float, float]:
        shortest, longest = np.array(self.problem.time_range) / self.scaling.time
        if self.mesh.anchor is not None:
            shortest = max(shortest, (1 + _PAST_ANCHOR) * self.mesh.anchor[1] / self.scaling.time)
        return shortest, max(longest, shortest)

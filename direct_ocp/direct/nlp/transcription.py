"""A problem on one mesh: numbers into the NLP, and the NLP's answer back into a `Solution`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...maths.curve import POINTS, Curve, points_between
from ...maths.numeric import Array, Mask, call, evaluate, norms
from ...problem.guess import Guess
from ...problem.model import INSIDE
from ...problem.scaling import Scaling
from ...problem.statement import Problem
from ...runtime.monitor import Monitor
from ...solution.record import Solution
from ...solution.sensitivity import terminal_multipliers
from .ipopt import Effort, Point, run_ipopt
from .mesh import Mesh
from .schemes import Scheme
from .structure import blocks, nlp_for
from .twins import NO_TWINS, opposed_rows

PENALTY = 100.0  # weight of a scaled final condition that is not imposed
_FENCE, _TIME_FENCE = 1e4, 50  # times the scale; a force that goes as 1 / T² meets the second first
_STEEPEST = 100  # a costate's change in one step, over its size
_SLIDE = 3  # the factor by which a sliding interval may grow or shrink
_ROOM, _MOST_ROOM = 50, 1e-6  # a state constraint's easing at the two ends: times IPOPT's tolerance, and at most
_NUDGE = 0.1  # of a control's size
_PAST_ANCHOR = 1e-6  # the steps after an anchor must keep some length
_GUARD = 1e-3  # state bounds are path rows; variable bounds just outside keep iterates in the model's domain


class Transcription:
    def __init__(self, problem: Problem, scheme: Scheme, mesh: Mesh, scaling: Scaling) -> None:
        self.problem, self.scheme, self.mesh, self.scaling = problem, scheme, mesh, scaling
        self.model = model = problem.model
        self.nlp = nlp_for(model, scheme, mesh, free_start=len(problem.initial) < model.nx)
        self._defect_rows, self._middle_rows, self._end_rows = np.split(
            self.nlp.step_rows, np.cumsum([len(scheme.points) * model.nx, len(model.path_names)]), axis=1
        )
        fixed, moving = Mesh.uniform(mesh.steps).step_times if mesh.free else mesh.step_times
        places = np.column_stack([moving[:-1], np.diff(moving), fixed[:-1], np.diff(fixed), np.ones(len(fixed) - 1)])
        self._grid = np.tile(places, (len(self.nlp.starts), 1))
        self._grid[-1, -1] = 0
        self._twins = NO_TWINS

    def start_from(self, guess: Guess | Solution) -> Point:
        """The guess on this mesh, stretched to an allowed final time. A `Solution` brings multipliers."""
        nlp, scaling, mesh = self.nlp, self.scaling, self.mesh
        breaks = mesh.step_nodes * guess.final_time
        times = points_between(breaks, np.array(self.scheme.points))
        # Averaging keeps the control's integral where the old mesh switches inside a new interval.
        inside = points_between(mesh.nodes * guess.final_time, (np.arange(8) + 0.5) / 8)
        controls = self.problem.admissible(guess.control(inside).mean(axis=1))
        stretches = mesh.nodes if mesh.free else np.array([0.0, 1.0])
        stretches = stretches * np.clip(guess.final_time, *self.problem.time_range) / scaling.time
        w = np.empty(nlp.size)
        w[nlp.states] = (guess.state(np.append(0.0, times)) - scaling.offset) / scaling.state
        w[nlp.controls] = controls / scaling.control
        w[nlp.starts], w[nlp.lengths] = stretches[:-1], np.diff(stretches)
        point = Point(w, np.zeros(nlp.size), np.zeros(nlp.row_count))
        if isinstance(guess, Solution):
            self._fill_multipliers(point, guess, times, inside, controls)
        inequalities = self.nlp.condition_rows[None, self.model.equalities :]
        groups = (self._middle_rows, self._end_rows, nlp.start_rows[None], inequalities)
        self._twins = opposed_rows(nlp, groups, w, self._parameters(np.zeros(len(nlp.condition_rows))))
        return replace(point, multipliers=self._twins.merged(point.multipliers))

    def _fill_multipliers(self, point: Point, guess: Solution, times: Array, inside: Array, u: Array) -> None:
        nlp, scaling, model, multipliers = self.nlp, self.scaling, self.model, point.multipliers
        weighted = guess.costate(times) * np.array(self.scheme.weights)[:, None]
        multipliers[self._defect_rows] = (-weighted * scaling.state / scaling.cost).reshape(len(times), -1)

        lengths = np.diff(self.mesh.nodes)[:, None] * guess.final_time
        push = guess.switching(inside).mean(axis=1) * lengths / scaling.cost
        if model.has_disk and (radius := self.problem.control_radius):
            multipliers[nlp.disk_rows] = norms(push) * radius
        else:
            low, high = self.problem.box(self.problem.controls)
            blocked = np.where(push > 0, high - u, u - low) < 1e-2 * scaling.control
            point.bound_multipliers[nlp.controls] = push * scaling.control * blocked

        if model.path_names and guess.path_names == model.path_names:
            breaks = self.mesh.step_nodes * guess.final_time
            density = guess.path_multiplier((breaks[:-1] + breaks[1:]) / 2)
            mass = density * np.diff(breaks)[:, None] * scaling.path / scaling.cost
            multipliers[self._middle_rows] = mass * np.where(model.mixed, 1.0, 0.5)
            multipliers[self._end_rows[:, : np.sum(~model.mixed)]] = mass[:, ~model.mixed] / 2

        conditions, _ = terminal_multipliers(self.problem, guess)
        multipliers[nlp.condition_rows] = conditions * scaling.condition / scaling.cost

    def solve(self, start: Point, effort: Effort, monitor: Monitor, imposed: Mask | None = None) -> Point:
        """Run IPOPT. Equality conditions that are not `imposed` enter the cost as a quadratic penalty."""
        if imposed is None:
            imposed = np.ones(len(self.nlp.condition_rows), dtype=bool)
        bounds = self._bounds(imposed, min(_ROOM * effort.tolerance, _MOST_ROOM))
        if effort.fenced:
            fence = np.tile([[-_FENCE], [_FENCE]], self.nlp.size)
            fence[:, self.nlp.lengths] = [[1 / _TIME_FENCE], [_TIME_FENCE]]
            bounds[:2] = np.clip(fence, *bounds[:2])
        if self.problem.time_range[0] == self.problem.time_range[1] and self.model.is_linear:
            effort = replace(effort, curved=False)
        point = run_ipopt(self.nlp, start, self._parameters(PENALTY * ~imposed), bounds, effort, monitor)
        monitor.check(lambda: self.solution(point))
        return point

    def with_penalties_as_multipliers(self, point: Point, newly_imposed: Mask) -> Point:
        """A penalty's pull is the first estimate of the multiplier that replaces it."""
        assert point.rows is not None
        rows, multipliers = self.nlp.condition_rows[newly_imposed], point.multipliers.copy()
        multipliers[rows] = 2 * PENALTY * point.rows[rows]
        return replace(point, multipliers=multipliers)

    def nudged(self, point: Point) -> Point:
        """The same but for a smooth departure of every control, with no symmetry."""
        phases = np.random.default_rng(0).uniform(0, 2 * np.pi, self.model.nu)
        w, fractions = point.w.copy(), self.mesh.nodes[1:, None]
        w[self.nlp.controls] += _NUDGE * (np.sin(5 * fractions + phases) + np.sin(13 * fractions - phases))
        return replace(point, w=w)

    def final_time(self, point: Point) -> float:
        low, high = self.problem.time_range
        return low if low == high else float(point.w[self.nlp.lengths].sum() * self.scaling.time)

    def _parameters(self, penalties: Array) -> Array:
        return np.concatenate([self._grid.ravel(), self._shared(penalties)])

    def _shared(self, penalties: Array) -> Array:
        s = self.scaling
        scales = [s.offset, s.state, s.control, [s.time, s.cost], s.path, s.condition]
        return np.concatenate([*scales, self.problem.constants, [self.problem.control_radius or 1], penalties])

    def _bounds(self, imposed: Mask, room: float) -> list[Array]:
        nlp, scaling, problem = self.nlp, self.scaling, self.problem
        low, high = np.full(nlp.size, -np.inf), np.full(nlp.size, np.inf)
        lowest, highest = ((limit - scaling.offset) / scaling.state for limit in problem.box(problem.states))
        low[nlp.states], high[nlp.states] = lowest - _GUARD, highest + _GUARD
        start = (problem.initial_state - scaling.offset) / scaling.state
        low[nlp.states[0]] = np.where(np.isnan(start), lowest, start)
        high[nlp.states[0]] = np.where(np.isnan(start), highest, start)
        low[nlp.controls], high[nlp.controls] = (b / scaling.control for b in problem.box(problem.controls))
        low[nlp.starts[0]] = high[nlp.starts[0]] = 0.0

        row_low, row_high = np.zeros(nlp.row_count), np.zeros(nlp.row_count)
        for rows in (
            self._middle_rows,
            self._end_rows,
            nlp.disk_rows,
            nlp.start_rows,
            nlp.condition_rows[self.model.equalities :],
        ):
            row_low[rows] = -np.inf
        # A state that is fixed on its bound at either end must leave an interior.
        row_high[self._end_rows[-1]] = row_high[nlp.start_rows] = room
        row_high[self._twins.flat] = _MOST_ROOM
        row_low[self._twins.rows] = row_high[self._twins.rows] = 0
        row_high[self._twins.partners] = row_high[self._twins.copies] = np.inf
        # A step's control can hold its states to an equality at one point, and not at two.
        at_middle = self._middle_rows[:, ~self.model.mixed]
        at_middle = at_middle[row_low[at_middle] == 0]
        row_low[at_middle], row_high[at_middle] = -np.inf, np.inf
        row_low[nlp.condition_rows[~imposed]], row_high[nlp.condition_rows[~imposed]] = -np.inf, np.inf

        shortest, longest = np.array(problem.time_range) / scaling.time
        if self.mesh.anchor is not None:
            shortest = max(shortest, (1 + _PAST_ANCHOR) * self.mesh.anchor[1] / scaling.time)
            longest = max(longest, shortest)
        if self.mesh.free:
            low[nlp.lengths] = 1e-7
            if not self.mesh.exact:
                low[nlp.lengths], high[nlp.lengths] = np.outer([1 / _SLIDE, _SLIDE], np.diff(self.mesh.nodes))
            row_low[nlp.time_row], row_high[nlp.time_row] = shortest, longest
        else:
            low[nlp.lengths], high[nlp.lengths] = max(shortest, min(1e-7, longest)), longest
            row_low[nlp.time_row], row_high[nlp.time_row] = -np.inf, np.inf
        return [low, high, row_low, row_high]

    def solution(self, point: Point) -> Solution:
        """The trajectory of an iterate, with costates from its multipliers. It is not yet verified."""
        nlp, scaling, model, problem = self.nlp, self.scaling, self.model, self.problem
        mesh, constants = self.mesh, problem.constants
        if mesh.free:
            ends = np.append(0.0, np.cumsum(point.w[nlp.lengths]))
            mesh = replace(mesh, nodes=ends / ends[-1])
        end = self.final_time(point)
        fixed, moving = mesh.step_times
        breaks = fixed + moving * end
        point = replace(point, multipliers=self._twins.split(point.multipliers))
        states = scaling.offset + scaling.state * point.w[nlp.states[:: len(self.scheme.points)]]
        states[0] = np.where(np.isnan(problem.initial_state), states[0], problem.initial_state)
        levels = problem.admissible(point.w[nlp.controls] * scaling.control)
        held = np.repeat(levels, mesh.steps, axis=0)
        costates, running_cost = self._costates(point)
        density = self._path_multipliers(point) / np.diff(breaks)[:, None]

        def at(times: Array, x: Array, p: Array) -> tuple[list[Array], list[Array]]:
            repeats = len(x) // len(held)
            arguments = (times.reshape(-1, 1), x, np.repeat(held, repeats, axis=0), constants)
            mu = np.repeat(density, repeats, axis=0)
            return evaluate(model.running, *arguments), evaluate(model.optimality, *arguments, p, mu)

        both_ends = np.repeat(np.arange(len(breaks)), 2)[1:-1]
        times = points_between(breaks, np.clip(POINTS, INSIDE, 1 - INSIDE))
        (rates, *_), (_, _, adjoint, *_) = at(times[:, [0, -1]], states[both_ends], costates[both_ends])
        state = Curve.hermite(breaks, states, rates[::2], rates[1::2])
        # The adjoint equation is infinite where the model has a root at zero, though the costate is not.
        lengths, steps = np.repeat(np.diff(breaks), 2)[:, None], np.repeat(np.diff(costates, axis=0), 2, axis=0)
        sane = np.abs(adjoint * lengths) <= _STEEPEST * (np.abs(costates).max(axis=0) + scaling.cost / scaling.state)
        adjoint = np.where(sane, adjoint, steps / np.maximum(lengths, 1e-300))
        costate = Curve.hermite(breaks, costates, adjoint[::2], adjoint[1::2])
        (_, _, path), (hamiltonian, switching, *_) = at(times, state.rows, costate.rows)

        def curve(rows: Array) -> Curve:
            return Curve(breaks, rows.reshape(len(held), 4, rows.shape[1]))

        return Solution(
            state_names=tuple(problem.states),
            control_names=tuple(problem.controls),
            path_names=model.path_names,
            cost=running_cost + float(call(model.terminal, end, states[-1], constants)[0][0]),
            method="direct",
            transcription=self.scheme.name,
            control_hold="constant",
            state=state,
            control=Curve.constant(breaks[:: mesh.steps], levels),
            costate=costate,
            switching=curve(switching),
            hamiltonian=curve(hamiltonian),
            path=curve(path),
            path_multiplier=Curve.constant(breaks, density),
            problem=problem,
        )

    def _costates(self, point: Point) -> tuple[Array, float]:
        """The costate at every node, and the integral of the running cost.

        The costate is minus the gradient of the cost to go, which is a step's Lagrangian differentiated in
        its first state. Where a state constraint makes it jump at a node, the mean of both sides is kept.
        """
        nlp, nx, step = self.nlp, self.model.nx, blocks(self.model, self.scheme).step
        arguments = (point.w[nlp.step_variables], self._grid, self._shared(np.zeros(len(nlp.condition_rows))))
        multipliers = point.multipliers[nlp.step_rows]
        after = -evaluate(step.gradient, *arguments, multipliers, 1.0)[0][:, :nx]
        multipliers[:, nlp.step_rows.shape[1] - self._end_rows.shape[1] :] = 0
        last = len(self.scheme.points) * nx
        before = evaluate(step.gradient, *arguments, multipliers, 1.0)[0][:, last : last + nx]
        scaled = np.vstack([after[0], (after[1:] + before[:-1]) / 2, before[-1]])
        running_cost = evaluate(step.cost, *arguments)[0].sum() if step.has_cost else 0.0
        return scaled * self.scaling.cost / self.scaling.state, float(running_cost * self.scaling.cost)

    def _path_multipliers(self, point: Point) -> Array:
        """Each step's share of the path multipliers: its midpoint's, and half of each end's."""
        mass, at_nodes = point.multipliers[self._middle_rows], point.multipliers[self._end_rows]
        if at_nodes.shape[1] > (count := np.sum(~self.model.mixed)):  # both sides of each node
            at_nodes = at_nodes[:, :count] + at_nodes[:, count:]
        at_nodes[-1] = 0  # that one belongs to the final conditions
        mass[:, ~self.model.mixed] += (at_nodes + np.roll(at_nodes, 1, axis=0)) / 2
        return np.maximum(mass, 0) * self.scaling.cost / self.scaling.path

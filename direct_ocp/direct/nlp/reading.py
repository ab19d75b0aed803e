"""One leg of an iterate as a `Solution`, with costates from its multipliers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...maths.curve import POINTS, Curve, points_between
from ...maths.numeric import Array, call, evaluate
from ...problem.model import INSIDE
from ...problem.statement import Problem
from ...solution.record import EndMultipliers, Solution
from .interface import Point
from .leg import Leg

STIFF = 3  # a step's length times a state's rate of decay
_STEEPEST = 100  # a costate's change in one step, over its size


def leg_solution(leg: Leg, point: Point) -> Solution:
    """Its cost is the leg's own."""
    index, scaling, problem, mesh = leg.variables, leg.scaling, leg.problem, leg.mesh
    model, constants = problem.model, problem.constants
    if mesh.free:
        ends = np.append(0.0, np.cumsum(point.w[index.lengths]))
        mesh = replace(mesh, nodes=ends / ends[-1])
    end = leg.duration(point)
    fixed, moving = mesh.step_times
    breaks = fixed + moving * end
    states = scaling.offset + scaling.state * point.w[index.states[:: len(leg.blocks.scheme.points)]]
    states[0] = np.where(np.isnan(problem.initial_state), states[0], problem.initial_state)
    levels = (
        problem.admissible(point.w[controls] * scaling.control) for controls in (index.controls, index.last_controls)
    )
    control = Curve.segments(breaks[:: mesh.steps], *levels)
    control = Curve(control.breaks, np.clip(control.values, *problem.box(problem.controls)))  # against rounding
    held = np.repeat(control.values, mesh.steps, axis=0)
    costates, running_cost = _costates(leg, point)
    masses = _path_multipliers(leg, point)
    density = masses / np.diff(breaks)[:, None]

    def at(times: Array, x: Array, u: Array, p: Array) -> tuple[list[Array], list[Array]]:
        arguments = (times.reshape(-1, 1), x, u.reshape(len(x), model.nu), constants)
        mu = np.repeat(density, times.shape[1], axis=0)
        return evaluate(model.running, *arguments), evaluate(model.optimality, *arguments, p, mu)

    both_ends = np.repeat(np.arange(len(breaks)), 2)[1:-1]
    times = points_between(breaks, np.clip(POINTS, INSIDE, 1 - INSIDE))
    (rates, *_), (_, _, adjoint, *_) = at(times[:, [0, -1]], states[both_ends], held[:, [0, -1]], costates[both_ends])
    state = Curve.hermite(breaks, states, rates[::2], rates[1::2])
    # The adjoint equation is infinite where the model has a root at zero, though the costate is not.
    lengths, steps = np.repeat(np.diff(breaks), 2)[:, None], np.repeat(np.diff(costates, axis=0), 2, axis=0)
    sane = np.abs(adjoint * lengths) <= _STEEPEST * (np.abs(costates).max(axis=0) + scaling.cost / scaling.state)
    adjoint = np.where(sane, adjoint, steps / np.maximum(lengths, 1e-300))
    costate = Curve.hermite(breaks, costates, adjoint[::2], adjoint[1::2])
    _smooth_stiff_steps(leg, point, state, costate, held)
    (_, _, path), (hamiltonian, switching, *_) = at(times, state.rows, held, costate.rows)

    def curve(rows: Array) -> Curve:
        return Curve(breaks, rows.reshape(len(held), 4, rows.shape[1]))

    return Solution(
        state_names=tuple(problem.states),
        control_names=tuple(problem.controls),
        path_names=model.path_names,
        cost=running_cost + float(call(model.terminal, end, states[-1], constants)[0][0]),
        method="direct",
        transcription=leg.blocks.scheme.name,
        control_hold="linear" if leg.blocks.sloped else "constant",
        state=state,
        control=control,
        costate=costate,
        switching=curve(switching),
        hamiltonian=curve(hamiltonian),
        path=curve(path),
        path_multiplier=Curve.constant(breaks, density),
        problem=problem,
        multipliers=_end_multipliers(leg, point),
        path_prices=masses.sum(axis=0) + _path_multipliers_at_ends(leg, point),
    )


def _smooth_stiff_steps(leg: Leg, point: Point, state: Curve, costate: Curve, controls: Array) -> None:
    """There the slopes at a step's ends magnify every error, so go through the stages of the collocation instead."""
    scheme, scaling = leg.blocks.scheme, leg.scaling
    if len(scheme.points) == 1:
        return
    stiff = stiffness(leg.problem, state, controls[:, -1]).max(axis=1) > STIFF
    stages = point.w[leg.variables.of_steps[stiff, : (len(scheme.points) + 1) * leg.problem.model.nx]]
    prices = -point.multipliers[leg.rows.defects[stiff]]
    ends = costate.nodes[[0, -1]]
    for curve, rows, places in ((state, stages, (0, *scheme.points)), (costate, prices, scheme.points)):
        through = np.vander(POINTS, len(places)) @ np.linalg.inv(np.vander(places))
        if curve is costate:
            through = through / scheme.weights
        scaled = through @ rows.reshape(len(rows), len(places), len(scaling.state))
        curve.values[stiff] = (
            scaling.offset + scaled * scaling.state if curve is state else scaled * scaling.cost / scaling.state
        )
    costate.values[0, 0], costate.values[-1, -1] = ends


def stiffness(problem: Problem, state: Curve, controls: Array) -> Array:
    """Each step's length times the rate at which each state decays at its end."""
    times = points_between(state.breaks, np.array([1 - INSIDE]))
    rates = evaluate(problem.model.decay, times, state.values[:, -1], controls, problem.constants)[0]
    return np.nan_to_num(rates, posinf=0) * np.diff(state.breaks)[:, None]


def _costates(leg: Leg, point: Point) -> tuple[Array, float]:
    """The costate at every node, and the integral of the running cost.

    The costate is minus the gradient of the cost to go, which is a step's Lagrangian differentiated in
    its first state. Where a state constraint makes it jump at a node, the mean of both sides is kept.
    """
    rows, nx, step = leg.rows, leg.problem.model.nx, leg.blocks.step
    arguments = (point.w[leg.variables.of_steps], leg.grid, leg.shared(np.zeros(len(leg.end_rows))))
    multipliers = point.multipliers[rows.steps]
    after = -evaluate(step.gradient, *arguments, multipliers, 1.0)[0][:, :nx]
    multipliers[:, rows.steps.shape[1] - rows.ends.shape[1] :] = 0
    last = len(leg.blocks.scheme.points) * nx
    before = evaluate(step.gradient, *arguments, multipliers, 1.0)[0][:, last : last + nx]
    scaled = np.vstack([after[0], (after[1:] + before[:-1]) / 2, before[-1]])
    running_cost = evaluate(step.cost, *arguments)[0].sum() if step.has_cost else 0.0
    return scaled * leg.scaling.cost / leg.scaling.state, float(running_cost * leg.scaling.cost)


def _path_multipliers(leg: Leg, point: Point) -> Array:
    """Each step's share of the path multipliers: those inside it, and half of each end's."""
    mass, at_nodes, mixed = (
        point.multipliers[leg.rows.middle],
        point.multipliers[leg.rows.ends],
        leg.problem.model.mixed,
    )
    if at_nodes.shape[1] > (count := np.sum(~mixed)):  # both sides of each node
        at_nodes = at_nodes[:, :count] + at_nodes[:, count:]
    at_nodes[-1] = 0  # that one belongs to the final conditions
    mass[:, ~mixed] += (at_nodes + np.roll(at_nodes, 1, axis=0)) / 2
    mass[:, leg.sloped_rows] += sum(np.hsplit(point.multipliers[leg.rows.sides], 2))
    return np.maximum(mass, 0) * leg.scaling.cost / leg.scaling.path


def _path_multipliers_at_ends(leg: Leg, point: Point) -> Array:
    """Those of the state constraints at the first and the last node, which no step has a share of."""
    on_states = ~leg.problem.model.mixed
    totals = np.zeros(len(on_states))
    if on_states.any():
        rows = np.append(leg.rows.start, leg.rows.ends[-1]).reshape(-1, on_states.sum())
        totals[on_states] = np.maximum(point.multipliers[rows], 0).sum(axis=0)
    return totals * leg.scaling.cost / leg.scaling.path


def _end_multipliers(leg: Leg, point: Point) -> EndMultipliers | None:
    problem, rows, scaling = leg.problem, leg.rows, leg.scaling
    if not (problem.later or problem.handover or problem.model.boundary_names):
        return None
    sizes = (
        (rows.conditions, scaling.condition),
        (rows.boundary, scaling.boundary),
        (rows.handover, scaling.state[leg.carried]),
    )
    return EndMultipliers(*(point.multipliers[own] * scaling.cost / size for own, size in sizes))

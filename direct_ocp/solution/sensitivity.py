"""How the optimal cost moves with the problem's numbers, from the multipliers and with no further solve."""

from __future__ import annotations

import math
from itertools import pairwise

import casadi as ca
import numpy as np

from ..errors import InputError
from ..maths.curve import Curve, points_between
from ..maths.numeric import Array, Mask, call, dense_function, evaluate
from ..problem.breakpoints import steps_in_time
from ..problem.legs import legs
from ..problem.model import Model, once_per_model
from ..problem.modelling import targets
from ..problem.statement import Problem
from ..problem.timetable import is_fixed
from .record import Solution


def terminal_multipliers(problem: Problem, solution: Solution) -> tuple[Array, Mask]:
    """The nu with -p(T) = grad(terminal cost + nu . conditions), and which conditions are active."""
    values, jacobian = problem.at_end(solution.final_time, solution.state.values[-1, -1])
    spread = np.ptp(solution.state.rows, axis=0)
    scale = np.where(spread > 1e-9 * spread.max(), spread, 1.0)
    gradients = np.nan_to_num(jacobian[:, :-1] * scale)
    sizes = np.maximum(np.linalg.norm(gradients[1:], axis=1), 1e-300)
    active = (np.arange(len(sizes)) < problem.model.equalities) | (values[1:] > -1e-6 * sizes)
    if solution.multipliers is not None:
        return solution.multipliers.conditions, active
    imbalance = np.nan_to_num(-solution.costate.values[-1, -1] * scale - gradients[0])
    multipliers = np.zeros(len(sizes))
    multipliers[active] = np.linalg.lstsq((gradients[1:] / sizes[:, None])[active].T, imbalance)[0]
    return multipliers / sizes, active


@once_per_model
def _gradients(model: Model) -> tuple[ca.Function, ca.Function]:
    mu, nu = ca.SX.sym("mu", model.path.numel()), ca.SX.sym("nu", model.conditions.numel())
    tie = ca.SX.sym("tie", model.boundary.numel())
    running = ca.gradient(ca.dot(mu, model.path) - model.hamiltonian, model.k)
    at_ends = (
        model.terminal_cost + ca.dot(nu, model.conditions) + ca.dot(tie, ca.substitute(model.boundary, model.t0, 0))
    )
    terminal = ca.gradient(at_ends, ca.vertcat(model.x0, model.k, model.t))
    return (
        dense_function("running", [model.t, model.x, model.u, model.k, model.p, mu], [running]),
        dense_function("terminal", [model.x0, model.t, model.x, model.k, nu, tie], [terminal]),
    )


def sensitivities(solution: Solution) -> dict[str, float]:
    """Keys are parameter names, "initial.NAME", "final.NAME", and "final_time" when that is fixed."""
    if solution.problem is None:
        raise InputError("a loaded solution has no model; solve again with it as the guess to get sensitivities")
    return leg_sensitivities(solution)[0]


def leg_sensitivities(solution: Solution) -> list[dict[str, float]]:
    """For each leg, in its own numbers. A fixed duration is its "final_time"."""
    parts = legs(solution)
    totals = [_within(part) for part in parts]
    for i, (before, after) in enumerate(pairwise(parts)):
        assert after.multipliers is not None
        arguments = before.final_time, before.state.values[-1, -1], before.problem.constants, after.problem.constants
        slopes = call(after.problem.handover.function, *arguments)[1].reshape(-1, 1 + sum(map(len, arguments[2:])))
        in_time, earlier, later = np.split(-after.multipliers.handover @ slopes, [1, 1 + len(arguments[2])])
        totals[i][before.problem.model.nx :] += np.append(earlier, in_time)
        totals[i + 1][after.problem.model.nx : -1] += later
    return [_named(part.problem, rates.tolist()) for part, rates in zip(parts, totals, strict=True)]


def _within(solution: Solution) -> Array:
    """d cost / d [initial state, k, duration], but for what acts through a handover."""
    problem = solution.problem
    running, terminal = _gradients(problem.model)
    breaks, constants, states = solution.state.breaks, problem.constants, solution.state.values
    times = points_between(breaks)
    inside = points_between(breaks, np.array([1e-9, 1 / 3, 2 / 3, 1 - 1e-9])).ravel()
    arguments = (solution.state.rows, solution.control(inside), constants, solution.costate.rows)
    rates = evaluate(running, times.reshape(-1, 1), *arguments, solution.path_multiplier.rows)[0]
    multipliers = (
        terminal_multipliers(problem, solution)[0],
        solution.multipliers.boundary if solution.multipliers else (),
    )
    at_ends = call(terminal, states[0, 0], solution.final_time, states[-1, -1], constants, *multipliers)[0]
    along = Curve(breaks, rates.reshape(len(times), 4, len(constants))).integral()
    if (steps := steps_in_time(problem.model)).numel():  # derivatives cannot see what moving a step costs
        along[[ca.depends_on(steps, constant) for constant in ca.vertsplit(problem.model.k)]] = np.nan
    return at_ends + np.concatenate([-solution.costate.values[0, 0], along, -solution.hamiltonian.values[-1, -1]])


def _named(problem: Problem, rates: list[float]) -> dict[str, float]:
    names = [*problem.parameters, *(None if side else f"final.{name}" for name, side, _ in targets(problem.final))]
    names += [
        None if math.isnan(value) else f"initial.{name}"
        for name, value in zip(problem.states, problem.initial_state, strict=True)
    ]
    names.append("final_time" if is_fixed(problem.time_range) else None)
    nx = problem.model.nx
    return {name: rate for name, rate in zip(names, [*rates[nx:-1], *rates[:nx], rates[-1]], strict=True) if name}

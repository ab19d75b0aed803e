"""How the optimal cost moves with the problem's numbers, from the multipliers and with no further solve."""

from __future__ import annotations

import casadi as ca
import numpy as np

from ..errors import InputError
from ..maths.curve import Curve, points_between
from ..maths.numeric import Array, Mask, call, dense_function, evaluate
from ..problem.model import Model, once_per_model
from ..problem.statement import Problem
from .record import Solution


def terminal_multipliers(problem: Problem, solution: Solution) -> tuple[Array, Mask]:
    """The nu with -p(T) = grad(terminal cost + nu . conditions), and which conditions are active."""
    values, jacobian = problem.at_end(solution.final_time, solution.state.values[-1, -1])
    spread = np.ptp(solution.state.rows, axis=0)
    scale = np.where(spread > 1e-9 * spread.max(), spread, 1.0)
    gradients = np.nan_to_num(jacobian[:, :-1] * scale)
    sizes = np.maximum(np.linalg.norm(gradients[1:], axis=1), 1e-300)
    active = (np.arange(len(sizes)) < problem.model.equalities) | (values[1:] > -1e-6 * sizes)
    imbalance = np.nan_to_num(-solution.costate.values[-1, -1] * scale - gradients[0])
    multipliers = np.zeros(len(sizes))
    multipliers[active] = np.linalg.lstsq((gradients[1:] / sizes[:, None])[active].T, imbalance)[0]
    return multipliers / sizes, active


@once_per_model
def _gradients(model: Model) -> tuple[ca.Function, ca.Function]:
    mu, nu = ca.SX.sym("mu", model.path.numel()), ca.SX.sym("nu", model.conditions.numel())
    running = ca.gradient(ca.dot(mu, model.path) - model.hamiltonian, model.k)
    terminal = ca.gradient(model.terminal_cost + ca.dot(nu, model.conditions), ca.vertcat(model.k, model.t))
    return (
        dense_function("running", [model.t, model.x, model.u, model.k, model.p, mu], [running]),
        dense_function("terminal", [model.t, model.x, model.k, nu], [terminal]),
    )


def sensitivities(solution: Solution) -> dict[str, float]:
    """Keys are parameter names, "initial.NAME", "final.NAME", and "final_time" when that is fixed."""
    problem = solution.problem
    if problem is None:
        raise InputError("a loaded solution has no model; solve again with it as the guess to get sensitivities")
    running, terminal = _gradients(problem.model)
    breaks, constants = solution.state.breaks, problem.constants
    times = points_between(breaks)
    inside = points_between(breaks, np.array([1e-9, 1 / 3, 2 / 3, 1 - 1e-9])).ravel()
    arguments = (solution.state.rows, solution.control(inside), constants, solution.costate.rows)
    rates = evaluate(running, times.reshape(-1, 1), *arguments, solution.path_multiplier.rows)[0]
    nu, _ = terminal_multipliers(problem, solution)
    at_end = call(terminal, solution.final_time, solution.state.values[-1, -1], constants, nu)[0]
    totals = Curve(breaks, rates.reshape(len(times), 4, len(constants))).integral() + at_end[:-1]

    names = [*problem.parameters, *(f"final.{name}" for name in problem.final)]
    result = dict(zip(names, totals.tolist(), strict=True))
    for name, costate in zip(problem.states, solution.costate.values[0, 0].tolist(), strict=True):
        if name in problem.initial:
            result[f"initial.{name}"] = -costate
    if problem.time_range[0] == problem.time_range[1]:
        result["final_time"] = float(at_end[-1] - solution.hamiltonian.values[-1, -1, 0])
    return result

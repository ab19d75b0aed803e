"""Final conditions that the dynamics make dependent, such as all four components of a unit quaternion.

Imposing them all leaves the NLP degenerate, or infeasible by the size of its discretisation error.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from ..maths.numeric import Mask, call, norms
from ..problem.guess import Guess
from ..problem.legs import legs
from ..problem.scaling import Scaling
from ..problem.statement import Problem
from ..solution.record import Solution

_STEPS = 200
_RANK_TOLERANCE = 1e-7


def dependent_conditions(problem: Problem, guess: Guess | Solution, scaling: Scaling) -> Mask:
    """Fly backwards from the target under random controls, and see which conditions no control can move."""
    model, end = problem.model, guess.state.values[-1, -1]
    redundant = np.zeros(sum(len(leg.model.condition_names) for leg in legs(problem)), dtype=bool)
    if model.equalities == 0 or model.nu == 0 or np.isnan(problem.initial_state).any():
        return redundant
    gradients = problem.at_end(guess.final_time, end)[1][1 : 1 + model.equalities]
    gradients = gradients / scaling.condition[: model.equalities, None]

    # The conditions' gradients travel with the state, as costates do.
    adjoint = ca.SX.sym("adjoint", model.nx, model.equalities)
    joint = ca.vertcat(model.t, model.x, ca.vec(adjoint))
    slope = ca.vertcat(1, model.rates, ca.vec(-ca.jacobian(model.rates, model.x).T @ adjoint))
    rates, h = ca.Function("rates", [joint, model.u, model.k], [slope]), -guess.final_time / 3 / _STEPS
    stages = [slope]
    for fraction in (0.5, 0.5, 1):
        stages.append(rates(joint + fraction * h * stages[-1], model.u, model.k))
    advanced = joint + h / 6 * (stages[0] + 2 * stages[1] + 2 * stages[2] + stages[3])
    influence = ca.densify(adjoint.T @ ca.jacobian(model.rates, model.u) @ ca.diag(scaling.control))
    step = ca.Function("step", [joint, model.u, model.k], [advanced, influence])

    noise = np.repeat(np.random.default_rng(0).uniform(-1, 1, (8, model.nu)), _STEPS // 8, axis=0)
    controls = problem.admissible(guess.control(guess.final_time) + scaling.control * noise)
    start = np.concatenate([[guess.final_time], end, gradients[:, :-1].ravel()])
    path, moves = call(step.mapaccum(_STEPS), start, controls, np.tile(problem.constants, _STEPS))
    effects = moves.reshape(-1, model.equalities) * abs(h) * _STEPS**0.5
    if problem.time_range[0] < problem.time_range[1]:
        drift = call(model.running, guess.final_time, end, controls[0], problem.constants)[0]
        effects = np.vstack([effects, gradients @ np.append(drift, 1) * guess.final_time])
    if not (np.isfinite(effects).all() and np.isfinite(path).all()):
        return redundant

    _, strengths, directions = np.linalg.svd(effects, full_matrices=False)
    stuck = directions[strengths < _RANK_TOLERANCE * min(strengths[0], 1.0)]
    for _ in range(len(stuck)):
        weights = norms(stuck.T)
        worst = int(weights.argmax())
        redundant[worst] = True
        stuck = stuck - np.outer(stuck[:, worst], stuck[:, worst] @ stuck) / weights[worst] ** 2
    return redundant

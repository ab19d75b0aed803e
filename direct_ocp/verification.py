"""What a replay must meet for any `Problem`. The rocket has its own, in physical units."""

from __future__ import annotations

import numpy as np

from .replay import Miss, Replay, fly, path_peaks
from .scaling import Scaling
from .solution import Solution

# Each is a fraction of the size of its quantity.
FINAL_CONDITION = 1e-4
STATE_CONSTRAINT = 1e-4
MIXED_CONSTRAINT = 1e-3  # a stepped control follows a moving limit to first order only

_ACCURACY = 1e-13  # of the integrator; unstable dynamics magnify its error too


def verify(solution: Solution, scaling: Scaling, tolerance: float) -> Replay:
    """Fly the control open loop, and compare with the final conditions, the constraints and the cost."""
    problem = solution.problem
    assert problem is not None
    model, control = problem.model, solution.control
    scale = np.append(scaling.state, scaling.cost)
    flight = fly(
        problem,
        solution.state.values[0, 0],
        control.breaks,
        control.nodes,
        solution.control_hold,
        scale,
        _ACCURACY,
    )
    values = problem.at_end(solution.final_time, flight.states[-1])[0]
    cost, conditions = values[0] + flight.running_cost, values[1:]
    conditions = np.append(np.abs(conditions[: model.equalities]), np.maximum(conditions[model.equalities :], 0))
    excess = np.maximum(path_peaks(problem, flight, len(control.values)), 0)
    allowed = np.where(model.mixed, MIXED_CONSTRAINT, STATE_CONSTRAINT) * scaling.path
    cost_allowed = max(tolerance, 1e-6) * scaling.cost_size(solution.cost)
    # A small final miss can hide a large gain; the costate prices it.
    planned, costate = solution.state.values[-1, -1], solution.costate.values[-1, -1]
    planned_running = solution.cost - problem.at_end(solution.final_time, planned)[0][0]
    restored = flight.running_cost - planned_running - costate @ (flight.states[-1] - planned)
    rows = [
        *zip(model.condition_names, conditions, FINAL_CONDITION * scaling.condition, strict=True),
        *zip(model.path_names, excess, allowed, strict=True),
        ("cost", abs(cost - solution.cost), cost_allowed),
        ("cost, with the final conditions restored", abs(restored), cost_allowed),
    ]
    return Replay(tuple(Miss(f"the miss in {name}", float(value), float(most)) for name, value, most in rows))

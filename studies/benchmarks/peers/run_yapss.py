"""YAPSS: Radau collocation, 25 segments of 4 points, with its automatic derivatives.

Under limits the gimbal is a state, centred at both ends, and its rate is the control.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import yapss
import yapss.math
from manoeuvre import STATE_SCALE, TIME_SCALE, Answer, Task, report, segments


def solve(task: Task) -> Answer | None:
    def objective(arg: Any) -> None:
        arg.objective = arg.phase[0].final_time

    def continuous(arg: Any) -> None:
        phase = arg.phase[0]
        x, u = phase.state, phase.control
        rates, path = task.rates(x, x[8:] if task.limits else u, yapss.math), [u[0] ** 2 + u[1] ** 2]
        if task.limits:
            rates += [task.limits[1] * u[0], task.limits[1] * u[1]]
            path += [x[8] ** 2 + x[9] ** 2, (x[6] ** 2 + x[7] ** 2) / task.limits[0] ** 2]
        phase.dynamics[:], phase.path[:] = rates, path

    def discrete(arg: Any) -> None:
        arg.discrete[:] = task.cross_velocity(arg.phase[0].final_state)

    gimbal = [0.0, 0.0] if task.limits else []
    ocp = yapss.Problem(name="rocket", nx=[8 + len(gimbal)], nu=[2], nh=[1 + len(gimbal)], nd=2)
    ocp.functions.objective, ocp.functions.continuous, ocp.functions.discrete = (
        objective,
        continuous,
        discrete,
    )
    bounds, guess, scale, mesh = (
        ocp.bounds.phase[0],
        ocp.guess.phase[0],
        ocp.scale.phase[0],
        ocp.mesh.phase[0],
    )
    bounds.initial_time.lower = bounds.initial_time.upper = 0
    bounds.final_time.lower, bounds.final_time.upper = 1, 300
    bounds.initial_state.lower[:] = bounds.initial_state.upper[:] = task.start + gimbal
    bounds.final_state.lower[3:] = bounds.final_state.upper[3:] = task.target + gimbal
    bounds.control.lower[:], bounds.control.upper[:] = -1, 1
    bounds.path.upper[:] = 1
    ocp.bounds.discrete.lower[:] = ocp.bounds.discrete.upper[:] = 0
    guess.time, guess.state, guess.control = (
        [0, TIME_SCALE],
        np.pad(task.line([0, 1]), ((0, len(gimbal)), (0, 0))),
        np.zeros((2, 2)),
    )
    scale.state = scale.dynamics = np.append(STATE_SCALE, np.ones(len(gimbal)))
    scale.time = ocp.scale.objective = TIME_SCALE
    count = 25 * task.refinement
    mesh.collocation_points, mesh.fraction = count * [4], count * [1 / count]
    ocp.spectral_method, ocp.derivatives.method, ocp.derivatives.order = "lgr", "auto", "second"
    ocp.ipopt_options.print_level, ocp.ipopt_options.sb, ocp.ipopt_options.max_iter = 0, "yes", 500

    solution = ocp.solve()
    if solution.nlp_info.ipopt_status not in (0, 1):
        return None
    phase = solution.phase[0]
    end = float(phase.time[-1])
    controls = phase.state[8:, :-1] if task.limits else phase.control
    return end, segments(np.linspace(0, end, count + 1), phase.time_c, controls.T)


if __name__ == "__main__":
    report(solve)

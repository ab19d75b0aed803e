"""MAPTOR: Radau collocation, 40 segments of 2 points. It has no scaling, so the states are scaled here."""

from __future__ import annotations

import casadi as ca
import maptor
import numpy as np
from manoeuvre import STATE_SCALE, TIME_SCALE, Answer, Task, report, segments


def solve(task: Task) -> Answer | None:
    problem = maptor.Problem("rocket")
    phase = problem.set_phase(1)
    time = phase.time(initial=0.0, final=(1.0, 300.0))
    scales, ends = STATE_SCALE.tolist(), [None] * 3 + (task.target / STATE_SCALE[3:]).tolist()
    scaled = [phase.state(f"x{i}", initial=task.start[i] / scales[i], final=ends[i]) for i in range(8)]
    u = [phase.control(name, boundary=(-1.0, 1.0)) for name in ("u1", "u2")]
    rates = task.rates([state * scale for state, scale in zip(scaled, scales, strict=True)], u, ca)
    phase.dynamics({state: rate / scale for state, rate, scale in zip(scaled, rates, scales, strict=True)})
    phase.path_constraints(u[0] ** 2 + u[1] ** 2 <= 1)
    phase.event_constraints(*(miss == 0 for miss in task.cross_velocity([100 * v.final for v in scaled[:3]])))
    problem.minimize(time.final / TIME_SCALE)
    count = 40 * task.refinement
    phase.mesh([2] * count, np.linspace(-1, 1, count + 1))
    line = [task.line((k + np.array([0, 2 / 3, 1])) / count) / STATE_SCALE[:, None] for k in range(count)]
    phase.guess(states=line, controls=[np.zeros((2, 2))] * count, terminal_time=TIME_SCALE)

    options = {"ipopt.print_level": 0, "ipopt.sb": "yes", "ipopt.max_iter": 500, "print_time": 0}
    solution = maptor.solve_fixed_mesh(problem, nlp_options=options, show_summary=False)
    if not solution.status["success"]:
        return None
    end, controls = float(solution["time_states"][-1]), np.column_stack([solution["u1"], solution["u2"]])
    return end, segments(np.linspace(0, end, count + 1), solution["time_controls"], controls)


if __name__ == "__main__":
    report(solve)

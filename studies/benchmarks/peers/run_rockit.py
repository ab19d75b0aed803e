"""rockit: RK4 multiple shooting on 100 intervals, expanded, with IPOPT."""

from __future__ import annotations

import casadi as ca
import numpy as np
import rockit
from manoeuvre import STATE_SCALE, TIME_SCALE, Answer, Task, report, segments


def solve(task: Task) -> Answer | None:
    ocp, count = rockit.Ocp(T=rockit.FreeTime(TIME_SCALE)), 100 * task.refinement
    scaled, u = ocp.state(8), ocp.control(2)
    x = scaled * STATE_SCALE
    ocp.set_der(scaled, ca.vertcat(*task.rates(x, u, ca)) / STATE_SCALE)
    ocp.subject_to(ca.sumsqr(u) <= 1, include_last=False)
    ocp.subject_to((u <= 1) >= -1, include_last=False)
    ocp.subject_to((ocp.T <= 300) >= 1)
    ocp.subject_to(ocp.at_t0(scaled) == task.start / STATE_SCALE)
    ocp.subject_to(ocp.at_tf(scaled[3:]) == task.target / STATE_SCALE[3:])
    ocp.subject_to(ocp.at_tf(ca.vertcat(*task.cross_velocity(x))) == 0)
    ocp.add_objective(ocp.T / TIME_SCALE)
    ocp.set_initial(scaled, task.line(np.linspace(0, 1, count + 1)) / STATE_SCALE[:, None])
    ocp.method(rockit.MultipleShooting(N=count, intg="rk"))
    ipopt = {"print_level": 0, "sb": "yes", "max_iter": 500}
    ocp.solver("ipopt", {"expand": True, "print_time": False, "ipopt": ipopt})

    try:
        solution = ocp.solve()
    except RuntimeError:
        return None
    times, controls = solution.sample(u, grid="control")
    return float(times[-1]), segments(times, times[:-1], controls[:-1])


if __name__ == "__main__":
    report(solve)

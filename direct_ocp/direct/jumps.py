"""Refusing a problem whose path constraint jumps with the state where it matters."""

from __future__ import annotations

import numpy as np

from ..errors import FinalError, Reason
from ..problem.discontinuities import first_binding_jump
from ..problem.legs import each_leg, times_on_the_clock
from ..solution.record import Solution
from .job import Job


def require_no_binding_jump(job: Job, solution: Solution) -> None:
    """Raises if the solution presses on a path constraint where that jumps with the state. No start can mend that."""
    starts = times_on_the_clock(job.problem, solution)
    for start, (problem, leg, scaling) in zip(
        starts, each_leg(job.problem, solution, job.scale(solution)), strict=True
    ):
        found = first_binding_jump(problem, leg.state, leg.control, np.append(scaling.state, scaling.control))
        if found is not None:
            time, name = found
            raise FinalError(
                f"The path constraint {name!r} jumps with the state near t = {start + time:.4g}, where it is active, "
                "and derivatives cannot see what moving that jump would gain. End a phase there: give the first of "
                "two Phases that value of the state in `final`, and each its own smooth constraint. Or round the "
                "jump off with casadi.tanh.",
                solution,
                Reason.CONSTRAINT_JUMPS,
            )

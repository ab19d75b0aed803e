"""The arc structure of a manoeuvre, in terms of the gimbal."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...geometry.arcs import with_arcs
from ...maths.numeric import norms
from ...solution.record import Arc, Solution
from ..body import CONTROLS
from ..case.keys import Case
from ..physics.actuators import FULL_GIMBAL
from ..physics.formulation import build_problem


def with_gimbal_arcs(case: Case, solution: Solution) -> Solution:
    """Under a control-rate limit the solver's control is the gimbal's rate, so bang and boundary swap."""
    if solution.control_names == CONTROLS:
        return with_arcs(solution)
    solution = with_arcs(replace(solution, problem=build_problem(case), cost=solution.final_time))  # uncalmed

    def relabelled(arc: Arc) -> Arc:
        if arc.constraint == FULL_GIMBAL:
            return Arc("bang", arc.start, arc.end)
        if arc.kind != "bang":
            return arc
        if np.median(norms(solution.control(np.linspace(arc.start, arc.end, 21)))) < 0.5:  # a long, slow piece
            return Arc("interior", arc.start, arc.end)
        return Arc("boundary", arc.start, arc.end, constraint="max_control_rate_per_s")

    arcs = [relabelled(arc) for arc in solution.arcs]
    switches = [
        (arc.start + arc.end) / 2
        for before, arc, after in zip(arcs, arcs[1:], arcs[2:], strict=False)
        if before.kind == after.kind == "bang" and arc.constraint == "max_control_rate_per_s"
    ]
    return replace(solution, arcs=tuple(arcs), switch_times=tuple(switches))

"""Keeping mesh nodes on a model's breakpoints: the times at which it jumps, kinks or has a pulse.

With a fixed final time those are fixed fractions of the phase. With a free one, the nodes up to the last breakpoint are
anchored in time, and only the rest stretch. The end then cannot fall below that anchor, so the solve is repeated until
the end lies between the anchor and the next breakpoint.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..errors import SolveError
from ..problem.breakpoints import breakpoints
from ..problem.guess import Guess
from ..problem.legs import joined, legs
from ..problem.statement import Problem
from ..problem.timetable import is_fixed
from ..solution.record import Solution
from .nlp.mesh import Mesh

_MOST_SOLVES = 20  # anchors are released in doubling numbers, so this covers more breakpoints than a mesh may have
_SAME_TIME = 1e-12  # relative
_PRESSED = 1e-4  # relative: a final time this close to the anchor is held there by it

Solve = Callable[[Mesh, Guess | Solution], Solution]


def solve_with_breakpoints(problem: Problem, name: str, mesh: Mesh, guess: Guess | Solution, solve: Solve) -> Solution:
    """Call `solve` on the mesh, with nodes at the breakpoints of every leg."""
    meshes = list(legs(mesh))
    for index, leg in reversed(list(enumerate(legs(problem)))):
        if is_fixed(leg.time_range):
            end = leg.time_range[0]
            meshes[index] = meshes[index].through(breakpoints(leg, end) / end)
        elif leg.model.varies_in_time:
            solve = _anchored(leg, index, name, solve)
    return solve(joined(meshes), guess)


def _anchored(leg: Problem, index: int, name: str, solve: Solve) -> Solve:
    """`solve`, repeated until the free end of this leg has settled among its breakpoints."""

    def solve_anchored(mesh: Mesh, guess: Guess | Solution) -> Solution:
        meshes = list(legs(mesh))
        plain = meshes[index]
        end = float(np.clip(legs(guess)[index].final_time, *leg.time_range))
        ceiling = math.inf  # the lowest anchor that the end has pressed on
        at_ceiling = None  # the solution that did so
        presses = 0  # doubles at each press in a row; half as many anchors are skipped
        for _ in range(_MOST_SOLVES):
            times = breakpoints(leg, end)
            candidates = times[times < (1 - _SAME_TIME) * ceiling]
            skipped = presses // 2
            anchor = float(candidates[-1 - skipped]) if len(candidates) > skipped else 0.0
            meshes[index] = _with_anchor(plain.through(times / end), anchor, end)
            is_next_below_ceiling = skipped == 0 and end >= ceiling

            guess = solution = solve(joined(meshes), guess)
            end = legs(solution)[index].final_time
            if end < (1 + _PRESSED) * anchor:
                ceiling = anchor
                at_ceiling = solution
                presses = 2 * presses or 1
            elif breakpoints(leg, end).max(initial=0) <= (1 + _SAME_TIME) * anchor:
                return solution
            elif at_ceiling is not None and is_next_below_ceiling and end >= ceiling:
                return at_ceiling  # the optimum is at the breakpoint itself, since both sides lead to it
            else:
                presses = 0
        raise SolveError(f"the final time did not settle among the model's jumps and pulses (at: {name})", solution)

    return solve_anchored


def _with_anchor(mesh: Mesh, time: float, end: float) -> Mesh:
    if time == 0:
        return mesh
    return replace(mesh, anchor=(int(np.searchsorted(mesh.nodes, time / end)), time))

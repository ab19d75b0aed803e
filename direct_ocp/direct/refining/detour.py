"""Round an obstacle that a coarse mesh has stepped over. From inside it, IPOPT would only slide the nodes past it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...maths.curve import Curve, points_between
from ...maths.numeric import Array, evaluate
from ...problem.scaling import Scaling
from ...solution.record import Solution
from ...solution.verification import breaches

_DEEP = 0.3  # of the constraint's depth
_OFFSETS = np.geomspace(1e-6, 1, 40)  # of a state's size
_ACROSS = np.linspace(-2, 3, 101)  # the breach's span, and twice as much on either side


def with_detour(solution: Solution, scaling: Scaling, sizes: Array) -> Solution:
    """One leg, with a state moved aside by the least that clears its deepest breach. The detour fades to both ends."""
    problem, model = solution.problem, solution.problem.model
    if model.mixed.all():
        return solution
    _, times, values = breaches(solution, scaling)
    depths = values / scaling.path * ~model.mixed
    if not depths.max(initial=0) > _DEEP:
        return solution
    worst, row = np.unravel_index(depths.argmax(), depths.shape)
    steps = np.searchsorted(solution.state.breaks[1:-1], times, side="right")
    inside = times[(steps == steps[worst]) & (depths[:, row] > 0)]
    across = np.clip(inside[0] + _ACROSS * np.ptp(inside), 0, solution.final_time)
    states, controls = solution.state(across), solution.control(across)
    for offset in _OFFSETS:
        for move in np.vstack([np.diag(sizes), -np.diag(sizes)])[np.tile(~model.is_added, 2)] * offset:
            if (
                evaluate(model.running, across[:, None], states + move, controls, problem.constants)[2][:, row] <= 0
            ).all():
                share = np.interp(
                    points_between(solution.state.breaks), [0, float(times[worst]), solution.final_time], [0, 1, 0]
                )
                return replace(
                    solution, state=Curve(solution.state.breaks, solution.state.values + share[..., None] * move)
                )
    return solution

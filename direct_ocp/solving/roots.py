"""A start at the zero of a square root. From y = 0, y' = √y may stay put, or leave at any time."""

from __future__ import annotations

import numpy as np

from ..errors import Reason
from ..maths.numeric import call
from ..problem.guess import end_points
from ..problem.statement import Problem
from ..recoveries import Recovery

_STEEP = 1e20  # a slope that only a root has
_HEAD_START = 0.02  # of the tolerance, as a share of the duration; the state moves by its square
_LEAST = 1e-12


def off_any_root(leg: Problem, tolerance: float) -> Problem:
    """The same leg if its start is regular; else with that state moved by a trifle, to where the root is real."""
    model, (start, end) = leg.model, end_points(leg)
    control, moved = leg.admissible(np.full(model.nu, 0.5)), {}
    slopes = call(model.linearised, 0.0, start, control, leg.constants)[1].reshape(model.nx, model.nx)
    for i in np.flatnonzero((np.abs(np.diag(slopes)) > _STEEP) & ~np.isnan(leg.initial_state)).tolist():
        step = max((_HEAD_START * tolerance) ** 2, _LEAST) * (abs(end[i] - start[i]) or max(abs(start[i]), 1))
        for side in (-step, step):
            if np.isfinite(
                call(model.running, 0.0, start + side * (np.arange(model.nx) == i), control, leg.constants)[0]
            ).all():
                moved[leg.states[i]] = float(start[i] + side)
    if moved and Recovery.LEAVE_ROOT.may_run(Reason.ROOT_AT_START):
        return leg.with_fields(initial={**leg.initial, **moved})
    return leg

"""Whether an extremal is a local minimum, by the Jacobi fields of the extremals that meet the same final conditions."""

from __future__ import annotations

import numpy as np

from ..geometry.conjugate import first_meeting
from ..geometry.flow import FlowError
from ..maths.numeric import Array
from .shooting import Extremal

_AT_THE_START = 1e-6  # of the final time
_NEGLIGIBLE = 1e-8  # a singular value or a rate, beside others near 1


def second_order_verdict(extremal: Extremal) -> tuple[bool | None, str]:
    """Whether it is locally optimal, or None where the test does not apply; and the reason in words."""
    shooting = extremal.shooting
    if shooting.law.lambda3 < 1:
        return None, "the test does not apply: the control is regularised, as it must be where the optimum chatters"
    if np.isnan(shooting.problem.initial_state).any():
        return None, "the test does not apply: part of the initial state is free"
    equations, rates = shooting.linearised_end(extremal.unknowns, extremal.flow)
    size, count = shooting.problem.model.nx, len(shooting.active)
    if shooting.fixed_time is None and (np.abs(equations[:count, 2 * size]) < _NEGLIGIBLE).all():
        # No condition pins the final time, so the cost must also curve upwards in that.
        bend = equations[count:, 2 * size] @ np.append(rates[:size], -1)
        if bend < _NEGLIGIBLE:
            return (
                (False, "another final time costs less")
                if bend < -_NEGLIGIBLE
                else (None, "the final time is degenerate")
            )
    try:
        fraction = first_meeting(extremal.flow, _fields(equations, size), backwards=True)
    except FlowError as error:
        return None, f"the test does not apply: {error}"
    if fraction is None:
        return True, "it has no conjugate point"
    if fraction < _AT_THE_START:
        return None, "the test is inconclusive: the start is conjugate to the target"
    return False, f"it has a point conjugate to the target at t = {fraction * extremal.final_time:.6g}"


def _fields(equations: Array, size: int) -> Array:
    """The departures of x and p at the final time that keep the final conditions, whatever else moves."""
    _, strengths, directions = np.linalg.svd(equations)
    free = directions[np.sum(strengths > _NEGLIGIBLE * strengths[0]) :]
    return np.linalg.svd(free[:, : 2 * size].T)[0][:, :size]

"""Switching points, classified by their contact with the surface Phi = 0 (the paper's section 4.1)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..maths.numeric import Array, norms
from ..problem.statement import Problem
from .brackets import switching_derivative


@dataclass(frozen=True, eq=False)
class Switch:
    """The control just `before` and `after` a point of this `order`.

    Both are None where the control has no limit: it chatters, or the point is singular. In a disk it then
    spirals as exp(i alpha ln|t|), and `spiral` is alpha. `miss` is |Phi|, which a near miss leaves above 0.
    """

    time: float
    order: int
    before: Array | None
    after: Array | None
    miss: float
    spiral: float | None = None


def classify_switch(
    problem: Problem, time: float, state: Array, costate: Array, *, duration: float = 1.0, tolerance: float = 1e-6
) -> Switch:
    """The order and kind of a switch: a point at which the switching function Phi vanishes.

    Args:
        problem: Its control is in a disk, or is a single one between symmetric bounds.
        time: That of the point.
        state: x there.
        costate: p there, with p0 = -1.
        duration: A typical time.
        tolerance: The order is that of the first derivative of Phi that matters. Over the `duration`, it must move Phi
            by more than this share of what the largest of the first four does.
    """
    low, high = problem.box(problem.controls)
    if not problem.model.has_disk and not (problem.model.nu == 1 and low[0] == -high[0] > -np.inf):
        raise InputError("switches are classified for a control in a disk, or one between symmetric bounds")
    radius = problem.control_radius if problem.model.has_disk else float(high[0])
    assert radius is not None
    values, gains = zip(*(switching_derivative(problem, k, time, state, costate) for k in range(5)), strict=True)
    effects = [
        (norms(values[k]) + radius * np.linalg.norm(gains[k], 2)) * duration**k / math.factorial(k) for k in range(1, 5)
    ]
    order = 1 + int(np.argmax(np.array(effects) > tolerance * max(effects))) if max(effects) > 0 else 4
    miss, value, gain = float(norms(values[0])), values[order], radius * gains[order]
    before, after = (_direction(value, gain, sign) for sign in ((-1) ** order, 1))
    if before is not None and after is not None:
        return Switch(time, order, radius * before, radius * after, miss)
    # Phi = t^(4 + i alpha) needs (4 + i alpha)(3 + i alpha)(2 + i alpha)(1 + i alpha) real and negative.
    spirals = order == 4 and problem.model.has_disk and np.trace(gain) < 0
    return Switch(time, order, None, None, miss, math.sqrt(5) if spirals else None)


def _direction(value: Array, gain: Array, sign: int) -> Array | None:
    """The unit u with value + gain u = sign beta u for some beta > 0, so that u stays parallel to Phi."""
    size = max(float(norms(value)), float(np.abs(gain).max()), 1e-300)
    value, gain, identity = sign * value / size, sign * gain / size, np.eye(len(value))
    if norms(value) < 1e-9:
        return None
    # |(beta I - gain)^-1 value| = 1 is an eigenvalue problem in beta, as in trust-region methods.
    roots = np.linalg.eigvals(np.block([[gain, np.outer(value, value)], [identity, gain.T]]))
    beta = max(roots.real[np.abs(roots.imag) < 1e-7], default=0.0)
    if beta < 1e-9:
        return None
    direction = np.linalg.lstsq(beta * identity - gain, value)[0]
    return direction / norms(direction)

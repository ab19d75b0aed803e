"""The linear-quadratic regulator of a system that varies in time and is sampled with a held input."""

from __future__ import annotations

import numpy as np

from ..runtime.monitor import checkpoint
from .numeric import Array

_SERIES_TERMS = 8


def held_steps(slopes: Array) -> Array:
    """[A B] of each step, from the step's length times [df/dx df/du]. By scaling and squaring a Taylor series."""
    _, states, width = slopes.shape
    halvings = int(np.clip(np.ceil(np.log2(np.nan_to_num(np.abs(slopes).sum(axis=2).max()) + 1e-300)) + 2, 0, 60))
    small, identity = np.pad(slopes, ((0, 0), (0, width - states), (0, 0))) / 2.0**halvings, np.eye(width)
    result = identity + small / _SERIES_TERMS
    for term in range(_SERIES_TERMS - 1, 0, -1):
        result = identity + small @ result / term
    for _ in range(halvings):
        result = result @ result
    return result[:, :states]


def gains_for(steps: Array, costs: Array, final: Array) -> Array:
    """The K of u = -K x that minimise the sum of |costs[k] (x, u)|², plus |final x|² at the end.

    This is Riccati's recursion on the square root of the cost, which keeps its accuracy when weights differ widely.
    """
    count, states, width = steps.shape
    inputs, root = width - states, final
    gains = np.zeros((count, inputs, states))
    for k in reversed(range(count)):
        checkpoint()
        upper = np.asarray(np.linalg.qr(np.roll(np.vstack([costs[k], root @ steps[k]]), inputs, axis=1), mode="r"))
        gains[k], root = np.linalg.solve(upper[:inputs, :inputs], upper[:inputs, inputs:]), upper[inputs:, inputs:]
    return gains

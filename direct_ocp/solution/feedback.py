"""A tracking law along a plan, for plants too unstable to fly open loop: time-varying LQR, sampled at given times."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..maths.numeric import Array, evaluate
from ..problem.statement import Problem
from ..runtime.monitor import checkpoint

_EFFORT = 1e-2  # the weight of a correction, beside that of an error; both are relative to their sizes
_AT_THE_END = 1e3  # the weight of the final error, beside that of an error held all the way
_SERIES_TERMS = 8


@dataclass(frozen=True, eq=False)
class Tracking:
    """In row k the control is corrected by -`gains[k]` times the state's departure from `states[k]`."""

    states: Array
    gains: Array
    growth: float  # the factor by which an error can grow with no correction, relative to the states' sizes

    def correction(self, row: int, state: Array) -> Array:
        return -self.gains[row] @ (state - self.states[row])


def tracking(problem: Problem, times: Array, states: Array, controls: Array, sizes: Array) -> Tracking:
    """`states` are at the `times`, `controls` between them, and `sizes` are those of both."""
    nx, lengths = problem.model.nx, np.diff(times)
    middles = ((times[1:] + times[:-1])[:, None] / 2, (states[1:] + states[:-1]) / 2, controls, problem.constants)
    slopes = evaluate(problem.model.running_gradients, *middles)[0].reshape(len(lengths), nx, -1)
    slopes = slopes * sizes / sizes[:nx, None] * lengths[:, None, None]
    steps = _exponentials(np.pad(slopes, ((0, 0), (0, len(sizes) - nx), (0, 0))))[:, :nx]
    cost, drift, gains = _AT_THE_END * np.eye(nx), np.eye(nx), np.zeros((len(lengths), len(sizes) - nx, nx))
    for row in reversed(range(len(lengths))):
        checkpoint()
        a, b, share = steps[row, :, :nx], steps[row, :, nx:], max(lengths[row] / times[-1], 1e-12)
        gains[row] = gain = np.linalg.solve(_EFFORT * share * np.eye(b.shape[1]) + b.T @ cost @ b, b.T @ cost @ a)
        closed = a - b @ gain
        cost = share * (np.eye(nx) + _EFFORT * gain.T @ gain) + closed.T @ cost @ closed
        drift = np.clip(drift @ a, -1e150, 1e150)
    return Tracking(states, sizes[nx:, None] * gains / sizes[:nx], float(np.abs(drift).max()))


def _exponentials(matrices: Array) -> Array:
    """By scaling and squaring a Taylor series."""
    halvings = int(np.clip(np.ceil(np.log2(np.nan_to_num(np.abs(matrices).sum(axis=2).max()) + 1e-300)) + 2, 0, 60))
    small, identity = matrices / 2.0**halvings, np.eye(matrices.shape[1])
    result = identity + small / _SERIES_TERMS
    for term in range(_SERIES_TERMS - 1, 0, -1):
        result = identity + small @ result / term
    for _ in range(halvings):
        result = result @ result
    return result

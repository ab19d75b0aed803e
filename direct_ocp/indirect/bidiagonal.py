"""The Jacobian of multiple shooting, and Newton's correction from it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..geometry.flow import FlowError
from ..maths.banded import PivotedBand
from ..maths.numeric import Array, Indices

MOST_UNKNOWNS = 12_000
_MOST_DENSE = 1500  # unknowns of a singular system, whose least-squares solution takes cubic time


@dataclass(frozen=True, eq=False)
class BlockBidiagonal:
    """Rows: the `given` unknowns of the first node; each segment's gap to the next node; the final equations.

    A transition is in [node, final time], and `end` is in [the last node, final time, nu].
    """

    given: Indices
    transitions: Array
    end: Array

    def dense(self) -> Array:
        nx, width = len(self.given), self.transitions.shape[1] - 1
        time = width * (len(self.transitions) + 1)
        matrix = np.zeros((time - nx + len(self.end),) * 2)
        matrix[np.arange(nx), self.given] = 1
        for k, transition in enumerate(self.transitions):
            rows = matrix[nx + k * width : nx + (k + 1) * width]
            rows[:, k * width : (k + 1) * width], rows[:, time] = transition[:-1, :-1], transition[:-1, -1]
            rows[:, (k + 1) * width : (k + 2) * width] = -np.eye(width)
        matrix[time - nx :, time - width :] = self.end
        return matrix

    @cached_property
    def _factors(self) -> PivotedBand | None:
        """With a copy of the final time at every node, the matrix is banded."""
        if not (np.isfinite(self.transitions).all() and np.isfinite(self.end).all()):
            raise FlowError("the shooting function is not finite")
        nx, (count, width, _) = len(self.given), self.transitions.shape
        (k, i, j), last, joins = (
            np.indices(self.transitions.shape),
            np.indices(self.end.shape),
            np.arange(count * width),
        )
        parts: tuple[tuple[np.ndarray, ...], ...] = (
            (np.arange(nx), self.given, np.ones(nx)),
            (nx + k * width + i, k * width + j, self.transitions),
            (nx + joins, width + joins, -np.ones(len(joins))),
            (nx + len(joins) + last[0], len(joins) + last[1], self.end),
        )
        rows, columns, values = (np.concatenate([part.ravel() for part in own]) for own in zip(*parts, strict=True))
        with suppress(np.linalg.LinAlgError):
            return PivotedBand(nx + len(joins) + len(self.end), rows, columns, values)
        return None

    def correction(self, residual: Array) -> Array:
        if not np.isfinite(residual).all():
            raise FlowError("the shooting function is not finite")
        if self._factors is None:
            if len(residual) > _MOST_DENSE:
                raise FlowError("the shooting function is singular")
            with suppress(np.linalg.LinAlgError):
                return np.linalg.solve(self.dense(), -residual)
            return np.linalg.lstsq(self.dense(), -residual)[0]  # a costate that nothing depends on, for one
        count, width, _ = self.transitions.shape
        copies = width * np.arange(1, count + 1) - 1
        right = np.insert(-residual, len(self.given) + copies - np.arange(count), 0)
        return np.delete(self._factors.solve(right), copies)

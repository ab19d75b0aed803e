"""Where the control may change, and how finely the dynamics are stepped in between."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numeric import Array, Indices

MAX_STEPS = 20_000


@dataclass(frozen=True, eq=False)
class Mesh:
    """The control is constant between `nodes`, which are fractions of the final time.

    Each interval is crossed in `steps` equal integration steps. With `free`, the nodes are only a guess:
    every interval's length is a variable.
    """

    nodes: Array
    steps: int = 1
    free: bool = False

    @classmethod
    def uniform(cls, intervals: int, steps: int = 1) -> Mesh:
        return cls(np.linspace(0.0, 1.0, intervals + 1), steps)

    @property
    def intervals(self) -> int:
        return len(self.nodes) - 1

    @property
    def step_nodes(self) -> Array:
        return subdivide(self.nodes, np.full(self.intervals, self.steps))


def subdivide(nodes: Array, parts: Indices) -> Array:
    """Cut interval k into `parts[k]` equal parts."""
    return np.interp(np.arange(parts.sum() + 1), np.append(0, np.cumsum(parts)), nodes)

"""Where the control may change, and how finely the dynamics are stepped in between."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...maths.numeric import Array, Indices

MAX_STEPS = 20_000
_SLIVER = 0.2  # of the intervals beside a node


@dataclass(frozen=True, eq=False)
class Mesh:
    """The control is constant between `nodes`, which are fractions of the final time.

    Each interval is crossed in `steps` equal integration steps. With `free`, the nodes are only a guess:
    every interval's length is a variable. An `exact` mesh is the user's: it is never given more nodes, and its
    free lengths are not kept near their guess. An `anchor` is a node's index and its time. That node and those
    before it then keep their times when the final time moves. On a `sloped` mesh, the controls that can vary smoothly
    run straight across each interval, and still may jump at its ends.
    """

    nodes: Array
    steps: int = 1
    free: bool = False
    exact: bool = False
    anchor: tuple[int, float] | None = None
    sloped: bool = False
    later: tuple[Mesh, ...] = ()

    @classmethod
    def uniform(cls, intervals: int, steps: int = 1) -> Mesh:
        return cls(np.linspace(0.0, 1.0, intervals + 1), steps)

    @property
    def intervals(self) -> int:
        return len(self.nodes) - 1

    @property
    def all_intervals(self) -> int:
        return self.intervals + sum(leg.intervals for leg in self.later)

    def in_every_leg(self, **changes: Any) -> Mesh:
        return replace(self, later=tuple(replace(leg, **changes) for leg in self.later), **changes)

    @property
    def step_nodes(self) -> Array:
        return subdivide(self.nodes, np.full(self.intervals, self.steps))

    @property
    def step_times(self) -> tuple[Array, Array]:
        """(a, b) such that the steps end at a + b T."""
        nodes = self.step_nodes
        if self.anchor is None:
            return np.zeros_like(nodes), nodes
        fraction, time = self.nodes[self.anchor[0]], self.anchor[1]
        moving = np.maximum(nodes - fraction, 0) / (1 - fraction)
        return time * (np.minimum(nodes / fraction, 1) - moving), moving

    def through(self, fractions: Array) -> Mesh:
        """With nodes at these places too, in place of any that would leave a sliver beside them."""
        if not len(fractions):
            return self
        inner, lengths = self.nodes[1:-1], np.diff(self.nodes)
        padded = np.concatenate([[-np.inf], fractions, [np.inf]])
        after = np.searchsorted(padded, inner)
        gaps = np.minimum(inner - padded[after - 1], padded[after] - inner)
        kept = inner[gaps > _SLIVER * np.minimum(lengths[1:], lengths[:-1])]
        return replace(self, nodes=np.unique(np.concatenate([[0.0, 1.0], kept, fractions])))


def subdivide(nodes: Array, parts: Indices) -> Array:
    """Cut interval k into `parts[k]` equal parts."""
    return np.interp(np.arange(parts.sum() + 1), np.append(0, np.cumsum(parts)), nodes)

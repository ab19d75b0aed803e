"""For how long a search goes on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class Persistence:
    """`least` starts for a doubt of at least each size, and `patience` more after each new rival, up to the `most`."""

    least: Mapping[float, int]
    patience: int
    most: int

    def wants_more(self, tried: int, last_rival: float, doubt: float) -> bool:
        least = max(count for size, count in self.least.items() if max(doubt, 0) >= size)
        return tried < min(max(least, last_rival + 1 + self.patience), self.most)

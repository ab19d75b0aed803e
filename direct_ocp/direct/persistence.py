"""For how long a search goes on."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, eq=False)
class Persistence:
    """`least` starts for a doubt of at least each size, and `patience` more after each new rival, up to the `most`.

    None is begun once the `budget` of work is spent.
    """

    least: Mapping[float, int]
    patience: int
    most: int
    budget: float = field(default=math.inf, kw_only=True)

    def wants_more(self, tried: int, last_rival: float, doubt: float, work: float = 0.0) -> bool:
        least = max(count for size, count in self.least.items() if max(doubt, 0) >= size)
        return work < self.budget and tried < min(max(least, last_rival + 1 + self.patience), self.most)

"""One of the local optima that a search found, as the user sees it."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Optimum:
    """`starts` counts those that reached it. Until it is `verified`, its time is a coarse mesh's, up to 1 % high."""

    final_time_s: float
    starts: int
    axis_travel_deg: float
    max_rate_deg_s: float
    verified: bool
    selected: bool

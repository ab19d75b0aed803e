"""When each phase can start and end, and how long it can last, given all that is said of any of them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .reading.fields import Interval

ANY_TIME = (-math.inf, math.inf)
_ROUNDING = 1e-12  # relative: 75.2 + 75.2 is meant to be 150.4


class Span(NamedTuple):
    start: Interval
    duration: Interval
    end: Interval


def is_fixed(times: Interval) -> bool:
    return times[0] == times[1]


def timetable(stated: Sequence[Span], labels: Sequence[str]) -> list[Span]:
    """Each range, narrowed to what the others leave of it. `labels` begin the messages."""
    durations, junctions = [span.duration for span in stated], [stated[0].start]
    for span, following, label in zip(stated, [*(span.start for span in stated[1:]), ANY_TIME], labels, strict=True):
        reached = junctions[-1][0] + span.duration[0], junctions[-1][1] + span.duration[1]
        junctions.append(_common(_common(span.end, reached, label), following, label))
    for i in reversed(range(len(stated))):
        (earliest, latest), (shortest, longest) = junctions[i + 1], durations[i]
        junctions[i] = _common(junctions[i], (earliest - longest, latest - shortest), labels[i])
        if not is_fixed(durations[i]):
            durations[i] = _common((earliest - junctions[i][1], latest - junctions[i][0]), durations[i], labels[i])
        if not durations[i][1] > 0:
            raise InputError(f"{labels[i]}final_time must be later than the start, or duration positive")
    return [Span(*ranges) for ranges in zip(junctions, durations, junctions[1:], strict=False)]


def _common(own: Interval, other: Interval, label: str) -> Interval:
    low, high = max(own[0], other[0]), min(own[1], other[1])
    if math.isfinite(high - low) and abs(high - low) <= _ROUNDING * max(abs(low), abs(high)):
        return (float(np.clip(low, *own)),) * 2
    if low > high:
        raise InputError(
            f"{label}initial_time, duration and final_time conflict: one puts the end in {own}, and the others in "
            f"{other}. The final time must be later than the start."
        )
    return low, high


def fitted(spans: Sequence[Span], start: float, wanted: Sequence[float]) -> list[float]:
    """The time of every junction, with durations as near the `wanted` proportions as the ranges allow."""
    shortest, longest = np.array([span.duration for span in spans]).T
    times, durations = [float(np.clip(start, *spans[0].start))], np.clip(wanted, shortest, longest)
    for count in range(len(spans), 1, -1):
        total, spare = durations[:count].sum(), (durations - shortest)[:count] * (shortest < longest)[:count]
        change = np.clip(times[0] + total, *spans[count - 1].end) - times[0] - total
        if change and spare.sum() > 0:
            durations[:count] = np.clip(
                durations[:count] + change * spare / spare.sum(), shortest[:count], longest[:count]
            )
    for span, duration in zip(spans, durations, strict=True):
        times.append(float(np.clip(times[-1] + duration, *span.end)))
    return times

"""Following a family of problems from 0 to 1, with step control."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeVar

from ..runtime.monitor import Monitor

Point = TypeVar("Point")


def follow(
    start: Point,
    correct: Callable[[float, Sequence[tuple[float, Point]]], Point | None],
    monitor: Monitor,
    *,
    first_step: float = 1.0,
    least_step: float = 1e-3,
    most_steps: int = 200,
) -> list[tuple[float, Point]]:
    """The (parameter, point) pairs reached. The last parameter is exactly 1 unless the steps gave out.

    `correct(parameter, path)` predicts from the path so far and solves, or returns None. A failed step
    is halved; after two good steps in a row the step is doubled.
    """
    path, step, streak = [(0.0, start)], first_step, 1
    for _ in range(most_steps):
        reached = path[-1][0]
        if reached == 1 or step < least_step:
            break
        monitor.check()
        target = 1.0 if reached + 1.001 * step >= 1 else reached + step
        point = correct(target, path)
        if point is None:
            step, streak = (target - reached) / 2, 0
        else:
            path.append((target, point))
            step, streak = step * (2 if streak else 1), 1
    return path

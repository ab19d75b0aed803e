"""The best control with K constant pieces of free length.

The answer for K is the best of several starts, one of which is the answer for K - 1. So more pieces are
never worse.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..curve import WEIGHTS, Curve
from ..errors import SolveError, TimeLimitError
from ..numeric import Array, norms
from ..solution import Solution
from .estimate import estimate
from .job import Job
from .mesh import Mesh
from .refine import mesh_of, verify_on

_FRESH_STARTS_UP_TO = 16  # beyond this, splitting a piece of the last answer does as well


def solve_pieces(job: Job, fine: Solution, pieces: int) -> Solution:
    """`fine` is the solution on a refined mesh, which suggests where the pieces should go."""
    model = job.problem.model
    free_time = job.problem.time_range[0] < job.problem.time_range[1]
    fewest = max(1, math.ceil((model.equalities + (not free_time)) / (model.nu + 1)))
    best: Solution | None = None
    for count in range(min(fewest, pieces), pieces + 1):
        best = _best_with(job, count, fine, best)
    if best is None:
        raise SolveError(
            f"Too few pieces: no control with {pieces} constant piece{'s' * (pieces > 1)} was found that meets "
            f"the {model.equalities} final conditions{' and the limits' * bool(model.path_names)}. "
            f"Try {max(fewest, pieces + 2)} or more.",
            fine,
        )
    return best


def _best_with(job: Job, count: int, fine: Solution, fewer: Solution | None) -> Solution | None:
    # Integration steps to match the fine mesh where the pieces are long.
    steps = 2 ** math.ceil(math.log2(max(2.0, min(1.5 * len(fine.state.values), 150) / count)))
    best = None if fewer is None else _split(job, fewer)
    brief = replace(job, iterations=120)
    for nodes, guess in _starts(job, count, fine, best):
        try:
            name, mesh = f"{count} pieces", Mesh(nodes, steps, free=True)
            found = brief.solve(name, mesh, guess, brief.polishing(1e-5))
            if best is None or found.cost < best.cost:
                found = verify_on(brief, name, replace(mesh_of(found), free=True), found, solved=True)
                best = found if best is None or found.cost < best.cost else best
        except TimeLimitError:
            raise
        except SolveError:
            continue
    return best


def _starts(job: Job, count: int, fine: Solution, split: Solution | None) -> Iterator[tuple[Array, Solution]]:
    if split is not None:
        yield mesh_of(split).nodes, split
    if split is None or count <= _FRESH_STARTS_UP_TO:
        breaks, scale = fine.control.breaks, job.scale(fine).control
        levels = fine.control.values[:, 0] / scale
        urgency = norms(WEIGHTS @ fine.switching.values * scale)
        urgency = urgency.reshape(len(levels), -1).mean(axis=1)
        for weights in (np.ones(len(levels)), np.sqrt(urgency / max(urgency.max(), 1e-300)) + 1e-3):
            if count <= len(levels):
                yield breaks[_segments(levels, weights * np.diff(breaks), count)] / fine.final_time, fine
    if split is None:
        yield np.linspace(0, 1, count + 1), fine


def _segments(levels: Array, weights: Array, count: int) -> list[int]:
    """The cuts that fit `count` constants to `levels` with least weighted squared error."""
    mass, first, second = (
        np.concatenate([0 * terms[:1], terms.cumsum(axis=0)])
        for terms in (weights, weights[:, None] * levels, weights * norms(levels) ** 2)
    )
    cuts = np.unique(np.linspace(0, len(levels), 400).round().astype(int))
    mass, first, second = (total[cuts][None] - total[cuts][:, None] for total in (mass, first, second))
    error = np.where(mass > 0, second - norms(first) ** 2 / np.maximum(mass, 1e-300), np.inf)
    least, origins = error[0], []
    for _ in range(count - 1):
        totals = least[:, None] + error
        least = totals.min(axis=0)
        origins.append(totals.argmin(axis=0))
    chosen = [len(cuts) - 1]
    for origin in reversed(origins):
        chosen.append(origin[chosen[-1]])
    return [0, *cuts[chosen[::-1]]]


def _split(job: Job, solution: Solution) -> Solution:
    """The same control, with the piece that has most to gain cut in two."""
    control, steps = solution.control, solution.state.breaks
    gain = np.append(0, estimate(job.problem, solution, job.scale(solution)).cost.cumsum())
    piece = int(np.argmax(np.diff(np.interp(control.breaks, steps, gain)) + 1e-15 * np.diff(control.breaks)))
    breaks = np.insert(control.breaks, piece + 1, control.breaks[piece : piece + 2].mean())
    return replace(solution, control=Curve(breaks, np.insert(control.values, piece, control.values[piece], axis=0)))

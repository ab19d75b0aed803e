"""From a refined solution to the uniform intervals or the free pieces that the user asked for.

The answer for K pieces is the best of several starts, one of which is the answer for K - 1. So more are never worse.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..errors import FinalError, Reason, SolveError
from ..maths.curve import WEIGHTS, Curve
from ..maths.numeric import Array, norms
from ..problem.legs import joined, legs
from ..solution.attempts import Attempts
from ..solution.record import Solution
from .job import Job
from .nlp import presets
from .nlp.mesh import MAX_STEPS, Mesh
from .refining.estimate import estimate
from .refining.refinement import mesh_of, tightening

_FIRST_STEPS = 64  # of integration, over all the intervals
_MOST_STEPS = 512  # of integration, in one piece
_FAR_OFF = 50  # a replay that calls for this much tightening gets four times the steps, not twice
_LOOK_AHEAD = 3  # counts tried past a failure, to tell the user what would do
_FRESH_STARTS_UP_TO = 12  # beyond this, or once the refined solution is beaten, splitting the last answer does as well


def reshape(job: Job, fine: Solution, intervals: int | None, pieces: int | None) -> Solution:
    if intervals:
        solution = _on_uniform_mesh(job, fine, intervals)
    elif pieces:
        solution = solve_pieces(job, fine, pieces)
    else:
        return fine
    error = None
    if fine.error_estimate is not None:  # the refined solution shows what a finer mesh gains
        error = abs(solution.cost - fine.cost) / job.cost_size(fine) + fine.error_estimate
    return replace(solution, error_estimate=error, caveats=fine.caveats)


def _on_uniform_mesh(job: Job, fine: Solution, intervals: int) -> Solution:
    steps = max(1, round(min(len(fine.state.values), _FIRST_STEPS) / intervals))
    try:
        return verify_on(
            job, f"{intervals} intervals", joined(Mesh.uniform(intervals, steps) for _ in legs(fine)), fine
        )
    except FinalError:
        raise
    except SolveError as error:
        advice = "The solver's own mesh gave a verified result, so leave the mesh to it."
        if fine.final_time / intervals > np.diff(fine.control.breaks).min():
            advice = "The mesh may be too coarse: ask for more intervals, or leave the mesh to the solver."
        raise SolveError(f"{error}. {advice}", error.last_iterate, error.reason) from None


def solve_pieces(job: Job, fine: Solution, pieces: int) -> Solution:
    """`fine` is the solution on a refined mesh, which suggests where the pieces should go."""
    model = job.problem.model
    free_time = job.problem.time_range[0] < job.problem.time_range[1]
    fewest = max(1, math.ceil((model.equalities + (not free_time)) / (model.nu + 1)))
    best: Solution | None = None
    costs: list[float] = []
    for count in range(fewest, max(pieces, fewest) + _LOOK_AHEAD):
        if best is not None and len(costs) > 3 and costs[-4] - costs[-1] < job.tolerance / 50 * abs(best.cost):
            best = _split(job, best)  # three more pieces bought nothing
        elif (best := _best_with(job, count, fine, best, patient=best is None and count >= pieces)) is not None:
            costs.append(best.cost)
        if best is not None and count >= pieces:
            break
    if best is None or count > pieces:
        raise SolveError(
            f"Too few pieces: no control with {pieces} constant piece{'s' * (pieces > 1)} was found that meets "
            f"the {model.equalities} final conditions{' and the limits' * bool(model.path_names)}. "
            + (f"Try more than {count}." if best is None else f"The fewest that do are {count}."),
            fine,
        )
    return best


def _best_with(job: Job, count: int, fine: Solution, fewer: Solution | None, *, patient: bool) -> Solution | None:
    split = None if fewer is None else _split(job, fewer)
    if split is not None and (split.error_estimate or 1) < job.tolerance / 100:
        return split  # nothing is left to gain, and the NLP would be flat in the new piece's length
    name, brief = f"{count} pieces", replace(job, iterations=80)
    steps = max(2, math.ceil(min(0.8 * len(fine.state.values), 100) / count))
    rough, finished = Attempts(), Attempts([] if split is None else [split])
    settings = presets.sliding(presets.COLD.tolerance, brief.iterations, barrier=1e-5, is_optional=not patient)
    for nodes, guess in _starts(job, count, fine, split):
        rough.run(brief.solve, name, Mesh(nodes, steps, free=True, exact=True), guess, settings)
    for found in sorted(rough.found, key=lambda solution: solution.cost):
        if finished.run(verify_on, brief, name, replace(mesh_of(found), steps=2 * steps, free=True), found):
            break
    return finished.best() if finished.found else None


def _starts(job: Job, count: int, fine: Solution, split: Solution | None) -> Iterator[tuple[Array, Solution]]:
    if split is not None:
        yield mesh_of(split).nodes, split
    if split is None or (count <= _FRESH_STARTS_UP_TO and split.cost > fine.cost):
        breaks, scale = fine.control.breaks, job.scale(fine).control
        levels = fine.control.values[:, [0, -1]].mean(axis=1) / scale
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
    cuts = np.linspace(0, len(levels), min(len(levels) + 1, 400)).round().astype(int)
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


def verify_on(job: Job, name: str, mesh: Mesh, solution: Solution) -> Solution:
    """Solve with the control on exactly this mesh, adding integration steps until the replay passes."""
    mesh = replace(mesh, exact=True)
    solution = job.resolve(name, mesh, solution)
    while True:
        errors, replay = estimate(job.problem, solution, job.scale(solution)), job.verify(solution)
        error = None if errors.constrained else float(errors.cost.sum())
        solution = replace(solution, replay=replay, error_estimate=error)
        if replay.passed:
            return solution
        steps = mesh.steps * (2 if tightening(replay) < _FAR_OFF else 4)
        if steps > _MOST_STEPS or steps * mesh.all_intervals > MAX_STEPS:
            raise SolveError(f"The replay fails with {name}: {replay.failures}", solution, Reason.REPLAY_FAILED)
        mesh = mesh_of(solution).in_every_leg(steps=steps, free=mesh.free, exact=True)
        solution = job.resolve(f"{name}, {steps} steps each", mesh, solution, barrier=1e-7)

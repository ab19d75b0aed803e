"""Mesh refinement: subdivide until the cost is within the tolerance and the replay passes."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace

import numpy as np

from ..errors import SolveError
from ..numeric import Indices
from ..replay import Replay
from ..solution import Solution
from .estimate import Errors, estimate
from .job import Job
from .mesh import MAX_STEPS, Mesh, subdivide

_MAX_INTERVALS = 6000
_MAX_ROUNDS = 14
_MOST_STEPS = 512
_MOST_PARTS = 12  # a coarse solution misplaces its own errors, so do not trust it too far
_INTEGRATION = 2e-5  # first target for the summed local error; the replay tightens it if need be
_ROUND_TO = 8  # few distinct sizes, so NLPs are reused


def mesh_of(solution: Solution) -> Mesh:
    steps = len(solution.state.values) // len(solution.control.values)
    return Mesh(solution.control.breaks / solution.final_time, steps)


def refine(job: Job, solution: Solution, *, rough: bool = False) -> Solution:
    """Returns a verified solution. A `rough` one was not solved to full accuracy, so it is never kept."""
    integration, change = _INTEGRATION, math.inf
    for round_number in range(_MAX_ROUNDS + 1):
        errors = estimate(job.problem, solution, job.scale(solution))
        error = float(errors.free_cost.sum())
        if change < job.tolerance / 100:  # the estimate is down to the noise in the costates
            error = change
        elif errors.constrained:
            error = max(error, change)
        nodes = mesh_of(solution).nodes
        last = round_number == _MAX_ROUNDS or 2 * len(nodes) > _MAX_INTERVALS
        accurate = error <= 0.6 * job.tolerance and errors.violation.max() <= 1.5
        if (accurate and not rough) or last:
            solution = replace(solution, replay=job.verify(solution), error_estimate=min(error, 1.0))
            if solution.verified and not accurate:
                message = f"Verified, but the finest mesh leaves an estimated relative error of {error:.1e}."
                warnings.warn(message, stacklevel=2)
            if solution.verified:
                return solution
            assert solution.replay is not None
            if last:
                break
            integration = min(integration, errors.integration.sum()) / _shortfall(solution.replay)
        halve = errors.constrained and change > 0.6 * job.tolerance
        parts = _parts(errors, job.tolerance, integration, halve=halve)
        mesh, previous, rough = Mesh(subdivide(nodes, parts)), solution.cost, False
        solution = job.resolve(f"mesh of {mesh.intervals} intervals", mesh, solution)
        if halve or (parts.mean() > 1.3 and not errors.constrained):
            # Halving the steps that matter leaves a third of the change still to come; half errs on the safe side.
            change = abs(solution.cost - previous) / job.scale(solution).cost_size(solution.cost) / 2
    assert solution.replay is not None
    raise SolveError(
        f"The replay still fails on {len(nodes) - 1} intervals: {solution.replay.failures}. The dynamics may "
        "be too unstable to fly open loop for this long; try the other transcription or a shorter horizon.",
        solution,
    )


def _shortfall(replay: Replay) -> float:
    worst = np.max([miss.value / max(miss.allowed, 1e-300) for miss in replay.misses if not miss.passed])
    return float(np.clip(np.nan_to_num(4 * worst, nan=np.inf), 8, 200))


def _parts(errors: Errors, tolerance: float, integration: float, *, halve: bool) -> Indices:
    """Into how many parts to cut each interval: the fewest that meet every target.

    Cutting into n parts divides an interval's cost error by n^2 and its integration error by n^4.
    """
    # A switch may move next door on the finer mesh.
    cost, padded = errors.free_cost, np.pad(errors.free_cost, 1)
    weight = np.maximum(cost, np.maximum(padded[2:], padded[:-2]) / 200) ** (1 / 3)
    for_cost = weight * math.sqrt((cost / np.maximum(weight, 1e-100) ** 2).sum() / (0.35 * tolerance))
    if halve:
        order = np.argsort(errors.cost)
        ranked = np.clip(2 * (errors.cost / max(errors.cost.mean(), 1e-300)) ** (1 / 3), 2, 5)
        ranked[order[errors.cost[order].cumsum() < 0.05 * errors.cost.sum()]] = 1
        for_cost = np.maximum(np.minimum(for_cost, 5), ranked)
    share = errors.integration ** (1 / 5)
    for_integration = share * (share.sum() / integration) ** (1 / 4)
    for_violation = np.where(errors.violation > 1, np.clip(1.3 * np.sqrt(errors.violation), 2, 4), 1)
    wanted = np.clip(np.max([for_cost, for_integration, for_violation], axis=0), 1e-9, _MOST_PARTS)
    if wanted.sum() > _MAX_INTERVALS:
        wanted *= _MAX_INTERVALS / wanted.sum()
    parts = np.maximum(np.round(wanted), 1).astype(np.intp)
    for _ in range(-parts.sum() % _ROUND_TO if parts.max() > 1 else _ROUND_TO - parts.sum() % _ROUND_TO):
        parts[np.argmax(wanted / (parts + 0.5))] += 1
    return parts


def verify_on(job: Job, name: str, mesh: Mesh, solution: Solution) -> Solution:
    """Solve with the control on exactly this mesh, adding integration steps until the replay passes."""
    solution = job.resolve(name, mesh, solution)
    while True:
        errors, replay = estimate(job.problem, solution, job.scale(solution)), job.verify(solution)
        error = None if errors.constrained else float(errors.cost.sum())
        solution = replace(solution, replay=replay, error_estimate=error)
        if replay.passed:
            return solution
        steps = mesh.steps * (2 if _shortfall(replay) < 50 else 4)
        if steps > _MOST_STEPS or steps * mesh.intervals > MAX_STEPS:
            raise SolveError(f"The replay fails with {name}: {replay.failures}", solution)
        mesh = replace(mesh_of(solution), steps=steps, free=mesh.free)
        solution = job.resolve(f"{name}, {steps} steps each", mesh, solution, barrier=1e-7)

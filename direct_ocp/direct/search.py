"""From starting points to a verified solution: several coarse solves, then the best ones refined."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import casadi as ca
import numpy as np

from ..errors import NoOptimumError, SolveError
from ..maths.graph import operations
from ..maths.numeric import Array, evaluate
from ..problem.guess import Guess
from ..problem.legs import each_leg, joined, legs
from ..problem.scaling import Scaling
from ..problem.statement import Problem
from ..solution.attempts import Attempts
from ..solution.record import Solution
from .coarse import coarse_solution
from .impulses import loose_control
from .job import Job
from .nlp.mesh import Mesh
from .nlp.schemes import COLLOCATION
from .persistence import Persistence
from .refining.estimate import estimate
from .refining.refine import refine
from .refining.refinement import mesh_of
from .runaway import CollapseError

_COARSE = 32  # intervals
_COARSE_IN_ALL, _FEWEST = 64, 8  # over all the legs, and in one
_FINER = 4  # times the intervals
_FINER_STARTS = {3: _FINER, 13: 2 * _FINER}
_BEFORE_GIVING_UP = 17  # starts
_MOST_REFINED = 3
_RUNAWAYS_BELIEVED = 3  # on a nonlinear model; on a linear one, the first is
_MOST_COARSE = 640
_INTERVALS_PER_RADIAN = 1.5  # longer steps would damp an oscillation away
_EQUAL_COSTS, _SYMMETRIC_COSTS = 1e-5, 1e-4  # relative
_SAME_PATH = 0.05  # of the states' sizes, between two coarse solutions
_MOST_HOPE = 0.02  # relative: a larger estimate of what refinement gains is not believed
_TOO_GOOD, _TOO_FINE = 30, 6  # a mesh this far within the tolerance, and this many times the coarse one, is thinned


def search(job: Job, starts: Iterator[Guess], rescues: Iterator[Guess], persistence: Persistence) -> Solution:
    """Go on through the `starts` while they disagree and rivals appear, or none has led to a verified solution.

    While all fail, every fifth start is one of the `rescues`, and a few get finer meshes.
    """
    coarse, refined, optima, last_rival = Attempts(), Attempts(), list[Solution](), -math.inf
    # Collocation finds the basin even where explicit steps this long would be unstable.
    # The doubt is measured by IPOPT's failures, so only a lone start goes to the banded solver.
    scout, first = replace(job, scheme=COLLOCATION, banded=job.banded and persistence.most == 1), next(starts)
    # The first start is the tamest, so it shows best how fast the model oscillates.
    frequencies, source, fineness = [_frequency(*own) for own in each_leg(job.problem, first)], starts, 1
    runaways, linear = list[NoOptimumError](), all(leg.model.is_linear for leg in legs(job.problem))
    for number in range(max(persistence.most, _BEFORE_GIVING_UP)):
        if not optima:
            source, fineness = rescues if number % 5 == 1 else starts, _FINER_STARTS.get(number, 1)
        start = next(source) if number else first
        mesh = _coarse_mesh(start, frequencies, max(fineness, _FINER if refined.failures else 1))
        try:
            found = coarse.run(
                coarse_solution, scout, f"start {number + 1}", mesh, start, insist=not optima and fineness == 1
            )
        except NoOptimumError as error:
            runaways.append(error)
            if linear or isinstance(error, CollapseError) or len(runaways) >= _RUNAWAYS_BELIEVED:
                _raise_unless_beaten(runaways, optima)
            coarse.failures.append(SolveError(str(error), error.last_iterate))
            found = None
        if found and not any(_alike(found, other, job.scale(found)) for other in optima):
            last_rival = number if optima else last_rival
            optima.append(found)
        # With linear dynamics a start fails for being too short, which is no sign of other optima.
        doubt = 0 if linear else len(coarse.failures) / (number + 1)
        if coarse.found and (
            refined.failures or not persistence.wants_more(number + 1, last_rival, doubt, job.monitor.work)
        ):
            _raise_unless_beaten(runaways, optima)
            if _refine_found(job, scout, coarse.found, refined) or len(refined.failures) >= _MOST_REFINED:
                break
            coarse.found.clear()
    _raise_unless_beaten(runaways, optima)
    return (refined if refined.found or refined.failures else coarse).best(_advice(job, bool(refined.failures)))


def _raise_unless_beaten(runaways: list[NoOptimumError], optima: list[Solution]) -> None:
    """A start may run off along a plateau, or beyond a pole of the model, at a cost worse than an optimum's."""
    for error in runaways:
        if not any(known.cost < error.last_iterate.cost for known in optima):
            raise error


def _refine_found(job: Job, scout: Job, candidates: list[Solution], refined: Attempts) -> bool:
    if refined.run(refine_best, job, candidates) is None and job.scheme is not scout.scheme:
        refined.run(lambda: resume(job, refine_best(scout, candidates)))
    return bool(refined.found)


def refine_best(job: Job, candidates: list[Solution]) -> Solution:
    """Refine the best coarse solution, and any different one that might yet beat it."""
    refined, tried = Attempts(), list[Solution]()
    # Of equals the earliest is kept, so that the result tells the default route where that did as well.
    least = min(candidate.cost for candidate in candidates)
    for candidate in sorted(candidates, key=lambda found: max(found.cost, least + _EQUAL_COSTS * abs(least))):
        scaling = job.scale(candidate)
        if any(_alike(candidate, other, scaling) for other in tried):
            continue
        if not refined.found or (len(tried) < _MOST_REFINED and _hope(job, candidate, scaling) < refined.best().cost):
            tried.append(candidate)
            refined.run(refine, job, candidate, rough=True)
    return refined.best()


def resume(job: Job, earlier: Solution, coarse: int = _COARSE) -> Solution:
    """Solve from an earlier solution, on its own mesh if that suits, and refine."""
    mesh = joined(Mesh(_nodes_to_resume(job, leg, coarse), sloped=job.sloped) for leg in legs(earlier))
    return refine(job, job.resolve("warm start", mesh, replace(earlier, stages=())))


def _nodes_to_resume(job: Job, earlier: Solution, coarse: int) -> Array:
    nodes = Mesh.uniform(2 * coarse).nodes
    if earlier.method == "direct" and len(earlier.control.values) >= coarse:
        nodes = mesh_of(earlier).nodes
        # Refinement only adds nodes, so a chain of warm starts has to shed some.
        if (earlier.error_estimate or job.tolerance) < job.tolerance / _TOO_GOOD and len(nodes) > _TOO_FINE * coarse:
            nodes = np.append(nodes[:-1:2], 1.0)
    return nodes


def coarse_mesh_for(problem: Problem, solution: Solution) -> Mesh:
    """The mesh on which the search would look for trajectories like this one."""
    return _coarse_mesh(solution, [_frequency(*own) for own in each_leg(problem, solution)], factor=1)


def _coarse_mesh(start: Guess | Solution, frequencies: list[float], factor: int) -> Mesh:
    """Enough intervals to follow any oscillation."""
    least = int(np.clip(_COARSE_IN_ALL // len(frequencies), _FEWEST, _COARSE))
    wanted = _INTERVALS_PER_RADIAN * np.array([leg.final_time for leg in legs(start)]) * frequencies
    most = max(_MOST_COARSE // least // len(wanted), 1)
    counts = least * np.minimum(factor * np.ceil(wanted / least).clip(1), most).astype(int)
    return joined(map(Mesh.uniform, counts.tolist()))


def _frequency(problem: Problem, start: Guess | Solution) -> float:
    model, times = problem.model, np.linspace(0, start.final_time, 9)
    arguments = (times[:, None], start.state(times), start.control(times), problem.constants)
    slopes = evaluate(model.running_gradients, *arguments)[0].reshape(len(times), model.nx, -1)[..., : model.nx]
    return float(np.median(np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0)).imag.max(axis=1)))


def _alike(one: Solution, other: Solution, scaling: Scaling) -> bool:
    """The same optimum as two coarse meshes see it, or two that a symmetry makes equal."""
    fractions = np.linspace(0, 1, 50)
    apart = np.vstack(
        [
            np.median(
                np.abs(a.state(fractions * a.final_time) - b.state(fractions * b.final_time)) / size.state, axis=0
            )[:, None]
            for a, b, size in each_leg(one, other, scaling)
        ]
    )
    symmetric = abs(one.cost - other.cost) < _SYMMETRIC_COSTS * scaling.cost_size(one.cost)
    return symmetric or apart.mean() < _SAME_PATH


def _hope(job: Job, coarse: Solution, scaling: Scaling) -> float:
    """The cost that refinement is likely to reach. On a coarse mesh about half of the estimated gain comes true."""
    gain = min(estimate(job.problem, coarse, scaling).cost.sum(), _MOST_HOPE) / 2
    return coarse.cost - gain * scaling.cost_size(coarse.cost)


def _advice(job: Job, refined: bool) -> str:
    advice = "" if refined else "The search is local, so a solution may still exist: give a guess, or ease a condition."
    if refined and job.scheme is not COLLOCATION:
        advice = "If the dynamics are stiff, use collocation."
    if kinked := [name for leg in legs(job.problem) for name in leg.model.kinked]:
        advice += (
            f" IPOPT needs functions that are smooth in x and u, and {kinked[0]} uses abs, min, max or a branch. If "
            "that is on x or u, round it off, end a phase where it jumps, or split the variable into its positive "
            "and negative parts."
        )
    if any(ca.OP_CALL in operations(leg.model.running) for leg in legs(job.problem)):
        advice += ' A table of a state or a control should be a "bspline", whose grid covers all that they may reach.'
    return f"{advice} {loose_control(job.problem)}".strip()

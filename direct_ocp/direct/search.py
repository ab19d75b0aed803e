"""From starting points to a verified solution: several coarse solves, then the best ones refined."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..maths.numeric import Array, evaluate
from ..problem.guess import Guess
from ..problem.legs import each_leg, joined, legs, total_time
from ..problem.scaling import Scaling
from ..problem.statement import Problem
from ..problem.timetable import is_fixed
from ..solution.attempts import Attempts
from ..solution.record import Solution
from .estimate import estimate
from .job import COLD, Job
from .nlp.mesh import Mesh
from .nlp.schemes import COLLOCATION
from .persistence import Persistence
from .refine import refine
from .refinement import mesh_of
from .runaway import FENCED, followed, loose_control, went_far, with_times_held

_COARSE = 32  # intervals
_COARSE_IN_ALL, _FEWEST = 64, 8  # over all the legs, and in one
_COARSEST_STARTS, _FINER = 3, 3  # after so many failures, starts get this many times the intervals
_MOST_REFINED = 3
_INTERVALS_PER_RADIAN, _MOST_FOR_OSCILLATION = 1.5, 20  # longer steps would damp an oscillation away
_COLLAPSED = 1e-3  # of the final time: IPOPT gave up on the conditions, and did not run after a gain
_EQUAL_COSTS, _SYMMETRIC_COSTS = 1e-5, 1e-4  # relative
_SAME_PATH = 0.05  # of the states' sizes, between two coarse solutions
_MOST_HOPE = 0.02  # relative: a larger estimate of what refinement gains is not believed
_TOO_GOOD, _TOO_FINE = 30, 6  # a mesh this far within the tolerance, and this many times the coarse one, is thinned


def search(job: Job, starts: Iterable[Guess], persistence: Persistence) -> Solution:
    """Go on through the starts while they disagree and rivals appear, or none has led to a verified solution."""
    coarse, refined, optima, last_rival = Attempts(), Attempts(), list[Solution](), -math.inf
    # Collocation finds the basin even where explicit steps this long would be unstable.
    scout = replace(job, scheme=COLLOCATION)
    for number, start in enumerate(starts):
        # Where coarse meshes fail, every other start gets a finer one, which is then kept if it works.
        failed = len(coarse.failures) + len(refined.failures) * _COARSEST_STARTS
        finer = failed >= _COARSEST_STARTS and not coarse.found and (number % 2 == 1 or bool(refined.failures))
        mesh = joined(
            Mesh.uniform(_coarse_intervals(job, *own) * (_FINER if finer else 1))
            for own in each_leg(job.problem, start)
        )
        found = coarse.run(_coarse_solution, scout, f"start {number + 1}", mesh, start)
        if found and not any(_alike(found, other, job.scale(found)) for other in optima):
            last_rival = number if optima else last_rival
            optima.append(found)
        if coarse.found and (
            refined.failures or not persistence.wants_more(number + 1, last_rival, len(coarse.failures) / (number + 1))
        ):
            if _refine_found(job, scout, coarse.found, refined) or len(refined.failures) >= _MOST_REFINED:
                break
            coarse.found.clear()
    else:
        if coarse.found:
            _refine_found(job, scout, coarse.found, refined)
    return (refined if refined.found or refined.failures else coarse).best(_advice(job, bool(refined.failures)))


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


def _coarse_solution(job: Job, name: str, mesh: Mesh, start: Guess) -> Solution:
    """From one start, with a second try for each of the two ways in which IPOPT tends to get lost."""
    tries, scaling = Attempts(), job.scale(start)
    if loose := loose_control(job.problem):
        tries.run(job.solve, name, mesh, start, FENCED)
    if not tries.found and not tries.run(job.solve, name, mesh, start, COLD):
        stopped = tries.failures[-1].last_iterate
        if went_far(stopped, scaling) and total_time(stopped) > _COLLAPSED * total_time(start) and not loose:
            tries.run(job.solve, f"{name}, fenced in", mesh, start, FENCED)
    if not tries.found and not all(is_fixed(leg.time_range) for leg in legs(job.problem)):
        tries.run(_from_fixed_time, job, name, mesh, start)
    if not tries.found:
        raise tries.failures[0]
    return followed(job, name, mesh, tries.found[0], scaling)


def _from_fixed_time(job: Job, name: str, mesh: Mesh, start: Guess) -> Solution:
    """Become feasible before freeing the final time, which can otherwise collapse too early to recover."""
    held = replace(job, problem=with_times_held(job.problem, start))
    return job.resolve(name, mesh, held.solve(f"{name}, final time held", mesh, start, COLD), barrier=1e-3)


def _coarse_intervals(job: Job, problem: Problem, start: Guess) -> int:
    """Enough to follow any oscillation."""
    model, times = problem.model, np.linspace(0, start.final_time, 9)
    arguments = (times[:, None], start.state(times), start.control(times), problem.constants)
    slopes = evaluate(model.running_gradients, *arguments)[0].reshape(len(times), model.nx, -1)[..., : model.nx]
    frequency = np.median(np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0)).imag.max(axis=1))
    wanted = _INTERVALS_PER_RADIAN * frequency * start.final_time
    least = int(np.clip(_COARSE_IN_ALL // len(legs(job.problem)), _FEWEST, _COARSE))
    return least * int(np.clip(np.ceil(wanted / least), 1, _MOST_FOR_OSCILLATION))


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
            "that is on x or u, round it off, or split the variable into its positive and negative parts."
        )
    return f"{advice} {loose_control(job.problem)}".strip()

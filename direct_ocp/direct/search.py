"""From starting points to a verified solution: several coarse solves, then the best ones refined."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..maths.numeric import evaluate
from ..problem.guess import Guess
from ..problem.scaling import Scaling
from ..solution.attempts import Attempts
from ..solution.record import Solution
from .estimate import estimate
from .job import COLD, Job
from .nlp.mesh import Mesh
from .nlp.schemes import COLLOCATION
from .refine import refine
from .refinement import mesh_of
from .runaway import FENCED, followed, loose_control, went_far

_COARSE = 32  # intervals
_USUAL_STARTS = 4
_COARSEST_STARTS, _FINER = 7, 3  # later starts get this many times the intervals
_MOST_REFINED = 3
_INTERVALS_PER_RADIAN, _MOST_FOR_OSCILLATION = 1.5, 20  # longer steps would damp an oscillation away
_COLLAPSED = 1e-3  # of the final time: IPOPT gave up on the conditions, and did not run after a gain
_EQUAL_COSTS, _SYMMETRIC_COSTS = 1e-5, 1e-4  # relative
_SAME_PATH = 0.05  # of the states' sizes, between two coarse solutions
_MOST_HOPE = 0.02  # relative: a larger estimate of what refinement gains is not believed
_TOO_GOOD, _TOO_FINE = 30, 6  # a mesh this far within the tolerance, and this many times the coarse one, is thinned


def search(job: Job, starts: Iterable[Guess], usual: int = _USUAL_STARTS) -> Solution:
    """Try the `usual` number of starts, and more if none of them leads to a verified solution."""
    coarse, refined = Attempts(), Attempts()
    # Collocation finds the basin even where explicit steps this long would be unstable.
    scout = replace(job, scheme=COLLOCATION)
    for number, start in enumerate(starts, 1):
        mesh = Mesh.uniform(_coarse_intervals(job, start) * (1 if number <= _COARSEST_STARTS else _FINER))
        coarse.run(_coarse_solution, scout, f"start {number}", mesh, start)
        if number >= usual and coarse.found:
            if refined.run(refine_best, job, coarse.found) is None and job.scheme is not scout.scheme:
                refined.run(lambda: resume(job, refine_best(scout, coarse.found)))
            if refined.found or len(refined.failures) >= _MOST_REFINED:
                break
            coarse.found.clear()
    return (refined if refined.found or refined.failures else coarse).best(_advice(job, bool(refined.failures)))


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
    nodes = Mesh.uniform(2 * coarse).nodes
    if earlier.control_hold == "constant" and len(earlier.control.values) >= coarse:
        nodes = mesh_of(earlier).nodes
        # Refinement only adds nodes, so a chain of warm starts has to shed some.
        if (earlier.error_estimate or job.tolerance) < job.tolerance / _TOO_GOOD and len(nodes) > _TOO_FINE * coarse:
            nodes = np.append(nodes[:-1:2], 1.0)
    return refine(job, job.resolve("warm start", Mesh(nodes), replace(earlier, stages=())))


def _coarse_solution(job: Job, name: str, mesh: Mesh, start: Guess) -> Solution:
    """From one start, with a second try for each of the two ways in which IPOPT tends to get lost."""
    tries, scaling, (shortest, longest) = Attempts(), job.scale(start), job.problem.time_range
    if loose := loose_control(job.problem):
        tries.run(job.solve, name, mesh, start, FENCED)
    if not tries.found and not tries.run(job.solve, name, mesh, start, COLD):
        stopped = tries.failures[-1].last_iterate
        if went_far(stopped, scaling) and stopped.final_time > _COLLAPSED * scaling.time and not loose:
            tries.run(job.solve, f"{name}, fenced in", mesh, start, FENCED)
    if not tries.found and shortest < longest:
        tries.run(_from_fixed_time, job, name, mesh, start)
    if not tries.found:
        raise tries.failures[0]
    return followed(job, name, mesh, tries.found[0], scaling)


def _from_fixed_time(job: Job, name: str, mesh: Mesh, start: Guess) -> Solution:
    """Become feasible before freeing the final time, which can otherwise collapse too early to recover."""
    held = replace(job, problem=job.problem.updated(final_time=start.final_time))
    return job.resolve(name, mesh, held.solve(f"{name}, final time held", mesh, start, COLD), barrier=1e-3)


def _coarse_intervals(job: Job, start: Guess) -> int:
    """Enough to follow any oscillation."""
    model, times = job.problem.model, np.linspace(0, start.final_time, 9)
    arguments = (times[:, None], start.state(times), start.control(times), job.problem.constants)
    slopes = evaluate(model.running_gradients, *arguments)[0].reshape(len(times), model.nx, -1)[..., : model.nx]
    frequency = np.median(np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0)).imag.max(axis=1))
    wanted = _INTERVALS_PER_RADIAN * frequency * start.final_time
    return _COARSE * int(np.clip(np.ceil(wanted / _COARSE), 1, _MOST_FOR_OSCILLATION))


def _alike(one: Solution, other: Solution, scaling: Scaling) -> bool:
    """The same optimum as two coarse meshes see it, or two that a symmetry makes equal."""
    fractions = np.linspace(0, 1, 50)
    apart = np.abs(one.state(fractions * one.final_time) - other.state(fractions * other.final_time)) / scaling.state
    symmetric = abs(one.cost - other.cost) < _SYMMETRIC_COSTS * scaling.cost_size(one.cost)
    return symmetric or np.median(apart, axis=0).mean() < _SAME_PATH


def _hope(job: Job, coarse: Solution, scaling: Scaling) -> float:
    """The cost that refinement is likely to reach. On a coarse mesh about half of the estimated gain comes true."""
    gain = min(estimate(job.problem, coarse, scaling).cost.sum(), _MOST_HOPE) / 2
    return coarse.cost - gain * scaling.cost_size(coarse.cost)


def _advice(job: Job, refined: bool) -> str:
    advice = "" if refined else "The search is local, so a solution may still exist: give a guess, or ease a condition."
    if refined and job.scheme is not COLLOCATION:
        advice = "If the dynamics are stiff, use collocation."
    if kinked := job.problem.model.kinked:
        advice += (
            f" IPOPT needs functions that are smooth in x and u, and {kinked[0]} uses abs, min, max or a branch. If "
            "that is on x or u, round it off, or split the variable into its positive and negative parts."
        )
    return f"{advice} {loose_control(job.problem)}".strip()

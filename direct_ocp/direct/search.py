"""From starting points to a verified solution: several coarse solves, then the best ones finished."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..attempts import Attempts
from ..errors import FinalError, SolveError
from ..guess import Guess
from ..numeric import evaluate
from ..options import Options
from ..scaling import Scaling
from ..solution import Solution
from .estimate import estimate
from .job import COLD, Job
from .mesh import Mesh
from .pieces import solve_pieces
from .refine import mesh_of, refine, verify_on
from .runaway import FENCED, followed, loose_control, went_far
from .schemes import COLLOCATION

_COARSE = 32
_USUAL_STARTS = 4
_COARSEST_STARTS, _FINER = 7, 3  # later starts get this many times the intervals
_MOST_FINISHED = 3
_FIRST_STEPS = 64  # of integration, over all the intervals of a mesh that the user asked for


def refine_best(job: Job, candidates: list[Solution]) -> Solution:
    """Refine the best coarse solution, and any different one that might yet beat it."""
    refined, tried = Attempts(), list[Solution]()
    # Of equals the earliest is kept, so that the result tells the default route where that did as well.
    least = min(candidate.cost for candidate in candidates)
    for candidate in sorted(candidates, key=lambda found: max(found.cost, least + 1e-5 * abs(least))):
        scaling = job.scale(candidate)
        if any(_alike(candidate, other, scaling) for other in tried):
            continue
        if refined.found:
            hope = min(estimate(job.problem, candidate, scaling).cost.sum(), 0.02) / 2
            if (
                len(tried) >= _MOST_FINISHED
                or candidate.cost - hope * scaling.cost_size(candidate.cost) >= refined.best().cost
            ):
                continue
        tried.append(candidate)
        refined.run(refine, job, candidate, rough=True)
    return refined.best()


def _alike(one: Solution, other: Solution, scaling: Scaling) -> bool:
    """The same optimum as two coarse meshes see it, or two that a symmetry makes equal."""
    fractions = np.linspace(0, 1, 50)
    apart = np.abs(one.state(fractions * one.final_time) - other.state(fractions * other.final_time)) / scaling.state
    return np.median(apart, axis=0).mean() < 0.05 or abs(one.cost - other.cost) < 1e-4 * scaling.cost_size(one.cost)


def resume(job: Job, earlier: Solution, coarse: int) -> Solution:
    """Solve from an earlier solution, on its own mesh if that suits, and refine."""
    nodes = Mesh.uniform(2 * coarse).nodes
    if earlier.control_hold == "constant" and len(earlier.control.values) >= coarse:
        nodes = mesh_of(earlier).nodes
        # Refinement only adds nodes, so a chain of warm starts has to shed some.
        spare = (earlier.error_estimate or job.tolerance) < job.tolerance / 30
        if spare and len(nodes) > 6 * coarse:
            nodes = np.append(nodes[:-1:2], 1.0)
    return refine(job, job.resolve("warm start", Mesh(nodes), replace(earlier, stages=())))


def reshape(job: Job, fine: Solution, options: Options) -> Solution:
    """Move a refined solution to the uniform intervals or free pieces that the user asked for."""
    if options.intervals:
        solution = _on_uniform_mesh(job, fine, options.intervals)
    elif options.pieces:
        solution = solve_pieces(job, fine, options.pieces)
    else:
        return fine
    error = None
    if fine.error_estimate is not None:  # the refined solution shows what a finer mesh gains
        error = abs(solution.cost - fine.cost) / job.scale(fine).cost_size(fine.cost) + fine.error_estimate
    return replace(solution, error_estimate=error, caveats=fine.caveats)


def _on_uniform_mesh(job: Job, fine: Solution, intervals: int) -> Solution:
    steps = max(1, round(min(len(fine.state.values), _FIRST_STEPS) / intervals))
    try:
        return verify_on(job, f"{intervals} intervals", Mesh.uniform(intervals, steps), fine)
    except FinalError:
        raise
    except SolveError as error:
        advice = "The solver's own mesh gave a verified result, so leave the mesh to it."
        if fine.final_time / intervals > np.diff(fine.control.breaks).min():
            advice = "The mesh may be too coarse: ask for more intervals, or leave the mesh to the solver."
        raise SolveError(f"{error}. {advice}", error.last_iterate) from None


def search(job: Job, starts: Iterable[Guess], usual: int = _USUAL_STARTS) -> Solution:
    """Try the `usual` number of starts, and more if none of them leads to a verified solution."""
    coarse, finished = Attempts(), Attempts()
    # Collocation finds the basin even where explicit steps this long would be unstable.
    scout = replace(job, scheme=COLLOCATION)
    for number, start in enumerate(starts, 1):
        mesh = Mesh.uniform(_coarse_intervals(job, start) * (1 if number <= _COARSEST_STARTS else _FINER))
        coarse.run(_coarse_solution, scout, f"start {number}", mesh, start)
        if number >= usual and coarse.found:
            if finished.run(refine_best, job, coarse.found) is None and job.scheme is not scout.scheme:
                finished.run(_through_collocation, job, scout, coarse.found)
            if finished.found or len(finished.failures) >= _MOST_FINISHED:
                break
            coarse.found.clear()
    return (finished if finished.found or finished.failures else coarse).best(_advice(job, bool(finished.failures)))


def _coarse_solution(job: Job, name: str, mesh: Mesh, start: Guess) -> Solution:
    """From one start, with a second try for each of the two ways in which IPOPT tends to get lost."""
    tries, scaling, (shortest, longest) = Attempts(), job.scale(start), job.problem.time_range
    if loose_control(job.problem):
        tries.run(job.solve, name, mesh, start, FENCED)
    if not tries.found and not tries.run(job.solve, name, mesh, start, COLD):
        stopped = tries.failures[-1].last_iterate
        if went_far(stopped, scaling) and stopped.final_time > scaling.time / 1e3 and not loose_control(job.problem):
            tries.run(job.solve, f"{name}, fenced in", mesh, start, FENCED)
    if not tries.found and shortest < longest:
        tries.run(_from_fixed_time, job, name, mesh, start)
    if not tries.found:
        raise tries.failures[0]
    return followed(job, name, mesh, tries.found[0], scaling)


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


def _from_fixed_time(job: Job, name: str, mesh: Mesh, start: Guess) -> Solution:
    """Become feasible before freeing the final time, which can otherwise collapse too early to recover."""
    held = replace(job, problem=job.problem.updated(final_time=start.final_time))
    return job.resolve(name, mesh, held.solve(f"{name}, final time held", mesh, start, COLD), barrier=1e-3)


def _coarse_intervals(job: Job, start: Guess) -> int:
    """Enough to follow any oscillation, which longer steps would damp away."""
    model, times = job.problem.model, np.linspace(0, start.final_time, 9)
    arguments = (times[:, None], start.state(times), start.control(times), job.problem.constants)
    slopes = evaluate(model.running_gradients, *arguments)[0].reshape(len(times), model.nx, -1)[..., : model.nx]
    frequency = np.median(np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0)).imag.max(axis=1))
    return _COARSE * int(np.clip(np.ceil(1.5 * frequency * start.final_time / _COARSE), 1, 20))


def _through_collocation(job: Job, scout: Job, candidates: list[Solution]) -> Solution:
    return resume(job, refine_best(scout, candidates), _COARSE)

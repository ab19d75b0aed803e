"""The direct method on a manoeuvre: the staged warm start, other starts if it looks poor, then refinement."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from ..attempts import Attempts
from ..direct.job import COLD, Job
from ..direct.mesh import Mesh
from ..direct.schemes import scheme_named
from ..direct.search import refine_best, resume
from ..guess import Guess
from ..monitor import Monitor
from ..numeric import norms
from ..options import Options
from ..solution import Solution
from .case import Case, Limits
from .flight_limits import bring_in, lifted
from .formulation import STAGES, build_problem, scaling_for
from .guess import first_guess, other_guesses
from .verification import verify

GOOD_GAP = 0.02  # this close to the lower bound, no other start is tried
_WIDE_GAP = 0.12  # beyond this, all of them are
_USUAL_STARTS = 3
_CALMING = 5  # times the tolerance; it costs about a tenth of the tolerance in final time
_ADVICE = "Try a smaller turn or more thrust, and approach this case from there with a warm start."


def job_for(case: Case, options: Options, monitor: Monitor) -> Job:
    problem = build_problem(case, _CALMING * min(options.tolerance, 1e-3))
    scheme = scheme_named(options.transcription)
    return Job(problem, scheme, options.tolerance, monitor, partial(scaling_for, problem), partial(verify, case))


def coarse_mesh(case: Case, duration: float) -> Mesh:
    """A few intervals for each radian that the vehicle may turn. A long manoeuvre only slews near its ends."""
    pace, times = math.sqrt(case.vehicle.angular_accel), np.linspace(0, duration, 400)
    from_end = np.minimum(times, duration - times)
    spin = max(norms(case.initial.rates), norms(case.final.rates))
    density = (pace / np.maximum(pace * from_end / 4, 1) ** 2 + spin) / 0.6 + 6 / duration
    if case.limits != Limits():
        density *= 1.5
    if rate := case.limits.max_control_rate_per_s:  # the control ramps up from zero, and back
        density += 1.5 / (from_end + max(1 / rate, times[1]))
    total = np.append(0, np.cumsum(density[1:] + density[:-1])) * times[1] / 2
    count = 8 * int(np.clip(round(total[-1] / 8), 2, 25))
    return Mesh(np.interp(np.linspace(0, total[-1], count + 1), total, times / duration))


def solve_direct(job: Job, case: Case, bound: float) -> Solution:
    """`bound` is the lower bound in vacuum, or 0 if the manoeuvre needs air."""
    duration = 1.02 * bound or 4 / math.sqrt(case.vehicle.angular_accel)
    coarse, free = Attempts(), case.in_free_flight()
    if case == free:
        _explore(job, case, duration, bound, coarse)
    else:
        if bound:
            coarse.run(_from_free_flight, job, case, duration, bound)
        # The best free manoeuvre need not lead to the best limited one, nor to any.
        duration = coarse.best().final_time if coarse.found else 1.5 * duration
        _explore(job, case, duration, 0.0, coarse, most=_USUAL_STARTS * (bool(coarse.found) or not bound))
    if not coarse.found and case != free:
        raise coarse.failures[0]
    coarse.best(_ADVICE)
    return refine_best(job, coarse.found)


def _from_free_flight(job: Job, case: Case, duration: float, bound: float) -> Solution:
    free, attempts = case.in_free_flight(), Attempts()
    problem = build_problem(free)
    _explore(replace(job, problem=problem, scale=partial(scaling_for, problem)), free, duration, bound, attempts)
    return bring_in(job, case, attempts.best(_ADVICE), partial(coarse_mesh, case))


def _explore(job: Job, case: Case, duration: float, bound: float, attempts: Attempts, most: int | None = None) -> None:
    """The staged solve, and then as many other starts as the gap to the lower bound calls for."""
    guess = lifted(first_guess(case, duration), case)
    attempts.run(job.solve_staged, STAGES, coarse_mesh(case, guess.final_time), guess)
    for number, (name, guess) in enumerate(islice(other_guesses(case, duration), most)):
        best = attempts.best().final_time if attempts.found else math.inf
        if best <= (1 + (GOOD_GAP if number < _USUAL_STARTS else _WIDE_GAP)) * bound:
            break
        mesh, start = coarse_mesh(case, guess.final_time), lifted(guess, case)
        attempts.run(job.solve, f"start: {name}", mesh, start, replace(COLD, tolerance=1e-5, iterations=120))


def replan(job: Job, case: Case, bound: float, earlier: Solution, earlier_gap: float) -> Solution:
    """Solve from an earlier solution. Start afresh too if that fails, or lands further from the bound."""
    attempts, mesh = Attempts(), coarse_mesh(case, earlier.final_time)
    same_start = earlier.state.values[0, 0, 3:7] @ case.initial.quaternion > 0
    if (earlier.state_names, earlier.control_names) == (
        job.problem.states,
        job.problem.controls,
    ) and same_start:
        attempts.run(resume, job, earlier, mesh.intervals)
    else:
        attempts.run(_from_other_model, job, mesh, lifted(earlier, case))
    if not attempts.found or attempts.best().final_time > (1 + max(GOOD_GAP, earlier_gap + GOOD_GAP / 2)) * bound:
        attempts.failures.clear()
        attempts.run(solve_direct, job, case, bound)
    if not attempts.found:
        raise attempts.failures[0]
    # A fresh solve has to win by more than its error to displace the warm start.
    return min(
        attempts.found,
        key=lambda found: found.cost * (1 if found is attempts.found[0] else 1 + job.tolerance),
    )


def _from_other_model(job: Job, mesh: Mesh, guess: Guess) -> Solution:
    return refine_best(job, [job.solve("warm start", mesh, guess, COLD)])

"""The direct method on a manoeuvre: the staged warm start, other starts if it looks poor, then refinement."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from ...direct.job import COLD, Job
from ...direct.nlp.mesh import Mesh
from ...direct.nlp.schemes import SCHEMES
from ...direct.search import refine_best, resume
from ...maths.numeric import norms
from ...runtime.monitor import Monitor
from ...solution.attempts import Attempts
from ...solution.record import Solution
from ...solving.options import Options
from ..case.keys import Case, Limits
from ..evidence.misses import verify
from ..physics.formulation import ATTITUDE, STAGES, build_problem, scaling_for
from .flight_limits import bring_in, lifted
from .swings import first_guess, other_guesses

_GOOD_GAP = 0.02  # this close to the lower bound, no other start is tried
_WIDE_GAP = 0.12  # beyond this, all of them are
_USUAL_STARTS = 3
_OTHER_START = replace(COLD, tolerance=1e-5, iterations=120)  # it only has to find its basin
_SLEW = 4  # times 1 / sqrt(b): about the time to swing out by a radian and back
_LIMITS_COST = 1.5  # a guess at the factor by which limits lengthen a manoeuvre, and its mesh
_RADIANS_PER_INTERVAL, _LEAST_INTERVALS, _PER_RAMP = 0.6, 6, 1.5
_CALMING = 5  # times the tolerance; it costs about a tenth of the tolerance in final time
_ADVICE = "Try a smaller turn or more thrust, and approach this case from there with a warm start."


def solve_direct(job: Job, case: Case, bound: float) -> Solution:
    """Find coarse solutions, and refine the best. `bound` is the lower bound in vacuum, or 0 if only air can do it."""
    duration = (1 + _GOOD_GAP) * bound or _SLEW / math.sqrt(case.vehicle.angular_accel)
    search = _in_free_flight if case == case.in_free_flight() else _with_limits_or_air
    return refine_best(job, search(job, case, duration, bound))


def replan(job: Job, case: Case, bound: float, earlier: Solution, earlier_gap: float) -> Solution:
    """Solve from an earlier solution. Start afresh too if that fails, or lands further from the bound."""
    warm = Attempts().run(_from_earlier, job, case, earlier)
    if warm is None:
        return solve_direct(job, case, bound)
    if warm.final_time <= (1 + max(_GOOD_GAP, earlier_gap + _GOOD_GAP / 2)) * bound:
        return warm
    fresh = Attempts().run(solve_direct, job, case, bound)
    # A fresh solve has to win by more than its error to displace the warm start.
    return fresh if fresh is not None and fresh.cost * (1 + job.tolerance) < warm.cost else warm


def _in_free_flight(job: Job, case: Case, duration: float, bound: float) -> list[Solution]:
    attempts = Attempts()
    _explore(job, case, duration, bound, attempts)
    attempts.best(_ADVICE)
    return attempts.found


def _with_limits_or_air(job: Job, case: Case, duration: float, bound: float) -> list[Solution]:
    """Bring them in from the best free manoeuvre. That need not lead to the best limited one, so start afresh too."""
    attempts = Attempts()
    if bound:
        attempts.run(_from_free_flight, job, case, duration, bound)
    duration = attempts.best().final_time if attempts.found else _LIMITS_COST * duration
    _explore(job, case, duration, 0.0, attempts, most=_USUAL_STARTS if attempts.found or not bound else 0)
    if not attempts.found:
        raise attempts.failures[0]
    return attempts.found


def _from_free_flight(job: Job, case: Case, duration: float, bound: float) -> Solution:
    problem = build_problem(case.in_free_flight())
    free_job = replace(job, problem=problem, scale=partial(scaling_for, problem))
    best = min(_in_free_flight(free_job, case.in_free_flight(), duration, bound), key=lambda found: found.cost)
    return bring_in(job, case, best, partial(coarse_mesh, case))


def _explore(job: Job, case: Case, duration: float, bound: float, attempts: Attempts, most: int | None = None) -> None:
    """The staged solve, and then as many other starts as the gap to the lower bound calls for."""
    guess = lifted(first_guess(case, duration), case)
    attempts.run(job.solve_staged, STAGES, coarse_mesh(case, guess.final_time), guess)
    for number, (name, guess) in enumerate(islice(other_guesses(case, duration), most)):
        best = attempts.best().final_time if attempts.found else math.inf
        if best <= (1 + (_GOOD_GAP if number < _USUAL_STARTS else _WIDE_GAP)) * bound:
            break
        mesh = coarse_mesh(case, guess.final_time)
        attempts.run(job.solve, f"start: {name}", mesh, lifted(guess, case), _OTHER_START)


def _from_earlier(job: Job, case: Case, earlier: Solution) -> Solution:
    """With its mesh and multipliers if it has this case's model, or else with its trajectory alone."""
    mesh = coarse_mesh(case, earlier.final_time)
    same_model = (earlier.state_names, earlier.control_names) == (job.problem.states, job.problem.controls)
    if same_model and earlier.state.values[0, 0, ATTITUDE] @ case.initial.quaternion > 0:
        return resume(job, earlier, mesh.intervals)
    return refine_best(job, [job.solve("warm start", mesh, lifted(earlier, case), COLD)])


def job_for(case: Case, options: Options, monitor: Monitor) -> Job:
    problem = build_problem(case, _CALMING * min(options.tolerance, 1e-3))
    scheme = SCHEMES[options.transcription]
    return Job(problem, scheme, options.tolerance, monitor, partial(scaling_for, problem), partial(verify, case))


def coarse_mesh(case: Case, duration: float) -> Mesh:
    """A few intervals for each radian that the vehicle may turn. A long manoeuvre only slews near its ends."""
    pace, times = math.sqrt(case.vehicle.angular_accel), np.linspace(0, duration, 400)
    from_end = np.minimum(times, duration - times)
    spin = max(norms(case.initial.rates), norms(case.final.rates))
    turning = pace / np.maximum(pace * from_end / _SLEW, 1) ** 2 + spin
    density = turning / _RADIANS_PER_INTERVAL + _LEAST_INTERVALS / duration
    if case.limits != Limits():
        density *= _LIMITS_COST
    if rate := case.limits.max_control_rate_per_s:  # the control ramps up from zero, and back
        density += _PER_RAMP / (from_end + max(1 / rate, times[1]))
    total = np.append(0, np.cumsum(density[1:] + density[:-1])) * times[1] / 2
    count = 8 * int(np.clip(round(total[-1] / 8), 2, 25))  # few distinct sizes, so NLPs are reused
    return Mesh(np.interp(np.linspace(0, total[-1], count + 1), total, times / duration))

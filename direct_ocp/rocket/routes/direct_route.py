"""The direct method on a manoeuvre: the staged start, a search of the other kinds if it looks poor, then refinement."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from ...direct.job import COLD, Job
from ...direct.nlp.mesh import Mesh
from ...direct.nlp.schemes import SCHEMES
from ...direct.persistence import Persistence
from ...direct.refining.refine import refine
from ...direct.search import resume
from ...errors import FinalError, SolveError
from ...maths.numeric import norms
from ...runtime.monitor import Monitor
from ...solution.attempts import Attempts
from ...solution.record import Solution
from ...solving.options import Options
from ..body import ATTITUDE, RATES
from ..case.keys import Case
from ..evidence.bound import WORTH_TIGHTENING, tightened
from ..evidence.misses import verify
from ..evidence.optimum import Optimum
from ..physics.formulation import build_problem, scaling_for, stages_of
from .flight_limits import bring_in, lifted
from .kinds import kinds_of_start
from .optima import Optima
from .refusals import at_start, held_attack, tight_attack, tight_load, weak_gimbal
from .shapes import Shape, guess_of
from .steering import Steering, steer, widest_attack
from .swings import first_guess, slew_time

_GOOD_GAP = WORTH_TIGHTENING  # this close to the first lower bound, no other start is tried
_USUAL_GAP = 0.35  # over the bound: starts are made no longer than this, whatever has been found
_RIVAL = 0.2  # a new optimum within this of the best suggests that there are more
_OTHER_START = replace(COLD, tolerance=1e-5, iterations=120)  # it only has to find its basin
_STEERED = replace(_OTHER_START, barrier=1e-3, iterations=100)
_FAR_OFF = math.radians(3)
_NARROW = math.radians(45)  # of attack: the free manoeuvre, which thrusts sideways, is then no guide in air
_MOST_DRIFT = 0.01  # of the quaternion's length; more means that the mesh is too coarse for so fast a turn
_SLEW = 4  # times 1 / sqrt(b): about the time to swing out by a radian and back
_LIMITS_COST = 1.5  # a guess at the factor by which limits lengthen a manoeuvre, and its mesh
_RADIANS_PER_INTERVAL, _LEAST_INTERVALS, _PER_RAMP = 0.6, 6, 1.5
_ON_RATES = {"max_rate_deg_s", "max_control_rate_per_s"}
_SLEW_MARGIN, _PER_SLEW = 1.2, 8
_CALMING = 5  # times the tolerance; it costs about a tenth of the tolerance in final time
_ADVICE = "Try a smaller turn or more thrust, and approach this case from there with a warm start."


@dataclass(frozen=True, eq=False)
class _Search(Persistence):
    """The starts after the staged one. The doubt is the gap to the bound."""

    limited: int  # fresh starts under limits or in air


_SEARCHES = {
    "quick": _Search({0.0: 0, _GOOD_GAP: 3}, patience=0, most=3, limited=0),
    "normal": _Search({0.0: 3, 0.04: 6, 0.08: 12, 0.25: 20}, patience=8, most=40, limited=3),
    "thorough": _Search({0.0: 60}, patience=30, most=150, limited=16),
}
Found = tuple[Solution, tuple[Optimum, ...]]


def solve_direct(job: Job, case: Case, bound: float, options: Options) -> Found:
    """Find coarse optima, and refine the one asked for. `bound` is the first, in vacuum; 0 if only air can do it."""
    duration = (1 + _GOOD_GAP) * bound or _SLEW / math.sqrt(case.steering)
    search = _in_free_flight if case == case.in_free_flight() else _with_limits_or_air
    return search(job, case, duration, bound, _SEARCHES[options.search]).refined(job, options.optimum)


def replan(job: Job, case: Case, bound: float, options: Options, earlier: Solution, earlier_gap: float) -> Found:
    """Solve from an earlier solution. Search afresh too if that fails, or lands further from the bound."""
    warm = Attempts().run(_from_earlier, job, case, earlier)
    if warm is None:
        return solve_direct(job, case, bound, options)
    as_good = warm.final_time <= (1 + max(_GOOD_GAP, earlier_gap + _GOOD_GAP / 2)) * bound
    if as_good and options.search != "thorough":
        return warm, ()
    try:
        fresh = solve_direct(job, case, bound, options)
    except FinalError:
        raise
    except SolveError:
        return warm, ()
    # A fresh solve has to win by more than its error to displace the warm start.
    return fresh if fresh[0].cost * (1 + job.tolerance) < warm.cost else (warm, ())


def _in_free_flight(job: Job, case: Case, duration: float, bound: float, search: _Search) -> Optima:
    """The staged start, then others for as long as the gap to the bound is wide and rivals still appear."""
    optima = Optima()
    _staged(job, case, duration, optima)
    if optima.least_time > (1 + _GOOD_GAP) * bound or search is _SEARCHES["thorough"]:
        bound, last_rival = tightened(case, bound), -math.inf
        duration = min(optima.least_time, (1 + _USUAL_GAP) * bound or duration)
        mesh = coarse_mesh(case, duration)
        for number, (name, shape) in enumerate(islice(kinds_of_start(case, duration), search.most)):
            gap = optima.least_time / bound - 1 if bound else math.inf
            if optima.basins and not search.wants_more(number, last_rival, gap):
                break
            if _another_start(job, case, name, mesh, shape, optima):
                last_rival = number
    if not optima.basins:
        Attempts(failures=optima.failures).best(_ADVICE)
    return optima


def _with_limits_or_air(job: Job, case: Case, duration: float, bound: float, search: _Search) -> Optima:
    """Steer gently where the air or a limit leaves little angle of attack. Otherwise bring them in from free flight.

    Either may mislead, so start afresh too. Under limits on rates alone, a staged start near the bound is enough.
    """
    optima, start, thorough = Optima(), at_start(case), search is _SEARCHES["thorough"]
    if on_rates := case.atmosphere is None and set(case.limits.on_the_path) <= _ON_RATES:
        limited = tightened(case, bound) + _ramping(case)
        _staged(job, case, (1 + _GOOD_GAP) * limited, optima)
        if optima.least_time < (1 + _GOOD_GAP) * limited and not thorough:
            return optima
        optima.failures.clear()
    attempts, widest = Attempts(failures=optima.failures), widest_attack(case, start)
    narrow = case.atmosphere is not None and widest < _NARROW
    loaded = narrow or bool(case.limits.max_q_alpha_pa_deg or start.get("instability"))
    if (widest < math.pi or loaded) and not case.final.free_velocity:
        _steered(job, case, optima, may_refuse=not thorough)
    steered = loaded and optima.basins and not thorough
    if bound and not steered:
        optima.failures.clear()  # the continuation can tell better how far it got
        for solution in _from_free_flight(job, case, duration, bound, search, attempts):
            optima.add(solution)
    duration = optima.least_time if optima.basins else _LIMITS_COST * duration
    if not (steered or on_rates):
        _staged(job, case, duration, optima)
    if optima.basins or not bound:
        for name, shape in islice(
            kinds_of_start(case, duration, gentle_first=True), min(search.limited, 1) if steered else search.limited
        ):
            pull = math.tan(widest) / 2 if narrow else 1
            gentle = replace(shape, swing=pull * shape.swing, loop=pull * shape.loop)
            _another_start(job, case, name, coarse_mesh(case, duration), gentle, optima)
    if not optima.basins:
        failure = optima.failures[0]
        if held_attack(case, start) <= widest < _NARROW and steer(case).miss:
            raise SolveError(f"No manoeuvre was found. {weak_gimbal(case)}", failure.last_iterate)
        raise failure
    return optima


def _shortfall(case: Case, steering: Steering) -> str | None:
    """How steering fails to reach the target, if it does."""
    duration, burn_time = steering.guesses[0].final_time, case.vehicle.burn_time
    if miss_deg := math.degrees(steering.miss):
        return f"Leaning as far as it may, it turns its velocity to {miss_deg:.3g} deg from the target."
    if duration > burn_time:
        return f"Leaning as far as it may, it takes {duration:.3g} s, and the propellant lasts {burn_time:.3g} s."
    return None


def _what_narrows_the_attack(case: Case, miss: float) -> str | None:
    """The limit on the angle of attack for which the steered guess has this `miss`. None if none is to blame."""
    start = at_start(case)
    held, widest = held_attack(case, start), widest_attack(case, start)
    if held <= widest < _NARROW:
        return weak_gimbal(case)
    limit = case.limits.max_angle_of_attack_deg
    if limit and math.radians(limit) <= widest and (held < _NARROW or case.limits.max_q_alpha_pa_deg):
        return tight_attack(case)
    unloaded = replace(case, limits=replace(case.limits, max_q_alpha_pa_deg=None))
    if unloaded != case and steer(unloaded).miss < miss:
        return tight_load(case)
    return None


def _ramping(case: Case) -> float:
    """The bound ignores the gimbal's rate. It takes about this long to swing out at the start, and back at the end."""
    return case.limits.usable_gimbal / (case.limits.max_control_rate_per_s or math.inf)


def _steered(job: Job, case: Case, optima: Optima, *, may_refuse: bool) -> None:
    """Solve from the earliest steered guess that leads to a manoeuvre.

    Where steering cannot reach the target, for a weak gimbal or a tight load limit, and nor can a solve from there,
    the other ways take minutes to fail too. So with `may_refuse` this raises. If it arrives, no limit is to blame.
    """
    steering = steer(case)
    miss = steering.miss
    is_hopeless = may_refuse and held_attack(case, at_start(case)) < _NARROW and miss > _FAR_OFF
    attempts = Attempts(failures=optima.failures)
    for guess in [] if is_hopeless else steering.guesses:
        mesh = coarse_mesh(case, guess.final_time)
        if solution := attempts.run(job.solve, "start: steered", mesh, lifted(guess, case, flown=True), _STEERED):
            optima.add(solution)
            return
    if may_refuse and (shortfall := _shortfall(case, steering)) and (reason := _what_narrows_the_attack(case, miss)):
        message = f"No manoeuvre was found. {shortfall} {reason} A thorough search tries other ways."
        raise SolveError(message, optima.failures[0].last_iterate if optima.failures else None)


def _from_free_flight(
    job: Job, case: Case, duration: float, bound: float, search: _Search, attempts: Attempts
) -> list[Solution]:
    """From the fastest free manoeuvre, and from the gentlest."""
    free = case.in_free_flight()
    problem = build_problem(free)
    free_job = replace(job, problem=problem, scale=partial(scaling_for, problem))
    found = _in_free_flight(free_job, free, duration, bound, search).solutions
    starts = dict.fromkeys([found[0], min(found, key=lambda one: norms(one.state.nodes[:, RATES]).max())])
    brought = (attempts.run(bring_in, job, case, start, partial(coarse_mesh, case)) for start in starts)
    return [solution for solution in brought if solution is not None]


def _staged(job: Job, case: Case, duration: float, optima: Optima) -> None:
    guess, attempts = lifted(first_guess(case, duration), case), Attempts(failures=optima.failures)
    if solution := attempts.run(job.solve_staged, stages_of(job.problem), coarse_mesh(case, guess.final_time), guess):
        optima.add(solution)


def _another_start(job: Job, case: Case, name: str, mesh: Mesh, shape: Shape, optima: Optima) -> bool:
    """Returns whether it found a rival to the best."""
    solve, name = partial(Attempts(failures=optima.failures).run, job.solve), f"start: {name}"
    solution = solve(name, mesh, lifted(guess_of(case, shape), case), _OTHER_START)
    if solution and _drift(solution) > _MOST_DRIFT and solution.final_time < (1 + _RIVAL) * optima.least_time:
        solution = solve(f"{name}, finer", Mesh.uniform(2 * mesh.intervals), solution, _OTHER_START)
    if solution is None or _drift(solution) > _MOST_DRIFT:
        return False
    return optima.add(solution) and solution.final_time < (1 + _RIVAL) * optima.least_time


def _drift(solution: Solution) -> float:
    return float(np.abs(norms(solution.state.nodes[:, ATTITUDE]) - 1).max())


def _from_earlier(job: Job, case: Case, earlier: Solution) -> Solution:
    """With its mesh and multipliers if it has this case's model, or else with its trajectory alone.

    In air a small change moves the junctions of the load limit far, and on a fine mesh they would only crawl there.
    """
    mesh = coarse_mesh(case, earlier.final_time)
    same_model = (earlier.state_names, earlier.control_names) == (job.problem.states, job.problem.controls)
    if (
        same_model
        and not case.limits.max_q_alpha_pa_deg
        and earlier.state.values[0, 0, ATTITUDE] @ case.initial.quaternion > 0
    ):
        return resume(job, earlier, mesh.intervals)
    return refine(job, job.solve("warm start", mesh, lifted(earlier, case), COLD), rough=True)


def job_for(case: Case, options: Options, monitor: Monitor) -> Job:
    problem = build_problem(case, _CALMING * min(options.tolerance, 1e-3))
    scheme = SCHEMES[options.transcription]
    return Job(
        problem,
        scheme,
        options.tolerance,
        monitor,
        partial(scaling_for, problem),
        partial(verify, case),
        banded=options.solver == "auto",
    )


def coarse_mesh(case: Case, duration: float) -> Mesh:
    """A few intervals for each radian that the vehicle may turn. A long manoeuvre only slews near its ends."""
    pace, times = math.sqrt(case.steering), np.linspace(0, duration, 400)
    from_end = np.minimum(times, duration - times)
    spin = max(norms(case.initial.rates), norms(case.final.rates))
    turning = pace / np.maximum(pace * from_end / _SLEW, 1) ** 2 + spin
    density = turning / _RADIANS_PER_INTERVAL + _LEAST_INTERVALS / duration
    if (
        has_torque := case.atmosphere and case.atmosphere.has_torque
    ):  # the airframe swings, or falls away, at its own pace
        density += math.sqrt(abs(at_start(case)["instability"])) / _RADIANS_PER_INTERVAL
    if case.limits.on_the_path:
        density *= _LIMITS_COST
    if case.limits.max_rate_deg_s:  # the slews last longer, and a long step would gain from its own error
        slew = _SLEW_MARGIN * slew_time(case, math.pi / 2)
        density = np.maximum(density, _PER_SLEW / slew / np.maximum(from_end / slew, 1) ** 2)
    if rate := case.limits.max_control_rate_per_s:  # the control ramps up from zero, and back
        density += _PER_RAMP / (from_end + max(1 / rate, times[1]))
    total = np.append(0, np.cumsum(density[1:] + density[:-1])) * times[1] / 2
    count = 8 * int(
        np.clip(round(total[-1] / 8), 2, 12 if has_torque else 25)
    )  # few distinct sizes, so NLPs are reused
    return Mesh(np.interp(np.linspace(0, total[-1], count + 1), total, times / duration))

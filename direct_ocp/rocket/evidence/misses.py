"""What "verified" means for a manoeuvre: its control table, flown from the case, meets the case."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ...maths.curve import Curve
from ...maths.numeric import Array, norms
from ...solution.feedback import tracking
from ...solution.record import Solution
from ...solution.replay import Flight, Hold, Miss, Replay, fly, table_curve
from ..body import CONTROLS
from ..case.keys import Case
from ..case.limits import ALLOWED_EXCESS
from ..physics.assembly import Assembly
from ..physics.formulation import build_problem, state_sizes
from ..physics.readings import limited_quantities, readings

FEEDBACK_EFFORT = 1e-3  # of the whole gimbal: feedback may mend rounding, and not a wrong plan
_ROUNDING = 1e-9

_ACCURACY = 1e-11  # of the integrator
_LEAST_SAMPLES = 500  # limits are checked at this many times at least, and 8 times in every row
_UNSTABLE = 1e3  # growth of an error over the flight; a stable vehicle's is under 100
_LEAST_UPDATES = 200  # of the feedback


def control_table(case: Case, solution: Solution) -> tuple[Array, Array, Hold]:
    """The gimbal commands to fly: times, controls, and how to join them. The solver's fill the usable gimbal."""
    times = solution.control.breaks
    controls = solution.control.nodes
    hold = solution.control_hold
    if solution.control_names != CONTROLS:  # the gimbal is a state, and its rate is the control
        controls = solution.state(times)[:, [solution.state_names.index(name) for name in CONTROLS]]
        controls[[0, -1]] = 0
        controls /= np.maximum(norms(controls), 1)[:, None]
        hold = "linear"
    rows = 1 if solution.final_time == 0 else len(times)
    return times[:rows], case.limits.usable_gimbal * controls[:rows], hold


def verify(case: Case, solution: Solution) -> Replay:
    """The replay of a solution. No finer mesh would mend a lack of propellant, so the planner judges that itself."""
    replay = replay_table(case, *control_table(case, solution), lambda: solution.state)
    return replace(replay, misses=tuple(miss for miss in replay.misses if miss.passed or miss.name != "burn_time_s"))


def replay_table(
    case: Case, times: Array, controls: Array, hold: Hold, plan: Callable[[], Curve] | None = None
) -> Replay:
    """Open loop; or, if that fails on an unstable airframe, with feedback that tracks the `plan`'s states."""
    flown = case.with_whole_gimbal()
    problem = build_problem(flown)
    scale = np.append(state_sizes(problem, times[-1]), 1.0)

    def misses(flight: Flight) -> tuple[Miss, ...]:
        return (*_at_the_end(flown, flight), *_of_the_table(case, times, controls, hold), *_on_the_way(flown, flight))

    def samples(rows: Array) -> int:
        if not problem.model.path_names or rows[-1] == 0:
            return 1
        return max(8, 2 ** int(np.ceil(np.log2(_LEAST_SAMPLES * np.diff(rows).max() / rows[-1]))))

    table = table_curve(times, controls, hold)
    open_loop = Replay(misses(fly(problem, problem.initial_state, table, scale, _ACCURACY, samples(times))))
    if open_loop.passed or plan is None or not (case.atmosphere and case.atmosphere.has_torque) or times[-1] == 0:
        return open_loop
    rows = np.union1d(times, np.linspace(0, times[-1], _LEAST_UPDATES + 1))
    states = plan()(rows)[:, : len(problem.states)]
    law = tracking(problem, rows, states, table((rows[1:] + rows[:-1]) / 2), np.append(scale[:-1], [1, 1]))
    if not law.growth > _UNSTABLE:
        return open_loop
    flight = fly(problem, problem.initial_state, table.cut_at(rows), scale, _ACCURACY, samples(rows), law.correction)
    effort = Miss("feedback_effort", float(norms(np.atleast_2d(flight.corrections)).max()), FEEDBACK_EFFORT)
    return Replay((*misses(flight), effort), feedback=True)


def _at_the_end(case: Case, flight: Flight) -> list[Miss]:
    end = flight.states[-1]
    air_velocity = readings(case, end[None])["air_velocity"][0]
    misses = [miss for target in Assembly.of(case).targets for miss in target.misses(case, end, air_velocity)]
    return sorted(misses, key=lambda miss: miss.name.endswith("m_s"))  # the attitude is reported first


def _of_the_table(case: Case, times: Array, controls: Array, hold: Hold) -> Iterator[Miss]:
    yield Miss("control_norm", float(norms(controls).max()), case.limits.usable_gimbal + _ROUNDING)
    if limit := case.limits.max_control_rate_per_s:
        lengths = np.diff(times) if hold == "linear" else 0
        steepest = (norms(np.diff(controls, axis=0)) / np.maximum(lengths, 1e-100)).max(initial=0)
        yield Miss("max_control_rate_per_s", float(steepest), (1 + ALLOWED_EXCESS) * limit)
        yield Miss("control_at_ends", float(norms(controls[[0, -1]]).max()), _ROUNDING)
    if case.vehicle.flow:
        yield Miss("burn_time_s", float(times[-1]), case.vehicle.burn_time)


def _on_the_way(case: Case, flight: Flight) -> list[Miss]:
    stated = case.limits.stated
    flown = limited_quantities(case, flight.states) if stated else {}
    return [Miss(*limit.miss(flown[limit], value)) for limit, value in stated.items()]

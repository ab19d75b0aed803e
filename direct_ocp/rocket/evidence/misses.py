"""What "verified" means for a manoeuvre: its control table, flown from the case, meets the case."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...maths.curve import Curve
from ...maths.numeric import Array, norms
from ...solution.feedback import tracking
from ...solution.record import Solution
from ...solution.replay import Flight, Hold, Miss, Replay, fly, table_curve
from ..attitude import angle_between, body_axis, shortest_turn
from ..case.keys import Case
from ..physics.body import ATTITUDE, CONTROLS, RATES
from ..physics.formulation import build_problem, state_sizes
from ..physics.readings import readings

ATTITUDE_DEG = 1e-3
RATE_DEG_S = 1e-4
CROSS_VELOCITY_M_S = 0.01
LIMIT = 1.001
BELOW_FLOOR_M = 0.1
FEEDBACK_EFFORT = 1e-3  # of the whole gimbal: feedback may mend rounding, and not a wrong plan
_ROUNDING = 1e-9

_ACCURACY = 1e-11  # of the integrator
_LEAST_SAMPLES = 500  # limits are checked at this many times at least, and 8 times in every row
_UNSTABLE = 1e3  # growth of an error over the flight; a stable vehicle's is under 100
_LEAST_UPDATES = 200  # of the feedback

Row = tuple[str, Any, float]


def control_table(case: Case, solution: Solution) -> tuple[Array, Array, Hold]:
    """The gimbal commands to fly: times, controls, and how to join them. The solver's fill the usable gimbal."""
    times, controls, hold = solution.control.breaks, solution.control.nodes, solution.control_hold
    if solution.control_names != CONTROLS:  # the gimbal is a state, and its rate is the control
        controls, hold = solution.state(times)[:, -2:], "linear"
        controls[[0, -1]] = 0
        controls /= np.maximum(norms(controls), 1)[:, None]
    rows = 1 if solution.final_time == 0 else len(times)
    return times[:rows], case.limits.usable_gimbal * controls[:rows], hold


def verify(case: Case, solution: Solution) -> Replay:
    """No finer mesh would mend a lack of propellant, so the planner judges that itself."""
    replay = replay_table(case, *control_table(case, solution), lambda: solution.state)
    return replace(replay, misses=tuple(miss for miss in replay.misses if miss.passed or miss.name != "burn_time_s"))


def replay_table(
    case: Case, times: Array, controls: Array, hold: Hold, plan: Callable[[], Curve] | None = None
) -> Replay:
    """Open loop; or, if that fails on an unstable airframe, with feedback that tracks the `plan`'s states."""
    flown = case.with_whole_gimbal()
    problem = build_problem(flown)
    scale = np.append(state_sizes(problem, times[-1]), 1.0)

    def judged(flight: Flight, *more: Row, feedback: bool = False) -> Replay:
        rows = (
            *_at_the_end(flown, flight),
            *_of_the_table(case, times, controls, hold),
            *_on_the_way(flown, flight),
            *more,
        )
        return Replay(tuple(Miss(name, float(value), allowed) for name, value, allowed in rows), feedback)

    def samples(rows: Array) -> int:
        if not problem.model.path_names or rows[-1] == 0:
            return 1
        return max(8, 2 ** int(np.ceil(np.log2(_LEAST_SAMPLES * np.diff(rows).max() / rows[-1]))))

    table = table_curve(times, controls, hold)
    open_loop = judged(fly(problem, problem.initial_state, table, scale, _ACCURACY, samples(times)))
    if open_loop.passed or plan is None or not (case.atmosphere and case.atmosphere.has_torque) or times[-1] == 0:
        return open_loop
    rows = np.union1d(times, np.linspace(0, times[-1], _LEAST_UPDATES + 1))
    states = plan()(rows)[:, : len(problem.states)]
    law = tracking(problem, rows, states, table((rows[1:] + rows[:-1]) / 2), np.append(scale[:-1], [1, 1]))
    if not law.growth > _UNSTABLE:
        return open_loop
    flight = fly(problem, problem.initial_state, table.cut_at(rows), scale, _ACCURACY, samples(rows), law.correction)
    effort = norms(np.atleast_2d(flight.corrections)).max()
    return judged(flight, ("feedback_effort", effort, FEEDBACK_EFFORT), feedback=True)


def attitude_miss_deg(case: Case, quaternion: Array) -> float:
    if case.final.free_roll:
        return math.degrees(shortest_turn(np.array(body_axis(quaternion)), case.final.axis)[1])
    return math.degrees(angle_between(quaternion, case.final.quaternion))


def _at_the_end(case: Case, flight: Flight) -> Iterator[Row]:
    end, axis = flight.states[-1], case.final.axis
    yield "attitude_deg", attitude_miss_deg(case, end[ATTITUDE]), ATTITUDE_DEG
    yield "rate_deg_s", math.degrees(norms(end[RATES] - case.final.rates)), RATE_DEG_S
    if not case.final.free_velocity:
        velocity = readings(case, end[None])["air_velocity"][0]
        yield "cross_velocity_m_s", norms(velocity - (velocity @ axis) * axis), CROSS_VELOCITY_M_S
        yield "backward_speed_m_s", np.maximum(-(velocity @ axis), 0) + 0.0, 0


def _of_the_table(case: Case, times: Array, controls: Array, hold: Hold) -> Iterator[Row]:
    yield "control_norm", norms(controls).max(), case.limits.usable_gimbal + _ROUNDING
    if limit := case.limits.max_control_rate_per_s:
        lengths = np.diff(times) if hold == "linear" else 0
        steepest = (norms(np.diff(controls, axis=0)) / np.maximum(lengths, 1e-100)).max(initial=0)
        yield "max_control_rate_per_s", steepest, LIMIT * limit
        yield "control_at_ends", norms(controls[[0, -1]]).max(), _ROUNDING
    if case.vehicle.flow:
        yield "burn_time_s", times[-1], case.vehicle.burn_time


def _on_the_way(case: Case, flight: Flight) -> Iterator[Row]:
    limits = case.limits
    shown = readings(case, flight.states) if limits.on_the_path else {}
    if limits.max_rate_deg_s:
        yield "max_rate_deg_s", math.degrees(norms(flight.states[:, RATES]).max()), LIMIT * limits.max_rate_deg_s
    if limits.max_angle_of_attack_deg:
        yield "max_angle_of_attack_deg", math.degrees(shown["attack"].max()), LIMIT * limits.max_angle_of_attack_deg
    if limits.max_q_alpha_pa_deg:
        load = math.degrees((shown["pressure"] * shown["attack"]).max())
        yield "max_q_alpha_pa_deg", load, LIMIT * limits.max_q_alpha_pa_deg
    if limits.min_altitude_m is not None:
        yield "below_min_altitude_m", np.maximum(limits.min_altitude_m - shown["altitude"].min(), 0), BELOW_FLOOR_M

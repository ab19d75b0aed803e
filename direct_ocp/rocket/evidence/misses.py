"""What "verified" means for a manoeuvre: its control table, flown from the case, meets the case."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...maths.numeric import Array, norms
from ...solution.record import Solution
from ...solution.replay import Hold, Miss, Replay, fly
from ..attitude import angle_between, body_axis
from ..case.keys import Case
from ..physics.formulation import ATTITUDE, CONTROLS, RATES, VELOCITY, build_problem, state_sizes

ATTITUDE_DEG = 1e-3
RATE_DEG_S = 1e-4
CROSS_VELOCITY_M_S = 0.01
CONTROL_NORM = 1 + 1e-9
LIMIT = 1.001

_ACCURACY = 1e-11  # of the integrator
_LEAST_SAMPLES = 500  # limits are checked at this many times at least, and 8 times in every row


def control_table(solution: Solution) -> tuple[Array, Array, Hold]:
    """The gimbal commands to fly: times, controls, and how to join them."""
    times, controls, hold = solution.control.breaks, solution.control.nodes, solution.control_hold
    if solution.control_names != CONTROLS:  # the gimbal is a state, and its rate is the control
        controls, hold = solution.state(times)[:, -2:], "linear"
        controls[[0, -1]] = 0
        controls /= np.maximum(norms(controls), 1)[:, None]
    rows = 1 if solution.final_time == 0 else len(times)
    return times[:rows], controls[:rows], hold


def angle_of_attack(states: Array) -> Array:
    """In radians, and zero at rest."""
    axis, velocity = np.array(body_axis(states[:, ATTITUDE].T)).T, states[:, VELOCITY]
    return np.arctan2(norms(np.cross(velocity, axis)), (velocity * axis).sum(axis=1) + 0.0)


def replay_table(case: Case, times: Array, controls: Array, hold: Hold) -> Replay:
    limits = case.limits
    problem = build_problem(replace(case, limits=replace(limits, max_control_rate_per_s=None)))
    scale = np.append(state_sizes(problem, times[-1]), 1.0)
    samples = 1
    if problem.model.path_names and times[-1] > 0:
        samples = max(8, 2 ** int(np.ceil(np.log2(_LEAST_SAMPLES * np.diff(times).max() / times[-1]))))
    flight = fly(problem, problem.initial_state, times, controls, hold, scale, _ACCURACY, samples)
    end, axis = flight.states[-1], case.final.axis
    forward = end[VELOCITY] @ axis
    misses: list[tuple[str, Any, float]] = [
        ("attitude_deg", math.degrees(angle_between(end[ATTITUDE], case.final.quaternion)), ATTITUDE_DEG),
        ("rate_deg_s", math.degrees(norms(end[RATES] - case.final.rates)), RATE_DEG_S),
        ("cross_velocity_m_s", norms(end[VELOCITY] - forward * axis), CROSS_VELOCITY_M_S),
        ("backward_speed_m_s", np.maximum(-forward, 0) + 0.0, 0),
        ("control_norm", norms(controls).max(), CONTROL_NORM),
    ]
    if limits.max_rate_deg_s:
        fastest = math.degrees(norms(flight.states[:, RATES]).max())
        misses.append(("max_rate_deg_s", fastest, LIMIT * limits.max_rate_deg_s))
    if limits.max_angle_of_attack_deg:
        widest = math.degrees(angle_of_attack(flight.states).max())
        misses.append(("max_angle_of_attack_deg", widest, LIMIT * limits.max_angle_of_attack_deg))
    if limits.max_control_rate_per_s:
        lengths = np.diff(times) if hold == "linear" else 0
        steepest = (norms(np.diff(controls, axis=0)) / np.maximum(lengths, 1e-100)).max(initial=0)
        misses.append(("max_control_rate_per_s", steepest, LIMIT * limits.max_control_rate_per_s))
        misses.append(("control_at_ends", norms(controls[[0, -1]]).max(), 1e-9))
    return Replay(tuple(Miss(name, float(value), allowed) for name, value, allowed in misses))


def verify(case: Case, solution: Solution) -> Replay:
    return replay_table(case, *control_table(solution))

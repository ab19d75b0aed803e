"""A guess for thick air: lean off the velocity, as far as the loads and the gimbal allow, until it is on target."""

from __future__ import annotations

import math

import numpy as np

from ...maths.numeric import call, norms
from ...problem.guess import Guess
from ..attitude import about, product, rotate, shortest_turn
from ..case.keys import Case
from ..physics.body import ATTITUDE, RATES, VELOCITY
from ..physics.formulation import build_problem, wind_at
from .refusals import held_attack, readings_at
from .shapes import guess_along

_MARGIN = 0.85  # of the largest angle of attack
_WIDEST = math.radians(60)
_STEP, _MOST_STEPS = 0.1, 1500  # of 1 / sqrt(b), in which the gimbal swings the axis by about a radian
_LONGEST_STEP_S = 0.25  # so that Euler steps follow the air
_RECONSIDER = 20  # steps between looks at the dynamic pressure
_ON_TARGET = math.radians(0.3)
_SAMPLES = np.linspace(0, 1, 49)


def widest_attack(case: Case, shown: dict[str, float]) -> float:
    """What the limits and the gimbal allow at these readings, in radians."""
    limits = case.limits
    load = limits.max_q_alpha_pa_deg / max(shown["pressure"], 1e-9) if limits.max_q_alpha_pa_deg else math.inf
    return min(math.radians(min(limits.max_angle_of_attack_deg or 180, load)), held_attack(case, shown))


def steered_guess(case: Case) -> tuple[Guess, float]:
    """The guess, and the least angle by which its velocity misses the target: zero if it arrives.

    The velocity is flown by the case's own model. The axis then gets time to reach the target.
    """
    problem, target = build_problem(case), case.final.axis
    state, axis = problem.initial_state, case.initial.axis
    step = min(_STEP / math.sqrt(case.steering), _LONGEST_STEP_S)
    axes, errors, altitude = [axis], [], case.altitude
    for number in range(_MOST_STEPS):
        if number % _RECONSIDER == 0:
            widest = _MARGIN * min(widest_attack(case, readings_at(case, state)), _WIDEST)
            swing = 2 * math.sqrt(widest / case.steering)
            pace = min(widest / swing, math.radians(case.limits.max_rate_deg_s or math.inf))
        through_air = state[VELOCITY] - wind_at(case, altitude)
        heading = through_air / norms(through_air) if norms(through_air) > 1e-6 else axis
        normal, error = shortest_turn(heading, target)
        errors.append(error)
        arrived = error < max(_ON_TARGET, errors[max(number - 1, 0)] - error)
        if arrived or step * len(axes) > 0.9 * problem.time_range[1]:
            break
        wanted = np.array(rotate(about(normal, widest), heading))
        normal, behind = shortest_turn(axis, wanted)
        turn = about(normal, min(behind, 2 * pace * step))
        axes.append(axis := np.array(rotate(turn, axis)))
        state[ATTITUDE], altitude = product(turn, state[ATTITUDE]), altitude + step * state[0]
        rates = call(problem.model.running, 0.0, state, np.zeros(2), problem.constants)[0]
        rates[ATTITUDE.start : RATES.stop] = 0
        state = state + step * rates
        if not np.isfinite(state).all():
            break
    flown = np.array([*axes[: int(np.argmin(errors)) + 1], target])
    settling = max(swing, shortest_turn(flown[-2], target)[1] / pace)
    times = np.append(step * np.arange(len(flown) - 1), step * (len(flown) - 2) + settling)
    path = np.column_stack([np.interp(_SAMPLES * times[-1], times, column) for column in flown.T])
    return guess_along(case, path / np.maximum(norms(path), 1e-9)[:, None], times[-1]), 0.0 if arrived else min(errors)

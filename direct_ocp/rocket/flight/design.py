"""The gains of the guidance: neighbouring extremals of the least correction, with the duration free.

The plan is followed on a clock of its own, whose pace is a third control. docs/flight.md has the method.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

import casadi as ca
import numpy as np

from ...errors import InputError
from ...maths.curve import Curve
from ...maths.numeric import Array, dense_function, evaluate, norms
from ...maths.regulator import gains_for, held_steps
from ...solving.options import require_range
from ..body import ATTITUDE
from ..case.keys import Case
from ..manoeuvre import Manoeuvre, require_verified
from .airframe import Airframe, airframe_of
from .command import Command

_USUAL_RATE_HZ, _USUAL_UPDATES = 20.0, 400  # whichever is more
_FEWEST_UPDATES, _MOST_UPDATES = 10, 50_000  # with fewer, feedback does no better than open loop

# Each of these departures, held all the way or met at the end, costs the same.
_SHARE_OF_ROOM = 0.25  # of the gimbal that the plan leaves in that direction
_LEAST_ROOM = 0.02  # so that a plan with no reserve is still corrected where the disk allows
_STRETCH = 0.05  # of the clock
_ATTITUDE = math.radians(10)  # on the way; it keeps the linearisation true
_OVER_LIMIT = 0.02  # of a limit that the plan rides
_SHARE_OF_GIMBAL_RATE = 0.02
_SETTLING_UPDATES = 4  # the final misses are what a usual correction mends in so many updates
_USUAL_CORRECTION = 0.05
_ROLL = math.radians(0.5)  # at the end; only loops of the axis can mend it, which is costly

_NEAR_LIMIT = 0.05  # the weight of a limit fades out over this share of it
_EARLY = 4  # corrections cost this much more at the end than at the start, which leaves room for late surprises
_HAND_OVER = 0.1  # of the duration, from the end: chasing the velocity any later would spoil the attitude
_HELD = 1e6  # the weight that then holds the pace


@dataclass(frozen=True, eq=False)
class Design:
    """At `times[k]` on the plan's clock, (correction of u, stretch of the clock) = -`gains[k]` z.

    z is the state's departure from `states`, then the errors as estimated, then the last correction.
    From `hand_over` on, the pace is held and only the attitude is minded.
    `delays[k]` z is how much longer than the plan the rest will take.
    """

    case: Case
    command: Command
    states: Curve
    times: Array
    gains: Array
    delays: Array
    hand_over: float

    @property
    def period(self) -> float:
        return float(self.times[1])

    @property
    def duration(self) -> float:
        return float(self.times[-1])


def flyable(result: Manoeuvre | str | Path) -> Manoeuvre:
    manoeuvre = require_verified(result, "flown")
    if manoeuvre.final_time == 0:
        raise InputError("there is nothing to fly: the start already meets the target")
    return manoeuvre


def design_for(manoeuvre: Manoeuvre, rate_hz: float | None) -> Design:
    case, end = manoeuvre.case, manoeuvre.final_time
    if rate_hz is not None:
        require_range("rate_hz", rate_hz, _FEWEST_UPDATES / end, _MOST_UPDATES / end)
    airframe, command = airframe_of(case), Command(*manoeuvre.control_table)
    count = math.ceil(end * rate_hz if rate_hz else np.clip(end * _USUAL_RATE_HZ, _USUAL_UPDATES, _MOST_UPDATES))
    times, nx, known = np.linspace(0, end, count + 1), airframe.x.numel(), airframe.errors.numel()
    states = Curve(manoeuvre.solution.state.breaks, manoeuvre.solution.state.values[..., :nx])
    middles, controls = states((times[1:] + times[:-1]) / 2), command.mean(times[:-1], times[1:])
    slopes, limits, limit_slopes = _linearised(airframe, middles, controls)

    # Columns: x, errors, the last correction; then the inputs: the correction, and the stretch.
    moved = held_steps(np.pad(times[1] * slopes, ((0, 0), (0, known + 2), (0, 0))))
    moved[:, -2:] = np.eye(2, nx + known + 5, nx + known + 2)
    hand_over = times[min(int((1 - _HAND_OVER) * count), count - 1)]
    rows = [
        _effort(case, times, controls, hand_over, moved.shape[2]),
        np.tile(2 / _ATTITUDE * np.eye(moved.shape[2])[ATTITUDE], (count, 1, 1)),
        limit_slopes * np.clip(1 + limits / _NEAR_LIMIT, 0, 1)[..., None] / _OVER_LIMIT,
    ]
    costs, final = np.concatenate(rows, axis=1) / math.sqrt(count), _final_misses(airframe, states(end), times[1])
    attitude = [row for name, row in final.items() if not name.endswith("velocity")]
    gains, late = gains_for(moved, costs, np.array(list(final.values()))), times[:-1] >= hand_over
    gains[late] = gains_for(moved[late], costs[late], np.array(attitude))
    gains[late, 2] = 0

    delays = np.zeros((count + 1, moved.shape[1]))
    for k in reversed(range(count)):
        delays[k] = delays[k + 1] @ (moved[k, :, :-3] - moved[k, :, -3:] @ gains[k]) - times[1] * gains[k, 2]
    return Design(case, command, states, times, gains, delays[:-1], float(hand_over))


def _linearised(airframe: Airframe, states: Array, controls: Array) -> tuple[Array, Array, Array]:
    """The Jacobian of the rates on the plan's clock; and the limits, with theirs."""
    x, u, errors = airframe.x, airframe.u, airframe.errors
    last, stretch = ca.SX.sym("last", 2), ca.SX.sym("stretch")
    rates, _, limits = airframe.problem.model.running(0, x, u, airframe.constants)
    columns = ca.vertcat(x, errors, last, u, stretch)
    outputs = [ca.jacobian((1 + stretch) * rates, columns), limits, ca.jacobian(limits, columns)]
    function = dense_function("linearised", [x, u, ca.vertcat(errors, last, stretch)], outputs)
    slopes, values, limit_slopes = evaluate(function, states, controls, np.zeros(errors.numel() + 3))
    shape = len(states), columns.numel()
    return (
        slopes.reshape(shape[0], x.numel(), shape[1]),
        values,
        limit_slopes.reshape(shape[0], limits.numel(), shape[1]),
    )


def _effort(case: Case, times: Array, controls: Array, hand_over: float, width: int) -> Array:
    """A correction is dear in a direction in which the plan leaves little of the disk."""
    size = norms(controls)
    heading = np.arctan2(controls[:, 1], controls[:, 0])
    outwards, around = (
        np.column_stack([np.cos(heading), np.sin(heading)]),
        np.column_stack([-np.sin(heading), np.cos(heading)]),
    )
    room = np.maximum(1 - size, _LEAST_ROOM)
    rows = np.zeros((len(controls), 5, width))
    rows[:, 0, -3:-1] = outwards / (_SHARE_OF_ROOM * room)[:, None]
    rows[:, 1, -3:-1] = around / (_SHARE_OF_ROOM * np.sqrt(room * (2 - room)))[:, None]
    rows[:, 2, -1] = np.where(times[:-1] < hand_over, 1, _HELD) / _STRETCH
    if rate := case.limits.max_control_rate_per_s:
        rows[:, 3:, -5:-1] = np.hstack([-np.eye(2), np.eye(2)]) / (_SHARE_OF_GIMBAL_RATE * rate * times[1])
    return rows * np.sqrt(_EARLY ** (times[:-1] / times[-1]))[:, None, None]


def _final_misses(airframe: Airframe, state: Array, period: float) -> dict[str, Array]:
    """The gradient of each final condition in z, over the miss that is accepted."""
    model, vehicle = airframe.problem.model, airframe.case.vehicle
    settling = _SETTLING_UPDATES * period
    rate = _USUAL_CORRECTION * vehicle.angular_accel * settling
    accepted = {"theta": rate * settling, "psi": rate * settling, "phi": _ROLL, "omega_x": rate, "omega_y": rate}
    velocity = _USUAL_CORRECTION * vehicle.thrust_accel * settling
    names = model.condition_names[: model.equalities]
    sizes = [accepted.get(name, velocity) for name in names]
    misses = model.terminal(0, airframe.x, airframe.constants)[1][: model.equalities] / ca.DM(sizes)
    both = ca.vertcat(airframe.x, airframe.errors)
    jacobian = ca.Function("misses", [both], [ca.jacobian(misses, both)])
    slopes = np.array(jacobian(np.append(state, np.zeros(airframe.errors.numel()))))
    return dict(zip(names, np.pad(slopes, ((0, 0), (0, 2))), strict=True))

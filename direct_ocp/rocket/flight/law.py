"""One update of the guidance, for any number of vehicles at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...maths.numeric import Array, Mask, norms
from ..body import ATTITUDE
from .airframe import Airframe
from .design import Design
from .estimator import Estimate, first_estimate, updated

_MOST_STRETCH = 2.0  # the clock runs between this much faster and slower than the plan's


@dataclass(frozen=True, eq=False)
class Update:
    """All that the law remembers, with a row for each vehicle. `command` is to be held until the next update.

    `clock` is the plan's time that has been reached, and a second of it now takes `stretch` seconds.
    """

    time: float
    states: Array
    estimate: Estimate
    clock: Array
    stretch: Array
    correction: Array
    command: Array
    saturated: Mask
    final_time: Array  # as now expected


def update(design: Design, airframe: Airframe, last: Update | None, time: float, states: Array, hold: float) -> Update:
    """The next `hold` seconds of the command. A vehicle whose correction is not finite falls back on the plan."""
    count, end = len(states), design.duration
    correction: Array
    if last is None:
        step, clock, estimate = hold, np.full(count, time), first_estimate(airframe, count)
        correction, previous = np.zeros((count, 2)), design.command.at(np.minimum(clock, end))
    else:
        step, correction, previous = time - last.time, last.correction, last.command
        clock = last.clock + step / last.stretch
    reached = np.minimum(clock, end)
    planned, states = design.states(reached), states.copy()
    states[:, ATTITUDE] /= np.copysign(norms(states[:, ATTITUDE]), (states * planned)[:, ATTITUDE].sum(axis=1))[:, None]
    if last is not None:
        estimate = updated(last.estimate, airframe, last.states, states, previous, step, end)

    departure = np.hstack([states - planned, estimate.errors, correction])
    row = np.minimum((reached / design.period + 0.5).astype(np.intp), len(design.gains) - 1)
    wanted = np.nan_to_num(-np.einsum("nij,nj->ni", design.gains[row], departure), posinf=0, neginf=0)
    stretch = np.clip(1 + wanted[:, 2], 1 / _MOST_STRETCH, _MOST_STRETCH)
    feedforward = design.command.mean(reached, np.minimum(reached + hold / stretch, end))
    size = norms(feedforward + wanted[:, :2])
    command = (feedforward + wanted[:, :2]) / np.maximum(size, 1)[:, None]
    if rate := design.case.limits.max_control_rate_per_s:
        move = command - previous
        command = previous + move / np.maximum(norms(move) / (rate * step), 1)[:, None]

    left = end - clock
    delay = np.nan_to_num(np.einsum("nj,nj->n", design.delays[row], departure))
    final_time = time + np.where(left > 0, np.clip(left + delay, left / _MOST_STRETCH, left * _MOST_STRETCH), left)
    return Update(time, states, estimate, clock, stretch, command - feedforward, command, size > 1, final_time)

"""Flying drawn vehicles, open loop and under guidance. It shares the equations with the planner, and nothing else."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import casadi as ca
import numpy as np

from ...maths.numeric import Array, Symbol, dense_function, evaluate, norms
from ..attitude import conjugate, product
from ..body import ATTITUDE, RATES
from ..case.parts import Dispersions
from .airframe import Airframe, airframe_of
from .design import Design
from .law import Update, update

STARTING_ERRORS = ("attitude_x_deg", "attitude_y_deg", "rate_x_deg_s", "rate_y_deg_s")
GIMBAL_BINS = 120  # of the plan's clock, in which each run's largest command is kept

_MOST_SIGMAS = 4.5  # a draw is clipped here, which keeps thrust, torque and density positive
# Butcher's method of order 5: each stage's time, and its weights on the earlier ones.
_STAGES = (
    (0, ()),
    (1 / 4, (1 / 4,)),
    (1 / 4, (1 / 8, 1 / 8)),
    (1 / 2, (0, -1 / 2, 1)),
    (3 / 4, (3 / 16, 0, 0, 9 / 16)),
    (1, (-3 / 7, 2 / 7, 12 / 7, -12 / 7, 8 / 7)),
)
_WEIGHTS = (7 / 90, 0, 32 / 90, 12 / 90, 32 / 90, 7 / 90)
_LONGEST_STEP = 1 / 400  # of the duration, and
_LONGEST_STEP_S = 0.05  # in seconds, however seldom the guidance is updated


@dataclass(frozen=True, eq=False)
class Setup:
    design: Design
    seed: int


@dataclass(frozen=True, eq=False)
class Batch:
    """Columns of runs.csv, and the `gimbal` that feedback used, a row for each run."""

    columns: dict[str, Array]
    gimbal: Array


def fly_batch(runs: range, setup: Setup) -> Batch:
    """Each run has its own stream of random numbers, so it is the same wherever and with whichever others it flies."""
    airframe, spread = airframe_of(setup.design.case), setup.design.case.dispersions or Dispersions()
    sizes = np.append([spread.attitude_deg] * 2 + [spread.rate_deg_s] * 2, airframe.spreads(spread))
    normal = [np.random.default_rng([setup.seed, run]).standard_normal(len(sizes)) for run in runs]
    drawn = np.clip(normal, -_MOST_SIGMAS, _MOST_SIGMAS) * sizes + 0.0
    columns = dict(zip((*STARTING_ERRORS, *airframe.error_names), drawn.T, strict=True))
    with np.errstate(all="ignore"):  # a vehicle that is lost has misses that are not finite
        open_loop = _open_loop(setup.design, _Fleet(setup.design, airframe, drawn))
        guided, gimbal = _guided(setup.design, _Fleet(setup.design, airframe, drawn))
    for mode, outcome in (("open_loop", open_loop), ("feedback", guided)):
        columns |= {f"{mode}_{name}": values for name, values in outcome.items()}
    return Batch(columns, gimbal)


def _open_loop(design: Design, fleet: _Fleet) -> dict[str, Array]:
    command = design.command
    times = np.union1d(command.times, design.times)
    starts = command.at(times[:-1])
    ends = 2 * command.at((times[:-1] + times[1:]) / 2) - starts
    for first, last, step in zip(starts, ends, np.diff(times), strict=True):
        fleet.advance(first, last, np.full(len(fleet.states), step))
    return fleet.outcome(np.full(len(fleet.states), design.duration))


def _guided(design: Design, fleet: _Fleet) -> tuple[dict[str, Array], Array]:
    count, period = len(fleet.states), design.period
    flown, saturated, gimbal = np.zeros(count), np.zeros(count), np.zeros((count, GIMBAL_BINS), dtype=np.float32)
    last: Update | None = None
    for number in range(3 * len(design.times)):
        last = update(design, fleet.airframe, last, number * period, fleet.states, period)
        steps = np.clip((design.duration - last.clock) * last.stretch, 0, period)
        if not (flying := steps > 1e-9 * period).any():
            break
        fleet.advance(last.command, last.command, steps * flying)
        flown, saturated = flown + steps * flying, saturated + steps * flying * last.saturated
        cells = (
            np.arange(count),
            np.minimum(GIMBAL_BINS * last.clock / design.duration, GIMBAL_BINS - 1).astype(np.intp),
        )
        gimbal[cells] = np.maximum(gimbal[cells], norms(last.command) * flying)
    return fleet.outcome(flown) | {
        "largest_gimbal": gimbal.max(axis=1).astype(float),
        "saturated_share": saturated / flown,
    }, gimbal


class _Fleet:
    """The drawn vehicles, and the worst that each has done to the limits."""

    def __init__(self, design: Design, airframe: Airframe, drawn: Array) -> None:
        self.airframe, self.errors = airframe, drawn[:, len(STARTING_ERRORS) :]
        self.parts = math.ceil(design.period / min(_LONGEST_STEP * design.duration, _LONGEST_STEP_S) - 1e-9)
        self.states = np.tile(airframe.problem.initial_state, (len(drawn), 1))
        tilt = np.radians(drawn[:, :2])
        turn = [np.cos(norms(tilt) / 2), *(tilt.T * np.sinc(norms(tilt) / (2 * np.pi)) / 2), 0]
        self.states[:, ATTITUDE] = np.column_stack(product(self.states[:, ATTITUDE].T, turn))
        self.states[:, RATES] += np.radians(drawn[:, 2:4])
        self.worst = np.full((len(drawn), len(watched(airframe))), -np.inf)
        self.advance(np.zeros(2), np.zeros(2), np.zeros(len(drawn)))

    def advance(self, first: Array, last: Array, steps: Array) -> None:
        """With a command that runs straight from `first` to `last`."""
        for part in range(self.parts):
            ends = (first + (last - first) * (part + side) / self.parts for side in (0, 1))
            self.states, seen = evaluate(
                _step(self.airframe), self.states, *ends, steps[:, None] / self.parts, self.errors
            )
            self.worst = np.maximum(self.worst, seen)

    def outcome(self, final_times: Array) -> dict[str, Array]:
        names, function = _misses(self.airframe)
        columns = dict(zip(names, evaluate(function, self.states, self.errors)[0].T, strict=True))
        peaks = {one.key: one.sign * worst for one, worst in zip(watched(self.airframe), self.worst.T, strict=True)}
        return columns | {"final_time_s": final_times} | peaks


@dataclass(frozen=True, eq=False)
class Watched:
    """A `quantity` that the case limits. Beyond the `threshold` a run has broken the `limit`, as a replay would have.

    The `sign` is 1 for an upper limit, and -1 for a lower one.
    """

    key: str
    quantity: Symbol
    sign: int
    limit: float
    threshold: float


@lru_cache(maxsize=4)
def watched(airframe: Airframe) -> list[Watched]:
    """The flight limits, and the dry mass."""
    body = airframe.body
    vehicle = airframe.case.vehicle
    found = [
        Watched(limit.key, limit.quantity(body), limit.sign, value, limit.threshold(value))
        for limit, value in airframe.case.limits.in_force.items()
    ]
    if vehicle.dry_mass_kg and vehicle.flow:
        found.append(Watched("min_mass_kg", body.mass * vehicle.mass_kg, -1, vehicle.dry_mass_kg, vehicle.dry_mass_kg))
    return found


@lru_cache(maxsize=4)
def _step(airframe: Airframe) -> ca.Function:
    x, first, last, step = airframe.x, airframe.u, ca.SX.sym("last", 2), ca.SX.sym("step")
    slopes: list[ca.SX] = []
    for time, weights in _STAGES:
        ahead = x + step * sum(weight * slope for weight, slope in zip(weights, slopes, strict=True))
        slopes.append(airframe.rates(ahead, first + time * (last - first)))
    after = x + step * sum(weight * slope for weight, slope in zip(_WEIGHTS, slopes, strict=True))
    seen = ca.substitute(ca.vertcat(ca.SX(0, 1), *(one.sign * one.quantity for one in watched(airframe))), x, after)
    return dense_function("step", [x, first, last, step, airframe.errors], [after, seen])


@lru_cache(maxsize=4)
def _misses(airframe: Airframe) -> tuple[list[str], ca.Function]:
    body, final, degrees = airframe.body, airframe.case.final, math.degrees(1)
    target = ca.DM(final.axis)
    misses = {
        "axis_miss_deg": degrees * ca.atan2(ca.norm_2(ca.cross(body.axis, target)), ca.dot(body.axis, target)),
        "rate_miss_deg_s": degrees * ca.norm_2(body.x[RATES] - final.rates),
    }
    if not final.free_velocity:
        misses["cross_velocity_m_s"] = ca.norm_2(ca.cross(body.air_velocity, target))
    if not final.free_roll:
        w, _, _, z = product(conjugate(final.quaternion.tolist()), ca.vertsplit(body.x[ATTITUDE]))
        misses["roll_miss_deg"] = 2 * degrees * ca.atan2(ca.fabs(z), ca.fabs(w))
    return list(misses), dense_function("misses", [airframe.x, airframe.errors], [ca.vertcat(*misses.values())])

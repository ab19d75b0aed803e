"""Flying a solution through all of its legs, each from where the one before really ended."""

from __future__ import annotations

import casadi as ca
import numpy as np

from ..maths.curve import Curve
from ..maths.numeric import Array, evaluate
from ..problem.breakpoints import breakpoints, rough_times
from ..problem.legs import each_leg, handed_over
from ..problem.scaling import Scaling
from .feedback import Tracking, tracking
from .record import Solution
from .replay import Flight, fly

MOST_ROWS = 30_000
_ACCURACY = 1e-13  # of the integrator; unstable dynamics magnify its error too
_SAMPLES = 9  # in each row, where there are path constraints: three cubics
_LEAST_ROWS = 64
_CUBIC_ERROR = 1e-3  # of a state's size, in its fourth differences; a cubic through the samples is 24 times closer
_MOST_FLIGHTS = 4
_LEAST_UPDATES = 200  # of the feedback


def flights_of(solution: Solution, scaling: Scaling, *, feedback: bool = False) -> list[Flight]:
    flights: list[Flight] = []
    before = None
    for leg, sizes in each_leg(solution, scaling):
        given = leg.problem.initial_state
        start = np.where(np.isnan(given), leg.state.values[0, 0], given)
        if before is not None:
            start = handed_over(before.problem, leg.problem, before.final_time, flights[-1].states[-1], start)
        flights.append(_flown(leg, sizes, start, feedback))
        before = leg
    return flights


def error_growth(solution: Solution, scaling: Scaling) -> float:
    """The factor by which a small error can grow in open loop, relative to the states' sizes."""
    laws = (_law(leg, sizes, _with_updates(leg, leg.state.breaks)) for leg, sizes in each_leg(solution, scaling))
    return float(np.exp(min(sum(np.log(max(law.growth, 1.0)) for law in laws), 600)))


def _with_updates(leg: Solution, times: Array) -> Array:
    """Rows short enough that no error grows much within one."""
    problem, nodes, nx = leg.problem, leg.state.breaks[:: -(-len(leg.state.breaks) // 50)], leg.problem.model.nx
    slopes = evaluate(
        problem.model.running_gradients, nodes[:, None], leg.state(nodes), leg.control(nodes), problem.constants
    )[0]
    rates = np.linalg.eigvals(np.nan_to_num(slopes.reshape(len(nodes), nx, -1)[..., :nx], posinf=0, neginf=0)).real
    count = np.clip(2 * np.median(rates.max(axis=1)) * leg.final_time, _LEAST_UPDATES, MOST_ROWS / 4)
    return np.union1d(times, np.linspace(0, leg.final_time, int(count) + 1))


def _law(leg: Solution, scaling: Scaling, times: Array) -> Tracking:
    controls = leg.control((times[1:] + times[:-1]) / 2)
    return tracking(leg.problem, times, leg.state(times), controls, np.append(scaling.state, scaling.control))


def _flown(leg: Solution, scaling: Scaling, start: Array, feedback: bool) -> Flight:
    """A flight that stops at every pulse, and whose samples follow the states that are constrained."""
    problem, end, sizes = leg.problem, leg.final_time, np.append(scaling.state, scaling.cost)
    model, spikes = problem.model, rough_times(problem, leg.state, leg.control, sizes)
    # The spikes were sought between the solution's own steps, so those end rows too.
    times = np.unique(np.concatenate([leg.control.breaks, leg.state.breaks, breakpoints(problem, end), spikes]))
    times = _with_updates(leg, times) if feedback else times

    def through(rows: Array, samples: int) -> Flight:
        control: Curve = leg.control.cut_at(rows)
        return fly(
            problem,
            start,
            control,
            sizes,
            _ACCURACY,
            samples,
            _law(leg, scaling, rows).correction if feedback else None,
        )

    if not model.stated_rows:
        return through(times, 1)
    times = np.union1d(times, np.linspace(0, end, _LEAST_ROWS + 1))
    watched = np.array([ca.depends_on(model.path, state) for state in ca.vertsplit(model.x)])
    for _ in range(_MOST_FLIGHTS):
        flight = through(times, _SAMPLES)
        index = _SAMPLES * np.arange(len(times) - 1)[:, None] + np.arange(_SAMPLES + 1)
        wiggle = np.abs(np.diff((flight.states / scaling.state)[:, watched][index], 4, axis=1)).max(axis=2, initial=0)
        more = flight.times[index[:, 1:-1][wiggle.max(axis=1) > _CUBIC_ERROR]].ravel()
        if not 0 < len(more) < MOST_ROWS - len(times):
            break
        times = np.union1d(times, more)
    return flight

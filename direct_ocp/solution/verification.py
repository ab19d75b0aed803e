"""What a replay must meet for any `Problem`. The rocket has its own, in physical units.

Each allowance on a constraint is a fraction of a size that the problem's data fix before anything is solved.
The answer under test can make an allowance smaller, and never larger.
"""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca
import numpy as np

from ..maths.curve import Curve
from ..maths.numeric import Array, evaluate, norms
from ..maths.survey import Cells, Survey
from ..problem.landmarks import along, landmarks, rough_times
from ..problem.scaling import Ceilings, Scaling
from ..problem.statement import Problem
from .record import Solution
from .replay import Flight, Miss, Replay, fly

# Each is a fraction of the size of its quantity.
FINAL_CONDITION = 1e-4
STATE_CONSTRAINT = 1e-4
MIXED_CONSTRAINT = 1e-3  # a stepped control follows a moving limit to first order only
TRAJECTORY = 1e-3  # between the states reported and those flown
_ROUNDING = 1e-9
_SAME_TIME = 1e-12

_ACCURACY = 1e-13  # of the integrator; unstable dynamics magnify its error too
_SAMPLES = 9  # in each row, where there are path constraints: three cubics
_LEAST_ROWS = 64
_CUBIC_ERROR = 1e-3  # of a state's size, in its fourth differences; a cubic through the samples is 24 times closer
_MOST_FLIGHTS = 4
_MOST_ROWS = 30_000
_NUDGE = 1e-10  # of the start, to measure how errors grow

_COSTS = ("cost", "cost, with the final conditions restored")

Row = tuple[str, float, float]


def verify(solution: Solution, scaling: Scaling, ceilings: Ceilings, tolerance: float) -> Replay:
    """Fly the control open loop, and compare with the final conditions, the constraints, the states and the cost."""
    problem = solution.problem
    assert problem is not None
    flight = _flown(problem, solution, scaling)
    rows = [
        *_final_conditions(problem, flight, scaling, ceilings),
        *_path_constraints(problem, solution.control, flight, scaling, ceilings),
        *_costs(problem, solution, flight, max(tolerance, 1e-6) * scaling.cost_size(solution.cost)),
        *_admissibility(problem, solution, scaling),
        _trajectory(solution, flight, scaling),
    ]
    return Replay(tuple(Miss(f"the miss in {name}", float(value), float(most)) for name, value, most in rows))


def cost_miss(solution: Solution) -> float:
    """By how much the replay's cost differed from the solution's."""
    assert solution.replay is not None
    return max(miss.value for miss in solution.replay.misses if miss.name in (f"the miss in {name}" for name in _COSTS))


def error_growth(solution: Solution, scaling: Scaling) -> float:
    """The factor by which a small error at the start has grown at the end, both relative to the states' sizes."""
    assert solution.problem is not None
    nudge = _NUDGE * scaling.state * np.random.default_rng(0).choice([-1, 1], len(scaling.state))
    ends = [
        _fly_rows(solution.problem, solution, solution.control.breaks, scaling, 1, by).states[-1] for by in (0, nudge)
    ]
    return float(np.abs((ends[1] - ends[0]) / scaling.state).max() / _NUDGE)


def _fly_rows(
    problem: Problem, solution: Solution, times: Array, scaling: Scaling, samples: int, nudge: Array | float = 0.0
) -> Flight:
    given = problem.initial_state
    start = np.where(np.isnan(given), solution.state.values[0, 0], given) + nudge
    scale = np.append(scaling.state, scaling.cost)
    return fly(problem, start, times, solution.control(times), solution.control_hold, scale, _ACCURACY, samples)


def _flown(problem: Problem, solution: Solution, scaling: Scaling) -> Flight:
    """A flight that stops at every pulse, and whose samples follow the states that are constrained."""
    model, end, sizes = problem.model, solution.final_time, np.append(scaling.state, scaling.cost)
    spikes = rough_times(problem, solution.state, solution.control, sizes)
    # The spikes were sought between the solution's own steps, so those end rows too.
    times = np.unique(np.concatenate([solution.control.breaks, solution.state.breaks, landmarks(problem, end), spikes]))
    if not model.path_names:
        return _fly_rows(problem, solution, times, scaling, 1)
    times = np.union1d(times, np.linspace(0, end, _LEAST_ROWS + 1))
    watched = np.array([ca.depends_on(model.path, state) for state in ca.vertsplit(model.x)])
    for _ in range(_MOST_FLIGHTS):
        flight = _fly_rows(problem, solution, times, scaling, _SAMPLES)
        index = _SAMPLES * np.arange(len(times) - 1)[:, None] + np.arange(_SAMPLES + 1)
        wiggle = np.abs(np.diff((flight.states / scaling.state)[:, watched][index], 4, axis=1)).max(axis=2, initial=0)
        more = flight.times[index[:, 1:-1][wiggle.max(axis=1) > _CUBIC_ERROR]].ravel()
        if not 0 < len(more) < _MOST_ROWS - len(times):
            break
        times = np.union1d(times, more)
    return flight


def _final_conditions(problem: Problem, flight: Flight, scaling: Scaling, ceilings: Ceilings) -> Iterator[Row]:
    """A condition's size is its slope times the states' sizes, so the miss is a distance however it is written."""
    values, jacobian = problem.at_end(flight.times[-1], flight.states[-1])
    free_time = problem.time_range[0] < problem.time_range[1]
    sizes = np.fmin(norms(jacobian[1:] * np.append(scaling.state, free_time * scaling.time)), ceilings.condition)
    misses = np.where(np.arange(len(sizes)) < problem.model.equalities, np.abs(values[1:]), np.maximum(values[1:], 0))
    return zip(problem.model.condition_names, misses, FINAL_CONDITION * sizes, strict=True)


def _path_constraints(
    problem: Problem, control: Curve, flight: Flight, scaling: Scaling, ceilings: Ceilings
) -> Iterator[Row]:
    """The worst breach of each, from the first instant to the last, measured by its slope where it occurs."""
    model = problem.model
    if not model.path_names:
        return
    fractions = np.where(model.mixed, MIXED_CONSTRAINT, STATE_CONSTRAINT)
    most = fractions * np.fmin(scaling.path, ceilings.path)
    if not np.isfinite(flight.states).all():
        yield from zip(model.path_names, np.nan * most, most, strict=True)
        return
    cubics = 3 * np.arange(len(flight.times) // 3)[:, None] + np.arange(4)
    survey = along(problem, Curve(flight.times[::3], flight.states[cubics]), control, path=True)

    times = np.append(_searched(survey, most)[0], flight.times[-1])
    found, marks = survey.at(times), landmarks(problem, flight.times[-1])
    # A control and its limit that jump together do so only to within rounding.
    at_jump = np.subtract(*(np.searchsorted(marks, times + side * _SAME_TIME * times[-1]) for side in (1, -1))) > 0
    found[np.ix_(at_jump, model.mixed)] = 0
    for i, (name, values) in enumerate(zip(model.path_names, found.T, strict=True)):
        worst = np.argsort(-np.nan_to_num(values, nan=np.inf))[: min(np.sum(~(values <= 0)), _MOST_ROWS // 10)]
        if not len(worst):
            yield name, 0.0, most[i]
            continue
        t, x, u, _ = np.split(survey.arguments(times[worst]), np.cumsum([1, model.nx, model.nu]), axis=1)
        slopes = evaluate(model.running_gradients, t, x, u, problem.constants)[2].reshape(len(t), len(most), -1)[:, i]
        local = fractions[i] * norms(slopes * np.append(scaling.state, scaling.control))
        allowed = np.clip(np.nan_to_num(local, nan=np.inf), _ROUNDING * most[i], most[i])
        at = np.argmax(values[worst] / allowed)
        yield name, values[worst[at]], allowed[at]


def _searched(survey: Survey, allowed: Array) -> tuple[Array, Array]:
    def suspicion(cells: Cells) -> Array:
        return (cells.hidden + 10 * cells.bend) * (cells.high > allowed / 2) / allowed

    return survey.samples(suspicion)


def hidden_breaches(solution: Solution, scaling: Scaling) -> Array:
    """Times at which a mesh needs nodes to see where the solution breaks a path constraint."""
    assert solution.problem is not None
    if not solution.path_names:
        return np.zeros(0)
    survey = along(solution.problem, solution.state, solution.control, path=True)
    allowed = STATE_CONSTRAINT * scaling.path
    times, values = _searched(survey, allowed)
    broken = (values > allowed / 2).any(axis=1)
    times, values = times[broken], values[broken]
    cuts = survey.cuts(times, values, lambda misfit, _: misfit > allowed, _MOST_ROWS // 30)
    # Each step that a breach survives in is halved as well.
    edges = np.union1d(survey.breaks, cuts)
    steps = np.unique(np.searchsorted(edges[1:-1], times, side="right"))
    return np.concatenate([cuts, (edges[steps] + edges[steps + 1]) / 2])


def _costs(problem: Problem, solution: Solution, flight: Flight, allowed: float) -> Iterator[Row]:
    end, planned = solution.final_time, solution.state.values[-1, -1]
    yield _COSTS[0], abs(problem.at_end(end, flight.states[-1])[0][0] + flight.running_cost - solution.cost), allowed
    # A small final miss can hide a large gain; the costate prices it.
    planned_running = solution.cost - problem.at_end(end, planned)[0][0]
    restored = flight.running_cost - planned_running - solution.costate.values[-1, -1] @ (flight.states[-1] - planned)
    yield _COSTS[1], abs(restored), allowed


def _admissibility(problem: Problem, solution: Solution, scaling: Scaling) -> Iterator[Row]:
    controls, end = solution.control.rows, solution.final_time
    outside = np.abs(problem.admissible(controls) - controls) / scaling.control
    yield "the control's bounds, relative", outside.max(), _ROUNDING
    yield "the final time's range, relative", abs(np.clip(end, *problem.time_range) / max(end, 1e-300) - 1), _ROUNDING


def _trajectory(solution: Solution, flight: Flight, scaling: Scaling) -> Row:
    """States that no condition or cost looks at are part of the answer too."""
    times = solution.state.breaks
    flown = np.column_stack([np.interp(times, flight.times, column) for column in flight.states.T])
    return "the states reported, relative", np.abs((flown - solution.state.nodes) / scaling.state).max(), TRAJECTORY

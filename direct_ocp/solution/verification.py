"""What a replay must meet for any `Problem`. The rocket has its own, in physical units.

Each allowance on a constraint is a fraction of a size that the problem's data fix before anything is solved.
The answer under test can make an allowance smaller, and never larger.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..maths.curve import Curve
from ..maths.numeric import Array, evaluate, norms
from ..maths.survey import Cells, Survey
from ..problem.breakpoints import along, breakpoints
from ..problem.legs import each_leg, joined, legs
from ..problem.scaling import Ceilings, Scaling
from ..problem.statement import Problem
from .flying import MOST_ROWS, error_growth, flights_of
from .record import Solution
from .replay import FEEDBACK_EFFORT, Flight, Miss, Replay, replay_of

# Each is a fraction of the size of its quantity.
FINAL_CONDITION = 1e-4
STATE_CONSTRAINT = 1e-4
MIXED_CONSTRAINT = 1e-3  # a stepped control follows a moving limit to first order only
TRAJECTORY = 1e-3  # between the states reported and those flown
_ROUNDING = 1e-9
_SAME_TIME = 1e-12
_LEAST_TOLERANCE = 1e-6  # on the cost: the replay's own integration vouches for no less
UNSTABLE = 1e4  # growth of an error over the flight: the NLP's own rounding then spoils an open-loop replay

_COSTS = ("cost", "cost, with the final conditions restored")

Row = tuple[str, float, float]


def verify(solution: Solution, scaling: Scaling, ceilings: Ceilings, tolerance: float) -> Replay:
    """Fly the control, and compare with the conditions at the ends, the constraints, the states and the cost."""
    return replay_of(_SolutionTrial(solution, scaling, ceilings, tolerance))


@dataclass(frozen=True, eq=False)
class _SolutionTrial:
    solution: Solution
    scaling: Scaling
    ceilings: Ceilings
    tolerance: float

    def open_loop(self) -> Iterator[Miss]:
        return _worst_of_each(self._rows(flights_of(self.solution, self.scaling)))

    def is_unstable(self) -> bool:
        is_steerable = any(leg.control_names for leg in legs(self.solution))
        return is_steerable and error_growth(self.solution, self.scaling) > UNSTABLE

    def with_feedback(self) -> Iterator[Miss]:
        flights = flights_of(self.solution, self.scaling, feedback=True)
        rows = self._rows(flights)
        for flight, sizes in zip(flights, legs(self.scaling), strict=True):
            effort = np.abs(flight.corrections / sizes.control).max(initial=0)
            rows.append(("the control, which feedback corrects", effort, FEEDBACK_EFFORT))
        return _worst_of_each(rows)

    def _rows(self, flights: list[Flight]) -> list[Row]:
        rows: list[Row] = []
        each = each_leg(self.solution, self.scaling, self.ceilings)
        for (leg, sizes, ceilings), flight in zip(each, flights, strict=True):
            rows += _final_conditions(leg.problem, flight, sizes, ceilings)
            rows += _boundary(leg.problem, flight, sizes, ceilings)
            rows += _path_constraints(leg.problem, flight, sizes, ceilings)
            rows += _admissibility(leg.problem, leg, sizes)
            rows.append(_trajectory(leg, flight, sizes))
        allowed = max(self.tolerance, _LEAST_TOLERANCE) * self.scaling.cost_size(self.solution.cost)
        return [*rows, *_costs(self.solution, flights, allowed)]


def with_breaches_priced(problem: Problem, scaling: Scaling, solution: Solution, tolerance: float) -> Scaling:
    """The scaling, with each path constraint's size lowered until the breach that it allows is worth the tolerance.

    A constraint can be narrow beside the travel of its states. Its multiplier gives what the cost gains for each unit
    by which it is eased, and so the size that matters. One with no multiplier, such as the far side of a corridor,
    may be as narrow. So each is lowered by the largest factor among them, though not below its own range.
    """
    for own, leg in each_leg(problem, solution):
        if leg.path_prices is None or leg.path_names != own.model.path_names:
            return scaling  # a saved solution, or that of another problem
    worth = max(tolerance, _LEAST_TOLERANCE) * scaling.cost_size(solution.cost)
    priced = [_priced_sizes(own, leg, sizes, worth) for own, leg, sizes in each_leg(problem, solution, scaling)]
    factor = min((own / sizes.path).min(initial=1) for own, sizes in zip(priced, legs(scaling), strict=True))
    parts = []
    for highest, (own, leg, sizes) in zip(priced, each_leg(problem, solution, scaling), strict=True):
        ranges = np.ptp(leg.path.rows, axis=0)
        lowered = np.where(own.model.paired, np.inf, np.fmax(factor * sizes.path, ranges))
        parts.append(replace(sizes, path=np.fmin(highest, lowered)))
    return joined(parts)


def _priced_sizes(problem: Problem, leg: Solution, scaling: Scaling, worth: float) -> Array:
    """The sizes of the path constraints, or less where the breach that one allows would gain more than `worth`."""
    assert leg.path_prices is not None
    fractions = np.where(problem.model.mixed, MIXED_CONSTRAINT, STATE_CONSTRAINT)
    prices = np.where(problem.model.paired, 0.0, leg.path_prices)  # an equality's misses have both signs, and cancel
    with np.errstate(divide="ignore"):
        return np.fmin(scaling.path, worth / (fractions * prices))


def _worst_of_each(rows: list[Row]) -> Iterator[Miss]:
    """Some misses are measured in every leg."""
    misses = [Miss(f"the miss in {name}", float(value), float(most)) for name, value, most in rows]
    for name in dict.fromkeys(miss.name for miss in misses):
        yield max((miss for miss in misses if miss.name == name), key=lambda miss: (not miss.passed, miss.value))


def _final_conditions(problem: Problem, flight: Flight, scaling: Scaling, ceilings: Ceilings) -> Iterator[Row]:
    """A condition's size is its slope times the states' sizes, so the miss is a distance however it is written."""
    values, jacobian = problem.at_end(flight.times[-1], flight.states[-1])
    free_time = problem.time_range[0] < problem.time_range[1]
    sizes = np.fmin(norms(jacobian[1:] * np.append(scaling.state, free_time * scaling.time)), ceilings.condition)
    misses = np.where(np.arange(len(sizes)) < problem.model.equalities, np.abs(values[1:]), np.maximum(values[1:], 0))
    return zip(problem.model.condition_names, misses, FINAL_CONDITION * sizes, strict=True)


def _boundary(problem: Problem, flight: Flight, scaling: Scaling, ceilings: Ceilings) -> Iterator[Row]:
    values, jacobian = problem.at_both_ends(flight.states[0], flight.times[-1], flight.states[-1])
    free_time = problem.time_range[0] < problem.time_range[1]
    sizes = np.fmin(
        norms(jacobian * np.concatenate([scaling.state, scaling.state, [free_time * scaling.time]])), ceilings.boundary
    )
    misses = np.where(np.arange(len(sizes)) < problem.model.boundary_equalities, np.abs(values), np.maximum(values, 0))
    yield from zip(problem.model.boundary_names, misses, FINAL_CONDITION * sizes, strict=True)
    if np.isnan(problem.initial_state).any():
        outside = np.abs(np.clip(flight.states[0], *problem.box_at(problem.initial)) - flight.states[0])
        yield "the initial ranges, relative", (outside / np.fmin(scaling.state, ceilings.state)).max(), FINAL_CONDITION


def _path_constraints(problem: Problem, flight: Flight, scaling: Scaling, ceilings: Ceilings) -> Iterator[Row]:
    """The worst breach of each, from the first instant to the last, measured by its slope where it occurs."""
    model, control = problem.model, flight.control
    if not model.stated_rows:
        return
    fractions = np.where(model.mixed, MIXED_CONSTRAINT, STATE_CONSTRAINT)
    most = fractions * np.fmin(scaling.path, ceilings.path)
    if not np.isfinite(flight.states).all():
        yield from zip(model.path_names, np.nan * most, most, strict=True)
        return
    cubics = 3 * np.arange(len(flight.times) // 3)[:, None] + np.arange(4)
    survey = along(problem, Curve(flight.times[::3], flight.states[cubics]), control, path=True)

    times = np.append(_searched(survey, most)[0], flight.times[-1])
    found, marks = survey.at(times), breakpoints(problem, flight.times[-1])
    # A control and its limit that jump together do so only to within rounding.
    at_jump = np.subtract(*(np.searchsorted(marks, times + side * _SAME_TIME * times[-1]) for side in (1, -1))) > 0
    found[np.ix_(at_jump, model.mixed)] = 0
    for i, (name, values) in enumerate(zip(model.path_names[: model.stated_rows], found.T, strict=False)):
        worst = np.argsort(-np.nan_to_num(values, nan=np.inf))[: min(np.sum(~(values <= 0)), MOST_ROWS // 10)]
        if not len(worst):
            yield name, 0.0, most[i]
            continue
        t, x, u, _ = np.split(survey.arguments(times[worst]), np.cumsum([1, model.nx, model.nu]), axis=1)
        sizes = np.append(scaling.state, scaling.control)
        local = fractions[i] * evaluate(model.path_slopes, t, x, u, problem.constants, sizes)[1][:, i]
        allowed = np.clip(np.nan_to_num(local, nan=np.inf), _ROUNDING * most[i], most[i])
        at = np.argmax(values[worst] / allowed)
        yield name, values[worst[at]], allowed[at]


def _searched(survey: Survey, allowed: Array) -> tuple[Array, Array]:
    def suspicion(cells: Cells) -> Array:
        return (cells.hidden + 10 * cells.bend) * (cells.high > allowed / 2) / allowed

    return survey.samples(suspicion)


def breaches(solution: Solution, scaling: Scaling) -> tuple[Survey, Array, Array]:
    """The survey of the path constraints, and the times and values where one is broken."""
    survey, allowed = (
        along(solution.problem, solution.state, solution.control, path=True),
        STATE_CONSTRAINT * scaling.path,
    )
    times, values = _searched(survey, allowed)
    broken = (values > allowed / 2).any(axis=1)
    return survey, times[broken], values[broken]


def hidden_breaches(solution: Solution, scaling: Scaling) -> Array:
    """Times at which a mesh needs nodes to see where the solution breaks a path constraint."""
    if not solution.path_names:
        return np.zeros(0)
    (survey, times, values), allowed = breaches(solution, scaling), STATE_CONSTRAINT * scaling.path
    cuts = survey.cuts(times, values, lambda misfit, _: misfit > allowed, MOST_ROWS // 30)
    # Each step that a breach survives in is halved as well.
    edges = np.union1d(survey.breaks, cuts)
    steps = np.unique(np.searchsorted(edges[1:-1], times, side="right"))
    return np.concatenate([cuts, (edges[steps] + edges[steps + 1]) / 2])


def _costs(solution: Solution, flights: list[Flight], allowed: float) -> Iterator[Row]:
    flown = restored = -solution.cost
    for leg, flight in zip(legs(solution), flights, strict=True):
        ends, planned, prices = flight.states[[0, -1]], leg.state.nodes[[0, -1]], leg.costate.nodes[[0, -1]]
        flown += leg.problem.at_end(leg.final_time, ends[1])[0][0] + flight.running_cost
        # A small final miss can hide a large gain; the costate prices it.
        at_start, at_end = (prices * (ends - planned)).sum(axis=1)
        restored += leg.problem.at_end(leg.final_time, planned[1])[0][0] + flight.running_cost - at_end + at_start
    yield _COSTS[0], abs(flown), allowed
    yield _COSTS[1], abs(restored), allowed


def _admissibility(problem: Problem, solution: Solution, scaling: Scaling) -> Iterator[Row]:
    controls, end = solution.control.rows, solution.final_time
    outside = np.abs(problem.admissible(controls) - controls) / scaling.control
    yield "the control's bounds, relative", outside.max(initial=0), _ROUNDING
    yield "the final time's range, relative", abs(np.clip(end, *problem.time_range) / max(end, 1e-300) - 1), _ROUNDING


def _trajectory(solution: Solution, flight: Flight, scaling: Scaling) -> Row:
    """States that no condition or cost looks at are part of the answer too."""
    times = solution.state.breaks
    flown = np.column_stack([np.interp(times, flight.times, column) for column in flight.states.T])
    return "the states reported, relative", np.abs((flown - solution.state.nodes) / scaling.state).max(), TRAJECTORY

"""The natural size of every quantity, so that results do not depend on the user's units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .curve import points_between
from .guess import FRACTIONS, Guess
from .numeric import Array, evaluate, norms
from .problem import Problem
from .solution import Solution

_NOISE = 1e-14  # a guessed value below this is zero, not a size


@dataclass(frozen=True, eq=False)
class Scaling:
    """The solvers work on (x - offset) / state, u / control, and so on."""

    offset: Array
    state: Array
    control: Array
    time: float
    cost: float
    path: Array
    condition: Array

    def cost_size(self, cost: float) -> float:
        """What a relative tolerance is relative to: the cost, less any large constant, and never zero."""
        return float(np.clip(abs(cost), 1e-3 * self.cost, self.cost))


def _typical(values: Array) -> Array:
    """The mean size of each column, leaving out its largest quarter and whatever is not finite."""
    ordered = np.sort(np.nan_to_num(np.abs(values), posinf=0), axis=0)
    return ordered[: 3 * len(ordered) // 4].mean(axis=0)


def _positive(sizes: Array, otherwise: Array | float = 1.0) -> Array:
    return np.where(np.isfinite(sizes) & (sizes > 0), sizes, otherwise)


def _scattered(problem: Problem, guess: Guess | Solution, state: Array, control: Array) -> list[Array]:
    """Model arguments at points around the guess."""
    times = FRACTIONS * guess.final_time
    noise = np.random.default_rng(0).uniform(-1, 1, (len(times), len(state) + len(control)))
    states = np.clip(guess.state(times) + state * noise[:, : len(state)] / 2, *problem.box(problem.states))
    controls = problem.admissible(guess.control(times) + control * noise[:, len(state) :])
    return [times[:, None], states, controls, problem.constants]


def with_sizes(problem: Problem, guess: Guess | Solution, state: Array, control: Array) -> Scaling:
    """Derive the sizes of the cost and the constraints from those of the states and controls."""
    model, end = problem.model, guess.final_time
    around = _scattered(problem, guess, state, control) if model.path_names or problem.running_cost else []
    gradients = problem.at_end(end, guess.state.values[-1, -1])[1]
    at_end = norms(np.nan_to_num(gradients, posinf=0, neginf=0) * np.append(state, end))
    cost = at_end[0]
    path: Array = np.zeros(0)
    if problem.running_cost and isinstance(guess, Solution):
        times = guess.sample_times
        arguments = (times[:, None], guess.state(times), guess.control(times), problem.constants)
        cost += np.trapezoid(np.abs(evaluate(model.running, *arguments)[1][:, 0]), times)
    elif problem.running_cost:
        cost += end * _typical(evaluate(model.running, *around)[1])[0]
    if model.path_names:
        slopes = evaluate(model.running_gradients, *around)[2].reshape(len(FRACTIONS), len(model.path_names), -1)
        path = norms(_typical(slopes) * np.append(state, control))
    return Scaling(
        offset=guess.state.values[0, 0],
        state=state,
        control=control,
        time=end,
        cost=float(_positive(cost)),
        path=_positive(path),
        condition=_positive(at_end[1:]),
    )


def from_guess(problem: Problem, guess: Guess | Solution) -> Scaling:
    """Sizes from the guess and the bounds. Where those say nothing, the dynamics pass sizes along."""
    model, nx = problem.model, problem.model.nx
    spread, level = np.ptp(guess.state.rows, axis=0), np.abs(guess.state.rows).max(axis=0)
    spread, level = spread * (spread > _NOISE * np.maximum(level, 1)), level * (level > _NOISE)
    low, high = problem.box(problem.controls)
    allowed = np.minimum(np.maximum(np.abs(low), np.abs(high)), problem.control_radius or np.inf)
    state = np.where(spread > 0, spread, level)

    around = _scattered(problem, guess, spread, _positive(allowed))
    slopes = _typical(evaluate(model.running_gradients, *around)[0]).reshape(nx, -1)
    memory = 1 / np.maximum(np.diag(slopes), 1 / guess.final_time)  # a fast state forgets its inputs
    needed = _sizes_needed(slopes * memory[:, None], state)
    guessed = np.abs(guess.control.rows).max(axis=0)
    control = np.maximum(guessed * np.isinf(allowed) * (guessed > _NOISE), _positive(needed[nx:], 0.0))
    control = _positive(np.where(allowed < 1e4 * _positive(control, np.inf), allowed, control))

    updates = np.zeros(nx)  # two each: enough for a chain of integrators, too few for a loop to blow up
    for _ in range(nx + 1):
        rates = evaluate(model.running, *_scattered(problem, guess, state, control))[0]
        reach = memory * _typical(rates)
        known = np.where(spread > 0, spread, np.minimum(level, reach))
        proposed = np.where(known > 1e-6 * reach, np.maximum(known, 1e-2 * reach), reach)
        change = (reach > 0) & (updates < 2)
        state, updates = np.where(change, proposed, state), updates + change
    state = np.minimum(_positive(state), _positive(np.subtract(*problem.box(problem.states)[::-1]), np.inf))
    return with_sizes(problem, guess, state, control)


def _sizes_needed(gains: Array, state: Array) -> Array:
    """For each state and control of unknown size, the least that would move a known state by its own."""
    sizes = np.append(_positive(state, np.inf), np.full(gains.shape[1] - len(state), np.inf))
    for _ in state:
        implied = (sizes[: len(state), None] / _positive(gains, 1e-100)).min(axis=0)
        sizes = np.where(np.isinf(sizes) & (implied < 1e50), implied, sizes)
    return sizes


def from_solution(problem: Problem, solution: Solution, first: Scaling) -> Scaling:
    """Sizes as they turned out, kept from collapsing where the solution barely moves."""
    state = np.maximum(np.ptp(solution.state.rows, axis=0), 1e-3 * first.state)
    control = np.maximum(np.abs(solution.control.rows).max(axis=0), 1e-2 * first.control)
    sizes = with_sizes(problem, solution, state, control)
    path = np.clip(_depths(problem, solution, np.append(state, control)), 1e-9 * sizes.path, sizes.path)
    return replace(sizes, cost=max(sizes.cost, 1e-4 * first.cost), path=path)


def _depths(problem: Problem, solution: Solution, sizes: Array) -> Array:
    """How far each path constraint can be broken near the solution's closest approach to it.

    Its slope elsewhere says nothing of that: 1 - x² - y² is steep far away, and never more than 1.
    """
    model, fractions = problem.model, np.linspace(0, 1, 33)
    if not model.path_names:
        return np.zeros(0)
    values = solution.path.within(fractions).reshape(-1, len(model.path_names))
    times = points_between(solution.path.breaks, fractions).ravel()[np.nan_to_num(values, nan=-np.inf).argmax(axis=0)]
    moves = np.multiply.outer(np.diag(sizes), np.outer([1, -1], np.geomspace(1e-6, 1, 13)).ravel()).transpose(0, 2, 1)
    depths = []
    for i, time in enumerate(times):
        centre = np.append(solution.state(time), solution.control(time))
        points = np.vstack([centre, centre + moves.reshape(-1, len(sizes))])
        probed = evaluate(model.running, time, *np.split(points, [model.nx], axis=1), problem.constants)[2][:, i]
        gains = np.nan_to_num(probed[1:] - min(probed[0], 0), posinf=0).reshape(len(sizes), -1).max(axis=1)
        depths.append(norms(np.maximum(gains, 0)))
    return _positive(np.array(depths), np.inf)

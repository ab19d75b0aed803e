"""The natural size of every quantity, so that results do not depend on the user's units."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from ..maths.curve import points_between
from ..maths.numeric import Array, Mask, evaluate, norms
from .control_range import UNEVEN, memory, room_to_move, sizes_needed
from .guess import Guess, Trajectory, likely_controls
from .legs import START, each_leg, joined, legs, total_time
from .statement import Problem

Sizes = tuple[Array, Array]  # of the states, and of the controls

_NOISE = 1e-14  # a guessed value below this is zero, not a size
_FAR = 1e-2  # of a constraint's value: its least size, so that one that is idle or flat does not swamp the NLP
_DEPTH_SAMPLES = 4000
_LEAST_STATE, _LEAST_CONTROL = 1e-3, 1e-2  # of the first sizes
_LEAST_LEG = 1e-2  # of the whole duration: a phase may vanish
_MOST_UNKNOWN = 1e30
_ABOVE_ROUNDING = 1e-6  # of that least size: a state that never moves must not be sized by its rounding errors
_STRAY = 1e-2  # of the variables' sizes
_LEAST_COST = 1e-6  # of the usual cost: a cost that vanishes is not followed down into the rounding errors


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
    usual_cost: float = 0.0  # of a solution: what the cost would be if the variables strayed by their sizes
    boundary: Array = field(default_factory=lambda: np.zeros(0))
    later: tuple[Scaling, ...] = ()

    def cost_size(self, cost: float) -> float:
        """What a relative tolerance is relative to: the cost, less any large constant, and never zero."""
        return float(np.clip(abs(cost), 1e-3 * self.cost, self.cost))


@dataclass(frozen=True, eq=False)
class Ceilings:
    """The sizes of the constraints and the states, as the problem's data give them."""

    condition: Array | float = np.inf
    path: Array | float = np.inf
    boundary: Array | float = np.inf
    state: Array | float = np.inf
    later: tuple[Ceilings, ...] = ()


def _typical(values: Array) -> Array:
    """The mean size of each column, leaving out its largest quarter and whatever is not finite."""
    ordered = np.sort(np.nan_to_num(np.abs(values), posinf=0), axis=0)
    return ordered[: 3 * len(ordered) // 4].mean(axis=0)


def _positive(sizes: Array, otherwise: Array | float = 1.0) -> Array:
    return np.where(np.isfinite(sizes) & (sizes > 0), sizes, otherwise)


def _scattered(problem: Problem, guess: Trajectory, state: Array, control: Array) -> list[Array]:
    """Model arguments at points around the guess."""
    times = UNEVEN * guess.final_time
    noise = np.random.default_rng(0).uniform(-1, 1, (len(times), len(state) + len(control)))
    states = np.clip(guess.state(times) + state * noise[:, : len(state)] / 2, *problem.box(problem.states))
    controls = problem.admissible(guess.control(times) + control * noise[:, len(state) :])
    if problem.model.slacks:
        kinks = evaluate(problem.model.kinks, times[:, None], states, controls, problem.constants)[0]
        controls = np.hstack([controls[:, problem.model.own_controls], np.nan_to_num(kinks)])
    return [times[:, None], states, controls, problem.constants]


def with_sizes(problem: Problem, guess: Trajectory, state: Array, control: Array) -> Scaling:
    """Derive the sizes of the cost and the constraints from those of the states and controls."""
    model, end = problem.model, guess.final_time
    around = _scattered(problem, guess, state, control) if model.path_names or problem.running_cost else []
    misses, gradients = problem.at_end(end, guess.state.values[-1, -1])
    at_end = norms(np.nan_to_num(gradients, posinf=0, neginf=0) * np.append(state, end))
    cost = at_end[0]
    path: Array = np.zeros(0)
    if problem.running_cost and not isinstance(guess, Guess):
        times = guess.state.sample_times
        arguments = (times[:, None], guess.state(times), guess.control(times), problem.constants)
        cost += np.trapezoid(np.abs(evaluate(model.running, *arguments)[1][:, 0]), times)
    elif problem.running_cost:
        cost += end * _typical(evaluate(model.running, *around)[1])[0]
    if model.path_names:
        values, slopes = evaluate(model.path_slopes, *around, np.append(state, control))
        path = np.maximum(_typical(slopes), _FAR * _typical(values))
    ties, tie_slopes = problem.at_both_ends(guess.state.values[0, 0], end, guess.state.values[-1, -1])
    tie_sizes = norms(np.nan_to_num(tie_slopes, posinf=0, neginf=0) * np.concatenate([state, state, [end]]))
    return Scaling(
        boundary=_positive(np.fmax(tie_sizes, _FAR**2 * np.abs(ties))),
        offset=guess.state.values[0, 0],
        state=state,
        control=control,
        time=end,
        cost=float(_positive(cost, float(isinstance(guess, Guess) and problem.clock is None))),
        path=_positive(path),
        condition=_positive(np.fmax(at_end[1:], _FAR**2 * np.abs(misses[1:]))),
    )


def constraint_sizes(problem: Problem, guess: Guess, scaling: Scaling) -> Ceilings:
    """How large the final conditions, and the path constraints, usually are around a guess. Infinite if always zero."""
    times, states, _, constants = around = _scattered(problem, guess, scaling.state, scaling.control)
    values, slopes = evaluate(problem.model.path_slopes, *around, np.append(scaling.state, scaling.control))
    ends = states - guess.state(times[:, 0]) + guess.state.values[-1, -1]
    ends = np.clip(ends, *problem.box(problem.states))
    misses = evaluate(problem.model.terminal, guess.final_time, ends, constants)[1]
    gradients = evaluate(problem.model.terminal_gradients, guess.final_time, ends, constants)[0]
    sizes = np.append(scaling.state, scaling.time)
    changes = norms(gradients.reshape(len(ends), -1, len(sizes))[:, 1:] * sizes)
    starts = np.clip(ends[::-1] - guess.state.values[-1, -1] + guess.state.values[0, 0], *problem.box(problem.states))
    ties, tie_slopes = evaluate(problem.model.both_ends, starts, guess.final_time, ends, constants)
    tie_changes = norms(
        tie_slopes.reshape(*ties.shape, len(sizes) + len(scaling.state)) * np.append(scaling.state, sizes)
    )
    usual = (
        np.fmax(np.abs(level), change) for level, change in ((misses, changes), (values, slopes), (ties, tie_changes))
    )
    condition, path, boundary = (_positive(np.median(np.nan_to_num(size, posinf=0), axis=0), np.inf) for size in usual)
    return Ceilings(condition, path, boundary, scaling.state)


def from_guess(problem: Problem, guess: Trajectory) -> Scaling:
    return for_all_legs(problem, guess, [_guessed_sizes(*pair) for pair in each_leg(problem, guess)])


def for_all_legs(problem: Problem, guess: Trajectory, sizes: list[Sizes]) -> Scaling:
    """A state has one size in all the legs that name it, since each inherits the last one's errors. So has the cost."""
    largest: dict[str, float] = {}
    for leg, (state, _) in zip(legs(problem), sizes, strict=True):
        largest |= {name: max(size, largest.get(name, 0)) for name, size in zip(leg.states, state, strict=True)}
    largest[START] = duration = total_time(guess)
    parts = [
        with_sizes(leg, own, np.array([largest[name] for name in leg.states]), control)
        for (leg, own), (_, control) in zip(each_leg(problem, guess), sizes, strict=True)
    ]
    cost = sum(part.cost for part in parts) or float(isinstance(guess, Guess))
    return joined(replace(part, cost=cost, time=max(part.time, _LEAST_LEG * duration)) for part in parts)


def _guessed_sizes(problem: Problem, guess: Trajectory) -> Sizes:
    """From the guess and the bounds. Where those say nothing, the dynamics pass sizes along."""
    model, nx = problem.model, problem.model.nx
    spread, level = np.ptp(guess.state.rows, axis=0), np.abs(guess.state.rows).max(axis=0)
    spread = spread * ~model.is_added
    spread, level = spread * (spread > _NOISE * np.maximum(level, 1)), level * (level > _NOISE)
    allowed = np.abs(likely_controls(problem)).max(axis=0)
    state = np.where(spread > 0, spread, level)

    around = _scattered(problem, guess, spread, _positive(allowed))
    slopes = _typical(evaluate(model.running_gradients, *around)[0]).reshape(nx, -1)
    needed = sizes_needed(slopes, guess.final_time, state if spread.any() else room_to_move(problem, level))
    # An unknown with no bound is taken to be about 1, unless that is far too little to move anything.
    loose = model.is_added & np.isinf(np.subtract(*problem.box(problem.states)))
    telling = sizes_needed(slopes, guess.final_time, state * ~loose)[:nx] if loose.any() else 0 * state
    state = np.where(loose & (telling * _LEAST_STATE > state) & (telling < _MOST_UNKNOWN), telling, state)
    guessed = np.abs(guess.control.rows).max(axis=0)
    control = np.maximum(guessed * np.isinf(allowed) * (guessed > _NOISE), _positive(needed[nx:], 0.0))
    control = _positive(np.where(allowed < 1e4 * _positive(control, np.inf), allowed, control))

    updates = np.zeros(nx)  # two each: enough for a chain of integrators, too few for a loop to blow up
    for _ in range(nx + 1):
        rates = evaluate(model.running, *_scattered(problem, guess, state, control))[0]
        reach = memory(slopes, guess.final_time) * _typical(rates)
        known = np.where(spread > 0, spread, np.minimum(level, reach))
        proposed = np.where(known > 1e-6 * reach, np.maximum(known, 1e-2 * reach), reach)
        change = (reach > 0) & (updates < 2)
        state, updates = np.where(change, proposed, state), updates + change
    state = np.where(
        state < _FAR * (settled := _settled(slopes, guess.final_time, state, control)) * (spread == 0), settled, state
    )
    state = np.minimum(_positive(state), _positive(np.subtract(*problem.box(problem.states)[::-1]), np.inf))
    if model.slacks:
        slack = slice(model.own_controls.stop, None)
        control[slack] = _positive(_typical(_scattered(problem, guess, state, control)[2][:, slack]))
    return state, control


def _settled(slopes: Array, duration: float, state: Array, control: Array) -> Array:
    """Where the fast states come to rest together. Passed along one by one, sizes die out down a chain of them."""
    fast = np.diag(slopes) * duration > 1
    coupling = slopes[fast][:, : len(fast)][:, fast]
    inputs = slopes[fast] @ np.append(state * ~fast, control / 4)
    settled = np.zeros(len(fast))
    with suppress(np.linalg.LinAlgError):
        settled[fast] = np.linalg.solve(np.diag(2 * np.diag(coupling) + 1 / duration) - coupling, inputs)
    return settled if (settled >= 0).all() else 0 * settled


def from_solution(problem: Problem, solution: Trajectory, first: Scaling) -> Scaling:
    """Sizes as they turned out, kept from collapsing where the solution barely moves."""
    sizes = for_all_legs(problem, solution, [_solved_sizes(*own) for own in each_leg(problem, solution, first)])
    parts = list(each_leg(problem, solution, sizes))
    straying = sum(_cost_of_straying(leg, own, size.state, size.control) for leg, own, size in parts)
    usual = min(first.cost, float(_positive(np.array(straying), np.inf)))
    return joined(
        replace(
            size,
            cost=max(size.cost, _LEAST_COST * usual),
            path=_positive(_depths(leg, own, np.append(size.state, size.control)), size.path),
            usual_cost=usual,
        )
        for leg, own, size in parts
    )


def _solved_sizes(problem: Problem, solution: Trajectory, first: Scaling) -> Sizes:
    spread, used = np.ptp(solution.state.rows, axis=0), np.abs(solution.control.rows).max(axis=0)
    spread = np.where(_is_an_unknown(problem), np.abs(solution.state.values[0, 0]), spread)
    state, control = _LEAST_STATE * first.state, _LEAST_CONTROL * first.control
    if (spread > state).any() and ((spread < state).any() or (used < control).any()):  # the first may be far too large
        second = _guessed_sizes(problem, solution)
        state, control = (
            np.clip(_LEAST_STATE * second[0], _ABOVE_ROUNDING * state, state),
            np.minimum(control, _LEAST_CONTROL * second[1]),
        )
    return np.maximum(spread, state), np.maximum(used, control)


def _is_an_unknown(problem: Problem) -> Mask:
    """Which states are constants for the solver to choose. Such a state has no spread, so its value is its size."""
    is_free = np.isnan(problem.initial_state)
    if problem.handover is not None:
        is_free[problem.handover.carried] = False
    return problem.model.is_added | (problem.model.is_constant & is_free)


def _cost_of_straying(problem: Problem, solution: Trajectory, state: Array, control: Array) -> Array:
    """Extrapolated from close by, as if it were quadratic. Far away a steep cost is large beyond all proportion."""
    nearby = _scattered(problem, solution, 2 * _STRAY * state, _STRAY * control)
    times, states, controls, constants = _scattered(problem, solution, 0 * state, 0 * control)
    running = (
        evaluate(problem.model.running, *nearby)[1]
        - evaluate(problem.model.running, times, states, controls, constants)[1]
    )
    ends = solution.state.values[-1, -1] + np.vstack([0 * state, nearby[1] - states])
    terminal = evaluate(problem.model.terminal, solution.final_time, ends, constants)[0]
    return (solution.final_time * np.abs(running).mean() + np.abs(terminal - terminal[0]).mean()) * 3 / _STRAY**2


def _depths(problem: Problem, solution: Trajectory, sizes: Array) -> Array:
    """How far each path constraint can be broken near the solution's closest approach to it.

    Its slope elsewhere says nothing of that: 1 - x² - y² is steep far away, and never more than 1.
    """
    model = problem.model
    if not model.path_names:
        return np.zeros(0)
    count = int(np.clip(_DEPTH_SAMPLES // len(solution.state.breaks), 3, 32))
    times = points_between(solution.state.breaks, (np.arange(count) + 0.5) / count).ravel()
    points = np.hstack([solution.state(times), solution.control(times)])
    values, slopes = evaluate(
        model.path_slopes, times[:, None], *np.hsplit(points, [model.nx]), problem.constants, sizes
    )
    closest = np.where((slopes > 0) & np.isfinite(values + slopes), values, -np.inf).argmax(axis=0)
    moves = np.multiply.outer(np.diag(sizes), np.outer([1, -1], np.geomspace(1e-6, 1, 13)).ravel()).transpose(0, 2, 1)
    depths, usual = [], _typical(slopes)
    for i, at in enumerate(closest):
        depth = slopes[at, i]
        if not model.is_state_bound[i]:
            nearby = np.hsplit(points[at] + moves.reshape(-1, len(sizes)), [model.nx])
            probed = evaluate(model.path_values, times[at], *nearby, problem.constants)[0][:, i]
            gains = np.nan_to_num(probed - min(values[at, i], 0), posinf=0).reshape(len(sizes), -1).max(axis=1)
            depth = norms(np.maximum(gains, 0))
        depths.append(max(min(depth, max(slopes[at, i], usual[i])), _FAR * abs(values[at, i])))
    return np.array(depths)

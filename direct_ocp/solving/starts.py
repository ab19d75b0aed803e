"""The starts of a problem of which nothing is known, their scales, and checks that it can be started at all."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import casadi as ca
import numpy as np

from ..errors import InputError
from ..maths.numeric import Array, call, evaluate
from ..problem.guess import FRACTIONS, Guess, straight_line
from ..problem.scaling import Scaling, constraint_sizes, from_guess, from_solution, with_sizes
from ..problem.statement import Problem
from ..solution.record import Solution

_BROKEN = 1e-6  # of a constraint's size: more than the rounding of a state that was meant to lie on it
# (factor on a free final time, size of the random departure, whether the states follow the control)
_RECIPES = (
    (1, 0.02, False),
    (1, 0.3, True),
    (2, 0.5, False),
    (0.5, 0.7, True),
    (6, 0.1, False),
    (20, 0.1, False),
    (3, 0.3, True),
    (0.1, 0.1, False),
    (60, 0.02, False),
    (300, 0.02, False),
    (1, 0.7, False),
    (1, 1.0, True),
)
_ABSURD = 1e5


class Sizing:
    """`data` and `ceilings` come from the problem alone, so that no guess can loosen what an answer must meet."""

    def __init__(self, problem: Problem, guess: Guess | None) -> None:
        self.line = straight_line(problem)
        self.data = from_guess(problem, self.line)
        self.ceilings = constraint_sizes(problem, self.line, self.data)
        self.base, self.first = (self.line, self.data) if guess is None else (guess, self._believable(problem, guess))
        self._scales = dict.fromkeys(varied_starts(problem, self.base, self.first), self.first)
        self.starts = list(self._scales)
        if guess is not None:  # a guess that leads nowhere must not cost the user what no guess would find
            own = dict.fromkeys(varied_starts(problem, self.line, self.data), self.data)
            self.starts = [self.starts[0], *own, *self.starts[1 : len(self.starts) // 3]]
            self._scales |= own
        least = {key: np.minimum(vars(self.first)[key], vars(self.data)[key]) for key in ("state", "control", "cost")}
        floors = replace(self.data, **least)
        self._of_solution = lru_cache(maxsize=4)(lambda solution: from_solution(problem, solution, floors))

    def _believable(self, problem: Problem, guess: Guess) -> Scaling:
        """The guess's own sizes, but for those that are absurd beside the data's, as when 1e-12 stands for zero."""
        own = from_guess(problem, guess)
        state, control = (
            np.where((mine > usual / _ABSURD) & (mine < usual * _ABSURD), mine, usual)
            for mine, usual in ((own.state, self.data.state), (own.control, self.data.control))
        )
        return with_sizes(problem, guess, state, control)

    def scale(self, near: Guess | Solution) -> Scaling:
        if isinstance(near, Solution):
            return self._of_solution(near)
        return replace(self._scales[near], time=near.final_time)


def varied_starts(problem: Problem, base: Guess, scaling: Scaling) -> Iterator[Guess]:
    """`base`, nudged off any symmetry or zero under a norm, then ever bolder departures from it."""
    random = np.random.default_rng(0)
    times = FRACTIONS * base.final_time
    waves = np.sin(np.pi * np.outer(FRACTIONS, [1, 2, 3])) / [1, 2, 3]
    for stretch, size, simulate in _RECIPES:
        duration = float(np.clip(stretch * base.final_time, *problem.time_range))
        wobble = (waves + 0.3) @ random.normal(size=(3, len(scaling.control)))
        controls = problem.admissible(base.control(times) + size * scaling.control * wobble)
        line = base.state(times)
        states = line + size * scaling.state * (waves @ random.normal(size=(3, len(scaling.state))))
        if simulate:
            flown = _simulated(problem, duration, line[0], controls, scaling)
            fixed = np.isin(problem.states, list(problem.final))
            states = flown + FRACTIONS[:, None] * (line[-1] - flown[-1]) * fixed
        yield Guess.from_samples(FRACTIONS * duration, np.clip(states, *problem.box(problem.states)), controls)


def _simulated(problem: Problem, duration: float, start: Array, controls: Array, scaling: Scaling) -> Array:
    """Euler steps of limited size: only the shape matters, and it must stay finite."""
    states, step = [start], duration / (len(controls) - 1)
    for i, control in enumerate(controls[:-1]):
        rates = evaluate(problem.model.running, i * step, states[-1][None], control, problem.constants)[0][0]
        move = np.clip(np.nan_to_num(step * rates), -scaling.state / 4, scaling.state / 4)
        states.append(np.clip(states[-1] + move, *problem.box(problem.states)))
    return np.array(states)


def require_finite(problem: Problem, guess: Guess, *, everywhere: bool = False) -> None:
    """Name the component that is NaN or infinite all along the guess, or at the given initial state.

    With `everywhere`, one bad point is enough, and derivatives count too.
    """
    model, times = problem.model, FRACTIONS[:, None] * guess.final_time
    states, controls = guess.state(times[:, 0]), guess.control(times[:, 0])
    labels = [f"dynamics[{i}], the derivative of {name!r}," for i, name in enumerate(problem.states)]
    labels += ["running_cost", *(name if "[" in name else f"path_constraints[{name!r}]" for name in model.path_names)]

    def refuse(names: list[str], values: Array, where: str) -> None:
        bad = np.asarray(~np.isfinite(values.reshape(len(values), len(names), -1)).all(axis=2))
        for i in np.flatnonzero(bad.any(axis=0) if everywhere else bad.all(axis=0)):
            row = bad[:, i].argmax()
            point = ", ".join(f"{n} = {v:.6g}" for n, v in zip(problem.states, states[row], strict=True))
            raise InputError(
                f"{names[i]} {where} NaN or infinite, for example at {point}. Look for a division by zero or "
                "a root or logarithm of a negative number, and bound the states to avoid it."
            )

    arguments = (times, states, controls, problem.constants)
    refuse(labels, np.hstack(evaluate(model.running, *arguments)), "is")
    if everywhere:
        refuse(labels, np.hstack(evaluate(model.running_gradients, *arguments)), "has a derivative that is")
        return
    ends = evaluate(model.terminal, guess.final_time, states, problem.constants)
    refuse(["terminal_cost", *model.condition_names], np.hstack(ends), "is")
    if len(problem.initial) == len(problem.states):
        states = np.tile(problem.initial_state, (len(times), 1))
        refuse(labels, np.hstack(evaluate(model.running, 0.0, states, controls, problem.constants)), "is")


def require_feasible_ends(problem: Problem, guess: Guess, scaling: Scaling) -> None:
    """Name a path constraint that the given initial or final state breaks, whatever the control."""
    model, (shortest, longest) = problem.model, problem.time_range
    for end, given, time in (("initial", problem.initial, 0.0), ("final", problem.final, guess.final_time)):
        free = [model.x[i] for i, name in enumerate(problem.states) if name not in given]
        unknown = ca.vertcat(model.u, *free, *[model.t] * (end == "final" and shortest < longest))
        state = [given.get(name, 0.0) for name in problem.states]
        values = call(model.running, time, state, guess.control(time), problem.constants)[2]
        for i in np.flatnonzero(values > _BROKEN * scaling.path).tolist():
            if not ca.depends_on(model.path[i], unknown):
                point = ", ".join(f"{name} = {value:g}" for name, value in given.items())
                raise InputError(
                    f"The {end} state ({point}) breaks the path constraint {model.path_names[i]!r}, which is "
                    f"{values[i]:.3g} there and must be at most 0. Move that state, or loosen the constraint."
                )

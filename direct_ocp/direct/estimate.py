"""How much each mesh interval costs in optimality, in integration error and in constraint violation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..maths.curve import POINTS, WEIGHTS, points_between
from ..maths.numeric import Array, Mask, evaluate, norms, peaks
from ..problem.model import INSIDE
from ..problem.scaling import Scaling
from ..problem.statement import Problem
from ..solution.record import Solution

_SAMPLES = (np.arange(8) + 0.5) / 8
_RIDING = 0.02  # how far from a constraint, relative to its size, a step on it may stray


@dataclass(frozen=True, eq=False)
class Errors:
    """One entry per integration step, all relative."""

    cost: Array  # what a freely varying control could still gain
    integration: Array
    violation: Array  # as a multiple of what is acceptable
    on_boundary: Mask  # where a path constraint is active, `cost` ranks the steps but is no estimate

    @property
    def constrained(self) -> bool:
        return bool(self.on_boundary.any())

    @property
    def free_cost(self) -> Array:
        return np.where(self.on_boundary, 0.0, self.cost)


def estimate(problem: Problem, solution: Solution, scaling: Scaling) -> Errors:
    breaks, model = solution.state.breaks, problem.model
    lengths, size = np.diff(breaks), scaling.cost_size(solution.cost)
    controls = solution.control((breaks[:-1] + breaks[1:]) / 2)

    times = points_between(breaks, np.clip(POINTS, INSIDE, 1 - INSIDE))
    arguments = (times.reshape(-1, 1), solution.state.rows, np.repeat(controls, 4, axis=0))
    rates = evaluate(model.running, *arguments, problem.constants)[0].reshape(len(lengths), 4, -1)
    drift = np.diff(solution.state.nodes, axis=0) - lengths[:, None] * (WEIGHTS @ rates)
    drift = np.nan_to_num(np.abs(drift) / scaling.state, nan=1.0).max(axis=1)

    gain = np.nan_to_num(_hamiltonian_gain(problem, solution, controls, scaling), nan=size / lengths.sum())
    violation = np.zeros(len(lengths))
    pressure = solution.path_multiplier.values[:, 0] * scaling.path * breaks[-1] / size
    active = (pressure > 1e-3) & (lengths @ pressure > 1e-4 * breaks[-1])
    if model.path_names:
        path = solution.path.within(np.linspace(0, 1, 9)) / scaling.path
        violation = np.nan_to_num(peaks(path) / np.where(model.mixed, 5e-4, 5e-5)).max(axis=1).clip(0)
        # A step that only reaches the constraint at one end hides a junction, and has a real gain to make.
        active &= model.mixed | (path.min(axis=1) > -_RIDING)
    return Errors(lengths * gain / size, drift, violation, active.any(axis=1))


def _hamiltonian_gain(problem: Problem, solution: Solution, controls: Array, scaling: Scaling) -> Array:
    """The mean over each step of max H - H, from a quadratic model of H in the control.

    Its integral is the first-order saving in cost from following the maximum principle exactly.
    """
    times, count = points_between(solution.state.breaks, _SAMPLES), len(_SAMPLES)
    x, p = (curve.within(_SAMPLES).reshape(times.size, -1) for curve in (solution.state, solution.costate))
    u, mu = (np.repeat(rows, count, axis=0) for rows in (controls, solution.path_multiplier.values[:, 0]))
    *_, slope, curvature = evaluate(problem.model.optimality, times.reshape(-1, 1), x, u, problem.constants, p, mu)
    low, high = problem.box(problem.controls)
    curvature = np.abs(curvature)
    if problem.model.has_disk and (radius := problem.control_radius):
        softness = np.maximum(curvature.max(axis=1), 1e-6 * norms(slope) / radius + 1e-300)
        best = u + slope / softness[:, None]
        best = problem.admissible(best / np.maximum(1, norms(best) / radius)[:, None])
    else:
        reach = 2 * scaling.control
        move = slope / np.maximum(curvature, np.abs(slope) / reach + 1e-300)
        best = np.clip(u + move, low, high)
    gain = (slope * (best - u) - curvature * (best - u) ** 2 / 2).sum(axis=1)
    return np.maximum(gain, 0).reshape(-1, count).mean(axis=1)

"""How much each mesh interval costs in optimality, in integration error and in constraint violation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...maths.curve import POINTS, WEIGHTS, points_between
from ...maths.numeric import Array, Mask, evaluate, norms, peaks
from ...problem.legs import each_leg, legs
from ...problem.model import INSIDE
from ...problem.scaling import Scaling
from ...problem.statement import Problem
from ...solution.record import Solution
from ..nlp.reading import STIFF, stiffness
from ..nlp.schemes import COLLOCATION

_SAMPLES = (np.arange(8) + 0.5) / 8
_HALF, _AT_HALF = np.array([0.5]), np.array([-1, 9, 9, -1]) / 16  # the middle of a step, and of a cubic through POINTS
_FIRST_SLOPE, _DEFECT_SHARE = np.array([-5.5, 9, -4.5, 1]), 0.02
_RIDING = 0.02  # how far from a constraint, relative to its size, a step on it may stray


@dataclass(frozen=True, eq=False)
class Errors:
    """One entry per integration step, all relative."""

    cost: Array  # what a freely varying control could still gain
    integration: Array
    violation: Array  # as a multiple of what is acceptable
    on_boundary: Mask  # where a path constraint is active, `cost` ranks the steps but is no estimate
    order: int = 2  # n parts divide a step's `cost` by n to this power

    @property
    def constrained(self) -> bool:
        return bool(self.on_boundary.any())

    @property
    def free_cost(self) -> Array:
        return np.where(self.on_boundary, 0.0, self.cost)


def estimate(problem: Problem, solution: Solution, scaling: Scaling) -> Errors:
    """The steps of all the legs, in order."""
    cost, drift, violation, on_boundary = map(
        np.concatenate, zip(*(_of_leg(*own) for own in each_leg(problem, solution, scaling)), strict=True)
    )
    return Errors(cost, drift, violation, on_boundary, 4 if is_sloped(solution) else 2)


def is_sloped(solution: Solution) -> bool:
    return solution.method == "direct" and any(leg.control_hold == "linear" for leg in legs(solution))


def _controls_within(solution: Solution, fractions: Array) -> Array:
    """A row for each of these fractions of each step."""
    times = points_between(solution.state.breaks, np.clip(fractions, INSIDE, 1 - INSIDE))
    return solution.control(times.ravel())


def _of_leg(problem: Problem, solution: Solution, scaling: Scaling) -> tuple[Array, Array, Array, Mask]:
    breaks, model = solution.state.breaks, problem.model
    lengths, size = np.diff(breaks), scaling.cost_size(solution.cost)

    times = points_between(breaks, np.clip(POINTS, INSIDE, 1 - INSIDE))
    arguments = (times.reshape(-1, 1), solution.state.rows, _controls_within(solution, POINTS))
    rates, cost = (
        rows.reshape(len(lengths), 4, -1) for rows in evaluate(model.running, *arguments, problem.constants)[:2]
    )
    drift = np.diff(solution.state.nodes, axis=0) - lengths[:, None] * (WEIGHTS @ rates)
    if solution.transcription == COLLOCATION.name:
        # A stiff step's cubic meets the dynamics at its stages, so its error shows at its start. Most of it dies away.
        stiff = stiffness(problem, solution.state, arguments[2][3::4])
        defect = lengths[:, None] * rates[:, 0] - _FIRST_SLOPE @ solution.state.values
        drift = np.where(
            stiff.max(axis=1)[:, None] > STIFF, _DEFECT_SHARE * defect / np.maximum(stiff / STIFF, 1) ** 2, drift
        )
    drift = np.nan_to_num(np.abs(drift) / scaling.state, nan=1.0).max(axis=1)
    if is_sloped(solution) or not model.nu:  # the steps are then long enough for the cost's quadrature to matter
        middle = evaluate(
            model.running,
            times[:, 1:3].mean(axis=1)[:, None],
            solution.state.within(_HALF)[:, 0],
            _controls_within(solution, _HALF),
            problem.constants,
        )[1]
        drift = np.fmax(drift, lengths * np.abs(middle[:, 0] - cost[..., 0] @ _AT_HALF) / size)

    gain = np.nan_to_num(_hamiltonian_gain(problem, solution, scaling), nan=size / lengths.sum())
    violation = np.zeros(len(lengths))
    pressure = solution.path_multiplier.values[:, 0] * scaling.path * breaks[-1] / size
    active = (pressure > 1e-3) & (lengths @ pressure > 1e-4 * breaks[-1])
    if model.path_names:
        path = solution.path.within(np.linspace(0, 1, 9)) / scaling.path
        violation = np.nan_to_num(peaks(path) / np.where(model.mixed, 5e-4, 5e-5)).max(axis=1).clip(0)
        # A step that only reaches the constraint at one end hides a junction, and has a real gain to make.
        active &= model.mixed | (path.min(axis=1) > -_RIDING)
    return lengths * gain / size, drift, violation, active.any(axis=1)


def _hamiltonian_gain(problem: Problem, solution: Solution, scaling: Scaling) -> Array:
    """The mean over each step of max H - H, from a quadratic model of H in the control.

    Its integral is the first-order saving in cost from following the maximum principle exactly.
    """
    times, count = points_between(solution.state.breaks, _SAMPLES), len(_SAMPLES)
    x, p = (curve.within(_SAMPLES).reshape(times.size, -1) for curve in (solution.state, solution.costate))
    u, mu = _controls_within(solution, _SAMPLES), np.repeat(solution.path_multiplier.values[:, 0], count, axis=0)
    *_, slope, curvature = evaluate(problem.model.optimality, times.reshape(-1, 1), x, u, problem.constants, p, mu)
    low, high = problem.box(problem.controls)
    curvature = np.abs(curvature)
    best: Array = np.clip(u + slope / np.maximum(curvature, np.abs(slope) / (2 * scaling.control) + 1e-300), low, high)
    if problem.model.has_disk and (radius := problem.control_radius):
        own = np.s_[:, problem.model.own_controls]
        softness = np.maximum(curvature[own].max(axis=1), 1e-6 * norms(slope[own]) / radius + 1e-300)
        best[own] = u[own] + slope[own] / softness[:, None]
        best[own] /= np.maximum(1, norms(best[own]) / radius)[:, None]
        best = problem.admissible(best)
    gain = (slope * (best - u) - curvature * (best - u) ** 2 / 2).sum(axis=1)
    return np.maximum(gain, 0).reshape(-1, count).mean(axis=1)

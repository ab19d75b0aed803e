"""Tests of a solution on a user's own model, where the first-order error estimate can be blind."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..attempts import Attempts
from ..curve import Curve
from ..geometry.brackets import affine_controls
from ..guess import Guess
from ..numeric import Array, evaluate
from ..solution import Solution
from .job import COLD, Job
from .mesh import Mesh

_CANDIDATES = 48
_REACH = 3  # times a control's size, where it has no bound
_NEARBY = 4  # a gain this many times the first-order estimate comes from another hill of H


def unseen_gain(job: Job, solution: Solution, seen: Array) -> tuple[float, Curve]:
    """The relative gain from controls far from the solution's own, and the control that takes it.

    IPOPT finds a local maximum of H at each time; the maximum principle asks for the global one. `seen` is each
    step's first-order estimate.
    """
    problem, breaks, scaling = job.problem, solution.state.breaks, job.scale(solution)
    model, times = problem.model, (breaks[:-1] + breaks[1:]) / 2
    if all(affine_controls(model)):
        return 0.0, solution.control
    low, high = np.clip(problem.box(problem.controls), -_REACH * scaling.control, _REACH * scaling.control)
    # The overhang puts some candidates on the bounds.
    shares = np.random.default_rng(0).uniform(-0.2, 1.2, (_CANDIDATES, model.nu))
    x, p, best = solution.state(times), solution.costate(times), solution.control(times)

    def hamiltonian(u: Array) -> tuple[Array, Array]:
        rates, cost, path = evaluate(model.running, times[:, None], x, u, problem.constants)
        return (p * rates).sum(axis=1) - cost[:, 0], (path[:, model.mixed] <= 0).all(axis=1)

    own, gains, weights = hamiltonian(best)[0], np.zeros(len(times)), np.diff(breaks) / scaling.cost_size(solution.cost)
    for candidate in problem.admissible(low + shares * (high - low)):
        value, allowed = hamiltonian(candidate)
        gain = (value - own) * weights
        better = allowed & np.isfinite(gain) & (gain > np.maximum(gains, _NEARBY * seen))
        gains[better], best[better] = gain[better], candidate
    return float(gains.sum()), Curve.constant(breaks, best)


def from_other_control(job: Job, mesh: Mesh, solution: Solution, control: Curve) -> Solution | None:
    """The solution from that control, if it is better."""
    effort = replace(COLD, barrier=1e-4, tolerance=job.polishing().tolerance, iterations=job.iterations)
    start = replace(solution, control=control)
    scaled = replace(job, scale=lambda _: job.scale(solution))
    found = Attempts().run(scaled.solve, "other maxima of H", mesh, Guess(start.state, control), effort)
    if found is None or found.cost > solution.cost - job.tolerance / 10 * job.scale(found).cost_size(found.cost):
        return None
    return replace(found, stages=solution.stages + found.stages)

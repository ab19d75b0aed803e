"""Tests of a solution on a user's own model, where the first-order error estimate can be blind."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..geometry.brackets import affine_controls
from ..maths.curve import Curve
from ..maths.numeric import Array, evaluate
from ..problem.guess import Guess
from ..problem.landmarks import landmarks
from ..solution.attempts import Attempts
from ..solution.record import Solution
from .job import COLD, Job
from .nlp.mesh import Mesh

_CANDIDATES = 48
_REACH = 3  # times a control's size, where it has no bound
_WORTHWHILE = 0.1  # of the tolerance
_SLIDING_ITERATIONS = 60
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

    def hamiltonian(u: Array) -> tuple[Array, Any]:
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
    scaled = replace(job, scale=lambda _: job.scale(solution))
    found = Attempts().run(scaled.solve, "other maxima of H", mesh, Guess(solution.state, control), effort)
    return _if_better(job, found and replace(found, stages=solution.stages + found.stages), solution)


def with_nodes_moved(job: Job, mesh: Mesh, solution: Solution) -> tuple[Solution | None, float]:
    """Free a corner or a switch that is stuck at the wrong node, which no finer mesh would do.

    Returns a better solution on as many intervals, if one is found, and the relative gain that could not be ruled
    out. A true optimum keeps H continuous, and moving the nodes gains about the square of its jumps.
    """
    size, end = job.scale(solution).cost_size(solution.cost), solution.final_time
    values = solution.hamiltonian.values[..., 0] - (solution.path_multiplier.values * solution.path.values).sum(axis=2)
    drift = np.append(0, np.cumsum(values[1:, 0] - values[:-1, -1])) * end / size
    weights = np.diff(solution.state.breaks) / end
    suspected = float(weights @ (drift - weights @ drift) ** 2)
    if not suspected > _WORTHWHILE * job.tolerance or len(landmarks(job.problem, end)):  # landmarks cannot move
        return None, 0.0
    tries, effort = Attempts(), replace(job.polishing(), iterations=_SLIDING_ITERATIONS)
    slid = tries.run(job.solve, "nodes set free", replace(mesh, free=True), solution, effort)
    start = slid or replace(tries.failures[0].last_iterate, stages=solution.stages)  # still a fair try
    moved = tries.run(job.resolve, "nodes moved", Mesh(start.state.breaks / start.final_time), start)
    settled = slid or (moved and abs(moved.cost - solution.cost) < _WORTHWHILE * job.tolerance * size)
    return _if_better(job, moved, solution), 0.0 if settled else suspected


def _if_better(job: Job, found: Solution | None, solution: Solution) -> Solution | None:
    least = _WORTHWHILE * job.tolerance * job.scale(solution).cost_size(solution.cost)
    return found if found is not None and found.cost < solution.cost - least else None

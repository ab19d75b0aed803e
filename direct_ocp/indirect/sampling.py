"""From an extremal to a `Solution`, with a control table fine enough to fly."""

from __future__ import annotations

import casadi as ca
import numpy as np

from ..direct.nlp.mesh import subdivide
from ..geometry.hamiltonian import hamiltonian_system
from ..maths.curve import POINTS, Curve
from ..maths.numeric import Array, Indices, dense_function, evaluate
from ..problem.model import Model, once_per_model
from ..solution.record import Solution
from .shooting import Extremal


@once_per_model
def _signals(model: Model) -> ca.Function:
    system = hamiltonian_system(model)
    cost = ca.substitute(model.running_cost, model.u, system.control)
    fullness = ca.mmin(ca.vertcat(1, *(ca.norm_2(phi) / room for phi, room in system.turning)))
    outputs = [system.control, system.switching, system.hamiltonian, cost, fullness]
    return dense_function("signals", [model.t, ca.vertcat(model.x, model.p), system.numbers], outputs)


def _sample(extremal: Extremal, steps: Indices, fractions: Array) -> list[Array]:
    """[x, p], control, Phi, H, running cost and how near the control is to its bounds, inside some steps."""
    flow, shooting = extremal.flow, extremal.shooting
    points = (flow.at(steps, fractions) * shooting.scale)[:, :-1]
    times = (flow.times[steps] + flow.lengths[steps] * fractions) * extremal.final_time
    return [points, *evaluate(_signals(flow.model), times[:, None], points, shooting.law.numbers(shooting.problem))]


def share_off_bounds(extremal: Extremal) -> float:
    """The fraction of the time in which a bang control is less than half way to its bound."""
    steps = np.arange(len(extremal.flow.times))
    fullness = _sample(extremal, steps, np.zeros(len(steps)))[-1][:, 0]
    return float(extremal.flow.lengths @ (fullness < 0.5))


def solution_of(extremal: Extremal, chord_error: float) -> Solution:
    """Straight lines between the table's rows stray from the control by `chord_error` of its size, on average."""
    flow, shooting, end = extremal.flow, extremal.shooting, extremal.final_time
    problem, count = shooting.problem, len(flow.times)
    breaks = np.append(flow.times, 1.0) * end
    sampled = _sample(extremal, np.repeat(np.arange(count), 4), np.tile(POINTS, count))
    points, control, switching, hamiltonian, cost, _ = (rows.reshape(count, 4, -1) for rows in sampled)
    start = problem.initial_state
    points[0, 0, : len(start)] = np.where(np.isnan(start), points[0, 0, : len(start)], start)

    bend = np.abs(np.diff(control, 2, axis=1) / shooting.scaling.control).max(axis=(1, 2))
    weight = (0.75 * bend * flow.lengths) ** (1 / 3)  # cutting a step into n parts divides its error by n²
    parts = np.clip(np.round(weight * np.sqrt(weight.sum() / chord_error)), 1, 2000).astype(np.intp)
    places = subdivide(np.arange(count + 1.0), parts)
    steps = np.minimum(places.astype(np.intp), count - 1)
    rows = _sample(extremal, steps, places - steps)[1]
    times = subdivide(breaks, parts)
    distinct = np.diff(times, append=np.inf) > 0

    states, costates = np.split(points, 2, axis=2)
    nothing = Curve(breaks, np.zeros((count, 4, 0)))
    return Solution(
        state_names=tuple(problem.states),
        control_names=tuple(problem.controls),
        path_names=(),
        cost=float(Curve(breaks, cost).integral()[0] + problem.at_end(end, states[-1, -1])[0][0]),
        method="indirect",
        control_hold="linear",
        state=Curve(breaks, states),
        control=Curve.linear(times[distinct], rows[distinct]),
        costate=Curve(breaks, costates),
        switching=Curve(breaks, switching),
        hamiltonian=Curve(breaks, hamiltonian),
        path=nothing,
        path_multiplier=nothing,
        problem=problem,
        shooting_residual=extremal.residual,
        lambda3=shooting.law.lambda3,
    )

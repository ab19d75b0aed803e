"""Multiple shooting on the maximum principle, and Newton's method for it. One segment is single shooting."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from ..geometry.flow import Flow, FlowError, integrate
from ..geometry.hamiltonian import Law, hamiltonian_system, transversality
from ..maths.numeric import Array, Mask, call, dense_function
from ..problem.model import Model, once_per_model
from ..problem.scaling import Scaling
from ..problem.statement import Problem
from ..runtime.monitor import Monitor
from .bidiagonal import BlockBidiagonal

_FAST = 0.1  # the share of a correction that may be left after it, if the Jacobian is to be kept


@once_per_model
def _end_conditions(model: Model) -> ca.Function:
    nu = ca.SX.sym("nu", model.conditions.numel())
    rows = ca.vertcat(model.conditions, transversality(model, nu))
    variables = ca.vertcat(model.x, model.p, model.t, nu)
    return dense_function("end", [variables, hamiltonian_system(model).numbers], [rows, ca.jacobian(rows, variables)])


@once_per_model
def _rates(model: Model) -> ca.Function:
    system = hamiltonian_system(model)
    return dense_function("rates", [model.t, ca.vertcat(model.x, model.p), system.numbers], [system.rates])


@dataclass(frozen=True, eq=False)
class Shooting:
    """The unknowns, all scaled: [x, p] at the start of each segment, the final time, the multipliers nu.

    Final conditions that are not `active` have nu = 0. The others must equal `offset`, which is zero
    except in a continuation. `fixed_time` is None when the final time is free.
    """

    problem: Problem
    scaling: Scaling
    law: Law
    active: Mask
    fixed_time: float | None = None
    offset: Array | float = 0.0

    @property
    def scale(self) -> Array:
        return np.concatenate([self.scaling.state, self.scaling.cost / self.scaling.state, [self.scaling.time]])

    @property
    def _multiplier_scale(self) -> Array:
        return self.scaling.cost / self.scaling.condition

    def pack(self, states: Array, costates: Array, final_time: float, multipliers: Array) -> Array:
        nodes = np.hstack([states, costates]) / self.scale[:-1]
        return np.concatenate([nodes.ravel(), [final_time / self.scaling.time], multipliers / self._multiplier_scale])

    def final_time(self, unknowns: Array) -> float:
        return float(unknowns[-len(self.active) - 1] * self.scaling.time)

    def flow(self, unknowns: Array, accuracy: float) -> Flow:
        time = len(unknowns) - len(self.active) - 1
        if not unknowns[time] > 0:
            raise FlowError("the final time is not positive")
        nodes = unknowns[:time].reshape(-1, 2 * self.problem.model.nx)
        starts = np.column_stack([nodes, np.full(len(nodes), unknowns[time])])
        return integrate(self.problem.model, starts, np.append(self.scale, self.law.numbers(self.problem)), accuracy)

    def _at_end(self, unknowns: Array, flow: Flow) -> tuple[Array, Array]:
        """The final equations, and their Jacobian in [the last segment's end, nu]."""
        count, scaling = len(self.active), self.scaling
        scaled = np.append(flow.ends[-1], unknowns[len(unknowns) - count :])
        columns = np.append(self.scale, self._multiplier_scale)
        values, jacobian = call(_end_conditions(self.problem.model), scaled * columns, self.law.numbers(self.problem))
        values[:count] -= self.offset
        rows = np.concatenate([scaling.condition, scaling.cost / scaling.state, [scaling.cost / scaling.time]])
        values, jacobian = values / rows, jacobian.reshape(len(rows), -1) * columns / rows[:, None]
        pinned = {row: (len(self.scale) + row, 0.0) for row in np.flatnonzero(~self.active).tolist()}
        if self.fixed_time is not None:
            pinned[len(rows) - 1] = (len(self.scale) - 1, self.fixed_time / scaling.time)
        for row, (column, target) in pinned.items():
            values[row], jacobian[row] = scaled[column] - target, np.arange(len(scaled)) == column
        return values, jacobian

    def linearised_end(self, unknowns: Array, flow: Flow) -> tuple[Array, Array]:
        """The final equations' Jacobian in [x and p at the present final time, a later one, nu]; and [x', p'] there."""
        jacobian, width = self._at_end(unknowns, flow)[1], flow.ends.shape[1] - 1
        end, model = flow.ends[-1] * self.scale, self.problem.model
        rates = call(_rates(model), end[-1], end[:-1], self.law.numbers(self.problem))[0]
        rates *= self.scale[-1] / self.scale[:-1]
        jacobian[:, width] += jacobian[:, :width] @ rates
        return jacobian, rates

    def _at_start(self) -> tuple[np.ndarray, Array]:
        """Which unknowns are given, and their values: a state, or the costate of a free one."""
        start, nx = self.problem.initial_state, self.problem.model.nx
        return np.arange(nx) + nx * np.isnan(start), np.nan_to_num(start) / self.scaling.state

    def residual(self, unknowns: Array, flow: Flow) -> Array:
        given, values = self._at_start()
        joins = flow.ends[:-1, :-1].ravel()
        width = flow.ends.shape[1] - 1
        gaps = joins - unknowns[width : width + len(joins)]
        return np.concatenate([unknowns[given] - values, gaps, self._at_end(unknowns, flow)[0]])

    def jacobian(self, unknowns: Array, flow: Flow) -> BlockBidiagonal:
        transitions, end = flow.jacobians(), self._at_end(unknowns, flow)[1]
        moved, multipliers = np.hsplit(end, [transitions.shape[1]])
        return BlockBidiagonal(self._at_start()[0], transitions[:-1], np.hstack([moved @ transitions[-1], multipliers]))


@dataclass(frozen=True, eq=False)
class Extremal:
    shooting: Shooting
    unknowns: Array
    flow: Flow
    residual: float
    iterations: int

    @property
    def final_time(self) -> float:
        return self.shooting.final_time(self.unknowns)

    def divided(self, parts: int) -> Extremal:
        """The same, with each segment cut into so many."""
        flow, count = self.flow, (len(self.unknowns) - len(self.shooting.active) - 1) // (self.flow.points.shape[1] - 1)
        times = np.linspace(0, 1, parts * count, endpoint=False)
        steps = np.searchsorted(flow.times, times + 1e-12) - 1
        nodes = flow.at(steps, (times - flow.times[steps]) / flow.lengths[steps])[:, :-1]
        return replace(self, unknowns=np.append(nodes, self.unknowns[-len(self.shooting.active) - 1 :]))


def newton(
    shooting: Shooting, unknowns: Array, monitor: Monitor, *, tolerance: float, iterations: int, least_damping: float
) -> Extremal | None:
    """Damped Newton's method, or None if it does not converge.

    A step must shorten the next Newton correction (Deuflhard's natural monotonicity test). The residual's
    norm would be a poor guide, since the equations differ so much in sensitivity. While corrections shrink fast,
    the Jacobian is kept; `iterations` counts the new ones.
    """
    accuracy, damping, stale = tolerance / 100, 1.0, False
    jacobian: BlockBidiagonal

    def tried(point: Array) -> tuple[Flow, Array, Array] | None:
        """The flow and the residual there, and the next correction if the Jacobian stayed the same."""
        with suppress(FlowError):
            residual = shooting.residual(point, flow := shooting.flow(point, accuracy))
            return flow, residual, jacobian.correction(residual)
        return None

    with suppress(FlowError, np.linalg.LinAlgError):
        flow = shooting.flow(unknowns, accuracy)
        residual, iteration = shooting.residual(unknowns, flow), 0
        while (size := float(np.abs(residual).max())) >= tolerance or math.isnan(size):
            monitor.check()
            if not stale:
                if (iteration := iteration + 1) > iterations:
                    return None
                step = (jacobian := shooting.jacobian(unknowns, flow)).correction(residual)
            found = tried(unknowns + damping * step)
            while not (stale or _is_better(found, step, damping, tolerance)):
                monitor.check()
                if (damping := damping / 2) < least_damping:
                    return None
                found = tried(unknowns + damping * step)
            if found is None or (stale and not np.linalg.norm(found[2]) < np.linalg.norm(step)):
                stale = False
                continue
            stale = damping == 1 and np.linalg.norm(found[2]) < _FAST * np.linalg.norm(step)
            unknowns, (flow, residual, step), damping = unknowns + damping * step, found, min(1.0, 2 * damping)
        return Extremal(shooting, unknowns, flow, size, iteration)
    return None


def _is_better(found: tuple[Flow, Array, Array] | None, step: Array, damping: float, tolerance: float) -> bool:
    if found is None:
        return False
    nearly = np.abs(found[1]).max() < 10 * tolerance
    return bool(nearly or np.linalg.norm(found[2]) < (1 - damping / 4) * np.linalg.norm(step))

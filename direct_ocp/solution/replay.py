"""The replay that defines "verified": fly the control table with CVODES, and measure the misses."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import casadi as ca
import numpy as np

from ..maths.numeric import Array, bind, norms, run_quietly
from ..problem.model import INSIDE, Model, once_per_model
from ..problem.statement import Problem
from ..runtime.interrupts import interrupts_kept
from ..runtime.monitor import checkpoint
from ..runtime.turns import our_turn

Hold = Literal["constant", "linear"]


@dataclass(frozen=True)
class Miss:
    """One measured quantity, and the most that it may be."""

    name: str
    value: float
    allowed: float

    @property
    def passed(self) -> bool:
        return bool(self.value <= self.allowed)

    def __str__(self) -> str:
        digits = 7 if f"{self.value:.3g}" == f"{self.allowed:.3g}" else 3
        return f"{self.name} is {self.value:.{digits}g}, allowed {self.allowed:.{digits}g}"


@dataclass(frozen=True)
class Replay:
    misses: tuple[Miss, ...]
    feedback: bool = False  # whether it was flown with a tracking law, in place of open loop

    @property
    def passed(self) -> bool:
        return all(miss.passed for miss in self.misses)

    @property
    def shortfall(self) -> float:
        """The worst failed miss, over its allowance."""
        ratios = [miss.value / max(miss.allowed, 1e-300) for miss in self.misses if not miss.passed]
        return float(np.nan_to_num(np.max(ratios), nan=1e300, posinf=1e300))

    @property
    def failures(self) -> str:
        return "; ".join(str(miss) for miss in self.misses if not miss.passed)


@dataclass(frozen=True, eq=False)
class Flight:
    """A control table as flown, sampled inside every row. It is NaN where the integration failed."""

    times: Array
    states: Array
    controls: Array
    running_cost: float
    largest_correction: float = 0.0


@once_per_model
def _row_integrator(model: Model, samples: int, accuracy: float, stiff: bool) -> ca.Function:
    """(scaled state and cost, row data) -> the same at each of the row's samples."""
    clock, start, length = ca.SX.sym("clock"), ca.SX.sym("start"), ca.SX.sym("length")
    first, last = ca.SX.sym("first", model.nu), ca.SX.sym("last", model.nu)
    y, scale = ca.SX.sym("y", model.nx + 1), ca.SX.sym("scale", model.nx + 1)
    t = start + length * (INSIDE + (1 - 2 * INSIDE) * clock)
    rates, cost, _ = model.running(t, (y * scale)[:-1], first + clock * (last - first), model.k)
    data = ca.vertcat(start, length, first, last, scale, model.k)
    ode = {"t": clock, "x": y, "p": data, "ode": length * ca.vertcat(rates, cost) / scale}
    options = {
        "abstol": accuracy,
        "reltol": accuracy,
        "linear_multistep_method": "bdf" if stiff else "adams",
        "nonlinear_solver_iteration": "newton" if stiff else "functional",
        "max_num_steps": 100_000 if stiff else 5_000,
        "disable_internal_warnings": True,
        "show_eval_warnings": False,
    }
    grid = np.linspace(0, 1, samples + 1)[1:].tolist()
    integrator = ca.integrator("replay", "cvodes", ode, 0.0, grid, options)
    state, row = ca.MX.sym("state", model.nx + 1), ca.MX.sym("row", data.numel())
    return ca.Function("row", [state, row], [integrator(x0=state, p=row)["xf"]])


def fly(
    problem: Problem,
    start: Array,
    times: Array,
    controls: Array,
    hold: Hold,
    scale: Array,
    accuracy: float,
    samples: int = 1,
    correction: Callable[[int, Array], Array] | None = None,
) -> Flight:
    """Integrate from `start`, restarting at every row so that no step straddles a jump.

    `scale` is the size of each state and of the running cost's integral, for the error control.
    `correction(row, state)` is added to a row's control, which is then kept within its bounds.
    """
    count, lengths = len(times) - 1, np.diff(times)
    if times[-1] == 0:
        return Flight(times[:1], start[None], controls[:1], 0.0)
    last = controls[1:] if hold == "linear" else controls[:-1]
    shared = np.tile(np.concatenate([scale, problem.constants]), (count, 1))
    rows = np.column_stack([times[:-1], lengths, controls[:-1], last, shared])
    ends, planned = slice(2, 2 + 2 * controls.shape[1]), np.hstack([controls[:-1], last])

    def steer(row: int, state: Array) -> Array:
        if correction is not None:
            wanted = planned[row].reshape(2, -1) + correction(row, (state * scale)[:-1])
            rows[row, ends] = problem.admissible(wanted).ravel()
        return rows[row]

    with our_turn(), interrupts_kept():
        flown = _through_rows(problem.model, np.append(start, 0.0) / scale, count, steer, samples, accuracy) * scale
    first, last = np.hsplit(rows[:, ends], 2)
    fractions = np.linspace(0, 1, samples + 1)[1:]
    held = first[:, None] + fractions[:, None] * (last - first)[:, None]
    return Flight(
        times=np.append(0.0, times[:-1, None] + lengths[:, None] * fractions),
        states=np.vstack([start, flown[:, :-1]]),
        controls=np.vstack([controls[0], held.reshape(-1, controls.shape[1])]),
        running_cost=float(flown[-1, -1]),
        largest_correction=float(norms((rows[:, ends] - planned).reshape(2 * count, -1)).max()),
    )


def _through_rows(
    model: Model, state: Array, count: int, steer: Callable[[int, Array], Array], samples: int, accuracy: float
) -> Array:
    """By Adams' method, and by backward differences from the first row that is too stiff for it."""
    flown, row, done = np.full((count, samples, len(state)), np.nan), steer(0, state).copy(), 0
    for stiff in (False, True):
        _buffer, run, (result,) = bind(_row_integrator(model, samples, accuracy, stiff), [state, row])
        while done < count:
            row[:] = steer(done, state)
            checkpoint()
            try:
                run_quietly(run)
            except RuntimeError as error:
                if "CVode" not in str(error) and "CV_" not in str(error):
                    raise
                break
            flown[done] = result.reshape(samples, -1)
            state[:], done = flown[done, -1], done + 1
        else:
            break
    return flown.reshape(-1, len(state))

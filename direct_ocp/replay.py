"""The replay that defines "verified": fly the control table with CVODES, and measure the misses."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import casadi as ca
import numpy as np

from .model import Model, once_per_model
from .numeric import Array, call, evaluate, peaks
from .problem import Problem

Hold = Literal["constant", "linear"]

_LEAST_SAMPLES = 500  # limits are checked at this many times at least, and 8 times in every row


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
        return f"{self.name} is {self.value:.3g}, allowed {self.allowed:.3g}"


@dataclass(frozen=True)
class Replay:
    misses: tuple[Miss, ...]

    @property
    def passed(self) -> bool:
        return all(miss.passed for miss in self.misses)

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


@once_per_model
def _row_integrator(model: Model, samples: int, accuracy: float, stiff: bool) -> ca.Function:
    """(scaled state and cost, row data) -> the same at the row's end, and at its samples."""
    clock, start, length = ca.SX.sym("clock"), ca.SX.sym("start"), ca.SX.sym("length")
    first, last = ca.SX.sym("first", model.nu), ca.SX.sym("last", model.nu)
    y, scale = ca.SX.sym("y", model.nx + 1), ca.SX.sym("scale", model.nx + 1)
    rates, cost, _ = model.running(start + clock * length, (y * scale)[:-1], first + clock * (last - first), model.k)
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
    flown = integrator(x0=state, p=row)["xf"]
    return ca.Function("row", [state, row], [flown[:, -1], flown])


def fly(
    problem: Problem, start: Array, times: Array, controls: Array, hold: Hold, scale: Array, accuracy: float
) -> Flight:
    """Integrate from `start`, restarting at every row so that no step straddles a jump.

    `scale` is the size of each state and of the running cost's integral, for the error control.
    """
    count, lengths = len(times) - 1, np.diff(times)
    if times[-1] == 0:
        return Flight(times[:1], start[None], controls[:1], 0.0)
    samples = 1
    if problem.model.path_names:
        samples = max(8, 2 ** int(np.ceil(np.log2(_LEAST_SAMPLES * lengths.max() / times[-1]))))
    last = controls[1:] if hold == "linear" else controls[:-1]
    shared = np.tile(np.concatenate([scale, problem.constants]), (count, 1))
    rows = np.column_stack([times[:-1], lengths, controls[:-1], last, shared])
    flown = np.full((count * samples, len(scale)), np.nan)
    for stiff in (False, True):
        chain = _row_integrator(problem.model, samples, accuracy, stiff).mapaccum("rows", count, {"base": -1})
        try:
            flown = call(chain, np.append(start, 0.0) / scale, rows)[1].reshape(flown.shape) * scale
            break
        except RuntimeError as error:
            if "KeyboardInterrupt" in str(error):
                raise KeyboardInterrupt from None
    fractions = np.linspace(0, 1, samples + 1)[1:]
    held = controls[:-1, None] + fractions[:, None] * (last - controls[:-1])[:, None]
    return Flight(
        times=np.append(0.0, times[:-1, None] + lengths[:, None] * fractions),
        states=np.vstack([start, flown[:, :-1]]),
        controls=np.vstack([controls[0], held.reshape(-1, controls.shape[1])]),
        running_cost=float(flown[-1, -1]),
    )


def path_peaks(problem: Problem, flight: Flight, rows: int) -> Array:
    """The largest value of each path constraint and state bound in a flight of so many rows."""
    if not problem.model.path_names:
        return np.zeros(0)
    samples = (len(flight.times) - 1) // rows
    index = samples * np.arange(rows)[:, None] + np.arange(samples + 1)
    controls = flight.controls[index]
    controls[:, 0] = 2 * controls[:, 1] - controls[:, 2]  # a row starts with its own control, not the last one's
    arguments = (flight.times[index.ravel(), None], flight.states[index.ravel()], controls.reshape(index.size, -1))
    values = evaluate(problem.model.running, *arguments, problem.constants)[2]
    return peaks(values.reshape(*index.shape, -1)).max(axis=0)

"""The NLP's structure: its blocks, and where each variable and constraint sits.

Mesh nodes, boundary values, constants, scales and stage penalties are all parameters, so one NLP serves
every stage, every mesh of its size and every case of its model.
"""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field

import casadi as ca
import numpy as np

from ...maths.numeric import Indices, Symbol
from ...problem.model import INSIDE, Model, once_per_model
from .assembly import Block, Placement, assemble
from .mesh import Mesh
from .schemes import Scheme

_CACHED_STEPS = 600  # per model; bounds the memory of a long sweep


@dataclass(frozen=True, eq=False)
class Blocks:
    step: Block  # rows: defects, path constraints at the midpoint, state constraints at the end
    end: Block  # rows: final conditions, final time
    start: Callable[[], Block]  # rows: state constraints, which few problems need there
    disk: Block
    link: Block  # one free interval starts where the last one ends


@once_per_model
def blocks(model: Model, scheme: Scheme) -> Blocks:
    nx, nu, conditions = model.nx, model.nu, len(model.condition_names)
    sizes = {"offset": nx, "state": nx, "control": nu, "time": 1, "cost": 1}
    sizes |= {"path": len(model.path_names), "condition": conditions}
    scale = {name: ca.SX.sym(name, size) for name, size in sizes.items()}
    penalty, radius = ca.SX.sym("penalty", conditions), ca.SX.sym("radius")
    shared = ca.vertcat(*scale.values(), model.k, radius, penalty)
    no_data = ca.SX(0, 1)

    scaled_states = [ca.SX.sym("x", nx) for _ in range(len(scheme.points) + 1)]
    scaled_control, start, length = ca.SX.sym("u", nu), ca.SX.sym("start"), ca.SX.sym("length")
    # A step starts at, and lasts, a fixed time plus a share of its stretch. `onward` is 0 for the last, else 1.
    place = ca.SX.sym("place", 5)
    position, share, fixed_start, fixed_length, onward = ca.vertsplit(place)
    # Steps work on departures from the offset, so that a large one does not drown the defects in rounding.
    offset, (x, *unknown) = scale["offset"], (scale["state"] * state for state in scaled_states)
    u = scale["control"] * scaled_control
    t, h = scale["time"] * (start + position * length), (scale["time"] * share) * length
    if ca.depends_on(ca.vertcat(model.rates, model.running_cost, model.path), model.t):
        t, h = t + fixed_start, h + fixed_length

    def running(time: Symbol, departure: Symbol) -> list[Symbol]:
        return model.running(time + INSIDE * (2 * t + h - 2 * time), offset + departure, u, model.k)

    step = scheme.step(lambda t, x: tuple(running(t, x)[:2]), t, h, x, unknown)
    # A constraint on the control is imposed mid-step alone: at both ends it would cost first-order accuracy.
    middle, on_states = running(t + h / 2, step.midpoint)[2] / scale["path"], np.flatnonzero(~model.mixed).tolist()
    at_end = [running(t + h, unknown[-1])[2] / scale["path"]]
    if "path_constraints" in model.kinked and ca.depends_on(model.path, model.t):  # a node is on both sides of a jump
        at_end.append(running(t + h * (1 + 2 * INSIDE * onward + INSIDE), unknown[-1])[2] / scale["path"])
    at_start = model.running(0, offset + x, ca.DM.zeros(nu), model.k)[2] / scale["path"]
    rows = [defect / scale["state"] for defect in step.defects]
    rows += [middle, *(side[i] for side in at_end for i in on_states)]

    final_time = scale["time"] * (start + length)
    terminal_cost, misses = model.terminal(final_time, offset + x, model.k)
    misses = misses / scale["condition"]
    following = ca.SX.sym("following")
    return Blocks(
        step=Block(
            ca.vertcat(*scaled_states, scaled_control, start, length),
            place,
            shared,
            ca.vertcat(*rows),
            step.cost / scale["cost"],
        ),
        end=Block(
            ca.vertcat(scaled_states[0], start, length),
            no_data,
            shared,
            ca.vertcat(misses, start + length),
            terminal_cost / scale["cost"] + ca.dot(penalty, misses**2),
        ),
        start=lambda: Block(scaled_states[0], no_data, shared, at_start[on_states], 0),
        disk=Block(scaled_control, no_data, shared, (ca.sumsqr(u / radius) - 1) / 2, 0),
        link=Block(ca.vertcat(start, length, following), no_data, shared, start + length - following, 0),
    )


@dataclass(frozen=True, eq=False)
class Nlp:
    """Index arrays locate variables in the decision vector, and `*_rows` constraints in theirs."""

    function: ca.Function
    derivatives: dict[str, ca.Function]
    size: int
    row_count: int
    states: Indices  # the initial state, then each step's unknown states
    controls: Indices
    starts: Indices  # of each stretch of time with a length of its own
    lengths: Indices
    step_variables: Indices
    step_rows: Indices
    defect_rows: Indices
    condition_rows: Indices
    time_row: int
    disk_rows: Indices
    start_rows: Indices
    solvers: dict[object, tuple[ca.Function, ca.Function]] = field(default_factory=dict)


@once_per_model
def _recent(model: Model) -> OrderedDict[tuple[Scheme, int, int, bool, bool], Nlp]:
    return OrderedDict()


def nlp_for(model: Model, scheme: Scheme, mesh: Mesh, free_start: bool = False) -> Nlp:
    """The NLP of this shape, built unless it was used lately."""
    recent, key = _recent(model), (scheme, mesh.intervals, mesh.steps, mesh.free, free_start and not model.mixed.all())
    nlp = recent.pop(key, None) or _build(model, *key)
    recent[key] = nlp
    while len(recent) > 1 and sum(len(kept.step_rows) for kept in recent.values()) > _CACHED_STEPS:
        recent.popitem(last=False)
    return nlp


def _build(model: Model, scheme: Scheme, intervals: int, steps: int, free: bool, free_start: bool) -> Nlp:
    parts = blocks(model, scheme)
    count, unknown, stretches = intervals * steps, len(scheme.points), intervals if free else 1
    ends = np.cumsum([(count * unknown + 1) * model.nx, intervals * model.nu, stretches, stretches])
    states, controls, starts, lengths = np.split(np.arange(ends[-1]), ends[:-1])
    states, controls = states.reshape(-1, model.nx), controls.reshape(-1, model.nu)
    interval = np.arange(count) // steps
    stretch = interval if free else 0 * interval
    own_states = states[unknown * np.arange(count)[:, None] + np.arange(unknown + 1)].reshape(count, -1)
    step_variables = np.column_stack([own_states, controls[interval], starts[stretch], lengths[stretch]])

    w = ca.MX.sym("w", int(ends[-1]))
    grid, shared = ca.MX.sym("grid", 5, count), ca.MX.sym("shared", parts.step.rows.nnz_in(2))
    placements = [
        Placement(parts.step, step_variables, grid),
        Placement(parts.end, np.append(states[-1], [starts[-1], lengths[-1]])[None], ca.MX(0, 1)),
    ]
    if model.has_disk:
        placements.append(Placement(parts.disk, controls, ca.MX(0, intervals)))
    if stretches > 1:
        links = np.column_stack([starts[:-1], lengths[:-1], starts[1:]])
        placements.append(Placement(parts.link, links, ca.MX(0, stretches - 1)))
    if free_start:
        placements.append(Placement(parts.start(), states[:1], ca.MX(0, 1)))
    function, derivatives = assemble(w, ca.vertcat(ca.vec(grid), shared), shared, placements)

    after_steps = count * parts.step.size
    time_row = after_steps + parts.end.size - 1
    return Nlp(
        function=function,
        derivatives=derivatives,
        size=w.numel(),
        row_count=function.nnz_out(1),
        states=states,
        controls=controls,
        starts=starts,
        lengths=lengths,
        step_variables=step_variables,
        step_rows=np.arange(after_steps).reshape(count, -1),
        defect_rows=np.arange(after_steps).reshape(count, -1)[:, : unknown * model.nx],
        condition_rows=np.arange(after_steps, time_row),
        time_row=time_row,
        disk_rows=time_row + 1 + np.arange(intervals * model.has_disk),
        start_rows=np.arange(function.nnz_out(1) - free_start * np.sum(~model.mixed), function.nnz_out(1)),
    )

"""Phases as legs. A leg's time starts at zero, and its unknowns, and a free starting time, are constant states."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from ..errors import InputError
from ..maths.enclosure import Enclosure
from ..maths.numeric import Symbol
from ..problem.breakpoints import steps_in_time
from ..problem.legs import START, Handover
from ..problem.model import Model, once_per_model
from ..problem.phases import Phases
from ..problem.reading.tracing import Recording
from ..problem.statement import Problem
from ..problem.timetable import ANY_TIME, Span, is_fixed

END = "\0the phase's final time"
_FAR = 1e15  # in place of infinity
_END_ROWS = {-1: "final_time, lowest", 0: "final_time", 1: "final_time, highest"}


def as_phases(problem: Problem | Phases) -> Phases:
    return problem if isinstance(problem, Phases) else Phases({"only": problem})


def lowered(flight: Phases) -> list[Problem]:
    """A leg for each phase. A single phase with nothing to lower keeps its own model."""
    phases, spans, names = list(flight.phases.values()), flight.spans(), list(flight.phases)
    timed = not any(phase.states_cost for phase in phases)
    shared, legs = _unknowns_by_leg(flight), list[Problem]()
    for i, (name, phase, span) in enumerate(zip(names, phases, spans, strict=True)):
        ranges = {key: flight.unknowns[key] for key in shared[i]}
        label = f"phase {name!r}: " * (len(phases) > 1)
        last = i == len(phases) - 1
        legs.append(_leg(phase, span, ranges, legs[-1] if legs else None, label, timed=timed and last, last=last))
    _require_used(flight, legs)
    return legs


def _unknowns_by_leg(flight: Phases) -> list[list[str]]:
    """An unknown is carried from the first leg that needs it to the last."""
    phases, jumps = list(flight.phases.values()), [flight.jumps.get(name) for name in flight.phases]
    needs = [
        {*phase.unknowns, *getattr(jump, "parameters", ())}
        for phase, jump in zip(phases, [*jumps[1:], None], strict=True)
    ]
    places = {name: [i for i, own in enumerate(needs) if name in own] for name in flight.unknowns}
    return [[name for name, where in places.items() if where[0] <= i <= where[-1]] for i in range(len(phases))]


def _leg(
    phase: Problem, span: Span, unknowns: dict[str, Any], before: Problem | None, label: str, *, timed: bool, last: bool
) -> Problem:
    free_start = not is_fixed(span.start)
    if free_start and phase.breaks:
        raise InputError(f"{label}breaks need a fixed initial time. Fix it, or end a phase at each break.")
    _require_still_steps(phase, span, unknowns, label)
    # The next leg's start keeps a junction within its range, and a fixed start makes the end a matter of duration.
    ends = (
        {0: span.end[0]}
        if is_fixed(span.end)
        else dict(zip((-1, 1), phase.span.end if last else ANY_TIME, strict=True))
    )
    ends = {side: time for side, time in ends.items() if free_start and np.isfinite(time)}
    plain = last and before is None and span.start == (0, 0) and not unknowns
    added = unknowns | ({START: span.start} if free_start else {})
    times = ({} if free_start or plain else {START: span.start[0]}) | {
        f"{END}{side}": time for side, time in ends.items()
    }
    layout = len(phase.parameters), tuple(phase.unknowns), tuple(unknowns), free_start, tuple(ends)
    model = phase.model if plain else _model(phase.model, *layout, timed or phase.states_cost, label)
    given = {
        name: low
        for name, (low, high) in added.items()
        if low == high and (before is None or name not in before.states)
    }
    return phase.with_fields(
        model=model,
        states=(*phase.states, *added),
        initial={**phase.initial, **given},
        bounds={**phase.bounds, **{name: pair for name, pair in added.items() if not is_fixed(pair)}},
        parameters={**phase.parameters, **times},
        unknowns={},
        initial_time=0.0,
        final_time=span.duration,
        duration=None,
        _durations=span.duration,
        breaks=tuple(time - span.start[0] for time in phase.breaks),
        clock=span,
    )


def _require_still_steps(phase: Problem, span: Span, unknowns: dict[str, Any], label: str) -> None:
    """No derivative shows what moving a step would gain, so the solver would stop anywhere and call it the optimum."""
    model, first, steps = phase.model, len(phase.parameters), steps_in_time(phase.model)
    if not steps.numel() or (is_fixed(span.start) and not phase.unknowns):
        return
    box = np.repeat(np.append(0.0, phase.constants)[None], 2, axis=0)
    box[:, 0] = np.nextafter(span.start[0], np.inf), np.nextafter(span.end[1], -np.inf)
    for i, name in enumerate(phase.unknowns, 1 + first):
        box[:, i] = unknowns[name]
    low, high = Enclosure(ca.vertcat(model.t, model.k), steps).over(*np.clip(box, -_FAR, _FAR)[:, None])
    for step in (steps[i] for i in np.flatnonzero(low[0] != high[0]).tolist()):
        movers = [name for i, name in enumerate(phase.unknowns, first) if ca.depends_on(step, model.k[i])]
        if movers := [name for name in movers if not is_fixed(unknowns[name])]:
            raise InputError(
                f"{label}a function steps at a time that the unknown {movers[0]!r} moves, and derivatives cannot see "
                "that. End a phase there, with a free duration, or round the step off with casadi.tanh."
            )
        if not is_fixed(span.start):
            raise InputError(
                f"{label}a function steps at a given time, while the initial time is free, and derivatives cannot "
                "see that. End a phase at that time, with final_time, or round the step off with casadi.tanh."
            )


@once_per_model
def _model(
    stated: Model,
    parameters: int,
    own: tuple[str, ...],
    unknowns: tuple[str, ...],
    free_start: bool,
    ends: tuple[int, ...],
    costs: bool,
    label: str,
) -> Model:
    added, targets = len(unknowns) + free_start, stated.k.numel() - parameters - len(own)
    t, u, t0 = ca.SX.sym("t"), ca.SX.sym("u", stated.nu), ca.SX.sym("t0")
    x, x0 = (ca.SX.sym(name, stated.nx + added) for name in ("x", "x0"))
    k = ca.SX.sym("k", parameters + (not free_start) + len(ends) + targets)
    states, constants = ca.vertsplit(x), ca.vertsplit(k)
    start, first_end = states[-1] if free_start else constants[parameters], len(constants) - targets - len(ends)
    values = [*constants[:parameters], *(states[stated.nx + unknowns.index(name)] for name in own)]
    values += constants[len(constants) - targets :]
    old = [stated.t, stated.x, stated.u, stated.k, stated.t0, stated.x0]
    new = [start + t, x[: stated.nx], u, ca.vertcat(ca.SX(0, 1), *values), start, x0[: stated.nx]]
    names = ("rates", "running_cost", "terminal_cost", "path", "conditions", "boundary")
    parts = dict(zip(names, ca.substitute([getattr(stated, name) for name in names], old, new), strict=True))

    conditions = list(zip(stated.condition_names, ca.vertsplit(parts["conditions"]), strict=True))
    for side, time in zip(ends, constants[first_end:], strict=False):
        conditions.insert(
            len(conditions) if side else stated.equalities, (_END_ROWS[side], (side or 1) * (start + t - time))
        )
    parts["conditions"] = ca.vertcat(ca.SX(0, 1), *(row for _, row in conditions))
    parts["rates"] = ca.vertcat(parts["rates"], ca.SX.zeros(added))
    parts["terminal_cost"] = parts["terminal_cost"] if costs else ca.SX(0)
    return replace(
        stated,
        t=t,
        x=x,
        u=u,
        k=k,
        t0=t0,
        x0=x0,
        **parts,
        equalities=stated.equalities + (0 in ends),
        condition_names=tuple(label + name for name, _ in conditions),
        boundary_names=tuple(label + name for name in stated.boundary_names),
        path_names=tuple(label + name for name in stated.path_names),
        added_states=added,
    )


def chained(flight: Phases, legs: list[Problem]) -> Problem:
    """The first leg, holding the later ones, each with its handover."""
    later = []
    for name, before, after in zip(list(flight.phases)[1:], legs, legs[1:], strict=False):
        kept = [state for state in after.states if state in before.states and not state.startswith("\0")]
        kept = [state for state in kept if not isinstance(after.initial.get(state), float)]
        layout = [(leg.states, tuple(leg.parameters)) for leg in (before, after)]
        later.append(
            after.with_fields(
                handover=_handover(after.model, before.model, flight.jumps.get(name), tuple(kept), *layout)
            )
        )
    return legs[0].with_fields(later=tuple(later))


@once_per_model
def _handover(after: Model, before: Model, jump: Any, kept: tuple[str, ...], earlier: Any, later: Any) -> Handover:
    """`earlier` and `later` are each leg's names of states, and of parameters."""
    states = dict(zip(earlier[0], ca.vertsplit(before.x), strict=True))
    own = dict(zip(earlier[1], ca.vertsplit(before.k), strict=False))
    known = states | dict(zip(later[1], ca.vertsplit(after.k), strict=False)) | own
    time = (states | own)[START] + before.t
    values: dict[str, Symbol] = {name: states[name] for name in kept} | ({START: time} if START in later[0] else {})
    if jump is not None:
        values |= jump(time, before.x[: jump.function.nnz_in(1)], known)
    carried = np.array([later[0].index(name) for name in values], dtype=np.intp)
    return Handover(before, after, carried, ca.vertcat(ca.SX(0, 1), *values.values()))


def _require_used(flight: Phases, legs: list[Problem]) -> None:
    for name in flight.unknowns:
        in_jumps = (
            ca.depends_on(jump.function(*(inputs := jump.function.sx_in())), inputs[-1][jump.parameters.index(name)])
            for jump in flight.jumps.values()
            if isinstance(jump, Recording) and name in jump.parameters
        )
        in_legs = (
            ca.depends_on(
                ca.vertcat(m.rates, m.running_cost, m.terminal_cost, m.path, m.conditions, m.boundary),
                m.x[leg.states.index(name)],
            )
            for leg in legs
            if name in leg.states and (m := leg.model)
        )
        if not (any(in_legs) or any(in_jumps)):
            raise InputError(
                f"No function uses the unknown {name!r}. Give one a last argument k, and read k[{name!r}]."
            )

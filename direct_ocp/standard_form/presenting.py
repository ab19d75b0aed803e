"""The solvers' answer in the user's terms: their states and controls, their clock, their phases."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np

from ..errors import InputError
from ..geometry.arcs import with_arcs
from ..maths.curve import Curve
from ..maths.numeric import Array
from ..problem.legs import START, legs
from ..problem.phases import Phases
from ..problem.reading.fields import number_or_range
from ..problem.statement import Problem
from ..problem.timetable import is_fixed
from ..solution.record import Solution
from ..solution.sensitivity import leg_sensitivities
from .form import Form
from .lowering import lowered

_SIGNALS = {
    "state_names": ("state", "costate"),
    "control_names": ("control", "switching"),
    "path_names": ("path", "path_multiplier"),
}
_NUDGE = 1e-6  # of the whole duration


def presented(form: Form, solution: Solution, *, finished: bool = True) -> Solution:
    """The last iterate of a failed solve is not `finished`, and gets no arcs or sensitivities."""
    if form.is_plain:
        return replace(with_arcs(solution) if finished else solution, problem=form.stated)
    parts, times = legs(solution), _junctions(form, solution)
    unknowns = {
        name: float(np.clip(part.state.values[0, 0, part.state_names.index(name)], *allowed))
        for name, allowed in form.flight.unknowns.items()
        for part in reversed(parts)
        if name in part.state_names
    }
    rates = _sensitivities(form, solution) if finished else [None] * len(parts)
    verdict = {name: getattr(solution, name) for name in ("replay", "stages", "error_estimate", "caveats")}
    phases = {}
    for i, (name, phase) in enumerate(form.flight.phases.items()):
        part = _cut_to(replace(parts[i], later=(), multipliers=None, path_prices=None), form.unsplit[i])
        part = _on_the_clock(_cut_to(with_arcs(part) if finished else part, phase), *times[i : i + 2])
        renamed = dict(zip(form.unsplit[i].model.path_names, phase.model.path_names, strict=True))
        arcs = tuple(replace(arc, constraint=renamed.get(arc.constraint or "")) for arc in part.arcs)
        own = {key: unknowns[key] for key in phase.unknowns}
        phases[name] = replace(part, arcs=arcs, unknowns=own, cost_rates=rates[i], **verdict)
    return _whole(form.stated, phases, unknowns) if isinstance(form.stated, Phases) else phases.popitem()[1]


def _junctions(form: Form, solution: Solution) -> list[float]:
    spans = form.flight.spans()
    start = solution.state.values[0, 0, solution.state_names.index(START)] if START in solution.state_names else 0.0
    steps = zip(spans, legs(solution), strict=True)
    first = float(np.clip(start, *spans[0].start))
    return list(
        accumulate(steps, lambda time, step: float(np.clip(time + step[1].final_time, *step[0].end)), initial=first)
    )


def _cut_to(solution: Solution, problem: Problem) -> Solution:
    """Without the states, controls and path rows that come after this problem's."""
    changes: dict[str, Any] = {"state_names": problem.states, "control_names": problem.controls}
    changes["path_names"] = problem.model.path_names
    for names, signals in _SIGNALS.items():
        for signal in signals:
            curve = getattr(solution, signal)
            changes[signal] = Curve(curve.breaks, curve.values[..., : len(changes[names])])
    return replace(solution, problem=problem, **changes)


def _on_the_clock(solution: Solution, start: float, end: float) -> Solution:
    def moved(times: Any) -> Any:
        return np.interp(times, [0, solution.final_time], [start, end])

    curves: dict[str, Any] = {
        name: Curve(moved(curve.breaks), curve.values)
        for name, curve in vars(solution).items()
        if isinstance(curve, Curve)
    }
    arcs = tuple(replace(arc, start=float(moved(arc.start)), end=float(moved(arc.end))) for arc in solution.arcs)
    return replace(solution, arcs=arcs, switch_times=tuple(moved(solution.switch_times).tolist()), **curves)


def _whole(flight: Phases, phases: dict[str, Solution], unknowns: dict[str, float]) -> Solution:
    """Every name that any phase has, NaN in the phases that lack it."""
    parts, fields = list(phases.values()), dict[str, Any]()

    def end_to_end(signal: str, columns: list[list[int]], width: int) -> Curve:
        curves: list[Curve] = [getattr(part, signal) for part in parts]
        blocks: list[Array] = [np.full((len(curve.values), 4, width), np.nan) for curve in curves]
        for block, curve, own in zip(blocks, curves, columns, strict=True):
            block[..., own] = curve.values
        return Curve(
            np.concatenate([curves[0].breaks[:1], *(curve.breaks[1:] for curve in curves)]), np.concatenate(blocks)
        )

    for kind, signals in _SIGNALS.items():
        names = fields[kind] = tuple(dict.fromkeys(name for part in parts for name in getattr(part, kind)))
        columns = [[names.index(name) for name in getattr(part, kind)] for part in parts]
        fields |= {signal: end_to_end(signal, columns, len(names)) for signal in signals}
    fields["hamiltonian"] = end_to_end("hamiltonian", [[0]] * len(parts), 1)
    return replace(
        parts[0],
        **fields,
        problem=flight,
        phases=phases,
        unknowns=unknowns,
        control_hold="linear" if any(part.control_hold == "linear" for part in parts) else "constant",
        arcs=tuple(arc for part in parts for arc in part.arcs),
        switch_times=tuple(time for part in parts for time in part.switch_times),
        cost_rates=None if parts[0].cost_rates is None else _over_all_phases(flight, phases),
    )


def _over_all_phases(flight: Phases, phases: dict[str, Solution]) -> dict[str, float]:
    """A parameter's own name has the effect of changing it in every phase at once."""
    totals, each = Counter[str](), {}
    for name, part in phases.items():
        for key, rate in (part.cost_rates or {}).items():
            each[f"{name}.{key}"] = rate
            totals.update({key: rate} if key in flight.phases[name].parameters else {})
    return {**totals, **each}


def _sensitivities(form: Form, solution: Solution) -> list[Any]:
    """The multipliers price each leg's own numbers. Only how the stated times move those is differenced."""
    prices, result = leg_sensitivities(solution), []
    stated = form.flight.stated_spans()
    step = _NUDGE * sum(part.final_time for part in legs(solution))
    for i, (name, phase) in enumerate(form.flight.phases.items()):
        rates = {key: rate for key, rate in prices[i].items() if "\0" not in key and key != "final_time"}
        rates = {key: rate for key, rate in rates.items() if key.partition("initial.")[2] not in form.flight.unknowns}
        for key in ("initial_time", "duration", "final_time"):
            value = getattr(phase, key)
            value = None if value is None else number_or_range(key, value)
            is_idle_zero = key == "initial_time" and value == 0 and not (i and is_fixed(stated[i].start))
            if isinstance(value, float) and not is_idle_zero:
                change: dict[str, Any] = {key: value + step}
                try:
                    nudged = lowered(Phases({**form.flight.phases, name: phase.updated(**change)}, form.flight.jumps))
                    rates[key] = sum(map(_price_of_change, prices, form.unsplit, nudged)) / step
                except (InputError, KeyError):  # it cannot move alone
                    continue
        result.append(rates)
    return result


def _price_of_change(prices: dict[str, float], leg: Problem, nudged: Problem) -> float:
    changes = {name: nudged.parameters[name] - value for name, value in leg.parameters.items()}
    if is_fixed(leg.time_range):
        changes["final_time"] = nudged.time_range[0] - leg.time_range[0]
    return sum(prices[name] * change for name, change in changes.items() if change)

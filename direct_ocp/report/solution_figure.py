"""The figure of any `Solution`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ..solution.record import Solution
from .canvas import default_settings
from .style import control_polyline, draw, literal, mark_structure, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMES = 12  # of phases


@default_settings()
def solution_figure(solution: Solution) -> Figure:
    """A row for each state with its costate, then for each control with its switching function."""
    junctions = [phase.initial_time for phase in solution.phases.values()][1:]
    times = np.union1d(solution.sample_times, np.nextafter(junctions, -np.inf))  # so that a jump is drawn upright
    corners, controls = control_polyline(solution)
    pairs = [
        ((times, x, name), (times, p, f"costate of {name}"))
        for name, x, p in zip(solution.state_names, solution.state(times).T, solution.costate(times).T, strict=True)
    ] + [
        ((corners, u, name), (times, phi, f"∂H/∂{name}"))
        for name, u, phi in zip(solution.control_names, controls.T, solution.switching(times).T, strict=True)
    ]
    abreast = 1 if len(pairs) <= 6 else 2
    rows = math.ceil(len(pairs) / abreast)
    title = f"Cost {solution.cost:.7g}, final time {solution.final_time:.7g} ({solution.method} method)"
    found = ", ".join(f"{name} = {value:.6g}" for name, value in solution.unknowns.items())
    title += f", {found}" * bool(found)
    figure, axes = panels(title, rows, 2 * abreast, size=(3 + 6.5 * abreast, 1.2 + 1.6 * rows))
    signals = [signal for pair in pairs for signal in pair]
    for axis, (when, values, name) in zip(axes, signals, strict=False):
        draw(axis, when, [values], (), literal(name))
    for axis in axes[len(signals) :]:
        axis.set_visible(False)
    for axis in axes[: len(signals)]:
        for time in junctions:
            axis.axvline(time, color="black", linewidth=0.7)
        axis.set_xlim(solution.initial_time, solution.final_time)
    for name, phase in solution.phases.items() if len(junctions) < _MOST_NAMES else ():
        for axis in axes[1 : 2 * abreast : 2]:
            place = (phase.initial_time + phase.final_time) / 2, 1.02
            axis.text(
                *place,
                literal(name, 14),
                transform=axis.get_xaxis_transform(),
                rotation=35,
                fontsize=8,
                rotation_mode="anchor",
            )
    mark_structure(figure, axes[: len(signals)], solution.arcs, solution.switch_times, "time")
    return figure

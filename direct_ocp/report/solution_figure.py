"""The figure of any `Solution`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from ..solution.record import Solution
from .canvas import default_settings
from .style import control_polyline, draw, literal, mark_structure, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@default_settings()
def solution_figure(solution: Solution) -> Figure:
    """A row for each state with its costate, then for each control with its switching function."""
    times, (corners, controls) = solution.sample_times, control_polyline(solution)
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
    figure, axes = panels(title, rows, 2 * abreast, size=(3 + 6.5 * abreast, 1.2 + 1.6 * rows))
    signals = [signal for pair in pairs for signal in pair]
    for axis, (when, values, name) in zip(axes, signals, strict=False):
        draw(axis, when, [values], (), literal(name))
    for axis in axes[len(signals) :]:
        axis.set_visible(False)
    mark_structure(figure, axes[: len(signals)], solution.arcs, solution.switch_times, "time")
    return figure

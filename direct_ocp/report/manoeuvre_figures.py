"""The figures of a manoeuvre."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..maths.numeric import Array, norms
from ..rocket import Manoeuvre
from .canvas import Pictures, default_settings
from .style import COLOURS, LINES, draw, legend_above, mark_structure, panels, shade_arcs

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Columns = Mapping[str, Array]
_ANGLES = ("pitch θ", "yaw ψ", "roll φ")
_VEHICLE = {
    "mass_kg": "mass (kg)",
    "mass_fraction": "share of the first mass",
    "altitude_m": "altitude (m)",
    "mach": "Mach number",
}


@default_settings()
def manoeuvre_figures(manoeuvre: Manoeuvre) -> dict[str, Figure]:
    columns = manoeuvre.columns()
    figures = {"states": _states, "controls": _controls, "costates": _costates, "control_disk": _disk}
    if manoeuvre.case != manoeuvre.case.in_free_flight():
        figures["limits"] = _limits
    if columns.keys() & _VEHICLE.keys():
        figures["vehicle"] = _vehicle
    return Pictures({name: figure(manoeuvre, columns) for name, figure in figures.items()})


def _title(manoeuvre: Manoeuvre, subject: str) -> str:
    return f"{manoeuvre.case.name[:50] or 'Manoeuvre'}: {subject} ({manoeuvre.final_time:.3f} s)"


def _marked(figure: Figure, axes: Sequence[Axes], manoeuvre: Manoeuvre) -> Figure:
    mark_structure(figure, axes, manoeuvre.arcs, manoeuvre.switch_times, "time (s)")
    return figure


def _draw(axis: Axes, columns: Columns, names: str, labels: Sequence[str], quantity: str) -> None:
    draw(axis, columns["t_s"], [columns[name] for name in names.split()], labels, quantity)


def _gimbal(manoeuvre: Manoeuvre) -> tuple[Array, Array]:
    times, controls, hold = manoeuvre.control_table
    if hold == "linear" or len(times) == 1:
        return times, controls
    return np.repeat(times, 2)[1:-1], np.repeat(controls[:-1], 2, axis=0)


def _switching(axis: Axes, columns: Columns, style: str = "-") -> None:
    axis.semilogy(columns["t_s"], np.maximum(columns["switching_norm"], 1e-9), style, linewidth=1.4)
    axis.set_ylabel("switching function ‖Φ‖")


def _states(manoeuvre: Manoeuvre, columns: Columns) -> Figure:
    figure, axes = panels(_title(manoeuvre, "states"), 3, 2, sharex=True)
    for axis, name, label in zip(axes[::2], "xyz", ("$v_x$, up", "$v_y$", "$v_z$"), strict=True):
        _draw(axis, columns, f"v_{name}_m_s", (), f"{label} (m/s)")
    _draw(axes[1], columns, "theta_deg psi_deg phi_deg", _ANGLES, "attitude (deg)")
    _draw(axes[3], columns, "omega_x_deg_s omega_y_deg_s", ("$ω_x$", "$ω_y$"), "body rate (deg/s)")
    _draw(axes[5], columns, "angle_of_attack_deg", (), "angle of attack (deg)")
    return _marked(figure, axes, manoeuvre)


def _controls(manoeuvre: Manoeuvre, columns: Columns) -> Figure:
    figure, axes = panels(_title(manoeuvre, "control"), 3, size=(9, 6.6), sharex=True)
    times, controls = _gimbal(manoeuvre)
    draw(axes[0], times, controls.T, ("$u_1$, pitch", "$u_2$, yaw"), "u (full gimbal = 1)")
    draw(axes[1], times, [norms(controls)], (), "‖u‖")
    axes[1].set_ylim(-0.05, 1.08)
    _switching(axes[2], columns)
    return _marked(figure, axes, manoeuvre)


def _costates(manoeuvre: Manoeuvre, columns: Columns) -> Figure:
    figure, axes = panels(_title(manoeuvre, "costates"), 3, 2, sharex=True)
    _draw(axes[0], columns, "p_v_x_s2_m p_v_y_s2_m p_v_z_s2_m", ("$v_x$", "$v_y$", "$v_z$"), "$p_v$ (s²/m)")
    angles = [np.radians(columns[f"p_{name}_s_rad"]) for name in ("theta", "psi", "phi")]
    draw(axes[2], columns["t_s"], angles, _ANGLES, "attitude costate (s/deg)")
    rates = [np.radians(columns[f"p_omega_{name}_s2_rad"]) for name in "xy"]
    draw(axes[4], columns["t_s"], rates, ("$ω_x$", "$ω_y$"), "$p_ω$ (s²/deg)")
    _draw(axes[1], columns, "switching_1 switching_2", ("$Φ_1$", "$Φ_2$"), "switching function")
    _switching(axes[3], columns)
    _draw(axes[5], columns, "hamiltonian", (), "Hamiltonian (ideally 0)")
    return _marked(figure, axes, manoeuvre)


def _disk(manoeuvre: Manoeuvre, columns: Columns) -> Figure:
    figure, (axis,) = panels(_title(manoeuvre, "control in its disk"), 1, size=(6.8, 5.8))
    times, controls, _ = manoeuvre.control_table
    circle = np.linspace(0, 2 * np.pi, 200)
    axis.plot(np.cos(circle), np.sin(circle), color="0.3", linewidth=1)
    axis.plot(*controls.T, color="0.75", linewidth=0.7, zorder=1)
    points = axis.scatter(controls[:, 0], controls[:, 1], c=times, cmap="viridis", s=22, zorder=3)
    axis.plot(*controls[0], "o", markersize=13, markerfacecolor="none", color=COLOURS[1], label="start")
    axis.plot(*controls[-1], "s", markersize=13, markerfacecolor="none", color="black", label="end")
    axis.set(xlabel="$u_1$, pitch (full gimbal = 1)", ylabel="$u_2$, yaw (full gimbal = 1)", aspect="equal")
    axis.legend(loc="upper left", frameon=False, labelspacing=1)
    figure.colorbar(points, label="time (s)", shrink=0.85)
    return figure


def _limits(manoeuvre: Manoeuvre, columns: Columns) -> Figure:
    limits, times = manoeuvre.case.limits, columns["t_s"]
    rate = np.hypot(columns["omega_x_deg_s"], columns["omega_y_deg_s"])
    shown = [
        (times, columns["angle_of_attack_deg"], "angle of attack (deg)", "max_angle_of_attack_deg"),
        (times, rate, "body rate ‖ω‖ (deg/s)", "max_rate_deg_s"),
    ]
    if limits.max_control_rate_per_s and manoeuvre.final_time > 0:
        rows, controls, _ = manoeuvre.control_table
        slopes = np.repeat(norms(np.diff(controls, axis=0)) / np.diff(rows), 2)
        shown.append((np.repeat(rows, 2)[1:-1], slopes, "‖du/dt‖ (1/s)", "max_control_rate_per_s"))
    if "dynamic_pressure_pa" in columns:
        shown.append((times, columns["dynamic_pressure_pa"] / 1e3, "dynamic pressure (kPa)", ""))
        shown.append((times, columns["q_alpha_pa_deg"], "load q α (Pa deg)", "max_q_alpha_pa_deg"))
    if limits.min_altitude_m is not None:
        shown.append((times, columns["altitude_m"], "altitude (m)", "min_altitude_m"))
    figure, axes = panels(
        _title(manoeuvre, "loads and limits"), len(shown), size=(9, 1.2 + 2 * len(shown)), sharex=True
    )
    for axis, (when, values, quantity, key) in zip(axes, shown, strict=True):
        draw(axis, when, [values], (), quantity)
        if (limit := getattr(limits, key, None)) is not None:
            axis.axhline(limit, color=COLOURS[1], linestyle="--", linewidth=1, label=f"limit {limit:g}")
            shades = shade_arcs(axis, [arc for arc in manoeuvre.arcs if arc.constraint == key])
            line, label = axis.get_legend_handles_labels()
            legend_above(axis, [*line, *shades.values()], [*label, *shades])
    mark_structure(figure, axes, (), (), "time (s)")
    return figure


def _vehicle(manoeuvre: Manoeuvre, columns: Columns) -> Figure:
    shown = [name for name in _VEHICLE if name in columns]
    figure, axes = panels(_title(manoeuvre, "the vehicle"), len(shown), size=(9, 1.4 + 2 * len(shown)), sharex=True)
    for axis, name in zip(axes, shown, strict=True):
        _draw(axis, columns, name, (), _VEHICLE[name])
    mark_structure(figure, axes, (), (), "time (s)")
    return figure


@default_settings()
def overlay_figure(direct: Manoeuvre, indirect: Manoeuvre) -> Figure:
    title = f"{direct.case.name[:50]}: direct {direct.final_time:.5f} s, indirect {indirect.final_time:.5f} s"
    figure, axes = panels(title, 3, 2, sharex=True)
    for manoeuvre, style in zip((direct, indirect), LINES, strict=False):
        columns, (times, controls) = manoeuvre.columns(), _gimbal(manoeuvre)
        for axis, when, values, quantity in (
            (axes[0], times, controls[:, 0], "$u_1$, pitch"),
            (axes[2], times, controls[:, 1], "$u_2$, yaw"),
            (axes[1], columns["t_s"], columns["theta_deg"], "pitch θ (deg)"),
            (axes[3], columns["t_s"], columns["psi_deg"], "yaw ψ (deg)"),
            (axes[5], columns["t_s"], np.radians(columns["p_theta_s_rad"]), "$p_θ$ (s/deg)"),
        ):
            axis.plot(when, values, style, linewidth=1.4, label=manoeuvre.solution.method)
            axis.set_ylabel(quantity)
        _switching(axes[4], columns, style)
    legend_above(axes[0])
    return _marked(figure, axes, indirect)

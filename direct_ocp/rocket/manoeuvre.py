"""What `plan` returns: a solution told in the engineer's terms."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..maths.numeric import Array, norms
from ..runtime import upwards
from ..runtime.monitor import Stage
from ..solution.record import Arc, Solution
from ..solution.replay import Hold, Replay
from .attitude import conjugate, euler_costates, rotate, to_euler
from .body import ATTITUDE, CONTROLS, POSITION, RATES, VELOCITY
from .case.keys import Case
from .evidence.misses import control_table
from .evidence.optimum import Optimum
from .evidence.sensitivities import Sensitivity, case_sensitivities
from .physics.assembly import Assembly
from .physics.readings import readings

if TYPE_CHECKING:
    from datetime import datetime

    import pandas as pd
    from matplotlib.figure import Figure

EXPORT_RATE_HZ = 50.0


@dataclass(frozen=True, eq=False)
class Manoeuvre:
    """A planned manoeuvre, in the engineer's terms.

    Attributes:
        case: What was planned.
        solution: The solver's own `Solution`, in quaternions.
        lower_bound: A time, in seconds, that no manoeuvre can beat. None where no bound holds, as in air.
        route: How the indirect method started. None for the direct method.
        seconds: How long the solve took.
        optima: What the search found, fastest first. It is empty where there was no search.
    """

    case: Case
    solution: Solution
    lower_bound: float | None
    route: str | None
    seconds: float
    optima: tuple[Optimum, ...] = ()

    @property
    def final_time(self) -> float:
        return self.solution.final_time

    @property
    def gap(self) -> float | None:
        """The most, as a fraction, by which the final time can exceed the global optimum."""
        if not self.lower_bound:
            return None if self.final_time else 0.0
        return max(self.final_time / self.lower_bound - 1, 0.0)

    @property
    def suboptimal(self) -> bool:
        """Whether the indirect method's continuation stopped short of minimum time."""
        return self.solution.lambda3 is not None and self.solution.lambda3 < 1

    @property
    def arcs(self) -> tuple[Arc, ...]:
        return self.solution.arcs

    @property
    def switch_times(self) -> tuple[float, ...]:
        return self.solution.switch_times

    @property
    def stages(self) -> tuple[Stage, ...]:
        return self.solution.stages

    @property
    def replay(self) -> Replay | None:
        """None only for the last iterate of a failed solve."""
        return self.solution.replay

    @cached_property
    def control_table(self) -> tuple[Array, Array, Hold]:
        """The content of control.csv: times, (u1, u2) rows, and how the rows are joined."""
        return control_table(self.case, self.solution)

    @property
    def actuator_travel(self) -> float:
        """The length of the control's path in its disk, from centred to centred."""
        return float(norms(np.diff(np.pad(self.control_table[1], ((1, 1), (0, 0))), axis=0)).sum())

    @cached_property
    def sensitivities(self) -> dict[str, Sensitivity]:
        """By case key. Empty where the multipliers are not those of a minimum-time solution."""
        return {} if self.suboptimal or self.final_time == 0 else case_sensitivities(self.case, self.solution)

    def control(self, time: ArrayLike) -> Array:
        """(u1, u2), as a share of the whole gimbal, at a time or an array of times."""
        if self.solution.control_names == CONTROLS:
            return self.case.limits.usable_gimbal * self.solution.control(time)
        gimbal = self.solution.state(time)[..., -2:]
        return self.case.limits.usable_gimbal * gimbal / np.maximum(norms(gimbal), 1)[..., None]

    @property
    def propellant_used(self) -> float | None:
        """In kg; None where the mass is constant, or was not given."""
        vehicle = self.case.vehicle
        return vehicle.mass_kg * vehicle.flow * self.final_time if vehicle.flow and vehicle.mass_kg else None

    def state(self, time: ArrayLike) -> Array:
        """(v_x, v_y, v_z, theta, psi, phi, omega_x, omega_y) in SI units, at a time or an array of times."""
        return self._in_euler_angles(time)[0]

    def costate(self, time: ArrayLike) -> Array:
        """The costates of `state`, at a time or an array of times."""
        return self._in_euler_angles(time)[1]

    def _in_euler_angles(self, time: ArrayLike) -> tuple[Array, Array]:
        asked = np.asarray(time, dtype=float)
        # Angles are continued from the start, so that they pass 180 degrees without a jump.
        times, where = np.unique(np.append(asked, self.solution.sample_times), return_inverse=True)
        x, p = self.solution.state(times), self.solution.costate(times)
        angles = to_euler(x[:, ATTITUDE], self.case.initial.angles)
        turning = euler_costates(x[:, ATTITUDE], p[:, ATTITUDE], angles[:, 0])
        state, costate = (
            np.hstack([values[:, VELOCITY], middle, values[:, RATES]])[where[: asked.size]].reshape(*asked.shape, 8)
            for values, middle in ((x, angles), (p, turning))
        )
        return state, costate

    def columns(self, times: Array | None = None) -> dict[str, Array]:
        """The content of trajectory.csv, by column name; or the same at other `times`."""
        times = self.solution.sample_times if times is None else times
        vehicle, names = self.case.vehicle, self.solution.state_names
        (state, costate), internal = self._in_euler_angles(times), self.solution.state(times)
        mass, shown = 1 - vehicle.flow * times, self._readings(internal)
        pushed = np.array(rotate(conjugate(internal[:, ATTITUDE].T), costate[:, :3].T))[:2]
        switching = (
            vehicle.angular_accel * np.array([costate[:, 7], -costate[:, 6]]) - vehicle.side_accel * pushed
        ) / mass
        named: dict[str, Any] = {
            "t_s": [times],
            "v_x_m_s v_y_m_s v_z_m_s": state[:, :3].T,
            "theta_deg psi_deg phi_deg omega_x_deg_s omega_y_deg_s": np.degrees(state[:, 3:].T),
            "u1 u2": self.control(times).T,
            "p_v_x_s2_m p_v_y_s2_m p_v_z_s2_m p_theta_s_rad p_psi_s_rad p_phi_s_rad": costate[:, :6].T,
            "p_omega_x_s2_rad p_omega_y_s2_rad": costate[:, 6:].T,
            "switching_1 switching_2 switching_norm": [*switching, norms(switching.T)],
            "hamiltonian": self.solution.hamiltonian(times).T - 1,  # the model counts time as a terminal cost
            "angle_of_attack_deg": [np.degrees(shown["attack"])],
        }
        own = dict(zip(names, zip(internal.T, self.solution.costate(times).T, strict=True), strict=True))
        if "altitude" in shown:
            named["altitude_m"] = [shown["altitude"]]
        if "altitude" in own:
            named["p_altitude_s_m"] = [own["altitude"][1]]
        if POSITION[0] in own:
            named["r_x_m r_y_m r_z_m"] = [own[name][0] - own[name][0][0] for name in POSITION]
            named["p_r_x_s_m p_r_y_s_m p_r_z_s_m"] = [own[name][1] for name in POSITION]
        if "pressure" in shown:
            load = shown["pressure"] * np.degrees(shown["attack"])
            named["dynamic_pressure_pa q_alpha_pa_deg mach"] = [shown["pressure"], load, shown["mach"]]
        if "mass" in own and vehicle.mass_kg:
            named["mass_kg p_mass_s_kg"] = [vehicle.mass_kg * mass, own["mass"][1] / vehicle.mass_kg]
        elif "mass" in own:
            named["mass_fraction p_mass_fraction_s"] = [mass, own["mass"][1]]
        return {name: row for group, rows in named.items() for name, row in zip(group.split(), rows, strict=True)}

    def _readings(self, states: Array) -> dict[str, Array]:
        """The last iterate of a failed solve may be of the case in free flight."""
        whole = self.solution.state_names == Assembly.of(self.case).states
        return readings(self.case if whole else self.case.in_free_flight(), states)

    def to_frame(self) -> pd.DataFrame:
        """The content of trajectory.csv."""
        import pandas as pd

        return pd.DataFrame(self.columns())

    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return upwards.summary_of(self)

    def plot(self) -> dict[str, Figure]:
        """The figures of a result folder, by name."""
        return upwards.manoeuvre_figures(self)

    def save(self, folder: str | Path, *, plots: bool = True) -> None:
        """Write the result into `folder`, in place of any earlier one. Without `plots`, it has no figures."""
        upwards.write_result(self, Path(folder), plots=plots)

    def export_csv(self, path: str | Path, *, rate_hz: float = EXPORT_RATE_HZ) -> Replay:
        """Write the trajectory and the gimbal command to `path`, with `rate_hz` rows a second.

        Returns:
            The replay of the command as written. At a low rate it does not pass.

        Raises:
            InputError: if the manoeuvre is not verified, or the rate gives too many rows.
        """
        return upwards.export_csv(self, Path(path), rate_hz)

    def export_aem(
        self, path: str | Path, *, epoch: str | datetime, rate_hz: float = EXPORT_RATE_HZ, **labels: Any
    ) -> None:
        """Write the attitude to `path`, as a CCSDS Attitude Ephemeris Message.

        Args:
            epoch: When the manoeuvre starts, such as "2030-01-01T00:00:00".
            rate_hz: Rows a second.
            labels: Any of `object_name`, `object_id`, `originator` and `time_system`; and `frame` with
                `frame_quaternion`, which carries that frame's axes onto the launch frame's.

        Raises:
            InputError: if the manoeuvre is not verified, or an argument is not valid.
        """
        upwards.export_aem(self, Path(path), epoch, rate_hz, labels)

    @staticmethod
    def load(folder: str | Path) -> Manoeuvre:
        """Read the result in `folder`. Raises `InputError` if there is none, or it is damaged."""
        return upwards.read_result(Path(folder))


def require_verified(result: Manoeuvre | str | Path, use: str) -> Manoeuvre:
    """The result, or the one in that folder; refused if it is only a last iterate."""
    manoeuvre = Manoeuvre.load(result) if isinstance(result, str | Path) else result
    if not isinstance(manoeuvre, Manoeuvre):
        raise InputError(f"expected a result of plan, or its folder, got {type(result).__name__}")
    if not manoeuvre.solution.verified:
        raise InputError(f"only a verified manoeuvre can be {use}; use to_frame() for a last iterate")
    return manoeuvre

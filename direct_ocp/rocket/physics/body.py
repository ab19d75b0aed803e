"""What a case's model contains, and the vehicle and its surroundings at one instant."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import casadi as ca
import numpy as np

from ...maths.numeric import Symbol
from ...maths.smooth_table import SmoothTable
from ..attitude import body_axis, rotate
from ..case.air import speed_of_sound
from ..case.keys import Case
from ..case.tables import DataTable
from .standard_atmosphere import density_and_sound

VELOCITY, ATTITUDE, RATES = slice(0, 3), slice(3, 7), slice(7, 9)
STATES = ("v_x", "v_y", "v_z", "q_w", "q_x", "q_y", "q_z", "omega_x", "omega_y")
POSITION = ("height", "r_y", "r_z")  # over a planet: the launch frame's axes, from the surface below the start
CONTROLS = ("u1", "u2")
WIND = ("wind_x", "wind_y", "wind_z")

Constants = Mapping[str, Symbol]

_SPEED_FLOOR = 1e-3  # m/s; rounds off a speed at rest, where its derivative is undefined


@dataclass(frozen=True)
class Features:
    """Cases with the same features share one traced model, and each has only the states that it needs."""

    falling_mass: bool
    side_force: bool
    planet: bool
    air: bool
    air_torque: bool
    steady_wind: bool
    standard_air: bool
    own_sound: bool
    aerodynamics_table: DataTable | None
    wind_table: DataTable | None
    free_roll: bool
    free_velocity: bool
    limits: tuple[str, ...]

    @classmethod
    def of(cls, case: Case) -> Features:
        air, limits = case.atmosphere, case.limits
        idle = {"max_angle_of_attack_deg"} if limits.max_angle_of_attack_deg == 180 else set()
        return cls(
            falling_mass=case.vehicle.flow > 0,
            side_force=bool(case.vehicle.side_force),
            planet=case.planet is not None,
            air=air is not None,
            air_torque=air is not None and air.has_torque,
            steady_wind=air is not None and air.wind_m_s is not None,
            standard_air=air is not None and air.model == "us1976",
            own_sound=air is not None and speed_of_sound(air, case.planet) is not None,
            aerodynamics_table=air.aerodynamics_table if air else None,
            wind_table=air.wind_table if air else None,
            free_roll=case.final.free_roll,
            free_velocity=case.final.free_velocity,
            limits=tuple(key for key in limits.on_the_path if key not in idle),
        )

    @property
    def gimbal_is_state(self) -> bool:
        return "max_control_rate_per_s" in self.limits

    @property
    def place(self) -> tuple[str, ...]:
        return POSITION if self.planet else ("altitude",) * (self.air or "min_altitude_m" in self.limits)

    @property
    def states(self) -> tuple[str, ...]:
        return (*STATES, *self.place, *["mass"] * self.falling_mass, *CONTROLS * self.gimbal_is_state)


@lru_cache(maxsize=16)
def smoothed(table: DataTable) -> SmoothTable:
    return SmoothTable(np.array(table.columns[0]), np.array(table.columns[1:]).T)


@dataclass(frozen=True, eq=False)
class Body:
    """Vectors are in the launch frame. `mass` and `density` are shares of the first mass and sea-level density."""

    features: Features
    x: Symbol
    u: Symbol
    k: Constants

    @cached_property
    def axis(self) -> Symbol:
        return ca.vertcat(*body_axis(ca.vertsplit(self.x[ATTITUDE])))

    @cached_property
    def across(self) -> Symbol:
        """The body's x and y axes, as columns."""
        return ca.horzcat(
            *(ca.vertcat(*rotate(ca.vertsplit(self.x[ATTITUDE]), side)) for side in ([1, 0, 0], [0, 1, 0]))
        )

    @property
    def gimbal(self) -> Symbol:
        return self.x[-2:] if self.features.gimbal_is_state else self.u

    @property
    def mass(self) -> Symbol:
        return self.x[self.features.states.index("mass")] if self.features.falling_mass else 1

    @cached_property
    def from_centre(self) -> Symbol:
        return self.x[len(STATES) : len(STATES) + 3] + ca.vertcat(self.k["radius"], 0, 0)

    @cached_property
    def altitude(self) -> Symbol:
        return ca.norm_2(self.from_centre) - self.k["radius"] if self.features.planet else self.x[len(STATES)]

    @cached_property
    def air_velocity(self) -> Symbol:
        velocity = self.x[VELOCITY]
        if self.features.steady_wind:
            velocity = velocity - ca.vertcat(*(self.k[name] for name in WIND))
        if table := self.features.wind_table:
            velocity = velocity - ca.vertcat(0, *smoothed(table)(self.altitude))
        return velocity

    @cached_property
    def airspeed(self) -> Symbol:
        return ca.sqrt(ca.sumsqr(self.air_velocity) + _SPEED_FLOOR**2)

    @cached_property
    def _standard_air(self) -> tuple[Symbol, Symbol]:
        return density_and_sound(self.altitude)

    @cached_property
    def density(self) -> Symbol:
        return self._standard_air[0] if self.features.standard_air else ca.exp(-self.altitude / self.k["scale_height"])

    @property
    def mach(self) -> Symbol:
        """Where the case has no speed of sound of its own, it is the Earth's."""
        return self.airspeed / (self.k["sound"] if self.features.own_sound else self._standard_air[1])

    @cached_property
    def aerodynamics(self) -> tuple[Symbol, Symbol, Symbol]:
        """The axial and the normal deceleration at sea level over speed², and the normal one's angular effect."""
        table = self.features.aerodynamics_table
        axial, normal, lever = [*(smoothed(table)(self.mach) if table else (1, 1)), 1][:3]
        return self.k["axial"] * axial, self.k["normal"] * normal, self.k.get("lever", 0) * lever

    @cached_property
    def pressure(self) -> Symbol:
        return self.k["density"] * self.density * self.airspeed**2 / 2

    @cached_property
    def attack(self) -> Symbol:
        """In radians. Its square is smooth through zero."""
        normal = ca.sqrt(ca.sumsqr(ca.cross(self.air_velocity, self.axis)) + _SPEED_FLOOR**2)
        return ca.atan2(normal, ca.dot(self.air_velocity, self.axis))

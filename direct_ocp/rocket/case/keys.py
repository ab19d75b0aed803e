"""A vehicle and a manoeuvre. The classes mirror the case file's tables, units and all."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import MISSING, asdict, dataclass, field, fields, replace
from typing import Any

import numpy as np

from ...errors import InputError, unknown_name
from ...maths.numeric import Array
from ..attitude import body_axis, from_euler


def _key(low: float, high: float, default: Any = MISSING) -> Any:
    return field(default=default, metadata={"range": (low, high)})


def _positive(default: Any = MISSING, high: float = 1e12) -> Any:
    return _key(1e-9, high, default)


def _checked(key: str, value: Any, low: float, high: float) -> float:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not -math.inf < value < math.inf:
        raise InputError(f"{key} = {value!r:.80}: expected a finite number")
    if not low <= float(min(max(value, -1e300), 1e300)) <= high:
        positive = "a positive number, " if low > 0 else "a number "
        raise InputError(f"{key} = {value!r:.80}: expected {positive}from {low:g} to {high:g}")
    return float(value)


class _Table:
    """Checks every number against the range declared with its key."""

    prefix = ""

    def __post_init__(self) -> None:
        for key in fields(self):  # type: ignore[arg-type]
            value = getattr(self, key.name)
            if "range" in key.metadata and not (value is None and key.default is None):
                checked = _checked(self.prefix + key.name, value, *key.metadata["range"])
                object.__setattr__(self, key.name, checked)


_DIRECT = ("thrust_accel_m_s2", "angular_accel_rad_s2")
_PHYSICAL = ("mass_kg", "thrust_n", "steering_thrust_n", "length_m", "radius_m", "max_gimbal_deg")


@dataclass(frozen=True, kw_only=True)
class Vehicle(_Table):
    """Either the two accelerations, or the physical data of a uniform cylinder steered at its base."""

    prefix = "vehicle."
    thrust_accel_m_s2: float | None = _positive(None, 1e4)
    angular_accel_rad_s2: float | None = _positive(None, 1e3)
    mass_kg: float | None = _positive(None)
    thrust_n: float | None = _positive(None)
    steering_thrust_n: float | None = _positive(None)
    length_m: float | None = _positive(None, 1e4)
    radius_m: float | None = _positive(None, 1e4)
    max_gimbal_deg: float | None = _positive(None, 90)

    def __post_init__(self) -> None:
        super().__post_init__()
        given = {name for name, value in vars(self).items() if value is not None}
        choice = f"give {' and '.join(_DIRECT)}, or all of {', '.join(_PHYSICAL)}"
        if given & set(_DIRECT) and (extra := sorted(given & set(_PHYSICAL[1:]))):
            raise InputError(f"vehicle.{extra[0]} conflicts with the accelerations: {choice}")
        for name in _PHYSICAL if given & set(_PHYSICAL[1:]) else _DIRECT:
            if name not in given:
                raise InputError(f"vehicle.{name} is missing: {choice}")

    @property
    def thrust_accel(self) -> float:
        """a, in m/s²."""
        data = vars(self)
        return self.thrust_accel_m_s2 or data["thrust_n"] / data["mass_kg"]

    @property
    def angular_accel(self) -> float:
        """b̄, in rad/s²."""
        if self.angular_accel_rad_s2:
            return self.angular_accel_rad_s2
        mass, _, steering, length, radius, gimbal = (getattr(self, name) for name in _PHYSICAL)
        inertia = mass * (3 * radius**2 + length**2) / 12
        return steering * length / 2 * math.radians(gimbal) / inertia


@dataclass(frozen=True, kw_only=True)
class Final(_Table):
    prefix = "final."
    pitch_deg: float = _key(-1e5, 1e5)
    yaw_deg: float = _key(-1e5, 1e5, 0.0)
    roll_deg: float = _key(-1e5, 1e5, 0.0)
    omega_x_deg_s: float = _key(-1e3, 1e3, 0.0)
    omega_y_deg_s: float = _key(-1e3, 1e3, 0.0)

    @property
    def angles(self) -> Array:
        return np.radians([self.pitch_deg, self.yaw_deg, self.roll_deg])

    @property
    def rates(self) -> Array:
        return np.radians([self.omega_x_deg_s, self.omega_y_deg_s])

    @property
    def quaternion(self) -> Array:
        return np.array(from_euler(*self.angles.tolist()))

    @property
    def axis(self) -> Array:
        return np.array(body_axis(self.quaternion.tolist()))


@dataclass(frozen=True, kw_only=True)
class Initial(Final):
    prefix = "initial."
    speed_m_s: float | None = _key(0, 1e5, None)
    velocity_m_s: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.speed_m_s is None) == (self.velocity_m_s is None):
            raise InputError("give exactly one of initial.speed_m_s and initial.velocity_m_s")
        if (given := self.velocity_m_s) is not None:
            if not isinstance(given, list | tuple | np.ndarray) or len(given) != 3:
                raise InputError(f"initial.velocity_m_s = {given!r:.80}: expected three numbers, [v_x, v_y, v_z]")
            checked = tuple(_checked("initial.velocity_m_s", value, -1e5, 1e5) for value in given)
            object.__setattr__(self, "velocity_m_s", checked)

    @property
    def velocity(self) -> Array:
        return np.array(self.velocity_m_s) if self.speed_m_s is None else self.speed_m_s * self.axis


@dataclass(frozen=True, kw_only=True)
class Limits(_Table):
    prefix = "limits."
    max_rate_deg_s: float | None = _positive(None, 1e6)
    max_angle_of_attack_deg: float | None = _positive(None, 180)
    max_control_rate_per_s: float | None = _positive(None, 1e6)


@dataclass(frozen=True, kw_only=True)
class Atmosphere(_Table):
    prefix = "atmosphere."
    altitude_m: float = _key(-1e3, 1e7)
    mass_kg: float | None = _positive(None)
    area_m2: float = _positive(high=1e6)
    axial_coefficient: float = _key(0, 1e3)
    normal_coefficient: float = _key(0, 1e3)
    sea_level_density_kg_m3: float = _key(0, 1e3, 1.225)
    scale_height_m: float = _key(10, 1e9, 7200.0)


_TABLES: dict[str, Any] = {
    "vehicle": Vehicle,
    "initial": Initial,
    "final": Final,
    "limits": Limits,
    "atmosphere": Atmosphere,
}
KEYS = ("name", "gravity_m_s2", *(f"{name}.{key.name}" for name, kind in _TABLES.items() for key in fields(kind)))


@dataclass(frozen=True, kw_only=True)
class Case(_Table):
    name: str = ""
    gravity_m_s2: float = _key(0, 1e3, 9.8)
    vehicle: Vehicle
    initial: Initial
    final: Final
    limits: Limits = Limits()
    atmosphere: Atmosphere | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.name, str):
            raise InputError(f"name = {self.name!r:.80}: expected text in quotes")
        if self.atmosphere is not None:
            masses = {self.atmosphere.mass_kg, self.vehicle.mass_kg} - {None}
            if len(masses) != 1:
                problem = "differs from vehicle.mass_kg; give it once" if masses else "is missing"
                raise InputError(f"atmosphere.mass_kg {problem}")

    @property
    def gravity(self) -> Array:
        return np.array([-self.gravity_m_s2, 0.0, 0.0])

    def in_free_flight(self) -> Case:
        """The same manoeuvre without limits or air."""
        return replace(self, limits=Limits(), atmosphere=None)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Case:
        """From nested tables or dotted keys, as in a case file. Letter case does not matter."""
        flat = _flattened(data)
        arguments = {key: value for key, value in flat.items() if "." not in key}
        for name, kind in _TABLES.items():
            table = {key.split(".")[1]: value for key, value in flat.items() if key.startswith(name + ".")}
            if table or name not in ("limits", "atmosphere"):
                for key in fields(kind):
                    if key.default is MISSING and key.name not in table:
                        raise InputError(f"{name}.{key.name} is missing")
                arguments[name] = kind(**table)
        return cls(**arguments)

    def to_dict(self) -> dict[str, Any]:
        def given(table: dict[str, Any]) -> dict[str, Any]:
            return {key: value for key, value in table.items() if value is not None}

        tables = {key: given(value) if isinstance(value, dict) else value for key, value in asdict(self).items()}
        return {key: value for key, value in given(tables).items() if value != {}}

    def updated(self, changes: Mapping[str, Any]) -> Case:
        """A copy with some keys changed, such as {"initial.speed_m_s": 1200}. None removes a key."""
        flat, changes = _flattened(self.to_dict()), _flattened(changes)
        direct, physical = ([f"vehicle.{name}" for name in group] for group in (_DIRECT, _PHYSICAL[1:]))
        speed, velocity = ["initial.speed_m_s"], ["initial.velocity_m_s"]
        flat |= dict(zip(direct, (self.vehicle.thrust_accel, self.vehicle.angular_accel), strict=True))
        # Of two ways to say a thing, keep the one that the changes use, or else the one in force.
        for one, other, in_force in (
            (physical, direct, self.vehicle.thrust_n is not None),
            (speed, velocity, self.initial.speed_m_s is not None),
        ):
            use_one, use_other = (any(changes.get(key) is not None for key in keys) for keys in (one, other))
            for key in other if use_one or (in_force and not use_other) else one:
                flat.pop(key, None)
        return Case.from_dict({key: value for key, value in (flat | changes).items() if value is not None})


def _flattened(data: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in data.items():
        key = prefix + str(name).strip().lower()
        if isinstance(value, Mapping) and key not in KEYS:
            if key not in _TABLES:
                raise InputError(unknown_name("table", key, _TABLES))
            entries = _flattened(value, key + ".")
        elif key in KEYS:
            entries = {key: value}
        else:
            raise InputError(unknown_name("key", key, KEYS))
        if twice := entries.keys() & flat.keys():
            raise InputError(f"{twice.pop()} is given twice")
        flat |= entries
    return flat

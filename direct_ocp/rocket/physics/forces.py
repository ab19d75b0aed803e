"""What moves the vehicle, as accelerations. Each force and torque is a small function, and the dynamics sum them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import casadi as ca

from ...maths.numeric import Symbol

Constants = Mapping[str, Symbol]

_SPEED_FLOOR = 1e-3  # m/s; rounds off |V| at rest, where its derivative is undefined


@dataclass(frozen=True)
class Body:
    """The vehicle at one instant. Vectors are in the launch frame, and `altitude` is None outside the air."""

    velocity: Symbol
    axis: Symbol
    gimbal: Symbol
    altitude: Symbol | None


Load = Callable[[Body, Constants], Symbol]  # a force in the launch frame, or a torque about the body's x and y


def thrust(body: Body, k: Constants) -> Symbol:
    return k["a"] * body.axis


def gravity(body: Body, k: Constants) -> Symbol:
    return -ca.vertcat(k["g"], 0, 0)


def aerodynamic_force(body: Body, k: Constants) -> Symbol:
    """Against the velocity's axial and normal parts, in air that thins exponentially."""
    speed = ca.sqrt(ca.sumsqr(body.velocity) + _SPEED_FLOOR**2)
    along = ca.dot(body.velocity, body.axis) * body.axis
    at_sea_level = speed * (k["axial"] * along + k["normal"] * (body.velocity - along))
    return -(ca.exp(-body.altitude / k["scale_height"]) * at_sea_level)  # type: ignore[operator]


def steering_torque(body: Body, k: Constants) -> Symbol:
    return ca.vertcat(-k["b"] * body.gimbal[1], k["b"] * body.gimbal[0])

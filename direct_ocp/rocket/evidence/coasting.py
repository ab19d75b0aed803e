"""An end of the manoeuvre, carried on with the gimbal centred."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...maths.numeric import Array, norms
from ..attitude import product, rotate
from ..case.keys import Case
from ..case.parts import End

_ANY_GRAVITY = 1e30  # m/s², where the vehicle may have fallen far: nothing is then ruled out


@dataclass(frozen=True, eq=False)
class Coast:
    """One end of the manoeuvre, coasting: the axis runs along a great circle."""

    axis: Array
    heading: Array
    speed: float
    attitude: Array
    attitude_heading: Array

    @classmethod
    def of(cls, end: End) -> Coast:
        omega_x, omega_y = end.rates.tolist()
        speed = math.hypot(omega_x, omega_y)
        attitude, spin = end.quaternion.tolist(), [omega_x / (speed or 1), omega_y / (speed or 1), 0]
        heading = rotate(attitude, [spin[1], -spin[0], 0])
        return cls(end.axis, np.array(heading), speed, np.array(attitude), np.array(product(attitude, [0, *spin])))

    def attitude_at(self, times: Array) -> Array:
        turned = self.speed * times[:, None] / 2
        return np.cos(turned) * self.attitude + np.sin(turned) * self.attitude_heading

    def at(self, times: Array) -> Array:
        """The axis, as (cell, component, time). At rest one time stands for all."""
        turned = self.speed * (times if self.speed else times[:, :1])[:, None]
        return np.cos(turned) * self.axis[:, None] + np.sin(turned) * self.heading[:, None]


def angle(cosine: Array) -> Array:
    return np.arccos(np.minimum(np.maximum(cosine, -1), 1))


def gravity_along(case: Case, times: Array) -> tuple[Array, Array]:
    """For each step, gravity at the middle of a ballistic flight, and the most by which any manoeuvre's can differ."""
    middles, ends = (times[1:] + times[:-1])[:, None] / 2, times[1:]
    if case.planet is None:
        return np.tile(case.gravity, (len(middles), 1)), np.zeros(len(middles))
    (radius, mu), vehicle, pull = case.planet.radius_and_mu, case.vehicle, -case.gravity[0]
    start = radius + case.altitude
    place = case.initial.velocity * middles + case.gravity * middles**2 / 2 + [start, 0, 0]
    # Above 0.8 of its first distance gravity stays within 2.6 times its first value of that, and changes slowly.
    pushed = (vehicle.thrust_accel + vehicle.side_accel) / (1 - vehicle.flow * ends) + 2.6 * pull
    strayed = pushed * ends**2 / 2 + (norms(case.initial.velocity) + pull * ends) * times[1] / 2
    nearest = np.minimum.accumulate(norms(place) - strayed)
    error = np.where(nearest > 0.8 * start, 2 * mu / np.maximum(nearest, 0.8 * start) ** 3 * strayed, _ANY_GRAVITY)
    return -mu * place / np.maximum(norms(place), 1)[:, None] ** 3, error

"""An end of the manoeuvre, carried on with the gimbal centred."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...maths.numeric import Array
from ..attitude import product, rotate
from ..case.keys import Final


@dataclass(frozen=True, eq=False)
class Coast:
    """One end of the manoeuvre, coasting: the axis runs along a great circle."""

    axis: Array
    heading: Array
    speed: float
    attitude: Array
    attitude_heading: Array

    @classmethod
    def of(cls, end: Final) -> Coast:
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

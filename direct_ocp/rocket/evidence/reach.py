"""How far the axis can be from any pole at any time, and what that rules out. docs/lower-bound.md derives it.

Arrays are indexed (pole or direction, time).
"""

from __future__ import annotations

import math

import numpy as np

from ...maths.numeric import Array, norms
from ..attitude import conjugate, product
from ..case.keys import Case
from .coasting import Coast, angle, gravity_along

_STEPS = 48
_STRIDES = (12, 8, 5, 3, 8, 5, 3, 2, 6, 4, 2, 3, 2, 1)  # any list is valid; this one nearly converges
_ALONG_MERIDIANS = np.radians(np.arange(45, 181, 15))  # poles behind each end, as seen from the direction of thrust
_RING = np.exp(2j * np.pi * np.arange(6) / 6)
_SEARCH_RADII = (0.25, 0.08, 0.025)  # rad, in turn, around the most telling direction so far
_INEXACT = 1e-6  # rad: arccos loses half its digits near zero


def _spread_evenly(count: int) -> Array:
    height, around = 1 - (2 * np.arange(count) + 1) / count, np.pi * (3 - 5**0.5) * np.arange(count)
    return np.column_stack(
        [np.sqrt(1 - height**2) * np.array([np.cos(around), np.sin(around)])[i] for i in (0, 1)] + [height]
    )


_DIRECTIONS, _POLES = _spread_evenly(150), _spread_evenly(24)


def _unit(vectors: Array, otherwise: Array) -> Array:
    size = norms(vectors)[..., None]
    return np.where(size > 1e-6, vectors / np.maximum(size, 1e-6), otherwise)


def _summed(values: Array, step: float) -> Array:
    """From time zero, of a value for each step."""
    return np.concatenate([0 * values[..., :1], np.cumsum(values, axis=-1) * step], axis=-1)


class Reach:
    """Of every manoeuvre whose duration lies in a range. A shorter one is made up to the longest by coasting."""

    def __init__(self, case: Case, shortest: float, longest: float) -> None:
        self.case, self.duration, self.spread = case, longest, longest - shortest
        self.start, self.end = Coast.of(case.initial), Coast.of(case.final)
        self.step, self.times = longest / _STEPS, (times := np.linspace(0, longest, _STEPS + 1))
        # As the mass falls both accelerations rise, so each step is given those of its end.
        lightness = 1 / (1 - case.vehicle.flow * times)
        self.a, self.b = case.vehicle.thrust_accel * lightness, case.steering * lightness[1:]
        limit = math.radians(case.limits.max_rate_deg_s or math.inf)
        # The control ramps up from zero under a control-rate limit, which loses half the ramp's time.
        lag = 0.5 * case.limits.usable_gimbal / (case.limits.max_control_rate_per_s or math.inf)
        ramping = np.minimum(times, 2 * lag)
        effort = np.diff(times - ramping + ramping**2 / max(4 * lag, 1e-300))
        gained, lost = _summed(self.b * effort, 1), _summed(self.b[::-1] * effort, 1)
        rising, falling = self.start.speed + gained, self.end.speed + lost[::-1]
        self.speeds = np.minimum(np.minimum(rising, falling), limit)
        self.step_speeds = np.minimum(np.minimum(rising[1:], falling[:-1]), limit)  # the most within each step

        # Both are convex within a step, so the trapezoid errs on the safe side.
        out, back = (_summed((speeds[1:] + speeds[:-1]) / 2, self.step) for speeds in (gained, lost))
        self.slip = self.end.speed * self.spread
        self.cones = [
            (self.start.at(times[None])[0], out),
            (self.end.at(times[None] - longest)[0], back[::-1] + self.slip),
        ]
        if case.final.free_roll:  # the final rate may then point any way
            self.cones[1] = (self.end.axis[:, None], back[::-1] + self.end.speed * (longest - times) + self.slip)
        if limit < math.inf:
            mean = np.minimum((rising[1:] + rising[:-1]) / 2, (falling[1:] + falling[:-1]) / 2)
            travel = _summed(np.minimum(mean, limit), self.step)
            self.cones.append((self.start.axis[:, None], travel))
            self.cones.append((self.end.axis[:, None], travel[-1] - travel + self.slip))
        self.gravity, self.gravity_error = gravity_along(case, times)

    def is_empty(self) -> bool:
        """Whether no manoeuvre has a duration in the range."""
        direction, aligned = self.end.axis, not self.case.final.free_velocity
        if aligned:
            spare = self._spare_velocity(self._forward(_DIRECTIONS))
            if spare.min() < 0:
                return True
            direction = self._most_telling(self._forward(_DIRECTIONS)[spare.argmin()])[0]
        poles = self._poles(direction)
        farthest = self._farthest(poles)
        if (self._nearest(poles) > farthest + _INEXACT).any() or (
            self.speeds[[0, -1]] + _INEXACT < [self.start.speed, self.end.speed]
        ).any():
            return True
        if not self.case.final.free_roll and self._cannot_roll(poles, farthest):
            return True
        return aligned and self._most_telling(direction, poles, farthest)[1] < 0

    def highest(self) -> tuple[Array, Array]:
        """Times, and an altitude that the vehicle cannot exceed at each, whatever its target."""
        case, (centre, strayed) = self.case, self.cones[0]
        upright = np.cos(np.maximum(angle(centre[0]) - strayed, 0))
        upright = np.minimum(
            np.maximum(upright[1:], upright[:-1]) + (self.start.speed + self.b * self.times[1:]) * self.step / 2, 1
        )
        lift = (
            np.maximum(self.a[1:] * upright, self.a[:-1] * upright) + case.vehicle.side_accel * self.a[1:] / self.a[0]
        )
        climb = case.initial.velocity[0] + _summed(lift + self.gravity[:, 0] + self.gravity_error, self.step)
        height = case.altitude + _summed((climb[1:] + climb[:-1]) / 2, self.step)
        if case.planet:  # the surface falls away
            most = (
                2 * (self.a[-1] + case.vehicle.side_accel * self.a[-1] / self.a[0])
                + norms(self.gravity).max()
                + self.gravity_error.max()
            )
            radius, away = (
                case.planet.radius_and_mu[0],
                norms(case.initial.velocity[1:]) * self.times + most * self.times**2 / 2,
            )
            height = np.hypot(radius + height, away) - radius
        return self.times, height

    def _nearest(self, poles: Array) -> Array:
        return np.maximum(np.max([angle(poles @ centre) - radius for centre, radius in self.cones], axis=0), 0)

    def _farthest(self, poles: Array) -> Array:
        """The cones' limit, with its corners rounded: the axis is never far from a great circle for a short time."""
        most = np.min([angle(poles @ centre) + radius for centre, radius in self.cones], axis=0) + _INEXACT
        most = np.minimum(most, math.pi)
        for stride in _STRIDES:
            time, middle = stride * self.step, most[:, stride:-stride]
            before, after = (
                np.minimum(side + self.b[2 * stride - 1 :] * time**2 / 2, math.pi)
                for side in (most[:, : -2 * stride], most[:, 2 * stride :])
            )
            half_arc, limit = self.speeds[stride:-stride] * time, (before + after) / 2
            beyond = limit > math.pi / 2
            closeness = np.broadcast_to(np.maximum(np.cos(half_arc), 1e-9), limit.shape)[beyond]
            limit[beyond] = angle((np.cos(before[beyond]) + np.cos(after[beyond])) / (2 * closeness))
            np.minimum(middle, limit, out=middle, where=half_arc < math.pi / 2)
        return most

    def _poles(self, direction: Array) -> Array:
        """Those that tell most about the thrust, those that tell most about the roll, and some of every kind."""
        ends = np.array([self.start.axis, self.end.axis, self.start.axis + self.end.axis])
        behind = _unit(ends - np.outer(ends @ direction, direction), np.zeros(3))
        away = _ALONG_MERIDIANS[:, None, None]
        meridians = (np.cos(away) * direction + np.sin(away) * behind).reshape(-1, 3)
        braked = self.start.at(np.array([[min(self.start.speed / self.b[0] / 2, self.duration)]]))[0, :, 0]
        return _unit(np.vstack([meridians, ends, braked, braked + self.end.axis, _POLES]), self.end.axis)

    def _forward(self, directions: Array) -> Array:
        """The final velocity lies along the target axis, so it has no part against any direction on that side."""
        axis = self.end.axis
        return _unit(directions - np.minimum(directions @ axis, 0)[:, None] * axis, axis)

    def _spare_velocity(self, directions: Array, poles: Array | None = None, farthest: Array | None = None) -> Array:
        """The most that the final velocity can be along each direction."""
        case, least = self.case, self._nearest(directions)
        if poles is not None and farthest is not None:
            least = np.maximum(least, (angle(directions @ poles.T)[..., None] - farthest).max(axis=1))
        height = np.cos(np.maximum(least - _INEXACT, 0))
        highest = np.clip(np.maximum(height[:, 1:], height[:, :-1]) + self.step_speeds * self.step / 2, 0, 1)
        bulge = (self.b + self.step_speeds**2 * highest) * self.step**2 / 12
        mean = np.minimum((height[:, 1:] + height[:, :-1]) / 2 + bulge, 1)
        # The side force is -arm (e'' + v² e): it weakens the thrust while the axis moves, and leaves the end rates.
        arm = case.vehicle.side_accel / case.vehicle.angular_accel
        weakest = self.a[:-1] - arm * self.step_speeds**2
        thrust = np.maximum(
            -weakest, self.a[1:] * mean + (self.a[1:] - weakest) * np.clip(self.step_speeds * self.step - mean, 0, 1)
        ).sum(axis=1)
        drift = (
            directions @ (case.initial.velocity + self.step * self.gravity.sum(axis=0))
            + self.step * self.gravity_error.sum()
        )
        # While coasting on, the velocity along a direction can fall by this much each second.
        late = self.times[1:] >= self.duration - self.spread
        pulls = np.vstack([a * self.end.axis + self.gravity[late] for a in (self.a[:-1][late][0], self.a[-1])])
        sinking = (
            np.maximum(-directions @ pulls.T, 0).max(axis=1) + self.a[-1] * self.slip / 2 + 2 * self.gravity_error[-1]
        )
        return drift + thrust * self.step + sinking * self.spread + arm * (self.start.speed + self.end.speed) + _INEXACT

    def _most_telling(self, direction: Array, *envelope: Array) -> tuple[Array, float]:
        """The direction nearby with the least to spare, and how much that is."""
        for radius in _SEARCH_RADII:
            sides = np.linalg.svd(direction[None])[2][1:]
            ring = direction + radius * np.column_stack([_RING.real, _RING.imag]) @ sides
            tried = self._forward(np.vstack([direction, ring]))
            spare = self._spare_velocity(tried, *envelope)
            direction = tried[spare.argmin()]
        return direction, float(spare.min())

    def _cannot_roll(self, poles: Array, farthest: Array) -> bool:
        """The body twists about its axis by the area that the axis sweeps, as seen from a pole."""
        widest = np.maximum(farthest[:, 1:], farthest[:, :-1]) + self.step_speeds * self.step / 2
        usable = widest.max(axis=1) < 0.9 * math.pi
        poles, widest = poles[usable], widest[usable]
        lever = np.sin(np.minimum(widest, math.pi / 2))
        gained = _summed(self.b * lever, self.step)
        twists, swept = [], []
        for end in (self.start, self.end):
            shortest_turn = [1 + poles @ end.axis, *np.cross(poles, end.axis).T]
            twists.append(product(conjugate(shortest_turn), end.attitude))
        w, *vector = product(twists[1], conjugate(twists[0]))
        needed = 2 * np.arctan2((np.array(vector).T * poles).sum(axis=1), w)
        for sense in (1, -1):
            first, last = (
                sense * end.speed * (poles @ np.cross(end.axis, end.heading))[:, None] for end in (self.start, self.end)
            )
            middle = (gained[:, 1:] + gained[:, :-1]) / 2
            momentum = np.minimum(np.minimum(first + middle, last + gained[:, -1:] - middle), self.step_speeds * lever)
            peak = np.maximum(momentum + self.b * lever * self.step / 2, 0)
            extra = np.minimum(peak, self.step_speeds * lever) * (1 / (1 + np.cos(widest)) - 0.5)
            swept.append(
                (momentum / 2 + extra).sum(axis=1) * self.step + self.slip * np.tan(widest[:, -1] / 2) + _INEXACT
            )
        return bool(((swept[1] + needed) % math.tau > swept[0] + swept[1]).any())

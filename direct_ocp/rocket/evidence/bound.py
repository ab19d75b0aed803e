"""A lower bound on the final time that needs no solve. docs/lower-bound.md has the derivation."""

from __future__ import annotations

import math
import warnings
from functools import lru_cache

import numpy as np

from ...errors import InputError, SolveError
from ...maths.numeric import Array, Mask, norms
from ..case.keys import Case
from ..physics.order_zero import across_target, reachable_times
from .coasting import Coast, angle
from .reach import Reach

_CELLS = 10  # ranges of final time tested at once
_STEPS = 96  # of the quadrature
_POLE_SETBACKS = np.radians([0.0, 12.0, 30.0])
_RESOLUTION = 3e-4
WORTH_TIGHTENING = 0.02  # a manoeuvre this close to the first bound is spared the second test
_TIGHT_RESOLUTION, _MOST_TESTS = 2e-3, 60
_MOST_BURNT, _LONGEST_S = 0.98, 1e6  # of the mass, and seconds: no later time is tested
_RIGHT_ANGLE = math.pi / 2


def lower_bound(case: Case) -> float:
    """A time, in seconds, below which the `case` cannot be flown in vacuum. It needs no solve.

    Raises:
        SolveError: if every time is ruled out. It gives the physical reason.
    """
    if not isinstance(case, Case):
        raise InputError(f"lower_bound takes a Case, as load_case returns, got {type(case).__name__}")
    if case.atmosphere is not None:
        warnings.warn(
            "This bound is that of the case in vacuum. In air, lift can make a manoeuvre faster.", stacklevel=2
        )
    return tightened(case, first_bound(case.in_free_flight()))


@lru_cache(maxsize=4)
def tightened(case: Case, front: float) -> float:
    """Carry a bound on by the costlier test. If that cannot gain `WORTH_TIGHTENING` at once, the bound stays."""
    beyond = (1 + WORTH_TIGHTENING) * front
    if 0 < beyond < _last_time(case) and Reach(case, front, beyond).is_empty():
        return _scanned(case, beyond, 3 * (beyond - front))
    return front


def _scanned(case: Case, front: float, width: float) -> float:
    """Rule out one range after another: wider ones at first, and narrower ones once one has survived."""
    growth, last = 3, _last_time(case)
    for _ in range(_MOST_TESTS):
        if (width := min(width, last - front)) <= _TIGHT_RESOLUTION * front:
            break
        if Reach(case, front, front + width).is_empty():
            front, width = front + width, min(growth * width, front + width)
        else:
            width, growth = width / 3, 1 if front else 3
    return front


def _last_time(case: Case) -> float:
    return _MOST_BURNT / case.vehicle.flow if case.vehicle.flow else _LONGEST_S


@lru_cache(maxsize=4)
def first_bound(case: Case) -> float:
    """The bound from the cheap test, which is tight on ordinary manoeuvres and ignores the limits.

    Final times are ruled out in whole ranges, upwards from the order-zero time, since a time that
    fails says nothing about those below it. Raises `SolveError` if every time is ruled out.
    """
    if not case.is_papers:  # the cheap test knows only the paper's model
        if (front := _scanned(case, 0.0, 1 / math.sqrt(case.steering))) > 0.99 * _LONGEST_S:
            raise SolveError("The thrust is too weak to turn the velocity against gravity. Raise it, or aim lower.")
        if front > (1 - 2 * _TIGHT_RESOLUTION) * _last_time(case):
            raise SolveError(
                f"There is too little propellant: the vehicle burns {_MOST_BURNT:.0%} of its mass in {front:.4g} s, "
                "and any manoeuvre takes longer. Raise vehicle.specific_impulse_s, or ask for a smaller turn."
            )
        return front
    test = _Test(case)
    front, last = reachable_times(case)
    forward, gain = float(case.initial.velocity @ case.final.axis), test.a + float(case.gravity @ case.final.axis)
    stall = max(forward, 0) / -gain if gain < 0 else math.inf  # after this the vehicle flies backwards
    front = max(front, -forward / gain) if gain > 0 else front
    width = 5 / math.sqrt(test.b)
    for _ in range(60):
        if front > stall:
            raise SolveError(
                f"The thrust is too weak to keep climbing: the vehicle stops after {stall:.3g} s at most, and the "
                "turn takes longer. Raise the thrust or the initial speed."
            )
        if front > last:
            raise SolveError(
                "The thrust is too weak to turn the velocity: by the time the vehicle has turned, gravity has "
                "carried the velocity past the target, and the thrust cannot bring it back. "
                "Raise the thrust or the steering torque, or aim lower."
            )
        edges = np.linspace(front, front + width, _CELLS + 1)
        whole, at_end = test.rules_out(edges[:-1], edges[1:])
        if whole.all():
            front, width = edges[-1], 3 * width
            continue
        first = int(whole.argmin())
        cells = 2 if at_end.all() else min(int(at_end.argmin()) + 1 - first, _CELLS // 2)
        front, width = edges[first], cells * width / _CELLS
        if width < _RESOLUTION * front * (0.01 if at_end.all() else 2) or width < 1e-9:
            break
    return float(front)


class _Test:
    """Arrays are indexed (cell of final times, pole, time)."""

    def __init__(self, case: Case) -> None:
        self.a, self.b = case.vehicle.thrust_accel, case.steering
        self.start, self.end = Coast.of(case.initial), Coast.of(case.final)
        self.velocity, self.gravity = across_target(case)
        self.rate_change = float(norms(case.final.rates - case.initial.rates))

    def rules_out(self, shortest: Array, longest: Array) -> tuple[Mask, Mask]:
        """Whether every final time in each cell is impossible; and, as a guide, whether its longest is."""
        b, start, end = self.b, self.start, self.end
        times = longest[:, None] * np.linspace(0, 1, _STEPS + 1)
        left, spread = longest[:, None] - times, longest - shortest
        centres = start.at(times), end.at(-left)
        radii = b * times**2 / 2, b * left**2 / 2 + end.speed * spread[:, None]
        apart = angle((centres[0] * centres[1]).sum(axis=1)) - 1e-7  # arccos is inexact near zero
        cannot_turn = (apart > radii[0] + radii[1]).any(axis=1) | (b * longest < self.rate_change)
        overlap = np.abs((start.attitude_at(longest / 2) * end.attitude_at(-longest / 2)).sum(axis=1))
        cannot_turn |= 2 * angle(overlap) - 1e-7 > b * longest**2 / 4 + end.speed * spread

        drift = self.velocity + longest[:, None] * self.gravity
        needed = norms(drift)
        normal = -drift / np.maximum(needed, 1e-9)[:, None]
        spare = self.a * self._most_thrust(normal, times, centres, radii) - needed
        slack = np.maximum(-normal @ self.gravity, 0) * spread + self.a * end.speed * spread**2 / 2
        definite = needed > 1e-6
        return cannot_turn | (definite & (spare + slack < -1e-6)), cannot_turn | (definite & (spare < 0))

    def _most_thrust(
        self, normal: Array, times: Array, centres: tuple[Array, Array], radii: tuple[Array, Array]
    ) -> Array:
        """An upper bound on the integral of normal . axis."""
        b, times = self.b, times[:, None]
        step = times[..., 1:2]
        speed = np.minimum(self.start.speed + b * times[..., 1:], self.end.speed + b * times[..., :0:-1])
        bulge = (b + speed**2) * step**3 / 12

        def integrals(least_angle: Array) -> Array:
            height = np.cos(least_angle)
            return np.minimum(step, step / 2 * (height[..., 1:] + height[..., :-1]) + bulge)

        to_start, to_end = (angle(normal[:, None] @ centre) for centre in centres)
        least_angle = np.maximum(np.maximum(to_start - radii[0][:, None], to_end - radii[1][:, None]), 0)
        by_cones = integrals(least_angle)

        poles, to_poles = self._poles(normal)
        out, back = (angle(poles @ centre) + radius[:, None] for centre, radius in zip(centres, radii, strict=True))
        corner = np.minimum(out, back).argmax(axis=2)[..., None]
        farthest = np.minimum(_without_corner(np.minimum(out, back), corner, b * step**2), _RIGHT_ANGLE)
        staying_near = integrals(np.maximum(least_angle, to_poles - farthest)).sum(axis=2)
        going_round = by_cones.sum(axis=2) - self._loss_going_round(out, back, corner, step, speed, by_cones)
        return np.maximum(staying_near, going_round).min(axis=1)

    def _poles(self, normal: Array) -> tuple[Array, Array]:
        """Points behind both ends as seen from `normal`, and their angles from it."""
        ends = np.array([self.start.axis, self.end.axis])
        heights = normal @ ends.T
        rear = ends[heights.argmin(axis=1)]
        behind = rear - heights.min(axis=1)[:, None] * normal
        behind /= np.maximum(norms(behind), 1e-300)[:, None]
        angles = (angle(heights.min(axis=1))[:, None] + _POLE_SETBACKS)[..., None]
        poles = np.cos(angles) * normal[:, None] + np.sin(angles) * behind[:, None]
        poles = np.where(np.abs(norms(poles) - 1)[..., None] < 1e-9, poles, self.end.axis)
        return poles, angle(poles @ normal[..., None])

    def _loss_going_round(
        self, out: Array, back: Array, corner: Array, step: Array, speed: Array, by_cones: Array
    ) -> Array:
        """The least that a path loses against the cones if it leaves the pole's hemisphere.

        It can only turn back in time by moving fast sideways, which carries it away from `normal`.
        """
        b, index = self.b, np.arange(_STEPS + 1)
        room = _RIGHT_ANGLE - b * ((index - corner) * step) ** 2 / 2
        before = (np.maximum.accumulate(out, axis=2) + self.start.speed * step <= room) & (index <= corner)
        after = np.maximum.accumulate(back[..., ::-1], axis=2)[..., ::-1] + self.end.speed * step <= room
        after &= index >= corner
        first = _STEPS - before[..., ::-1].argmax(axis=2)[..., None]
        last = after.argmax(axis=2)[..., None]
        # For a turning point in each step: the longest coast that must reach the hemisphere again.
        coast = np.where(index[1:] <= corner, index[1:] - first, last - index[:-1]) * step
        possible = coast * speed >= _RIGHT_ANGLE
        slowest = _RIGHT_ANGLE / (np.maximum(np.maximum(corner - first, last - corner), 1) * step)
        half = np.minimum(math.pi / (speed.max(axis=2)[..., None] + slowest), slowest / b) // step
        half = np.minimum(half, np.minimum(first, _STEPS - last)).astype(np.intp)
        lags = half * step * np.arange(16) / 16
        kept = 2 * half * step * np.cos(slowest * lags - b * lags**2 / 2).mean(axis=2)[..., None]
        total = np.concatenate([0 * step, by_cones.cumsum(axis=2)], axis=2)[:, 0]
        cell = np.arange(len(total))[:, None, None]
        window = total[cell, np.minimum(index + half, _STEPS)] - total[cell, np.maximum(index - half, 0)]
        loss = np.where(possible, np.minimum(window[..., 1:], window[..., :-1]) - kept, np.inf).min(axis=2)
        return np.where(before.any(axis=2) & after.any(axis=2), np.maximum(loss, 0), 0)


def _without_corner(distance: Array, corner: Array, curvature: Array) -> Array:
    """Cut the peak with a parabola: within a hemisphere the distance from its pole cannot brake faster."""
    index = np.arange(_STEPS + 1)
    first, last = np.maximum(corner - _STEPS // 4, 0), np.minimum(corner + _STEPS // 4, _STEPS)
    low, high = (np.take_along_axis(distance, end, axis=2) for end in (first, last))
    parabola = low + (high - low) * (index - first) / (last - first) + curvature * (index - first) * (last - index) / 2
    return np.where((index > first) & (index < last), np.minimum(distance, parabola), distance)

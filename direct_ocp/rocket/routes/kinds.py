"""Starts of every kind that leads to its own local optimum, the likeliest first, and then endless mixtures."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from ...maths.numeric import Array, norms
from ..case.keys import Case
from .shapes import Shape, roll_missed
from .swings import against_drift

_SWING, _LOOP = 1.5, 1.3  # pulls on the axis, whose own length is 1
_LOOP_SIZES = np.linspace(-2.5, 2.5, 11)
_LOOP_PRICE = 0.15  # rad of roll that a loop must gain for each unit of its size
_NEARLY_A_TURN = 4.0  # rad: a small circle that the axis can run in place of a whole turn
_NONE = np.zeros(3)


def _unit(vector: Array) -> Array:
    return vector / max(float(norms(vector)), 1e-9)


def kinds_of_start(case: Case, duration: float, *, gentle_first: bool = False) -> Iterator[tuple[str, Shape]]:
    """`gentle_first` is for limits and air, which seldom leave room for braking or for whole turns."""
    target, against = case.final.axis, against_drift(case, duration)
    side = np.cross(target, against)
    braking = _unit(-case.initial.velocity - case.gravity * duration) - target / 2
    spin, b = norms(case.initial.rates) + norms(case.final.rates), case.steering
    can_turn = spin * duration + b * duration**2 / 4 > _NEARLY_A_TURN

    def swing(towards: Array, loop: float | None = None) -> Shape:
        """With no `loop` given, the one that comes nearest to making the roll, by the area that it encloses."""
        across, shape = (
            _unit(np.cross(target + (side + against) / 100, towards)),
            Shape(duration, _SWING * towards, _NONE),
        )
        if loop is None:
            missed = np.abs([roll_missed(case, replace(shape, loop=size * across)) for size in _LOOP_SIZES])
            loop = _LOOP_SIZES[np.argmin(missed + _LOOP_PRICE * np.abs(_LOOP_SIZES))]
        return replace(shape, loop=loop * across)

    def turns(number: int, pull: Array) -> list[Shape]:
        return [Shape(duration, pull, _NONE, number)] * int(can_turn)

    kinds = {
        "braking": lambda: [swing(braking)],
        "a whole turn": lambda: turns(1, side / 10),
        "against the drift": lambda: [swing(against)],
        "a whole turn back": lambda: turns(-1, side / 10),
        "a whole turn to the left": lambda: turns(1, side + against / 2),
        "a loop to the right": lambda: [swing(against, -_LOOP)],
        "braking straight": lambda: [swing(braking, 0)],
        "a loop to the left": lambda: [swing(against, _LOOP)],
        "braking on the right": lambda: [swing(_unit(-target - side))],
        "braking on the left": lambda: [swing(_unit(side - target))],
        "a whole turn to the right": lambda: turns(1, against / 2 - side),
        "a whole turn back, to the left": lambda: turns(-1, side + against / 2),
        "a swing to the left": lambda: [swing(_unit(against / 2 + side))],
        "a swing to the right": lambda: [swing(_unit(against / 2 - side))],
        "a whole turn back, to the right": lambda: turns(-1, against / 2 - side),
        "with the drift": lambda: [swing(-against)],
    }
    for name in sorted(kinds, key=lambda name: gentle_first and ("turn" in name or "braking" in name)):
        yield from ((name, shape) for shape in kinds[name]())
    random = np.random.default_rng(0)
    for number in count(1):
        pull, whole = random.uniform(0, 2) * against + 0.6 * random.normal(size=3), random.choice([0, 0, 0, 1, 1, -1])
        length = duration * random.uniform(0.8, 1.2)
        yield f"mixture {number}", Shape(length, pull, random.normal(size=3), int(whole) * int(can_turn))

"""The ascent of Delta III to a geostationary transfer orbit, in four phases and SI units. The data are YAPSS's."""

from __future__ import annotations

import math
from typing import Any

import casadi as ca
import numpy as np

from ..maths.numeric import Array, Symbol
from ..problem.phases import Phases
from ..problem.statement import Problem

MU, RADIUS, SPIN = 3.986012e14, 6378145.0, 7.29211585e-5
LATITUDE = math.radians(28.5)
PAD = (RADIUS * math.cos(LATITUDE), 0, RADIUS * math.sin(LATITUDE), 0, SPIN * RADIUS * math.cos(LATITUDE), 0)
ORBIT = {"axis": 24361140.0, "eccentricity": 0.7308}
ORBIT |= {"inclination": LATITUDE, "node": math.radians(269.8), "perigee": math.radians(130.5)}

_BOOSTER, _FIRST, _SECOND = np.array([[628500, 17010 / 75.2], [1083100, 95550 / 261], [110094, 16820 / 700]])
_PHASES: dict[str, Any] = {  # thrust and flow, the end, and the mass dropped there
    "six boosters": (6 * _BOOSTER + _FIRST, 75.2, 13680),
    "three boosters": (3 * _BOOSTER + _FIRST, 150.4, 6840),
    "first stage": (_FIRST, 261, 8830),
    "second stage": (_SECOND, (261, 961), 0),
}
_PLACE, _VELOCITY, _DIRECTION = ("x", "y", "z"), ("vx", "vy", "vz"), ("ux", "uy", "uz")


def _dynamics(t: Symbol, x: Symbol, u: Symbol, k: Any) -> list[Symbol]:
    r, v, distance = x[:3], x[3:6], ca.norm_2(x[:3])
    wind = v - ca.cross(ca.DM([0, 0, SPIN]), r)
    drag = -0.5 * 1.225 * ca.exp(-(distance - RADIUS) / 7200) * 0.5 * 4 * math.pi * ca.norm_2(wind) * wind
    return [v, -MU * r / distance**3 + (k["thrust"] * u + drag) / x[6], -k["flow"]]


def _orbit_missed(t: Symbol, x: Symbol) -> dict[str, Symbol]:
    r, v = x[:3], x[3:6]
    momentum = ca.cross(r, v)
    node, towards_perigee = ca.cross(ca.DM([0, 0, 1]), momentum), ca.cross(v, momentum) / MU - r / ca.norm_2(r)
    elements = {
        "axis": 1 / (2 / ca.norm_2(r) - ca.sumsqr(v) / MU),
        "eccentricity": ca.norm_2(towards_perigee),
        "inclination": ca.acos(momentum[2] / ca.norm_2(momentum)),
        "node": 2 * math.pi - ca.acos(node[0] / ca.norm_2(node)),
        "perigee": ca.acos(ca.dot(node, towards_perigee) / ca.norm_2(node) / ca.norm_2(towards_perigee)),
    }
    return {name: elements[name] - target for name, target in ORBIT.items()}


def delta_iii() -> Phases:
    """The greatest final mass."""
    bounds = dict.fromkeys(_PLACE, (-2 * RADIUS, 2 * RADIUS)) | dict.fromkeys(_VELOCITY, (-1e4, 1e4))
    ends: list[dict[str, Any]] = [
        {"initial": dict(zip((*_PLACE, *_VELOCITY, "m"), (*PAD, 301454), strict=True))},
        {},
        {},
        {"final": {"m": (4164, None)}, "terminal_constraints": _orbit_missed, "terminal_cost": lambda t, x: -x[6]},
    ]
    phases = {
        name: Problem(
            states=(*_PLACE, *_VELOCITY, "m"),
            controls=_DIRECTION,
            dynamics=_dynamics,
            final_time=end,
            bounds=bounds | dict.fromkeys(_DIRECTION, (-1.1, 1.1)),
            path_equalities=lambda t, x, u: {"unit direction": ca.sumsqr(u) - 1},
            path_constraints=lambda t, x, u: {"above the ground": RADIUS - ca.norm_2(x[:3])},
            parameters={"thrust": engines[0], "flow": engines[1]},
            **own,
        )
        for (name, (engines, end, _)), own in zip(_PHASES.items(), ends, strict=True)
    }
    drops = zip(list(_PHASES)[1:], _PHASES.values(), strict=False)
    return Phases(phases, jumps={name: lambda t, x, dropped=before[2]: {"m": x[6] - dropped} for name, before in drops})


def _at_perigee() -> tuple[Array, Array]:
    node, tilt, angle = ORBIT["node"], ORBIT["inclination"], ORBIT["perigee"]
    line = np.array([math.cos(node), math.sin(node), 0])
    beyond = np.array([-math.sin(node) * math.cos(tilt), math.cos(node) * math.cos(tilt), math.sin(tilt)])
    distance = ORBIT["axis"] * (1 - ORBIT["eccentricity"])
    speed = math.sqrt(MU * (1 + ORBIT["eccentricity"]) / distance)
    return distance * (math.cos(angle) * line + math.sin(angle) * beyond), speed * (
        math.cos(angle) * beyond - math.sin(angle) * line
    )


def delta_iii_guess() -> dict[str, Any]:
    """Latitude, longitude, altitude and velocity run straight from the pad to the target's perigee."""
    place, velocity = _at_perigee()
    distance = math.hypot(*place)
    last = (math.asin(place[2] / distance), math.atan2(place[1], place[0]), distance)
    latitude, longitude, radius = np.linspace((LATITUDE, 0, RADIUS), last, 50).T
    path = radius * np.array(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
    columns = [*path, *zip(PAD[3:], velocity, strict=True), 0, 1, 0]
    return dict(zip((*_PLACE, *_VELOCITY, *_DIRECTION), columns, strict=True)) | {"final_time": 961}

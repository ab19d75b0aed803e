"""YAPSS 0.2.3's own optimal-control examples, each with its constants, bounds and guess, stated for direct-ocp."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from direct_ocp import Phases, Problem
from direct_ocp.benchmarks import BENCHMARKS

Stated = tuple[Problem | Phases, dict[str, Any]]
G = 32.174  # ft/s²


def brachistochrone() -> Stated:
    problem = Problem(
        states=("x", "y", "v"),
        controls=("slope",),
        dynamics=lambda t, x, u: [x[2] * ca.cos(u[0]), x[2] * ca.sin(u[0]), G * ca.sin(u[0])],
        initial={"x": 0, "y": 0, "v": 0},
        final={"x": 1},
        bounds=dict.fromkeys("xyv", (0, None)) | {"slope": (-math.pi / 2, math.pi / 2)},
    )
    return problem, {"final_time": 1, "x": [0, 1], "y": [0, 1], "v": [0, 5], "slope": 0}


_FULL_THRUST, _EXHAUST_SPEED = 193.044, 1580.942527987656


def _drag(x: Any) -> Any:
    return 5.49153484923381e-05 * x[1] ** 2 * ca.exp(-x[0] / 23800)


def _sounding_rocket(thrust: tuple[float, float], ceiling: float, top_speed: float, **fields: Any) -> Problem:
    return Problem(
        states=("h", "v", "m"),
        controls=("thrust",),
        dynamics=lambda t, x, u: [x[1], (u[0] - _drag(x)) / x[2] - G, -u[0] / _EXHAUST_SPEED],
        bounds={"h": (0, ceiling), "v": (0, top_speed), "m": (1, 3), "thrust": thrust},
        **fields,
    )


_PAD = {"h": 0, "v": 0, "m": 3}
_APOGEE = {"final": {"m": 1}, "terminal_cost": lambda t, x: -x[0]}


def goddard_in_one_phase() -> Stated:
    problem = _sounding_rocket((0, _FULL_THRUST), 30000, 15000, initial=_PAD, final_time=(20, 100), **_APOGEE)
    return problem, {"final_time": 100, "h": [0, 30000], "v": 0, "m": [3, 1], "thrust": [_FULL_THRUST, 0]}


def goddard_in_three_phases() -> Stated:
    def singular(t: Any, x: Any, u: Any) -> Any:
        return x[2] * G - (1 + x[1] / _EXHAUST_SPEED) * _drag(x)

    throttled = (0.01 * _FULL_THRUST, 0.99 * _FULL_THRUST)
    phases = {
        "full": _sounding_rocket((_FULL_THRUST, _FULL_THRUST), 20000, 10000, initial=_PAD),
        "singular": _sounding_rocket(throttled, 20000, 10000, initial={}, path_equalities=singular),
        "coast": _sounding_rocket((0, 0), 20000, 10000, initial={}, **_APOGEE),
    }
    guess = {
        name: {"duration": 15, "h": [6000 * i, 6000 * (i + 1)], "v": 500, "m": [3 - 2 * i / 3, 3 - 2 * (i + 1) / 3]}
        | {"thrust": _FULL_THRUST * (2 - i) / 2}
        for i, name in enumerate(phases)
    }
    return Phases(phases), guess


def newton() -> Stated:
    problem = Problem(
        states=("y", "slope"),
        controls=("bend",),
        dynamics=lambda t, x, u: [x[1], u[0]],
        initial={},
        final_time=1,
        running_cost=lambda t, x, u: 8 * t / (1 + x[1] ** 2),
        bounds={"y": (0, 1), "slope": (None, 0), "bend": (None, 0)},
    )
    return problem, {"y": [1, 0], "slope": -1, "bend": 0}


def orbit_raising() -> Stated:
    def dynamics(t: Any, x: Any, u: Any) -> list[Any]:
        r, _, up, along = ca.vertsplit(x)
        push = 0.1405 / (1 - 0.0749 * t)
        return [up, along / r, along**2 / r - 1 / r**2 + push * u[0], -up * along / r + push * u[1]]

    problem = Problem(
        states=("r", "angle", "up", "along"),
        controls=("u1", "u2"),
        dynamics=dynamics,
        initial={"r": 1, "angle": 0, "up": 0, "along": 1},
        final={"up": 0},
        final_time=3.32,
        bounds={"r": (1, 10), "angle": (-math.pi, math.pi), "up": (-10, 10), "along": (-10, 10)}
        | dict.fromkeys(("u1", "u2"), (-1.1, 1.1)),
        path_constraints=lambda t, x, u: ca.sumsqr(u) - 1,
        terminal_constraints=lambda t, x: x[3] - x[0] ** -0.5,
        terminal_cost=lambda t, x: -x[0],
    )
    return problem, {"r": [1, 1.5], "angle": [0, math.pi], "up": 0, "along": [1, 0.5], "u1": [0, 1], "u2": [1, 0]}


# The interceptor of Bryson, Desai and Hoffman (1969). YAPSS's close pairs of Mach numbers flatten a spline.
_E = 1e-5
_AIR = """2377 1116.5  2048 1097.1  1756 1077.4  1496 1057.4  1267 1036.9  1066 1016.1  890.7 994.8  738.2 973.1
    587.3 968.1  462.3 968.1  363.9 968.1  286.5 968.1  225.6 968.1  177.7 968.1  139.2 970.9  109.1 974.3
    85.71 977.6  67.43 981.0  53.15 984.3"""  # every 5000 ft: density in 1e-6 slug/ft³, and speed of sound
_LIFT_SLOPE = dict.fromkeys((0, 0.4, 0.8, 0.84 - _E, 0.84), 3.44)
_LIFT_SLOPE |= {0.9: 3.58, 1: 4.44, 1.2: 3.44, 1.4: 3.01, 1.6: 2.86, 1.8: 2.44}
_BARE_DRAG = dict.fromkeys((0, 0.4, 0.8, 0.86 - _E, 0.86), 0.013)
_BARE_DRAG |= {0.9: 0.014, 1: 0.031, 1.2: 0.041, 1.4: 0.039, 1.6: 0.036, 1.8: 0.035}
_INDUCED = dict.fromkeys((0, 0.4, 0.8 - _E, 0.8), 0.54) | {0.9: 0.74, 1: 0.79, 1 + _E: 0.79 - _E / 10}
_INDUCED |= {1.2 - _E: 0.78 + _E / 10, 1.2: 0.78, 1.4: 0.89} | dict.fromkeys((1.6, 1.6 + _E, 1.8 - _E, 1.8), 0.93)
_THRUST_ALTITUDES = (0, 5, 10, 15, 20, 25, 30, 40, 50, 70)  # 1000 ft
_THRUST = """24.2 0 0 0 0 0 0 0 0 0
    28.0 24.6 21.1 18.1 15.2 12.8 10.7 0 0 0
    28.3 25.2 21.9 18.7 15.9 13.4 11.2 7.3 4.4 0
    30.8 27.2 23.8 20.5 17.3 14.7 12.3 8.1 4.9 0
    34.5 30.3 26.6 23.2 19.8 16.8 14.1 9.4 5.6 1.1
    37.9 34.3 30.4 26.8 23.3 19.8 16.8 11.2 6.8 1.4
    36.1 38.0 34.9 31.3 27.3 23.6 20.1 13.4 8.3 1.7
    0 36.6 38.5 36.1 31.6 28.1 24.2 16.2 10.0 2.2
    0 0 0 38.7 35.7 32.0 28.1 19.3 11.9 2.9
    0 0 0 0 0 34.6 31.1 21.7 13.3 3.1"""  # 1000 lb, a row for every 0.2 Mach; 0 where there is no datum


def _spline(points: dict[Any, float]) -> ca.Function:
    return ca.interpolant("spline", "bspline", [list(points)], list(points.values()))


def _thrust_table() -> ca.Function:
    """YAPSS fills the gaps with cubic radial basis functions. These are sampled here on a grid, for a spline."""
    values = 1000 * np.array(_THRUST.split(), dtype=float)
    places = np.array([(mach / 9, height / 70) for mach in range(10) for height in _THRUST_ALTITUDES])[values > 0]

    def basis(at: np.ndarray) -> np.ndarray:
        return np.column_stack([np.linalg.norm(at[:, None] - places, axis=2) ** 3, np.ones(len(at)), at])

    system = np.vstack([basis(places), np.pad(basis(places)[:, -3:].T, ((0, 0), (0, 3)))])
    weights = np.linalg.solve(system, np.append(values[values > 0], np.zeros(3)))
    machs, heights = np.linspace(0, 2.2, 23), np.linspace(-5000, 75000, 33)
    grid = np.array([(mach / 1.8, height / 70000) for height in heights for mach in machs])
    return ca.interpolant("thrust", "bspline", [machs, heights], basis(grid) @ weights)


def climb() -> Stated:
    density, sound = (
        _spline(dict(zip(range(0, 95000, 5000), column, strict=True)))
        for column in np.array(_AIR.split(), dtype=float).reshape(-1, 2).T
    )
    lift_slope, bare_drag, induced = map(_spline, (_LIFT_SLOPE, _BARE_DRAG, _INDUCED))
    thrust_at = _thrust_table()

    def dynamics(t: Any, x: Any, u: Any) -> list[Any]:
        (h, v, path, mass), attack = ca.vertsplit(x), u[0]
        within = ca.fmax(h, 0)  # CasADi's splines are zero off their grids
        mach, load = v / sound(within), 530e-6 * density(within) * v**2 / 2
        thrust, tabled = thrust_at(ca.vertcat(mach, h)), ca.fmin(mach, 1.8)
        lift = load * lift_slope(tabled) * attack
        drag = load * bare_drag(tabled) + induced(tabled) * lift * attack
        turning = ((thrust * ca.sin(attack) + lift) / mass - G * ca.cos(path)) / v
        return [
            v * ca.sin(path),
            (thrust * ca.cos(attack) - drag) / mass - G * ca.sin(path),
            turning,
            -thrust / G / 1600,
        ]

    steepest = math.radians(40)
    problem = Problem(
        states=("h", "v", "path", "mass"),
        controls=("attack",),
        dynamics=dynamics,
        initial={"h": 0, "v": 424.26, "path": 0, "mass": 42000 / G},
        final={"h": 65600, "v": 968.148, "path": 0},
        final_time=(100, 800),
        bounds={"h": (0, 69000), "v": (1, 2000), "path": (-steepest, steepest), "mass": (10, 45000 / G)}
        | {"attack": (-math.pi / 4, math.pi / 4)},
    )
    guess = {"final_time": 300, "h": [0, 65600], "v": [424.26, 968.148], "path": 0, "mass": 42000 / G, "attack": 0}
    return problem, guess


def _registered(name: str) -> Callable[[], Stated]:
    known = BENCHMARKS[name]
    return lambda: (known.build(), known.guess() if known.guess else {})


EXAMPLES: dict[str, Callable[[], Stated]] = {  # by the name of YAPSS's module
    "brachistochrone": brachistochrone,
    "delta_iii_ascent": _registered("delta-iii"),
    "dynamic_soaring": _registered("dynamic-soaring"),
    "goddard_problem_1_phase": goddard_in_one_phase,
    "goddard_problem_3_phase": goddard_in_three_phases,
    "isoperimetric": _registered("isoperimetric"),
    "minimum_time_to_climb": climb,
    "newton": newton,
    "orbit_raising": orbit_raising,
}

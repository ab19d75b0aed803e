"""Well-known nonlinear problems, with no guess. They have local optima, so the ledger only watches for changes."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import casadi as ca

from direct_ocp import Problem


def _effort(t: Any, x: Any, u: Any) -> Any:
    return ca.sumsqr(u)


def _between(states: tuple[str, ...], first: tuple[float, ...], last: tuple[float, ...]) -> dict[str, Any]:
    return {
        "states": states,
        "initial": dict(zip(states, first, strict=True)),
        "final": dict(zip(states, last, strict=True)),
    }


def hanging_chain(length: float) -> Problem:
    """From COPS (Dolan, Moré and Munson, 2004), as are the next three."""
    return Problem(
        **_between(("height", "length"), (1, 0), (3, length)),
        controls=("slope",),
        dynamics=lambda t, x, u: [u[0], ca.sqrt(1 + u[0] ** 2)],
        running_cost=lambda t, x, u: x[0] * ca.sqrt(1 + u[0] ** 2),
        final_time=1,
    )


def particle_steering(height: float) -> Problem:
    return Problem(
        states=("x", "y", "vx", "vy"),
        controls=("angle",),
        dynamics=lambda t, x, u: [x[2], x[3], 100 * ca.cos(u[0]), 100 * ca.sin(u[0])],
        initial={"x": 0, "y": 0, "vx": 0, "vy": 0},
        final={"y": height, "vx": 45, "vy": 0},
        bounds={"angle": (-math.pi / 2, math.pi / 2)},
    )


def robot_arm(turn: float) -> Problem:
    def dynamics(t: Any, x: Any, u: Any) -> Any:
        inertia = ((5 - x[0]) ** 3 + x[0] ** 3) / 3
        return ca.vertcat(x[3:], u[0] / 5, u[1] / (inertia * ca.sin(x[2]) ** 2), u[2] / inertia)

    states = ("reach", "azimuth", "polar", "reach_rate", "azimuth_rate", "polar_rate")
    return Problem(
        **_between(states, (4.5, 0, math.pi / 4, 0, 0, 0), (4.5, turn, math.pi / 4, 0, 0, 0)),
        controls=("a", "b", "c"),
        dynamics=dynamics,
        bounds={"reach": (0, 5), "polar": (0, math.pi)} | dict.fromkeys("abc", (-1, 1)),
    )


def hang_glider(updraft: float) -> Problem:
    def dynamics(t: Any, x: Any, u: Any) -> Any:
        offset = (x[0] / 100 - 2.5) ** 2
        climb = x[3] - updraft * (1 - offset) * ca.exp(-offset)
        loading = 1.13 * 14 / 200 * ca.sqrt(x[2] ** 2 + climb**2)
        drag = 0.034 + 0.069662 * u[0] ** 2
        return [x[2], x[3], -loading * (u[0] * climb + drag * x[2]), loading * (u[0] * x[2] - drag * climb) - 9.81]

    return Problem(
        states=("x", "y", "vx", "vy"),
        controls=("lift",),
        dynamics=dynamics,
        initial={"x": 0, "y": 1000, "vx": 13.23, "vy": -1.288},
        final={"y": 900, "vx": 13.23, "vy": -1.288},
        bounds={"x": (0, None), "vx": (0, None), "lift": (0, 1.4)},
        terminal_cost=lambda t, x: -x[0],
    )


def shuttle_reentry(slope_deg: float) -> Problem:
    """The greatest cross range, in feet and slugs (Betts, Practical Methods for Optimal Control, 2010, 6.1)."""

    def dynamics(t: Any, x: Any, u: Any) -> Any:
        height, latitude, speed, slope, heading = ca.vertsplit(x)
        radius = 20902900 + height
        gravity = 0.14076539e17 / radius**2
        attack = u[0] * 180 / math.pi
        loading = 0.002378 * ca.exp(-height / 23800) * 2690 * speed**2 / 2 / (203000 / 32.174)
        lift = loading * (-0.20704 + 0.029244 * attack)
        drag = loading * (0.07854 - 0.61592e-2 * attack + 0.621408e-3 * attack**2)
        turning = speed * ca.cos(slope) / radius
        return [
            speed * ca.sin(slope),
            turning * ca.cos(heading),
            -drag - gravity * ca.sin(slope),
            lift * ca.cos(u[1]) / speed + turning - gravity * ca.cos(slope) / speed,
            lift * ca.sin(u[1]) / (speed * ca.cos(slope)) + turning * ca.sin(heading) * ca.tan(latitude),
        ]

    return Problem(
        states=("height", "latitude", "speed", "slope", "heading"),
        controls=("attack", "bank"),
        dynamics=dynamics,
        initial={"height": 260000, "latitude": 0, "speed": 25600, "slope": math.radians(-1), "heading": math.pi / 2},
        final={"height": 80000, "speed": 2500, "slope": math.radians(slope_deg)},
        bounds={"height": (0, None), "speed": (1, None), "slope": (-1.5, 1.5), "latitude": (-1.5, 1.5)}
        | {"attack": (-1.57, 1.57), "bank": (-1.55, 0.02)},
        terminal_cost=lambda t, x: -x[1],
    )


def car_round_a_post(radius: float) -> Problem:
    return Problem(
        **_between(("x", "y", "heading", "speed"), (0, 0, 0, 0), (10, 1, 0, 0)),
        controls=("push", "curvature"),
        dynamics=lambda t, x, u: [x[3] * ca.cos(x[2]), x[3] * ca.sin(x[2]), x[3] * u[1], u[0]],
        bounds={"push": (-1, 1), "curvature": (-0.6, 0.6)},
        path_constraints=lambda t, x, u: radius**2 - (x[0] - 5) ** 2 - (x[1] - 0.3) ** 2,
    )


def parking(offset: float) -> Problem:
    return Problem(
        **_between(("x", "y", "heading"), (0, offset, 0), (0, 0, 0)),
        controls=("speed", "wheel"),
        dynamics=lambda t, x, u: [u[0] * ca.cos(x[2]), u[0] * ca.sin(x[2]), u[0] * ca.tan(u[1]) / 2.5],
        running_cost=lambda t, x, u: 1 + ca.sumsqr(u),
        bounds={"speed": (-2, 2), "wheel": (-0.6, 0.6)},
    )


def quadrotor_flip(distance: float) -> Problem:
    states = ("x", "z", "tilt", "vx", "vz")
    return Problem(
        **_between(states, (0, 0, 0, 0, 0), (distance, 0, 2 * math.pi, 0, 0)),
        controls=("thrust", "rate"),
        dynamics=lambda t, x, u: [x[3], x[4], u[1], u[0] * ca.sin(x[2]), u[0] * ca.cos(x[2]) - 9.81],
        bounds={"thrust": (1, 20), "rate": (-10, 10)},
    )


def low_thrust_transfer(radius: float) -> Problem:
    """From one circular orbit to another in least time. In these coordinates the target is curved."""

    def on_the_circle(t: Any, x: Any) -> Any:
        momentum = x[0] * x[3] - x[1] * x[2]
        return [ca.norm_2(x[:2]) - radius, ca.dot(x[:2], x[2:]), momentum - math.sqrt(radius)]

    return Problem(
        states=("x", "y", "vx", "vy"),
        controls=("a", "b"),
        dynamics=lambda t, x, u: ca.vertcat(x[2:], 0.08 * u - x[:2] / ca.norm_2(x[:2]) ** 3),
        initial={"x": 1, "y": 0, "vx": 0, "vy": 1},
        terminal_constraints=on_the_circle,
        control_radius=1,
    )


def acrobot(duration: float) -> Problem:
    """Two links of unit mass and length, swung up by a motor at the elbow."""

    def dynamics(t: Any, x: Any, u: Any) -> Any:
        coupling = ca.cos(x[1])
        mass = ca.blockcat([[3 + 2 * coupling, 1 + coupling], [1 + coupling, 1]])
        spin = ca.sin(x[1]) * ca.vertcat(x[3] * (2 * x[2] + x[3]), -(x[2] ** 2))
        weight = 9.81 * ca.vertcat(2 * ca.sin(x[0]) + ca.sin(x[0] + x[1]), ca.sin(x[0] + x[1]))
        return ca.vertcat(x[2:], ca.solve(mass, spin - weight + ca.vertcat(0, u[0])))

    return Problem(
        **_between(("shoulder", "elbow", "shoulder_rate", "elbow_rate"), (0, 0, 0, 0), (math.pi, 0, 0, 0)),
        controls=("torque",),
        dynamics=dynamics,
        running_cost=_effort,
        final_time=duration,
        bounds={"torque": (-40, 40)},
    )


def van_der_pol(floor: float) -> Problem:
    return Problem(
        states=("rate", "x"),
        controls=("u",),
        dynamics=lambda t, x, u: [(1 - x[1] ** 2) * x[0] - x[1] + u[0], x[0]],
        running_cost=lambda t, x, u: ca.sumsqr(x) + u[0] ** 2,
        initial={"rate": 0, "x": 1},
        final_time=10,
        bounds={"u": (-1, 1), "rate": (floor, None)},
    )


def robbins(price: float) -> Problem:
    """A state constraint of order three, which the optimum touches without end."""
    return Problem(
        **_between(("x", "v", "a"), (1, -2, 0), (0, 0, 0)),
        controls=("u",),
        dynamics=lambda t, x, u: [x[1], x[2], u[0]],
        running_cost=lambda t, x, u: price * x[0] + u[0] ** 2 / 2,
        final_time=10,
        bounds={"x": (0, None)},
    )


def fishing(catch: float) -> Problem:
    """Sager's control of Lotka and Volterra's populations, which has a singular arc."""
    return Problem(
        states=("prey", "predators"),
        controls=("u",),
        dynamics=lambda t, x, u: [x[0] * (1 - x[1] - catch * u[0]), x[1] * (x[0] - 1 - 0.2 * u[0])],
        running_cost=lambda t, x, u: ca.sumsqr(x - 1),
        initial={"prey": 0.5, "predators": 0.7},
        final_time=12,
        bounds={"u": (0, 1)},
    )


def zermelo(current: float) -> Problem:
    """A boat crosses a river to a round island."""
    return Problem(
        states=("x", "y"),
        controls=("heading",),
        dynamics=lambda t, x, u: [ca.cos(u[0]) + current * ca.sin(x[1]), ca.sin(u[0])],
        initial={"x": 0, "y": 0},
        terminal_constraints=lambda t, x: (x[0] + 3) ** 2 + (x[1] - 5) ** 2 - 0.25,
    )


_NUMBERS: dict[Callable[[float], Problem], tuple[float, ...]] = {
    hanging_chain: (4, 7),
    particle_steering: (5, 50),
    robot_arm: (2 * math.pi / 3, 3),
    hang_glider: (2.5, 1.5),
    shuttle_reentry: (-5, -8),
    car_round_a_post: (1, 2),
    parking: (1, 3),
    quadrotor_flip: (0, 10),
    low_thrust_transfer: (1.5, 3),
    acrobot: (3, 5),
    van_der_pol: (-0.25, -0.1),
    robbins: (3, 10),
    fishing: (0.4, 0.8),
    zermelo: (0.7, 1.5),
}
CLASSICS = {
    f"{build.__name__}/{number:.3g}": partial(build, number) for build in _NUMBERS for number in _NUMBERS[build]
}

"""The rocket as a `Problem`, in quaternions, which stay regular where Euler angles do not."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from ...maths.numeric import Symbol
from ...problem.guess import Guess
from ...problem.scaling import Scaling, with_sizes
from ...problem.statement import Problem
from ...solution.record import Solution
from ..attitude import body_axis, conjugate, from_euler, product
from ..case.keys import Case
from .forces import Body, Constants, Load, aerodynamic_force, gravity, steering_torque, thrust

VELOCITY, ATTITUDE, RATES = slice(0, 3), slice(3, 7), slice(7, 9)
STATES = ("v_x", "v_y", "v_z", "q_w", "q_x", "q_y", "q_z", "omega_x", "omega_y")
CONTROLS = ("u1", "u2")
STAGES = (
    ("planar conditions", ("omega_y", "theta", "in-plane velocity")),
    ("out-of-plane velocity", ("out-of-plane velocity",)),
    ("psi", ("psi",)),
    ("phi", ("phi",)),
    ("omega_x", ("omega_x",)),
)
FULL_GIMBAL = "full gimbal"  # with a control-rate limit u is a state, and its disk a path constraint

_LEAST_FORWARD_SPEED = 0.05  # m/s; keeps the replay on the right side of zero
_CREEP = 1e-5  # m/s along the axis; makes the angle of attack zero at rest


def constants_of(case: Case) -> dict[str, float]:
    """The problem's parameters, in SI units. Which of them are present decides its structure."""
    values = {"a": case.vehicle.thrust_accel, "b": case.vehicle.angular_accel, "g": case.gravity_m_s2}
    targets = np.append(case.final.angles, case.final.rates).tolist()
    values |= dict(zip(("theta", "psi", "phi", "omega_x", "omega_y"), targets, strict=True))
    limits, air = case.limits, case.atmosphere
    if limits.max_rate_deg_s:
        values["max_rate"] = math.radians(limits.max_rate_deg_s)
    if limits.max_angle_of_attack_deg and limits.max_angle_of_attack_deg < 180:
        values["max_attack"] = math.radians(limits.max_angle_of_attack_deg)
    if limits.max_control_rate_per_s:
        values["max_control_rate"] = limits.max_control_rate_per_s
    if air is not None:
        mass = air.mass_kg or case.vehicle.mass_kg
        assert mass is not None
        loading = air.sea_level_density_kg_m3 * air.area_m2 / (2 * mass)
        values["axial"], values["normal"] = loading * air.axial_coefficient, loading * air.normal_coefficient
        values["scale_height"] = air.scale_height_m
    return values


def initial_of(case: Case) -> dict[str, float]:
    start = np.concatenate([case.initial.velocity, case.initial.quaternion, case.initial.rates])
    values = dict(zip(STATES, start.tolist(), strict=True))
    if case.atmosphere is not None:
        values["altitude"] = case.atmosphere.altitude_m
    if case.limits.max_control_rate_per_s:
        values |= dict.fromkeys(CONTROLS, 0.0)
    return values


def build_problem(case: Case, calming: float = 0.0) -> Problem:
    """The minimum-time problem of a case. Cases with the same limits and air share one traced model.

    Under a control-rate limit, each second at the full rate costs `calming` seconds more. Without that the
    gimbal shakes all along singular and boundary arcs, for a gain far below any tolerance in use.
    """
    constants, initial = constants_of(case), initial_of(case)
    if calming and "max_control_rate" in constants:
        constants["calming"] = calming
    return _template(tuple(initial), tuple(constants)).updated(initial=initial, parameters=constants)


def thinned_air(problem: Problem, fraction: float) -> dict[str, float]:
    """The parameters for air at this fraction of its density; none in vacuum."""
    return {name: fraction * problem.parameters[name] for name in ("axial", "normal") if name in problem.parameters}


@cache
def _template(states: tuple[str, ...], constants: tuple[str, ...]) -> Problem:
    smooth = "max_control_rate" in constants
    return Problem(
        states=states,
        controls=("u1_rate", "u2_rate") if smooth else CONTROLS,
        dynamics=lambda t, x, u, k: _dynamics(states, t, x, u, k),
        initial={},
        final=dict.fromkeys(CONTROLS, 0.0) if smooth else {},
        control_radius=1.0,
        terminal_cost=lambda t, x: t,
        running_cost=(lambda t, x, u, k: k["calming"] * ca.sumsqr(u)) if "calming" in constants else None,
        terminal_constraints=_final_conditions,
        terminal_inequalities=forward_flight,
        path_constraints=_limits,
        parameters=dict.fromkeys(constants, 1.0),
    )


def _dynamics(states: tuple[str, ...], t: Symbol, x: Symbol, u: Symbol, k: Constants) -> list[Symbol]:
    in_air, rate_limited, q = "altitude" in states, CONTROLS[0] in states, ca.vertsplit(x[ATTITUDE])
    forces: list[Load] = [thrust, gravity, *[aerodynamic_force] * in_air]
    torques: list[Load] = [steering_torque]
    gimbal, altitude = x[-2:] if rate_limited else u, x[len(STATES)] if in_air else None
    body = Body(x[VELOCITY], ca.vertcat(*body_axis(q)), gimbal, altitude)
    acceleration, spin_up = (sum(load(body, k) for load in loads) for loads in (forces, torques))
    turning = product(q, [0, *ca.vertsplit(x[RATES] / 2), 0])
    climb, slew = [body.velocity[0]] * in_air, [k["max_control_rate"] * u] if rate_limited else []
    return [acceleration, *turning, spin_up, *climb, *slew]


def target_frame(k: Constants) -> list[Symbol]:
    """The target's yaw axis, pitch axis and thrust axis, before its roll."""
    forward = ca.vertcat(ca.sin(k["theta"]), 0, ca.cos(k["theta"]))
    up = ca.vertcat(ca.cos(k["theta"]), 0, -ca.sin(k["theta"]))
    sine, cosine, side = ca.sin(k["psi"]), ca.cos(k["psi"]), ca.DM([0, 1, 0])
    return [up, sine * forward + cosine * side, cosine * forward - sine * side]


def _final_conditions(t: Symbol, x: Symbol, k: Constants) -> dict[str, Any]:
    """The attitude error is a small rotation about the target's axes: regular even at a yaw of 90 degrees."""
    yaw_axis, pitch_axis, thrust_axis = target_frame(k)
    target = from_euler(k["theta"], k["psi"], k["phi"], ca)
    error = 2 * ca.vertcat(*product(ca.vertsplit(x[ATTITUDE]), conjugate(target))[1:])
    return {
        "in-plane velocity": ca.dot(x[VELOCITY], yaw_axis),
        "out-of-plane velocity": ca.dot(x[VELOCITY], pitch_axis),
        "theta": ca.dot(error, pitch_axis),
        "psi": ca.dot(error, yaw_axis),
        "phi": ca.dot(error, thrust_axis),
        "omega_x": x[RATES][0] - k["omega_x"],
        "omega_y": x[RATES][1] - k["omega_y"],
    }


def forward_flight(t: Symbol, x: Symbol, k: Constants) -> dict[str, Any]:
    return {"forward flight": _LEAST_FORWARD_SPEED - ca.dot(x[VELOCITY], target_frame(k)[2])}


def _limits(t: Symbol, x: Symbol, u: Symbol, k: Constants) -> dict[str, Any]:
    """Near its limit, each is the relative excess over it."""
    rows = {}
    if "max_rate" in k:
        rows["max_rate_deg_s"] = (ca.sumsqr(x[RATES]) / k["max_rate"] ** 2 - 1) / 2
    if "max_attack" in k:
        limit, q = k["max_attack"], x[ATTITUDE]
        axis = ca.vertcat(*body_axis(ca.vertsplit(q))) / ca.sumsqr(q)
        heading = x[VELOCITY] + _CREEP * axis
        cosine = ca.dot(heading, axis) / ca.norm_2(heading)
        rows["max_angle_of_attack_deg"] = (ca.cos(limit) - cosine) / (limit * ca.sin(limit))
    if "max_control_rate" in k:
        rows[FULL_GIMBAL] = (ca.sumsqr(x[-2:]) - 1) / 2
    return rows


def state_sizes(problem: Problem, duration: float) -> np.ndarray:
    """How far each state moves in a manoeuvre this long."""
    k = problem.parameters
    speed, rate = (k["a"] * duration / 2, min(k["b"] * duration / 4, math.sqrt(k["b"]), k.get("max_rate", math.inf)))
    sizes = dict.fromkeys(STATES[VELOCITY], speed) | dict.fromkeys(STATES[RATES], rate)
    sizes |= dict.fromkeys(STATES[ATTITUDE], min(1.0, rate * duration / 4))
    sizes["altitude"] = k.get("scale_height", 1.0)
    return np.array([sizes.get(name, 1.0) for name in problem.states])


def scaling_for(problem: Problem, guess: Guess | Solution) -> Scaling:
    scaling = with_sizes(problem, guess, state_sizes(problem, guess.final_time), np.ones(2))
    return replace(scaling, path=np.ones_like(scaling.path))

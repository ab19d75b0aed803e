"""The rocket as a `Problem`, in quaternions, which stay regular where Euler angles do not."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from ...maths.numeric import Array, Symbol
from ...problem.guess import Guess
from ...problem.scaling import Scaling, with_sizes
from ...problem.statement import Problem
from ...solution.record import Solution
from ..attitude import conjugate, from_euler, product
from ..case.air import speed_of_sound
from ..case.keys import Case
from .body import ATTITUDE, CONTROLS, POSITION, RATES, STATES, VELOCITY, WIND, Body, Constants, Features, smoothed
from .forces import loads_of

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
_FLOOR_SIZE = 1000  # m; refinement then keeps to the floor within about what the replay allows
_LAST_MASS = 0.01  # of the first: the equations blow up as the mass vanishes
LIMIT_CONSTANTS = {  # each limit's constant, and the factor from its key's unit to SI
    "max_rate_deg_s": ("max_rate", math.radians(1)),
    "max_angle_of_attack_deg": ("max_attack", math.radians(1)),
    "max_control_rate_per_s": ("max_control_rate", 1.0),
    "max_q_alpha_pa_deg": ("max_load", math.radians(1)),
    "min_altitude_m": ("floor", 1.0),
}


def constants_of(case: Case) -> dict[str, float]:
    """The problem's parameters, in SI units. Its control fills the usable gimbal, so a reserve scales those of that."""
    vehicle, features, usable = case.vehicle, Features.of(case), case.limits.usable_gimbal
    values = {"a": vehicle.thrust_accel, "b": case.steering}
    values |= (
        dict(zip(("radius", "mu"), case.planet.radius_and_mu, strict=True)) if case.planet else {"g": case.gravity_m_s2}
    )
    targets = np.append(case.final.angles, case.final.rates).tolist()
    values |= dict(zip(("theta", "psi", "phi", "omega_x", "omega_y"), targets, strict=True))
    for key in features.limits:
        name, factor = LIMIT_CONSTANTS[key]
        values[name] = getattr(case.limits, key) * factor / (usable if name == "max_control_rate" else 1)
    if features.falling_mass:
        values["flow"] = vehicle.flow
    if features.side_force:
        values["side"] = vehicle.side_accel * usable
    return values | _air_constants(case)


def _air_constants(case: Case) -> dict[str, float]:
    """Where a table gives a coefficient, the constant is the factor on it."""
    if (air := case.atmosphere) is None:
        return {}
    given = {key: 1.0 if air.tabulates(key) else value for key, value in vars(air).items()}
    mass: Any = air.mass_kg or case.vehicle.mass_kg
    loading = air.sea_level_density_kg_m3 * air.area_m2 / (2 * mass)
    values = {"axial": loading * given["axial_coefficient"], "normal": loading * given["normal_coefficient"]}
    values |= {"scale_height": air.scale_height_m, "density": air.sea_level_density_kg_m3}
    if (sound := speed_of_sound(air, case.planet)) is not None:
        values["sound"] = sound
    if air.has_torque:
        values["lever"] = given["center_of_pressure_m"] * mass / case.vehicle.inertia
    return values | dict(zip(WIND, air.wind_m_s or (), strict=False))


def wind_at(case: Case, altitude: float) -> Array:
    air, wind = case.atmosphere, np.zeros(3)
    if air is not None and air.wind_table is not None:
        wind[1:] = [float(part) for part in smoothed(air.wind_table)(ca.DM(altitude))]
    return wind + ((air and air.wind_m_s) or 0)


def initial_of(case: Case) -> dict[str, float]:
    velocity = case.initial.velocity + (case.initial.speed_m_s is not None) * wind_at(case, case.altitude)
    start = np.concatenate([velocity, case.initial.quaternion, case.initial.rates])
    values = dict(zip(STATES, start.tolist(), strict=True))
    values |= {"altitude": case.altitude, POSITION[0]: case.altitude, "mass": 1.0}
    return {name: values.get(name, 0.0) for name in Features.of(case).states}


def build_problem(case: Case, calming: float = 0.0) -> Problem:
    """The minimum-time problem of a case.

    Under a control-rate limit, each second at the full rate costs `calming` seconds more. Without that the
    gimbal shakes all along singular and boundary arcs, for a gain far below any tolerance in use.
    The dry mass is left to the caller: it cannot change the fastest manoeuvre, but only forbid it.
    """
    constants, features = constants_of(case), Features.of(case)
    if calming and features.gimbal_is_state:
        constants["calming"] = calming
    longest = (1 - _LAST_MASS) / constants["flow"] if features.falling_mass else math.inf
    return _template(features, tuple(constants)).updated(
        initial=initial_of(case), parameters=constants, final_time=(0.0, longest)
    )


def stages_of(problem: Problem) -> list[tuple[str, list[str]]]:
    """Those of the paper's stages that add a condition which this problem has."""
    stages = [(name, [row for row in rows if row in problem.model.condition_names]) for name, rows in STAGES]
    return [stage for stage in stages if stage[1]]


def thinned_air(problem: Problem, fraction: float) -> dict[str, float]:
    """The parameters for air at this fraction of its density; none in vacuum."""
    return {name: fraction * problem.parameters[name] for name in ("axial", "normal") if name in problem.parameters}


@lru_cache(maxsize=32)
def _template(features: Features, constants: tuple[str, ...]) -> Problem:
    def of_body(rows: Callable[[Body], Any]) -> Callable[..., Any]:
        return lambda t, x, u, k: rows(Body(features, x, u, k))

    def at_end(rows: Callable[[Body], Any]) -> Callable[..., Any]:
        return lambda t, x, k: rows(Body(features, x, None, k))

    problem = Problem(
        states=features.states,
        controls=("u1_rate", "u2_rate") if features.gimbal_is_state else CONTROLS,
        dynamics=of_body(_dynamics),
        initial={},
        final=dict.fromkeys(CONTROLS, 0.0) if features.gimbal_is_state else {},
        control_radius=1.0,
        terminal_cost=lambda t, x: t,
        running_cost=(lambda t, x, u, k: k["calming"] * ca.sumsqr(u)) if "calming" in constants else None,
        terminal_constraints=at_end(_final_conditions),
        terminal_inequalities=None if features.free_velocity else at_end(lambda b: forward_flight(b.air_velocity, b.k)),
        path_constraints=of_body(_limits),
        parameters=dict.fromkeys(constants, 1.0),
    )
    return problem.with_fields(model=replace(problem.model, recurring=True))


def _dynamics(body: Body) -> list[Symbol]:
    x, features = body.x, body.features
    acceleration, spin_up = (sum(load(body) for load in loads) for loads in loads_of(features))
    turning = product(ca.vertsplit(x[ATTITUDE]), [0, *ca.vertsplit(x[RATES] / 2), 0])
    burning = [-body.k["flow"]] if features.falling_mass else []
    slewing = [body.k["max_control_rate"] * body.u] if features.gimbal_is_state else []
    return [acceleration, *turning, spin_up, *(x[i] for i in range(len(features.place))), *burning, *slewing]


def target_frame(k: Constants) -> list[Symbol]:
    """The target's yaw axis, pitch axis and thrust axis, before its roll."""
    forward = ca.vertcat(ca.sin(k["theta"]), 0, ca.cos(k["theta"]))
    up = ca.vertcat(ca.cos(k["theta"]), 0, -ca.sin(k["theta"]))
    sine, cosine, side = ca.sin(k["psi"]), ca.cos(k["psi"]), ca.DM([0, 1, 0])
    return [up, sine * forward + cosine * side, cosine * forward - sine * side]


def _final_conditions(body: Body) -> dict[str, Any]:
    """The attitude error is a small rotation about the target's axes: regular even at a yaw of 90 degrees."""
    x, k, rows = body.x, body.k, {}
    yaw_axis, pitch_axis, thrust_axis = target_frame(k)
    if not body.features.free_velocity:
        rows["in-plane velocity"] = ca.dot(body.air_velocity, yaw_axis)
        rows["out-of-plane velocity"] = ca.dot(body.air_velocity, pitch_axis)
    if body.features.free_roll:  # the axis in a stereographic chart, which the opposite axis does not satisfy
        chart = 2 * body.axis / (ca.sumsqr(x[ATTITUDE]) + ca.dot(body.axis, thrust_axis))
        rows |= {"theta": ca.dot(chart, yaw_axis), "psi": -ca.dot(chart, pitch_axis)}
    else:
        target = from_euler(k["theta"], k["psi"], k["phi"], ca)
        error = 2 * ca.vertcat(*product(ca.vertsplit(x[ATTITUDE]), conjugate(target))[1:])
        rows |= {"theta": ca.dot(error, pitch_axis), "psi": ca.dot(error, yaw_axis), "phi": ca.dot(error, thrust_axis)}
    return rows | {"omega_x": x[RATES][0] - k["omega_x"], "omega_y": x[RATES][1] - k["omega_y"]}


def forward_flight(velocity: Symbol, k: Constants) -> dict[str, Any]:
    return {"forward flight": _LEAST_FORWARD_SPEED - ca.dot(velocity, target_frame(k)[2])}


def _limits(body: Body) -> dict[str, Any]:
    """Near its limit, each but the floor is the relative excess over it."""
    k, limits, rows = body.k, body.features.limits, {}
    if "max_rate_deg_s" in limits:
        rows["max_rate_deg_s"] = (ca.sumsqr(body.x[RATES]) / k["max_rate"] ** 2 - 1) / 2
    if "max_angle_of_attack_deg" in limits:
        limit, axis = k["max_attack"], body.axis / ca.sumsqr(body.x[ATTITUDE])
        heading = body.air_velocity + _CREEP * axis
        cosine = ca.dot(heading, axis) / ca.norm_2(heading)
        rows["max_angle_of_attack_deg"] = (ca.cos(limit) - cosine) / (limit * ca.sin(limit))
    if "max_q_alpha_pa_deg" in limits:
        rows["max_q_alpha_pa_deg"] = ((body.pressure * body.attack / k["max_load"]) ** 2 - 1) / 2
    if "min_altitude_m" in limits:
        rows["min_altitude_m"] = (k["floor"] - body.altitude) / _FLOOR_SIZE
    if body.features.gimbal_is_state:
        rows[FULL_GIMBAL] = (ca.sumsqr(body.gimbal) - 1) / 2
    return rows


def state_sizes(problem: Problem, duration: float) -> np.ndarray:
    """How far each state moves in a manoeuvre this long."""
    k = problem.parameters
    speed, rate = (k["a"] * duration / 2, min(k["b"] * duration / 4, math.sqrt(k["b"]), k.get("max_rate", math.inf)))
    sizes = dict.fromkeys(STATES[VELOCITY], speed) | dict.fromkeys(STATES[RATES], rate)
    sizes |= dict.fromkeys(STATES[ATTITUDE], min(1.0, rate * duration / 4))
    distance = (speed + math.hypot(*(problem.initial[name] for name in STATES[VELOCITY]))) * duration / 2 or 1.0
    sizes |= dict.fromkeys(POSITION, distance) | {"altitude": k.get("scale_height", distance)}
    return np.array([sizes.get(name, 1.0) for name in problem.states])


def scaling_for(problem: Problem, guess: Guess | Solution) -> Scaling:
    scaling = with_sizes(problem, guess, state_sizes(problem, guess.final_time), np.ones(2))
    return replace(scaling, path=np.ones_like(scaling.path))

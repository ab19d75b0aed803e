"""What instruments would show along a trajectory."""

from __future__ import annotations

import casadi as ca
import numpy as np

from ...maths.numeric import Array, dense_function, evaluate, norms
from ...problem.model import Model, once_per_model
from ..attitude import body_axis
from ..case.keys import Case
from .body import ATTITUDE, VELOCITY, Body, Features
from .formulation import build_problem


@once_per_model
def _instruments(model: Model, features: Features, constants: tuple[str, ...]) -> tuple[list[str], ca.Function]:
    body = Body(features, model.x, model.u, dict(zip(constants, ca.vertsplit(model.k), strict=False)))
    shown = {"air_velocity": body.air_velocity, "altitude": body.altitude}
    if features.air:
        _, normal, lever = body.aerodynamics
        shown |= {"pressure": body.pressure, "mach": body.mach}
        shown["instability"] = body.density / body.mass * body.airspeed**2 * normal * lever
    return list(shown), dense_function("instruments", [model.x, model.k], list(shown.values()))


def readings(case: Case, states: Array) -> dict[str, Array]:
    """`air_velocity` and `attack` always; `altitude` where the model has it; and in air `pressure`, `mach`, and
    `instability`, which is the angular acceleration for each radian of attack. All in SI units."""
    features, shown = Features.of(case), {"air_velocity": states[:, VELOCITY]}
    if features.place:
        problem = build_problem(case)
        names, function = _instruments(problem.model, features, tuple(problem.parameters))
        padded = np.pad(states, ((0, 0), (0, len(problem.states) - states.shape[1])))  # a flight has no gimbal states
        values = evaluate(function, padded, problem.constants)
        shown = {name: rows if rows.shape[1] > 1 else rows[:, 0] for name, rows in zip(names, values, strict=True)}
    axis, velocity = np.array(body_axis(states[:, ATTITUDE].T)).T, shown["air_velocity"]
    return shown | {"attack": np.arctan2(norms(np.cross(velocity, axis)), (velocity * axis).sum(axis=1) + 0.0)}

"""Learning the thrust, torque, density and wind from how the state has moved: a Kalman filter on those errors."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import casadi as ca
import numpy as np

from ...maths.numeric import Array, dense_function, evaluate
from ..body import RATES, VELOCITY
from ..case.parts import Dispersions
from .airframe import Airframe

_NOISE = 1e-3  # of the thrust and of the torque: what the model is taken to leave unexplained over 1 / 30 of the flight
_MEMORY = 30
_DRIFT = 0.1  # of an error's spread: how far it may wander in the flight, as the wind does with height


@dataclass(frozen=True, eq=False)
class Estimate:
    """One row, and one matrix, for each vehicle. Both are in units of the errors' `spreads`."""

    mean: Array
    covariance: Array
    spreads: Array

    @property
    def errors(self) -> Array:
        return self.mean * self.spreads


def first_estimate(airframe: Airframe, vehicles: int) -> Estimate:
    """It expects at least the usual dispersions, so that a case which states none still learns."""
    spreads = np.maximum(airframe.spreads(Dispersions()), airframe.spreads(airframe.case.dispersions or Dispersions()))
    return Estimate(np.zeros((vehicles, len(spreads))), np.tile(np.eye(len(spreads)), (vehicles, 1, 1)), spreads)


@lru_cache(maxsize=4)
def _surprise(airframe: Airframe) -> ca.Function:
    """The mean accelerations seen less those expected, by Hermite-Simpson; and the errors' effect on them."""
    before, u, vehicle = airframe.x, airframe.u, airframe.case.vehicle
    after, step = ca.SX.sym("after", before.numel()), ca.SX.sym("step")
    first, last = airframe.rates(before, u), airframe.rates(after, u)
    middle = airframe.rates((before + after) / 2 + step / 8 * (first - last), u)

    def accelerations(rates: ca.SX) -> ca.SX:
        return ca.vertcat(rates[VELOCITY] / vehicle.thrust_accel, rates[RATES] / vehicle.angular_accel) / _NOISE

    surprise = accelerations((after - before) / step - (first + 4 * middle + last) / 6)
    effect = ca.jacobian(accelerations(first + last) / 2, airframe.errors)
    return dense_function("surprise", [before, after, u, step, airframe.errors], [surprise, effect])


def updated(
    estimate: Estimate, airframe: Airframe, before: Array, after: Array, held: Array, step: float, duration: float
) -> Estimate:
    """After `step` seconds under the `held` commands, in a flight of about this `duration`."""
    surprise, effect = evaluate(_surprise(airframe), before, after, held, [step], estimate.errors)
    effect = effect.reshape(*surprise.shape, -1) * estimate.spreads
    weighted, identity = effect.mT * (_MEMORY * step / duration), np.eye(len(estimate.spreads))
    wider = estimate.covariance + _DRIFT**2 * step / duration * identity
    covariance = np.linalg.solve(identity + wider @ weighted @ effect, wider)
    return Estimate(estimate.mean + (covariance @ weighted @ surprise[..., None])[..., 0], covariance, estimate.spreads)

"""Periodic motions with no control, where a conserved quantity makes some conditions follow from the others."""

import math

import casadi as ca
import pytest
from scipy.special import ellipk

from direct_ocp import Problem, SolveError, solve

MOON = 0.01215  # its share of the mass of the Earth and the Moon


def pendulum(t, x, u):
    return [x[1], -ca.sin(x[0])]


def kepler(t, x, u):
    return ca.vertcat(x[2:], -x[:2] / ca.norm_2(x[:2]) ** 3)


def three_bodies(t, x, u):
    from_earth = x[:2] - ca.DM([-MOON, 0])
    from_moon = x[:2] - ca.DM([1 - MOON, 0])
    gravity = -(1 - MOON) * from_earth / ca.norm_2(from_earth) ** 3 - MOON * from_moon / ca.norm_2(from_moon) ** 3
    return ca.vertcat(x[2:], gravity + x[:2] + 2 * ca.vertcat(x[3], -x[2]))


def closed(dynamics, initial, periods, **fields):
    return Problem(
        states=tuple(initial),
        dynamics=dynamics,
        initial=initial,
        final_time=periods,
        boundary_constraints=lambda t0, x0, tf, xf: xf - x0,
        **fields,
    )


def test_the_period_of_a_pendulum():
    period = 4 * ellipk(math.sin(0.5) ** 2)
    assert solve(closed(pendulum, {"angle": 1, "rate": 0}, (5, 9))).cost == pytest.approx(period, rel=1e-4)


def test_the_period_of_an_ellipse():
    orbit = closed(kepler, {"x": 1, "y": 0, "vx": 0, "vy": 1.1}, (5, 12))
    assert solve(orbit).cost == pytest.approx(2 * math.pi / (2 - 1.1**2) ** 1.5, rel=1e-4)


def test_a_lyapunov_orbit_round_l1():
    """The period is from a separate shooting program."""
    start = {"x": 0.82, "y": 0, "vx": 0, "vy": (0.05, 0.3)}
    orbit = closed(three_bodies, start, (2, 3.5), bounds={"x": (0.7, 0.95)})
    assert solve(orbit).cost == pytest.approx(2.780186915, rel=1e-4)


@pytest.mark.slow
def test_a_damped_swing_does_not_close():
    damped = closed(lambda t, x, u: [x[1], -x[0] - 0.1 * x[1]], {"x": 1, "v": 0}, (5, 9))
    with pytest.raises(SolveError, match=r"no trajectory that meets|more conditions than"):
        solve(damped)

"""Problems whose data mislead about how large their variables and constraints are."""

import math

import casadi as ca
import numpy as np
import pytest
from models import FASTEST

from direct_ocp import Problem, solve


def cart_pole(bob, length, distance):
    """Kelly, SIAM Review 59(4), 2017. The force must beat gravity, though far less would move the cart."""

    def dynamics(t, x, u):
        sine, cosine = ca.sin(x[1]), ca.cos(x[1])
        cart = (u[0] + bob * sine * (length * x[3] ** 2 + 9.81 * cosine)) / (1 + bob * sine**2)
        return [x[2], x[3], cart, -(cart * cosine + 9.81 * sine) / length]

    return Problem(
        states=("x", "angle", "v", "rate"),
        controls=("force",),
        dynamics=dynamics,
        running_cost=lambda t, x, u: u[0] ** 2,
        initial={"x": 0, "angle": 0, "v": 0, "rate": 0},
        final={"x": distance, "angle": math.pi, "v": 0, "rate": 0},
        final_time=2,
        bounds={"x": (-2, 2), "angle": (-10, 10), "v": (-10, 10), "rate": (-10, 10), "force": (-20, 20)},
    )


def test_the_cart_pole_gets_the_better_of_its_two_optima():
    """A separate program gives 57.94478. The other optimum is 58.808."""
    assert solve(cart_pole(bob=0.3, length=0.5, distance=1)).cost == pytest.approx(57.94478, rel=1e-4)


def insurance(aversion, onset):
    """From OptimalControlProblems.jl. The expense starts at 0.001, which only stands for zero."""

    def illness(t):
        return onset * ca.exp(-t / 4) + math.exp(-2.5) / 10

    def revenue(x):
        return 1 + x[0] - x[1] - x[3]

    def suffering(t, x):
        return 0.2 * t / (1 + x[1] ** 2)

    def dynamics(t, x, u):
        relief = 0.4 * t * x[1] / (1 + x[1] ** 2) ** 2
        return [(1 - relief * ca.exp(aversion * revenue(x)) / aversion) * u[0], u[0], x[0] * illness(t), 0]

    return Problem(
        states=("cover", "expense", "paid", "premium"),
        controls=("slope",),
        dynamics=dynamics,
        running_cost=lambda t, x, u: (ca.exp(-aversion * revenue(x)) + suffering(t, x) - 2.5) * illness(t),
        path_constraints=lambda t, x, u: [-revenue(x), suffering(t, x) - 1.5],
        terminal_constraints=lambda t, x: x[3] - x[2],
        initial={"cover": 0, "expense": 0.001, "paid": 0},
        final_time=10,
        bounds={"cover": (0, 1.1), "expense": (0, 1.1), "premium": (0, None), "slope": (0, 25)},
    )


@pytest.mark.slow
def test_a_start_near_zero_does_not_make_the_bounds_look_idle():
    """The source gives -2.0595, and the first release -2.05974."""
    assert solve(insurance(aversion=10, onset=0.25)).cost == pytest.approx(-2.05974, rel=2e-4)


@pytest.mark.parametrize("speed", [0, 100, 7500])
def test_the_peak_that_is_claimed_is_flown(speed):
    """The least peak distance from a weaving leader. A linear program in the leader's frame gives 0.8073377."""

    def distance(t, x):
        return x - speed * t - np.sin(t)

    changes = {
        "initial": {"x": 0, "v": speed + 1},
        "final": {},
        "final_time": 2 * math.pi,
        "bounds": {"u": (-0.5, 0.5)},
        "unknowns": {"peak": (0, None)},
        "terminal_cost": lambda t, x, k: k["peak"],
        "path_constraints": lambda t, x, u, k: [distance(t, x[0]) - k["peak"], -distance(t, x[0]) - k["peak"]],
    }
    solution = solve(Problem(**FASTEST | changes))
    times = np.linspace(0, 2 * math.pi, 20_001)
    assert solution.cost == pytest.approx(0.8073377, rel=1e-4)
    assert np.abs(distance(times, solution.state(times)[:, 0])).max() == pytest.approx(solution.cost, rel=2e-4)

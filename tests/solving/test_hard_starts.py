"""Models whose data say little of where the optimum is, or that go wrong just outside their bounds."""

import math

import casadi as ca
import numpy as np
import pytest
from scipy.optimize import least_squares

from direct_ocp import Phases, Problem, solve

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def decay(highest, times, measured):
    return Phases(
        {
            f"until {time}": Problem(
                states=("x",),
                controls=(),
                dynamics=lambda t, x, u, k: -k["rate"] * x[0],
                initial={} if i else {"x": 100},
                final_time=time,
                unknowns={"rate": (0, highest)},
                terminal_cost=lambda t, x, value=value: (x[0] - value) ** 2,
            )
            for i, (time, value) in enumerate(zip(times, measured, strict=True))
        }
    )


@pytest.mark.parametrize(("highest", "guess"), [(1, None), (None, None), (None, {"rate": 1e-4})])
def test_a_slow_rate_is_fitted_as_by_a_scan(highest, guess):
    times, measured, rates = [5e3, 2e4, 4e4], [78, 38, 12], np.linspace(1e-5, 1e-4, 100_001)
    costs = ((100 * np.exp(-np.outer(rates, times)) - measured) ** 2).sum(axis=1)
    solution = solve(decay(highest, times, measured), guess=guess)
    assert solution.cost == pytest.approx(costs.min(), rel=1e-4)
    assert solution.unknowns["rate"] == pytest.approx(rates[costs.argmin()], rel=1e-3)


def test_rates_far_below_the_top_of_their_ranges_are_fitted_as_by_least_squares():
    times, measured = np.array([1e6, 2e6, 4.5e6]), np.array([[48, 36], [16, 31], [3, 11]])

    def misses(rates):
        first, second = np.exp(-np.outer(rates, times / 1e6))
        return (100 * np.array([first, rates[0] * (first - second) / (rates[1] - rates[0])]).T - measured).ravel()

    phases = {
        f"until {time}": Problem(
            states=("a", "b"),
            controls=(),
            dynamics=lambda t, x, u, k: [-k["in"] * x[0], k["in"] * x[0] - k["out"] * x[1]],
            initial={} if i else {"a": 100, "b": 0},
            final_time=time,
            unknowns={"in": (0, 1), "out": (0, 1)},
            terminal_cost=lambda t, x, values=measured[i]: ca.sumsqr(x - values),
        )
        for i, time in enumerate(times)
    }
    solution, fit = solve(Phases(phases)), least_squares(misses, [1, 0.5])
    assert solution.cost == pytest.approx(2 * fit.cost, rel=1e-3)
    assert [solution.unknowns[name] for name in ("in", "out")] == pytest.approx(fit.x / 1e6, rel=1e-3)


@pytest.mark.parametrize("side", [1, -1])
def test_a_spline_may_end_at_a_bound_that_the_path_rides(side):
    grid = np.linspace(0, 3, 7)
    table = ca.interpolant("speed", "bspline", [grid], 1 / 2 + (3 - grid) / 6)
    problem = Problem(
        states=("x", "y", "rise"),
        controls=("lift",),
        dynamics=lambda t, x, u: [table(side * x[1]), side * x[2], table(side * x[1]) * 2 * (u[0] + 1 / 2) - 1],
        initial={"x": 0, "y": 0, "rise": 0},
        final={"x": 4, "y": side / 2},
        bounds={"y": sorted((0, 3 * side)), "lift": (-1, 1 / 2)},
    )
    # Along the bound at a speed of 1; then y'' = 1 - y / 3 until y = 1 / 2, which loses the integral of y / 6.
    climb = 3**0.5 * math.acos(5 / 6)
    assert solve(problem).cost == pytest.approx(4 + (climb - 3**0.5 * math.sin(climb / 3**0.5)) / 2, rel=1e-4)

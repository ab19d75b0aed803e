"""Clocks that start below zero, and initial times that the solver chooses."""

import math

import casadi as ca
import numpy as np
import pytest
from models import GENTLEST, LINE

from direct_ocp import Phases, Problem, solve

MOVE = {key: LINE[key] for key in ("states", "controls", "dynamics", "running_cost")}
UNIT_MOVE = MOVE | {"initial": {"x": 0}, "final": {"x": 1}}

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_a_junction_stated_at_zero_is_kept():
    """Each move costs its distance squared, over its time."""
    before = Problem(**UNIT_MOVE, initial_time=-2)
    after = Problem(**MOVE, initial_time=0, final_time=3, final={"x": 5})
    assert solve(Phases({"before": before, "after": after})).cost == pytest.approx(1 / 2 + 16 / 3, rel=1e-4)


def test_a_countdown_may_end_at_zero():
    """Each move from rest to rest costs 12 times its distance squared, over its time cubed."""
    first = Problem(**GENTLEST | {"initial_time": -10, "final_time": -4})
    second = Problem(**GENTLEST | {"initial": {}, "final": {"x": 2, "v": 0}, "final_time": 0})
    assert solve(Phases({"first": first, "second": second})).cost == pytest.approx(12 / 6**3 + 12 / 4**3, rel=1e-4)


def test_a_final_time_stated_as_zero_or_later_is_kept():
    hurried = UNIT_MOVE | {"running_cost": lambda t, x, u: 1 + u[0] ** 2}
    solution = solve(Problem(**hurried, initial_time=-4, final_time=(0, None)))
    assert solution.cost == pytest.approx(4 + 1 / 4, rel=1e-4)


def with_tariff(t, x, u):
    return u[0] ** 2 + 3 + ca.cos(t) + ca.cos(0.31 * t)


def least_bill(first, last):
    """Of a unit move in unit time under that tariff, scanned over the initial time."""
    t = np.linspace(first, last, 200_001)
    return (4 + np.sin(t + 1) - np.sin(t) + (np.sin(0.31 * (t + 1)) - np.sin(0.31 * t)) / 0.31).min()


@pytest.mark.parametrize("dates", [(0, 60), (-35, 10), (2_460_000, 2_460_060)])
def test_the_best_of_many_initial_times_is_found(dates):
    problem = Problem(**UNIT_MOVE | {"running_cost": with_tariff}, initial_time=dates, duration=1)
    assert solve(problem).cost == pytest.approx(least_bill(*dates), rel=1e-4)


def test_the_initial_time_is_chosen_for_a_later_phase():
    first = Problem(**UNIT_MOVE, initial_time=(0, 60), duration=1)
    second = Problem(**MOVE | {"running_cost": with_tariff}, final={"x": 2}, duration=1)
    assert solve(Phases({"first": first, "second": second})).cost == pytest.approx(1 + least_bill(1, 61), rel=1e-4)


def test_a_launch_window_in_the_dynamics():
    def tide(t):
        return 0.6 * ca.sin(0.506 * t) + 0.3 * ca.sin(0.26 * t + 1)

    def drift(t):
        return -0.6 * np.cos(0.506 * t) / 0.506 - 0.3 * np.cos(0.26 * t + 1) / 0.26

    changes = {"dynamics": lambda t, x, u: u[0] + tide(t), "final": {"x": 6}}
    dates = np.linspace(0, 96, 200_001)
    least = ((6 - drift(dates + 3) + drift(dates)) ** 2 / 3).min()
    solution = solve(Problem(**UNIT_MOVE | changes, initial_time=(0, 96), duration=3))
    assert solution.cost == pytest.approx(least, rel=1e-4)


def test_a_start_at_the_costliest_hour_is_not_an_optimum():
    changes = {"running_cost": lambda t, x, u: u[0] ** 2 + 2 - ca.cos(math.pi * t / 12), "final": {"x": 4}}
    solution = solve(Problem(**UNIT_MOVE | changes, initial_time=(0, 20), duration=4))
    assert solution.cost == pytest.approx(12 - 12 / math.pi * math.sin(math.pi / 3), rel=1e-4)


def test_a_brief_bargain_in_a_long_range_is_found():
    changes = {"running_cost": lambda t, x, u: u[0] ** 2 + 2 - ca.exp(-((t - 71) ** 2))}
    solution = solve(Problem(**UNIT_MOVE | changes, initial_time=(0, 100), duration=1))
    assert solution.cost == pytest.approx(3 - math.sqrt(math.pi) * math.erf(0.5), rel=1e-4)


def test_an_endless_range_of_initial_times_is_unsure():
    with pytest.warns(UserWarning, match="another initial time may cost less"):
        solve(Problem(**UNIT_MOVE | {"running_cost": with_tariff}, initial_time=(0, None), duration=1))

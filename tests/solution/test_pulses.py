"""Neither the mesh nor the replay steps over a pulse or a spike."""

import math

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import CASES, LINE, during
from scipy.integrate import quad

from direct_ocp import Problem, SolveError, solve
from direct_ocp.maths.enclosure import Enclosure

TABLE = ca.interpolant("pulse", "linear", [[0, 9, 9.01, 9.02, 24]], [0, 0, 300, 0, 0])
HURRY = LINE | {"running_cost": None, "final_time": (0, None), "bounds": {"u": (-1, 1)}, "final": {"x": 10}}


def bell(z, centre, width):
    """Of unit area."""
    return ca.exp(-(((z - centre) / width) ** 2)) / (width * math.sqrt(math.pi))


AREA_OF_THREE = {
    "smooth": lambda t: 3 * bell(t, 12.2, 0.01),
    "a microsecond": lambda t: 3 * bell(t, 3.3, 1e-6),
    "box": lambda t: during(t, 12.2, 12.20001, 3e5),
    "triangle": lambda t: 300 * ca.fmax(0, 1 - ca.fabs(t - 7.77) / 0.01),
    "two ramps": lambda t: 150 * (ca.tanh((t - 5) * 1e4) - ca.tanh((t - 5.01) * 1e4)),
    "table": TABLE,
    "train": lambda t: ca.if_else(ca.fmod(t, 1) < 0.001, 125, 0),
    "at the start": lambda t: 3e3 * ca.exp(-1e3 * t),
}


@pytest.mark.parametrize("transcription", ["collocation", "shooting"])
@pytest.mark.parametrize("shape", AREA_OF_THREE)
def test_pulses_in_time(shape, transcription):
    problem = Problem(**CASES["pulse_smooth"][0] | {"dynamics": lambda t, x, u: u[0] + AREA_OF_THREE[shape](t)})
    assert solve(problem, transcription=transcription).cost == pytest.approx(4 / 24, rel=1e-4)


@pytest.mark.parametrize(
    ("push", "time"),
    [
        (lambda t: during(t, 3.3, 3.31, 300), 7),
        (lambda t: -3 * bell(t, 3.3, 0.01), 13),
        (lambda t: -3 * bell(t, 13.3, 0.01), 10),
        (lambda t: during(t, 8, 8.01, 599), 8 + 2 / 600),
        (lambda t: ca.if_else(ca.fmod(t, 1) < 0.001, 400, 0), 7 + 0.2 / 401),
    ],
    ids=["helps", "hinders", "comes too late", "ends inside", "ends inside one of many"],
)
def test_pulses_before_a_free_final_time(push, time):
    assert solve(Problem(**HURRY | {"dynamics": lambda t, x, u: u[0] + push(t)})).cost == pytest.approx(time, rel=1e-5)


@pytest.mark.parametrize(
    "gate",
    [
        lambda t, x, u: ca.if_else(ca.fabs(t - 0.7) <= 1e-6, 1 - x[0], -1),
        lambda t, x, u: ca.exp(-(((t - 0.7) / 1e-4) ** 2)) - x[0],
    ],
    ids=["the window that the error for an instant suggests", "smooth"],
)
def test_a_constraint_that_acts_briefly(gate):
    fields, cost, _ = CASES["waypoint_at_an_instant"]
    assert solve(Problem(**fields | {"path_constraints": gate})).cost == pytest.approx(cost, rel=1e-4)


def test_a_limit_on_the_control_that_jumps():
    problem = Problem(**LINE | {"path_constraints": lambda t, x, u: u[0] <= during(t, 0.3, 0.31, -5, 10)})
    assert solve(problem).cost == pytest.approx(25 * 0.01 + 1.05**2 / 0.99, rel=1e-4)


def slowing(x):
    return 1 - 0.9 * ca.exp(-(((x - 4.37) / 0.01) ** 2))


@pytest.mark.parametrize(
    "changes",
    [{"dynamics": lambda t, x, u: u * slowing(x)}, {"path_constraints": lambda t, x, u: u - slowing(x)}],
    ids=["dynamics", "constraint"],
)
def test_a_narrow_spike_in_the_state(changes):
    delay = quad(lambda x: 1 / slowing(x) - 1, 4.2, 4.5, points=[4.37])[0]
    assert solve(Problem(**HURRY | changes)).cost == pytest.approx(10 + delay, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("width", [1e-3, 1e-7])
def test_a_wall_that_cannot_be_passed_is_never_verified(width):
    wall = {"path_constraints": lambda t, x, u: {"wall": ca.exp(-(((x[0] - 0.437) / width) ** 2)) - 0.5}}
    with pytest.raises(SolveError):
        solve(Problem(**LINE | wall))


def test_shooting_that_steps_over_a_pulse_is_not_verified():
    problem = Problem(**CASES["pulse_smooth"][0] | {"dynamics": lambda t, x, u: u[0] + AREA_OF_THREE["box"](t)})
    with pytest.raises(SolveError, match="direct method"):
        solve(problem, method="indirect")


X = ca.SX.sym("x", 2)
UNARY = "sin cos tan exp log sqrt fabs sign floor ceil tanh sinh cosh atan asin acos erf asinh atanh log1p logic_not"
BINARY = "plus minus times rdivide power atan2 fmin fmax fmod remainder hypot copysign le lt eq logic_and logic_or"
EVERY_OPERATION = Enclosure(
    X,
    ca.vertcat(
        *(getattr(ca, name)(X[0]) for name in UNARY.split()),
        *(getattr(ca, name)(X[0], X[1]) for name in BINARY.split()),
        *(X[0] ** 2, X[0] ** -3, 1 / X[0], ca.if_else(X[0] > 0, X[1], 2), TABLE(9 + X[0] / 50)),
    ),
)


@given(st.integers(0, 10**6))
def test_enclosures_hold_every_value_in_their_boxes(seed):
    random = np.random.default_rng(seed)
    low = random.uniform(-4, 4, (200, 2))
    high = low + 10 ** random.uniform(-3, 1, low.shape)
    least, most = EVERY_OPERATION.over(low, high)
    for share in random.uniform(size=(5, 2)):
        values = EVERY_OPERATION.at(low + share * (high - low))
        assert not (np.maximum(least - values, values - most) > 1e-9 * (1 + np.abs(values))).any()

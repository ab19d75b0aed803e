"""Models that jump, or are not complete, get the right cost or are told how to state it."""

import math

import casadi as ca
import numpy as np
import pytest
from models import FASTEST, LINE

from direct_ocp import InputError, Phases, Problem, SolveError, solve

QUICKEST = {key: LINE[key] for key in ("states", "controls", "dynamics", "initial", "final")}
TRAIN = FASTEST | {"final": {"x": 1000, "v": 0}}
DESCENT = {
    "states": ("x", "h"),
    "controls": ("speed", "slope"),
    "dynamics": lambda t, x, u: [u[0] * ca.cos(u[1]), u[0] * ca.sin(u[1])],
    "initial": {"x": 0, "h": 9000},
    "final": {"x": 20000, "h": 0},
    "bounds": {"speed": (100, 230), "slope": (-1.2, 0)},
}

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(
    ("fields", "limit"),
    [
        (DESCENT, lambda x, u: ca.if_else(x[1] < 3000, u[0] - 130, -1)),
        (TRAIN, lambda x, u: x[1] - ca.if_else(x[0] < 500, 12, 7)),
        (QUICKEST | {"bounds": {"u": (0, 1)}}, lambda x, u: ca.if_else(x[0] > 0.8, u[0] - 0.3, -1)),
        (QUICKEST | {"bounds": {"u": (0, 5)}}, lambda x, u: u[0] - 1 - ca.floor(2.5 * x[0])),
    ],
    ids=["slow when low", "speed limit by position", "tapered charge", "floor"],
)
def test_an_active_constraint_that_jumps_with_the_state_is_refused(fields, limit):
    with pytest.raises(SolveError, match=r"'limit' jumps with the state.*End a phase there"):
        solve(Problem(**fields, path_constraints=lambda t, x, u: {"limit": limit(x, u)}))


def test_ending_a_phase_at_the_jump_gives_the_right_cost():
    """Full power, cruise and full brake, on each side of the jump."""
    fast = Problem(**TRAIN | {"final": {"x": 500}}, path_constraints=lambda t, x, u: x[1] - 12)
    slow = Problem(**TRAIN | {"initial": {}}, path_constraints=lambda t, x, u: x[1] - 7)
    time = 12 + 380.5 / 12 + 5 + 475.5 / 7 + 7
    assert solve(Phases({"fast": fast, "slow": slow})).cost == pytest.approx(time, rel=1e-4)


@pytest.mark.parametrize(
    ("fields", "limit", "cost"),
    [
        (LINE, lambda x: ca.if_else(x < 0.5, 5, 3), 1),
        (QUICKEST | {"bounds": {"u": (0, 2)}}, lambda x: ca.if_else(x < 0.5, 1, 1.5 - x), 0.5 + math.log(2)),
    ],
    ids=["idle", "continuous"],
)
def test_a_harmless_branch_is_solved(fields, limit, cost):
    solution = solve(Problem(**fields, path_constraints=lambda t, x, u: u - limit(x)))
    assert solution.cost == pytest.approx(cost, rel=1e-4)


WHOLE_ENGINES = FASTEST | {
    "unknowns": {"n": (1, 20)},
    "dynamics": lambda t, x, u, k: [x[1], ca.floor(k["n"]) * u[0]],
    "terminal_cost": lambda t, x, k: t + 0.05 * ca.floor(k["n"]),
}
GEARED = LINE | {"states": ("x", "gear"), "dynamics": lambda t, x, u: [u[0] * ca.if_else(x[1] > 8, 2, 1), 0]}
BONUS = LINE | {"final": {}, "terminal_cost": lambda t, x: ca.if_else(x > 1, -5, 0) - 0.1 * x}


@pytest.mark.parametrize(
    ("fields", "name"),
    [(WHOLE_ENGINES, "'n'"), (GEARED | {"bounds": {"gear": (0, 10)}}, "'gear'"), (BONUS, "the final 'x'")],
    ids=["unknown", "constant state", "final state"],
)
def test_a_jump_with_a_number_that_the_solver_chooses_is_unsure(fields, name):
    with pytest.warns(UserWarning, match=f"jumps with {name}"):
        assert solve(Problem(**fields)).error_estimate is None


def test_a_kink_in_an_unknown_is_no_jump():
    problem = Problem(**LINE, unknowns={"n": (0, 10)}, terminal_cost=lambda t, x, k: ca.fabs(k["n"] - 3))
    assert solve(problem).unknowns["n"] == pytest.approx(3, abs=1e-3)


def burn_coast_burn(coast):
    burn = {
        "states": ("v", "m"),
        "controls": ("thrust",),
        "dynamics": lambda t, x, u: [u[0] / x[1], -u[0] / 1000],
        "duration": 10,
        "bounds": {"thrust": (0, 2000), "m": (10, 100)},
    }
    first = Problem(**burn, initial={"v": 0, "m": 100})
    return Phases({"first": first, "coast": coast, "second": Problem(**burn, terminal_cost=lambda t, x: -x[0])})


def test_a_state_that_a_middle_phase_lacks_is_named():
    with pytest.warns(UserWarning, match="'m' starts afresh in phase 'second'.*with a rate of 0"):
        solve(burn_coast_burn(Problem(states=("v",), dynamics=lambda t, x, u: [0], duration=30)))


def test_a_state_carried_as_advised_obeys_the_rocket_equation():
    coast = Problem(states=("v", "m"), dynamics=lambda t, x, u: [0, 0], duration=30)
    assert solve(burn_coast_burn(coast)).cost == pytest.approx(-1000 * math.log(100 / 60), rel=1e-4)


def test_a_control_in_a_jump_is_told_to_be_a_state():
    phases = {"first": Problem(**LINE), "second": Problem(**LINE | {"initial": {}, "final_time": 2})}
    with pytest.raises(InputError, match="make it a state"):
        solve(Phases(phases, jumps={"second": lambda t, x, u: {"x": x[0] + u[0]}}))


GRID = np.linspace(0, 2, 9)
BILL = ca.interpolant("bill", "bspline", [GRID], 9 - 2 * GRID)
DRAG = ca.interpolant("drag", "bspline", [GRID], 1 + GRID**2)


@pytest.mark.parametrize(
    "fields",
    [
        FASTEST | {"final": {"x": 100}, "dynamics": lambda t, x, u: [x[1], u[0] - 0.01 * DRAG(x[1])]},
        LINE | {"final_time": 3, "running_cost": lambda t, x, u: u[0] ** 2 + DRAG(t)},
    ],
    ids=["of a state", "of time"],
)
def test_a_spline_that_is_read_off_its_grid_is_named(fields):
    with pytest.warns(UserWarning, match="table 'drag' is read at .* off its grid of 0 to 2"):
        solve(Problem(**fields))


def test_a_spline_that_a_branch_leaves_aside_is_not_read():
    changes = {"final_time": 3, "running_cost": lambda t, x, u: u[0] ** 2 + ca.if_else(t < 2, DRAG(t), 5)}
    assert solve(Problem(**LINE | changes)).cost == pytest.approx(10, rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "cost"),
    [
        ({"final": {}, "final_time": 10, "bounds": {"x": (0, 2)}, "terminal_cost": lambda t, x: BILL(x)}, 5.4),
        ({"final": {"x": (0, 2)}, "final_time": 10, "terminal_cost": lambda t, x: BILL(x)}, 5.4),
        ({"final_time": (0.5, 2), "terminal_cost": lambda t, x: BILL(t)}, 5.5),
        ({"unknowns": {"size": (0, 2)}, "terminal_cost": lambda t, x, k: BILL(k["size"])}, 6),
    ],
    ids=["bound", "final range", "final time", "unknown"],
)
def test_an_optimum_at_the_end_of_a_table_in_the_final_cost(changes, cost):
    assert solve(Problem(**LINE | changes)).cost == pytest.approx(cost, rel=1e-4)

"""Unknowns, ranges, tied ends, clocks, equalities and kinks in one phase, against closed forms."""

import math

import casadi as ca
import numpy as np
import pytest
from scipy.linalg import solve_continuous_are
from scipy.optimize import minimize_scalar

from direct_ocp import InputError, Problem, solve

LINE = {"states": ("x",), "controls": ("u",), "dynamics": lambda t, x, u: u, "running_cost": lambda t, x, u: u[0] ** 2}
MOVE = {"states": ("x", "v"), "controls": ("u",), "dynamics": lambda t, x, u: [x[1], u[0]]}
MOVE |= {"initial": {"x": 0, "v": 0}, "final": {"x": 1, "v": 0}}
PLANE = {"states": ("x", "y"), "controls": ("a", "b"), "dynamics": lambda t, x, u: u, "initial": {"x": 3, "y": 4}}
SPEED = {"running_cost": lambda t, x, u: ca.sumsqr(u), "final_time": 1}
TIED = {"boundary_constraints": lambda t0, x0, tf, xf: xf - x0}

KNOWN = {
    "ranges at both ends": (LINE | {"initial": {"x": (-1, 1)}, "final": {"x": (3, None)}, "final_time": 2}, 2),
    "a clock before zero": (LINE | {"initial": {"x": 0}, "final": {"x": 2}, "initial_time": -3, "final_time": -1}, 2),
    "a free start": (
        LINE
        | {
            "initial": {"x": 0},
            "initial_time": (0, 20),
            "duration": 2,
            "running_cost": lambda t, x, u: u[0] ** 2 + (t - 7) ** 2,
        },
        2 / 3,
    ),
    "a duration beside a final time": (
        LINE
        | {"initial": {"x": 0}, "final": {"x": 1}, "initial_time": (0, 9), "duration": (1, 4), "final_time": (0, 3)},
        1 / 3,
    ),
    "an inequality on both ends": (
        LINE
        | {
            "final_time": 1,
            "initial": {"x": (0, 1)},
            "boundary_inequalities": lambda t0, x0, tf, xf: xf[0] >= x0[0] + 2,
        },
        4,
    ),
    "periodic forcing": (
        MOVE
        | TIED
        | {"initial": {}, "final": {}, "final_time": math.pi}
        | {"dynamics": lambda t, x, u: [x[1], -x[0] - 0.3 * x[1] + u[0] + ca.sin(2 * t)]}
        | {"running_cost": lambda t, x, u: x[0] ** 2 + u[0] ** 2},
        math.pi / 2 / 10.36,
    ),
    "van der Pol's period": (
        TIED
        | {"states": ("x", "v"), "controls": (), "dynamics": lambda t, x, u: [x[1], (1 - x[0] ** 2) * x[1] - x[0]]}
        | {"initial": {"v": 0, "x": (1, 3)}, "final_time": (4, 9)},
        6.6632868593,
    ),
    "the least peak force": (
        MOVE
        | {"final_time": 1, "unknowns": {"peak": (0, None)}, "terminal_cost": lambda t, x, k: k["peak"]}
        | {"path_constraints": lambda t, x, u, k: [u[0] <= k["peak"], -u[0] <= k["peak"]]},
        4,
    ),
    "an algebraic equation": (
        LINE
        | {"controls": ("u", "z"), "dynamics": lambda t, x, u: u[1], "initial": {"x": 0}, "final": {"x": 1}}
        | {"final_time": 1, "path_equalities": lambda t, x, u: u[1] + x[0] - u[0]},
        2 / (1 - math.exp(-2)),
    ),
    "a norm as fuel, in a disk": (
        {"states": tuple("xypq"), "controls": ("a", "b"), "control_radius": 1, "dynamics": lambda t, x, u: [x[2:], u]}
        | {"initial": dict.fromkeys("xypq", 0), "final": {"x": 0.6, "y": 0.8, "p": 0, "q": 0}, "final_time": 3}
        | {"running_cost": lambda t, x, u: ca.hypot(u[0], u[1])},
        3 - math.sqrt(5),
    ),
    "abs of a state": (
        LINE
        | {
            "initial": {"x": 1},
            "final": {"x": -1},
            "final_time": 4,
            "bounds": {"u": (-1, 1)},
            "running_cost": lambda t, x, u: ca.fabs(x[0]),
        },
        1,
    ),
    "a max of two abs": (
        PLANE
        | SPEED
        | {"final": {"x": 0, "y": 0}, "running_cost": lambda t, x, u: ca.fmax(ca.fabs(u[0]), ca.fabs(u[1]))},
        4,
    ),
    "a min that is a gain": (
        LINE | {"initial": {"x": 0}, "final_time": 1, "running_cost": lambda t, x, u: u[0] ** 2 - 4 * ca.fmin(u[0], 1)},
        -3,
    ),
    "a norm at the end": (PLANE | SPEED | {"terminal_cost": lambda t, x: 50 * ca.norm_2(x)}, 25),
    "a target as a norm": (PLANE | SPEED | {"terminal_inequalities": lambda t, x: ca.norm_2(x) <= 0}, 25),
    "a loop whose ends coincide": (
        {"states": tuple("xyz"), "controls": ("a", "b"), "control_radius": 1, "initial": dict.fromkeys("xyz", 0)}
        | {"dynamics": lambda t, x, u: [u, (x[0] * u[1] - x[1] * u[0]) / 2], "final": {"x": 0, "y": 0, "z": math.pi}},
        2 * math.pi,
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_closed_forms(name):
    fields, cost = KNOWN[name]
    problem = Problem(**fields)
    solution = solve(problem)
    assert solution.cost == pytest.approx(cost, rel=1e-4)
    assert (solution.state_names, solution.control_names) == (problem.states, problem.controls)
    assert solution.state(solution.final_time).shape == (len(problem.states),)
    assert not solution.caveats


def spring(**stiffness):
    return Problem(
        **MOVE | {"dynamics": lambda t, x, u, k: [x[1], u[0] - k["stiffness"] * x[0]]},
        final_time=3,
        running_cost=lambda t, x, u, k: u[0] ** 2 + 0.1 * (k["stiffness"] - 2) ** 2,
        **stiffness,
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["direct", "indirect"])
@pytest.mark.parametrize("allowed", [(0, 4), (0, 0.3)])
def test_an_unknown_agrees_with_a_scan_over_a_parameter(allowed, method):
    fixed = spring(parameters={"stiffness": 1})
    scan = minimize_scalar(
        lambda value: solve(fixed.updated(parameters={"stiffness": value}), search="quick").cost, bounds=allowed
    )
    solution = solve(spring(unknowns={"stiffness": allowed}), method=method)
    assert solution.cost == pytest.approx(scan.fun, rel=1e-4)
    assert solution.unknowns["stiffness"] == pytest.approx(scan.x, abs=1e-3)


def test_periodic_costates_and_the_sensitivity_of_a_tie():
    problem = Problem(
        **LINE, final_time=2, parameters={"rise": 3}, initial={"x": (0, 9)},
        boundary_constraints=lambda t0, x0, tf, xf, k: xf[0] - x0[0] - k["rise"],
    )  # fmt: skip
    solution = solve(problem)
    assert solution.costate([0, 2])[:, 0] == pytest.approx([3, 3], abs=1e-4)
    assert solution.sensitivities() == pytest.approx({"rise": 3, "final_time": -9 / 4}, abs=1e-3)


def test_the_clock_has_its_sensitivities():
    problem = Problem(
        **LINE | {"running_cost": lambda t, x, u: u[0] ** 2 + t},
        initial={"x": 0},
        final={"x": 2},
        initial_time=1,
        final_time=3,
    )
    solution = solve(problem)
    assert (solution.initial_time, solution.final_time, solution.state(2)[0]) == pytest.approx((1, 3, 1))
    assert [solution.sensitivities()[key] for key in ("initial_time", "final_time")] == pytest.approx([0, 2], abs=1e-4)


def test_breaks_and_a_tables_knots_get_nodes():
    table = ca.interpolant("table", "linear", [[0, 0.7, 2.3, 5]], [0, 3, -1, 2])
    fields = LINE | {"dynamics": lambda t, x, u: u + table(2 * t - 2), "initial": {"x": 0}, "final": {"x": 0}}
    solution = solve(Problem(**fields, initial_time=1, final_time=3.5, breaks=[1.234]))
    assert solution.cost == pytest.approx((np.trapezoid([0, 3, -1, 2], [0, 0.7, 2.3, 5]) / 2) ** 2 / 2.5, rel=1e-8)
    assert all(np.abs(solution.control.breaks - time).min() < 1e-9 for time in (1.234, 1.35, 2.15))


def test_a_step_out_of_reach_is_no_obstacle_and_moving_one_has_no_sensitivity():
    fields = LINE | {"dynamics": lambda t, x, u, k: u * ca.if_else(t < k["s"], 1, 2), "parameters": {"s": 0.7}}
    problem = Problem(**fields, initial={"x": 0}, final={"x": 1}, final_time=1)
    assert math.isnan(solve(problem).sensitivities()["s"])
    assert solve(problem.updated(initial_time=(1, 2), final_time=3)).cost == pytest.approx(1 / 8, rel=1e-4)


def test_a_huge_unknown_is_found():
    decay = Problem(
        states=("c",),
        dynamics=lambda t, x, u, k: -1e-9 * k["rate"] * x[0],
        initial={"c": 1},
        final_time=100,
        unknowns={"rate": (0, None)},
        running_cost=lambda t, x, u: (x[0] - ca.exp(-0.03 * t)) ** 2,
    )
    assert solve(decay).unknowns["rate"] == pytest.approx(3e7, rel=1e-3)


def test_a_smooth_control_is_sloped_and_stays_within_its_bounds():
    problem = Problem(**MOVE, final_time=1, bounds={"u": (-5, 5)}, running_cost=lambda t, x, u: u[0] ** 2)
    solution = solve(problem, tolerance=1e-7)
    assert solution.cost == pytest.approx(25 - 500 / (3 * math.sqrt(500 / 3)), rel=1e-7)
    assert (solution.control_hold, len(solution.control.values) < 100) == ("linear", True)
    assert np.abs(solution.control(np.linspace(0, 1, 5001))).max() <= 5
    assert solve(problem, intervals=8).control_hold == solve(problem, pieces=4).control_hold == "constant"


def test_an_unstable_plant_is_verified_with_feedback():
    a, b = np.array([[0, 1], [9, 0]]), np.array([[0], [1]])
    fields = MOVE | {"dynamics": lambda t, x, u: a @ x + b @ u, "initial": {"x": 1, "v": 0}, "final": {}}
    solution = solve(Problem(**fields, final_time=20, running_cost=lambda t, x, u: ca.sumsqr(x) + u[0] ** 2))
    value = solve_continuous_are(a, b, np.eye(2), 1)
    assert solution.replay.feedback
    assert solution.cost == pytest.approx(value[0, 0], rel=1e-4)
    assert solution.costate(0) == pytest.approx(-2 * value[0], rel=1e-3)


@pytest.mark.slow
def test_a_heat_equation_of_40_states_matches_its_gramian():
    size, names = 40, [f"T{i}" for i in range(40)]
    a = (size + 1) ** 2 * (np.eye(size, k=1) + np.eye(size, k=-1) - 2 * np.eye(size))
    rod = Problem(
        states=names,
        controls=("edge",),
        dynamics=lambda t, x, u: ca.sparsify(ca.DM(a)) @ x + ca.vertcat((size + 1) ** 2 * u, ca.DM.zeros(size - 1)),
        initial=dict.fromkeys(names, 0),
        final={"T20": 1},
        final_time=0.3,
        running_cost=lambda t, x, u: u[0] ** 2,
    )
    rates, modes = np.linalg.eigh(a)
    weights, sums = (size + 1) ** 2 * modes[0] * modes[20], rates[:, None] + rates
    assert solve(rod, search="quick").cost == pytest.approx(
        1 / (weights @ (np.expm1(0.3 * sums) / sums) @ weights), rel=1e-4
    )


def test_a_guess_of_the_controls_alone_chooses_the_way_round():
    problem = Problem(
        states=("x", "y", "heading"),
        controls=("turn",),
        dynamics=lambda t, x, u: [ca.cos(x[2]), ca.sin(x[2]), u[0]],
        initial={"x": 0, "y": 0, "heading": 0},
        final={"x": 0, "y": 0},
        final_time=(1, 10),
        bounds={"turn": (-1, 1)},
    )
    for side in (-1, 1):
        assert solve(problem, guess={"turn": side, "final_time": 6}).state(3)[1] == pytest.approx(2 * side, abs=0.05)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"unknowns": {"x": (0, 1)}}, "names an unknown"),
        ({"unknowns": {"a": 1}}, r"unknowns\['a'\] must be \(lowest"),
        ({"unknowns": {"a": (0, 1)}}, "No function uses the unknown 'a'"),
        ({"initial": {"x": (2, 1)}}, "lowest, highest"),
        ({"initial": {"x": (2, 3)}, "bounds": {"x": (0, 1)}}, "outside its bounds"),
        ({"initial_time": 5}, "conflict"),
        ({"duration": 3}, "conflict"),
        ({"duration": -1}, "duration"),
        ({"unknowns": {"s": (0, 1)}, "dynamics": lambda t, x, u, k: u + (t < k["s"])}, "the unknown 's' moves"),
        ({"initial_time": (0, 0.9), "dynamics": lambda t, x, u: u + (t < 0.5)}, "End a phase at that time"),
        ({"breaks": 0.5}, "list"),
        ({"breaks": [0.5], "initial_time": (0, 0.1)}, "fixed initial time"),
        ({"boundary_constraints": lambda t, x: x}, "t0, x0, tf, xf"),
    ],
)
def test_bad_input_names_its_cause(fields, cause):
    with pytest.raises(InputError, match=cause):
        solve(Problem(**LINE | {"initial": {"x": 0}, "final_time": 1} | fields))


@pytest.mark.parametrize(
    ("name", "reason"),
    [("periodic forcing", "tie its two ends"), ("abs of a state", "abs"), ("van der Pol's period", "no control")],
)
def test_the_indirect_method_names_what_it_cannot_take(name, reason):
    with pytest.raises(InputError, match=reason):
        solve(Problem(**KNOWN[name][0]), method="indirect")

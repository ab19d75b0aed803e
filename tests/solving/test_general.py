import math
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest
from support import double_integrator

from direct_ocp import InputError, Problem, Solution, SolveError, solve
from direct_ocp.benchmarks import BENCHMARKS, bryson_denham, fuller, goddard
from direct_ocp.report.style import png

TIMES = np.array([0.0, 0.5, 1.5, 2.0])
MINIMUM_TIME_COSTATES = np.column_stack([-np.ones(4), TIMES - 1])


@pytest.mark.parametrize("transcription", ["collocation", "shooting"])
@pytest.mark.parametrize("name", [name for name in BENCHMARKS if BENCHMARKS[name].guess is None])
def test_benchmarks(name, transcription):
    solution = solve(BENCHMARKS[name].build(), transcription=transcription)
    assert solution.verified
    assert solution.cost == pytest.approx(BENCHMARKS[name].optimum, rel=1e-4)


def past_an_obstacle(before, after):
    return Problem(
        states=("x", "y"),
        controls=("a", "b"),
        dynamics=lambda t, x, u: u,
        initial={"x": -before, "y": 0},
        final={"x": after, "y": 0},
        control_radius=1,
        path_constraints=lambda t, x, u: 1 - x[0] ** 2 - x[1] ** 2,
    )


CLOSED_FORMS = {
    "speed limit": (lambda: double_integrator(bounds={"u": (-1, 1), "v": (-0.5, 0.5)}), 2.5),
    "huge": (lambda: double_integrator(initial={"x": 1e6, "v": 0}, bounds={"u": (-1e-2, 1e-2)}), 2e4),
    "tiny": (lambda: double_integrator(initial={"x": 1e-7, "v": 0}, bounds={"u": (-1e3, 1e3)}), 2e-5),
    "free initial speed": (lambda: double_integrator(initial={"x": 1}), math.sqrt(2)),
    "terminal inequality": (
        lambda: double_integrator(final={"v": 0}, terminal_inequalities=lambda t, x: x[0] - 0.75),
        1,
    ),
    "moving target": (
        lambda: double_integrator(final={}, terminal_constraints=lambda t, x: x[0] - 2 - t),
        1 + math.sqrt(3),
    ),
    "moon lander": (
        lambda: double_integrator(
            dynamics=lambda t, x, u: [x[1], u[0] - 1.5],
            initial={"x": 10, "v": -2},
            bounds={"u": (0, 3), "x": (0, None)},
            running_cost=lambda t, x, u: u[0],
        ),
        2 * math.sqrt(17),
    ),
    "unstable": (
        lambda: Problem(
            states="x",
            controls="u",
            dynamics=lambda t, x, u: x + u,
            initial={"x": 1},
            final={"x": 0},
            final_time=10,
            running_cost=lambda t, x, u: x**2 + u**2,
        ),
        1 + math.sqrt(2),
    ),
    "round an obstacle": (
        lambda: past_an_obstacle(2, 2),
        2 * math.sqrt(3) + math.pi / 3,
    ),
    "drag under a norm, from rest": (
        lambda: double_integrator(
            dynamics=lambda t, x, u: [x[1], u[0] - ca.norm_2(ca.vertcat(0.6 * x[1], 0.8 * x[1])) * x[1]],
            final={"x": 2},
        ),
        math.acosh(math.e),
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name):
    build, optimum = CLOSED_FORMS[name]
    assert solve(build()).cost == pytest.approx(optimum, rel=1e-4)


@pytest.mark.slow
def test_many_switches_come_half_a_period_apart():
    solution = solve(double_integrator(dynamics=lambda t, x, u: [x[1], u[0] - x[0]], initial={"x": 13, "v": 4}))
    assert len(solution.switch_times) >= 6
    assert np.diff(solution.switch_times) == pytest.approx(math.pi, abs=0.03)


@pytest.mark.parametrize("transcription", ["collocation", "shooting"])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"bounds": {}, "control_radius": 1},
        {"bounds": {}, "path_constraints": lambda t, x, u: u[0] ** 2 - 1},
        {"path_constraints": lambda t, x, u: x[0] - 5},
    ],
    ids=["box", "disk", "path constraint", "inactive constraint"],
)
def test_costates_do_not_depend_on_how_a_bound_is_written(changes, transcription):
    solution = solve(double_integrator(**changes), transcription=transcription)
    assert solution.costate(TIMES) == pytest.approx(MINIMUM_TIME_COSTATES, abs=0.02)
    assert solution.hamiltonian(TIMES) == pytest.approx(1, abs=0.02)


def test_costates_and_multiplier_of_a_state_constraint():
    solution, limit = solve(bryson_denham()), 0.1
    pull = 2 / (9 * limit**2)
    expected = [
        [-pull, -2 / (3 * limit) * (1 - 0.1 / (3 * limit))],
        [0, 0],
        [pull, -2 / (3 * limit) * (1 - 0.1 / (3 * limit))],
    ]
    assert solution.costate([0.1, 0.5, 0.9]) == pytest.approx(np.array(expected), abs=0.1)
    assert solution.path_multiplier.integral() == pytest.approx(2 * pull, rel=0.01)


@pytest.mark.parametrize("unit", [1e-3, 1e3, 1e6])
def test_units_do_not_matter(unit):
    model = goddard()
    scale = ca.DM([unit, unit, 1 / unit])
    rescaled = Problem(
        states=model.states,
        controls=model.controls,
        dynamics=lambda t, x, u: scale * ca.vertcat(*model.dynamics(t, x / scale, u / unit)),
        initial={"r": unit, "v": 0, "m": 1 / unit},
        final={"m": 0.6 / unit},
        bounds={"u": (0, unit), "r": (unit, None), "v": (0, None)},
        terminal_cost=lambda t, x: -x[0],
    )
    assert solve(rescaled).cost / unit == pytest.approx(-1.01283, rel=1e-5)


@pytest.mark.parametrize(
    "guess",
    [
        {"v": 1e-17},
        {"u": 1e-17, "x": [1, 1e-17]},
        {"final_time": 0},
        {"final_time": -1},
        {"u": math.cos, "final_time": 5},
    ],
    ids=str,
)
def test_odd_guesses_reach_the_same_optimum(guess):
    assert solve(double_integrator(), guess=guess).final_time == pytest.approx(2, rel=1e-4)


def test_sensitivities_are_the_derivatives_of_the_closed_form():
    """T = 2 sqrt(d / gain) - v0 / gain, for a distance d and a small initial speed v0 towards the target."""
    problem = double_integrator(dynamics=lambda t, x, u, k: [x[1], k["gain"] * u[0]], parameters={"gain": 4})
    rates = solve(problem, tolerance=1e-6).sensitivities()
    expected = {"gain": -1 / 8, "initial.x": 0.5, "initial.v": 0.25, "final.x": -0.5, "final.v": 0.25}
    assert rates == pytest.approx(expected, rel=0.01)
    assert solve(problem.updated(parameters={"gain": 1})).cost == pytest.approx(2, rel=1e-4)


def test_sensitivity_to_a_fixed_final_time():
    problem = double_integrator(bounds={}, final_time=2, running_cost=lambda t, x, u: u[0] ** 2 / 2)
    assert solve(problem).sensitivities()["final_time"] == pytest.approx(-18 / 2**4, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial": {"x": 1, "vv": 0}}, "initial: unknown state 'vv'; did you mean 'v'"),
        ({"bounds": {"U": (-1, 1)}}, "did you mean 'u'"),
        ({"dynamics": lambda t, x, u: [x[1]]}, "dynamics returned 1 derivatives; expected 2.*'v'"),
        (
            {"dynamics": lambda t, x, u: [x[1], u[0] + ca.sqrt(-1 - x[0] ** 2)]},
            r"dynamics\[1\], the derivative of 'v', is NaN",
        ),
        ({"dynamics": lambda t, x, u: [math.nan, u[0]]}, r"dynamics\[0\] holds a constant that is NaN"),
        ({"dynamics": lambda t, x, u: [x[1], x[2]]}, "dynamics.*failed on symbolic"),
        ({"dynamics": lambda t, x, u: [x[1], u[0] if x[0] > 0 else 0]}, "if_else"),
        ({"dynamics": lambda t, x, u: [x[1], math.sin(u[0])]}, "dynamics.*math module"),
        ({"dynamics": lambda t, x, u: [x[1], ca.SX.sym("stray")]}, "stray"),
        ({"running_cost": lambda t, x, u: ca.log(-1 - u[0] ** 2)}, "running_cost is NaN"),
        ({"terminal_cost": lambda t, x: x}, "terminal_cost must return one value"),
        ({"final": {"x": math.nan}}, r"final\['x'\] must be a finite number"),
        ({"final_time": -1}, "final_time must be positive"),
        ({"bounds": {"u": (1, -1)}}, "lowest, highest"),
        ({"bounds": {"x": (2, 3)}}, "outside its bounds"),
        ({"states": ("x", "x")}, "twice"),
    ],
)
def test_errors_name_the_users_own_states_and_functions(changes, message):
    with pytest.raises(InputError, match=message):
        solve(double_integrator(**changes))


def test_infeasible_problem_says_why_and_carries_the_last_iterate():
    with pytest.raises(SolveError, match="no trajectory that meets") as failure:
        solve(double_integrator(final_time=1))
    assert failure.value.last_iterate.final_time == 1
    assert not failure.value.last_iterate.verified


def test_saved_solution_opens_whole_in_a_new_process(tmp_path):
    solution, path = solve(fuller()), tmp_path / "fuller.json"
    solution.save(path)
    script = "import sys, direct_ocp; s = direct_ocp.Solution.load(sys.argv[1]); "
    script += "print(s.costate(1.0).tolist(), s.arcs, s.verified)"
    printed = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True, check=True).stdout
    assert printed.strip() == f"{solution.costate(1.0).tolist()} {solution.arcs} True"
    assert solve(fuller(), guess=Solution.load(path)).stages[0].name == "warm start"
    path.write_text(path.read_text()[:2000])
    with pytest.raises(InputError, match="truncated"):
        Solution.load(path)


def test_any_solution_has_a_table_and_a_figure():
    solution = solve(double_integrator(states=("$x_{$", "v"), initial={"$x_{$": 1, "v": 0}, final={"$x_{$": 0, "v": 0}))
    assert list(solution.to_frame()) == ["t", "$x_{$", "v", "u", "p_$x_{$", "p_v", "phi_u", "H"]
    assert png(solution.plot()).startswith(b"\x89PNG")
    with pytest.raises(InputError, match="outside the solution"):
        solution.state(3.0)


@pytest.mark.parametrize(("before", "after"), [(2, 3), (100, 137), (500, 700)])
def test_a_small_obstacle_on_a_long_path_is_avoided(before, after):
    solution = solve(past_an_obstacle(before, after))
    assert np.hypot(*solution.state(np.linspace(0, solution.final_time, 200_000)).T).min() > 1 - 1e-4
    assert solution.cost == pytest.approx(sum(np.sqrt(d * d - 1) + np.arcsin(1 / d) for d in (before, after)), rel=1e-4)


def rest_to_rest(distance, **fields):
    return double_integrator(initial={"x": 0, "v": 0}, final={"x": distance, "v": 0}, **fields)


@pytest.mark.parametrize("distance", [10, 300, 1000])
def test_short_bangs_beside_a_long_boundary_arc(distance):
    solution = solve(rest_to_rest(distance, bounds={"u": (-1, 1), "v": (None, 1)}))
    assert solution.cost == pytest.approx(distance + 1, rel=1e-4)
    assert [arc.kind for arc in solution.arcs] == ["bang", "boundary", "bang"]


def test_a_bounded_state_far_from_zero():
    radius = 6.4e6
    problem = double_integrator(
        initial={"x": radius, "v": 1},
        final={"x": radius, "v": -1},
        final_time=1,
        bounds={"x": (None, radius + 1 / 9)},
        running_cost=lambda t, x, u: u[0] ** 2 / 2,
    )
    assert solve(problem).cost == pytest.approx(4, rel=1e-4)


def test_problems_with_no_optimum_say_so():
    with pytest.raises(SolveError, match="'u' enters linearly and lacks a bound"):
        solve(rest_to_rest(1, bounds={}))
    with pytest.warns(UserWarning, match="there may be no optimum"):
        solve(rest_to_rest(1, bounds={}, running_cost=lambda t, x, u: u[0] ** 2))

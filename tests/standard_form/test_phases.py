import math
import pickle

import numpy as np
import pytest
from common.regulators import random_regulator
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

from direct_ocp import InputError, Phases, Problem, Solution, SolveError, solve
from direct_ocp.benchmarks import BENCHMARKS

MASS = {"states": ("x", "v"), "controls": ("u",), "dynamics": lambda t, x, u: [x[1], u[0]]}
EFFORT = {"running_cost": lambda t, x, u: u[0] ** 2}
REST, GOAL = {"x": 0, "v": 0}, {"x": 1, "v": 0}
LINE = {"states": ("x",), "controls": ("u",), "dynamics": lambda t, x, u: u} | EFFORT


def gentlest(cut):
    return Phases(
        {
            "a": Problem(**MASS, **EFFORT, initial=REST, final_time=cut),
            "b": Problem(**MASS, **EFFORT, final=GOAL, final_time=1),
        }
    )


def staged(drop=50.0, burn=10.0):
    """Burn at a thrust of 2,000 and a flow of 5, drop a mass, and burn for 4 more: the rocket equation twice."""
    stage = {
        "states": ("v", "m"),
        "controls": ("throttle",),
        "dynamics": lambda t, x, u, k: [k["thrust"] * u[0] / x[1], -5 * u[0]],
        "bounds": {"throttle": (0, 1)},
    }
    first = Problem(**stage, initial={"v": 0, "m": 200}, duration=burn, parameters={"thrust": 2000, "drop": drop})
    second = Problem(**stage, duration=4, parameters={"thrust": 2000}, terminal_cost=lambda t, x: -x[0])
    return Phases({"first": first, "second": second}, jumps={"second": lambda t, x, k: {"m": x[1] - k["drop"]}})


@pytest.mark.parametrize("cut", [0.3, (0.1, 0.9)])
@pytest.mark.parametrize("transcription", ["collocation", "shooting"])
def test_a_problem_cut_in_two_keeps_its_cost_and_costates(cut, transcription):
    solution, times = solve(gentlest(cut), transcription=transcription), np.linspace(0, 1, 21)
    assert (solution.cost, solution.final_time) == pytest.approx((12, 1), rel=1e-6)
    assert solution.costate(times) == pytest.approx(np.column_stack([24 + 0 * times, 12 - 24 * times]), abs=1e-3)
    assert solution.phases["b"].initial_time == solution.phases["a"].final_time
    assert solution.phases["b"].control(0.95) == pytest.approx(6 - 12 * 0.95, abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_jumps_and_unknowns_match_riccati(seed):
    known = random_regulator(seed)
    solution = solve(known.flight)
    assert solution.cost == pytest.approx(known.cost, rel=1e-4)
    assert solution.unknowns["push"] == pytest.approx(known.push, abs=2e-3)
    assert solution.costate(solution.initial_time) == pytest.approx(
        known.costate, rel=1e-2, abs=1e-3 * np.abs(known.costate).max()
    )


def test_a_waypoint_makes_the_costate_jump():
    out, back = (
        Problem(**LINE, initial={"x": 0}, final={"x": 1}, final_time=1),
        Problem(**LINE, final={"x": 0}, final_time=4),
    )
    solution = solve(Phases({"out": out, "back": back}))
    assert [phase.costate(1)[0] for phase in solution.phases.values()] == pytest.approx([2, -2 / 3], abs=1e-5)
    rates = solution.sensitivities()
    assert [rates[key] for key in ("out.final.x", "out.final_time", "back.final_time")] == pytest.approx(
        [8 / 3, -8 / 9, -1 / 9], abs=1e-4
    )


def test_stages_obey_the_rocket_equation_and_so_do_their_sensitivities():
    solution = solve(staged())
    rates = solution.sensitivities()
    assert -solution.cost == pytest.approx(400 * math.log(200 / 150 * 100 / 80), rel=1e-5)
    assert rates["thrust"] == pytest.approx(solution.cost / 2000, rel=1e-3)
    assert rates["second.thrust"] == pytest.approx(-math.log(100 / 80) / 5, rel=1e-3)
    assert rates["drop"] == pytest.approx(-400 * (1 / 80 - 1 / 100), rel=1e-3)
    assert rates["first.duration"] == pytest.approx(-2000 * (1 / 150 + 1 / 80 - 1 / 100), rel=1e-3)


def test_free_junctions_minimise_the_last_final_time_with_no_control():
    push, brake = (
        Problem(states=("x", "v"), dynamics=lambda t, x, u, sign=sign: [x[1], sign], **end)
        for sign, end in ((1, {"initial": REST}), (-3, {"final": GOAL}))
    )
    solution = solve(Phases({"push": push, "brake": brake}))
    assert solution.cost == solution.final_time == pytest.approx(math.sqrt(8 / 3))
    assert solution.phases["push"].duration == pytest.approx(3 * solution.phases["brake"].duration)
    assert [arc.kind for arc in solution.arcs] == ["coast", "coast"]


def test_phases_have_their_own_names_and_survive_saving_pickling_and_plotting(tmp_path):
    walk = Problem(**LINE, initial={"x": 0}, duration=1)
    ride = Problem(**MASS | {"controls": ("f",)}, **EFFORT, initial={"v": 0}, final=GOAL, duration=1)
    flight = Phases({"walk $": walk, "ride": ride})
    solution = solve(pickle.loads(pickle.dumps(flight)))
    assert solution.cost == pytest.approx(12 / 13, rel=1e-5)
    solution.save(tmp_path / "a.json")
    for copy in (Solution.load(tmp_path / "a.json"), pickle.loads(pickle.dumps(solution))):
        assert copy.state(0.5) == pytest.approx([6 / 13, np.nan], nan_ok=True, abs=1e-5)
        assert copy.phases["ride"].state(2) == pytest.approx([1, 0], abs=1e-6)
        assert copy.sensitivities() == solution.sensitivities()
        assert list(copy.to_frame()["phase"].unique()) == ["walk $", "ride"]
        assert copy.plot()._repr_png_()
        assert solve(flight, guess=copy).cost == pytest.approx(solution.cost, rel=1e-5)
    with pytest.raises(InputError, match="spans 1 to 2"):
        solution.phases["ride"].state(0.5)


def test_a_range_limits_a_state_that_is_carried_over():
    first = Problem(**LINE, initial={"x": 0}, duration=1)
    solution = solve(
        Phases({"a": first, "b": Problem(**LINE, initial={"x": (None, 0.2)}, final={"x": 1}, duration=1)}), intervals=3
    )
    assert solution.cost == pytest.approx(0.2**2 + 0.8**2, rel=1e-5)
    assert len(solution.control.values) == 6


@pytest.mark.slow
def test_a_failure_shows_its_last_iterate_by_phase():
    short = Problem(**MASS, bounds={"u": (-1, 1)}, initial=REST, duration=0.1)
    with pytest.raises(SolveError) as failure:
        solve(Phases({"a": short, "b": Problem(**MASS, bounds={"u": (-1, 1)}, final=GOAL, duration=0.1)}))
    assert list(failure.value.last_iterate.phases) == ["a", "b"]


@pytest.mark.slow
@pytest.mark.parametrize("guessed", [True, False])
@pytest.mark.parametrize("name", [name for name in BENCHMARKS if BENCHMARKS[name].guess])
def test_other_tools_examples(name, guessed):
    benchmark = BENCHMARKS[name]
    solution = solve(benchmark.build(), guess=benchmark.guess() if guessed else None)
    assert solution.cost == pytest.approx(benchmark.optimum, rel=1e-4)
    assert len(solution.control.values) < 400
    assert "singular" not in [arc.kind for arc in solution.arcs]


def test_the_cannonball_agrees_with_a_search_over_scipys_flights():
    densities = 0.515378818 * np.array([2.37717, 2.30839, 2.24114, 2.17539, 2.11114, 2.04834, 1.98698, 1.92704])

    def reach(design):
        radius, angle = design[0] / 25, design[1]
        mass = 7870 * 4 / 3 * math.pi * radius**3

        def rates(_, y):
            drag = (
                np.interp(y[1], 304.8 * np.arange(8), densities) * math.pi * radius**2 / 4 / mass * math.hypot(*y[2:])
            )
            return [*y[2:], -drag * y[2], -drag * y[3] - 9.80665]

        start = [0, 0, *(math.sqrt(8e5 / mass) * np.array([math.cos(angle), math.sin(angle)]))]
        return solve_ivp(rates, (0, 40), start, events=lambda t, y: y[1] + (t < 1), rtol=1e-9, atol=1e-9).y_events[0][
            0, 0
        ]

    best, ours = (
        minimize(lambda design: -reach(design), [1, 0.6], method="Nelder-Mead"),
        solve(BENCHMARKS["cannonball"].build()),
    )
    assert ours.cost == pytest.approx(best.fun, rel=1e-6)
    assert ours.unknowns["radius"] == pytest.approx(best.x[0] / 25, rel=2e-3)


A, B = Problem(**LINE, initial={"x": 0}, final_time=2), Problem(**LINE, final={"x": 1}, duration=1)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Phases([A, B]), "dict"),
        (lambda: Phases({"a": A, "b": 3}), "must be a Problem"),
        (lambda: Phases({"a": A, "b": Problem(**LINE, final_time=1)}), "phase 'b'.*conflict"),
        (lambda: Phases({"a": A, "b": B}, jumps={"c": max}), "unknown phase"),
        (lambda: Phases({"a": A, "b": B}, jumps={"a": lambda t, x: {}}), "not the first"),
        (lambda: Phases({"a": A, "b": B}, jumps={"b": lambda t, x: x}), "must return a dict"),
        (lambda: Phases({"a": A, "b": B}, jumps={"b": lambda t, x: {"y": x[0]}}), "unknown state of 'b'"),
        (lambda: Phases({"a": A, "b": B.updated(initial={"x": 1})}, jumps={"b": lambda t, x: {"x": x[0]}}), "both set"),
        (lambda: solve(Phases({"a": A, "b": B}), method="indirect"), "several phases"),
        (lambda: solve(Phases({"a": A, "b": B}), pieces=3), "single phase"),
        (lambda: solve(Phases({"a": A, "b": B}), guess={"c": {"x": 1}}), "unknown phase"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call()

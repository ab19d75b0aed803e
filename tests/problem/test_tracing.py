"""A model is read as its author meant it, or refused by name."""

import functools
import math
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest
from models import CASES, FASTEST, LINE
from scipy.special import sici

from direct_ocp import InputError, Problem, solve
from direct_ocp.geometry import vector_fields

A = np.array([[0.0, 1.0], [0.0, 0.0]])
OPEN_END = LINE | {"final": {}}


@pytest.mark.parametrize("field", ["terminal_constraints", "terminal_inequalities"])
@pytest.mark.parametrize(
    ("condition", "cost"),
    [
        (lambda x: x == 1, 1),
        (lambda x: x >= 2, 4),
        (lambda x: x < -3, 9),
        (lambda x: x <= 2, 0),
        (lambda x: [x >= 2, x <= 2], 4),
        (lambda x: ca.logic_and(x >= 2, x <= 5), 4),
        (lambda x: ca.logic_all(ca.vertcat(x, 2 * x) >= 3), 9),
        (lambda x: ca.logic_not(x < 2), 4),
        (lambda x: {"far": ca.vertcat(x >= 2, x >= 1)}, 4),
    ],
    ids=range(9),
)
def test_comparisons_at_the_end(field, condition, cost):
    problem = Problem(**OPEN_END | {field: lambda t, x: condition(x[0])})
    assert solve(problem).cost == pytest.approx(cost, rel=1e-4, abs=1e-9)


@pytest.mark.parametrize(
    ("constraint", "cost"),
    [(lambda t, x, u: u[0] >= 2, 4), (lambda t, x, u: u[0] == 3, 9), (lambda t, x, u: x[0] >= t, 1)],
)
def test_comparisons_along_the_path(constraint, cost):
    assert solve(Problem(**OPEN_END | {"path_constraints": constraint})).cost == pytest.approx(cost, rel=1e-4)


def _keyword(t, x, u, *, k=None):
    return [x[1], (1 if k is None else k["g"]) * u[0]]


@pytest.mark.parametrize(
    "dynamics",
    [
        CASES["parameters_default_argument"][0]["dynamics"],
        _keyword,
        functools.partial(_keyword, k={"g": 1}),
        lambda t, x, u, g=1: [x[1], g * u[0]],
        lambda t, x, u, k={"g": 1, "h": 1}: [x[1], k["g"] * k["h"] * u[0]],
        lambda t, x, u, k={}: [x[1], k.get("g", 1) * u[0]],
        lambda t, x, u, *rest: [x[1], rest[0]["g"] * u[0]],
        lambda t, x, u, **k: [x[1], k.get("g", 1) * u[0]],
        lambda t, x, u, g=None: [x[1], (1 if g is None else g) * u[0]],
        lambda t, x, u, g: [x[1], g * u[0]],
        lambda t, x, u, k={}: [x[1], ({"g": 1} | k)["g"] * u[0]],
        lambda t, x, u, k=SimpleNamespace(g=1): [x[1], k.g * u[0]],  # noqa: B008
        lambda t, x, u, own=4: [x[1], own * u[0]],
        lambda t, x, u, own={"h": 4}: [x[1], sum(own.values()) * u[0]],
        lambda t, x, u, matrix=A: matrix @ x + ca.vertcat(0, 4 * u),
    ],
    ids=range(15),
)
def test_default_arguments(dynamics):
    """The last three only capture a value, and keep it."""
    idle = {"terminal_inequalities": lambda t, x, k: x[0] - k["g"], "parameters": {"g": 4}}
    problem = Problem(**FASTEST | idle | {"dynamics": dynamics})
    assert solve(problem).cost == pytest.approx(1, rel=1e-4)


def _unpacking(t, x, u):
    _, v = x
    return [v, u[0]]


def _in_a_thread(function, argument):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, argument).result()


def _into_floats(t, x, u):
    rates = np.zeros(2)
    rates[0], rates[1] = x[1], u[0]
    return rates


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (CASES["math_under_max"][0], r"dynamics.*`math.sin\(t\)`.*casadi.sin"),
        ({"running_cost": lambda t, x, u: ca.fmax(0, math.exp(x[0]))}, r"running_cost.*math.exp"),
        ({"path_constraints": lambda t, x, u: x[0] - (1 if math.cos(t) > 0 else 2)}, r"path_constraints.*math.cos"),
        ({"terminal_cost": eval("lambda t, x: min(1, math.sqrt(t))")}, r"terminal_cost.*math.sqrt"),
        ({"dynamics": _into_floats}, "a list in place of .* a NumPy array"),
        ({"dynamics": lambda t, x, u: {"v": u, "x": x}}, r"dynamics\['x'\] has 2 values"),
        ({"dynamics": lambda t, x, u: {"state": ca.vertcat(x[1], u)}}, r"dynamics\['state'\] has 2 values"),
        ({"dynamics": lambda t, x, u: {"v": u}}, "None is given for 'x'"),
        ({"dynamics": lambda t, x, u: {x[1], u[0]}}, "holds a set"),
        ({"states": {"x", "v"}}, "set, which has no order"),
        ({"dynamics": _unpacking}, "casadi.vertsplit"),
        ({"dynamics": lambda t, x, u: A.dot(x)}, "A @ x"),
        ({"dynamics": lambda t, x, u: [x["v"], u[0]]}, r"not looked up by name.*x\[0\]"),
        ({"dynamics": lambda x, u: [x[1], u[0]]}, "must take all of t, x, u"),
        ({"terminal_cost": lambda t, x, mass: t}, "nothing supplies its argument 'mass'"),
        ({"terminal_cost": lambda t, x, u: t}, "terminal_cost.*make it a state"),
        ({"dynamics": lambda t, x, u: [x[1], u[0] + 100 * (ca.fmod(t, 8) == 0)]}, "dynamics.*single instant"),
        ({"dynamics": lambda t, x, u: [x[1], u[0] + np.random.default_rng().normal()]}, "random numbers"),
        ({"path_constraints": lambda t, x, u: x[0] != 1}, r"path_constraints\[0\] uses `!=`"),
        ({"path_constraints": lambda t, x, u: {"a": ca.logic_or(x[0] < 1, x[1] < 1)}}, r"\['a'\] uses"),
        ({"path_constraints": lambda t, x, u: (0 <= x[0]) <= 0.5}, "compares a comparison"),  # noqa: SIM300
        ({"path_constraints": lambda t, x, u: (t > 1) * (x[0] <= 1)}, "multiplies comparisons"),
        ({"path_constraints": lambda t, x, u: ca.if_else(t > 1, x[0] <= 1, 0)}, "0-or-1"),
        ({"terminal_constraints": lambda t, x: 1 - (x[0] >= 1)}, "0-or-1"),
        ({"running_cost": lambda t, x, u: x[0] > 1}, "running_cost uses the 0-or-1"),
        ({"dynamics": lambda t, x, u: [x[1], u[0] + ca.fmax(0, ca.DM([t, 1])[0])]}, "casadi.DM"),
        ({"running_cost": lambda t, x, u: ca.fmin(1, ca.DM(np.array([x[0], 1]))[0])}, "running_cost.*casadi.DM"),
        ({"dynamics": lambda t, x, u: [x[1], u[0] + ca.fmax(0, _in_a_thread(math.sin, t))]}, "dynamics.*plain number"),
        ({"path_constraints": lambda t, x, u: {"roof": ca.fmax(x[0], math.nan)}}, r"\['roof'\] holds a constant.*NaN"),
        ({"boundary_constraints": lambda t0, x0, u0, tf, xf, uf: uf - u0}, "make it a state"),
        (CASES["waypoint_at_an_instant"][0], "single instant.*short window"),
        ({"path_constraints": lambda t, x, u: (x[0] == 0.5) * x[1]}, "single instant"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        Problem(**(changes if "initial" in changes else FASTEST | changes))


def test_casadi_is_left_as_it_was_found():
    before = (ca.SX.__float__, ca.DM.__init__)
    Problem(**FASTEST)
    with pytest.raises(InputError):
        Problem(**FASTEST | {"running_cost": lambda t, x, u: math.sin(t)})
    assert (ca.SX.__float__, ca.DM.__init__) == before


def test_a_vector_under_a_key_keeps_the_key():
    problem = Problem(**FASTEST | {"path_constraints": lambda t, x, u: {"box": x - 5, "push": u - 2}})
    assert problem.model.path_names == ("box[0]", "box[1]", "push")


@pytest.mark.parametrize("kind", ["linear", "bspline"])
def test_a_control_times_a_table_is_affine(kind):
    """x' = u (1 + x) takes ln 2 from 0 to 1."""
    table = ca.interpolant("table", kind, [[-1, 0, 1, 2, 3]], [0, 1, 2, 3, 4])
    changes = {"dynamics": lambda t, x, u: u * table(x), "running_cost": None, "final_time": (0, None)}
    problem = Problem(**LINE | changes | {"bounds": {"u": (-1, 1)}})
    assert solve(problem, method="indirect").cost == pytest.approx(math.log(2), rel=1e-7)
    x, _, (field,) = vector_fields(problem)
    assert float(ca.Function("field", [x], [field])(0.5)) == pytest.approx(1.5)


def test_parameters_that_nothing_reads_are_noted():
    with pytest.warns(UserWarning, match="No function uses `parameters`"):
        Problem(**FASTEST | {"parameters": {"g": 4}})


def test_an_equality_that_guards_a_division_or_picks_a_period_is_no_instant():
    """x' = u + sinc t, and 1 more in the second unit of time, so u need only cancel those."""
    push = {"dynamics": lambda t, x, u: u + ca.if_else(t == 0, 1, ca.sin(t) / t) + (ca.floor(t) == 1), "final_time": 3}
    assert solve(Problem(**LINE | push)).cost == pytest.approx(sici(3)[0] ** 2 / 3, rel=1e-4)

"""What was public at commit df0e25f stays so."""

import inspect
import re
from dataclasses import is_dataclass
from importlib import import_module

import pytest

from direct_ocp.rocket import load_case
from direct_ocp.runtime import upwards

RELEASED = {
    "direct_ocp": "InputError Problem Solution SolveError solve __version__",
    "direct_ocp.rocket": "Case Comparison Manoeuvre compare distance_to_singular_surface euler_problem load_case "
    "lower_bound order_zero plan planar_problem",
    "direct_ocp.geometry": "ad classify_switch lie_bracket poisson_bracket singular_point singular_points "
    "vector_fields",
    "direct_ocp.sweep": "sweep",
    "direct_ocp.benchmarks": "BENCHMARKS Benchmark aly_regulator asymmetric_reorientation brachistochrone "
    "bryson_denham catalyst_mixing fuller goddard hypersensitive orbit_raising",
    "direct_ocp.cli": "main",
}
SHARED = {"tolerance": 1e-4, "stop_at": None, "time_limit": None, "progress": None}
MESH = {"method": "direct", "intervals": None, "pieces": None}
ROCKET = {"transcription": "shooting", "route": "auto"}


@pytest.mark.parametrize(
    ("module", "name"), [(module, name) for module in RELEASED for name in RELEASED[module].split()]
)
def test_released_names_import(module, name):
    assert not inspect.ismodule(getattr(import_module(module), name))


@pytest.mark.parametrize(
    ("module", "name", "defaults"),
    [
        ("direct_ocp", "solve", SHARED | MESH | {"transcription": "collocation", "guess": None}),
        ("direct_ocp.rocket", "plan", SHARED | MESH | ROCKET | {"warm_start": None}),
        ("direct_ocp.rocket", "compare", SHARED | ROCKET),
    ],
)
def test_released_keywords_keep_their_defaults(module, name, defaults):
    parameters = inspect.signature(getattr(import_module(module), name)).parameters
    assert {key: parameters[key].default for key in defaults} == defaults


@pytest.mark.parametrize("name", upwards.HOMES)
def test_every_convenience_finds_its_function(name):
    assert getattr(upwards, name).__name__ == name


def documented():
    """The public functions and classes, and the tables of a case."""
    modules = [import_module(name) for name in RELEASED if name not in ("direct_ocp.cli", "direct_ocp.benchmarks")]
    things = [getattr(module, name) for module in modules for name in module.__all__]
    booster = load_case("unstable-booster").updated({"dispersions.wind_m_s": 1})
    tables = [type(value) for value in vars(booster).values() if is_dataclass(value)]
    return [thing for thing in things + tables if thing.__name__ not in ("compare", "InputError", "SolveError")]


@pytest.mark.parametrize("thing", documented(), ids=lambda thing: thing.__name__)
def test_a_public_docstring_names_every_argument(thing):
    text = " ".join(base.__doc__ or "" for base in getattr(thing, "__mro__", [thing]))
    internal = {"cost_rates", "later", "multipliers", "path_prices", "doubt"}
    arguments = inspect.signature(thing).parameters.keys() - internal
    assert [name for name in arguments if not re.search(rf"`{name}`|\b{name}: ", text)] == []

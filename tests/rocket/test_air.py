"""Each planet has its own air, and a refusal in air names the limit that is to blame."""

from dataclasses import replace
from pathlib import Path

import pytest

from direct_ocp import InputError, SolveError
from direct_ocp.rocket import Case, load_case, plan

CASES = Path(__file__).parents[1] / "data" / "cases"
UNSTATED = {"atmosphere.sea_level_density_kg_m3": None, "atmosphere.scale_height_m": None}
DRAG_CURVE = {"mach": [0, 3], "axial_coefficient": [0.5, 0.6], "normal_coefficient": [2.5, 2.5]}

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def toss(**changes):
    return load_case(CASES / "mars-toss.toml").updated(UNSTATED | changes)


def air_of(case):
    return case.atmosphere.sea_level_density_kg_m3, case.atmosphere.scale_height_m


def test_mars_has_its_own_density_and_speed_of_sound():
    """The usual figure is 0.020 kg/m³. Sound travels at 220 to 245 m/s there."""
    start = plan(toss()).to_frame().iloc[0]
    speed = 5**0.5
    assert start["dynamic_pressure_pa"] == pytest.approx(0.020 * speed**2 / 2, rel=1e-3)
    assert 220 < speed / start["mach"] < 245


def test_unstated_air_follows_the_planet_and_stated_air_stays():
    on_earth = toss(planet={"name": "earth"})
    assert air_of(on_earth) == (1.225, 7200)
    assert air_of(on_earth.updated({"planet.name": "mars"})) == (0.020, 11100)
    assert air_of(replace(on_earth, planet=toss().planet)) == (0.020, 11100)
    assert air_of(toss(planet={"radius_m": 3_389_500, "mu_m3_s2": 4.28e13})) == (0.020, 11100)
    thin = on_earth.updated({"atmosphere.sea_level_density_kg_m3": 0.015})
    assert air_of(thin.updated({"planet.name": "mars"})) == (0.015, 11100)


@pytest.mark.parametrize(
    ("planet", "cause"), [({"name": "moon"}, "Moon has no air"), ({"radius_m": 2.57e6, "mu_m3_s2": 9e12}, "not known")]
)
def test_other_planets_must_state_their_air(planet, cause):
    with pytest.raises(InputError, match=f"sea_level_density_kg_m3 is missing.*{cause}"):
        toss(planet=planet)
    air = {"sea_level_density_kg_m3": 0.01, "scale_height_m": 2e4, "aerodynamics_table": DRAG_CURVE}
    with pytest.raises(InputError, match="speed_of_sound_m_s is missing"):
        plan(load_case(CASES / "mars-toss.toml").updated({"planet": planet, "atmosphere": air}))


def test_the_standard_atmosphere_is_the_earths_alone():
    with pytest.raises(InputError, match=r"us1976.*Earth's air"):
        plan(toss(atmosphere={"model": "us1976"}))


def test_the_earths_density_elsewhere_is_noted():
    stored = toss(planet={"name": "earth"}).to_dict() | {"planet": {"name": "mars"}}
    with pytest.warns(UserWarning, match="is the Earth's, and"):
        Case.from_dict(stored)
    with pytest.warns(UserWarning, match="air is the Earth's, though gravity"):
        toss(gravity_m_s2=3.71)


@pytest.mark.slow
def test_a_velocity_that_is_carried_past_the_target_is_caught_at_its_first_pass():
    assert plan(CASES / "jet-stream.toml").final_time < 7.604 * (1 + 1e-4)


@pytest.mark.parametrize(
    ("limits", "blamed"),
    [
        ({"max_q_alpha_pa_deg": 2e3}, "max_q_alpha_pa_deg"),
        ({"max_angle_of_attack_deg": 0.1}, "max_angle_of_attack_deg"),
    ],
)
def test_the_gimbal_is_not_blamed_for_a_tighter_limit(limits, blamed):
    pull_up = {"final.pitch_deg": 80, "atmosphere.wind_table": None, "limits": limits}
    with pytest.raises(SolveError, match=f"limits.{blamed} = .* leaves too little angle"):
        plan(load_case(CASES / "jet-stream.toml").updated(pull_up))

"""Real vehicles: reference times, and physics checked against things that are not ours."""

import math

import casadi as ca
import numpy as np
import pytest
from common.manoeuvres import VEHICLES
from support import assert_flies, case_with, run

from direct_ocp import InputError, SolveError
from direct_ocp.rocket import Manoeuvre, compare, load_case, plan
from direct_ocp.rocket.evidence.misses import replay_table
from direct_ocp.rocket.physics.formulation import build_problem, state_sizes
from direct_ocp.rocket.physics.standard_atmosphere import density_and_sound
from direct_ocp.solution.replay import fly, table_curve
from direct_ocp.sweep import sweep

MACH = {"mach": [0, 0.8, 1.1, 2], "axial_coefficient": [0.3, 0.35, 0.6, 0.4], "normal_coefficient": [8, 9, 11, 8]}
SHEAR = {"altitude_m": [0, 12e3, 13e3], "wind_y_m_s": [0, 10, 30], "wind_z_m_s": [0, -20, 5]}
TABLES = {"aerodynamics_table": MACH, "wind_table": SHEAR, "model": "us1976"}


@pytest.mark.parametrize("name", VEHICLES)
def test_reference_times(planned, name):
    result = planned(name)
    assert result.final_time == pytest.approx(VEHICLES[name], rel=2e-4)
    assert (result.summary()["verified_by"] == "feedback") == (name == "unstable-booster")
    assert result.lower_bound is None if result.case.atmosphere else 0.95 < result.lower_bound / result.final_time < 1
    if not result.replay.feedback:
        assert_flies(result.case, *result.control_table)


@pytest.mark.parametrize(
    ("name", "key", "time"),
    [("side-force", "vehicle.side_force", 31.7042), ("finned-pull-up", "limits.max_q_alpha_pa_deg", 9.2713)],
)
def test_reference_times_without_one_key(name, key, time):
    assert plan(load_case(name).updated({key: None})).final_time == pytest.approx(time, rel=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "states"),
    [
        ({"vehicle.specific_impulse_s": 300}, 10),
        ({"planet.name": "mars"}, 12),
        ({"final.roll_deg": "free", "final.omega_y_deg_s": 1}, 9),
        ({"final.velocity": "free"}, 9),
        ({"limits.gimbal_reserve": 0.2}, 9),
        ({"limits": {"gimbal_reserve": 0.2, "max_control_rate_per_s": 1}}, 11),
        ({"initial.pitch_deg": 5, "final.pitch_deg": 2, "initial.altitude_m": 500, "limits.min_altitude_m": 499}, 10),
    ],
    ids=range(7),
)
def test_each_key_works_alone_and_pays_for_its_own_states(changes, states):
    result = plan(case_with().updated(changes))
    assert len(result.solution.state_names) == states
    assert result.lower_bound <= result.final_time
    assert_flies(result.case, *result.control_table)


def test_a_pure_slew_has_its_closed_form():
    result = plan(
        case_with(initial={"yaw_deg": 0}, final={"yaw_deg": 0, "velocity": "free"}, limits={"gimbal_reserve": 0.2})
    )
    assert result.final_time == pytest.approx(2 * math.sqrt(math.radians(10) / (0.8 * 0.02)), rel=1e-4)


def coasting(case, duration):
    problem = build_problem(case)
    scale = np.append(state_sizes(problem, duration), 1)
    return fly(
        problem,
        problem.initial_state,
        table_curve(np.array([0, duration]), np.zeros((2, 2)), "constant"),
        scale,
        1e-12,
        400,
    )


def test_the_rocket_equation():
    case = load_case("upper-stage").updated({"gravity_m_s2": 0})
    end, exhaust = coasting(case, 300).states[-1], 440 * 9.80665
    left = 1 - 300 * 270e3 / exhaust / 30e3
    assert end[-1] == pytest.approx(left, rel=1e-10)
    assert np.linalg.norm(end[:3]) == pytest.approx(6500 - exhaust * math.log(left), rel=1e-9)


def test_a_coast_keeps_its_energy_and_angular_momentum():
    case = load_case("upper-stage").updated(
        {"vehicle.thrust_n": 1e-9, "initial.speed_m_s": 8500, "initial.yaw_deg": 20}
    )
    states = coasting(case, 5000).states
    velocity, position = states[:, :3], states[:, 9:12] + [6378137, 0, 0]
    energy = (velocity**2).sum(axis=1) / 2 - 3.986004418e14 / np.linalg.norm(position, axis=1)
    momentum = np.cross(position, velocity)
    assert energy == pytest.approx(8500**2 / 2 - 3.986004418e14 / 6558137, rel=1e-8)
    assert np.abs(momentum - momentum[0]).max() < 1e-8 * np.linalg.norm(momentum[0])


def test_the_weathercock_frequency():
    """So heavy that its path stays straight, a stable airframe swings at sqrt(q S C_N |d| / I)."""
    heavy = {"vehicle.mass_kg": 1e11, "gravity_m_s2": 0, "initial.omega_y_deg_s": 0.1}
    flight = coasting(load_case("finned-pull-up").updated(heavy), 20)
    pressure = 1.225 * math.exp(-12000 / 7200) * 240**2 / 2
    frequency = math.sqrt(pressure * 1.3 * 9 * 0.8 / 400e3)
    assert flight.states[:, 8] == pytest.approx(math.radians(0.1) * np.cos(frequency * flight.times), abs=2e-7)


@pytest.mark.parametrize(
    ("kilometres", "density", "sound"),
    [
        (-2, 1.4782, 347.89),
        (0, 1.2250, 340.29),
        (5, 0.73643, 320.55),
        (11, 0.36480, 295.15),
        (20, 8.8910e-2, 295.07),
        (30, 1.8410e-2, 301.71),
        (40, 3.9957e-3, 317.19),
        (50, 1.0269e-3, 329.80),
        (60, 3.0968e-4, 315.07),
        (70, 8.2829e-5, 297.06),
        (80, 1.8458e-5, 282.54),
    ],
)
def test_the_published_standard_atmosphere(kilometres, density, sound):
    share, speed = map(float, density_and_sound(ca.DM(1e3 * kilometres)))
    assert (1.225 * share, speed) == pytest.approx((density, sound), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        load_case("lunar-ascent").updated({"limits.gimbal_reserve": 0.1}),
        load_case("side-force").updated({"initial.speed_m_s": 300}),
        load_case("upper-stage").updated(
            {"initial.speed_m_s": 400, "vehicle.max_gimbal_deg": 0.2, "initial.pitch_deg": 88, "final.pitch_deg": 85}
        ),
        load_case("finned-pull-up").updated(
            {"limits.max_q_alpha_pa_deg": None, "atmosphere": TABLES, "final.pitch_deg": 3, "vehicle.max_gimbal_deg": 1}
        ),
    ],
    ids=range(4),
)
def test_direct_and_indirect_agree_in_time_and_costates(case):
    comparison = compare(case)
    assert comparison.direct.final_time == pytest.approx(comparison.indirect.final_time, rel=1e-4)
    assert max(comparison.costate_difference.values()) < 0.05
    frame = comparison.indirect.to_frame()
    along = frame["switching_1"] * frame["u1"] + frame["switching_2"] * frame["u2"]
    assert np.quantile(along / frame["switching_norm"], 0.8) == pytest.approx(case.limits.usable_gimbal, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("upper-stage", "vehicle.specific_impulse_s vehicle.inertia_kg_m2 initial.altitude_m"),
        ("side-force", "vehicle.max_gimbal_deg vehicle.gimbal_arm_m"),
        ("unstable-booster", "limits.max_q_alpha_pa_deg atmosphere.center_of_pressure_m"),
        ("lunar-ascent", "vehicle.thrust_n"),
    ],
)
def test_sensitivities_against_finite_differences(planned, name, keys):
    result = planned(name)
    for key in keys.split():
        value = result.case.to_dict()[key.split(".")[0]][key.split(".")[1]]
        up, down = (plan(result.case.updated({key: value * f}), warm_start=result) for f in (1.04, 0.96))
        assert result.sensitivities[key].per_percent == pytest.approx(
            (up.final_time - down.final_time) / 8, rel=0.04
        ), key


@pytest.mark.slow
@pytest.mark.parametrize(("name", "pieces"), [("lunar-ascent", 4), ("boostback-flip", 8)])
def test_pieces(planned, name, pieces):
    result = plan(name, pieces=pieces)
    assert len(result.control_table[0]) == pieces + 1
    assert 1 - 1e-4 < result.final_time / planned(name).final_time < 1.05


def test_feedback_verifies_an_unstable_plan_and_excuses_no_wrong_one(planned, tmp_path):
    result = planned("unstable-booster")
    result.save(tmp_path, plots=False)
    assert "verified with feedback" in run("verify", tmp_path).stdout
    assert Manoeuvre.load(tmp_path).summary() == result.summary()
    times, controls, hold = result.control_table
    assert not replay_table(result.case, times, controls, hold).passed
    assert (
        "feedback_effort"
        in replay_table(result.case, times, 0.99 * controls, hold, lambda: result.solution.state).failures
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("upper-stage", {"vehicle.dry_mass_kg": 29000}, "too little propellant: any manoeuvre takes at least"),
        ("upper-stage", {"vehicle.dry_mass_kg": 27420}, "too little propellant: the manoeuvre found"),
        ("finned-pull-up", {"vehicle.dry_mass_kg": 22000}, "too little propellant"),
        (
            "lunar-ascent",
            {"initial.velocity_m_s": [-30, 0, 10], "limits.min_altitude_m": 0},
            "min_altitude_m = 0 cannot be kept",
        ),
        ("finned-pull-up", {"limits.max_q_alpha_pa_deg": 2e5}, "too little angle of attack"),
        ("lunar-ascent", {"limits.min_altitude_m": 100}, "already below limits.min_altitude_m"),
        ("unstable-booster", {"initial.velocity_m_s": [200, 0, 480], "limits.max_q_alpha_pa_deg": None}, "cannot hold"),
        ("unstable-booster", {"vehicle.max_gimbal_deg": 0.05, "final.pitch_deg": 80}, "cannot hold"),
    ],
    ids=range(8),
)
def test_physical_refusals(name, changes, message):
    with pytest.raises(SolveError, match=message):
        plan(load_case(name).updated(changes))


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("tc1-1000", {"vehicle.side_force": True}, "side_force needs the steering thrust"),
        ("tc1-1000", {"vehicle.dry_mass_kg": 5}, "needs a vehicle.mass_kg"),
        ("tc1-1000", {"limits.max_q_alpha_pa_deg": 5}, r"needs an \[atmosphere\]"),
        ("tc1-1000", {"planet.name": "venus"}, 'expected "earth" or "moon" or "mars"'),
        ("tc1-1000", {"planet.radius_m": 1e6}, "both planet.radius_m and planet.mu_m3_s2"),
        ("tc1-1000", {"planet.name": "moon", "gravity_m_s2": 1.6}, "conflicts"),
        ("tc1-1000", {"final.roll_deg": "any"}, 'finite number, or "free"'),
        ("tc1-1000", {"initial.roll_deg": "free"}, "initial.roll_deg"),
        ("side-force", {"vehicle.length_m": 30, "vehicle.gimbal_arm_m": 9}, "conflicts"),
        ("side-force", {"vehicle.side_force": "perhaps"}, "true or false"),
        ("finned-pull-up", {"atmosphere.altitude_m": 1, "initial.altitude_m": 2}, "give it once"),
    ],
    ids=range(11),
)
def test_bad_keys(name, changes, message):
    with pytest.raises(InputError, match=message):
        load_case(name).updated(changes)


@pytest.mark.slow
def test_a_sweep_takes_words_as_cells(tmp_path):
    (tmp_path / "table.csv").write_text("final.roll_deg;vehicle.side_force;planet.name\nFree;FALSE;Moon\n0;true;\n")
    frame = sweep("lunar-ascent", tmp_path / "table.csv", workers=1)
    assert frame["final_time_s"][0] == pytest.approx(VEHICLES["lunar-ascent"], rel=1e-4)
    pushed = load_case("lunar-ascent").updated({"final.roll_deg": 0, "vehicle.side_force": True})
    assert frame["final_time_s"][1] == pytest.approx(plan(pushed).final_time, rel=1e-9)


def test_the_result_tells_mass_altitude_and_load(planned):
    result = planned("finned-pull-up")
    frame, burnt = result.to_frame(), result.final_time * 600e3 / 290 / 9.80665
    assert result.summary()["propellant_used_kg"] == pytest.approx(burnt) == 23000 - frame["mass_kg"].iloc[-1]
    assert frame["q_alpha_pa_deg"].max() == pytest.approx(600e3, rel=1e-3)
    assert {"vehicle", "limits"} < result.plot().keys()


@pytest.mark.parametrize(
    ("kilometres", "density"),
    [(350, 7.014e-12), (400, 2.803e-12), (450, 1.184e-12), (600, 1.137e-13), (750, 1.788e-14), (900, 5.759e-15)],
)
def test_the_published_density_of_the_upper_air(kilometres, density):
    """450 and 750 km lie between the rows of our table."""
    assert 1.225 * float(density_and_sound(ca.DM(1e3 * kilometres))[0]) / density == pytest.approx(1, rel=0.01)

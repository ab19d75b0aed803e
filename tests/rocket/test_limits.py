import numpy as np
import pytest
from common.manoeuvres import AIR, envelope
from support import assert_flies, case_with

from direct_ocp import SolveError
from direct_ocp.rocket import plan


@pytest.mark.parametrize("transcription", ["shooting", "collocation"])
@pytest.mark.parametrize(
    ("changes", "reference"),
    [
        ({"limits": {"max_rate_deg_s": 5}}, 37.798),
        ({"limits": {"max_angle_of_attack_deg": 30}}, 58.477),
        ({"atmosphere": AIR}, 32.652),
    ],
    ids=["rate", "angle of attack", "air"],
)
def test_references(changes, reference, transcription):
    result = plan(case_with(**changes), transcription=transcription)
    assert result.final_time == pytest.approx(reference, rel=2e-4)
    assert_flies(result.case, *result.control_table)
    assert {arc.constraint for arc in result.arcs if arc.kind == "boundary"} == set(changes.get("limits", ()))
    assert (result.lower_bound is None) == ("atmosphere" in changes)


@pytest.mark.slow
@pytest.mark.parametrize(("case", "best"), envelope()[::7], ids=lambda value: getattr(value, "name", ""))
def test_envelope_with_a_continuous_control(case, best):
    result = plan(case.updated({"limits": {"max_rate_deg_s": 4, "max_control_rate_per_s": 2}}))
    assert result.final_time > best
    assert_flies(result.case, *result.control_table)


def test_a_continuous_control_rests_on_its_boundary_arc_at_no_real_cost():
    case = case_with(limits={"max_angle_of_attack_deg": 30, "max_control_rate_per_s": 2})
    result = plan(case)
    assert abs(result.control(np.linspace(20, 40, 200))).max() < 0.05
    assert result.final_time < plan(case, tolerance=2e-5, warm_start=result).final_time * (1 + 1e-4)


def test_pitching_over_from_the_pad_within_an_angle_of_attack():
    ends = {"initial": {"speed_m_s": 0, "pitch_deg": 90, "yaw_deg": 0}, "final": {"pitch_deg": 80, "yaw_deg": 0}}
    result = plan(case_with(vehicle={"thrust_accel_m_s2": 15}, limits={"max_angle_of_attack_deg": 5}, **ends))
    assert result.gap < 0.01


def test_a_flight_below_sea_level_is_pointed_out():
    ends = {"initial": {"speed_m_s": 300, "pitch_deg": -10}, "final": {"pitch_deg": -15}}
    with pytest.warns(UserWarning, match="no ground"):
        plan(case_with(atmosphere=AIR | {"altitude_m": 200}, **ends))


def test_a_limit_that_is_never_reached_changes_nothing(planned):
    result = plan(case_with(limits={"max_rate_deg_s": 20}))
    assert result.final_time == pytest.approx(planned("tc1-1000").final_time, rel=1e-4)
    assert "limits.max_rate_deg_s" not in result.sensitivities


def test_warm_start_from_a_result_without_limits(planned):
    result = plan(case_with(limits={"max_rate_deg_s": 5}), warm_start=planned("tc1-1000"))
    assert result.final_time == pytest.approx(37.798, rel=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "limit"),
    [
        ({"initial": {"omega_y_deg_s": 6}}, {"max_rate_deg_s": 5}),
        ({"final": {"omega_x_deg_s": 6}}, {"max_rate_deg_s": 5}),
        ({"initial": {"velocity_m_s": [0, 0, 900]}}, {"max_angle_of_attack_deg": 30}),
        ({}, {"max_angle_of_attack_deg": 5}),
        ({"final": {"pitch_deg": 74, "yaw_deg": 12}}, {"max_angle_of_attack_deg": 3}),
    ],
)
def test_impossible_limits_are_named(changes, limit):
    with pytest.raises(SolveError, match=f"limits.{next(iter(limit))}"):
        plan(case_with(**changes, limits=limit))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "keys"),
    [
        (
            {},
            "vehicle.thrust_accel_m_s2 vehicle.angular_accel_rad_s2 "
            "initial.speed_m_s initial.pitch_deg final.pitch_deg",
        ),
        (
            {"final": {"roll_deg": 10, "omega_x_deg_s": 1}},
            "final.yaw_deg final.roll_deg final.omega_x_deg_s gravity_m_s2",
        ),
        ({"limits": {"max_rate_deg_s": 5}}, "limits.max_rate_deg_s vehicle.angular_accel_rad_s2"),
        ({"limits": {"max_angle_of_attack_deg": 40}}, "limits.max_angle_of_attack_deg initial.speed_m_s"),
        ({"limits": {"max_control_rate_per_s": 0.5}}, "limits.max_control_rate_per_s"),
        ({"atmosphere": AIR}, "atmosphere.altitude_m atmosphere.normal_coefficient atmosphere.mass_kg"),
    ],
    ids=["free", "moving", "rate", "angle of attack", "control rate", "air"],
)
def test_sensitivities_against_finite_differences(changes, keys):
    case = case_with(**changes)
    result = plan(case)
    for key in keys.split():
        table, _, name = key.rpartition(".")
        value = getattr(getattr(case, table) if table else case, name)
        up, down = (
            plan(case.updated({key: value * factor}), tolerance=5e-6, warm_start=result) for factor in (1.01, 0.99)
        )
        assert result.sensitivities[key].per_percent == pytest.approx(
            (up.final_time - down.final_time) / 2, rel=0.01
        ), key

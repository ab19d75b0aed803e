from support import case_with

from direct_ocp.report.wording import evidence
from direct_ocp.rocket import Case, fly, plan

MODEL_ROCKET = {
    "vehicle": {"thrust_accel_m_s2": 30, "angular_accel_rad_s2": 15, "mass_kg": 0.8, "specific_impulse_s": 80},
    "initial": {"pitch_deg": 80, "speed_m_s": 2},
    "final": {"pitch_deg": 86},
    "limits": {"gimbal_reserve": 0.2},
}


def test_grams_of_propellant_are_shown():
    result = plan(Case.from_dict(MODEL_ROCKET))
    burnt = 0.8 * 30 * result.final_time / (9.80665 * 80)
    assert evidence(result.summary())["Propellant"] == [f"{burnt:.3g} kg"]


def test_rounding_is_not_reported_as_a_saving():
    lines = evidence(plan(case_with(final={"velocity": "free"})).summary())["Sensitivity"]
    assert "1 % more thrust changes nothing" in lines


def test_a_brief_manoeuvre_is_flown_at_a_usual_rate_and_the_assumptions_are_stated():
    result = plan(Case.from_dict(MODEL_ROCKET))
    summary = fly(result, runs=20, workers=1, rate_hz=50).summary()
    assert result.final_time < 0.7
    assert summary["feedback"]["axis_miss_deg"]["median"] < summary["open_loop"]["axis_miss_deg"]["median"]
    assert "perfect sensors" in summary["assumptions"]


def test_runs_that_break_a_limit_are_said_to_exceed_it():
    result = plan(case_with(limits={"max_rate_deg_s": 3, "gimbal_reserve": 0.2}))
    assert any("runs exceed max_rate_deg_s" in note for note in fly(result, runs=20, workers=1).summary()["notes"])

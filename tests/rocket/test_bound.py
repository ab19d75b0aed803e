import numpy as np
import pytest
from common.manoeuvres import HARD, TIMES, at_rest, envelope, random_rows
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support import case_with, fly

from direct_ocp.rocket import Case, load_case, lower_bound, plan
from direct_ocp.rocket.evidence.reach import Reach


def test_tighter_than_the_two_cone_bound():
    for name, two_cones in {"tc1-1000": 33.339, "tc1-1500": 41.577, "tc3-1500": 32.601}.items():
        assert two_cones - 0.03 < lower_bound(load_case(name)) < TIMES[name]


def test_median_gap_from_rest_to_rest():
    gaps = [best / lower_bound(case) - 1 for case, best in envelope() if at_rest(case)]
    assert min(gaps) > 0
    assert np.median(gaps) < 0.01


@pytest.mark.slow
@given(st.integers(0, 10**6), st.integers(0, 4))
def test_never_above_a_solved_time(seed, family):
    result = plan(Case.from_dict(random_rows(5, seed)[family]))
    assert result.lower_bound < result.final_time


@settings(max_examples=80)
@given(
    st.floats(1, 60),
    st.floats(-90, 180),
    st.floats(0, 2 * np.pi),
    st.floats(-1, 1),
    st.floats(-3, 3),
    st.floats(3, 25),
)
def test_never_above_the_time_of_any_flight(duration, pitch, heading, twist, spin, thrust):
    """Fly a swing out and back, then make up the case that it solves exactly. No optimiser is involved."""
    vehicle = {"thrust_accel_m_s2": thrust}
    start = {"pitch_deg": pitch, "omega_x_deg_s": spin * (abs(spin) > 1.5)}
    angles = heading + np.array([0, np.pi + twist**3, np.pi - twist**3, 0, 0])
    controls = np.column_stack([np.cos(angles), np.sin(angles)])
    resting = case_with(vehicle=vehicle, initial=start | {"speed_m_s": 0})
    case = flown_case(resting, duration, controls, "constant", 1500)
    assume(abs(case.final.yaw_deg) < 89)
    assert lower_bound(case) <= duration


def flown_case(start, duration, controls, hold, final_speed, limits=None):
    """The case that a flight solves exactly, by its initial velocity and its target. No optimiser is involved."""
    times = np.linspace(0, duration, len(controls))
    path = fly(start, times, controls, hold)
    attitude = Rotation.from_matrix(path[-1, 3:12].reshape(3, 3))
    final = dict(zip(("pitch_deg", "yaw_deg", "roll_deg"), attitude.as_euler("YXZ", degrees=True), strict=True))
    final |= dict(zip(("omega_x_deg_s", "omega_y_deg_s"), np.degrees(path[-1, 12:14]), strict=True))
    velocity = list(attitude.apply([0, 0, final_speed]) - path[-1, :3] + path[0, :3])
    peak = np.degrees(np.linalg.norm(path[:, 12:14], axis=1).max())
    return start.updated({"initial.velocity_m_s": velocity, "final": final, "limits": limits(peak) if limits else {}})


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["roll", "tumble", "flip", "rate limit", "control-rate limit"])
@settings(max_examples=20)
@given(seed=st.integers(0, 10**6))
def test_no_new_condition_rules_out_a_flight(kind, seed):
    """Each flight presses one condition: it loops, brakes a tumble, ends at a standstill, or rides a limit."""
    random = np.random.default_rng(seed)
    duration, spin = random.uniform(5, 45), random.uniform(-15, 15, 2) * (kind == "tumble" or seed % 3 == 0)
    initial = {
        "pitch_deg": random.uniform(-90, 180),
        "speed_m_s": 0,
        "omega_x_deg_s": spin[0],
        "omega_y_deg_s": spin[1],
    }
    start = case_with(vehicle={"thrust_accel_m_s2": random.uniform(12, 30)}, initial=initial)
    s, heading, hold, limits = (np.arange(17) + 0.5) / 16, random.uniform(0, 2 * np.pi), "constant", None
    angles = heading + np.pi * ((s > 0.25) & (s < 0.75) if seed % 2 else s > 0.5) + random.normal(size=17) / 10
    if kind == "roll":
        angles = heading + random.choice([-1, 1]) * random.uniform(1.2, 1.7) * 2 * np.pi * s
    if kind == "tumble":
        angles = np.arctan2(spin[0], -spin[1]) + np.pi * (s > random.uniform(0.5, 1)) + random.normal() * s
    controls = np.column_stack([np.cos(angles), np.sin(angles)])
    if kind == "rate limit":
        controls, limits = controls * (np.abs(s - 0.5) > 0.4)[:, None], lambda peak: {"max_rate_deg_s": peak}
    if kind == "control-rate limit":
        controls[[0, -1]], hold = 0, "linear"
        steepest = np.linalg.norm(np.diff(controls, axis=0), axis=1).max() * 16 / duration
        limits = lambda _: {"max_control_rate_per_s": steepest}  # noqa: E731
    case = flown_case(start, duration, controls, hold, 0.06 if kind == "flip" else 500, limits)
    assume(abs(case.final.yaw_deg) < 89)
    for shortest, longest in ((1, 1), (0.99, 1.001), (0.9, 1.2)):
        assert not Reach(case, shortest * duration, longest * duration).is_empty()
    assert lower_bound(case) <= duration


@pytest.mark.slow
@settings(max_examples=60)
@given(seed=st.integers(0, 10**6))
def test_never_above_the_time_of_a_real_vehicles_flight(seed):
    """Any mixture of falling mass, a side force, a planet, a reserve, a free roll and a pure slew."""
    random = np.random.default_rng(seed)
    on, duration = random.random(7) < 0.5, random.uniform(3, 25)
    changes = {
        "vehicle.specific_impulse_s": random.uniform(50, 300) if on[0] else None,
        "vehicle.side_force": bool(on[1]),
        "vehicle.max_gimbal_deg": random.uniform(2, 12),
        "planet.name": random.choice(["earth", "moon"]) if on[2] else None,
        "initial": {
            "pitch_deg": random.uniform(-90, 180),
            "omega_y_deg_s": on[3] * random.uniform(-9, 9),
            "altitude_m": 1e5,
        },
        "final": {"roll_deg": "free" if on[4] else 0, "velocity": "free" if on[5] else None},
    }
    start, usable = load_case("side-force").updated(changes), 1 - 0.3 * on[6]
    s = (np.arange(9) + 0.5) / 8
    angles = (
        random.uniform(0, 7) + np.pi * ((s > 0.25) & (s < 0.75) if seed % 2 else s > 0.5) + random.normal(size=9) / 20
    )
    controls, speed = usable * np.column_stack([np.cos(angles), np.sin(angles)]), random.choice([0.06, 2000])
    case = start.updated({"initial.speed_m_s": 0})
    for _ in range(4 if on[2] else 1):  # over a planet the flight depends a little on the velocity that it implies
        flown = flown_case(case, duration, controls, "constant", speed)
        case = case.updated({"initial.velocity_m_s": flown.initial.velocity_m_s})
    assume(abs(flown.final.yaw_deg) < 89)
    flown = flown.updated({"limits.gimbal_reserve": 1 - usable} | ({"final.roll_deg": "free"} if on[4] else {}))
    assert not Reach(flown, 0.99 * duration, 1.02 * duration).is_empty()
    assert lower_bound(flown) <= duration


def hovering(**tables):
    """Without gravity and at rest, a thrust this weak leaves only the attitude to get right."""
    still = {"initial": {"pitch_deg": 0, "yaw_deg": 0, "speed_m_s": 0}, "final": {"pitch_deg": 0, "yaw_deg": 0}}
    return case_with(**still, gravity_m_s2=0, vehicle={"thrust_accel_m_s2": 1e-9}).updated(tables)


def test_a_rate_limited_slew_is_bounded_by_its_closed_form():
    case = hovering(final={"pitch_deg": 80}, limits={"max_rate_deg_s": 2})
    time = 80 / 2 + np.radians(2) / 0.02
    assert 0.98 * time < lower_bound(case) <= time


def test_a_roll_takes_longer_than_the_same_slew():
    """A loop of area A is at least sqrt(4 pi A - A²) long, which is itself a bound."""
    loop = np.sqrt(4 * np.pi * 0.5 - 0.25)
    assert lower_bound(hovering(final={"roll_deg": np.degrees(0.5)})) > 2 * np.sqrt(loop / 0.02)


@pytest.mark.slow
def test_median_gaps_on_hard_rows_and_under_a_rate_limit():
    gaps = [best / lower_bound(case) - 1 for case, best in envelope(HARD)]
    assert min(gaps) > 0
    assert np.median(gaps) < 0.08
    limited = [plan(case.updated({"limits.max_rate_deg_s": 4})) for case, _ in envelope()[::10]]
    assert all(result.lower_bound == lower_bound(result.case) < result.final_time for result in limited)
    assert np.median([result.gap for result in limited]) < 0.08

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from manoeuvres import TIMES, at_rest, envelope, random_rows
from scipy.spatial.transform import Rotation
from support import case_with, fly

from direct_ocp.rocket import Case, load_case, lower_bound, plan


def test_tighter_than_the_two_cone_bound():
    for name, two_cones in {"tc1-1000": 33.339, "tc1-1500": 41.577, "tc3-1500": 32.601}.items():
        assert two_cones - 0.03 < lower_bound(load_case(name)) < TIMES[name]


def test_median_gap_from_rest_to_rest():
    gaps = [best / lower_bound(case) - 1 for case, best in envelope() if at_rest(case)]
    assert min(gaps) > 0
    assert np.median(gaps) < 0.01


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
    end = fly(resting, np.linspace(0, duration, 5), controls, "constant")[-1]
    attitude = Rotation.from_matrix(end[3:12].reshape(3, 3))
    final = dict(zip(("pitch_deg", "yaw_deg", "roll_deg"), attitude.as_euler("YXZ", degrees=True), strict=True))
    assume(abs(final["yaw_deg"]) < 89)
    final |= dict(zip(("omega_x_deg_s", "omega_y_deg_s"), np.degrees(end[12:14]), strict=True))
    velocity = list(attitude.apply([0, 0, 1500]) - end[:3])
    assert lower_bound(case_with(vehicle=vehicle, initial=start | {"velocity_m_s": velocity}, final=final)) <= duration

import casadi as ca
import numpy as np
import pytest
from common.manoeuvres import AIR
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support import case_with, planar

from direct_ocp import solve
from direct_ocp.maths.numeric import call
from direct_ocp.rocket import euler_problem, load_case, order_zero, plan, planar_problem
from direct_ocp.rocket.attitude import angle_between, from_euler, to_euler
from direct_ocp.rocket.physics.formulation import build_problem
from direct_ocp.rocket.routes.swings import first_guess

angle, rate = st.floats(-3, 3), st.floats(-0.3, 0.3)


@given(angle, st.floats(-1.4, 1.4), angle, rate, rate, rate, rate)
def test_quaternion_model_is_the_euler_model(theta, psi, phi, omega_x, omega_y, u1, u2):
    case = load_case("tc1-1000")
    euler, regular = euler_problem(case), build_problem(case)
    x = ca.SX.sym("x", 8)
    lifted = ca.vertcat(x[:3], *from_euler(x[3], x[4], x[5], ca), x[6:])
    state = [900, -40, 250, theta, psi, phi, omega_x, omega_y]
    point, chart = ca.Function("chart", [x], [lifted, ca.jacobian(lifted, x)])(state)
    expected = np.array(chart) @ call(euler.model.running, 0, state, [u1, u2], euler.constants)[0]
    assert call(regular.model.running, 0, point.full(), [u1, u2], regular.constants)[0] == pytest.approx(
        expected, abs=1e-11
    )


@given(angle, st.sampled_from([np.pi / 2, -np.pi / 2, 0.0, 0.3, -1.2, 2.0]), angle, st.sampled_from([1, -1]))
def test_euler_angles_match_scipy_and_survive_the_round_trip(theta, psi, phi, sign):
    q = sign * np.array(from_euler(theta, psi, phi))
    assert angle_between(q, np.roll(Rotation.from_euler("YXZ", [theta, psi, phi]).as_quat(), 1)) < 1e-12
    assert to_euler(q[None], np.array([theta, psi, phi]))[0] == pytest.approx([theta, psi, phi], abs=1e-9)
    assert angle_between(q, from_euler(*to_euler(q[None], np.zeros(3))[0])) < 1e-9


def test_vehicle_from_the_papers_physical_data():
    data = {"mass_kg": 8e5, "thrust_n": 9.6e6, "steering_thrust_n": 1.4e6, "length_m": 50, "radius_m": 2.5}
    vehicle = case_with(vehicle=data | {"max_gimbal_deg": 6}).vehicle
    assert vehicle.thrust_accel == pytest.approx(12)
    assert vehicle.angular_accel == pytest.approx(0.0218, abs=5e-5)


@pytest.mark.parametrize(
    ("name", "time", "pitch", "yaw"),
    [
        ("tc1-1000", 16.5047, 176.68, 18.50),
        ("tc1-1500", 24.7571, 176.68, 18.50),
        ("tc3-1500", 19.4546, -17.36, 25.17),
        ("tc2-2000", 47.4147, 175.99, 11.17),
    ],
)
def test_order_zero(name, time, pitch, yaw):
    zero = order_zero(load_case(name))
    assert zero.final_time == pytest.approx(time, abs=1e-4)
    assert (zero.pitch_deg, zero.yaw_deg) == pytest.approx((pitch, yaw), abs=0.006)


def test_guess_swings_to_the_order_zero_direction_and_ends_on_the_target_axis():
    case = load_case("tc2-2000")
    guess = first_guess(case, 66.0)
    axes = Rotation.from_quat(np.roll(guess.state([33.0, 66.0])[:, 3:7], -1, axis=1)).apply([0, 0, 1])
    assert axes == pytest.approx(np.array([order_zero(case).direction, case.final.axis]), abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("model", [planar_problem, euler_problem])
def test_the_papers_models_give_the_same_planar_time(model):
    case = planar(75, 85)
    assert solve(model(case)).final_time == pytest.approx(plan(case).final_time, rel=1e-4)


def test_derivatives_are_finite_at_rest_with_zero_control():
    problem = build_problem(case_with(initial={"speed_m_s": 0}, atmosphere=AIR, limits={"max_angle_of_attack_deg": 30}))
    model = problem.model
    total = ca.sum1(model.rates) + ca.sum1(model.path)
    derivatives = ca.Function("d", [model.x, model.u, model.k], ca.hessian(total, ca.vertcat(model.x, model.u)))
    assert all(np.isfinite(part).all() for part in call(derivatives, problem.initial_state, [0, 0], problem.constants))

import casadi as ca
import numpy as np
import pytest
from common.manoeuvres import envelope
from support import SWITCHES

from direct_ocp import solve
from direct_ocp.benchmarks import aly_regulator, bryson_denham, catalyst_mixing, fuller, goddard
from direct_ocp.geometry import (
    ad,
    classify_switch,
    lie_bracket,
    poisson_bracket,
    singular_point,
    singular_points,
    vector_fields,
)
from direct_ocp.rocket import distance_to_singular_surface, euler_problem, load_case, plan

CASE = load_case("tc2-2000")
PROBLEM = euler_problem(CASE)
X, F, _ = vector_fields(PROBLEM)
G1, G2 = ca.SX(ca.DM.eye(8)[:, 7]), ca.SX(ca.DM.eye(8)[:, 6])
POINT = np.array([900, -30, 200, 1.1, 0.4, -0.7, 0.13, -0.21])


def lemma():
    """The paper's lemma on the bracket configuration, with its misprints corrected."""
    (st, sp, sf), (ct, cp, cf), (wx, wy), a = np.sin(POINT[3:6]), np.cos(POINT[3:6]), POINT[6:], 12
    big1, big2, tp = wx * cf - wy * sf, wx * sf + wy * cf, sp / cp

    def field(velocity=(0, 0, 0), angles=(0, 0, 0)):
        return np.array([*velocity, *angles, 0, 0])

    axis = field(a * np.array([st * cp, -sp, ct * cp]))
    body_x = field(
        a * np.array([ct * cf + st * sf * sp, cp * sf, -(cf * st - sf * ct * sp)])
    )  # v_y is missing in print
    body_y = field(a * np.array([ct * sf - st * cf * sp, -cf * cp, -(sf * st + cf * ct * sp)]))
    roll, swing = field(angles=(0, 0, 1)), field(angles=(big1 / cp, -big2, tp * big1))
    first, second = field(angles=(-cf / cp, sf, -tp * cf)), field(angles=(-sf / cp, -cf, -tp * sf))
    return {
        "ad g1": (ad(F, G1, X), first),
        "ad g2": (ad(F, G2, X), second),
        "ad2 g1": (ad(F, G1, X, 2), body_x - wx * roll),
        "ad2 g2": (ad(F, G2, X, 2), body_y + wy * roll),
        "ad3 g1": (ad(F, G1, X, 3), wx * swing - wy * axis),
        "ad3 g2": (ad(F, G2, X, 3), -wy * swing - wx * axis),  # printed with omega_x in psi and phi
        "ad4 g1": (ad(F, G1, X, 4), (wx**2 + wy**2) * (wx * roll - body_x)),
        "ad4 g2": (ad(F, G2, X, 4), -(wx**2 + wy**2) * (wy * roll + body_y)),
        "[g1, g2]": (lie_bracket(G1, G2, X), field()),
        "[g1, ad g1]": (lie_bracket(G1, ad(F, G1, X), X), field()),
        "[g1, ad g2]": (lie_bracket(G1, ad(F, G2, X), X), field()),
        "[g1, ad2 g1]": (lie_bracket(G1, ad(F, G1, X, 2), X), field()),
        "[g1, ad2 g2]": (lie_bracket(G1, ad(F, G2, X, 2), X), roll),
        "[g2, ad2 g1]": (lie_bracket(G2, ad(F, G1, X, 2), X), -roll),
        "[g1, ad3 g1]": (lie_bracket(G1, ad(F, G1, X, 3), X), wx * second - axis),
        "[g2, ad3 g2]": (lie_bracket(G2, ad(F, G2, X, 3), X), wy * first - axis),
        "[g1, ad3 g2]": (
            lie_bracket(G1, ad(F, G2, X, 3), X),
            -swing - wy * second,
        ),  # ad3 g2 differentiated in omega_y
    }


def value(expression):
    return ca.Function("value", [X], [expression])(POINT).full().ravel()


@pytest.mark.parametrize("name", lemma())
def test_brackets_against_the_papers_lemma(name):
    bracket, expected = lemma()[name]
    assert value(bracket) == pytest.approx(expected, abs=1e-12)


def test_poisson_bracket_lifts_the_lie_bracket():
    p, numbers, g = ca.SX.sym("p", 8), np.arange(1.0, 9), ad(F, G1, X)
    bracket = ca.substitute(poisson_bracket(ca.dot(p, F), ca.dot(p, g), X, p), p, ca.SX(ca.DM(numbers)))
    assert value(bracket) == pytest.approx(numbers @ value(lie_bracket(F, g, X)))


def on_surface():
    state = np.array([*POINT[:6], 0, 0])
    axis = (value(F)[:3] + np.array([9.8, 0, 0])) / 12
    return state, np.append(axis / (12 - 9.8 * axis[0]), np.zeros(5))


def test_singular_surface_has_order_two_zero_control_and_chatters():
    state, costate = on_surface()
    point = singular_point(PROBLEM, 0, state, costate, tolerance=1e-9)
    assert distance_to_singular_surface(CASE, state, costate) < 1e-12
    assert point.order == 2
    assert point.control == pytest.approx([0, 0], abs=1e-12)
    assert point.legendre_clebsch == pytest.approx(-12 * 0.02**2 * np.linalg.norm(costate) * np.eye(2))
    assert point.chatters


def test_a_roll_costate_breaks_goh_and_the_opposite_thrust_breaks_legendre_clebsch():
    state, costate = on_surface()
    assert not singular_point(PROBLEM, 0, state, costate + np.eye(8)[5]).goh_holds
    assert not singular_point(PROBLEM, 0, state, -costate).legendre_clebsch_holds


def test_switches_of_order_one_turn_the_control_by_pi(planned):
    result = planned("tc1-1000", method="indirect")
    for time in result.switch_times:
        switch = classify_switch(euler_problem(result.case), time, result.state(time), result.costate(time))
        assert switch.order == 1
        assert 0 < switch.miss < 1e-3
        assert switch.before == pytest.approx(result.control(time - 0.5), abs=0.05)
        assert switch.after == pytest.approx(-switch.before)


def test_switch_of_order_two_keeps_its_control():
    state = np.zeros(8)
    switch = classify_switch(PROBLEM, 0, state, np.array([0.3, -0.4, 1, 0, 0, 0, 0, 0]))
    assert switch.order == 2
    assert switch.before == pytest.approx([0.6, -0.8])
    assert switch.after == pytest.approx([0.6, -0.8])


@pytest.mark.parametrize("p_phi", [0.0, 20.0])
def test_switch_of_order_three_follows_the_third_derivative(p_phi):
    state = np.array([0, 0, 0, 0, 0, 0, 0, 0.1])
    costate = np.array([0, 0.1 * p_phi / 12, 1, 0, 0, p_phi, 0, 0])
    switch = classify_switch(PROBLEM, 0, state, costate)
    assert switch.order == 3
    drift, coupling = np.array([0.02 * 12 * 0.1, 0]), 0.02**2 * p_phi
    assert np.abs(switch.after) == pytest.approx([np.sqrt(1 - (coupling / drift[0]) ** 2), coupling / drift[0]])
    assert switch.before == pytest.approx(switch.after * [-1, 1])


def test_switch_of_order_four_spirals():
    switch = classify_switch(PROBLEM, 0, *on_surface())
    assert (switch.order, switch.before, switch.after) == (4, None, None)
    assert np.prod([k + 1j * switch.spiral for k in (1, 2, 3, 4)]) == pytest.approx(-126)


@pytest.mark.parametrize(
    "options", [{}, *({"intervals": n} for n in (100, 200, 3200)), {"method": "indirect"}], ids=str
)
def test_arcs_of_the_chattering_case(planned, options):
    arcs = planned("tc2-2000", **options).summary()["arcs"]
    assert [arc["kind"] for arc in arcs] == ["bang", "chattering", "singular", "chattering", "bang"]
    singular = arcs[2]
    assert 23 < singular["start_s"] < 29 < 39 < singular["end_s"] < 44
    assert (singular["order"], singular["legendre_clebsch"]) == (2, True)
    assert singular["distance_to_surface"] < 0.02


@pytest.mark.parametrize("options", [{}, {"intervals": 50}, {"intervals": 100}], ids=str)
@pytest.mark.parametrize("name", SWITCHES)
def test_regular_cases_have_switches_and_no_singular_arc(planned, name, options):
    result = planned(name, **options)
    assert [arc.kind for arc in result.arcs] == ["bang"]
    assert result.switch_times == pytest.approx(SWITCHES[name], abs=0.3)


@pytest.mark.parametrize("case", [case for case, _ in envelope()[4::5]], ids=lambda case: case.name)
def test_labels_survive_doubling_the_mesh(case):
    coarse, fine = ([arc.kind for arc in plan(case, intervals=count).arcs] for count in (80, 160))
    assert coarse == fine


def test_fuller():
    solution = solve(fuller(), tolerance=1e-8)
    _, chattering, singular = solution.arcs
    assert singular.order == 2
    assert singular.start == pytest.approx(2.9199325, abs=0.08)
    assert chattering.ratio == pytest.approx(0.2421214, rel=0.01)
    assert solution.switch_times[:3] == pytest.approx([1.7275379, 2.6312283, 2.8500310], abs=1e-3)
    assert singular_points(solution)[0].chatters


@pytest.mark.parametrize(
    ("problem", "kinds", "junctions"),
    [
        (goddard(), "bang singular bang", None),
        (goddard(0.1), "bang singular boundary bang", [0.0235097, 0.0597374, 0.1015713]),
        (aly_regulator(), "bang singular", [1.4137641]),
        (catalyst_mixing(), "bang singular bang", [0.1362990, 0.7252301]),
        (bryson_denham(), "interior boundary interior", [0.3, 0.7]),
    ],
)
def test_arcs_of_the_benchmarks(problem, kinds, junctions):
    solution = solve(problem)
    assert [arc.kind for arc in solution.arcs] == kinds.split()
    for point in singular_points(solution):
        assert (point.order, point.legendre_clebsch_holds, point.chatters) == (1, True, False)
    if junctions:
        assert [arc.start for arc in solution.arcs[1:]] == pytest.approx(junctions, abs=0.02 * solution.final_time)


def test_singular_control_of_catalyst_mixing():
    assert singular_points(solve(catalyst_mixing()))[0].control == pytest.approx([0.2271421], abs=1e-3)

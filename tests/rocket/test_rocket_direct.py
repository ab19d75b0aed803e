import numpy as np
import pytest
from common.manoeuvres import TIMES, envelope, random_rows
from support import COSTATE, SWITCHES, assert_flies, case_with, planar

from direct_ocp import InputError, SolveError
from direct_ocp.rocket import Case, load_case, plan

TRANSCRIPTIONS = ("shooting", "collocation")


@pytest.mark.parametrize("transcription", TRANSCRIPTIONS)
@pytest.mark.parametrize("name", TIMES)
def test_built_in_cases(planned, name, transcription):
    result = planned(name, transcription=transcription)
    assert result.final_time == pytest.approx(TIMES[name], rel=1e-4)
    assert_flies(result.case, *result.control_table)


@pytest.mark.parametrize("transcription", TRANSCRIPTIONS)
@pytest.mark.parametrize("name", SWITCHES)
def test_tight_tolerance(name, transcription):
    assert plan(name, tolerance=1e-6, transcription=transcription).final_time == pytest.approx(TIMES[name], rel=1e-6)


@pytest.mark.parametrize(("case", "best"), envelope(), ids=lambda value: getattr(value, "name", ""))
def test_envelope(case, best):
    result = plan(case)
    assert result.lower_bound < result.final_time <= best * (1 + 1e-4)
    assert_flies(case, *result.control_table)


@pytest.mark.parametrize("row", random_rows(15, seed=7), ids=lambda row: row["name"])
def test_random_manoeuvres_agree_with_the_indirect_method(row):
    case = Case.from_dict(row)
    assert plan(case).final_time == pytest.approx(plan(case, method="indirect").final_time, rel=1.5e-4)


@pytest.mark.parametrize("transcription", TRANSCRIPTIONS)
def test_costates_and_hamiltonian(planned, transcription):
    result = planned("tc1-1000", transcription=transcription)
    for block in (slice(0, 3), slice(3, 6), slice(6, 8)):
        assert np.linalg.norm((result.costate(0) - COSTATE)[block]) < 0.01 * np.linalg.norm(COSTATE[block])
    assert result.to_frame()["hamiltonian"].abs().max() < 0.02


@pytest.mark.parametrize("transcription", TRANSCRIPTIONS)
def test_residuals_of_dynamics_disk_and_final_conditions(planned, transcription):
    result = planned("tc1-1500", transcription=transcription)
    case, (times, controls, _) = result.case, result.control_table
    middle, step = (times[1:] + times[:-1]) / 2, 1e-4
    x, slope = result.state(middle), (result.state(middle + step) - result.state(middle - step)) / (2 * step)
    theta, psi = x[:, 3], x[:, 4]
    thrust = 12 * np.column_stack([np.sin(theta) * np.cos(psi), -np.sin(psi), np.cos(theta) * np.cos(psi)])
    assert slope[:, :3] == pytest.approx(thrust - [9.8, 0, 0], abs=5e-3)
    assert slope[:, 6:] == pytest.approx(0.02 * controls[:-1, ::-1] * [-1, 1], abs=1e-8)
    assert np.linalg.norm(controls, axis=1).max() <= 1 + 1e-12
    end = result.state(result.final_time)
    assert end[3:] == pytest.approx([*case.final.angles, 0, 0], abs=1e-7)
    assert np.cross(end[:3], case.final.axis) == pytest.approx(0, abs=1e-5)


def test_stages_follow_the_paper_and_are_reported():
    seen = []
    result = plan("tc1-1000", progress=seen.append)
    assert [stage.name for stage in result.stages[:5]] == [
        "planar conditions",
        "out-of-plane velocity",
        "psi",
        "phi",
        "omega_x",
    ]
    assert seen == list(result.stages)


def test_mirrored_yaw_mirrors_the_control(planned):
    original, mirrored = (
        planned("tc1-1000"),
        plan(case_with(initial={"yaw_deg": -0.5}, final={"yaw_deg": -5})),
    )
    times = [2.0, 15.0, 30.0]
    assert mirrored.final_time == pytest.approx(original.final_time, rel=1e-7)
    assert mirrored.control(times) == pytest.approx(original.control(times) * [1, -1], abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "factor"),
    [
        ({"final": {"pitch_deg": 445}}, 1),
        ({"initial": {"roll_deg": 40}, "final": {"roll_deg": 40}}, 1),
        ({"initial": {"pitch_deg": 105}, "final": {"pitch_deg": 95}}, 1),
        ({"initial": {"speed_m_s": 2000}, "vehicle": {"angular_accel_rad_s2": 0.005}}, 2),
    ],
    ids=["whole turn", "rolled body", "mirrored pitch", "slowed clock"],
)
def test_symmetries(changes, factor):
    assert plan(case_with(**changes)).final_time == pytest.approx(factor * TIMES["tc1-1000"], rel=1e-4)


def test_target_equal_to_the_start_takes_no_time():
    result = plan(planar(10, 370))
    assert (result.final_time, result.lower_bound, len(result.to_frame())) == (0, 0, 1)


@pytest.mark.parametrize(
    ("case", "at_most"),
    [(planar(75, 75.01), 18.611), (planar(90, 85, speed=20), 4.587), (planar(10, 0, thrust=5), 16.952)],
)
def test_awkward_planar_manoeuvres(case, at_most):
    result = plan(case)
    assert result.final_time <= at_most
    assert_flies(case, *result.control_table)


@pytest.mark.parametrize(
    "changes",
    [
        {"initial": {"speed_m_s": 7500}},
        {"final": {"roll_deg": 30}},
        {"initial": {"pitch_deg": 25}},
        {"final": {"pitch_deg": 90}},
        {"initial": {"yaw_deg": 0}, "final": {"yaw_deg": 0}},
        {"final": {"pitch_deg": 75, "yaw_deg": 12.5}},
        {"final": {"yaw_deg": 90}},
        {"initial": {"speed_m_s": 0}},
        {"initial": {"velocity_m_s": [-100, 0, -30]}},
        {"final": {"pitch_deg": 75, "yaw_deg": 0.5, "roll_deg": 20}},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:.*standstill")
def test_extreme_manoeuvres(changes):
    result = plan(case_with(**changes))
    assert_flies(result.case, *result.control_table)
    assert 0 < result.lower_bound < result.final_time
    assert np.isfinite(result.to_frame().to_numpy()).all()


@pytest.mark.parametrize("case", [planar(0, 10, thrust=5), planar(1, 0, 100, thrust=5), planar(75, 85, 100, thrust=3)])
def test_weak_thrust_is_explained_before_any_solve(case):
    seen = []
    with pytest.raises(SolveError, match="thrust is too weak"):
        plan(case, progress=seen.append)
    assert not seen


def test_time_limit_fails_with_the_last_iterate():
    with pytest.raises(SolveError, match="time limit") as failure:
        plan("tc2-2000", time_limit=1e-4)
    assert not failure.value.last_iterate.solution.verified


def test_coarse_uniform_mesh_is_stepped_finely_enough_to_fly():
    result = plan("tc1-1000", intervals=6)
    assert result.control_table[0] == pytest.approx(np.linspace(0, result.final_time, 7))
    assert_flies(result.case, *result.control_table)
    with pytest.raises(SolveError, match="too coarse"):
        plan("tc1-1000", intervals=2)


@pytest.mark.parametrize(("intervals", "reference"), [(100, 65.63469), (200, 65.63379)])
def test_uniform_meshes_match_the_reference(intervals, reference):
    assert plan("tc2-2000", intervals=intervals).final_time == pytest.approx(reference, abs=5e-5)


@pytest.mark.parametrize(
    "earlier",
    [{"intervals": 30}, {"transcription": "collocation"}, {"method": "indirect"}, {"pieces": 4}],
    ids=str,
)
def test_warm_start_from_another_mesh_method_or_transcription(planned, earlier):
    result = plan("tc1-1000", warm_start=planned("tc1-1000", **earlier))
    assert result.stages[0].name == "warm start"
    assert result.final_time == pytest.approx(TIMES["tc1-1000"], rel=1e-4)


def test_warm_start_after_a_small_change_needs_few_iterations(planned):
    case = case_with(initial={"speed_m_s": 1010})
    result = plan(case, warm_start=planned("tc1-1000"))
    assert sum(stage.iterations for stage in result.stages) <= 8
    assert result.final_time == pytest.approx(plan(case).final_time, rel=1e-4)


def test_misleading_warm_start_does_no_harm(planned):
    assert plan("tc3-1500", warm_start=planned("tc2-2000")).final_time == pytest.approx(TIMES["tc3-1500"], rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "indirekt"}, "did you mean 'indirect'"),
        ({"intervals": 10**8}, "1 to 10000"),
        ({"tolerance": float("nan")}, "tolerance"),
        ({"intervals": 10, "pieces": 5}, "not both"),
        ({"stop_at": 0.9}, "method indirect"),
        ({"time_limit": -1}, "time_limit"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        plan(load_case("tc1-1000"), **options)

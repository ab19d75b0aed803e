import json

import pytest
from common.manoeuvres import HARD, envelope
from support import assert_flies, case_with, run

from direct_ocp import InputError
from direct_ocp.recoveries import watched
from direct_ocp.rocket import Manoeuvre, plan
from direct_ocp.rocket.routes import strategy

ROWS = {case.name: (case, best) for case, best in envelope(HARD)}
TUMBLE = ROWS["tumble-002"][0]

pytestmark = pytest.mark.filterwarnings("ignore:The manoeuvre aligns")


@pytest.mark.slow
@pytest.mark.parametrize("name", [*list(ROWS)[::9], "tumble-002", "roll-005", "flip-016", "tumble-058", "tumble-094"])
def test_hard_rows_reach_the_best_known_time_and_fly(name):
    case, best = ROWS[name]
    result = plan(case)
    assert result.lower_bound < result.final_time < 1.001 * best
    assert_flies(case, *result.control_table)


def test_a_whole_turn_that_beats_the_best_known_time_really_flies():
    case, best = ROWS["tumble-050"]
    result = plan(case)
    assert result.final_time < 0.6 * best
    assert_flies(case, *result.control_table)


def starts(result):
    return sum(optimum.starts for optimum in result.optima)


@pytest.mark.slow
def test_more_search_is_never_slower_and_an_easy_case_has_none(planned):
    quick, normal, thorough = (planned(TUMBLE, search=search) for search in ("quick", "normal", "thorough"))
    assert starts(quick) < starts(normal) < starts(thorough)
    assert thorough.final_time <= 1.0001 * normal.final_time <= 1.0002 * quick.final_time
    assert plan(TUMBLE).optima == normal.optima
    assert starts(planned("tc2-2000")) == 1 < starts(planned("tc2-2000", search="thorough"))


def test_another_optimum_can_be_chosen_and_is_saved(planned, tmp_path):
    fastest, second = planned(TUMBLE, search="normal"), plan(TUMBLE, optimum=2)
    assert second.final_time == pytest.approx(fastest.optima[1].final_time_s, rel=0.01)
    assert second.final_time > 1.03 * fastest.final_time
    assert second.optima[1].max_rate_deg_s < second.optima[0].max_rate_deg_s
    assert [optimum.selected for optimum in second.optima[:2]] == [False, True]
    assert_flies(TUMBLE, *second.control_table)
    second.save(tmp_path, plots=False)
    assert Manoeuvre.load(tmp_path).optima == second.optima


@pytest.mark.slow
def test_the_indirect_method_and_limits_start_from_the_best(planned):
    fastest = planned(TUMBLE, search="normal")
    assert plan(TUMBLE, method="indirect").final_time == pytest.approx(fastest.final_time, rel=1e-3)
    roomy = TUMBLE.updated({"limits.max_rate_deg_s": 1.05 * fastest.optima[0].max_rate_deg_s})
    assert plan(roomy).final_time == pytest.approx(fastest.final_time, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"search": "thoro"}, "did you mean 'thorough'"),
        ({"optimum": 0}, "optimum must be a whole number"),
        ({"optimum": 2}, "the search found 1"),
        ({"optimum": 2, "method": "indirect", "route": "continuation"}, "continuation route"),
    ],
)
def test_bad_choices(options, message):
    with pytest.raises(InputError, match=message):
        plan("tc1-1000", **options)


def test_the_command_lists_the_optima(tmp_path):
    tables = {key: value for key, value in TUMBLE.to_dict().items() if isinstance(value, dict)}
    lines = [f"{table}.{key} = {value}" for table, keys in tables.items() for key, value in keys.items()]
    (tmp_path / "case.toml").write_text("\n".join(lines))
    done = run("solve", "case.toml", "--search", "quick", "--optimum", "2", "--no-plots", "--out", "out", cwd=tmp_path)
    assert "deg/s (chosen)" in done.stdout
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["optima"][1]["selected"]


def test_a_planar_start_leaves_a_saddle(monkeypatch):
    tumbling = {"pitch_deg": 98, "yaw_deg": 0, "speed_m_s": 919, "omega_y_deg_s": 19}
    vehicle = {"thrust_accel_m_s2": 15, "angular_accel_rad_s2": 0.01}
    case = case_with(vehicle=vehicle, initial=tumbling, final={"pitch_deg": 137, "yaw_deg": 0})
    monkeypatch.setattr(strategy, "kinds_of_start", lambda *_: ())
    left = plan(case)
    with watched(without=["LEAVE_SADDLE"]):
        stayed = plan(case)
    assert left.final_time < 0.999 * stayed.final_time
    assert abs(left.to_frame()["psi_deg"]).max() > 1

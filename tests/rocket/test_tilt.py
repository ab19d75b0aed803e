"""The tilt limit is one class in one file. These tests show that everything else follows from it."""

import json
import re

import numpy as np
import pytest
from support import case_with, fly, run

from direct_ocp import SolveError, rocket
from direct_ocp.rocket import plan
from direct_ocp.rocket.evidence.misses import replay_table

LIMIT = 25


@pytest.fixture(scope="module")
def result():
    return plan(case_with(limits={"max_tilt_deg": LIMIT, "gimbal_reserve": 0.1}))


def test_a_separate_flight_rides_the_limit_and_the_arcs_say_so(result):
    path = fly(result.case, *result.control_table)
    assert np.degrees(np.arccos(path[:, 5])).max() == pytest.approx(LIMIT, rel=1e-3)
    assert "max_tilt_deg" in {arc.constraint for arc in result.arcs}
    assert result.sensitivities["limits.max_tilt_deg"].per_percent < 0


def test_the_replay_fails_a_command_that_tilts_too_far(result):
    tighter = result.case.updated({"limits.max_tilt_deg": LIMIT - 1})
    assert replay_table(tighter, *result.control_table).failures.startswith("max_tilt_deg is 25")


def test_it_is_drawn_in_the_figure_and_the_page_and_counted_in_flights(result, tmp_path):
    (axis,) = (axis for axis in result.plot()["limits"].axes if axis.get_ylabel() == "tilt (deg)")
    assert axis.lines[0].get_ydata().max() == pytest.approx(LIMIT, rel=1e-3)

    result.save(tmp_path, plots=False)
    assert run("report", tmp_path).returncode == 0
    data = re.search('type="application/json">(.*?)</script>', (tmp_path / "report.html").read_text("utf-8"))[1]
    assert {panel["title"]: panel["limit"] for panel in json.loads(data)["plan"]["panels"]}["tilt (deg)"] == LIMIT

    flights = rocket.fly(result, runs=20, workers=1)
    share = np.mean(flights.to_frame()["open_loop_max_tilt_deg"] > 1.001 * LIMIT)
    assert 0 < flights.summary()["open_loop"]["limits_broken"]["max_tilt_deg"] == share


@pytest.mark.parametrize(("end", "pitch"), [("initial", 60), ("final", 120)])
def test_an_end_beyond_the_limit_is_refused(end, pitch):
    with pytest.raises(SolveError, match=f"The {end} tilt, 30.*above limits.max_tilt_deg = 25"):
        plan(case_with(limits={"max_tilt_deg": LIMIT}, **{end: {"pitch_deg": pitch}}))

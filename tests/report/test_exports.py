from datetime import datetime

import ccsds_ndm
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation
from support import attitude, case_with, fly, planar, run

from direct_ocp import InputError
from direct_ocp.rocket import plan

EPOCH = "2030-01-01T00:00:00"


def read_message(path):
    (segment,) = ccsds_ndm.from_file(str(path)).segments
    rows = [line.split() for line in path.read_text("ascii").partition("DATA_START\n")[2].splitlines()[:-1]]
    assert segment.data.attitude_states_numpy == pytest.approx(np.array([row[1:] for row in rows], dtype=float))
    return (
        segment.metadata,
        [datetime.fromisoformat(row[0]) for row in rows],
        Rotation.from_quat(segment.data.attitude_states_numpy),
    )


def test_an_independent_reader_finds_the_target_at_the_end(planned, tmp_path):
    result = planned("tc1-1000")
    result.save(tmp_path, plots=False)
    assert run("export", tmp_path, "--aem", tmp_path / "a.aem", "--epoch", EPOCH).returncode == 0
    metadata, epochs, attitudes = read_message(tmp_path / "a.aem")
    assert (metadata.ref_frame_a, metadata.time_system) == ("LAUNCH_FRAME", "UTC")
    assert np.degrees((attitudes[0].inv() * attitude(result.case.initial)).magnitude()) < 1e-6
    assert np.degrees((attitudes[-1].inv() * attitude(result.case.final)).magnitude()) < 1e-3
    seconds = np.array([(epoch - datetime(2030, 1, 1)).total_seconds() for epoch in epochs])
    assert (np.diff(seconds) > 0).all()
    assert seconds[[0, 1, -1]] == pytest.approx([0, 0.02, result.final_time], abs=1e-6)


def test_the_launch_frame_can_be_placed_in_a_standard_one(planned, tmp_path):
    result, site = planned("tc1-1000"), Rotation.from_euler("ZY", [80, -28], degrees=True)
    result.export_aem(tmp_path / "a", epoch="2030-032T01:00:00+01:00", frame="eme2000", frame_quaternion=site.as_quat())
    metadata, epochs, attitudes = read_message(tmp_path / "a")
    assert (metadata.ref_frame_a, epochs[0]) == ("EME2000", datetime(2030, 2, 1))
    assert attitudes[-1].apply([0, 0, 1]) == pytest.approx(site.apply(result.case.final.axis), abs=1e-5)


def test_the_message_keeps_the_standards_rules_of_form(tmp_path):
    plan(planar(75, 85)).export_aem(tmp_path / "a", epoch=EPOCH, frame="ICRF", frame_quaternion=[-1e-14, 0, 0, 1])
    metadata = read_message(tmp_path / "a")[0]
    assert metadata.object_name.isupper()
    assert (metadata.interpolation_method, metadata.interpolation_degree) == ("LINEAR", 1)
    assert "-0.000000000000" not in (tmp_path / "a").read_text()


def test_an_unknown_frame_is_noted(planned, tmp_path):
    with pytest.warns(UserWarning, match="'EME200' is not a known inertial"):
        planned("tc1-1000").export_aem(tmp_path / "a", epoch=EPOCH, frame="EME200", frame_quaternion=[0, 0, 0, 1])


def test_a_quaternion_may_be_written_with_signs_and_exponents(planned, tmp_path):
    planned("tc1-1000").save(tmp_path, plots=False)
    frame = ["--frame", "EME2000", "--frame-quaternion", "-7.071e-01", "0", "0", "7.071e-01"]
    assert run("export", tmp_path, "--aem", tmp_path / "a.aem", "--epoch", EPOCH, *frame).returncode == 0


def test_a_table_that_misses_is_written_and_the_status_says_so(planned, tmp_path):
    planned("tc1-1000").save(tmp_path, plots=False)
    done = run("export", tmp_path, "--csv", tmp_path / "a.csv", "--rate", "2")
    assert (done.returncode, "higher --rate" in done.stderr, (tmp_path / "a.csv").exists()) == (1, True, True)
    assert run("export", tmp_path, "--csv", tmp_path / "a.csv").returncode == 0


def test_a_name_cannot_break_the_message(planned, tmp_path):
    with pytest.warns(UserWarning, match="OBJECT_NAME is written as"):
        planned("tc1-1000").export_aem(tmp_path / "a", epoch=EPOCH, object_name="Fusée [1]\nMETA_STOP " + "x" * 300)
    assert read_message(tmp_path / "a")[0].object_name.startswith("FUSEE (1) META_STOP X")
    assert max(map(len, (tmp_path / "a").read_text().splitlines())) <= 254


@pytest.mark.parametrize(("limits", "hold"), [({}, "constant"), ({"max_control_rate_per_s": 1}, "linear")])
def test_the_miss_reported_is_that_of_the_table_written(limits, hold, tmp_path):
    result = plan(case_with(limits=limits))
    replay = result.export_csv(tmp_path / "a.csv", rate_hz=2)
    table, misses = pd.read_csv(tmp_path / "a.csv"), {miss.name: miss for miss in replay.misses}
    assert np.diff(table["t_s"])[:-1] == pytest.approx(0.5)
    end = fly(result.case, table["t_s"].to_numpy(), table[["u1", "u2"]].to_numpy(), hold)[-1]
    miss = np.degrees((Rotation.from_matrix(end[3:12].reshape(3, 3)).inv() * attitude(result.case.final)).magnitude())
    assert misses["attitude_deg"].value == pytest.approx(miss, rel=1e-3)
    assert not replay.passed
    assert all(miss.passed for name, miss in misses.items() if "control" in name)
    assert result.export_csv(tmp_path / "a.csv", rate_hz=100).passed


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"epoch": "tomorrow"}, "epoch must be"),
        ({"epoch": "2030-366T00:00:00"}, "epoch must be"),
        ({"epoch": "9999-12-31T23:59:59"}, "9999"),
        ({"rate_hz": 1e5}, "limit of 200000 samples"),
        ({"frame": "EME2000"}, "together"),
        ({"frame": "EME2000", "frame_quaternion": [1, 1, 0, 0]}, "length 1"),
        ({"frame": "ITRF2014", "frame_quaternion": [0, 0, 0, 1]}, "ITRF2014' rotates"),
        ({"frame": "rsw_rotating", "frame_quaternion": [0, 0, 0, 1]}, "rotates"),
        ({"time_system": "local"}, "time system"),
        ({"objectname": "x"}, "object_name"),
    ],
)
def test_bad_input_names_its_cause(planned, tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        planned("tc1-1000").export_aem(tmp_path / "a", **{"epoch": EPOCH} | options)
    assert not list(tmp_path.iterdir())


def test_an_export_cannot_replace_the_result(planned, tmp_path):
    planned("tc1-1000").save(tmp_path, plots=False)
    done = run("export", tmp_path, "--csv", tmp_path / "control.csv")
    assert (done.returncode, "result's own files" in done.stderr) == (2, True)
    assert run("verify", tmp_path).returncode == 0

import itertools
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from common.manoeuvres import AIR
from support import assert_flies, case_with, planar

from direct_ocp import InputError
from direct_ocp.files.transaction import recover, replace_files
from direct_ocp.report.folder import replay_folder
from direct_ocp.rocket import Manoeuvre, plan

STORED = sorted((Path(__file__).parents[1] / "data").glob("format-*"))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_control_csv_alone_flies_the_manoeuvre(planned, tmp_path):
    result = planned("tc2-2000")
    result.save(tmp_path, plots=False)
    summary = json.loads((tmp_path / "summary.json").read_text())
    table = pd.read_csv(tmp_path / "control.csv", converters=dict.fromkeys(["t_s", "u1", "u2"], float))
    assert list(table) == ["t_s", "u1", "u2"]
    assert (summary["format"], summary["status"], summary["final_time_s"]) == (
        1,
        "solved",
        table["t_s"].iloc[-1],
    )
    assert_flies(result.case, table["t_s"].to_numpy(), table[["u1", "u2"]].to_numpy(), summary["control_hold"])


@pytest.mark.parametrize(
    ("case", "options"),
    [
        (case_with(), {"method": "indirect"}),
        (case_with(atmosphere=AIR, limits={"max_control_rate_per_s": 0.3}, name="$x_{$ \\alpha 火箭"), {}),
        (planar(75, 75), {}),
    ],
    ids=["indirect", "limits and air", "no duration"],
)
def test_results_open_whole(tmp_path, case, options):
    result = plan(case, **options)
    result.save(tmp_path)
    loaded = Manoeuvre.load(tmp_path)
    assert loaded.summary() == result.summary()
    assert loaded.to_frame().equals(result.to_frame())
    assert replay_folder(tmp_path)[1] == result.replay
    assert (tmp_path / "limits.png").exists() == (case.atmosphere is not None)


def test_folders_of_every_released_format_still_open(tmp_path):
    assert STORED
    for stored in STORED:
        folder = shutil.copytree(stored, tmp_path / stored.name)
        loaded = Manoeuvre.load(folder)
        assert replay_folder(folder)[1].passed
        assert plan(loaded.case, warm_start=loaded).final_time == pytest.approx(loaded.final_time, rel=0.02)


@pytest.mark.parametrize("name", ["summary.json", "control.csv", "trajectory.csv", "solution.json"])
@pytest.mark.parametrize("share", [0, 0.5, 0.97])
def test_truncated_files_are_named(planned, tmp_path, name, share):
    planned("tc1-1000").save(tmp_path, plots=False)
    data = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(data[: int(share * len(data))])
    with pytest.raises(InputError, match=name):
        Manoeuvre.load(tmp_path)


def test_a_new_result_removes_old_figures_and_nothing_else(planned, tmp_path):
    (tmp_path / "states.png").write_text("old figure")
    (tmp_path / "notes.txt").write_text("mine")
    planned("tc1-1000").save(tmp_path, plots=False)
    assert {path.name for path in tmp_path.iterdir()} == {
        "summary.json",
        "control.csv",
        "trajectory.csv",
        "solution.json",
        "notes.txt",
    }


class Crash(BaseException):
    pass


def test_a_crash_at_any_step_leaves_one_whole_result(tmp_path, monkeypatch):
    old, new = dict.fromkeys(["summary.json", "a", "b"], b"old"), dict.fromkeys(["summary.json", "a"], b"new")
    survivors = []
    for fatal in range(10):
        folder, steps = tmp_path / str(fatal), itertools.count()
        replace_files(folder, old, list(old))

        def crashing(operation, fatal=fatal, steps=steps):
            def step(*arguments, **options):
                if next(steps) == fatal:
                    raise Crash
                return operation(*arguments, **options)

            return step

        with monkeypatch.context() as patch:
            for name in ("rename", "replace", "unlink", "rmdir"):
                patch.setattr(Path, name, crashing(getattr(Path, name)))
            try:
                replace_files(folder, new, list(old))
            except Crash:
                assert len(set(contents(folder).values())) <= 1
                assert "summary.json" not in contents(folder) or contents(folder) in (old, new)
        recover(folder)
        survivors.append(contents(folder))
    assert survivors == [old] + 9 * [new]

import csv
import os
import signal
import subprocess
import time

import pandas as pd
import psutil
import pytest
from common.manoeuvres import TIMES
from distributed import LocalCluster
from support import COMMAND, run

from direct_ocp import InputError
from direct_ocp.sweep import sweep
from direct_ocp.sweep.rows import load_rows
from direct_ocp.workers.local import local_pool

CLEAN = "name,initial.speed_m_s,final.pitch_deg,note\nslow,1000,85.5,a\nfast,1500.25,80,b\n"
SPEEDS = [{"initial.speed_m_s": 600 + 10 * i} for i in range(40)]


def table(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", ";").replace(".5", ",5").replace("0.25", "0,25"),
        "sep=;\n" + CLEAN.replace(",", ";").replace("1500.25", "1.500,25").replace(".5,", ",5"),
        CLEAN.replace("85.5", '"85,5"').replace("1500.25", '"1 500,25"'),
        CLEAN.replace("\n", "\n\n,,,\n"),
        "Trade study, rev. 2,,\n\n" + CLEAN,
        CLEAN.replace("initial.speed_m_s", "Initial.Speed_m_s").replace("name", "NAME"),
        CLEAN.replace(",", " , ").replace("\n", ",,\n"),
    ],
    ids=range(10),
)
def test_tables_as_spreadsheets_save_them(tmp_path, content):
    rows = load_rows(table(tmp_path, content))
    assert rows.columns == ["name", "initial.speed_m_s", "final.pitch_deg", "note"]
    assert rows.cells == [["slow", 1000, 85.5, "a"], ["fast", 1500.25, 80, "b"]]


def test_one_column_of_decimal_commas(tmp_path):
    assert load_rows(table(tmp_path, "final.pitch_deg\n85,5\n80\n")).cells == [[85.5], [80]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("1000", '"1,000"'), "line 2: initial.speed_m_s = 1,000 is ambiguous"),
        ("initial.speed_m_s;final.pitch_deg\n1.500;85,5\n", "1.500 is ambiguous"),
        (CLEAN.replace("85.5", "85,5"), "line 2: 5 cells under 4 columns"),
        (CLEAN.replace("pitch_deg", "pich_deg"), "did you mean 'final.pitch_deg'"),
        (CLEAN.replace("note", "Final.pitch_deg"), "twice"),
        (CLEAN.split("\n")[0], "0 rows"),
        ("speed,pitch\n1,2\n", "no row names the columns"),
        ("final.pitch_deg\n" + "80\n" * 100_001, "at most 100000 rows"),
    ],
    ids=range(8),
)
def test_unclear_tables_are_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load_rows(table(tmp_path, content))


def test_failed_rows_cost_only_themselves_and_text_stays_text(tmp_path):
    content = (
        "name,initial.speed_m_s,vehicle.thrust_accel_m_s2,status\n=1+1,1500,,007\n$x_{$,,0.5,@a\n../up,,,-5\nd,fast,,\n"
    )
    swept = run("sweep", "tc1-1000", table(tmp_path, content), "--out", tmp_path / "out")
    rows = read(tmp_path / "out" / "sweep.csv")
    assert swept.returncode == 2
    assert "labels, not case keys: status" in swept.stderr
    assert [row["status"] for row in rows] == ["solved", "failed", "solved", "invalid"]
    assert [row["name"] for row in rows] == ["'=1+1", "$x_{$", "../up", "d"]
    assert [row["input_status"] for row in rows] == ["007", "'@a", "-5", ""]
    assert [float(rows[i]["final_time_s"]) for i in (0, 2)] == pytest.approx(
        [TIMES["tc1-1500"], TIMES["tc1-1000"]], rel=1e-4
    )
    assert "too weak" in rows[1]["reason"]
    assert "line 5: initial.speed_m_s = 'fast'" in rows[3]["reason"]
    assert {path.name for path in tmp_path.rglob("*")} == {
        "table.csv",
        "out",
        "sweep.csv",
        "sweep.png",
        "finished.csv",
    }


@pytest.mark.slow
def test_a_killed_sweep_resumes_and_leaves_no_workers(tmp_path):
    pd.DataFrame(SPEEDS).to_csv(tmp_path / "table.csv", index=False)
    journal = tmp_path / "out" / "finished.csv"
    with subprocess.Popen(
        [*COMMAND, "sweep", "tc1-1000", "table.csv", "--out", "out", "--workers", "1"], cwd=tmp_path
    ) as process:
        while process.poll() is None and not (journal.exists() and len(read(journal)) >= 3):
            time.sleep(0.02)
        children = psutil.Process(process.pid).children()
        process.kill()
    assert all(child.status() == psutil.STATUS_ZOMBIE for child in psutil.wait_procs(children, timeout=5)[1])
    saved, counts = read(journal), []
    with journal.open("a") as file:
        file.write("40,solved,12.")  # the line that the kill cut short
    frame = sweep(
        "tc1-1000",
        tmp_path / "table.csv",
        tmp_path / "out",
        plots=False,
        progress=lambda done, _: counts.append(done),
    )
    assert counts[0] == len(saved) < 40
    assert frame["seconds"][0] == float(saved[0]["seconds"])
    assert frame["final_time_s"].is_monotonic_increasing
    assert (frame["status"] == "solved").all()


def test_resuming_solves_again_what_changed(tmp_path):
    first = sweep("tc1-1000", SPEEDS[:2], tmp_path, workers=1, plots=False)
    edited = sweep("tc1-1000", [SPEEDS[5], SPEEDS[0]], tmp_path, workers=1, plots=False)
    other_base = sweep("tc3-1500", SPEEDS[:1], tmp_path, workers=1, plots=False)
    assert edited["seconds"][1] == first["seconds"][0]
    assert edited["final_time_s"][0] > first["final_time_s"][1]
    assert other_base["final_time_s"][0] < first["final_time_s"][0] - 1


@pytest.mark.slow
def test_a_dead_worker_costs_one_row_which_a_second_run_retries(tmp_path):
    before = set(psutil.Process().children())

    def kill_a_worker(done, _):
        if done == 3:
            time.sleep(0.02)
            workers = [
                child
                for child in set(psutil.Process().children()) - before
                if "popen_loky" in " ".join(child.cmdline())
            ]
            os.kill(workers[0].pid, signal.SIGKILL)

    frame = sweep("tc1-1000", SPEEDS[:10], tmp_path, workers=1, plots=False, progress=kill_a_worker, tolerance=1e-7)
    assert (frame["status"] == "solved").sum() == 9
    assert "worker died" in frame["reason"][3]
    assert (sweep("tc1-1000", SPEEDS[:10], tmp_path, plots=False, tolerance=1e-7)["status"] == "solved").all()


def test_workers_have_one_blas_thread(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    with local_pool() as pool:
        assert pool.submit(os.getenv, "OPENBLAS_NUM_THREADS").result() == "1"


@pytest.mark.slow
def test_a_dask_cluster_gives_the_local_answers_even_if_a_worker_dies():
    with LocalCluster(n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:

        def kill_a_worker(done, _):
            if done == 4:
                os.kill(cluster.workers[0].pid, signal.SIGKILL)

        remote = sweep("tc1-1000", SPEEDS[:12], scheduler=cluster.scheduler_address, progress=kill_a_worker)
    assert remote["final_time_s"].tolist() == pytest.approx(
        sweep("tc1-1000", SPEEDS[:12])["final_time_s"].tolist(), rel=1e-9
    )


def test_bad_options_are_refused_before_any_row():
    with pytest.raises(InputError, match="did you mean 'tolerance'"):
        sweep("tc1-1000", SPEEDS, tolerence=1e-3)
    with pytest.raises(InputError, match="workers"):
        sweep("tc1-1000", SPEEDS, workers=0)

"""Notebooks, other writers, tight limits and broken streams."""

import io
import multiprocessing
import os
import shlex
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import matplotlib as mpl
import numpy as np
import pandas as pd
import psutil
import pytest
from IPython.core.formatters import DisplayFormatter
from matplotlib.figure import Figure
from support import COMMAND, run

from direct_ocp import InputError, Solution
from direct_ocp.report.folder import replay_folder, write_comparison
from direct_ocp.report.style import png
from direct_ocp.rocket import Comparison, Manoeuvre
from direct_ocp.runtime.interrupts import delayed_interrupt
from direct_ocp.sweep import sweep

SPEEDS = {"initial.speed_m_s": [800, 900]}
TABLES = {"summary.json", "control.csv", "trajectory.csv", "solution.json"}
SPAWN = multiprocessing.get_context("spawn")
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs its limits and devices")


def names(folder):
    return {path.name for path in folder.iterdir()}


def shell(line, folder):
    """`{}` stands for the command."""
    arguments = ["bash", "-c", line.format(shlex.join(COMMAND))]
    return subprocess.run(arguments, cwd=folder, capture_output=True, text=True, timeout=100)


def test_the_command_draws_under_jupyters_backend_and_any_settings(tmp_path):
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\nfont.family: Nothing\nfigure.dpi: 9000\n")
    solved = run("solve", "tc1-1000", "--out", "out", cwd=tmp_path, env=os.environ | {"MPLBACKEND": "not_installed"})
    assert (solved.returncode, "Note" in solved.stderr, "findfont" in solved.stderr) == (0, False, False)
    assert "controls.png" in names(tmp_path / "out")


def test_settings_neither_change_a_figure_nor_are_changed(planned):
    both = Comparison(planned("tc1-1000"), planned("tc1-1000"))
    plain = png(both.plot())
    with mpl.rc_context({"text.usetex": True, "font.size": 90, "savefig.transparent": True}):
        assert png(both.plot()) == plain
        both.plot().savefig(io.BytesIO())
        assert mpl.rcParams["text.usetex"]


@pytest.mark.slow
def test_a_notebook_shows_the_pictures(planned):
    result = planned("tc1-1000")
    figures = result.plot()
    assert isinstance(figures, dict)
    assert all(isinstance(figure, Figure) for figure in figures.values())
    for value in (figures, figures["controls"], result.solution.plot(), Comparison(result, result).plot()):
        assert DisplayFormatter().format(value)[0]["image/png"]


def test_a_figure_that_fails_never_costs_the_tables(planned, tmp_path, monkeypatch):
    result = planned("tc1-1000")
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: 1 / 0)
    for write, expected in (
        (result.save, TABLES),
        (lambda out: sweep("tc1-1000", SPEEDS, out, workers=1), {"sweep.csv", "finished.csv"}),
        (
            lambda out: write_comparison(Comparison(result, result), out, plots=True),
            {"comparison.json", "direct", "indirect"},
        ),
    ):
        with pytest.warns(UserWarning, match="could not be drawn: ZeroDivisionError"):
            write(folder := tmp_path / min(expected))
        assert names(folder) == expected


def save_and_read(source, folder):
    result = Manoeuvre.load(source)
    for _ in range(8):
        result.save(folder, plots=False)
        seen = Manoeuvre.load(folder)
    return seen.final_time


@pytest.mark.slow
def test_writers_and_readers_of_one_folder_see_whole_results(planned, tmp_path):
    cases, shared = ("tc1-1000", "tc3-1500"), tmp_path / "shared"
    for case in cases:
        planned(case).save(tmp_path / case, plots=False)
    with ProcessPoolExecutor(2, SPAWN) as pool:
        seen = set(pool.map(save_and_read, [tmp_path / case for case in cases], [shared] * 2))
    assert seen <= {planned(case).final_time for case in cases}
    assert names(shared) == TABLES
    assert replay_folder(shared)[1].passed


def test_threads_saving_to_one_place(planned, tmp_path):
    results = [planned("tc1-1000"), planned("tc3-1500")]
    comparisons = [Comparison(result, result) for result in results]
    for comparison in comparisons:
        write_comparison(comparison, tmp_path, plots=False)

    def save(comparison):
        for _ in range(4):
            comparison.direct.solution.save(tmp_path / "one.json")
            write_comparison(comparison, tmp_path, plots=False)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(save, comparisons))
    assert names(tmp_path) == {"one.json", "comparison.json", "direct", "indirect"}
    assert Solution.load(tmp_path / "one.json").cost in [result.solution.cost for result in results]
    assert Manoeuvre.load(tmp_path / "direct").case == Manoeuvre.load(tmp_path / "indirect").case


def test_reading_writes_nothing(planned, tmp_path):
    planned("tc1-1000").save(tmp_path, plots=False)
    os.utime(tmp_path, (0, 0))
    tmp_path.chmod(0o555)
    assert replay_folder(tmp_path)[0] == Manoeuvre.load(tmp_path).final_time
    assert tmp_path.stat().st_mtime == 0


def test_two_sweeps_share_a_folder(tmp_path):
    tables = [SPEEDS, {"initial.speed_m_s": [1000, 1100]}]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda table: sweep("tc1-1000", table, tmp_path, workers=1, plots=False), tables))
    assert pd.read_csv(tmp_path / "finished.csv")["status"].tolist() == ["solved"] * 4
    assert pd.read_csv(tmp_path / "sweep.csv")[list(SPEEDS)].to_dict("list") in tables


def test_a_sweep_runs_inside_a_pools_worker():
    with SPAWN.Pool(1) as pool:
        assert pool.apply(sweep, ("tc1-1000", SPEEDS))["status"].tolist() == ["solved"] * 2


def test_numpy_options_and_an_index(tmp_path):
    table = pd.DataFrame(SPEEDS, index=pd.Index(["b", "a"], name="run"))
    frame = sweep(
        "tc1-1000", table, tmp_path, plots=False, workers=np.int8(1), pieces=np.int64(5), time_limit=np.float32(90)
    )
    assert frame.index.equals(table.index)
    assert frame["status"].tolist() == ["solved"] * 2
    assert pd.read_csv(tmp_path / "sweep.csv")["run"].tolist() == ["b", "a"]
    resumed = sweep("tc1-1000", table.set_index("initial.speed_m_s"), tmp_path, plots=False, pieces=5)
    assert resumed["seconds"].tolist() == frame["seconds"].tolist()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (SPEEDS | {"note": ["a"]}, "initial.speed_m_s has 2, note has 1"),
        ({"initial.speed_m_s": 800}, "a list for each"),
    ],
)
def test_misshapen_tables_are_refused(table, message):
    with pytest.raises(InputError, match=message):
        sweep("tc1-1000", table)


@linux
def test_verify_needs_little_memory(planned, tmp_path):
    planned("tc1-1000").save(tmp_path, plots=False)
    assert "verified" in shell("ulimit -v 350000; {} verify .", tmp_path).stdout


@pytest.mark.parametrize("error", ["MemoryError", "ImportError('a.so: failed to map segment from shared object')"])
def test_running_out_of_memory_is_one_line(error):
    code = f"from direct_ocp.cli import arguments as cli\ndef fail(): raise {error}\n"
    code += "cli._run = fail\nraise SystemExit(cli.main())"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=100)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "memory ran out" in done.stderr


@pytest.mark.slow
@linux
@pytest.mark.parametrize("files", [64, 20])
def test_a_sweep_keeps_within_the_limit_on_open_files(tmp_path, files):
    (tmp_path / "table.csv").write_text("final.pitch_deg\n" + "80\n" * 8)
    swept = shell(f"ulimit -n {files}; {{}} sweep tc1-1000 table.csv --out out --workers 8 --no-plots", tmp_path)
    assert (swept.returncode, swept.stdout[:6], "Traceback" in swept.stderr) == (0, "8 of 8", False)
    assert "ulimit -n" in swept.stderr


@linux
@pytest.mark.parametrize(
    ("streams", "status", "last_words"),
    [(">/dev/full", 1, "No space left on device\n"), ("2>/dev/full", 0, ""), ("<&- >&- 2>&-", 0, "")],
)
def test_a_broken_stream_never_costs_the_result(tmp_path, streams, status, last_words):
    solved = shell(f"{{}} solve tc1-1000 --out . --no-plots --json {streams}", tmp_path)
    assert (solved.returncode, "Traceback" in solved.stderr) == (status, False)
    assert solved.stderr.endswith(last_words)
    assert replay_folder(tmp_path)[1].passed


def test_a_closed_pipe_never_costs_the_result(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    arguments = [*COMMAND, "solve", "tc1-1000", "--out", tmp_path, "--no-plots"]
    status = subprocess.run(arguments, stdout=writer, stderr=writer, timeout=100).returncode
    os.close(writer)
    assert (status, names(tmp_path)) == (1, TABLES)


def test_a_delayed_interrupt_cannot_be_swallowed():
    before, steps = signal.signal(signal.SIGINT, signal.default_int_handler), []
    try:
        with pytest.raises(KeyboardInterrupt), delayed_interrupt():
            signal.raise_signal(signal.SIGINT)
            steps.append("finished")
    finally:
        signal.signal(signal.SIGINT, before)
    assert steps == ["finished"]


@linux
def test_ctrl_c_reaches_a_sweep_and_its_workers_quietly(tmp_path):
    def listen():
        os.setpgrp()
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    (tmp_path / "table.csv").write_text("final.pitch_deg\n" + "80\n" * 500)
    arguments = [*COMMAND, "sweep", "tc1-1000", "table.csv", "--out", "out", "--workers", "2"]
    with subprocess.Popen(arguments, cwd=tmp_path, stderr=subprocess.PIPE, text=True, preexec_fn=listen) as process:
        while not any("popen_loky" in " ".join(child.cmdline()) for child in psutil.Process(process.pid).children()):
            time.sleep(0.01)
        os.killpg(process.pid, signal.SIGINT)
        errors = process.communicate(timeout=100)[1]
    assert (process.returncode, errors) == (130, "Interrupted.\n")

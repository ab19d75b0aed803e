"""Time limits, signals, threads, forks, pickles and little memory."""

import copy
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import psutil
import pytest
from common.manoeuvres import TIMES
from models import FASTEST
from support import COMMAND

from direct_ocp import Problem, SolveError, solve
from direct_ocp.direct.nlp import ipopt
from direct_ocp.errors import TimeLimitError
from direct_ocp.report.folder import replay_folder
from direct_ocp.rocket import plan

COPIES = [copy.copy, copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))]
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and limits on address space")


def wordy_problem():
    table = ca.interpolant("table", "linear", [[-1, 2]], [1, 1])
    changes = {
        "dynamics": lambda t, x, u, k: {"v": k["g"] * u * table(x[0]), "x": x[1]},
        "path_constraints": lambda t, x, u: {"slow": x[1] <= 5},
        "parameters": {"g": 1},
    }
    return Problem(**FASTEST | changes).updated(parameters={"g": 4})


@pytest.mark.parametrize("copied", COPIES)
def test_results_and_errors_survive_copying(planned, copied):
    solution, manoeuvre = solve(wordy_problem()), planned("tc1-1000")
    again = copied(solution)
    assert again.to_frame().equals(solution.to_frame())
    assert again.sensitivities() == pytest.approx(solution.sensitivities())
    assert solve(again.problem.updated(parameters={"g": 1})).cost == pytest.approx(2, rel=1e-4)
    assert copied(manoeuvre).summary() == manoeuvre.summary()
    with pytest.raises(SolveError) as failure:
        plan("tc1-1000", time_limit=1e-3)
    error = copied(failure.value)
    assert (type(error), str(error)) == (TimeLimitError, str(failure.value))
    assert error.last_iterate.final_time == failure.value.last_iterate.final_time


@pytest.mark.slow
@pytest.mark.parametrize("method", ["spawn", pytest.param("fork", marks=linux_only)])
def test_a_pool_takes_problems_and_returns_results_and_errors(method):
    with multiprocessing.get_context(method).Pool(1) as pool:
        assert pool.map(plan, ["tc1-1000"])[0].final_time == pytest.approx(TIMES["tc1-1000"], rel=1e-4)
        assert pool.map(solve, [wordy_problem()])[0].cost == pytest.approx(1, rel=1e-4)
        with pytest.raises(SolveError, match="no trajectory that meets"):
            pool.map(solve, [Problem(**FASTEST | {"final_time": 1})])


@linux_only
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_fork_while_another_thread_solves():
    stop = threading.Event()

    def keep_solving():
        while not stop.is_set():
            plan("tc2-2000")

    with ThreadPoolExecutor(1) as threads:
        busy = threads.submit(keep_solving)
        try:
            for _ in range(4):
                time.sleep(0.03)
                with multiprocessing.get_context("fork").Pool(1) as pool:
                    assert pool.apply_async(plan, ["tc1-1000"]).get(60).replay.passed
        finally:
            stop.set()
        busy.result()


FORK_IN_A_TURN = """
import os, signal, sys, threading, time
from direct_ocp.runtime import isolation, turns
import logging

another_librarys = threading.Lock()
release = another_librarys.release
os.register_at_fork(before=another_librarys.acquire, after_in_parent=release, after_in_child=release)
inside = threading.Event()

def interrupt():
    time.sleep(0.1)
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
    time.sleep(0.1)

def solving():
    with turns.our_turn():
        inside.set()
        while not turns._turns.forking:
            time.sleep(0.001)
        eval(sys.argv[1])

thread = threading.Thread(target=solving)
thread.start()
inside.wait()
try:
    if os.fork() == 0:
        os._exit(0)
    thread.join()
    time.sleep(30 if "interrupt" in sys.argv[1] else 0)
    print("forked")
except KeyboardInterrupt:
    print("interrupted")
"""


@linux_only
@pytest.mark.parametrize(
    ("meanwhile", "outcome"),
    [
        ("logging.getLogger('new')", "forked"),
        ("isolation.isolated(lambda send: 1, lambda: None)", "forked"),
        ("interrupt()", "interrupted"),
    ],
)
def test_a_fork_that_waits_for_a_solve_neither_deadlocks_nor_loses_ctrl_c(meanwhile, outcome):
    command = [sys.executable, "-W", "ignore", "-c", FORK_IN_A_TURN, meanwhile]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.stdout.strip(), done.stderr) == (outcome, "")


@pytest.mark.slow
def test_waiting_for_another_thread_does_not_count_against_the_time_limit():
    inside, limit = threading.Event(), 3

    def dawdle(_):
        if not inside.is_set():
            inside.set()
            time.sleep(limit + 0.2)

    with ThreadPoolExecutor(1) as threads:
        threads.submit(plan, "tc1-1000", progress=dawdle)
        inside.wait()
        assert plan("tc1-1000", time_limit=limit).replay.passed


@pytest.fixture
def large_nlps_stall(monkeypatch):
    """As a factorisation that fills up does: for ever, and deaf to signals."""
    parent, run = os.getpid(), ipopt.run_quietly
    monkeypatch.setattr(ipopt, "run_quietly", lambda call: run(call) if os.getpid() == parent else time.sleep(1e4))
    before = set(psutil.Process().children())
    yield
    assert set(psutil.Process().children()) <= before


@linux_only
def test_the_time_limit_ends_a_stall_inside_ipopt(large_nlps_stall):
    with pytest.raises(TimeLimitError):
        plan("tc1-1000", intervals=400, solver="ipopt", time_limit=1.5)


class Alarm(Exception):
    pass


@pytest.fixture
def alarm_raises():
    def ring(*_):
        raise Alarm

    before = signal.signal(signal.SIGALRM, ring)
    yield lambda seconds: signal.setitimer(signal.ITIMER_REAL, seconds)
    signal.setitimer(signal.ITIMER_REAL, 0)
    assert signal.signal(signal.SIGALRM, before) is ring


@linux_only
def test_a_signal_ends_a_stall_inside_ipopt(large_nlps_stall, alarm_raises):
    with pytest.raises(Alarm):
        alarm_raises(1)
        plan("tc1-1000", intervals=400, solver="ipopt")


@pytest.mark.slow
@linux_only
@pytest.mark.parametrize("work", ["plan", "solve", "verify"])
def test_what_a_handler_raises_comes_through_wherever_it_strikes(planned, tmp_path, alarm_raises, capfd, work):
    planned("tc1-1000", method="indirect").save(tmp_path, plots=False)
    problem = Problem(**FASTEST)
    run = {"plan": lambda: plan("tc2-2000"), "solve": lambda: solve(problem), "verify": lambda: replay_folder(tmp_path)}
    for delay in range(1, 21):
        with pytest.raises(Alarm):
            alarm_raises(0.007 * delay)
            for _ in range(100):
                run[work]()
    assert "CasADi" not in capfd.readouterr().err
    assert plan("tc1-1000").replay.passed


@pytest.mark.slow
@linux_only
@pytest.mark.parametrize(("kilobytes", "options"), [(600_000, "--intervals 10000"), (300_000, "")])
def test_too_little_memory_is_named(tmp_path, kilobytes, options):
    script = f'ulimit -v {kilobytes}; exec "$@" solve tc1-1000 --no-plots {options}'
    done = subprocess.run(["sh", "-c", script, "sh", *COMMAND], cwd=tmp_path, capture_output=True, text=True)
    assert "verified\n" in done.stdout or (done.returncode == 1 and "memory ran out" in done.stderr.lower())
    assert "Traceback" not in done.stderr


@linux_only
def test_a_huge_model_is_solved_in_a_child_that_a_time_limit_can_end():
    """60 copies of one integrator must add up to 60, so u = 1."""
    names, stages = [f"x{i}" for i in range(60)], []
    ends = {"initial": dict.fromkeys(names, 0), "final_time": 1, "terminal_inequalities": lambda t, x: 60 - ca.sum1(x)}
    problem = Problem(
        states=names, controls="u", dynamics=lambda t, x, u: u + 0 * x, running_cost=lambda t, x, u: u**2, **ends
    )
    solution = solve(problem, progress=stages.append)
    assert (solution.cost, solution.problem, stages[0].name) == (pytest.approx(1, rel=1e-4), problem, "start 1")
    with pytest.raises(TimeLimitError):
        solve(problem, intervals=10_000, time_limit=0.5)

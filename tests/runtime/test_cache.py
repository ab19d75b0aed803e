"""The cache of compiled functions: the same results, and no harm from whatever is done to it."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress

import casadi as ca
import psutil
import pytest

from direct_ocp.compiling import compiler, functions, store
from direct_ocp.compiling.functions import cache_folder, compiled_if_ready

pytestmark = pytest.mark.skipif(os.name != "posix" or not shutil.which("cc"), reason="needs a C compiler")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("DIRECT_OCP_CACHE", str(tmp_path / "a $cache"))
    monkeypatch.setattr(functions, "_waiting", {})
    return tmp_path / "a $cache" / "compiled"


def derive(inputs, outputs):
    return [ca.Function("slope", inputs, [ca.jacobian(outputs[0], inputs[0])])]


def slope(power=3):
    """The derivative of x to this power at 2, and whether it was compiled."""
    x = ca.SX.sym("x")
    (function,) = compiled_if_ready([x], [x**power], derive)
    return float(function(2)), function.class_name() == "External"


def finish_building(folder):
    while folder.exists() and store.entries(folder, suffix=store.SOURCE):
        time.sleep(0.05)


def build(folder):
    functions.compile_in_background()
    finish_building(folder)


def test_a_function_is_compiled_for_the_next_run_and_known_by_its_content(folder):
    assert slope() == (12, False)
    build(folder)
    assert slope() == (12, True)
    assert slope(power=4) == (32, False)
    assert not any(path.stat().st_mode & 0o077 for path in [folder, *folder.iterdir()])


def test_another_version_does_not_use_it(folder, monkeypatch):
    slope()
    build(folder)
    monkeypatch.setattr(functions, "_recipe", functions._recipe.__wrapped__)
    monkeypatch.setattr(functions, "__version__", "99")
    assert slope() == (12, False)


@pytest.mark.parametrize("damage", [lambda data: data[:100], lambda data: b"", lambda data: data[:-9] + b"x" * 9])
def test_a_damaged_entry_is_passed_over_and_built_again(folder, damage):
    slope()
    build(folder)
    (library,) = folder.glob("*.so")
    library.write_bytes(damage(library.read_bytes()))
    assert slope() == (12, False)
    build(folder)
    assert slope() == (12, True)


@pytest.mark.parametrize("pattern", ["../compiled", "*.so"])
def test_nothing_that_others_can_write_to_is_loaded(folder, pattern):
    slope()
    build(folder)
    next(folder.glob(pattern)).chmod(0o777)
    assert slope() == (12, False)


@pytest.mark.parametrize("command", ["no-such-compiler", "false", "'unclosed"])
def test_with_no_working_compiler_it_is_interpreted(folder, monkeypatch, command):
    monkeypatch.setenv("CC", command)
    for _ in range(2):
        assert slope() == (12, False)
        build(folder)
    assert len(list(folder.glob("*.failed"))) == (command == "false")
    assert not list(folder.glob("*.so"))


def test_a_folder_that_cannot_be_made_costs_only_speed(folder):
    folder.parent.write_text("a file in the way")
    assert slope() == (12, False)
    functions.compile_in_background()
    assert slope() == (12, False)


def test_the_entries_used_longest_ago_go_first(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "MOST_BYTES", 250)
    for age in range(5):
        store.put(tmp_path, str(age) * 32, store.LIBRARY, bytes(100))
        os.utime(store.find(tmp_path, str(age) * 32, store.LIBRARY), (time.time() - 10 * age,) * 2)
    store.trim(tmp_path)
    assert sorted(path.name[0] for path in tmp_path.iterdir()) == ["0", "1"]


def test_other_peoples_files_in_the_folder_are_left_alone(folder, monkeypatch):
    names = ["main.c", "a-b.c", "old.so", "x.failed", "lock", "output", f"draft-{os.getpid()}", "about-direct-ocp.txt"]
    folder.mkdir(mode=0o755, parents=True)
    for name in names:
        (folder / name).write_text(name)
        os.utime(folder / name, (0, 0))
    slope()
    build(folder)
    assert slope() == (12, True)
    monkeypatch.setattr(store, "MOST_BYTES", 0)
    store.trim(folder)
    assert slope() == (12, False)
    assert [((folder / name).read_text(), (folder / name).stat().st_mtime) for name in names] == [(n, 0) for n in names]


def test_words_and_a_tilde_do_not_become_folders(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))

    def folder_for(setting):
        monkeypatch.setenv("DIRECT_OCP_CACHE", setting)
        return cache_folder()

    assert {folder_for(word) for word in ("0", "false", "False", " OFF ", "no", "~no-such-user/x")} == {None}
    assert {folder_for(word) for word in ("1", "true", "on")} == {folder_for("")}
    assert folder_for("~") == tmp_path / "compiled"
    assert folder_for("~/cache") == tmp_path / "cache" / "compiled"


def rounding_sum(inputs, outputs):
    return [ca.Function("sum", inputs, [(outputs[0] + 1e8) - ca.SX(1e8 - 1), outputs[0] / 3])]


@pytest.mark.slow
@pytest.mark.parametrize("command", ["g++", "cc -fvisibility=hidden", "cc -ffast-math", "cc -march=native", "true"])
def test_an_odd_compiler_changes_no_result_of_its_own_or_of_later_runs(folder, monkeypatch, command):
    def evaluate():
        x = ca.SX.sym("x")
        (function,) = compiled_if_ready([x], [ca.sin(x)], rounding_sum)
        return [float(value) for value in function(0.3)], function.class_name() == "External"

    monkeypatch.setenv("CC", command)
    exact, _ = evaluate()
    build(folder)
    assert evaluate()[0] == exact
    assert sys.float_info.min / 2 > 0
    monkeypatch.delenv("CC")
    assert evaluate() == (exact, False)
    build(folder)
    assert evaluate() == (exact, True)


def test_another_processor_does_not_use_it(folder, monkeypatch):
    slope()
    build(folder)
    monkeypatch.setattr(compiler, "_machine", compiler._machine.__wrapped__)
    monkeypatch.setattr(compiler, "_instruction_sets", lambda: "flags: sse2")
    assert slope() == (12, False)


@pytest.mark.parametrize("exports_nothing", [True, False])
def test_an_entry_that_is_whole_but_of_no_use_is_a_miss(folder, tmp_path, exports_nothing):
    slope()
    build(folder)
    (library,) = folder.glob("*.so")
    library.unlink()
    (tmp_path / "other.c").write_text("int other;")
    subprocess.run(["cc", "-shared", "other.c", "-o", "other.so"], cwd=tmp_path, check=True)
    content = (tmp_path / ("other.so" if exports_nothing else "other.c")).read_bytes()
    store.put(folder, store.key_of(library), store.LIBRARY, content)
    assert slope() == (12, False)
    build(folder)
    assert slope() == (12, True)


def test_the_builder_is_announced_once_with_how_to_turn_it_off(folder, capsys):
    for power in (3, 4):
        slope(power)
        build(folder)
    assert capsys.readouterr().err.count("DIRECT_OCP_CACHE=off") == 1


def test_the_time_limit_ends_the_compilers_children_too(tmp_path, monkeypatch):
    from direct_ocp.compiling import builder

    wait = subprocess.Popen.wait

    def wait_once_the_child_runs(process, timeout=None):
        while not (tmp_path / "child").exists():
            time.sleep(0.01)
        return wait(process, timeout)

    monkeypatch.setattr(builder, "TIME_LIMIT_S", 0.01)
    monkeypatch.setattr(subprocess.Popen, "wait", wait_once_the_child_runs)
    script = 'cd "$0"; sleep 1000 & echo $! > draft; mv draft child; wait'
    driver = compiler.Compiler(("sh", "-c", script, str(tmp_path)), tag="0")
    for suffix in (store.REFERENCE, store.SOURCE):
        store.put(tmp_path, driver.key(b""), suffix, b"")
    builder.build_all(tmp_path, driver)
    assert store.has_failed(tmp_path, driver.key(b""))
    with suppress(psutil.NoSuchProcess):  # if the child lives on, so does this test, until its own timeout
        while psutil.Process(int((tmp_path / "child").read_text())).status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.01)


def test_a_mac_with_no_developer_tools_starts_no_compiler(folder, tmp_path, monkeypatch):
    (tmp_path / "xcode-select").write_text("#!/bin/sh\nexit 2")
    (tmp_path / "xcode-select").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(functions, "chosen_compiler", lambda: compiler.Compiler(("/usr/bin/cc",), tag="0"))
    slope()
    monkeypatch.setattr(sys, "platform", "darwin")
    functions.compile_in_background()
    assert not folder.exists()


PLAN = """
from direct_ocp.compiling import functions
from direct_ocp.rocket import plan
result = plan("tc1-1000", method="indirect")
print(result.final_time.hex(), result.solution.costate.rows.sum().hex(), len(functions._waiting))
"""


@pytest.mark.slow
def test_two_processes_fill_one_cache_and_compiled_plans_are_the_same_to_the_bit(folder):
    def start():
        return subprocess.Popen([sys.executable, "-W", "error", "-c", PLAN], stdout=subprocess.PIPE, text=True)

    first, second = (process.communicate()[0].split() for process in [start(), start()])
    finish_building(folder)
    *compiled, missing = start().communicate()[0].split()
    assert first[:2] == second[:2] == compiled
    assert (int(first[2]) > 0, missing) == (True, "0")

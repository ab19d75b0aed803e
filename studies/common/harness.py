"""Running one solver in a new process, on one core, with our cache warm or empty. Linux only."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from direct_ocp.compiling.functions import CACHE_VARIABLE, cache_folder
from direct_ocp.rocket import Case
from direct_ocp.runtime.threads import ONE_BLAS_THREAD

SCRIPTS = Path(__file__).parents[1] / "benchmarks" / "peers"
PATIENCE_S = 60


def wait_for_the_compiler() -> None:
    folder, started = cache_folder(), time.monotonic()
    while folder and any(folder.glob("*.c")) and time.monotonic() - started < 5 * PATIENCE_S:
        time.sleep(0.1)


@contextmanager
def _environment(warm: bool) -> Iterator[dict[str, str]]:
    """For an empty cache the compiler does nothing, so that it cannot slow the next run. All the rest is done."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        yield os.environ | ONE_BLAS_THREAD | ({} if warm else {CACHE_VARIABLE: folder, "CC": "true"})
    wait_for_the_compiler()


def timed(
    arguments: list[Any], request: object = None, *, warm: bool = True, cores: int = 1
) -> tuple[str | None, float]:
    """The last line printed, or None on failure; and the seconds that the whole process took."""
    chosen = sorted(os.sched_getaffinity(0))[-cores:]
    with _environment(warm) as environment:
        started = time.perf_counter()
        try:
            done = subprocess.run(
                arguments,
                input=json.dumps(request),
                capture_output=True,
                text=True,
                timeout=PATIENCE_S,
                env=environment,
                preexec_fn=lambda: os.sched_setaffinity(0, chosen),
            )
        except subprocess.TimeoutExpired:
            return None, PATIENCE_S
        seconds = time.perf_counter() - started
    if done.returncode:
        print(done.stderr.strip().rpartition("\n")[2], file=sys.stderr)
    return None if done.returncode else done.stdout.strip().rpartition("\n")[2], seconds


def run_ours(case: Case, *, warm: bool = True, **options: Any) -> dict[str, Any]:
    """A `warm` run that finds something not yet compiled is made again."""
    request = {"case": case.to_dict(), "options": options}
    for _ in range(1 + (warm and cache_folder() is not None)):
        line, _ = timed([sys.executable, SCRIPTS / "run_ours.py"], request, warm=warm)
        if (report := json.loads(line) if line else {}).pop("compiled", True):
            break
    return report


def whole_command(case: Case, *options: str, warm: bool = True, cores: int = 1) -> float:
    """The seconds that `direct-ocp solve` takes, or NaN if it fails."""

    def lines(values: dict[str, Any], table: str = "") -> Iterator[str]:
        for key, value in values.items():
            yield from lines(value, f"{key}.") if isinstance(value, dict) else [f"{table}{key} = {json.dumps(value)}"]

    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.toml").write_text("\n".join(lines(case.to_dict())))
        command = [sys.executable, "-m", "direct_ocp", "solve", f"{folder}/case.toml", "--out", folder, *options]
        line, seconds = timed(command, warm=warm, cores=cores)
    return seconds if line else float("nan")

"""Running one solver in a new process, on one core. Linux only."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from direct_ocp.rocket import Case
from direct_ocp.runtime.threads import ONE_BLAS_THREAD

SCRIPTS = Path(__file__).parent / "peers"
PATIENCE_S = 60


def on_one_core(arguments: list[Any], request: object = None) -> tuple[str | None, float]:
    """The last line printed, or None on failure; and the seconds that the whole process took."""
    core, started = {max(os.sched_getaffinity(0))}, time.perf_counter()
    try:
        done = subprocess.run(
            arguments,
            input=json.dumps(request),
            capture_output=True,
            text=True,
            timeout=PATIENCE_S,
            env=os.environ | ONE_BLAS_THREAD,
            preexec_fn=lambda: os.sched_setaffinity(0, core),
        )
    except subprocess.TimeoutExpired:
        return None, PATIENCE_S
    if done.returncode:
        print(done.stderr.strip().rpartition("\n")[2], file=sys.stderr)
    return None if done.returncode else done.stdout.strip().rpartition("\n")[2], time.perf_counter() - started


def run_ours(case: Case, **options: Any) -> dict[str, Any]:
    line, _ = on_one_core([sys.executable, SCRIPTS / "run_ours.py"], {"case": case.to_dict(), "options": options})
    return json.loads(line) if line else {}

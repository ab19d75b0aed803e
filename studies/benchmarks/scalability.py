"""How time and memory grow with the mesh, the workers and the rows of a sweep. Linux only; needs psutil."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import bootstrap  # noqa: F401
import numpy as np
import pandas as pd
import psutil
from common.harness import run_ours
from common.manoeuvres import AIR, random_rows
from common.study import start_study

from direct_ocp.rocket import Case, load_case

LIMITS = {"max_rate_deg_s": 5, "max_angle_of_attack_deg": 30, "max_control_rate_per_s": 2}


def timed_sweep(rows: int, workers: int) -> tuple[float, float]:
    """The command's seconds, and the peak of its processes' summed memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(random_rows(rows, seed=1)).to_csv(Path(folder, "table.csv"), index=False)
        command = f"-m direct_ocp sweep tc1-1000 table.csv --out out --no-plots --workers {workers}".split()
        started, peak = time.perf_counter(), 0
        with psutil.Popen(
            [sys.executable, *command], cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as process:
            while process.poll() is None:
                with suppress(psutil.Error):
                    peak = max(peak, sum(p.memory_info().rss for p in (process, *process.children())))
                time.sleep(0.1)
        if process.returncode:
            raise RuntimeError(f"the sweep ended with status {process.returncode}")
        return time.perf_counter() - started, peak / 2**20


def main() -> None:
    study = start_study(__doc__)
    repeats, (few, many) = (1, (2, 4)) if study.quick else (3, (100, 1000))
    first, long = load_case("tc1-1000"), load_case("tc2-2000")
    solves: dict[str, tuple[Case, dict[str, Any]]] = {
        "default, tc2-2000": (long, {}),
        "indirect, tc2-2000": (long, {"method": "indirect"}),
        "three limits and air, tc1-1000": (
            first.updated({"limits": LIMITS, "atmosphere": AIR}),
            {"tolerance": 1e-4},
        ),
    }
    solves |= {
        f"{n} intervals, {name}": (case, {"intervals": n})
        for name, case in (("tc1-1000", first), ("tc2-2000", long))
        for n in (200, 2000)
    }
    rows = []
    for name, (case, options) in list(solves.items())[: 1 if study.quick else None]:
        runs = [run_ours(case, **options) for _ in range(repeats)]
        rows.append((name, np.median([run["seconds"] for run in runs]), max(run["peak_mb"] for run in runs)))
    rows += [
        (f"sweep of {n} rows, {w} worker{'s' * (w > 1)}", *timed_sweep(n, w))
        for n, w in ((few, 2), (many, 2), (many, 1))
    ]
    table = pd.DataFrame(rows, columns=["run", "seconds", "peak_mb"]).set_index("run")
    study.table("runs", table.round(2).reset_index())

    pairs = [
        (f"2000 intervals, {name}", f"200 intervals, {name}") for name in ("tc1-1000", "tc2-2000") if not study.quick
    ]
    pairs += [(f"sweep of {many} rows, 1 worker", f"sweep of {many} rows, 2 workers")]
    pairs += [(f"sweep of {many} rows, 2 workers", f"sweep of {few} rows, 2 workers")]
    ratios = [(top, bottom, *(table.loc[top] / table.loc[bottom]).round(2)) for top, bottom in pairs]
    study.table("ratios", pd.DataFrame(ratios, columns=["run", "over", "time_ratio", "memory_ratio"]))


if __name__ == "__main__":
    main()

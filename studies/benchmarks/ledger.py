"""Solve the problems of the tests and the studies, and compare each with a stored run.

The status is 1 if a problem is lost, gains a caveat, loses its diagnosis, or costs more by over its tolerance.
"""

from __future__ import annotations

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from direct_ocp.runtime.threads import ONE_BLAS_THREAD

os.environ.update(ONE_BLAS_THREAD)  # before NumPy loads: the solves run in parallel
os.environ["DIRECT_OCP_CACHE"] = "off"  # so that no run is faster for what an earlier one compiled

import bootstrap  # noqa: F401
import numpy as np
import pandas as pd
from common.catalogue import catalogue
from common.recording import FOLDER_VARIABLE, PATIENCE_S, WITHOUT_VARIABLE, Entry, recorded

from direct_ocp import InputError, SolveError, solve
from direct_ocp.recoveries import Recovery
from direct_ocp.rocket import Case, plan

ROOT = Path(__file__).parents[2]
STORED = ROOT / "studies" / "data" / "ledger.csv"
# The other folders test files, processes and flights, on problems that these solve too.
TEST_FOLDERS = ("direct", "geometry", "indirect", "problem", "rocket", "solution", "solving", "standard_form")
NEAR_ZERO = 1e-2  # a cost below this may be zero, and is compared as if it had this size
LEFT_OUT = ("rocket/flight", "solving/test_recoveries.py")  # the second fails on purpose
DIAGNOSES = ("UNBOUNDED", "TIME_COLLAPSES", "CONSTRAINT_JUMPS")  # failures that are the right answer
RANKS = {"solved": 2, "unsure": 1, "failed": 0, "refused": 0}


def run_task(name: str, model_files: tuple[Path, ...], without: list[str]) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    task = catalogue(model_files)[name]
    entries: list[Entry] = []
    with suppress(InputError, SolveError):
        made = task.build()
        stated, options = made if isinstance(made, tuple) else (made, task.options)
        solver = plan if isinstance(stated, Case) else solve
        recorded(solver, entries, name, without)(stated, time_limit=PATIENCE_S, **options)
    return asdict(entries[0] if entries else Entry(name, tolerance=0))


def run_tests(selection: list[str], without: list[str]) -> list[dict[str, Any]]:
    """The entries of these tests, whether or not they pass. A test's later solves are numbered."""
    if not selection:
        return []
    with tempfile.TemporaryDirectory() as folder:
        variables = {FOLDER_VARIABLE: folder, WITHOUT_VARIABLE: " ".join(without)}
        ignored = [f"--ignore=tests/{name}" for name in LEFT_OUT]
        command = [sys.executable, "-m", "pytest", "-q", "--tb=no", "-p", "common.recording", *selection]
        subprocess.run([*command, *ignored], cwd=ROOT, env=os.environ | variables, check=False)
        lines = [line for path in Path(folder).iterdir() for line in path.read_text().splitlines()]
    entries = [json.loads(line) for line in lines]
    counts: dict[str, int] = {}
    for entry in entries:
        counts[entry["name"]] = count = counts.get(entry["name"], 0) + 1
        entry["name"] += str(count)
    return entries


def run(names: list[str] | None, model_files: tuple[Path, ...], without: list[str]) -> pd.DataFrame:
    """All the problems, or those with these `names`."""
    tasks = [name for name in catalogue(model_files) if names is None or name in names]
    if names is None:
        tests = [f"tests/{folder}" for folder in TEST_FOLDERS]
    else:
        tests = sorted({name.rpartition(" #")[0] for name in names if name.startswith("tests/")})
    with ProcessPoolExecutor() as pool:
        entries = list(pool.map(partial(run_task, model_files=model_files, without=without), tasks))
    entries += run_tests(tests, without)
    frame = pd.DataFrame(entries, columns=list(Entry.__annotations__))
    return frame.astype({"cost": float}).set_index("name").sort_index()


def compare(now: pd.DataFrame, stored: pd.DataFrame) -> bool:
    """Print what has changed. Returns whether nothing is worse."""
    both = now.join(stored.add_suffix("_before"), how="inner")
    rise = both["outcome"].map(RANKS) - both["outcome_before"].map(RANKS)
    excess = (both["cost"] - both["cost_before"]) / both["cost_before"].abs().clip(lower=NEAR_ZERO)
    tolerance = pd.to_numeric(both["tolerance"], errors="coerce")
    lost_diagnosis = both["reason_before"].isin(DIAGNOSES) & both["cost"].isna() & ~both["reason"].isin(DIAGNOSES)
    is_worse = (rise < 0) | (excess > tolerance) | lost_diagnosis
    is_better = ~is_worse & ((rise > 0) | (excess < -tolerance))
    for title, chosen in (("Worse", is_worse), ("Better", is_better)):
        print(f"{title}: {chosen.sum()} of {len(both)}")
        for name, row in both[chosen].iterrows():
            print(f"  {name}: {row.outcome_before} {row.cost_before:.7g} -> {row.outcome} {row.cost:.7g}")
    if absent := len(stored) - len(both):
        print(f"{absent} problems of the stored run were not run, or have another name now.")
    solved = both[both["cost"].notna() & both["cost_before"].notna()]
    for column in ("iterations", "seconds"):
        ratios = solved[column] / solved[f"{column}_before"]
        total = solved[column].sum() / max(solved[f"{column}_before"].sum(), 1e-9)
        print(f"{column.capitalize()}, over the stored run's: median {ratios.median():.2f}, total {total:.2f}")
    return not is_worse.any()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=Path, nargs="*", default=[], help="more files of problems, as in catalogue.py")
    parser.add_argument("--only", help="a regular expression for names in the stored run")
    parser.add_argument(
        "--without",
        choices=list(Recovery.__members__),
        metavar="RECOVERY",
        help="switch it off, on the problems that were solved with it",
    )
    parser.add_argument("--against", type=Path, default=STORED, help="the stored run")
    parser.add_argument("--out", type=Path, default=Path("results", "studies", "ledger"), help="output folder")
    arguments = parser.parse_args()

    stored = pd.read_csv(arguments.against, index_col="name") if arguments.against.exists() else None
    names = None
    if stored is not None and (arguments.only or arguments.without):
        chosen = np.array([re.search(arguments.only or "", name) is not None for name in stored.index])
        if arguments.without:
            chosen &= stored["recoveries"].fillna("").str.contains(rf"\b{arguments.without}\b")
            chosen &= stored["cost"].notna() | stored["reason"].isin(DIAGNOSES)
        stored = stored[chosen]
        names = stored.index.tolist()
    now = run(names, tuple(arguments.models), [arguments.without] if arguments.without else [])

    arguments.out.mkdir(parents=True, exist_ok=True)
    now.drop(columns="message").to_csv(arguments.out / "ledger.csv", float_format="%.9g")
    now.loc[now["message"] != "", ["message"]].to_csv(arguments.out / "failures.csv")
    print(f"{now['outcome'].value_counts().to_dict()} -> {arguments.out / 'ledger.csv'}")
    return 0 if stored is None or compare(now, stored) else 1


if __name__ == "__main__":
    sys.exit(main())

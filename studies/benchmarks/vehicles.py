"""The six built-in vehicles against their reference times, and 200 random ones around them."""

from __future__ import annotations

import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from direct_ocp.runtime.threads import ONE_BLAS_THREAD

os.environ.update(ONE_BLAS_THREAD)  # before NumPy loads: the solves run in parallel

import bootstrap  # noqa: F401
import pandas as pd
from common.harness import run_ours
from common.manoeuvres import VEHICLES, random_vehicles
from common.study import start_study

from direct_ocp import SolveError
from direct_ocp.rocket import Case, load_case, plan

PHYSICAL_REASONS = (
    "too little propellant",
    "too weak",
    "cannot be kept",
    "cannot hold",
    "too little angle",
    "already above",
    "impossible",
)
PATIENCE_S = 120


def outcome(case: Case) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    try:
        result = plan(case, time_limit=PATIENCE_S)
    except SolveError as error:
        physical = any(words in str(error) for words in PHYSICAL_REASONS)
        return {"name": case.name, "status": "refused" if physical else "failed", "reason": str(error)}
    summary = {key: result.summary()[key] for key in ("final_time_s", "lower_bound_s", "gap", "verified_by", "seconds")}
    return {"name": case.name, "status": "verified", **summary, "reason": " ".join(result.solution.caveats)}


def main() -> None:
    study = start_study(__doc__)
    six = [
        {"name": name, "reference_s": time} | run_ours(load_case(name))
        for name, time in VEHICLES.items()
        if not study.quick
    ]
    if six:
        study.table("built_in", pd.DataFrame(six))
    with ProcessPoolExecutor() as pool:
        rows = pd.DataFrame(pool.map(outcome, random_vehicles(2 if study.quick else 200, seed=5)))
    study.table("drawn", rows, show=False)
    groups = rows.groupby(rows["name"].str[:-4])
    counts = pd.crosstab(rows["name"].str[:-4], rows["status"])
    counts = counts.assign(median_s=groups["seconds"].median().round(1), longest_s=groups["seconds"].max().round(1))
    study.table("outcomes", counts.assign(median_gap=groups["gap"].median().round(3)).reset_index())
    print("Bounds above a verified time:", (rows["lower_bound_s"] > rows["final_time_s"]).sum())


if __name__ == "__main__":
    main()

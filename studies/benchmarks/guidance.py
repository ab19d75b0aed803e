"""Does the guidance hold on plans that it was not made on? 200 random ones, with a reserve of 0.2 and 50 runs each."""

from __future__ import annotations

import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from direct_ocp.runtime.threads import ONE_BLAS_THREAD

os.environ.update(ONE_BLAS_THREAD)  # before NumPy loads: the solves run in parallel

import bootstrap  # noqa: F401
import pandas as pd
from common.manoeuvres import random_hard_cases, random_rows, random_vehicles
from common.study import start_study

from direct_ocp import SolveError
from direct_ocp.rocket import Case, fly, load_case, plan

GOALS = {"axis_miss_deg": 0.02, "cross_velocity_m_s": 2.0}
PATIENCE_S = 30


def outcome(group: str, case: Case) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    try:
        result = plan(case.updated({"limits.gimbal_reserve": 0.2}), search="quick", time_limit=PATIENCE_S)
    except SolveError:
        return {"group": group, "name": case.name}
    summary = fly(result, runs=50, workers=1).summary()
    misses = {key: summary["feedback"][key]["p99"] for key in (*GOALS, "rate_miss_deg_s", "saturated_share")}
    met = not summary["feedback"]["lost_runs"] and all((misses[key] or 0) <= goal for key, goal in GOALS.items())
    return {"group": group, "name": case.name, "final_time_s": result.final_time, **misses, "met": met}


def main() -> None:
    study = start_study(__doc__)
    ordinary, hard, vehicles = (1, 1, 0) if study.quick else (80, 72, 48)
    cases = [("ordinary", load_case("tc1-1000").updated(row)) for row in random_rows(ordinary, seed=13)]
    cases += [("hard", case) for case in random_hard_cases(hard, seed=13)]
    cases += [("in air" if case.atmosphere else "vehicles", case) for case in random_vehicles(vehicles, seed=13)]
    with ProcessPoolExecutor() as pool:
        rows = pd.DataFrame(pool.map(outcome, *zip(*cases, strict=True)))
    study.table("plans", rows, show=False)
    columns = {f"{kind}_{key}": (key, kind) for key in GOALS for kind in ("median", "max")}
    study.table(
        "groups", rows.groupby("group").agg(planned=("met", "count"), met=("met", "sum"), **columns).reset_index()
    )


if __name__ == "__main__":
    main()

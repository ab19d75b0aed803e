"""Phases, jumps and unknowns against Riccati's equation on 300 random problems; and time against the number of phases.

It needs the `test` extra.
"""

from __future__ import annotations

import os
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from direct_ocp.runtime.threads import ONE_BLAS_THREAD

os.environ.update(ONE_BLAS_THREAD)  # before NumPy loads: the solves run in parallel

import bootstrap  # noqa: F401
import casadi as ca
import numpy as np
import pandas as pd
from common.regulators import random_regulator
from common.study import start_study

from direct_ocp import Phases, Problem, SolveError, solve

TOLERANCE, PATIENCE_S = 1e-4, 60


def outcome(seed: int) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    known, started = random_regulator(seed), time.perf_counter()
    try:
        solution = solve(known.flight, time_limit=PATIENCE_S)
    except SolveError as error:
        return {"seed": seed, "verdict": "raised", "reason": str(error)}
    error_in_cost, costate = abs(solution.cost / known.cost - 1), solution.costate(solution.initial_time)
    return {
        "seed": seed,
        "verdict": "right" if error_in_cost <= TOLERANCE else "WRONG",
        "cost_error": error_in_cost,
        "unknown_error": abs(solution.unknowns["push"] - known.push),
        "costate_error": np.abs(costate - known.costate).max() / np.abs(known.costate).max(),
        "seconds": time.perf_counter() - started,
        "reason": " ".join(solution.caveats),
    }


def pendulum(count: int) -> Phases:
    """Turned by a radian and back in each of its phases, so that every one is as much work."""
    phases = {
        f"swing {i}": Problem(
            states=("angle", "rate"),
            controls=("torque",),
            dynamics=lambda t, x, u: [x[1], u[0] - ca.sin(x[0])],
            initial={} if i else {"angle": 0, "rate": 0},
            final={"angle": (i + 1) % 2},
            duration=(0.5, 5),
            running_cost=lambda t, x, u: 1 + u[0] ** 2,
        )
        for i in range(count)
    }
    return Phases(phases)


def timed(count: int) -> dict[str, Any]:
    started = time.perf_counter()
    cost = solve(pendulum(count)).cost
    return {"phases": count, "cost": cost, "seconds": time.perf_counter() - started}


def main() -> None:
    study = start_study(__doc__)
    with ProcessPoolExecutor() as pool:
        rows = pd.DataFrame(pool.map(outcome, range(2 if study.quick else 300)))
    study.table("problems", rows, show=False)
    worst = {name: (name, "max") for name in ("cost_error", "unknown_error", "costate_error", "seconds")}
    study.table("verdicts", rows.groupby("verdict").agg(count=("seed", "size"), **worst).reset_index())
    timed(1)  # loads IPOPT
    study.table("growth", pd.DataFrame(map(timed, (2,) if study.quick else (2, 5, 10, 20))))


if __name__ == "__main__":
    main()

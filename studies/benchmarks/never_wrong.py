"""2,000 problems with closed forms, in random disguises. Each answer must be right to the tolerance, or an error."""

from __future__ import annotations

import os
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from direct_ocp.runtime.threads import ONE_BLAS_THREAD

os.environ.update(ONE_BLAS_THREAD)  # before NumPy loads: the solves run in parallel

import bootstrap  # noqa: F401
import pandas as pd
from common.disguises import disguised
from common.study import start_study

from direct_ocp import InputError, SolveError, solve

TOLERANCE = 1e-4
PATIENCE_S = 30


def outcome(seed: int) -> dict[str, Any]:
    case, started = disguised(seed), time.perf_counter()
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        try:
            solution = solve(case.problem, time_limit=PATIENCE_S, **case.options)
            error, estimate = solution.cost / case.optimum - 1, solution.error_estimate
            row = {"verdict": "right" if abs(error) <= TOLERANCE else "WRONG", "error": error, "estimate": estimate}
            row |= {
                "covered": estimate is None or abs(error) <= estimate,
                "message": " ".join(str(n.message) for n in notes),
            }
        except (InputError, SolveError) as failure:
            row = {"verdict": "raised", "message": str(failure)}
    return {"seed": seed, **row, "seconds": round(time.perf_counter() - started, 2), "problem": case.description}


def main() -> None:
    study = start_study(__doc__)
    with ProcessPoolExecutor() as pool:
        rows = pd.DataFrame(pool.map(outcome, range(4 if study.quick else 2000)))
    study.table("problems", rows, show=False)
    counts = {verdict: (rows["verdict"] == verdict).sum() for verdict in ("right", "raised", "WRONG")}
    counts |= {"estimate_too_small": rows["covered"].eq(False).sum(), "largest_error": rows["error"].abs().max()}
    study.table("verdicts", pd.DataFrame([counts | {"median_s": rows["seconds"].median()}]))


if __name__ == "__main__":
    main()

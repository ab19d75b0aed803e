"""Random upper stages: slow turns at high speed, with limits on the body's rate and on the gimbal's.

Each is also solved by IPOPT alone, and without its limits by both methods.
"""

from __future__ import annotations

import math
from typing import Any

import bootstrap  # noqa: F401
import pandas as pd
from common.manoeuvres import random_upper_stages
from common.study import start_study

from direct_ocp import SolveError
from direct_ocp.rocket import Case, plan


def outcome(case: Case, **options: Any) -> tuple[float, float]:
    """The final time, and the seconds taken."""
    try:
        result = plan(case, **options)
    except SolveError:
        return math.nan, math.nan
    return result.final_time, result.seconds


def main() -> None:
    study = start_study(__doc__)
    rows = []
    for case in random_upper_stages(100, seed=0)[-1 if study.quick else 0 :]:
        free = case.in_free_flight()
        pairs = {
            "with limits, against IPOPT": (outcome(case), outcome(case, solver="ipopt")),
            "free and indirect, against direct": (outcome(free, method="indirect"), outcome(free)),
        }
        rows += [(case.name, way, *own, own[0] / other[0] - 1, other[1]) for way, (own, other) in pairs.items()]
    table = pd.DataFrame(rows, columns=["case", "way", "final_time_s", "seconds", "excess", "other_seconds"])
    study.table("runs", table, show=False)
    summary = table.groupby("way", sort=False).agg(
        verified=("final_time_s", "count"),
        median_s=("seconds", "median"),
        longest_s=("seconds", "max"),
        other_median_s=("other_seconds", "median"),
        least_excess=("excess", "min"),
        largest_excess=("excess", "max"),
    )
    study.table("summary", summary.reset_index())


if __name__ == "__main__":
    main()

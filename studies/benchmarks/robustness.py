"""Every way of solving, on all 50 envelope rows, against their best-known times."""

from __future__ import annotations

from typing import Any

import bootstrap  # noqa: F401
import pandas as pd
from common.manoeuvres import ENVELOPE, GIMBAL_LIMITS
from common.study import start_study

from direct_ocp.rocket import load_case
from direct_ocp.sweep import sweep

WAYS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "default": ({}, {}),
    "collocation": ({}, {"transcription": "collocation"}),
    "indirect": ({}, {"method": "indirect"}),
    "indirect, continuation alone": ({}, {"method": "indirect", "route": "continuation"}),
    "9 pieces": ({}, {"pieces": 9}),
    "4 deg/s and 2 per second": (GIMBAL_LIMITS, {}),
}


def show_gaps(table: pd.DataFrame) -> None:
    resting = ~table["name"].str.startswith("moving")
    gaps = 100 * (table["best_known_s"] / table["lower_bound_s"] - 1)
    for name, part in (("rest to rest", gaps[resting]), ("moving ends", gaps[~resting])):
        print(f"Gap to the lower bound, {name} (least, median, largest):", *part.quantile([0, 0.5, 1]).round(2), "%")


def main() -> None:
    study = start_study(__doc__)
    rows, tables, summary = pd.read_csv(ENVELOPE).head(1 if study.quick else 50), [], []
    for way, (changes, options) in list(WAYS.items())[: 1 if study.quick else None]:
        table = sweep(load_case("tc1-1000").updated(changes), rows, workers=1, **options)
        excess = table["final_time_s"] / table["best_known_s"] - 1
        tables.append(table[["name", "status", "final_time_s", "seconds", "reason"]].assign(way=way, excess=excess))
        if way == "default":
            show_gaps(table)
        summary.append(
            {
                "way": way,
                "verified": excess.notna().sum(),
                "within_1e-4": (excess <= 1e-4).sum(),
                "within_1e-3": (excess <= 1e-3).sum(),
                "least_excess": float(f"{excess.min():.1e}"),
                "largest_excess": float(f"{excess.max():.1e}"),
                "median_s": round(table["seconds"].median(), 2),
                "longest_s": round(table["seconds"].max(), 2),
            }
        )
    study.table("rows", pd.concat(tables), show=False)
    study.table("robustness", pd.DataFrame(summary))


if __name__ == "__main__":
    main()

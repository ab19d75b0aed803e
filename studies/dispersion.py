"""A thousand random manoeuvres from the envelope's ranges: how many are verified, and how they spread."""

from __future__ import annotations

import numpy as np
from common.manoeuvres import random_rows
from common.study import start_study

from direct_ocp.report.style import panels
from direct_ocp.sweep import sweep


def main() -> None:
    study = start_study(__doc__)
    table = sweep("tc1-1000", random_rows(5 if study.quick else 1000, seed=2016))
    table["family"] = table["name"].str.split("-").str[0]
    table["gap_percent"] = 100 * (table["final_time_s"] / table["lower_bound_s"] - 1)
    study.table("manoeuvres", table, show=False)
    families = table.groupby("family").agg(
        rows=("status", "size"),
        verified=("status", lambda status: (status == "solved").sum()),
        singular=("arcs", lambda arcs: arcs.str.contains("singular", na=False).sum()),
        median_time_s=("final_time_s", "median"),
        least_gap_percent=("gap_percent", "min"),
        median_gap_percent=("gap_percent", "median"),
        largest_gap_percent=("gap_percent", "max"),
    )
    study.table("families", families.round(3).reset_index())
    failed = table[table["status"] != "solved"]
    study.table("failures", failed[["name", "reason"]], show=len(failed) > 0)

    figure, axes = panels(f"{len(table) - len(failed)} of {len(table)} manoeuvres verified", 1, 3, size=(13, 4.2))
    quantities = {
        "final_time_s": "final time (s)",
        "gap_percent": "gap to the lower bound (%)",
        "seconds": "solve time (s)",
    }
    for axis, (column, label) in zip(axes, quantities.items(), strict=True):
        for (family, part), style in zip(table.groupby("family"), ("-", "--", "-.", ":", "-"), strict=False):
            values = np.sort(part[column].dropna())
            axis.step(values, np.linspace(0, 1, len(values) + 1)[1:], style, where="post", label=family)
        axis.set(xlabel=label, xscale="log" if column == "gap_percent" else "linear")
    axes[0].set_ylabel("share of manoeuvres below")
    axes[0].legend(frameon=False)
    study.figure("dispersion", figure)


if __name__ == "__main__":
    main()

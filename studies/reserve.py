"""How much gimbal to hold back: the time that a reserve costs, against the miss that feedback then leaves."""

from __future__ import annotations

from typing import Any

import pandas as pd
from common.study import start_study

from direct_ocp.report.style import LINES, panels
from direct_ocp.rocket import fly, load_case, plan

CASES = ("tc1-1000", "tc2-2000", "unstable-booster")
RESERVES = (0.0, 0.02, 0.05, 0.1, 0.2, 0.3)
SHOWN = {
    "time_lost_percent": "time lost (%)",
    "axis_miss_deg": "axis miss, 99 % (deg)",
    "cross_velocity_m_s": "cross velocity, 99 % (m/s)",
    "saturated_share": "share of the flight at the stop, 99 %",
}


def outcome(name: str, reserve: float, runs: int) -> dict[str, Any]:
    result = plan(load_case(name).updated({"limits.gimbal_reserve": reserve}))
    summary = fly(result, runs=runs).summary()
    row = {"case": name, "reserve": reserve, "final_time_s": result.final_time}
    row |= {key: summary["feedback"][key]["p99"] for key in list(SHOWN)[1:]}
    row |= {f"open_loop_{key}": summary["open_loop"][key]["p99"] for key in ("axis_miss_deg", "cross_velocity_m_s")}
    return row | {
        "broke_a_limit": max(summary["feedback"]["limits_broken"].values(), default=0),
        "seconds": summary["seconds"],
    }


def main() -> None:
    study = start_study(__doc__)
    names, reserves, runs = (CASES[:1], (0.0, 0.2), 50) if study.quick else (CASES, RESERVES, 500)
    table = pd.DataFrame(outcome(name, reserve, runs) for name in names for reserve in reserves)
    table["time_lost_percent"] = 100 * (
        table["final_time_s"] / table.groupby("case")["final_time_s"].transform("first") - 1
    )
    study.table("reserve", table)

    figure, axes = panels(f"A gimbal reserve, over {runs} runs with feedback", 2, 2, size=(10, 6.6), sharex=True)
    for axis, (column, label) in zip(axes, SHOWN.items(), strict=True):
        for (name, rows), style in zip(table.groupby("case"), LINES, strict=False):
            axis.plot(rows["reserve"], rows[column], style, marker="o", markersize=4, label=name)
        axis.set(ylabel=label, yscale="log" if column in ("axis_miss_deg", "cross_velocity_m_s") else "linear")
    for axis in axes[2:]:
        axis.set_xlabel("gimbal reserve")
    axes[0].legend(frameon=False)
    study.figure("reserve", figure)


if __name__ == "__main__":
    main()

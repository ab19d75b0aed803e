"""What each flyable stand-in for the chattering control of tc2-2000 costs, in time and in actuator travel."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from common.study import start_study

from direct_ocp.report.style import COLOURS, control_polyline, panels
from direct_ocp.rocket import plan

CASE = "tc2-2000"
FAMILIES: dict[str, tuple[str, list[float]]] = {
    "pieces": ("constant pieces of free length", [4, 5, 6, 7, 8, 9, 11]),
    "intervals": ("uniform intervals", [10, 25, 50, 100, 200, 400, 800]),
    "stop_at": ("1 − λ₃ of the continuous control", [0.98, 0.99, 0.999, 0.9999, 0.99999, 0.999999]),
}
SHOWN = {"pieces": 7, "intervals": 100, "stop_at": 0.9999}


def main() -> None:
    study = start_study(__doc__)
    reference = plan(CASE, tolerance=1e-6 if study.quick else 1e-8).final_time
    controls, control_axes = panels("Three stand-ins for chattering", 3, size=(9, 6.5), sharex=True)
    rows = []
    for (option, (_, values)), axis in zip(FAMILIES.items(), control_axes, strict=True):
        for value in [SHOWN[option]] if study.quick else values:
            options: dict[str, Any] = {
                option: value,
                "method": "indirect" if option == "stop_at" else "direct",
            }
            result = plan(CASE, **options)
            rows.append((option, value, result.final_time, result.final_time - reference, result.actuator_travel))
            if value == SHOWN[option]:
                times, u = control_polyline(result.solution)
                axis.plot(times, u[:, 0])
                axis.set(ylabel="$u_1$", title=f"{option} = {value}: {rows[-1][3]:.2g} s lost")
    control_axes[-1].set_xlabel("time (s)")
    table = pd.DataFrame(rows, columns=["option", "value", "final_time_s", "time_lost_s", "actuator_travel"])
    print(f"Reference, on the finest mesh: {reference:.6f} s")
    study.table("approximations", table)

    costs, axes = panels(f"Time lost against {reference:.5f} s", 2, 2, size=(10, 7), sharey=True)
    for (option, (label, _)), axis, colour, marker in zip(FAMILIES.items(), axes, COLOURS, "os^", strict=False):
        part = table[table["option"] == option]
        lost = np.maximum(part["time_lost_s"], 1e-6)
        axis.semilogy(1 - part["value"] if option == "stop_at" else part["value"], lost, marker + "-", color=colour)
        axis.set(xlabel=label, xscale="linear" if option == "pieces" else "log")
        axes[3].semilogy(part["actuator_travel"], lost, marker + "-", color=colour, label=option)
    axes[3].set_xlabel("actuator travel (full deflections)")
    axes[3].legend(frameon=False)
    for axis in axes[::2]:
        axis.set_ylabel("time lost (s)")
    study.figure("time_lost", costs)
    study.figure("controls", controls)


if __name__ == "__main__":
    main()

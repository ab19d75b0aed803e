"""The branches of local optima over turn angle and roll, and where the fastest one changes."""

from __future__ import annotations

import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from direct_ocp.runtime.threads import ONE_BLAS_THREAD

os.environ.update(ONE_BLAS_THREAD)  # before NumPy loads: the solves run in parallel

import numpy as np
import pandas as pd
from common.study import start_study

from direct_ocp.report.style import COLOURS, panels
from direct_ocp.rocket import load_case, plan

BASE = {
    "vehicle": {"thrust_accel_m_s2": 20, "angular_accel_rad_s2": 0.05},
    "initial": {"speed_m_s": 200, "pitch_deg": 80},
}
JUMP = 0.7  # between the axes of neighbouring points, at equal fractions of the time: they are on different branches


def outcome(point: tuple[float, float]) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    turn, roll = point
    result = plan(load_case("tc1-1000").updated(BASE | {"final": {"pitch_deg": 80 - turn, "roll_deg": roll}}))
    theta, psi = result.state(np.linspace(0, result.final_time, 40))[:, 3:5].T
    return {
        "turn_deg": turn,
        "roll_deg": roll,
        "final_time_s": result.final_time,
        "axis_travel_deg": result.optima[0].axis_travel_deg,
        "others_s": [optimum.final_time_s for optimum in result.optima[1:]],
        "axes": np.column_stack([np.sin(theta) * np.cos(psi), -np.sin(psi), np.cos(theta) * np.cos(psi)]),
    }


def main() -> None:
    study = start_study(__doc__)
    turns, rolls = np.linspace(0, 170, 2 if study.quick else 18), np.linspace(0, 180, 2 if study.quick else 19)
    with ProcessPoolExecutor() as pool:
        table = pd.DataFrame(pool.map(outcome, [(turn, roll) for roll in rolls for turn in turns]))
    paths = np.array(table.pop("axes").tolist()).reshape(len(rolls), len(turns), -1, 3)
    over_roll, over_turn = (np.linalg.norm(np.diff(paths, axis=i), axis=3).max(axis=2) > JUMP for i in (0, 1))
    table["new_branch_over_roll"] = np.pad(over_roll, ((1, 0), (0, 0))).ravel()
    table["new_branch_over_turn"] = np.pad(over_turn, ((0, 0), (1, 0))).ravel()
    study.table("branches", table, show=False)

    title = "Pitching down from 80° at 200 m/s, with a = 20 m/s² and b̄ = 0.05 rad/s²"
    figure, (fastest, margin, by_roll, by_turn) = panels(title, 2, 2, size=(13, 9))
    behind = 100 * (table["others_s"].str[0].astype(float) / table["final_time_s"] - 1)
    for axis, values, label, top in (
        (fastest, table["final_time_s"], "least final time (s)", None),
        (margin, behind, "second best is slower by (%); blank if none", 20),
    ):
        mesh = axis.pcolormesh(turns, rolls, values.to_numpy().reshape(len(rolls), -1), vmax=top, cmap="YlGnBu")
        figure.colorbar(mesh, label=label, extend="max" if top else "neither")
        across, up = turns[1] / 2, rolls[1] / 2
        left, below = (table[table[f"new_branch_over_{name}"]] for name in ("turn", "roll"))
        axis.vlines(left["turn_deg"] - across, left["roll_deg"] - up, left["roll_deg"] + up, COLOURS[1], linewidth=2.5)
        axis.hlines(
            below["roll_deg"] - up, below["turn_deg"] - across, below["turn_deg"] + across, COLOURS[1], linewidth=2.5
        )
        axis.set(title="Orange: the fastest branch changes", xlabel="turn (deg)", ylabel="roll (deg)")
    for axis, along, held, value in ((by_roll, "roll", "turn", turns[1]), (by_turn, "turn", "roll", rolls[0])):
        cut = table[table[f"{held}_deg"] == value]
        others = cut.explode("others_s").dropna()
        axis.plot(others[f"{along}_deg"], others["others_s"], "o", color="0.6", fillstyle="none", label="other optima")
        for _, part in cut.groupby(cut[f"new_branch_over_{along}"].cumsum()):
            label = "fastest: the axis travels {:.0f}° to {:.0f}°".format(*part["axis_travel_deg"].agg(["min", "max"]))
            axis.plot(part[f"{along}_deg"], part["final_time_s"], "o-", label=label)
        axis.set(title=f"At a {held} of {value:g}°", xlabel=f"{along} (deg)", ylabel="final time (s)")
        axis.set_ylim(None, 1.5 * cut["final_time_s"].max())
        axis.legend(frameon=False, loc="lower right")
    study.figure("branches", figure)


if __name__ == "__main__":
    main()

"""The branches of local optima over turn angle and roll, and where the fastest one changes."""

from __future__ import annotations

import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from direct_ocp.runtime.threads import ONE_BLAS_THREAD

os.environ.update(ONE_BLAS_THREAD)  # before NumPy loads: the solves run in parallel

import common
import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap

from direct_ocp.report.style import COLOURS, panels
from direct_ocp.rocket import load_case, plan

BASE = {
    "vehicle": {"thrust_accel_m_s2": 20, "angular_accel_rad_s2": 0.05},
    "initial": {"speed_m_s": 200, "pitch_deg": 80},
}
BRANCHES = ("a swing", "a swing that brakes to a stop", "a loop", "a whole turn")
STOPPED_M_S = 1.0
LOOP_WIDTH = 0.35  # of the axis's path, over its length: a plain swing is narrower
WHOLE_TURN_DEG = 120  # the axis gets this far from both the start and the target


def outcome(point: tuple[float, float]) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    turn, roll = point
    case = load_case("tc1-1000").updated(BASE | {"final": {"pitch_deg": 80 - turn, "roll_deg": roll}})
    result = plan(case)
    state = result.state(np.linspace(0, result.final_time, 200))
    theta, psi = state[:, 3], state[:, 4]
    axes = np.column_stack([np.sin(theta) * np.cos(psi), -np.sin(psi), np.cos(theta) * np.cos(psi)])
    extents = np.linalg.svd(axes - axes.mean(axis=0), compute_uv=False)
    sideways = np.ptp(axes[:, 1]) / np.ptp(axes @ np.linalg.svd(axes - axes.mean(axis=0))[2][0])
    encircled = np.abs(np.cross(axes[:-1], axes[1:]).sum(axis=0)).max() > 4 and extents[1] > extents[0] / 2
    stopped = np.linalg.norm(state[-1, :3]) < STOPPED_M_S
    branch = BRANCHES[3 if encircled else 1 if stopped else 2 if sideways > LOOP_WIDTH else 0]
    times = [optimum.final_time_s for optimum in result.optima]
    return {
        "turn_deg": turn,
        "roll_deg": roll,
        "final_time_s": result.final_time,
        "branch": branch,
        "others_s": times[1:],
    }


def main() -> None:
    study = common.start(__doc__)
    turns, rolls = np.linspace(0, 170, 2 if study.quick else 18), np.linspace(0, 180, 2 if study.quick else 13)
    with ProcessPoolExecutor() as pool:
        table = pd.DataFrame(pool.map(outcome, [(turn, roll) for roll in rolls for turn in turns]))
    study.table("branches", table, show=False)
    print(table["branch"].value_counts().to_string())

    title = "Pitching down from 80° at 200 m/s, with a = 20 m/s² and b̄ = 0.05 rad/s²"
    figure, (best, margin, by_roll, by_turn) = panels(title, 2, 2, size=(13, 9))
    grid = table["branch"].map(BRANCHES.index).to_numpy().reshape(len(rolls), -1)
    bar = figure.colorbar(best.pcolormesh(turns, rolls, grid, cmap=ListedColormap(COLOURS[:4]), vmin=-0.5, vmax=3.5))
    bar.set_ticks(range(4), labels=BRANCHES)
    behind = 100 * (table["others_s"].str[0].astype(float) / table["final_time_s"] - 1)
    mesh = margin.pcolormesh(turns, rolls, behind.to_numpy().reshape(len(rolls), -1), vmin=0, vmax=30, cmap="viridis")
    figure.colorbar(mesh, label="second best is slower by (%); blank if none", extend="max")
    for axis, heading in ((best, "The fastest branch"), (margin, "Branches swap where this reaches zero")):
        axis.set(title=heading, xlabel="turn (deg)", ylabel="roll (deg)")
    for axis, along, held, value in ((by_roll, "roll", "turn", turns[1]), (by_turn, "turn", "roll", rolls[0])):
        cut = table[table[f"{held}_deg"] == value]
        others = cut.explode("others_s").dropna()
        axis.plot(others[f"{along}_deg"], others["others_s"], "o", color="0.6", fillstyle="none", label="other optima")
        for name, part in cut.groupby("branch"):
            axis.plot(part[f"{along}_deg"], part["final_time_s"], "o", color=COLOURS[BRANCHES.index(name)], label=name)
        axis.set(title=f"At a {held} of {value:g}°", xlabel=f"{along} (deg)", ylabel="final time (s)")
        axis.set_ylim(None, 1.5 * cut["final_time_s"].max())
        axis.legend(frameon=False)
    study.figure("branches", figure)


if __name__ == "__main__":
    main()

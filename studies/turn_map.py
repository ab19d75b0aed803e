"""The final time and the arc structure, mapped over speed and turn angle."""

from __future__ import annotations

import numpy as np
from common.study import start_study
from matplotlib.colors import ListedColormap

from direct_ocp.report.style import COLOURS, panels
from direct_ocp.rocket import load_case
from direct_ocp.sweep import sweep

KINDS = ("2 switches", "3 or more", "singular arc")


def main() -> None:
    study = start_study(__doc__)
    base = load_case("tc2-2000")
    speeds, turns = (
        np.linspace(400, 3000, 2 if study.quick else 27),
        np.linspace(-20, 20, 2 if study.quick else 21),
    )
    grid = [
        {"initial.speed_m_s": v, "final.pitch_deg": base.initial.pitch_deg + turn} for turn in turns for v in speeds
    ]
    table = sweep(base, grid, tolerance=1e-5)
    study.table("turn_map", table, show=False)
    print(f"{(table['status'] == 'solved').sum()} of {len(table)} verified")

    times = table["final_time_s"].to_numpy().reshape(len(turns), -1)
    kinds = np.where(table["arcs"].str.contains("singular", na=False), 2, table["switches"].fillna(0) > 2).astype(float)
    kinds = np.where(np.isnan(times), np.nan, kinds.reshape(times.shape))
    figure, (left, right) = panels("From 70° of pitch, with a 4.5° yaw", 1, 2, size=(12, 4.8), sharey=True)
    figure.colorbar(left.contourf(speeds, turns, times, 14, cmap="viridis"), label="final time (s)")
    colours = ListedColormap([COLOURS[5], COLOURS[0], COLOURS[4]])
    bar = figure.colorbar(right.pcolormesh(speeds, turns, kinds, cmap=colours, vmin=-0.5, vmax=2.5))
    bar.set_ticks([0, 1, 2], labels=KINDS)
    left.set(xlabel="initial speed (m/s)", ylabel="change of pitch (deg)")
    right.set(xlabel="initial speed (m/s)")
    study.figure("turn_map", figure)


if __name__ == "__main__":
    main()

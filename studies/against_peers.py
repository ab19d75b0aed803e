"""Speed, success and accuracy beside YAPSS, MAPTOR and rockit, each installed in its own environment.

Every solve is the first in a new process, on one core. A peer succeeds when its final time is within 1e-4
of the best known; if it is only a little out, it is timed again on a mesh twice as fine.
"""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import common
import numpy as np
import pandas as pd
from harness import SCRIPTS, on_one_core, run_ours
from manoeuvres import TIMES, at_rest, envelope

from direct_ocp.report.style import panels
from direct_ocp.rocket import Case, load_case
from direct_ocp.rocket.evidence.misses import replay_table

PEERS = {"yapss": "yapss==0.2.3", "maptor": "maptor==0.2.1", "rockit": "rockit-meco==0.6.7"}
REGULAR = {name: TIMES[name] for name in ("tc1-1000", "tc1-1500", "tc3-1500")}


def environment(folder: Path, peer: str) -> Path:
    python = folder / "environments" / peer / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", PEERS[peer]], check=True)
    return python


def flown(case: Case, segments: list[Any]) -> dict[str, float]:
    """Replay a peer's control as its method defines it: one polynomial on each mesh segment."""
    times, controls = [], []
    for start, end, nodes, values in segments:
        samples = np.linspace(0, 1, 17 if len(nodes) > 2 else 2)
        fractions = (np.array(nodes) - start) / (end - start)
        times.append(start * (1 - samples) + end * samples)
        controls.append(np.vander(samples, len(nodes)) @ np.linalg.solve(np.vander(fractions), values))
    return {
        miss.name: miss.value
        for miss in replay_table(case, np.concatenate(times), np.vstack(controls), "linear").misses
    }


def run_peer(python: Path, peer: str, case: Case, best: float) -> dict[str, Any]:
    task = {
        "a": case.vehicle.thrust_accel,
        "b": case.vehicle.angular_accel,
        "g": case.gravity_m_s2,
        "start": [*case.initial.velocity, *case.initial.angles, *case.initial.rates],
        "target": [*case.final.angles, *case.final.rates],
    }
    for refinement in (1, 2):
        line, process_seconds = on_one_core([python, SCRIPTS / f"run_{peer}.py"], task | {"refinement": refinement})
        report: dict[str, Any] = json.loads(line) if line else {"answer": None}
        if (answer := report.pop("answer")) is None:
            return report
        if not 1e-4 < abs(answer[0] / best - 1) < 3e-3:
            break
    return report | {"final_time_s": answer[0], "process_seconds": process_seconds} | flown(case, answer[1])


def whole_command(case: Case) -> float:
    with tempfile.TemporaryDirectory() as folder:
        tables = {name: table for name, table in case.to_dict().items() if isinstance(table, dict)}
        lines = [f"{name}.{key} = {value}" for name, table in tables.items() for key, value in table.items()]
        Path(folder, "case.toml").write_text("\n".join(lines))
        line, seconds = on_one_core(
            [
                sys.executable,
                "-m",
                "direct_ocp",
                "solve",
                f"{folder}/case.toml",
                "--out",
                folder,
                "--no-plots",
            ]
        )
    return seconds if line else np.nan


def main() -> None:
    study = common.start(__doc__)
    pythons = {peer: environment(study.folder, peer) for peer in PEERS}
    rows = []
    for case, best in envelope()[: 2 if study.quick else None]:
        runs = {"direct-ocp": run_ours(case) | {"process_seconds": whole_command(case)}}
        runs |= {peer: run_peer(python, peer, case, best) for peer, python in pythons.items()}
        rows += [
            {"case": case.name, "at_rest": at_rest(case), "best_known_s": best, "solver": name} | run
            for name, run in runs.items()
        ]
        print(
            case.name,
            *(f"{name} {run.get('seconds', np.nan):.2f} s" for name, run in runs.items()),
            file=sys.stderr,
        )
    table = pd.DataFrame(rows)
    table["success"] = (table["final_time_s"] / table["best_known_s"] - 1).abs() <= 1e-4
    study.table("runs", table, show=False)

    ours, summary = table[table["solver"] == "direct-ocp"].set_index("case"), []
    figure, (axis,) = panels("First solve in a new process, where it succeeds", 1, size=(8, 4.6))
    for (name, runs), style in zip(table.groupby("solver", sort=False), ("-", "--", "-.", ":"), strict=True):
        good = runs[runs["success"]].set_index("case")
        resting = good[good["at_rest"]]
        summary.append(
            {
                "solver": name,
                "success": f"{len(good)}/{len(runs)}",
                "median_s": resting["seconds"].median(),
                "over_our_plan": (resting["seconds"] / ours["seconds"]).median(),
                "over_our_command": (resting["process_seconds"] / ours["process_seconds"]).median(),
                "over_our_replan": (resting["seconds"] / ours["replan_seconds"]).median(),
                "rows_faster_than_ours": (good["seconds"] / ours["seconds"] < 1).sum(),
                "median_miss_deg": good["attitude_deg"].median(),
                "median_miss_m_s": good["cross_velocity_m_s"].median(),
                "largest_u": good["control_norm"].max(),
                "peak_mb": good["peak_mb"].median(),
            }
        )
        axis.step(np.sort(good["seconds"]), np.arange(1, len(good) + 1), style, where="post", label=name)
    axis.set(xscale="log", xlabel="solve time, imports aside (s)", ylabel="envelope rows solved to 1e-4")
    axis.legend(frameon=False)
    study.table(
        "summary",
        pd.DataFrame(summary).map(lambda cell: float(f"{cell:.3g}") if isinstance(cell, float) else cell),
    )
    study.figure("solve_times", figure)

    indirect = []
    for name, best in REGULAR.items():
        case = load_case(name)
        pairs = [(run_ours(case, method="indirect"), run_peer(pythons["yapss"], "yapss", case, best)) for _ in range(3)]
        ratio = np.median([run["seconds"] / peer["seconds"] for run, peer in pairs])
        indirect.append(
            (
                name,
                float(f"{pairs[0][0]['final_time_s'] - best:.1e}"),
                round(pairs[0][0]["seconds"], 2),
                round(ratio, 2),
            )
        )
    study.table("indirect", pd.DataFrame(indirect, columns=["case", "error_s", "seconds", "over_yapss"]))


if __name__ == "__main__":
    main()

"""What every study shares: its arguments, and how it writes tables and figures."""

from __future__ import annotations

import argparse
import sys
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from direct_ocp.report.style import png


@dataclass(frozen=True)
class Study:
    folder: Path
    quick: bool

    def table(self, name: str, frame: pd.DataFrame, *, show: bool = True) -> None:
        frame.to_csv(self.folder / f"{name}.csv", index=False)
        if show:
            print(f"\n{frame.to_string(index=False, float_format='{:.7g}'.format, na_rep='-')}")
        print(f"-> {self.folder / name}.csv")

    def figure(self, name: str, figure: Figure) -> None:
        (self.folder / f"{name}.png").write_bytes(png(figure))
        print(f"-> {self.folder / name}.png")


def start_study(description: str | None) -> Study:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--out", type=Path, default=Path("results", "studies", Path(sys.argv[0]).stem), help="output folder"
    )
    parser.add_argument("--quick", action="store_true", help="a few points only, to see that it runs")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    return Study(arguments.out, arguments.quick)

"""Problems from the literature, solved with default options and no guess, against their known optima."""

from __future__ import annotations

import time

import bootstrap  # noqa: F401
import pandas as pd
from common.study import start_study

from direct_ocp import solve
from direct_ocp.benchmarks import BENCHMARKS


def main() -> None:
    study = start_study(__doc__)
    rows = []
    for name, benchmark in list(BENCHMARKS.items())[: 1 if study.quick else None]:
        started = time.perf_counter()
        solution = solve(benchmark.build())
        rows.append(
            {
                "problem": name,
                "ours": solution.cost,
                "known": benchmark.optimum,
                "relative_error": float(f"{(solution.cost - benchmark.optimum) / abs(benchmark.optimum):.1e}"),
                "seconds": round(time.perf_counter() - started, 2),
                "arcs": " ".join(arc.kind + (f"({arc.order})" if arc.order else "") for arc in solution.arcs),
                "source": benchmark.source,
            }
        )
        study.figure(name, solution.plot())
    study.table("known_optima", pd.DataFrame(rows))


if __name__ == "__main__":
    main()

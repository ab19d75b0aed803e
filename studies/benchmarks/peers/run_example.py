"""One of YAPSS's examples, stated and solved by YAPSS or with one of our `solver`s, from the example's guess."""

from __future__ import annotations

import json
import sys
import time
from importlib import import_module
from pathlib import Path

from manoeuvre import peak_memory_mb

if __name__ == "__main__":
    solver, name = sys.argv[1:]
    if solver == "yapss":
        example = import_module(f"yapss.examples.{name}")
        started, problem = time.perf_counter(), example.setup()
        problem.ipopt_options.print_level, problem.ipopt_options.sb = 0, "yes"
        objective = problem.solve().objective
    else:
        sys.path.append(str(Path(__file__).parents[2]))
        from common.yapss_examples import EXAMPLES

        from direct_ocp import solve

        started, (problem, guess) = time.perf_counter(), EXAMPLES[name]()
        objective = solve(problem, guess=guess, solver=solver).cost
    seconds = time.perf_counter() - started
    print("\n" + json.dumps({"seconds": seconds, "objective": abs(objective), "peak_mb": peak_memory_mb()}))

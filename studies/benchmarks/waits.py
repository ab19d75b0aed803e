"""What figures, limits, the indirect method and nine pieces add to the whole command. Linux only."""

from __future__ import annotations

from itertools import product

import bootstrap  # noqa: F401
import pandas as pd
from common.harness import whole_command
from common.manoeuvres import GIMBAL_LIMITS, random_rows
from common.study import start_study

from direct_ocp.rocket import Case, load_case

WAYS: dict[str, tuple[dict, str, int]] = {  # changes to the case, options, and cores
    "plain": ({}, "--no-plots", 1),
    "figures, one core": ({}, "", 1),
    "figures, two cores": ({}, "", 2),
    "gimbal limits": (GIMBAL_LIMITS, "--no-plots", 1),
    "indirect": ({}, "--no-plots --method indirect", 1),
    "nine pieces": ({}, "--no-plots --pieces 9", 1),
}


def main() -> None:
    study = start_study(__doc__)
    paper, long = load_case("tc2-2000"), [Case.from_dict(row) for row in random_rows(50, seed=3)[4::5]]
    cases = [("tc2-2000", paper)] * 5 + [("ten drawn like it", case) for case in long]
    for changes, options, _ in WAYS.values():  # which warms the cache
        whole_command(paper.updated(changes), *options.split())
    rows = []
    for (name, case), warm in product(cases[: 1 if study.quick else None], (True, False)):
        seconds = pd.Series(
            {
                way: whole_command(case.updated(changes), *options.split(), warm=warm, cores=cores)
                for way, (changes, options, cores) in WAYS.items()
            }
        )
        ratios = (seconds / seconds["plain"]).drop("plain")
        rows.append({"cases": name, "cache": "warm" if warm else "empty", "plain_s": seconds["plain"], **ratios})
    table = pd.DataFrame(rows)
    study.table("runs", table, show=False)
    study.table("ratios", table.groupby(["cases", "cache"], sort=False).median(skipna=False).round(2).reset_index())


if __name__ == "__main__":
    main()

"""`sweep`: one solve for each row of a table."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from contextlib import closing
from dataclasses import astuple
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError, unknown_name
from ..options import require_range
from ..report.transaction import replace_files, require_writable
from ..rocket import Case, load_case, plan
from ..rocket.plan import checked_options
from ..table import csv_text
from .executors import on_cluster, on_processes
from .journal import OUTCOME_COLUMNS, Journal, fingerprint
from .rows import Rows, load_rows
from .worker import Outcome

if TYPE_CHECKING:
    import pandas as pd

_OPTIONS = ("method", "transcription", "tolerance", "intervals", "pieces", "stop_at", "route", "time_limit")


def sweep(
    case: Case | str | Path,
    table: Any,
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    plots: bool = True,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Solve `case` with each row's changes. Returns the table's columns and the outcomes, in its order.

    `table` is a CSV file, a DataFrame or a list of dicts. With `out`, rows are saved as they finish, and
    a second call resumes. `progress` is called with the rows finished and their total. `options` are
    those of `plan`, for every row.
    """
    base = case if isinstance(case, Case) else load_case(case)
    rows = table if isinstance(table, Rows) else load_rows(table)
    options = _with_defaults(options)
    if workers is not None:
        require_range("workers", workers, 1, 256, whole=True)
        if scheduler is not None:
            raise InputError("give workers (local processes) or a scheduler, not both")
    folder = None if out is None else Path(out)
    if folder is not None:
        require_writable(folder)
        if rows.path and rows.path.resolve() in ((folder / name).resolve() for name in ("sweep.csv", "finished.csv")):
            raise InputError(f"the sweep would overwrite its own table, {rows.path}; choose another output folder")

    journal, outcomes, waiting = Journal(folder), dict[int, Outcome](), dict[int, str]()
    for row in range(len(rows.cells)):
        try:
            key = fingerprint(base.updated(rows.changes(row)).to_dict(), options)
        except InputError as error:
            outcomes[row] = Outcome("invalid", reason=f"{rows.places[row]}: {error}")
            continue
        if key in journal.known:
            outcomes[row] = journal.known[key]
        else:
            waiting[row] = key

    report = progress or (lambda done, total: None)
    report(len(outcomes), len(rows.cells))
    if waiting:
        from loky import cpu_count

        tasks = ((row, base.updated(rows.changes(row)).to_dict()) for row in waiting)
        results = (
            on_processes(tasks, options, workers or cpu_count())
            if scheduler is None
            else on_cluster(tasks, options, scheduler)
        )
        with closing(results):
            for row, outcomes[row] in results:
                journal.add(row, waiting[row], outcomes[row])
                report(len(outcomes), len(rows.cells))
    return _collect(base, rows, outcomes, folder, plots)


def _with_defaults(options: dict[str, Any]) -> dict[str, Any]:
    for name in options.keys() - set(_OPTIONS):
        raise InputError(unknown_name("option", name, _OPTIONS))
    defaults = inspect.signature(plan).parameters
    complete = {name: options.get(name, defaults[name].default) for name in _OPTIONS}
    checked_options(**complete)
    return complete


def _collect(base: Case, rows: Rows, outcomes: dict[int, Outcome], folder: Path | None, plots: bool) -> pd.DataFrame:
    import pandas as pd

    header: list[str] = []
    for name in rows.columns:
        while name in OUTCOME_COLUMNS or name in header:
            name = f"input_{name}"
        header.append(name)
    header += OUTCOME_COLUMNS
    records = [[*cells, *astuple(outcomes[row])[:-1]] for row, cells in enumerate(rows.cells)]
    numbers = dict.fromkeys(("final_time_s", "lower_bound_s", "seconds"), "float64") | {"switches": "Int64"}
    frame = pd.DataFrame(records, columns=header).astype(numbers)
    if folder is not None:
        files: dict[str, str | bytes] = {"sweep.csv": csv_text([header, *records])}
        if plots:
            from ..report.style import png
            from ..report.sweep_figure import sweep_figure

            files["sweep.png"] = png(sweep_figure(frame, [key for key in rows.keys if key != "name"], base.name))
        replace_files(folder, files, ("sweep.csv", "sweep.png"))
    return frame

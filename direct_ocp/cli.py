"""The `direct-ocp` command. Each command imports what it needs, so that none pays for the others."""

from __future__ import annotations

import io
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from . import __version__
from .errors import InputError, SolveError
from .report import terminal
from .threads import ONE_BLAS_THREAD

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

CaseName = Annotated[str, Argument(metavar="CASE", help="A TOML case file, or a name from `direct-ocp cases`.")]
Folder = Annotated[Path, Argument(metavar="DIR", help="A result folder.")]
Method = Annotated[str, Option(metavar="direct|indirect", help="An NLP, or shooting on the maximum principle.")]
Transcription = Annotated[str, Option(metavar="shooting|collocation", help="How the NLP steps the dynamics.")]
Tolerance = Annotated[float, Option(metavar="REL", help="Relative accuracy of the final time.")]
Intervals = Annotated[int | None, Option(metavar="N", help="A uniform mesh, without refinement.")]
Pieces = Annotated[int | None, Option(metavar="K", help="K constant pieces of free length.")]
StopAt = Annotated[
    float | None, Option(metavar="LAMBDA3", help="Indirect: stop at this sub-optimal, continuous control.")
]
Route = Annotated[
    str,
    Option(metavar="auto|polish|continuation", help="Indirect: start from a direct solve, or from order zero."),
]
TimeLimit = Annotated[float | None, Option(metavar="SECONDS", help="Give up on a solve after this long.")]
NoPlots = Annotated[bool, Option("--no-plots", help="Write no figures.")]
Json = Annotated[bool, Option("--json", help="Print the summary as JSON, and nothing else.")]


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@contextmanager
def _exit_status() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        _say("Interrupted.")
        raise typer.Exit(130) from None
    except InputError as error:
        _say(f"Error: {error}")
        raise typer.Exit(2) from None
    except SolveError as error:
        _say(f"No verified result. {error}")
        raise typer.Exit(1) from None


def _default_folder(case: str, suffix: str = "") -> Path:
    """Named after the file, never after the name inside it, which could be a path."""
    return Path("results") / ((Path(case).stem.strip(". ") or "case") + suffix)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"direct-ocp {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Minimum-time rocket manoeuvres: no initial guess, and every answer verified by replay.

    Exit status: 0 verified, 1 none found, 2 bad input, 130 interrupted.
    """


@app.command()
def solve(
    case: CaseName,
    out: Annotated[Path | None, Option(metavar="DIR", help="The result folder.  [default: results/CASE]")] = None,
    method: Method = "direct",
    transcription: Transcription = "shooting",
    tolerance: Tolerance = 1e-4,
    intervals: Intervals = None,
    pieces: Pieces = None,
    stop_at: StopAt = None,
    route: Route = "auto",
    warm_start: Annotated[Path | None, Option(metavar="DIR", help="Start from an earlier result.")] = None,
    time_limit: TimeLimit = None,
    no_plots: NoPlots = False,
    json: Json = False,
) -> None:
    """Find the fastest manoeuvre, verify it, and write the result and figures."""
    with _exit_status():
        from .report.folder import json_text, write_failure, write_result
        from .report.summary import failure_summary
        from .report.transaction import require_writable
        from .rocket import load_case, plan

        loaded, folder = load_case(case), out or _default_folder(case)
        require_writable(folder)
        try:
            result = plan(
                loaded,
                method=method,
                transcription=transcription,
                tolerance=tolerance,
                intervals=intervals,
                pieces=pieces,
                stop_at=stop_at,
                route=route,
                warm_start=warm_start,
                time_limit=time_limit,
                progress=terminal.StagePrinter(),
            )
        except SolveError as error:
            summary = failure_summary(loaded, method, str(error))
            if json:
                print(json_text(summary), end="")
            recorded = write_failure(summary, error.last_iterate, folder)
            note = (
                f"The failure is recorded in {folder}." if recorded else f"The earlier result in {folder} is untouched."
            )
            raise SolveError(f"{error}\n{note}") from None
        summary = result.summary()
        write_result(result, folder, plots=not no_plots, summary=summary)
        print(
            json_text(summary).rstrip() if json else f"{terminal.summary_text(summary)}\n  {'Written to':<15}{folder}"
        )


@app.command()
def compare(
    case: CaseName,
    out: Annotated[Path | None, Option(metavar="DIR", help="The folder.  [default: results/CASE-compare]")] = None,
    transcription: Transcription = "shooting",
    tolerance: Tolerance = 1e-4,
    stop_at: StopAt = None,
    route: Route = "auto",
    time_limit: TimeLimit = None,
    no_plots: NoPlots = False,
    json: Json = False,
) -> None:
    """Solve by the direct and the indirect method, and show them side by side."""
    with _exit_status():
        from . import rocket
        from .report.folder import json_text, write_comparison
        from .report.transaction import require_writable

        folder = out or _default_folder(case, "-compare")
        require_writable(folder)
        comparison = rocket.compare(
            case,
            transcription=transcription,
            tolerance=tolerance,
            route=route,
            stop_at=stop_at,
            time_limit=time_limit,
            progress=terminal.StagePrinter(),
        )
        write_comparison(comparison, folder, plots=not no_plots)
        summary = comparison.summary()
        print(json_text(summary).rstrip() if json else f"{terminal.comparison_text(summary)}\n  Written to {folder}")


@app.command()
def sweep(
    case: CaseName,
    table: Annotated[Path, Argument(metavar="TABLE.csv", help="Columns named by case keys override CASE.")],
    out: Annotated[Path, Option(metavar="DIR", help="The output folder. Use it again to resume.")],
    workers: Annotated[int | None, Option(metavar="N", help="Local processes.  [default: one per core]")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    method: Method = "direct",
    transcription: Transcription = "shooting",
    tolerance: Tolerance = 1e-4,
    intervals: Intervals = None,
    pieces: Pieces = None,
    stop_at: StopAt = None,
    route: Route = "auto",
    time_limit: TimeLimit = None,
    no_plots: NoPlots = False,
) -> None:
    """Solve once for each row of a table. Rows are saved as they finish."""
    with _exit_status():
        from .rocket import load_case
        from .sweep import sweep as run_sweep
        from .sweep.rows import load_rows

        base, rows = load_case(case), load_rows(table)
        if rows.labels:
            _say(f"Copied as labels, not case keys: {terminal.printable(', '.join(rows.labels))}")
        with terminal.row_counter() as progress:
            frame = run_sweep(
                base,
                rows,
                out,
                workers=workers,
                scheduler=scheduler,
                plots=not no_plots,
                progress=progress,
                method=method,
                transcription=transcription,
                tolerance=tolerance,
                intervals=intervals,
                pieces=pieces,
                stop_at=stop_at,
                route=route,
                time_limit=time_limit,
            )
        unsolved = frame[frame["status"] != "solved"]
        for row, outcome in unsolved.head(10).iterrows():
            _say(f"Row {row + 1} {outcome['status']}: {outcome['reason']}")
        print(f"{len(frame) - len(unsolved)} of {len(frame)} rows verified. Written to {out / 'sweep.csv'}")
    if len(unsolved):
        raise typer.Exit(2 if (unsolved["status"] == "invalid").any() else 1)


@app.command()
def verify(folder: Folder) -> None:
    """Fly a saved control.csv again, and report its misses."""
    with _exit_status():
        from .report.folder import replay_folder
        from .report.summary import replay_summary

        final_time, replay = replay_folder(folder)
        print(f"{folder}: {final_time:.4f} s, {'verified' if replay.passed else 'the replay fails'}")
        print("\n".join(f"  {line}" for line in terminal.replay_lines(replay_summary(replay))))
        if not replay.passed:
            raise SolveError(f"{replay.failures}. If the files were edited, solve again to restore them.")


@app.command()
def plot(folder: Folder) -> None:
    """Draw the figures of a saved result."""
    with _exit_status():
        from .report.folder import write_figures

        print("\n".join(str(folder / name) for name in write_figures(folder)))


@app.command()
def cases(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="A built-in case to print.")] = None,
) -> None:
    """List the built-in cases, or print one as a case file to start from."""
    with _exit_status():
        from .rocket.casefile import built_in_names, built_in_text, load_case

        if name is not None:
            print(built_in_text(name), end="")
        for known in built_in_names() if name is None else ():
            case = load_case(known)
            print(f"{known}  {case.name}, from {case.initial.pitch_deg:g} to {case.final.pitch_deg:g} deg")


def main() -> None:
    for variable, value in ONE_BLAS_THREAD.items():
        os.environ.setdefault(variable, value)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name that the terminal's encoding lacks
    sys.stderr = terminal.WithoutInterruptNotice(sys.stderr)
    warnings.formatwarning = lambda message, *_, **__: f"Note: {message}\n"
    app(prog_name="direct-ocp")

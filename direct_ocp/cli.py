"""The `direct-ocp` command line: its arguments and its exit status.

It uses argparse because importing Typer or Cyclopts takes longer than a solve.
"""

from __future__ import annotations

import argparse
import io
import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from . import __version__, commands
from .errors import InputError, SolveError, unknown_name
from .report import terminal
from .threads import ONE_BLAS_THREAD


def _value(metavar: str, kind: type, text: str, default: object = None) -> dict[str, Any]:
    return {
        "metavar": metavar,
        "type": kind,
        "default": default,
        "help": text + " (default: %(default)s)" * bool(default),
    }


_ARGUMENTS: dict[str, dict[str, Any]] = {
    "case": _value("CASE", str, "a TOML case file, or a name from `direct-ocp cases`"),
    "table": _value("TABLE.csv", Path, "columns named by case keys override CASE"),
    "folder": _value("DIR", Path, "a result folder"),
    "name": _value("NAME", str, "a built-in case to print") | {"nargs": "?"},
    "--workers": _value("N", int, "local processes (default: one per core)"),
    "--scheduler": _value("ADDRESS", str, "run on this Dask cluster"),
    "--method": _value("direct|indirect", str, "an NLP, or shooting on the maximum principle", "direct"),
    "--transcription": _value("shooting|collocation", str, "how the NLP steps the dynamics", "shooting"),
    "--tolerance": _value("REL", float, "relative accuracy of the final time", 1e-4),
    "--intervals": _value("N", int, "a uniform mesh, without refinement"),
    "--pieces": _value("K", int, "K constant pieces of free length"),
    "--stop-at": _value("LAMBDA3", float, "indirect: stop at this sub-optimal, continuous control"),
    "--route": _value("auto|polish|continuation", str, "indirect: start from a direct solve, or order zero", "auto"),
    "--warm-start": _value("DIR", Path, "start from an earlier result"),
    "--time-limit": _value("SECONDS", float, "give up on a solve after this long"),
    "--no-plots": {"action": "store_true", "help": "write no figures"},
    "--json": {"action": "store_true", "help": "print the summary as JSON, and nothing else"},
}
_SOLVING = "--transcription --tolerance --stop-at --route --time-limit --no-plots"

# Each command's arguments, and what its --out means.
_COMMANDS: dict[Callable[..., int], tuple[str, str | None]] = {
    commands.solve: (
        f"case --method --intervals --pieces --warm-start {_SOLVING} --json",
        "the result folder (default: results/CASE)",
    ),
    commands.compare: (f"case {_SOLVING} --json", "the output folder (default: results/CASE-compare)"),
    commands.sweep: (
        f"case table --workers --scheduler --method --intervals --pieces {_SOLVING}",
        "the output folder; use it again to resume",
    ),
    commands.verify: ("folder", None),
    commands.plot: ("folder", None),
    commands.cases: ("name", None),
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="direct-ocp",
        description="Minimum-time rocket manoeuvres: no initial guess, and every answer verified by replay.",
        epilog="Exit status: 0 verified, 1 none found, 2 bad input, 130 interrupted.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"direct-ocp {__version__}")
    choices = parser.add_subparsers(title="commands", metavar="COMMAND")
    for command, (names, out) in _COMMANDS.items():
        own = choices.add_parser(
            command.__name__, help=command.__doc__, description=command.__doc__, allow_abbrev=False
        )
        own.set_defaults(command=command)
        if out:
            own.add_argument("--out", required=command is commands.sweep, **_value("DIR", Path, out))
        for name in names.split():
            own.add_argument(name, **_ARGUMENTS[name])
    return parser


def _run() -> int:
    parser = _parser()
    parsed, extra = parser.parse_known_args()
    arguments = vars(parsed)
    command = arguments.pop("command", None)
    if extra:
        options = [f"--{name.replace('_', '-')}" for name in arguments if name not in _ARGUMENTS]
        if extra[0].startswith("--") and options:
            raise InputError(unknown_name("option", extra[0].partition("=")[0], options))
        raise InputError(f"unexpected argument {extra[0]!r}; see --help")
    if command is None:
        parser.print_help(sys.stderr)
        return 2
    return command(**arguments)


def main() -> int:
    for variable, value in ONE_BLAS_THREAD.items():
        os.environ.setdefault(variable, value)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name that the terminal's encoding lacks
    sys.stderr = terminal.WithoutInterruptNotice(sys.stderr)
    warnings.formatwarning = lambda message, *_, **__: f"Note: {message}\n"
    try:
        status = _run()
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        status, message = 130, "Interrupted."
    except InputError as error:
        status, message = 2, f"Error: {error}"
    except SolveError as error:
        status, message = 1, f"No verified result. {error}"
    print(message, file=sys.stderr)
    return status

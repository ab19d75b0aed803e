"""The two ways a call can fail: the input is wrong, or no verified answer was found."""

from __future__ import annotations

import difflib
import errno
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """The problem, case, option or file is not valid. The message names the cause."""


class SolveError(RuntimeError):
    """No verified solution was found.

    `last_iterate` is where the solver stopped: a `Solution` (from `plan`, a `Manoeuvre`), or None.
    """

    def __init__(self, message: str, last_iterate: Any = None) -> None:
        super().__init__(message)
        self.last_iterate = last_iterate


class FinalError(SolveError):
    """A failure after which no other start or route may be tried."""


class TimeLimitError(FinalError):
    """The time limit ran out."""


class OutOfMemoryError(FinalError):
    def __init__(
        self, message: str = "Memory ran out. Use fewer intervals, a looser tolerance or more memory."
    ) -> None:
        super().__init__(message)


class NoOptimumError(FinalError):
    """The cost went on falling for as long as it was followed."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is not known, and suggest the nearest name that is."""
    by_lower_case = {option.lower(): option for option in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
    if nearest:
        return f"unknown {kind} {name!r:.80}; did you mean {by_lower_case[nearest[0]]!r}?"
    return f"unknown {kind} {name!r:.80}; expected one of: {', '.join(by_lower_case.values())}"


def lacks_memory(error: BaseException) -> bool:
    """Libraries report it in their own ways, most of all while they are being loaded."""
    signs = ("bad_alloc", "failed to map segment", "cannot map zero-fill", "Cannot allocate memory")
    return (
        isinstance(error, MemoryError)
        or getattr(error, "errno", None) == errno.ENOMEM
        or any(sign in str(error) for sign in signs)
    )


def explain(error: BaseException) -> str:
    """One line for an error that did not come from us."""
    if lacks_memory(error):
        return "memory ran out. Free some, raise the limit (ulimit -v), or ask for less."
    return f"{type(error).__name__}: {' '.join(str(error).split()):.300}"

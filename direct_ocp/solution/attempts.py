"""Trying several ways to a solution, and keeping the best."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from ..errors import FinalError, SolveError
from .record import Solution


@dataclass
class Attempts:
    """Collects what several tries found, and why the others failed."""

    found: list[Solution] = field(default_factory=list)
    failures: list[SolveError] = field(default_factory=list)

    def run(self, attempt: Callable[..., Solution], *arguments: object, **keywords: object) -> Solution | None:
        try:
            self.found.append(attempt(*arguments, **keywords))
        except FinalError:
            raise
        except SolveError as error:
            self.failures.append(error)
            return None
        return self.found[-1]

    def best(self, advice: str = "") -> Solution:
        if self.found:
            return min(self.found, key=lambda solution: solution.cost)
        first, count = self.failures[0], len(self.failures)
        tries = (
            f"None of {count} attempts succeeded. The first: "
            if count > 1 and not str(first).startswith("None of")
            else ""
        )
        raise SolveError(f"{tries}{str(first).rstrip('.')}. {advice}".strip(), first.last_iterate)

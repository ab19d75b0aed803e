"""What every long computation shares: a deadline, a progress report, and Ctrl-C."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from .errors import TimeLimitError

_ONE_AT_A_TIME = threading.RLock()  # cached NLPs and CasADi's symbols must not be shared between threads


@dataclass(frozen=True)
class Stage:
    """One step on the way to a solution, and the final time that it reached."""

    name: str
    final_time: float
    iterations: int


Progress = Callable[[Stage], None]


@dataclass
class Monitor:
    time_limit: float | None = None
    progress: Progress | None = None
    interrupted: bool = False
    started: float = field(default_factory=time.monotonic)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    @property
    def remaining(self) -> float:
        return math.inf if self.time_limit is None else self.time_limit - self.elapsed

    def show(self, stage: Stage) -> None:
        if self.progress is not None:
            self.progress(stage)

    def check(self, last_iterate: Callable[[], object] = lambda: None) -> None:
        """Raise if the user pressed Ctrl-C or the time is up."""
        if self.interrupted:
            raise KeyboardInterrupt
        if self.remaining <= 0:
            raise TimeLimitError(
                f"The time limit of {self.time_limit:g} s ran out before a solution was verified. "
                "Raise the limit, loosen the tolerance, or warm-start from a similar result.",
                last_iterate(),
            )


@contextmanager
def monitored(time_limit: float | None = None, progress: Progress | None = None) -> Iterator[Monitor]:
    """Run under a `Monitor`.

    CasADi swallows KeyboardInterrupt inside IPOPT and reports a failed solve, which a caller would
    retry. The signal is therefore noted here, and raised again at the next check.
    """
    monitor = Monitor(time_limit, progress)

    def note(_number: int, _frame: object) -> None:
        monitor.interrupted = True
        raise KeyboardInterrupt

    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if ours:
        signal.signal(signal.SIGINT, note)
    try:
        with _ONE_AT_A_TIME:
            yield monitor
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if monitor.interrupted:
            raise KeyboardInterrupt from None

"""Keeping what a signal handler raises, which CasADi would turn into a failed solve or a SystemError."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

_SIGNALS = tuple(signal.valid_signals())
_raised: list[BaseException] = []


class _Noting:
    """A signal handler that does what the caller's does, and notes what that raises."""

    def __init__(self, handler: Callable[[int, FrameType | None], object]) -> None:
        self.handler = handler

    def __call__(self, number: int, frame: FrameType | None) -> None:
        try:
            self.handler(number, frame)
        except BaseException as error:
            _raised.append(error)
            raise


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def raise_interrupt() -> None:
    """Raise again whatever a handler has raised, such as the KeyboardInterrupt of Ctrl-C."""
    if _raised and _in_main_thread():
        raise _raised[0] from None


@contextmanager
def interrupts_kept() -> Iterator[None]:
    """A block in which a handler's exception cannot be lost: it is raised at the end, at the latest."""
    handlers = {number: signal.getsignal(number) for number in _SIGNALS} if _in_main_thread() else {}
    ours = {
        n: _Noting(handler) for n, handler in handlers.items() if callable(handler) and type(handler) is not _Noting
    }
    try:
        for number, noting in ours.items():
            signal.signal(number, noting)
        yield
    finally:
        for number, noting in ours.items():
            if signal.getsignal(number) is noting:
                signal.signal(number, handlers[number])
        try:
            raise_interrupt()
        finally:
            if ours:
                _raised.clear()


@contextmanager
def delayed_interrupt() -> Iterator[None]:
    """Put Ctrl-C off, for code that would swallow it or turn it into another error, as imports do."""
    handler, pressed = signal.getsignal(signal.SIGINT), []
    if not _in_main_thread() or not callable(handler):
        yield
        return
    signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if pressed:
            handler(signal.SIGINT, None)

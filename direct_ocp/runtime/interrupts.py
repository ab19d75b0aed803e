"""Keeping what a signal handler raises, which CasADi would turn into a failed solve or a SystemError."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import FrameType

_SIGNALS = tuple(signal.valid_signals())
_raised: list[BaseException] = []


def _noting(handler: Callable[[int, FrameType | None], object], number: int, frame: FrameType | None) -> None:
    try:
        handler(number, frame)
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
    ours = {n: partial(_noting, h) for n, h in handlers.items() if callable(h) and getattr(h, "func", 0) is not _noting}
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


@contextmanager
def signals_set_aside(arrived: list[int]) -> Iterator[None]:
    """A block in which no Python handler runs. The numbers of the signals that come are added to `arrived`."""
    handlers = {number: signal.getsignal(number) for number in _SIGNALS} if _in_main_thread() else {}
    handlers = {number: handler for number, handler in handlers.items() if callable(handler)}
    try:
        for number in handlers:
            signal.signal(number, lambda number, _: arrived.append(number))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)

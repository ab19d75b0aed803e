"""Running native code in a child process, which can be stopped at any moment and can crash alone."""

from __future__ import annotations

import os
import pickle
import select
import signal
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, BinaryIO, NoReturn, TypeVar

from ..errors import OutOfMemoryError
from .turns import forks_allowed

Result = TypeVar("Result")
Send = Callable[[Any], None]

_POLL_S = 0.05
_PR_SET_PDEATHSIG = 1


def isolated(
    work: Callable[[Send], Result], while_waiting: Callable[[], None], receive: Send = lambda _: None
) -> Result:
    """The result of `work`. What it sends on the way goes to `receive`.

    If `while_waiting` raises, the work is killed. Where there is no fork, it runs here.
    """
    try:
        reading, writing = os.pipe()
    except OSError:
        return work(receive)
    with os.fdopen(reading, "rb", buffering=0) as pipe:
        try:
            # Another thread that waits to fork may hold some library's lock, which this fork needs too.
            with forks_allowed(), warnings.catch_warnings():
                warnings.simplefilter("ignore", DeprecationWarning)  # the child takes no other thread's lock
                child = os.fork()
        except (AttributeError, OSError, RuntimeError):
            os.close(writing)
            return work(receive)
        if child == 0:
            _serve(work, writing)
        try:
            os.close(writing)
            while (message := _next_message(pipe, while_waiting))[0] == "sent":
                receive(message[1])
        finally:
            with suppress(ProcessLookupError, ChildProcessError):  # the caller may reap children itself
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
    if message[0] == "raised":
        raise message[1]
    return message[1]


def _next_message(pipe: BinaryIO, while_waiting: Callable[[], None]) -> tuple[str, Any]:
    poller = select.poll()
    poller.register(pipe, select.POLLIN)

    def read(size: int) -> bytearray:
        data = bytearray()
        while len(data) < size:
            while not poller.poll(1000 * _POLL_S):
                while_waiting()
            if not (more := pipe.read(size - len(data))):
                raise OutOfMemoryError("The solver was killed or crashed, most likely because memory ran out.")
            data += more
        return data

    return pickle.loads(read(int.from_bytes(read(8))))


def _serve(work: Callable[[Send], object], writing: int) -> NoReturn:
    try:
        # The parent answers signals, and reports a crash in its own words.
        signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals() - {signal.SIGTSTP})
        silence = os.open(os.devnull, os.O_WRONLY)
        for descriptor in {1, 2} - {writing}:
            os.dup2(silence, descriptor)
        _die_with_parent()
        pipe = os.fdopen(writing, "wb")

        def write(kind: str, content: object) -> None:
            data = pickle.dumps((kind, content))
            pipe.writelines([len(data).to_bytes(8), data])
            pipe.flush()

        try:
            write("returned", work(partial(write, "sent")))
        except Exception as error:
            write("raised", error)
    finally:
        os._exit(0)


def _die_with_parent() -> None:
    """On Linux. Elsewhere the child of a killed parent ends with its work."""
    with suppress(AttributeError, ImportError, OSError):
        import ctypes

        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

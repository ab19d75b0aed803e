"""Running native code in a child process, which can be stopped at any moment and can crash alone."""

from __future__ import annotations

import os
import pickle
import select
import signal
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn, TypeVar

Result = TypeVar("Result")

_POLL_S = 0.05
_PR_SET_PDEATHSIG = 1


class CrashError(Exception):
    """The child ended without a result."""


def isolated(work: Callable[[], Result], while_waiting: Callable[[], None]) -> Result:
    """The result of `work`. If `while_waiting` raises, the work is killed. Where there is no fork, it runs here."""
    if not hasattr(os, "fork"):
        return work()
    try:
        reading, writing = os.pipe()
    except OSError:
        return work()
    with os.fdopen(reading, "rb", buffering=0) as pipe:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DeprecationWarning)  # the child takes no other thread's lock
                child = os.fork()
        except (OSError, RuntimeError):
            os.close(writing)
            return work()
        if child == 0:
            _serve(work, writing)
        try:
            os.close(writing)
            poller = select.poll()
            poller.register(pipe, select.POLLIN)
            while not poller.poll(1000 * _POLL_S):
                while_waiting()
            failed, result = pickle.loads(pipe.readall())
        except (EOFError, pickle.UnpicklingError):
            raise CrashError from None
        finally:
            with suppress(ProcessLookupError, ChildProcessError):  # the caller may reap children itself
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
    if failed:
        raise result
    return result


def _serve(work: Callable[[], object], writing: int) -> NoReturn:
    try:
        # The parent answers signals, and reports a crash in its own words.
        signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals() - {signal.SIGTSTP})
        silence = os.open(os.devnull, os.O_WRONLY)
        for descriptor in {1, 2} - {writing}:
            os.dup2(silence, descriptor)
        _die_with_parent()
        try:
            outcome = False, work()
        except Exception as error:
            outcome = True, error
        with os.fdopen(writing, "wb") as pipe:
            pickle.dump(outcome, pipe)
    finally:
        os._exit(0)


def _die_with_parent() -> None:
    """On Linux. Elsewhere the child of a killed parent ends with its work."""
    with suppress(AttributeError, ImportError, OSError):
        import ctypes

        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

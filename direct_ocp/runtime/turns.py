"""One solve at a time in a process, and forks only at moments that leave the child able to solve.

Cached NLPs must not be shared between threads. A fork copies the locks of CasADi and IPOPT as they stand, so
it waits until the solving thread is outside them.
"""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class _Turns:
    def __init__(self) -> None:
        self.solving = threading.RLock()
        self.in_casadi = threading.Lock()
        self.owner: int | None = None
        self.forking: set[int] = set()

    def before_fork(self) -> None:
        if self.owner != threading.get_ident():
            self.forking.add(threading.get_ident())
            self.in_casadi.acquire()

    def after_fork_in_parent(self) -> None:
        if threading.get_ident() in self.forking:
            self.forking.remove(threading.get_ident())
            self.in_casadi.release()

    def after_fork_in_child(self) -> None:
        if self.owner != threading.get_ident():
            self.solving, self.in_casadi, self.owner = threading.RLock(), threading.Lock(), None
        self.forking.clear()


_turns = _Turns()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_turns.before_fork,
        after_in_parent=_turns.after_fork_in_parent,
        after_in_child=_turns.after_fork_in_child,
    )


@contextmanager
def our_turn() -> Iterator[None]:
    """Wait until no other thread is solving. A thread may nest its turns."""
    if _turns.owner == threading.get_ident():
        yield
        return
    with _turns.solving, _turns.in_casadi:
        _turns.owner = threading.get_ident()
        try:
            yield
        finally:
            _turns.owner = None


@contextmanager
def forks_allowed() -> Iterator[None]:
    """A part of a turn in which this thread leaves CasADi alone."""
    if _turns.owner != threading.get_ident():
        yield
        return
    _turns.owner = None
    _turns.in_casadi.release()
    try:
        yield
    finally:
        try:
            while _turns.forking:  # a lock is not fair: taken straight back, it would starve them
                time.sleep(1e-3)
        finally:
            _turns.in_casadi.acquire()
            _turns.owner = threading.get_ident()


def let_others_fork() -> None:
    if _turns.forking:
        with forks_allowed():
            pass

"""Running tasks on a Dask cluster, which others may be using.

A worker dies of a task that it cannot unpickle, so tasks go only to workers that have been checked.
"""

from __future__ import annotations

import logging
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from itertools import islice
from pkgutil import resolve_name
from typing import Any

from .. import __version__
from ..errors import InputError, SolveError
from .work import Lost, Results, Tasks, Work

_CONNECT_S = 10
WAIT_FOR_WORKERS_S = 30
_PATIENCE_S = 30  # for an answer
_MOST_PLACEHOLDERS = 1000  # by Dask's defaults, ten ask for one thread
_MOST_SENDINGS = 2  # a task that outlives all its workers this often may be what kills them
_INSTALL = f"Install direct-ocp {__version__} there, and restart it."
_CLIENT_LOGS = ("distributed.client", "distributed.batched", "tornado.application")


def _probes(work: Work) -> dict[str, str]:
    """What each machine must find. `resolve_name` is in the standard library, so any of them can be asked."""
    module = work.function.__module__
    return {"direct_ocp:__version__": __version__, f"{module}:__name__": module}


def on_cluster(work: Work, tasks: Tasks, count: int, address: str, wait_s: float) -> Results:
    """The results of the `count` tasks. It gives up if the cluster has no worker to use for `wait_s` seconds."""
    try:
        import distributed
    except ImportError:
        raise InputError('a scheduler needs Dask: install the extra, with pip install ".[cluster]"') from None
    with _without_client_logs():
        try:
            client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
        try:
            _check_scheduler(client, work, address)
            yield from _run(client, work, tasks, count, address, wait_s)
        except Exception as error:
            if client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise SolveError(f"The scheduler at {address} went away. {work.again}") from None
        finally:
            with suppress(OSError, CancelledError):
                client.close(timeout=_CONNECT_S)


@contextmanager
def _without_client_logs() -> Iterator[None]:
    """The client logs a traceback for every call that a lost scheduler fails. We say it once."""

    def drop(_: logging.LogRecord) -> bool:
        return False

    for name in _CLIENT_LOGS:
        logging.getLogger(name).addFilter(drop)
    try:
        yield
    finally:
        for name in _CLIENT_LOGS:
            logging.getLogger(name).removeFilter(drop)


def _fault(answer: object) -> str:
    if isinstance(answer, Exception):
        return f"cannot import direct-ocp ({' '.join(str(answer).split()):.100})"
    return f"has direct-ocp {answer}"


def _check_scheduler(client: Any, work: Work, address: str) -> None:
    """It unpickles every task, so it needs the package too."""
    for name, expected in _probes(work).items():
        try:
            answer = client.run_on_scheduler(resolve_name, name, callback_timeout=_PATIENCE_S)
        except (ImportError, AttributeError, ValueError) as error:
            answer = error
        if answer != expected:
            raise InputError(f"the scheduler at {address} {_fault(answer)}. {_INSTALL}")


def _faults(client: Any, work: Work, workers: list[str]) -> dict[str, str | None]:
    """What is wrong with each worker, or None."""
    faults: dict[str, str | None] = dict.fromkeys(workers)
    for name, expected in _probes(work).items():
        try:
            answers = client.run(resolve_name, name, workers=workers, on_error="return", callback_timeout=_PATIENCE_S)
        except TimeoutError:  # one that is busy with someone else's task must not hold up the rest
            if len(workers) == 1:
                return {workers[0]: "does not answer"}
            client.nthreads(callback_timeout=_CONNECT_S)  # unless it is the scheduler that is silent
            return _faults(client, work, workers[::2]) | _faults(client, work, workers[1::2])
        for worker, answer in answers.items():
            if isinstance(answer, OSError):  # it has just left
                faults.pop(worker, None)
            elif answer != expected and worker in faults:
                faults[worker] = faults[worker] or _fault(answer)
    return faults


def _fit_workers(client: Any, work: Work, faults: dict[str, str | None], started: bool) -> dict[str, int]:
    """The threads of each worker that can take tasks. Newcomers are checked, and entered in `faults`."""
    threads = client.nthreads(callback_timeout=_PATIENCE_S)
    for gone in faults.keys() - threads.keys():
        del faults[gone]
    newcomers = sorted(threads.keys() - faults.keys())
    faults |= _faults(client, work, newcomers) if newcomers else {}
    fit = {worker: threads[worker] for worker, fault in faults.items() if fault is None}
    if unfit := [worker for worker in newcomers if faults.get(worker)]:
        others = f"; nor can {len(unfit) - 1} more be used" * (len(unfit) > 1)
        message = f"worker at {unfit[0]} {faults[unfit[0]]}{others}. {_INSTALL}"
        if not fit and not started:
            raise InputError(f"the {message}")
        warnings.warn(f"The {message} Until then it gets no work.", stacklevel=2)
    return fit


def _show_backlog(client: Any, placeholders: list[Any], unsent: int) -> None:
    """Keep one placeholder at the scheduler for each task that is still here.

    An adaptive cluster grows with the tasks that wait at its scheduler, and ours cannot wait there for a worker that
    has not been checked. A placeholder is bound to a worker that does not exist, so it never runs.
    """
    wanted = min(unsent, _MOST_PLACEHOLDERS)
    if len(placeholders) < wanted:
        numbers = range(len(placeholders), wanted)
        placeholders += client.map(abs, numbers, key="direct-ocp-backlog", workers=["direct-ocp-nobody"], pure=False)
    while len(placeholders) > wanted:
        placeholders.pop().release()


def _run(client: Any, work: Work, tasks: Tasks, count: int, address: str, wait_s: float) -> Results:
    import distributed

    faults: dict[str, str | None] = {}
    running: dict[Any, tuple[int, Any, list[str]]] = {}
    placeholders: list[Any] = []
    sendings = Counter[int]()
    staffed = time.monotonic()  # when there last was a worker to use

    def send(number: int, task: Any, workers: list[str]) -> None:
        sendings[number] += 1
        running[client.submit(work.function, task, work.shared, pure=False, workers=workers)] = number, task, workers

    while True:
        if client.status != "running":
            raise ConnectionError
        _show_backlog(client, placeholders, unsent=count - len(sendings))
        if not (fit := _fit_workers(client, work, faults, bool(sendings))):
            if time.monotonic() - staffed > wait_s:
                raise SolveError(
                    f"The cluster at {address} has no workers to use after {wait_s:g} s. "
                    "Start some, or give them longer with --wait-for-workers SECONDS, and run it again."
                )
            time.sleep(0.2)
            continue
        staffed = time.monotonic()
        for future in [future for future, (*_, workers) in running.items() if fit.keys().isdisjoint(workers)]:
            number, task, _ = running.pop(future)
            future.release()
            if sendings[number] < _MOST_SENDINGS:
                send(number, task, list(fit))
            else:
                yield number, Lost()
        for number, task in islice(tasks, max(2 * sum(fit.values()) - len(running), 0)):
            send(number, task, list(fit))
        if not running:
            return
        with suppress(TimeoutError, CancelledError), client.as_current():
            distributed.wait(list(running), timeout=1, return_when="FIRST_COMPLETED")
        for future in [future for future in running if future.done()]:
            try:
                outcome = future.result(timeout=_PATIENCE_S)
            except distributed.KilledWorker:
                outcome = Lost()
            except TimeoutError:  # its worker left with the result, so it is sent again
                continue
            except Exception as error:
                if client.status != "running":
                    raise
                outcome = Lost(f"{error!r:.200}")
            yield running.pop(future)[0], outcome

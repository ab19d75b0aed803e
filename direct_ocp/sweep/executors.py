"""Where rows run. Each executor takes (row, case) tasks lazily, and yields (row, outcome) as they finish."""

from __future__ import annotations

import os
import signal
import threading
import time
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import islice
from typing import Any

from ..errors import InputError, SolveError
from ..threads import ONE_BLAS_THREAD
from .worker import WORKER_DIED, Outcome, solve_row

Tasks = Iterator[tuple[int, dict[str, Any]]]
Results = Generator[tuple[int, Outcome], None, None]

_PATIENCE_S = 30  # for a cluster with no workers


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def local_pool() -> Any:
    """A pool of one process. A death breaks its whole pool, so each worker has its own."""
    from loky import ProcessPoolExecutor

    return ProcessPoolExecutor(1, initializer=_serve, initargs=(os.getpid(),), env=ONE_BLAS_THREAD)


def on_processes(tasks: Tasks, options: dict[str, Any], workers: int) -> Results:
    from loky import BrokenProcessPool

    running: dict[Future[Outcome], tuple[int, Any]] = {}
    pools = []

    def feed(pool: Any) -> None:
        for row, case in islice(tasks, 1):
            try:
                future = pool and pool.submit(solve_row, case, options)
            except BrokenProcessPool:
                future = None
            if future is None:
                pools.append(pool := local_pool())
                future = pool.submit(solve_row, case, options)
            running[future] = row, pool

    try:
        for _ in range(workers):
            feed(None)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                row, pool = running.pop(future)
                died = future.exception() is not None
                feed(None if died else pool)
                yield row, WORKER_DIED if died else future.result()
    finally:
        for pool in pools:
            pool.shutdown(wait=True, kill_workers=bool(running))


def on_cluster(tasks: Tasks, options: dict[str, Any], address: str) -> Results:
    try:
        import distributed
    except ImportError:
        raise InputError('a scheduler needs Dask: install the extra, with pip install ".[cluster]"') from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None

    with client, client.as_current():
        running: dict[Any, int] = {}
        staffed = time.monotonic()
        while True:
            if client.status != "running":
                raise SolveError(f"The scheduler at {address} went away. Run the sweep again to resume it.")
            if threads := sum(client.nthreads().values()):
                staffed = time.monotonic()
            elif time.monotonic() - staffed > _PATIENCE_S:
                raise SolveError(f"The cluster at {address} has no workers. Start some, and run the sweep again.")
            for row, case in islice(tasks, max(2 * max(threads, 1) - len(running), 0)):
                running[client.submit(solve_row, case, options, pure=False)] = row
            if not running:
                return
            try:
                finished = distributed.wait(list(running), timeout=1, return_when="FIRST_COMPLETED").done
            except TimeoutError:
                continue
            except distributed.client.CancelledError:
                finished = [future for future in running if future.done()]
            for future in finished:
                try:
                    outcome = future.result(timeout=_PATIENCE_S)
                except distributed.KilledWorker:
                    outcome = WORKER_DIED
                except Exception as error:
                    reason = f"The cluster could not run this row: {error!r:.200}. Do its workers have direct-ocp?"
                    outcome = Outcome("failed", reason=reason, final=False)
                yield running.pop(future), outcome

"""Choosing where the work runs."""

from __future__ import annotations

from ..errors import InputError
from ..solving.options import require_range
from .cluster import on_cluster
from .local import on_this_machine
from .work import Results, Tasks, Work


def require_one_place(workers: int | None, scheduler: str | None) -> None:
    if workers is not None:
        require_range("workers", workers, 1, 256, whole=True)
        if scheduler is not None:
            raise InputError("give workers (local processes) or a scheduler, not both")


def dispatch(work: Work, tasks: Tasks, count: int, workers: int | None, scheduler: str | None) -> Results:
    return on_this_machine(work, tasks, workers, count) if scheduler is None else on_cluster(work, tasks, scheduler)

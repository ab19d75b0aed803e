"""Figures as files. They come second: one that fails never costs the tables."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ..interrupt_delay import delayed_interrupt
from .terminal import explain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Drawing = Callable[[], Mapping[str, "Figure"]]


def figure_files(draw: Drawing) -> dict[str, bytes]:
    with delayed_interrupt():
        from .canvas import png

        return {f"{name}.png": png(figure) for name, figure in draw().items()}


@contextmanager
def optional_figures(draw: Drawing, wanted: bool) -> Iterator[dict[str, bytes]]:
    """The files to write with the tables. A failure is noted after the writing, since a warning may raise."""
    files, failure = {}, None
    try:
        files = figure_files(draw) if wanted else {}
    except Exception as error:
        failure = explain(error)
    yield files
    if failure:
        warnings.warn(f"The tables are saved, but the figures could not be drawn: {failure}", stacklevel=3)

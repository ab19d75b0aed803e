"""Figures as files. They come second: one that fails never costs the tables."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import explain
from ..files.transaction import replace_files
from ..runtime.interrupts import delayed_interrupt

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Drawing = Callable[[], Mapping[str, "Figure"]]


def figure_files(draw: Drawing) -> dict[str, bytes]:
    with delayed_interrupt():
        from .canvas import png

        return {f"{name}.png": png(figure) for name, figure in draw().items()}


def add_figures(folder: Path, draw: Drawing) -> None:
    """For after the tables are written, under the same lock. A failure is only noted."""
    try:
        files = figure_files(draw)
        replace_files(folder, files, list(files))
    except Exception as error:
        warnings.warn(f"The tables are saved, but the figures could not be drawn: {explain(error)}", stacklevel=3)

"""The page's text, and the file. Every piece of text is escaped here, in `_element`."""

from __future__ import annotations

import html
import json
from collections.abc import Iterable, Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

from ...files.lock import locked
from ...files.text import printable
from ...files.transaction import replace_files
from ...rocket import Manoeuvre
from ...solution.replay import Replay
from ..flight_folder import SavedFlights, read_flights
from ..folder import PAGE, read_result, replay_folder
from ..summary import replay_summary
from ..wording import evidence, flight_table, verdict
from .series import flight_series, plan_series


def write_page(folder: Path) -> Replay:
    """The verdict is that of a new replay of control.csv, which is returned, so an edited folder is not vouched for."""
    with locked(folder):
        manoeuvre, (_, replay) = read_result(folder), replay_folder(folder)
        replace_files(folder, {PAGE: _page(manoeuvre, replay, read_flights(folder, manoeuvre))}, [PAGE])
    return replay


def _page(manoeuvre: Manoeuvre, replay: Replay, flights: SavedFlights | None) -> str:
    summary = manoeuvre.summary() | {"replay": replay_summary(replay)}
    summary["verified_by"] = "feedback" if replay.feedback else "open loop"
    said = verdict(summary) if replay.passed else f"NOT verified: {replay.failures}. Solve again."
    data = {"plan": plan_series(manoeuvre), "flights": flights and flight_series(flights)}
    misses = [
        [miss.name, f"{miss.value:.7g}", f"{miss.allowed:.7g}", "yes" if miss.passed else "NO"]
        for miss in replay.misses
    ]
    own = files(__package__)
    return Template((own / "page.html").read_text("utf-8")).substitute(
        title=_element("title", manoeuvre.case.name or "Manoeuvre"),
        heading=_element("h1", manoeuvre.case.name or "Manoeuvre"),
        verdict=_element("p", said, f' id="verdict" class="{"passed" if replay.passed else "failed"}"'),
        caveats=_notes(summary["caveats"]),
        evidence="".join(
            _element("dt", label) + "".join(_element("dd", line) for line in lines)
            for label, lines in evidence(summary).items()
        ),
        replay=_table(["quantity", "as flown", "allowed", "met"], misses),
        case=_table(["key", "value"], _keys(summary["case"])),
        flights=_flights(flights),
        versions=_element("p", ", ".join(f"{name} {number}" for name, number in summary["versions"].items())),
        style=(own / "page.css").read_text("utf-8"),
        data=json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c"),
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
        scripts="\n".join((own / name).read_text("utf-8") for name in ("scene.js", "plots.js", "page.js")),
    )


def _element(tag: str, text: object, attributes: str = "") -> str:
    return f"<{tag}{attributes}>{html.escape(printable(str(text)))}</{tag}>"


def _notes(notes: Iterable[str]) -> str:
    return "".join(_element("p", note, ' class="note"') for note in notes)


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [
        "".join(_element("th", cell) for cell in header),
        *("".join(_element("td", cell) for cell in row) for row in rows),
    ]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _keys(table: Mapping[str, Any], prefix: str = "") -> list[Sequence[object]]:
    rows: list[Sequence[object]] = []
    for key, value in table.items():
        rows += _keys(value, f"{prefix}{key}.") if isinstance(value, Mapping) else [(prefix + key, f"{value!s:.300}")]
    return rows


def _flights(flights: SavedFlights | None) -> str:
    if flights is None:
        return _element("p", "This plan has not been flown. Run `direct-ocp fly` on its folder, then report again.")
    summary = flights.summary
    spreads = ", ".join(f"{key} = {value:g}" for key, value in summary["dispersions"].items())
    header = ["", "open loop, median", "99 %", "feedback, median", "99 %"]
    return (
        _element("p", f"{summary['runs']} runs from seed {summary['seed']}. Standard deviations: {spreads}.")
        + _table(header, flight_table(summary))
        + _notes(summary["notes"])
        + '<div id="misses"></div><div id="gimbal"></div>'
    )

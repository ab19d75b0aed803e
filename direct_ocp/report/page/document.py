"""The page's text, and the file."""

from __future__ import annotations

import json
from importlib.resources import files
from pathlib import Path
from string import Template

from ...files.lock import locked
from ...files.transaction import replace_files
from ...rocket import Manoeuvre
from ...rocket.flight.flights import ASSUMPTIONS
from ...solution.replay import Replay
from ..flight_folder import SavedFlights, read_flights
from ..folder import PAGE, read_result, replay_folder
from ..summary import replay_summary
from ..wording import evidence, flight_table, verdict
from .inputs import assumptions, case_html
from .markup import element, notes, table
from .series import flight_series, plan_series

_OF_THE_AIR = ("density_percent", "wind_m_s")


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
        [miss.name, _figure(miss.value), _figure(miss.allowed), "yes" if miss.passed else "NO"]
        for miss in replay.misses
    ]
    own = files(__package__)
    return Template((own / "page.html").read_text("utf-8")).substitute(
        title=element("title", manoeuvre.case.name or "Manoeuvre"),
        heading=element("h1", manoeuvre.case.name or "Manoeuvre"),
        verdict=element("p", said, f' id="verdict" class="{"passed" if replay.passed else "failed"}"'),
        caveats=notes(summary["caveats"]),
        evidence="".join(
            element("dt", label) + "".join(element("dd", line) for line in lines)
            for label, lines in evidence(summary).items()
        ),
        replay=table(["quantity", "as flown", "allowed", "met"], misses),
        case=case_html(manoeuvre.case),
        assumptions="".join(element("li", text) for text in assumptions(manoeuvre.case)),
        flights=_flights(flights, in_air=manoeuvre.case.atmosphere is not None),
        versions=element("p", ", ".join(f"{name} {number}" for name, number in summary["versions"].items())),
        style=(own / "page.css").read_text("utf-8"),
        data=json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c"),
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
        scripts="\n".join((own / name).read_text("utf-8") for name in ("scene.js", "plots.js", "page.js")),
    )


def _figure(value: float) -> str:
    """A limit needs enough digits to tell it from the value flown, and a miss does not."""
    return f"{value:.7g}" if abs(value) >= 0.1 else f"{value:.3g}"


def _flights(flights: SavedFlights | None, *, in_air: bool) -> str:
    if flights is None:
        return element("p", "This plan has not been flown. Run `direct-ocp fly` on its folder, then report again.")
    summary = flights.summary
    used = {key: value for key, value in summary["dispersions"].items() if in_air or key not in _OF_THE_AIR}
    spreads = ", ".join(f"{key}\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{value:g}" for key, value in used.items())
    rows = flight_table(summary)
    guided = table(["with feedback", "median", "99 %"], ([row[0], *row[3:]] for row in rows))
    unguided = table(["open loop", "median", "99 %"], (row[:3] for row in rows if row[1:3] != ["-", "-"]))
    return (
        element("p", f"{summary['runs']} runs from seed {summary['seed']}. Standard deviations: {spreads}.")
        + notes([ASSUMPTIONS])
        + f'<div class="cards wide">{guided}{unguided}</div>'
        + notes(summary["notes"])
        + '<div id="misses"></div><div id="gimbal"></div>'
    )

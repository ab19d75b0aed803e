"""Rows of a table that are not cases: the units under the header, and the totals at the foot."""

from __future__ import annotations

import re
import statistics
import unicodedata
from collections.abc import Callable
from dataclasses import replace

from ..errors import InputError
from ..files.table import Table, note_lines

_OWN_UNIT = re.compile(r"(?:_(?:kg|m[23]?|s2?|n|deg|rad|per))+$")
_SPELLINGS = {"°|º|degrees?|degs": "deg", "radians?": "rad", "met(er|re)s?": "m", "sec(ond)?s?": "s", "newtons?": "n"}
_KNOWN_UNIT = re.compile(
    r"([kcm]?m|ft|feet|mph|kts?|knots?|deg|rad|rpm|[km]?n|k?g|t|tonnes?|lb[fms]?)(s|h|min|m)?[23]?"
)

_TOTAL = (
    "(grand |sub-? ?)?totals?|sums?|totale?s?|totaal|totalt|(gesamt|zwischen)?summe|(ins)?gesamt|gesamtergebnis|somme|"
    "total général|som[am]?|suma|summa|razem|celkem|toplam|итого?|всего|сумма|"
    "合计|总计|小计|合計|総計|總計|小計|합계|총계"
)
# These also make good names for cases, so they mark a summary only with the numbers to match.
_STATISTICS: dict[str, Callable[[list[float]], float]] = {
    _TOTAL: sum,
    "averages?|avg|mean|mittelwert|durchschnitt|moyenne|m[eé]dia|promedio|среднее|平均值?|평균": statistics.fmean,
    "median": statistics.median,
    "min(imum)?": min,
    "max(imum)?": max,
    "count|anzahl": len,
    "std|st(d|andard)? ?dev(iation)?": statistics.stdev,
}


def data_rows(table: Table, columns: list[str]) -> Table:
    """Each row that is left out gets a note. `columns` are the header's names as case keys."""
    cases: list[tuple[int, list[str]]] = []
    units, summaries = [], []
    for line, cells in table.rows:
        if not cases and _gives_units(table, columns, line, cells):
            units.append(line)
        elif _sums_up(table, cases, line, cells):
            summaries.append(line)
        else:
            cases.append((line, cells))
    note_lines(table.source, units, "skipped as a row of units")
    note_lines(table.source, summaries, "skipped as a total or a summary; if it is a case, give it another label")
    if table.numeric:
        unchanged = [line for line, cells in cases if not any(cells[i] for i in table.numeric)]
        note_lines(table.source, unchanged, "no value is given, so the base case is solved")
    return replace(table, rows=cases)


def _unit(text: str) -> str:
    """One spelling for m/s², [m s^-2], m_s2 and the like."""
    text = text.lower()
    for spelling, short in _SPELLINGS.items():
        text = re.sub(spelling, short, text)
    return re.sub(r"\bin\b|per|[\W_1]", "", unicodedata.normalize("NFKC", text))


def _gives_units(table: Table, columns: list[str], line: int, cells: list[str]) -> bool:
    given = {columns[i]: cells[i] for i in table.numeric if cells[i]}
    if any(re.match(r"[\[(\s]*[+−-]?[.,]?\d(?!/)", cell) for cell in given.values()):
        return False
    for key, cell in given.items():
        own = _OWN_UNIT.search(key)
        if own and _KNOWN_UNIT.fullmatch(_unit(cell)) and _unit(cell) != _unit(own[0]):
            raise InputError(
                f"{table.source}, line {line}: {key} is given in {cell}, but its numbers are read in the unit of its "
                "name. Convert them, and correct or remove this row."
            )
    return any(
        _KNOWN_UNIT.fullmatch(_unit(cell)) or re.fullmatch(r"[\[(].+[\])]|(?!#?n/a$).+/.+|s|%|°c|units?", cell.lower())
        for cell in given.values()
    )


def _number(table: Table, line: int, column: int, cell: str) -> float | None:
    try:
        return table.number(line, column, cell)
    except InputError:  # if the row is a case, reading it will say why
        return None


def _sums_up(table: Table, above: list[tuple[int, list[str]]], line: int, cells: list[str]) -> bool:
    words = [(i, cell.lower()) for i, cell in enumerate(cells) if any(map(str.isalpha, cell))]
    if not words:
        return False
    column, label = words[0][0], " ".join(re.findall(r"[^\W_]+", re.sub(r"\(.*\)", "", words[0][1])))
    if re.fullmatch(_TOTAL, label):
        return True
    statistic = next((of for name, of in _STATISTICS.items() if re.search(rf"\b({name})\b", label)), None)
    if statistic is None or len(above) < 2:
        return False
    stated = {i: number for i in table.numeric if (number := _number(table, line, i, cells[i])) is not None}

    def agrees(i: int) -> bool:
        values = [number for at, row in above if (number := _number(table, at, i, row[i])) is not None]
        decimals = len(re.split("[.,]", cells[i])[-1]) if re.search("[.,]", cells[i]) else 0
        return len(values) > 1 and abs(statistic(values) - stated[i]) <= 0.5 * 10.0**-decimals

    at_foot = line >= table.rows[-len(_STATISTICS) :][0][0]
    return column in table.numeric or (at_foot and bool(stated) and all(map(agrees, stated)))

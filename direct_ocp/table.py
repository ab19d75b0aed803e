"""CSV tables: read as spreadsheets save them, and written so that text stays text."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

from .errors import InputError
from .text import AMBIGUOUS_COMMA, read_text

_HEADER_WITHIN = 30  # lines
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?\d{1,3}([.,])\d{3}(\1\d{3})*(?!\1)[.,]\d*")
_AMBIGUOUS_POINT = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")


@dataclass(frozen=True)
class Table:
    """`rows` holds each row's line number and its cells. `numeric` lists the columns meant as numbers."""

    source: str
    header: list[str]
    rows: list[tuple[int, list[str]]]
    numeric: list[int]

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some cell uses in a way that can only be decimal."""
        marks = set()
        for cell in (_tidied(cells[i]) for _, cells in self.rows for i in self.numeric):
            if _GROUPED.fullmatch(cell):
                marks.add(re.findall("[.,]", cell)[-1])
            elif _NUMBER.fullmatch(cell.replace(",", ".")) and not AMBIGUOUS_COMMA.fullmatch(cell.replace(".", ",")):
                marks.update(re.findall("[.,]", cell))
        return marks

    def number(self, line: int, column: int, cell: str) -> float | None:
        """The number in a cell, or None if it holds other text. Raises if it could be two numbers."""
        text = _tidied(cell)
        if grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "")
        elif (AMBIGUOUS_COMMA.fullmatch(text) and self._decimal_marks != {","}) or (
            _AMBIGUOUS_POINT.fullmatch(text) and self._decimal_marks == {","}
        ):
            digits = re.sub("[.,]", "", text)
            raise InputError(
                f"{self.source}, line {line}: {self.header[column]} = {cell} is ambiguous: it could be {digits} or "
                f"{text.replace(',', '.')}. Write {digits}, or {text}0 for the decimal."
            )
        text = text.replace(",", ".")
        return float(text) if _NUMBER.fullmatch(text) else None


def _tidied(cell: str) -> str:
    return re.sub(r"(?<=\d)[\s'’](?=\d{3}\b)", "", cell.strip().replace("−", "-"))


def read_table(path: Path, what: str, is_key: Callable[[str], bool], *, limit_mb: int, most_rows: int) -> Table:
    """The header is the first row with the most cells that `is_key` accepts; titles above it are skipped."""
    text = read_text(path, what, limit_mb)

    def records(delimiter: str) -> Iterable[tuple[int, list[str]]]:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=False)
        try:
            for cells in reader:
                if any(cell.strip() for cell in cells):
                    yield reader.line_num, [cell.strip() for cell in cells]
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: not a CSV table: {error}") from None

    # The comma comes last, so that a single column of decimal commas stays one column.
    candidates = [
        (sum(map(is_key, cells)), delimiter, line, cells)
        for delimiter in ";\t|,"
        for line, cells in islice(records(delimiter), _HEADER_WITHIN)
    ]
    keys, delimiter, start, header = max(candidates, key=lambda found: found[0], default=(0, "", 0, []))
    if keys == 0:
        first = text.strip().partition("\n")[0][:80]
        raise InputError(
            f"{path}: no row names the columns of a {what}" + (f"; it starts {first!r}" if first else "; it is empty")
        )
    rows = []
    for line, cells in records(delimiter):
        if line <= start or cells == header or (cells[0].startswith("#") and not any(cells[1:]) and len(header) > 1):
            continue
        if any(cells[len(header) :]):
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells under {len(header)} columns. If decimal commas split "
                "them, put those numbers in quotes or separate the columns with semicolons."
            )
        rows.append((line, (cells + [""] * len(header))[: len(header)]))
        if len(rows) > most_rows:
            raise InputError(f"{path}: a {what} may have at most {most_rows} rows; split it")
    used = [i for i, name in enumerate(header) if name or any(cells[i] for _, cells in rows)]
    names = [header[i] or f"column_{i + 1}" for i in used]
    rows = [(line, [cells[i] for i in used]) for line, cells in rows]
    return Table(str(path), names, rows, [i for i, name in enumerate(names) if is_key(name) and name.lower() != "name"])


def as_text(value: object) -> object:
    """Keep a spreadsheet from running text as a formula, by the apostrophe that it takes as a quote."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return value if _NUMBER.fullmatch(value.replace(",", ".")) else "'" + value
    return value


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """Numbers are written at full precision, and None as an empty cell."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(as_text, row) for row in rows)
    return buffer.getvalue()

"""CSV tables: read as spreadsheets save them, and written so that text stays text."""

from __future__ import annotations

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

from ..errors import InputError
from .text import AMBIGUOUS_COMMA, FENCE, read_text

_HEADER_WITHIN = 30  # lines
_SPARE_CELLS = 10**6  # short rows are filled with blanks: this many beyond the file's own size are harmless
_RULE = re.compile(r":?-{2,}:?|:-:?|-:|={3,}|[-+]{4,}")  # as under the header of a Markdown table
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


def note_lines(source: str, lines: Sequence[int], note: str) -> None:
    if lines:
        listed = ", ".join(map(str, lines[:10])) + f" and {len(lines) - 10} more" * (len(lines) > 10)
        warnings.warn(f"{source}, line{'s' * (len(lines) > 1)} {listed}: {note}", stacklevel=2)


def read_table(
    path: Path, what: str, is_key: Callable[[str], bool], *, limit_mb: int, most_rows: int, encoding: str | None = None
) -> Table:
    """The header is the first row with the most cells that `is_key` accepts; titles above it are skipped."""
    text = read_text(path, what, limit_mb, encoding)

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
            f"{path}: no row names the columns of the {what}" + (f"; it starts {first!r}" if first else "; it is empty")
        )
    body = (record for record in records(delimiter) if record[0] > start)
    rows = list(islice(_data_rows(str(path), header, body, barred=delimiter == "|" and not header[0]), most_rows + 1))
    if len(rows) > most_rows:
        raise InputError(f"{path}: a {what} may have at most {most_rows} rows; split it")
    used = sorted({i for _, cells in [(start, header), *rows] for i, cell in enumerate(cells) if cell})
    if len(used) * len(rows) > len(text) + _SPARE_CELLS:
        raise InputError(f"{path}: its {len(rows)} rows leave most of {len(used)} columns out; remove those not needed")
    names = [header[i] or f"column_{i + 1}" for i in used]
    rows = [(line, [cells[i] if i < len(cells) else "" for i in used]) for line, cells in rows]
    return Table(str(path), names, rows, [i for i, name in enumerate(names) if is_key(name) and name.lower() != "name"])


def _data_rows(
    source: str, header: list[str], records: Iterable[tuple[int, list[str]]], *, barred: bool
) -> Iterable[tuple[int, list[str]]]:
    """Leave out comments, repeated headers, and Markdown. In a `barred` table every row starts with a bar."""
    names, fenced_off, prose = [name for name in header if name], False, []
    for line, cells in records:
        filled = [cell for cell in cells if cell]
        if filled == names or all(map(_RULE.fullmatch, filled)):
            continue
        fence = len(filled) == 1 and FENCE.fullmatch(filled[0]) is not None
        comment = len(filled) == 1 and cells[0].startswith("#") and len(header) > 1
        fenced_off ^= fence
        outside = fenced_off or (barred and cells[0])
        if fence or comment or (outside and not any(_NUMBER.fullmatch(cell.replace(",", ".")) for cell in filled)):
            prose.append(line)
        elif any(cells[len(header) :]):
            raise InputError(
                f"{source}, line {line}: {len(cells)} cells under {len(header)} columns. If decimal commas split "
                "them, put those numbers in quotes or separate the columns with semicolons."
            )
        else:
            yield line, cells
    note_lines(source, prose, "skipped as a comment, or as Markdown around the table")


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

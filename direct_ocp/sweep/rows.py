"""A sweep table, as changes to a base case."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError, unknown_name
from ..rocket.case import KEYS
from ..table import Table, read_table

MOST_ROWS = 100_000
_DOTTED = re.compile(r"[A-Za-z_]\w*\.[A-Za-z_][\w ]*")


@dataclass(frozen=True)
class Rows:
    """`cells` has numbers in the `keys` columns, where they parse, and None where a cell is blank."""

    columns: list[str]
    cells: list[list[Any]]
    places: list[str]  # where each row came from, for messages
    path: Path | None = None

    @property
    def keys(self) -> list[str]:
        return [name for name in self.columns if name in KEYS]

    @property
    def labels(self) -> list[str]:
        return [name for name in self.columns if name not in KEYS]

    def changes(self, row: int) -> dict[str, Any]:
        cells = zip(self.columns, self.cells[row], strict=True)
        changes = {name: cell for name, cell in cells if name in KEYS and cell is not None}
        return changes | ({"name": str(changes["name"])} if "name" in changes else {})


def _key(name: str) -> str:
    key = re.sub(r"[\s-]+", "_", re.sub(r"\s*\.\s*", ".", name.strip().lower()))
    return key if key in KEYS else name


def _columns(source: str, header: Iterable[Any]) -> list[str]:
    columns = [_key(str(name)) for name in header]
    for name in columns:
        if "." in name and name not in KEYS:
            raise InputError(f"{source}: {unknown_name('column', name, KEYS)} A label's name may not hold a dot.")
        if columns.count(name) > 1:
            raise InputError(f"{source}: the column {name!r} appears twice")
    if not set(columns) & set(KEYS):
        raise InputError(f"{source}: no column is a case key, such as initial.pitch_deg, so nothing would vary")
    return columns


def load_rows(table: Any) -> Rows:
    """From a CSV file, a DataFrame, a list of dicts or a dict of lists."""
    rows = _from_file(Path(table)) if isinstance(table, str | Path) else _from_memory(table)
    if not 0 < len(rows.cells) <= MOST_ROWS:
        source = table if isinstance(table, str | Path) else "the table"
        raise InputError(f"{source} has {len(rows.cells)} rows; a sweep takes from 1 to {MOST_ROWS}")
    return rows


def _from_memory(table: Any) -> Rows:
    import pandas as pd

    if not isinstance(table, pd.DataFrame | list | tuple | Mapping):
        raise InputError(f"the table must be a CSV file, a DataFrame or a list of dicts, got {type(table).__name__}")
    frame = pd.DataFrame(table).astype(object)
    cells = frame.where(frame.notna(), None).to_numpy().tolist()
    return Rows(_columns("the table", frame.columns), cells, [f"row {i + 1}" for i in range(len(cells))])


def _from_file(path: Path) -> Rows:
    def is_key(cell: str) -> bool:
        return _key(cell) in KEYS or bool(_DOTTED.fullmatch(cell) and not cell.lower().endswith((".csv", ".xlsx")))

    table = read_table(path, "sweep table", is_key, limit_mb=50, most_rows=MOST_ROWS)
    columns = _columns(str(path), table.header)
    cells = [[_value(table, line, i, columns[i], cell) for i, cell in enumerate(row)] for line, row in table.rows]
    return Rows(columns, cells, [f"{path.name}, line {line}" for line, _ in table.rows], path)


def _value(table: Table, line: int, column: int, name: str, cell: str) -> Any:
    if name not in KEYS or name == "name" or not cell:
        return cell or None
    if name == "initial.velocity_m_s":
        parts = re.split(r"[,;]?\s+|;" if re.search(r"[\s;]", cell.strip("[]() ")) else ",", cell.strip("[]() "))
        numbers = [table.number(line, column, part) for part in parts]
        return cell if None in numbers else numbers
    number = table.number(line, column, cell)
    return cell if number is None else number

"""Case files: reading them, and the built-in ones."""

from __future__ import annotations

import re
import tomllib
from dataclasses import replace
from pathlib import Path

from ..errors import InputError, unknown_name
from ..text import AMBIGUOUS_COMMA, read_text
from .case import Case

_FOLDER = Path(__file__).parent / "cases"
_DECIMAL_COMMA = re.compile(r"^(\s*([\w.]+)\s*=\s*)([+-]?\d+,\d+(?:[eE][+-]?\d+)?)(?=\s*(?:#|$))", re.MULTILINE)


def built_in_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def built_in_text(name: str) -> str:
    """A built-in case as a commented file, followed by the optional keys."""
    if name.lower() not in built_in_names():
        raise InputError(unknown_name("built-in case", name, built_in_names()))
    parts = (_FOLDER / f"{name.lower()}.toml", _FOLDER / "optional.txt")
    return "\n".join(part.read_text(encoding="utf-8") for part in parts)


def load_case(source: str | Path) -> Case:
    """Read a TOML case file, or a built-in case by name."""
    path = Path(source)
    try:
        is_file = path.exists() and not path.is_dir()
    except OSError:
        is_file = False
    if is_file:
        text = read_text(path, "case file", limit_mb=1)
    elif str(source).lower() in built_in_names():
        text = built_in_text(str(source))
    else:
        raise InputError(
            f"{source}: no such file, and an {unknown_name('built-in case', str(source), built_in_names())}"
        )
    try:
        case = Case.from_dict(_parse(text))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return case if case.name else replace(case, name=path.stem)


def _parse(text: str) -> dict:
    def with_point(match: re.Match[str]) -> str:
        if AMBIGUOUS_COMMA.fullmatch(match[3]):
            raise InputError(
                f"{match[2]} = {match[3]} is ambiguous: write {match[3].replace(',', '')} "
                f"or {match[3].replace(',', '.')}"
            )
        return match[1] + match[3].replace(",", ".")

    text = _DECIMAL_COMMA.sub(with_point, text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        line = re.search(r"line (\d+)", str(error))
        shown = text.split("\n")[int(line[1]) - 1] if line else text.rstrip().rpartition("\n")[2]
        raise InputError(
            f"not valid TOML at {shown.strip()[:80]!r}: {error}. Write `key = number`, put text in quotes, "
            "and start a title or a note with #"
        ) from None

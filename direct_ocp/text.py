"""Reading text files as people save them, and writing them safely."""

from __future__ import annotations

import codecs
import os
import re
import warnings
from contextlib import suppress
from pathlib import Path

from .errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
AMBIGUOUS_COMMA = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")  # a thousands separator or a decimal comma


def read_text(path: Path, what: str, limit_mb: int) -> str:
    """The file's text with plain newlines, whatever its encoding. Reads no more than the limit."""
    try:
        with path.open("rb") as file:
            data = file.read(limit_mb * 2**20 + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the {what}: {error.strerror}") from None
    if len(data) > limit_mb * 2**20:
        raise InputError(f"{path}: a {what} may be at most {limit_mb} MB, and this one is larger")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and data.count(0) > len(data) / 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
        if "\0" not in text:
            warnings.warn(f"{path} is not UTF-8, so it was read as Windows-1252; check its names", stacklevel=2)
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file; save the {what} as plain text in UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def write_atomically(path: Path, text: str) -> None:
    """Replace a file whole, so that a crash leaves either the old text or the new."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("w", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise InputError(f"cannot write {path}: {error.strerror}") from None

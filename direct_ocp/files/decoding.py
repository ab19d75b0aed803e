"""From a file's bytes to its text.

A few short labels cannot tell one legacy code page from another, so only Windows-1252 is ever assumed, and
only where the result reads as Western European text. For any other the user names the encoding.
"""

from __future__ import annotations

import codecs
import re
import warnings

from ..errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile("[\udc80-\udcff]")  # a byte that is not UTF-8, as "surrogateescape" keeps it
_SOUND_PER_STRAY = 3  # other encodings form UTF-8 characters by chance, but far fewer than this for each stray byte

_ACCENTED, _SYMBOL, _PUNCTUATION = "À-ÖØ-öø-þŒœŠšŽž", "€£¥¢§©®™°±²³¹µ·¼½¾×÷ªº‰", "‘’‚“”„«»–—…•¡¿´\xad"
_NOT_WESTERN = re.compile(
    "|".join(
        (
            rf"[^\x00-\x7f\xa0{_ACCENTED}{_SYMBOL}{_PUNCTUATION}]",
            r"[^\x00-\x7f\xa0]{4}",
            rf"[{_ACCENTED}]{{3}}",
            rf"[{_SYMBOL}][{_ACCENTED}{_SYMBOL}¡¿´]|[{_ACCENTED}][{_SYMBOL}¡¿]",
            rf"(?<![A-Za-z{_ACCENTED}])(?![àáåèéíóöøÀÅÈÉØ]\b)[{_ACCENTED}]+(?![A-Za-z{_ACCENTED}])",  # no plain letter
            r"[³¹¼¾][a-z]|[a-z][£¥¿][a-z]",  # letters of other code pages, inside a word
        )
    )
)
_ADVICE = (
    "name its encoding with --encoding (in Python, encoding=), such as cp1252, cp1250, cp1251, gbk, shift_jis, "
    "cp949 or utf-8, or save it as UTF-8"
)


def decode(data: bytes, source: str, encoding: str | None = None, remark: str | None = None) -> str:
    """`encoding` is that of a file that is not Unicode. Text that matches the pattern `remark` may be garbled."""
    try:
        named = None if encoding is None else codecs.lookup(encoding).name
        "".encode(named or "utf-8")  # codecs such as "hex" are not for text
    except (LookupError, TypeError, ValueError):
        raise InputError(f"{source}: unknown encoding {encoding!r:.40}; {_ADVICE}") from None
    wide = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if wide is None and data.count(0) > len(data) / 4:
        wide = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    text = data.decode(wide, "replace") if wide else data.decode("utf-8-sig", "surrogateescape")
    if "\0" in text or (wide and "\ufffd" in text):
        raise InputError(f"{source}: this is not a text file, or it is damaged; save it as plain text in UTF-8")
    if not _STRAY.search(text):
        return text
    is_utf8 = data.startswith(codecs.BOM_UTF8) or named in ("utf-8", "utf-8-sig")
    if is_utf8 or named is None:
        return _with_strays(text, source, is_utf8, remark)
    try:
        return data.decode("cp932" if named == "shift_jis" else named)  # Windows writes this superset under that name
    except UnicodeError as error:
        raise InputError(f"{source} is not in {encoding} ({error}); {_ADVICE}") from None


def _as_western(text: str) -> str:
    return _STRAY.sub(lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace"), text)


def _with_strays(text: str, source: str, is_utf8: bool, remark: str | None) -> str:
    """Keep what is UTF-8, and read the other bytes as Windows-1252 if that makes sense."""
    strays = _STRAY.subn("", text)[1]
    sound = len(text) - len(text.encode("ascii", "ignore")) - strays
    is_utf8 = is_utf8 or sound >= _SOUND_PER_STRAY * strays
    first = ""
    for number, line in enumerate(text.splitlines(), 1):
        kept = re.sub(remark, "", line) if remark else line
        if not _STRAY.search(kept):
            continue
        words = _as_western(" ".join(word for word in re.split(r"[\s,;|]", kept) if _STRAY.search(word)))
        if not is_utf8 and _NOT_WESTERN.search(words):
            raise InputError(f"{source}, line {number}: the text is not UTF-8, nor Western European; {_ADVICE}")
        first = first or f"line {number} has {words[:40]!r}"
    if first:
        warnings.warn(
            f"{source}: bytes that are not UTF-8 were read as Windows-1252, so {first}. If that is wrong, {_ADVICE}.",
            stacklevel=2,
        )
    return _as_western(text)

"""Declaring a key with its range or its choices, and checking what is given for it."""

from __future__ import annotations

import math
import numbers
from dataclasses import MISSING, field, fields
from typing import Any

import numpy as np

from ...errors import InputError


def number(low: float, high: float, default: Any = MISSING, *, or_else: str | None = None) -> Any:
    return field(default=default, metadata={"range": (low, high), "words": (or_else,) if or_else else ()})


def positive(default: Any = MISSING, high: float = 1e12) -> Any:
    return number(1e-9, high, default)


def vector(most: float) -> Any:
    return field(default=None, metadata={"range": (-most, most), "vector": True})


def choice(*words: str) -> Any:
    return field(default=None, metadata={"words": words})


def _checked(key: str, value: Any, low: float, high: float, otherwise: str = "") -> float:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not -math.inf < value < math.inf:
        raise InputError(f"{key} = {value!r:.80}: expected a finite number{otherwise}")
    if not low <= float(min(max(value, -1e300), 1e300)) <= high:
        kind = "a positive number, " if low > 0 else "a number "
        raise InputError(f"{key} = {value!r:.80}: expected {kind}from {low:g} to {high:g}")
    return float(value)


class Checked:
    """A table of a case. Every value is checked against what was declared with its key."""

    prefix = ""

    def __post_init__(self) -> None:
        for key in fields(self):  # type: ignore[arg-type]
            value, rules = getattr(self, key.name), key.metadata
            if rules and not (value is None and key.default is None):
                self._set(key.name, self._meant(self.prefix + key.name, value, rules))

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    @staticmethod
    def _meant(key: str, value: Any, rules: Any) -> Any:
        words = rules.get("words", ())
        if isinstance(value, str) and value.strip().lower() in words:
            return value.strip().lower()
        listed = " or ".join(f'"{word}"' for word in words)
        if "range" not in rules:
            raise InputError(f"{key} = {value!r:.80}: expected {listed}")
        if not rules.get("vector"):
            return _checked(key, value, rules["range"][0], rules["range"][1], f", or {listed}" if words else "")
        if not isinstance(value, list | tuple | np.ndarray) or len(value) != 3:
            raise InputError(f"{key} = {value!r:.80}: expected three numbers, [x, y, z]")
        return tuple(_checked(key, entry, *rules["range"]) for entry in value)

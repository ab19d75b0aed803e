"""The attitude as a CCSDS Attitude Ephemeris Message, version 2.0, in keyword form (CCSDS 504.0-B-2)."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, unknown_name
from ...files.text import printable, write_atomically
from ...maths.numeric import Array, norms
from ...rocket import Manoeuvre
from ...rocket.attitude import product
from ...rocket.manoeuvre import require_verified
from .sampling import instants, quaternions, require_own_file

_TIME_SYSTEMS = ("UTC", "TAI", "TT", "GPS", "TDB", "TCB", "TCG", "UT1")
# From the SANA registries of reference frames, with the usual aliases. Frames of date turn far too slowly to matter.
_INERTIAL_FRAMES = re.compile(r"EME2000|J2000\w*|[GBI]CR[FS]\d*|B1950|CIRS|MCI|(MOD|TOD|MOE|TOE|TEME)\w*|\w+_INERTIAL")
_ROTATING_FRAMES = re.compile(
    r"ITR[FS].*|WGS.*|ECEF|ECF|ECR|EFG|TDR|GRC|GTOD|PEF|TIR[FS]|MOON_(ME|PA).*|IAU_\w+|\w*FIXED\w*|\w+_ROTATING"
    r"|LVLH|VVLH|RTN|RSW|RIC|QSW|TNW|NTW|VNC|SEZ|NED|ENU"
)
_DECIMALS = 12
_LONGEST_VALUE = 200  # a line may have 254 characters
_NEAR_UNIT = 1e-3
_FRAMES = (
    "LAUNCH_FRAME is not a standard frame. It is inertial, and its X axis is up at the start of the manoeuvre.",
    "SC_BODY_1 has its Z axis along the thrust.",
)


@dataclass(frozen=True, kw_only=True)
class Labels:
    """`frame_quaternion` is (Q1, Q2, Q3, QC): it carries the axes of `frame` onto the launch frame's."""

    object_name: str | None = None
    object_id: str | None = None
    originator: str | None = None
    time_system: str | None = None
    frame: str | None = None
    frame_quaternion: Sequence[float] | None = None


def export_aem(
    manoeuvre: Manoeuvre, path: Path, epoch: str | datetime, rate_hz: float, given: Mapping[str, Any]
) -> None:
    require_own_file(path)
    write_atomically(path, message(manoeuvre, epoch, rate_hz, given))


def message(manoeuvre: Manoeuvre, epoch: str | datetime, rate_hz: float, given: Mapping[str, Any]) -> str:
    known = [field.name for field in fields(Labels)]
    for name in given.keys() - known:
        raise InputError(unknown_name("option", name, known))
    labels, times = Labels(**given), instants(require_verified(manoeuvre, "exported").final_time, rate_hz)
    if (system := str(labels.time_system or "UTC").upper()) not in _TIME_SYSTEMS:
        raise InputError(unknown_name("time system", labels.time_system, _TIME_SYSTEMS))
    try:
        start = _start(epoch, system)
        epochs = [(start + timedelta(seconds=time)).isoformat(timespec="microseconds") for time in times.tolist()]
    except OverflowError:
        raise InputError(f"the manoeuvre must lie between the years 1 and 9999, and its epoch is {epoch}") from None
    attitudes = np.array(product(_launch_frame(labels), quaternions(manoeuvre, times).T))
    w, x, y, z = attitudes.round(_DECIMALS) + 0.0  # the sum turns -0, which the standard forbids (6.8.5), into 0
    header = {
        "CCSDS_AEM_VERS": "2.0",
        "CREATION_DATE": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S"),
        "ORIGINATOR": labels.originator or "DIRECT-OCP",
    }
    metadata = {
        "OBJECT_NAME": labels.object_name or manoeuvre.case.name,
        "OBJECT_ID": labels.object_id or "",
        "REF_FRAME_A": _inertial_frame(labels.frame),
        "REF_FRAME_B": "SC_BODY_1",
        "TIME_SYSTEM": system,
        "START_TIME": epochs[0],
        "STOP_TIME": epochs[-1],
        "ATTITUDE_TYPE": "QUATERNION",
        "INTERPOLATION_METHOD": "LINEAR",
        "INTERPOLATION_DEGREE": "1",
    }
    comments = [f"COMMENT {text}" for text in _FRAMES[bool(labels.frame) :]]
    data = [
        f"{when} {' '.join(f'{part:.{_DECIMALS}f}' for part in q)}" for when, *q in zip(epochs, x, y, z, w, strict=True)
    ]
    lines = [*_keywords(header), "", "META_START", *comments, *_keywords(metadata), "META_STOP", ""]
    return "\n".join([*lines, "DATA_START", *data, "DATA_STOP", ""])


def _start(epoch: str | datetime, system: str) -> datetime:
    """From a calendar date, or the standard's year and day of the year."""
    try:
        text = epoch.isoformat() if isinstance(epoch, datetime) else str(epoch).strip().upper()
        if ordinal := re.match(r"\d{4}-\d{3}(?!\d)", text):
            day = datetime.strptime(ordinal[0], "%Y-%j")
            text = day.date().isoformat() + text[ordinal.end() :] if day.year == int(text[:4]) else ""
        start = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"epoch must be a date and time, such as 2030-01-01T00:00:00; got {epoch!r:.80}") from None
    if start.utcoffset() and system != "UTC":
        raise InputError(f"an epoch in {system} has no time zone; got {epoch}")
    return start.astimezone(UTC).replace(tzinfo=None) if start.tzinfo else start


def _inertial_frame(given: str | None) -> str:
    """The frame's name. One quaternion cannot place the launch frame in a frame that rotates."""
    if given is None:
        return "LAUNCH_FRAME"
    name = str(given).strip().upper()
    if _INERTIAL_FRAMES.fullmatch(name):
        return name
    if _ROTATING_FRAMES.fullmatch(name):
        raise InputError(
            f"frame {name!r:.80} rotates, and the attitude is inertial. Give an inertial frame, such as EME2000 or "
            "ICRF, and the launch frame's orientation in it."
        )
    warnings.warn(
        f"The frame {name!r:.80} is not a known inertial one, such as EME2000 or ICRF. It is written as given, so "
        "check its spelling, and that it does not rotate.",
        stacklevel=2,
    )
    return name


def _launch_frame(labels: Labels) -> Array:
    """As (w, x, y, z)."""
    if (labels.frame is None) != (labels.frame_quaternion is None):
        raise InputError(
            "give frame and frame_quaternion together: a standard frame, and the launch frame's orientation in it"
        )
    try:
        given = np.array((0, 0, 0, 1) if labels.frame_quaternion is None else labels.frame_quaternion, dtype=float)
    except (TypeError, ValueError):
        given = np.zeros(0)
    if given.shape != (4,) or not abs(norms(given) - 1) < _NEAR_UNIT:
        raise InputError(f"frame_quaternion must be Q1 Q2 Q3 QC, of length 1; got {labels.frame_quaternion!r:.80}")
    return np.roll(given, 1) / norms(given)


def _keywords(values: Mapping[str, str]) -> list[str]:
    """A value may not mix upper and lower case (6.8.6)."""
    return [f"{key} = {_ascii(key, str(value)).upper()}" for key, value in values.items()]


def _ascii(key: str, text: str) -> str:
    """One line of ASCII. Square brackets would be read as a unit."""
    words = " ".join(printable(text).split())
    plain = "".join(letter for letter in unicodedata.normalize("NFKD", words) if not unicodedata.combining(letter))
    plain = plain.encode("ascii", "replace").decode().translate(str.maketrans("[]", "()"))[:_LONGEST_VALUE].strip()
    if plain != words:
        warnings.warn(f"{key} is written as {plain!r}: the standard allows one short line of ASCII.", stacklevel=2)
    return plain or "UNKNOWN"

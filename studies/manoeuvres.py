"""What studies and tests run on: reference data, the envelope's 50 rows, and random ones from its ranges."""

from __future__ import annotations

import csv
from pathlib import Path
from typing import Any

import numpy as np

from direct_ocp.rocket import Case

ENVELOPE = Path(__file__).parent / "data" / "envelope.csv"
FAMILIES = ("pitch", "yaw", "vertical", "moving", "long")
# From an independent prototype: indirect multiple shooting, and 1600 uniform intervals for tc2-2000.
TIMES = {"tc1-1000": 34.0949998, "tc1-1500": 41.8348053, "tc3-1500": 33.3287164, "tc2-2000": 65.63299}
AIR = {
    "altitude_m": 12000,
    "mass_kg": 8e5,
    "area_m2": 19.6,
    "axial_coefficient": 0.3,
    "normal_coefficient": 4,
}


def envelope() -> list[tuple[Case, float]]:
    """Each case, with its best-known final time."""
    with ENVELOPE.open(newline="") as file:
        rows = [
            {key: cell if key == "name" else float(cell) for key, cell in row.items()} for row in csv.DictReader(file)
        ]
    return [
        (Case.from_dict({k: v for k, v in row.items() if k != "best_known_s"}), float(row["best_known_s"]))
        for row in rows
    ]


def at_rest(case: Case) -> bool:
    return not (case.initial.rates.any() or case.final.rates.any())


def random_rows(count: int, seed: int) -> list[dict[str, Any]]:
    """Sweep rows from the envelope's five families in turn. Each sets every key that any of them varies."""
    random = np.random.default_rng(seed)
    return [_draw(FAMILIES[i % len(FAMILIES)], i, random) for i in range(count)]


def _draw(family: str, number: int, random: np.random.Generator) -> dict[str, Any]:
    uniform, sign = random.uniform, random.choice([-1, 1])
    pitch, yaw, long = uniform(45, 88), uniform(-4, 4), family == "long"
    pitches, yaws = (pitch, pitch + sign * uniform(4, 18)), (yaw, yaw + uniform(-6, 6))
    if family == "yaw":
        pitches, yaws = (
            (pitch, pitch + random.choice([0, uniform(-1, 1)])),
            (yaw, yaw + sign * uniform(8, 18)),
        )
    if family == "vertical":
        tilted = 90 - uniform(5, 16)
        pitches = (90, tilted) if sign > 0 else (tilted, 90)
        yaws = yaws if uniform() < 0.4 else (0, 0)
    row: dict[str, Any] = {
        "vehicle.thrust_accel_m_s2": uniform(12, 15 if long else 20),
        "vehicle.angular_accel_rad_s2": uniform(0.012, 0.04),
        "initial.speed_m_s": uniform(2000, 3800) if long else uniform(400, 2000),
    }
    moving = family == "moving"
    for i, (end, spin) in enumerate((("initial", 2), ("final", 1))):
        row |= {
            f"{end}.pitch_deg": pitches[i],
            f"{end}.yaw_deg": yaws[i],
            f"{end}.roll_deg": moving * uniform(-8, 8),
        }
        row |= {f"{end}.omega_{axis}_deg_s": moving * uniform(-spin, spin) for axis in "xy"}
    return {"name": f"{family}-{number:04}"} | {key: round(float(value), 5) + 0.0 for key, value in row.items()}

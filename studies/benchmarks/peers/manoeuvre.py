"""What the peer scripts share: the paper's model, a scaled straight-line guess, and the report format.

These scripts run in the peers' own environments, so they use nothing from direct_ocp.
"""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

STATE_SCALE = np.array([100, 100, 100, 1, 1, 1, 0.1, 0.1])
TIME_SCALE = 30.0  # also the guess of the final time


@dataclass(frozen=True)
class Task:
    a: float
    b: float
    g: float
    start: list[float]  # v_x, v_y, v_z, theta, psi, phi, omega_x, omega_y
    target: list[float]  # the last five of those
    refinement: int  # a factor on the peer's usual number of mesh segments
    limits: list[float] | None  # on the body's rate and on the gimbal's; YAPSS alone is given any

    def rates(self, x: Any, u: Any, maths: Any) -> list[Any]:
        theta, psi, phi, omega_x, omega_y = (x[i] for i in range(3, 8))
        turning = (omega_x * maths.sin(phi) + omega_y * maths.cos(phi)) / maths.cos(psi)
        return [
            self.a * maths.sin(theta) * maths.cos(psi) - self.g,
            -self.a * maths.sin(psi),
            self.a * maths.cos(theta) * maths.cos(psi),
            turning,
            omega_x * maths.cos(phi) - omega_y * maths.sin(phi),
            turning * maths.sin(psi),
            -self.b * u[1],
            self.b * u[0],
        ]

    def frame(self) -> np.ndarray:
        """Two normals to the target axis, then the axis."""
        (st, sp), (ct, cp) = np.sin(self.target[:2]), np.cos(self.target[:2])
        return np.array([[ct, 0, -st], [st * sp, cp, ct * sp], [st * cp, -sp, ct * cp]])

    def cross_velocity(self, x: Any) -> list[Any]:
        return [sum(float(normal[i]) * x[i] for i in range(3)) / 100 for normal in self.frame()[:2]]

    def line(self, fractions: Sequence[float] | np.ndarray) -> np.ndarray:
        """The guess, one column per fraction of the final time."""
        end = np.append(np.linalg.norm(self.start[:3]) * self.frame()[2], self.target)
        return np.array(self.start)[:, None] + np.outer(end - self.start, fractions)


# The final time, and for each mesh segment its start, end, control times and controls (one row each).
Answer = tuple[float, list[tuple[float, float, list[float], list[list[float]]]]]


def segments(edges: np.ndarray, times: np.ndarray, controls: np.ndarray) -> list[Any]:
    each = len(times) // (len(edges) - 1)
    return [
        (float(edges[k]), float(edges[k + 1]), times[rows].tolist(), controls[rows].tolist())
        for k in range(len(edges) - 1)
        for rows in [slice(k * each, (k + 1) * each)]
    ]


def peak_memory_mb() -> float:
    """From Linux's own record; getrusage would count the parent's memory from before the exec."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def report(solve: Callable[[Task], Answer | None]) -> None:
    """Read a task from standard input, time the solve, and print the result as the last line."""
    task = Task(**json.load(sys.stdin))
    started = time.perf_counter()
    answer = solve(task)
    seconds = time.perf_counter() - started
    print("\n" + json.dumps({"seconds": seconds, "peak_mb": peak_memory_mb(), "answer": answer}))

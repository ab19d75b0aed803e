"""Random linear-quadratic problems of several phases, and their exact solutions by Riccati's equation and SciPy."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from scipy.linalg import block_diag, expm

from direct_ocp import Phases, Problem

_RICCATI_STEPS = 200


@dataclass(frozen=True)
class Regulator:
    flight: Phases
    cost: float
    push: float  # the unknown
    costate: np.ndarray  # at the start


def random_regulator(seed: int) -> Regulator:
    """Each phase has its own plant, which may be unstable or have no control, and ends in a linear jump.

    An unknown pushes on them all. The states and the time have random units, and the clock a random origin.
    """
    random = np.random.default_rng(seed)
    size, count = int(random.integers(1, 4)), int(random.integers(1, 5))
    units, second = 10 ** random.uniform(-3, 4, size), 10 ** random.uniform(-2, 3)
    names, start = tuple("xyz"[:size]), random.normal(size=size)
    allowed = [(None, None), (0.0, None), (-0.05, 0.05)][random.integers(3)]
    time = origin = second * random.choice([0, random.normal() * 5])
    phases, jumps, stages = {}, {}, []
    for i in range(count):
        controls = random.integers(i == 0, 3)
        a, b, push = random.normal(size=(size, size)), random.normal(size=(size, controls)), random.normal(size=size)
        jump, duration = (
            np.eye(size) + 0.3 * random.normal(size=(size, size)) * (i > 0),
            random.uniform(0.2, 3 if controls else 1),
        )
        time += duration * second
        fields: dict[str, Any] = (
            {"duration": duration * second} if random.integers(2) or time <= 0 else {"final_time": time}
        )
        if i == 0:
            fields |= {"initial": dict(zip(names, start * units, strict=True)), "initial_time": origin}
        else:
            jumps[f"phase {i}"] = lambda t, x, jump=jump: dict(
                zip(names, ca.vertsplit(units * (jump @ (x / units))), strict=True)
            )
        phases[f"phase {i}"] = Problem(
            states=names,
            controls=tuple("uw"[:controls]),
            dynamics=lambda t, x, u, k, a=a, b=b, push=push: (
                units / second * (a @ (x / units) + ca.DM(b) @ u + push * k["push"])
            ),
            running_cost=lambda t, x, u, k: (ca.sumsqr(x / units) + ca.sumsqr(u) + k["push"] ** 2) / second,
            unknowns={"push": allowed},
            **fields,
        )
        stages.append(
            (np.pad(np.column_stack([a, push]), ((0, 1), (0, 0))), np.pad(b, ((0, 1), (0, 0))), duration, jump)
        )

    value = np.zeros((size + 1, size + 1))  # of (x, push)
    for a, b, duration, jump in reversed(stages):
        step = expm(-duration / _RICCATI_STEPS * np.block([[a, -b @ b.T], [-np.eye(size + 1), -a.T]]))
        for _ in range(_RICCATI_STEPS):
            states, prices = np.vsplit(step @ np.vstack([np.eye(size + 1), value]), 2)
            value = prices @ np.linalg.inv(states)
        value = block_diag(jump, 1).T @ value @ block_diag(jump, 1)
    best = np.append(
        start,
        np.clip(-value[-1, :-1] @ start / value[-1, -1], *allowed)
        if any(end is not None for end in allowed)
        else -value[-1, :-1] @ start / value[-1, -1],
    )
    return Regulator(
        Phases(phases, jumps), float(best @ value @ best), float(best[-1]), -2 * (value @ best)[:-1] / units
    )

"""What a solver of the NLP is asked for, and what it hands back."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...maths.numeric import Array

SOLVED, CREEPING, GIVEN_UP = "Solve_Succeeded", "Creeping", "Given_Up"
OVERDETERMINED = "Not_Enough_Degrees_Of_Freedom"
# Scaled costates are near 1. Far beyond that MUMPS delays its pivots, and its matrix fills up. A cold start may
# pass through large ones and recover; a warm start that does has lost its way.
LARGEST_MULTIPLIER, LARGEST_WARM_MULTIPLIER = 1e10, 1e7


class Bounds(NamedTuple):
    """On the variables, and on the rows."""

    low: Array
    high: Array
    row_low: Array
    row_high: Array


@dataclass(frozen=True)
class Effort:
    """How one run starts and when it stops. `warm` trusts the given multipliers.

    `eager` lets the barrier follow the iterates without safeguards: the fastest way in from close by.
    `fenced` keeps every variable within sight of its scale, so that a problem with no optimum still converges.
    With `may_creep`, a run that ends feasible, and with its cost all but settled, counts as converged.
    A `braked` run of the banded solver ends so too: stuck or out of iterations, it makes for a feasible point close by.
    """

    barrier: float
    tolerance: float
    warm: bool
    final_barrier: float = 0.0
    iterations: int = 500
    eager: bool = False
    fenced: bool = False
    restoring: int = 10_000  # iterations in a row that only seek feasibility
    may_creep: bool = False
    braked: bool = False
    leeway: float = 0.0  # by which a bound may be passed; the control is then clipped to it
    patient: bool = True  # whether IPOPT tries again where the banded solver has given up
    curved: bool = True  # whether the costates enter the Hessian

    @property
    def violation(self) -> float:
        """The most by which a row may miss its bounds at the end."""
        return float(np.clip(self.tolerance, 1e-8, 1e-4))

    @property
    def push(self) -> float:
        """How far inside its bounds the start is moved."""
        return min(self.barrier, 1e-3) if self.warm else 1e-2

    @property
    def least_barrier(self) -> float:
        """Of an eager run."""
        return self.tolerance / 30


@dataclass(frozen=True, eq=False)
class Point:
    """A primal-dual iterate, with the verdict of the run that produced it."""

    w: Array
    bound_multipliers: Array
    multipliers: Array
    rows: Array | None = None
    objective: float = math.nan
    status: str = ""
    iterations: int = 0
    excused: bool = False  # whether IPOPT let a clear slope of the Lagrangian pass, as it does for huge multipliers
    saddle: bool = False  # whether the Hessian had to be made positive in the last iteration

    @property
    def converged(self) -> bool:
        return self.status in (SOLVED, "Solved_To_Acceptable_Level", CREEPING)

    @property
    def reason(self) -> str:
        return _REASONS.get(self.status, f"IPOPT stopped with {self.status}")


_REASONS = {
    GIVEN_UP: "the banded solver did not converge",
    "Infeasible_Problem_Detected": "IPOPT found no trajectory that meets all the constraints",
    "Restoration_Failed": "IPOPT could not get back to a trajectory that meets the constraints",
    "Maximum_Iterations_Exceeded": "IPOPT reached its iteration limit",
    "Diverging_Iterates": "the iterates diverged, so the cost may be unbounded",
    "Invalid_Number_Detected": "the model or one of its derivatives gave NaN or infinity",
    "User_Requested_Stop": "IPOPT's multipliers grew without limit, as they do where the constraints conflict",
    OVERDETERMINED: "there are more conditions than the control has freedom to meet",
}

"""The table of recoveries: what the direct method does when its plain way fails, or is sure to.

A recovery runs only where its `may_run` is asked, so a search for its name finds its code. Each has to earn its place:
`tests/solving/test_recoveries.py` has a problem that goes wrong without it, and the ledger can switch it off.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from enum import Enum

from .errors import Reason

_NLP_FAILED = (
    Reason.INFEASIBLE,
    Reason.ITERATION_LIMIT,
    Reason.DIVERGED,
    Reason.NOT_A_NUMBER,
    Reason.MULTIPLIERS_EXPLODED,
    Reason.OVERDETERMINED,
    Reason.NUMERICAL_TROUBLE,
)
_REFINEMENT_FAILED = (*_NLP_FAILED, Reason.REFINEMENT_STALLED, Reason.REPLAY_FAILED, Reason.OTHER)


class Recovery(Enum):
    """Each row has the reasons that it answers, and what it does. They are in the order of a solve."""

    # Before the first solve
    LEAVE_ROOT = (Reason.ROOT_AT_START,), "Start a state a trifle off the zero of its square root."
    CONTINUE_TABLE = (Reason.TABLE_ENDS_AT_BOUND,), "Continue a spline smoothly past the bound at which it ends."
    SHRINK_UNKNOWNS = (Reason.FLAT_COST,), "Start the unknowns at the magnitude whose rollout costs least."

    # In every NLP
    MERGE_OPPOSED = (Reason.OPPOSED_INEQUALITIES,), "Impose two inequalities that leave no interior as one equality."
    RELEASE_DEPENDENT = (Reason.DEPENDENT_CONDITIONS,), "Only penalise a final condition that the dynamics imply."
    RELEASE_SURPLUS = (Reason.OVERDETERMINED,), "Only penalise the conditions that outnumber the free variables."
    HAND_TO_IPOPT = (Reason.BANDED_GAVE_UP,), "Solve the same NLP with IPOPT."
    FORGET_MULTIPLIERS = _NLP_FAILED, "Repeat a warm solve from the trajectory alone."
    LEAVE_SADDLE = (Reason.SADDLE,), "Solve again from controls that have no symmetry."

    # In the search
    HOLD_FINAL_TIME = _NLP_FAILED, "Become feasible at the start's final time before freeing it."
    RESCALE = (Reason.FAR_FROM_SCALE,), "Solve again in a trust box, with new scales, until they settle."
    STOP_THE_CLOCK = (Reason.TIME_GROWS,), "Fix a final time that grows without end, and give a caveat."
    CROSS_ENTROPY_STARTS = _NLP_FAILED, "Mix in starts that are rollouts selected for feasibility."
    FINER_STARTS = _NLP_FAILED, "Mix in starts on finer meshes, where the coarse one may have no feasible point."

    # In refinement
    DETOUR = (Reason.STEPPED_OVER_OBSTACLE,), "Start the finer mesh from a path round the obstacle."
    CHANGE_MAXIMUM = (Reason.HIGHER_HAMILTONIAN,), "Solve again from the controls that maximise the Hamiltonian."
    MOVE_NODES = (Reason.HAMILTONIAN_JUMPS,), "Let the nodes move, to free a corner that is stuck at one."
    SETTLE = (Reason.SLOW_PROGRESS,), "End a slow solve at a feasible point nearby, and give a caveat."
    REFINE_MORE_SAFELY = _REFINEMENT_FAILED, "Refine again by collocation for shooting, or with steps for slopes."
    RESTART = _REFINEMENT_FAILED, "Go on with the starts, on finer meshes, when no optimum can be refined."

    def __init__(self, reasons: tuple[Reason, ...], action: str) -> None:
        self.reasons = reasons
        self.action = action

    def may_run(self, reason: Reason) -> bool:
        """Whether this recovery answers the `reason`, and is not switched off."""
        if reason not in self.reasons:
            return False
        watch = _watch.get(None)
        if watch is None:
            return True
        watch.asked.add(self.name)
        return self.name not in watch.without


@dataclass(frozen=True)
class _Watch:
    without: Collection[str]
    asked: set[str] = field(default_factory=set)


_watch: ContextVar[_Watch] = ContextVar("recoveries")


@contextmanager
def watched(without: Collection[str] = ()) -> Iterator[set[str]]:
    """For tests and the ledger: switch off the recoveries with these names, and collect those that are asked for."""
    outer = _watch.get(_Watch(()))
    watch = _Watch({*outer.without, *(Recovery[name].name for name in without)})
    token = _watch.set(watch)
    try:
        yield watch.asked
    finally:
        _watch.reset(token)
        outer.asked.update(watch.asked)

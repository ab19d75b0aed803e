"""A stated problem together with the legs that stand for it."""

from __future__ import annotations

from dataclasses import dataclass

from ..problem.phases import Phases
from ..problem.statement import Problem
from .lowering import as_phases, chained, lowered
from .splitting import split


@dataclass(frozen=True, eq=False)
class Form:
    """`unsplit` has a leg for each phase, with the cost's kinks as stated. `chain` is what the solvers take."""

    stated: Problem | Phases
    flight: Phases
    unsplit: list[Problem]
    chain: Problem

    @classmethod
    def of(cls, stated: Problem | Phases) -> Form:
        flight = as_phases(stated)
        unsplit = lowered(flight)
        return cls(stated, flight, unsplit, chained(flight, [split(leg) for leg in unsplit]))

    @property
    def is_plain(self) -> bool:
        """Whether the solvers' answer is the user's as it stands."""
        return (
            isinstance(self.stated, Problem)
            and self.chain.model is self.stated.model
            and not self.stated.model.boundary_names
        )

"""How large a problem's unknowns are, where their ranges reach zero and so do not say.

A rate that starts a thousand times too large has done all it can at once. The cost is flat there, and looks optimal.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ..errors import Reason
from ..maths.numeric import Array, evaluate
from ..problem.guess import FRACTIONS
from ..problem.legs import each_leg, legs
from ..problem.statement import Problem
from ..recoveries import Recovery
from .flights import costs_of, flown
from .starts import straight_lines

_FACTORS = np.geomspace(1, 1e-12, 25)
_CLEARLY = 0.5  # of the first flight's cost


def likely_unknowns(problem: Problem, names: Collection[str]) -> dict[str, float]:
    """Smaller values than the usual ones, if those clearly cost less. With a control, a flight would not tell."""
    if not names or any(leg.model.own_controls.stop for leg in legs(problem)):
        return {}
    line, usual = straight_lines(problem), dict[str, float]()
    costs, before = np.zeros(len(_FACTORS)), list[Array]()
    for leg, own in each_leg(problem, line):
        start, (low, high) = np.tile(own.state.values[0, 0], (len(_FACTORS), 1)), leg.box(leg.states)
        for i in np.flatnonzero(np.isin(leg.states, list(names)) & (low <= 0) & (high >= 0)):
            start[:, i] = _FACTORS * usual.setdefault(leg.states[i], start[0, i])
        if leg.handover is not None:
            start[:, leg.handover.carried] = evaluate(leg.handover.function, *before, leg.constants)[0]
        times = np.tile(FRACTIONS * own.final_time, (len(_FACTORS), 1))
        states = flown(leg, times, np.nan_to_num(start), controls := own.control(times))
        before = [times[:, -1:], states[:, -1], leg.constants]
        costs += costs_of(leg, times, states, controls)
    best = int(costs.argmin())
    # A cost that falls all the way to zero only prices the unknown.
    is_clearly_better = 0 <= costs[best] < _CLEARLY * min(costs[0], costs[-1])
    if not (is_clearly_better and Recovery.SHRINK_UNKNOWNS.may_run(Reason.FLAT_COST)):
        return {}
    return {name: _FACTORS[best] * value for name, value in usual.items()}

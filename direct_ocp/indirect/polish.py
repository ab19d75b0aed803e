"""Shooting from the costates of a direct solution, and the replay that ends every indirect solve."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..direct.job import Job
from ..errors import SolveError, TimeLimitError
from ..geometry.arcs import with_arcs
from ..geometry.hamiltonian import Law
from ..maths.numeric import Array, norms
from ..solution.record import Solution
from ..solution.sensitivity import terminal_multipliers
from .homotopy import FINAL, Homotopy
from .sampling import solution_of
from .second_order import second_order_verdict
from .shooting import Extremal, Shooting

_ENTRIES = (1e-4, 1e-3, 1e-5, 1e-2, 1e-1)  # values of 1 - lambda_3 at which to join the continuation
_RETREATS, _RETREAT = 4, 1.9  # where 1 - lambda_3 is too small for full convergence, go back until it is this much more
_CHORD_ERRORS = (4e-7, 4e-8, 4e-9)


def shooting_from(job: Job, direct: Solution, segments: int) -> tuple[Shooting, Array]:
    """The shooting problem with the direct solution's active conditions, and the unknowns that it gives."""
    problem, scaling, end = job.problem, job.scale(direct), direct.final_time
    multipliers, active = terminal_multipliers(problem, direct)
    imposed = job.imposed(direct)
    if imposed is not None:
        active &= imposed
    fixed = next((limit for limit in problem.time_range if abs(limit - end) < 1e-6 * end), None)
    shooting = Shooting(problem, scaling, Law(unit=scaling.cost / scaling.time), active, fixed)
    times = np.linspace(0, end, segments + 1)[:-1]
    return shooting, shooting.pack(direct.state(times), direct.costate(times), end, multipliers)


def polish(job: Job, direct: Solution, stop_at: float | None, segments: int | None = None) -> Solution:
    regular = all(arc.kind != "singular" for arc in with_arcs(direct).arcs)
    # Near a singular arc the regularised flow is stiff and unstable, so its segments must be short.
    shooting, unknowns = shooting_from(job, direct, segments or (20 if regular else 400 // (2 + job.problem.model.nx)))
    homotopy = Homotopy(job.monitor, list(direct.stages))
    try:
        extremal = homotopy.exactly(shooting, unknowns) if regular and stop_at in (None, 1) else None
        for gap in _ENTRIES if extremal is None else ():
            if entry := homotopy.solve(replace(shooting, law=replace(shooting.law, lambda3=1 - gap)), unknowns):
                homotopy.note(f"lambda_3 = {1 - gap:g}", entry)
                extremal = homotopy.to_minimum(entry, stop_at, job.tolerance)
                break
        if extremal is None:
            raise SolveError(
                "Shooting did not converge from the direct solution's costates; the flow may be too sensitive. "
                "Use the direct method, whose verified solution is attached as the last iterate.",
                direct,
            )
        return finish(job, homotopy, extremal)
    except TimeLimitError as error:
        raise TimeLimitError(str(error), error.last_iterate or direct) from None


def _converged(homotopy: Homotopy, extremal: Extremal) -> Extremal | None:
    accurate = homotopy.solve(extremal.shooting, extremal.unknowns, FINAL, iterations=8)
    # A family of equal optima makes the Jacobian singular, and Newton's method then stalls a little earlier.
    return accurate or homotopy.solve(extremal.shooting, extremal.unknowns, 10 * FINAL, iterations=8)


def finish(job: Job, homotopy: Homotopy, extremal: Extremal) -> Solution:
    """Converge to full accuracy, then tabulate the control ever more finely until its replay passes."""
    accurate = _converged(homotopy, extremal)
    gap, retreats = 1 - extremal.shooting.law.lambda3, 0
    for earlier in reversed(homotopy.passed):
        if accurate is None and retreats < _RETREATS and 0 < _RETREAT * gap <= 1 - earlier.shooting.law.lambda3:
            accurate, gap, retreats = _converged(homotopy, earlier), 1 - earlier.shooting.law.lambda3, retreats + 1
    if accurate is None:
        raise SolveError(
            f"Shooting stalled at a residual of {extremal.residual:.1e}. Stop the continuation earlier, or use "
            "the direct method.",
            solution_of(extremal, _CHORD_ERRORS[0]),
        )
    homotopy.note("final correction", accurate)
    radius = job.problem.control_radius or math.inf
    for chord_error in _CHORD_ERRORS:
        solution = replace(solution_of(accurate, chord_error), stages=tuple(homotopy.stages))
        if (largest := norms(solution.control.nodes).max()) > radius * (1 + 1e-9):
            raise SolveError(
                f"At lambda_3 = {solution.lambda3:g} the control leaves its disk (norm {largest:.4g}), since that "
                "law only keeps it in the square. Stop at a larger lambda_3, or not at all.",
                solution,
            )
        replay = job.verify(solution)
        if replay.passed:
            optimal, reason = second_order_verdict(accurate)
            return replace(solution, replay=replay, locally_optimal=optimal, second_order=reason)
        job.monitor.check(lambda: solution)  # noqa: B023
    raise SolveError(f"The extremal fails its replay: {replay.failures}. Use the direct method.", solution)

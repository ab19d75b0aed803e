"""Mesh refinement: subdivide until the cost is within the tolerance and the replay passes."""

from __future__ import annotations

from dataclasses import replace

from ...solution.attempts import Attempts
from ...solution.record import Solution
from ..job import Job
from .cutting import Targets
from .estimate import is_sloped
from .refinement import Refinement
from .wary import WaryRefinement

_MOST_ROUNDS = 24


def refine(job: Job, solution: Solution, *, rough: bool = False) -> Solution:
    """Returns a verified solution. A `rough` one was not solved to full accuracy, so it is never kept."""
    if not job.sloped:
        return _refined(job, solution, rough)
    # A slope can slip through a constraint that is not convex, on any mesh. A step cannot.
    tries = Attempts()
    if (found := tries.run(_refined, job, solution, rough or not is_sloped(solution))) and not (
        found.caveats and found.error_estimate
    ):
        return found
    tries.run(_refined, replace(job, sloped=False), solution, True)
    if not tries.found:
        raise tries.failures[0]
    return min(tries.found, key=lambda found: (bool(found.caveats), found.cost))


def _refined(job: Job, solution: Solution, rough: bool) -> Solution:
    """Subdivide in rounds.

    Each round asks three questions, and makes a finer mesh at the first "no", for as long as that helps. Is the
    estimated error within the tolerance? Does the replay pass? For a user's own model, does a second opinion agree?
    """
    work = (Refinement if job.data is None else WaryRefinement)(job, solution, Targets(job.tolerance))
    for _ in range(_MOST_ROUNDS):
        if work.found_better_control():
            continue
        shortfall = work.estimate_shortfall()
        if rough:
            work.polish()
            rough = False
        elif shortfall > 1:
            if not work.worth_growing("estimate", shortfall):
                break
            work.cut()
        elif not (replay := work.replay()).passed:
            if not work.worth_growing("replay", replay.shortfall):
                break
            work.cut_for(replay)
        elif (disagreement := work.second_opinion()) is None:
            return work.result()
        elif not work.worth_growing("second opinion", disagreement):
            break
    return work.last_resort()

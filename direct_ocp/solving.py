"""`solve`: any `Problem`, by either method, with no guess needed."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from . import scaling as sizes
from .attempts import Attempts
from .direct.job import Job
from .direct.redundancy import redundant_conditions
from .direct.schemes import scheme_named
from .direct.search import reshape, resume, search
from .errors import InputError, SolveError, TimeLimitError
from .geometry.arcs import with_arcs
from .guess import Guess, from_user, straight_line
from .monitor import Monitor, Progress, monitored
from .numeric import Mask
from .options import Options
from .problem import Problem
from .solution import Solution
from .starts import require_finite, varied_starts
from .verification import verify


def solve(
    problem: Problem,
    *,
    method: str = "direct",
    transcription: str = "collocation",
    tolerance: float = 1e-4,
    guess: Solution | Mapping[str, Any] | None = None,
    intervals: int | None = None,
    pieces: int | None = None,
    stop_at: float | None = None,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> Solution:
    """Return a solution whose replay passed, or raise `SolveError`.

    `tolerance` is relative, on the cost. `guess` is an earlier `Solution`, or a dict that gives any states,
    controls or "final_time" as a number, a list of evenly spaced values or a function of time.
    `intervals` asks for a uniform mesh and `pieces` for constant pieces of free length. The indirect
    method polishes a direct solution; `stop_at` ends its continuation at that lambda_3.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"solve takes a Problem, got {type(problem).__name__}; for a rocket case use plan")
    options = Options(method, transcription, tolerance, intervals, pieces, stop_at, time_limit)
    with monitored(time_limit, progress) as monitor:
        if method == "indirect":
            from .indirect.hamiltonian import require_suitable
            from .indirect.polish import polish

            require_suitable(problem)
        job, solution = _solve_direct(problem, guess, options, monitor)
        if method == "indirect":
            solution = polish(job, solution, stop_at)
        return with_arcs(solution)


def _starting_point(problem: Problem, guess: Solution | Mapping[str, Any] | None) -> Guess:
    if guess is None:
        return straight_line(problem)
    if isinstance(guess, Mapping):
        return from_user(problem, guess)
    if not isinstance(guess, Solution):
        raise InputError(f"guess must be a Solution or a dict keyed by name, got {type(guess).__name__}")
    if (guess.state_names, guess.control_names) != (problem.states, problem.controls):
        raise InputError(
            f"the guess has states {guess.state_names} and controls {guess.control_names}; expected "
            f"{problem.states} and {problem.controls}. Pass the ones they share as a dict."
        )
    return Guess(guess.state, guess.control)


def _solve_direct(problem: Problem, guess: Any, options: Options, monitor: Monitor) -> tuple[Job, Solution]:
    base = _starting_point(problem, guess)
    first = sizes.from_guess(problem, base)
    starts = list(varied_starts(problem, base, first))
    require_finite(problem, starts[0])

    def scale(near: Guess | Solution) -> sizes.Scaling:
        if isinstance(near, Solution):
            return sizes.from_solution(problem, near, first)
        return replace(first, time=near.final_time)

    suspected = redundant_conditions(problem, base, first)

    def redundant(near: Guess | Solution) -> Mask:
        # The guessed end point may be special, so a suspicion is tested again at the solved one.
        if suspected.any() and isinstance(near, Solution):
            return redundant_conditions(problem, near, scale(near))
        return suspected

    job = Job(
        problem,
        scheme_named(options.transcription),
        options.tolerance,
        monitor,
        scale,
        verify=lambda solution: verify(solution, scale(solution), options.tolerance),
        redundant=redundant,
    )
    solution = Attempts().run(resume, job, guess, 32) if isinstance(guess, Solution) else None
    try:
        solution = solution or (search(job, starts) if guess is None else search(job, starts, usual=1))
    except TimeLimitError:
        raise
    except SolveError as error:
        if "NaN" in str(error):
            require_finite(problem, starts[0], everywhere=True)
        raise
    if math.isinf(problem.time_range[1]) and solution.final_time > 1e6 * base.final_time:
        message = f"The final time ran to {solution.final_time:.3g}, so there may be no optimum; bound final_time."
        warnings.warn(message, stacklevel=3)
    return job, reshape(job, solution, options)

"""`solve`: any `Problem`, by either method, with no guess needed."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..direct.job import Job
from ..direct.nlp.schemes import SCHEMES
from ..direct.redundancy import redundant_conditions
from ..direct.reshape import reshape
from ..direct.runaway import EndlessError
from ..direct.search import resume, search
from ..errors import FinalError, InputError, SolveError
from ..geometry.arcs import with_arcs
from ..geometry.hamiltonian import require_suitable
from ..maths.numeric import Mask
from ..problem.guess import Guess, from_user
from ..problem.statement import Problem
from ..runtime.isolation import Send, isolated
from ..runtime.monitor import GRACE_S, Monitor, Progress, monitored
from ..solution.attempts import Attempts
from ..solution.record import Solution
from ..solution.verification import verify
from .options import DEFAULTS, Options
from .starts import Sizing, require_feasible_ends, require_finite

_HUGE = 200_000  # operations in a Jacobian of the model, or entries in that of the NLP


def solve(
    problem: Problem,
    *,
    method: str = DEFAULTS.method,
    transcription: str = "collocation",  # a model of which nothing is known may be stiff
    tolerance: float = DEFAULTS.tolerance,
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
    options = Options.among(locals())
    with monitored(time_limit, progress) as monitor, np.errstate(all="ignore"):
        solution = (_solve_in_child if _is_huge(problem, options) else _solve)(problem, guess, options, monitor)
    for caveat in solution.caveats:
        warnings.warn(caveat, stacklevel=2)
    return solution


def _solve(problem: Problem, guess: Any, options: Options, monitor: Monitor) -> Solution:
    if options.method == "direct":
        return with_arcs(_solve_direct(problem, guess, options, monitor)[1])
    from ..indirect.polish import polish

    require_suitable(problem)
    job, direct = _solve_direct(problem, guess, options, monitor)
    extremal = polish(job, direct, options.stop_at)
    return with_arcs(_checked_against(job, extremal, direct) if options.stop_at in (None, 1) else extremal)


def _is_huge(problem: Problem, options: Options) -> bool:
    """Whether a single call of CasADi or NumPy, which nothing can interrupt, may take seconds."""
    model = problem.model
    size = model.nx + model.nu
    return max(model.running.n_instructions() * size, (options.intervals or size) * size**2) > _HUGE


def _solve_in_child(problem: Problem, guess: Any, options: Options, monitor: Monitor) -> Solution:
    """The model stays here, as tracing it again from a pickle would be slow."""

    def work(send: Send) -> Solution:
        try:
            return replace(_solve(problem, guess, options, replace(monitor, progress=send)), problem=None)
        except SolveError as error:
            error.last_iterate = error.last_iterate and replace(error.last_iterate, problem=None)
            raise

    try:
        return replace(isolated(work, lambda: monitor.check(grace=2 * GRACE_S), monitor.show), problem=problem)
    except SolveError as error:
        error.last_iterate = error.last_iterate and replace(error.last_iterate, problem=problem)
        raise


def _starting_point(problem: Problem, guess: Solution | Mapping[str, Any]) -> Guess:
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
    sizing = Sizing(problem, None if guess is None else _starting_point(problem, guess))
    try:
        require_finite(problem, sizing.starts[0])
    except InputError:  # the fault is the model's only if the next start, which ignores any guess, shows it too
        require_finite(problem, sizing.starts[guess is not None])
    require_feasible_ends(problem, sizing.line, sizing.data)
    suspected = redundant_conditions(problem, sizing.base, sizing.first)

    def redundant(near: Guess | Solution) -> Mask:
        # The guessed end point may be special, so a suspicion is tested again at the solved one.
        if suspected.any() and isinstance(near, Solution):
            return redundant_conditions(problem, near, sizing.scale(near))
        return suspected

    job = Job(
        problem,
        SCHEMES[options.transcription],
        options.tolerance,
        monitor,
        sizing.scale,
        verify=lambda solution: verify(solution, sizing.scale(solution), sizing.ceilings, options.tolerance),
        redundant=redundant,
        data=sizing.data,
    )
    solution = Attempts().run(resume, job, guess) if isinstance(guess, Solution) else None
    try:
        solution = solution or (search(job, sizing.starts) if guess is None else search(job, sizing.starts, usual=1))
    except EndlessError as endless:
        held = replace(job, problem=problem.updated(final_time=endless.last_iterate.final_time))
        solution = reshape(held, resume(held, endless.last_iterate), options.intervals, options.pieces)
        return held, replace(solution, problem=problem, error_estimate=None, caveats=(str(endless),))
    except FinalError:
        raise
    except SolveError as error:
        if "NaN" in str(error):
            require_finite(problem, sizing.starts[0], everywhere=True)
        raise
    return job, reshape(job, solution, options.intervals, options.pieces)


def _checked_against(job: Job, extremal: Solution, direct: Solution) -> Solution:
    """An extremal need not be a minimum, and the direct solution is evidence against one that costs more."""
    excess = (extremal.cost - direct.cost) / job.scale(direct).cost_size(direct.cost)
    if extremal.locally_optimal is False:
        return replace(extremal, caveats=(f"The control flies, but it is not a minimum: {extremal.second_order}.",))
    if excess <= 2 * max(job.tolerance, 1e-6):
        return replace(extremal, caveats=() if extremal.locally_optimal and direct.error_estimate else direct.caveats)
    costs = f"costs {extremal.cost:.8g}, and the direct solution {direct.cost:.8g}"
    if extremal.lambda3 == 1:
        message = f"The extremal that shooting found {costs}, so it is not the optimum. Use the direct method."
        raise SolveError(message, direct)
    return replace(extremal, caveats=(f"The continuation stalled at a sub-optimal control, which {costs}.",))

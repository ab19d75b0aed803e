"""`solve`: any `Problem`, by either method, with no guess needed."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from ..direct.job import Job
from ..direct.jumps import require_no_binding_jump
from ..direct.nlp.blocks import smooth_controls
from ..direct.nlp.schemes import SCHEMES
from ..direct.persistence import Persistence
from ..direct.redundancy import redundant_conditions
from ..direct.reshape import reshape
from ..direct.runaway import EndlessError, with_times_held
from ..direct.search import resume, search
from ..errors import FinalError, InputError, SolveError
from ..geometry.hamiltonian import require_suitable
from ..maths.numeric import Mask
from ..problem.guess import Guess
from ..problem.legs import each_leg, legs
from ..problem.phases import Phases
from ..problem.statement import Problem
from ..runtime.isolation import Send, isolated
from ..runtime.monitor import GRACE_S, Monitor, Progress, monitored
from ..solution.attempts import Attempts
from ..solution.record import Solution
from ..solution.verification import verify
from ..standard_form.form import Form
from ..standard_form.presenting import presented
from .caveats import with_caveats
from .checks import require_feasible_ends, require_finite
from .dates import at_the_best_date
from .edges import within_tables
from .guesses import guess_from
from .magnitudes import likely_unknowns
from .options import DEFAULTS, Options
from .roots import off_any_root
from .sizing import Sizing
from .starts import with_likely_ends

_HUGE = 200_000  # operations in a Jacobian of the model, or entries in that of the NLP
_AT_BOUND = 1e-5  # of a state's size
_STARTS_CHECKED = 4
# The doubt is the share of the starts that have failed.
_SEARCHES = {
    "quick": Persistence({0: 1}, patience=0, most=1),
    "normal": Persistence({0: 4, 0.05: 16}, patience=8, most=30, budget=3e6),
    "thorough": Persistence({0: 40}, patience=30, most=150),
}
_FROM_A_GUESS = _SEARCHES["quick"]


def solve(
    problem: Problem | Phases,
    *,
    method: str = DEFAULTS.method,
    transcription: str = "collocation",  # a model of which nothing is known may be stiff
    tolerance: float = DEFAULTS.tolerance,
    guess: Solution | Mapping[str, Any] | None = None,
    intervals: int | None = None,
    pieces: int | None = None,
    stop_at: float | None = None,
    search: str = DEFAULTS.search,
    solver: str = "ipopt",
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> Solution:
    """Return a solution whose replay passed, or raise `SolveError`.

    `tolerance` is relative, on the cost. `guess` is an earlier `Solution`, or a dict that gives any states,
    controls, unknowns or times as a number, a list of evenly spaced values or a function of time; under a phase's
    name it may hold a dict for that phase. `search` says how many starts to try.
    With `solver="auto"`, each NLP goes first to the banded solver, which is faster, and to IPOPT if that gives up.
    `intervals` asks for a uniform mesh and `pieces` for constant pieces of free length. The indirect
    method polishes a direct solution; `stop_at` ends its continuation at that lambda_3.
    """
    if not isinstance(problem, Problem | Phases):
        raise InputError(f"solve takes a Problem or Phases, got {type(problem).__name__}; for a rocket case use plan")
    options = Options.among(locals())
    with monitored(time_limit, progress) as monitor, np.errstate(all="ignore"):
        form = Form.of(problem)
        solution = (_solve_in_child if _is_huge(form.chain, options) else _solve)(form, guess, options, monitor)
    for caveat in solution.caveats:
        warnings.warn(caveat, stacklevel=2)
    return solution


def _solve(form: Form, guess: Any, options: Options, monitor: Monitor) -> Solution:
    if options.pieces and (form.chain.later or not form.chain.controls):
        raise InputError("pieces needs a single phase with a control; for phases, ask for intervals in each")
    if options.method == "indirect":
        require_suitable(form.chain)
    try:
        job, solution = _solve_direct(form, guess, options, monitor)
        require_no_binding_jump(job, solution)
        if options.method == "indirect":
            from ..indirect.polish import polish

            direct, solution = solution, polish(_with_start_held(job, solution), solution, options.stop_at)
            solution = _checked_against(job, solution, direct) if options.stop_at in (None, 1) else solution
    except SolveError as error:
        if error.last_iterate is not None:
            error.last_iterate = presented(form, error.last_iterate, finished=False)
        raise
    return presented(form, with_caveats(form, solution))


def _with_start_held(job: Job, direct: Solution) -> Job:
    """Shooting knows no ranges. What the direct solution has at an end of its range is held, and the rest is free."""
    problem, start, room = job.problem, direct.state.values[0, 0], _AT_BOUND * job.scale(direct).state
    held = {
        name: bound
        for limit in problem.box_at(problem.initial)
        for name, bound, near in zip(problem.states, limit.tolist(), np.abs(limit - start) <= room, strict=True)
        if near
    }
    return replace(job, problem=problem.with_fields(initial={**problem.initial, **held}))


def _is_huge(problem: Problem, options: Options) -> bool:
    """Whether a single call of CasADi or NumPy, which nothing can interrupt, may take seconds."""
    sizes = ((leg.model.running.n_instructions(), leg.model.nx + leg.model.nu) for leg in legs(problem))
    return any(max(work * size, (options.intervals or size) * size**2) > _HUGE for work, size in sizes)


def _solve_in_child(form: Form, guess: Any, options: Options, monitor: Monitor) -> Solution:
    """The model stays here, as tracing it again from a pickle would be slow."""

    def attached(solution: Solution | None, flight: Phases | None) -> Any:
        if solution is None:
            return None
        phases = {name: replace(part, problem=flight and flight.phases[name]) for name, part in solution.phases.items()}
        return replace(solution, problem=flight and form.stated, phases=phases)

    def work(send: Send) -> Solution:
        try:
            return attached(_solve(form, guess, options, replace(monitor, progress=send)), None)
        except SolveError as error:
            error.last_iterate = attached(error.last_iterate, None)
            raise

    try:
        return attached(isolated(work, lambda: monitor.check(grace=2 * GRACE_S), monitor.show), form.flight)
    except SolveError as error:
        error.last_iterate = attached(error.last_iterate, form.flight)
        raise


def _solve_direct(form: Form, guess: Any, options: Options, monitor: Monitor) -> tuple[Job, Solution]:
    regular = off_any_root(form.chain, options.tolerance)
    problem = with_likely_ends(safe := within_tables(regular), {})
    if unknowns := likely_unknowns(problem, form.flight.unknowns):
        problem = with_likely_ends(safe, unknowns)
    given = (unknowns or None) if guess is None else guess
    sizing = Sizing(problem, None if given is None else guess_from(form, problem, given), options.tolerance)
    _require_startable(form, sizing)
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
        # Near a root, a slope would gain from the error of the first step.
        sloped=regular is form.chain and any(smooth_controls(leg.model).any() for leg in legs(problem)),
        banded=options.solver == "auto",
    )
    solution = (
        Attempts().run(resume, job, guess)
        if isinstance(guess, Solution) and form.is_plain and not guess.initial_time
        else None
    )
    persistence = _FROM_A_GUESS if guess is not None and options.search != "thorough" else _SEARCHES[options.search]
    try:
        solution = solution or search(job, sizing.starts(), sizing.rescues(), persistence)
    except EndlessError as endless:
        held = replace(job, problem=with_times_held(problem, endless.last_iterate))
        solution = reshape(held, resume(held, endless.last_iterate), options.intervals, options.pieces)
        return held, replace(solution, problem=problem, error_estimate=None, caveats=(str(endless),))
    except FinalError:
        raise
    except SolveError as error:
        if "NaN" in str(error):
            _for_each_phase(form, partial(require_finite, everywhere=True), problem, next(sizing.starts()))
        raise
    if persistence is not _SEARCHES["quick"]:
        solution = at_the_best_date(job, solution)
    return job, reshape(job, solution, options.intervals, options.pieces)


def _require_startable(form: Form, sizing: Sizing) -> None:
    """A NaN is the model's fault only if every kind of start shows it."""
    faults = []
    for start in islice(sizing.starts(), _STARTS_CHECKED):
        try:
            _for_each_phase(form, require_finite, sizing.problem, start)
            return _for_each_phase(form, require_feasible_ends, sizing.problem, sizing.line, sizing.data)
        except InputError as error:
            faults.append(error)
    raise faults[0]


def _for_each_phase(form: Form, check: Callable[..., None], *chains: Any) -> None:
    for name, own in zip(form.flight.phases, each_leg(*chains), strict=True):
        try:
            check(*own)
        except InputError as error:
            named = len(form.flight.phases) > 1 and f"phase {name!r}" not in str(error)
            raise InputError(f"phase {name!r}: " * named + str(error)) from None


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

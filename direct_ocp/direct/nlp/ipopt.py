"""One run of IPOPT, and what its verdict means."""

from __future__ import annotations

import math
import mmap
from dataclasses import replace
from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from ...maths.numeric import Array, Mask, bind, run_quietly
from ...runtime.isolation import isolated
from ...runtime.monitor import GRACE_S, Monitor
from .assembly import assemble
from .effort import CREEPING, LARGEST_MULTIPLIER, LARGEST_WARM_MULTIPLIER, OVERDETERMINED, Bounds, Effort, Point
from .structure import Nlp
from .surplus import surplus_count

# IPOPT looks at the clock and at signals only between iterations, and one on a full matrix takes about a second
# with 1500 variables and constraints, and grows as their cube. Larger NLPs run in a process that can be killed.
_MOST_IN_PROCESS, _MOST_IN_PROCESS_IF_TIMED = 3000, 1200
# MUMPS puts off a pivot this much smaller than its column, and its matrix fills up. With its default of 1e-6, the
# multipliers that a far start passes through can stall a large NLP for minutes.
_LEAST_PIVOT = 1 / LARGEST_MULTIPLIER
_CLEAR_SLOPE, _ROUNDING = 1e-2, 1e-14
_FEASIBLE, _LATELY, _SETTLED = 1e-4, 10, 1e-3
_BLAS_BUFFER_BYTES = 136 * 2**20


def _options(effort: Effort) -> dict[str, Any]:
    options = {
        "print_level": 0,
        "sb": "yes",
        "option_file_name": "",  # an ipopt.opt in the working folder must not change results
        "tol": effort.tolerance,
        "compl_inf_tol": max(effort.tolerance, 1e-4),
        "constr_viol_tol": effort.violation,
        "acceptable_tol": max(100 * effort.tolerance, 1e-7),
        "acceptable_constr_viol_tol": float(np.clip(effort.tolerance, 1e-7, 1e-4)),
        "acceptable_iter": 8,
        "max_iter": effort.iterations,
        "max_resto_iter": effort.restoring,
        "mu_init": effort.barrier,
        "mu_target": effort.final_barrier,
        "bound_relax_factor": effort.leeway,  # the default lets the control leave its bounds
        "nlp_scaling_method": "none",
        # The NLP is scaled already, and nearly banded. MUMPS' own preparation would double the solve time.
        "mumps_permuting_scaling": 0,
        "mumps_scaling": 0,
        "mumps_pivot_order": 6,  # QAMD: the final time touches every step, which makes the other orderings quadratic
        "mumps_mem_percent": 100,
        "min_refinement_steps": 0,
    }
    if effort.warm:
        pushes = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
        options["warm_start_init_point"] = "yes"
        options |= {f"warm_start_{name}": effort.push for name in pushes}
    if effort.eager:
        options |= {"mu_strategy": "adaptive", "adaptive_mu_globalization": "never-monotone-mode"}
        options |= {"mu_oracle": "loqo", "mu_min": effort.least_barrier}
    return options


class _Assembled:
    """The NLP with only some of its rows, and its solvers. IPOPT pays for a row whether or not it has bounds."""

    def __init__(self, nlp: Nlp, rows: Mask) -> None:
        self.function, self.derivatives = assemble(nlp.placements, nlp.size, rows)
        self.defects = (np.cumsum(rows) - 1)[nlp.defect_rows].tolist()
        self.size = nlp.size + int(rows.sum())
        self.solvers: dict[Effort, ca.Function] = {}
        self.alarms: dict[float, ca.Function] = {}  # each must live as long as its solvers

    def alarm(self, largest: float) -> ca.Function:
        """Stops IPOPT when its multipliers explode."""
        if largest not in self.alarms:
            size, rows = self.function.nnz_in(0), self.function.nnz_out(1)
            sizes = (size, 1, rows, size, rows, self.function.nnz_in(1))
            iterate = {name: ca.MX.sym(name, size) for name, size in zip(ca.nlpsol_out(), sizes, strict=True)}
            exploded = ca.norm_inf(iterate["lam_g"][self.defects]) > largest
            self.alarms[largest] = ca.Function("alarm", list(iterate.values()), [exploded], list(iterate), ["stop"])
        return self.alarms[largest]

    def solver(self, effort: Effort, monitor: Monitor) -> ca.Function:
        if monitor.time_limit is None and effort in self.solvers:
            return self.solvers[effort]
        largest = (LARGEST_WARM_MULTIPLIER if effort.warm else LARGEST_MULTIPLIER) if effort.curved else math.inf
        options = _options(effort) | {"max_wall_time": float(np.clip(monitor.remaining, 1e-6, 1e20))}
        if self.size > _MOST_IN_PROCESS and not (effort.warm or effort.may_creep):
            options["mumps_pivtol"] = _LEAST_PIVOT
        quiet = {"print_time": False, "show_eval_warnings": False, "error_on_fail": False}
        lean = {"calc_lam_p": False, "no_nlp_grad": True}
        settings = {"ipopt": options, "iteration_callback": self.alarm(largest), **self.derivatives, **quiet, **lean}
        built = ca.nlpsol("nlp", "ipopt", self.function, settings)
        if monitor.time_limit is None:
            self.solvers[effort] = built
        return built


@cache
def _reserve_blas_memory() -> None:
    """OpenBLAS retries for ever if its buffer is refused. So ask for as much just before it does."""
    try:
        mmap.mmap(-1, _BLAS_BUFFER_BYTES).close()
    except OSError:
        raise MemoryError from None


def run_ipopt(nlp: Nlp, start: Point, parameters: Array, bounds: Bounds, effort: Effort, monitor: Monitor) -> Point:
    if surplus_count(bounds) > 0:  # CasADi would print a warning
        return replace(start, status=OVERDETERMINED, iterations=0)
    bounded = np.isfinite(bounds.row_low) | np.isfinite(bounds.row_high)
    assembled = nlp.derived(_Assembled, bounded)
    solver = assembled.solver(effort, monitor)
    limits = [bounds.low, bounds.high, bounds.row_low[bounded], bounds.row_high[bounded]]
    arguments = [start.w, parameters, *limits, start.bound_multipliers, start.multipliers[bounded]]
    buffer, run, results = bind(solver, arguments)

    def solved() -> Point:
        _reserve_blas_memory()
        run_quietly(run)
        w, objective, _, bound_multipliers, of_bounded, _ = results
        stats, multipliers = buffer.stats(), np.zeros(nlp.row_count)
        multipliers[bounded], rows = of_bounded, nlp.evaluator.rows_at(w, parameters)
        status, iterations = stats["return_status"], max(stats["iter_count"], 0)
        if status == "Insufficient_Memory":
            raise MemoryError
        last = {name: values[-1] for name, values in stats.get("iterations", {}).items() if len(values)}
        if effort.may_creep and status == "Maximum_Iterations_Exceeded" and last["inf_pr"] < _FEASIBLE:
            settled = np.ptp(stats["iterations"]["obj"][-_LATELY:]) < _SETTLED
            status = CREEPING if settled and np.abs(multipliers).max() < LARGEST_WARM_MULTIPLIER else status
        excused = last.get("inf_du", 0.0) > max(_CLEAR_SLOPE, _ROUNDING * np.abs(multipliers).max())
        saddle = last.get("regularization_size", 0.0) > 0
        return Point(w, bound_multipliers, multipliers, rows, objective[0], status, iterations, excused, saddle)

    if assembled.size <= (_MOST_IN_PROCESS if monitor.time_limit is None else _MOST_IN_PROCESS_IF_TIMED):
        return solved()
    return isolated(lambda _: solved(), lambda: monitor.check(grace=GRACE_S))

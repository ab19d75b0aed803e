"""One run of IPOPT, and what its verdict means."""

from __future__ import annotations

import math
import mmap
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from ...maths.numeric import Array, bind, run_quietly
from ...runtime.isolation import isolated
from ...runtime.monitor import GRACE_S, Monitor
from .structure import Nlp

# Scaled costates are near 1. Far beyond that MUMPS delays its pivots, and its matrix fills up. A cold start may
# pass through large ones and recover; a warm start that does has lost its way.
_LARGEST_MULTIPLIER, _LARGEST_WARM_MULTIPLIER = 1e10, 1e7
# IPOPT looks at the clock and at signals only between iterations, and one on a full matrix takes about a second
# with 1500 variables and constraints, and grows as their cube. Larger NLPs run in a process that can be killed.
_MOST_IN_PROCESS, _MOST_IN_PROCESS_IF_TIMED = 3000, 1200
_CLEAR_SLOPE, _ROUNDING = 1e-2, 1e-14
CREEPING, _FEASIBLE, _LATELY, _SETTLED = "Creeping", 1e-4, 10, 1e-3
_BLAS_BUFFER_BYTES = 136 * 2**20


@dataclass(frozen=True)
class Effort:
    """How one run starts and when it stops. `warm` trusts the given multipliers.

    `eager` lets the barrier follow the iterates without safeguards: the fastest way in from close by.
    `fenced` keeps every variable within sight of its scale, so that a problem with no optimum still converges.
    With `may_creep`, a run that ends feasible, and with its cost all but settled, counts as converged.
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
    leeway: float = 0.0  # by which a bound may be passed; the control is then clipped to it
    curved: bool = True  # whether the costates enter the Hessian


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
        return self.status in ("Solve_Succeeded", "Solved_To_Acceptable_Level", CREEPING)

    @property
    def reason(self) -> str:
        return _REASONS.get(self.status, f"IPOPT stopped with {self.status}")


_REASONS = {
    "Infeasible_Problem_Detected": "IPOPT found no trajectory that meets all the constraints",
    "Restoration_Failed": "IPOPT could not get back to a trajectory that meets the constraints",
    "Maximum_Iterations_Exceeded": "IPOPT reached its iteration limit",
    "Diverging_Iterates": "the iterates diverged, so the cost may be unbounded",
    "Invalid_Number_Detected": "the model or one of its derivatives gave NaN or infinity",
    "User_Requested_Stop": "IPOPT's multipliers grew without limit, as they do where the constraints conflict",
    "Not_Enough_Degrees_Of_Freedom": "there are more conditions than the control has freedom to meet",
}


def _options(effort: Effort) -> dict[str, Any]:
    options = {
        "print_level": 0,
        "sb": "yes",
        "option_file_name": "",  # an ipopt.opt in the working folder must not change results
        "tol": effort.tolerance,
        "compl_inf_tol": max(effort.tolerance, 1e-4),
        "constr_viol_tol": float(np.clip(effort.tolerance, 1e-8, 1e-4)),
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
        options |= {f"warm_start_{name}": min(effort.barrier, 1e-3) for name in pushes}
    if effort.eager:
        options |= {"mu_strategy": "adaptive", "adaptive_mu_globalization": "never-monotone-mode"}
        options |= {"mu_oracle": "loqo", "mu_min": effort.tolerance / 30}
    return options


def _alarm(nlp: Nlp, largest: float) -> ca.Function:
    """Stops IPOPT when its multipliers explode. The NLP keeps it, since it must live as long as its solvers."""
    if largest not in nlp.alarms:
        sizes = (nlp.size, 1, nlp.row_count, nlp.size, nlp.row_count, nlp.function.nnz_in(1))
        iterate = {name: ca.MX.sym(name, size) for name, size in zip(ca.nlpsol_out(), sizes, strict=True)}
        exploded = ca.norm_inf(iterate["lam_g"][nlp.defect_rows.tolist()]) > largest
        nlp.alarms[largest] = ca.Function("alarm", list(iterate.values()), [exploded], list(iterate), ["stop"])
    return nlp.alarms[largest]


def _solver(nlp: Nlp, effort: Effort, monitor: Monitor) -> ca.Function:
    largest = (_LARGEST_WARM_MULTIPLIER if effort.warm else _LARGEST_MULTIPLIER) if effort.curved else math.inf
    options = _options(effort) | {"max_wall_time": float(np.clip(monitor.remaining, 1e-6, 1e20))}
    quiet = {"print_time": False, "show_eval_warnings": False, "error_on_fail": False}
    lean = {"calc_lam_p": False, "no_nlp_grad": True}
    settings = {"ipopt": options, "iteration_callback": _alarm(nlp, largest), **nlp.derivatives, **quiet, **lean}
    built = ca.nlpsol("nlp", "ipopt", nlp.function, settings)
    if monitor.time_limit is None:
        nlp.solvers[effort] = built
    return built


@cache
def _reserve_blas_memory() -> None:
    """OpenBLAS retries for ever if its buffer is refused. So ask for as much just before it does."""
    try:
        mmap.mmap(-1, _BLAS_BUFFER_BYTES).close()
    except OSError:
        raise MemoryError from None


def run_ipopt(
    nlp: Nlp, start: Point, parameters: Array, bounds: list[Array], effort: Effort, monitor: Monitor
) -> Point:
    """`bounds` are the lower and upper bounds on the variables, then on the constraints."""
    if np.sum(bounds[2] == bounds[3]) > np.sum(bounds[0] < bounds[1]):  # CasADi would print a warning
        return replace(start, status="Not_Enough_Degrees_Of_Freedom", iterations=0)
    solver = (nlp.solvers.get(effort) if monitor.time_limit is None else None) or _solver(nlp, effort, monitor)
    arguments = [start.w, parameters, *bounds, start.bound_multipliers, start.multipliers]
    buffer, run, (w, objective, rows, bound_multipliers, multipliers, _) = bind(solver, arguments)

    def solved() -> Point:
        _reserve_blas_memory()
        run_quietly(run)
        stats = buffer.stats()
        status, iterations = stats["return_status"], max(stats["iter_count"], 0)
        if status == "Insufficient_Memory":
            raise MemoryError
        last = {name: values[-1] for name, values in stats.get("iterations", {}).items() if len(values)}
        if effort.may_creep and status == "Maximum_Iterations_Exceeded" and last["inf_pr"] < _FEASIBLE:
            settled = np.ptp(stats["iterations"]["obj"][-_LATELY:]) < _SETTLED
            status = CREEPING if settled and np.abs(multipliers).max() < _LARGEST_WARM_MULTIPLIER else status
        excused = last.get("inf_du", 0.0) > max(_CLEAR_SLOPE, _ROUNDING * np.abs(multipliers).max())
        saddle = last.get("regularization_size", 0.0) > 0
        return Point(w, bound_multipliers, multipliers, rows, objective[0], status, iterations, excused, saddle)

    if nlp.size + nlp.row_count <= (_MOST_IN_PROCESS if monitor.time_limit is None else _MOST_IN_PROCESS_IF_TIMED):
        return solved()
    return isolated(lambda _: solved(), lambda: monitor.check(grace=GRACE_S))

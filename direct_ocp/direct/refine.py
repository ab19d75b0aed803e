"""Mesh refinement: subdivide until the cost is within the tolerance and the replay passes."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..errors import NoOptimumError, SolveError
from ..landmarks import first_jump_in_state, rough_times
from ..replay import Replay
from ..solution import Solution
from ..verification import cost_miss, error_growth, hidden_breaches
from .cutting import MAX_INTERVALS, Targets, parts_for
from .estimate import Errors, estimate
from .job import Job
from .mesh import MAX_STEPS, Mesh, subdivide
from .runaway import loose_control
from .second_opinions import from_other_control, unseen_gain, with_nodes_moved

_MAX_ROUNDS = 24
_MOST_STEPS = 512
_ACCEPTED = 0.6  # of the tolerance; the estimate is of first order, and is reported divided by this
_ACCEPTED_VIOLATION = 1.5  # of its target, which is half of what the replay allows
_NOISE = 0.01  # of the tolerance: if a finer mesh changes the cost by less, the estimate is noise in the costates
_MOST_NOISE = 1e-6  # a larger change can come from a switch that stays at the wrong node
_MUCH_FINER = 1.3  # a mesh that grew by less says little by its change in cost
_IN_VAIN = 4  # growth of the mesh that must at least halve a shortfall
_STILL_FALLING = 0.02  # relative change in cost, between the last two meshes, that speaks against any optimum
_ZERO_SUSPECTED, _ZERO_CONFIRMED = 0.1, 0.017  # the most that a cost's limit may be, as a share of the cost
_ZERO_SIZE = 0.25  # of the guess's cost: what the tolerance is relative to when the optimum is zero
_ZERO_NOISE = 1e-10  # of that size
_BARRIER_BIAS = 1e-6  # relative: the most that IPOPT's barrier adds to the cost on a very fine mesh
_MARGIN = 0.1  # of the tolerance, added to an estimate: IPOPT is not asked for enough digits to vouch for less
_HOPELESS = 100  # times the tolerance: a doubt that halving the mesh will not dispel
_UNSTABLE = 1e6  # growth of an error over the flight


def mesh_of(solution: Solution) -> Mesh:
    steps = len(solution.state.values) // len(solution.control.values)
    return Mesh(solution.control.breaks / solution.final_time, steps)


def refine(job: Job, solution: Solution, *, rough: bool = False) -> Solution:
    """Returns a verified solution. A `rough` one was not solved to full accuracy, so it is never kept.

    Each round asks three questions, and makes a finer mesh at the first "no". Is the estimated error within the
    tolerance? Does the replay pass? For a user's own model, does a mesh twice as fine agree?
    """
    work = _Refinement(job, solution, Targets(job.tolerance))
    for _ in range(_MAX_ROUNDS):
        if work.found_better_control():
            continue
        shortfall = work.estimate_shortfall()
        if rough or shortfall > 1:
            if not rough and not work.worth_growing("estimate", shortfall):
                break
            rough = False
            work.cut()
        elif not (replay := work.replay()).passed:
            if not work.worth_growing("replay", _worst(replay)):
                break
            work.cut_for(replay)
        elif job.data is None:
            return work.result()
        elif work.found_better_nodes():
            continue
        elif work.doubt > _HOPELESS * job.tolerance:
            break
        elif work.agrees_with_halved_mesh():
            return work.result()
        elif not work.worth_growing("agreement", work.change / job.tolerance):
            break
    return work.last_resort()


@dataclass
class _Refinement:
    """The solution so far, and what is known of its error. Errors are relative to `size`."""

    job: Job
    solution: Solution
    targets: Targets
    error: float = math.inf
    change: float = math.inf  # what the last much finer mesh suggests is still to come
    unseen: float = 0.0  # what other maxima of H offer
    doubt: float = 0.0  # what moving the nodes may offer
    may_be_zero: bool = True
    may_improve: bool = True
    least: dict[str, tuple[float, int]] = field(default_factory=dict)  # each shortfall at its best, and on what mesh
    _errors: tuple[Solution, Errors] | None = None

    @property
    def errors(self) -> Errors:
        if self._errors is None or self._errors[0].state is not self.solution.state:
            self._errors = self.solution, estimate(self.job.problem, self.solution, self.job.scale(self.solution))
        return self._errors[1]

    @property
    def own_size(self) -> float:
        return self.job.scale(self.solution).cost_size(self.solution.cost)

    @property
    def tends_to_zero(self) -> bool:
        """Whether the whole cost is the mesh's error, so that no mesh could make that relatively small."""
        if self.job.data is None or not self.may_be_zero:
            return False
        cost, gain = self.solution.cost, self.errors.cost.sum() * self.own_size
        return abs(cost) < self.job.tolerance * self.zero_size or abs(cost - gain) < _ZERO_SUSPECTED * cost

    @property
    def zero_size(self) -> float:
        return 0.0 if self.job.data is None else _ZERO_SIZE * self.job.data.cost

    @property
    def slack(self) -> float:
        """By how much the size that the tolerance is relative to exceeds the cost's own."""
        return max(self.zero_size / self.own_size, 1.0) if self.tends_to_zero else 1.0

    def found_better_control(self) -> bool:
        if self.job.data is None:
            return False
        self.unseen, control = unseen_gain(self.job, self.solution, self.errors.cost)
        if self.unseen < _NOISE * self.job.tolerance * self.slack or not self.may_improve:
            return False
        better = from_other_control(self.job, mesh_of(self.solution), self.solution, control)
        self.solution, self.may_improve = better or self.solution, better is not None
        return better is not None

    def found_better_nodes(self) -> bool:
        """A gain within the estimate was to be expected, and the solution stays as it is."""
        if self.tends_to_zero:
            return False
        better, self.doubt = with_nodes_moved(self.job, mesh_of(self.solution), self.solution)
        if better is None or (gain := (self.solution.cost - better.cost) / self.own_size) <= self.error:
            return False
        self.solution, self.change = better, gain
        return True

    def estimate_shortfall(self) -> float:
        """More than 1 if the estimated error, or a breach of a constraint between nodes, is too large."""
        self.error = (float(self.errors.free_cost.sum()) + self.unseen) / self.slack
        if self.change < min(_NOISE * self.job.tolerance, _MOST_NOISE):
            self.error = self.change + self.unseen / self.slack
        elif self.errors.constrained:
            self.error = max(self.error, self.change)
        breach = self.errors.violation.max() / (_ACCEPTED_VIOLATION * self.targets.violation)
        return max(self.error / (_ACCEPTED * self.job.tolerance), breach)

    def worth_growing(self, kind: str, shortfall: float) -> bool:
        intervals = len(self.solution.control.values)
        least, then = self.least.setdefault(kind, (shortfall, intervals))
        if shortfall <= least / 2:
            self.least[kind] = shortfall, (then := intervals)
        return 2 * (intervals + 1) <= MAX_INTERVALS and intervals < _IN_VAIN * then

    def replay(self) -> Replay:
        replay = self.solution.replay or self.job.verify(self.solution)
        self.solution = replace(self.solution, replay=replay)
        return replay

    def cut(self, extra_times: np.ndarray | tuple[()] = ()) -> None:
        """Cut where the estimates say."""
        errors, nodes = self.errors, mesh_of(self.solution).nodes
        halve = errors.constrained and self.change > _ACCEPTED * self.job.tolerance
        parts = parts_for(errors, replace(self.targets, cost=self.job.tolerance * self.slack), halve=halve)
        change = self._move_to(Mesh(subdivide(nodes, parts)).through(np.array(extra_times) / self.solution.final_time))
        if halve or (parts.mean() > _MUCH_FINER and not errors.constrained):
            # Halving the steps that matter leaves a third of the change still to come; half errs on the safe side.
            self.change = change / 2

    def cut_for(self, replay: Replay) -> None:
        """Aim lower than the targets that let this replay fail, and add nodes at whatever the mesh stepped over."""
        problem, solution, scaling = self.job.problem, self.solution, self.job.scale(self.solution)
        integration = min(self.targets.integration, self.errors.integration.sum()) / _tightening(replay)
        self.targets = replace(self.targets, integration=integration)
        if self.job.data is None:
            return self.cut()
        if any(name in miss.name for name in solution.path_names for miss in replay.misses if not miss.passed):
            self.targets = replace(self.targets, violation=self.targets.violation / 2)
        spikes = rough_times(problem, solution.state, solution.control, np.append(scaling.state, scaling.cost))
        return self.cut(np.union1d(spikes, hidden_breaches(solution, scaling)))

    def _move_to(self, mesh: Mesh) -> float:
        """Solve on another mesh. Returns the relative change in cost."""
        previous = self.solution.cost
        self.solution = self.job.resolve(f"mesh of {mesh.intervals} intervals", mesh, self.solution)
        self.may_improve = True
        return abs(self.solution.cost - previous) / (self.own_size * self.slack)

    def agrees_with_halved_mesh(self) -> bool:
        """If it does the solution stays, as it is the simpler. If not, work goes on from the finer one."""
        coarse, zero, nodes = self.solution, self.tends_to_zero, mesh_of(self.solution).nodes
        size = self.own_size * self.slack
        self._move_to(Mesh(subdivide(nodes, np.full(len(nodes) - 1, 2))))
        change = abs(self.solution.cost - coarse.cost) / size
        if coarse.cost < self.solution.cost < coarse.cost + _BARRIER_BIAS * size:
            change = cost_miss(coarse) / size / 2  # all that a finer mesh could add, as the replay measured it
        if zero and max(abs(coarse.cost), abs(self.solution.cost)) > _ZERO_NOISE * self.zero_size:
            # A cost that is all error falls to a quarter, or far lower at a higher order.
            left = self.solution.cost / coarse.cost
            if not (abs(left - 1 / 4) < _ZERO_CONFIRMED or 0 <= left < 4 * _ZERO_CONFIRMED):
                self.may_be_zero, self.change = 0 <= left < 1 / 4, math.inf
                return False
        # At first order or better, no more is still to come than has just been gained.
        change = max(change, self.doubt / 2)
        if 2 * change > self.job.tolerance:
            self.change, self.doubt = change, 0.0
            return False
        self.solution, self.error = coarse, max(self.error, 2 * change * _ACCEPTED)
        return True

    def result(self) -> Solution:
        solution, scaling = self.solution, self.job.scale(self.solution)
        if self.job.data is not None:
            sizes = np.append(scaling.state, scaling.cost)
            if (time := first_jump_in_state(self.job.problem, solution.state, solution.control, sizes)) is not None:
                caveat = (
                    f"The control flies, but its optimality is unsure: at t = {time:.4g} the model jumps with the "
                    "state, and derivatives cannot see what moving that jump would gain. Round the jump off."
                )
                return replace(solution, error_estimate=None, caveats=(caveat,))
            accepted = _ACCEPTED * self.job.tolerance
            self.error = max(self.error, min(self.error + _MARGIN * accepted, accepted))
        return replace(solution, error_estimate=min(self.error / _ACCEPTED, 1.0))

    def last_resort(self) -> Solution:
        """Finer meshes have stopped helping. Hand over a solution that flies, with a caveat, or say what is known."""
        problem, intervals = self.job.problem, len(self.solution.control.values)
        shortfall, replay = self.estimate_shortfall(), self.replay()
        if not replay.passed:
            growth = error_growth(self.solution, self.job.scale(self.solution)) if self.job.data else 0.0
            advice = "Try the other transcription, or a guess near another solution."
            if growth > _UNSTABLE:
                advice = f"A small error grows {growth:.0e} times over the flight: it is unstable. Shorten the horizon."
            message = f"The replay still fails on {intervals} intervals: {replay.failures}. {advice}"
            raise SolveError(message, self.solution)
        if self.job.data is not None and _STILL_FALLING < self.change < math.inf:
            raise NoOptimumError(
                f"The cost still changes from one mesh to the next, at {intervals} intervals. "
                + (loose_control(problem) or "There may be no optimum: bound the controls, or price them."),
                self.solution,
            )
        if self.job.data is not None:
            self.error = max(self.error, self.doubt, 2 * self.change if self.change < math.inf else 0)
        if shortfall > 1 or self.job.data is not None:
            caveat = (
                f"The control flies, but its optimality is unsure: finer meshes stopped helping at {intervals} "
                f"intervals, with an estimated relative error of {min(self.error / _ACCEPTED, 1):.1e}."
            )
            self.solution = replace(self.solution, caveats=(caveat,))
        return self.result()


def _worst(replay: Replay) -> float:
    ratios = [miss.value / max(miss.allowed, 1e-300) for miss in replay.misses if not miss.passed]
    return float(np.nan_to_num(np.max(ratios), nan=1e300, posinf=1e300))


def _tightening(replay: Replay) -> float:
    """By how much to lower the integration error: with a margin, and no further than one round can be trusted."""
    return float(np.clip(4 * _worst(replay), 8, 200))


def verify_on(job: Job, name: str, mesh: Mesh, solution: Solution) -> Solution:
    """Solve with the control on exactly this mesh, adding integration steps until the replay passes."""
    mesh = replace(mesh, exact=True)
    solution = job.resolve(name, mesh, solution)
    while True:
        errors, replay = estimate(job.problem, solution, job.scale(solution)), job.verify(solution)
        error = None if errors.constrained else float(errors.cost.sum())
        solution = replace(solution, replay=replay, error_estimate=error)
        if replay.passed:
            return solution
        steps = mesh.steps * (2 if _tightening(replay) < 50 else 4)
        if steps > _MOST_STEPS or steps * mesh.intervals > MAX_STEPS:
            raise SolveError(f"The replay fails with {name}: {replay.failures}", solution)
        mesh = replace(mesh_of(solution), steps=steps, free=mesh.free, exact=True)
        solution = job.resolve(f"{name}, {steps} steps each", mesh, solution, barrier=1e-7)

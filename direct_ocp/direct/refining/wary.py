"""Refinement on a user's own model, where the first-order estimate is put to the test before it is believed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import NoOptimumError
from ...maths.curve import Curve
from ...maths.numeric import Array
from ...problem.discontinuities import first_jump_in_rates
from ...problem.landmarks import rough_times
from ...problem.legs import each_leg, joined, legs, times_on_the_clock
from ...problem.statement import Problem
from ...solution.flying import error_growth
from ...solution.record import Solution
from ...solution.replay import Replay
from ...solution.verification import UNSTABLE, cost_miss, hidden_breaches
from ..impulses import loose_control
from ..job import NEARBY, crept
from ..jumps import require_no_binding_jump
from ..nlp.mesh import Mesh
from .detour import with_detour
from .estimate import is_sloped
from .refinement import ACCEPTED, NOISE, Refinement, mesh_of
from .second_opinions import from_other_control, unseen_gain, with_nodes_moved

_ZERO_SIZE = 0.25  # of the usual cost: what the tolerance is relative to when the optimum is zero
_ZERO_SUSPECTED, _ZERO_CONFIRMED = 0.1, 0.017  # the most that a cost's limit may be, as a share of the cost
_ZERO_NOISE = 1e-10  # of that size
_SPLIT = 0.45  # of each interval: even halves can gain nothing by symmetry, as on a periodic model
_MOST_NOISE = 5  # times the tolerance: a larger estimate is not put down to noise
_BARRIER_BIAS = 1e-6  # relative: the most that IPOPT's barrier adds to the cost on a very fine mesh
_MARGIN = 0.1  # of the tolerance, added to an estimate: IPOPT is not asked for enough digits to vouch for less
_HOPELESS = 100  # times the tolerance: a doubt that halving the mesh will not dispel
_FAR_OFF, _FAR_BARRIER = 0.2, 1e-4
_STEPPED_OVER = 1e3  # times the acceptable violation
_STILL_FALLING = 0.02  # relative change in cost, between the last two meshes, that speaks against any optimum


@dataclass
class WaryRefinement(Refinement):
    doubt: float = 0.0  # what moving the nodes may still gain
    may_be_zero: bool = True
    may_improve: bool = True

    @property
    def zero_size(self) -> float:
        return _ZERO_SIZE * self.job.scale(self.solution).usual_cost

    @property
    def tends_to_zero(self) -> bool:
        """Whether the whole cost seems to be the mesh's error, so that no mesh could make that relatively small."""
        cost, gain = self.solution.cost, self.errors.cost.sum() * self.own_size
        tiny = abs(cost) < self.job.tolerance * self.zero_size and gain < 10 * abs(cost) + _ZERO_NOISE * self.zero_size
        return self.may_be_zero and (tiny or abs(cost - gain) < _ZERO_SUSPECTED * cost)

    @property
    def slack(self) -> float:
        return max(self.zero_size / self.own_size, 1.0) if self.tends_to_zero else 1.0

    @property
    def trajectories(self) -> list[tuple[Problem, Curve, Curve, Array]]:
        """Each leg's problem, states, controls, and the sizes of its states and the cost."""
        parts = each_leg(self.job.problem, self.solution, self.job.scale(self.solution))
        return [(problem, leg.state, leg.control, np.append(size.state, size.cost)) for problem, leg, size in parts]

    @property
    def barrier(self) -> float:
        """Far off, a finer mesh changes which constraints are active, and with a small barrier IPOPT would crawl."""
        return _FAR_BARRIER if self.errors.constrained and self.errors.cost.sum() > _FAR_OFF else NEARBY

    def polish(self) -> None:
        if self.job.sloped == is_sloped(self.solution):
            self.cut()
        else:
            self.move_to(mesh_of(self.solution).in_every_leg(sloped=self.job.sloped))

    @property
    def estimate_is_noise(self) -> bool:
        return super().estimate_is_noise and self.error < _MOST_NOISE * self.job.tolerance

    def found_better_control(self) -> bool:
        self.unseen, controls = unseen_gain(self.job, self.solution, self.errors.cost)
        if self.unseen < NOISE * self.job.tolerance * self.slack or not self.may_improve:
            return False
        better = from_other_control(self.job, mesh_of(self.solution), self.solution, controls)
        self.solution, self.may_improve = better or self.solution, better is not None
        return better is not None

    def second_opinion(self) -> float | None:
        if crept(self.solution):  # no estimate is given, so none is tested
            return None
        if self._found_better_nodes():
            return self.change / self.job.tolerance
        if self.doubt > _HOPELESS * self.job.tolerance:
            return math.inf
        return None if self._agrees_with_halved_mesh() else min(self.change, 1.0) / self.job.tolerance

    def _found_better_nodes(self) -> bool:
        """A gain within the estimate was to be expected, and the solution stays as it is."""
        if self.tends_to_zero:
            return False
        earlier = self.doubt
        better, self.doubt = with_nodes_moved(self.job.as_second_opinion, mesh_of(self.solution), self.solution)
        if 0 < earlier < self.doubt:  # the last move left H less even: the nodes are chasing the steps' own errors
            return False
        if better is None or (gain := (self.solution.cost - better.cost) / self.own_size) <= self.error:
            return False
        self.solution, self.change = better, gain
        return True

    def _agrees_with_halved_mesh(self) -> bool:
        """If it does the solution stays, as it is the simpler. If not, work goes on from the finer one."""
        coarse, zero, meshes = self.solution, self.tends_to_zero, legs(mesh_of(self.solution))
        size = self.own_size * self.slack
        halved = (np.union1d(mesh.nodes, mesh.nodes[:-1] + _SPLIT * np.diff(mesh.nodes)) for mesh in meshes)
        own, self.job = self.job, self.job.as_second_opinion
        self.move_to(joined(replace(mesh, nodes=nodes) for mesh, nodes in zip(meshes, halved, strict=True)))
        self.job = own
        change = abs(self.solution.cost - coarse.cost) / size
        if coarse.cost < self.solution.cost < coarse.cost + _BARRIER_BIAS * size:
            change = cost_miss(coarse) / size / 2  # all that a finer mesh could add, as the replay measured it
        if zero and max(abs(coarse.cost), abs(self.solution.cost)) > _ZERO_NOISE * self.zero_size:
            # A cost that is all error falls to about a quarter, or far lower at a higher order.
            left, quarter = self.solution.cost / coarse.cost, _SPLIT**3 + (1 - _SPLIT) ** 3
            if not (abs(left - quarter) < _ZERO_CONFIRMED or 0 <= left < 5 * _ZERO_CONFIRMED):
                self.may_be_zero, self.change = 0 <= left < quarter, math.inf
                return False
        # At first order or better, no more is still to come than has just been gained.
        change = max(change, self.doubt / 2)
        if 2 * change > self.job.tolerance:
            self.change, self.doubt = change, 0.0
            return False
        self.solution, self.error = coarse, max(self.error, 2 * change * ACCEPTED)
        return True

    def cut_for(self, replay: Replay, extra_times: Sequence[Array] = ()) -> None:
        """Also add nodes at whatever the mesh stepped over."""
        solution = self.solution
        names = [name for leg in legs(solution) for name in leg.path_names]
        if any(name in miss.name for name in names for miss in replay.misses if not miss.passed):
            self.targets = replace(self.targets, violation=self.targets.violation / 2)
        breaches = (hidden_breaches(*own) for own in each_leg(solution, self.job.scale(solution)))
        spikes = (rough_times(*own) for own in self.trajectories)
        super().cut_for(replay, list(map(np.union1d, spikes, breaches)))

    def move_to(self, mesh: Mesh) -> float:
        require_no_binding_jump(self.job, self.solution)
        self.may_improve, errors = True, self.errors
        if errors.violation.max() > _STEPPED_OVER and not errors.constrained:
            parts = each_leg(self.solution, self.job.scale(self.solution), self.job.data)
            self.solution = joined(with_detour(leg, size, data.state) for leg, size, data in parts)
        return super().move_to(mesh)

    def result(self) -> Solution:
        solution, accepted = self.solution, ACCEPTED * self.job.tolerance
        for start, own in zip(times_on_the_clock(self.job.problem, solution), self.trajectories, strict=True):
            if (time := first_jump_in_rates(*own)) is None:
                continue
            caveat = (
                f"The control flies, but its optimality is unsure: at t = {start + time:.4g} the model jumps with the "
                "state, and derivatives cannot see what moving that jump would gain. End a phase there, or round "
                "the jump off."
            )
            return replace(solution, error_estimate=None, caveats=(caveat,))
        if solution.caveats and self.error <= accepted:
            return replace(solution, error_estimate=None)
        self.error = max(self.error, min(self.error + _MARGIN * accepted, accepted))
        size = self.own_size * self.slack
        if 10 * self.error * size < abs(solution.cost) < size and not self.tends_to_zero:
            self.error *= size / abs(solution.cost)  # a small difference of large terms is less accurate than they
        return super().result()

    def is_unsure(self) -> bool:
        if _STILL_FALLING < self.change < math.inf and (advice := loose_control(self.job.problem)):
            raise NoOptimumError(f"The cost still changes from one fine mesh to the next. {advice}", self.solution)
        self.error = max(self.error, self.doubt, 2 * self.change if self.change < math.inf else 0)
        return True

    def advice(self) -> str:
        if (growth := error_growth(self.solution, self.job.scale(self.solution))) > UNSTABLE:
            return f"A small error grows {growth:.0e} times over the flight: it is unstable. Shorten the horizon."
        if not any(leg.controls for leg in legs(self.job.problem)):
            return "With no control, the conditions at the ends may conflict. Leave one out, or free an initial state."
        return super().advice()

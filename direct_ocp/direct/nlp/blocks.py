"""The pieces of which every NLP is made: one step, the ends, and the joints. Each is differentiated once.

Mesh nodes, boundary values, constants, scales and stage penalties are all parameters, so one NLP serves
every stage, every mesh of its size and every case of its model.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from ...geometry.brackets import affine_controls
from ...maths.numeric import Mask, Symbol
from ...problem.legs import Handover
from ...problem.model import INSIDE, Model, once_per_model
from .block import Block
from .schemes import Scheme

_GAUSS = (0.5 - 3**0.5 / 6, 0.5 + 3**0.5 / 6)


@once_per_model
def smooth_controls(model: Model) -> Mask:
    """Those that gain from a slope: H is curved in them, or they follow an equality or a moving limit.

    Any other rides its bound, or is singular. A state held to an equality leaves a slope nothing to hold it.
    """
    smooth = ~np.array(affine_controls(model), dtype=bool)
    for i in np.flatnonzero(model.mixed).tolist():
        if model.paired[i] or ca.depends_on(model.path[i], ca.vertcat(model.t, model.x)):
            smooth |= np.array(ca.which_depends(model.path[i], model.u, 1, False))
    if model.has_disk:
        smooth[model.own_controls] = smooth[model.own_controls].any()
    return smooth & ~(model.paired & ~model.mixed).any()


@once_per_model
def sloped_rows(model: Model) -> Mask:
    """The path constraints that one point inside a step does not pin down.

    They are those on a smooth control, and curved ones on the states, which a slope could dodge between the nodes.
    """
    smooth = model.u[np.flatnonzero(smooth_controls(model)).tolist()]
    rows = zip(ca.vertsplit(model.path), model.mixed, strict=True)
    return np.array(
        [ca.depends_on(row, smooth) if mixed else not ca.is_linear(row, model.x) for row, mixed in rows], dtype=bool
    )


@dataclass(frozen=True, eq=False)
class Blocks:
    model: Model
    scheme: Scheme
    sloped: bool

    @cached_property
    def _scale(self) -> dict[str, Symbol]:
        model, conditions = self.model, len(self.model.condition_names)
        sizes = {"offset": model.nx, "state": model.nx, "control": model.nu, "time": 1, "cost": 1}
        sizes |= {"path": len(model.path_names), "condition": conditions, "boundary": len(model.boundary_names)}
        sizes |= {"radius": 1, "penalty": conditions, "boundary penalty": len(model.boundary_names)}
        return {name: ca.SX.sym(name, size) for name, size in sizes.items()}

    @cached_property
    def shared(self) -> Symbol:
        return ca.vertcat(*self._scale.values(), self.model.k)

    def _state(self) -> tuple[Symbol, Symbol]:
        """A new scaled variable, and the state that it stands for."""
        scaled = ca.SX.sym("x", self.model.nx)
        return scaled, self._scale["offset"] + self._scale["state"] * scaled

    def _block(self, variables: list[Symbol], rows: Symbol, cost: Symbol = 0) -> Block:
        return Block(ca.vertcat(*variables), ca.SX(0, 1), self.shared, rows, cost, self.model.recurring)

    @cached_property
    def step(self) -> Block:
        """Rows: defects; the path at the midpoint; its rows on sloped controls, twice; its state rows at the end."""
        model, scale, start, length = self.model, self._scale, ca.SX.sym("start"), ca.SX.sym("length")
        scaled_states = [ca.SX.sym("x", model.nx) for _ in range(len(self.scheme.points) + 1)]
        smooth = np.flatnonzero(smooth_controls(model)).tolist() if self.sloped else []
        first, last, rise = ca.SX.sym("u", model.nu), ca.SX.sym("last", len(smooth)), ca.SX.zeros(model.nu)
        for i, control in enumerate(smooth):
            rise[control] = last[i] - first[control]
        # A step starts at, and lasts, a fixed time plus a share of its stretch. `onward` is 0 for the last, else 1.
        place = ca.SX.sym("place", 5)
        position, share, fixed_start, fixed_length, onward = ca.vertsplit(place)
        # Steps work on departures from the offset, so that a large one does not drown the defects in rounding.
        offset, (x, *unknown) = scale["offset"], (scale["state"] * state for state in scaled_states)
        t, h, held = (
            scale["time"] * (start + position * length),
            (scale["time"] * share) * length,
            scale["control"] * first,
        )
        if model.varies_in_time:
            t, h = t + fixed_start, h + fixed_length

        def running(fraction: float, time: Symbol, departure: Symbol) -> list[Symbol]:
            u = held + fraction * scale["control"] * rise if smooth else held
            time = time + INSIDE * (2 * t + h - 2 * time) if model.varies_in_time else time
            return model.running(time, offset + departure, u, model.k)

        def path(fraction: float, departure: Symbol) -> Symbol:
            return running(fraction, t + fraction * h, departure)[2] / scale["path"] if model.path_names else model.path

        step = self.scheme.step(lambda *point: tuple(running(*point)[:2]), t, h, x, unknown)
        # A constraint on a held control is imposed mid-step alone: at both ends it would cost first-order accuracy.
        rows = [*(defect / scale["state"] for defect in step.defects), path(0.5, step.midpoint)]
        # A slope keeps a convex inequality if its ends do. An equality costs least accuracy at Gauss's points.
        # States are held where the cost is measured.
        for end, state, point in zip((0, 1), (x, unknown[-1]), _GAUSS, strict=True) if self.sloped else ():
            inside = (2 * point - 1) * ((point - 1) * x + point * unknown[-1]) + 4 * point * (1 - point) * step.midpoint
            at_end, at_point = path(end, state), path(point, inside)
            at_stage = path(self.scheme.points[end], unknown[end]) if len(unknown) > 2 else at_point
            for i in np.flatnonzero(sloped_rows(model)).tolist():
                rows.append((at_stage if not model.mixed[i] else at_point if model.paired[i] else at_end)[i])
        sides = [path(1, unknown[-1])]
        if "path_constraints" in model.kinked and ca.depends_on(
            model.path, model.t
        ):  # a node is on both sides of a jump
            sides.append(running(1, t + h * (1 + 2 * INSIDE * onward + INSIDE), unknown[-1])[2] / scale["path"])
        rows += [side[i] for side in sides for i in np.flatnonzero(~model.mixed).tolist()]
        variables = ca.vertcat(*scaled_states, first, last, start, length)
        return Block(variables, place, self.shared, ca.vertcat(*rows), step.cost / scale["cost"], model.recurring)

    @cached_property
    def end(self) -> Block:
        """Rows: the final conditions, and the final time."""
        (scaled, state), start, length, scale = self._state(), ca.SX.sym("start"), ca.SX.sym("length"), self._scale
        cost, misses = self.model.terminal(scale["time"] * (start + length), state, self.model.k)
        misses = misses / scale["condition"]
        cost = cost / scale["cost"] + ca.dot(scale["penalty"], misses**2)
        return self._block([scaled, start, length], ca.vertcat(misses, start + length), cost)

    @cached_property
    def start(self) -> Block:
        """Rows: the state constraints, which few problems need there."""
        (scaled, state), model = self._state(), self.model
        path = model.running(0, state, ca.DM.zeros(model.nu), model.k)[2] / self._scale["path"]
        return self._block([scaled], path[np.flatnonzero(~model.mixed).tolist()])

    @cached_property
    def both_ends(self) -> Block:
        (first, x0), (last, x), start, length = self._state(), self._state(), ca.SX.sym("start"), ca.SX.sym("length")
        rows = self.model.both_ends(x0, self._scale["time"] * (start + length), x, self.model.k)[0]
        misses = rows / self._scale["boundary"]
        return self._block([first, last, start, length], misses, ca.dot(self._scale["boundary penalty"], misses**2))

    @cached_property
    def disk(self) -> Block:
        own = self.model.own_controls
        scaled = ca.SX.sym("u", own.stop)
        return self._block([scaled], (ca.sumsqr(self._scale["control"][own] * scaled / self._scale["radius"]) - 1) / 2)

    @cached_property
    def link(self) -> Block:
        """One free interval starts where the last one ends."""
        start, length, following = (ca.SX.sym(name) for name in ("start", "length", "following"))
        return self._block([start, length, following], start + length - following)

    def handover(self, before: Blocks, handover: Handover) -> Block:
        """Its shared data are those of the leg before, then this one's."""
        if (key := (before, handover)) not in self._handovers:
            (last, x), (first, x0), start, length = (
                before._state(),
                self._state(),
                ca.SX.sym("start"),
                ca.SX.sym("length"),
            )
            values = handover.function(before._scale["time"] * (start + length), x, before.model.k, self.model.k)[0]
            carried = handover.carried.tolist()
            rows = (x0[carried] - values) / self._scale["state"][carried]
            shared = ca.vertcat(before.shared, self.shared)
            self._handovers[key] = Block(ca.vertcat(last, start, length, first), ca.SX(0, 1), shared, rows, 0)
        return self._handovers[key]

    @cached_property
    def _handovers(self) -> dict[tuple[Blocks, Handover], Block]:
        return {}


@once_per_model
def blocks(model: Model, scheme: Scheme, sloped: bool) -> Blocks:
    return Blocks(model, scheme, sloped)

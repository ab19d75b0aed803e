"""Kinks in a cost as smooth constraints: |g| becomes a slack s >= g and -g, which the cost presses down."""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from ..maths.graph import KINKS, nodes, rewritten, squared_parts
from ..maths.numeric import Array, Symbol, dense_function, evaluate
from ..problem.model import Model, Slacks, once_per_model
from ..problem.statement import Problem

_SAMPLES = 64
_LEAST_NORM = 1e-100
Chosen = frozenset[int]  # nodes, by their hashes


def split(leg: Problem) -> Problem:
    """The same leg, unless a cost rises with some abs, max or norm, or falls with some min."""
    model = leg.model
    chosen = tuple(_pressed_kinks(leg, cost) for cost in (model.running_cost, model.terminal_cost))
    if not any(chosen):
        return leg
    smooth, norms = _with_slacks(model, *chosen)
    controls = [f"\0slack control {i}" for i in range(smooth.nu - model.nu)]
    states = [f"\0slack state {i}" for i in range(smooth.nx - model.nx)]
    positive = {name: (0.0, np.inf) for name, is_norm in zip(controls + states, norms, strict=True) if is_norm}
    return leg.with_fields(
        model=smooth,
        controls=(*leg.controls, *controls),
        states=(*leg.states, *states),
        bounds={**leg.bounds, **positive},
    )


def _is_kink(node: Symbol, inputs: list[Symbol]) -> bool:
    if node.is_op(ca.OP_SQRT):
        return squared_parts(inputs[0]) is not None
    return node.op() in (ca.OP_FABS, ca.OP_FMAX, ca.OP_FMIN)


@once_per_model
def _kinks(model: Model, terminal: bool) -> list[Symbol]:
    variables = ca.vertcat(model.x, model.t if terminal else model.u)
    found = nodes(model.terminal_cost if terminal else model.running_cost)
    return [node for node, inputs in found if _is_kink(node, inputs) and ca.depends_on(node, variables)]


def _pressed_kinks(leg: Problem, cost: Symbol) -> Chosen:
    """Judged at scattered points. A wrong judgement cannot pass the replay, which flies the cost as stated."""
    model, chosen = leg.model, frozenset[int]()
    kinks = _kinks(model, cost is model.terminal_cost)
    while len(chosen) < len(kinks):
        slopes = evaluate(_slopes(model, cost, kinks, chosen), *_scattered(leg), leg.constants)[0]
        slopes = slopes[np.isfinite(slopes).all(axis=1)] * [-1 if node.is_op(ca.OP_FMIN) else 1 for node in kinks]
        pressed = chosen | {
            node.element_hash() for node, own in zip(kinks, slopes.T, strict=True) if len(own) and (own > 0).all()
        }
        if pressed == chosen:
            break
        chosen = pressed
    return chosen


def _slopes(model: Model, cost: Symbol, kinks: list[Symbol], chosen: Chosen) -> ca.Function:
    """Of the cost in each kink. A chosen max presses on both of its sides, so here it is their mean."""
    nudges = {node.element_hash(): ca.SX.sym("nudge") for node in kinks}

    def nudged(node: Symbol, inputs: list[Symbol]) -> Symbol | None:
        if (key := node.element_hash()) not in nudges:
            return None
        if len(inputs) == 1:
            return ca.SX.unary(node.op(), *inputs) + nudges[key]
        return (sum(inputs) / 2 if key in chosen else ca.SX.binary(node.op(), *inputs)) + nudges[key]

    every = ca.vertcat(*nudges.values())
    slopes = ca.substitute(ca.gradient(rewritten(cost, nudged), every), every, ca.SX.zeros(len(kinks)))
    return dense_function("slopes", [model.t, model.x, model.u, model.k], [slopes])


def _scattered(leg: Problem) -> list[Array]:
    random, (shortest, longest) = np.random.default_rng(0), leg.time_range
    columns: list[Array] = [
        random.uniform(0, 1, (_SAMPLES, 1)) * (longest if np.isfinite(longest) else max(shortest, 1))
    ]
    for names, near in ((leg.states, np.nan_to_num(leg.initial_state)), (leg.controls, 0)):
        (low, high), shape = leg.box(names), (_SAMPLES, len(names))
        loose = np.clip(near, low, high) + random.normal(size=shape) * 10 ** random.uniform(-2, 1, shape)
        loose = np.where(loose < low, 2 * low - loose, np.where(loose > high, 2 * high - loose, loose))
        boxed = np.isfinite(high - low)
        columns.append(np.where(boxed, low + random.uniform(0, 1, shape) * np.where(boxed, high - low, 0), loose))
    return columns


@once_per_model
def _with_slacks(model: Model, running: Chosen, terminal: Chosen) -> tuple[Model, list[bool]]:
    """The model, and which of the slack controls and states stand for norms."""
    norms: list[bool] = []

    def relaxed(cost: Symbol, chosen: Chosen) -> tuple[Symbol, Symbol, Symbol, Symbol]:
        """The cost, its slacks, what they stand for, and their constraints."""
        slacks, exact, rows = [], [], []

        def replacement(node: Symbol, inputs: list[Symbol]) -> Symbol | None:
            if node.element_hash() not in chosen:
                return None
            slack = ca.SX.sym("slack")
            slacks.append(slack)
            exact.append(node)
            parts = squared_parts(inputs[0]) if node.is_op(ca.OP_SQRT) else inputs
            norms.append(node.is_op(ca.OP_SQRT) and len(parts or ()) != 1)
            if norms[-1]:  # unlike |v|² <= s², this is convex and keeps its slope at zero
                rows.append(inputs[0] / (slack + _LEAST_NORM) - slack)
            elif parts and len(parts) == 1:
                rows.extend([parts[0] - slack, -parts[0] - slack])
            else:
                rows.extend((-1 if node.is_op(ca.OP_FMIN) else 1) * (side - slack) for side in inputs)
            return slack

        smooth = rewritten(cost, replacement)
        return smooth, *(ca.vertcat(ca.SX(0, 1), *column) for column in (slacks, exact, rows))

    running_cost, controls, kinks, path = relaxed(model.running_cost, running)
    terminal_cost, states, end_kinks, conditions = relaxed(model.terminal_cost, terminal)
    extra = states.numel()
    smooth = replace(
        model,
        x=ca.vertcat(model.x, states),
        x0=ca.vertcat(model.x0, ca.SX.sym("x0", extra)),
        u=ca.vertcat(model.u, controls),
        rates=ca.vertcat(model.rates, ca.SX.zeros(extra)),
        running_cost=running_cost,
        terminal_cost=terminal_cost,
        path=ca.vertcat(model.path, path),
        path_names=(*model.path_names, *(f"a kink in running_cost [{i}]" for i in range(path.numel()))),
        paired=np.append(model.paired, np.zeros(path.numel(), dtype=bool)),
        conditions=ca.vertcat(model.conditions, conditions),
        condition_names=(
            *model.condition_names,
            *(f"a kink in terminal_cost [{i}]" for i in range(conditions.numel())),
        ),
        kinked=tuple(
            name for name in model.kinked if not name.endswith("cost") or _has_kinks(running_cost, terminal_cost)
        ),
        added_states=model.added_states + extra,
        slacks=Slacks(kinks, end_kinks, path.numel(), model.running_cost),
    )
    return smooth, norms


def _has_kinks(*costs: Symbol) -> bool:
    return any(node.op() in KINKS for node, _ in nodes(ca.vertcat(*costs)))

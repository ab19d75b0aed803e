"""Sparse NLP derivatives from small blocks.

A block is differentiated once, symbolically. The NLP maps it over the mesh and scatters the results, so
building an NLP costs almost nothing and grows linearly with the mesh.
"""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from ...maths.numeric import Indices, Symbol
from ...runtime.monitor import GRACE_S, checkpoint


class Block:
    """Constraints and a cost term in a few `variables`, given `data` of its own and `shared` data."""

    def __init__(self, variables: Symbol, data: Symbol, shared: Symbol, rows: Symbol, cost: Symbol) -> None:
        rows, cost = ca.densify(rows), ca.SX(cost)
        multipliers, weight = ca.SX.sym("multipliers", rows.numel()), ca.SX.sym("weight")
        lagrangian = weight * cost + ca.dot(multipliers, rows)
        hessian, gradient = ca.hessian(lagrangian, variables)
        jacobian, hessian = ca.jacobian(rows, variables), ca.triu(hessian)
        cost_gradient = ca.sparsify(ca.gradient(cost, variables))

        def function(name: str, output: Symbol, *extra: Symbol) -> ca.Function:
            nonzeros = ca.sparsity_cast(output, ca.Sparsity.dense(output.nnz(), 1))
            return ca.Function(name, [variables, data, shared, *extra], [nonzeros])

        self.size = rows.numel()
        self.has_cost = not cost.is_zero()
        self.rows = function("rows", rows)
        if self.has_cost:
            self.cost = function("cost", ca.densify(cost))
            self.cost_gradient = function("cost_gradient", cost_gradient)
        self.jacobian = function("jacobian", jacobian)
        self.hessian = function("hessian", hessian, multipliers, weight)
        self.gradient = function("gradient", ca.densify(gradient), multipliers, weight)
        self.cost_entries = np.array(cost_gradient.row(), dtype=np.intp)
        self.jacobian_entries = np.array(jacobian.sparsity().get_triplet(), dtype=np.intp)
        self.hessian_entries = np.array(hessian.sparsity().get_triplet(), dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Placement:
    """Copies of a block. Row i of `variables` indexes copy i's variables in the NLP's."""

    block: Block
    variables: Indices
    data: Symbol
    shared: Symbol


def _scatter(values: list[Symbol], rows: list[Indices], columns: list[Indices], shape: tuple[int, int]) -> Symbol:
    """The sparse matrix with these entries, summed where they coincide."""
    places = np.concatenate([(j * shape[0] + i).ravel() for i, j in zip(rows, columns, strict=True)])
    unique, target = np.unique(places, return_inverse=True)
    starts = np.searchsorted(unique, np.arange(shape[1] + 1) * shape[0])
    pattern = ca.Sparsity(*shape, starts.tolist(), (unique % shape[0]).tolist())
    flat = ca.densify(ca.vertcat(*map(ca.vec, values)))  # CasADi drops a block whose entries are all zero
    checkpoint(GRACE_S)  # a small NLP goes on to IPOPT, which leaves an iterate to show
    if len(unique) == len(places):
        return ca.MX(pattern, flat.nz[np.argsort(target).tolist()] if len(places) else flat)
    adder = ca.Sparsity(len(unique), len(places), list(range(len(places) + 1)), target.tolist())
    return ca.MX(pattern, ca.DM(adder, 1.0) @ flat)


def assemble(w: Symbol, parameters: Symbol, placements: list[Placement]) -> tuple[ca.Function, dict[str, ca.Function]]:
    """The NLP and its exact derivatives, as `nlpsol` takes them. Constraints follow `placements`."""
    size = w.numel()
    ends = np.cumsum([0] + [item.block.size * len(item.variables) for item in placements])
    multipliers, weight = ca.MX.sym("multipliers", int(ends[-1])), ca.MX.sym("weight")
    cost, constraints = ca.MX(0), []
    gradient: tuple[list, list, list] = ([], [], [])
    jacobian: tuple[list, list, list] = ([], [], [])
    hessian: tuple[list, list, list] = ([], [], [])

    def add(entries: tuple[list, list, list], *parts: Symbol) -> None:
        for collected, part in zip(entries, parts, strict=True):
            collected.append(part)

    for item, first, last in zip(placements, ends[:-1].tolist(), ends[1:].tolist(), strict=True):
        block, index, count = item.block, item.variables, len(item.variables)
        arguments = (ca.reshape(w[index.ravel().tolist()], -1, count), item.data, item.shared)
        own = ca.reshape(multipliers[first:last], block.size, count)
        rows = np.arange(first, last).reshape(count, block.size)
        constraints.append(ca.vec(block.rows.map(count)(*arguments)))
        i, j = block.jacobian_entries
        add(jacobian, block.jacobian.map(count)(*arguments), rows[:, i], index[:, j])
        i, j = (index[:, entries] for entries in block.hessian_entries)
        add(hessian, block.hessian.map(count)(*arguments, own, weight), np.minimum(i, j), np.maximum(i, j))
        if block.has_cost:
            cost += ca.sum2(block.cost.map(count)(*arguments))
            i = index[:, block.cost_entries]
            add(gradient, block.cost_gradient.map(count)(*arguments), i, 0 * i)

    g = ca.vertcat(*constraints)
    return ca.Function("nlp", [w, parameters], [cost, g], ["x", "p"], ["f", "g"]), {
        "grad_f": ca.Function("grad_f", [w, parameters], [cost, ca.densify(_scatter(*gradient, (size, 1)))]),
        "jac_g": ca.Function("jac_g", [w, parameters], [g, _scatter(*jacobian, (g.numel(), size))]),
        "hess_lag": ca.Function("hess_lag", [w, parameters, weight, multipliers], [_scatter(*hessian, (size, size))]),
    }

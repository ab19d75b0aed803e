"""Calling the user's Python functions on CasADi symbols, with errors in the user's terms."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .errors import InputError, unknown_name
from .numeric import Symbol

_KINKS = {ca.OP_FABS, ca.OP_SIGN, ca.OP_FMIN, ca.OP_FMAX, ca.OP_IF_ELSE_ZERO, ca.OP_FLOOR, ca.OP_CEIL}


class Traced(NamedTuple):
    column: Symbol
    names: list[str]
    kinked: bool


class _Parameters(dict[str, Symbol]):
    def __missing__(self, name: str) -> Symbol:
        raise InputError(unknown_name("parameter", name, self))


def _takes_parameters(function: Callable[..., Any], given: int) -> bool:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return False
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters) > given


def trace(field_name: str, function: Any, arguments: Sequence[Symbol], parameters: Mapping[str, Symbol]) -> Traced:
    """Call one of the user's functions on symbols."""
    if function is None:
        return Traced(ca.SX(0, 1), [], False)
    signature = "(t, x, u)" if len(arguments) == 3 else "(t, x)"
    if not callable(function):
        raise InputError(f"{field_name} must be a function of {signature}, got {function!r}")
    extra = [_Parameters(parameters)] if parameters and _takes_parameters(function, len(arguments)) else []
    try:
        value = function(*(ca.SX(argument) for argument in arguments), *extra)
        names = list(map(str, value)) if isinstance(value, Mapping) else []
        if isinstance(value, Mapping):
            value = list(value.values())
        if isinstance(value, list | tuple | np.ndarray):
            value = ca.vertcat(*(np.ravel(value) if isinstance(value, np.ndarray) else value))
        if value is None:
            raise TypeError("it returned None")
        column = ca.densify(ca.vec(ca.SX(value)))
    except InputError as error:
        raise InputError(f"{field_name}: {error}") from None
    except Exception as error:
        reason = str(error).strip().splitlines()[-1:] or [type(error).__name__]
        raise InputError(
            f"{field_name}{signature} failed on symbolic arguments: {reason[0]}. x has "
            f"{arguments[1].numel()} entries, indexed from 0. Use casadi.sin, casadi.if_else and the "
            "like in place of the math module and Python's `if`."
        ) from error
    if len(names) != column.numel():
        names = [f"{field_name}[{i}]" for i in range(column.numel())]
    check = ca.Function(
        "check", [*arguments, ca.vertcat(*parameters.values(), ca.SX(0, 1))], [column], {"allow_free": True}
    )
    if check.has_free():
        raise InputError(f"{field_name} uses symbols that are not its arguments: {', '.join(check.get_free())}")
    operations = {check.instruction_id(i) for i in range(check.n_instructions())}
    if ca.OP_SQRT in operations:
        column = _with_safe_roots(column)
    return Traced(column, names, bool(operations & _KINKS))


def _with_safe_roots(column: Symbol) -> Symbol:
    """Add 1e-100 under every square root. Values do not change, but a norm at zero gets finite derivatives."""
    rebuilt: dict[int, Symbol] = {}
    rows = ca.vertsplit(column)
    pending = list(rows)
    while pending:
        node = pending.pop()
        if node.element_hash() in rebuilt:
            continue
        plain = node.n_dep() > 0 and node.op() not in (ca.OP_CALL, -1)
        inputs = [node.dep(i) for i in range(node.n_dep())] if plain else []
        if missing := [item for item in inputs if item.element_hash() not in rebuilt]:
            pending += [node, *missing]
            continue
        new = [rebuilt[item.element_hash()] for item in inputs]
        if not new:
            result = node
        elif node.op() == ca.OP_SQRT:
            result = ca.sqrt(new[0] + 1e-100)
        else:
            result = ca.SX.unary(node.op(), *new) if len(new) == 1 else ca.SX.binary(node.op(), *new)
        rebuilt[node.element_hash()] = result
    return ca.vertcat(*(rebuilt[row.element_hash()] for row in rows))

"""The statement of a single-phase optimal control problem."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Callable, Iterable, KeysView, Mapping, Sequence, Set
from dataclasses import dataclass, field, fields
from functools import partial
from types import MappingProxyType
from typing import Any

import casadi as ca
import numpy as np

from ..errors import InputError, unknown_name
from ..maths.numeric import Array, Symbol, call, norms
from .model import Model
from .tracing import Traced, trace

Range = tuple[float | None, float | None]


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """Minimise terminal_cost(T, x(T)) + ∫ running_cost dt subject to x' = dynamics(t, x, u), from t = 0.

    `x` and `u` are CasADi columns in the declared order. States left out of `initial` or `final` are
    free there. `final_time` is a number, or (lowest, highest) when free. With no cost given, the final
    time is minimised. A function may return a dict, whose keys then name its components. A constraint
    may also be a comparison with ==, <= or >=.

    With `parameters`, a function may take them as one more argument, `k["name"]`. They can then be
    changed by `updated` without tracing again, and they appear in `Solution.sensitivities()`.
    """

    states: Sequence[str]
    controls: Sequence[str]
    dynamics: Callable[..., Any]
    initial: Mapping[str, float]
    final: Mapping[str, float] = field(default_factory=dict)
    final_time: float | Range = (0.0, math.inf)
    bounds: Mapping[str, Range] = field(default_factory=dict)
    control_radius: float | None = None
    running_cost: Callable[..., Any] | None = None
    terminal_cost: Callable[..., Any] | None = None
    terminal_constraints: Callable[..., Any] | None = None
    terminal_inequalities: Callable[..., Any] | None = None
    path_constraints: Callable[..., Any] | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)
    model: Model = field(init=False, repr=False)

    def __post_init__(self) -> None:
        self._set(states=_names("states", self.states), controls=_names("controls", self.controls))
        if shared := set(self.states) & set(self.controls):
            raise InputError(f"{shared.pop()!r} names both a state and a control")
        _require_known("bounds", self.bounds, [*self.states, *self.controls], "state or control")
        ranges = {name: _range(f"bounds[{name!r}]", pair) for name, pair in self.bounds.items()}
        self._set(bounds=MappingProxyType(ranges))
        if self.control_radius is not None and not _number("control_radius", self.control_radius) > 0:
            raise InputError(f"control_radius must be positive, got {self.control_radius!r}")
        self._set(control_radius=None if self.control_radius is None else float(self.control_radius))
        self._check_numbers()
        self._set(model=self._trace())

    def updated(
        self,
        *,
        initial: Mapping[str, float] | None = None,
        final: Mapping[str, float] | None = None,
        final_time: float | Range | None = None,
        parameters: Mapping[str, float] | None = None,
    ) -> Problem:
        """The same problem with some numbers changed. It shares this one's derivatives and NLPs."""
        _require_known("final", final or {}, self.final, "fixed final state")
        _require_known("parameters", parameters or {}, self.parameters, "parameter")
        other = copy.copy(self)
        other._set(
            initial={**self.initial, **(initial or {})},
            final={**self.final, **(final or {})},
            final_time=self.final_time if final_time is None else final_time,
            parameters={**self.parameters, **(parameters or {})},
        )
        other._check_numbers()
        return other

    @property
    def constants(self) -> Array:
        """The numbers for the model's `k`."""
        return np.array([*self.parameters.values(), *self.final.values()], dtype=float)

    @property
    def initial_state(self) -> Array:
        """The initial state, NaN where it is free."""
        return np.array([self.initial.get(name, np.nan) for name in self.states])

    @property
    def time_range(self) -> tuple[float, float]:
        if isinstance(self.final_time, tuple | list) or np.ndim(self.final_time) == 1:
            return _range("final_time", self.final_time, floor=0.0)
        return (_number("final_time", self.final_time),) * 2

    def box(self, names: Sequence[str]) -> tuple[Array, Array]:
        """Lower and upper bounds on these variables. A disk in one dimension is a bound too."""
        radius = (self.control_radius or math.inf) if len(self.controls) == 1 else math.inf
        limits = np.array([self.bounds.get(name, (-np.inf, np.inf)) for name in names], dtype=float)
        reach = np.array([radius if name in self.controls else math.inf for name in names])
        return np.maximum(limits[:, 0], -reach), np.minimum(limits[:, 1], reach)

    def admissible(self, controls: Array) -> Array:
        """These controls, moved into the box and the disk."""
        clipped = np.clip(controls, *self.box(self.controls))
        if self.control_radius is None:
            return clipped
        return clipped / np.maximum(1.0, norms(clipped) / self.control_radius)[..., None]

    def at_end(self, time: float, state: Array) -> tuple[Array, Array]:
        """[terminal cost, final conditions] at a final point, and their Jacobian in [x, t]."""
        values = np.concatenate(call(self.model.terminal, time, state, self.constants))
        jacobian = call(self.model.terminal_gradients, time, state, self.constants)[0]
        return values, jacobian.reshape(len(values), -1)

    def __copy__(self) -> Problem:
        other = object.__new__(type(self))
        other._set(**vars(self))
        return other

    def __deepcopy__(self, _memo: dict[int, Any]) -> Problem:
        return self  # nothing in it can change

    def __reduce__(self) -> tuple[Any, ...]:
        """Lambdas cannot be pickled, so each function travels as the expression that it was traced to."""
        given = {key.name: getattr(self, key.name) for key in fields(Problem) if key.init}
        given |= {name: dict(value) for name, value in given.items() if isinstance(value, Mapping)}
        return partial(Problem, **given | self.model.recordings), ()

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _check_numbers(self) -> None:
        for name in ("initial", "final", "parameters"):
            values = getattr(self, name)
            _require_known(name, values, values if name == "parameters" else self.states, "state")
            numbers = {key: _number(f"{name}[{key!r}]", value) for key, value in values.items()}
            self._set(**{name: MappingProxyType(numbers)})
        for end, values in (("initial", self.initial), ("final", self.final)):
            for name in values.keys() & self.bounds.keys():
                low, high = _range(name, self.bounds[name])
                if not low <= values[name] <= high:
                    raise InputError(f"{end}[{name!r}] = {values[name]:g} is outside its bounds {low, high}")
        if not self.time_range[1] > 0:
            raise InputError(f"final_time must be positive, got {self.final_time!r}")

    def _trace(self) -> Model:
        t, x, u = ca.SX.sym("t"), ca.SX.sym("x", len(self.states)), ca.SX.sym("u", len(self.controls))
        k = ca.SX.sym("k", len(self.parameters) + len(self.final))
        named = {name: k[i] for i, name in enumerate(self.parameters)}
        traced = {
            name: trace(name, getattr(self, name), arguments, named)
            for arguments, names in (
                ((t, x, u), ("dynamics", "running_cost", "path_constraints")),
                ((t, x), ("terminal_cost", "terminal_constraints", "terminal_inequalities")),
            )
            for name in names
        }
        everything = ca.vertcat(*(result.column for result in traced.values()))
        if named and not ca.depends_on(everything, k):
            warnings.warn(
                "No function uses `parameters`. Give one a last argument k, and read k['name'].", stacklevel=4
            )
        running_cost, terminal_cost = (_scalar(n, traced[n].column) for n in ("running_cost", "terminal_cost"))
        if self.running_cost is None and self.terminal_cost is None:
            terminal_cost = t
        fixed = [(f"final {name}", x[self.states.index(name)] - k[len(named) + i]) for i, name in enumerate(self.final)]
        at_end = [row for name in ("terminal_constraints", "terminal_inequalities") for row in traced[name].rows]
        equalities = [*fixed, *((name, row) for name, row, equal in at_end if equal)]
        conditions = [*equalities, *((name, row) for name, row, equal in at_end if not equal)]
        path = [side for row in traced["path_constraints"].rows for side in _sides(*row)]
        path += self._state_bounds(x).items()
        return Model(
            t=t,
            x=x,
            u=u,
            k=k,
            rates=self._in_state_order(traced["dynamics"]),
            running_cost=running_cost,
            terminal_cost=terminal_cost,
            path=ca.vertcat(ca.SX(0, 1), *(row for _, row in path)),
            conditions=ca.vertcat(ca.SX(0, 1), *(row for _, row in conditions)),
            equalities=len(equalities),
            path_names=tuple(name for name, _ in path),
            condition_names=tuple(name for name, _ in conditions),
            has_disk=self.control_radius is not None and len(self.controls) > 1,
            kinked=tuple(name for name, result in traced.items() if result.kinked),
            recordings={name: result.recording for name, result in traced.items()},
        )

    def _state_bounds(self, x: Symbol) -> dict[str, Symbol]:
        rows = {}
        for i, (name, low, high) in enumerate(zip(self.states, *self.box(self.states), strict=True)):
            if np.isfinite(low):
                rows[f"{name} >= {low:g}"] = float(low) - x[i]
            if np.isfinite(high):
                rows[f"{name} <= {high:g}"] = x[i] - float(high)
        return rows

    def _in_state_order(self, dynamics: Traced) -> Symbol:
        names = [row.name for row in dynamics.rows] if dynamics.keyed else list(self.states[: len(dynamics.rows)])
        _require_known("dynamics", dict.fromkeys(names), self.states, "state")
        if len(dynamics.rows) != len(self.states):
            missing = [name for name in self.states if name not in names]
            raise InputError(
                f"dynamics returned {len(dynamics.rows)} derivatives; expected {len(self.states)}, one for each "
                f"of {', '.join(self.states)}" + (f". None is given for {missing[0]!r}" if missing else "")
            )
        return dynamics.column[[names.index(name) for name in self.states]]


def _sides(name: str, row: Symbol, equal: bool) -> list[tuple[str, Symbol]]:
    """A path equality is kept as its two sides, like one that the user wrote as two inequalities."""
    return [(f"{name}, from above", row), (f"{name}, from below", -row)] if equal else [(name, row)]


def _names(field_name: str, names: Any) -> tuple[str, ...]:
    if isinstance(names, Set) and not isinstance(names, KeysView) and len(names) > 1:
        raise InputError(f"{field_name} is a set, which has no order; write it as a tuple, such as ('x', 'v')")
    listed = (names,) if isinstance(names, str) else tuple(names) if isinstance(names, Iterable) else ()
    if not listed or not all(isinstance(name, str) and name for name in listed):
        raise InputError(f"{field_name} must be one or more names, such as ('x', 'v'); got {names!r}")
    for name in listed:
        if listed.count(name) > 1:
            raise InputError(f"{field_name} lists {name!r} twice")
    return listed


def _require_known(field_name: str, given: Any, known: Iterable[str], kind: str) -> None:
    if not isinstance(given, Mapping):
        raise InputError(f"{field_name} must be a dict keyed by name, got {given!r}")
    for name in given:
        if name not in known:
            raise InputError(f"{field_name}: {unknown_name(kind, name, known)}")


def _number(label: str, value: Any, *, finite: bool = True) -> float:
    try:
        number = math.nan if isinstance(value, str | bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if math.isnan(number) or (finite and math.isinf(number)):
        raise InputError(f"{label} must be a {'finite ' * finite}number, got {value!r}")
    return number


def _range(label: str, pair: Any, floor: float = -math.inf) -> tuple[float, float]:
    if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
        raise InputError(f"{label} must be (lowest, highest), with None for no limit; got {pair!r}")
    low = -math.inf if pair[0] is None else _number(label, pair[0], finite=False)
    high = math.inf if pair[1] is None else _number(label, pair[1], finite=False)
    if low > high:
        raise InputError(f"{label} must be (lowest, highest), got {pair!r}")
    return max(low, floor), high


def _scalar(field_name: str, column: Symbol) -> Symbol:
    if column.numel() > 1:
        raise InputError(f"{field_name} must return one value, got {column.numel()}")
    return column if column.numel() else ca.SX(0)

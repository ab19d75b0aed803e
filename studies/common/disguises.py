"""Random problems with closed forms, each in a random disguise: units, idle bounds, guess and wording."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from direct_ocp import Problem

Random = np.random.Generator
MASS = np.array([[0.0, 1.0], [0.0, 0.0]]), np.array([0.0, 1.0])


@dataclass(frozen=True)
class Plain:
    """x' = A x + B u, at a cost of ∫ haste + x'Qx + effort u² dt. Sizes are near 1."""

    family: str
    system: tuple[np.ndarray, np.ndarray]
    start: np.ndarray
    optimum: float
    end: np.ndarray | None = None
    duration: float | None = None
    haste: float = 0.0
    effort: float = 0.0
    weights: np.ndarray | None = None
    most_control: float | None = None
    ceilings: dict[int, float] = field(default_factory=dict)


def fastest(random: Random) -> Plain:
    """One switch, on the parabola through the origin."""
    (x, v), most = random.uniform(-2, 2, 2), random.uniform(0.5, 2)
    side = 1 if x + v * abs(v) / (2 * most) > 0 else -1
    time = (side * v + 2 * math.sqrt(side * x * most + v * v / 2)) / most
    return Plain("least time", MASS, np.array([x, v]), time, np.zeros(2), haste=1, most_control=most)


def speed_limited(random: Random) -> Plain:
    distance, speed = random.uniform(1, 4), random.uniform(0.2, 0.9)
    start, time = np.array([-distance, 0]), distance / speed + speed
    return Plain("speed limit", MASS, start, time, np.zeros(2), haste=1, most_control=1, ceilings={1: speed})


def gentlest(random: Random) -> Plain:
    """The control is linear in time."""
    (x, v), time = random.uniform(-2, 2, 2), random.uniform(0.5, 3)
    energy = 12 * x * x / time**3 + 12 * x * v / time**2 + 4 * v * v / time
    return Plain("least energy", MASS, np.array([x, v]), energy, np.zeros(2), time, effort=1)


def time_and_energy(random: Random) -> Plain:
    """T + 12 r d² / T³ is least at T⁴ = 36 r d²."""
    distance, effort = random.uniform(0.3, 3, 2)
    cost = 4 / 3 * (36 * effort * distance**2) ** 0.25
    return Plain("time and energy", MASS, np.array([distance, 0]), cost, np.zeros(2), haste=1, effort=effort)


def under_a_ceiling(random: Random) -> Plain:
    """Bryson and Denham's problem, with a boundary arc."""
    ceiling, start, end = random.uniform(0.05, 1 / 6), np.array([0.0, 1]), np.array([0.0, -1])
    return Plain("state limit", MASS, start, 4 / (9 * ceiling), end, 1, effort=0.5, ceilings={0: ceiling})


def regulator(random: Random) -> Plain:
    """The Riccati matrix, from the exponential of the Hamiltonian matrix."""
    size, time, effort = random.integers(1, 4), random.uniform(0.5, 3), random.uniform(0.1, 2)
    a, b, start = random.uniform(-1, 1, (size, size)), random.uniform(0.3, 1, size), random.uniform(-2, 2, size)
    weights = random.uniform(0.2, 2, size)
    rates, modes = np.linalg.eig(np.block([[a, -np.outer(b, b) / effort], [-np.diag(weights), -a.T]]))
    back = (modes * np.exp(-rates * time) @ np.linalg.inv(modes)).real
    cost = start @ back[size:, :size] @ np.linalg.solve(back[:size, :size], start)
    return Plain("regulator", (a, b), start, float(cost), None, time, effort=effort, weights=weights)


FAMILIES = (fastest, speed_limited, gentlest, time_and_energy, under_a_ceiling, regulator)

# Ways to say g <= 0, and g = 0, for a g of size 1 and any factor c.
AT_MOST_ZERO: dict[str, Callable[[Any, float], Any]] = {
    "plain": lambda g, c: c * g,
    "<=": lambda g, c: c * g <= 0,
    ">=": lambda g, c: c >= c * (g + 1),
    "cubic": lambda g, c: c * (g + g**3),
    "exponential": lambda g, c: c * (ca.exp(g) - 1),
    "twice": lambda g, c: [c * g, g],
}
ZERO: dict[str, Callable[[Any, float], tuple[str, Any]]] = {
    "plain": lambda g, c: ("terminal_constraints", c * g),
    "==": lambda g, c: ("terminal_constraints", c * (g + 1) == c),
    "== among inequalities": lambda g, c: ("terminal_inequalities", c * g == 0),
    "two inequalities": lambda g, c: ("terminal_inequalities", [c * g, -g]),
    "two comparisons": lambda g, c: ("terminal_constraints", [c * g <= 0, g >= 0]),
    "cubic": lambda g, c: ("terminal_constraints", c * (g + g**3)),
}


@dataclass(frozen=True)
class Disguised:
    problem: Problem
    options: dict[str, Any]
    optimum: float
    description: str


class _Disguise:
    """The user's variables are offset + unit * the plain ones."""

    def __init__(self, plain: Plain, random: Random) -> None:
        self.plain, self.random, self.notes = plain, random, [plain.family]
        size, spread = len(plain.start), self.pick("units", {"plain": 0, "1e±2": 2, "1e±6": 6})
        self.control, self.time, self.cost, *units = 10 ** random.uniform(-spread, spread, 3 + size)
        self.unit, self.names = np.array(units), [f"x{i}" for i in range(size)]
        self.offset = self.unit * self.pick("offset", {"0": 0, "1": 1, "1e3": 1e3}) * random.uniform(-1, 1, size)
        self.fields: dict[str, Any] = {"bounds": {}, "final": {}}
        self.rows: list[Callable[[Any, Any], tuple[str, Any]]] = []

    def pick(self, what: str, choices: dict[str, Any]) -> Any:
        name = list(choices)[self.random.integers(len(choices))]
        self.notes.append(f"{what}: {name}")
        return choices[name]

    def factor(self) -> float:
        return float(10 ** self.random.uniform(-6, 6))

    def limit(self, what: str, name: str, bounds: tuple[Any, Any], *sides: Callable[[Any, Any], Any]) -> None:
        way, factor = self.pick(what, {"bounds": None, "bounds too": None} | AT_MOST_ZERO), self.factor()
        if way is None:
            self.fields["bounds"][name] = bounds
        else:
            self.rows += [lambda x, u, g=g: ("path_constraints", way(g(x, u), factor)) for g in sides]

    def constrain(self) -> None:
        plain = self.plain
        if most := plain.most_control:
            box = (-most * self.control, most * self.control)
            self.limit("control limit", "u", box, lambda x, u: u / most - 1, lambda x, u: -u / most - 1)
        for i, ceiling in plain.ceilings.items():
            box = (None, self.offset[i] + self.unit[i] * ceiling)
            self.limit("state limit", self.names[i], box, lambda x, u, i=i, top=ceiling: x[i] - top)  # type: ignore[misc]
        for i, value in enumerate(() if plain.end is None else plain.end.tolist()):
            way, factor = self.pick("final", {"value": None, "value too": None} | ZERO), self.factor()
            if way is None:
                self.fields["final"][self.names[i]] = self.offset[i] + self.unit[i] * value
            else:
                self.rows.append(lambda x, u, i=i, to=value, way=way, c=factor: way(x[i] - to, c))  # type: ignore[misc]

    def add_idle_bounds(self) -> None:
        if self.pick("idle bounds", {"no": False, "yes": True}):
            for name, centre, unit in zip(
                [*self.names, "u"], [*self.offset, 0], [*self.unit, self.control], strict=True
            ):
                low, high = centre + unit * np.array([-1, 1]) * 10 ** self.random.uniform(3, 12, 2)
                self.fields["bounds"].setdefault(name, (low, high if self.random.random() < 0.8 else None))
            if self.plain.duration is None:
                self.fields["final_time"] = (0, self.time * 10 ** self.random.uniform(2, 9))

    def guess(self) -> dict[str, Any] | None:
        sizes = dict(zip([*self.names, "u"], [*self.unit, self.control], strict=True))
        wild = {name: size * 10 ** self.random.uniform(-6, 6) * self.random.normal() for name, size in sizes.items()}
        time = {"final_time": self.time * 10 ** self.random.uniform(-9, 3)}
        guesses = {"none": None, "none too": None, "1e-12": dict.fromkeys(sizes, 1e-12), "wild": wild, "time": time}
        return self.pick("guess", guesses)

    def problem(self) -> Problem:
        plain, (a, b) = self.plain, self.plain.system

        def plainly(x: Any, u: Any = 0) -> tuple[Any, Any]:
            return (x - self.offset) / self.unit, u / self.control

        def dynamics(t: Any, *given: Any) -> Any:
            x, u = plainly(*given[:2])
            return (ca.DM(a) @ x + ca.DM(b) * u) * self.unit / self.time

        def running_cost(t: Any, *given: Any) -> Any:
            x, u = plainly(*given[:2])
            on_states = 0 if plain.weights is None else ca.dot(ca.DM(plain.weights), x**2)
            return (plain.haste + on_states + plain.effort * u**2) * self.cost / self.time

        def rows_of(name: str) -> Callable[..., Any]:
            return lambda t, *given: [
                value for kind, value in (row(*plainly(*given[:2])) for row in self.rows) if kind == name
            ]

        kinds = ("path_constraints", "terminal_constraints", "terminal_inequalities")
        fields: dict[str, Any] = self.fields | {name: rows_of(name) for name in kinds}
        if plain.duration is not None:
            fields["final_time"] = plain.duration * self.time
        initial = dict(zip(self.names, self.offset + self.unit * plain.start, strict=True))
        return Problem(
            states=self.names, controls="u", dynamics=dynamics, running_cost=running_cost, initial=initial, **fields
        )


def disguised(seed: int) -> Disguised:
    random = np.random.default_rng(seed)
    disguise = _Disguise(FAMILIES[seed % len(FAMILIES)](random), random)
    disguise.constrain()
    disguise.add_idle_bounds()
    transcription = disguise.pick("transcription", {name: name for name in ("collocation", "shooting")})
    options = {"guess": disguise.guess(), "transcription": transcription}
    return Disguised(disguise.problem(), options, disguise.plain.optimum * disguise.cost, "; ".join(disguise.notes))

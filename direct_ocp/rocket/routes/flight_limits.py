"""Flight limits and air, each brought in by continuation."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...direct.job import COLD, Job
from ...direct.nlp.mesh import Mesh
from ...errors import SolveError
from ...maths.continuation import follow
from ...maths.numeric import call, norms
from ...problem.guess import Guess
from ...solution.attempts import Attempts
from ...solution.record import Solution
from ..case.keys import Case
from ..physics.body import ATTITUDE, CONTROLS, RATES, STATES, VELOCITY, Features
from ..physics.formulation import LIMIT_CONSTANTS, build_problem, scaling_for, thinned_air
from ..physics.readings import readings

_STEP = replace(COLD, barrier=1e-3, tolerance=1e-5, iterations=150)
_LOOSE = 1.5  # times what the free manoeuvre reaches
_LOOSE_ATTACK, _WIDEST_ATTACK = 0.7, 3.0  # rad more than it reaches, and at most
_LOOSE_RAMPS = 20  # from centred to full in the manoeuvre's time
_LEAP = 2.5  # in final time: a jump to another family of manoeuvres


def lifted(source: Guess | Solution, case: Case, *, flown: bool = False) -> Guess:
    """A guess for the case's model, from a trajectory of another. `flown` integrates its velocity by that model."""
    times, features, problem = source.state.breaks, Features.of(case), build_problem(case)
    start, states, controls = problem.initial_state, source.state.nodes[:, : len(STATES)], source.control(times)
    states[:, ATTITUDE] *= math.copysign(1, states[0, ATTITUDE] @ case.initial.quaternion)
    states[:, VELOCITY] += start[VELOCITY] - states[0, VELOCITY]
    if isinstance(source, Solution) and source.control_names != CONTROLS:
        controls = problem.admissible(source.state.nodes[:, -2:])
    moved = np.cumsum(np.diff(times)[:, None] * (states[1:, VELOCITY] + states[:-1, VELOCITY]) / 2, axis=0)
    place = np.vstack([np.zeros(3), moved])[:, : len(features.place)] + start[len(STATES) :][: len(features.place)]
    mass = np.maximum(1 - case.vehicle.flow * times, 0.05)
    states = np.column_stack([states, place, *[mass] * features.falling_mass])
    if features.gimbal_is_state:
        controls[[0, -1]] = 0
        rate = problem.parameters["max_control_rate"]
        states, controls = np.column_stack([states, controls]), np.gradient(controls, times, axis=0) / rate
    if flown:
        moving = np.r_[VELOCITY, len(STATES) : len(STATES) + len(features.place)]
        for i, step in enumerate(np.diff(times)):
            rates = call(problem.model.running, times[i], states[i], controls[i], problem.constants)[0]
            states[i + 1, moving] = np.nan_to_num(states[i, moving] + step * rates[moving])
    return Guess.from_samples(times, states, controls)


def bring_in(job: Job, case: Case, free: Solution, mesh_for: Callable[[float], Mesh]) -> Solution:
    """From the free manoeuvre, thicken the air and then tighten each limit, one at a time."""
    wanted, states = job.problem.parameters, lifted(free, case).state.nodes
    shown = readings(case, states)
    loose = {
        "max_rate": _LOOSE * norms(states[:, RATES]).max(),
        "max_control_rate": _LOOSE_RAMPS / free.final_time,
        "max_attack": min(shown["attack"].max() + _LOOSE_ATTACK, _WIDEST_ATTACK),
        "max_load": _LOOSE * (shown.get("pressure", 0) * shown["attack"]).max(),
    }
    limits = {name: max(value, wanted[name]) for name, value in loose.items() if name in wanted}
    if "floor" in wanted:
        limits["floor"] = min(shown["altitude"].min() - np.ptp(shown["altitude"]), wanted["floor"])

    def follow_to(label: str, start: Solution, values: Callable[[float], dict[str, float]]) -> tuple[float, Solution]:
        def correct(fraction: float, path: Sequence[tuple[float, Solution]]) -> Solution | None:
            last, problem = path[-1][1], job.problem.updated(parameters=limits | values(fraction))
            step = replace(job, problem=problem, scale=partial(scaling_for, problem))
            name = label if fraction == 1 else f"{label}, {fraction:.0%} of the way"
            found = Attempts().run(step.solve, name, mesh_for(last.final_time), lifted(last, case), _STEP)
            if found is None or found.final_time > _LEAP * last.final_time:
                return None
            return replace(found, stages=last.stages + found.stages)

        return follow(start, correct, job.monitor, least_step=0.03, most_steps=12)[-1]

    solution = free
    if case.atmosphere is not None:
        reached, solution = follow_to("air", solution, partial(thinned_air, job.problem))
        if reached < 1:
            raise SolveError(
                f"No manoeuvre was found in this atmosphere: the last was at {reached:.0%} of its density, taking "
                f"{solution.final_time:.1f} s. Start higher, or raise the thrust.",
                solution,
            )
    keys = {name: (key, factor) for key, (name, factor) in LIMIT_CONSTANTS.items()}
    for name in list(limits):
        key, factor = keys[name]
        unit = (case.limits.usable_gimbal if name == "max_control_rate" else 1) / factor
        tightened = partial(_between, name, limits[name], wanted[name])
        reached, solution = follow_to(key, solution, tightened)
        limits |= tightened(reached)
        if reached < 1:
            met = f" The tightest value met was {limits[name] * unit:.6g}, taking {solution.final_time:.1f} s." * (
                reached > 0
            )
            message = f"No manoeuvre was found within limits.{key} = {wanted[name] * unit:g}.{met} Ease the limit."
            raise SolveError(message, solution)
    return solution


def _between(name: str, loose: float, tight: float, fraction: float) -> dict[str, float]:
    if name == "floor":
        return {name: tight + (loose - tight) * (1 - fraction)}
    return {name: tight * (loose / tight) ** (1 - fraction)}

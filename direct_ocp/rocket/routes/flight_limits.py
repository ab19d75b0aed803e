"""Flight limits and air: ruling out the impossible, and bringing each in by continuation."""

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
from ...maths.numeric import norms
from ...problem.guess import Guess
from ...solution.attempts import Attempts
from ...solution.record import Solution
from ..case.keys import Case
from ..evidence.misses import angle_of_attack, control_table
from ..physics.formulation import ATTITUDE, RATES, STATES, scaling_for, thinned_air

_KEYS = {
    "max_rate": ("max_rate_deg_s", math.degrees(1)),
    "max_control_rate": ("max_control_rate_per_s", 1.0),
    "max_attack": ("max_angle_of_attack_deg", math.degrees(1)),
}
_STEP = replace(COLD, barrier=1e-3, tolerance=1e-5, iterations=150)


def require_possible(case: Case) -> None:
    """Raise, naming the limit, where no solver is needed to see that it cannot be kept."""
    rate, attack = case.limits.max_rate_deg_s, case.limits.max_angle_of_attack_deg
    for name, end in (("initial", case.initial), ("final", case.final)):
        if rate and (spin := math.degrees(norms(end.rates))) > rate * (1 + 1e-9):
            raise SolveError(
                f"The {name} body rate, {spin:.4g} deg/s, is already above limits.max_rate_deg_s = {rate:g}. "
                "Raise the limit or lower that rate."
            )
    if not attack:
        return
    velocity = case.initial.velocity
    start = math.degrees(angle_of_attack(np.append(velocity, case.initial.quaternion)[None])[0])
    if start > attack * (1 + 1e-9):
        raise SolveError(
            f"The initial angle of attack, {start:.4g} deg, is already above limits.max_angle_of_attack_deg = "
            f"{attack:g}. Raise the limit, or start with the axis nearer the velocity."
        )
    if case.atmosphere is None and attack < 90 and norms(velocity) > 0:
        now, wanted = (math.asin(np.clip(v[0] / norms(v), -1, 1)) for v in (velocity, case.final.axis))
        lift = case.vehicle.thrust_accel * math.sin(math.radians(attack))
        sag = case.gravity_m_s2 * math.cos(np.clip(0, now, wanted))
        if wanted > now and lift < sag:
            raise SolveError(
                f"limits.max_angle_of_attack_deg = {attack:g} makes the manoeuvre impossible: at that angle the "
                f"thrust lifts the velocity with {lift:.3g} m/s², and gravity pulls it down with {sag:.3g} m/s². "
                "Raise the limit or the thrust."
            )


def lifted(source: Guess | Solution, case: Case) -> Guess:
    """A guess for the case's model, from a trajectory that may lack its altitude or gimbal states."""
    times = source.state.breaks
    states = source.state.nodes[:, : len(STATES)]
    states[:, ATTITUDE] *= math.copysign(1, states[0, ATTITUDE] @ case.initial.quaternion)
    controls = source.control(times)
    if isinstance(source, Solution):
        rows, table, hold = control_table(source)
        controls = controls if hold == "constant" else np.column_stack([np.interp(times, rows, u) for u in table.T])
    if case.atmosphere is not None:
        climbed = np.cumsum(np.diff(times) * (states[1:, 0] + states[:-1, 0]) / 2)
        states = np.column_stack([states, case.atmosphere.altitude_m + np.append(0, climbed)])
    if limit := case.limits.max_control_rate_per_s:
        controls[[0, -1]] = 0
        states, controls = np.column_stack([states, controls]), np.gradient(controls, times, axis=0) / limit
    return Guess.from_samples(times, states, controls)


def bring_in(job: Job, case: Case, free: Solution, mesh_for: Callable[[float], Mesh]) -> Solution:
    """From the free manoeuvre, thicken the air and then tighten each limit, one at a time."""
    wanted = job.problem.parameters
    loose = {
        "max_rate": 1.5 * norms(free.state.nodes[:, RATES]).max(),
        "max_control_rate": 20 / free.final_time,
        "max_attack": min(angle_of_attack(free.state.nodes).max() + 0.7, 3.0),
    }
    limits = {name: max(value, wanted[name]) for name, value in loose.items() if name in wanted}

    def follow_to(label: str, start: Solution, values: Callable[[float], dict[str, float]]) -> tuple[float, Solution]:
        def correct(fraction: float, path: Sequence[tuple[float, Solution]]) -> Solution | None:
            last, problem = path[-1][1], job.problem.updated(parameters=limits | values(fraction))
            step = replace(job, problem=problem, scale=partial(scaling_for, problem))
            name = label if fraction == 1 else f"{label}, {fraction:.0%} of the way"
            found = Attempts().run(step.solve, name, mesh_for(last.final_time), lifted(last, case), _STEP)
            # A leap in final time is a jump to another family of manoeuvres.
            if found is None or found.final_time > 2.5 * last.final_time:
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
    for name, (key, unit) in _KEYS.items():
        if name in limits:
            tightened = partial(_between, name, limits[name], wanted[name])
            reached, solution = follow_to(key, solution, tightened)
            limits |= tightened(reached)
            if reached < 1:
                raise SolveError(
                    f"No manoeuvre was found within limits.{key} = {wanted[name] * unit:g}. The tightest value met "
                    f"was {limits[name] * unit:.3g}, taking {solution.final_time:.1f} s. Raise the limit.",
                    solution,
                )
    return solution


def _between(name: str, loose: float, tight: float, fraction: float) -> dict[str, float]:
    return {name: tight * (loose / tight) ** (1 - fraction)}

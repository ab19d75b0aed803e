"""The arc structure of a solution: bang, singular, chattering and boundary arcs, and the switch times.

Labels are read from the switching function, which converges as the mesh is refined. The control does not:
it rings wherever the true one chatters.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import casadi as ca
import numpy as np

from ..errors import InputError
from ..maths.curve import points_between
from ..maths.numeric import Array, Mask, norms
from ..problem.statement import Problem
from ..solution.record import Arc, Solution
from .brackets import affine_controls
from .singular import analyse_stretch

# Sizes of Phi, as fractions of its largest.
_VANISHING = 1e-4
_SMALL = 2e-2
_SHORTEST_SINGULAR = 0.02  # of the final time; a double zero of Phi vanishes for about half as long
_SATURATED = 0.98
_FAR_BOUND = 10  # times the largest control
_VISIBLY_REGULARISED = 0.99995  # below this lambda_3, "bang" would misdescribe much of the control
_PRIORITY = ("boundary", "singular", "chattering", "interior", "coast", "bang")


@dataclass(frozen=True, eq=False)
class _Channel:
    """A disk, or one control of a box, sampled in time. `control` is scaled so that its bound is 1."""

    indices: list[int]
    times: Array
    switching: Array
    size: Array
    control: Array
    saturated: Mask


def with_arcs(solution: Solution) -> Solution:
    problem, breaks = solution.problem, solution.state.breaks
    if problem is None or solution.final_time == 0:
        return solution
    count = max(4, 1200 // len(breaks))
    fractions = (np.arange(count) + 0.5) / count
    times = points_between(breaks, fractions).ravel()
    switching, control = np.concatenate(solution.switching.within(fractions)), solution.control(times)

    arcs = _boundary_arcs(solution) + [Arc("coast", -np.inf, np.inf)] * (not solution.control_names)
    free = ~_covered(times, arcs)
    switches: list[float] = []
    for indices in problem.model.channels:
        channel = _channel(problem, solution, indices, times, switching, control)
        # A control that an equality holds is not free to follow Phi, so it neither switches nor is singular.
        held = ca.depends_on(
            problem.model.path[np.flatnonzero(problem.model.paired).tolist()], problem.model.u[indices]
        )
        if held or not all(affine_controls(problem.model)[i] for i in indices) or np.isinf(channel.control).all():
            arcs += [
                Arc("interior", *_span(times, run)) for run in _runs(~channel.saturated) if np.diff(run) > 2 * count
            ]
            continue
        if solution.lambda3 is not None and solution.lambda3 < _VISIBLY_REGULARISED:
            soft = [run for run in _runs(norms(channel.control) < 0.9) if np.ptp(times[slice(*run)]) > times[-1] / 10]
            arcs += [Arc("interior", *_span(times, run)) for run in soft]
        # An exact extremal has Phi = 0 at its switches alone, however small Phi gets between them.
        singular = [] if solution.lambda3 == 1 else _singular_arcs(solution, channel, free)
        found = _switches(solution, channel, free & ~_covered(times, [arc for arc, _ in singular]))
        arcs += [arc for arc, _ in singular]
        arcs += [part for arc, chatters in singular if chatters for part in _chattering_arcs(channel, arc, found, free)]
        switches += found
    return replace(
        solution, arcs=_flattened(arcs, times, solution.final_time), switch_times=tuple(sorted(set(switches)))
    )


def _runs(mask: Mask) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


def _span(times: Array, run: tuple[int, int]) -> tuple[float, float]:
    """The times between samples at which a run starts and ends; infinite at the solution's own ends."""
    start, end = (-np.inf if i == 0 else np.inf if i == len(times) else float(times[i - 1 : i + 1].mean()) for i in run)
    return start, end


def _covered(times: Array, arcs: list[Arc]) -> Mask:
    covered = np.zeros(len(times), dtype=bool)
    for arc in arcs:
        covered |= (arc.start <= times) & (times <= arc.end)
    return covered


def _channel(problem: Problem, solution: Solution, indices: list[int], times: Array, phi: Array, u: Array) -> _Channel:
    low, high = (limit[indices] for limit in problem.box(problem.controls))
    u, phi = u[:, indices], phi[:, indices]
    if problem.model.has_disk:
        half = np.array(problem.control_radius)
        scaled = u / half
    elif np.isinf(low) and np.isinf(high):
        half, scaled = np.array(1.0), np.full(u.shape, np.inf)
    else:
        # A bound that is absent or far away is drawn in, so that "near the other" keeps its meaning.
        used = max(np.abs(u).max(), np.ptp(u), 1e-300)
        low = np.where(u.min() - low > _FAR_BOUND * used, u.min() - used, low)
        high = np.where(high - u.max() > _FAR_BOUND * used, u.max() + used, high)
        half = np.maximum((high - low) / 2, 1e-300)
        scaled = (u - low) / half - 1
    size = norms(phi * half)
    size /= max(size.max(), 1e-300)
    return _Channel(indices, times, phi, size, scaled, np.isfinite(scaled[:, 0]) & (norms(scaled) > _SATURATED))


def _boundary_arcs(solution: Solution) -> list[Arc]:
    """Stretches on a constraint, trimmed to where its multiplier acts. A mere touch trims to nothing."""
    breaks, arcs = solution.state.breaks, []
    values, masses = solution.path.values, solution.path_multiplier.values[:, 0] * np.diff(breaks)[:, None]
    for i, name in enumerate(solution.path_names):
        if solution.problem.model.paired[i]:  # an equality holds throughout, so it marks no arc
            continue
        depth = np.abs(values[..., i]).max()
        size = max(depth, abs(solution.cost) * 3e-2 / max(masses[:, i].sum(), 1e-300) * (depth < 1e-3))
        if masses[:, i].sum() * max(depth, 1.0 * (depth < 1e-3)) < 1e-6 * abs(solution.cost):
            continue
        for first, last in _runs(values[..., i].mean(axis=1) > -2e-3 * size):
            mass = masses[first:last, i]
            acting = np.flatnonzero(
                mass > 1e-3 * masses[:, i].max() * np.diff(breaks)[first:last] / np.diff(breaks).max()
            )
            if len(acting) and acting[-1] - acting[0] > 3:
                arcs.append(
                    Arc(
                        "boundary",
                        float(breaks[first + acting[0]]),
                        float(breaks[first + acting[-1] + 1]),
                        constraint=name,
                    )
                )
    return arcs


def _singular_arcs(solution: Solution, channel: _Channel, free: Mask) -> list[tuple[Arc, bool]]:
    """Each singular arc, and whether the chattering theorem applies to it."""
    times, end, breaks = channel.times, solution.final_time, solution.control.breaks
    interval = np.searchsorted(breaks, times) - 1
    loose, small = free & ~channel.saturated, free & (channel.size < _SMALL)
    # One long piece that stands for a singular arc can only make Phi vanish on average.
    stands_in = (np.diff(breaks) > end / 10) & (np.bincount(interval, ~small, len(breaks) - 1) == 0)
    vanishing = (free & (channel.size < _VANISHING)) | (loose & stands_in[interval])
    if (solution.lambda3 or 0) >= _VISIBLY_REGULARISED or solution.method == "direct":
        for first, last in _runs(loose):
            long = interval[last - 1] - interval[first] > 8 and times[last - 1] - times[first] > end / 4
            # Regularising smears the chattering into the run, so there Phi decides where it can.
            if long and (solution.method == "direct" or vanishing[first:last].mean() < 0.25):
                vanishing[first:last] = True
    touches = _runs(~loose) if len(breaks) == len(solution.state.breaks) else []

    names, found = tuple(solution.control_names[i] for i in channel.indices), []
    runs = [run for run in _runs(vanishing) if times[run[1] - 1] - times[run[0]] > _SHORTEST_SINGULAR * end]
    for first, last in _merged(runs, channel.size):
        if not loose[first:last].any() and norms(np.ptp(channel.control[first:last], axis=0)) < 1 - _SATURATED:
            continue  # one steady bang, however small Phi looks beside a peak elsewhere
        try:
            point = analyse_stretch(solution, times[first], times[last - 1], channel.indices)
            order, chatters = point.order, point.order % 2 == 0 and point.control_is_interior
        except (InputError, np.linalg.LinAlgError):
            order, chatters = None, False
        # The junction is where the control leaves its bound for good. Ringing may touch it briefly.
        ringing = loose.copy()
        for start, stop in touches:
            ringing[start:stop] = interval[stop - 1] - interval[start] < 2 - chatters and small[start:stop].all()
        off_bound = _runs(ringing & (vanishing if chatters else vanishing | small))
        longest = max(off_bound, key=lambda run: min(run[1], last) - max(run[0], first), default=(0, 0))
        run = longest if 3 * (min(longest[1], last) - max(longest[0], first)) > last - first else (first, last)
        found.append((Arc("singular", *_span(times, run), order=order, controls=names), chatters))
    return found


def _merged(runs: list[tuple[int, int]], size: Array) -> list[tuple[int, int]]:
    """Join runs that only a ripple of Phi separates."""
    joined = runs[:1]
    for first, last in runs[1:]:
        if size[joined[-1][1] : first].max() < _SMALL / 4:
            joined[-1] = (joined[-1][0], last)
        else:
            joined.append((first, last))
    return joined


def _switches(solution: Solution, channel: _Channel, regular: Mask) -> list[float]:
    """Dips of |Phi| across which it turns by more than a right angle: crossings and near misses alike."""
    size, phi, found = channel.size, channel.switching, []
    for first, last in _runs(regular):
        inner = np.arange(first + 1, last - 1)
        dips = inner[(size[inner] <= size[inner - 1]) & (size[inner] < size[inner + 1])].tolist()
        edges = [first, *dips, last - 1]
        peaks = [start + int(size[start : end + 1].argmax()) for start, end in pairwise(edges)]
        for dip, (before, after) in zip(dips, pairwise(peaks), strict=True):
            deep = size[dip] < 0.7 * min(size[before], size[after])
            # Each side must be a bang, or large enough that a finer mesh would make it one.
            bangs = all(channel.saturated[peak] or size[peak] > _VANISHING for peak in (before, after))
            reverses = channel.control[before] @ channel.control[after] < 0 or min(size[before], size[after]) > _SMALL
            if deep and bangs and reverses and phi[before] @ phi[after] < 0:
                found.append(_switch_time(solution, channel, dip))
    return found


def _switch_time(solution: Solution, channel: _Channel, dip: int) -> float:
    """Where Phi passes closest to zero; or, on a mesh, where a clean switch would have the same effect."""
    times = channel.times[dip - 1 : dip + 2][[0, 2]]
    for _ in range(4):
        early, late = solution.switching(times)[:, channel.indices]
        chord = late - early
        time = float(times[0] + np.clip(-(early @ chord) / max(chord @ chord, 1e-300), 0, 1) * (times[1] - times[0]))
        times = np.clip(time + np.array([-1, 1]) * (times[1] - times[0]) / 4, 0, solution.final_time)
    if solution.control_hold != "constant":
        return time
    breaks = solution.control.breaks
    piece = int(np.clip(np.searchsorted(breaks, time) - 1, 0, len(breaks) - 2))
    nearest = breaks[np.abs(breaks - time).argmin()]
    first, last = max(piece - 1, 0), min(piece + 1, len(breaks) - 2)
    heading = channel.switching[dip + 1] - channel.switching[dip - 1]
    samples = np.searchsorted(channel.times, breaks[first : last + 1]).clip(max=len(channel.times) - 1)
    along = channel.control[samples] @ (heading / max(norms(heading), 1e-300))
    if along[0] > -0.8 or along[-1] < 0.8:
        return float(nearest) if breaks[piece + 1] - breaks[piece] > 0.04 * solution.final_time else time
    return float(breaks[first] + np.diff(breaks[first : last + 2]) @ ((along[-1] - along) / (along[-1] - along[0])))


def _chattering_arcs(channel: _Channel, singular: Arc, switches: list[float], free: Mask) -> list[Arc]:
    """From each junction out to the switch beyond which the bangs are large."""
    arcs = []
    for junction, sign in ((singular.start, -1), (singular.end, 1)):
        distance = sign * (channel.times - junction)
        stops = distance[(distance > 0) & ((channel.size > _SMALL) | ~free)]
        if np.isinf(junction) or not len(stops) or stops.min() <= distance[distance > 0].min():
            continue
        near = sorted(sign * (time - junction) for time in switches if 0 < sign * (time - junction) < stops.min())
        bangs = np.diff(near)
        ratio = float(bangs[-2] / bangs[-1]) if len(bangs) > 1 else None
        start, end = sorted([junction, junction + sign * float(max(near, default=stops.min()))])
        arcs.append(Arc("chattering", start, end, controls=singular.controls, ratio=ratio))
    return arcs


def _flattened(arcs: list[Arc], times: Array, end: float) -> tuple[Arc, ...]:
    """One sequence from 0 to the end. Where arcs overlap the rarer kind wins, and the rest is bang."""
    ranked = [*sorted(arcs, key=lambda arc: (_PRIORITY.index(arc.kind), arc.start)), Arc("bang", 0.0, end)]
    cuts = sorted({min(max(time, 0.0), end) for arc in ranked for time in (arc.start, arc.end)})
    sequence: list[Arc] = []
    for start, stop in pairwise(cuts):
        arc = next(arc for arc in ranked if arc.start <= start and stop <= arc.end)
        sliver = arc.kind == "bang" and np.searchsorted(times, stop) - np.searchsorted(times, start) < 2
        if sequence and (sliver or replace(sequence[-1], start=arc.start, end=arc.end) == arc):
            sequence[-1] = replace(sequence[-1], end=stop)
        else:
            sequence.append(replace(arc, start=start, end=stop))
    return tuple(sequence)

"""The three parameters that are tuned, and the bounds that a case's goals set on them."""

import math
from dataclasses import replace

import numpy as np

from gflux.case.settings import Optimize
from gflux.solver.roles import HEATING, ROLES
from gflux.solver.segments import Flags, Floats, Segments

POWER, DURATION, SIGMA = range(3)  # the columns of every array of parameters
_DIMMEST = 1e-3  # of the highest power: a lit piece stays lit


def is_tuned(segments: Segments, goals: Optimize) -> Flags:
    """Whether each is lit, and of a role that the goals are for. The others only heat."""
    role = segments.labels("role")
    chosen = [ROLES.index(name) for name in goals.roles or ROLES]
    return (segments.power > 0) & np.isin(role, chosen) & (role != HEATING)


def parameter_bounds(segments: Segments, goals: Optimize) -> tuple[Floats, Floats, Floats]:
    """Each segment's parameters (W, s, m), and their lower and upper bounds; each shape (n, 3)."""
    values = np.column_stack([segments.power, segments.duration, segments.sigma])
    low = values.copy()
    high = values.copy()
    lit = is_tuned(segments, goals)
    lines = lit & (segments.length > 0)
    spots = lit & ~lines
    if goals.power:
        low[lit, POWER], high[lit, POWER] = power_range(goals.power, goals.power_step)
    if goals.sigma:
        low[lit, SIGMA], high[lit, SIGMA] = goals.sigma
    if goals.speed:
        low[lines, DURATION] = segments.length[lines] / goals.speed[1]
        high[lines, DURATION] = segments.length[lines] / goals.speed[0]
        low[spots, DURATION] /= dwell_factor(goals.speed)
        high[spots, DURATION] *= dwell_factor(goals.speed)
    if goals.dwell:
        low[spots, DURATION], high[spots, DURATION] = goals.dwell
    return values, low, high


def power_range(bounds: tuple[float, float], step: float | None) -> tuple[float, float]:
    """The least and the most (W) that a lit piece may have: whole steps, if there is a step."""
    low, high = bounds
    low = max(low, _DIMMEST * high)
    if step is None:
        return low, high
    return step * max(math.ceil(low / step - 1e-9), 1), step * math.floor(high / step + 1e-9)


def dwell_factor(speed: tuple[float, float]) -> float:
    """How far up or down a spot's dwell may go, given only bounds on the speed."""
    return math.sqrt(speed[1] / speed[0])


def with_parameters(segments: Segments, values: Floats) -> Segments:
    """The segments with other parameters, shape (n, 3), and the same gaps in time between them."""
    extra = values[:, DURATION] - segments.duration
    extra[np.isclose(values[:, DURATION], segments.duration, rtol=1e-9, atol=0)] = 0
    by_time = np.argsort(segments.start, kind="stable")
    delays = np.append(0.0, np.cumsum(extra[by_time]))
    rank = np.argsort(by_time)
    return replace(
        segments,
        start=segments.start + delays[rank],
        end=segments.end + delays[rank + 1],
        power=values[:, POWER],
        sigma=values[:, SIGMA],
    )

"""Melt depths by direct evaluation, starting from what a march has interpolated."""

import numpy as np

from gflux.solver.maps.block import Block
from gflux.solver.maps.steps import Goal
from gflux.solver.numerics.newton import step_to_liquidus
from gflux.solver.quadrature.model import QuadratureRule
from gflux.solver.segments import Floats

_LAST_STEP = 0.7e-6  # m; what is left after a Newton step this short is far less
_ROUNDS = 12
_SMOOTH_DEPTHS = 2.0  # depth_sigmas, over which four levels hold the profile
_RIM_LEVELS = np.array([1.0, 0.62, 0.32, 0.11, 0.0])  # of the first level below the surface


def melt_depths(block: Block, goal: Goal, rule: QuadratureRule) -> Floats:
    """Shape (y, x), in m: 0 where nothing melted, and infinite where the melt passes the floor."""
    (x, y, z), melted = block.axes, block.melted
    melts, through = block.deepest, melted[0]
    gap = np.diff(z, append=z[-1])[(np.searchsorted(z, -melts[0]) - 1).clip(0)]
    if through.any() and block.floor < z[0]:
        levels = np.append(np.linspace(block.floor, z[0], 3), 0.6 * z[0])
        melts = np.where(through, block.deepest_melts(levels, through), melts)
        gap[through] = -z[0] / 2
        through = through & (melts[0] >= -block.floor * (1 - 1e-6))
    # Under a shallow flux the profile bends too sharply to interpolate from the surface.
    is_smooth = len(z) >= 4 and -z[-4] <= _SMOOTH_DEPTHS * block.depth_sigma
    if len(z) > 1 and not is_smooth and (rim := melted[-1] & ~melted[:-1].any(axis=0)).any():
        melts = np.where(rim, block.deepest_melts(z[-2] * _RIM_LEVELS, rim), melts)
        gap[rim] /= 3
    depths = np.where(through, np.inf, 0.0)
    j, i = np.nonzero(melted.any(axis=0) & ~through)
    (best, best_at, rival, rival_at), gap = melts[:, j, i], gap[j, i]
    found = _polished(block, np.array([x[i], y[j], -best, best_at]), goal, rule)
    # Interpolation may have put two melts in the wrong order, the more so between distant levels.
    doubt = 2 * np.abs(found - best) + 0.1 * gap**2 / (gap + best)
    close = np.flatnonzero((rival > 0) & (rival + doubt > found + _LAST_STEP))
    points = np.array([x[i], y[j], -rival, rival_at])[:, close]
    found[close] = np.maximum(found[close], _polished(block, points, goal, rule))
    depths[j, i] = np.maximum(found, 1e-9)  # a column that only grazes the liquidus has melted too
    return depths


def _polished(block: Block, points: Floats, goal: Goal, rule: QuadratureRule) -> Floats:
    """The greatest depth (m) of the liquidus near each of `points` (4, n) of x, y, z, t."""
    active = np.arange(points.shape[1])
    for _ in range(3):
        part = points[:, active]
        moved = _to_liquidus(block, part, goal, rule)
        points[:, active] = part
        # Where the interpolated depth was off, its time is off too.
        active, moved = active[moved > _LAST_STEP], moved[moved > _LAST_STEP]
        if not len(active):
            break
        part = points[:, active]
        step = (moved + 0.05 * -part[2]) * (moved - part[2]) / (2 * rule.diffusivity)
        for share in (1, 0.25):
            _to_hottest(block, part, share * step, rule)
        points[:, active] = part
    return -points[2]


def _to_liquidus(block: Block, points: Floats, goal: Goal, rule: QuadratureRule) -> Floats:
    """Move each point along z to the liquidus, by bracketed Newton steps. Returns how far."""
    z, start = points[2], points[2].copy()
    low, high, active = np.full(len(z), block.floor), np.zeros(len(z)), np.arange(len(z))
    for _ in range(_ROUNDS):
        if not len(active):
            break
        here = z[active]
        temperature, _, _, slope = block.probe(points.take(active, axis=1), rule)
        molten = temperature > goal.liquidus
        high[active[molten]], low[active[~molten]] = here[molten], here[~molten]
        rise = np.maximum(temperature - goal.base, 1e-9)
        step = step_to_liquidus(rise, goal.liquidus - goal.base, slope)
        # Toward the surface the slope vanishes, and a plain step would overshoot.
        target = np.maximum(here - step, 2 * here - 2e-6)
        inside = (low[active] <= target) & (target <= high[active])
        z[active] = np.where(inside, target, (low[active] + high[active]) / 2)
        active = active[np.abs(z[active] - here) > np.where(inside, _LAST_STEP, _LAST_STEP / 3)]
    return np.abs(z - start)


def _to_hottest(block: Block, points: Floats, step: Floats, rule: QuadratureRule) -> None:
    """Move each point in time to the nearest peak, climbing in steps (s) that grow."""

    def temperature(chosen: np.ndarray, times: Floats) -> Floats:
        return block.probe(np.vstack([points[:3, chosen], times]), rule)[0]

    active = np.arange(len(step))
    times = points[3] + step * np.array([[-1], [0], [1]])
    values = np.array([temperature(active, row) for row in times])
    for _ in range(_ROUNDS):
        active = np.flatnonzero(values[1] < values.max(axis=0))
        if not len(active):
            break
        # Drop the colder end, and go on past the hotter one.
        back = values[0, active] > values[2, active]
        for table in (times, values):
            table[:, active] = np.where(
                back, table[[1, 0, 0]][:, active], table[[1, 2, 2]][:, active]
            )
        times[2, active] += 1.5 * (times[1, active] - times[0, active])
        values[2, active] = temperature(active, times[2, active])
    with np.errstate(all="ignore"):
        rising, falling = np.diff(values, axis=0) / np.diff(times, axis=0)
        vertex = (times[0] + times[1] + (times[2] - times[0]) * rising / (rising - falling)) / 2
    vertex = np.where((values[1] >= values.max(axis=0)) & np.isfinite(vertex), vertex, times[1])
    better = temperature(np.arange(len(step)), vertex) > values[1]
    points[3] = np.where(better, vertex, times[1])

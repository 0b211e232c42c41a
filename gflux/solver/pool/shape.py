"""One pool's extent, from small grids that turn with the beam and shrink to fit the pool.

A frame here is a box (u0, u1, v0, v1) in the axes of `beam_frame`.
"""

import math
from typing import NamedTuple

import numpy as np

from gflux.solver.beam_shape import extent, finest
from gflux.solver.jit.compiled import allocating_subkernel, kernel, spliced_subkernel, subkernel
from gflux.solver.pool.beam_frame import (
    BeamFrame,
    PoolHeat,
    inside_walls,
    old_in_frame,
    rise_in_frame,
)
from gflux.solver.pool.contours import deepest_crossing, flood_outline
from gflux.solver.segments import Floats

_SEED, _OUTLINE, _FRONT, _DEPTH, _KEEL, _DONE = range(6)  # what each grid in turn looks for
_ATTEMPTS = 40
_LARGEST = 0.2  # m; a pool that is larger than this has no edge


# What the stages have found so far, in m.
_SEED_U, _SEED_V, _KEEL_U, _KEEL_V, _KEEL_DEPTH, _GRID_DEPTH = range(6)


class _Search(NamedTuple):
    """One pool's search, in m. The frame and the grid's depth are a guess at the next pool too."""

    frame: Floats
    edges: Floats  # the pool's, as a frame
    outline: Floats  # the first point and the step of the outline's grid, in u and then in v
    found: Floats
    size: Floats  # length, width, depth


@kernel
def measure_pools(heat: PoolHeat, samples: Floats, liquidus: float) -> Floats:
    """Length, width and depth, shape (n, 3), for rows of time, x, y, direction, σ and base."""
    sizes = np.zeros((len(samples), 3))
    frame, edges, outline, found = np.empty(4), np.empty(4), np.ones(4), np.zeros(6)
    for n in range(len(samples)):
        time, x, y, angle = samples[n, 0], samples[n, 1], samples[n, 2], samples[n, 3]
        spot, base = samples[n, 4], samples[n, 5]
        sigma, size = finest(heat.rule.shape, spot), extent(heat.rule.shape, spot, 1.0)
        cut = time - heat.old_width**2 / (2 * heat.rule.diffusivity)
        cos, sin = math.cos(angle), math.sin(angle)
        view = BeamFrame(time, x, y, cos, sin, sigma, size, cut, base, liquidus - base)
        if n == 0 or not sizes[n - 1, 2] > 0:  # else the last pool is the best guess
            frame[0], frame[1], frame[2], frame[3] = -4 * size, 2 * size, -2 * size, 2 * size
            found[_GRID_DEPTH] = sigma
        if not _measure(heat, view, _Search(frame, edges, outline, found, sizes[n])):
            sizes[n, 0] = sizes[n, 1] = sizes[n, 2] = math.nan
    return sizes


@spliced_subkernel
def _measure(heat: PoolHeat, view: BeamFrame, search: _Search) -> bool:
    """Fill in the pool's size. Returns whether it has an edge."""
    walls, held, old = heat.packed.walls, np.zeros(5), np.empty((0, 0, 0))
    stage, pool = _SEED, np.zeros((1, 1), np.bool_)
    for _ in range(_ATTEMPTS):
        search.found[_GRID_DEPTH] = min(search.found[_GRID_DEPTH], -walls[2, 0])
        u, v, z = _grid_for(stage, search, view, -walls[2, 0])
        if not max(u[-1] - u[0], v[-1] - v[0], search.found[_GRID_DEPTH]) < _LARGEST:
            break
        if _widen(held, search, u, v):
            old = old_in_frame(heat, view, held)
        rise = rise_in_frame(heat, view, old, held, u, v, z)
        if stage == _SEED:
            stage = _find_seed(rise[0], u, v, walls, view, search)
        elif stage == _OUTLINE:
            seed_u, seed_v = search.found[_SEED_U], search.found[_SEED_V]
            pool = flood_outline(rise[0], u, v, seed_u, seed_v, walls, view, search.edges)
            stage = _fit_outline(u, v, view.sigma, search)
        elif stage == _FRONT:
            stage = _find_front(rise[0], u, v, walls, view, search)
        else:
            deepest = deepest_crossing(rise, view.level, u, v, z, pool, search.outline)
            stage = _fit_depth(stage, deepest, -walls[2, 0], search)
        if stage == _DONE:
            break
    return stage == _DONE


@allocating_subkernel
def _grid_for(
    stage: int, search: _Search, view: BeamFrame, thickness: float
) -> tuple[Floats, Floats, Floats]:
    """The axes u, v and z (m) on which a stage looks, in metal that is `thickness` m deep."""
    frame, edges, outline, found, size = search
    if stage == _SEED:
        finer = min(int(0.5 + 0.5 * view.size / view.sigma), 8)
        u = _even(-3 * view.size, view.size, 15 * finer + 1)
        return u, _even(-view.size, view.size, 6 * finer + 1), np.zeros(1)
    if stage == _OUTLINE:
        return _even(frame[0], frame[1], 48), _even(frame[2], frame[3], 31), np.zeros(1)
    if stage == _FRONT:
        u = _even(edges[1] - outline[1], edges[1] + outline[1], 32)
        return u, _even(edges[2], edges[3], 31), np.zeros(1)
    if stage == _DEPTH:
        z = _even(-found[_GRID_DEPTH], -found[_GRID_DEPTH] / 6, 6)
        return _even(edges[0], edges[1], 16), _even(edges[2], edges[3], 11), z
    u = _even(found[_KEEL_U] - size[0] / 20, found[_KEEL_U] + size[0] / 20, 8)
    v = _even(found[_KEEL_V] - size[1] / 14, found[_KEEL_V] + size[1] / 14, 7)
    return u, v, _even(-min(1.15 * found[_KEEL_DEPTH], thickness), -0.9 * found[_KEEL_DEPTH], 4)


@subkernel
def _widen(held: Floats, search: _Search, u: Floats, v: Floats) -> bool:
    """If the grid leaves the frame and the depth in which old heat is `held`, choose new ones."""
    frame, depth = search.frame, search.found[_GRID_DEPTH]
    is_inside = held[0] <= u[0] and u[-1] <= held[1] and held[2] <= v[0] and v[-1] <= held[3]
    if is_inside and depth <= held[4]:
        return False
    pad = 0.25 * max(frame[1] - frame[0], frame[3] - frame[2])
    held[0], held[1] = min(u[0], frame[0]) - pad, max(u[-1], frame[1]) + pad
    held[2], held[3] = min(v[0], frame[2]) - pad, max(v[-1], frame[3]) + pad
    held[4] = 2 * depth
    return True


@allocating_subkernel
def _find_seed(
    rise: Floats, u: Floats, v: Floats, walls: Floats, view: BeamFrame, search: _Search
) -> int:
    """Note the hottest molten point of `rise` (K; v, u). Returns the next stage."""
    hottest = view.level
    for j in range(len(v)):
        for i in range(len(u)):
            if rise[j, i] > hottest and inside_walls(walls, view, u[i], v[j]) >= 0:
                hottest, search.found[_SEED_U], search.found[_SEED_V] = rise[j, i], u[i], v[j]
    return _OUTLINE if hottest > view.level else _DONE


@allocating_subkernel
def _fit_outline(u: Floats, v: Floats, sigma: float, search: _Search) -> int:
    """Note the length and the width, if the frame fits the pool. Returns the next stage."""
    frame, edges, outline, found, size = search
    if not _refit(frame, edges, found[_SEED_U], found[_SEED_V]):
        return _OUTLINE
    size[0], size[1] = edges[1] - edges[0], edges[3] - edges[2]
    outline[0], outline[1], outline[2], outline[3] = u[0], u[1] - u[0], v[0], v[1] - v[0]
    # The front of a long pool is steeper than the outline's grid can tell.
    return _FRONT if outline[1] > 0.4 * sigma else _DEPTH


@spliced_subkernel
def _find_front(
    rise: Floats, u: Floats, v: Floats, walls: Floats, view: BeamFrame, search: _Search
) -> int:
    """Correct the length from `rise` (K; v, u) around the front. Returns the next stage."""
    front, row = np.empty(4), 0
    for j in range(len(v)):
        row = j if rise[j, 0] > rise[row, 0] else row
    flood_outline(rise, u, v, u[0], v[row], walls, view, front)
    if front[1] < math.inf:
        search.size[0] = front[1] - search.edges[0]
    return _DEPTH


@subkernel
def _fit_depth(
    stage: int, keel: tuple[float, float, float], thickness: float, search: _Search
) -> int:
    """Note the deepest crossing, `keel` (m: depth, u, v), or resize the grid; the next stage."""
    deepest, found = keel[0], search.found
    depth = found[_GRID_DEPTH]
    if stage == _KEEL or deepest >= thickness or depth < 1e-7:
        search.size[2] = deepest if deepest > 0 or stage != _KEEL else found[_KEEL_DEPTH]
        found[_GRID_DEPTH] = max(1.3 * search.size[2], 1e-7)
        return _DONE
    if 0.5 * depth < deepest < depth:
        found[_KEEL_DEPTH], found[_KEEL_U], found[_KEEL_V] = keel
        return _KEEL
    found[_GRID_DEPTH] = 2 * depth if deepest >= depth else 1.3 * max(deepest, depth / 6)
    return _DEPTH


@allocating_subkernel
def _even(low: float, high: float, count: int) -> Floats:
    """np.linspace, but quicker to compile."""
    points = np.empty(count)
    for n in range(count):
        points[n] = low + (high - low) * n / (count - 1)
    return points


@allocating_subkernel
def _refit(frame: Floats, edges: Floats, seed_u: float, seed_v: float) -> bool:
    """Move `frame` to lie closely around `edges`, and say whether it did so already."""
    fitted = True
    for low, seed in ((0, seed_u), (2, seed_v)):
        span, first, last = frame[low + 1] - frame[low], edges[low], edges[low + 1]
        if math.isnan(first):
            first, last, fitted = seed - span / 8, seed + span / 8, False
        fitted = fitted and 0.55 * span < last - first < span
        first = frame[low] - span if first == -math.inf else first
        last = frame[low + 1] + span if last == math.inf else last
        frame[low], frame[low + 1] = first - 0.15 * (last - first), last + 0.15 * (last - first)
    return fitted

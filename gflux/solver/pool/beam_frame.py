"""The rise on small grids that turn with the beam: u runs along its travel, and v to its left."""

import math
from typing import NamedTuple

import numpy as np

from gflux.solver.background import PackedBackground, background_at
from gflux.solver.evaluate.field import add_heat
from gflux.solver.evaluate.grid import add_puffs
from gflux.solver.evaluate.mirrors import add_images
from gflux.solver.history.packed import PackedHeat
from gflux.solver.jit.compiled import allocating_subkernel, inlined_subkernel, spliced_subkernel
from gflux.solver.numerics.interpolation import chebyshev_points, lagrange, resample
from gflux.solver.quadrature.model import QuadratureRule
from gflux.solver.quadrature.puffs import X, Y, emit, shallowest_depth, with_room
from gflux.solver.segments import Floats

NODE_STEPS = 0.125 * np.arange(1, 161)  # half widths, in widths of old heat, with known node counts


class PoolHeat(NamedTuple):
    """`counts` says how many Chebyshev points hold old heat on each of `NODE_STEPS`."""

    packed: PackedHeat
    background: PackedBackground
    rule: QuadratureRule
    old_width: float
    counts: Floats


class BeamFrame(NamedTuple):
    """The beam at one moment."""

    time: float
    x: float
    y: float
    cos: float
    sin: float
    sigma: float  # the finest
    size: float  # how far from its centre the flux may be at its strongest, and a σ more
    cut: float  # heat put in before this is old
    base: float  # the uniform background, K
    level: float  # the liquidus over that


@inlined_subkernel
def turned_point(view: BeamFrame, u: float, v: float) -> tuple[float, float]:
    """The x and y of a point in the beam's frame."""
    return view.x + u * view.cos - v * view.sin, view.y + u * view.sin + v * view.cos


@inlined_subkernel
def inside_walls(walls: Floats, view: BeamFrame, u: float, v: float) -> float:
    """How far a point lies inside the nearest wall."""
    x, y = turned_point(view, u, v)
    return min(x - walls[0, 0], walls[0, 1] - x, y - walls[1, 0], walls[1, 1] - y)


@allocating_subkernel
def _upright(
    view: BeamFrame, u0: float, u1: float, v0: float, v1: float
) -> tuple[float, float, float, float]:
    """The upright box around a frame."""
    u, v, long, wide = (u0 + u1) / 2, (v0 + v1) / 2, (u1 - u0) / 2, (v1 - v0) / 2
    x, y = turned_point(view, u, v)
    dx = long * abs(view.cos) + wide * abs(view.sin)
    dy = long * abs(view.sin) + wide * abs(view.cos)
    return x - dx, x + dx, y - dy, y + dy


@spliced_subkernel
def old_in_frame(heat: PoolHeat, view: BeamFrame, held: Floats) -> Floats:
    """The rise from old heat at Chebyshev points of the frame and depth in `held`: (z, v, u)."""
    packed, _, rule, old_width, counts = heat
    box = _upright(view, held[0], held[1], held[2], held[3])
    half = math.hypot(held[1] - held[0], held[3] - held[2]) / 2
    count = counts[min(int(half / (old_width * NODE_STEPS[0])), len(counts) - 1)]
    depths = counts[min(int(held[4] / (2 * old_width * NODE_STEPS[0])), len(counts) - 1)]
    x, y = chebyshev_points(count, box[0], box[1]), chebyshev_points(count, box[2], box[3])
    upright = np.zeros(depths * count * count)
    add_heat(
        packed, rule, view.time, view.cut, x, y, chebyshev_points(depths, -held[4], 0.0), upright
    )
    u, v = chebyshev_points(count, held[0], held[1]), chebyshev_points(count, held[2], held[3])
    turned = np.empty((2, count * count))
    for j in range(count):
        for i in range(count):
            turned[0, j * count + i], turned[1, j * count + i] = turned_point(view, u[i], v[j])
    lines = np.dot(lagrange(x, turned[0]), upright.reshape((-1, count)).T)
    across, old = lagrange(y, turned[1]), np.zeros((depths, count, count))
    for k in range(depths):
        for n in range(count * count):
            for j in range(count):
                old[k, n // count, n % count] += across[n, j] * lines[n, k * count + j]
    return old


@spliced_subkernel
def rise_in_frame(
    heat: PoolHeat, view: BeamFrame, old: Floats, held: Floats, u: Floats, v: Floats, z: Floats
) -> Floats:
    """The rise on a grid in the beam's frame, shape (z, v, u)."""
    down = lagrange(chebyshev_points(old.shape[0], -held[4], 0.0), z)
    across = lagrange(chebyshev_points(old.shape[1], held[2], held[3]), v)
    along = lagrange(chebyshev_points(old.shape[2], held[0], held[1]), u)
    rise = resample(old.ravel(), down, across, along)[0]
    box, walls, rule = _upright(view, u[0], u[-1], v[0], v[-1]), heat.packed.walls, heat.rule
    shallowest = shallowest_depth(z, walls)
    puffs = emit(heat.packed.rows, rule, view.time, view.cut, view.time, box, shallowest)
    floor = np.empty((3, 2))
    for axis in range(2):  # walls are not upright in the beam's frame, so their images are puffs
        low, high = walls[axis]
        near = (box[2 * axis], box[2 * axis + 1], rule.reach)
        if low > -math.inf or high < math.inf:
            count = len(puffs)
            puffs = with_room(puffs, count, add_images(puffs.T, count, axis, low, high, near))
            puffs = puffs[: add_images(puffs.T, count, axis, low, high, near)]
        floor[axis, 0], floor[axis, 1] = -math.inf, math.inf
    floor[2, 0], floor[2, 1] = walls[2, 0], 0.0
    for n in range(len(puffs)):
        dx, dy = puffs[n, X] - view.x, puffs[n, Y] - view.y
        puffs[n, X], puffs[n, Y] = dx * view.cos + dy * view.sin, dy * view.cos - dx * view.sin
    add_puffs(puffs, rule, floor, u, v, z, rise)
    for n in range(len(rise) if len(heat.background.layout) else 0):
        x, y = turned_point(view, u[n % len(u)], v[n // len(u) % len(v)])
        here = background_at(heat.background, x, y, z[n // (len(u) * len(v))], view.time)
        rise[n] += here[0] - view.base
    return rise.reshape((len(z), len(v), len(u)))

"""The heat sum on a small grid, in explicit vectors of float32: the maps' innermost loops.

Every puff is positive and positions count from the subblock's centre, so the sum is good to about
1e-5 of itself, a hundredth of what maps promise.
"""

import math
from typing import NamedTuple

import numpy as np

from gflux.solver.beam_shape import is_round
from gflux.solver.evaluate.mirrors import image_count, image_of
from gflux.solver.evaluate.planes import (
    DEPTH_SHARPNESS,
    PEAK,
    QUANTITIES,
    X_SHARPNESS,
    Y_SHARPNESS,
    Plane,
    X,
    Y,
    Z,
    give_shape,
    is_separable,
)
from gflux.solver.jit.compiled import allocating_subkernel, subkernel
from gflux.solver.jit.lanes import (
    BAND,
    WIDTH,
    empty_band,
    exp2_minus,
    filled,
    load,
    plus_outer,
    plus_rows,
    root,
    spread,
    store,
    store_band,
    where,
)
from gflux.solver.quadrature.model import QuadratureRule
from gflux.solver.quadrature.panels import (
    HALVINGS,
    first_panel,
    panel_lanes,
    reaching,
    rows_between,
)
from gflux.solver.quadrature.puffs import shallowest_depth
from gflux.solver.rows import DEPTH
from gflux.solver.segments import Box, Flags, Floats, Singles

Axes = tuple[Floats, Floats, Floats]  # x, y, z

_BATCH = 128  # puffs whose factors fit the first-level cache
_FAINT = 2.0**-40  # K; see `exp2_minus`


class Subblock(NamedTuple):
    """A subblock with whole lanes of points along x and y, and room to work in.

    `z` and the plane's `x` and `y` have one row for the points, in mm, and one for each of their
    mirror images. Each row ends in the square of its distance from the part.
    """

    box: Box
    shallowest: float
    copies: float  # 2 if every puff lies on the surface, and so is its own image
    plane: Plane
    z: Singles
    puffs: Singles
    down: Singles


@allocating_subkernel
def new_subblock(
    rows: Floats, rule: QuadratureRule, walls: Floats, axes: Axes, widest: float
) -> Subblock:
    """For heat from `rows` that has spread by at most `widest` (m)."""
    x, y, z = axes
    box, margin = (x[0], x[-1], y[0], y[-1]), rule.reach * widest
    plain = walls[2, 0] == -math.inf and (len(rows) == 0 or rows[0, DEPTH] == 0)
    plane = Plane(
        _mirrored(x, (x[0] + x[-1]) / 2, walls[0, 0], walls[0, 1], margin),
        _mirrored(y, (y[0] + y[-1]) / 2, walls[1, 0], walls[1, 1], margin),
        aligned(_BATCH, len(x)),
        aligned(_BATCH, len(y)),
        aligned(0 if is_separable(rule.shape) else _BATCH, len(y) * len(x)),
    )
    return Subblock(
        box,
        shallowest_depth(z, walls),
        2.0 if plain else 1.0,
        plane,
        _mirrored(z, 0.0, walls[2, 0], math.inf if plain else 0.0, margin),
        aligned(QUANTITIES, _BATCH + WIDTH),
        aligned(len(z), _BATCH + WIDTH),
    )


@allocating_subkernel
def aligned(rows: int, columns: int) -> Singles:
    """Zeros, whose lanes do not straddle cache lines."""
    room = np.zeros(rows * columns + WIDTH, np.float32)
    first = -np.int64(room.ctypes.data // 4) % WIDTH
    return room[first : first + rows * columns].reshape((rows, columns))


@allocating_subkernel
def all_bands(values: Singles) -> Flags:
    """An `awake` that leaves out nothing of `values` (time, point)."""
    return np.ones(values.shape[1] // WIDTH, np.bool_)


@allocating_subkernel
def _mirrored(points: Floats, centre: float, low: float, high: float, margin: float) -> Singles:
    """Ascending points and their images within `margin` of the walls, as `Subblock` holds them."""
    out, count = np.empty((image_count(low, high, margin), len(points) + 1), np.float32), 0
    for image in range(len(out)):
        sign, shift = image_of(image, low, high)
        ends = sign * points[0] + shift, sign * points[-1] + shift
        apart = max(max(min(ends[0], ends[1]) - high, low - max(ends[0], ends[1])), 0.0)
        if image == 0 or (abs(shift) < math.inf and apart < margin):
            for n in range(len(points)):
                out[count, n] = 1e3 * (sign * points[n] + shift - centre)
            out[count, len(points)] = (1e3 * apart) ** 2
            count += 1
    return out[:count]


@subkernel
def sum_on_subblock(
    subblock: Subblock,
    young: tuple[Floats, QuadratureRule, float, float],
    older: tuple[Floats, Singles],
    times: Floats,
    frames: int,
    awake: Flags,
    out: Singles,
) -> None:
    """At `times`, the heat of `young` (rows, rule, since, until) plus `older` (blend · settled).

    `out` has shape (time, z · y · x), `blend` (time, moment) and `settled` (moment, z · y · x).
    It does the times whose bit is set in `frames`, and the bands whose lanes are `awake`.
    """
    (rows, rule, since, until), (blend, settled) = young, older
    puffs, box = subblock.puffs, subblock.box
    x, y = (box[0] + box[1]) / 2, (box[2] + box[3]) / 2
    first, last = rows_between(rows, since, min(until, times[-1]))
    for frame in range(len(times)):
        if not frames >> frame & 1:
            continue
        count, begun = 0, False
        for row in range(first, last):
            stretch = reaching(
                rows, row, rule, times[frame], since, until, box, subblock.shallowest
            )
            while stretch.left > 0:
                order, ages, rest = first_panel(stretch, rule)
                for node in range(0, order, WIDTH):
                    if count > _BATCH - WIDTH:
                        _add_batch(subblock, awake, count, begun, blend, settled, frame, out)
                        count, begun = 0, True
                    back, grown, weight = panel_lanes(stretch, rule, order, ages, node)
                    narrow = 1 / (grown + (1e3 * stretch.sigma) ** 2)
                    shallow = 1 / (grown + (1e3 * stretch.depth_sigma) ** 2)
                    store(puffs, (X, count), 1e3 * (stretch.x - x) - 1e3 * stretch.dx * back)
                    store(puffs, (Y, count), 1e3 * (stretch.y - y) - 1e3 * stretch.dy * back)
                    store(puffs, (Z, count), filled(-1e3 * rows[row, DEPTH]))
                    store(puffs, (X_SHARPNESS, count), HALVINGS * narrow)
                    store(puffs, (Y_SHARPNESS, count), HALVINGS * narrow)
                    store(puffs, (DEPTH_SHARPNESS, count), HALVINGS * shallow)
                    store(puffs, (PEAK, count), subblock.copies * weight * narrow * root(shallow))
                    span = (count, count + min(order - node, WIDTH))
                    if not is_round(rule.shape):
                        give_shape(subblock.plane, puffs, span, rule, rows, row)
                    count = span[1]
                stretch = rest
        _add_batch(subblock, awake, count, begun, blend, settled, frame, out)


@subkernel
def _add_batch(
    subblock: Subblock,
    awake: Flags,
    count: int,
    begun: bool,
    blend: Floats,
    settled: Singles,
    frame: int,
    out: Singles,
) -> None:
    """Add the first `count` puffs to `out[frame]` (K; z · y · x), on the bands that are `awake`.

        out[k, j, i] += Σₙ down[k, n] · across[n, j] · along[n, i]

    A frame that has not `begun` starts from blend · settled.
    """
    (x, y, along, across, sums), down = subblock.plane, subblock.down
    rounds, shaped = (0, count) if len(sums) else (count, 0)
    _plane_factors(subblock.puffs, X, rounds, x, along)
    _plane_factors(subblock.puffs, Y, rounds, y, across)
    _depth_factors(subblock.puffs, count, subblock.z, down)
    width, height = along.shape[1], across.shape[1]
    for k in range(len(down)):
        for j in range(0, height, BAND):
            for i in range(0, width, WIDTH):
                at, band = (k * height + j) * width + i, empty_band()
                if not awake[at // WIDTH]:
                    continue
                if begun:
                    band = plus_rows(out, (frame, at), width, filled(1.0), band)
                for n in range(0 if begun else blend.shape[1]):
                    band = plus_rows(settled, (n, at), width, filled(blend[frame, n]), band)
                for n in range(shaped):
                    band = plus_rows(sums, (n, j * width + i), width, spread(down, (k, n)), band)
                for n in range(rounds):
                    line = load(along, (n, i)) * spread(down, (k, n))
                    band = plus_outer(across, (n, j), line, band)
                store_band(out, (frame, at), width, band)


@subkernel
def _plane_factors(puffs: Singles, axis: int, count: int, points: Singles, out: Singles) -> None:
    """Shape (puff, point)."""
    sharpness = X_SHARPNESS + axis
    for i in range(0, out.shape[1], WIDTH):
        here = load(points, (0, i))
        for n in range(count):
            offset = here - spread(puffs, (axis, n))
            store(out, (n, i), exp2_minus(spread(puffs, (sharpness, n)) * offset * offset))
        for image in range(1, len(points)):
            here = load(points, (image, i))
            for n in range(count):
                if puffs[sharpness, n] * points[image, -1] < 42:
                    offset = here - spread(puffs, (axis, n))
                    bell = exp2_minus(spread(puffs, (sharpness, n)) * offset * offset)
                    store(out, (n, i), load(out, (n, i)) + bell)


@subkernel
def _depth_factors(puffs: Singles, count: int, points: Singles, out: Singles) -> None:
    """Shape (point, puff), times the puffs' peaks."""
    for n in range(0, count, WIDTH):
        centres, sharpness = load(puffs, (Z, n)), load(puffs, (DEPTH_SHARPNESS, n))
        for k in range(len(out)):
            bells = filled(0.0)
            for image in range(len(points)):
                offset = spread(points, (image, k)) - centres
                bells += exp2_minus(sharpness * offset * offset)
            peaks = bells * load(puffs, (PEAK, n))
            store(out, (k, n), where(peaks > _FAINT, peaks, 0.0))

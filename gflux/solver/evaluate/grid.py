"""The heat sum on a grid, to any tolerance, as matrix products of one factor per axis."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gflux.solver.evaluate.mirrors import FAR, between_walls, folded, image_of
from gflux.solver.jit.compiled import allocating_subkernel, decay
from gflux.solver.quadrature.model import QuadratureRule
from gflux.solver.quadrature.puffs import DEPTH_VARIANCE, VARIANCE, WEIGHT, X, Y, Z
from gflux.solver.segments import Floats

Reals = NDArray[np.floating[Any]]

_BATCH = 512  # puffs in one product: keeps the factors in cache and float32 sums short
_LANES = 8


@allocating_subkernel
def axis_factors(
    centres: Floats, sharpness: Floats, points: Floats, low: float, high: float, out: Reals
) -> None:
    """out[point, n] = exp(−sharpness[n] (point − centres[n])²), plus its images in two walls."""
    # Exponents first, so that the exponentials are one long loop.
    flat = out.ravel()
    for i in range(len(points)):
        point, row = points[i], flat[i * len(centres) :]
        for n in range(len(centres)):
            row[n] = sharpness[n] * (point - centres[n]) ** 2
    for n in range(len(flat)):
        flat[n] = decay(flat[n], flat)
    if low == -math.inf and high == math.inf:
        return
    if high - low == math.inf:
        sign, shift = image_of(1 if low == -math.inf else 2, low, high)
        for i in range(len(points)):
            point, row = sign * points[i] + shift, flat[i * len(centres) :]
            for n in range(len(centres)):
                row[n] += decay(sharpness[n] * (point - centres[n]) ** 2, flat)
        return
    for n in range(len(centres)):
        centre, sharp = centres[n], sharpness[n]
        clearance = min(centre + points[0] - 2 * low, 2 * high - centre - points[-1])
        if clearance <= 0 or sharp * clearance**2 < FAR:
            for i in range(len(points)):
                value = between_walls(points[i], centre, sharp, low, high)
                out[i, n] = value if value > 1e-10 or out.itemsize == 8 else 0.0


@allocating_subkernel
def add_puffs(
    puffs: Floats, rule: QuadratureRule, walls: Floats, x: Floats, y: Floats, z: Floats, out: Floats
) -> None:
    """Add the puffs within reach of the ascending axes to `out`, of shape (z · y · x,), in K."""
    near = np.empty((6, min(len(puffs), _BATCH) + _LANES))
    count, peaks, spent, plain = 0, 0.0, 0.0, walls[2, 0] == -math.inf
    for n in range(len(puffs)):
        variance = puffs[n, VARIANCE]
        at_x = folded(puffs[n, X], walls[0, 0], walls[0, 1])
        at_y = folded(puffs[n, Y], walls[1, 0], walls[1, 1])
        dx, dy = max(x[0] - at_x, at_x - x[-1], 0.0), max(y[0] - at_y, at_y - y[-1], 0.0)
        if dx * dx + dy * dy < rule.reach**2 * variance:
            near[X, count], near[Y, count], near[Z, count] = at_x, at_y, puffs[n, Z]
            sharp, depth_sharp = 0.5 / variance, 0.5 / puffs[n, DEPTH_VARIANCE]
            near[VARIANCE, count], near[DEPTH_VARIANCE, count] = sharp, depth_sharp
            near[WEIGHT, count] = puffs[n, WEIGHT] * sharp * math.sqrt(depth_sharp) * math.pi**-1.5
            peaks += 2 * near[WEIGHT, count]
            plain = plain and puffs[n, Z] == 0
            count += 1
        if count == _BATCH or (count > 0 and n == len(puffs) - 1):
            while count > _LANES and count % _LANES:  # puffs of no weight fill the last vector
                for part in range(6):
                    near[part, count] = near[part, 0] * (part != WEIGHT)
                count += 1
            # Images raise the peaks by a factor that is not counted here, so walls get float64.
            walled = min(walls[0, 1], walls[1, 1], -walls[0, 0], -walls[1, 0], -walls[2, 0])
            if spent + peaks < rule.single_limit and walled == math.inf:
                _add_product(near, count, plain, walls, x, y, z, out, np.float32)
                spent += peaks
            else:
                _add_product(near, count, plain, walls, x, y, z, out, np.float64)
            count, peaks = 0, 0.0


@allocating_subkernel
def _add_product(
    near: Floats,
    count: int,
    plain: bool,
    walls: Floats,
    x: Floats,
    y: Floats,
    z: Floats,
    out: Floats,
    real: Any,
) -> None:
    """`near` holds each puff's sharpness in place of its variances, and its peak as its weight."""
    along = np.empty((len(x), count), real)
    across = np.empty((len(y), count), real)
    down = np.empty((len(z), count), real)
    sharp = near[VARIANCE]
    axis_factors(near[X, :count], sharp, x, walls[0, 0], walls[0, 1], along)
    axis_factors(near[Y, :count], sharp, y, walls[1, 0], walls[1, 1], across)
    # A puff on the surface is its own image.
    top, copies = (math.inf, 2.0) if plain else (0.0, 1.0)
    axis_factors(near[Z, :count], near[DEPTH_VARIANCE], z, walls[2, 0], top, down)
    left = np.empty((len(z) * len(y), count), real)
    for k in range(len(z)):
        for n in range(count):
            down[k, n] *= copies * near[WEIGHT, n]
        for j in range(len(y)):
            row = np.uint64(k * len(y) + j)
            for n in range(count):
                left[row, n] = down[k, n] * across[j, n]
    right = np.empty((count, len(x)), real)  # BLAS has its quickest small kernels for this layout
    for i in range(len(x)):
        for n in range(count):
            right[n, i] = along[i, n]
    add_flat(np.dot(left, right), out)


@allocating_subkernel
def add_flat(values: Reals, out: Floats) -> None:
    """Add a contiguous array of any shape to the flat `out`."""
    flat = values.ravel()
    for i in range(len(out)):
        out[i] += flat[i]

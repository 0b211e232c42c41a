"""A shaped beam's puff as several round ones: a row for the spot, and a circle for the ring.

The further heat has spread, the fewer are needed. A stencil lists them for one stage of that.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.polynomial.hermite_e import hermegauss

from gflux.solver.beam_shape import BeamShape, extent, finest, is_round, widest
from gflux.solver.jit.compiled import inlined_subkernel
from gflux.solver.rows import SIGMA, X0, X1, Y0, Y1
from gflux.solver.segments import Floats

for _function in (is_round, finest, widest, extent):
    register_jitable(forceinline=True)(_function)

# `stencils` has shape (kind, stage, 1 + point, 3). A point is two offsets and a share of the
# heat; the count comes first. A QUADRANT is a quarter of a circle that is mirrored in both axes.
ROW, CIRCLE, QUADRANT = range(3)
_STAGES, _PER_DOUBLING = 48, 2  # a stage is a range of the variance
_MOST_HERMITE = 60


@lru_cache(maxsize=64)
def stencils_for(shape: BeamShape, error: float) -> Floats:
    """Stencils that are off by at most `error` times the peak of a round puff of finest σ."""
    if is_round(shape):
        return np.tile([[1.0, 0.0, 0.0], [0.0, 0.0, 1.0]], (3, 1, 1, 1))
    growths = (2.0 ** (np.arange(_STAGES) / _PER_DOUBLING)).tolist()
    excess = max(shape.aspect, 1 / shape.aspect) ** 2 - 1
    size = (shape.radius / shape.ring_sigma) ** 2 if shape.share else 0.0
    counts = [_circle_count(size / growth, error) for growth in growths]
    kinds = [
        [_row(excess / growth, error) for growth in growths],
        [_circle(count) for count in counts],
        [_circle(4 * -(-count // 4))[: -(-count // 4)] for count in counts],
    ]
    stencils = np.zeros((3, _STAGES, 1 + max(len(s) for kind in kinds for s in kind), 3))
    for kind, stage in np.ndindex(3, _STAGES):
        points = kinds[kind][stage]
        stencils[kind, stage, 0], stencils[kind, stage, 1 : 1 + len(points)] = len(points), points
    return stencils


def _row(excess: float, error: float) -> Floats:
    """Points of a unit normal distribution, for a puff whose variance it adds `excess` times to.

    Gauss–Hermite's rule is off by less than (excess / (2 + excess))ⁿ; even steps do better for a
    long row.
    """
    digits = math.log(3 / error)
    count = math.ceil(digits / math.log1p(2 / excess)) if excess else 1
    step = math.pi * math.sqrt(2 / (digits * (1 + excess)))
    half = math.ceil(math.sqrt(2 * digits) / step - 0.5)
    if count <= min(2 * half + 1, _MOST_HERMITE):
        return _hermite(count)
    nodes = step * np.arange(-half, half + 1)
    weights = np.exp(-(nodes**2) / 2)
    return np.column_stack([nodes, 0 * nodes, weights / weights.sum()])


@cache
def _hermite(count: int) -> Floats:
    nodes, weights = hermegauss(count)
    return np.column_stack([nodes, 0 * nodes, weights / weights.sum()])


def _circle_count(size: float, error: float) -> int:
    """For a radius whose square is `size` variances. N points are off by
    2 exp(−(r² + size) / 2) I_N(r √size) at r standard deviations from the centre."""
    count = 1
    while size > 0:
        square = (size + math.hypot(size, 2 * count)) / 2  # the r² at which that is largest
        exponent = (square - size) / 2 - count * math.asinh(count / math.sqrt(square * size))
        if 2.5 * math.exp(exponent) / math.sqrt(2 * math.pi * square) <= error:
            break
        count += 1
    return count


@cache
def _circle(count: int) -> Floats:
    angles = 2 * np.pi * (np.arange(count) + 0.5) / count
    return np.column_stack([np.cos(angles), np.sin(angles), np.full(count, 1 / count)])


@inlined_subkernel
def stage_of(growth: float) -> int:
    """For heat whose variance is `growth` times what it was put in with."""
    return min(max(int(_PER_DOUBLING / math.log(2) * math.log(growth)), 0), _STAGES - 1)


@inlined_subkernel
def spot_axes(shape: BeamShape, rows: Floats, row: int) -> tuple[float, float, float, float]:
    """A row's least and greatest σ (m) in its spot, and the direction of the greatest."""
    sigma, cos, sin = rows[row, SIGMA], math.cos(shape.angle), math.sin(shape.angle)
    dx, dy = rows[row, X1] - rows[row, X0], rows[row, Y1] - rows[row, Y0]
    length = math.sqrt(dx * dx + dy * dy)
    if shape.follows and length > 0:
        cos, sin = (cos * dx - sin * dy) / length, (cos * dy + sin * dx) / length
    if shape.aspect < 1:
        return shape.aspect * sigma, sigma, -sin, cos
    return sigma, shape.aspect * sigma, cos, sin


class Parts(NamedTuple):
    """The `total` round puffs for one of a shaped beam: so many `in_spot`, then the ring's."""

    total: int
    in_spot: int
    spot_stage: int
    ring_stage: int
    narrow: float  # m, the σ of the spot's
    dx: float  # m, the standard deviation of their places
    dy: float


@inlined_subkernel
def parts_of(shape: BeamShape, stencils: Floats, rows: Floats, row: int, spread: float) -> Parts:
    """For a row's puffs whose variance has grown by `spread` (m²) or more."""
    if is_round(shape):
        return Parts(1, 1, 0, 0, rows[row, SIGMA], 0.0, 0.0)
    narrow, long, cos, sin = spot_axes(shape, rows, row)
    size, spot, ring = math.sqrt(long**2 - narrow**2), stage_of(1 + spread / narrow**2), 0
    count = in_spot = int(stencils[ROW, spot, 0, 0]) if shape.share < 1 else 0
    if shape.share > 0:
        ring = stage_of(1 + spread / shape.ring_sigma**2)
        count += int(stencils[CIRCLE, ring, 0, 0])
    return Parts(count, in_spot, spot, ring, narrow, size * cos, size * sin)


@inlined_subkernel
def part(
    shape: BeamShape, stencils: Floats, parts: Parts, n: int
) -> tuple[float, float, float, float]:
    """Its offsets in x and y and its σ before it spread, in m, and its share of the heat."""
    if n < parts.in_spot:
        along, share = stencils[ROW, parts.spot_stage, 1 + n, 0], 1 - shape.share
        share *= stencils[ROW, parts.spot_stage, 1 + n, 2]
        return along * parts.dx, along * parts.dy, parts.narrow, share
    stage, n = parts.ring_stage, 1 + n - parts.in_spot
    cos, sin = stencils[CIRCLE, stage, n, 0], stencils[CIRCLE, stage, n, 1]
    share = shape.share * stencils[CIRCLE, stage, n, 2]
    return shape.radius * cos, shape.radius * sin, shape.ring_sigma, share

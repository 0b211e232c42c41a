"""Puffs of a beam that is not round, on the plane of a subblock.

All parts of such a puff share one factor in depth, so their sum in the plane is made first. The
spot is exact. The four points (±a, ±b) of a ring are one product of a factor in x and one in y.
"""

import math
from typing import NamedTuple

from gflux.solver.beam_shape import BeamShape, finest
from gflux.solver.jit.compiled import inlined_subkernel, subkernel
from gflux.solver.jit.lanes import (
    BAND,
    WIDTH,
    empty_band,
    exp2_minus,
    filled,
    load,
    plus_outer,
    spread,
    store,
    store_band,
)
from gflux.solver.quadrature.model import QuadratureRule
from gflux.solver.quadrature.panels import HALVINGS
from gflux.solver.quadrature.stencils import QUADRANT, spot_axes, stage_of
from gflux.solver.rows import SIGMA
from gflux.solver.segments import Floats, Singles

# Rows of a subblock's puffs, in mm. A sharpness is `HALVINGS` over a variance.
X, Y, Z, X_SHARPNESS, Y_SHARPNESS, DEPTH_SHARPNESS, PEAK, QUANTITIES = range(8)


class Plane(NamedTuple):
    """Points along x and y, with their images as in `Subblock`, and room for factors on them."""

    x: Singles
    y: Singles
    along: Singles  # (puff or term, point)
    across: Singles
    sums: Singles  # (puff, y · x), over the peak of the round puff; empty if `is_separable`


@inlined_subkernel
def is_separable(shape: BeamShape) -> bool:
    """Whether each puff is one factor in x times one in y, and so needs no plane of its own."""
    is_upright = not shape.follows and abs(math.sin(2 * shape.angle)) < 1e-9
    return shape.share == 0 and (shape.aspect == 1 or is_upright)


@subkernel
def give_shape(
    plane: Plane,
    puffs: Singles,
    span: tuple[int, int],
    rule: QuadratureRule,
    rows: Floats,
    row: int,
) -> None:
    """To a `span` of round `puffs` of finest σ, from one row: in `sums`, or else in place."""
    shape, stencils = rule.shape, rule.stencils
    narrow, long, cos, sin = spot_axes(shape, rows, row)
    least, blur = (1e3 * finest(shape, rows[row, SIGMA])) ** 2, (1e3 * shape.ring_sigma) ** 2
    is_tilted = narrow < long and abs(cos * sin) > 1e-7
    for n in range(span[0], span[1]):
        x, y, variance = puffs[X, n], puffs[Y, n], HALVINGS / puffs[X_SHARPNESS, n]
        grown, terms = variance - least, 0
        thin, thick = (1e3 * narrow) ** 2 + grown, (1e3 * long) ** 2 + grown
        spot = (1 - shape.share) * variance / math.sqrt(thin * thick)
        in_x, in_y = thin + (thick - thin) * cos * cos, thin + (thick - thin) * sin * sin
        if not len(plane.sums):
            puffs[X_SHARPNESS, n], puffs[Y_SHARPNESS, n] = HALVINGS / in_x, HALVINGS / in_y
            puffs[PEAK, n] *= spot
            continue
        if spot > 0 and not is_tilted:
            _pair(plane.x, x, 0.0, HALVINGS / in_x, spot, plane.along, 0)
            _pair(plane.y, y, 0.0, HALVINGS / in_y, 1.0, plane.across, 0)
            terms = 1
        if shape.share > 0:
            stage, sharp = stage_of(1 + grown / blur), HALVINGS / (blur + grown)
            ring, radius = shape.share * variance / (blur + grown), 1e3 * shape.radius
            for point in range(1, 1 + int(stencils[QUADRANT, stage, 0, 0])):
                a, b = stencils[QUADRANT, stage, point, 0], stencils[QUADRANT, stage, point, 1]
                weight = ring * stencils[QUADRANT, stage, point, 2]
                _pair(plane.x, x, radius * a, sharp, weight, plane.along, terms)
                _pair(plane.y, y, radius * b, sharp, 1.0, plane.across, terms)
                terms += 1
        _sum_terms(plane, terms, n)
        if spot > 0 and is_tilted:
            sharp, tilt = HALVINGS * in_y / (thin * thick), (thick - thin) * cos * sin / in_y
            _add_tilted(plane, x, y, (math.sqrt(sharp), tilt, HALVINGS / in_y), spot, n)


@inlined_subkernel
def _pair(
    points: Singles, at: float, apart: float, sharp: float, weight: float, out: Singles, term: int
) -> None:
    """Bells on both sides of `at`, or one if they are not `apart`, with their images."""
    for i in range(0, out.shape[1], WIDTH):
        bells = filled(0.0)
        for image in range(len(points)):
            offset = load(points, (image, i)) - (at + apart)
            bells += exp2_minus(sharp * offset * offset)
            if apart != 0:
                offset += 2 * apart
                bells += exp2_minus(sharp * offset * offset)
        store(out, (term, i), weight * bells)


@inlined_subkernel
def _sum_terms(plane: Plane, terms: int, n: int) -> None:
    """For the puff `n`: sums[n, y · x] = Σ across[term, y] · along[term, x]."""
    width = plane.along.shape[1]
    for j in range(0, plane.across.shape[1], BAND):
        for i in range(0, width, WIDTH):
            band = empty_band()
            for term in range(terms):
                band = plus_outer(plane.across, (term, j), load(plane.along, (term, i)), band)
            store_band(plane.sums, (n, j * width + i), width, band)


@inlined_subkernel
def _add_tilted(
    plane: Plane, x: float, y: float, form: tuple[float, float, float], peak: float, n: int
) -> None:
    """A spot whose halvings are (a (dx − b dy))² + c dy², with a, b and c in `form`."""
    (a, b, c), width, room = form, plane.along.shape[1], plane.across
    for image in range(len(plane.y)):
        for j in range(0, room.shape[1], WIDTH):
            dy = load(plane.y, (image, j)) - y
            store(room, (0, j), a * b * dy)
            store(room, (1, j), c * dy * dy)
        for column in range(len(plane.x)):
            for i in range(0, width, WIDTH):
                along = a * (load(plane.x, (column, i)) - x)
                for j in range(room.shape[1]):
                    offset, at = along - spread(room, (0, j)), (n, j * width + i)
                    bell = exp2_minus(offset * offset + spread(room, (1, j)))
                    store(plane.sums, at, load(plane.sums, at) + peak * bell)

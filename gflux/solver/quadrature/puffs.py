"""Quadrature: the segments' heat at one moment, as Gaussian puffs.

A puff adds  weight · N(x − X; VARIANCE) · N(y − Y; VARIANCE) · N(z − Z; DEPTH_VARIANCE)  to the
temperature, and so does each of its mirror images; the first of those is in the surface z = 0.
"""

import numpy as np

from gflux.solver.jit.compiled import allocating_subkernel, kernel, subkernel
from gflux.solver.quadrature.model import QuadratureRule
from gflux.solver.quadrature.panels import first_panel, reaching, rows_between
from gflux.solver.quadrature.stencils import part, parts_of
from gflux.solver.rows import DEPTH
from gflux.solver.segments import Box, Floats

# Columns of an array of puffs, in m, m² and K m³.
X, Y, Z, VARIANCE, DEPTH_VARIANCE, WEIGHT = range(6)


@allocating_subkernel
def with_room(array: Floats, used: int, needed: int) -> Floats:
    """A copy of the first `used` rows of `array` that has at least `needed` rows."""
    larger = np.empty((2 * needed, array.shape[1]))
    for row in range(used):
        for column in range(array.shape[1]):
            larger[row, column] = array[row, column]
    return larger


@kernel
def emit(
    rows: Floats,
    rule: QuadratureRule,
    time: float,
    since: float,
    until: float,
    box: Box,
    shallowest: float,
) -> Floats:
    """Puffs, shape (n, 6), at `time` of the heat put in between `since` and `until`.

    They are accurate inside `box`, at the depths that `reaching` describes.
    """
    puffs, count = np.empty((160, 6)), 0
    most = (rule.stencils.shape[2] - 1) * (1 + (rule.shape.share > 0))  # puffs for a node
    first, last = rows_between(rows, since, min(until, time))
    for row in range(first, last):
        stretch = reaching(rows, row, rule, time, since, until, box, shallowest)
        while stretch.left > 0:
            order, span, rest = first_panel(stretch, rule)
            if count + order * most > len(puffs):
                puffs = with_room(puffs, count, count + order * most)
            sigma, age = stretch.sigma, stretch.age
            scale = stretch.heating * sigma**2 * span
            for node in range(order):
                offset = span * rule.gauss[order, 0, node]
                back, spread = offset * (2 * age + offset), (sigma * (age + offset)) ** 2
                weight = scale * (age + offset) * rule.gauss[order, 1, node]
                parts = parts_of(rule.shape, rule.stencils, rows, row, spread)
                for n in range(parts.total):
                    dx, dy, born, share = part(rule.shape, rule.stencils, parts, n)
                    puffs[count, X] = stretch.x - stretch.dx * back + dx
                    puffs[count, Y] = stretch.y - stretch.dy * back + dy
                    puffs[count, Z] = -rows[row, DEPTH]
                    puffs[count, VARIANCE] = born**2 + spread
                    puffs[count, DEPTH_VARIANCE] = stretch.depth_sigma**2 + spread
                    puffs[count, WEIGHT] = weight * share
                    count += 1
            stretch = rest
    return puffs[:count]


@subkernel
def shallowest_depth(z: Floats, walls: Floats) -> float:
    """The least distance of any depth in `z`, or of the bottom's image, that is not 0."""
    least = -walls[2, 0]
    for value in z:
        if value != 0:
            least = min(least, abs(value))
    return least

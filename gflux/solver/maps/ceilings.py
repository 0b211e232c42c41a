"""Upper estimates of a subblock's temperature over an epoch, which let most epochs be skipped."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gflux.solver.beam_shape import finest, widest
from gflux.solver.history.heat import Heat
from gflux.solver.jit.compiled import kernel, subkernel
from gflux.solver.maps.bricks import highest_bricks
from gflux.solver.maps.epochs import Epoch, OldHeatByEpoch, clearances
from gflux.solver.maps.passes import distance_to, row_speed
from gflux.solver.numerics.interpolation import lagrange, resample
from gflux.solver.quadrature.model import QuadratureRule
from gflux.solver.quadrature.panels import rows_between
from gflux.solver.rows import END, POWER, SIGMA, START, X0, X1, Y0, Y1
from gflux.solver.segments import Box, Floats

_SCREEN = 33  # points a side at which the old heat's highest values are looked for
# A block is at most 9.2 old widths wide, so a summit lies within 0.2 widths of a screen's point,
# where a Gaussian is 2 % lower. Three times that leaves room for sources outside the block.
_BETWEEN_POINTS = 0.06
# A parabola rises by at most an eighth of its range above three even samples; the rest of that
# eighth is within _BETWEEN_POINTS, as the range is less than the highest value.
_BETWEEN_MOMENTS = 0.1
# A puff with its image in the surface is 2 (2π)^−3/2 of its weight over V √D. Young heat is taken
# in pieces as long as they are wide, hence a tenth more; lumps get 1 % for the lattices' error.
_YOUNG_PEAK, _LUMP_PEAK = 2.2 * (2 * math.pi) ** -1.5, 2.02 * (2 * math.pi) ** -1.5
# A beam at rest gives atan(s̄) / (√2 π^3/2) of P / λσ. Until its variance has doubled, s̄ ≤ 1.
_AT_REST = 0.1


class Ceilings:
    """Upper estimates of the temperature in each subblock of a block, at each depth.

    `x` and `y` have shape (subblock, point). A subblock need not be marched through an epoch whose
    ceiling lies below both its peaks and the liquidus.
    """

    def __init__(self, heat: Heat, old: OldHeatByEpoch, x: Floats, y: Floats, z: Floats):
        self._heat, self._old, self._depths = heat, old, len(z)
        ends = np.tile(x[:, [0, -1]], (len(y), 1)), np.repeat(y[:, [0, -1]], len(x), axis=0)
        self._boxes = boxes = np.hstack(ends)
        nodes = old.nodes
        along, across = (np.linspace(axis[0], axis[-1], _SCREEN) for axis in nodes[:2])
        self._matrices = (
            lagrange(nodes[2], z),
            lagrange(nodes[1], across),
            lagrange(nodes[0], along),
        )
        covers = []  # the range of the screen's points around each subblock, in x and in y
        for screen, (low, high) in ((along, boxes.T[:2]), (across, boxes.T[2:])):
            covers.append(np.searchsorted(screen[1:], low, "right").clip(0, _SCREEN - 1))
            covers.append(np.searchsorted(screen[:-1], high) + 1)
        self._covers = np.column_stack(covers)
        self._box = (x[0, 0], x[-1, -1], y[0, 0], y[-1, -1])
        self._lumps = _lumps(heat, self._box)
        self._uniform = replace(heat.background, bricks=())

    def during(self, epoch: Epoch, low_enough: float) -> Floats:
        """Shape (subblock, z), in K. Below `low_enough`, a far epoch's may be a rough one."""
        heat = self._heat
        hottest = np.full(len(self._boxes), self._uniform.bounds(self._box, *epoch[:2])[1])
        if heat.background.bricks:
            hottest += highest_bricks(heat.background.packed, self._boxes, *epoch[:2])
        if epoch.cut == math.inf and low_enough > -math.inf:
            rise = _lumped_rise(self._lumps, heat.model.medium.diffusivity, heat.walls, *epoch[:2])
            if (rough := hottest.max() + rise) < low_enough:
                return np.full((len(self._boxes), self._depths), rough)
        screen = resample(self._old.at_least_coarse(epoch).ravel(), *self._matrices)
        ceilings = _highest(screen, self._covers) + hottest[:, None]
        if epoch.cut < math.inf:
            young = _young_ceilings(
                heat.rows, heat.model.event_rule, heat.walls, self._boxes, *epoch
            )
            ceilings += young[:, None]
        return ceilings


def _lumps(heat: Heat, box: Box) -> Floats:
    """All heat in a few lumps: rows of weight (K m³), distance from the box, start and end."""
    track, medium = heat.track, heat.model.medium
    energy = track[:, POWER] * (track[:, END] - track[:, START])
    weights = energy * medium.diffusivity / medium.conductivity
    apart = clearances(heat, box).clip(0)
    below = [entry.patch for entry in heat.patches if entry.first == -math.inf]
    older = [(patch.weight, 0.0, patch.oldest, patch.newest) for patch in below]
    return np.vstack([np.column_stack([weights, apart, track[:, START], track[:, END]]), *older])


@kernel
def _lumped_rise(
    lumps: Floats, diffusivity: float, walls: Floats, start: float, end: float
) -> float:
    """The rise if every lump were a point source that peaks in the box at once."""
    rise = 0.0
    for n in range(len(lumps)):
        if lumps[n, 2] < end:
            narrowest = 2 * diffusivity * (start - lumps[n, 3])
            broadest = 2 * diffusivity * (end - lumps[n, 2])
            # A point source is hottest at a distance r when its variance is r² / 3.
            variance = min(max(max(lumps[n, 1] ** 2 / 3, narrowest), 1e-20), broadest)
            bell = math.exp(-(lumps[n, 1] ** 2) / (2 * variance)) / (variance * math.sqrt(variance))
            rise += lumps[n, 0] * bell * _image_factor(walls, broadest)
    return _LUMP_PEAK * rise


@kernel
def _highest(screen: Floats, covers: NDArray[np.intp]) -> Floats:
    """From a screen of shape (moment, z · y · x), each subblock's ceiling at each depth."""
    tops = np.empty(screen.shape[1])
    for p in range(len(tops)):
        high = low = screen[0, p]
        for n in range(1, len(screen)):
            high, low = max(high, screen[n, p]), min(low, screen[n, p])
        tops[p] = high + _BETWEEN_POINTS * high + _BETWEEN_MOMENTS * (high - low)
    highest = np.empty((len(covers), len(tops) // _SCREEN**2))
    for subblock in range(len(covers)):
        for k in range(highest.shape[1]):
            most = -math.inf
            for j in range(covers[subblock, 2], covers[subblock, 3]):
                for i in range(covers[subblock, 0], covers[subblock, 1]):
                    most = max(most, tops[(k * _SCREEN + j) * _SCREEN + i])
            highest[subblock, k] = most
    return highest


@kernel
def _young_ceilings(
    rows: Floats,
    rule: QuadratureRule,
    walls: Floats,
    boxes: Floats,
    start: float,
    end: float,
    cut: float,
) -> Floats:
    """For each box, what the young heat gives if every piece of it peaks there at once."""
    spread, flux = np.zeros(len(boxes)), np.zeros(len(boxes))
    spreading = 2 * rule.diffusivity
    first, last = rows_between(rows, cut, end)
    for row in range(first, last):
        oldest, newest = max(rows[row, START], cut), min(rows[row, END], end)
        if newest <= oldest:
            continue
        fine, wide = finest(rule.shape, rows[row, SIGMA]), widest(rule.shape, rows[row, SIGMA])
        spot, duration = fine**2, rows[row, END] - rows[row, START]
        smear = rule.reach * math.sqrt(wide**2 - spot)
        length = row_speed(rows, row) * (newest - oldest)
        pieces = int(length / math.sqrt(spot + 0.15 * spreading * (end - start))) + 1
        step = (newest - oldest) / pieces
        heating = rows[row, POWER] / rule.conductivity
        for piece in range(pieces):
            time = oldest + piece * step
            share = (time + step / 2 - rows[row, START]) / duration
            x = rows[row, X0] + share * (rows[row, X1] - rows[row, X0])
            y = rows[row, Y0] + share * (rows[row, Y1] - rows[row, Y0])
            narrowest = spot + spreading * max(start - time - step, 0.0)
            broadest = max(spot + spreading * (end - time), 2 * spot)
            weight = _YOUNG_PEAK * heating * rule.diffusivity * step
            weight *= _image_factor(walls, broadest)
            for subblock in range(len(boxes)):
                box = (
                    boxes[subblock, 0],
                    boxes[subblock, 1],
                    boxes[subblock, 2],
                    boxes[subblock, 3],
                )
                apart = max(distance_to(box, x, y) - length / (2 * pieces) - rule.shape.radius, 0.0)
                # No shape is hotter than its finest beam would be, were it this much nearer.
                apart = max(apart * (fine / wide), apart - smear) ** 2
                if apart > rule.reach**2 * broadest:
                    continue
                variance = min(max(apart / 3, narrowest, 2 * spot), broadest)
                bell = math.exp(-apart / (2 * variance))
                spread[subblock] += weight * bell / (variance * math.sqrt(variance - spot))
                if narrowest < 2 * spot and apart < 2 * rule.reach**2 * spot:
                    # Heat that has hardly spread is bounded by a beam at rest instead.
                    at_rest = _AT_REST * heating / math.sqrt(spot) * _image_factor(walls, 2 * spot)
                    near = at_rest * math.exp(-apart / (4 * spot))
                    flux[subblock] = max(flux[subblock], near * _beams_at(rows, time))
    for subblock in range(len(boxes)):
        spread[subblock] += flux[subblock]
    return spread


@subkernel
def _beams_at(rows: Floats, time: float) -> int:
    """How many rows are lit at `time` (s); at least 1."""
    first, last = rows_between(rows, time, time)
    count = 0
    for row in range(first, min(last + 1, len(rows))):
        count += rows[row, START] <= time < rows[row, END]
    return max(count, 1)


@subkernel
def _image_factor(walls: Floats, variance: float) -> float:
    """How much walls and a bottom can raise a puff of this variance."""
    width = math.sqrt(2 * math.pi * variance)
    factor = 1 + width / (2 * -walls[2, 0])
    for axis in range(2):
        if walls[axis, 0] > -math.inf or walls[axis, 1] < math.inf:
            factor *= 2 + width / (walls[axis, 1] - walls[axis, 0])
    return factor

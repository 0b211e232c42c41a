"""Finds a window's hottest points, and how their temperatures answer to each piece's parameters.

Points are rows (x, y, depth, time). Every sum is the solver's, over the young heat given last.
"""

import math
from typing import NamedTuple

import numpy as np

from gflux.solver.evaluate.points import AGE, ROW, bells, fits, gather
from gflux.solver.evaluate.young_heat import YoungHeat, young_at
from gflux.solver.jit.compiled import inlined_subkernel, kernel, subkernel
from gflux.solver.jit.lanes import WIDTH, filled, store, total
from gflux.solver.quadrature.puffs import VARIANCE
from gflux.solver.rows import END, SIGMA, START, X0, X1, Y0, Y1
from gflux.solver.segments import Floats, Singles
from gflux.tuning.optimize.path.pieces import Indices

_GOLDEN = (3 - math.sqrt(5)) / 2
_RING_STARTS = 5  # places on a ring from which its hottest point is looked for
_NEEDED = -1  # where a `YoungHeat`'s state asks for larger clouds

Summit = tuple[float, float, float, float]  # rise, x, y, time


@subkernel
def _gathered(young: YoungHeat, x: float, y: float, depth: float, radius: float, t: float) -> int:
    """Fill `young.newest` with all its heat around a point. Returns the number of puffs."""
    place = (x, y, radius, depth if depth > 0 else math.inf)
    count = gather(young.rows, young.rule, young.walls, place, (young.cut, t, t), young.newest)
    if fits(young.newest, count):
        return count
    young.state[_NEEDED] = max(young.state[_NEEDED], count)
    return 0


@subkernel
def _curved(cloud: Singles, count: int, x: float, y: float) -> tuple[float, ...]:
    """The surface's rise, its slopes in x and y, and minus its second derivatives; in mm."""
    rise = gx = gy = xx = xy = yy = filled(0.0)
    for first in range(0, count, WIDTH):
        heat, by_x, by_y, _, narrow, _ = bells(cloud, first, x, y, 0.0, 0.0)
        rise, gx, gy = rise + heat, gx + heat * by_x, gy + heat * by_y
        xx, yy = xx + heat * (narrow - by_x * by_x), yy + heat * (narrow - by_y * by_y)
        xy = xy - heat * by_x * by_y
    return total(rise), total(gx), total(gy), total(xx), total(xy), total(yy)


@subkernel
def _summit(young: YoungHeat, x: float, y: float, sigma: float, time: float) -> Summit:
    """The surface's maximum near (x, y), by Newton's method."""
    count, trust = _gathered(young, x, y, 0.0, sigma, time), 1e3 * sigma
    best, at_x, at_y, sx, sy = -1.0, 0.0, 0.0, 0.0, 0.0
    for _ in range(25):
        rise, gx, gy, xx, xy, yy = _curved(young.newest, count, at_x + sx, at_y + sy)
        if rise >= best:
            best, at_x, at_y = rise, at_x + sx, at_y + sy
            # Where the surface is not concave, bend it until the step stays within trust.
            flattest = (xx + yy) / 2 - math.hypot((xx - yy) / 2, xy)
            bend = max(math.hypot(gx, gy) / trust - flattest, 0.0) + 1e-9
            scale = 1 / ((xx + bend) * (yy + bend) - xy * xy)
            sx, sy = ((yy + bend) * gx - xy * gy) * scale, ((xx + bend) * gy - xy * gx) * scale
        else:
            trust, sx, sy = trust / 2, sx / 2, sy / 2
        if not math.hypot(sx, sy) > 10 * sigma:  # a hundredth of it, in mm
            break
    return best, x + 1e-3 * at_x, y + 1e-3 * at_y, time


@subkernel
def _summit_at(young: YoungHeat, piece: Floats, progress: float) -> Summit:
    """The maximum after `progress`² of a piece: it changes fastest just after the piece begins."""
    time, n = piece[-1, END] - (1 - progress * progress) * (piece[-1, END] - piece[0, START]), 0
    while n + 1 < len(piece) and piece[n + 1, START] <= time:
        n += 1
    dx, dy, sigma = piece[n, X1] - piece[n, X0], piece[n, Y1] - piece[n, Y0], piece[n, SIGMA]
    share = (time - piece[n, START]) / (piece[n, END] - piece[n, START])
    x, y, shape = piece[n, X0] + share * dx, piece[n, Y0] + share * dy, young.rule.shape
    trails = min(0.6 * sigma / math.sqrt(dx * dx + dy * dy + 1e-40), share / 2)
    best = _summit(young, x - trails * dx, y - trails * dy, sigma, time)
    for turn in range(_RING_STARTS if shape.share > 0 else 0):
        angle = math.atan2(-dy, -dx) + 2 * math.pi * turn / _RING_STARTS
        on_ring = x + shape.radius * math.cos(angle), y + shape.radius * math.sin(angle)
        found = _summit(young, on_ring[0], on_ring[1], 2 * shape.ring_sigma, time)
        best = found if found[0] > best[0] else best
    return best


@kernel
def find_hottest(rows: Floats, ranges: Indices, samples: int, young: YoungHeat) -> Floats:
    """For each piece's range of `rows`, three points: its hottest early, late and at its end."""
    points = np.zeros((3 * len(ranges), 4))
    for number in range(len(ranges)):
        piece = rows[ranges[number, 0] : ranges[number, 1]]
        before = at = highest = -1.0
        for sample in range(1, samples + 1):
            found = _summit_at(young, piece, sample / samples)
            after, bend = found[0], 2 * at - before - found[0]
            offset = (after - before) / (2 * bend)
            top, inside = found, sample < samples
            if sample > 2 and bend > 0 and -1 < offset < 1:
                between = _summit_at(young, piece, (sample - 1 + offset) / samples)
                if between[0] > after or not inside:
                    top, inside = between, True
            if sample == samples // 2 + 2:
                highest = -1.0
            if inside and top[0] > highest:
                highest, slot = top[0], 3 * number + (sample > samples // 2 + 1)
                points[slot, 0], points[slot, 1], points[slot, 3] = top[1], top[2], top[3]
            slot = 3 * number + 2
            points[slot, 0], points[slot, 1], points[slot, 3] = found[1], found[2], found[3]
            before, at = at, after
    return points


@kernel
def find_peak_times(points: Floats, latest: Floats, young: YoungHeat) -> Floats:
    """When each point is hottest, from its time to `latest`, by a scan and a golden section."""
    times = np.empty(len(points))
    for n in range(len(points)):
        x, y, z, earliest = points[n, 0], points[n, 1], -points[n, 2], points[n, 3]
        unit, at, top = (latest[n] - earliest) / 25, 0.0, -1.0
        for k in range(6):
            rise = young_at(young, x, y, z, earliest + unit * k * k)[0]
            if rise > top:
                at, top = float(k), rise
        low, high = max(at - 1, 0.0), min(at + 1, 5.0)
        for _ in range(8):
            trial = at + _GOLDEN * (high - at if high - at > at - low else low - at)
            rise = young_at(young, x, y, z, earliest + unit * trial * trial)[0]
            if rise > top:
                at, trial, top = trial, at, rise
            low, high = (low, trial) if trial > at else (trial, high)
        times[n] = earliest + unit * at * at
    return times


class Responses(NamedTuple):
    """At each point: the rise (K); each tuned row's share of it, and that share's derivatives in
    the row's variances across and in depth (K/m²); and the derivative in the log of each piece's
    duration through the age of the heat before it."""

    rise: Floats
    of_rows: Floats  # (point, row, 3)
    ageing: Floats  # (point, piece)


@kernel
def responses(points: Floats, tuned: Indices, spans: Floats, young: YoungHeat) -> Responses:
    """`tuned` numbers those of the young rows that are tuned, and is −1 for the rest.

    A point's time keeps its place in the path, so a slower piece ages the heat before it by the
    part of its span, (start, end), that lies between the two.
    """
    rise, of_rows = np.zeros(len(points)), np.zeros((len(points), tuned.max() + 1, 3))
    ageing, terms = np.zeros((len(points), len(spans))), np.empty((3, WIDTH), np.float32)
    cloud, spreading = young.newest, 2 * young.rule.diffusivity
    for p in range(len(points)):
        depth, time, settled = points[p, 2], points[p, 3], 0.0
        count = _gathered(young, points[p, 0], points[p, 1], depth, 0.0, time)
        for n in range(count):
            lane = n % WIDTH
            if lane == 0:
                _fill_terms(cloud, n, depth, terms)
            rise[p] += terms[0, lane]
            row = tuned[int(cloud[ROW, n])]
            if row >= 0:
                of_rows[p, row, 0] += terms[0, lane]
                of_rows[p, row, 1] += terms[1, lane] * _follows_spot(young, cloud, n)
                of_rows[p, row, 2] += terms[2, lane]
            rate, age = spreading * (terms[1, lane] + terms[2, lane]), cloud[AGE, n]
            if age >= time - spans[0, 0]:
                settled += rate
            else:
                _add_ageing(spans, time, age, rate, ageing[p])
        _add_ageing(spans, time, math.inf, settled, ageing[p])
    return Responses(rise, of_rows, ageing)


@inlined_subkernel
def _follows_spot(young: YoungHeat, cloud: Singles, n: int) -> float:
    """How a puff's variance grows with its row's σ²: not at all on a ring, and in an ellipse as
    the mean of both axes does."""
    shape = young.rule.shape
    born = cloud[VARIANCE, n] - 2e6 * young.rule.diffusivity * cloud[AGE, n]
    is_ring = (
        shape.share > 0 and abs(born - (1e3 * shape.ring_sigma) ** 2) < 1e-6 * cloud[VARIANCE, n]
    )
    return 0.0 if is_ring else (1 + shape.aspect**2) / 2


@subkernel
def _fill_terms(cloud: Singles, first: int, depth: float, terms: Singles) -> None:
    """Some puffs' heat under the cloud's origin, and its derivatives in their two variances."""
    heat, by_x, by_y, by_z, narrow, shallow = bells(cloud, first, 0.0, 0.0, -1e3 * depth, 0.0)
    store(terms, (0, 0), heat)
    store(terms, (1, 0), 0.5e6 * heat * (by_x * by_x + by_y * by_y - 2 * narrow))
    store(terms, (2, 0), 0.5e6 * heat * (by_z * by_z - shallow))


@subkernel
def _add_ageing(spans: Floats, time: float, age: float, rate: float, ageing: Floats) -> None:
    for k in range(len(spans)):
        between = min(time - spans[k, 0], age) - max(time - spans[k, 1], 0.0)
        ageing[k] += rate * max(between, 0.0)

"""Finds where and when the young heat peaks: on the surface under a piece, and at depth points."""

import math
from typing import NamedTuple

import numpy as np

from gflux.solver.evaluate.points import bells, fits, gather
from gflux.solver.evaluate.young_heat import YoungHeat, young_at
from gflux.solver.jit.compiled import kernel, subkernel
from gflux.solver.jit.lanes import WIDTH, filled, total
from gflux.solver.rows import END, SIGMA, START, X0, X1, Y0, Y1
from gflux.solver.segments import Floats, Singles
from gflux.tuning.optimize.path.pieces import Indices

_GOLDEN = (3 - math.sqrt(5)) / 2
_RING_STARTS = 5  # places on a ring from which its hottest point is looked for
_NEEDED = -1  # where a `YoungHeat`'s state asks for larger clouds


class _Maximum(NamedTuple):
    """Of the surface at one moment: K, m, m and s."""

    rise: float
    x: float
    y: float
    time: float


@subkernel
def gather_around(
    young: YoungHeat, x: float, y: float, depth: float, radius: float, time: float
) -> int:
    """Fill `young.newest` with all its heat within `radius` of a point. Returns how many puffs."""
    place = (x, y, radius, depth if depth > 0 else math.inf)
    span = (young.cut, time, time)
    count = gather(young.rows, young.rule, young.walls, place, span, young.newest)
    if fits(young.newest, count):
        return count
    young.state[_NEEDED] = max(young.state[_NEEDED], count)
    return 0


@subkernel
def _surface_derivatives(cloud: Singles, count: int, x: float, y: float) -> tuple[float, ...]:
    """T, ∂T/∂x, ∂T/∂y, −∂²T/∂x², −∂²T/∂x∂y and −∂²T/∂y² of a cloud at (x, y, 0); in K and mm."""
    rise = slope_x = slope_y = xx = xy = yy = filled(0.0)
    for first in range(0, count, WIDTH):
        heat, by_x, by_y, _, precision, _ = bells(cloud, first, x, y, 0.0, 0.0)
        rise += heat
        slope_x += heat * by_x
        slope_y += heat * by_y
        xx += heat * (precision - by_x * by_x)
        xy = xy - heat * by_x * by_y
        yy += heat * (precision - by_y * by_y)
    return total(rise), total(slope_x), total(slope_y), total(xx), total(xy), total(yy)


@subkernel
def _maximum_near(young: YoungHeat, x: float, y: float, sigma: float, time: float) -> _Maximum:
    """The surface's maximum near (x, y), by Newton's method:  step = (bend − ∇²T)⁻¹ ∇T.

    The arguments are in m and s; within, places are in mm from (x, y), as in a cloud.
    """
    count = gather_around(young, x, y, 0.0, sigma, time)
    trust = 1e3 * sigma
    best = -1.0
    at_x = at_y = step_x = step_y = 0.0
    for _ in range(25):
        found = _surface_derivatives(young.newest, count, at_x + step_x, at_y + step_y)
        rise, slope_x, slope_y, xx, xy, yy = found
        if rise >= best:
            best = rise
            at_x += step_x
            at_y += step_y
            # Where the surface is not concave, bend it until the step stays within trust.
            flattest = (xx + yy) / 2 - math.hypot((xx - yy) / 2, xy)
            bend = max(math.hypot(slope_x, slope_y) / trust - flattest, 0.0) + 1e-9
            scale = 1 / ((xx + bend) * (yy + bend) - xy * xy)
            step_x = ((yy + bend) * slope_x - xy * slope_y) * scale
            step_y = ((xx + bend) * slope_y - xy * slope_x) * scale
        else:
            trust /= 2
            step_x /= 2
            step_y /= 2
        if not math.hypot(step_x, step_y) > 10 * sigma:  # a hundredth of it, in mm
            break
    return _Maximum(best, x + 1e-3 * at_x, y + 1e-3 * at_y, time)


@subkernel
def _maximum_after(young: YoungHeat, piece: Floats, progress: float) -> _Maximum:
    """The maximum after `progress`² of a piece's rows: it changes fastest as the piece begins."""
    time = piece[-1, END] - (1 - progress * progress) * (piece[-1, END] - piece[0, START])
    n = 0
    while n + 1 < len(piece) and piece[n + 1, START] <= time:
        n += 1
    row = piece[n]
    dx = row[X1] - row[X0]
    dy = row[Y1] - row[Y0]
    share = (time - row[START]) / (row[END] - row[START])
    x = row[X0] + share * dx
    y = row[Y0] + share * dy
    behind = min(0.6 * row[SIGMA] / math.sqrt(dx * dx + dy * dy + 1e-40), share / 2)
    best = _maximum_near(young, x - behind * dx, y - behind * dy, row[SIGMA], time)
    shape = young.rule.shape
    for turn in range(_RING_STARTS if shape.share > 0 else 0):
        angle = math.atan2(-dy, -dx) + 2 * math.pi * turn / _RING_STARTS
        ring_x = x + shape.radius * math.cos(angle)
        ring_y = y + shape.radius * math.sin(angle)
        found = _maximum_near(young, ring_x, ring_y, 2 * shape.ring_sigma, time)
        best = found if found.rise > best.rise else best
    return best


@kernel
def find_hottest(
    rows: Floats, first: Indices, stop: Indices, looks: int, young: YoungHeat
) -> Floats:
    """Three points for each piece, shape (3 · piece, 4): its hottest early, late and at its end.

    Piece n is `rows[first[n]:stop[n]]`. The surface's maximum is found at `looks` moments, and at
    the top of the parabola through any three in a row.
    """
    points = np.zeros((3 * len(first), 4))
    for n in range(len(first)):
        piece = rows[first[n] : stop[n]]
        before = middle = highest = -1.0
        for look in range(1, looks + 1):
            found = top = _maximum_after(young, piece, look / looks)
            bend = 2 * middle - before - found.rise
            offset = (found.rise - before) / (2 * bend)
            is_inside = look < looks
            if look > 2 and bend > 0 and -1 < offset < 1:
                between = _maximum_after(young, piece, (look - 1 + offset) / looks)
                if between.rise > found.rise or not is_inside:
                    top = between
                    is_inside = True
            if look == looks // 2 + 2:  # the late half begins
                highest = -1.0
            if is_inside and top.rise > highest:
                highest = top.rise
                _place(points[3 * n + (look > looks // 2 + 1)], top)
            _place(points[3 * n + 2], found)
            before = middle
            middle = found.rise
    return points


@subkernel
def _place(point: Floats, maximum: _Maximum) -> None:
    """Move a point on the surface to a maximum."""
    point[0] = maximum.x
    point[1] = maximum.y
    point[3] = maximum.time


@kernel
def find_peak_times(points: Floats, latest: Floats, young: YoungHeat) -> Floats:
    """When (s) each of the points, shape (n, 4), is hottest, from its own time to `latest`.

    With  time = own + (latest − own) (u / 5)²,  it tries u = 0 … 5, and then golden sections.
    """
    times = np.empty(len(points))
    for n in range(len(points)):
        x, y, depth, earliest = points[n]
        unit = (latest[n] - earliest) / 25
        best = 0.0
        highest = -1.0
        for k in range(6):
            rise = young_at(young, x, y, -depth, earliest + unit * k * k)[0]
            if rise > highest:
                best = float(k)
                highest = rise
        low = max(best - 1, 0.0)
        high = min(best + 1, 5.0)
        for _ in range(8):
            trial = best + _GOLDEN * (high - best if high - best > best - low else low - best)
            rise = young_at(young, x, y, -depth, earliest + unit * trial * trial)[0]
            if rise > highest:
                best, trial = trial, best
                highest = rise
            low = low if trial > best else trial
            high = trial if trial > best else high
        times[n] = earliest + unit * best * best
    return times

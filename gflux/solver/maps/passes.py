"""When the beam passes a subblock, and how long a step may be and still see what it does there."""

import math

import numpy as np

from gflux.solver.beam_shape import BeamShape, extent, finest
from gflux.solver.jit.compiled import allocating_subkernel, subkernel
from gflux.solver.maps.epochs import Epoch
from gflux.solver.quadrature.model import QuadratureRule
from gflux.solver.quadrature.panels import rows_between, within_box
from gflux.solver.rows import END, POWER, SIGMA, START, X0, X1, Y0, Y1
from gflux.solver.segments import Box, Floats

# Columns of a pass. A jump is when the flux switches on or off near the subblock, and a bend when
# it goes on into the next row there; they are infinite where there is none.
_ENTERS, _LEAVES, _PACE, _JUMP_ON, _JUMP_OFF, _BEND = range(6)
_FOOTPRINT = 3.0  # σ; nearer than this the subblock feels the flux itself
_CORE = 2.0  # σ; further off than this a pass seldom melts or sets a peak
_JUMP_REACH = 4.0  # σ
_SLIGHT = 0.05  # σ by which a bend takes the beam off its course; more counts as a jump
_PACES_PER_STEP = 5.5


@subkernel
def row_speed(rows: Floats, row: int) -> float:
    """In m/s; 0 for a spot."""
    length = math.hypot(rows[row, X1] - rows[row, X0], rows[row, Y1] - rows[row, Y0])
    return length / (rows[row, END] - rows[row, START])


@subkernel
def _continues(rows: Floats, row: int, shape: BeamShape) -> bool:
    """Whether the flux goes on from the row before, with no more than a slight bend."""
    if row <= 0 or row >= len(rows) or rows[row - 1, END] != rows[row, START]:
        return False
    moved = math.hypot(rows[row, X0] - rows[row - 1, X1], rows[row, Y0] - rows[row - 1, Y1])
    change = (moved + abs(rows[row, SIGMA] - rows[row - 1, SIGMA])) / rows[row, SIGMA]
    if change + abs(rows[row, POWER] / rows[row - 1, POWER] - 1) >= 1e-4:
        return False
    before, after = rows[row - 1, END] - rows[row - 1, START], rows[row, END] - rows[row, START]
    dx = (rows[row, X1] - rows[row, X0]) / after - (rows[row - 1, X1] - rows[row - 1, X0]) / before
    dy = (rows[row, Y1] - rows[row, Y0]) / after - (rows[row - 1, Y1] - rows[row - 1, Y0]) / before
    sigma = finest(shape, rows[row, SIGMA])
    speed = max(row_speed(rows, row), row_speed(rows, row - 1))
    if shape.follows and math.hypot(dx, dy) > 1e-4 * speed:  # the ellipse turns at once
        return False
    return math.hypot(dx, dy) * min(min(before, after), sigma / speed) < _SLIGHT * sigma


@subkernel
def distance_to(box: Box, x: float, y: float) -> float:
    """From a point to the box, in m; 0 inside it."""
    dx, dy = max(box[0] - x, x - box[1], 0.0), max(box[2] - y, y - box[3], 0.0)
    return math.sqrt(dx * dx + dy * dy)


@allocating_subkernel
def passes_by(rows: Floats, rule: QuadratureRule, points: Box, epoch: Epoch) -> Floats:
    """The rows after an epoch's cut that change the temperature of `points` faster than it lasts.

    A pass's pace is the shortest time in which its heat rises or falls anywhere in that box.
    """
    start, end, cut = epoch
    first, last = rows_between(rows, cut, end)
    passes, count = np.empty((max(last - first, 0), 6)), 0
    for row in range(first, last):
        sigma, speed = finest(rule.shape, rows[row, SIGMA]), row_speed(rows, row)
        # A shaped beam passes the points as its finest one would pass a larger box.
        more = extent(rule.shape, rows[row, SIGMA], _FOOTPRINT) - _FOOTPRINT * sigma
        box = (points[0] - more, points[1] + more, points[2] - more, points[3] + more)
        pace, margin = min(sigma / speed, 1e200), _FOOTPRINT * sigma
        while True:
            enters, leaves = within_box(rows, row, box, margin)
            enters, leaves = max(enters, rows[row, START]), min(leaves, rows[row, END])
            if leaves >= enters:
                break
            # The row is further off than the margin, and its heat has to diffuse across that.
            pace = margin**2 / (4 * rule.diffusivity)
            if pace * _PACES_PER_STEP > end - start and margin > _JUMP_REACH * sigma:
                break
            margin *= 1.4
        if leaves < enters:
            continue
        if margin == _FOOTPRINT * sigma:
            closer = within_box(rows, row, box, _CORE * sigma)
            pace *= 2.5 if closer[1] < closer[0] else 1.0
        on = distance_to(box, rows[row, X0], rows[row, Y0]) < _JUMP_REACH * sigma
        off = distance_to(box, rows[row, X1], rows[row, Y1]) < _JUMP_REACH * sigma
        came = on and _continues(rows, row, rule.shape)
        goes = off and _continues(rows, row + 1, rule.shape)
        if off and margin == _FOOTPRINT * sigma and pace > rows[row, END] - rows[row, START]:
            # A spot, or nearly one: it lasts as long as it does, and then its heat spreads.
            lasts = max(rows[row, END] - rows[row, START], sigma**2 / (4 * rule.diffusivity))
            pace = pace if goes else min(pace, lasts)
        passes[count, _ENTERS], passes[count, _LEAVES], passes[count, _PACE] = enters, leaves, pace
        passes[count, _BEND] = rows[row, END] if goes else math.inf
        on, off = on and not came, off and not goes
        passes[count, _JUMP_ON] = rows[row, START] if on else math.inf
        passes[count, _JUMP_OFF] = rows[row, END] if off else math.inf
        count += 1
    return passes[:count]


@subkernel
def bends_between(passes: Floats, start: float, end: float) -> bool:
    """Whether the beam may change its velocity nearby, from shortly before `start` on."""
    bends = False
    for n in range(len(passes)):
        bends |= start - 0.1 * (end - start) < passes[n, _BEND] < end
    return bends


@subkernel
def next_arrival(passes: Floats, after: float, lag: float) -> float:
    """When, `after` a time, a pass's heat is next well on its way to a depth that takes `lag` s."""
    first = math.inf
    for n in range(len(passes)):
        time = passes[n, _LEAVES] + 0.5 * lag
        if passes[n, _PACE] < lag and time > after:
            first = min(first, time)
    return first


@subkernel
def longest_step(passes: Floats, now: float) -> tuple[float, float, float]:
    """The longest step from `now` that sees every pass, the next jump, and the last one."""
    length, jump, anchor = math.inf, math.inf, -math.inf
    for n in range(len(passes)):
        pace = max(passes[n, _PACE], now - passes[n, _LEAVES])
        length = min(length, max(passes[n, _ENTERS] - now, _PACES_PER_STEP * pace))
        for time in (passes[n, _JUMP_ON], passes[n, _JUMP_OFF]):
            if time > now:
                jump = min(jump, time)
            else:
                anchor = max(anchor, time)
    if anchor > -math.inf and length < math.inf:
        # After a jump the nodes crowd toward it, which thins them out at the step's end.
        length *= 0.6 + 0.4 * math.sqrt((now - anchor) / (now - anchor + length))
    return length, jump, anchor

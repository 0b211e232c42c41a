"""A depth held by power alone: each piece's power is solved for in turn, given those before it.

The pieces just after it, which also warm its depth points, are taken to change by the same factor.

A point's *level* is log(rise / melting rise), so the goal is that it peaks at 0. A moment is given
by its *progress*: the square root of the share that has passed of the span in which it may peak.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gflux.solver.evaluate.young_heat import YoungHeat, young_at
from gflux.solver.jit.compiled import kernel, subkernel
from gflux.solver.rows import DEPTH_SIGMA, POWER
from gflux.solver.segments import Floats
from gflux.tuning.optimize.parameters.earlier_heat import EarlierHeat, rows_of
from gflux.tuning.optimize.parameters.problem import (
    BESIDE_WEIGHT,
    TRAPPED_RESPONSE,
    Problem,
    TrappedHeat,
)
from gflux.tuning.optimize.path import bounds
from gflux.tuning.optimize.path.pieces import Indices

# Columns of a piece: the bounds and the first guess of its log of power, when it starts, and the
# span in which its depth points peak (s).
_LOW, _HIGH, _GUESS, _START, _EARLIEST, _LATEST = range(6)
# Columns of a depth point: its place (m), the rise from old heat (K), and those from trapped heat
# at _TRAPPED_TIMES moments, evenly in progress from the usual peak to the end.
_X, _Y, _OLD, _TRAPPED = range(4)
# Columns of a search for a peak: the progress to start from, and the stride.
_PROGRESS, _STRIDE = range(2)

_TRAPPED_TIMES = 4
_LONGER_IF_TRAPPED = 2.0  # the span in which a point may peak
_NODES = 48  # of the table of what enters the metal
_USUAL_PEAK = 0.4  # in progress, as are the strides
_SHORTEST_STRIDE = 0.004
_LONGEST_STRIDE = 0.07
_FLAT = 0.03  # the second difference of three levels to which a parabola may be fitted
_NUDGE = 0.04  # of a log; a step shorter than this needs no second look
_HARMLESS = 0.85  # of the melting rise: a point beside the track that is cooler is left alone
_MOST_CROWDED = 0.1  # of the pieces


class _Stretch(NamedTuple):
    """Pieces in a row to solve for, and after them those that they feel."""

    pieces: Floats  # (piece, column)
    points: Floats  # (piece to solve for, 3, column)
    first: Indices  # each piece's first segment
    rows: Indices  # each segment's row in the young heat
    absorbed: Floats  # (node, segment, absorptivity or depth_sigma), evenly from _LOW to _HIGH
    power: Floats  # of each segment as given, W
    depth: float  # m
    melting_rise: float  # K


class _Trial(NamedTuple):
    """One depth point of a piece, whose log of power is `change` beyond its guess."""

    piece: int
    point: int
    change: float


def suits(problem: Problem) -> bool:
    """Whether only power is free, and pieces lie far enough apart to be solved for one by one."""
    pieces = problem.pieces
    if problem.cap is not None or (pieces.high - pieces.low)[:, bounds.DURATION :].max() > 1e-9:
        return False
    apart = np.linalg.norm(np.diff(pieces.middle, axis=0), axis=1)
    is_crowded = apart < np.hypot(1.5 * problem.sigma[1:], 0.7 * problem.depth)
    is_crowded &= pieces.start[1:] - pieces.end[:-1] < problem.lag[1:]
    return bool(is_crowded.sum() <= _MOST_CROWDED * len(pieces))


def solve(
    problem: Problem, trapped: TrappedHeat | None, advance: Callable[[float], None]
) -> Floats:
    """The pieces' logs, shape (piece, 3). `advance` is told the share that is done."""
    pieces = problem.pieces
    earlier = problem.earlier_heat()
    table = _piece_table(problem, trapped)
    rows = rows_of(problem.absorbed)
    rule = problem.model.shape_rule(problem.melting_rise)
    logs = np.zeros((len(pieces), 3))
    first = 0
    while first < len(pieces):
        stop = int(pieces.start.searchsorted(pieces.start[first] + problem.model.horizon))
        felt = slice(first, max(stop, pieces.start.searchsorted(table[first:stop, _LATEST].max())))
        segments = slice(pieces.first[first], pieces.first[felt.stop])
        young = earlier.with_rows(rows[segments])
        stretch = _Stretch(
            pieces=table[felt],
            points=_point_table(problem, earlier, trapped, table, slice(first, stop)),
            first=pieces.first[first : felt.stop + 1] - segments.start,
            rows=young.tuned,
            absorbed=_absorption_table(problem, segments),
            power=pieces.lit.power[segments],
            depth=float(problem.depth),
            melting_rise=problem.melting_rise,
        )
        logs[first:stop, bounds.POWER] = earlier.with_young(
            young.rows, rule, partial(_solve_stretch, stretch)
        )
        if stop < len(pieces):
            done = young.tuned[: stretch.first[stop - first]]
            earlier.add(young.rows[done], float(pieces.start[stop]))
        advance(stop / len(pieces))
        first = stop
    return logs


def _piece_table(problem: Problem, trapped: TrappedHeat | None) -> Floats:
    pieces = problem.pieces
    return np.column_stack(
        [
            pieces.low[:, bounds.POWER],
            pieces.high[:, bounds.POWER],
            trapped.logs[:, bounds.POWER] if trapped else np.zeros(len(pieces)),
            pieces.start,
            np.where(pieces.length > 0, pieces.middle_time, pieces.end),
            pieces.middle_time + problem.lag * (_LONGER_IF_TRAPPED if trapped else 1),
        ]
    )


def _absorption_table(problem: Problem, segments: slice) -> Floats:
    """The keyhole law at `_NODES` powers, so that the kernel need not know it."""
    pieces = problem.pieces
    owner = pieces.owner[segments]
    logs = np.zeros((_NODES, len(owner), 3))
    logs[..., bounds.POWER] = np.linspace(
        pieces.low[owner, bounds.POWER], pieces.high[owner, bounds.POWER], _NODES
    )
    absorbed, _, depth_sigma = np.moveaxis(problem.absorbed_beam(segments, logs), -1, 0)
    power = pieces.lit.power[segments] * np.exp(logs[..., bounds.POWER])
    return np.stack([absorbed / power, depth_sigma], axis=-1)


def _point_table(
    problem: Problem, earlier: EarlierHeat, trapped: TrappedHeat | None, table: Floats, own: slice
) -> Floats:
    """Old heat changes slowly, so it is taken at the usual time of the peak.

    Trapped heat does not, where powder is near: it can make the peak come later.
    """
    found = np.pad(problem.depth_points[own], [(0, 0), (0, 0), (0, 1 + _TRAPPED_TIMES)])
    piece, number = np.nonzero(np.isfinite(found[..., _X]))
    x, y = found[piece, number, : _Y + 1].T
    start, earliest, latest = table[own.start + piece, _START:].T
    time = earliest + _USUAL_PEAK**2 * (latest - earliest)
    points = np.column_stack([x, y, np.full(len(x), problem.depth), time])
    background = problem.background.at(x, y, -problem.depth, time) - problem.coldest
    found[piece, number, _OLD] = earlier.old_rise(points) + background
    if trapped:
        for n, progress in enumerate(np.linspace(_USUAL_PEAK, 1, _TRAPPED_TIMES)):
            points[:, 3] = earliest + progress**2 * (latest - earliest)
            found[piece, number, _TRAPPED + n] = trapped.at(own.start + piece, points, start)
    return found


def _solve_stretch(stretch: _Stretch, young: YoungHeat) -> Floats:
    # A shared cloud leaves out the last 3/8 of its life, which must cover all that may change.
    open_for = float((stretch.pieces[:, _LATEST] - stretch.pieces[:, _START]).max())
    return _solve_in_turn(stretch, young._replace(lasts=max(young.lasts, 8 / 3 * open_for)))


@kernel
def _solve_in_turn(stretch: _Stretch, young: YoungHeat) -> Floats:
    """The logs of power, shape (piece,), at which each piece's own depth point peaks at level 0.

    Each takes Gauss–Newton steps, from the change of the piece before, within a trust region that
    halves when they turn back. The young rows are left with the powers found.
    """
    pieces = stretch.pieces
    logs = np.empty(len(stretch.points))
    searches = np.empty((3, 2))
    for point in range(3):
        searches[point, _PROGRESS] = _USUAL_PEAK
        searches[point, _STRIDE] = _LONGEST_STRIDE
    change = 0.0
    for n in range(len(logs)):
        low = pieces[n, _LOW] - pieces[n, _GUESS]
        high = pieces[n, _HIGH] - pieces[n, _GUESS]
        change = min(max(change, low), high)
        trust = 0.7
        last = 0.0
        for _ in range(12):
            step = _step(stretch, young, n, change, searches)
            trust = trust / 2 if step * last < 0 else trust
            last = min(max(step, -trust, low - change), trust, high - change)
            change += last
            if abs(last) < _NUDGE:
                break
        _set_power(stretch, young.rows, n, change)
        logs[n] = pieces[n, _GUESS] + change
    return logs


@subkernel
def _step(stretch: _Stretch, young: YoungHeat, n: int, change: float, searches: Floats) -> float:
    """The Gauss–Newton step in piece n's log of power:  −Σ w² s e / Σ w² s².

    e is a depth point's peak level, and s its slope in the log. The points beside the track count
    only if they would still be too hot after the step so far.
    """
    piece = stretch.pieces[n]
    nudge = _NUDGE if piece[_GUESS] + change < (piece[_LOW] + piece[_HIGH]) / 2 else -_NUDGE
    gradient = curvature = 0.0
    _set_power(stretch, young.rows, n, change)
    for point in range(3):
        if math.isnan(stretch.points[n, point, _X]):
            continue
        trial = _Trial(n, point, change)
        weight = BESIDE_WEIGHT**2 if point else 1.0
        level = _level(stretch, young, trial, searches[point, _PROGRESS])
        if point and level - gradient / curvature < math.log(_HARMLESS):
            continue
        peak, level, progress = _peak(stretch, young, trial, searches[point], level)
        _set_power(stretch, young.rows, n, change + nudge)
        slope = (_level(stretch, young, _Trial(n, point, change + nudge), progress) - level) / nudge
        _set_power(stretch, young.rows, n, change)
        slope = max(slope, 0.0 if point else 0.05)
        if point == 0 or peak > slope * gradient / curvature:
            gradient += weight * slope * peak
            curvature += weight * slope * slope
    return -gradient / curvature


@subkernel
def _peak(
    stretch: _Stretch, young: YoungHeat, trial: _Trial, search: Floats, here: float
) -> tuple[float, float, float]:
    """The peak's level by a parabola, and the level and the progress of the best moment tried.

    `here` is the level where the `search` starts, which is left ready for the next piece. A
    keyhole's own heat makes a sharp peak, which takes short strides.
    """
    progress = search[_PROGRESS]
    stride = search[_STRIDE]
    while True:
        before = _level(stretch, young, trial, progress - stride)
        after = _level(stretch, young, trial, progress + stride)
        while before > max(here, after) and progress > 2 * stride:
            progress -= stride
            after = here
            here = before
            before = _level(stretch, young, trial, progress - stride)
        while after > here and progress < 1 - stride:
            progress += stride
            before = here
            here = after
            after = _level(stretch, young, trial, progress + stride)
        tilt = (after - before) / 2
        bend = max(2 * here - before - after, 1e-9)
        if not (bend > _FLAT or before > here + _FLAT / 8) or stride < 2 * _SHORTEST_STRIDE:
            break
        stride /= 2
    offset = min(max(tilt / bend, -1.0), 1.0)
    search[_STRIDE] = min(1.5 * stride, _LONGEST_STRIDE) if bend < _FLAT / 4 else stride
    search[_PROGRESS] = min(max(progress + offset * stride, search[_STRIDE]), 1.0)
    return here + offset * (tilt - bend * offset / 2), here, progress


@subkernel
def _level(stretch: _Stretch, young: YoungHeat, trial: _Trial, progress: float) -> float:
    """log((young + old + trapped heat) / melting rise) at a depth point."""
    piece = stretch.pieces[trial.piece]
    point = stretch.points[trial.piece, trial.point]
    time = piece[_EARLIEST] + progress * progress * (piece[_LATEST] - piece[_EARLIEST])
    rise = young_at(young, point[_X], point[_Y], -stretch.depth, time)[0]
    place = min((progress - _USUAL_PEAK) / (1 - _USUAL_PEAK), 1.0) * (_TRAPPED_TIMES - 1)
    node = _TRAPPED + min(max(int(place), 0), _TRAPPED_TIMES - 2)
    trapped = point[node] + max(place + _TRAPPED - node, 0.0) * (point[node + 1] - point[node])
    rise += point[_OLD] + trapped * math.exp(TRAPPED_RESPONSE * trial.change)
    return math.log(max(rise, 1e-6) / stretch.melting_rise)


@subkernel
def _set_power(stretch: _Stretch, rows: Floats, n: int, change: float) -> None:
    """In `rows`, of piece n and of those that start before its depth points peak.

    The absorbed power (W) is  given · exp(guess + change) · absorptivity,  within the bounds. The
    absorptivity and the depth_sigma (m) are interpolated linearly in the stretch's table.
    """
    pieces = stretch.pieces
    table = stretch.absorbed
    for k in range(n, len(pieces)):
        if pieces[k, _START] > pieces[n, _LATEST]:
            break
        low = pieces[k, _LOW]
        high = pieces[k, _HIGH]
        log = min(max(pieces[k, _GUESS] + change, low), high)
        factor = math.exp(log)
        place = (log - low) / max(high - low, 1e-300) * (_NODES - 1)
        node = min(max(int(place), 0), _NODES - 2)
        near = node + 1 - place
        far = place - node
        for own in range(stretch.first[k], stretch.first[k + 1]):
            share = near * table[node, own, 0] + far * table[node + 1, own, 0]
            row = stretch.rows[own]
            rows[row, POWER] = stretch.power[own] * factor * share
            rows[row, DEPTH_SIGMA] = near * table[node, own, 1] + far * table[node + 1, own, 1]

"""A depth held by power alone: each piece's power is solved for in turn, given those before it.

The pieces just after it, which also warm its probes, are taken to change by the same factor.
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
from gflux.tuning.optimize.parameters.problem import BESIDE_WEIGHT, FOLLOWS, Problem
from gflux.tuning.optimize.parameters.trail import Trail, rows_of
from gflux.tuning.optimize.path import pieces as factor
from gflux.tuning.optimize.path.pieces import Indices

# Columns of a piece: the bounds and the first guess of its log, when it starts, and the span in
# which its probes peak. Those of a probe: its place, and the rise from old and from held heat.
_LOW, _HIGH, _GUESS, _START, _EARLIEST, _LATEST = range(6)
_X, _Y, _OLD, _HELD = range(4)

_NODES = 48  # of the table of what enters the metal
_USUAL_PEAK = 0.4  # the root of the share of its span at which a probe peaks
_STRIDES = (0.004, 0.07)  # the shortest and the longest steps in that root
_FLAT = 0.03  # the second difference of three levels to which a parabola may be fitted
_NUDGE = 0.04  # of a log; a step shorter than this needs no second look
_HARMLESS = 0.85  # of the melting rise: a probe beside the track that is cooler is left alone
_MOST_CROWDED = 0.1


class _Stretch(NamedTuple):
    """Pieces in a row. Piece n has the rows `places[first[n]:first[n + 1]]` of the young heat."""

    pieces: Floats
    probes: Floats  # (piece, probe, column)
    first: Indices
    places: Indices
    entering: Floats  # (node, row, absorptivity or depth_sigma), evenly from _LOW to _HIGH
    power: Floats  # of each row, as given
    depth: float
    melting_rise: float


def suits(problem: Problem) -> bool:
    """Whether only power is free, and pieces lie far enough apart to be solved for one by one."""
    pieces = problem.pieces
    if problem.cap is not None or (pieces.high - pieces.low)[:, factor.DURATION :].max() > 1e-9:
        return False
    apart = np.linalg.norm(np.diff(problem.probes[:, 0], axis=0), axis=1)
    is_crowded = apart < np.hypot(1.5 * problem.sigma[1:], 0.7 * problem.depth)
    is_crowded &= pieces.start[1:] - pieces.end[:-1] < problem.lag[1:]
    return bool(is_crowded.sum() <= _MOST_CROWDED * len(pieces))


def march(problem: Problem, advance: Callable[[float], None]) -> Floats:
    """The logs of each piece's factors, shape (n, 3). `advance` is told the share that is done."""
    pieces, trail, table = problem.pieces, problem.trail(), _table(problem)
    rows, logs, first = rows_of(problem.absorbed), np.zeros((len(pieces), 3)), 0
    rule = problem.model.shape_rule(problem.liquidus - problem.coldest)
    while first < len(pieces):
        stop = int(pieces.start.searchsorted(pieces.start[first] + problem.model.horizon))
        felt = int(pieces.start.searchsorted(table[first:stop, _LATEST].max()))
        seen = slice(first, max(stop, felt))
        joined = trail.joined(rows[pieces.first[first] : pieces.first[seen.stop]])
        stretch = _stretch(problem, trail, table, (first, stop, seen.stop), joined.places)
        work = partial(_solve, stretch, float((table[seen, _LATEST] - table[seen, _START]).max()))
        logs[first:stop, factor.POWER] = trail.with_young(joined.rows, rule, work)
        if stop < len(pieces):
            done = joined.places[: stretch.first[stop - first]]
            trail.add(joined.rows[done], float(pieces.start[stop]))
        advance(stop / len(pieces))
        first = stop
    return logs


def _table(problem: Problem) -> Floats:
    pieces = problem.pieces
    middle = (pieces.start + pieces.end) / 2
    guess = np.zeros(len(pieces)) if problem.held is None else problem.held.logs[:, factor.POWER]
    bounds = pieces.low[:, factor.POWER], pieces.high[:, factor.POWER]
    earliest = np.where(pieces.length > 0, middle, pieces.end)
    return np.column_stack([*bounds, guess, pieces.start, earliest, middle + problem.lag])


def _stretch(
    problem: Problem, trail: Trail, table: Floats, ends: tuple[int, int, int], places: Indices
) -> _Stretch:
    """To solve for the pieces from `ends[0]` to `ends[1]`, which feel those up to `ends[2]`."""
    (first, stop, seen), pieces = ends, problem.pieces
    own = slice(pieces.first[first], pieces.first[seen])
    logs = np.zeros((_NODES, own.stop - own.start, 3))
    bounds = table[pieces.owner[own]]
    logs[..., factor.POWER] = np.linspace(bounds[:, _LOW], bounds[:, _HIGH], _NODES)
    absorbed, _, depth_sigma = np.moveaxis(problem.entering(own, logs), -1, 0)
    power = problem.machine.power[own]
    entering = np.stack([absorbed / (power * np.exp(logs[..., factor.POWER])), depth_sigma], -1)
    probes, offsets = _probes(problem, trail, table, first, stop), pieces.first[first : seen + 1]
    aim = float(problem.depth), float(problem.liquidus - problem.coldest)
    return _Stretch(table[first:seen], probes, offsets - own.start, places, entering, power, *aim)


def _probes(problem: Problem, trail: Trail, table: Floats, first: int, stop: int) -> Floats:
    """Old and held heat change slowly, so they are taken at the usual time of the peak."""
    probes = np.full((stop - first, 3, 4), np.nan)
    probes[..., : _Y + 1] = problem.probes[first:stop]
    piece, number = np.nonzero(np.isfinite(probes[..., _X]))
    x, y, own = probes[piece, number, _X], probes[piece, number, _Y], table[first + piece]
    time = own[:, _EARLIEST] + _USUAL_PEAK**2 * (own[:, _LATEST] - own[:, _EARLIEST])
    points = np.column_stack([x, y, np.full(len(x), problem.depth), time])
    given = problem.background.at(x, y, -problem.depth, time) - problem.coldest
    probes[piece, number, _OLD] = trail.old_rise(points) + given
    held = problem.held
    probes[piece, number, _HELD] = held.at(first + piece, points, own[:, _START]) if held else 0.0
    return probes


def _solve(stretch: _Stretch, open_for: float, young: YoungHeat) -> Floats:
    # A shared cloud leaves out the last 3/8 of its life, which must cover all that may change.
    return _march(stretch, young._replace(lasts=max(young.lasts, 8 / 3 * open_for)))


@kernel
def _march(stretch: _Stretch, young: YoungHeat) -> Floats:
    """The logs of the factors on power. The young rows are left as they make them."""
    pieces, logs = stretch.pieces, np.empty(len(stretch.probes))
    peaks, change = np.empty((3, 2)), 0.0  # for each probe, the last peak's root and stride
    for probe in range(3):
        peaks[probe, 0], peaks[probe, 1] = _USUAL_PEAK, _STRIDES[1]
    for n in range(len(logs)):
        low, high = pieces[n, _LOW] - pieces[n, _GUESS], pieces[n, _HIGH] - pieces[n, _GUESS]
        change, trust, last = min(max(change, low), high), 0.7, 0.0
        for _ in range(12):
            step = _step(stretch, young, n, change, peaks)
            trust = trust / 2 if step * last < 0 else trust
            last = min(max(step, -trust, low - change), trust, high - change)
            change += last
            if abs(last) < _NUDGE:
                break
        _set_power(stretch, young.rows, n, change)
        logs[n] = pieces[n, _GUESS] + change
    return logs


@subkernel
def _step(stretch: _Stretch, young: YoungHeat, n: int, change: float, peaks: Floats) -> float:
    """The Gauss–Newton step in a piece's log, from `change` beyond its guess."""
    nudge = _NUDGE if stretch.pieces[n, _GUESS] + change < _middle(stretch, n) else -_NUDGE
    pull = stiffness = 0.0
    _set_power(stretch, young.rows, n, change)
    for probe in range(3):
        if math.isnan(stretch.probes[n, probe, _X]):
            continue
        at, weight = (n, probe, change), BESIDE_WEIGHT**2 if probe else 1.0
        here = _level(stretch, young, at, peaks[probe, 0])
        if probe and here - pull / stiffness < math.log(_HARMLESS):
            continue
        error, here, root = _peak(stretch, young, at, peaks[probe], here)
        _set_power(stretch, young.rows, n, change + nudge)
        slope = (_level(stretch, young, (n, probe, change + nudge), root) - here) / nudge
        _set_power(stretch, young.rows, n, change)
        slope = max(slope, 0.0 if probe else 0.05)
        if probe == 0 or error > slope * pull / stiffness:
            pull, stiffness = pull + weight * slope * error, stiffness + weight * slope * slope
    return -pull / stiffness


@subkernel
def _middle(stretch: _Stretch, n: int) -> float:
    return (stretch.pieces[n, _LOW] + stretch.pieces[n, _HIGH]) / 2


@subkernel
def _peak(
    stretch: _Stretch, young: YoungHeat, at: tuple[int, int, float], search: Floats, here: float
) -> tuple[float, float, float]:
    """The peak's level, and the level and the root of the best moment tried.

    `search` holds the root to start from, whose level is `here`, and a stride. It is left ready
    for the next. A keyhole's own heat makes a sharp peak, which takes short strides.
    """
    root, stride = search[0], search[1]
    while True:
        before = _level(stretch, young, at, root - stride)
        after = _level(stretch, young, at, root + stride)
        while before > max(here, after) and root > 2 * stride:
            root, here, after = root - stride, before, here
            before = _level(stretch, young, at, root - stride)
        while after > here and root < 1 - stride:
            root, before, here = root + stride, here, after
            after = _level(stretch, young, at, root + stride)
        tilt, bend = (after - before) / 2, max(2 * here - before - after, 1e-9)
        if not (bend > _FLAT or before > here + _FLAT / 8) or stride < 2 * _STRIDES[0]:
            break
        stride /= 2
    offset = min(max(tilt / bend, -1.0), 1.0)
    search[1] = min(1.5 * stride, _STRIDES[1]) if bend < _FLAT / 4 else stride
    search[0] = min(max(root + offset * stride, search[1]), 1.0)
    return here + offset * (tilt - bend * offset / 2), here, root


@subkernel
def _level(stretch: _Stretch, young: YoungHeat, at: tuple[int, int, float], root: float) -> float:
    """The log of a probe's rise over the melting rise, after `root`² of its span."""
    n, number, change = at
    piece, probe = stretch.pieces[n], stretch.probes[n, number]
    time = piece[_EARLIEST] + root * root * (piece[_LATEST] - piece[_EARLIEST])
    rise = young_at(young, probe[_X], probe[_Y], -stretch.depth, time)[0]
    rise += probe[_OLD] + probe[_HELD] * math.exp(FOLLOWS * change)
    return math.log(max(rise, 1e-6) / stretch.melting_rise)


@subkernel
def _set_power(stretch: _Stretch, rows: Floats, n: int, change: float) -> None:
    """Of piece `n` and of those that start before its probes peak."""
    pieces, table = stretch.pieces, stretch.entering
    for k in range(n, len(pieces)):
        if pieces[k, _START] > pieces[n, _LATEST]:
            break
        low, high = pieces[k, _LOW], pieces[k, _HIGH]
        log = min(max(pieces[k, _GUESS] + change, low), high)
        place, scale = (log - low) / max(high - low, 1e-300) * (_NODES - 1), math.exp(log)
        node = min(max(int(place), 0), _NODES - 2)
        near, far = node + 1 - place, place - node
        for own in range(stretch.first[k], stretch.first[k + 1]):
            share = near * table[node, own, 0] + far * table[node + 1, own, 0]
            row = stretch.places[own]
            rows[row, POWER] = stretch.power[own] * scale * share
            rows[row, DEPTH_SIGMA] = near * table[node, own, 1] + far * table[node + 1, own, 1]

"""Cuts a layer into the pieces that are tuned."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gflux.case.settings import Optimize
from gflux.errors import InputError
from gflux.solver.segments import Floats, Segments
from gflux.solver.tracks import continues

Indices = NDArray[np.int64]

POWER, DURATION, SIGMA = range(3)
MAX_PIECES = 5_000_000
_DIMMEST = 1e-3  # of the highest power: a lit piece stays lit


@dataclass(frozen=True, eq=False)
class Pieces:
    """A layer's rows, cut short and brought within bounds.

    `rows` ends with the dark ones. Piece n is `rows[first[n]:first[n + 1]]`: one spot, a part of
    a line, or several short lines of a curve. Pieces are in order of time. A piece is tuned by
    the logs of three factors, on its power, duration and sigma, between `low` and `high`, of
    shape (n, 3); `as_given` would undo the move into the bounds. `track` numbers the unbroken
    runs without a corner; `source` is each row's place in the layer.
    """

    rows: Segments
    source: Indices
    first: Indices
    track: Indices
    low: Floats
    high: Floats
    as_given: Floats

    def __len__(self) -> int:
        return len(self.track)

    @cached_property
    def owner(self) -> Indices:
        """The piece of each lit row."""
        return np.repeat(np.arange(len(self)), np.diff(self.first))

    @cached_property
    def start(self) -> Floats:
        return self.rows.start[self.first[:-1]]

    @cached_property
    def end(self) -> Floats:
        return self.rows.end[self.first[1:] - 1]

    @cached_property
    def length(self) -> Floats:
        return np.bincount(self.owner, self.rows.length[: self.first[-1]], len(self)).astype(float)

    @cached_property
    def chord(self) -> Floats:
        """From each piece's start to its end, shape (n, 2)."""
        rows, head, tail = self.rows, self.first[:-1], self.first[1:] - 1
        return np.column_stack([rows.x1[tail] - rows.x0[head], rows.y1[tail] - rows.y0[head]])

    @cached_property
    def previous(self) -> Indices:
        """The piece that the same beam scans before each one, or -1."""
        order = np.lexsort((self.start, self.source[self.first[:-1]]))
        previous = np.full(len(self), -1)
        previous[order[1:]] = order[:-1]
        return np.where(previous < np.arange(len(self)), previous, -1)

    def position(self, piece: Indices, share: Floats | float) -> Floats:
        """Where the beam is after `share` of each piece's time, shape (n, 2)."""
        lit = self.rows[: self.first[-1]]

        def progress(time: Floats) -> Floats:
            return (
                self.owner + (time - self.start[self.owner]) / (self.end - self.start)[self.owner]
            )

        begins, ends = progress(lit.start), progress(lit.end)
        row = np.minimum(np.searchsorted(ends, piece + share), self.first[piece + 1] - 1)
        row = np.maximum(row, self.first[piece])
        part = (piece + share - begins[row]) / np.maximum(ends[row] - begins[row], 1e-300)
        on = lit[row]
        return np.column_stack([on.x0 + part * (on.x1 - on.x0), on.y0 + part * (on.y1 - on.y0)])


def overlap(segments: Segments) -> bool:
    """Whether any rows run at the same time, as those of several beams do."""
    order = np.argsort(segments.start, kind="stable")
    return bool((segments.start[order][1:] < segments.end[order][:-1] - 1e-12).any())


def retimed(rows: Segments, duration: Floats) -> Segments:
    """Rows of one beam with other durations, and the same gaps between them."""
    extra = np.where(
        np.isclose(duration, rows.duration, rtol=1e-9, atol=0), 0, duration - rows.duration
    )
    order = np.argsort(rows.start, kind="stable")
    before, after = np.empty(len(rows)), np.empty(len(rows))
    after[order] = np.cumsum(extra[order])
    before[order] = np.append(0.0, after[order][:-1])
    return replace(rows, start=rows.start + before, end=rows.end + after)


def limits(rows: Segments, goals: Optimize) -> tuple[Floats, Floats, Floats]:
    """Each row's power, duration and sigma, and their lower and upper bounds; shape (n, 3)."""
    values = np.column_stack([rows.power, rows.duration, rows.sigma])
    low, high = values.copy(), values.copy()
    lit, length = rows.power > 0, rows.length
    lines, spots = lit & (length > 0), lit & (length == 0)
    if goals.power:
        low[lit, POWER], high[lit, POWER] = power_range(goals.power, goals.power_step)
    if goals.sigma:
        low[lit, SIGMA], high[lit, SIGMA] = goals.sigma
    if goals.speed:
        high[lines, DURATION], low[lines, DURATION] = (length[lines] / v for v in goals.speed)
        low[spots, DURATION] /= dwell_factor(goals.speed)
        high[spots, DURATION] *= dwell_factor(goals.speed)
    if goals.dwell:
        low[spots, DURATION], high[spots, DURATION] = goals.dwell
    return values, low, high


def power_range(bounds: tuple[float, float], step: float | None) -> tuple[float, float]:
    """The least and the most (W) that a lit piece may have: whole steps, if there is a step."""
    low, high = max(bounds[0], _DIMMEST * bounds[1]), bounds[1]
    if step is None:
        return low, high
    return step * max(math.ceil(low / step - 1e-9), 1), step * math.floor(high / step + 1e-9)


def dwell_factor(speed: tuple[float, float]) -> float:
    """How far up or down a spot's dwell may go, given only bounds on the speed."""
    return math.sqrt(speed[1] / speed[0])


def with_values(rows: Segments, values: Floats) -> Segments:
    """The rows with another power, duration and sigma each; `values` has shape (n, 3)."""
    return retimed(
        replace(rows, power=values[:, POWER], sigma=values[:, SIGMA]), values[:, DURATION]
    )


def _split(segments: Segments, length: float) -> tuple[Segments, Indices]:
    parts = np.where(segments.power > 0, np.ceil(segments.length / length - 1e-6), 1).clip(1)
    if parts.sum() > MAX_PIECES:
        raise InputError(
            f"[optimize] segment_length: {length:g} m cuts a layer into {parts.sum():,.0f} "
            f"pieces; the limit is {MAX_PIECES:,}"
        )
    source = np.repeat(np.arange(len(segments)), parts.astype(int))
    step, whole = np.arange(len(source)) - np.searchsorted(source, source), segments[source]

    def between(first: Floats, last: Floats) -> tuple[Floats, Floats]:
        near, far = step / parts[source], (step + 1) / parts[source]
        return first + near * (last - first), np.where(far == 1, last, first + far * (last - first))

    (x0, x1), (y0, y1) = between(whole.x0, whole.x1), between(whole.y0, whole.y1)
    start, end = between(whole.start, whole.end)
    return replace(whole, x0=x0, y0=y0, x1=x1, y1=y1, start=start, end=end), source


def _groups(lit: Segments, track: Indices, length: float) -> Indices:
    """A number for each row, shared by the short rows that make up one piece."""
    groups, number, filled, current = [], -1, 0.0, -1
    for own, size in zip(track.tolist(), lit.length.tolist(), strict=True):
        if own != current or filled + size > length * (1 + 1e-6):
            number, filled, current = number + 1, 0.0, own
        filled += size
        groups.append(number)
    return np.array(groups, dtype=np.int64)


def cut(segments: Segments, goals: Optimize) -> Pieces:
    """The pieces of a layer. A free parameter that is out of bounds moves to the nearest one."""
    segments = segments[segments.end > segments.start]
    rows, source = _split(segments, goals.segment_length)
    given, low, high = limits(rows, goals)
    values = np.clip(given, low, high)
    rows = with_values(rows, values)
    lit = np.flatnonzero(rows.power > 0)
    track = np.cumsum(~continues(rows[lit])) - 1
    group = _groups(rows[lit], track, goals.segment_length)
    by_time = np.lexsort((group, rows.start[lit][np.searchsorted(group, group)]))
    lit, track, group = lit[by_time], track[by_time], group[by_time]
    heads = np.flatnonzero(np.diff(group, prepend=-1))
    order = np.append(lit, np.flatnonzero(rows.power == 0))
    return Pieces(
        rows[order],
        source[order],
        np.append(heads, len(lit)),
        track[heads],
        np.maximum.reduceat(np.log(low[lit] / values[lit]), heads),
        np.minimum.reduceat(np.log(high[lit] / values[lit]), heads),
        np.log(given[lit] / values[lit])[heads],
    )

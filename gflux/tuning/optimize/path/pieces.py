"""Cuts a layer into pieces: the short stretches of path that each get their own parameters."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gflux.case.settings import Optimize
from gflux.errors import InputError
from gflux.solver.segments import Flags, Floats, Segments
from gflux.solver.tracks import continues
from gflux.tuning.optimize.path.bounds import is_tuned, parameter_bounds, with_parameters

Indices = NDArray[np.int64]

MAX_PIECES = 5_000_000


@dataclass(frozen=True, eq=False)
class Pieces:
    """A layer's segments, cut short and brought within bounds.

    Piece n is `segments[first[n]:first[n + 1]]`: one spot, a part of a line, or several short
    lines of a curve. Pieces are in order of time, and the dark segments come after them all.
    `source` is each segment's place in the layer, and `track` each piece's track.

    A piece is tuned by its *logs*: the logarithms of three factors, on its power, duration and
    sigma. They lie between `low` and `high`, and `as_given` would undo the move into the bounds.
    All such arrays have shape (piece, 3). A piece whose role is not tuned only heats.
    """

    segments: Segments
    source: Indices
    first: Indices
    track: Indices
    low: Floats
    high: Floats
    as_given: Floats
    is_tuned: Flags

    def __len__(self) -> int:
        return len(self.track)

    @cached_property
    def lit(self) -> Segments:
        return self.segments[: self.first[-1]]

    @cached_property
    def owner(self) -> Indices:
        """The piece of each lit segment."""
        return np.repeat(np.arange(len(self)), np.diff(self.first))

    @cached_property
    def start(self) -> Floats:
        return self.lit.start[self.first[:-1]]

    @cached_property
    def end(self) -> Floats:
        return self.lit.end[self.first[1:] - 1]

    @cached_property
    def middle_time(self) -> Floats:
        return (self.start + self.end) / 2

    @cached_property
    def duration(self) -> Floats:
        return self.end - self.start

    @cached_property
    def length(self) -> Floats:
        return np.bincount(self.owner, self.lit.length).astype(float)

    @cached_property
    def chord(self) -> Floats:
        """From each piece's start to its end (m), shape (piece, 2)."""
        heads = self.lit[self.first[:-1]]
        tails = self.lit[self.first[1:] - 1]
        return np.column_stack([tails.x1 - heads.x0, tails.y1 - heads.y0])

    @cached_property
    def previous(self) -> Indices:
        """The piece that the same beam scans before each one, or -1."""
        order = np.lexsort((self.start, self.source[self.first[:-1]]))
        previous = np.full(len(self), -1)
        previous[order[1:]] = order[:-1]
        return np.where(previous < np.arange(len(self)), previous, -1)

    @cached_property
    def middle(self) -> Floats:
        """Where the beam is (m) halfway through each piece's time, shape (piece, 2)."""
        # On a clock that runs from n to n + 1 during piece n, all segments are in order.
        times = np.array([self.lit.start, self.lit.end])
        begins, ends = self.owner + (times - self.start[self.owner]) / self.duration[self.owner]
        halfway = np.arange(len(self)) + 0.5
        row = np.searchsorted(ends, halfway).clip(self.first[:-1], self.first[1:] - 1)
        share = (halfway - begins[row]) / np.maximum(ends[row] - begins[row], 1e-300)
        on = self.lit[row]
        return np.column_stack([on.x0 + share * (on.x1 - on.x0), on.y0 + share * (on.y1 - on.y0)])


def cut(segments: Segments, goals: Optimize) -> Pieces:
    """The pieces of a layer. A free parameter that is out of bounds moves to the nearest one."""
    short, source = _split(segments[segments.end > segments.start], goals.segment_length)
    given, low, high = parameter_bounds(short, goals)
    values = np.clip(given, low, high)
    short = with_parameters(short, values)
    lit = np.flatnonzero(short.power > 0)
    track = np.cumsum(~continues(short[lit])) - 1
    piece = _piece_numbers(short.length[lit], track, goals.segment_length)
    by_time = np.lexsort((piece, short.start[lit][np.searchsorted(piece, piece)]))
    lit = lit[by_time]
    heads = np.flatnonzero(np.diff(piece[by_time], prepend=-1))
    order = np.append(lit, np.flatnonzero(short.power == 0))
    return Pieces(
        segments=short[order],
        source=source[order],
        first=np.append(heads, len(lit)),
        track=track[by_time][heads],
        low=np.maximum.reduceat(np.log(low[lit] / values[lit]), heads),
        high=np.minimum.reduceat(np.log(high[lit] / values[lit]), heads),
        as_given=np.log(given[lit] / values[lit])[heads],
        is_tuned=is_tuned(short, goals)[lit][heads],
    )


def _split(segments: Segments, length: float) -> tuple[Segments, Indices]:
    """Each lit line in equal parts of at most `length` (m), and the segment that each is from."""
    parts = np.where(segments.power > 0, np.ceil(segments.length / length - 1e-6), 1).clip(1)
    if parts.sum() > MAX_PIECES:
        raise InputError(
            f"[optimize] segment_length: {length:g} m cuts a layer into {parts.sum():,.0f} "
            f"pieces; the limit is {MAX_PIECES:,}"
        )
    source = np.repeat(np.arange(len(segments)), parts.astype(int))
    number = np.arange(len(source)) - np.searchsorted(source, source)
    whole = segments[source]
    first = np.array([whole.x0, whole.y0, whole.start])
    last = np.array([whole.x1, whole.y1, whole.end])
    share = (number + 1) / parts[source]
    x0, y0, start = first + number / parts[source] * (last - first)
    x1, y1, end = np.where(share == 1, last, first + share * (last - first))
    return replace(whole, x0=x0, y0=y0, x1=x1, y1=y1, start=start, end=end), source


def _piece_numbers(lengths: Floats, tracks: Indices, longest: float) -> Indices:
    """For each segment. Short ones of a track share a piece until it is `longest` m long."""
    is_head = np.diff(tracks, prepend=-1) > 0
    filled = 0.0
    for n, length in enumerate(lengths.tolist()):
        if is_head[n] or filled + length > longest * (1 + 1e-6):
            is_head[n] = True
            filled = 0.0
        filled += length
    return np.cumsum(is_head) - 1

"""One beam's layer as tracks, which may be laid out again in any order and direction."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gflux.solver.segments import Flags, Floats, Segments
from gflux.solver.tracks import continues
from gflux.tuning.optimize.path.pieces import Indices

TOUCHING = 1e-7  # m
_CLOSED = 1e-5  # m, between the ends of an outline
_OTHER_PASS = 1.5  # a spot so many times wider or narrower, such as a preheat's
_MEANDER = 0.8  # of the length of an unbroken hatch runs along its longest line


class Jumps(NamedTuple):
    """A jump takes its length over `speed` (m/s), plus `turn` (s)."""

    speed: float = math.inf
    turn: float = 0.0

    def time(self, distance: Floats) -> Floats:
        return distance / self.speed + self.turn * (distance > TOUCHING)


def jumps_in(segments: Segments, speed: float | None, turn: float | None) -> Jumps:
    """As the case states them, else as the layer's own dark time shows them."""
    lit = segments.lit()
    distance = np.hypot(lit.x0[1:] - lit.x1[:-1], lit.y0[1:] - lit.y1[:-1])
    distance, time = (a[distance > TOUCHING] for a in (distance, lit.start[1:] - lit.end[:-1]))
    if speed is None:
        travel = time - (turn or 0.0)
        is_timed = travel > 1e-12
        speed = float((distance[is_timed] / travel[is_timed]).max()) if is_timed.any() else math.inf
    if turn is None:
        turn = max(float(np.median(time - distance / speed)), 0.0) if len(time) else 0.0
    return Jumps(speed, turn)


@dataclass(frozen=True, eq=False)
class Tracks:
    """Track n is `rows[first[n]:first[n + 1]]`: a spot, or lines with no jump between them.

    Those that `may_move` may change places within a `stretch`. Contours stay, and so does each
    `pause`: the dark time (s) before the nth track to be scanned that its jump does not explain.
    So does the dark time after the last, the `tail`.
    """

    rows: Segments
    first: Indices
    may_move: Flags
    stretch: Indices
    pause: Floats
    tail: float
    jumps: Jumps

    def __len__(self) -> int:
        return len(self.pause)

    @classmethod
    def of(cls, segments: Segments, jumps: Jumps) -> "Tracks":
        rows = segments.lit()
        rows = rows[np.argsort(rows.start, kind="stable")]
        gap = np.append(np.inf, np.hypot(rows.x0[1:] - rows.x1[:-1], rows.y0[1:] - rows.y1[:-1]))
        is_head = (gap > TOUCHING) | np.append(True, np.diff(rows.length > 0))
        is_head |= _in_meander(rows, is_head) & ~continues(rows)
        heads = np.flatnonzero(is_head)
        may_move = ~_is_contour(rows, is_head)
        is_other = np.abs(np.diff(np.log(rows.sigma[heads]))) > math.log(_OTHER_PASS)
        stretch = np.cumsum(np.append(False, is_other | ~may_move[1:] | ~may_move[:-1]))
        dark = rows.start - np.append(0.0, rows.end[:-1])
        pause = (dark[heads] - np.append(0.0, jumps.time(gap[heads[1:]]))).clip(0)
        tail = float(segments.end.max() - rows.end[-1])
        return cls(rows, np.append(heads, len(rows)), may_move, stretch, pause, tail, jumps)

    def laid(self, order: Indices, is_reversed: Flags) -> Segments:
        """The tracks numbered `order`, each maybe reversed, with their jumps as dark rows."""
        counts = np.diff(self.first)[order]
        slot = np.repeat(np.arange(len(order)), counts)
        into, back = np.arange(len(slot)) - (counts.cumsum() - counts)[slot], is_reversed[slot]
        row = self.first[order][slot] + np.where(back, counts[slot] - 1 - into, into)
        lit, inner = self.rows[row], np.append(0.0, self.rows.start[1:] - self.rows.end[:-1])
        x0, y0, x1, y1 = np.where(back, [lit.x1, lit.y1, lit.x0, lit.y0], lit.columns()[:4])
        distance = np.append(0.0, np.hypot(x0[1:] - x1[:-1], y0[1:] - y1[:-1]))
        dark = self.jumps.time(distance) + self.pause[slot]
        dark = np.where(into > 0, inner[np.minimum(row + back, len(inner) - 1)], dark)
        lit = replace(lit, x0=x0, y0=y0, x1=x1, y1=y1)
        return _in_sequence(lit, np.append(np.where(dark > 1e-12, dark, 0), self.tail))


def _in_sequence(lit: Segments, dark: Floats) -> Segments:
    """From time 0, with `dark` s of travel before each row, and of rest after the last."""
    x, y = (np.column_stack(ends).ravel() for ends in ((lit.x0, lit.x1), (lit.y0, lit.y1)))
    x, y = np.pad(x, 1, "edge"), np.pad(y, 1, "edge")
    rows = lit[np.minimum(np.arange(len(x) - 1) // 2, len(lit) - 1)]
    duration, power = np.zeros((2, len(rows)))
    duration[::2], duration[1::2], power[1::2] = dark, lit.duration, lit.power
    laid = Segments.in_sequence(x[:-1], y[:-1], x[1:], y[1:], duration, power, rows.sigma)
    return replace(laid, depth_sigma=rows.depth_sigma)[laid.end > laid.start]


def _is_closed(rows: Segments, heads: Indices) -> Flags:
    tails = np.append(heads[1:], len(rows)) - 1
    gap = np.hypot(rows.x1[tails] - rows.x0[heads], rows.y1[tails] - rows.y0[heads])
    return np.asarray((gap < _CLOSED) & (tails > heads) & (rows.length[heads] > 0))


def _in_meander(rows: Segments, is_head: Flags) -> Flags:
    """The rows of hatching that is scanned with the beam on in its turns."""
    heads, chain = np.flatnonzero(is_head), np.cumsum(is_head) - 1
    dx, dy = rows.x1 - rows.x0, rows.y1 - rows.y0
    longest = np.lexsort((-rows.length, chain))[heads][chain]
    along = dx * dx[longest] + dy * dy[longest]
    is_parallel = np.abs(along) > 0.999 * rows.length * rows.length[longest]
    share = np.bincount(chain, rows.length * (is_parallel - _MEANDER))
    returns = np.bincount(chain, is_parallel & (along < 0) & ~continues(rows))
    return np.asarray(((share > 0) & (returns > 1) & ~_is_closed(rows, heads))[chain])


def _is_contour(rows: Segments, is_head: Flags) -> Flags:
    """Of each track: it is closed, or it bends and comes before all straight ones."""
    heads = np.flatnonzero(is_head)
    tails = np.append(heads[1:], len(rows)) - 1
    chord = np.hypot(rows.x1[tails] - rows.x0[heads], rows.y1[tails] - rows.y0[heads])
    bends = chord < 0.999 * np.add.reduceat(rows.length, heads)
    is_leading = np.logical_and.accumulate(bends) & ~bends.all()
    return np.asarray(_is_closed(rows, heads) | is_leading)

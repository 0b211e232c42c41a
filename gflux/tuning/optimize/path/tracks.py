"""One beam's layer as tracks, which may be laid out again in any order and direction."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gflux.case.settings import Optimize
from gflux.solver.roles import is_filling
from gflux.solver.segments import LABELS, Flags, Floats, Segments
from gflux.solver.tracks import TOUCHING, continues, jump_lengths
from gflux.tuning.optimize.path.bounds import is_tuned
from gflux.tuning.optimize.path.pieces import Indices

_CLOSED = 1e-5  # m, between the ends of an outline
_OTHER_PASS = 1.5  # a spot so many times wider or narrower, such as a preheat's
_MEANDER = 0.8  # of the length of an unbroken hatch runs along its longest line
_ALL_ROLES = Optimize()


class Jumps(NamedTuple):
    """A jump takes its length over `speed` (m/s), plus `turn` (s)."""

    speed: float = math.inf
    turn: float = 0.0

    def before(self, lit: Segments) -> Floats:
        """How long (s) the beam takes to reach each segment from the one before it."""
        distance = np.append(0.0, jump_lengths(lit)[1:])
        return distance / self.speed + self.turn * (distance > TOUCHING)


def jumps_in(segments: Segments, speed: float | None, turn: float | None) -> Jumps:
    """As the case states them, else as the layer's own dark time shows them."""
    lit = segments.lit()
    distance = jump_lengths(lit)[1:]
    time = _dark_times(lit)[1:][distance > TOUCHING]
    distance = distance[distance > TOUCHING]
    if speed is None:
        travel = time - (turn or 0.0)
        is_timed = travel > 1e-12
        speed = float((distance[is_timed] / travel[is_timed]).max()) if is_timed.any() else math.inf
    if turn is None:
        turn = max(float(np.median(time - distance / speed)), 0.0) if len(time) else 0.0
    return Jumps(speed, turn)


@dataclass(frozen=True, eq=False)
class Tracks:
    """Track n is `lit[first[n]:first[n + 1]]`: a spot, or lines with no jump between them.

    Those that `may_move` may change places with others of their `group`. Contours and the roles
    that are not tuned stay, and so does each `pause`: the dark time (s) before the nth track to be
    scanned that its jump does not explain. So does the dark time after the last, the `final_pause`.
    """

    lit: Segments
    first: Indices
    may_move: Flags
    group: Indices
    pause: Floats
    final_pause: float
    jumps: Jumps

    def __len__(self) -> int:
        return len(self.pause)

    @classmethod
    def of(cls, segments: Segments, jumps: Jumps, goals: Optimize = _ALL_ROLES) -> "Tracks":
        lit = segments.lit()
        lit = lit[np.argsort(lit.start, kind="stable")]
        is_head = (jump_lengths(lit) > TOUCHING) | np.append(True, np.diff(lit.length > 0))
        is_head |= _in_meander(lit, is_head) & ~continues(lit)
        heads = np.flatnonzero(is_head)
        may_move = ~_is_contour(lit, heads) & np.logical_and.reduceat(is_tuned(lit, goals), heads)
        is_other_pass = np.abs(np.diff(np.log(lit.sigma[heads]))) > math.log(_OTHER_PASS)
        is_other_pass |= np.diff(lit.labels("part")[heads]) != 0
        is_other_pass |= np.diff(is_filling(lit.labels("role")[heads]))
        group = np.cumsum(np.append(False, is_other_pass | ~may_move[1:] | ~may_move[:-1]))
        pause = (_dark_times(lit) - jumps.before(lit))[heads].clip(0)
        final_pause = float(segments.end.max() - lit.end[-1])
        return cls(lit, np.append(heads, len(lit)), may_move, group, pause, final_pause, jumps)

    def laid(self, order: Indices, is_reversed: Flags) -> Segments:
        """The tracks numbered `order`, each maybe reversed, with their jumps as dark segments."""
        counts = np.diff(self.first)[order]
        slot = np.repeat(np.arange(len(order)), counts)
        number = np.arange(len(slot)) - (counts.cumsum() - counts)[slot]  # within its track
        backwards = is_reversed[slot]
        source = self.first[order][slot] + np.where(backwards, counts[slot] - 1 - number, number)
        lit = self.lit[source]
        x0, y0, x1, y1 = np.where(backwards, [lit.x1, lit.y1, lit.x0, lit.y0], lit.columns()[:4])
        lit = replace(lit, x0=x0, y0=y0, x1=x1, y1=y1)
        within_track = _dark_times(self.lit).take(source + backwards, mode="clip")
        dark = np.where(number > 0, within_track, self.jumps.before(lit) + self.pause[slot])
        return _in_sequence(lit, np.append(np.where(dark > 1e-12, dark, 0), self.final_pause))


def _dark_times(lit: Segments) -> Floats:
    """How long (s) the beam is off before each segment."""
    return lit.start - np.append(0.0, lit.end[:-1])


def _in_sequence(lit: Segments, dark: Floats) -> Segments:
    """From time 0, with `dark` s of travel before each segment, and of rest after the last."""
    x = np.pad(np.column_stack([lit.x0, lit.x1]).ravel(), 1, "edge")
    y = np.pad(np.column_stack([lit.y0, lit.y1]).ravel(), 1, "edge")
    beam = lit[np.minimum(np.arange(len(x) - 1) // 2, len(lit) - 1)]
    duration = np.insert(dark, np.arange(1, len(dark)), lit.duration)
    power = beam.power * (np.arange(len(beam)) % 2)
    laid = Segments.in_sequence(x[:-1], y[:-1], x[1:], y[1:], duration, power, beam.sigma)
    kept = {name: getattr(beam, name) for name in ("depth_sigma", *LABELS)}
    return replace(laid, **kept)[laid.end > laid.start]


def _chords(lit: Segments, heads: Indices) -> Floats:
    """From each track's start to its end, m."""
    tails = np.append(heads[1:], len(lit)) - 1
    return np.hypot(lit.x1[tails] - lit.x0[heads], lit.y1[tails] - lit.y0[heads])


def _is_closed(lit: Segments, heads: Indices) -> Flags:
    is_polyline = (np.diff(heads, append=len(lit)) > 1) & (lit.length[heads] > 0)
    return np.asarray(is_polyline & (_chords(lit, heads) < _CLOSED))


def _in_meander(lit: Segments, is_head: Flags) -> Flags:
    """Whether each segment is of hatching that is scanned with the beam on in its turns."""
    heads = np.flatnonzero(is_head)
    track = np.cumsum(is_head) - 1
    dx = lit.x1 - lit.x0
    dy = lit.y1 - lit.y0
    longest = np.lexsort((-lit.length, track))[heads][track]
    along = dx * dx[longest] + dy * dy[longest]
    is_parallel = np.abs(along) > 0.999 * lit.length * lit.length[longest]
    is_mostly_parallel = np.bincount(track, lit.length * (is_parallel - _MEANDER)) > 0
    returns = np.bincount(track, is_parallel & (along < 0) & ~continues(lit))
    return np.asarray((is_mostly_parallel & (returns > 1) & ~_is_closed(lit, heads))[track])


def _is_contour(lit: Segments, heads: Indices) -> Flags:
    """Of each track: it is closed, or it bends and comes before all straight ones."""
    bends = _chords(lit, heads) < 0.999 * np.add.reduceat(lit.length, heads)
    is_leading = np.logical_and.accumulate(bends) & ~bends.all()
    return np.asarray(_is_closed(lit, heads) | is_leading)

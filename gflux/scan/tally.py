"""Totals and extremes of moves, kept for each layer so that a file is checked in one pass."""

import math
from dataclasses import dataclass, field

import numpy as np

from gflux.errors import InputError
from gflux.scan.limits import MAX_BEAM_NUMBER
from gflux.scan.moves import CLOSED_CHAIN, SINGLE, Moves, compact
from gflux.solver.roles import ROLES
from gflux.solver.segments import Floats

Span = tuple[float, float]
_NO_SPAN = (math.inf, -math.inf)
_LARGEST = 1e15
_SLICE = 1 << 16


def _widen(span: Span, other: Span) -> Span:
    return min(span[0], other[0]), max(span[1], other[1])


def _span(*columns: Floats) -> Span:
    span = _NO_SPAN
    for column in map(compact, columns):
        if len(column) and not math.isnan(low := float(np.fmin.reduce(column))):
            span = _widen(span, (low, float(np.fmax.reduce(column))))
    return span


@dataclass
class Tally:
    """What some moves hold, in SI units. Spans are (least, greatest) over the lit rows."""

    rows: int = 0
    segments: int = 0
    lit_length: float = 0.0
    duration: float = 0.0  # of the rows one after the other; NaN if a lit line has no speed
    x: Span = _NO_SPAN
    y: Span = _NO_SPAN
    power: Span = _NO_SPAN
    speed: Span = _NO_SPAN
    sigma: Span = _NO_SPAN
    lacks: frozenset[str] = frozenset()  # of "power", "speed" and "sigma"
    has_fill: bool = False
    has_outline: bool = False
    overlaps: bool = False  # rows have their own start, beam or jumps, so `duration` does not hold
    last_pause: float = 0.0  # how long the beam stands dark after the last lit row
    last_beam: int = 0
    lengths: dict[tuple[int, int], float] = field(default_factory=dict)  # by part and role

    def add(self, other: "Tally") -> None:
        """Take in rows that come after these."""
        self.rows += other.rows
        self.segments += other.segments
        self.lit_length += other.lit_length
        self.duration += other.duration
        for name in ("x", "y", "power", "speed", "sigma"):
            setattr(self, name, _widen(getattr(self, name), getattr(other, name)))
        self.lacks |= other.lacks
        self.has_fill |= other.has_fill
        self.has_outline |= other.has_outline
        self.overlaps |= other.overlaps
        self.last_pause = other.last_pause + (0 if other.segments else self.last_pause)
        self.last_beam = max(self.last_beam, other.last_beam)
        for key, length in other.lengths.items():
            self.lengths[key] = self.lengths.get(key, 0.0) + length


def _check(moves: Moves, length: Floats, where: str) -> None:
    if not (
        length.max() < _LARGEST and np.abs([_span(moves.x0), _span(moves.y0)]).max() < _LARGEST
    ):
        raise InputError(f"{where}: a coordinate is not a finite number of any sensible size")
    for name in ("speed", "duration", "power", "sigma", "start", "scale", "depth_sigma"):
        low, high = _span(getattr(moves, name))
        if low < 0 or high > _LARGEST or (low < 1 / _LARGEST and name in ("speed", "sigma")):
            label = "power multiplier" if name == "scale" else name
            raise InputError(f"{where}: {label} cannot be {high if high > _LARGEST else low:g}")
    if (number := np.abs(compact(moves.beam)).max()) > MAX_BEAM_NUMBER:
        raise InputError(f"{where}: beam {number:g} is past the limit of {MAX_BEAM_NUMBER:,}")


def _lengths(lit: Moves, length: Floats) -> dict[tuple[int, int], float]:
    keys = (compact(lit.part) * len(ROLES) + compact(lit.role)).astype(int)
    sums = np.bincount(keys, length if len(keys) > 1 else [length.sum()])
    present = np.flatnonzero(np.bincount(keys)).tolist()
    return {divmod(key, len(ROLES)): float(sums[key]) for key in present}


def _tally(moves: Moves, where: str) -> Tally:
    with np.errstate(over="ignore", invalid="ignore"):
        length = np.sqrt((moves.x1 - moves.x0) ** 2 + (moves.y1 - moves.y0) ** 2)
    _check(moves, length, where)
    duration, lit = compact(moves.duration), moves.lit
    time = np.where(np.isnan(duration), length / compact(moves.speed), duration)
    found = Tally(rows=len(moves), segments=int(np.count_nonzero(lit)))
    found.overlaps = bool(compact(moves.beam).any() or not np.isnan(compact(moves.start)).all())
    found.overlaps |= not np.isnan(compact(moves.jump_speed)).all()
    found.last_beam = int(compact(moves.beam).max())
    if found.segments < found.rows:
        found.duration = float(np.nansum(time[~lit]))
        tail = len(lit) - int(lit[::-1].argmax()) if found.segments else 0
        found.last_pause = float(np.nansum(time[tail:][length[tail:] == 0]))
        moves, length, time = moves[lit], length[lit], time[lit]
    if not found.segments:
        return found
    power = compact(moves.power) * compact(moves.scale)
    chain = compact(moves.chain)
    found.lengths = _lengths(moves, length)
    found.lit_length = float(length.sum())
    found.duration += float(time.sum())
    found.x, found.y = _span(moves.x0, moves.x1), _span(moves.y0, moves.y1)
    found.power, found.speed, found.sigma = _span(power), _span(moves.speed), _span(moves.sigma)
    given = {"power": power, "speed": np.array(found.duration), "sigma": compact(moves.sigma)}
    found.lacks = frozenset(name for name, values in given.items() if np.isnan(values).any())
    found.has_fill = bool((chain == SINGLE).any())
    found.has_outline = bool((chain == CLOSED_CHAIN).any())
    return found


def tally(moves: Moves, where: str) -> Tally:
    """Count moves up, and refuse numbers that no beam can have."""
    total = Tally()
    for first in range(0, len(moves), _SLICE):
        total.add(_tally(moves[first : first + _SLICE] if len(moves) > _SLICE else moves, where))
    return total

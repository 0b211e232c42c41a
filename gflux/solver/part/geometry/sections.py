"""One layer's solid, as the runs that it cuts from closely spaced lines along x and along y.

Runs take room in proportion to the outline, not the area, and keep walls of any thinness.
"""

import math
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gflux.solver.numerics.ragged import pieces_of
from gflux.solver.segments import Box, Flags, Floats, Indices, Segments

TICKS = 8  # from one line to the next; a run's ends are whole ticks

_PITCH = 12.5e-6  # m between lines, at most
_CHORDS = (0.0, 0.5, -0.5, 0.87, -0.87)  # their distances from a point, in radii
_CUTS_AT_ONCE = 200_000
_LINE = 2**32  # a line and a tick make one sortable number

Runs = NDArray[np.int32]  # (3, n): line, first tick, last tick; sorted, and apart
Keys = NDArray[np.int64]


def pitch_for(resolution: float) -> float:
    """The lines' spacing (m): a whole number of them fit half a cell."""
    return resolution / 2 / max(2, math.ceil(resolution / 2 / _PITCH - 1e-6))


@dataclass(frozen=True, eq=False)
class Section:
    """The runs of solid on lines along x and along y. Line n lies at (n + ½) × `pitch` m."""

    pitch: float
    along_x: Runs
    along_y: Runs

    @classmethod
    def empty(cls, pitch: float) -> "Section":
        return cls(pitch, np.empty((3, 0), np.int32), np.empty((3, 0), np.int32))

    @classmethod
    def swept(cls, segments: Segments, widths: Floats, pitch: float) -> "Section":
        """What the segments cover, each with its width (m) and round ends."""
        ends = np.array(segments.columns()[:4])[:, widths > 0] / pitch
        radii = widths[widths > 0] / (2 * pitch) + 0.01  # so that tracks that touch are joined
        return cls(pitch, _swept(ends, radii), _swept(ends[[1, 0, 3, 2]], radii))

    @classmethod
    def of_polygons(cls, geometry: Any, pitch: float) -> "Section":
        """From a valid shapely geometry in m."""
        import shapely

        rings = shapely.get_rings(shapely.get_parts(shapely.get_parts(geometry)))
        points, ring = shapely.get_coordinates(rings, return_index=True)
        edges = np.hstack([points[:-1], points[1:]])[ring[:-1] == ring[1:]].T / pitch
        return cls(pitch, _enclosed(edges), _enclosed(edges[[1, 0, 3, 2]]))

    @property
    def area(self) -> float:
        """m²."""
        return float(np.sum(self.along_x[2] - self.along_x[1])) * self.pitch**2 / TICKS

    @property
    def outline(self) -> float:
        """Its length in m, up to 1.4 times too long where it runs askew."""
        return 2 * self.pitch * (self.along_x.shape[1] + self.along_y.shape[1])

    @property
    def box(self) -> Box:
        """Inside out, if there is no solid."""
        if not self.along_x.size or not self.along_y.size:
            return math.inf, -math.inf, math.inf, -math.inf
        tick = self.pitch / TICKS
        x, y = (
            (runs[1].min() * tick, runs[2].max() * tick) for runs in (self.along_x, self.along_y)
        )
        return *x, *y

    def holds(self, x: Floats, y: Floats) -> Flags:
        """Whether points (m) are solid. The outline itself is."""
        x = x / self.pitch
        y = y / self.pitch
        return _on_runs(self.along_x, x, y) | _on_runs(self.along_y, y, x)

    def is_near(self, x: Floats, y: Floats, radius: Floats) -> Flags:
        """Whether any solid lies within `radius` of each point, all in m.

        It looks along a few lines of each family, one of which crosses a wall however thin.
        """
        x, y, radius = np.array([x, y, radius]) / self.pitch
        is_near = np.zeros(len(x), bool)
        for share in _CHORDS:
            for runs, along, across in ((self.along_x, x, y), (self.along_y, y, x)):
                left = ~is_near
                half = math.sqrt(1 - share**2) * radius[left]
                is_near[left] = _on_runs(runs, along[left], (across + share * radius)[left], half)
        return is_near

    @property
    def boxes(self) -> Floats:
        """Those of its runs (m), shape (n, 4)."""
        found = []
        for runs, order in ((self.along_x, [1, 2, 0, 0]), (self.along_y, [0, 0, 1, 2])):
            places = runs / np.array([[1], [TICKS], [TICKS]]) + np.array([[0.5], [0], [0]])
            found.append(places[order].T * self.pitch)
        return np.vstack(found)

    def within(self, box: Floats) -> "Section":
        """Its runs that reach into a box (m)."""
        left, right, front, back = np.asarray(box) / self.pitch
        along_x = _meeting(self.along_x, left, right, front, back)
        return Section(self.pitch, along_x, _meeting(self.along_y, front, back, left, right))

    def equals(self, other: "Section") -> bool:
        is_same_x = np.array_equal(self.along_x, other.along_x)
        return is_same_x and np.array_equal(self.along_y, other.along_y)

    def union(self, other: "Section") -> "Section":
        along_x = _joined(*_keys(np.hstack([self.along_x, other.along_x])))
        along_y = _joined(*_keys(np.hstack([self.along_y, other.along_y])))
        return Section(self.pitch, along_x, along_y)

    def packed(self) -> bytes:
        """A few kB, for `unpacked`."""
        runs = np.hstack([np.full((3, 1), self.along_x.shape[1]), self.along_x, self.along_y])
        return zlib.compress(np.diff(runs, prepend=0).astype("<i4").tobytes(), 1)

    @classmethod
    def unpacked(cls, content: bytes, pitch: float) -> "Section":
        steps = np.frombuffer(zlib.decompress(content), "<i4").reshape(3, -1)
        runs = steps.cumsum(axis=1, dtype=np.int32)
        return cls(pitch, runs[:, 1 : 1 + runs[0, 0]].copy(), runs[:, 1 + runs[0, 0] :].copy())


def _key(line: NDArray, position: Floats) -> Keys:
    """Sortable numbers for places on lines; `position` is in pitches."""
    return line.astype(np.int64) * _LINE + np.rint(position * TICKS).astype(np.int64)


def _keys(runs: Runs) -> tuple[Keys, Keys]:
    """Of the runs' first and last ticks."""
    lines = runs[0].astype(np.int64) * _LINE
    return lines + runs[1], lines + runs[2]


def _joined(firsts: Keys, lasts: Keys) -> Runs:
    """The union of runs in any order."""
    has_length = lasts > firsts
    firsts = np.sort(firsts[has_length])
    lasts = np.sort(lasts[has_length])
    is_new = np.ones(len(firsts), bool)
    is_new[1:] = firsts[1:] > lasts[:-1] + 1
    firsts = firsts[is_new]
    lasts = lasts[np.roll(is_new, -1)]
    lines = (firsts + _LINE // 2) // _LINE
    return np.array([lines, firsts - lines * _LINE, lasts - lines * _LINE], np.int32)


def _on_runs(runs: Runs, along: Floats, across: Floats, slack: Floats | float = 0.0) -> Flags:
    """Whether points, along the lines and across them, lie on a run or within `slack` of its ends.

    All are in pitches.
    """
    if not (runs.size and along.size):
        return np.zeros(along.shape, bool)
    firsts, lasts = _keys(runs)
    line = np.floor(across.clip(-1e8, 1e8))
    along = along.clip(-1e8, 1e8)
    run = np.searchsorted(firsts, _key(line, along + slack), "right") - 1
    return (run >= 0) & (_key(line, along - slack) <= lasts[run])


def _meeting(runs: Runs, low: float, high: float, first: float, last: float) -> Runs:
    """Those on the lines from `first` to `last` that reach between `low` and `high`, in pitches."""
    start, stop = runs[0].searchsorted(np.clip([first - 1, last + 1], -1e9, 1e9).astype(np.int32))
    runs = runs[:, start:stop]
    return np.ascontiguousarray(runs[:, (runs[2] >= low * TICKS) & (runs[1] <= high * TICKS)])


def _cuts(low: Floats, high: Floats) -> tuple[Indices, Floats]:
    """Every line with low ≤ place < high: which range it is in, and its number."""
    first = np.ceil(low - 0.5)
    owner, number = pieces_of(np.ceil(high - 0.5) - first)
    return owner, first[owner] + number


def _enclosed(edges: Floats) -> Runs:
    """The runs inside closed rings, by the even-odd rule. `edges` (4, n) are in pitches."""
    x0, y0, x1, y1 = edges
    edge, lines = _cuts(np.minimum(y0, y1), np.maximum(y0, y1))
    share = (lines + 0.5 - y0[edge]) / (y1 - y0)[edge]
    crossings = np.sort(_key(lines, x0[edge] + share * (x1 - x0)[edge]))
    return _joined(crossings[::2], crossings[1::2])


def _swept(ends: Floats, radii: Floats) -> Runs:
    """The runs that discs of `radii` cover between `ends` (4, n), all in pitches."""
    ends = np.where(ends[3] >= ends[1], ends, ends[[2, 3, 0, 1]])
    batch = np.cumsum(ends[3] - ends[1] + 2 * radii) // _CUTS_AT_ONCE
    batches = np.split(np.arange(len(radii)), np.flatnonzero(np.diff(batch)) + 1)
    return _joined(*_keys(np.hstack([_capsules(ends[:, rows], radii[rows]) for rows in batches])))


def _capsules(ends: Floats, radii: Floats) -> Runs:
    """`_swept`, for segments that run toward +y.

    On each side, a line leaves the track on the disc whose rim touches that side just there.
    """
    x0, y0, x1, y1 = ends
    track, lines = _cuts(y0 - radii, y1 + radii)
    dx = x1 - x0
    dy = np.maximum(y1 - y0, 1e-9)
    height = lines + 0.5 - y0[track]
    to_centre = (radii * dx / np.hypot(dx, dy))[track]  # in y, from the side to the disc's centre
    keys = []
    for side in (-1, 1):
        centre = (height + side * to_centre).clip(0, dy[track])
        half_chord = np.sqrt(np.maximum(radii[track] ** 2 - (height - centre) ** 2, 0))
        keys.append(_key(lines, x0[track] + centre * (dx / dy)[track] + side * half_chord))
    return _joined(*keys)

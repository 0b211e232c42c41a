"""What runs near a place: the track beside a sample, and the beam's passes by a column."""

import math
from typing import NamedTuple

import numpy as np

from gflux.solver.along.samples import PathSamples
from gflux.solver.jit.compiled import kernel
from gflux.solver.numerics.ragged import pieces_of
from gflux.solver.rows import DEPTH, SIGMA, X0, X1, Y0, Y1
from gflux.solver.segments import Floats, Indices, Segments
from gflux.solver.tracks import is_unbroken

_PARALLEL = math.cos(math.radians(30))
_CELL = 0.3e-3  # m, at least
_MOST_CELLS = 1000  # a side
_AT_ONCE = 4096  # places whose approaches are held together

# A piece of a row: the whole row's start and travel (m), the piece's number in it, their count, and
# the row's number.
_X, _Y, _DX, _DY, _NUMBER, _COUNT, _ROW = range(7)


class _Cells(NamedTuple):
    """Squares of `size` m from a corner (m). The cell n holds pieces[firsts[n] : firsts[n + 1]]."""

    left: float
    front: float
    size: float
    columns: int
    lines: int
    firsts: Indices
    pieces: Floats


class Approaches(NamedTuple):
    """For pairs of a place and a row: the share of the row where it is nearest, and its offset."""

    place: Indices
    row: Indices
    share: Floats
    dx: Floats  # from the place
    dy: Floats

    def only(self, chosen: np.ndarray) -> "Approaches":
        return Approaches(*(column[chosen] for column in self))


class RowFinder:
    """Rows cut into pieces and sorted into square cells, to find those near a place."""

    def __init__(self, rows: Floats) -> None:
        self.rows = rows
        starts = rows[:, [X0, Y0]]
        travel = rows[:, [X1, Y1]] - starts
        self.length = np.hypot(*travel.T)
        self.direction = travel / np.maximum(self.length, 1e-300)[:, None]
        ends = np.concatenate([starts, starts + travel])
        low = ends.min(axis=0)
        size = np.ptp(ends, axis=0)
        cell = float(max(_CELL, 2 * rows[:, SIGMA].min(), size.max() / _MOST_CELLS))
        counts = np.ceil(self.length / cell).clip(1)
        row, number = pieces_of(counts)
        middles = starts[row] + travel[row] * ((number + 0.5) / counts[row])[:, None]
        columns, lines = ((size / cell).astype(int) + 1).tolist()
        i, j = ((middles - low) / cell).astype(int).clip(0, [columns - 1, lines - 1]).T
        order = np.argsort(j * columns + i, kind="stable")
        firsts = np.searchsorted((j * columns + i)[order], np.arange(lines * columns + 1))
        pieces = np.column_stack([starts[row], travel[row], number, counts[row], row])[order]
        self._cells = _Cells(float(low[0]), float(low[1]), cell, columns, lines, firsts, pieces)

    def approaches(self, x: Floats, y: Floats, radius: Floats) -> Approaches:
        """The rows that come within `radius` of each place, all in m; place by place."""
        places = np.column_stack([x, y, radius])
        room = 8 * len(x)
        while True:
            found = np.empty((5, room))
            if (count := _find(self._cells, places, found)) <= room:
                place, row, share, dx, dy = found[:, :count]
                return Approaches(place.astype(np.int64), row.astype(np.int64), share, dx, dy)
            room = count

    def passes(self, x: Floats, y: Floats, radius: Floats) -> Approaches:
        """Those approaches at which the beam stops coming nearer: one for each time it passes."""
        near = self.approaches(x, y, radius)
        joined = is_unbroken(Segments(*self.rows[:, : SIGMA + 1].T))[1:]
        joined &= (self.length[:-1] > 0) & (self.length[1:] > 0)
        ahead = self.direction[np.minimum(near.row + 1, len(self.rows) - 1)].T
        goes_nearer = np.append(joined, False)[near.row] & (near.share == 1)
        goes_nearer &= near.dx * ahead[0] + near.dy * ahead[1] < 0
        was_nearer = np.append(False, joined)[near.row] & (near.share == 0)
        return near.only(~goes_nearer & ~was_nearer)

    def halfway_to_next(self, samples: PathSamples) -> Floats:
        """The places (m; 2, n) halfway to the nearest track beside each sample, or NaN.

        A spot has spots beside it. Of two that are equally near it is the earlier, so that no gap
        is left out.
        """
        halfway = np.full((2, len(samples)), np.nan)
        limit = samples.beside
        for share in (0.25, 1.0):  # most have a near one, and that search is the shorter
            lacking = np.flatnonzero(np.isnan(halfway[0]))
            for chosen in np.array_split(lacking, len(lacking) // _AT_ONCE + 1):
                own = samples[chosen]
                near = self._beside(own, self.approaches(own.x, own.y, share * limit[chosen]))
                at = near.place
                halfway[:, chosen[at]] = own.x[at] + near.dx / 2, own.y[at] + near.dy / 2
        return halfway

    def _beside(self, samples: PathSamples, near: Approaches) -> Approaches:
        """Of each sample's approaches, the nearest by a parallel track of its own layer."""
        dx = samples.dx[near.place]
        dy = samples.dy[near.place]
        their_dx, their_dy = self.direction[near.row].T
        distance = np.hypot(near.dx, near.dy)
        is_beside = np.abs(dx * their_dx + dy * their_dy) > _PARALLEL
        is_beside &= np.abs(dx * near.dx + dy * near.dy) <= 0.5 * distance  # not ahead or behind
        is_beside |= (dx == 0) & (dy == 0) & (self.length[near.row] == 0)  # two spots
        is_beside &= distance > 0.1 * samples.sigma[near.place]
        is_beside &= self.rows[near.row, DEPTH] == 0
        near = near.only(is_beside)
        near = near.only(np.lexsort((near.row, np.round(distance[is_beside], 8), near.place)))
        return near.only(np.diff(near.place, prepend=-1) > 0)


@kernel
def _find(cells: _Cells, places: Floats, found: Floats) -> int:
    """Fill `found` (5, room) with `Approaches` to `places` (n, 3) of x, y and a radius, in m.

    A row from a with the travel t is nearest to p at the share (p − a) · t / |t|², within 0 to 1.
    Only the piece that holds that share reports it, so each row comes once. Returns how many
    approaches there are, which may be more than there is room for.
    """
    pieces = cells.pieces
    count = 0
    for place in range(len(places)):
        x, y, radius = places[place]
        u = (x - cells.left) / cells.size
        v = (y - cells.front) / cells.size
        reach = radius / cells.size + 0.5
        left = min(max(int(u - reach), 0), cells.columns)
        right = min(max(int(u + reach) + 1, 0), cells.columns)
        for j in range(max(int(v - reach), 0), min(int(v + reach) + 1, cells.lines)):
            line = j * cells.columns
            for n in range(cells.firsts[line + left], cells.firsts[line + right]):
                dx = pieces[n, _X] - x
                dy = pieces[n, _Y] - y
                squared_length = pieces[n, _DX] ** 2 + pieces[n, _DY] ** 2 + 1e-300
                share = -(dx * pieces[n, _DX] + dy * pieces[n, _DY]) / squared_length
                share = min(max(share, 0.0), 1.0)
                dx += share * pieces[n, _DX]
                dy += share * pieces[n, _DY]
                number = min(np.floor(share * pieces[n, _COUNT]), pieces[n, _COUNT] - 1)
                if number == pieces[n, _NUMBER] and dx * dx + dy * dy <= radius * radius:
                    if count < found.shape[1]:
                        for field, value in enumerate(
                            (float(place), pieces[n, _ROW], share, dx, dy)
                        ):
                            found[field, count] = value
                    count += 1
    return count

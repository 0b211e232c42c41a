"""What runs near a place: the track beside a sample, and the beam's passes by a column."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gflux.solver.along.samples import PathSamples
from gflux.solver.jit.compiled import kernel
from gflux.solver.rows import DEPTH, SIGMA, X0, X1, Y0, Y1
from gflux.solver.segments import Floats, Segments
from gflux.solver.tracks import is_unbroken

Indices = NDArray[np.int64]

_PARALLEL = math.cos(math.radians(30))
_CELL = 0.3e-3  # m, at least
_MOST_CELLS = 1000  # a side
_AT_ONCE = 4096  # places whose approaches are held together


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
        starts, travel = rows[:, [X0, Y0]], rows[:, [X1, Y1]] - rows[:, [X0, Y0]]
        self.length = np.hypot(*travel.T)
        self.direction = travel / np.maximum(self.length, 1e-300)[:, None]
        corners = np.concatenate([starts, starts + travel])
        low, size = corners.min(axis=0), np.ptp(corners, axis=0)
        cell = max(_CELL, 2 * rows[:, SIGMA].min(), size.max() / _MOST_CELLS)
        parts = np.ceil(self.length / cell).clip(1)
        row = np.repeat(np.arange(len(rows)), parts.astype(int))
        part = np.arange(len(row)) - (np.cumsum(parts) - parts)[row]
        middles = starts[row] + travel[row] * ((part + 0.5) / parts[row])[:, None]
        columns, lines = (size / cell).astype(int) + 1
        i, j = ((middles - low) / cell).astype(int).clip(0, [columns - 1, lines - 1]).T
        order = np.argsort(j * columns + i, kind="stable")
        firsts = np.searchsorted((j * columns + i)[order], np.arange(lines * columns + 1))
        pieces = np.column_stack([starts[row], travel[row], part, parts[row], row])[order]
        self._cells = (np.array([*low, cell, columns, lines]), firsts, pieces)

    def approaches(self, x: Floats, y: Floats, radius: Floats) -> Approaches:
        """The rows that come within `radius` of each place, all in m; place by place."""
        places, room = np.column_stack([x, y, radius]), 8 * len(x)
        while True:
            found = np.empty((5, room))
            if (count := _find(*self._cells, places, found)) <= room:
                place, row, share, dx, dy = found[:, :count]
                return Approaches(place.astype(np.int64), row.astype(np.int64), share, dx, dy)
            room = count

    def passes(self, x: Floats, y: Floats, radius: Floats) -> Approaches:
        """Those approaches at which the beam stops coming nearer: one for each time it passes."""
        near, rows = self.approaches(x, y, radius), self.rows
        joined = is_unbroken(Segments(*rows[:, : SIGMA + 1].T))[1:]
        joined &= (self.length[:-1] > 0) & (self.length[1:] > 0)
        ahead = self.direction[np.minimum(near.row + 1, len(rows) - 1)].T
        goes_nearer = np.append(joined, False)[near.row] & (near.share == 1)
        goes_nearer &= near.dx * ahead[0] + near.dy * ahead[1] < 0
        return near.only(~goes_nearer & ~(np.append(False, joined)[near.row] & (near.share == 0)))

    def halfway_to_next(self, samples: PathSamples) -> Floats:
        """Shape (2, n): halfway to the nearest track beside each sample, or NaN. A spot has spots
        beside it. Of two that are equally near, it is the earlier, so that no gap is left out."""
        halfway, limit = np.full((2, len(samples)), np.nan), samples.beside
        for share in (0.25, 1.0):  # most have a near one, and that search is the shorter
            open_ones = np.flatnonzero(np.isnan(halfway[0]))
            for chosen in np.array_split(open_ones, len(open_ones) // _AT_ONCE + 1):
                own = samples[chosen]
                near = self._beside(own, self.approaches(own.x, own.y, share * limit[chosen]))
                at = near.place
                halfway[:, chosen[at]] = own.x[at] + near.dx / 2, own.y[at] + near.dy / 2
        return halfway

    def _beside(self, samples: PathSamples, near: Approaches) -> Approaches:
        dx, dy, theirs = samples.dx[near.place], samples.dy[near.place], self.direction[near.row].T
        distance, is_spot = np.hypot(near.dx, near.dy), (dx == 0) & (dy == 0)
        is_beside = np.abs(dx * theirs[0] + dy * theirs[1]) > _PARALLEL
        is_beside &= np.abs(dx * near.dx + dy * near.dy) <= 0.5 * distance
        is_beside |= is_spot & (self.length[near.row] == 0)
        is_beside &= (distance > 0.1 * samples.sigma[near.place]) & (
            self.rows[near.row, DEPTH] == 0
        )
        near = near.only(is_beside)
        near = near.only(np.lexsort((near.row, np.round(distance[is_beside], 8), near.place)))
        return near.only(np.diff(near.place, prepend=-1) > 0)


@kernel
def _find(grid: Floats, firsts: Indices, pieces: Floats, places: Floats, found: Floats) -> int:
    """Returns how many approaches there are, which may be more than `found` has room for."""
    cell, columns, lines, count = grid[2], int(grid[3]), int(grid[4]), 0
    for place in range(len(places)):
        x, y, radius = places[place, 0], places[place, 1], places[place, 2]
        u, v, cells = (x - grid[0]) / cell, (y - grid[1]) / cell, radius / cell + 0.5
        left, right = min(max(int(u - cells), 0), columns), min(max(int(u + cells) + 1, 0), columns)
        for j in range(max(int(v - cells), 0), min(int(v + cells) + 1, lines)):
            for n in range(firsts[j * columns + left], firsts[j * columns + right]):
                dx, dy, long_x, long_y = (
                    pieces[n, 0] - x,
                    pieces[n, 1] - y,
                    pieces[n, 2],
                    pieces[n, 3],
                )
                share = -(dx * long_x + dy * long_y) / (long_x * long_x + long_y * long_y + 1e-300)
                share = min(max(share, 0.0), 1.0)
                dx, dy, parts = dx + share * long_x, dy + share * long_y, pieces[n, 5]
                is_in_piece = min(np.floor(share * parts), parts - 1) == pieces[n, 4]
                if is_in_piece and dx * dx + dy * dy <= radius * radius:
                    if count < found.shape[1]:
                        found[0, count], found[1, count] = place, pieces[n, 6]
                        found[2, count], found[3, count], found[4, count] = share, dx, dy
                    count += 1
    return count

"""How the grid and the time axes are cut into chunks and tasks. Nothing here counts workers."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gflux.pipeline.plan.grid import Axes
from gflux.pipeline.plan.series import Series
from gflux.solver.segments import Floats

Shape = tuple[int, int, int]  # z, y, x
Tile = tuple[slice, slice, slice]

_CUBE_CHUNK = 2**18  # values
_CUBE_CHUNKS_IN_TASK = 24
_MAP_STEP = 32
_MAP_TILE = 2**21  # points at most, where the grid is deep


@dataclass(frozen=True)
class Tiling:
    """A grid of `shape` in tiles of `tile`; those at the far edges may be smaller."""

    shape: Shape
    tile: Shape

    @property
    def counts(self) -> list[int]:
        return [math.ceil(n / step) for n, step in zip(self.shape, self.tile, strict=True)]

    def __len__(self) -> int:
        return math.prod(self.counts)

    def __iter__(self) -> Iterator[Tile]:
        z, y, x = (
            [slice(first, min(first + step, n)) for first in range(0, n, step)]
            for n, step in zip(self.shape, self.tile, strict=True)
        )
        return itertools.product(z, y, x)


def even(size: int, most: float) -> int:
    """The length of the fewest equal parts, none longer than `most`, that cover `size`."""
    return math.ceil(size / math.ceil(size / max(1, int(most))))


def map_tiling(shape: Shape) -> Tiling:
    """Columns of the full depth, each one chunk of every map."""
    nz, ny, nx = shape
    side = 128 if ny * nx <= 512**2 else 256 if ny * nx <= 4096**2 else 512
    side = min(side, math.isqrt(_MAP_TILE // nz))
    # The solver marches whole multiples of _MAP_STEP points, whatever part of them is wanted.
    step = _MAP_STEP if side >= 4 * _MAP_STEP else 1
    rows, columns = (min(n, step * even(math.ceil(n / step), side // step)) for n in (ny, nx))
    return Tiling(shape, (nz, rows, columns))


def cube_chunks(frames: Series, shape: Shape, layers: int) -> tuple[int, int, int, int]:
    """Chunks of which one point's history needs about four times as many as one frame."""
    nz, ny, nx = shape
    points = math.prod(shape)
    balanced = math.sqrt(len(frames) * _CUBE_CHUNK / (4 * points))
    most = min(balanced, max(128, min(1024, _CUBE_CHUNK / points)), frames.longest_block(layers))
    times = even(len(frames), most)
    deep = even(nz, 8)
    area = _CUBE_CHUNK / times / deep
    rows = even(ny, max(math.sqrt(area), area / nx))
    return times, deep, rows, even(nx, area / rows)


def cube_tiling(shape: Shape, chunks: tuple[int, ...]) -> Tiling:
    """Tiles of several chunks, as the solver's cost for each frame is shared within a tile."""
    room = _CUBE_CHUNKS_IN_TASK
    tile = list(chunks[1:])
    for axis in (0, 2, 1):
        share: float = room
        if axis == 2:  # leave room for a roughly square tile
            share = max(math.sqrt(room), room / math.ceil(shape[1] / tile[1]))
        taken = even(math.ceil(shape[axis] / tile[axis]), share)
        tile[axis] *= taken
        room //= taken
    return Tiling(shape, (tile[0], tile[1], tile[2]))


def tiles_under(tiling: Tiling, axes: Axes, boxes: Floats, margin: float) -> NDArray[np.bool_]:
    """For each map tile, in order, whether it is within `margin` m of one of the boxes (n, 4)."""
    _, rows, columns = tiling.counts
    ends = []
    for axis, step, sides in (
        (axes.y, tiling.tile[1], boxes[:, 2:]),
        (axes.x, tiling.tile[2], boxes[:, :2]),
    ):
        reach = [sides.min(axis=1) - margin, sides.max(axis=1) + margin]
        ends.append(np.searchsorted(axis[step::step], reach, side="right"))
    (top, bottom), (left, right) = ends
    corners = np.zeros((rows + 1, columns + 1), np.int64)
    for row, column, sign in (
        (top, left, 1),
        (top, right + 1, -1),
        (bottom + 1, left, -1),
        (bottom + 1, right + 1, 1),
    ):
        np.add.at(corners, (row, column), sign)
    return (corners.cumsum(axis=0).cumsum(axis=1)[:-1, :-1] > 0).ravel()

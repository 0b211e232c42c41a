"""Maps read tile by tile into few cells. Each keeps its extreme, so nothing is hidden."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gflux.pipeline.verdict.results import Results, blocks
from gflux.solver.segments import Floats

CELLS = (1000, 1000)

_TILE = 1024  # points a side that are read at once
_FLATTEST = 25.0  # a picture that is wider than this times its height is stretched


@dataclass(frozen=True, eq=False)
class Picture:
    """`values` (row, column) in cells of `cell` (width, height; m) from the corner of `bounds`.

    `bounds` is left, right, bottom, top in m; the last cells may reach past it. `points` is how
    many grid points share a cell. `flagged` marks the cells with lack of fusion.
    Where values share a cell the highest shows, unless `shows_lowest`.
    """

    values: np.ndarray
    bounds: tuple[float, float, float, float]
    cell: tuple[float, float]
    points: int = 1
    flagged: np.ndarray | None = None
    shows_lowest: bool = False

    def centres(self) -> tuple[Floats, Floats]:
        rows, columns = self.values.shape
        return (
            self.bounds[0] + (np.arange(columns) + 0.5) * self.cell[0],
            self.bounds[2] + (np.arange(rows) + 0.5) * self.cell[1],
        )

    def shrunk(self, factor: int) -> "Picture":
        """Each cell the extreme of those it replaces; with flags, the lowest flagged one."""
        if factor == 1:
            return self
        down, across = (min(factor, n) for n in self.values.shape)
        extreme = np.fmin if self.shows_lowest else np.fmax
        values = extreme.reduce(in_cells(self.values, down, across), axis=2)
        flagged = None
        if self.flagged is not None:
            marked = in_cells(np.where(self.flagged, self.values, np.nan), down, across)
            least = np.fmin.reduce(marked, axis=2)
            flagged = np.isfinite(least)
            values = np.where(flagged, least, values)
        cell = (self.cell[0] * across, self.cell[1] * down)
        points = self.points * down * across
        return replace(self, values=values, cell=cell, points=points, flagged=flagged)


def shape_of(bounds: tuple[float, float, float, float]) -> float:
    """Height over width, as drawn."""
    shape = (bounds[3] - bounds[2]) / (bounds[1] - bounds[0])
    return shape if 1 / _FLATTEST <= shape <= _FLATTEST else 0.2 if shape < 1 else 5.0


def in_cells(values: np.ndarray, down: int, across: int) -> np.ndarray:
    """Shape (row, column, point in the cell), filled up with NaN."""
    if down == across == 1:
        return values[..., None]
    gaps = [(0, -values.shape[0] % down), (0, -values.shape[1] % across)]
    full = np.pad(values, gaps, constant_values=np.nan)
    rows = full.shape[0] // down
    columns = full.shape[1] // across
    return full.reshape(rows, down, columns, across).swapaxes(1, 2).reshape(rows, columns, -1)


class Mosaic:
    """A window of the grid in at most `most` (across, down) cells, and the tiles that fill it."""

    def __init__(
        self,
        results: Results,
        most: tuple[float, float] = CELLS,
        x: slice | None = None,
        y: slice | None = None,
    ) -> None:
        self._axes = results.axes
        self.x = x or results.window("x", None)
        self.y = y or results.window("y", None)
        self.dx = results.spacing("x")
        self.dy = results.spacing("y")
        nx = self.x.stop - self.x.start
        ny = self.y.stop - self.y.start
        self.bounds = (*self._ends("x", self.x, self.dx), *self._ends("y", self.y, self.dy))
        drawn = shape_of(self.bounds)
        columns = min(most[0], most[1] / drawn)
        self.across = min(nx, math.ceil(nx / columns - 1e-9))
        self.down = min(ny, math.ceil(ny / (columns * drawn) - 1e-9))
        self.shape = math.ceil(ny / self.down), math.ceil(nx / self.across)

    def _ends(self, name: str, window: slice, step: float) -> tuple[float, float]:
        axis = self._axes[name][window]
        return axis[0] - step / 2, axis[-1] + step / 2

    def tiles(self) -> Iterator[tuple[slice, slice, tuple[slice, slice]]]:
        """Each tile's y and x on the grid, and its cells."""
        for y in blocks(self.y, self.down * math.ceil(_TILE / self.down)):
            for x in blocks(self.x, self.across * math.ceil(_TILE / self.across)):
                yield y, x, (_cells(y, self.y, self.down), _cells(x, self.x, self.across))

    def blank(self) -> Floats:
        return np.full(self.shape, np.nan)

    def grouped(self, values: np.ndarray) -> np.ndarray:
        return in_cells(values, self.down, self.across)

    def highest(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's highest value, and which of its points has it."""
        grouped = self.grouped(values)
        which = np.where(np.isnan(grouped), -np.inf, grouped).argmax(axis=2)
        return np.take_along_axis(grouped, which[..., None], 2)[..., 0], which

    def place(self, row: int, column: int, which: int) -> tuple[float, float]:
        """x and y (m) of a cell's point."""
        down, across = divmod(int(which), self.across)
        return (
            float(self._axes["x"][self.x.start + column * self.across + across]),
            float(self._axes["y"][self.y.start + row * self.down + down]),
        )

    def picture(self, values: np.ndarray, flagged: np.ndarray | None = None) -> Picture:
        cell = self.dx * self.across, self.dy * self.down
        return Picture(values, self.bounds, cell, self.across * self.down, flagged)

    def of(self, read: Callable[[slice, slice], np.ndarray]) -> Picture:
        """The highest in each cell of what `read(y, x)` gives."""
        values = self.blank()
        for y, x, cells in self.tiles():
            values[cells] = np.fmax.reduce(self.grouped(read(y, x)), axis=2)
        return self.picture(values)


def _cells(part: slice, whole: slice, factor: int) -> slice:
    return slice((part.start - whole.start) // factor, -((whole.start - part.stop) // factor))

"""Samples as pictures of their layers, and those stacked into a solid. Extremes are kept."""

import math
from dataclasses import dataclass

import numpy as np

from gflux.pipeline.verdict.mosaic import Picture
from gflux.pipeline.verdict.samples import Samples
from gflux.solver.segments import Box, Floats
from gflux.view.data.quantities import SAMPLES
from gflux.view.data.sampled import Pieces

_MOST_STEPS = 1500  # along or across one piece of track


@dataclass(frozen=True)
class Raster:
    """Square cells of side `cell` over `bounds`, on which tracks are `width` wide; all in m."""

    bounds: Box
    cell: float
    width: float

    @classmethod
    def within(cls, bounds: Box, width: float, most: float, finest: float = 0.0) -> "Raster":
        """With about `most` cells, unless they would be finer than `finest`."""
        sides = bounds[1] - bounds[0], bounds[3] - bounds[2]
        return cls(
            bounds, max(math.sqrt(math.prod(sides) / most), max(sides) / most, finest), width
        )

    @property
    def shape(self) -> tuple[int, int]:
        left, right, bottom, top = self.bounds
        rows, columns = (
            math.ceil(side / self.cell - 1e-9) for side in (top - bottom, right - left)
        )
        return max(rows, 1), max(columns, 1)

    def cells(self, x: Floats, y: Floats) -> np.ndarray:
        """The flat index of each place; one past the last cell for a place outside."""
        rows, columns = self.shape
        i, j = (
            np.floor((x - self.bounds[0]) / self.cell),
            np.floor((y - self.bounds[2]) / self.cell),
        )
        is_inside = (i >= 0) & (i < columns) & (j >= 0) & (j < rows)
        return np.where(is_inside, j * columns + i, rows * columns).astype(np.intp)

    def pictures(self, pieces: Pieces, names: list[str]) -> dict[str, Picture]:
        """A cell shows the extreme of its samples; one with none, the track that crosses it."""
        is_judged = pieces.samples.is_judged
        own = np.where(is_judged, self.cells(pieces.x, pieces.y), math.prod(self.shape))
        covering = self._covering(pieces)
        return {name: self._picture(pieces.samples, name, own, covering) for name in names}

    def _picture(
        self, samples: Samples, name: str, own: np.ndarray, covering: np.ndarray
    ) -> Picture:
        values = samples.preheat
        if name != "preheat_temperature":  # no depth is shown where it is only an estimate
            depth = samples.track if name == "track_depth" else samples.between
            values = np.where(samples.through, np.inf, depth)

        def gathered(column: Floats, extreme: np.ufunc) -> Floats:
            held = np.full(len(covering), np.nan)
            extreme.at(held, own, column)
            is_empty = np.bincount(own, minlength=len(held)) == 0
            held[is_empty] = np.append(column, np.nan)[covering[is_empty]]
            return held[:-1].reshape(self.shape)

        quantity = SAMPLES[name]
        flagged = None
        shown = gathered(values, np.fmin if quantity.shows_lowest else np.fmax)
        lacking = samples.lacks_fusion(values if quantity.shows_lowest else samples.least)
        if quantity.kind == "length" and lacking.any():
            least = gathered(np.where(lacking, values, np.nan), np.fmin)
            flagged = np.isfinite(least)
            shown = np.where(flagged, least, shown)
        cell = self.cell, self.cell
        return Picture(shown, self.bounds, cell, 1, flagged, quantity.shows_lowest)

    def _covering(self, pieces: Pieces) -> np.ndarray:
        """For each cell, and for the outside, a sample whose piece of track covers it, or -1."""
        covering = np.full(math.prod(self.shape) + 1, -1)
        length = np.hypot(pieces.dx, pieces.dy)
        reach = float(length.max(initial=self.width))
        left, right, bottom, top = np.add(self.bounds, [-reach, reach, -reach, reach])
        near = (pieces.x > left) & (pieces.x < right) & (pieces.y > bottom) & (pieces.y < top)
        rows = np.flatnonzero(near & pieces.samples.is_judged)
        x, y, length = pieces.x[rows], pieces.y[rows], length[rows]
        is_spot = length == 0
        length = np.where(is_spot, self.width, length)
        dx, dy = np.where(is_spot, self.width, pieces.dx[rows]), pieces.dy[rows]
        aside = self.width / length
        for along in self._shares(reach):
            for across in self._shares(self.width):
                at = x + along * dx - across * aside * dy, y + along * dy + across * aside * dx
                covering[self.cells(*at)] = rows
        return covering

    def _shares(self, length: float) -> Floats:
        """From −½ to ½ of a length, so close that no cell is missed at any angle."""
        count = min(math.ceil(1.45 * length / self.cell), _MOST_STEPS)
        return (np.arange(count) + 0.5) / count - 0.5


class Solid:
    """Pictures stacked in at most `most` slabs: `values` and `flagged` have shape (slab, y, x).

    `levels` are the heights (m) of the slabs' faces.
    """

    def __init__(self, raster: Raster, tops: dict[int, float], thickness: float, most: int) -> None:
        self.raster = raster
        heights = np.array(list(tops.values()))
        together = math.ceil(len(tops) / most)
        self._slab = {layer: n // together for n, layer in enumerate(tops)}
        self.levels = np.concatenate(
            [[heights[0] - thickness], heights[together - 1 : -1 : together], heights[-1:]]
        )
        self.values = np.full((len(self.levels) - 1, *raster.shape), np.nan, np.float32)
        self.flagged = np.zeros(self.values.shape, bool)

    def add(self, layer: int, picture: Picture) -> None:
        slab = self._slab[layer]
        extreme = np.fmin if picture.shows_lowest else np.fmax
        self.values[slab] = extreme(self.values[slab], picture.values)
        if picture.flagged is not None:
            self.flagged[slab] |= picture.flagged

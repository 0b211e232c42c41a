"""What a layer's maps show: its figures, its hot spots and where it lacks fusion."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from gflux.pipeline.verdict.footprint import Footprint, notches
from gflux.pipeline.verdict.layers import plain_figures
from gflux.pipeline.verdict.limits import Limits
from gflux.pipeline.verdict.mosaic import Mosaic, Picture
from gflux.pipeline.verdict.results import FRAME_PEAK, Results
from gflux.pipeline.verdict.samples import must_fuse
from gflux.solver.segments import Flags

SPOTS = 10  # of each kind that are ranked
SPOT_DISTANCE = 0.5e-3  # m; hot spots nearer than this to a hotter one are part of it


class Spot(NamedTuple):
    """A place (m) with its temperature (K) or its melt depth (m), and the area (m²) that lacks."""

    layer: int
    z: float
    x: float
    y: float
    value: float
    severity: float
    area: float = 0.0


@dataclass(eq=False)
class Findings:
    """Of one layer. `shallowest` is the least melt in the part, whether or not it lacks fusion.

    `deep` are the deepest places, which tell where heat gathers when the peaks boil.
    """

    layer: int
    figures: dict[str, float]
    is_whole: bool = True
    hot: list[Spot] = field(default_factory=list)
    deep: list[Spot] = field(default_factory=list)
    unfused: list[Spot] = field(default_factory=list)
    shallowest: Spot | None = None
    deepest: float = math.nan  # m, in the powder too
    pictures: dict[str, Picture] = field(default_factory=dict)


class _Extreme:
    """The highest value of each cell, where it lies, and the mean of what was counted."""

    def __init__(self, mosaic: Mosaic) -> None:
        self._mosaic = mosaic
        self._total = 0.0
        self._count = 0
        self.values = mosaic.blank()
        self._which = np.zeros(mosaic.shape, int)

    def add(self, cells: tuple[slice, slice], values: np.ndarray, counted: Flags) -> None:
        self.values[cells], self._which[cells] = self._mosaic.highest(values)
        known = values[counted & np.isfinite(values)]
        self._total += float(known.sum(dtype=float))
        self._count += known.size

    @property
    def mean(self) -> float:
        return self._total / self._count if self._count else math.nan

    @property
    def top(self) -> float:
        return float(np.fmax.reduce(self.values, axis=None))

    def place(self, cell: int) -> tuple[float, float]:
        row, column = divmod(int(cell), self.values.shape[1])
        return self._mosaic.place(row, column, self._which[row, column])


class _Examination:
    def __init__(self, results: Results, layer: int, limits: Limits, mosaic: Mosaic) -> None:
        self._results = results
        self._layer = layer
        self._limits = limits
        self._mosaic = mosaic
        path = results.path(layer)
        self._path = path[must_fuse(path)]
        self._area = mosaic.dx * mosaic.dy
        self.found = Findings(layer, plain_figures(results, layer, limits))
        self._z = self.found.figures["z"]
        self._thickness = self.found.figures["thickness"]
        self._shallow = _Extreme(mosaic)  # of minus the depth, inside the part
        self._lacking, self._missing = np.zeros((2, *mosaic.shape))

    def run(self, names: Sequence[str]) -> None:
        mosaic = self._mosaic
        axes = self._results.axes
        figures = self.found.figures
        footprint = Footprint(self._path, mosaic.dx, mosaic.dy)
        extremes = {name: _Extreme(mosaic) for name in names}
        # Pictures show the powder too, but it counts in no figure.
        in_part = {name: _Extreme(mosaic) for name in names if "in_powder" in self._results}
        inside_count = overheated = 0
        for y, x, cells in mosaic.tiles():
            solid = self._results.solid(self._layer, -1, y, x)
            inside = footprint.inside(axes["x"][x], axes["y"][y]) & solid
            inside_count += int(inside.sum())
            for name, extreme in extremes.items():
                values = self._results.plane(name, self._layer, -1, y, x)
                self.found.is_whole &= self._results.is_complete or not np.isnan(values).any()
                extreme.add(cells, values, inside)
                values = np.where(solid, values, np.nan)
                if name in in_part:
                    in_part[name].add(cells, values, inside)
                if name == "melt_depth":
                    self._add_depths(cells, values, inside)
                    self._add_through(y, x, np.where(inside, values, 0))
                elif name == self._results.peak_name:
                    overheated += int((values > (self._limits.temperature or np.inf)).sum())
        figures["part_area"] = inside_count * self._area
        if self._limits.temperature and self._results.peak_name in names:
            figures["overheated_area"] = overheated * self._area
        for name, extreme in extremes.items():
            self._conclude(name, extreme.values, in_part.get(name, extreme))

    def _conclude(self, name: str, shown: np.ndarray, extreme: _Extreme) -> None:
        figures = self.found.figures
        short = {"melt_depth": "depth", "interlayer_temperature": "interlayer"}.get(name, "peak")
        if math.isnan(figures[f"{short}_max"]):  # [part] gives the heat between layers itself
            figures[f"{short}_max"] = extreme.top
            figures[f"{short}_mean"] = extreme.mean
        self.found.pictures[name] = self._mosaic.picture(shown)
        if short == "peak" and np.isfinite(extreme.top):
            self.found.hot = self._hot_spots(extreme)
        elif short == "depth":
            self.found.deep = self._hot_spots(extreme) if extreme.top > 0 else []
            self.found.deepest = float(np.fmax.reduce(shown, axis=None))
            self._conclude_depths(shown)

    def _add_depths(self, cells: tuple[slice, slice], depth: np.ndarray, inside: Flags) -> None:
        self._shallow.add(cells, np.where(inside, -depth, np.nan), inside)
        wanted = self._thickness if self._thickness > 0 else 1e-12  # any melt at all
        missing = self._mosaic.grouped(np.where(inside & (depth < wanted), wanted - depth, np.nan))
        self._lacking[cells] = np.isfinite(missing).sum(axis=2)
        self._missing[cells] = np.nansum(missing, axis=2)

    def _add_through(self, y: slice, x: slice, depth: np.ndarray) -> None:
        """Count where the melt reaches a grid point in powder."""
        results = self._results
        figures = self.found.figures
        if "in_powder" in results and len(z := results.axes["z"]) > 1:
            powder = results.read("in_powder", results.layers[self._layer], slice(None), y, x) == 1
            count = (powder & (depth > -z[:, None, None])).any(axis=0).sum()
            figures["through_area"] = np.nan_to_num(figures["through_area"]) + count * self._area

    def _conclude_depths(self, deepest: np.ndarray) -> None:
        centres = self._mosaic.picture(deepest).centres()
        is_notch = notches(self._path, self._lacking * self._area, *centres)
        self._lacking[is_notch] = 0
        self._shallow.values[is_notch] = np.nan
        least = 0.0 - self._shallow.values
        flagged = self._lacking > 0
        shown = np.where(flagged, least, deepest)
        self.found.pictures["melt_depth"] = self._mosaic.picture(shown, flagged)
        if np.isnan(least).all():
            return
        cell = int(np.nanargmin(least))
        depth = float(least.flat[cell])
        self.found.shallowest = Spot(
            self._layer, self._z, *self._shallow.place(cell), depth, -depth
        )
        self.found.figures["depth_min"] = depth
        self.found.figures["unfused_area"] = float(self._lacking.sum()) * self._area
        patches = ndimage.label(flagged, np.ones((3, 3)))[0].ravel()
        volumes = np.bincount(patches, self._missing.ravel())[1:] * self._area
        for patch in np.argsort(-volumes, kind="stable")[:SPOTS]:
            members = np.flatnonzero(patches == patch + 1)
            depth = float(least.flat[members].min())
            worst = members[least.flat[members] == depth]
            rows, columns = np.divmod(worst, least.shape[1])
            middle = worst[np.hypot(rows - rows.mean(), columns - columns.mean()).argmin()]
            area = float(self._lacking.flat[members].sum()) * self._area
            x, y = self._shallow.place(middle)
            self.found.unfused.append(Spot(self._layer, self._z, x, y, depth, volumes[patch], area))

    def _hot_spots(self, peaks: _Extreme) -> list[Spot]:
        """Local maxima above the part's mean, hottest first, that keep their distance."""
        values = np.nan_to_num(peaks.values, nan=-np.inf)
        floor = np.fmin(peaks.mean, peaks.top)
        cells = np.flatnonzero((values == ndimage.maximum_filter(values, 3)) & (values >= floor))
        cells = cells[np.argsort(-values.flat[cells], kind="stable")]
        width, height = self._mosaic.picture(values).cell
        spots: list[Spot] = []
        while len(cells) and len(spots) < SPOTS:
            value = float(values.flat[cells[0]])
            spots.append(Spot(self._layer, self._z, *peaks.place(cells[0]), value, value))
            rows, columns = np.divmod(cells, values.shape[1])
            apart = np.hypot((rows - rows[0]) * height, (columns - columns[0]) * width)
            cells = cells[apart > SPOT_DISTANCE]
        return spots


def examine(
    results: Results,
    layer: int,
    limits: Limits,
    mosaic: Mosaic | None = None,
    names: Sequence[str] | None = None,
) -> Findings:
    """Read a layer's maps once, at the top of the grid."""
    wanted = names or [results.peak_name or "", "melt_depth", "interlayer_temperature"]
    present = [name for name in wanted if name in results]
    if FRAME_PEAK in present and layer not in results.layers_of(FRAME_PEAK):
        present.remove(FRAME_PEAK)
    if not present:
        return Findings(layer, plain_figures(results, layer, limits))
    examination = _Examination(results, layer, limits, mosaic or Mosaic(results))
    examination.run(present)
    return examination.found

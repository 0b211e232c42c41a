"""What each layer shows: its figures, its hot spots and where it does not melt through."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from tqdm import tqdm

from gflux.errors import InputError
from gflux.pipeline.store.variables import INTERLAYER, POOL_SIZES
from gflux.units import to_si
from gflux.view.data.footprint import Footprint, Mask, notches
from gflux.view.data.quantities import FRAME_PEAK
from gflux.view.data.results import Results, Value
from gflux.view.data.shrink import Mosaic, Picture

SPOTS = 10  # of each kind that are ranked
SPOT_DISTANCE = 0.5e-3  # m; hot spots nearer than this to a hotter one are part of it
CELLS = (1000, 1000)

# The figures of a layer, with their units. Means are over the part; NaN is "not known".
FIGURES = {
    "layer": "",
    "z": "m",
    "start": "s",
    "thickness": "m",
    "scan_time": "s",
    "energy": "J",
    "part_area": "m2",
    "peak_max": "K",
    "peak_mean": "K",
    "overheated_area": "m2",
    "interlayer_max": "K",
    "interlayer_mean": "K",
    "depth_min": "m",
    "depth_mean": "m",
    "depth_max": "m",
    "unfused_area": "m2",
    "through_area": "m2",
    "between_min": "m",
    "between_mean": "m",
    "preheat_max": "K",
    "preheat_mean": "K",
    "unfused_share": "",
    "through_share": "",
    **{f"{size}_{figure}": "m" for size in POOL_SIZES for figure in ("median", "max")},
}


@dataclass(frozen=True)
class Limits:
    """The depth to melt through (m), if not each layer's own, and the cap on temperature (K)."""

    thickness: float | None = None
    temperature: float | None = None

    @classmethod
    def of(cls, thickness: Value | None, temperature: Value | None = None) -> "Limits":
        depth = None if thickness is None else to_si(thickness, "length", "layer thickness")
        cap = None if temperature is None else to_si(temperature, "temperature", "max temperature")
        if depth is not None and not 0 < depth < 0.05:
            raise InputError(
                f"layer thickness: {thickness!r} is not between 0 and 50 mm (a bare number is in m)"
            )
        return cls(depth, cap)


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
    pictures: dict[str, Picture] = field(default_factory=dict)


class _Extreme:
    """The highest value of each cell, where it lies, and the mean of what was counted."""

    def __init__(self, mosaic: Mosaic) -> None:
        self._mosaic, self._total, self._count = mosaic, 0.0, 0
        self.values, self._which = mosaic.blank(), np.zeros(mosaic.shape, int)

    def add(self, cells: tuple[slice, slice], values: np.ndarray, counted: Mask) -> None:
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
        self._results, self._layer, self._limits, self._mosaic = results, layer, limits, mosaic
        self._path, self._area = results.path(layer), mosaic.dx * mosaic.dy
        self.found = Findings(layer, plain_figures(results, layer, limits))
        self._z, self._thickness = self.found.figures["z"], self.found.figures["thickness"]
        self._shallow = _Extreme(mosaic)  # of minus the depth, inside the part
        self._lacking, self._missing = np.zeros((2, *mosaic.shape))

    def run(self, names: Sequence[str]) -> None:
        mosaic, axes, figures = self._mosaic, self._results.axes, self.found.figures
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
            figures[f"{short}_max"], figures[f"{short}_mean"] = extreme.top, extreme.mean
        self.found.pictures[name] = self._mosaic.picture(shown)
        if short == "peak" and np.isfinite(extreme.top):
            self.found.hot = self._hot_spots(extreme)
        elif short == "depth":
            self.found.deep = self._hot_spots(extreme) if extreme.top > 0 else []
            self._conclude_depths(shown)

    def _add_depths(self, cells: tuple[slice, slice], depth: np.ndarray, inside: Mask) -> None:
        self._shallow.add(cells, np.where(inside, -depth, np.nan), inside)
        wanted = self._thickness if self._thickness > 0 else 1e-12  # any melt at all
        missing = self._mosaic.grouped(np.where(inside & (depth < wanted), wanted - depth, np.nan))
        self._lacking[cells] = np.isfinite(missing).sum(axis=2)
        self._missing[cells] = np.nansum(missing, axis=2)

    def _add_through(self, y: slice, x: slice, depth: np.ndarray) -> None:
        """Count where the melt reaches a grid point in powder."""
        results, figures = self._results, self.found.figures
        if "in_powder" in results and len(z := results.axes["z"]) > 1:
            powder = results.read("in_powder", results.layers[self._layer], slice(None), y, x) == 1
            count = (powder & (depth > -z[:, None, None])).any(axis=0).sum()
            figures["through_area"] = np.nan_to_num(figures["through_area"]) + count * self._area

    def _conclude_depths(self, deepest: np.ndarray) -> None:
        centres = self._mosaic.picture(deepest).centres()
        is_notch = notches(self._path, self._lacking * self._area, *centres)
        self._lacking[is_notch], self._shallow.values[is_notch] = 0, np.nan
        least, flagged = 0.0 - self._shallow.values, self._lacking > 0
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


def plain_figures(results: Results, layer: int, limits: Limits) -> dict[str, float]:
    """Those that need no map."""
    figures, path = dict.fromkeys(FIGURES, math.nan), results.path(layer)
    figures |= {
        "layer": layer,
        "z": results.height_of(layer),
        "start": results.start_of(layer),
        "thickness": limits.thickness or results.thickness_of(layer),
    }
    figures |= {name: results.layer_value(name, layer) for name in INTERLAYER if name in results}
    if len(path):
        figures["scan_time"] = float(path.end.max()) - figures["start"]
        figures["energy"] = float(path.power @ path.duration)
    if rows := results.rows("pool_layer").get(layer):
        for name in POOL_SIZES:
            sizes = results.column(name, rows)
            if len(sizes := sizes[np.isfinite(sizes)]):
                figures[f"{name}_median"] = float(np.median(sizes))
                figures[f"{name}_max"] = float(sizes.max())
    return figures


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
    examination = _Examination(results, layer, limits, mosaic or Mosaic(results, CELLS))
    examination.run(present)
    return examination.found


def survey(
    results: Results, limits: Limits, layers: Iterable[int] | None = None
) -> Iterator[Findings]:
    for layer in progress(results.layers_of("layer") if layers is None else layers):
        yield examine(results, layer, limits)


def progress(layers: Iterable[int]) -> Iterator[int]:
    """Each in turn, with a progress bar on a terminal."""
    yield from tqdm(list(layers), "reading", unit=" layers", leave=False, disable=None, delay=2)


def ranked_hot_spots(spots: Iterable[Spot]) -> list[Spot]:
    """The hottest of a build. A spot that runs through several layers counts once."""
    kept: list[Spot] = []
    for spot in sorted(spots, key=lambda spot: -spot.value):
        others = (other for other in kept if other.layer != spot.layer)
        if all(math.dist(spot[1:4], other[1:4]) > SPOT_DISTANCE for other in others):
            kept.append(spot)
        if len(kept) == SPOTS:
            break
    return kept

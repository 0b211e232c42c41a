"""The report's maps, packed to fit a budget of bytes however many layers there are."""

import base64
import math
import zlib
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import shapely
from contourpy import contour_generator
from matplotlib import colormaps

from gflux.pipeline.verdict.findings import Findings
from gflux.pipeline.verdict.mosaic import Mosaic, Picture
from gflux.pipeline.verdict.results import FRAME_PEAK, Results
from gflux.view.data.quantities import MM, QUANTITIES, SAMPLES
from gflux.view.data.raster import Raster
from gflux.view.data.sampled import Pieces, Sampled
from gflux.view.plots.drawing import BEYOND

BUDGET = 15_500_000  # bytes of page for all maps,
RESERVE = 1_500_000  # and for those of the worst layers again, in more detail
SAMPLE_BUDGET = 22_000_000  # for the pictures of samples
FLAG = 0x8000  # on a code: lack of fusion

# Each map's share of the budget.
_WEIGHTS = {
    "peak_temperature": 4,
    FRAME_PEAK: 4,
    "melt_depth": 4,
    "interlayer_temperature": 0.5,
    "time_above_liquidus": 1,
    "cooling_rate": 1,
    "equiaxed_fraction": 1,
}
_LARGEST = 600_000  # bytes of one map
_OVERHEAD = 130  # bytes of JSON around it
_LEVELS = (4095, 255)
_OUTLINE_NUMBERS = 200_000  # in all layers' outlines
_PER_CELL = 2.0  # bytes of page that a noisy cell takes
_MOST_CELLS, _MOST_IN_LAYER = 25e6, 250_000  # of the pictures of one of the samples' values

Packed = dict[str, Any]


def names_of(results: Results) -> list[str]:
    """The maps that the report shows of a store."""
    names = [name for name in _WEIGHTS if name in results]
    if "peak_temperature" in names and FRAME_PEAK in names:
        names.remove(FRAME_PEAK)
    if "interlayer_temperature" in names and list(results.layers) == [0]:
        names.remove("interlayer_temperature")  # nothing has heated it yet
    return sorted(names, key=lambda name: not (results.boils and name == "melt_depth"))


def describe(name: str, sampled: list[Sampled], has_part: bool) -> dict[str, Any]:
    """`usual` is the range of a sample's value, over all stores, without its rare extremes."""
    quantity = QUANTITIES[name]
    if name == "interlayer_temperature" and has_part:  # not `interlayer_max`, which lies under it
        quantity = replace(quantity, words="Surface of the fresh layer")
    ranges = [each.usual_range(name) for each in sampled if name in SAMPLES]
    ends = [end * quantity.scale for pair in ranges for end in pair if math.isfinite(end)]
    colours = colormaps[quantity.colours](np.arange(256), bytes=True)[:, :3]
    return {
        "words": quantity.words,
        "unit": quantity.unit,
        "isLog": quantity.is_log,
        "on": "path" if name in SAMPLES else "grid",
        "sign": -1 if quantity.shows_lowest else 1,
        "beyond": quantity.beyond,
        "beyondColour": list(bytes.fromhex(BEYOND.get(quantity.beyond, "#000000")[1:])),
        "usual": [min(ends), max(ends)] if ends else None,
        "colours": base64.b64encode(colours.tobytes()).decode(),
    }


class Packer:
    """Spends `budget` bytes on `layers` layers; what one map leaves over goes to the rest."""

    def __init__(self, results: Results, budget: float, layers: int) -> None:
        self._results = results
        self._budget = budget
        self.names = names_of(results)
        self._weight = layers * sum(_WEIGHTS[name] for name in self.names)

    def pack(self, found: Findings) -> dict[str, Packed]:
        packed = {}
        for name in self.names:
            room = min(_LARGEST, self._budget * _WEIGHTS[name] / self._weight)
            self._weight -= _WEIGHTS[name]
            picture = found.pictures.get(name)
            if picture is None and name != FRAME_PEAK:
                read = partial(self._results.plane, name, found.layer, -1)
                picture = Mosaic(self._results).of(read)
            if picture is not None and np.isfinite(picture.values).any():
                packed[name] = fitted(_capped(picture, name, self._results), name, room - _OVERHEAD)
                self._budget -= len(packed[name]["data"]) + _OVERHEAD
        return packed


class SamplePacker:
    """Spends `budget` bytes on the layers' samples, on each layer by how many it has."""

    def __init__(self, sampled: Sampled, budget: float) -> None:
        self._results = sampled.results
        layers = len(sampled.tops)
        self._budget = budget - layers * len(SAMPLES) * 2 * _OVERHEAD
        counts = (sampled.verdict.census.total("sample_count", layer) for layer in sampled.tops)
        self._left = sum(counts) * len(SAMPLES)
        width = sampled.width
        area = self._left * self._results.case["along"]["step"] * width
        finest = max(width / 3, math.sqrt(area * _PER_CELL / max(self._budget, budget / 10)))
        most = min(_MOST_IN_LAYER, _MOST_CELLS / layers)
        self._raster = Raster.within(sampled.bounds, width, most, finest)

    def pack(self, pieces: Pieces) -> dict[str, Packed]:
        packed = {}
        for name, picture in self._raster.pictures(pieces, list(SAMPLES)).items():
            if not np.isnan(picture.values).all():
                room = _OVERHEAD + max(self._budget, 0) * len(pieces.x) / self._left
                packed[name] = fitted(_capped(picture, name, self._results), name, room)
                self._budget -= len(packed[name]["data"]) - _OVERHEAD
                self._left -= len(pieces.x)
        return packed


def outline(results: Results, layer: int) -> list[list[float]]:
    """The part's edge on the grid's top, as polylines x, y, x, y, … in mm, if there is room."""
    if "in_powder" not in results:
        return []
    solid = Mosaic(results).of(lambda y, x: 1.0 * results.solid(layer, -1, y, x))
    if min(solid.values.shape) < 2:
        return []
    lines = contour_generator(*solid.centres(), solid.values).lines(0.5)
    lines = [shapely.simplify(shapely.LineString(line), solid.cell[0] / 2) for line in lines]
    points = [(shapely.get_coordinates(line) * MM).round(3).ravel().tolist() for line in lines]
    return points if sum(map(len, points)) * len(results.layers) < _OUTLINE_NUMBERS else []


def _capped(picture: Picture, name: str, results: Results) -> Picture:
    is_beyond = picture.values > QUANTITIES[name].ceiling(results)
    return replace(picture, values=np.where(is_beyond, np.inf, picture.values))


def fitted(picture: Picture, name: str, room: float) -> Packed:
    """With the most detail that `room` bytes hold: fewer levels first, and then fewer cells."""
    filled = np.count_nonzero(~np.isnan(picture.values))
    if filled < (room / 2 if name in SAMPLES else 4 * room):
        packed = _packed(picture, name, _LEVELS[0])
        if len(packed["data"]) <= room:
            return packed
    factor = max(1, math.floor(math.sqrt(filled / max(room, 1) / 12)))
    while True:
        packed = _packed(picture.shrunk(factor), name, _LEVELS[1])
        excess = len(packed["data"]) / max(room, 1)
        if excess <= 1 or factor >= max(picture.values.shape):
            return packed
        factor = max(factor + 1, math.floor(factor * math.sqrt(excess)))


def _packed(picture: Picture, name: str, levels: int) -> Packed:
    """Code 0 is no value; codes 1 to `levels` span `low` to `high`, in the log for a log map.

    The next code is for what lies beyond the scale. The codes' differences from cell to
    cell are deflated, low bytes first.
    """
    quantity = QUANTITIES[name]
    values = picture.values * quantity.scale
    if quantity.is_log:
        values = np.log10(np.where(values > 0, values, np.nan))
    known = np.isfinite(values)
    low, high = (values[known].min(), values[known].max()) if known.any() else (0.0, 0.0)
    steps = np.where(known, values - low, 0) * (levels - 1) / max(high - low, 1e-300)
    codes = np.where(known, 1 + np.rint(steps), 0).astype("<u2")
    codes[np.isposinf(values)] = levels + 1
    if picture.flagged is not None:
        codes[picture.flagged] |= FLAG
    changes = np.diff(codes.ravel(), prepend=codes.dtype.type(0))
    planes = changes.view(np.uint8).reshape(-1, 2).T
    return {
        "shape": values.shape,
        "cell": [float(f"{side * MM:.7g}") for side in picture.cell],
        "range": [float(f"{low:.7g}"), float(f"{high:.7g}")],
        "levels": levels,
        "points": picture.points,
        "data": base64.b64encode(zlib.compress(planes.tobytes())).decode(),
    }

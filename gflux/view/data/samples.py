"""One layer's samples along the path, with what each stands for and what is wrong with it."""

from dataclasses import dataclass

import numpy as np

from gflux.solver.keyhole import exposure_speeds
from gflux.solver.pool.criteria import keyhole_number
from gflux.solver.segments import Box, Flags, Floats, Segments
from gflux.view.data.footprint import hatch_spacing, stubs
from gflux.view.data.results import BLOCK, Results, blocks

_SPREAD_OUT = 1.5  # times the layer's finest spot: a pass this wide that melts nothing only heats
_PROBED_LAYERS = 5


@dataclass(frozen=True, eq=False)
class Samples:
    """In SI units. Each stands for the piece of track `(dx, dy)` that it is the middle of.

    `wanted` is the depth to melt through; NaN if that is not known.
    """

    x: Floats
    y: Floats
    dx: Floats
    dy: Floats
    preheat: Floats
    track: Floats
    between: Floats
    through: Flags
    keyhole_number: Floats
    wanted: float

    def __len__(self) -> int:
        return len(self.x)

    @property
    def least(self) -> Floats:
        """The lesser of the two depths; NaN where the pool reaches the powder."""
        return np.where(self.through, np.nan, np.fmin(self.track, self.between))

    def lacks(self, depth: Floats) -> Flags:
        return _lacks(depth, self.wanted)

    def shown(self, name: str) -> Floats:
        """Depths are only estimates where the pool reaches the powder, so none is shown there."""
        if name == "track_depth":
            return np.where(self.through, np.inf, self.track)
        if name == "between_depth":
            return np.where(self.through, np.inf, self.between)
        return self.preheat


def _lacks(depth: Floats, wanted: float) -> Flags:
    return depth < wanted if wanted > 0 else depth <= 0


def read_samples(results: Results, layer: int, thickness: float | None = None) -> Samples:
    """Those that are computed, without the passes that only preheat, and the shallow stubs."""
    rows, path = results.rows("sample_layer")[layer], results.path(layer)
    on = results.column("sample_segment", rows) - results.path_rows(layer).start
    x, y, preheat, track, between = (
        results.column(name, rows).astype(float)
        for name in ("sample_x", "sample_y", "preheat_temperature", "track_depth", "between_depth")
    )
    through = np.zeros(len(x), bool)
    if "melts_through" in results:
        through = results.column("melts_through", rows) == 1
    only_heats = (track == 0) & (path.sigma[on] > _SPREAD_OUT * path.sigma.min())
    dx, dy = _pieces(path, on, results.case["along"]["step"])
    columns = x, y, dx, dy, preheat, track, between, through, keyhole_numbers(results, layer)[on]
    wanted = thickness or results.thickness_of(layer)
    is_shallow_stub = stubs(path)[on] & _lacks(np.fmin(track, between), wanted)
    kept = results.computed_samples(layer) & ~only_heats & ~is_shallow_stub
    x, y, dx, dy, preheat, track, between, through, numbers = (column[kept] for column in columns)
    return Samples(x, y, dx, dy, preheat, track, between, through, numbers, wanted)


def _pieces(path: Segments, on: np.ndarray, step: float) -> tuple[Floats, Floats]:
    """A line is shared by its samples. Those on a curve of short lines stand for a whole step."""
    counts, length = np.bincount(on, minlength=len(path)), np.maximum(path.length, 1e-300)
    is_curve = (np.roll(counts, 1) == 0) | (np.roll(counts, -1) == 0)
    share = np.where(is_curve & (length < step / 2), step / length, 1 / np.maximum(counts, 1))
    return (share * (path.x1 - path.x0))[on], (share * (path.y1 - path.y0))[on]


def keyhole_numbers(results: Results, layer: int) -> Floats:
    """Of each of the layer's lit segments, on a plate at the initial temperature."""
    path, material = results.path(layer), results.case["material"]
    rise = (results.liquidus or 0) - material["initial_temperature"]
    if rise <= 0 or not len(path):
        return np.full(len(path), np.nan)
    share = results.case["scan"].get("absorptivity") or 1.0
    if "path_absorptivity" in results:
        share = results.column("path_absorptivity", results.path_rows(layer))
    diffusivity = material["diffusivity"]
    enthalpy = material["conductivity"] / diffusivity * rise
    return keyhole_number(
        share * path.power, exposure_speeds(path), path.sigma, enthalpy, diffusivity
    )


def track_width(results: Results) -> float:
    """How wide (m) a strip each track stands for: the usual spacing, or else the spot."""
    layers = results.layers_of("track_depth")
    paths = [results.path(layer) for layer in layers[:: 1 + len(layers) // _PROBED_LAYERS]]
    return float(np.median([hatch_spacing(p) or 4 * np.median(p.sigma) for p in paths]))


def extent(results: Results, margin: float) -> Box:
    """Of the whole path, with a margin (m)."""
    ends = []
    for axis in "xy":
        low, high = np.inf, -np.inf
        for block in blocks(slice(0, results.size("path_x0")), BLOCK // 8):
            values = np.append(*(results.read(f"path_{axis}{end}", block) for end in "01"))
            low, high = min(low, values.min()), max(high, values.max())
        ends += [float(low) - margin, float(high) + margin]
    return ends[0], ends[1], ends[2], ends[3]

"""The samples that pictures and listed places are made of: a bounded number, in whole layers."""

from typing import NamedTuple

import numpy as np

from gflux.pipeline.verdict.results import Results
from gflux.pipeline.verdict.samples import Samples
from gflux.pipeline.verdict.verdict import Verdict
from gflux.solver.segments import Box, Floats
from gflux.solver.spacing import hatch_spacing

MOST_SAMPLES = 30e6  # that are read of a store, unless that would be less than `FEWEST_LAYERS`
FEWEST_LAYERS = 8
_PROBED_LAYERS = 5
_RANKINGS = ("unfused_count", "through_count", "depth_max", "preheat_max")
_SPREADS = {"preheat_temperature": "preheat", "track_depth": "depth", "between_depth": "between"}


class Pieces(NamedTuple):
    """A layer's samples, each the middle `(x, y)` of the piece of track `(dx, dy)`, in m."""

    samples: Samples
    x: Floats
    y: Floats
    dx: Floats
    dy: Floats


def read_pieces(results: Results, layer: int, thickness: float | None = None) -> Pieces:
    """A line is shared by its samples. Those on a curve of short lines stand for a whole step."""
    path = results.path(layer)
    segment = results.sample_segments(layer)
    step = results.case["along"]["step"]
    counts = np.bincount(segment, minlength=len(path))
    length = np.maximum(path.length, 1e-300)
    is_curve = (np.roll(counts, 1) == 0) | (np.roll(counts, -1) == 0)
    share = np.where(is_curve & (length < step / 2), step / length, 1 / np.maximum(counts, 1))
    x, y = (results.column(f"sample_{axis}", results.rows("sample_layer")[layer]) for axis in "xy")
    dx, dy = (share * [path.x1 - path.x0, path.y1 - path.y0])[:, segment]
    return Pieces(results.samples(layer, thickness), x, y, dx, dy)


def layers_to_read(verdict: Verdict) -> set[int]:
    """All; or of a large build the worst in each way, and others evenly spread."""
    census = verdict.census
    layers = sorted(census.layers)
    if not census.total("sample_count") > MOST_SAMPLES:
        return set(layers)
    count = max(FEWEST_LAYERS, int(len(layers) * MOST_SAMPLES / census.total("sample_count")))
    worst = {n for name in _RANKINGS for n in census.worst_layers(name)[: count // FEWEST_LAYERS]}
    spread = np.linspace(0, len(layers) - 1, count - len(worst)).round()
    return worst | {layers[int(index)] for index in spread}


class Sampled:
    """Those of `layers` that have samples: their `tops`, the part's `bounds`, and the `width` of
    its tracks, all in m."""

    def __init__(self, verdict: Verdict, layers: set[int]) -> None:
        self.verdict = verdict
        self.results = results = verdict.results
        self.tops = {n: results.height_of(n) for n in sorted(layers & verdict.census.layers.keys())}
        self.width = track_width(results)
        self.bounds = extent(results, self.width / 2)

    @property
    def highest_computed(self) -> int:
        """Of its layers; the highest of all if none has any values yet."""
        census = self.verdict.census
        return max(self.tops, key=lambda n: (census.total("stored_depth_count", n) > 0, n))

    def pieces(self, layer: int) -> Pieces:
        return read_pieces(self.results, layer, self.verdict.limits.thickness)

    def usual_range(self, name: str) -> tuple[float, float]:
        """The ends of a colour scale that a few samples cannot stretch."""
        spread = self.verdict.census.spread(_SPREADS[name])
        high = spread.quantile(0.995)
        liquidus = self.results.liquidus or 0
        if name == "preheat_temperature" and spread.quantile(0.75) < liquidus < high:
            high = liquidus
        return spread.quantile(0.002), high


def track_width(results: Results) -> float:
    """How wide (m) a strip each track stands for: the usual spacing, or else the spot."""
    layers = results.layers_of("track_depth")
    paths = [results.path(layer) for layer in layers[:: 1 + len(layers) // _PROBED_LAYERS]]
    return float(np.median([hatch_spacing(p) or 4 * np.median(p.sigma) for p in paths]))


def extent(results: Results, margin: float) -> Box:
    """Of the path in all sampled layers, with a margin (m)."""
    tallies = [results.path_tally(layer) for layer in results.layers_of("track_depth")]
    left, front = (min(tally[f"{axis}_min"] for tally in tallies) - margin for axis in "xy")
    right, back = (max(tally[f"{axis}_max"] for tally in tallies) + margin for axis in "xy")
    return left, right, front, back

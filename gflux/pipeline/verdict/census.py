"""A summary of samples that merges: counts, sums and extremes by layer, and histograms.

Counts and sums are whole numbers, so the result is the same in whatever order parts are added.
"""

import base64
import json
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from gflux.pipeline.store.arrays import compress, decompress
from gflux.pipeline.verdict.samples import Samples
from gflux.solver.pool.criteria import UNSTABLE_KEYHOLE_NUMBER
from gflux.solver.segments import Flags, Floats

# The width of each histogram's bins, in K and m. Saved censuses depend on them.
_DEPTH_STEP = 2.0**-22  # four of the steps that depths are stored in
_STEPS = {"preheat": 2.0} | dict.fromkeys(("depth", "between", "keyhole_depth"), _DEPTH_STEP)
_BINS = 10_000
_UNIT = 2.0**-80  # of the sums
_CODEC = ("zstd", 3)

Tally = dict[str, float]
"""Entries that end in `_count`, `_sum` or `_squares` add up. Of those that end in `_min` the least
is kept, and of all others the greatest. One that has no value is left out."""


@dataclass(frozen=True, eq=False)
class Spread:
    """A histogram with bins `step` wide from 0, and the exact extremes of its values."""

    step: float
    counts: np.ndarray
    low: float
    high: float

    @property
    def count(self) -> int:
        return int(self.counts.sum())

    def quantile(self, share: float) -> float:
        middle = (np.searchsorted(self.counts.cumsum(), share * self.count) + 0.5) * self.step
        return float(np.clip(middle, self.low, self.high))

    def above(self, level: float) -> int:
        """How many values lie in the bins above that of `level`; not 0 if any exceeds it."""
        if not level < self.high:
            return 0
        return max(1, int(self.counts[int(level / self.step) + 1 :].sum()))


class Census:
    """`layers` holds each layer's tally, and `parts` a shorter one for each part.

    `stored_depth` is every computed `track_depth`. `depth` and `between` are the sound samples'
    alone, and `preheat` the judged ones', though `preheat_max` is the highest of all.
    """

    def __init__(self) -> None:
        self.layers: dict[int, Tally] = {}
        self.parts: dict[int, Tally] = {}
        self._histograms = np.zeros((len(_STEPS), _BINS), np.int64)

    def add(self, layer: int, samples: Samples) -> None:
        """Count some or all of a layer's samples."""
        is_judged = samples.is_judged
        is_sound = samples.is_sound
        flags = {
            "judged": is_judged,
            "fusing": samples.must_fuse,
            "through": samples.through,
            "unfused": samples.lacks_fusion(samples.least),
            "unfused_track": samples.lacks_fusion(samples.track),
            "keyhole": samples.is_keyhole,
            "unstable": is_judged & (samples.keyhole_number > UNSTABLE_KEYHOLE_NUMBER),
        }
        columns = {
            "stored_depth": samples.track,
            "preheat": samples.preheat[is_judged],
            "depth": samples.track[is_sound],
            "between": samples.between[is_sound],
            "keyhole_depth": samples.track[is_sound & samples.is_keyhole],
        }
        known = {name: values[np.isfinite(values)] for name, values in columns.items()}
        tally = dict(samples.path.tally)
        tally |= {f"{name}_count": int(chosen.sum()) for name, chosen in flags.items()}
        for name, values in known.items():
            tally |= _statistics(name, values)
        tally["sample_count"] = len(is_judged)
        tally["depth_squares"] = round(float(np.square(known["depth"]).sum()) / _UNIT)
        tally["preheat_max"] = _highest(samples.preheat)
        tally["keyhole_number_max"] = _highest(samples.keyhole_number[is_judged])
        tally["fusing_depth_min"] = -_highest(-samples.track[is_sound & samples.must_fuse])
        _merge(self.layers, layer, tally)
        self._add_parts(samples, flags)
        for histogram, (name, step) in zip(self._histograms, _STEPS.items(), strict=True):
            bins = (known[name] / step).clip(0, _BINS - 1).astype(int)
            histogram += np.bincount(bins, minlength=_BINS)

    def _add_parts(self, samples: Samples, flags: dict[str, Flags]) -> None:
        for part in np.unique(samples.part).tolist():
            is_own = samples.part == part
            depths = samples.track[is_own]
            tally = _statistics("stored_depth", depths[np.isfinite(depths)])
            for name in ("fusing", "unfused", "through"):
                tally[f"{name}_count"] = int(flags[name][is_own].sum())
            _merge(self.parts, part, tally | {"preheat_max": _highest(samples.preheat[is_own])})

    def encode(self) -> str:
        """As about 2 kB of text, with the bins that are not empty."""
        filled = np.flatnonzero(self._histograms)
        bins = np.array([np.diff(filled, prepend=0), self._histograms.flat[filled]], "<i8")
        tallies = [sorted(self.layers.items()), sorted(self.parts.items())]
        layers = json.dumps(tallies, sort_keys=True, separators=(",", ":"))
        parts = np.frombuffer(layers.encode(), np.uint8), np.append(bins, 0)
        return " ".join(base64.b64encode(compress(part, _CODEC)).decode() for part in parts)

    def add_encoded(self, text: str) -> None:
        layers, bins = map(base64.b64decode, text.split())
        tallies = json.loads(decompress(layers, "u1").tobytes())
        for own, added in zip((self.layers, self.parts), tallies, strict=True):
            for number, tally in added:
                _merge(own, number, tally)
        gaps, counts = decompress(bins, "<i8")[:-1].reshape(2, -1)
        self._histograms.ravel()[gaps.cumsum()] += counts

    def of_part(self, part: int) -> "Census":
        """One with that part's tally as its only layer, and no histogram."""
        census = Census()
        census.layers = {0: self.parts.get(part, {})}
        return census

    @property
    def figures(self) -> dict[str, float]:
        """Those of the verdict that samples give, in SI units; NaN where there are none."""
        return {
            "mean_depth": self.mean("stored_depth"),
            "max_depth": self.total("stored_depth_max"),
            "max_preheat": self.total("preheat_max"),
            "lack_of_fusion": self.share("unfused", "fusing"),
            "melts_through": self.share("through", "stored_depth"),
        }

    def total(self, name: str, layer: int | None = None) -> float:
        """An entry, of one layer or over all of them; NaN if none has it."""
        tallies = self.layers.values() if layer is None else [self.layers[layer]]
        return _rule(name)([tally[name] for tally in tallies if name in tally] or [math.nan])

    def share(self, name: str, whole: str = "judged", layer: int | None = None) -> float:
        """One count over another; NaN of no samples."""
        return self.total(f"{name}_count", layer) / (
            self.total(f"{whole}_count", layer) or math.nan
        )

    def mean(self, name: str, layer: int | None = None) -> float:
        count = self.total(f"{name}_count", layer) or math.nan
        return self.total(f"{name}_sum", layer) * _UNIT / count

    @property
    def depth_deviation(self) -> float:
        """The standard deviation (m) of the sound samples' track depths."""
        squares = self.total("depth_squares") * _UNIT / (self.total("depth_count") or math.nan)
        return math.sqrt(abs(squares - self.mean("depth") ** 2))

    def spread(self, name: str) -> Spread:
        counts = self._histograms[list(_STEPS).index(name)]
        return Spread(_STEPS[name], counts, self.total(f"{name}_min"), self.total(f"{name}_max"))

    def worst_layers(self, name: str) -> list[int]:
        """The layers that have any of an entry, the one with the most first."""
        known = {layer: self.layers[layer].get(name, 0) for layer in sorted(self.layers)}
        return sorted(filter(known.get, known), key=lambda layer: -known[layer])


def _merge(tallies: dict[int, Tally], number: int, added: Tally) -> None:
    own = tallies.setdefault(number, {})
    for name, value in added.items():
        if math.isfinite(value):
            own[sys.intern(name)] = _rule(name)((own[name], value)) if name in own else value


def _statistics(name: str, values: Floats) -> Tally:
    return {
        f"{name}_count": len(values),
        f"{name}_sum": round(float(values.sum()) / _UNIT),
        f"{name}_min": -_highest(-values),
        f"{name}_max": _highest(values),
    }


def _highest(values: Floats) -> float:
    return float(np.fmax.reduce(values, initial=-np.inf))


@cache
def _rule(name: str) -> Callable[..., float]:
    if name.endswith(("_count", "_sum", "_squares")):
        return sum
    return min if name.endswith("_min") else max

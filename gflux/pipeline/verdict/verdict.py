"""The one verdict on a build, which a run's summary, the reports and the tuner only display."""

import math
from collections.abc import Callable, Collection
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gflux.pipeline.verdict.census import Census
from gflux.pipeline.verdict.layers import plain_figures, progress
from gflux.pipeline.verdict.limits import Limits
from gflux.pipeline.verdict.results import Results, StoreLike

if TYPE_CHECKING:
    from gflux.pipeline.verdict.findings import Findings
    from gflux.pipeline.verdict.survey import Survey

FIGURES = (
    "mean_depth",
    "max_depth",
    "max_preheat",
    "melts_through",
    "lack_of_fusion",
    "max_interlayer_temperature",
    "build_time",
)


class Verdict:
    """What a store says, from its samples if it has any, and else from its maps.

    Each of `FIGURES` is an attribute in SI units, NaN where the store cannot tell; docs/store.md
    defines them. Nothing is read until it is asked for, and no sample if the run left its census.
    `only` narrows `layers` to some.
    """

    def __init__(self, results: Results, limits: Limits, only: Collection[int] | None = None):
        self.results = results
        self.limits = limits
        self._only = only

    @classmethod
    def of(cls, store: StoreLike) -> "Verdict":
        return cls(Results.of(store), Limits())

    @property
    def figures(self) -> dict[str, float | None]:
        """All of them, with None for NaN."""
        found = {name: float(getattr(self, name)) for name in FIGURES}
        return {name: value if math.isfinite(value) else None for name, value in found.items()}

    @property
    def has_samples(self) -> bool:
        return bool(self.census.layers)

    @property
    def mean_depth(self) -> float:
        return self._of_samples["mean_depth"] if self.has_samples else self.maps.mean("depth_mean")

    @property
    def max_depth(self) -> float:
        return self._of_samples["max_depth"] if self.has_samples else self.maps.deepest

    @property
    def max_preheat(self) -> float:
        return self._of_samples["max_preheat"]

    @property
    def melts_through(self) -> float:
        if not self.has_samples:
            return self.maps.share("through_area")
        return self._of_samples["melts_through"] if "melts_through" in self.results else math.nan

    @property
    def lack_of_fusion(self) -> float:
        if not self.has_samples:
            return self.maps.share("unfused_area")
        return self._of_samples["lack_of_fusion"]

    @cached_property
    def _of_samples(self) -> dict[str, float]:
        return self.census.figures

    @property
    def parts(self) -> dict[str, dict[str, float]]:
        """By each part's name, its figures but for the build's time. Maps give none."""
        results = self.results
        found = {}
        hottest = np.full(len(results.part_names), math.nan)
        if "part_interlayer_max" in results:
            hottest = np.fmax.reduce(results.read("part_interlayer_max"), axis=0)
        for part, name in enumerate(results.part_names):
            found[name] = self.census.of_part(part).figures
            found[name]["max_interlayer_temperature"] = float(hottest[part])
            if "melts_through" not in results:
                found[name]["melts_through"] = math.nan
        return found

    @property
    def max_interlayer_temperature(self) -> float:
        results = self.results
        if "interlayer_max" not in results:
            return self.maps.extreme("interlayer_max") if "x" in results else math.nan
        highest = [results.layer_value("interlayer_max", n) for n in results.layers_of("layer")]
        return float(np.fmax.reduce(highest, initial=np.nan))

    @property
    def build_time(self) -> float:
        """From the first simulated layer's start until the beam is off in the store's last."""
        layers = sorted({*self.results.layers_of("layer"), *self.census.layers}, reverse=True)
        ends = (self.results.path_tally(layer).get("end") for layer in layers)
        return next(filter(None, ends), math.nan)

    @cached_property
    def census(self) -> Census:
        """The run's own if that answers, or else the same from the chunks."""
        results = self.results
        if results.census and self.limits.thickness is None:
            return results.census
        census = Census()
        for layer in progress(self._layers_of("track_depth")):
            census.add(layer, results.samples(layer, self.limits.thickness))
        return census

    @cached_property
    def maps(self) -> "Survey":
        return self.survey(lambda findings: None)

    def survey(self, look: Callable[["Findings"], None]) -> "Survey":
        """Read all maps, once for both: `look` is shown each layer's pictures as they pass."""
        from gflux.pipeline.verdict.survey import Survey  # SciPy's images, which a run can spare

        self.maps = Survey.of(self.results, self.limits, self._layers_of("layer"), look)
        return self.maps

    @cached_property
    def layers(self) -> list[dict[str, float]]:
        """Each layer's figures, in order. Where maps and samples both have one, the samples'."""
        rows = {found.layer: found.figures for found in self.maps.layers}
        for layer, row in self.sampled_layers.items():
            known = {name: value for name, value in row.items() if math.isfinite(value)}
            rows[layer] = rows.get(layer, row) | known
        return [rows[layer] for layer in sorted(rows)]

    @cached_property
    def sampled_layers(self) -> dict[int, dict[str, float]]:
        """The figures that need no maps. These depths leave out what melts through."""
        return {layer: self._sampled(layer) for layer in self._layers_of("track_depth")}

    def _sampled(self, layer: int) -> dict[str, float]:
        census = self.census
        row = plain_figures(self.results, layer, self.limits)
        for name in ("preheat_max", "depth_min", "depth_max", "between_min"):
            row[name] = census.total(name, layer)
        for name in ("preheat", "depth", "between"):
            row[f"{name}_mean"] = census.mean(name, layer)
        row["unfused_share"] = census.share("unfused", "fusing", layer)
        if "melts_through" in self.results:
            row["through_share"] = census.share("through", "stored_depth", layer)
        return row

    def _layers_of(self, name: str) -> list[int]:
        layers = self.results.layers_of(name)
        return [layer for layer in layers if self._only is None or layer in self._only]

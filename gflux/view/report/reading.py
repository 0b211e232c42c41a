"""One pass over a store, of which only the figures and the packed pictures are kept."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from gflux.view.data.census import Census, merged
from gflux.view.data.findings import Limits, examine, survey
from gflux.view.data.quantities import MM, SAMPLES
from gflux.view.data.results import Results
from gflux.view.report import maps
from gflux.view.report.map_verdict import MapVerdict
from gflux.view.report.maps import Packed, Packer, SamplePacker
from gflux.view.report.overlap import Overlap
from gflux.view.report.path_verdict import PathVerdict
from gflux.view.report.text import Answer, kelvin, number

_DETAILED = 4  # of the hot spots, and of the unfused ones, whose layers get finer maps


@dataclass(eq=False)
class Reading:
    """What a store's maps say, and its samples if it has any. `share` is its share of the page."""

    results: Results
    limits: Limits
    share: float
    pictures: dict[int, dict[str, Packed]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        has_samples = bool(self.results.layers_of("track_depth"))
        has_maps = bool(maps.names_of(self.results))
        share = self.share / max(1, has_samples + has_maps)
        self.maps = self._read_maps(share)
        self.path = self._read_samples(share) if has_samples else None
        sampled = self.path.census.figures if self.path else []
        self.rows = merged((found.figures for found in self.maps.layers), sampled)

    def _read_maps(self, share: float) -> MapVerdict:
        results, layers = self.results, []
        packer = Packer(results, maps.BUDGET * share, len(results.layers_of("layer")))
        for found in survey(results, self.limits):
            self.pictures[found.layer] = packer.pack(found)
            layers.append(replace(found, pictures={}))
        verdict = MapVerdict(results, self.limits, layers)
        worst = {spot.layer for spot in verdict.hot[:_DETAILED] + verdict.unfused[:_DETAILED]}
        packer = Packer(results, maps.RESERVE * share, len(worst))
        for layer in sorted(worst):
            own = self.pictures[layer]
            if any(packed["points"] > 1 for packed in own.values()) and len(layers) > 30:
                for name, packed in packer.pack(examine(results, layer, self.limits)).items():
                    if packed["points"] < own[name]["points"]:
                        own[name] = packed
        return verdict

    def _read_samples(self, share: float) -> PathVerdict:
        census = Census(self.results, self.limits)
        packer = SamplePacker(census, maps.SAMPLE_BUDGET * share)
        for layer, samples in census:
            self.pictures.setdefault(layer, {}).update(packer.pack(samples))
        return PathVerdict(census)

    @property
    def names(self) -> list[str]:
        """Of its pictures, the most telling first."""
        return [*(SAMPLES if self.path else ()), *maps.names_of(self.results)]

    @property
    def is_cut(self) -> bool:
        """Whether it leaves out what another store lacks."""
        return isinstance(self.results, Overlap) and not self.results.is_complete

    @property
    def progress(self) -> str:
        """How much of an unfinished run is computed."""
        if self.path:
            return f"{self.path.census.counts.all:,} of {self.results.size('sample_x'):,} samples"
        layers = self.maps.layers
        return f"{sum(found.is_whole for found in layers)} of {len(layers)} layers in full"

    def answers(self) -> dict[str, Answer]:
        """By their questions. The samples answer, unless only the maps find a lack of fusion."""
        lead = self.path or self.maps
        is_missed = self.maps.unfused and self.path and not self.path.census.counts.unfused
        answers = {
            "How deep does it melt?": lead.depth(),
            "Where does it lack fusion?": (self.maps if is_missed else lead).fusion(),
            "Is there a keyhole risk?": lead.keyhole(),
            "Where does it overheat?": lead.heat(),
        }
        if "melts_through" in self.results or self.highest("through_area") >= 0:
            answers["Where does it melt through?"] = lead.through()
        if "interlayer_max" in self.results:
            answers["How hot is it between layers?"] = self._interlayer()
        if not self.path and len(self.maps.layers) > 1:
            answers["Which layers are worst?"] = self.maps.worst_layers()
        return answers

    def highest(self, figure: str) -> float:
        return float(np.fmax.reduce([row[figure] for row in self.rows]))

    def _interlayer(self) -> Answer:
        top, results = self.highest("interlayer_max"), self.results
        if math.isnan(top):
            return Answer("Not known yet", "The heat between layers has not been computed.")
        row = next(row for row in self.rows if row["interlayer_max"] == top)
        detail = (
            f"The hottest point as layer {row['layer']:.0f} starts, at {number(row['z'] * MM)} mm; "
            f"the mean is then {kelvin(row['interlayer_mean'], results)}."
        )
        if "part_error" in results.attrs:
            error = number(results.attrs["part_error"])
            detail += f" The heat that the shape adds has an error of about {error} K at worst."
        if top > (results.liquidus or math.inf):
            return Answer("Still molten", detail, "bad")
        return Answer(f"Up to {kelvin(top, results)}", detail)

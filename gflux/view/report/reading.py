"""One store's side of the report: its verdict in words, and its packed pictures."""

import math

import numpy as np

from gflux.pipeline.store.caveats import looked_at
from gflux.pipeline.verdict.findings import Findings, examine
from gflux.pipeline.verdict.layers import progress
from gflux.pipeline.verdict.verdict import Verdict
from gflux.view.data.places import Places
from gflux.view.data.quantities import MM, SAMPLES
from gflux.view.data.sampled import Sampled
from gflux.view.report import maps
from gflux.view.report.map_answers import MapAnswers
from gflux.view.report.maps import Packed, Packer, SamplePacker
from gflux.view.report.overlap import Overlap
from gflux.view.report.path_answers import PathAnswers
from gflux.view.report.text import Answer, kelvin, number

_DETAILED = 4  # of the hot spots, and of the unfused ones, whose layers get finer maps


class Reading:
    """`share` is its share of the page, and `layers` are those whose samples it may read."""

    def __init__(self, verdict: Verdict, share: float, layers: set[int]) -> None:
        self.verdict = verdict
        self.results = verdict.results
        self.pictures: dict[int, dict[str, Packed]] = {}
        self.sampled = Sampled(verdict, layers) if verdict.has_samples else None
        share /= max(1, verdict.has_samples + bool(maps.names_of(self.results)))
        self._read_maps(share)
        self.maps = MapAnswers(verdict)
        self.path = self._read_samples(self.sampled, share) if self.sampled else None

    def _read_maps(self, share: float) -> None:
        results = self.results
        packer = Packer(results, maps.BUDGET * share, len(results.layers_of("layer")))

        def pack(found: Findings) -> None:
            self.pictures[found.layer] = packer.pack(found)

        survey = self.verdict.survey(pack)
        worst = {spot.layer for spot in survey.hot[:_DETAILED] + survey.unfused[:_DETAILED]}
        finer = Packer(results, maps.RESERVE * share, len(worst))
        for layer in sorted(worst):
            own = self.pictures[layer]
            if any(packed["points"] > 1 for packed in own.values()) and len(survey.layers) > 30:
                for name, packed in finer.pack(
                    examine(results, layer, self.verdict.limits)
                ).items():
                    if packed["points"] < own[name]["points"]:
                        own[name] = packed

    def _read_samples(self, sampled: Sampled, share: float) -> PathAnswers:
        packer = SamplePacker(sampled, maps.SAMPLE_BUDGET * share)
        places = Places(sampled)
        for layer in progress(sampled.tops):
            pieces = sampled.pieces(layer)
            places.add(layer, pieces)
            self.pictures.setdefault(layer, {}).update(packer.pack(pieces))
        return PathAnswers(self.verdict, places)

    @property
    def is_thinned(self) -> bool:
        """Whether its pictures and places leave out layers that have samples."""
        return self.sampled is not None and len(self.sampled.tops) < len(self.verdict.census.layers)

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
            computed = self.verdict.census.total("stored_depth_count")
            return f"{computed:,} of {self.results.size('sample_x'):,} samples"
        layers = self.verdict.maps.layers
        return f"{sum(found.is_whole for found in layers)} of {len(layers)} layers in full"

    @property
    def looked_at(self) -> str:
        return looked_at(self.results.attrs)

    def answers(self) -> dict[str, Answer]:
        """By their questions. The samples answer, unless only the maps find a lack of fusion."""
        lead = self.path or self.maps
        is_missed = self.verdict.maps.unfused and not self.verdict.lack_of_fusion > 0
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
        if not self.path and len(self.verdict.maps.layers) > 1:
            answers["Which layers are worst?"] = self.maps.worst_layers()
        return answers

    def highest(self, figure: str) -> float:
        return float(np.fmax.reduce([row[figure] for row in self.verdict.layers]))

    def _interlayer(self) -> Answer:
        top = self.verdict.max_interlayer_temperature
        results = self.results
        if math.isnan(top):
            return Answer("Not known yet", "The heat between layers has not been computed.")
        row = next(row for row in self.verdict.layers if row["interlayer_max"] == top)
        mean = kelvin(row["interlayer_mean"], results)
        detail = (
            f"The part's hottest point just before layer {row['layer']:.0f} is spread, at "
            f"{number(row['z'] * MM)} mm; the mean is then {mean}."
        )
        if "interlayer_temperature" in self.names:
            detail += " The map shows the surface of the fresh layer on top, which is cooler."
        if "part_error" in results.attrs:
            error = number(results.attrs["part_error"])
            detail += f" The heat that the shape adds has an error of about {error} K at worst."
        if top > (results.liquidus or math.inf):
            return Answer("Still molten", detail, "bad")
        return Answer(f"Up to {kelvin(top, results)}", detail)

"""What a store's maps say, in sentences and tables."""

import math

import numpy as np

from gflux.case.alloys.boiling import boiling_words
from gflux.pipeline.verdict.results import FRAME_PEAK
from gflux.pipeline.verdict.verdict import Verdict
from gflux.view.data.quantities import MM, UM
from gflux.view.report.text import (
    NO_THICKNESS,
    Answer,
    Listing,
    Row,
    at,
    depth_answer,
    keyhole_answer,
    number,
    peak_cell,
    percent,
    spot_row,
    where,
)

_PLACE = ("#", "Layer", "x (mm)", "y (mm)", "z (mm)")


class MapAnswers:
    def __init__(self, verdict: Verdict) -> None:
        self.results = verdict.results
        self._limits = verdict.limits
        self._maps = maps = verdict.maps
        self._boils = bool(maps.hot and maps.hot[0].value > self.results.boiling)
        self._peak = self.results.peak_name or "peak_temperature"

    def _unknown(self, name: str) -> Answer:
        if name not in self.results:
            return Answer("Not in this store", f"To find out, {self.results.lacking(name)}.")
        if self.results.is_complete:
            return Answer("Not known", "No grid point lies inside the part; change [grid].")
        return Answer("Not known yet", "No layer has been computed.")

    def depth(self) -> Answer:
        if (spot := self._maps.shallowest) is None:
            return self._unknown("melt_depth")
        ends = (number(depth * UM) for depth in (spot.value, self._maps.deepest))
        detail = "The mean over the part, which melts from {} to {} µm deep.".format(*ends)
        thickness = float(np.median([found.figures["thickness"] for found in self._maps.layers]))
        return depth_answer(self._maps.mean("depth_mean"), thickness, detail)

    def keyhole(self) -> Answer:
        return keyhole_answer(self.results, *self._maps.keyholes(self.results))

    @property
    def _goes_by_depth(self) -> bool:
        """Peaks that boil rank nothing, but a pool deepens where heat gathers."""
        return bool(self._maps.deep) and (self._boils or not self._maps.hot)

    def _hottest(self) -> tuple[str, str]:
        """A headline and its detail."""
        top = (self._maps.deep if self._goes_by_depth else self._maps.hot)[0]
        place = at(top)
        boiling = (
            f"The peaks are above boiling ({self.results.boiling:,.0f} K), so they tell little."
        )
        if self._goes_by_depth:
            ratio = number(top.value / (self._maps.mean("depth_mean") or math.nan), ".1f")
            detail = f"The melt is deepest {where(top)}: {ratio} times the part's mean."
            return place, detail + f" {boiling}" * self._boils
        if self._boils:
            return place, f"It is hottest {where(top)}. {boiling}"
        detail = f"The highest temperature, {where(top)}."
        if boiling_words(top.value, self.results.boiling, self.results.liquidus):
            return (
                place,
                f"It is hottest {where(top)}, and may boil; give boiling under [material].",
            )
        if math.isfinite(mean := self._maps.mean("peak_mean")):
            detail += f" That is {number(top.value - mean, ',.0f')} K above the part's mean peak."
        return f"{top.value:,.0f} K", detail

    def heat(self) -> Answer:
        if not self._maps.hot and not self._maps.deep:
            return self._unknown(self._peak)
        (headline, detail) = self._hottest()
        tone = "plain"
        cap = self._limits.temperature if self._maps.hot else None
        if cap and self._maps.hot[0].value > cap:
            area = number(self._maps.total("overheated_area") * 1e6)
            detail = f"{detail} {area} mm² exceed the limit of {cap:,.0f} K."
            tone = "bad"
        elif cap:
            detail = f"{detail} Nothing exceeds the limit of {cap:,.0f} K."
            tone = "good"
        if self._peak == FRAME_PEAK:
            detail += " The true peak falls between frames; for it, "
            detail += f"{self.results.lacking('peak_temperature')}."
        return Answer(headline, detail, tone)

    def fusion(self) -> Answer:
        if (spot := self._maps.shallowest) is None:
            return self._unknown("melt_depth")
        thickness = self._limits.thickness or self.results.thickness_of(spot.layer)
        advice = "" if thickness > 0 else NO_THICKNESS
        if self._maps.unfused:
            area = self._maps.total("unfused_area")
            count = sum(bool(f.unfused) for f in self._maps.layers)
            share = percent(self._maps.share("unfused_area"))
            words = "melts less deep than the layer" if thickness > 0 else "does not melt at all"
            detail = (
                f"{share} of the part {words}, in {count} layer{'s' * (count > 1)}. "
                f"The worst patch is {where(self._maps.unfused[0])}."
            )
            return Answer(f"{number(area * 1e6)} mm²", detail + advice, "bad")
        detail = f"The shallowest melt is {number(spot.value * UM)} µm deep, {where(spot)}."
        if not thickness > 0:
            return Answer(f"{number(spot.value * UM)} µm or deeper", detail + advice)
        detail += f" That layer is {number(thickness * UM)} µm thick."
        return Answer("Nowhere" + " so far" * (not self.results.is_complete), detail, "good")

    def through(self) -> Answer:
        if not (area := self._maps.total("through_area")) > 0:
            return Answer("Nowhere", "On the grid, every pool ends in solid metal.", "good")
        detail = (
            f"On {percent(self._maps.share('through_area'))} of the part the pool reaches the "
            f"powder below, most of all in layer {self._maps.worst('through_area')[0].layer}. "
            "Expect a rough underside; the depths there are estimates."
        )
        return Answer(f"{number(area * 1e6)} mm²", detail, "warn")

    def worst_layers(self) -> Answer:
        named = {"is the hottest": self._maps.worst("peak_max")}
        if self._goes_by_depth:
            named = {"melts the deepest": self._maps.worst("depth_max")}
        if self._maps.unfused:
            named["lacks the most fusion"] = self._maps.worst("unfused_area")
        else:
            named["melts the least deep"] = self._maps.worst("depth_min")
        named["starts the warmest"] = self._maps.worst("interlayer_max")
        firsts = {words: found[0].layer for words, found in named.items() if found}
        if not firsts:
            return self._unknown(self._peak)
        numbers = list(dict.fromkeys(map(str, firsts.values())))
        detail = " ".join(f"Layer {layer} {words}." for words, layer in firsts.items())
        return Answer(f"Layer{'s' * (len(numbers) > 1)} {', '.join(numbers)}", detail)

    def hot_table(self) -> Listing:
        if self._goes_by_depth:
            return self._deep_table()
        level = self._limits.temperature or self._maps.mean("peak_mean")
        rows = []
        for rank, spot in enumerate(self._maps.hot, 1):
            excess = spot.value - level if spot.value <= self.results.boiling else math.nan
            cells = peak_cell(spot.value, self.results), number(excess, "+,.0f")
            rows.append(spot_row(rank, spot, self._peak, *cells))
        over = "Over limit (K)" if self._limits.temperature else "Over mean (K)"
        return Listing("Hot spots", [*_PLACE, "Peak (K)", over], rows)

    def _deep_table(self) -> Listing:
        mean = self._maps.mean("depth_mean")
        rows = []
        for rank, spot in enumerate(self._maps.deep, 1):
            cells = number(spot.value * UM, ".1f"), number((spot.value - mean) * UM, "+.1f")
            rows.append(spot_row(rank, spot, "melt_depth", *cells))
        return Listing("Where heat gathers", [*_PLACE, "Depth (µm)", "Over mean (µm)"], rows)

    def unfused_table(self) -> Listing:
        rows = [
            spot_row(rank, s, "melt_depth", number(s.value * UM, ".1f"), number(s.area * 1e6))
            for rank, s in enumerate(self._maps.unfused, 1)
        ]
        header = [*_PLACE, "Depth (µm)", "Area (mm²)"]
        if self._maps.shallowest is None:
            return Listing("Lack of fusion", header, rows)
        words = (
            "None found."
            if self._maps.known("thickness")
            else "All of the part melts, to some depth."
        )
        return Listing("Lack of fusion", header, rows, words)

    def layer_tables(self) -> list[Listing]:
        start = "Layer below (K)" if "interlayer_max" in self.results else "Surface (K)"
        kinds = [
            ("Deepest melt", "depth_max", "Depth (µm)", UM, "melt_depth")
            if self._goes_by_depth
            else ("Hottest layers", "peak_max", "Peak (K)", 1, self._peak),
            ("Most lack of fusion", "unfused_area", "Area (mm²)", 1e6, "melt_depth")
            if self._maps.unfused
            else ("Shallowest melt", "depth_min", "Depth (µm)", UM, "melt_depth"),
            ("Warmest start", "interlayer_max", start, 1, "interlayer_temperature"),
        ]
        tables = []
        for caption, figure, label, scale, name in kinds if len(self._maps.layers) > 1 else ():
            rows = [
                Row(
                    [str(f.layer), number(f.figures["z"] * MM, ".3f"), self._cell(value, scale)],
                    {"map": name, "layer": f.layer},
                )
                for f in self._maps.worst(figure)
                if (value := f.figures[figure]) or figure != "unfused_area"
            ]
            tables += [Listing(caption, ["Layer", "z (mm)", label], rows)] if rows else []
        return tables

    def _cell(self, value: float, scale: float) -> str:
        return peak_cell(value, self.results) if scale == 1 else number(value * scale)

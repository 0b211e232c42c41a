"""What a store's maps say, in sentences and tables."""

import math
from dataclasses import dataclass

import numpy as np

from gflux.case.alloys.boiling import boiling_words
from gflux.solver.pool.criteria import KEYHOLE_NUMBER, UNSTABLE_KEYHOLE_NUMBER
from gflux.view.data.findings import SPOTS, Findings, Limits, ranked_hot_spots
from gflux.view.data.quantities import FRAME_PEAK, MM, UM
from gflux.view.data.results import Results
from gflux.view.data.samples import keyhole_numbers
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

WORST_LAYERS = 5
_PLACE = ("#", "Layer", "x (mm)", "y (mm)", "z (mm)")


@dataclass(eq=False)
class MapVerdict:
    """What all of a store's maps show."""

    results: Results
    limits: Limits
    layers: list[Findings]

    def __post_init__(self) -> None:
        self.hot = ranked_hot_spots(spot for layer in self.layers for spot in layer.hot)
        unfused = (spot for layer in self.layers for spot in layer.unfused)
        self.unfused = sorted(unfused, key=lambda spot: -spot.severity)[:SPOTS]
        shallowest = (layer.shallowest for layer in self.layers if layer.shallowest)
        self.shallowest = min(shallowest, key=lambda spot: spot.value, default=None)
        self.deep = ranked_hot_spots(spot for layer in self.layers for spot in layer.deep)
        self._boils = bool(self.hot and self.hot[0].value > self.results.boiling)
        self._peak = self.results.peak_name or "peak_temperature"

    def _known(self, figure: str) -> list[Findings]:
        return [layer for layer in self.layers if math.isfinite(layer.figures[figure])]

    def total(self, figure: str) -> float:
        return sum(layer.figures[figure] for layer in self._known(figure))

    def mean(self, figure: str) -> float:
        """Over the part, in the layers that have the figure."""
        known = [layer.figures for layer in self._known(figure)]
        area = sum(row["part_area"] for row in known)
        return sum(row[figure] * row["part_area"] for row in known) / area if area else math.nan

    def worst(self, figure: str, sign: int = 1) -> list[Findings]:
        return sorted(self._known(figure), key=lambda f: -sign * f.figures[figure])[:WORST_LAYERS]

    def _unknown(self, name: str) -> Answer:
        if name not in self.results:
            return Answer("Not in this store", f"To find out, {self.results.lacking(name)}.")
        if self.results.is_complete:
            return Answer("Not known", "No grid point lies inside the part; change [grid].")
        return Answer("Not known yet", "No layer has been computed.")

    def depth(self) -> Answer:
        if (spot := self.shallowest) is None:
            return self._unknown("melt_depth")
        ends = (number(depth * UM) for depth in (spot.value, self.extreme("depth_max")))
        detail = "The mean over the part, which melts from {} to {} µm deep.".format(*ends)
        thickness = float(np.median([found.figures["thickness"] for found in self.layers]))
        return depth_answer(self.mean("depth_mean"), thickness, detail)

    def keyhole(self) -> Answer:
        highest, times = math.nan, np.zeros(3)
        for found in self.layers:
            numbers = keyhole_numbers(self.results, found.layer)
            highest = np.fmax.reduce(numbers, initial=highest)
            levels = np.array([[0], [KEYHOLE_NUMBER], [UNSTABLE_KEYHOLE_NUMBER]])
            times += (numbers > levels) @ self.results.path(found.layer).duration
        return keyhole_answer(self.results, highest, *times[1:] / (times[0] or 1))

    @property
    def _goes_by_depth(self) -> bool:
        """Peaks that boil rank nothing, but a pool deepens where heat gathers."""
        return bool(self.deep) and (self._boils or not self.hot)

    def _hottest(self) -> tuple[str, str]:
        """A headline and its detail."""
        top = (self.deep if self._goes_by_depth else self.hot)[0]
        place = at(top)
        boiling = (
            f"The peaks are above boiling ({self.results.boiling:,.0f} K), so they tell little."
        )
        if self._goes_by_depth:
            ratio = number(top.value / (self.mean("depth_mean") or math.nan), ".1f")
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
        if math.isfinite(mean := self.mean("peak_mean")):
            detail += f" That is {number(top.value - mean, ',.0f')} K above the part's mean peak."
        return f"{top.value:,.0f} K", detail

    def heat(self) -> Answer:
        if not self.hot and not self.deep:
            return self._unknown(self._peak)
        (headline, detail), tone = self._hottest(), "plain"
        cap = self.limits.temperature if self.hot else None
        if cap and self.hot[0].value > cap:
            area = number(self.total("overheated_area") * 1e6)
            detail, tone = f"{detail} {area} mm² exceed the limit of {cap:,.0f} K.", "bad"
        elif cap:
            detail, tone = f"{detail} Nothing exceeds the limit of {cap:,.0f} K.", "good"
        if self._peak == FRAME_PEAK:
            detail += " The true peak falls between frames; for it, "
            detail += f"{self.results.lacking('peak_temperature')}."
        return Answer(headline, detail, tone)

    def fusion(self) -> Answer:
        if (spot := self.shallowest) is None:
            return self._unknown("melt_depth")
        thickness = self._layer(spot.layer).figures["thickness"]
        advice = "" if thickness > 0 else NO_THICKNESS
        if self.unfused:
            area, count = self.total("unfused_area"), sum(bool(f.unfused) for f in self.layers)
            share = percent(area / self.total("part_area"))
            words = "melts less deep than the layer" if thickness > 0 else "does not melt at all"
            detail = (
                f"{share} of the part {words}, in {count} layer{'s' * (count > 1)}. "
                f"The worst patch is {where(self.unfused[0])}."
            )
            return Answer(f"{number(area * 1e6)} mm²", detail + advice, "bad")
        detail = f"The shallowest melt is {number(spot.value * UM)} µm deep, {where(spot)}."
        if not thickness > 0:
            return Answer(f"{number(spot.value * UM)} µm or deeper", detail + advice)
        detail += f" That layer is {number(thickness * UM)} µm thick."
        return Answer("Nowhere" + " so far" * (not self.results.is_complete), detail, "good")

    def through(self) -> Answer:
        if not (area := self.total("through_area")):
            return Answer("Nowhere", "On the grid, every pool ends in solid metal.", "good")
        detail = (
            f"On {percent(area / self.total('part_area'))} of the part the pool reaches the powder "
            f"below, most of all in layer {self.worst('through_area')[0].layer}. "
            "Expect a rough underside; the depths there are estimates."
        )
        return Answer(f"{number(area * 1e6)} mm²", detail, "warn")

    def _layer(self, number: int) -> Findings:
        return next(found for found in self.layers if found.layer == number)

    def worst_layers(self) -> Answer:
        named = {"is the hottest": self.worst("peak_max")}
        if self._goes_by_depth:
            named = {"melts the deepest": self.worst("depth_max")}
        if self.unfused:
            named["lacks the most fusion"] = self.worst("unfused_area")
        else:
            named["melts the least deep"] = self.worst("depth_min", -1)
        named["starts the warmest"] = self.worst("interlayer_max")
        firsts = {words: found[0].layer for words, found in named.items() if found}
        if not firsts:
            return self._unknown(self._peak)
        numbers = list(dict.fromkeys(map(str, firsts.values())))
        detail = " ".join(f"Layer {layer} {words}." for words, layer in firsts.items())
        return Answer(f"Layer{'s' * (len(numbers) > 1)} {', '.join(numbers)}", detail)

    def hot_table(self) -> Listing:
        if self._goes_by_depth:
            return self._deep_table()
        level, rows = self.limits.temperature or self.mean("peak_mean"), []
        for rank, spot in enumerate(self.hot, 1):
            excess = spot.value - level if spot.value <= self.results.boiling else math.nan
            cells = peak_cell(spot.value, self.results), number(excess, "+,.0f")
            rows.append(spot_row(rank, spot, self._peak, *cells))
        over = "Over limit (K)" if self.limits.temperature else "Over mean (K)"
        return Listing("Hot spots", [*_PLACE, "Peak (K)", over], rows)

    def _deep_table(self) -> Listing:
        mean, rows = self.mean("depth_mean"), []
        for rank, spot in enumerate(self.deep, 1):
            cells = number(spot.value * UM, ".1f"), number((spot.value - mean) * UM, "+.1f")
            rows.append(spot_row(rank, spot, "melt_depth", *cells))
        return Listing("Where heat gathers", [*_PLACE, "Depth (µm)", "Over mean (µm)"], rows)

    def unfused_table(self) -> Listing:
        rows = [
            spot_row(rank, s, "melt_depth", number(s.value * UM, ".1f"), number(s.area * 1e6))
            for rank, s in enumerate(self.unfused, 1)
        ]
        header = [*_PLACE, "Depth (µm)", "Area (mm²)"]
        if self.shallowest is None:
            return Listing("Lack of fusion", header, rows)
        words = (
            "None found." if self._known("thickness") else "All of the part melts, to some depth."
        )
        return Listing("Lack of fusion", header, rows, words)

    def layer_tables(self) -> list[Listing]:
        kinds = [
            ("Deepest melt", "depth_max", 1, "Depth (µm)", UM, "melt_depth")
            if self._goes_by_depth
            else ("Hottest layers", "peak_max", 1, "Peak (K)", 1, self._peak),
            ("Most lack of fusion", "unfused_area", 1, "Area (mm²)", 1e6, "melt_depth")
            if self.unfused
            else ("Shallowest melt", "depth_min", -1, "Depth (µm)", UM, "melt_depth"),
            ("Warmest start", "interlayer_max", 1, "Surface (K)", 1, "interlayer_temperature"),
        ]
        tables = []
        for caption, figure, sign, label, scale, name in kinds if len(self.layers) > 1 else ():
            rows = [
                Row(
                    [str(f.layer), number(f.figures["z"] * MM, ".3f"), self._cell(value, scale)],
                    {"map": name, "layer": f.layer},
                )
                for f in self.worst(figure, sign)
                if (value := f.figures[figure]) or figure != "unfused_area"
            ]
            tables += [Listing(caption, ["Layer", "z (mm)", label], rows)] if rows else []
        return tables

    def _cell(self, value: float, scale: float) -> str:
        return peak_cell(value, self.results) if scale == 1 else number(value * scale)

    def extreme(self, figure: str, sign: int = 1) -> float:
        return next((found.figures[figure] for found in self.worst(figure, sign)), math.nan)

    def sum_of(self, figure: str) -> float:
        return self.total(figure) if self._known(figure) else math.nan

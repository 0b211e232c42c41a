"""What a store's samples say: the answers, and the places with the lines that map them."""

import math
from typing import Any, NamedTuple

import numpy as np

from gflux.pipeline.verdict.results import Results
from gflux.pipeline.verdict.verdict import Verdict
from gflux.view.data.places import DEEP, HOT, KEYHOLE, THROUGH, UNFUSED, Place, Places
from gflux.view.data.quantities import MM, UM
from gflux.view.report.text import (
    NO_THICKNESS,
    Answer,
    at,
    depth_answer,
    kelvin,
    keyhole_answer,
    number,
    percent,
    where,
)

# Each kind of place: its name, and the samples that show it.
_KINDS = {
    UNFUSED: ("Fails to fuse", "between_depth"),
    THROUGH: ("Melts through", "track_depth"),
    KEYHOLE: ("Deep keyhole", "track_depth"),
    HOT: ("Runs hot", "preheat_temperature"),
}
_HALF_WIDTH, _HALF_WIDTH_IN_SIGMAS = 0.5e-3, 10  # of the maps around a place
_MOST_DEPTHS = 40
_PENDING = Answer("Not known yet", "No sample has been computed.")


class Listed(NamedTuple):
    """A place as the page shows it. `tags` are kinds with their names."""

    tags: list[tuple[str, str]]
    finding: str
    position: str
    size: str
    lines: str
    goal: dict[str, Any]


class PathAnswers:
    """The figures are the verdict's; `places` only say where."""

    def __init__(self, verdict: Verdict, places: Places) -> None:
        self.results = verdict.results
        self.places = places
        self._verdict = verdict
        self._census = verdict.census
        self._is_begun = self._census.total("judged_count") > 0
        thicknesses = [row["thickness"] for row in verdict.sampled_layers.values()]
        self._thickness = float(np.median(thicknesses))

    def _nowhere(self, detail: str) -> Answer:
        return Answer("Nowhere" + " so far" * (not self.results.is_complete), detail, "good")

    def depth(self) -> Answer:
        if not (sound := self._census.spread("depth")).count:
            return Answer("Into the powder", "Everywhere.", "bad") if self._is_begun else _PENDING
        low, median, high = (number(sound.quantile(share) * UM) for share in (0.01, 0.5, 0.99))
        detail = (
            f"The mean under the tracks; the deepest is {number(self._verdict.max_depth * UM)} µm. "
            f"In solid metal the median is {median} µm, and 98 % lie from {low} to {high} µm."
        )
        return depth_answer(self._verdict.mean_depth, self._thickness, detail)

    def fusion(self) -> Answer:
        census = self._census
        if not census.total("depth_count"):
            return _PENDING._replace(detail="No depth in solid metal has been computed.")
        if not census.total("fusing_depth_min") >= 0:
            return _PENDING._replace(detail="No hatching in solid metal has been computed.")
        advice = "" if self._thickness > 0 else NO_THICKNESS
        if share := self._verdict.lack_of_fusion:
            words = "melts less deep than the layer" if not advice else "does not melt at all"
            is_under = census.share("unfused_track", "unfused") > 0.5
            kind = "mostly under the tracks too" if is_under else "mostly between the tracks"
            detail = f"That much {words}, {kind}. The largest patch is "
            detail += f"{where(self.places.by_kind[UNFUSED][0])}.{advice}"
            return Answer(f"{percent(share)} of the hatching", detail, "bad")
        under = census.total("fusing_depth_min") * UM
        between = census.total("between_min") * UM
        detail = f"Under the hatching the melt is at least {number(under)} µm deep"
        if math.isfinite(between):
            detail += f", and between them {number(between)} µm"
        if advice:
            return Answer(f"{number(np.fmin(under, between))} µm or deeper", f"{detail}.{advice}")
        return self._nowhere(f"{detail}.")

    def keyhole(self) -> Answer:
        census = self._census
        if not self._is_begun:
            return _PENDING
        shares = census.share("keyhole"), census.share("unstable")
        answer = keyhole_answer(self.results, census.total("keyhole_number_max"), *shares)
        if deep := census.spread("keyhole_depth").above(
            DEEP * census.spread("depth").quantile(0.5)
        ):
            more = f" On {self._percent(deep)} it melts over {DEEP:g} times the median depth."
            return answer._replace(detail=answer.detail + more)
        return answer

    def _percent(self, samples: int) -> str:
        return percent(samples / self._census.total("judged_count"))

    def heat(self) -> Answer:
        results = self.results
        if not (places := self.places.by_kind[HOT]):
            return _PENDING
        top = places[0]
        preheat = self._census.spread("preheat")
        usual = kelvin(preheat.quantile(0.5), results)
        detail = f"The beam meets the hottest metal {where(top)}. The median preheat is {usual}."
        limit = self._verdict.limits.temperature
        tone = "good" if limit else "plain"
        if hot := preheat.above(self.places.hot):
            words = f"over the limit of {limit:,.0f} K" if limit else "still molten"
            detail += f" On {self._percent(hot)} of the path it is {words}."
            tone = "bad" if limit else "warn"
        elif limit:
            detail += f" Nothing exceeds the limit of {limit:,.0f} K."
        highest = kelvin(self._verdict.max_preheat, results)
        if top.value > (results.liquidus or math.inf):
            is_build = len(self._census.layers) > 1
            place = f"Layer {top.layer}, at {number(top.z * MM)} mm" if is_build else at(top)
            return Answer(place, f"{detail} The highest is {highest}.", tone)
        return Answer(f"{highest} preheat", detail, tone)

    def through(self) -> Answer:
        if not self._is_begun:
            return _PENDING
        if not (share := self._verdict.melts_through):
            return self._nowhere("Every pool ends in solid metal.")
        detail = (
            "The pool reaches the powder below, so expect a rough underside. "
            f"The largest patch is {where(self.places.by_kind[THROUGH][0])}."
        )
        return Answer(f"{percent(share)} of the path", detail, "warn")

    def listed(self) -> list[Listed]:
        return [self._listed(place) for place in self.places.ranked]

    def _listed(self, place: Place) -> Listed:
        x, y, z = (value * MM for value in (place.x, place.y, place.z))
        first, last = place.layers
        layers = f"layer {first}" if first == last else f"layers {first} to {last}"
        name = _KINDS[place.kind][1]
        if place.kind == UNFUSED and place.value == place.depth:
            name = "track_depth"
        return Listed(
            [(kind, _KINDS[kind][0]) for kind in (place.kind, *place.also)],
            self._finding(place),
            f"layer {place.layer}: " + ", ".join(number(mm, ".2f") for mm in (x, y, z)) + " mm",
            f"{place.samples:,} sample{'s' * (place.samples > 1)} in {layers}",
            close_up(self.results, place),
            {"map": name, "layer": place.layer, "x": x, "y": y, "z": z},
        )

    def _finding(self, place: Place) -> str:
        if place.kind in (HOT, THROUGH):
            return f"preheat {kelvin(place.value, self.results)}"
        return f"{'only ' * (place.kind == UNFUSED)}{number(place.value * UM)} µm deep"


def close_up(results: Results, place: Place) -> str:
    """The tables of a case that compute all maps around a place, within the case's walls."""
    path = results.path(place.layer)
    walls = results.case["build"]["walls"]
    sigma = float(np.quantile(path.sigma, 0.5, method="lower"))
    step = float(f"{sigma:.1g}")
    half = max(_HALF_WIDTH, _HALF_WIDTH_IN_SIGMAS * sigma)
    lines = ["[grid]"]
    for axis, middle in (("x", place.x), ("y", place.y)):
        ends = [step * round((middle + side) / step) for side in (-half, half)]
        low, high = (
            f'"{end * MM + 0.0:.12g} mm"'
            for end in np.clip(ends, *walls[axis] or (-np.inf, np.inf))
        )
        lines.append(f"{axis} = [{low}, {high}]")
    margin = 2.0 if place.kind == THROUGH else 1.3  # depths over powder are estimates
    depth = step * min(math.ceil(margin * place.depth / step) + 1, _MOST_DEPTHS)
    if walls["bottom"] is not None:
        depth = min(depth, -walls["bottom"])
    lines += [f'z = ["{-depth * MM:.12g} mm", 0]', f'spacing = "{step * UM:.6g} um"', ""]
    lines += ["[maps]", "peak = true", "melt = true", f"layers = [{place.layer}, {place.layer}]"]
    return "\n".join(lines) + "\n"

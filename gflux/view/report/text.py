"""The report's sentences and tables, as plain text that the template escapes."""

import math
from typing import Any, NamedTuple

from gflux.case.alloys.boiling import boiling_words
from gflux.pipeline.verdict.findings import Spot
from gflux.pipeline.verdict.results import Results
from gflux.solver.pool.criteria import KEYHOLE_NUMBER, UNSTABLE_KEYHOLE_NUMBER
from gflux.view.data.places import Place
from gflux.view.data.quantities import MM, UM

NO_THICKNESS = " The layer's thickness is not known: see --layer-thickness."


class Answer(NamedTuple):
    """`tone` is `bad`, `warn`, `good` or `plain`."""

    headline: str
    detail: str
    tone: str = "plain"


class Row(NamedTuple):
    """A table's cells, and what a click on them shows: a map, a layer and perhaps a place."""

    cells: list[str]
    goal: dict[str, Any]


class Listing(NamedTuple):
    caption: str
    header: list[str]
    rows: list[Row]
    if_empty: str = "Not known."


def number(value: float, form: str = ".3g") -> str:
    if not math.isfinite(value):
        return "–"
    text = format(value, ",.0f" if form == ".3g" and abs(value) >= 999.5 else form)
    return text.replace("-", "−") if text.strip("-0.") else text.lstrip("-")


def percent(share: float) -> str:
    if 0 < share < 1e-4:
        return "under 0.01 %"
    return f"{number(100 * share, '.2g' if share < 0.1 else '.0f')} %"


def kelvin(temperature: float, results: Results) -> str:
    words = boiling_words(temperature, results.boiling, results.liquidus)
    return words or number(temperature, ",.0f") + " K"


def peak_cell(temperature: float, results: Results) -> str:
    """For tables that rank peaks, where only a known boiling point hides one."""
    return boiling_words(temperature, results.boiling, None) or number(temperature, ",.0f")


def at(spot: Spot | Place) -> str:
    return f"At ({number(spot.x * MM, '.1f')}, {number(spot.y * MM, '.1f')}) mm"


def where(spot: Spot | Place) -> str:
    x, y = (number(value * MM, ".3f") for value in (spot.x, spot.y))
    return f"in layer {spot.layer}, at x = {x} mm, y = {y} mm"


def spot_row(rank: int, spot: Spot, name: str, *more: str) -> Row:
    places = (number(value * MM, ".3f") for value in (spot.x, spot.y, spot.z))
    goal = {"map": name, "layer": spot.layer, "x": spot.x * MM, "y": spot.y * MM}
    return Row([str(rank), str(spot.layer), *places, *more], goal)


def depth_answer(depth: float, thickness: float, detail: str) -> Answer:
    """The usual depth (m) against the layer's thickness (m)."""
    headline = f"{number(depth * UM)} µm"
    if not thickness > 0:
        return Answer(headline, detail + NO_THICKNESS)
    detail += f" A layer is {number(thickness * UM)} µm thick."
    tone = "bad" if depth < thickness else "plain"
    return Answer(f"{headline}, {depth / thickness:.1f} layers", detail, tone)


def keyhole_answer(results: Results, highest: float, open_share: float, unstable: float) -> Answer:
    """From the highest keyhole number, and the shares of the path past the two thresholds."""
    if math.isnan(highest):
        return Answer("Not known", "To find out, give liquidus under [material].")
    numbered = f"The keyhole number is at most {number(highest)}"
    if not open_share:
        return Answer("No keyhole", f"{numbered}; one opens above {KEYHOLE_NUMBER:g}.", "good")
    if not results.case["scan"].get("keyhole"):
        detail = (
            f"A laser would keyhole on {percent(open_share)} of the path, but this case has no "
            "keyhole, so its depths may be too shallow. For a laser, set keyhole under [scan]."
        )
        return Answer("Not modelled", detail, "warn")
    limit = f"{UNSTABLE_KEYHOLE_NUMBER:g}, where a keyhole turns chaotic and leaves pores"
    if unstable:
        detail = f"{numbered}. On {percent(unstable)} of the path it is over {limit}."
        return Answer("Unstable keyhole", detail, "bad")
    detail = (
        f"The beam keyholes on {percent(open_share)} of the path, as many recipes for dense parts "
        f"do. {numbered}, under the {limit}."
    )
    return Answer("Ordinary keyhole", detail)

"""Two stores' figures, before and after."""

import math
from collections.abc import Callable

from gflux.case.alloys.boiling import boiling_words
from gflux.pipeline.verdict.verdict import Verdict
from gflux.view.data.quantities import UM
from gflux.view.report.reading import Reading
from gflux.view.report.text import Answer, Listing, Row, number


def _total(verdict: Verdict, figure: str) -> float:
    return sum(row[figure] for row in verdict.layers if math.isfinite(row[figure]))


def _of_samples(verdict: Verdict, figure: float) -> float:
    return figure if verdict.has_samples else math.nan


def _time(verdict: Verdict) -> float:
    """Of a part of a store, from that part's start."""
    return verdict.build_time - (0 if verdict.results.is_complete else verdict.layers[0]["start"])


_SPREAD = "Spread of depth (µm)"
_INTERLAYER = "Hottest between layers (K)"
_TIME = "Build time (s)"
_PREHEAT = "Highest preheat (K)"
_UNFUSED_SHARE = "Lack of fusion (% of the path)"
_UNFUSED_AREA = "Lack of fusion (mm²)"
_COMPARED: dict[str, Callable[[Verdict], float]] = {
    "Mean track depth (µm)": lambda v: UM * _of_samples(v, v.mean_depth),
    "Median track depth (µm)": lambda v: UM * v.census.spread("depth").quantile(0.5),
    _SPREAD: lambda v: UM * v.census.depth_deviation,
    "Shallowest track (µm)": lambda v: UM * v.census.total("depth_min"),
    "Deepest track (µm)": lambda v: UM * _of_samples(v, v.max_depth),
    "Shallowest between tracks (µm)": lambda v: UM * v.census.total("between_min"),
    _UNFUSED_SHARE: lambda v: 100 * _of_samples(v, v.lack_of_fusion),
    "Melts through (% of the path)": lambda v: 100 * _of_samples(v, v.melts_through),
    _PREHEAT: lambda v: v.max_preheat,
    "Highest temperature (K)": lambda v: v.maps.extreme("peak_max"),
    "Mean peak temperature (K)": lambda v: v.maps.mean("peak_mean"),
    "Area over the limit (mm²)": lambda v: 1e6 * v.maps.total("overheated_area"),
    "Shallowest melt (µm)": lambda v: UM * v.maps.extreme("depth_min"),
    "Mean melt depth (µm)": lambda v: UM * v.maps.mean("depth_mean"),
    "Deepest melt (µm)": lambda v: UM * v.maps.deepest,
    _UNFUSED_AREA: lambda v: 1e6 * v.maps.total("unfused_area"),
    _INTERLAYER: lambda v: v.max_interlayer_temperature,
    _TIME: _time,
    "Scan time (s)": lambda v: _total(v, "scan_time"),
    "Energy from the machine (J)": lambda v: _total(v, "energy"),
}


def _values(label: str, readings: list[Reading]) -> list[float]:
    """In the label's unit; infinite where the metal boils."""
    return [
        math.inf if _boiling(label, r) else float(_COMPARED[label](r.verdict)) for r in readings
    ]


def _boiling(label: str, reading: Reading) -> str:
    """The words that stand for a figure which is no temperature, or ""."""
    if not label.endswith("(K)"):
        return ""
    liquidus = reading.results.liquidus if label in (_PREHEAT, _INTERLAYER) else None
    return boiling_words(_COMPARED[label](reading.verdict), reading.results.boiling, liquidus)


def _cells(label: str, readings: list[Reading]) -> list[str]:
    pairs = zip(readings, _values(label, readings), strict=True)
    return [_boiling(label, reading) or number(value) for reading, value in pairs]


def _signed(change: float, form: str = ".3g") -> str:
    return "+" * (0 < change < math.inf) + number(change, form)


NOTHING_SHARED = {
    "What has changed?": Answer(
        "Nothing to compare",
        "No layer is computed in both stores, so each is shown on its own.",
        "warn",
    )
}


def scope(readings: list[Reading]) -> str:
    """What the page is limited to, or "" if it covers all of both stores."""
    if not any(reading.is_cut for reading in readings):
        return ""
    before = readings[0].verdict
    first, last = (int(before.layers[end]["layer"]) for end in (0, -1))
    extent = (
        f"layer {first}" if first == last else f"{len(before.layers):,} layers, {first} to {last}"
    )
    if before.has_samples:
        extent = f"{before.census.total('stored_depth_count'):,} samples in {extent}"
    return f"This page compares only what both stores have computed: {extent}."


def table(readings: list[Reading]) -> Listing:
    rows = []
    for label in _COMPARED:
        old, new = _values(label, readings)
        if not (math.isnan(old) and math.isnan(new)):
            cells = _cells(label, readings)
            is_same = math.isfinite(old) and abs(new - old) < 1e-4 * abs(old)
            rows.append(Row([label, *cells, "0" if is_same else _signed(new - old)], {}))
    return Listing("Before and after", ["", "Before", "After", "Change"], rows)


def _duration(seconds: float) -> str:
    units = ((7200, 3600, "h"), (120, 60, "min"), (1, 1, "s"), (0, 1e-3, "ms"))
    size, unit = next((size, unit) for least, size, unit in units if abs(seconds) >= least)
    return f"{number(seconds / size)} {unit}"


def answers(readings: list[Reading]) -> dict[str, Answer]:
    """What the change gains, and what it costs."""
    found = {}
    for label, question, words in (
        (_SPREAD, "Is the depth more even?", "The standard deviation of the track depth"),
        (_PREHEAT, "Does the beam meet cooler metal?", "The highest preheat"),
        (_INTERLAYER, "Is it cooler between layers?", "The part's hottest point between layers"),
    ):
        (old, new) = _values(label, readings)
        unit = label.rpartition("(")[2][:-1]
        if math.isinf(old + new):
            headline = " → ".join(_cells(label, readings)) + " K" * math.isfinite(new)
            detail = f"{words}. Where the metal boils, the model gives no temperature."
            found[question] = Answer(headline, detail, "good" if math.isfinite(new) else "warn")
        elif math.isfinite(old + new) and (
            label != _INTERLAYER or len(readings[0].verdict.layers) > 1
        ):
            change = _signed(round(new - old), ",.0f") + " K"
            if label == _SPREAD:
                change = _signed(round(100 * (new / old - 1)) if old else 0, ".0f") + " %"
            tone = "good" if new < 0.99 * old else "warn" if new > 1.01 * old else "plain"
            headline = f"{number(old)} → {number(new)} {unit}"
            found[question] = Answer(headline, f"{words}: {change}.", tone)
    return found | _fusion(readings) | {"What does it cost?": _cost(readings)}


def _fusion(readings: list[Reading]) -> dict[str, Answer]:
    """Only if either store lacks any, as a cure must not buy its gains with it."""
    for label, unit in ((_UNFUSED_SHARE, "% of the path"), (_UNFUSED_AREA, "mm²")):
        old, new = _values(label, readings)
        if old + new > 0:
            tone = "bad" if new > old else "warn" if new else "good"
            detail = f"In {unit}: where the melt is less deep than the layer."
            headline = f"{number(old)} → {number(new)} {unit.split()[0]}"
            return {"How much lacks fusion?": Answer(headline, detail, tone)}
    return {}


def _cost(readings: list[Reading]) -> Answer:
    old, new = _values(_TIME, readings)
    subject = "What is compared" if any(reading.is_cut for reading in readings) else "The build"
    detail = f"{subject} takes {_duration(old)} before, and {_duration(new)} after"
    headline = "No extra time"
    if abs(new - old) > 1e-6 * old:
        headline = "+" * (new > old) + _duration(new - old)
        detail += f": {_signed(100 * (new / old - 1), '.1f')} %"
    return Answer(headline, f"{detail}.")

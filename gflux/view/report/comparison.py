"""Two stores' figures, before and after."""

import math
from collections.abc import Callable

from gflux.case.alloys.boiling import boiling_words
from gflux.view.data.census import Census
from gflux.view.data.quantities import UM
from gflux.view.report.map_verdict import MapVerdict
from gflux.view.report.reading import Reading
from gflux.view.report.text import Answer, Listing, Row, number

Figure = Callable[[Reading], float]


def _of_maps(figure: Callable[[MapVerdict], float]) -> Figure:
    return lambda reading: figure(reading.maps)


def _of_samples(figure: Callable[[Census], float]) -> Figure:
    return lambda reading: figure(reading.path.census) if reading.path else math.nan


def _share(census: Census, count: int) -> float:
    return count / census.counts.all if census.counts.all else math.nan


def _through(census: Census) -> float:
    return _share(census, census.counts.through) if "melts_through" in census.results else math.nan


def _total(figure: str) -> Figure:
    return lambda reading: sum(row[figure] for row in reading.rows if math.isfinite(row[figure]))


def _build_time(reading: Reading) -> float:
    """Until the beam is off in the last layer; of a part of a store, from that part's start."""
    end = max(row["start"] + row["scan_time"] for row in reading.rows if row["scan_time"] >= 0)
    return end - (reading.rows[0]["start"] if reading.is_cut else 0)


_SPREAD, _INTERLAYER = "Spread of depth (µm)", "Hottest between layers (K)"
_TIME, _PREHEAT = "Build time (s)", "Highest preheat (K)"
_UNFUSED_SHARE, _UNFUSED_AREA = "Lack of fusion (% of the path)", "Lack of fusion (mm²)"
_COMPARED: dict[str, tuple[float, Figure]] = {
    "Median track depth (µm)": (UM, _of_samples(lambda s: s.track.quantile(0.5))),
    _SPREAD: (UM, _of_samples(lambda s: s.track.deviation)),
    "Shallowest track (µm)": (UM, _of_samples(lambda s: s.track.low)),
    "Deepest track (µm)": (UM, _of_samples(lambda s: s.track.high)),
    "Shallowest between tracks (µm)": (UM, _of_samples(lambda s: s.between.low)),
    _UNFUSED_SHARE: (100, _of_samples(lambda s: _share(s, s.counts.unfused))),
    "Melts through (% of the path)": (100, _of_samples(_through)),
    _PREHEAT: (1, _of_samples(lambda s: s.preheat.high)),
    "Highest temperature (K)": (1, _of_maps(lambda v: v.extreme("peak_max"))),
    "Mean peak temperature (K)": (1, _of_maps(lambda v: v.mean("peak_mean"))),
    "Area over the limit (mm²)": (1e6, _of_maps(lambda v: v.sum_of("overheated_area"))),
    "Shallowest melt (µm)": (UM, _of_maps(lambda v: v.extreme("depth_min", -1))),
    "Mean melt depth (µm)": (UM, _of_maps(lambda v: v.mean("depth_mean"))),
    "Deepest melt (µm)": (UM, _of_maps(lambda v: v.extreme("depth_max"))),
    _UNFUSED_AREA: (1e6, _of_maps(lambda v: v.sum_of("unfused_area"))),
    _INTERLAYER: (1, lambda reading: reading.highest("interlayer_max")),
    _TIME: (1, _build_time),
    "Scan time (s)": (1, _total("scan_time")),
    "Energy from the machine (J)": (1, _total("energy")),
}


def _values(label: str, readings: list[Reading]) -> list[float]:
    """In the label's unit; infinite where the metal boils."""
    scale, figure = _COMPARED[label]
    return [math.inf if _boiling(label, r) else float(figure(r)) * scale for r in readings]


def _boiling(label: str, reading: Reading) -> str:
    """The words that stand for a figure which is no temperature, or ""."""
    if not label.endswith("(K)"):
        return ""
    liquidus = reading.results.liquidus if label in (_PREHEAT, _INTERLAYER) else None
    return boiling_words(_COMPARED[label][1](reading), reading.results.boiling, liquidus)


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
    before = readings[0]
    first, last = (int(before.rows[end]["layer"]) for end in (0, -1))
    extent = (
        f"layer {first}" if first == last else f"{len(before.rows):,} layers, {first} to {last}"
    )
    if before.path:
        extent = f"{before.path.census.counts.all:,} samples in {extent}"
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
        (_INTERLAYER, "Is it cooler between layers?", "The hottest point as a layer starts"),
    ):
        (old, new), unit = _values(label, readings), label.rpartition("(")[2][:-1]
        if math.isinf(old + new):
            headline = " → ".join(_cells(label, readings)) + " K" * math.isfinite(new)
            detail = f"{words}. Where the metal boils, the model gives no temperature."
            found[question] = Answer(headline, detail, "good" if math.isfinite(new) else "warn")
        elif math.isfinite(old + new) and (label != _INTERLAYER or len(readings[0].rows) > 1):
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

"""Figures over a build's layers, and the spread of its samples."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gflux.pipeline.store.variables import POOL_SIZES
from gflux.pipeline.verdict.census import Spread
from gflux.pipeline.verdict.layers import LAYER_FIGURES
from gflux.pipeline.verdict.limits import Limits
from gflux.pipeline.verdict.results import Results, StoreLike, Value
from gflux.pipeline.verdict.verdict import Verdict
from gflux.view.data.quantities import MM, QUANTITIES, UM, Quantity, choose
from gflux.view.plots import drawing
from gflux.view.plots.drawing import LINES

Columns = dict[str, np.ndarray]


class Trend(NamedTuple):
    """`needs` are variables, any of which will do; `curves` names the figures that are drawn."""

    needs: tuple[str, ...]
    quantity: Quantity
    curves: dict[str, str]


TRENDS = {
    "preheat": Trend(
        ("preheat_temperature",),
        QUANTITIES["preheat_temperature"],
        {"preheat_max": "highest", "preheat_mean": "mean"},
    ),
    "peak": Trend(
        ("peak_temperature", "temperature"),
        QUANTITIES["peak_temperature"],
        {"peak_max": "highest", "peak_mean": "mean"},
    ),
    "depth": Trend(
        ("melt_depth", "track_depth"),
        QUANTITIES["melt_depth"],
        {"depth_max": "deepest", "depth_mean": "mean", "depth_min": "shallowest"},
    ),
    "between": Trend(
        ("between_depth",),
        QUANTITIES["between_depth"],
        {"between_mean": "mean", "between_min": "shallowest"},
    ),
    "interlayer": Trend(
        ("interlayer_temperature", "interlayer_max", "interlayer_mean"),
        QUANTITIES["interlayer_temperature"],
        {"interlayer_max": "highest", "interlayer_mean": "mean"},
    ),
    "unfused": Trend(
        ("melt_depth",), Quantity("Lack of fusion", "mm²", 1e6), {"unfused_area": "area"}
    ),
    "defects": Trend(
        ("track_depth",),
        Quantity("Defects", "% of the path", 100),
        {"unfused_share": "lack of fusion", "through_share": "melts through"},
    ),
    "pool": Trend(
        ("pool_depth",),
        Quantity("Median pool", "µm", UM),
        {f"{size}_median": size.removeprefix("pool_") for size in POOL_SIZES},
    ),
}
_COLOURS = {
    "max": LINES[1],
    "mean": "0.2",
    "min": LINES[0],
    "unfused": drawing.UNFUSED,
    "through": drawing.BEYOND["melts through"],
}
_BARS = 80


def as_columns(rows: Collection[dict[str, float]]) -> Columns:
    return {name: np.array([row[name] for row in rows]) for name in LAYER_FIGURES}


def trends_of(results: Results) -> list[str]:
    """The trends that a store allows."""
    return [key for key, trend in TRENDS.items() if any(name in results for name in trend.needs)]


def goes_by_height(results: Results) -> bool:
    return "track_depth" in results or "interlayer_max" in results


def _trend_named(word: str, results: Results) -> str:
    """A variable's name stands for the first trend of it."""
    by_variable = {name: key for key, trend in reversed(TRENDS.items()) for name in trend.needs}
    key = by_variable.get(word) or choose(word, TRENDS, "a trend")
    return "defects" if key == "unfused" and "melt_depth" not in results else key


def draw_trend(ax: Axes, results: Results, columns: Columns, trend: str) -> None:
    _, quantity, curves = TRENDS[trend]
    if trend == "peak":
        quantity = QUANTITIES[results.peak_name or "peak_temperature"]
    by_height = goes_by_height(results)
    if by_height and trend == "interlayer":
        quantity = replace(quantity, words="Between layers")
    along = columns["z"] * MM if by_height else columns["layer"]
    style: dict[str, Any] = {"linewidth": 1.2 if len(along) < 200 else 0.8, "markersize": 3}
    for (figure, words), usual in zip(curves.items(), LINES, strict=False):
        values = columns[figure] * quantity.scale
        if (known := np.isfinite(values).sum()) or len(curves) == 1:
            colour = next((_COLOURS[w] for w in figure.split("_") if w in _COLOURS), usual)
            ax.plot(along, values, "o-" if known <= 30 else "-", c=colour, label=words, **style)
    if trend in ("depth", "between") and np.isfinite(columns["thickness"]).any():
        ax.plot(along, columns["thickness"] * UM, "--", color="0.45", linewidth=0.8, label="layer")
    drawing.tidy_chart(ax, "Height (mm)" if by_height else "Layer", quantity.label)
    if not by_height:
        ax.xaxis.set_major_locator(MaxNLocator(steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    pitch = np.ptp(along) / max(len(along) - 1, 1) or 1.0
    room = pitch * (0.5 + 0.01 * len(along))  # also for the layers that are still to come
    ax.set_xlim(along[0] - room, along[-1] + room)
    if quantity.unit != "K":
        drawing.start_at_zero(ax)
    elif (results.liquidus or np.inf) < ax.get_ylim()[1] and trend == "preheat":
        drawing.level_line(ax, results.liquidus or 0, "liquidus")
    drawing.stop_at(ax, quantity.ceiling(results))
    if len(curves) > 1 and ax.lines:
        drawing.legend_above(ax)


def draw_spreads(ax: Axes, spreads: dict[str, Spread], quantity: Quantity) -> None:
    """Named histograms over each other, on the same bins."""
    spreads = {words: spread for words, spread in spreads.items() if spread.count}
    step = next(iter(spreads.values())).step
    first = int(min(spread.quantile(0.0005) for spread in spreads.values()) / step)
    last = int(max(spread.quantile(0.9995) for spread in spreads.values()) / step)
    together = 1 + (last - first) // _BARS
    starts = np.arange(max(first - 2 * together, 0), last + 3 * together, together)
    for (words, spread), colour in zip(spreads.items(), (LINES[1], LINES[0]), strict=False):
        below = np.append(0, spread.counts.cumsum())[starts.clip(0, len(spread.counts))]
        bars = 100 * np.diff(below) / spread.count, starts * step * quantity.scale
        ax.stairs(*bars, fill=True, color=colour, alpha=0.55, label=words)
    drawing.tidy_chart(ax, quantity.label, "Samples (%)")
    drawing.legend_above(ax)


def plot_layers(
    store: StoreLike,
    trend: str | None = None,
    *,
    layer_thickness: Value | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a figure over the layers, or against height for a store with `[part]` or `[along]`.

    `trend` is `peak`, `depth`, `interlayer`, `unfused` or `pool`, or of samples `preheat`,
    `between` or `defects`. Without `trend` and `ax`, a new figure has all that the store allows,
    and its first axes are returned. Every layer's maps are read.
    """
    results = Results.of(store)
    trends = trends_of(results) if trend is None else [_trend_named(trend, results)]
    if not trends or trends[0] not in trends_of(results):
        results.need(TRENDS[trends[0] if trends else "peak"].needs[0])
    columns = as_columns(Verdict(results, Limits.of(layer_thickness)).layers)
    if ax is not None or len(trends) == 1:
        panels = [drawing.axes_for(ax)]
    else:
        figure = drawing.new_figure(drawing.WIDTH, 0.5 + 2.2 * len(trends))
        panels = list(figure.subplots(len(trends), sharex=True))
        figure.align_ylabels()
    for panel, name in zip(panels, trends, strict=False):
        draw_trend(panel, results, columns, name)
        if panel is not panels[-1]:
            panel.set_xlabel("")
    drawing.set_title(panels[0], results.name)
    return panels[0]

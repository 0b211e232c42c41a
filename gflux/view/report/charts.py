"""The report's charts, with two stores side by side on one scale."""

import base64
import io
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gflux.view.data.quantities import SAMPLES
from gflux.view.plots import drawing, series_plots, trend_plots
from gflux.view.plots.solidification_plot import plot_solidification
from gflux.view.report.reading import Reading

Drawer = Callable[..., Any]


def charts(readings: list[Reading]) -> list[dict[str, str]]:
    """Each kind of chart that every store allows."""
    kinds = [_trends(reading, readings) | _series(reading) for reading in readings]
    shared = {
        title: [own[title] for own in kinds]
        for title in kinds[0]
        if all(title in own for own in kinds)
    }
    return [{"title": title, "source": _chart(drawers)} for title, drawers in shared.items()]


def spread_chart(readings: list[Reading]) -> str | None:
    """The depths under and between the tracks; of two stores, those under the tracks."""
    censuses = [reading.verdict.census for reading in readings]
    if not all(census.total("depth_count") > 0 for census in censuses):
        return None
    under = [census.spread("depth") for census in censuses]
    spreads = {"between tracks": censuses[0].spread("between"), "under the tracks": under[0]}
    quantity = trend_plots.TRENDS["depth"].quantity
    if len(censuses) == 2:
        spreads = {"before": under[0], "after": under[1]}
        quantity = SAMPLES["track_depth"]
    return _chart([partial(trend_plots.draw_spreads, spreads=spreads, quantity=quantity)])


def _trends(reading: Reading, readings: list[Reading]) -> dict[str, Drawer]:
    if len(reading.verdict.layers) < 2:
        return {}
    results = reading.results
    columns = trend_plots.as_columns(reading.verdict.layers)
    draw = partial(trend_plots.draw_trend, results=results, columns=columns)
    words = "against height" if trend_plots.goes_by_height(results) else "by layer"
    found: dict[str, Drawer] = {}
    for key in trend_plots.trends_of(results):
        trend = trend_plots.TRENDS[key]
        if any(each.highest(figure) > 0 for each in readings for figure in trend.curves):
            found[f"{trend.quantity.words} {words}"] = partial(draw, trend=key)
    return found


def _series(reading: Reading) -> dict[str, Drawer]:
    results = reading.results
    maps = reading.verdict.maps
    found: dict[str, Drawer] = {}
    if maps.shallowest:
        layer = (maps.hot or [maps.shallowest])[0].layer
        where = " in the hottest layer" * (len(maps.layers) > 1 and bool(maps.hot))
        found[f"The pool{where}"] = partial(series_plots.plot_pool, results, layer=layer)
        found[f"Solidification{where}"] = partial(plot_solidification, results, layer=layer)
    if "probe_temperature" in results:
        found["Probes"] = partial(series_plots.plot_probes, results)
    return found


def _chart(drawers: list[Drawer]) -> str:
    figure = Figure((5.6 * len(drawers), 3.1), layout="constrained")
    panels = figure.subplots(1, len(drawers), squeeze=False)[0]
    for ax, draw, side in zip(panels, drawers, ("Before", "After"), strict=False):
        draw(ax=ax)
        drawing.set_title(ax, side if len(drawers) == 2 else "")
    ends = np.array([[ax.get_xlim(), ax.get_ylim()] for ax in panels])
    across, up = np.transpose([ends.min(axis=(0, 2)), ends.max(axis=(0, 2))])
    for ax in panels:
        ax.set_ylim(*up)
        if len({each.get_xlabel() for each in panels}) == 1:  # times may differ in their unit
            ax.set_xlim(*across)
    is_dense = sum(len(line.get_xydata()) for ax in panels for line in ax.lines) > 8000
    drawing.save(figure, image := io.BytesIO(), format="png" if is_dense else "svg", dpi=160)
    kind = "png" if is_dense else "svg+xml"
    return f"data:image/{kind};base64,{base64.b64encode(image.getvalue()).decode()}"

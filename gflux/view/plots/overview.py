"""The most useful picture that a store allows."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

from matplotlib.figure import Figure

from gflux.pipeline.verdict.mosaic import Mosaic, shape_of
from gflux.pipeline.verdict.results import FRAME_PEAK, Results, StoreLike
from gflux.pipeline.verdict.verdict import Verdict
from gflux.view.data.quantities import MM, SAMPLES
from gflux.view.data.sampled import extent, track_width
from gflux.view.plots import drawing
from gflux.view.plots.field_plots import plot_frame, plot_map
from gflux.view.plots.part_plot import PartView
from gflux.view.plots.series_plots import plot_pool, plot_probes
from gflux.view.plots.trend_plots import as_columns, draw_trend, trends_of

_MOST_POINTS = 1e8  # of all layers' surfaces; past this, trends are drawn only when asked for
_CHART = 2.6  # inches tall
_WIDE = 12.0  # inches

Panel = Callable[..., Any]


def plot_overview(store: StoreLike, *, layer: int | None = None) -> Figure:
    """Draw the hottest layer's peak temperature and melt depth, and the trends, pool and probes.

    What the store lacks is left out; of a cube alone, its maximum and its hottest frame are drawn.
    `layer` picks another layer. Of the samples of several layers, the whole part is drawn.
    """
    results = Results.of(store)
    sampled = results.layers_of("track_depth")
    if len(sampled) > 1 and layer is None:
        return _whole_part(results)
    names = [name for name in (results.peak_name, "melt_depth") if name and name in results]
    names = names[::-1] if results.boils else names
    if sampled and not (names and (layer is None or layer in results.layers)):
        return _sampled_layer(results, results.choose_layer("track_depth", layer))
    if not names:
        results.need("probe_temperature" if results.case["probes"] else "peak_temperature")
        return cast(Figure, plot_probes(results, layer=layer).figure)
    layer = results.choose_layer("melt_depth" if "melt_depth" in names else names[0], layer)
    names = [name for name in names if layer in results.layers_of(name)]
    maps: list[Panel] = [partial(plot_map, results, name, layer=layer) for name in names]
    if names == [FRAME_PEAK]:
        maps.append(partial(plot_frame, results, layer=layer))
    charts = _charts(results, layer)
    if len(maps) + len(charts) == 1:
        return cast(Figure, maps[0]().figure)
    shape = shape_of(Mosaic(results).bounds)
    if min(len(results.axes["x"]), len(results.axes["y"])) == 1:
        maps, charts = [], maps + charts
    columns = 2 if maps and shape > 0.55 else 1
    width = max(1.8, min(3.7, 5.0 / shape)) if columns == 2 else drawing.WIDTH - 1.6
    tall = drawing.height_for(min(width, 5.0 / shape), shape)
    panels = maps + charts
    rows = [panels[first : first + columns] for first in range(0, len(panels), columns)]
    heights = [tall if row[0] in maps else _CHART for row in rows]
    insides = [min(width * shape, 5.0) if row[0] in maps else _CHART - 0.85 for row in rows]
    figure = drawing.new_figure(columns * (width + 1.7), sum(heights))
    cells = figure.add_gridspec(len(rows), columns, height_ratios=insides, wspace=0.07)
    titles = set()
    for number, row in enumerate(rows):
        for column, panel in enumerate(row):
            is_wide = len(row) < columns and panel not in maps
            panel(ax=(ax := figure.add_subplot(cells[number, slice(None) if is_wide else column])))
            if (title := ax.get_title("left")) in titles:
                drawing.set_title(ax, "")
            titles.add(title)
    return figure


def _whole_part(results: Results) -> Figure:
    verdict = Verdict.of(results)
    part = PartView.read(verdict, ["preheat_temperature", "track_depth"], None)
    trends = ["preheat", "depth", *["interlayer"] * ("interlayer_max" in results)]
    if part.shape < 0.55:  # a long part is drawn larger with the charts beside it
        figure = drawing.new_figure(_WIDE, max(13 * part.shape + 0.8, 2.0 * len(trends)))
        solids, charts = figure.subfigures(1, 2, squeeze=False, width_ratios=[2, 1])[0]
        views, panels = solids.subplots(2), charts.subplots(len(trends))
        charts.align_ylabels()
    else:
        tall = min(4.3 * part.shape, 5.0) + 0.3
        figure = drawing.new_figure(_WIDE, tall + _CHART)
        solids, charts = figure.subfigures(2, squeeze=False, height_ratios=[tall, _CHART])[:, 0]
        views, panels = solids.subplots(1, 2), charts.subplots(1, len(trends))
    for ax, name in zip(views, part.solids, strict=True):
        part.draw(ax, name)
    heights = part.box[:, 2] * MM
    layers = len(verdict.census.layers)
    words = f"{results.name}: {layers:,} layers, {heights[1] - heights[0]:.3g} mm tall"
    drawing.set_title(views[0], words)
    columns = as_columns(verdict.sampled_layers.values())
    for ax, trend in zip(panels, trends, strict=True):
        draw_trend(ax, results, columns, trend)
    return figure


def _sampled_layer(results: Results, layer: int) -> Figure:
    shape = shape_of(extent(results, track_width(results)))
    across = 3 if shape > 0.55 else 1
    width = min(3.0, 4.5 / shape) if across > 1 else drawing.WIDTH - 1.6
    size = across * (width + 1.6), 3 // across * drawing.height_for(width, shape)
    figure = drawing.new_figure(*size)
    for ax, name in zip(figure.subplots(3 // across, across), SAMPLES, strict=True):
        plot_map(results, name, layer=layer, ax=ax)
    return figure


def _telling_trends(results: Results) -> list[str]:
    trends = trends_of(results)
    if results.boils and "depth" in trends:
        trends = [trend for trend in trends if trend != "peak"]
    has_part = "interlayer_max" in results
    return list(dict.fromkeys([trends[0], *["interlayer"] * has_part, *trends]))[:2]


def _charts(results: Results, layer: int) -> list[Panel]:
    charts: list[Panel] = []
    points = len(results.layers) * len(results.axes["x"]) * len(results.axes["y"])
    if len(results.layers) > 1 and points <= _MOST_POINTS:
        columns = as_columns(Verdict.of(results).layers)
        for trend in _telling_trends(results):
            charts.append(partial(draw_trend, results=results, columns=columns, trend=trend))
    elif layer in results.rows("pool_layer"):
        charts.append(partial(plot_pool, results, layer=layer))
    if "probe_temperature" in results:
        charts.append(partial(plot_probes, results))
    return charts

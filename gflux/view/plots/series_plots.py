"""Probes and the pool over time."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from gflux.errors import InputError
from gflux.pipeline.store.variables import POOL_SIZES
from gflux.pipeline.verdict.mosaic import in_cells
from gflux.pipeline.verdict.results import BLOCK, Results, StoreLike, blocks
from gflux.solver.segments import Floats
from gflux.view.data.quantities import MM, UM, time_unit
from gflux.view.plots import drawing
from gflux.view.plots.drawing import LINES

_MOST_NAMED = len(LINES)


def _series(
    results: Results, axis: str, name: str, lead: tuple[int, ...], rows: slice
) -> tuple[np.ndarray, np.ndarray]:
    return results.read(axis, rows), results.read(name, *lead, rows)


def _clock(
    results: Results, axis: str, rows: slice, layer: int | None
) -> tuple[Callable[[np.ndarray], np.ndarray], str]:
    """Turns the store's times into the axis's, and labels that."""
    start = 0.0 if layer is None else results.start_of(layer)
    scale, unit = time_unit(float(results.read(axis, rows.stop - 1)) - start)
    words = "Time from the layer's start" if start else "Time"
    return lambda times: (times - start) * scale, f"{words} ({unit})"


def _is_in_powder(results: Results, probe: int, layer: int | None) -> bool:
    """In that layer, or in all."""
    rows = slice(None) if layer is None else results.layers[layer]
    return "probe_in_powder" in results and bool(results.read("probe_in_powder", rows, probe).all())


def plot_probes(store: StoreLike, *, layer: int | None = None, ax: Axes | None = None) -> Axes:
    """Draw each probe's temperature over the whole build, or while `layer` is the top one."""
    results = Results.of(store)
    results.need("probe_temperature")
    rows = slice(0, results.size("probe_time"))
    if layer is not None:
        rows = results.probe_rows(results.check_layer("probe_temperature", layer), layer)
        if rows.start == rows.stop:
            raise InputError(
                f"{results.where}: no sample falls in layer {layer}; shorten step under [probes]"
            )
    clock, label = _clock(results, "probe_time", rows, layer)
    ax = drawing.axes_for(ax)
    places = np.transpose([results.read(f"probe_{axis}") for axis in "xyz"]) * MM
    shades = ScalarMappable(Normalize(0, len(places) - 1), colormaps["viridis"])
    for number, (x, y, z) in enumerate(places):
        read = partial(_series, results, "probe_time", "probe_temperature", (number,))
        times, values = envelope(read, rows, 2000 if len(places) < 20 else 300)
        colour = LINES[number] if len(places) <= _MOST_NAMED else shades.to_rgba(np.array(number))
        words = f"({x:.4g}, {y:.4g}, {z:.4g}) mm".replace("-", "−")
        words += " in powder" * _is_in_powder(results, number, layer)
        words = words if len(places) <= _MOST_NAMED else ""
        marker = "o" if len(times) == 1 else None
        ax.plot(clock(times), values, color=colour, linewidth=1.1, label=words, marker=marker)
    if len(places) > _MOST_NAMED:
        shades.set_array(np.arange(len(places)))
        drawing.colour_bar(ax, shades, "Probe").set_ticks(MaxNLocator(integer=True))
    if results.liquidus:
        drawing.level_line(ax, results.liquidus, "liquidus")
    drawing.stop_at(ax, results.boiling)
    if results.liquidus or len(places) <= _MOST_NAMED:
        drawing.legend_above(ax, 3)
    drawing.tidy_chart(ax, label, "Temperature (K)")
    ax.margins(x=0)
    drawing.set_title(ax, results.name + ("" if layer is None else f", layer {layer}"))
    return ax


def plot_pool(store: StoreLike, *, layer: int | None = None, ax: Axes | None = None) -> Axes:
    """Draw the pool's length, width and depth through one layer, by default the hottest."""
    results = Results.of(store)
    layer = results.choose_layer("pool_depth", layer)
    if (rows := results.rows("pool_layer").get(layer)) is None:
        raise InputError(f"{results.where}: the beam is never on in layer {layer}")
    clock, label = _clock(results, "pool_time", rows, layer)
    ax = drawing.axes_for(ax)
    for name, colour in zip(POOL_SIZES, LINES, strict=False):
        times, sizes = envelope(partial(_series, results, "pool_time", name, ()), rows)
        words, width = name.removeprefix("pool_"), 1.1 if len(times) < 1000 else 0.4
        ax.plot(clock(times), sizes * UM, color=colour, linewidth=width, label=words)
    if (thickness := results.thickness_of(layer)) > 0:
        drawing.level_line(ax, thickness * UM, "layer")
    drawing.tidy_chart(ax, label, "Pool size (µm)")
    ax.margins(x=0)
    drawing.start_at_zero(ax)
    drawing.legend_above(ax)
    drawing.set_title(ax, results.name + drawing.describe_layer(results, layer))
    return ax


def envelope(
    read: Callable[[slice], tuple[np.ndarray, np.ndarray]], rows: slice, most: int = 2000
) -> tuple[Floats, Floats]:
    """A series' times and values, cut to the lowest and highest of each of `most` stretches."""
    size = math.ceil((rows.stop - rows.start) / most)
    kept = []
    for block in blocks(rows, size * math.ceil(BLOCK / 8 / size)):
        times, values = read(block)
        grouped = in_cells(values[None], 1, size)[0]
        ends = [np.where(np.isnan(grouped), np.inf, s * grouped).argmin(axis=1) for s in (1, -1)]
        chosen = np.unique(np.add(ends, size * np.arange(len(grouped))))
        kept.append(np.array([times[chosen], values[chosen]]))
    times, values = np.concatenate(kept, axis=1)
    return times, values

"""A scan path alone, coloured by power, speed, spot size or time."""

import os
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from gflux.case.case import Case
from gflux.errors import InputError
from gflux.pipeline.verdict.mosaic import shape_of
from gflux.scan.beam import timed
from gflux.scan.moves import Moves, between, subdivide
from gflux.scan.read import open_layers
from gflux.scan.scan import Scan
from gflux.solver.segments import Floats, Segments
from gflux.view.data.quantities import MM, QUANTITIES, Quantity, choose, time_unit
from gflux.view.plots import drawing
from gflux.view.plots.pictures import lay_out

COLOURS = ("power", "speed", "sigma", "time")
_PIECES = 400  # that a path is cut into at least, so that time shows along a line


def plot_scan(
    scan: Any,
    color: str | None = None,
    *,
    layer: int | None = None,
    format: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one layer, by default the first, of a scan file, a `Scan` or a `Case`.

    `color` is `power`, `speed`, `sigma` or `time`; by default the first that varies by 5 %.
    A file needs no beam parameters: without speeds, `time` shows the order of its lines.
    """
    name, path, is_timed = _layer_of(scan, layer, format)
    if not len(path):
        raise InputError(f"{name}: nothing is lit there")
    speed = np.where(is_timed & (path.length > 0), path.length / path.duration, np.nan)
    known = {"power": path.power, "speed": speed, "sigma": path.sigma}
    if color is None:
        color = next((key for key, values in known.items() if _varies(values, 0.05)), "time")
    color = choose(color, COLOURS, "something to colour by")
    if color == "time":
        path, values, quantity = _in_order(path, is_timed)
    elif np.isnan(values := known[color]).all():
        raise InputError(
            f"{name}: gives no {color}; plot a case file that sets {color} under [scan] instead"
        )
    else:
        quantity = QUANTITIES[color]
    bounds = _bounds(path)
    ax = drawing.axes_for(ax, shape_of(bounds))
    lay_out(ax, bounds)
    _draw(ax, path, values * quantity.scale, quantity, bounds)
    drawing.set_title(ax, name)
    return ax


def _varies(values: Floats, share: float) -> bool:
    known = values[np.isfinite(values)]
    return bool(known.size and np.ptp(known) > share * known.max())


def _layer_of(scan: Any, layer: int | None, format: str | None) -> tuple[str, Segments, bool]:
    """A title, the lit segments with NaN for what is not given, and whether the times are real."""
    name = scan.name if isinstance(scan, Case) else "scan"
    scan = scan.read_scan() if isinstance(scan, Case) else scan
    if isinstance(scan, str | os.PathLike):
        name = PurePath(scan).name
    layers = scan.layers if isinstance(scan, Scan) else open_layers(scan, {"format": format})
    first = scan.first_layer if isinstance(scan, Scan) else 0
    number = first if layer is None else layer
    if number not in range(first, first + len(layers)):
        raise InputError(f"{name}: has no layer {layer}, only {first} to {first + len(layers) - 1}")
    if isinstance(scan, Scan):
        z, path, is_timed = layers[number - first].z, layers[number - first].segments.lit(), True
    else:
        z, (path, is_timed) = layers.z(number), _as_stated(layers.moves(number))  # type: ignore[attr-defined]
    return name + f", layer {number}, z = {z * MM:.6g} mm" * (len(layers) > 1), path, is_timed


def _as_stated(moves: Moves) -> tuple[Segments, bool]:
    is_timed = bool(np.isfinite(moves.time[moves.lit]).all())
    if is_timed:
        # Timing makes up a spot size where there is none.
        path = timed(replace(moves, sigma=np.nan_to_num(moves.sigma, nan=-1.0)))
        path = replace(path, sigma=np.where(path.sigma < 0, np.nan, path.sigma))
        return path[path.power != 0], True
    lit = moves[moves.lit]
    steps = np.maximum(lit.length, 1e-9)
    return Segments.in_sequence(lit.x0, lit.y0, lit.x1, lit.y1, steps, lit.power, lit.sigma), False


def _in_order(path: Segments, is_timed: bool) -> tuple[Segments, Floats, Quantity]:
    """The path in short pieces, with each one's time, or its distance along the path."""
    counts = np.ceil(_PIECES * path.duration / path.duration.sum()).astype(int)
    row, first, last = subdivide(np.where(path.length > 0, counts.clip(1), 1))
    whole = path[row]
    x0, x1, y0, y1 = (
        between(a, b, share)
        for a, b in ((whole.x0, whole.x1), (whole.y0, whole.y1))
        for share in (first, last)
    )
    scale, unit = time_unit(float(path.end.max())) if is_timed else (MM, "mm")
    quantity = Quantity("Time" if is_timed else "Path length", unit, scale)
    middle = between(whole.start, whole.end, (first + last) / 2)
    return replace(whole, x0=x0, x1=x1, y0=y0, y1=y1), middle, quantity


def _bounds(path: Segments) -> tuple[float, float, float, float]:
    x, y = np.append(path.x0, path.x1), np.append(path.y0, path.y1)
    size = max(np.ptp(x), np.ptp(y), 1e-4)
    across, up = (max(0.04 * size, (0.2 * size - np.ptp(axis)) / 2) for axis in (x, y))
    return x.min() - across, x.max() + across, y.min() - up, y.max() + up


def _draw(
    ax: Axes,
    path: Segments,
    values: Floats,
    quantity: Quantity,
    bounds: tuple[float, float, float, float],
) -> None:
    ax.apply_aspect()
    point = (bounds[1] - bounds[0]) / ax.bbox.width * ax.figure.dpi / 72  # m
    area = (bounds[1] - bounds[0]) * (bounds[3] - bounds[2])
    width = float(np.clip(area / np.maximum(path.length, point).sum() / point / 3, 0.2, 2.0))
    norm, is_spot = drawing.scale_for(values, quantity), path.length == 0
    colours = colormaps["viridis"].with_extremes(bad="0.6")
    style = {"cmap": colours, "norm": norm, "rasterized": len(path) > 20_000}
    ends = np.stack([path.x0, path.y0, path.x1, path.y1], axis=1).reshape(-1, 2, 2) * MM
    lines = LineCollection(ends[~is_spot], array=values[~is_spot], linewidths=width, **style)  # type: ignore[arg-type]
    ax.add_collection(lines, autolim=False)
    x, y = ends[is_spot, 0].T
    size = float(np.clip(area / max(len(x), 1) / point**2 / 4, 0.3, 30))
    ax.scatter(x, y, size, values[is_spot], linewidths=0, plotnonfinite=True, **style)  # type: ignore[arg-type]
    bar = drawing.colour_bar(ax, lines, quantity.label)
    if not _varies(values, 1e-3):
        bar.set_ticks([float(np.nanmean(values))])
    first = ends[path.start.argmin(), 0]
    ax.plot(*first, "o", color="k", fillstyle="none", markersize=6, label="start")
    drawing.legend_above(ax)

"""A scan path alone, coloured by power, speed, spot size, time, role, part or beam."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from gflux.errors import InputError
from gflux.pipeline.verdict.mosaic import shape_of
from gflux.scan.moves import between, subdivide
from gflux.solver.roles import CONTOUR, HEATING, ROLES, SUPPORT
from gflux.solver.segments import LABELS, Floats, Segments
from gflux.solver.spacing import hatch_spacing
from gflux.view.data.quantities import MM, QUANTITIES, Quantity, choose, time_unit
from gflux.view.plots import drawing
from gflux.view.plots.inputs.drawn import Drawn, colours_of
from gflux.view.plots.pictures import lay_out

COLOURS = ("power", "speed", "sigma", "time", *LABELS)
_ROLE_COLOURS = ("#56b4e9", "#000000", "#d55e00", "#009e73", "#cc79a7", "#f0e442")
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

    `color` is `power`, `speed`, `sigma`, `time`, `role`, `part` or `beam`. By default it is the
    role in a job, and else the first of these that varies by 5 %.
    A file needs no beam parameters: without speeds, `time` shows the order of its lines.
    """
    source = Drawn.of(scan, format)
    name, path, is_timed = source.layer(layer)
    if not len(path):
        raise InputError(f"{name}: nothing is lit there")
    speed = np.where(is_timed & (path.length > 0), path.length / path.duration, np.nan)
    known = {"power": path.power, "speed": speed, "sigma": path.sigma}
    if color is None and source.is_job:
        color = "role"
    if color is None:
        color = next((key for key, values in known.items() if _varies(values, 0.05)), "time")
    color = choose(color, COLOURS, "something to colour by")
    if color in LABELS:
        return _plot_labels(ax, name, path, color, source.part_names)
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


def _plot_labels(
    ax: Axes | None, title: str, path: Segments, label: str, part_names: Sequence[str]
) -> Axes:
    """By `role`, `part` or `beam`, with a key. A role has the same colour in every picture."""
    bounds = _bounds(path)
    ax = drawing.axes_for(ax, shape_of(bounds))
    lay_out(ax, bounds)
    width, size = _line_and_spot(ax, path, bounds)
    numbers = path.labels(label)
    words = {"role": ROLES, "part": part_names}.get(label)
    present = np.unique(numbers).tolist()
    colours = _ROLE_COLOURS if label == "role" else colours_of(present[-1] + 1)
    key = []
    for number in sorted(present, key=lambda own: label != "role" or own != HEATING):
        own = path[numbers == number]
        ends = np.stack([own.x0, own.y0, own.x1, own.y1], axis=1).reshape(-1, 2, 2) * MM
        style: dict[str, Any] = {"color": colours[number], "rasterized": len(path) > 20_000}
        is_single = label == "role" and number in (CONTOUR, SUPPORT)
        thick = max(width, 0.6) if is_single else width
        lines = LineCollection(
            list(ends[own.length > 0]), linewidths=thick, zorder=2 + is_single, **style
        )
        ax.add_collection(lines, autolim=False)
        x, y = ends[own.length == 0, 0].T
        ax.scatter(x, y, size, linewidths=0, **style)
        key.append((words[number] if words else f"beam {number}", colours[number]))
    drawing.key_beside(ax, key)
    drawing.set_title(ax, title)
    return ax


def _line_and_spot(
    ax: Axes, path: Segments, bounds: tuple[float, float, float, float]
) -> tuple[float, float]:
    """The width of lines and the area of spots, in points, that leave room between them."""
    ax.apply_aspect()
    point = (bounds[1] - bounds[0]) / ax.bbox.width * ax.figure.dpi / 72  # m
    area = (bounds[1] - bounds[0]) * (bounds[3] - bounds[2])
    width = np.clip(area / np.maximum(path.length, point).sum() / point / 3, 0.2, 2.0)
    if spacing := hatch_spacing(replace(path, sigma=np.nan_to_num(path.sigma, nan=2e-5))):
        width = np.clip(spacing / point / 2, 0.2, width)
    spots = max(int(np.sum(path.length == 0)), 1)
    return float(width), float(np.clip(area / spots / point**2 / 4, 0.3, 30))


def _varies(values: Floats, share: float) -> bool:
    known = values[np.isfinite(values)]
    return bool(known.size and np.ptp(known) > share * known.max())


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
    width, size = _line_and_spot(ax, path, bounds)
    norm, is_spot = drawing.scale_for(values, quantity), path.length == 0
    colours = colormaps["viridis"].with_extremes(bad="0.6")
    style = {"cmap": colours, "norm": norm, "rasterized": len(path) > 20_000}
    ends = np.stack([path.x0, path.y0, path.x1, path.y1], axis=1).reshape(-1, 2, 2) * MM
    lines = LineCollection(ends[~is_spot], array=values[~is_spot], linewidths=width, **style)  # type: ignore[arg-type]
    ax.add_collection(lines, autolim=False)
    x, y = ends[is_spot, 0].T
    ax.scatter(x, y, size, values[is_spot], linewidths=0, plotnonfinite=True, **style)  # type: ignore[arg-type]
    bar = drawing.colour_bar(ax, lines, quantity.label)
    if not _varies(values, 1e-3):
        bar.set_ticks([float(np.nanmean(values))])
    first = ends[path.start.argmin(), 0]
    ax.plot(*first, "o", color="k", fillstyle="none", markersize=6, label="start")
    drawing.legend_above(ax)

"""A map or a frame, seen from above."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gflux.errors import InputError
from gflux.pipeline.verdict.findings import examine
from gflux.pipeline.verdict.limits import Limits
from gflux.pipeline.verdict.mosaic import Mosaic, Picture, shape_of
from gflux.pipeline.verdict.results import Results, Span, StoreLike, Value
from gflux.solver.segments import Segments
from gflux.units import to_si
from gflux.view.data.frames import frame_at
from gflux.view.data.quantities import (
    MAPS,
    MM,
    MS,
    QUANTITIES,
    SAMPLES,
    UM,
    Quantity,
    choose,
    time_unit,
)
from gflux.view.data.raster import Raster
from gflux.view.data.sampled import extent, read_pieces, track_width
from gflux.view.plots import drawing
from gflux.view.plots.drawing import Key, Range
from gflux.view.plots.pictures import draw_liquidus, draw_outline, draw_path, draw_picture


def map_named(results: Results, name: str | None) -> str:
    """The map that `name` stands for; without one, the most telling that the store has."""
    if name is None:
        order = ["melt_depth"] * results.boils + [*MAPS, *SAMPLES]
        return next((known for known in order if known in results), "peak_temperature")
    word = str(name).strip().lower()
    if word == "depth":
        return "track_depth" if "track_depth" in results and "x" not in results else "melt_depth"
    return choose(word, MAPS | SAMPLES, "a map")


def shown_as(name: str, picture: Picture) -> Quantity:
    quantity = QUANTITIES[name]
    if quantity.kind != "time":
        return quantity
    scale, unit = time_unit(float(np.nan_to_num(picture.values).max()))
    return replace(quantity, scale=scale, unit=unit)


def moment(results: Results, frame: int) -> tuple[int, float, str]:
    """A frame's layer, its time (s), and both in words."""
    layer, time = int(results.read("frame_layer", frame)), float(results.read("time", frame))
    since = time - results.start_of(layer)
    when = f"{since * MS:.5g} ms" if since < 2 else f"{since:.6g} s"
    return layer, time, f"{drawing.describe_layer(results, layer)}, {when}"


class View:
    """A window of the grid at one depth, and the axes that it is drawn in."""

    def __init__(self, results: Results, ax: Axes | None, x: Span, y: Span, z: Value | None):
        self.results = results
        window = results.window("x", x), results.window("y", y)
        self.z = results.window("z", z).stop - 1
        self.is_line = min(part.stop - part.start for part in window) == 1
        bounds = Mosaic(results, (1, 1), *window).bounds
        self.ax = drawing.axes_for(ax, None if self.is_line else shape_of(bounds))
        cells = (4000, 4000) if self.is_line else drawing.pixels(self.ax)
        self.mosaic = Mosaic(results, cells, *window)

    def read(self, name: str, at: int) -> Picture:
        return self.mosaic.of(partial(self.results.plane, name, at, self.z))

    def depth_words(self) -> str:
        z = self.results.axes["z"][self.z]
        return f", z = {z * UM:.4g} µm".replace("-", "−") if z else ""

    def draw_line(self, picture: Picture, quantity: Quantity) -> Any:
        """For a grid or a window that is one point wide."""
        is_along_x = picture.values.shape[0] == 1
        along, values = picture.centres()[not is_along_x], picture.values.ravel() * quantity.scale
        marker = "o" if len(along) < 20 else None
        (line,) = self.ax.plot(along * MM, values, color=drawing.LINES[1], marker=marker)
        across = picture.centres()[is_along_x][0] * MM
        names = "xy" if is_along_x else "yx"
        label = f"{names[0]} (mm), at {names[1]} = {round(across, 9) + 0.0:g} mm"
        drawing.tidy_chart(self.ax, label, quantity.label)
        if quantity.unit == "K" and self.results.liquidus:
            drawing.level_line(self.ax, self.results.liquidus, "liquidus")
        drawing.stop_at(self.ax, quantity.ceiling(self.results))
        if self.ax.get_legend_handles_labels()[0]:
            drawing.legend_above(self.ax)
        return line

    def draw_outline(self, layer: int) -> Key:
        if self.is_line or "in_powder" not in self.results:
            return {}
        solid = self.mosaic.of(lambda y, x: 1.0 * self.results.solid(layer, self.z, y, x))
        return draw_outline(self.ax, solid)

    def draw(
        self, name: str, picture: Picture, limits: Range, path: Segments, with_path: bool | None
    ) -> Key:
        """Returns the marks that need a key."""
        quantity = shown_as(name, picture)
        if self.is_line:
            self.draw_line(picture, quantity)
            if limits is not None:
                norm = drawing.scale_for(
                    picture.values, quantity, limits, quantity.ceiling(self.results)
                )
                self.ax.set_ylim(norm.vmin, norm.vmax)
            return {}
        key = draw_picture(self.ax, picture, quantity, limits, self.results)
        draw_path(self.ax, path, with_path)
        if quantity.unit == "K" and draw_liquidus(self.ax, picture, self.results.liquidus):
            key["liquidus"] = {"color": drawing.LIQUIDUS}
        return key

    def label(self, picture: Picture, key: Key, layer: int, words: str) -> Axes:
        """With the part's outline, the key, and a title that ends in `words`."""
        drawing.add_key(self.ax, key | self.draw_outline(layer))
        drawing.set_title(self.ax, self.results.name + words)
        if np.isnan(picture.values).all():
            note = "nothing melted here" if self.results.is_complete else "no values yet"
            self.ax.text(0.5, 0.5, note, transform=self.ax.transAxes, ha="center", va="center")
        return self.ax


def _sample_range(
    results: Results, axis: str, span: Span, whole: tuple[float, float]
) -> tuple[float, float]:
    if span is None:
        return whole
    given = span if isinstance(span, tuple | list) else [span]
    ends = sorted(to_si(end, "length", axis) for end in given)
    if len(ends) != 2 or ends[0] == ends[1]:
        raise InputError(f"{axis}: samples have no profile, so give the two ends of a range")
    if ends[1] <= whole[0] or ends[0] >= whole[1]:
        raise InputError(
            f"{results.where}: that range of {axis} is off the part, which spans "
            f"{whole[0] * MM:.4g} to {whole[1] * MM:.4g} mm (a bare number is in m)"
        )
    return max(ends[0], whole[0]), min(ends[1], whole[1])


def _sample_raster(results: Results, ax: Axes | None, x: Span, y: Span) -> tuple[Raster, Axes]:
    """A window on a layer's samples, and the axes that it is drawn in."""
    width = track_width(results)
    whole = extent(results, width)
    across = _sample_range(results, "x", x, whole[:2])
    up = _sample_range(results, "y", y, whole[2:])
    ax = drawing.axes_for(ax, shape_of((*across, *up)))
    cell = max(np.ptp(across), np.ptp(up)) / drawing.pixels(ax)[0]
    return Raster((*across, *up), max(cell, width / 20), width), ax


def plot_map(
    store: StoreLike,
    name: str | None = None,
    *,
    layer: int | None = None,
    x: Span = None,
    y: Span = None,
    z: Value | None = None,
    limits: Range = None,
    path: bool | None = None,
    layer_thickness: Value | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a map of one layer, by default the peak temperature of the hottest one.

    `x` and `y` are (low, high) to zoom in, or one value for a profile; `z` is the depth, by
    default the top. `limits` are the ends of the colour scale. The scan path lies over the map
    unless it is too dense; `path` forces it on or off. On `melt_depth`, red marks the part where
    the melt is shallower than the layer, or than `layer_thickness`. The samples of `[along]` are
    drawn as the pieces of track that they stand for.
    """
    results = Results.of(store)
    name = map_named(results, name or ("depth" if layer_thickness and "x" not in results else None))
    layer, wanted = results.choose_layer(name, layer), Limits.of(layer_thickness)
    is_flat = name in ("melt_depth", "interlayer_temperature", *SAMPLES)
    if is_flat and z is not None:
        raise InputError(f"z: {name} has one value for each x and y, so leave z out")
    where = drawing.describe_layer(results, layer)
    if name in SAMPLES:
        raster, ax = _sample_raster(results, ax, x, y)
        picture = raster.pictures(read_pieces(results, layer, wanted.thickness), [name])[name]
        drawing.add_key(ax, draw_picture(ax, picture, SAMPLES[name], limits, results))
        ax.images[0].set_interpolation("nearest")
        draw_path(ax, results.path(layer), bool(path))
        drawing.set_title(ax, results.name + where)
        return ax
    view = View(results, ax, x, y, z)
    if name == "melt_depth":
        picture = examine(results, layer, wanted, view.mosaic, [name]).pictures[name]
    else:
        picture = view.read(name, layer)
    key = view.draw(name, picture, limits, results.path(layer), path)
    return view.label(picture, key, layer, where + ("" if is_flat else view.depth_words()))


def plot_frame(
    store: StoreLike,
    time: Value | None = None,
    *,
    layer: int | None = None,
    x: Span = None,
    y: Span = None,
    z: Value | None = None,
    limits: Range = None,
    path: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the cube's frame nearest to `time`, with the path so far.

    `time` counts from the start of `layer` if that is given, else from the build's. The other
    options are those of `plot_map`.
    """
    results = Results.of(store)
    frame = frame_at(results, time, layer)
    layer, now, words = moment(results, frame)
    view = View(results, ax, x, y, z)
    picture, done = view.read("temperature", frame), _until(results.path(layer), now)
    key = view.draw("temperature", picture, limits, done, path)
    return view.label(picture, key, layer, words + view.depth_words())


def _until(path: Segments, time: float) -> Segments:
    begun = path[path.start < time]
    share = np.minimum((time - begun.start) / np.maximum(begun.duration, 1e-300), 1)
    x1, y1 = begun.x0 + share * (begun.x1 - begun.x0), begun.y0 + share * (begun.y1 - begun.y0)
    return replace(begun, x1=x1, y1=y1)

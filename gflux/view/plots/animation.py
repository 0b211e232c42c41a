"""A cube as a film."""

from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import BboxTransformFrom

from gflux.errors import InputError
from gflux.pipeline.verdict.mosaic import Mosaic
from gflux.pipeline.verdict.results import Results, Span, StoreLike, Value
from gflux.view.data.quantities import QUANTITIES
from gflux.view.plots import drawing
from gflux.view.plots.drawing import Range
from gflux.view.plots.field_plots import View, moment
from gflux.view.plots.pictures import draw_liquidus, draw_path, draw_picture

FRAMES_PER_SECOND = 20
MOST_FRAMES = 500  # all are held in memory
_CELLS, _DPI = (600, 450), 110


def animate(
    store: StoreLike,
    *,
    frames: int = 120,
    layer: int | None = None,
    x: Span = None,
    y: Span = None,
    z: Value | None = None,
    limits: Range = None,
    ax: Axes | None = None,
) -> FuncAnimation:
    """Animate at most `frames` frames, spread evenly through a layer, on one colour scale.

    The options are those of `plot_map`. Save the result with its `save` method.
    """
    results = Results.of(store)
    if not 1 <= frames <= MOST_FRAMES:
        raise InputError(f"frames: must be from 1 to {MOST_FRAMES}, not {frames}")
    layer = results.choose_layer("temperature", layer)
    rows = results.rows("frame_layer")[layer]
    chosen = np.unique(np.linspace(rows.start, rows.stop - 1, frames).round().astype(int)).tolist()
    view, quantity = View(results, ax, x, y, z), QUANTITIES["temperature"]
    view.mosaic = Mosaic(results, _CELLS, view.mosaic.x, view.mosaic.y)
    pictures = [view.read("temperature", frame) for frame in chosen]
    ends = [
        reduce(p.values, axis=None) for p in pictures for reduce in (np.fmin.reduce, np.fmax.reduce)
    ]
    norm = drawing.scale_for(np.array(ends), quantity, limits, results.boiling)
    if view.is_line:
        line = view.draw_line(pictures[0], quantity)
        view.ax.set_ylim(norm.vmin, norm.vmax)
    else:
        hottest = max(pictures, key=lambda picture: np.nan_to_num(picture.values).max())
        key = draw_picture(view.ax, hottest, quantity, norm, results)
        image = view.ax.images[-1]
        draw_path(view.ax, results.path(layer), None)
        if results.liquidus:
            key["liquidus"] = {"color": drawing.LIQUIDUS}
        drawing.add_key(view.ax, key | view.draw_outline(layer))
    contours: list[Any] = []

    def show(number: int) -> list[Any]:
        picture = pictures[number]
        if view.is_line:
            line.set_ydata(np.minimum(picture.values.ravel(), results.boiling))
        else:
            image.set_data(picture.values)
            for contour in filter(None, contours):
                contour.remove()
            contours[:] = [draw_liquidus(view.ax, picture, results.liquidus)]
        when = moment(results, chosen[number])[2]
        drawing.set_title(view.ax, results.name + when + view.depth_words())
        return []

    figure = view.ax.get_figure(root=True)
    assert figure is not None
    show(0)
    if ax is None:
        _fix_layout(figure, view.ax)
    return FuncAnimation(figure, show, len(chosen), interval=1000 / FRAMES_PER_SECOND)


def _fix_layout(figure: Figure, ax: Axes) -> None:
    """Fit the figure around its content once, so that the picture stands still."""
    figure.set_dpi(_DPI)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    whole = figure.get_tightbbox().padded(0.1)
    inside = ax.get_window_extent().transformed(figure.dpi_scale_trans.inverted())
    figure.set_size_inches(*np.ceil(whole.size * _DPI) / _DPI)
    ax.set_position(inside.transformed(BboxTransformFrom(whole)))

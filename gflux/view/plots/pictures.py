"""Pictures on axes, with the liquidus, the outline of the part and the path over them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patheffects import withStroke
from matplotlib.ticker import (
    MaxNLocator,
)

from gflux.pipeline.verdict.mosaic import Picture, shape_of
from gflux.pipeline.verdict.results import Results
from gflux.solver.segments import Segments
from gflux.solver.spacing import hatch_spacing
from gflux.view.data.quantities import BOILING, MM, Quantity
from gflux.view.plots.drawing import (
    FLAT,
    LIQUIDUS,
    Key,
    Range,
    colour_bar,
    colour_of,
    colours_for,
    marks,
    scale_for,
    swatch,
)


@dataclass(frozen=True)
class Frame:
    """The axes of a picture: their names, and the scale and unit of the upright one."""

    across: str = "x"
    up: str = "y"
    scale: float = MM
    unit: str = "mm"


SURFACE = Frame()


def lay_out(ax: Axes, bounds: tuple[float, float, float, float], frame: Frame = SURFACE) -> None:
    """Limits (m), labels and equal aspect."""
    left, right, bottom, top = bounds
    stretch = float(shape_of(bounds) * (right - left) / (top - bottom))
    ax.set(
        xlim=(left * MM, right * MM),
        ylim=(bottom * frame.scale, top * frame.scale),
        aspect=stretch * MM / frame.scale,
        xlabel=f"{frame.across} (mm)" + f", stretched {1 / stretch:.3g}×" * (stretch < 0.999),
        ylabel=f"{frame.up} ({frame.unit})" + f"\nstretched {stretch:.3g}×" * (stretch > 1.001),
    )
    if shape_of(bounds) > 6:  # too narrow for several labels
        ax.xaxis.set_major_locator(MaxNLocator(1, min_n_ticks=1))
    ax.ticklabel_format(useOffset=False)


def draw_picture(
    ax: Axes,
    picture: Picture,
    quantity: Quantity,
    limits: Range | Normalize,
    results: Results,
    frame: Frame = SURFACE,
) -> Key:
    """The picture with its colour bar, on which a temperature's liquidus is marked."""
    liquidus, ceiling = results.liquidus, quantity.ceiling(results)
    values = picture.values * quantity.scale
    norm = limits if isinstance(limits, Normalize) else scale_for(values, quantity, limits, ceiling)
    left, _, bottom, _ = picture.bounds
    rows, columns = picture.values.shape
    right, top = left + columns * picture.cell[0], bottom + rows * picture.cell[1]
    extent = left * MM, right * MM, bottom * frame.scale, top * frame.scale
    marked = marks(picture.values, picture.flagged, quantity, ceiling)
    is_flagged = bool(marked.keys() - {BOILING})
    is_smooth = quantity.kind in ("temperature", "length") and picture.points == 1
    image = ax.imshow(
        values,
        cmap=colours_for(quantity, norm, ceiling),
        norm=norm,
        origin="lower",
        extent=extent,
        interpolation="bilinear" if is_smooth and not is_flagged else "nearest",
        interpolation_stage="data",
    )
    style: dict[str, Any] = {"origin": "lower", "extent": extent, "interpolation": "nearest"}
    for words, mask in marked.items():
        if words != BOILING:
            plain = ListedColormap([colour_of(words)])
            ax.imshow(np.where(mask, 1.0, np.nan), cmap=plain, zorder=3, **style)
    lay_out(ax, picture.bounds, frame)
    bar = colour_bar(ax, image, quantity.label, below=shape_of(picture.bounds) < FLAT)
    if quantity.unit == "K" and liquidus and norm.vmin < liquidus < norm.vmax:  # type: ignore[operator]
        mark = bar.ax.axhline if bar.orientation == "vertical" else bar.ax.axvline
        mark(liquidus, color=LIQUIDUS, linewidth=1.5)
    return {words: swatch(words) for words in marked if words != BOILING or norm.vmax == ceiling}


def draw_outline(ax: Axes, solid: Picture, scale: float = MM) -> Key:
    """Around the cells that are 1."""
    if min(solid.values.shape) < 2 or not np.ptp(solid.values):
        return {}
    x, y = solid.centres()
    edge = [withStroke(linewidth=2.0, foreground="0.1")]
    lines = ax.contour(x * MM, y * scale, solid.values, [0.5], colors="w", linewidths=0.8, zorder=4)
    lines.set_path_effects(list(edge))
    return {"part": {"color": "w", "linewidth": 0.8, "path_effects": edge}}


def draw_liquidus(ax: Axes, picture: Picture, liquidus: float | None, scale: float = MM) -> Any:
    """The contour, or None if there is none."""
    values = picture.values
    if not liquidus or min(values.shape) < 2 or not (values > liquidus).any():
        return None
    if not (values < liquidus).any():
        return None
    x, y = picture.centres()
    return ax.contour(x * MM, y * scale, values, [liquidus], colors=LIQUIDUS, linewidths=0.9)


def draw_path(ax: Axes, path: Segments, wanted: bool | None) -> None:
    """Thin lines and dots. Unless `wanted`, none where they would cover what lies beneath."""
    (left, right), (bottom, top) = np.divide(ax.get_xlim(), MM), np.divide(ax.get_ylim(), MM)
    seen = (np.maximum(path.x0, path.x1) >= left) & (np.minimum(path.x0, path.x1) <= right)
    seen &= (np.maximum(path.y0, path.y1) >= bottom) & (np.minimum(path.y0, path.y1) <= top)
    if wanted is False or not len(path := path[seen]):
        return
    ax.apply_aspect()
    point = (right - left) / ax.bbox.width * ax.figure.dpi / 72  # m
    lengths = np.clip(path.length, 2 * point, np.hypot(right - left, top - bottom))
    apart = (right - left) * (top - bottom) / lengths.sum() / point
    if len(path) > 1 and (spacing := hatch_spacing(path)):
        apart = min(apart, spacing / point)
    if wanted is None and apart < 1.8:
        return
    style: dict[str, Any] = {
        "color": (1, 1, 1, 0.55),
        "scalex": False,
        "scaley": False,
        "zorder": 1.5,
    }
    if apart > 8:  # there is room for an edge, which shows on the palest colours
        style |= {
            "color": "white",
            "path_effects": [withStroke(linewidth=1.1, foreground="#00000060")],
        }
    width, gaps = float(np.clip(apart / 12, 0.1, 0.5)), np.full(len(path), np.nan)
    x, y = (np.ravel([a, b, gaps], "F") * MM for a, b in ((path.x0, path.x1), (path.y0, path.y1)))
    ax.plot(x, y, linewidth=width, rasterized=len(path) > 20_000, **style)
    spots = path[path.length < point / 2]
    ax.plot(spots.x0 * MM, spots.y0 * MM, ".", ms=5 * width, mew=0, **style)

"""A process map: a track's pool over speed and power, and the process window."""

import os

import numpy as np
import xarray as xr
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from gflux.errors import InputError
from gflux.pipeline.verdict.results import Value
from gflux.text import Column, read_table
from gflux.tuning.tracks.process_map import DEFECTS
from gflux.units import to_si
from gflux.view.data.output import PathLike
from gflux.view.data.quantities import QUANTITIES, UM, choose
from gflux.view.plots import drawing

_POOL = ("pool_depth", "pool_width", "pool_length", "peak_temperature")
_AXES = {"power": "power", "speed": "speed", "sigma": "length"}
_BOILING = "above boiling"
_STYLES = {  # colour and hatching, so that regions can overlap
    DEFECTS["lack_of_fusion"]: (drawing.LINES[0], "/"),
    DEFECTS["keyhole"]: (drawing.LINES[1], "\\"),
    DEFECTS["balling"]: (drawing.LINES[2], "."),
    _BOILING: ("0.6", "x"),
}

Places = list[np.ndarray]


def plot_process_map(
    pools: xr.Dataset | PathLike,
    name: str | None = None,
    *,
    sigma: Value | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a track's `depth`, `width`, `length` or `peak` temperature over speed and power.

    `pools` is what `gflux.process_map` returned or `gflux process-map` wrote. Where all three of
    its axes vary, `sigma` picks the nearest spot size; by default the smallest. Depths are drawn
    with lines of equal width over them. Without `name`, a map that has a process window shows
    its regions, with lines of equal depth.
    """
    pools = pools if isinstance(pools, xr.Dataset) else _read_process_map(pools)
    flags = [flag for flag in DEFECTS if flag in pools and name is None]
    name = choose(name or "pool_depth", _POOL, "in a process map")
    if name not in pools or any(axis not in pools.coords for axis in _AXES):
        raise InputError("expected a process map, as gflux.process_map returns")
    pools, title = _section(pools, sigma)
    free = [str(axis) for axis in pools[name].dims[::-1]]
    places = [pools[axis].values * QUANTITIES[axis].scale for axis in free]
    labels, quantity = [QUANTITIES[axis].label for axis in free], QUANTITIES[name]
    values = pools[name].values * quantity.scale
    top = pools.attrs.get("boiling", np.inf) if name == "peak_temperature" else np.inf
    if len(free) == 1:
        ax, shown = drawing.axes_for(ax), np.where(values > top, np.nan, values)
        ax.plot(places[0], shown, "o-", color="0.1" if flags else drawing.LINES[0], markersize=3)
        drawing.tidy_chart(ax, labels[0], quantity.label)
    else:
        ax = ax or drawing.new_figure(6.0, 4.3).add_subplot()
        ax.set(xlabel=labels[0], ylabel=labels[1])
        if flags:
            _draw_lines(ax, places, values, "pool depth", "0.1")
        else:
            filled = ax.contourf(*places, values, _levels(values, top), cmap=quantity.colours)
            drawing.colour_bar(ax, filled, quantity.label)
            if name == "pool_depth":
                _draw_lines(ax, places, pools.pool_width.values * UM, "pool width", "white")
    margins = {DEFECTS[flag]: pools[flag].values - 0.5 for flag in flags}
    for words, margin in (margins | {_BOILING: values - top}).items():
        _draw_region(ax, places, margin, words)
    drawing.set_title(ax, title)
    return ax


def _section(pools: xr.Dataset, sigma: Value | None) -> tuple[xr.Dataset, str]:
    """The map over one or two axes, the horizontal one last, and what is held, in words."""
    pools = pools.expand_dims([axis for axis in _AXES if axis not in pools.dims])
    if sigma is not None or min(pools.sizes.values()) > 1:
        wanted = 0.0 if sigma is None else to_si(sigma, "length", "sigma")
        pools = pools.sel(sigma=[wanted], method="nearest")
    free = [axis for axis in ("speed", "power", "sigma") if pools.sizes[axis] > 1] or ["speed"]
    fixed = {axis: QUANTITIES[axis] for axis in _AXES if axis not in free}
    words = [f"{q.words} {pools[a].item() * q.scale:.4g} {q.unit}" for a, q in fixed.items()]
    for key, noun in {"layer_thickness": "layers", "spacing": "spacing"}.items():
        if key in pools.attrs:
            words.append(f"{noun} {pools.attrs[key] * UM:.4g} µm")
    return pools.squeeze(list(fixed)).transpose(*free[::-1]), ", ".join(words)


def _levels(values: np.ndarray, top: float) -> int | np.ndarray:
    """Colours end at `top`, and what lies beyond it stays blank."""
    if np.nanmax(values) <= top:
        return 14
    steps = np.asarray(MaxNLocator(14).tick_values(min(np.nanmin(values), top / 2), top))
    return np.append(steps[steps < top], top)


def _draw_lines(ax: Axes, places: Places, sizes: np.ndarray, words: str, colour: str) -> None:
    if not np.ptp(sizes) > 0:
        return
    is_light = colour == "white"
    levels = 7 if is_light else [20, 40, 60, 80, 100, 150, 200, 300, 500, 1000]
    lines = ax.contour(*places, sizes, levels=levels, colors=colour, linewidths=0.8, zorder=3)
    halo = patheffects.withStroke(linewidth=1.2, foreground="0.25" if is_light else "white")
    for label in ax.clabel(lines, fmt="%g", fontsize="small"):
        label.set_path_effects([halo])
    drawing.add_key(ax, {f"{words} (µm)": {"color": "0.6" if is_light else colour, "lw": 0.8}})


def _draw_region(ax: Axes, places: Places, margin: np.ndarray, words: str) -> None:
    """Shade where `margin` is above 0."""
    if not (margin > 0).any():
        return
    colour, hatch = _STYLES[words]
    if len(places) == 1:
        x, heights = places[0], ax.get_ylim()
        edges = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
        places = [np.repeat(edges, 2)[1:-1], np.array(heights)]
        margin = np.tile(np.repeat(margin, 2), (2, 1))
        ax.set_ylim(heights)
    face, edge = to_rgba(colour, 0.18), {"edgecolor": (colour, 0.7), "linewidth": 0.8}
    levels = [0, 2 * np.nanmax(margin)]
    ax.contourf(*places, margin, levels, colors=[face], hatches=[hatch]).set(**edge)
    key = Rectangle((np.nan, np.nan), 0, 0, facecolor=face, hatch=hatch * 2, label=words)
    ax.add_patch(key).set(**edge)
    drawing.legend_above(ax)


def _read_process_map(path: PathLike) -> xr.Dataset:
    if not os.fspath(path).lower().endswith(".csv"):
        try:
            return xr.open_zarr(path, chunks=None)
        except (OSError, ValueError, KeyError) as error:
            raise InputError(f"{path}: is not a process map: {error}") from None
    kinds = _AXES | dict.fromkeys(_POOL, "length") | {"peak_temperature": "temperature"}
    columns = [Column(name, kind) for name, kind in kinds.items()]
    table = read_table(path, columns + [Column(flag, "number", False) for flag in DEFECTS], True)
    names = [*_POOL, *(flag for flag in DEFECTS if flag in table)]
    axes = {axis: np.unique(table[axis], return_inverse=True) for axis in _AXES}
    shape = [len(values) for values, _ in axes.values()]
    if np.prod(shape, dtype=float) > 4 * len(table):
        raise InputError(f"{path}: its rows do not form a grid of power, speed and sigma")
    grids = np.full((len(names), *shape), np.nan)
    power, speed, sigma = (rows for _, rows in axes.values())
    grids[:, power, speed, sigma] = [table[name] for name in names]
    variables = {name: (tuple(axes), grid) for name, grid in zip(names, grids, strict=True)}
    return xr.Dataset(variables, {axis: values for axis, (values, _) in axes.items()})

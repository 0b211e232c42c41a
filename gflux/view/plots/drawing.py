"""What the plots share: figures, charts, colour scales and keys."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import BoundaryNorm, Colormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import (
    FormatStrFormatter,
    LogFormatterSciNotation,
    LogLocator,
    MaxNLocator,
    NullFormatter,
)
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from gflux.errors import InputError
from gflux.pipeline.verdict.results import Results, Value
from gflux.units import to_si
from gflux.view.data.quantities import BOILING, THROUGH, Quantity

DPI = 200
WIDTH = 7.0  # inches
BLANK, LIQUIDUS, UNFUSED = "#e4e4e4", "#19d3f3", "#ff2d2d"
BEYOND = {BOILING: "#b3d7ff", THROUGH: "#ff5fd2"}
LACK_OF_FUSION = "lack of fusion"
LINES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
FLAT = 0.23  # height over width, under which the colour bar lies below the picture
_LONGEST_KEY = 20  # entries
_LONGEST_TITLE = 70  # letters

Key = dict[str, dict[str, Any]]  # the style of a line, by what it marks
Range = tuple[Value, Value] | list[Value] | None


def new_figure(width: float, height: float) -> Figure:
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(width, height), dpi=DPI, layout="constrained")


def axes_for(ax: Axes | None, shape: float | None = None) -> Axes:
    """`ax`, or new axes for a chart, or for a picture whose height is `shape` times its width."""
    if ax is not None:
        return ax
    if shape is None:
        return new_figure(WIDTH, 3.6).add_subplot()
    width = min(WIDTH - 1.6, 4.6 / shape)
    return new_figure(max(width, 2.4) + 1.6, height_for(width, shape)).add_subplot()


def height_for(width: float, shape: float) -> float:
    """Inches that a picture `width` inches wide needs, with its title, labels and colour bar."""
    return width * shape + 0.85 + (0.85 if shape < FLAT else 0.0)


def pixels(ax: Axes) -> tuple[float, float]:
    """How many cells fit across and down, with room to spare for a change of layout."""
    return max(0.8 * ax.bbox.width, 400), max(0.8 * ax.bbox.height, 300)


def set_title(ax: Axes, text: str) -> None:
    """On the line of the key, or over it if both do not fit. A name stays text, never TeX."""
    shown = "".join(letter if letter.isprintable() else "\ufffd" for letter in text)
    if len(shown) > _LONGEST_TITLE:
        shown = f"{shown[: _LONGEST_TITLE // 2]}…{shown[-_LONGEST_TITLE // 2 :]}"
    style: dict[str, Any] = {"loc": "left", "fontsize": "medium", "parse_math": False}
    title, key = ax.set_title(shown, **style), ax.get_legend()
    if shown and key is not None:
        ax.apply_aspect()
        with _any_script():
            box = key.get_window_extent()
            is_crowded = title.get_window_extent().width + box.width > 0.97 * ax.bbox.width
        if is_crowded and box.y0 >= ax.bbox.y1:
            ax.set_title(shown, pad=4 + 72 * box.height / ax.figure.dpi, **style)


def describe_layer(results: Results, layer: int) -> str:
    """Nothing for the only layer, which needs no name."""
    return "" if layer == 0 and len(results.layers) == 1 else f", layer {layer}"


def tidy_chart(ax: Axes, x_label: str, y_label: str) -> None:
    ax.set(xlabel=x_label, ylabel=y_label)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.ticklabel_format(useOffset=False)


def legend_above(ax: Axes, columns: int = 4) -> None:
    """To the right of the title, where it hides no data."""
    ax.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0.1,
        borderpad=0.2,
        handlelength=1.4,
        handletextpad=0.5,
        columnspacing=1.0,
    )


def key_beside(ax: Axes, entries: Sequence[tuple[str, Any]]) -> None:
    """Names with their colours, to the right of a picture. A name stays text, never TeX."""
    shown = entries[:_LONGEST_KEY]
    handles = [Patch(facecolor=colour, edgecolor="0.5", linewidth=0.3) for _, colour in shown]
    names = [f" {name[:30]}" for name, _ in shown]  # A leading underscore would hide it.
    style: dict[str, Any] = {"frameon": False, "fontsize": "small", "handletextpad": 0.2}
    key = ax.legend(handles, names, loc="upper left", bbox_to_anchor=(1, 1), **style)
    for text in key.get_texts():
        text.set_parse_math(False)


def level_line(ax: Axes, value: float, words: str) -> None:
    ax.axhline(value, color="0.35", linestyle="--", linewidth=0.8, label=words)


def start_at_zero(ax: Axes) -> None:
    ax.set_ylim(0, 1.04 * ax.get_ylim()[1])


def stop_at(ax: Axes, boiling: float) -> None:
    """Cut a chart's curves off at the boiling point (K), and name what lies above."""
    curves = {line: np.asarray(line.get_ydata(), float) for line in ax.lines}
    if not any((values > boiling).any() for values in curves.values()):
        return
    for line, values in curves.items():
        line.set_ydata(np.minimum(values, boiling))
    low = np.nanmin(np.concatenate([[0.8 * boiling], *curves.values()]))
    room = 0.05 * (boiling - low)
    ax.axhspan(boiling, boiling + room, color=BEYOND[BOILING], linewidth=0, label=BOILING)
    ax.set_ylim(low - room, boiling + room)


def scale_for(
    values: np.ndarray, quantity: Quantity, limits: Range = None, ceiling: float = np.inf
) -> Normalize:
    """The colour scale of `values`, which are in the quantity's unit. It ends by `ceiling`."""
    known = values[np.isfinite(values) & ((values > 0) | (not quantity.is_log))]
    low, high = (float(known.min()), float(known.max())) if known.size else (1.0, 1.0)
    if limits is not None:
        ends = [to_si(end, quantity.kind, "limits") * quantity.scale for end in limits]
        if len(ends) != 2 or not ends[0] < ends[1] or (quantity.is_log and ends[0] <= 0):
            raise InputError("limits: give a low and a higher end, above 0 for a logarithmic map")
        low, high = ends
    elif quantity.is_log and known.size:
        low, high = np.quantile(known, [0.005, 0.995])  # the pool's rim has extreme rates
    if high > ceiling:
        return Normalize(low if low < ceiling else ceiling / 2, ceiling)
    if quantity.is_log:
        return LogNorm(low, max(high, 1.01 * low))
    if not quantity.unit and limits is None:
        counts = np.arange(-0.5, max(high, 1) + 1)
        return BoundaryNorm(counts, 256) if len(counts) < 200 else Normalize(0, high)
    return Normalize(low, high if high - low > 1e-6 * abs(high) else low + max(1e-3 * abs(low), 1))


def colours_for(quantity: Quantity, norm: Normalize, ceiling: float) -> Colormap:
    over = BEYOND[BOILING] if norm.vmax == ceiling else None
    return mpl.colormaps[quantity.colours].with_extremes(bad=BLANK, over=over)


def marks(
    values: np.ndarray, flagged: np.ndarray | None, quantity: Quantity, ceiling: float
) -> dict[str, np.ndarray]:
    """Where values have a colour of their own, by its meaning."""
    found = {quantity.beyond: (values > ceiling) | np.isposinf(values), LACK_OF_FUSION: flagged}
    return {words: mask for words, mask in found.items() if mask is not None and mask.any()}


def colour_of(mark: str) -> str:
    return BEYOND.get(mark, UNFUSED)


def swatch(mark: str) -> dict[str, Any]:
    return {"color": colour_of(mark), "marker": "s", "linestyle": "", "mec": "0.4", "mew": 0.4}


def colour_bar(ax: Axes, shown: ScalarMappable, label: str, below: bool = False) -> Colorbar:
    """As tall as the axes, or under flat ones, and of the same thickness in any figure."""
    inches = ax.figure.dpi_scale_trans
    box: Any = ax.transAxes
    if below:
        down = inches + ScaledTranslation(0, 0, box)
        place = [0.25, -0.68, 0.5, 0.11], blended_transform_factory(box, down)
    else:
        right = inches + ScaledTranslation(1, 0, box)
        place = [0.1, 0, 0.12, 1], blended_transform_factory(right, box)
    holder = ax.inset_axes(tuple(place[0]), transform=place[1])  # type: ignore[arg-type]
    values: np.ma.MaskedArray = np.ma.masked_invalid(np.ma.asarray(shown.get_array()))
    norm: Any = shown.norm
    low, high = float(norm.vmin), float(norm.vmax)
    under = bool(values.count() and values.min() < low - 1e-6 * abs(low))
    over = bool(values.count() and values.max() > high + 1e-6 * abs(high))
    bar = ax.figure.colorbar(
        shown,
        cax=holder,
        label=label,
        orientation="horizontal" if below else "vertical",
        extend=("neither", "min", "max", "both")[under + 2 * over],
    )
    if isinstance(norm, BoundaryNorm):
        bar.set_ticks(MaxNLocator(integer=True))
        bar.minorticks_off()
    elif not isinstance(norm, LogNorm):
        bar.set_ticks(MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]))
        bar.formatter.set_useOffset(False)  # type: ignore[attr-defined]
    elif high > 5 * low:
        few = high < 100 * low
        bar.set_ticks(LogLocator(subs=(1, 2, 5) if few else (1,)))
        powers = LogFormatterSciNotation(minor_thresholds=(np.inf, np.inf))
        bar.formatter = powers if high > 1e4 else FormatStrFormatter("%g")
        (holder.xaxis if below else holder.yaxis).set_minor_formatter(NullFormatter())
    return bar


def add_key(ax: Axes, entries: Key) -> None:
    """Name the marks that lie on a picture."""
    for label, style in entries.items():
        ax.plot([], [], label=label, scalex=False, scaley=False, **style)
    if entries:
        legend_above(ax)


@contextmanager
def _any_script() -> Iterator[None]:
    """Names in other scripts lack glyphs, which is no fault."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def save(
    figure: Figure, target: Path | BinaryIO, dpi: int = DPI, format: str | None = None
) -> None:
    with mpl.rc_context({"agg.path.chunksize": 20_000}), _any_script():  # long paths in pieces
        figure.savefig(target, bbox_inches="tight", pad_inches=0.08, dpi=dpi, format=format)

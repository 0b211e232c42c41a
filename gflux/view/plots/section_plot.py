"""A vertical cut through a map or a frame, with the liquidus line."""

import math
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from gflux.errors import InputError
from gflux.pipeline.verdict.mosaic import CELLS, Mosaic, Picture, shape_of
from gflux.pipeline.verdict.results import (
    BLOCK,
    FRAME_PEAK,
    Results,
    Span,
    StoreLike,
    Value,
    blocks,
)
from gflux.solver.segments import Segments
from gflux.view.data.frames import frame_at
from gflux.view.data.quantities import MM, SAMPLES, UM
from gflux.view.plots import drawing
from gflux.view.plots.drawing import Range
from gflux.view.plots.field_plots import map_named, moment, shown_as
from gflux.view.plots.pictures import Frame, draw_liquidus, draw_outline, draw_picture

_LONGEST = 12  # depths of the grid that a cut spans unless its ends are given
_COLUMNS = 1000


def plot_section(
    store: StoreLike,
    name: str | None = None,
    *,
    x: Span = None,
    y: Span = None,
    time: Value | None = None,
    layer: int | None = None,
    limits: Range = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a vertical cut through a map, or with `time` or the name `temperature`, a frame.

    One value of `x` or `y` places the cut, and (low, high) of the other gives its ends. By
    default it passes through the hottest point: across the tracks of a map, and along the beam's
    travel in a frame. On a map the liquidus line is the floor of all that melted.
    """
    results = Results.of(store)
    has_map = "peak_temperature" in results or "melt_count" in results
    if time is not None and name not in (None, "temperature"):
        raise InputError(f"time: {name} is a map over all of a layer's time, so leave time out")
    if time is not None or name == "temperature" or (name is None and not has_map):
        name, at = "temperature", frame_at(results, time, layer)
        layer, now, words = moment(results, at)
        tracks = results.path(layer)
        tracks = tracks[tracks.start < now][-1:]
    else:
        name = _deep_map(results, name)
        at = layer = results.choose_layer(name, layer)
        tracks, words = results.path(layer), drawing.describe_layer(results, layer)
    if len(results.axes["z"]) < 2:
        raise InputError(
            f'{results.where}: has one depth only; add z = ["-0.2 mm", 0] under [grid] in the '
            "case, and run it again"
        )
    cut = _Cut(results, name, at, {"x": x, "y": y}, tracks)
    picture = cut.read(name, at)
    quantity = shown_as(name, picture)
    ax = drawing.axes_for(ax, shape_of(picture.bounds))
    key = draw_picture(ax, picture, quantity, limits, results, Frame(cut.along, "z", UM, "µm"))
    if "in_powder" in results and layer in results.layers:
        powder = cut.read("in_powder", layer)
        key |= draw_outline(ax, replace(powder, values=1.0 - powder.values), UM)
        _veil_powder(ax, powder)
    ax.set_ylim(results.axes["z"][0] * UM, results.axes["z"][-1] * UM)
    has_line = quantity.unit == "K" and draw_liquidus(ax, picture, results.liquidus, UM)
    if quantity.unit != "K" and (floor := cut.read("melt_depth", at)).values.any():
        ax.plot(floor.centres()[0] * MM, -floor.values[0] * UM, color=drawing.LIQUIDUS, lw=0.9)
        has_line = True
    if has_line:
        key["liquidus"] = {"color": drawing.LIQUIDUS}
    if 0 < (thickness := results.thickness_of(layer)) < -results.axes["z"][0]:
        ax.axhline(-thickness * UM, color="white", linestyle="--", linewidth=0.7)
        key["layer below"] = {"color": "0.5", "linestyle": "--"}
    drawing.add_key(ax, key)
    place = f"{cut.across} = {results.axes[cut.across][cut.index] * MM:.5g} mm".replace("-", "−")
    drawing.set_title(ax, f"{results.name}{words}, {place}")
    return ax


def _veil_powder(ax: Axes, powder: Picture) -> None:
    """Powder neither melts nor wets in the model, so its values must not read as the metal's."""
    if min(powder.values.shape) > 1 and powder.values.any():
        x, z = powder.centres()
        x = x * MM
        x[[0, -1]] = ax.get_xlim()
        ax.contourf(x, z * UM, powder.values, [0.5, 2], colors="0.5", alpha=0.7, zorder=3)


def _deep_map(results: Results, name: str | None) -> str:
    if name is None:
        return "peak_temperature" if "peak_temperature" in results else "time_above_liquidus"
    name = map_named(results, name)
    if name in ("melt_depth", "interlayer_temperature", FRAME_PEAK, *SAMPLES):
        raise InputError(f"{name} has no values below the surface, so it has no section")
    return name


class _Cut:
    """The plane at point `index` of the axis `across`, over the points `ends` of `along`."""

    def __init__(
        self, results: Results, name: str, at: int, spans: dict[str, Span], tracks: Segments
    ) -> None:
        self._results = results
        windows = {axis: results.window(axis, span) for axis, span in spans.items()}
        fixed = [axis for axis, window in windows.items() if window.stop - window.start == 1]
        if len(fixed) == 2:
            raise InputError(f"{results.where}: a section needs more than one point in x or in y")
        runs_along_x = np.abs(tracks.x1 - tracks.x0).sum() >= np.abs(tracks.y1 - tracks.y0).sum()
        self.across = fixed[0] if fixed else "y" if runs_along_x == (name == "temperature") else "x"
        self.along = "y" if self.across == "x" else "x"
        hottest = self._hottest(name, at, windows)
        self.index, self.ends = hottest[self.across], windows[self.along]
        if spans[self.along] is None:
            most = max(
                8, math.ceil(_LONGEST * np.ptp(results.axes["z"]) / results.spacing(self.along))
            )
            first = max(0, min(hottest[self.along] - most // 2, self.ends.stop - most))
            self.ends = slice(first, min(first + most, self.ends.stop))

    def _hottest(self, name: str, at: int, windows: dict[str, slice]) -> dict[str, int]:
        results = self._results
        if name != "temperature":
            name = "peak_temperature" if "peak_temperature" in results else "melt_depth"
        layer = int(results.read("frame_layer", at)) if name == "temperature" else at

        def read(y: slice, x: slice) -> np.ndarray:
            values = results.plane(name, at, -1, y, x)
            return np.where(results.solid(layer, -1, y, x), values, np.nan)

        # Narrow the window to its hottest cell, until that is one point.
        while any(window.stop - window.start > 1 for window in windows.values()):
            mosaic = Mosaic(results, CELLS, windows["x"], windows["y"])
            values = np.nan_to_num(mosaic.of(read).values, nan=-np.inf)
            row, column = divmod(int(values.argmax()), values.shape[1])
            windows = {
                "x": list(blocks(windows["x"], mosaic.across))[column],
                "y": list(blocks(windows["y"], mosaic.down))[row],
            }
        return {axis: window.start for axis, window in windows.items()}

    def read(self, name: str, at: int) -> Picture:
        """Shape (z, along); one row for `melt_depth`."""
        results, z = self._results, self._results.axes["z"]
        lead = [at if name == "temperature" else results.layers[at]]
        lead += [] if name == "melt_depth" else [slice(None)]  # type: ignore[list-item]
        factor = math.ceil((self.ends.stop - self.ends.start) / _COLUMNS)
        parts = []
        for part in blocks(self.ends, factor * math.ceil(BLOCK / len(z) / factor)):
            place = (part, self.index) if self.along == "y" else (self.index, part)
            values = np.atleast_2d(results.read(name, *lead, *place))
            parts.append(np.fmax.reduceat(values, np.arange(0, values.shape[1], factor), axis=1))
        axis, step, dz = (
            results.axes[self.along][self.ends],
            results.spacing(self.along),
            z[1] - z[0],
        )
        bounds = axis[0] - step / 2, axis[-1] + step / 2, z[0] - dz / 2, z[-1] + dz / 2
        picture = Picture(np.hstack(parts), bounds, (step * factor, dz), factor)
        if name == "solidification_time":
            return replace(picture, values=picture.values - results.start_of(at))
        return picture

"""Measured against predicted pool sizes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from gflux.tuning.tracks.calibration import Calibration
from gflux.tuning.tracks.measured import SIZES
from gflux.view.data.quantities import UM
from gflux.view.plots import drawing

_BAND = 0.1
_MARKS: dict[str, dict[str, Any]] = {
    "before": {"label": "before the fit", "marker": "x", "color": "0.6", "linewidths": 0.8},
    "after": {"label": "fitted", "marker": "o", "color": drawing.LINES[0], "linewidths": 0},
}


def plot_calibration(calibration: Calibration) -> Axes:
    """Draw each track's predicted size over its measured one, before the fit and after it.

    `calibration` is what `gflux.calibrate` returned. A new figure has a panel for each size that
    was measured, and its first axes are returned. A track predicted not to melt is at the bottom.
    """
    found = calibration.to_dict()
    sizes = [size for size in SIZES if found["median_error"]["after"][size] is not None]
    figure = drawing.new_figure(3.5 * len(sizes), 3.7)
    panels: list[Axes] = list(figure.subplots(1, len(sizes), squeeze=False)[0])
    for ax, size in zip(panels, sizes, strict=True):
        values = {
            stage: np.array([track[stage][size] for track in found["tracks"]], float) * UM
            for stage in ("measured", *_MARKS)
        }
        errors = found["median_error"]
        title = f"median error {errors['after'][size]:.0%}, was {errors['before'][size]:.0%}"
        draw_agreement(ax, size, values.pop("measured"), [(values[s], _MARKS[s]) for s in _MARKS])
        ax.set_title(title, loc="left", fontsize="medium")
    panels[0].legend(loc="upper left", fontsize="small")
    return panels[0]


def draw_agreement(
    ax: Axes, size: str, measured: np.ndarray, series: list[tuple[np.ndarray, dict[str, Any]]]
) -> None:
    """Each series' predictions over `measured` (µm) in its style, about a band of ± 10 %."""
    every = np.array([measured, *(values for values, _ in series)])[:, np.isfinite(measured)]
    ends = np.array([every[every > 0].min() / 1.25, np.nanmax(every) * 1.25])
    band = f"within {_BAND:.0%}"
    ax.fill_between(ends, ends * (1 - _BAND), ends * (1 + _BAND), color="0.9", lw=0, label=band)
    for values, style in series:
        ax.scatter(measured, np.maximum(values, ends[0]), s=16, clip_on=False, **style)
    ax.set(xscale="log", yscale="log", xlim=ends, ylim=ends, aspect="equal")
    ax.set(xlabel=f"Measured {size} (µm)", ylabel=f"Predicted {size} (µm)")
    steps = (1, 2, 5) if ends[1] > 5 * ends[0] else (1, 1.5, 2, 3, 5, 7)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(LogLocator(subs=steps))
        axis.set_major_formatter(FormatStrFormatter("%g"))
        axis.set_minor_formatter(NullFormatter())

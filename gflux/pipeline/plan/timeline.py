"""Times from the build's start, and how they fall into layers.

The solver counts time from each layer's start, since hours into a build a float no longer
resolves what matters there.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gflux.solver.segments import Floats, Segments

_DRIFT = 1e-13  # what summing many durations may lose, relative


def layer_of(starts: Floats, times: ArrayLike) -> NDArray[np.intp]:
    """The index of the layer that each time falls in. A layer's start belongs to it."""
    return np.maximum(np.searchsorted(starts * (1 - _DRIFT), times, side="right") - 1, 0)


class LayerClock:
    """Turns build times into the times of the layer that begins at `start`."""

    def __init__(self, start: float, segments: Segments) -> None:
        self._start = start
        self._edges = np.unique(np.concatenate([[0.0], segments.start, segments.end]))

    def local(self, times: Floats) -> Floats:
        """A time that is a segment's end but for rounding becomes that very end.

        The surface temperature goes as √t from there: the last bit is worth a millikelvin.
        """
        local = np.maximum(times - self._start, 0.0)
        edges = self._edges
        above = np.minimum(np.searchsorted(edges, local), len(edges) - 1)
        below = np.maximum(above - 1, 0)
        nearest = edges[np.where(edges[above] - local < local - edges[below], above, below)]
        return np.where(np.abs(nearest - local) <= 4 * np.spacing(times), nearest, local)


def through_segments(segments: Segments, steps: int, start: float) -> Floats:
    """Local times evenly through each segment, its end included; distinct once `start` is added."""
    timed = segments[segments.end > segments.start]
    times = timed.start[:, None] + timed.duration[:, None] * (np.arange(1, steps + 1) / steps)
    times[:, -1] = timed.end
    times = np.unique(times)
    return times[np.diff(start + times, append=np.inf) > 0]


def tidy(values: Floats, scale: float) -> Floats:
    """Values as one would type them, where that moves them by no more than rounding has.

    So `ds.sel(x=0.0003)` finds the point that 3 × 0.0001 made.
    """
    if not 1e-9 < scale < 1e12:
        return values
    rounded = np.round(values, 12 - math.floor(math.log10(scale))) + 0.0
    return np.where(np.abs(rounded - values) <= 4 * np.spacing(scale), rounded, values)


@dataclass(frozen=True)
class Steps:
    """The times `first`, `first + step`, … up to `last`, made only when sliced."""

    first: float
    step: float
    last: float

    def __len__(self) -> int:
        reach = self.last * (1 + _DRIFT) - self.first
        return max(0, math.floor(min(reach / self.step, 2.0**62)) + 1)

    def __getitem__(self, rows: slice) -> Floats:
        times = self.first + self.step * np.arange(*rows.indices(len(self)))
        return tidy(times, self.last)


def first_rows(times: Steps | Floats, starts: Floats) -> NDArray[np.int64]:
    """Where each layer begins in ascending times, then their number: shape (layers + 1,)."""
    edges = starts * (1 - _DRIFT)
    if isinstance(times, Steps):
        rows = np.clip(np.ceil((edges - times.first) / times.step), 0, len(times))
    else:
        rows = np.searchsorted(times, edges)
    return np.append(rows.astype(np.int64), len(times))

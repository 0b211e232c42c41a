"""Which grid points a layer's path is meant to melt: its tracks, and the gaps between them."""

import numpy as np
from scipy.ndimage import distance_transform_edt, label
from scipy.spatial import KDTree

from gflux.pipeline.verdict.samples import RIM, along_strokes
from gflux.solver.segments import Flags, Floats, Segments
from gflux.solver.spacing import hatch_spacing

_BRIDGE = 1.25  # hatch spacings; gaps twice as wide as this belong to the part
_SAMPLES = 2**20  # points along the path that are held at once


class Footprint:
    """The part in one layer, on a grid whose points are `dx` and `dy` (m) apart."""

    def __init__(self, path: Segments, dx: float, dy: float) -> None:
        self._path = path
        if not len(path):
            return
        sigma = float(np.median(path.sigma))
        self._bridge = _BRIDGE * hatch_spacing(path)
        # A grid far finer than the beam is judged on every few of its points.
        self._strides = [max(1, int(max(sigma / 4, self._bridge / 25) / d)) for d in (dx, dy)]
        # One that is coarse against the hatch is judged between them too, or notches would close.
        self._split = 2 if 0 < self._bridge < 2 * max(dx, dy) else 1
        self._pitch = np.multiply(self._strides, (dx, dy)) / self._split
        self._rim = max(RIM * sigma, self._pitch.max())
        self._before, self._after = along_strokes(path)

    def inside(self, x: Floats, y: Floats) -> Flags:
        """Shape (y, x), for evenly spaced points of the grid."""
        if not len(self._path):
            return np.zeros((len(y), len(x)), bool)
        halo = np.ceil((2 * self._bridge + self._rim) / self._pitch).astype(int) + 2
        columns, rows = (
            margin + (self._split * np.arange(len(axis)) + stride // 2) // stride
            for axis, stride, margin in zip((x, y), self._strides, halo, strict=True)
        )
        corner = np.array([x[0], y[0]]) - halo * self._pitch
        tracks, part = self._trace(corner, (rows[-1] + halo[1] + 1, columns[-1] + halo[0] + 1))
        if self._bridge and tracks.any():
            reach = self._bridge + self._pitch.max() / 2
            near = distance_transform_edt(~tracks, self._pitch[::-1]) <= reach
            part |= (
                near.all() or distance_transform_edt(near, self._pitch[::-1]) > reach + self._rim
            )
        return np.asarray(part[np.ix_(rows, columns)])

    def _trace(self, corner: Floats, shape: tuple[int, int]) -> tuple[Flags, Flags]:
        """The raster points nearest to the path, and those that lie on a track, off its ends."""
        tracks, on_track = np.zeros((2, *shape), bool)
        path = self._path
        size = np.array(shape[::-1])
        starts = (np.column_stack([path.x0, path.y0]) - corner) / self._pitch
        steps = (np.column_stack([path.x1, path.y1]) - corner) / self._pitch - starts
        enter, leave = _clipped(starts, steps, size)
        rows = np.flatnonzero(enter <= leave)
        counts = 2 + (2 * (leave - enter)[rows] * np.abs(steps[rows]).max(axis=1)).astype(int)
        for batch in np.array_split(np.arange(len(rows)), 1 + counts.sum() // _SAMPLES):
            own = counts[batch]
            row = np.repeat(rows[batch], own)
            even = (np.arange(len(row)) - np.repeat(own.cumsum() - own, own)) / np.repeat(
                own - 1, own
            )
            share = enter[row] + even * (leave[row] - enter[row])
            exact = starts[row] + share[:, None] * steps[row]
            nearest = np.clip(np.rint(exact), 0, size - 1).astype(int)
            tracks[nearest[:, 1], nearest[:, 0]] = True
            sigma = path.sigma[row]
            length = np.hypot(*(steps[row] * self._pitch).T)
            before = self._before[row] + share * length
            after = self._after[row] - share * length
            is_core = (np.minimum(before, after) >= RIM * sigma) | (before + after < sigma / 100)
            is_core &= np.hypot(*((nearest - exact) * self._pitch).T) <= sigma / 2
            on_track[nearest[is_core, 1], nearest[is_core, 0]] = True
        return tracks, on_track


def notches(path: Segments, lacking: Floats, x: Floats, y: Floats) -> Flags:
    """The cells of those patches that only sit between two tracks' tapering ends.

    `lacking` (y, x) is each cell's area (m²) that lacks fusion, and `x` and `y` are their centres.
    """
    reach = hatch_spacing(path) if lacking.any() else 0.0
    patches = label(lacking > 0, np.ones((3, 3)))[0]
    is_notch = np.bincount(patches.ravel(), lacking.ravel()) < reach**2
    is_notch[0] = False
    if is_notch.any():
        before, after = along_strokes(path)
        is_long = before + after > 2 * reach
        slack = path.sigma / 100
        starts = np.column_stack([path.x0, path.y0])[is_long & (before < slack)]
        ends = np.column_stack([path.x1, path.y1])[is_long & (after - path.length < slack)]
        rows, columns = np.nonzero(is_notch[patches])
        apart = KDTree(np.vstack([starts, ends])).query(np.column_stack([x[columns], y[rows]]))[0]
        is_notch[patches[rows, columns][apart > reach]] = False
    return np.asarray(is_notch[patches])


def _clipped(starts: Floats, steps: Floats, size: Floats) -> tuple[Floats, Floats]:
    """The shares of each line at which it enters and leaves the raster."""
    safe = np.where(np.abs(steps) < 1e-12, 1e-12, steps)
    low, high = np.sort([-starts / safe, (size - 1 - starts) / safe], axis=0)
    return np.maximum(low.max(axis=1), 0), np.minimum(high.min(axis=1), 1)

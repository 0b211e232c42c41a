"""One block of a map: subblocks that share their old heat, marched through all of time."""

from dataclasses import replace
from functools import partial
from math import inf, sqrt

import numpy as np
from numpy.typing import NDArray

from gflux.errors import RunError
from gflux.solver.beam_shape import extent
from gflux.solver.evaluate.young_heat import with_young_heat
from gflux.solver.history.heat import Heat
from gflux.solver.jit.lanes import WIDTH, whole_lanes
from gflux.solver.maps.bricks import bricks_on_subblocks
from gflux.solver.maps.ceilings import Ceilings
from gflux.solver.maps.epochs import NEAR, Epoch, OldHeatByEpoch, clearances, epochs, last_peak
from gflux.solver.maps.probes import add_old, put_young
from gflux.solver.maps.seeds import seed_peaks
from gflux.solver.maps.steps import (
    DEEPEST,
    MELT_COUNT,
    MELTED_AT,
    PEAK,
    STATE_ROWS,
    TIME_ABOVE,
    Goal,
)
from gflux.solver.maps.time_march import MOST_RETRIES, EpochHeat, Subblocks, march
from gflux.solver.numerics.interpolation import lagrange
from gflux.solver.numerics.nodes import chebyshev
from gflux.solver.quadrature.model import QuadratureRule
from gflux.solver.rows import DEPTH_SIGMA, SIGMA, gaps
from gflux.solver.segments import Box, Floats, Singles

_LONGEST_FREEZE = 2.0**20  # times the last peak's time; what is molten by then stays so
_WITH_BRICKS = 16  # subblocks whose bricks are held at once


def _in_subblocks(axis: Floats, side: int) -> Floats:
    """Shape (subblock, point), in whole lanes: the last point fills what is left."""
    side = min(side, whole_lanes(len(axis)))
    side = min(side, side + WIDTH, key=lambda points: -len(axis) % points)
    return np.pad(axis, (0, -len(axis) % side), "edge").reshape(-1, side)


def smoothness(heat: Heat, box: Box) -> tuple[float, float]:
    """How far (m) heat inside the box has spread when it counts as old, and how far away the
    rest of the old heat is."""
    distance, near = clearances(heat, box).min(initial=inf), NEAR * heat.model.old_width
    if distance <= near:
        return heat.model.old_width, near
    return sqrt(2 * heat.model.medium.diffusivity * -heat.newest_below), min(distance, 1e3)


class Block:
    """Peaks and melting on the ascending axes, from the layer's start to `until` (s).

    `state` has shape (row, z, y, x), with the rows of `steps` before `DEEPEST`, and `deepest` the
    rest, of shape (4, y, x). `events` has one row for each melt that ended: x, y, z, melt time,
    freeze time, cooling rate. `floor` bounds the melt depths.
    """

    def __init__(
        self, heat: Heat, axes: tuple[Floats, Floats, Floats], until: float, goal: Goal, side: int
    ) -> None:
        x, y, z = self.axes = axes
        self._box = (float(x[0]), float(x[-1]), float(y[0]), float(y[-1]))
        if heat.background.bricks:
            heat = replace(heat, background=heat.background.near(self._box, 0.0, until))
        self._heat, self._goal = heat, goal
        self.floor = float(max(2 * z[0], heat.walls[2, 0]) if goal.liquidus < inf else z[0])
        held = (x, y, np.append(self.floor, z))
        self._old = OldHeatByEpoch(heat, held, *smoothness(heat, self._box))
        self._x, self._y = xs, ys = _in_subblocks(x, side), _in_subblocks(y, side)
        spread = sqrt(2.5) * heat.model.old_width
        size = extent(heat.model.shape, heat.rows[:, SIGMA], 1.0)
        near = gaps(heat.rows, self._box) <= heat.model.event_rule.reach * (spread + size)
        self._rows = heat.rows[near]
        self._widest = float(
            spread + np.maximum(size[near], self._rows[:, DEPTH_SIGMA]).max(initial=0)
        )
        self._epochs: list[Epoch] = []
        self._melting: list[NDArray[np.intp]] = []  # the subblocks that may melt in each epoch
        subblocks = self._new_subblocks(z)
        events = self._march_all(subblocks, until)
        self.state = self._joined(subblocks, slice(DEEPEST))
        self.deepest = self._joined(subblocks, slice(DEEPEST, None), slice(1))[:, 0]
        molten = self.state[MELTED_AT] < inf
        self.state[TIME_ABOVE][molten] += self._epochs[-1].end - self.state[MELTED_AT][molten]
        shape = (len(ys), len(xs), len(z), ys.shape[1], xs.shape[1])
        row, column, k, j, i = np.unravel_index(events[:, 0].astype(int), shape)
        real = (row * shape[3] + j < len(y)) & (column * shape[4] + i < len(x))
        self.events = np.column_stack([xs[column, i], ys[row, j], z[k], events[:, 1:]])[real]

    def _new_subblocks(self, z: Floats) -> Subblocks:
        x, y = self._x, self._y
        along, across, down = map(lagrange, self._old.nodes, (x.ravel(), y.ravel(), z))
        along = np.ascontiguousarray(along.reshape(*x.shape, -1).transpose(0, 2, 1))
        states = np.zeros((len(y) * len(x), STATE_ROWS, len(z) * y.shape[1] * x.shape[1]))
        states[:, PEAK], states[:, MELTED_AT] = -inf, inf
        matrices = along, across.reshape(*y.shape, -1), down
        return Subblocks(self._rows, self._heat.walls, self._widest, x, y, z, *matrices, states)

    def _joined(self, subblocks: Subblocks, rows: slice, levels: slice = slice(None)) -> Floats:
        """Those rows and levels of the subblocks' states, in shape (row, z, y, x)."""
        x, y, z = subblocks.x, subblocks.y, subblocks.z
        states = subblocks.states[:, rows].reshape(
            len(y), len(x), -1, len(z), y.shape[1], x.shape[1]
        )[:, :, :, levels]
        states = states.transpose(2, 3, 0, 4, 1, 5).reshape(*states.shape[2:4], y.size, x.size)
        return states[:, :, : len(self.axes[1]), : len(self.axes[0])]

    def _march_all(self, subblocks: Subblocks, until: float) -> Floats:
        heat, goal = self._heat, self._goal
        ceilings = Ceilings(heat, self._old, subblocks.x, subblocks.y, subblocks.z)
        coldest = heat.background.bounds(self._box, 0.0, until)[0]
        seed_peaks(subblocks, heat.model.event_rule, until, heat.model.horizon / 4, coldest)
        end = until if until < inf else last_peak(heat, self._box, -subblocks.z[0])
        # Melting needs its epochs in order. Peaks do not, so the other epochs wait until the
        # peaks are known that let most of them be skipped.
        waiting, events = [], []
        for epoch in epochs(heat, self._box, until):
            ceiling = ceilings.during(epoch, goal.liquidus)
            melts = np.flatnonzero(ceiling.max(axis=1) > goal.liquidus)
            events.append(self._march(subblocks, melts, epoch, goal))
            ceiling[melts] = -inf
            waiting.append(ceiling)
            self._epochs.append(epoch)
            self._melting.append(melts)
            if epoch.end >= end:
                molten = (subblocks.states[melts, MELTED_AT] < inf).any()
                if not molten or epoch.end >= end * _LONGEST_FREEZE:
                    break
        floors = self._floors(subblocks, np.arange(len(subblocks.states)))
        for index in np.argsort([-ceiling.max() for ceiling in waiting], kind="stable"):
            epoch, higher = self._epochs[index], waiting[index] > floors
            if higher.any() and epoch.cut == inf:
                higher &= ceilings.during(epoch, -inf) > floors
            if len(chosen := np.flatnonzero(higher.any(axis=1))):
                self._march(subblocks, chosen, epoch, goal._replace(liquidus=inf))
                floors[chosen] = self._floors(subblocks, chosen)
        return np.concatenate(events)

    def _floors(self, subblocks: Subblocks, chosen: NDArray[np.intp]) -> Floats:
        """For those subblocks and each depth, what an epoch must exceed to matter to the peaks."""
        peaks = subblocks.states[chosen, PEAK].reshape(len(chosen), len(subblocks.z), -1)
        return peaks.min(axis=2) + 0.1 * self._goal.tolerance

    def _march(
        self, subblocks: Subblocks, chosen: NDArray[np.intp], epoch: Epoch, goal: Goal
    ) -> Floats:
        if not len(chosen):
            return np.empty((0, 4))
        model, background = self._heat.model, self._heat.background
        uniform = background.uniform(self._old.times(epoch))
        low, high = float(uniform.min()), float(uniform.max())
        # No step is short enough to resolve rounding.
        tolerance = max(goal.tolerance, 5e-6 * (high - low), 1e-11 * model.rise)
        goal = Goal(goal.liquidus - high, high, tolerance, goal.events)
        smooth = (self._old.values(epoch) + (uniform - high)[:, None]).ravel()
        found = []
        size = _WITH_BRICKS if background.bricks else len(chosen)
        for group in np.split(chosen, range(size, len(chosen), size)):
            bricks = self._bricks_on(subblocks, group, epoch)
            heat = EpochHeat(epoch, chebyshev(len(uniform)), smooth, *bricks)
            events, stuck, time = march(
                subblocks, group, model.event_rule, heat, goal, MOST_RETRIES
            )
            if stuck >= 0:
                x, y = (1e3 * axis.mean() for axis in _axes_of(subblocks, stuck))
                raise RunError(
                    f"no time step keeps the maps within their tolerance near x = {x:.3f} mm, "
                    f"y = {y:.3f} mm, {time:.9g} s into the layer"
                )
            found.append(events)
        return np.concatenate(found)

    def _bricks_on(
        self, subblocks: Subblocks, chosen: NDArray[np.intp], epoch: Epoch
    ) -> tuple[NDArray[np.intp], Floats, Singles]:
        """The `firsts`, `knots` and `bricks` of `EpochHeat`."""
        if not (background := self._heat.background).bricks:
            return np.zeros(len(chosen) + 1, np.intp), np.empty(0), np.empty((0, 0), np.float32)
        x, y = _axes_of(subblocks, chosen)
        return bricks_on_subblocks(background.packed, x, y, subblocks.z, *epoch[:2])

    def deepest_melts(self, levels: Floats, columns: NDArray[np.bool_]) -> Floats:
        """`deepest`, from a march on other levels.

        Only the subblocks are marched that hold one of `columns` (y, x).
        """
        subblocks, (j, i) = self._new_subblocks(levels), np.nonzero(columns)
        wanted = np.unique(j // subblocks.y.shape[1] * len(subblocks.x) + i // subblocks.x.shape[1])
        subblocks.states[:, PEAK] = self._goal.liquidus
        for epoch, melts in zip(self._epochs, self._melting, strict=True):
            if len(melts):
                self._march(subblocks, np.intersect1d(melts, wanted), epoch, self._goal)
        return self._joined(subblocks, slice(DEEPEST, None), slice(1))[:, 0]

    @property
    def depth_sigma(self) -> float:
        """The least of any beam nearby, m."""
        return float(self._rows[:, DEPTH_SIGMA].min(initial=inf))

    @property
    def melted(self) -> np.ndarray:
        """Shape (z, y, x)."""
        return np.asarray(self.state[MELT_COUNT] > 0)

    def probe(self, points: Floats, rule: QuadratureRule) -> Floats:
        """Temperature and gradient, shape (4, n), at `points` (4, n) of x, y, z, t in the block.

        Times outside the marched span are taken at its ends.
        """
        ends = np.array([epoch.end for epoch in self._epochs])
        points = np.array(points, order="C")
        points[3] = points[3].clip(0, ends[-1])
        order = np.argsort(points[3])
        out = np.empty(points.shape)
        edges = [0, *np.searchsorted(points[3, order], ends, "right")]
        for number in np.flatnonzero(np.diff(edges)):
            epoch, by_time = self._epochs[number], order[edges[number] : edges[number + 1]]
            work = partial(put_young, points, by_time, out)
            with_young_heat(self._heat, self._rows, rule, epoch.cut, work)
            add_old(self._old.series(epoch), points, np.sort(by_time), out)
        if (background := self._heat.background).bricks:
            out += background.with_slopes(*points)[:4]
        else:
            out[0] += background.uniform(points[3])
        return out


def _axes_of(subblocks: Subblocks, number: int | NDArray[np.intp]) -> tuple[Floats, Floats]:
    row, column = np.divmod(number, len(subblocks.x))
    return subblocks.x[column], subblocks.y[row]

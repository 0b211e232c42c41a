"""The background: all that is added to the beam's exact sum. Nothing else knows what causes it.

    T = exact half-space + background(x, y, z, t)

It is a temperature that is the same everywhere, plus any number of bricks, which add up.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gflux.solver.jit.compiled import kernel, subkernel
from gflux.solver.segments import Box, Floats, Singles


@dataclass(frozen=True, eq=False)
class Brick:
    """Kelvin on a grid of shape (time, z, y, x), linear along each axis between its nodes.

    Every axis ascends, in s or m, evenly or not, and has two nodes or more. Along time, y and x a
    brick covers first ≤ value < last and adds nothing elsewhere; along z it is constant beyond its
    ends. The sum of all bricks may jump in x and y, but not in time.
    """

    times: Floats
    z: Floats
    y: Floats
    x: Floats
    values: Singles

    @property
    def axes(self) -> tuple[Floats, Floats, Floats, Floats]:
        return self.times, self.z, self.y, self.x

    def within(self, box: Box, first: float, last: float) -> "Brick":
        """Only the nodes that shape it in `box` between two times. The values are not copied."""
        t = _around(self.times, first, last)
        j = _around(self.y, *box[2:])
        i = _around(self.x, *box[:2])
        return Brick(self.times[t], self.z, self.y[j], self.x[i], self.values[t, :, j, i])

    def cut_to(self, box: Box) -> "Brick | None":
        """The same inside `box`, and nothing outside; None if it lies outside."""
        brick = self.within(box, -np.inf, np.inf)
        values = brick.values
        edges = []
        for axis, nodes, (low, high) in ((2, brick.y, box[2:]), (3, brick.x, box[:2])):
            edges.append(np.unique(nodes.clip(low, high)))
            if len(edges[-1]) < 2:
                return None
            values = interpolated(values, axis, nodes, edges[-1])
        return Brick(self.times, self.z, edges[0], edges[1], values.astype(np.float32))


class PackedBackground(NamedTuple):
    """As kernels read it. A row of `layout` says where a brick's axes and values start."""

    times: Floats
    temperatures: Floats
    layout: NDArray[np.int64]  # (brick, 6): four axes and their end in `nodes`; then in `values`
    nodes: Floats
    values: Singles


@dataclass(frozen=True, eq=False)
class Background:
    """In K: `temperatures`, linear between `times` (s) and constant beyond, plus the `bricks`."""

    times: Floats
    temperatures: Floats
    bricks: tuple[Brick, ...] = ()

    @classmethod
    def constant(cls, temperature: float) -> "Background":
        return cls(np.zeros(1), np.full(1, float(temperature)))

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Background, (self.times, self.temperatures, self.bricks)

    def uniform(self, times: ArrayLike) -> Floats:
        """The part that is the same everywhere."""
        return np.asarray(np.interp(np.asarray(times), self.times, self.temperatures))

    def at(self, x: ArrayLike, y: ArrayLike, z: ArrayLike, t: ArrayLike) -> Floats:
        """At points (m) and moments (s), which are broadcast."""
        if self.bricks:
            return self.with_slopes(x, y, z, t)[0]
        return self.uniform(np.broadcast_arrays(x, y, z, t)[3])

    def with_slopes(self, x: ArrayLike, y: ArrayLike, z: ArrayLike, t: ArrayLike) -> Floats:
        """Shape (5, ...): the temperature, and its derivatives in x, y, z (K/m) and t (K/s)."""
        points = np.array(np.broadcast_arrays(x, y, z, t), float, order="C")
        out = np.empty((5, *points.shape[1:]))
        _fill_points(self.packed, points.reshape(4, -1), out.reshape(5, -1))
        return out

    def bricks_on_grid(self, times: Floats, x: Floats, y: Floats, z: Floats) -> Floats:
        """The bricks' sum at any times on ascending axes, shape (time, z, y, x)."""
        out = np.zeros((len(times), len(z), len(y), len(x)))
        for brick in self._meeting((x[0], x[-1], y[0], y[-1]), times.min(), times.max()):
            during = (brick.times[0] <= times) & (times < brick.times[-1])
            j = slice(*np.searchsorted(y, brick.y[[0, -1]]))
            i = slice(*np.searchsorted(x, brick.x[[0, -1]]))
            values, axes = brick.values, (times[during], z.clip(*brick.z[[0, -1]]), y[j], x[i])
            for axis, (nodes, points) in enumerate(zip(brick.axes, axes, strict=True)):
                values = interpolated(values, axis, nodes, points)
            out[during, :, j, i] += values
        return out

    def bounds(self, box: Box, first: float, last: float) -> tuple[float, float]:
        """The lowest and the highest that it can be in `box`, at any depth, between two times."""
        inside = self.temperatures[(first < self.times) & (self.times < last)]
        uniform = np.append(inside, self.uniform([first, last]))
        low, high = float(uniform.min()), float(uniform.max())
        for brick in self._meeting(box, first, last):
            low += min(float(brick.values.min()), 0.0)
            high += max(float(brick.values.max()), 0.0)
        return low, high

    def last_rise(self, box: Box) -> float:
        """A time (s) after which it gets no hotter anywhere in `box`."""
        times = [self.times[-1]]
        for brick in self._meeting(box, -np.inf, np.inf):
            rises = (brick.values[1:] > brick.values[:-1]).any(axis=(1, 2, 3))
            times += list(brick.times[1:][rises][-1:])
        return float(max(times))

    def shifted(self, origin: float) -> "Background":
        """The same field with its times counted from `origin`."""
        bricks = tuple(replace(brick, times=brick.times - origin) for brick in self.bricks)
        return Background(np.asarray(self.times, dtype=float) - origin, self.temperatures, bricks)

    def near(self, box: Box, first: float, last: float) -> "Background":
        """Only what shapes the field in `box` between two times."""
        kept = _around(self.times, first, last)
        bricks = tuple(self._meeting(box, first, last))
        return Background(self.times[kept], self.temperatures[kept], bricks)

    def packed_near(self, box: Box, first: float, last: float) -> PackedBackground:
        """Like `near`, for kernels. No brick is cut or copied."""
        return self.packed._replace(layout=self.packed.layout[self._meets(box, first, last)])

    def _meeting(self, box: Box, first: float, last: float) -> Iterator[Brick]:
        return (self.bricks[n].within(box, first, last) for n in self._meets(box, first, last))

    def _meets(self, box: Box, first: float, last: float) -> NDArray[np.intp]:
        low, high = self._extents
        meets = (low <= (last, box[3], box[1])) & (high > (first, box[2], box[0]))
        return np.flatnonzero(meets.all(axis=1))

    @cached_property
    def _extents(self) -> Floats:
        """Shape (2, brick, 3): the first and the last time, y and x."""
        ends = [[(axis[0], axis[-1]) for axis in (b.times, b.y, b.x)] for b in self.bricks]
        return np.reshape(ends, (-1, 3, 2)).transpose(2, 0, 1)

    @cached_property
    def packed(self) -> PackedBackground:
        axes = [axis for brick in self.bricks for axis in brick.axes]
        starts = np.cumsum([0, *map(len, axes)])
        layout = np.empty((len(self.bricks), 6), np.int64)
        layout[:, :4], layout[:, 4] = starts[:-1].reshape(-1, 4), starts[4::4]
        layout[:, 5] = np.cumsum([0, *(brick.values.size for brick in self.bricks)])[:-1]
        values = [np.empty(0, np.float32), *(brick.values.ravel() for brick in self.bricks)]
        nodes = np.concatenate([np.empty(0), *axes])
        # One more time, so that even a constant has two.
        times = np.append(self.times, self.times[-1] + 1e30)
        return PackedBackground(
            times, self.uniform(times), layout, nodes, np.concatenate(values, dtype=np.float32)
        )


def _around(nodes: Floats, low: float, high: float) -> slice:
    """From the last node at or below `low` to the first one above `high`."""
    return slice(
        max(nodes.searchsorted(low, "right") - 1, 0), nodes.searchsorted(high, "right") + 1
    )


def interpolated(values: NDArray, axis: int, nodes: Floats, points: Floats) -> NDArray:
    """Linear along one of the four axes of `values`, from its `nodes` to `points`."""
    cell = np.searchsorted(nodes[1:-1], points, "right")
    share = (points - nodes[cell]) / (nodes[cell + 1] - nodes[cell])
    share = share.reshape(-1, *[1] * (3 - axis))
    return values.take(cell, axis) * (1 - share) + values.take(cell + 1, axis) * share


@kernel
def _fill_points(background: PackedBackground, points: Floats, out: Floats) -> None:
    """`background_at` for `points` (4, n) of x, y, z (m) and time (s), into `out` (5, n)."""
    for n in range(points.shape[1]):
        found = background_at(background, points[0, n], points[1, n], points[2, n], points[3, n])
        for row in range(5):
            out[row, n] = found[row]


@subkernel
def background_at(
    background: PackedBackground, x: float, y: float, z: float, time: float
) -> tuple[float, float, float, float, float]:
    """The temperature (K) at a point (m) and a moment (s), and its slopes in x, y, z and time.

    It is the uniform part plus each brick that covers the point, linear along all four axes.
    """
    times, temperatures, layout, nodes, values = background
    m, share_t, per_second = cell_of(times, 0, len(times), time)
    change = temperatures[m + 1] - temperatures[m]
    value, by_time = temperatures[m] + share_t * change, per_second * change
    by_x = by_y = by_z = 0.0
    for n in range(len(layout)):
        at_t, at_z, at_y, at_x = layout[n, 0], layout[n, 1], layout[n, 2], layout[n, 3]
        stop = layout[n, 4]
        if not (
            nodes[at_t] <= time < nodes[at_z - 1]
            and nodes[at_x] <= x < nodes[stop - 1]
            and nodes[at_y] <= y < nodes[at_x - 1]
        ):
            continue
        m, share_t, per_second = cell_of(nodes, at_t, at_z, time)
        k, share_z, per_z = cell_of(nodes, at_z, at_y, z)
        j, share_y, per_y = cell_of(nodes, at_y, at_x, y)
        i, share_x, per_x = cell_of(nodes, at_x, stop, x)
        for corner in range(8):
            dm, dk, dj = corner >> 2, corner >> 1 & 1, corner & 1
            line = ((m + dm) * (at_y - at_z) + k + dk) * (at_x - at_y) + j + dj
            first = layout[n, 5] + line * (stop - at_x) + i
            change = float(values[first + 1]) - values[first]
            here = values[first] + share_x * change
            in_t = share_t if dm else 1 - share_t
            in_z = share_z if dk else 1 - share_z
            in_y = share_y if dj else 1 - share_y
            value += in_t * in_z * in_y * here
            by_x += in_t * in_z * in_y * change * per_x
            by_y += in_t * in_z * (2 * dj - 1) * per_y * here
            by_z += in_t * in_y * (2 * dk - 1) * per_z * here
            by_time += in_z * in_y * (2 * dm - 1) * per_second * here
    return value, by_x, by_y, by_z, by_time


@subkernel
def cell_of(nodes: Floats, first: int, stop: int, point: float) -> tuple[int, float, float]:
    """The cell of nodes[first:stop] that holds `point`, the share of it, and that share's slope."""
    low, high = first, stop - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if nodes[middle] <= point else (low, middle)
    slope = 1 / (nodes[high] - nodes[low])
    share = (point - nodes[low]) * slope
    return low - first, min(max(share, 0.0), 1.0), slope if 0 <= share <= 1 else 0.0

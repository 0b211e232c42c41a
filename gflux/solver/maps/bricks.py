"""A background's bricks on many subblocks at once: their bounds, and their values over time."""

import numpy as np

from gflux.solver.background import PackedBackground, cell_of
from gflux.solver.jit.compiled import allocating_subkernel, kernel, subkernel
from gflux.solver.segments import Floats, Indices, Singles


@subkernel
def _nodes_around(
    background: PackedBackground, brick: int, axis: int, low: float, high: float
) -> tuple[int, int]:
    """The range of a brick's nodes that shape it between two values; empty if it lies beyond."""
    nodes = background.nodes
    first = background.layout[brick, axis]
    stop = background.layout[brick, axis + 1]
    if high < nodes[first] or low >= nodes[stop - 1]:
        return 0, 0
    return cell_of(nodes, first, stop, low)[0], cell_of(nodes, first, stop, high)[0] + 2


@subkernel
def _line(background: PackedBackground, brick: int, m: int, k: int, j: int) -> int:
    """Where in `values` a line along x starts."""
    at = background.layout[brick]
    return at[5] + ((m * (at[2] - at[1]) + k) * (at[3] - at[2]) + j) * (at[4] - at[3])


@kernel
def highest_bricks(background: PackedBackground, boxes: Floats, start: float, end: float) -> Floats:
    """The most (K) that bricks add in each of `boxes` (n, 4), at any depth, between two times."""
    highest, layout = np.zeros(len(boxes)), background.layout
    for brick in range(len(layout)):
        first, stop = _nodes_around(background, brick, 0, start, end)
        for n in range(len(boxes) if stop else 0):
            front, back = _nodes_around(background, brick, 2, boxes[n, 2], boxes[n, 3])
            left, right = _nodes_around(background, brick, 3, boxes[n, 0], boxes[n, 1])
            most = 0.0
            for m in range(first, stop if right else 0):
                for k in range(layout[brick, 2] - layout[brick, 1]):
                    for j in range(front, back):
                        line = _line(background, brick, m, k, j)
                        for i in range(left, right):
                            most = max(most, background.values[line + i])
            highest[n] += most
    return highest


@kernel
def bricks_on_subblocks(
    background: PackedBackground, x: Floats, y: Floats, z: Floats, start: float, end: float
) -> tuple[Indices, Floats, Singles]:
    """The `firsts`, `knots` and `bricks` of `EpochHeat`, for axes `x` and `y` (subblock, point)."""
    firsts, knots = np.zeros(len(x) + 1, np.intp), np.empty(len(x) * (len(background.nodes) + 2))
    for n in range(len(x)):
        firsts[n + 1] = firsts[n] + _fill_knots(
            background, x[n], y[n], start, end, knots[firsts[n] :]
        )
    values = np.zeros((firsts[-1], len(z) * y.shape[1] * x.shape[1]), np.float32)
    for n in range(len(x)):
        own = slice(firsts[n], firsts[n + 1])
        for brick in range(len(background.layout)):
            if _meets(background, brick, x[n], y[n], start, end):
                _add_brick(background, brick, (x[n], y[n], z), knots[own], values[own])
    return firsts, knots[: firsts[-1]], values


@subkernel
def _meets(
    background: PackedBackground, brick: int, x: Floats, y: Floats, start: float, end: float
) -> bool:
    """Whether a brick reaches the ascending axes (m) between two times (s)."""
    return (
        _nodes_around(background, brick, 0, start, end)[1] > 0
        and _nodes_around(background, brick, 2, y[0], y[-1])[1] > 0
        and _nodes_around(background, brick, 3, x[0], x[-1])[1] > 0
    )


@subkernel
def _fill_knots(
    background: PackedBackground, x: Floats, y: Floats, start: float, end: float, knots: Floats
) -> int:
    """Ascending times between which the bricks are linear. Returns how many: 0 without bricks."""
    count, layout = 0, background.layout
    for brick in range(len(layout)):
        if not _meets(background, brick, x, y, start, end):
            continue
        if count == 0:
            knots[0], knots[1], count = start, end, 2
        for node in range(layout[brick, 0], layout[brick, 1]):
            time = background.nodes[node]
            at = cell_of(knots, 0, count, time)[0] + 1
            if knots[at - 1] < time < knots[at]:
                for later in range(count, at, -1):
                    knots[later] = knots[later - 1]
                knots[at], count = time, count + 1
    return count


@allocating_subkernel
def _add_brick(
    background: PackedBackground,
    brick: int,
    axes: tuple[Floats, Floats, Floats],
    times: Floats,
    out: Singles,
) -> None:
    """Interpolate along time, z and y onto the brick's few nodes along x, and from those."""
    (x, y, z), at, nodes = axes, background.layout[brick], background.nodes
    left, right = _nodes_around(background, brick, 3, x[0], x[-1])
    along = np.zeros((right - left, len(x)), np.float32)
    for i in range(len(x)):
        if nodes[at[3]] <= x[i] < nodes[at[4] - 1]:
            cell, share, _ = cell_of(nodes, at[3], at[4], x[i])
            along[cell - left, i], along[cell + 1 - left, i] = 1 - share, share
    for n in range(len(times)):
        m, in_t, _ = cell_of(nodes, at[0], at[1], times[n])
        for j in range(len(y) if nodes[at[0]] <= times[n] < nodes[at[1] - 1] else 0):
            row, in_y, _ = cell_of(nodes, at[2], at[3], y[j])
            for k in range(len(z) if nodes[at[2]] <= y[j] < nodes[at[3] - 1] else 0):
                level, in_z, _ = cell_of(nodes, at[1], at[2], z[k])
                target = out[n, (k * len(y) + j) * len(x) :]
                for node in range(left, right):
                    value = 0.0
                    for corner in range(8):
                        dm, dk, dj = corner >> 2, corner >> 1 & 1, corner & 1
                        weight = (in_t if dm else 1 - in_t) * (in_z if dk else 1 - in_z)
                        line = _line(background, brick, m + dm, level + dk, row + dj)
                        value += (
                            weight * (in_y if dj else 1 - in_y) * background.values[line + node]
                        )
                    for i in range(len(x)):
                        target[i] += np.float32(value) * along[node - left, i]

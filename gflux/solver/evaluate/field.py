"""The rise on a grid at one moment: raw segments as puffs, and the patches for all the rest."""

import math

import numpy as np

from gflux.solver.evaluate.grid import add_flat, add_puffs, axis_factors
from gflux.solver.history.packed import (
    COUNT,
    FIRST,
    OFFSET,
    ORIGIN,
    RANK,
    SPACING,
    STOP,
    TIME,
    PackedHeat,
    merged_until,
)
from gflux.solver.jit.compiled import allocating_subkernel, kernel, spliced_subkernel
from gflux.solver.quadrature.model import QuadratureRule
from gflux.solver.quadrature.puffs import emit, shallowest_depth
from gflux.solver.segments import Floats


@spliced_subkernel
def add_heat(
    packed: PackedHeat,
    rule: QuadratureRule,
    time: float,
    until: float,
    x: Floats,
    y: Floats,
    z: Floats,
    out: Floats,
) -> None:
    """Add the rise at `time`, from all heat put in before `until`, to `out` (z · y · x,), in K."""
    tick, since = merged_until(packed, time, until)
    box = (x[0], x[-1], y[0], y[-1])
    puffs = emit(packed.rows, rule, time, since, until, box, shallowest_depth(z, packed.walls))
    add_puffs(puffs, rule, packed.walls, x, y, z, out)
    add_patches(packed, rule, time, tick, x, y, z, out)


@kernel
def add_on_grids(
    packed: PackedHeat,
    rule: QuadratureRule,
    times: Floats,
    untils: Floats,
    axes: tuple[Floats, Floats, Floats],
    out: Floats,
) -> None:
    """`add_heat` to each row of `out`. An axis has one row of points for all times, or one each."""
    x, y, z = axes
    for n in range(len(times)):
        add_heat(
            packed, rule, times[n], untils[n], x[n % len(x)], y[n % len(y)], z[n % len(z)], out[n]
        )


@allocating_subkernel
def add_patches(
    packed: PackedHeat,
    rule: QuadratureRule,
    time: float,
    tick: float,
    x: Floats,
    y: Floats,
    z: Floats,
    out: Floats,
) -> None:
    """Add the patches that are in use at `tick`, as they stand at `time`."""
    table, weights, walls = packed.patches, packed.weights, packed.walls
    for n in range(len(table)):
        if not table[n, FIRST] <= tick < table[n, STOP]:
            continue
        patch = table[n]
        variance = 2 * rule.diffusivity * (time - patch[TIME])
        left, along = _window(patch, 0, variance, rule.reach, x, walls)
        front, across = _window(patch, 1, variance, rule.reach, y, walls)
        columns, rows = along.shape[1], across.shape[1]
        if columns == 0 or rows == 0:
            continue
        _, down = _window(patch, 2, variance, rule.reach, z, walls)
        rank, width, height = int(patch[RANK]), int(patch[COUNT]), int(patch[COUNT + 1])
        planes = weights[int(patch[OFFSET]) :]
        profiles = planes[height * rank * width :][: rank * down.shape[1]]
        shares = np.dot(down, profiles.reshape((rank, -1)).T)
        scale, right = (2 * math.pi * variance) ** -1.5, np.zeros((width, len(x)))
        for i in range(len(x)):
            for node in range(columns):
                right[left + node, i] = scale * along[i, node]
        window = planes[front * rank * width :][: rows * rank * width].reshape((rows, -1))
        lines = np.dot(across, window).reshape((len(y), rank, width))
        stacked = np.zeros((len(z) * len(y), width))
        for k in range(len(z)):
            for j in range(len(y)):
                row = np.uint64(k * len(y) + j)
                for r in range(rank):
                    for i in range(width):
                        stacked[row, i] += shares[k, r] * lines[j, r, i]
        add_flat(np.dot(stacked, right), out)


@allocating_subkernel
def _window(
    patch: Floats, axis: int, variance: float, reach: float, points: Floats, walls: Floats
) -> tuple[int, Floats]:
    """The first node within reach along one axis, and the factors (point, node) from there on."""
    origin, spacing = patch[ORIGIN + axis], patch[SPACING]
    low, high = walls[axis, 0], walls[axis, 1]
    first, stop = 0.0, patch[COUNT + axis]
    if low == -math.inf and high == math.inf:  # a node beyond a wall may have its image nearby
        margin = reach * math.sqrt(variance)
        first = max(first, np.ceil((points[0] - margin - origin) / spacing))
        stop = min(stop, np.floor((points[-1] + margin - origin) / spacing) + 1)
    count = int(max(stop - first, 0.0))
    nodes, factors = np.empty((2, count)), np.empty((len(points), count))
    for n in range(count):
        nodes[0, n], nodes[1, n] = origin + (first + n) * spacing, 0.5 / variance
    axis_factors(nodes[0], nodes[1], points, low, high, factors)
    return int(first), factors

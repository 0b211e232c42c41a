"""Temperatures at given moments: on a grid, or at scattered points."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from gflux.solver.evaluate.field import add_on_grids, add_patches
from gflux.solver.evaluate.grid import Reals, add_puffs
from gflux.solver.history.heat import Heat
from gflux.solver.history.packed import PackedHeat, merged_until
from gflux.solver.jit.compiled import kernel
from gflux.solver.quadrature.model import QuadratureRule
from gflux.solver.quadrature.puffs import emit, shallowest_depth
from gflux.solver.segments import Floats

_WINDOW = 112  # points a side; a puff meets only the windows that it reaches


def as_floats(values: ArrayLike) -> Floats:
    """A flat, writable float64 copy: the one array type that kernels are compiled for."""
    return np.array(values, dtype=float).ravel()


def frames(
    heat: Heat,
    times: ArrayLike,
    x: ArrayLike,
    y: ArrayLike,
    z: ArrayLike,
    dtype: DTypeLike = np.float64,
) -> NDArray[Any]:
    """Temperatures in K, shape (time, z, y, x), on ascending axes in m."""
    times, x, y, z = map(as_floats, (times, x, y, z))
    out = np.empty((len(times), len(z), len(y), len(x)), dtype)
    if out.size:
        uniform = heat.background.uniform(times)
        _fill_frames(heat.packed, heat.model.rule, times, uniform, x, y, z, out)
        if heat.background.bricks:
            out += heat.background.bricks_on_grid(times, x, y, z)
    return out


def point_temperatures(
    heat: Heat, x: ArrayLike, y: ArrayLike, z: ArrayLike, t: ArrayLike
) -> Floats:
    """Temperatures in K at points (m) and moments (s), which are broadcast."""
    given = np.broadcast_arrays(x, y, z, t)
    x, y, z, t = map(as_floats, given)
    out = heat.background.at(x, y, z, t)
    axes = x.reshape(-1, 1), y.reshape(-1, 1), z.reshape(-1, 1)
    add_on_grids(heat.packed, heat.model.rule, t, t, axes, out.reshape(-1, 1))
    return out.reshape(given[0].shape)


@kernel
def _fill_frames(
    packed: PackedHeat,
    rule: QuadratureRule,
    times: Floats,
    uniform: Floats,
    x: Floats,
    y: Floats,
    z: Floats,
    out: Reals,
) -> None:
    """Fill `out` (K; time, z, y, x) with `uniform` (K; time) plus the puffs and the patches."""
    box, shallowest = (x[0], x[-1], y[0], y[-1]), shallowest_depth(z, packed.walls)
    width = math.ceil(len(x) / math.ceil(len(x) / _WINDOW))
    height = math.ceil(len(y) / math.ceil(len(y) / _WINDOW))
    scratch = np.empty(len(z) * height * width)
    for frame in range(len(times)):
        time = times[frame]
        tick, since = merged_until(packed, time, time)
        puffs = emit(packed.rows, rule, time, since, time, box, shallowest)
        for front in range(0, len(y), height):
            for left in range(0, len(x), width):
                xs, ys = x[left : left + width], y[front : front + height]
                window = scratch[: len(z) * len(ys) * len(xs)]
                for i in range(len(window)):
                    window[i] = uniform[frame]
                add_puffs(puffs, rule, packed.walls, xs, ys, z, window)
                add_patches(packed, rule, time, tick, xs, ys, z, window)
                for k in range(len(z)):
                    for j in range(len(ys)):
                        source = window[(k * len(ys) + j) * len(xs) :]
                        target = out[frame, k, front + j, left:]
                        for i in range(len(xs)):
                            target[i] = source[i]

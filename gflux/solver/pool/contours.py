"""Where the liquidus lies on one grid in the beam's frame."""

import math

import numpy as np
from numpy.typing import NDArray

from gflux.solver.jit.compiled import allocating_subkernel
from gflux.solver.pool.beam_frame import (
    BeamFrame,
    inside_walls,
)
from gflux.solver.segments import Floats


@allocating_subkernel
def flood_outline(
    rise: Floats,
    u: Floats,
    v: Floats,
    seed_u: float,
    seed_v: float,
    walls: Floats,
    view: BeamFrame,
    edges: Floats,
) -> NDArray[np.bool_]:
    """Flood the pool from the seed. Returns its points, and sets `edges` to its extent.

    An edge beyond the grid is infinite; all are NaN if the grid misses the pool.
    """
    pool, stack, count = np.zeros(rise.shape, np.bool_), np.empty(rise.size, np.int64), 0
    du, dv, level = u[1] - u[0], v[1] - v[0], view.level
    edges[0] = edges[1] = edges[2] = edges[3] = math.nan
    left, front = math.floor((seed_u - u[0]) / du), math.floor((seed_v - v[0]) / dv)
    for j in range(max(front, 0), min(front + 2, len(v))):
        for i in range(max(left, 0), min(left + 2, len(u))):
            if rise[j, i] > level and inside_walls(walls, view, u[i], v[j]) >= 0:
                pool[j, i], stack[count] = True, j * len(u) + i
                edges[0], edges[1], edges[2], edges[3] = u[i], u[i], v[j], v[j]
                count += 1
    while count:
        count -= 1
        j, i = stack[count] // len(u), stack[count] % len(u)
        for side in range(4):
            sign = 2 * (side % 2) - 1
            column, row = (i + sign, j) if side < 2 else (i, j + sign)
            share = math.inf
            if 0 <= column < len(u) and 0 <= row < len(v):
                if pool[row, column]:
                    continue
                if rise[row, column] <= level:
                    share = (rise[j, i] - level) / (rise[j, i] - rise[row, column])
                beyond = inside_walls(walls, view, u[column], v[row])
                if beyond < 0:
                    within = inside_walls(walls, view, u[i], v[j])
                    share = min(share, within / (within - beyond))
                if share == math.inf:
                    pool[row, column], stack[count] = True, row * len(u) + column
                    count += 1
                    continue
            edge = u[i] + sign * share * du if side < 2 else v[j] + sign * share * dv
            edges[side] = max(edges[side], edge) if sign > 0 else min(edges[side], edge)
    return pool


@allocating_subkernel
def deepest_crossing(
    rise: Floats,
    level: float,
    u: Floats,
    v: Floats,
    z: Floats,
    pool: NDArray[np.bool_],
    outline: Floats,
) -> tuple[float, float, float]:
    """The deepest crossing of `level` under `pool`, and its u and v; 0 if no depth in `z` melts."""
    deepest, at_u, at_v = 0.0, 0.0, 0.0
    for j in range(len(v)):
        row = min(max(round((v[j] - outline[2]) / outline[3]), 0), pool.shape[0] - 1)
        for i in range(len(u)):
            column = min(max(round((u[i] - outline[0]) / outline[1]), 0), pool.shape[1] - 1)
            k = len(z)
            while pool[row, column] and k > 0 and rise[k - 1, j, i] > level:
                k -= 1
            if k == 0:
                return -z[0], u[i], v[j]
            if k < len(z) and z[k - 1] < -deepest:
                hot, cold = rise[k, j, i], max(rise[k - 1, j, i], 1e-9 * level)
                depth = -z[k] + (z[k] - z[k - 1]) * math.log(hot / level) / math.log(hot / cold)
                if depth > deepest:
                    deepest, at_u, at_v = depth, u[i], v[j]
    return deepest, at_u, at_v

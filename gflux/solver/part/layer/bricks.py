"""Fields on cells as small bricks of a background."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from gflux.solver.background import Brick
from gflux.solver.jit.compiled import kernel
from gflux.solver.part.cells.grid import CellGrid, centres
from gflux.solver.segments import Box, Flags, Floats, Indices, Singles

COLD = 0.1  # K
NEGLIGIBLE = 0.25  # K
AGEING = 1.35  # from one field of cooling heat to the next

_RELATIVE = 0.01  # of a node's value: what leaving the node out may cost, beside that
_MOST_SKIPPED = 5
_DETAILED = 2.0  # cells from the beam, within which a field changes much within a few steps


def bricks_of(
    times: Floats, grid: CellGrid, fields: Singles, negligible: float = NEGLIGIBLE
) -> list[Brick]:
    """`fields` (K; time, depth, y, x) as one brick or none, without what is `negligible` (K)."""
    largest = np.maximum(fields.max(axis=0), -fields.min(axis=0))
    matters = largest.max(axis=0) > negligible
    if not matters.any():
        return []
    rows = _span(matters.any(axis=1))
    columns = _span(matters.any(axis=0))
    planes = slice(_span(largest.max(axis=(1, 2)) > negligible).stop)
    x = centres(grid.x)[columns]
    y = centres(grid.y)[rows]
    # Heat comes from above, so the top shows which nodes are needed, unless it has no part in it.
    sampled_planes = sorted({0, int(largest.sum(axis=(1, 2)).argmax())})
    sample = fields[:, sampled_planes, rows, columns]
    kept_t = _needed(times, sample, negligible)
    sample = sample[kept_t].reshape(-1, len(y), len(x))
    kept_y = _needed(y, sample.transpose(1, 0, 2), negligible)
    kept_x = _needed(x, sample[:, kept_y].transpose(2, 0, 1), negligible)
    z = -centres(grid.depths)[planes][::-1]
    values = np.empty((len(kept_t), len(z), len(kept_y), len(kept_x)), np.float32)
    _gather(fields[:, planes][:, ::-1], kept_t, kept_y + rows.start, kept_x + columns.start, values)
    return [Brick(times[kept_t], z, y[kept_y], x[kept_x], values)]


def fading_bricks(times: Floats, grid: CellGrid, fields: Singles) -> list[Brick]:
    """Bricks that fade slowly after their last field, so that they never end in a jump."""
    times = np.append(times, 10 * abs(times[-1]) + 1)
    return bricks_of(times, grid, np.concatenate([fields, np.zeros_like(fields[:1])]))


def details_of(
    times: Floats, grid: CellGrid, fields: Singles, kept: Flags, box: Box, negligible: float
) -> list[Brick]:
    """What interpolating between the `kept` times misses of `fields` (K; time, depth, y, x).

    That is only near the beam, so the brick covers little more than `box`.
    """
    near = CellGrid.around(box, grid.cell, _DETAILED * grid.cell, grid.depths)
    planes = int(grid.depths.searchsorted(_DETAILED * grid.cell)) + 1
    near = replace(near, depths=grid.depths[: planes + 1])
    details = fields[(slice(None), slice(planes), *grid.place_of(near.columns, near.rows))].copy()
    for first, last in pairwise(np.flatnonzero(kept).tolist()):
        if last > first + 1:
            shares = (times[first + 1 : last] - times[first]) / (times[last] - times[first])
            change = np.multiply.outer(shares.astype(np.float32), details[last] - details[first])
            details[first + 1 : last] -= change + details[first]
    details[kept] = 0
    details[:, -1] = 0
    return bricks_of(times, near, details, negligible)


def _span(matters: Flags) -> slice:
    """From just before the first that matters to just after the last."""
    found = np.flatnonzero(matters)
    return slice(max(found[0] - 1, 0), found[-1] + 2)


def _needed(nodes: Floats, values: Singles, negligible: float) -> Indices:
    """The nodes, along the first axis, that their neighbours do not interpolate well enough."""
    kept = np.ones(len(nodes), bool)
    _drop_nodes(nodes, np.ascontiguousarray(values).reshape(len(nodes), -1), negligible, kept)
    return np.flatnonzero(kept)


@kernel
def _drop_nodes(nodes: Floats, values: Singles, negligible: float, kept: Flags) -> None:
    """Set `kept` (node) to whether each inner node of `values` (K; node, point) is needed.

    It is if the straight line from the last kept node to the next one misses any of its values by
    more than negligible + _RELATIVE · |value|, or if too many in a row would go.
    """
    last = 0
    relative = np.float32(_RELATIVE)
    least = np.float32(negligible)
    for n in range(1, len(nodes) - 1):
        share = np.float32((nodes[n] - nodes[last]) / (nodes[n + 1] - nodes[last]))
        is_needed = n - last > _MOST_SKIPPED
        for i in range(np.uint64(values.shape[1])):
            before = values[last, i]
            here = values[n, i]
            error = before + share * (values[n + 1, i] - before) - here
            is_needed |= abs(error) > least + relative * abs(here)
        kept[n] = is_needed
        last = n if is_needed else last


@kernel
def _gather(
    fields: Singles, moments: Indices, rows: Indices, columns: Indices, out: Singles
) -> None:
    """Fill `out` with fields[moments][:, :, rows][..., columns], without the copies between."""
    for n in range(out.shape[0]):
        for k in range(out.shape[1]):
            for j in range(len(rows)):
                source = fields[moments[n], k, rows[j]]
                target = out[n, k, j]
                for i in range(len(columns)):
                    target[i] = source[np.uint64(columns[i])]

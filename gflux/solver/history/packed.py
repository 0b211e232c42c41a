"""A layer's heat as the plain arrays that kernels read."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gflux.solver.history.pyramid import ScheduledPatch
from gflux.solver.jit.compiled import subkernel
from gflux.solver.segments import Floats

# Columns of the table of patches. OFFSET is where a patch's planes, then its profiles, start.
FIRST, STOP, TIME, SPACING, ORIGIN, COUNT, RANK, OFFSET = 0, 1, 2, 3, 4, 7, 10, 11


class PackedHeat(NamedTuple):
    """One layer's heat as kernels read it."""

    rows: Floats
    patches: Floats
    weights: Floats
    walls: Floats
    origin: float  # when tick 0 starts, s
    slab: float  # the length of a tick, s; infinite where no row is merged


def pack(patches: Sequence[ScheduledPatch]) -> tuple[Floats, Floats]:
    """The `patches` and `weights` of `PackedHeat`."""
    table, weights, offset = np.empty((len(patches), 12)), [np.empty(0)], 0
    for row, (patch, first, stop) in zip(table, patches, strict=True):
        rows, rank, columns = patch.planes.shape
        counts = (columns, rows, patch.profiles.shape[1])
        row[:] = (first, stop, patch.time, patch.spacing, *patch.origin, *counts, rank, offset)
        weights += [patch.planes.ravel(), patch.profiles.ravel()]
        offset += patch.planes.size + patch.profiles.size
    return table, np.concatenate(weights)


@subkernel
def merged_until(packed: PackedHeat, time: float, until: float) -> tuple[float, float]:
    """The tick to use at `time` for the heat put in before `until`, and where raw rows begin."""
    if packed.slab == math.inf:
        return 0.0, -math.inf
    tick = np.floor((min(time, until + packed.slab) - packed.origin) / packed.slab)
    return tick, packed.origin + (tick - 1) * packed.slab

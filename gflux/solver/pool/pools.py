"""The melt pool under the beam over time: where to sample it, and its size there."""

from dataclasses import dataclass

import numpy as np

from gflux.solver.history.heat import Heat
from gflux.solver.history.horizon import with_nearer_horizon
from gflux.solver.numerics.nodes import gaussian_nodes
from gflux.solver.numerics.ragged import pieces_of
from gflux.solver.pool.beam_frame import NODE_STEPS, PoolHeat
from gflux.solver.pool.shape import measure_pools
from gflux.solver.rows import DEPTH, gaps
from gflux.solver.segments import Box, Floats, Segments
from gflux.solver.tracks import is_unbroken

_FEWEST = 400  # samples of a short layer
# σ between samples, by the path's length in σ
_LENGTHS, _STEPS = (0.5 * _FEWEST, 10 * _FEWEST, 4e4, 1e5), (0.5, 10, 10, 25)


@dataclass(frozen=True, eq=False)
class PoolSamples:
    """Moments (s) with the beam's place and σ (m) and its direction (radians from +x)."""

    time: Floats
    x: Floats
    y: Floats
    direction: Floats
    sigma: Floats

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice | np.ndarray) -> "PoolSamples":
        return PoolSamples(*(column[rows] for column in vars(self).values()))


def pool_samples(segments: Segments) -> PoolSamples:
    """Samples 0.5 to 25 σ apart along the path, and at each stroke's end, in strict order.

    Several beams' samples take turns.
    """
    lit = segments.lit()
    travel = lit.length / lit.sigma
    step = float(np.interp(travel.sum(), _LENGTHS, _STEPS))
    # Counting along the whole path thins out curves that are made of many short lines.
    counts = np.diff(np.floor(np.cumsum(travel / step) + 0.5), prepend=0).astype(int)
    goes_on = np.roll(is_unbroken(lit), -1)
    least = np.where(travel > 0, ~goes_on, np.clip(_FEWEST // max(len(lit), 1), 1, 20))
    counts = np.maximum(counts, least)
    row, number = pieces_of(counts)
    early = (counts[row] - 1 - number) / counts[row]
    time = lit.end[row] - early * lit.duration[row]
    order = np.argsort(time, kind="stable")
    simultaneous = np.arange(len(row)) - np.searchsorted(time[order], time[order] - 1e-9)
    early[order] += 0.01 * simultaneous.clip(0, 50) / counts[row[order]]
    samples = _samples_at(lit[row], early)
    return samples[np.unique(samples.time, return_index=True)[1]]


def _samples_at(rows: Segments, early: Floats | float) -> PoolSamples:
    """One sample on each row, the fraction `early` of it before its end."""
    dx, dy = rows.x1 - rows.x0, rows.y1 - rows.y0
    x, y = rows.x1 - early * dx, rows.y1 - early * dy
    return PoolSamples(rows.end - early * rows.duration, x, y, np.arctan2(dy, dx), rows.sigma)


def pools(heat: Heat, samples: PoolSamples, liquidus: float) -> Floats:
    """Length, width and depth (m) of the connected pool under the beam, shape (n, 3).

    They are 0 where the beam melts nothing, and NaN where the pool has no edge.
    """
    heat = with_nearer_horizon(heat)
    model, base = heat.model, heat.background.uniform(samples.time)
    melting_rise = max(liquidus - base.max(initial=0.0), 1.0)
    error = min(1e-3 * melting_rise / model.old_rise, 1e-3)
    counts = np.array([gaussian_nodes(half, 1.0, error) for half in NODE_STEPS])
    rule = model.shape_rule(melting_rise)
    packed = PoolHeat(heat.packed, heat.background.packed, rule, model.old_width, counts)
    return measure_pools(packed, np.column_stack([*vars(samples).values(), base]), float(liquidus))


def depth_near(heat: Heat, box: Box, liquidus: float) -> float:
    """About how deep (m) the pool usually is in `box`, from a few of the nearest segments."""
    rows = heat.rows[heat.rows[:, DEPTH] == 0]
    apart = gaps(rows, box)
    rows = rows[apart <= min(apart.min(initial=np.inf) + 1e-4, heat.model.old_width)]
    if not len(rows):
        return 0.0
    near = Segments(*rows[((np.arange(5) + 0.5) * len(rows) / 5).astype(int), :DEPTH].T)
    early = np.where(near.length > 6 * near.sigma, 0.4, 0.0)
    depths = pools(heat, _samples_at(near, early), liquidus)[:, 2]
    return float(np.median(depths[depths > 0])) if (depths > 0).any() else 0.0

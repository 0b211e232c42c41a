"""How the young heat at points answers to each piece's parameters."""

import math
from typing import NamedTuple

import numpy as np

from gflux.solver.evaluate.points import AGE, ROW, bells
from gflux.solver.evaluate.young_heat import YoungHeat
from gflux.solver.jit.compiled import inlined_subkernel, kernel, subkernel
from gflux.solver.jit.lanes import WIDTH, store
from gflux.solver.quadrature.puffs import VARIANCE
from gflux.solver.segments import Floats, Singles
from gflux.tuning.optimize.parameters.hottest import gather_around
from gflux.tuning.optimize.path.pieces import Indices

# A rise (K), and its derivatives in the variances across and in depth (K/m²).
RISE, BY_ACROSS, BY_DEPTH = range(3)


class Derivatives(NamedTuple):
    rise: Floats  # (point,), K
    of_rows: Floats  # (point, tuned row, 3): each row's own RISE, BY_ACROSS and BY_DEPTH
    ageing: Floats  # (point, piece), K: in the log of the duration, as it ages the heat before it


@kernel
def derivatives(points: Floats, tuned: Indices, spans: Floats, young: YoungHeat) -> Derivatives:
    """At points of shape (n, 4). `tuned` numbers the young rows that are tuned, and is −1 else.

    A point's time keeps its place in the path, so a slower piece ages the heat before it by the
    part of its span (start, end) in s that lies between the two. A puff's variances both grow by
    2 α a second, so  ageing = Σ over puffs of 2 α (BY_ACROSS + BY_DEPTH) · that part.
    """
    rise = np.zeros(len(points))
    of_rows = np.zeros((len(points), tuned.max() + 1, 3))
    ageing = np.zeros((len(points), len(spans)))
    terms = np.empty((3, WIDTH), np.float32)
    cloud = young.newest
    for p in range(len(points)):
        x, y, depth, time = points[p]
        rate_of_older = 0.0  # of the puffs from before all spans, which age alike
        for n in range(gather_around(young, x, y, depth, 0.0, time)):
            lane = n % WIDTH
            if lane == 0:
                _fill_terms(cloud, n, depth, terms)
            rise[p] += terms[RISE, lane]
            row = tuned[int(cloud[ROW, n])]
            if row >= 0:
                of_rows[p, row, RISE] += terms[RISE, lane]
                of_rows[p, row, BY_ACROSS] += terms[BY_ACROSS, lane] * _widening(young, n)
                of_rows[p, row, BY_DEPTH] += terms[BY_DEPTH, lane]
            rate = 2 * young.rule.diffusivity * (terms[BY_ACROSS, lane] + terms[BY_DEPTH, lane])
            if cloud[AGE, n] >= time - spans[0, 0]:
                rate_of_older += rate
            else:
                _add_ageing(spans, time, cloud[AGE, n], rate, ageing[p])
        _add_ageing(spans, time, math.inf, rate_of_older, ageing[p])
    return Derivatives(rise, of_rows, ageing)


@inlined_subkernel
def _widening(young: YoungHeat, n: int) -> float:
    """d variance / d σ² of puff n: 0 on a ring, and in an ellipse the mean of both axes'."""
    shape = young.rule.shape
    variance = young.newest[VARIANCE, n]
    at_birth = variance - 2e6 * young.rule.diffusivity * young.newest[AGE, n]
    is_ring = shape.share > 0 and abs(at_birth - (1e3 * shape.ring_sigma) ** 2) < 1e-6 * variance
    return 0.0 if is_ring else (1 + shape.aspect**2) / 2


@subkernel
def _fill_terms(cloud: Singles, first: int, depth: float, terms: Singles) -> None:
    """The three terms, shape (3, WIDTH), of the puffs from `first` on, under the cloud's origin.

    For a Gaussian,  ∂T/∂variance = ½ ∇²T  over the axes that share that variance.
    """
    heat, by_x, by_y, by_z, across, down = bells(cloud, first, 0.0, 0.0, -1e3 * depth, 0.0)
    store(terms, (RISE, 0), heat)
    store(terms, (BY_ACROSS, 0), 0.5e6 * heat * (by_x * by_x + by_y * by_y - 2 * across))
    store(terms, (BY_DEPTH, 0), 0.5e6 * heat * (by_z * by_z - down))


@subkernel
def _add_ageing(spans: Floats, time: float, age: float, rate: float, ageing: Floats) -> None:
    """Add `rate` (K/s) times the part (s) of each span that lies within `age` before `time`."""
    for k in range(len(spans)):
        between = min(time - spans[k, 0], age) - max(time - spans[k, 1], 0.0)
        ageing[k] += rate * max(between, 0.0)

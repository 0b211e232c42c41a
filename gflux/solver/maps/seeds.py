"""First lower bounds on a block's peaks."""

import math

import numpy as np

from gflux.solver.beam_shape import extent, finest
from gflux.solver.evaluate.subblock import aligned, all_bands, new_subblock, sum_on_subblock
from gflux.solver.jit.compiled import kernel
from gflux.solver.maps.passes import row_speed
from gflux.solver.maps.steps import PEAK
from gflux.solver.maps.time_march import Subblocks
from gflux.solver.quadrature.model import QuadratureRule
from gflux.solver.quadrature.panels import within_box
from gflux.solver.rows import END, SIGMA, START


@kernel
def seed_peaks(
    subblocks: Subblocks, rule: QuadratureRule, last: float, age: float, coldest: float
) -> None:
    """Raise the peaks to what the young heat alone gives while the beam is over each subblock.

    All heat is positive, so that is a lower bound. It spares the march from resolving each
    record that the approaching beam sets. Only heat up to `age` (s) is counted, at times up to
    `last` (s), over the `coldest` background (K).
    """
    rows, points = subblocks.rows, subblocks.states.shape[2]
    times, blend, values = np.empty(1), np.empty((1, 0)), aligned(1, points)
    everywhere = all_bands(values)
    for number in range(len(subblocks.states)):
        j, i = number // len(subblocks.x), number % len(subblocks.x)
        axes = (subblocks.x[i], subblocks.y[j], subblocks.z)
        grid = new_subblock(rows, rule, subblocks.walls, axes, subblocks.widest)
        done, peaks = -math.inf, subblocks.states[number, PEAK]
        for row in range(len(rows)):
            sigma = finest(rule.shape, rows[row, SIGMA])
            size = extent(rule.shape, rows[row, SIGMA], 0.5)
            enters, leaves = within_box(rows, row, grid.box, size)
            enters = max(max(enters, rows[row, START]), 0.0)
            leaves = min(min(leaves, rows[row, END]), last)
            if not leaves > enters:
                continue
            crossing = sigma / row_speed(rows, row)
            time = leaves if crossing == math.inf else max(enters + crossing, done + 2.5 * crossing)
            while done < time <= min(min(leaves + crossing, rows[row, END]), last):
                times[0] = done = time
                young = (rows, rule, time - age, time)
                sum_on_subblock(grid, young, (blend, values), times, 1, everywhere, values)
                for p in range(points):
                    peaks[p] = max(peaks[p], coldest + values[0, p])
                time += 2.5 * crossing

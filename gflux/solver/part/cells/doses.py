"""A beam's heat as doses: portions of energy, each put into the cells at one place and moment."""

import numpy as np

from gflux.solver.numerics.ragged import pieces_of
from gflux.solver.segments import Box, Floats, Segments

# A dose's columns, in s, m and J. DEPTH is that of the top of its own layer.
TIME, X, Y, DEPTH, SIGMA, DEPTH_SIGMA, ENERGY, COLUMNS = range(8)


def doses_of(segments: Segments, length: float, seconds: float, depth: float = 0.0) -> Floats:
    """Shape (n, COLUMNS), in order of time, for a layer whose top is `depth` m down.

    Each segment is cut into equal pieces of at most `seconds`, and of at most `length` m or half a
    σ, whichever is longer. A piece's energy, power × time, is put in at its middle.
    """
    lit = segments.lit()
    counts = np.maximum(lit.length / np.maximum(length, lit.sigma / 2), lit.duration / seconds)
    counts = np.ceil(counts - 1e-6).clip(1)
    row, piece = pieces_of(counts)
    share = (piece + 0.5) / counts[row]
    doses = np.empty((len(row), COLUMNS))
    doses[:, TIME] = lit.start[row] + share * lit.duration[row]
    doses[:, X] = lit.x0[row] + share * (lit.x1 - lit.x0)[row]
    doses[:, Y] = lit.y0[row] + share * (lit.y1 - lit.y0)[row]
    doses[:, DEPTH] = depth
    doses[:, SIGMA] = lit.sigma[row]
    doses[:, DEPTH_SIGMA] = lit.depths()[row]
    doses[:, ENERGY] = (lit.power * lit.duration / counts)[row]
    return in_time_order(doses)


def in_time_order(doses: Floats) -> Floats:
    return doses[np.argsort(doses[:, TIME], kind="stable")]


def box_of(doses: Floats) -> Box:
    """Where their heat falls: within 2 σ of their centres."""
    low = doses.min(axis=0).tolist()
    high = doses.max(axis=0).tolist()
    radius = 2 * high[SIGMA]
    return low[X] - radius, high[X] + radius, low[Y] - radius, high[Y] + radius

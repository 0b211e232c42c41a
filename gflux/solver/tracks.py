"""Which segments make up one track: the one rule for jumps, pauses and corners."""

import math

import numpy as np

from gflux.solver.segments import Flags, Floats, Segments

TOUCHING = 1e-7  # m; a shorter jump is rounding
_AT_ONCE = 1e-9  # s; so is a shorter pause
_CORNER = math.cos(math.radians(40))


def jump_lengths(lit: Segments) -> Floats:
    """How far (m) each segment starts from the end of the one before it; inf for the first."""
    lengths = np.full(len(lit), np.inf)
    lengths[1:] = np.hypot(lit.x0[1:] - lit.x1[:-1], lit.y0[1:] - lit.y1[:-1])
    return lengths


def is_unbroken(lit: Segments) -> Flags:
    """Whether each segment follows the one before it with no jump and no pause."""
    unbroken = jump_lengths(lit) < TOUCHING
    unbroken[1:] &= np.abs(lit.start[1:] - lit.end[:-1]) < _AT_ONCE
    return unbroken


def continues(lit: Segments) -> Flags:
    """Whether each segment is a line that goes on from the one before it, round no corner."""
    dx = lit.x1 - lit.x0
    dy = lit.y1 - lit.y0
    goes_on = is_unbroken(lit)
    goes_on[1:] &= dx[:-1] * dx[1:] + dy[:-1] * dy[1:] > _CORNER * lit.length[:-1] * lit.length[1:]
    return goes_on

"""Where the melt depth is held: under each piece, and under the earlier tracks beside it."""

import numpy as np
from scipy.spatial import KDTree

from gflux.solver.segments import Floats
from gflux.tuning.optimize.path.pieces import Indices, Pieces

_CANDIDATES = 16
_BLOCK = 20_000  # pieces at a time, to bound the memory
_LONGEST_RUN = 30  # of spots that pass a place together


def depth_points(pieces: Pieces, sigma: Floats, depth: float) -> Floats:
    """Each piece's middle, then two places on earlier tracks or NaN; shape (piece, 3, 2), in m.

    A pool leans towards the tracks that are still warm, and may melt them deeper than its own.
    """
    places = np.full((len(pieces), 3, 2), np.nan)
    places[:, 0] = pieces.middle
    tree = KDTree(pieces.middle)
    for first in range(0, len(pieces), _BLOCK):
        own = np.arange(first, min(first + _BLOCK, len(pieces)))
        near = tree.query(pieces.middle[own], np.arange(min(_CANDIDATES, len(pieces))) + 1)[1]
        places[own, 1:] = _beside(pieces, own, near, sigma[own, None], depth)
    return places


def _beside(pieces: Pieces, own: Indices, near: Indices, sigma: Floats, depth: float) -> Floats:
    """For each `own` piece, the two nearest places abreast of it on the pieces `near` it."""
    chords = pieces.chord[near]
    away = pieces.middle[near] - pieces.middle[own, None]
    along = -(away * chords).sum(axis=2) / np.maximum((chords**2).sum(axis=2), 1e-30)
    away += np.clip(along, -0.5, 0.5)[..., None] * chords
    distance = np.linalg.norm(away, axis=2)
    ahead = np.abs((away * pieces.chord[own, None]).sum(axis=2))
    usable = (near < own[:, None]) & (distance > sigma / 10) & (distance < 2 * (sigma + depth))
    usable &= ahead <= 0.5 * distance * pieces.length[own, None]
    distance[~usable] = np.inf
    places = np.full((len(own), 2, 2), np.nan)
    for n in range(2):
        offset = away[np.arange(len(own)), distance.argmin(axis=1)]
        is_found = np.isfinite(distance).any(axis=1, keepdims=True)
        places[:, n] = np.where(is_found, pieces.middle[own] + offset, np.nan)
        distance[np.linalg.norm(away - offset[:, None], axis=2) < 0.7 * sigma] = np.inf
    return places


def passing_time(pieces: Pieces, sigma: Floats) -> Floats:
    """From each piece's middle until the beam is three sigma away, or has paused; in s."""
    reach = 3 * sigma
    leaves = pieces.end.copy()
    is_near = pieces.length == 0
    for ahead in range(1, _LONGEST_RUN if is_near.any() else 0):
        later = np.minimum(np.arange(len(pieces)) + ahead, len(pieces) - 1)
        is_near &= np.linalg.norm(pieces.middle[later] - pieces.middle, axis=1) < reach
        is_near &= pieces.start[later] - leaves < 2 * pieces.duration
        leaves[is_near] = pieces.end[later[is_near]]
    along_line = reach * pieces.duration / np.maximum(pieces.length, 1e-30)
    return np.where(pieces.length > 0, along_line, leaves - pieces.start - pieces.duration / 2)

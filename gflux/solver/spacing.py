"""The hatch spacing of a layer, measured from its path in whatever order that is scanned."""

import numpy as np

from gflux.solver.segments import Floats, Segments

# Tracks further apart than both stand alone.
_WIDEST = 0.6e-3  # m
_WIDEST_IN_SIGMAS = 10.0
_RAYS = 25


def hatch_spacing(lit: Segments) -> float:
    """The usual distance (m) from a track or a spot to the next; 0 if they stand alone."""
    is_spot = lit.length < lit.sigma / 100
    if lit.duration[is_spot].sum() > lit.duration.sum() / 2:
        gaps = _gaps_between_spots(lit[is_spot])
    else:
        gaps = _gaps_between_lines(lit[~is_spot])
    near = gaps[gaps <= max(_WIDEST, _WIDEST_IN_SIGMAS * float(np.median(lit.sigma)))]
    return float(np.median(near)) if len(near) > len(gaps) / 4 else 0.0


def _gaps_between_spots(spots: Segments) -> Floats:
    from scipy.spatial import KDTree

    places = np.unique(np.column_stack([spots.x0, spots.y0]), axis=0)
    return np.asarray(KDTree(places).query(places[:: 1 + len(places) // 1000], 2)[0][:, 1])


def _gaps_between_lines(lines: Segments) -> Floats:
    """From points spread along the lines, the distance sideways to the nearest other line."""
    length = lines.length
    dx = lines.x1 - lines.x0
    dy = lines.y1 - lines.y0
    rows = np.searchsorted(length.cumsum(), (np.arange(_RAYS) + 0.5) / _RAYS * length.sum())
    gaps = []
    for row in np.unique(rows):
        x = lines.x0 - (lines.x0[row] + dx[row] / 2)
        y = lines.y0 - (lines.y0[row] + dy[row] / 2)
        first = x * dx[row] + y * dy[row]  # how far each line's ends lie ahead of the ray
        last = first + dx * dx[row] + dy * dy[row]
        met = np.flatnonzero((first * last <= 0) & (first != last))
        share = first[met] / (first[met] - last[met])
        apart = np.hypot(x[met] + share * dx[met], y[met] + share * dy[met])
        gaps.append(apart[apart > lines.sigma[row] / 20].min(initial=np.inf))
    return np.array(gaps)

"""From the pieces that a plane cuts from a mesh to closed rings, and on to the area inside."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gflux.solver.segments import Floats

Indices = NDArray[np.int64]

_FEW = 300  # points that are quicker to compare than a tree is to import
_STRAIGHT = 1e-8  # m: a corner this near the line between its neighbours is none
_MM = 1e3  # The library is made for parts in mm.


class OpenError(Exception):
    """An outline does not close. The argument is one of its loose ends: x and y in m."""


def _plane(points: Floats) -> NDArray[np.complex128]:
    return points[:, 0] + 1j * points[:, 1]


def _exact_matches(starts: Floats, ends: Floats) -> Indices:
    """For each end a start of its own at the very same place, or -1."""
    heads, tails = _plane(starts), _plane(ends)
    by_head, by_tail = np.argsort(heads), np.argsort(tails)
    heads, tails = heads[by_head], tails[by_tail]
    at = np.searchsorted(heads, tails) + np.arange(len(tails)) - np.searchsorted(tails, tails)
    is_found = np.append(heads, np.nan)[np.minimum(at, len(heads))] == tails
    following = np.full(len(ends), -1)
    following[by_tail[is_found]] = by_head[at[is_found]]
    return following


def _nearest(points: Floats, to: Floats) -> tuple[Floats, Indices]:
    """For each of `to`, how far the nearest of `points` is, and which that is."""
    if len(points) <= _FEW:
        distance = np.abs(_plane(to)[:, None] - _plane(points))
        return distance.min(axis=1), distance.argmin(axis=1)
    from scipy.spatial import KDTree

    return KDTree(points).query(to)


def _bridge_cracks(starts: Floats, ends: Floats, following: Indices, widest: float) -> None:
    """Join the loose ends to the loose starts, the nearest first."""
    while len(loose := np.flatnonzero(following < 0)):
        free = np.delete(np.arange(len(starts)), following[following >= 0])
        gap, nearest = _nearest(starts[free], ends[loose])
        if gap.max() > widest:
            raise OpenError(ends[loose[gap.argmax()]])
        order = np.argsort(gap, kind="stable")
        first = order[np.unique(nearest[order], return_index=True)[1]]
        following[loose[first]] = free[nearest[first]]


def _cycles(following: list[int]) -> list[list[int]]:
    cycles, is_seen = [], bytearray(len(following))
    for piece in range(len(following)):
        cycle = []
        while not is_seen[piece]:
            is_seen[piece] = True
            cycle.append(piece)
            piece = following[piece]
        if cycle:
            cycles.append(cycle)
    return cycles


def _joined(pieces: Floats, widest: float) -> list[Floats]:
    starts, ends = pieces[:, 0], pieces[:, 1]
    following = _exact_matches(starts, ends)
    if (following >= 0).all():
        return [starts[cycle] for cycle in _cycles(following.tolist())]
    _bridge_cracks(starts, ends, following, widest)
    return [pieces[cycle].reshape(-1, 2) for cycle in _cycles(following.tolist())]


def rings_of(pieces: Floats, widest: float) -> list[Floats]:
    """The rings that directed pieces, shape (n, 2, 2), join up to. Raises `OpenError`.

    Gaps up to `widest` (m) are bridged. Where several pieces meet, any pairing gives the same
    winding numbers.
    """
    pieces = pieces[(pieces[:, 0] != pieces[:, 1]).any(axis=1)]
    try:
        return _joined(pieces, widest)
    except OpenError:  # Perhaps a face is there twice.
        return _joined(np.unique(pieces, axis=0), widest)


def wound(rings: list[Floats], is_positive: bool) -> Any:
    """The manifold3d area that the rings wind around at all, or only anticlockwise on balance.

    Either way overlaps are solid and hollows are not.
    """
    from manifold3d import CrossSection

    return (CrossSection if is_positive else CrossSection.non_zero)([ring * _MM for ring in rings])


def united(areas: list[Any]) -> Any:
    """Areas of `wound` as one shapely area, in m."""
    import shapely
    from manifold3d import CrossSection, OpType

    area = CrossSection.batch_boolean(areas, OpType.Add)
    outlines = [ring / _MM for ring in area.simplify(_STRAIGHT * _MM).to_polygons()]
    if not outlines:
        return shapely.MultiPolygon()
    counts = np.repeat(np.arange(len(outlines)), [len(ring) for ring in outlines])
    loops = shapely.linearrings(np.vstack(outlines), indices=counts)
    return _nested(loops)


def _nested(loops: Any) -> Any:
    """The area of rings that do not cross: anticlockwise around solid, clockwise around holes."""
    import shapely

    is_outer, discs = shapely.is_ccw(loops), shapely.polygons(loops)
    outer, holes = discs[is_outer], discs[~is_outer]
    owner = np.full(len(holes), -1)
    if len(holes):
        hole, around = shapely.STRtree(outer).query(shapely.point_on_surface(holes), "within")
        size = shapely.area(outer)[around]
        order = np.flatnonzero(size > shapely.area(holes)[hole])
        order = order[np.argsort(-size[order])]
        owner[hole[order]] = around[order]  # The smallest is assigned last.
    owners = np.append(np.arange(len(outer)), owner[owner >= 0])
    order = np.argsort(owners, kind="stable")
    rings = np.append(loops[is_outer], loops[~is_outer][owner >= 0])
    area = shapely.MultiPolygon(list(shapely.polygons(rings[order], indices=owners[order])))
    return (
        area
        if area.is_valid
        else shapely.make_valid(area, method="structure", keep_collapsed=False)
    )

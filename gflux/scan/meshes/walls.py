"""Faces that bound no solid: walls of no thickness, and the rims of open surfaces."""

from typing import Any

import numpy as np

from gflux.scan.meshes.orient import Indices, neighbours, shells, weld
from gflux.scan.moves import Mask
from gflux.solver.segments import Floats

_NEAR = 1e-7  # m: lines this near each other are one
_FORWARD = np.array([0.8731, 0.4875])  # a direction that no wall is likely to be square to
_COMPARISONS = 2_000_000  # of edges with edges, in the search for a rim
_LEAST_TRIED = 30


def wall_lines(pieces: Floats, area: Any) -> Any:
    """The shapely lines, each once, along which cut pieces (n, 2, 2) run outside a shapely area."""
    import shapely

    solid = area.buffer(_NEAR, join_style="mitre")
    shapely.prepare(solid)
    pieces = pieces[(pieces[:, 0] != pieces[:, 1]).any(axis=1)]
    pieces = np.unique(pieces[~shapely.covers(solid, shapely.linestrings(pieces))], axis=0)
    lines = shapely.linestrings(pieces)
    # The two sides of a wall run opposite ways, but need not be cut at the same points.
    is_forward = (pieces[:, 1] - pieces[:, 0]) @ _FORWARD > 0
    middles = shapely.points(pieces.mean(axis=1))
    doubled = shapely.STRtree(lines[is_forward]).query(middles, "dwithin", _NEAR)[0]
    lines = np.delete(lines, doubled[~is_forward[doubled]])
    joined = shapely.line_merge(shapely.MultiLineString(list(lines))).simplify(_NEAR / 10)
    parts = shapely.get_parts(joined if area.is_empty else joined.difference(area))
    return parts[~shapely.covers(solid, parts) & (shapely.length(parts) > _NEAR)]


def _free_edges(vertices: Floats, faces: Indices) -> tuple[Indices, Floats, Floats]:
    """The edges that only one face has: that face, and their two ends (m), each shape (n, 3)."""
    edges = np.stack([faces, np.roll(faces, -1, axis=1)], axis=2).reshape(-1, 2)
    keys = edges.min(axis=1) * len(vertices) + edges.max(axis=1)
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    free = first[counts == 1]
    return free // 3, vertices[edges[free, 0]], vertices[edges[free, 1]]


def closed_and_open(triangles: Floats, widest: float) -> tuple[Floats, Floats]:
    """The triangles (n, 3, 3) of closed bodies, cracked by up to `widest` m, and all the others.

    A surface with a rim is open. Taking it away may open those that hung on it, and so on.
    """
    vertices, faces = weld(triangles)
    is_closed = np.ones(len(faces), bool)
    while is_closed.any() and open_rim(vertices, faces[is_closed], widest) is not None:
        is_open = _has_rim(vertices, faces[is_closed], widest)
        if not is_open.any():
            break
        is_closed[is_closed] = ~is_open
    return vertices[faces[is_closed]], vertices[faces[~is_closed]]


def _has_rim(vertices: Floats, faces: Indices, widest: float) -> Mask:
    """Whether each face is of a shell with a free edge that is not the lip of a crack."""
    from scipy.spatial import KDTree

    face, starts, ends = _free_edges(vertices, faces)
    apart, nearest = KDTree(np.hstack([starts, ends])).query(np.hstack([ends, starts]))
    is_lip = (apart <= widest) & (nearest != np.arange(len(face)))
    shell = shells(len(faces), *neighbours(faces))[0]
    return np.isin(shell, shell[face[~is_lip]])


def open_rim(vertices: Floats, faces: Indices, widest: float) -> Floats | None:
    """A point (m) on an edge of one face that no other such edge runs back along, if one is found.

    The two lips of a crack up to `widest` (m) are no rim.
    """
    _, starts, ends = _free_edges(vertices, faces)
    along = ends - starts
    squares = (along**2).sum(axis=1)
    step = 1 + len(along) // max(_LEAST_TRIED, _COMPARISONS // (len(along) + 1))
    for edge in np.argsort(-squares)[::step]:
        middle = starts[edge] + along[edge] / 2
        share = np.clip(((middle - starts) * along).sum(axis=1) / squares, 0, 1)
        distance = np.linalg.norm(starts + share[:, None] * along - middle, axis=1)
        if not ((distance <= widest) & (along @ along[edge] < 0)).any():
            return middle
    return None

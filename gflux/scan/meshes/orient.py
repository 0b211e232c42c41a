"""Turning a mesh's faces outward, so that slices can be filled by their winding number."""

import numpy as np
from numpy.typing import NDArray

from gflux.scan.moves import Mask
from gflux.solver.segments import Floats

Indices = NDArray[np.int64]

_MOST_SHELLS_TO_COMPARE = 2000


def weld(triangles: Floats) -> tuple[Floats, Indices]:
    """The distinct corners (m, 3), and the faces (n, 3) that have three of them."""
    points = triangles.reshape(-1, 3)
    order = np.lexsort(points.T)
    points = points[order]
    is_new = np.append(True, (points[1:] != points[:-1]).any(axis=1))[: len(points)]
    numbers = np.empty(len(order), np.int64)
    numbers[order] = np.cumsum(is_new) - 1
    faces = numbers.reshape(-1, 3)
    return points[is_new], faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]


def neighbours(faces: Indices) -> tuple[Indices, Indices, Mask]:
    """The pairs of faces that have an edge to themselves, and whether the two agree in turn."""
    start, end = faces.ravel(), np.roll(faces, -1, axis=1).ravel()
    edge = np.minimum(start, end) * (faces.max() + 1) + np.maximum(start, end)
    order = np.argsort(edge)
    same = np.concatenate([[False], np.diff(edge[order]) == 0, [False]])
    at = np.flatnonzero(same[1:-1] & ~same[:-2] & ~same[2:])
    first, second = order[at], order[at + 1]
    return first // 3, second // 3, start[first] != start[second]


def shells(count: int, first: Indices, second: Indices, agree: Mask) -> tuple[Indices, Mask]:
    """Each face's shell, and on which of two sides its turn puts it within that shell."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    # Each face is two nodes, as it is and turned over. Nodes that agree are joined.
    rows = np.append(first, first + count)
    columns = np.append(second + count * ~agree, second + count * agree)
    graph = coo_array((np.ones(len(rows), bool), (rows, columns)), shape=(2 * count,) * 2)
    as_is, turned = connected_components(graph, directed=False)[1].reshape(2, -1)
    return np.unique(np.minimum(as_is, turned), return_inverse=True)[1], as_is > turned


def _volumes(corners: Floats, shell: Indices) -> Floats:
    """Six times each shell's volume, m³; 0 for what rounding leaves of a flat one's."""
    relative = corners - corners[0, 0]
    triple = np.einsum("ij,ij->i", relative[:, 0], np.cross(relative[:, 1], relative[:, 2]))
    volume = np.bincount(shell, triple)
    return np.where(np.abs(volume) > 1e-12 * np.bincount(shell, np.abs(triple)), volume, 0.0)


def _inside_out(corners: Floats, shell: Indices, volume: Floats, is_closed: Mask) -> Mask:
    """The shells of bodies that face inward: not hollows, which lie within a larger shell."""
    turn = np.zeros(len(volume), bool)
    if not is_closed.all() or (volume > 0).all() or len(volume) > _MOST_SHELLS_TO_COMPARE:
        return turn | (volume.sum() < -1e-6 * np.abs(volume).sum())  # All of it, or none.
    low, high = np.full((len(volume), 3), np.inf), np.full((len(volume), 3), -np.inf)
    np.minimum.at(low, shell, corners.min(axis=1))
    np.maximum.at(high, shell, corners.max(axis=1))
    for own in np.argsort(-np.abs(volume)):
        around = (low <= low[own]).all(axis=1) & (high >= high[own]).all(axis=1)
        around &= np.abs(volume) > np.abs(volume[own])
        turn[own] = turn[np.abs(volume * around).argmax()] if around.any() else volume[own] < 0
    return turn


def oriented(vertices: Floats, faces: Indices) -> tuple[Indices, Mask, Mask]:
    """The faces, each turned as most of its shell is; which of them belong to a body that is
    inside out; and which to any shell that faces inward, as a hollow's does too."""
    first, second, agree = neighbours(faces)
    shell, side = shells(len(faces), first, second, agree)
    corners = vertices[faces]
    sides = corners[:, 1:] - corners[:, :1]
    area = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1)
    most = np.bincount(shell, area * side) > np.bincount(shell, area) / 2
    faces = np.where((side != most[shell])[:, None], faces[:, ::-1], faces)
    is_closed = 2 * np.bincount(shell[first], minlength=len(most)) == 3 * np.bincount(shell)
    corners = vertices[faces]
    volume = _volumes(corners, shell)
    return faces, _inside_out(corners, shell, volume, is_closed)[shell], (volume < 0)[shell]

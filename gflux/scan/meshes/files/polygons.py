"""Faces with any number of corners, as triangles."""

import numpy as np
from numpy.typing import NDArray

from gflux.scan.limits import check_triangles
from gflux.solver.segments import Floats

Indices = NDArray[np.int64]


def _concave(corners: Floats, normal: Floats) -> Floats | None:
    """The triangles of one face (n, 3), turned as it is; None if it crosses itself."""
    import shapely

    flat = np.delete(corners, np.abs(normal).argmax(), axis=1)
    # A face with a hole runs in and out along one edge, which makes it invalid as it stands.
    area = shapely.make_valid(shapely.Polygon(flat), method="structure", keep_collapsed=False)
    points = shapely.get_coordinates(shapely.constrained_delaunay_triangles(area))
    numbers = {(x, y): number for number, (x, y) in enumerate(flat.tolist())}
    found = np.array([numbers.get((x, y), -1) for x, y in points.tolist()], np.int64)
    if not len(found) or found.min() < 0:
        return None
    triangles = corners[found.reshape(-1, 4)[:, :3]]
    return np.where(
        (_normals(triangles) @ normal < 0)[:, None, None], triangles[:, ::-1], triangles
    )


def _normals(triangles: Floats) -> Floats:
    return np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])


def triangulated(vertices: Floats, corners: Indices, counts: Indices, name: str) -> Floats:
    """Shape (n, 3, 3), from faces that each take `counts` (3 or more) of the vertices' numbers."""
    check_triangles(int((counts - 2).sum()), name)
    starts = np.cumsum(counts) - counts
    face = np.repeat(np.arange(len(counts)), counts - 2)
    second = np.arange(len(face)) + 2 * face + 1
    fans = vertices[corners[np.stack([starts[face], second, second + 1], axis=1)]]
    if len(face) == len(counts) or not np.isfinite(fans).all():
        return fans
    normals = _normals(fans)
    whole = np.add.reduceat(normals, starts - 2 * np.arange(len(counts)))
    # A fan that folds back covers more than its face.
    is_folded = (normals * whole[face]).sum(axis=1) < -1e-12 * (whole**2).sum(axis=1)[face]
    mended = {}
    for own in np.unique(face[is_folded]):
        ring = vertices[corners[starts[own] : starts[own] + counts[own]]]
        if (triangles := _concave(ring, whole[own])) is not None:
            mended[own] = triangles
    return np.concatenate([fans[~np.isin(face, list(mended))], *mended.values()])

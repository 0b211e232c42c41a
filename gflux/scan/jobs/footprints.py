"""The ground that each part covers, seen from above, with its supports."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gflux.scan.file import ScanFile
from gflux.scan.layers.layers import ScanLayers
from gflux.scan.moves import Moves
from gflux.scan.scan import Scan
from gflux.solver.roles import HEATING
from gflux.solver.segments import Floats, Segments


def hull_of(points: Floats) -> Floats:
    """The corners (m, 2) of the convex hull of `points` (n, 2)."""
    import shapely

    line = shapely.linestrings(np.vstack([points, points[:1]])) if len(points) else None
    return np.asarray(shapely.get_coordinates(shapely.convex_hull(line)))


def _ends(rows: Moves | Segments) -> Floats:
    return np.column_stack([np.append(rows.x0, rows.x1), np.append(rows.y0, rows.y1)])


def melting(moves: Moves) -> Moves:
    """The lit ones, without heating passes."""
    return moves[moves.lit & (moves.role != HEATING)]


def corners_of(file: ScanFile) -> Floats:
    """Points (n, 3) at z = 0, whose hull is that of all that a file of paths melts."""
    hulls = [hull_of(_ends(melting(file.moves(layer)))) for layer in range(len(file.layers))]
    return np.pad(hull_of(np.vstack([np.empty((0, 2)), *hulls])), [(0, 0), (0, 1)])


def _pieces(layers: ScanLayers) -> Iterable[tuple[Any, Floats]]:
    for member in layers.members:
        file = member.file
        if file.mesh:
            yield min(member.parts.values()), file.mesh.vertices[:, :2]
            continue
        for layer in range(len(file.layers)):
            moves = member.placed(melting(file.moves(layer)))
            yield from ((part, _ends(moves[moves.part == part])) for part in np.unique(moves.part))


def _pieces_of_segments(scan: Scan) -> Iterable[tuple[Any, Floats]]:
    for layer in scan:
        lit = layer.segments.lit()
        lit = lit[lit.labels("role") != HEATING]
        parts = lit.labels("part")
        yield from ((part, _ends(lit[parts == part])) for part in np.unique(parts))


def footprints(scan: Scan | ScanLayers) -> dict[str, Floats]:
    """The corners (n, 2) of each part's convex hull in m, over all layers of its files."""
    if isinstance(scan, Scan) and scan.tuned_from is not None:
        return footprints(scan.tuned_from)
    layers = scan.layers if isinstance(scan, Scan) else scan
    if isinstance(layers, ScanLayers):
        pieces = _pieces(layers)
    else:
        assert isinstance(scan, Scan)
        pieces = _pieces_of_segments(scan)
    hulls: dict[int, Floats] = {}
    for part, points in pieces:
        hulls[int(part)] = hull_of(np.vstack([hulls.get(int(part), points[:0]), points]))
    return {scan.part_names[part]: hulls[part] for part in sorted(hulls)}

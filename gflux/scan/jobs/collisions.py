"""Refuses a job whose parts or supports would take the same room."""

from typing import Any

import numpy as np

from gflux.errors import InputError
from gflux.scan.formats.mesh import MeshReader
from gflux.scan.hatching.outlines import closed_chains, solid_within
from gflux.scan.jobs.footprints import melting
from gflux.scan.layers.layers import ScanLayers
from gflux.scan.layers.member import Member
from gflux.solver.segments import Floats

_TOUCHING = 1e-6  # m: parts that overlap by less only touch
_HALF_TRACK = 4e-5  # m; a track is no narrower
_MOST_NAMED = 5  # pairs


def check_apart(layers: ScanLayers) -> None:
    """Compares, layer by layer, those parts whose bounds overlap."""
    import shapely

    members = layers.members
    boxes = shapely.box(*np.array([_bounds(member) for member in members]).T)
    part = [min(member.parts.values()) for member in members]
    found = []
    for one, other in shapely.STRtree(boxes).query(boxes).T.tolist():
        if part[one] < part[other] and (place := _meeting(members[one], members[other])):
            names = f"{layers.part_names[part[one]]!r} and {layers.part_names[part[other]]!r}"
            found.append("{} at x = {:.4g}, y = {:.4g}, z = {:.4g} mm".format(names, *place))
            if len(found) == _MOST_NAMED:
                break
    if found:
        raise InputError(
            f"[[scan.parts]]: parts collide: {'; '.join(found)}; give each a position of its own"
        )


def _bounds(member: Member) -> Floats:
    """A box that holds it: the least x and y, and the greatest, in m."""
    file = member.file
    if file.mesh:
        return np.append(file.mesh.low[:2], file.mesh.high[:2])
    corners = np.array([(x, y, 0.0) for x in file.total.x for y in file.total.y])
    corners = member.motion.points(corners) if member.motion else corners
    return np.append(corners.min(axis=0)[:2] - _HALF_TRACK, corners.max(axis=0)[:2] + _HALF_TRACK)


def _meeting(one: Member, other: Member) -> tuple[float, ...] | None:
    """A point (mm) that both fill. Each layer of one is set beside the other's nearest."""
    import shapely

    heights = np.array([layer.z for layer in other.file.layers])
    slack = float(np.median(np.diff(heights))) / 2 if len(heights) > 1 else 1e-7
    for number, layer in enumerate(one.file.layers):
        nearest = int(np.abs(heights - layer.z).argmin())
        if abs(heights[nearest] - layer.z) > slack:
            continue
        own = _pieces(one, number)
        theirs = _pieces(other, nearest)
        for first, second in shapely.STRtree(theirs).query(own, "intersects").T[:1].tolist():
            common = own[first].intersection(theirs[second]).representative_point()
            return 1e3 * common.x, 1e3 * common.y, 1e3 * layer.z
    return None


def _pieces(member: Member, layer: int) -> Any:
    """An array of shapely areas and lines: what one of its lit layers melts."""
    import shapely

    file = member.file
    if isinstance(file.reader, MeshReader):
        sections = file.reader.sections
        number = int(file.reader.tops.searchsorted(file.layers[layer].z - 1e-9))
        return np.append(sections.cut(number).walls, sections.bodies(number).buffer(-_TOUCHING))
    moves = member.placed(melting(file.moves(layer)))
    chains = closed_chains(moves)
    areas = [solid_within(moves, chains, lambda _: None).buffer(-_TOUCHING)] if chains else []
    is_outline = np.isin(np.arange(len(moves)), np.concatenate([np.empty(0, int), *chains]))
    lines = moves[~is_outline]
    ends = np.stack([lines.x0, lines.y0, lines.x1, lines.y1], axis=1).reshape(-1, 2, 2)
    tracks = shapely.buffer(shapely.linestrings(ends), _HALF_TRACK, quad_segs=1)
    return np.append(tracks, np.array(areas, object))

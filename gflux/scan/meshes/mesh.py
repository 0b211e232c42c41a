"""A mesh on the plate, and what a plane cuts from it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gflux.errors import InputError
from gflux.scan.limits import MAX_LAYERS
from gflux.scan.meshes.files.body import Body
from gflux.scan.meshes.orient import Indices, oriented, weld
from gflux.scan.meshes.rings import OpenError, rings_of, united, wound
from gflux.scan.meshes.walls import open_rim, wall_lines
from gflux.scan.moves import Mask
from gflux.scan.parsing.reader import Warn
from gflux.solver.segments import Floats

WIDEST_CRACK = 5e-5  # m
_CRACK_BY_SIZE = 2e-3  # of the mesh's size; the wider of the two is bridged
_FLAT = 3e-8  # m: the corners of one flat face may differ by this much in height
_TRIED_HEIGHTS = 20

# Faces are filled group by group. A body that has something taken away is an even group of its
# own, and what it loses is the next one. All the other solids are filled at once, which is faster.
_SURFACES = -2
_PLAIN_SUPPORTS = -4
_PLAIN = 0

_INSIDE_OUT = "is inside out, and 3MF's fill rule builds only what faces outward"


class Cut(NamedTuple):
    """Shapely areas in m, of the part and of solid supports; and an array of shapely lines.

    Those are the walls of no thickness, which are supports too. None of the three overlap.
    """

    area: Any
    supports: Any
    walls: Any


class _Faces(NamedTuple):
    """Corners (m, 3) in m, faces (n, 3), and each face's group and whether it adds to the shape."""

    vertices: Floats
    faces: Indices
    group: Indices
    is_built: Mask


def _grouped(body: Body, own_group: int, warn: Warn) -> list[_Faces]:
    vertices, faces = weld(body.triangles)
    group = _SURFACES if body.fill == "none" else _PLAIN_SUPPORTS if body.is_support else _PLAIN
    is_built = np.ones(len(faces), bool)
    if body.fill != "none" and len(faces):
        faces, is_inside_out, is_inward = oriented(vertices, faces)
        if body.fill == "enclosed":
            faces = np.where(is_inside_out[:, None], faces[:, ::-1], faces)
        elif is_inward.any() or len(body.taken_away):
            group = own_group
            is_built = ~is_inside_out
    if not is_built.all():
        warn(f"a body {_INSIDE_OUT}")
    found = [_Faces(vertices, faces, np.full(len(faces), group), is_built)]
    if len(body.taken_away):
        (lost,) = _grouped(Body(body.taken_away, "enclosed"), 0, warn)
        found.append(lost._replace(group=lost.group + own_group + 1, is_built=~lost.is_built))
    return found


def _joined(parts: list[_Faces]) -> _Faces:
    firsts = np.cumsum([0] + [len(part.vertices) for part in parts])
    parts = [part._replace(faces=part.faces + firsts[n]) for n, part in enumerate(parts)]
    return _Faces(*map(np.concatenate, zip(*parts, strict=True)))


class Mesh:
    """Triangles in m. Its box is from `low` to `high`, with z counted from the plate.

    Its lowest point, which is at `bottom` in its file, rests on the plate until it is lifted.
    """

    def __init__(self, bodies: Sequence[Body], name: str, warn: Warn) -> None:
        if not all(
            (np.abs(own) < 1e12).all() for b in bodies for own in (b.triangles, b.taken_away)
        ):
            raise InputError(f"{name}: a coordinate is not a finite number of any sensible size")
        parts = [own for n, body in enumerate(bodies, 1) for own in _grouped(body, 2 * n, warn)]
        if not any(len(part.faces) for part in parts):
            raise InputError(f"{name}: holds no triangle")
        self.name = name
        self.vertices, self.faces, self._group, is_built = _joined(parts)
        if not is_built.any():
            raise InputError(f"{name}: {_INSIDE_OUT}; turn its faces")
        self._supports = {
            _PLAIN_SUPPORTS,
            *(2 * n for n, b in enumerate(bodies, 1) if b.is_support),
        }
        self._is_positive = bodies[0].fill != "enclosed"
        # Single precision blurs a flat face the more, the farther it is from the origin.
        self._flat = max(_FLAT, 2.5e-7 * float(np.abs(self.vertices[:, 2]).max()))
        self.bottom = float(self.vertices[self.faces[is_built], 2].min())
        self.vertices[:, 2] -= self.bottom
        corners = self.vertices[self.faces[is_built]]
        self.low = corners.min(axis=(0, 1))
        self.high = corners.max(axis=(0, 1))
        self._bottoms = self.vertices[self.faces, 2].min(axis=1)
        self._tops = self.vertices[self.faces, 2].max(axis=1)
        self._levels = np.append(np.unique(self.vertices[:, 2]), np.inf)
        self._widest = max(WIDEST_CRACK, _CRACK_BY_SIZE * self.size)
        rim = open_rim(self.vertices, self.faces[self._group != _SURFACES], self._widest)
        if rim is not None:
            x, y, z = rim * 1e3
            warn(
                f"is an open surface, with a rim at x = {x:.5g}, y = {y:.5g} and a height of "
                f"{z:.5g} mm; what it surrounds in a layer is filled solid"
            )

    @property
    def size(self) -> float:
        """The longest side of its box, m."""
        return float((self.high - self.low).max())

    def lift(self, height: float) -> None:
        """Put its lowest point `height` (m) above the plate."""
        self.high[2] += height - self.low[2]
        self.low[2] = height

    def layer_tops(self, thickness: float) -> Floats:
        """The tops (m) of all layers whose middle lies below the mesh's top."""
        count = math.ceil((self.high[2] - self._flat) / thickness - 0.5)
        if not 1 <= count <= MAX_LAYERS:
            raise InputError(
                f"{self.name}: is {self.high[2] * 1e3:g} mm high, which makes {max(count, 0):,} "
                f"layers of {thickness * 1e3:g} mm, not 1 to {MAX_LAYERS:,}; check "
                "layer_thickness and unit"
            )
        return np.round(thickness * np.arange(1, count + 1), 12)

    def _clear_of_faces(self, height: float) -> float:
        """The height, or one just above a flat face there, so that no section mixes two."""
        for _ in range(4):
            at = np.searchsorted(self._levels, height + self._flat)
            if not at or self._levels[at - 1] < height - self._flat:
                break
            height = self._levels[at - 1] + 1.01 * self._flat
        return height

    def _pieces(self, height: float) -> tuple[Floats, Indices]:
        """What a plane cuts from faces, shape (n, 2, 2), with the solid on the left, and groups."""
        is_cut = (self._bottoms <= height) & (self._tops > height)
        corners = self.vertices[self.faces[is_cut]]
        following = np.roll(corners, -1, axis=1)
        falls = (corners[:, :, 2] > height) & (following[:, :, 2] <= height)
        rises = (corners[:, :, 2] <= height) & (following[:, :, 2] > height)
        # Always from an edge's lower end, so that both of its faces get the very same point.
        low = np.stack([following[falls], corners[rises]], axis=1)
        high = np.stack([corners[falls], following[rises]], axis=1)
        share = (height - low[..., 2:]) / (high[..., 2:] - low[..., 2:])
        return low[..., :2] + share * (high[..., :2] - low[..., :2]), self._group[is_cut]

    def _rings(self, pieces: Floats, height: float) -> list[Floats]:
        try:
            return rings_of(pieces, self._widest)
        except OpenError as error:
            x, y = error.args[0] * 1e3
            raise InputError(
                f"{self.name}: cannot be closed at a height of {height * 1e3:g} mm: it has a gap "
                f"of over {self._widest * 1e3:.2g} mm at x = {x:.5g}, y = {y:.5g} mm; repair the "
                "mesh, or if this open surface is a support, name it under supports in "
                "[[scan.parts]]"
            ) from None

    def cut(self, height: float) -> Cut:
        """The section at `height` (m) above the plate; on a flat face, that just above."""
        import shapely

        pieces, group = self._pieces(self._clear_of_faces(height - self.low[2]))
        solids = np.unique(group[group != _SURFACES]).tolist()
        rings = {own: self._rings(pieces[group == own], height) for own in solids}
        areas = {own: wound(rings[own], self._is_positive) for own in solids}
        built = [own for own in solids if own % 2 == 0]
        bodies = {
            own: areas[own] - areas[own + 1] if own + 1 in areas else areas[own] for own in built
        }
        area = united(list(bodies.values()))
        walls = np.empty(0, object)
        if (group == _SURFACES).any():
            walls = wall_lines(pieces[group == _SURFACES], area)
        # Faces that are no part of the outline are enclosed by others, or are the sides of a wall.
        pieces = pieces[np.isin(group, built)]
        if abs(np.linalg.norm(pieces[:, 1] - pieces[:, 0], axis=1).sum() - area.length) > 1e-6:
            enclosed = (
                united([wound(rings[own], False) for own in built]) if self._is_positive else area
            )
            sides = wall_lines(pieces, enclosed)
            walls = np.append(walls, sides[shapely.length(sides) > WIDEST_CRACK])
        if self._supports.isdisjoint(built):
            return Cut(area, shapely.Polygon(), walls)
        part = united([body for own, body in bodies.items() if own not in self._supports])
        return Cut(part, united([bodies[own] for own in self._supports & {*built}]) - part, walls)

    def mean_area(self) -> float:
        """Of the sections at some heights, m². It finds gaps where there are no layers to try."""
        shares = (np.arange(_TRIED_HEIGHTS) + 0.5) / _TRIED_HEIGHTS
        heights = self.low[2] + shares * (self.high[2] - self.low[2])
        return float(np.mean([self.cut(height).area.area for height in heights]))

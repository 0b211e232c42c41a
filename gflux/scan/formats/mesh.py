"""STL, OBJ, PLY, and 3MF without toolpaths: a shape that is sliced and hatched, layer by layer."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gflux.errors import InputError, naming
from gflux.scan.hatching.pattern import Contours
from gflux.scan.limits import MAX_BUILD_LINES
from gflux.scan.meshes.files.body import Body
from gflux.scan.meshes.load import mesh_of, read_bodies
from gflux.scan.meshes.mesh import Mesh
from gflux.scan.meshes.sections import Sections
from gflux.scan.moves import Moves
from gflux.scan.parsing.reader import Chunk, Piece, Reader, Warn
from gflux.solver.roles import DOWNSKIN
from gflux.solver.segments import Floats

_COINCIDENT = 1e-7  # m: walls this near those below them are no overhang
_TOUCHING = 5e-5  # m


class MeshReader(Reader):
    """Without `layer_thickness` there are no layers, and without a pattern they hold outlines.

    `tops` (m) and `sections` are those of all layers, lit or not. `build` has the sections of all
    the meshes that stand on the plate with this one.
    """

    takes = frozenset(["unit", "layer_thickness"])
    format = "stl"
    mesh: Mesh
    notes: dict[str, None]
    tops: Floats
    sections: Sections
    build: Sections | None = None

    def bodies(self) -> list[Body]:
        """As the file has them. The `notes` on them wait, as slicing may yet refuse the mesh."""
        self.notes = {}
        unit = self.hints.units.get("length")
        return read_bodies(self.path, self.name, self.format, unit, self.notes.setdefault)

    def load(self, bodies: list[Body]) -> None:
        """Make the mesh, before any layer, of the `bodies` or of what a job has made of them."""
        unit = self.hints.units.get("length")
        self.mesh = mesh_of(bodies, self.path, self.name, unit, self.notes.setdefault)

    def start(self, warn: Warn) -> None:
        """Choose the layers, and check them before any is sliced."""
        thickness = self.hints.layer_thickness
        has_lines = self.hints.pattern.hatch or self.hints.pattern.contour
        lacks = {"layer_thickness": math.isnan(thickness), "hatch": not has_lines}
        self.lacks = frozenset(key for key, is_lacking in lacks.items() if is_lacking)
        self.tops = np.empty(0) if math.isnan(thickness) else self.mesh.layer_tops(thickness)
        self.sections = Sections([self.mesh], self.tops - thickness / 2)
        if not len(self.tops):
            self.mesh.mean_area()
        elif self.hints.pattern.hatch:
            self._check_lines()
        for note in self.notes:
            warn(note)

    def _check_lines(self) -> None:
        hatch = self.hints.pattern.hatch
        assert hatch
        sides = self.mesh.high - self.mesh.low
        layers = sides[2] / self.hints.layer_thickness
        lines = layers * sides[:2].max() / hatch.spacing
        per_area = layers / (hatch.spacing * hatch.width)
        if per_area * sides[:2].prod() > MAX_BUILD_LINES:
            lines = max(lines, per_area * self.mesh.mean_area())
        if lines > MAX_BUILD_LINES:
            raise InputError(
                f"{self.name}: {layers:,.0f} layers of {sides[:2].max() * 1e3:g} mm make about "
                f"{lines:.2g} lines, past the limit of {MAX_BUILD_LINES:,}; check unit, "
                "layer_thickness, hatch.spacing and hatch.stripe"
            )

    def _cores(self, layer: int, area: Any) -> dict[int, Any]:
        """For each skin that `area` has, where all the layers that count for it are the part's.

        Supports hide no downskin, as on the machines.
        """
        import shapely

        sections = self.build or self.sections
        cores = {}
        for role, skin in self.hints.pattern.skins.items() if not area.is_empty else ():
            below = range(max(layer - skin.layers, 0), layer)
            others = below if role == DOWNSKIN else range(layer + 1, layer + 1 + skin.layers)
            if others.stop > len(sections):
                cores[role] = shapely.Polygon()
            elif others:
                core = shapely.intersection_all([sections.cut(other).area for other in others])
                cores[role] = core.buffer(_COINCIDENT, join_style="mitre")
        return {role: core for role, core in cores.items() if not core.covers(area)}

    def chunks(self, cursor: Any, warn: Warn) -> Iterator[Chunk]:
        if cursor is None:
            self.start(warn)
        pattern = self.hints.pattern
        if "hatch" in self.lacks:
            pattern = replace(pattern, contour=Contours())
        for layer in range(cursor or 0, len(self.tops)):
            area, supports, walls = self.sections.cut(layer)
            with naming(self.name):
                moves = pattern.moves(area, layer, self._cores(layer, area), warn)
                if len(walls) or not supports.is_empty:
                    held_by = pattern.support_moves(supports, walls, layer, warn)
                    moves = Moves.concatenate([held_by, moves])
            yield Chunk(layer, [Piece(float(self.tops[layer]), moves)])


class ObjReader(MeshReader):
    format = "obj"


class PlyReader(MeshReader):
    format = "ply"


def _holds_up(lower: Mesh, upper: Mesh) -> bool:
    """Whether their boxes touch, and the first starts below the second."""
    meet = (lower.low <= upper.high + _TOUCHING) & (upper.low <= lower.high + _TOUCHING)
    return bool(meet.all() and lower.low[2] < upper.low[2])


def stand_together(readers: Sequence[Reader]) -> None:
    """Have the meshes among files that are not yet indexed keep their heights to each other."""
    own = [reader for reader in readers if isinstance(reader, MeshReader)]
    if len(own) < 2 or math.isnan(thickness := own[0].hints.layer_thickness):
        return
    meshes = [reader.mesh for reader in own]
    for mesh in meshes:
        mesh.lift(mesh.bottom - min(other.bottom for other in meshes))
    tallest = max(meshes, key=lambda mesh: mesh.high[2])
    build = Sections(meshes, tallest.layer_tops(thickness) - thickness / 2)
    for reader, mesh in zip(own, meshes, strict=True):
        reader.build = build
        if mesh.low[2] > thickness / 2 and not any(_holds_up(other, mesh) for other in meshes):
            reader.notes.setdefault(
                f"starts in powder, {mesh.low[2] * 1e3:g} mm above the plate, since meshes that "
                "are listed together keep their heights"
            )

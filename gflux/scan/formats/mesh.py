"""STL, OBJ, PLY, and 3MF without toolpaths: a shape that is sliced and hatched, layer by layer."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gflux.errors import InputError, naming
from gflux.scan.beam import Beam
from gflux.scan.hatching.pattern import Pattern, along_lines
from gflux.scan.limits import MAX_BUILD_LINES
from gflux.scan.meshes.load import load_mesh
from gflux.scan.meshes.mesh import Mesh
from gflux.scan.meshes.sections import Sections
from gflux.scan.moves import Moves
from gflux.scan.parsing.reader import Chunk, Piece, Reader, Warn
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

    def load(self) -> None:
        """Read the mesh, before any layer. Its `notes` wait, as slicing may yet refuse it."""
        self.notes = {}
        unit = self.hints.units.get("length")
        self.mesh = load_mesh(self.path, self.name, self.format, unit, self.notes.setdefault)

    def start(self, warn: Warn) -> None:
        """Choose the layers, and check them before any is sliced."""
        thickness = self.hints.layer_thickness
        lacks = {"layer_thickness": math.isnan(thickness), "hatch": self.hints.pattern == Pattern()}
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
        per_area = layers / (hatch.spacing * hatch.stripe)
        if per_area * sides[:2].prod() > MAX_BUILD_LINES:
            lines = max(lines, per_area * self.mesh.mean_area())
        if lines > MAX_BUILD_LINES:
            raise InputError(
                f"{self.name}: {layers:,.0f} layers of {sides[:2].max() * 1e3:g} mm make about "
                f"{lines:.2g} lines, past the limit of {MAX_BUILD_LINES:,}; check unit, "
                "layer_thickness, hatch.spacing and hatch.stripe"
            )

    def _support(self, layer: int, area: Any) -> Any:
        """Where the layers that count for the downskin are all solid; None if under all `area`."""
        import shapely

        if not (downskin := self.hints.pattern.downskin) or not layer or area.is_empty:
            return None
        below = (self.build or self.sections)[max(layer - downskin.layers, 0) : layer]
        support = shapely.intersection_all(below).buffer(_COINCIDENT, join_style="mitre")
        return None if support.covers(area) else support

    def chunks(self, cursor: Any, warn: Warn) -> Iterator[Chunk]:
        if cursor is None:
            self.start(warn)
        pattern = Pattern(contour=Beam()) if "hatch" in self.lacks else self.hints.pattern
        for layer in range(cursor or 0, len(self.tops)):
            ((area, walls),), _ = self.sections.sliced(layer)
            support = self._support(layer, area)
            with naming(self.name):
                moves = pattern.moves(area, layer, support, warn)
            if len(walls):
                moves = Moves.concatenate([along_lines(walls), moves])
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

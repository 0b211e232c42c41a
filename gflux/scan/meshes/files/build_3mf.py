"""The shape in a 3MF file: its meshes, placed as its build and its components say."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gflux.errors import InputError
from gflux.scan.limits import MAX_MEMBERS, MAX_NESTING, check_triangles
from gflux.scan.meshes.files.body import Body
from gflux.scan.meshes.files.model_3mf import ModelPart, Object, Placed
from gflux.scan.meshes.files.slicer_3mf import MODIFIER, NEGATIVE, SlicerNotes
from gflux.scan.parsing.archive import Archive, open_archive
from gflux.scan.parsing.package_3mf import root_model
from gflux.scan.parsing.reader import Warn
from gflux.solver.segments import Floats

_STAND_INS = {"lowres": "a low-resolution", "obfuscated": "an obfuscated"}
_SUPPORT_FILLS: dict[str, Any] = {"solidsupport": "positive", "support": "none"}

Volume = tuple[str, Floats]  # an object's type or a slicer's role, and triangles in the build


class _Build:
    def __init__(self, archive: Archive, warn: Warn) -> None:
        self._archive = archive
        self._warn = warn
        self._parts: dict[str, ModelPart] = {}
        self._placements = self._triangles = 0
        self.notes = SlicerNotes(archive)
        self.root = self._part(root_model(archive))
        self.per_metre = self.root.per_metre or 1e3

    def _part(self, member: str) -> ModelPart:
        key = member.lstrip("/").lower()
        if not member.startswith("/"):  # The specification's own sample has a relative path.
            key = next(iter(self._archive.members(f"/{key}")), key)
        if key not in self._parts:
            self._parts[key] = ModelPart(self._archive, key, self._warn)
        return self._parts[key]

    def _object(self, part: ModelPart, placed: Placed) -> tuple[ModelPart, Object]:
        part = self._part(placed.member) if placed.member else part
        if part.per_metre not in (None, self.per_metre):
            self._warn("its model parts differ in unit, and all are read in that of the root")
        if (found := part.objects.get(placed.id)) is None:
            raise InputError(f"{part.where}: has no object {placed.id[:20]!r}")
        return part, found

    def _in_full(self, part: ModelPart, placed: Placed) -> tuple[ModelPart, Object]:
        """An object's first alternative of full resolution that can be read, or else itself."""
        part, found = self._object(part, placed)
        cause = "export the real shape"
        for alternative in found.alternatives:
            try:
                chosen = self._object(part, alternative)
            except InputError as error:
                cause = f"the real shape cannot be read ({error})"
                continue
            if not chosen[1].unreadable:
                return chosen
        if stand_in := _STAND_INS.get(found.resolution):
            raise InputError(
                f"{part.where}: object {placed.id[:20]} is only {stand_in} stand-in "
                f"(modelresolution = {found.resolution}); {cause}"
            )
        if found.unreadable:
            raise InputError(f"{part.where}: holds {found.unreadable}; export it as a plain mesh")
        return part, found

    def volumes(
        self, part: ModelPart, placed: Placed, outer: Floats, depth: int
    ) -> Iterator[Volume]:
        """Those of an object and of its components, each where it stands in the build."""
        self._placements += 1
        if depth > MAX_NESTING or self._placements > MAX_MEMBERS:
            raise InputError(f"{part.where}: its components contain themselves, or are too many")
        part, found = self._in_full(part, placed)
        if found.has_slices:
            self._warn("ignoring its own slices; check that its mesh is more than a stand-in")
        self._triangles += len(found.triangles)
        check_triangles(self._triangles, part.where)
        matrix = placed.matrix @ outer
        triangles = (found.triangles @ matrix[:3, :3] + matrix[3, :3]) / self.per_metre
        triangles = triangles[:, ::-1] if np.linalg.det(matrix[:3, :3]) < 0 else triangles
        noted = placed.id if part is self.root else ""
        is_plain = np.ones(len(triangles), bool)
        for rows, role in self.notes.ranges.get(noted, {}).items():
            if not 0 <= rows.start < rows.stop <= len(triangles):
                raise InputError(f"{part.where}: lacks a slicer's {role} volume; export it as STL")
            is_plain[rows] = False
            yield role, triangles[rows]
        if is_plain.any():
            yield found.kind, triangles[is_plain]
        for component in found.components:
            given = self.notes.components.get((noted, component.id))
            for kind, own in self.volumes(part, component, matrix, depth + 1):
                yield given or kind, own


def _bodies(volumes: list[Volume], warn: Warn) -> list[Body]:
    """Those of one item, whose negative volumes cut no other item."""
    for kind in {kind for kind, _ in volumes} - {"model", *_SUPPORT_FILLS, NEGATIVE, MODIFIER}:
        warn(f"leaving out its objects of type {kind[:20]}, which need not be solid")
    solids = [Body(own, "positive") for kind, own in volumes if kind == "model"]
    if solids and (negatives := [own for kind, own in volumes if kind == NEGATIVE]):
        whole = np.concatenate([body.triangles for body in solids])
        solids = [Body(whole, "positive", np.concatenate(negatives))]
    supports = [(kind, own) for kind, own in volumes if kind in _SUPPORT_FILLS]
    return solids + [Body(own, _SUPPORT_FILLS[kind], is_support=True) for kind, own in supports]


def read_bodies(path: Path, name: str, warn: Warn) -> list[Body]:
    with open_archive(path, name) as archive:
        build = _Build(archive, warn)
        items = [list(build.volumes(build.root, item, np.eye(4), 0)) for item in build.root.items]
    if not items:
        raise InputError(f"{name}: holds no triangle to build, as it has no printable item")
    if build.notes.plates > 1:
        warn(f"the parts of its {build.notes.plates} plates are built side by side, as one job")
    return [body for volumes in items for body in _bodies(volumes, warn)]

"""One model part of a 3MF file: its objects, and the items of its build."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np

from gflux.errors import InputError
from gflux.scan.parsing.archive import Archive, open_archive
from gflux.scan.parsing.package_3mf import PER_METRE, check_extensions, root_model
from gflux.scan.parsing.reader import Warn
from gflux.scan.parsing.structured import Attributes, parse_xml
from gflux.solver.segments import Floats

_NO_FACES = {
    "beam": "a beam lattice",
    "ball": "a beam lattice",
    "booleanshape": "a boolean shape",
    "displacementmesh": "a displacement mesh",
    "levelset": "an implicit shape",
}
_CURA_MODIFIER = re.compile(r"cura:(infill|cutting|anti_overhang)_mesh")


def is_shape(path: Path, name: str) -> bool:
    """Whether a 3MF file has no toolpath."""
    with open_archive(path, name) as archive, archive.open(root_model(archive)) as stream:
        before = b""
        while data := stream.read(1 << 22).replace(b"\0", b""):
            if b"toolpathresource" in before + data:
                return False
            before = data[-20:]
    return True


def _extended(given: Attributes, name: str, default: str = "") -> str:
    """An attribute's value, whatever its extension's prefix."""
    return next((given[key] for key in given if key.rpartition(":")[2] == name), default)


class Placed(NamedTuple):
    """An object, its model part ("" for this one), and the matrix (4, 4) for its row vectors."""

    member: str
    id: str
    matrix: Floats

    @classmethod
    def of(cls, given: Attributes) -> "Placed":
        matrix = np.eye(4)
        if words := given.get("transform", "").replace(",", ".").split():
            matrix[:, :3] = np.array(words, float).reshape(4, 3)
        return cls(unquote(_extended(given, "path")), given["objectid"], matrix)


@dataclass
class Object:
    """`alternatives` are those of full resolution, the preferred first."""

    kind: str = "model"
    resolution: str = "fullres"
    has_slices: bool = False
    unreadable: str = ""
    vertices: list[str] = field(default_factory=list)
    corners: list[str] = field(default_factory=list)
    components: list[Placed] = field(default_factory=list)
    alternatives: list[Placed] = field(default_factory=list)
    triangles: Floats = field(init=False)

    def finish(self) -> None:
        vertices = np.array([own.replace(",", ".") for own in self.vertices], float).reshape(-1, 3)
        corners = np.array(self.corners, np.int64).reshape(-1, 3)
        if len(corners) and not 0 <= corners.min() <= corners.max() < len(vertices):
            raise ValueError("a triangle names a vertex that its mesh does not have")
        self.triangles = vertices[corners]
        self.vertices.clear()
        self.corners.clear()


class ModelPart:
    """`per_metre` is None unless it states its unit. `items` are those that are to be printed."""

    def __init__(self, archive: Archive, member: str, warn: Warn) -> None:
        self.per_metre: float | None = None
        self.where = f"{archive.name}: {member}"
        self.objects: dict[str, Object] = {}
        self.items: list[Placed] = []
        self._object = Object()
        self._warn = warn
        archive.check_whole(member)
        with archive.open(member) as stream:
            parse_xml(stream, self.where, self._element)
        try:
            for own in self.objects.values():
                own.finish()
        except (ValueError, OverflowError) as error:
            raise InputError(f"{self.where}: {str(error)[:100]}") from None

    def _element(self, name: str, given: Attributes) -> None:
        if name == "triangle":
            self._object.corners += given["v1"], given["v2"], given["v3"]
        elif name == "vertex" and "z" in given:
            self._object.vertices += given["x"], given["y"], given["z"]
        elif name == "model":
            check_extensions(given, self._warn)
            self.per_metre = PER_METRE[given["unit"].lower()] if "unit" in given else None
        elif name == "object":
            self._object = self.objects[given["id"]] = Object(
                given.get("type", "model").lower(),
                _extended(given, "modelresolution", "fullres"),
                bool(_extended(given, "slicestackid")),
                "slices, and only a rough mesh" * (_extended(given, "meshresolution") == "lowres"),
            )
        elif name == "component":
            self._object.components.append(Placed.of(given))
        elif name == "alternative" and _extended(given, "modelresolution", "fullres") == "fullres":
            self._object.alternatives.append(Placed.of(given))
        elif name == "item" and _extended(given, "printable").strip().lower() not in ("0", "false"):
            self.items.append(Placed.of(given))
        elif name in _NO_FACES:
            self._object.unreadable = _NO_FACES[name]
        elif name == "metadata" and _CURA_MODIFIER.fullmatch(given.get("name", "")):
            self._warn("Cura's modifiers in it are read as solid; remove them")

"""Wavefront OBJ, as triangles in the file's own unit."""

import math
import re
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gflux.errors import InputError
from gflux.scan.limits import check_triangles
from gflux.scan.meshes.files.polygons import triangulated
from gflux.scan.parsing.reader import Warn
from gflux.solver.segments import Floats
from gflux.text.decoding import detect_encoding, open_binary, passages

_VERTEX = re.compile(r"(?i)(?:^\ufeff?|[\r\n])\s*v(?:[\s\\]+[-+.,]*\d\S*){3}")
_FREE_FORM = ("curv", "curv2", "surf")
_NO_SHAPE = re.compile(
    r"v[tnpc]|[ogs]|mg|mtllib|use(mtl|map)|maplib|lod|bevel|[cd]_interp|(shadow|trace)_obj"
    r"|cstype|deg|bmat|step|[cs]tech"
)


def recognise(head: bytes) -> bool:
    return bool(_VERTEX.search(head.decode(detect_encoding(head)[0], errors="replace")))


def _statements(path: Path, name: str) -> Iterator[tuple[int, list[str]]]:
    """Each statement's last line and its words. A backslash continues a line."""
    words: list[str] = []
    with open_binary(path) as stream:
        for block in passages(stream, name):
            lines = block.text.lower().removesuffix("\n").split("\n")
            for number, line in enumerate(lines, block.line):
                text = line.partition("#")[0].rstrip()
                words += text.removesuffix("\\").split()
                if words and not text.endswith("\\"):
                    yield number, words
                    words = []
    if words:
        raise InputError(f"{name}: ends in a line that is to be continued, so it is cut off")


def _vertex(words: list[str]) -> list[float]:
    """A weight or a colour may follow x, y and z."""
    numbers = [float(word.removesuffix(",").replace(",", ".")) for word in words]
    if len(numbers) not in (3, 4, 6, 7) or not math.isfinite(sum(numbers[:3])):
        raise ValueError
    return numbers[:3]


def _face(words: list[str], vertices: int) -> list[int]:
    """The corners' numbers from 0. The file counts from 1, or back from its latest vertex."""
    numbers = [int(word.partition("/")[0]) for word in words]
    if len(numbers) < 3 or 0 in numbers or min(numbers) < -vertices:
        raise ValueError
    return [number - 1 if number > 0 else vertices + number for number in numbers]


def read_triangles(path: Path, name: str, warn: Warn) -> Floats:
    """Shape (n, 3, 3): triangle, corner, axis."""
    vertices = array("d")
    corners = array("q")
    counts = array("q")
    lines = array("q")
    for line, (key, *words) in _statements(path, name):
        try:
            if key == "v":
                vertices.extend(_vertex(words))
            elif key in ("f", "fo"):
                corners.extend(_face(words, len(vertices) // 3))
                counts.append(len(words))
                lines.append(line)
                check_triangles(len(corners) - 2 * len(counts), name)
            elif key in ("l", "p"):
                warn("leaving out its lines and points, which are no faces")
            elif not _NO_SHAPE.fullmatch(key):
                raise ValueError
        except InputError:
            raise
        except (ValueError, OverflowError):
            cause = {
                "v": "is not three numbers",
                "f": "does not name three or more of its vertices",
            }
            cause |= dict.fromkeys(_FREE_FORM, "is a free-form shape; export it as a plain mesh")
            shown = " ".join([key, *words])[:60]
            raise InputError(
                f"{name}, line {line}: {shown!r} {cause.get(key, 'is no statement of OBJ')}"
            ) from None
    points = np.array(vertices).reshape(-1, 3)
    if len(beyond := np.flatnonzero(np.array(corners) >= len(points))):
        line = lines[np.searchsorted(np.cumsum(counts), beyond[0], "right")]
        raise InputError(
            f"{name}, line {line}: names vertex {corners[beyond[0]] + 1:,} of only {len(points):,}"
        )
    return triangulated(points, np.array(corners), np.array(counts), name)

"""STL, binary and ASCII, as triangles in the file's own unit."""

import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from gflux.errors import InputError
from gflux.scan.limits import check_triangles
from gflux.scan.parsing.reader import Warn
from gflux.solver.segments import Floats
from gflux.text.decoding import detect_encoding, open_binary, passages
from gflux.text.numbers import parse_numbers

_HEADER = 84
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_STRAY_BYTES = 4096
_VERTEX = re.compile(r"vertex[ \t\n]+(\S+\s+\S+\s+\S+)")


def _is_ascii(head: bytes) -> bool:
    text = head[:4096].decode(detect_encoding(head)[0], errors="replace").lower()
    return bool(re.search(r"\bfacet\b[^\0]*\bouter\s+loop\s+vertex\s", text))


def _count(head: bytes) -> int:
    return int.from_bytes(head[80:_HEADER], "little")


def recognise(head: bytes, path: Path) -> bool:
    """Binary STL has no mark but its size. A damaged one is known by its suffix alone."""
    spare = path.stat().st_size - _HEADER - _FACET.itemsize * _count(head)
    if _is_ascii(head) or (_count(head) >= 4 and spare == 0):
        return True
    return path.suffix.lower() == ".stl" or (
        _count(head) >= 4 and 0 < spare <= 100 and b"$$HEADERSTART" not in head.upper()
    )


def _binary(stream: BinaryIO, head: bytes, size: int, name: str, warn: Warn) -> Floats:
    stated, (held, spare) = _count(head), divmod(size - _HEADER, _FACET.itemsize)
    if size < _HEADER or (b"\0" not in head and stated > held):
        raise InputError(f"{name}: holds no triangle; it is cut off, or no STL file")
    if stated > held:
        raise InputError(f"{name}: has {held:,} of its {stated:,} triangles, so it is cut off")
    if stated < held and not spare and np.frombuffer(_tail(stream, size), "<f4", 12).any():
        warn(f"its header counts {stated:,} triangles but it has {held:,}; all of them are read")
        stated = held
    check_triangles(stated, name)
    stream.seek(_HEADER)
    with np.errstate(invalid="ignore"):
        return np.frombuffer(stream.read(stated * _FACET.itemsize), _FACET)["corners"].astype(float)


def _tail(stream: BinaryIO, size: int) -> bytes:
    stream.seek(size - _FACET.itemsize)
    return stream.read()


def _corners(text: str, where: str) -> Floats:
    found = _VERTEX.findall(text)
    if not found:
        return np.empty(0)
    words = re.sub(r",(?=\s)", "", " ".join(found)).replace(",", ".")
    if (numbers := parse_numbers(words.replace("\n", " "))) is not None:
        return numbers
    odd = next((own for own in found if parse_numbers(own.replace(",", ".")) is None), "")
    raise InputError(f"{where}: the vertex {' '.join(odd.split())[:60]!r} is not three numbers")


class _UpToTheEnd:
    """A stream that stops after the last `endsolid`, since some writers leave bytes there."""

    def __init__(self, stream: BinaryIO, head: bytes, size: int) -> None:
        mark, start = "endsolid".encode(detect_encoding(head)[0]), max(size - _STRAY_BYTES, 0)
        stream.seek(start)
        at = stream.read().lower().rfind(mark)
        self.is_marked, self._end = at >= 0, start + at if at >= 0 else size
        self._stream, self.seek = stream, stream.seek

    def read(self, count: int) -> bytes:
        return self._stream.read(max(min(count, self._end - self._stream.tell()), 0))


def _ascii(stream: BinaryIO, head: bytes, size: int, name: str, warn: Warn) -> Floats:
    body = _UpToTheEnd(stream, head, size)
    parts, loops = [], 0
    for block in passages(body, name):  # type: ignore[arg-type]
        text = re.sub(r"solid(?:(?!\bfacet\s+normal)[^\n])*", "", block.text.lower())
        parts.append(_corners(text, name))
        check_triangles(loops := loops + text.count("endloop"), name)
    numbers = np.concatenate([np.empty(0), *parts])
    if len(numbers) != 9 * loops:
        raise InputError(f"{name}: a facet has not three vertices; is it cut off or damaged?")
    if not body.is_marked:
        warn("has no endsolid; is it cut off?")
    return numbers.reshape(-1, 3, 3)


def read_triangles(path: Path, name: str, warn: Warn) -> Floats:
    """Shape (n, 3, 3): triangle, corner, axis."""
    with open_binary(path) as stream:
        head, size = stream.read(4096), path.stat().st_size
        return (_ascii if _is_ascii(head) else _binary)(stream, head, size, name, warn)

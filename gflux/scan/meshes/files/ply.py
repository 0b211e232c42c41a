"""PLY, as text or binary in either byte order, as triangles in the file's own unit."""

import re
import struct
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gflux.errors import InputError
from gflux.scan.limits import MAX_HEADER_BYTES, MAX_RECORD_BYTES
from gflux.scan.meshes.files.polygons import triangulated
from gflux.scan.parsing.reader import Warn
from gflux.solver.segments import Floats
from gflux.text.decoding import decode_text, detect_encoding, open_binary, passages
from gflux.text.numbers import parse_numbers

_TYPES = {"char": "b", "uchar": "B", "short": "h", "ushort": "H", "int": "i", "uint": "I"}
_TYPES |= {"int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I"}
_TYPES |= {"float": "f", "double": "d", "float32": "f", "float64": "d", "int64": "q", "uint64": "Q"}
_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_END = re.compile(rb"(?i)[\r\n][ \t]*end_header[ \t]*(\r?\n|\r|$)")


class _Property(NamedTuple):
    """`item` and `length` are formats of `struct`; only a list has a `length`."""

    name: str
    item: str
    length: str = ""


class _Element(NamedTuple):
    name: str
    records: int
    properties: list[_Property]


Columns = dict[str, tuple[Any, Any]]  # of each property: all its values, and how many a record has


def recognise(head: bytes) -> bool:
    text = head[:4096].decode(detect_encoding(head)[0], errors="replace")
    return bool(re.match(r"(?is)[\s\ufeff]*ply\s.*\bformat\s", text))


def _header(text: str, name: str) -> tuple[str, list[_Element]]:
    """The byte order, which is "=" for text, and the elements. Text is read as doubles."""
    order = ""
    elements: list[_Element] = []
    for number, line in enumerate(text.lower().split("\n"), 1):
        match line.split():
            case [] | ["ply"] | ["comment" | "obj_info" | "end_header", *_]:
                pass
            case ["format", form, _] if form in _ORDERS:
                order = _ORDERS[form]
            case ["element", key, count] if count.isdecimal() and len(count) < 20 and order:
                elements.append(_Element(key, int(count), []))
            case ["property", *kinds, key] if elements and _is_type(kinds):
                codes = ["d" if order == "=" else _TYPES[kind] for kind in kinds if kind != "list"]
                elements[-1].properties.append(_Property(key, *(order + c for c in codes[::-1])))
            case _:
                raise InputError(f"{name}, line {number}: {line[:60]!r} is no line of a PLY header")
    return order, elements


def _is_type(words: list[str]) -> bool:
    kinds = words[1:] if words[:1] == ["list"] and len(words) == 3 else [" ".join(words)]
    return all(kind in _TYPES for kind in kinds)


def _text_as_doubles(path: Path, name: str, header_lines: int) -> bytes:
    parts = []
    with open_binary(path) as stream:
        for block in passages(stream, name):
            first = max(header_lines + 1, block.line)
            lines = re.sub(r",(?=\s)", "", block.text).replace(",", ".").split("\n")
            lines = lines[first - block.line :]
            if (numbers := parse_numbers(" ".join(lines))) is not None:
                parts.append(numbers.tobytes())
                continue
            for number, line in enumerate(lines, first):  # Unused values may be NaN.
                try:
                    parts.append(np.array(line.split(), float).tobytes())
                except ValueError:
                    raise InputError(
                        f"{name}, line {number}: {line[:60]!r} is not numbers"
                    ) from None
    return b"".join(parts)


def _one_by_one(data: bytes, at: int, element: _Element) -> tuple[Columns, int]:
    """An element's values from byte `at` on, and where they end."""
    columns: Columns = {own.name: ([], []) for own in element.properties}
    for _ in range(element.records):
        for key, item, length in element.properties:
            count = struct.unpack_from(length, data, at)[0] if length else 1
            if not 0 <= count <= len(data) or count % 1:
                raise struct.error
            layout = f"{item[0]}{int(count)}{item[1]}"
            at += struct.calcsize(length)
            columns[key][0].extend(struct.unpack_from(layout, data, at))
            columns[key][1].append(int(count))
            at += struct.calcsize(layout)
    return columns, at


def _columns(data: bytes, at: int, element: _Element) -> tuple[Columns, int]:
    """The same at C speed if every record's lists are as long as the first one's."""
    least = sum(struct.calcsize(own.length or own.item) for own in element.properties)
    if at + least * element.records > len(data):
        raise struct.error
    if not least or not element.records:
        return {}, at
    first, end = _one_by_one(data, at, element._replace(records=1))
    if (end := at + (end - at) * element.records) > len(data):
        return _one_by_one(data, at, element)
    fields = [
        ("", [("length", length or "u1", (int(bool(length)),)), ("items", item, first[key][1][:1])])
        for key, item, length in element.properties
    ]
    table = np.frombuffer(data, np.dtype(fields), element.records, at)
    columns = {}
    for number, own in enumerate(element.properties):
        column = table[f"f{number}"]
        count = column["items"].shape[1]
        if (column["length"] != count).any():
            return _one_by_one(data, at, element)
        columns[own.name] = column["items"].ravel(), np.broadcast_to(count, element.records)
    return columns, end


def _elements(path: Path, name: str) -> dict[str, Columns]:
    with open_binary(path) as stream:
        head = stream.read(MAX_HEADER_BYTES)
        if (encoding := detect_encoding(head)[0]) != "utf-8":
            head = head.decode(encoding, errors="replace").encode()
        if not (end := _END.search(head)):
            raise InputError(f"{name}: has no end_header; it is cut off, or no PLY file")
        text = decode_text(head[: end.end()], name)
        order, elements = _header(text, name)
        if path.stat().st_size > MAX_RECORD_BYTES:
            raise InputError(f"{name}: is larger than the limit of {MAX_RECORD_BYTES >> 20} MB")
        stream.seek(end.end())
        data = _text_as_doubles(path, name, text.count("\n")) if order == "=" else stream.read()
    found = {}
    at = 0
    for element in elements:
        try:
            found[element.name], at = _columns(data, at, element)
        except struct.error:
            raise InputError(
                f"{name}: lacks some of the {element.records:,} records of {element.name[:30]!r} "
                "that its header counts, so it is cut off or damaged"
            ) from None
    if data[at:].strip():
        raise InputError(f"{name}: holds more than its header counts, so it is damaged")
    return found


def read_triangles(path: Path, name: str, warn: Warn) -> Floats:
    """Shape (n, 3, 3): triangle, corner, axis."""
    found = _elements(path, name)
    vertex = found.get("vertex", {})
    face = found.get("face", {})
    indices = face.get("vertex_indices") or face.get("vertex_index")
    if not indices or found.get("tristrips"):
        raise InputError(f"{name}: has points or strips in place of faces; export a plain mesh")
    if not all(axis in vertex and (np.array(vertex[axis][1]) == 1).all() for axis in "xyz"):
        raise InputError(f"{name}: has no vertices with an x, a y and a z")
    with np.errstate(invalid="ignore"):
        points = np.stack([vertex[axis][0] for axis in "xyz"], axis=1).astype(float)
        corners = np.array(indices[0], float)
        is_named = (corners >= 0) & (corners < len(points)) & (corners % 1 == 0)
    counts = np.array(indices[1], np.int64)
    faulty = np.searchsorted(np.cumsum(counts), np.flatnonzero(~is_named), "right")
    if len(faulty := np.append(faulty, np.flatnonzero(counts < 3))):
        raise InputError(
            f"{name}: face {faulty[0] + 1:,} does not name three or more of its "
            f"{len(points):,} vertices"
        )
    return triangulated(points, corners.astype(np.int64), counts, name)

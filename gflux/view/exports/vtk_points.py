"""The samples along the path as VTK points at their heights in the build, a block at a time."""

import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from gflux.errors import InputError
from gflux.pipeline.store.variables import LONG_CHUNK
from gflux.pipeline.verdict.results import Results, blocks
from gflux.view.data.quantities import SAMPLES

Column = Callable[[], Iterator[np.ndarray]]

_TYPES = {"f4": ("Float32", "float"), "f8": ("Float64", "double"), "i4": ("Int32", "int")}
_MOST = 2**30 - 1  # the legacy format counts twice the points in 32 bits


@dataclass(frozen=True, eq=False)
class Cloud:
    """The samples of some layers of a store."""

    results: Results
    layers: list[int]

    @property
    def names(self) -> list[str]:
        """Of the values that each point has."""
        wanted = (*SAMPLES, "melts_through", "sample_layer", "sample_time")
        return [name for name in wanted if name in self.results]

    def __len__(self) -> int:
        return sum(rows.stop - rows.start for _, rows in self.parts())

    def parts(self) -> Iterator[tuple[int, slice]]:
        """Blocks of rows, each with its layer."""
        for layer in self.layers:
            for rows in blocks(self.results.rows("sample_layer")[layer], LONG_CHUNK):
                yield layer, rows

    def places(self) -> Iterator[np.ndarray]:
        """Shape (sample, xyz), in m."""
        for layer, rows in self.parts():
            x, y = (self.results.column(f"sample_{axis}", rows) for axis in "xy")
            yield np.column_stack([x, y, np.full(len(x), self.results.height_of(layer))])

    def values(self, name: str) -> Iterator[np.ndarray]:
        return (self.results.column(name, rows) for _, rows in self.parts())

    def type_of(self, name: str) -> str:
        dtype = self.results.variable(name).dtype
        return "i4" if dtype.kind == "i" else f"f{dtype.itemsize}"

    def indices(self, first: int = 0) -> Iterator[np.ndarray]:
        for rows in blocks(slice(first, first + len(self)), LONG_CHUNK):
            yield np.arange(rows.start, rows.stop)


def write_cloud(cloud: Cloud, path: Path) -> None:
    """As XML with raw appended data, or in the legacy format if the name ends in .vtk."""
    if len(cloud) > _MOST:
        raise InputError(
            f"{cloud.results.where}: {len(cloud):,} samples are too many for one file; "
            "export to a .pvd file, or choose fewer layers"
        )
    with path.open("wb") as out:
        (_write_legacy if path.suffix.lower() == ".vtk" else _write_xml)(cloud, out)


def _write_xml(cloud: Cloud, out: BinaryIO) -> None:
    count = len(cloud)
    groups: dict[str, list[tuple[str, str, int, Column]]] = {
        "PointData": [(n, cloud.type_of(n), 1, partial(cloud.values, n)) for n in cloud.names],
        "Points": [("Points", "f8", 3, cloud.places)],
        "Verts": [
            ("connectivity", "i4", 1, cloud.indices),
            ("offsets", "i4", 1, partial(cloud.indices, 1)),
        ],
    }
    lines, offset = [], 0
    for group, arrays in groups.items():
        lines.append(f"<{group}" + f' Scalars="{cloud.names[0]}"' * (group == "PointData") + ">\n")
        for name, kind, width, _ in arrays:
            lines.append(
                f'<DataArray Name="{name}" type="{_TYPES[kind][0]}" NumberOfComponents="{width}" '
                f'format="appended" offset="{offset}"/>\n'
            )
            offset += 8 + count * width * np.dtype(kind).itemsize
        lines.append(f"</{group}>\n")
    out.write(
        '<?xml version="1.0"?>\n'
        '<VTKFile type="PolyData" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
        f'<PolyData>\n<Piece NumberOfPoints="{count}" NumberOfVerts="{count}">\n{"".join(lines)}'
        '</Piece>\n</PolyData>\n<AppendedData encoding="raw">\n_'.encode()
    )
    for arrays in groups.values():
        for _, kind, width, column in arrays:
            out.write(struct.pack("<Q", count * width * np.dtype(kind).itemsize))
            out.writelines(block.astype(f"<{kind}").tobytes() for block in column())
    out.write(b"\n</AppendedData>\n</VTKFile>\n")


def _write_legacy(cloud: Cloud, out: BinaryIO) -> None:
    def section(head: str, kind: str, column: Iterator[np.ndarray]) -> None:
        out.write(f"{head}\n".encode())
        out.writelines(block.astype(f">{kind}").tobytes() for block in column)
        out.write(b"\n")

    count = len(cloud)
    out.write(b"# vtk DataFile Version 3.0\ngflux\nBINARY\nDATASET POLYDATA\n")
    section(f"POINTS {count} double", "f8", cloud.places())
    cells = (np.column_stack([np.ones_like(block), block]) for block in cloud.indices())
    section(f"VERTICES {count} {2 * count}", "i4", cells)
    out.write(f"POINT_DATA {count}\nFIELD samples {len(cloud.names)}\n".encode())
    for name in cloud.names:
        kind = cloud.type_of(name)
        section(f"{name} 1 {count} {_TYPES[kind][1]}", kind, cloud.values(name))

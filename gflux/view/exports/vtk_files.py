"""Maps and frames as VTK image files, written a band at a time."""

import math
import re
import shutil
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO
from xml.sax.saxutils import quoteattr

import numpy as np

from gflux.errors import InputError
from gflux.pipeline.verdict.results import BLOCK, FRAME_PEAK, Results, blocks
from gflux.replacing import drafted, once_released, replace_file
from gflux.view.data.quantities import MAPS

Piece = tuple[int, int, np.ndarray]  # first z, first y, and values (z, y, all x)
Step = tuple[str, float, Callable[[Path], None]]  # a file's name, its time, and what writes it

_STEP_FILE = re.compile(r"(frame|layer)_\d+\.vt[ip]")


@dataclass(frozen=True)
class Image:
    """Points of `shape` (z, y, x), with `origin` and `spacing` (x, y, z; m), at `time` (s)."""

    shape: tuple[int, int, int]
    origin: tuple[float, ...]
    spacing: tuple[float, ...]
    time: float
    fields: Mapping[str, tuple[np.dtype, Iterable[Piece]]]


def _image(results: Results, top: float, time: float, fields: dict) -> Image:
    x, y, z = (results.axes[axis] for axis in "xyz")
    origin = float(x[0]), float(y[0]), float(z[0]) + top
    return Image((len(z), len(y), len(x)), origin, tuple(map(results.spacing, "xyz")), time, fields)


def _bands(results: Results) -> Iterator[slice]:
    x, y, z = (len(results.axes[axis]) for axis in "xyz")
    return blocks(slice(0, y), max(1, 4 * BLOCK // (x * z)))


def _volume(results: Results, name: str, row: int) -> Iterator[Piece]:
    """A variable without depth is the same at every z."""
    for band in _bands(results):
        values = results.read(name, row, ..., band, slice(None))
        yield 0, band.start, np.broadcast_to(values, (len(results.axes["z"]), *values.shape[-2:]))


def _surfaces(results: Results, name: str, layers: list[int]) -> Iterator[Piece]:
    for height, layer in enumerate(layers):
        top = [-1] * (results.variable(name).ndim - 3)
        for band in _bands(results):
            yield height, band.start, results.read(name, results.layers[layer], *top, band)[None]


def map_types(results: Results) -> dict[str, np.dtype]:
    names = (name for name in MAPS if name != FRAME_PEAK and name in results)
    types = {name: results.variable(name).dtype for name in names}
    return types | ({"in_powder": np.dtype("float32")} if "in_powder" in results else {})


def layer_image(results: Results, layer: int) -> Image:
    """All of a layer's maps, at the layer's height."""
    row = results.layers[layer]
    fields = {name: (t, _volume(results, name, row)) for name, t in map_types(results).items()}
    return _image(results, results.layer_value("layer_z", layer), results.start_of(layer), fields)


def build_image(results: Results, layers: list[int]) -> Image:
    """Every layer's maps at the top of the grid, stacked into one volume."""
    heights = np.array([results.layer_value("layer_z", layer) for layer in layers])
    step = float(heights[-1] - heights[0]) / (len(layers) - 1)
    if (
        not step > 0
        or np.abs(heights - heights[0] - step * np.arange(len(layers))).max() > step / 20
    ):
        raise InputError(
            f"{results.where}: its layers are not evenly thick, so they do not fit one image; "
            "export to a .pvd file, or choose one layer"
        )
    fields = {name: (t, _surfaces(results, name, layers)) for name, t in map_types(results).items()}
    flat = _image(results, 0.0, results.start_of(layers[0]), fields)
    origin = *flat.origin[:2], float(heights[0] + results.axes["z"][-1])
    return Image(
        (len(layers), *flat.shape[1:]), origin, (*flat.spacing[:2], step), flat.time, fields
    )


def frame_images(results: Results, frames: list[int]) -> Iterator[Image]:
    """Ascending frames at their layers' heights; those that share a chunk are read together."""
    cube = results.variable("temperature")
    together = max(1, min(128, 4 * BLOCK // math.prod(cube.shape[1:])))
    has_heights = set(results.layers_of("temperature")) <= set(results.layers)
    first, held = 0, np.empty(0)
    for frame in frames:
        if together > 1 and not first <= frame < first + len(held):
            first = frame
            held = results.read("temperature", slice(first, min(first + together, frames[-1] + 1)))
        pieces = (
            [(0, 0, held[frame - first])] if len(held) else _volume(results, "temperature", frame)
        )
        row = slice(frame, frame + 1)
        layer, time = int(results.column("frame_layer", row)[0]), results.column("time", row)[0]
        top = results.layer_value("layer_z", layer) if has_heights else 0.0
        yield _image(results, top, float(time), {"temperature": (cube.dtype, pieces)})


def write_image(image: Image, path: Path) -> None:
    """As XML with raw appended data, or in the legacy format if the name ends in .vtk."""
    with path.open("wb") as out:
        (_write_legacy if path.suffix.lower() == ".vtk" else _write_xml)(image, out)


def _write_values(out: BinaryIO, image: Image, pieces: Iterable[Piece], dtype: np.dtype) -> None:
    start, (_, rows, columns) = out.tell(), image.shape
    for first_z, first_y, values in pieces:
        for z, plane in enumerate(values, first_z):
            out.seek(start + (z * rows + first_y) * columns * dtype.itemsize)
            out.write(plane.astype(dtype).tobytes())
    out.seek(start + math.prod(image.shape) * dtype.itemsize)


def _numbers(values: Iterable[float]) -> str:
    return " ".join(f"{value:.15g}" for value in values)


def _write_xml(image: Image, out: BinaryIO) -> None:
    extent, arrays, offset = " ".join(f"0 {n - 1}" for n in image.shape[::-1]), "", 0
    for name, (dtype, _) in image.fields.items():
        kind = f"Float{8 * dtype.itemsize}"
        arrays += f'<DataArray Name="{name}" type="{kind}" format="appended" offset="{offset}"/>\n'
        offset += 8 + math.prod(image.shape) * dtype.itemsize
    out.write(
        '<?xml version="1.0"?>\n'
        '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
        f'<ImageData WholeExtent="{extent}" Origin="{_numbers(image.origin)}" '
        f'Spacing="{_numbers(image.spacing)}">\n'
        '<FieldData><DataArray Name="TimeValue" type="Float64" NumberOfTuples="1" format="ascii">'
        f"{image.time!r}</DataArray></FieldData>\n"
        f'<Piece Extent="{extent}">\n<PointData Scalars="{next(iter(image.fields))}">\n{arrays}'
        '</PointData>\n</Piece>\n</ImageData>\n<AppendedData encoding="raw">\n_'.encode()
    )
    for dtype, pieces in image.fields.values():
        out.write(struct.pack("<Q", math.prod(image.shape) * dtype.itemsize))
        _write_values(out, image, pieces, dtype.newbyteorder("<"))
    out.write(b"\n</AppendedData>\n</VTKFile>\n")


def _write_legacy(image: Image, out: BinaryIO) -> None:
    count = math.prod(image.shape)
    out.write(
        "# vtk DataFile Version 3.0\ngflux\nBINARY\nDATASET STRUCTURED_POINTS\n"
        f"DIMENSIONS {_numbers(image.shape[::-1])}\nORIGIN {_numbers(image.origin)}\n"
        f"SPACING {_numbers(image.spacing)}\nPOINT_DATA {count}\n"
        f"FIELD maps {len(image.fields)}\n".encode()
    )
    for name, (dtype, pieces) in image.fields.items():
        out.write(f"{name} 1 {count} {'float' if dtype.itemsize == 4 else 'double'}\n".encode())
        _write_values(out, image, pieces, dtype.newbyteorder(">"))
        out.write(b"\n")


def write_series(steps: Iterable[Step], path: Path) -> list[Path]:
    """A .pvd file and, in a folder beside it, each step's file."""
    folder = path.resolve().with_name(f"{path.stem}_files")
    if folder.exists() and not (
        folder.is_dir() and all(_STEP_FILE.fullmatch(file.name) for file in folder.iterdir())
    ):
        raise InputError(f"{folder}: holds something other than an export; choose another name")
    with drafted(path) as draft:
        images, lines = draft.with_name(folder.name), []
        images.mkdir()
        for name, time, write in steps:
            write(images / name)
            file = quoteattr(f"{folder.name}/{name}")
            lines.append(f'<DataSet timestep="{time!r}" file={file}/>\n')
        draft.write_text(
            '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n<Collection>\n'
            f"{''.join(lines)}</Collection>\n</VTKFile>\n",
            "utf-8",
        )
        if folder.exists():
            once_released(lambda: shutil.rmtree(folder))
        replace_file(images, folder)
    return [path, path.with_name(folder.name)]

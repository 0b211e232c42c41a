"""Which format a file has, told from its content."""

import gzip
import re
from pathlib import Path

from gflux.errors import InputError, naming, suggestion
from gflux.scan.formats import gflux_csv, mesh, mode_rows, ovf
from gflux.scan.formats.cli.ilt import IltReader
from gflux.scan.formats.cli.reader import CliReader
from gflux.scan.formats.gcode import reader as gcode
from gflux.scan.formats.open_beam import obp
from gflux.scan.formats.open_beam.obf import ObfReader
from gflux.scan.formats.sampled import event_series, recorded, xypt, xypt_hdf5
from gflux.scan.formats.toolpath_3mf import ToolpathReader
from gflux.scan.meshes.files import model_3mf, obj, ply, stl
from gflux.scan.parsing.archive import open_archive
from gflux.scan.parsing.reader import Hints, Reader
from gflux.text.decoding import Passage, detect_encoding, open_binary, passages
from gflux.text.header import names_columns
from gflux.units import Units

READERS: dict[str, type[Reader]] = {
    "csv": gflux_csv.CsvReader,
    "cli": CliReader,
    "ilt": IltReader,
    "obp": obp.ObpReader,
    "obf": ObfReader,
    "ovf": ovf.OvfReader,
    "3mf": ToolpathReader,
    "3dthesis": mode_rows.ThesisReader,
    "additivefoam": mode_rows.AdditiveFoamReader,
    "adamantine": mode_rows.AdamantineReader,
    "xypt": xypt.XyptReader,
    "gcode": gcode.GcodeReader,
    "recorded": recorded.RecordedReader,
    "abaqus": event_series.AbaqusReader,
    "crs": event_series.CrsReader,
    "stl": mesh.MeshReader,
    "obj": mesh.ObjReader,
    "ply": mesh.PlyReader,
}
_HEAD_BYTES = 1 << 16
_IN_ZIP = {"buildinfo.json": "obf", ".model": "3mf", ".cli": "ilt"}


def format_named(format: object, known: list[str]) -> str:
    key = re.sub(r"[-_. ]", "", str(format).lower())
    if key not in known:
        hint = suggestion(key, known, "the formats are")
        raise InputError(f"format: {format!r} is not known; {hint}")
    return key


def _in_zip(path: Path, name: str) -> str:
    with open_archive(path, name) as archive:
        for ending, format in _IN_ZIP.items():
            if archive.members(ending):
                return format
        advice = "; save it as CSV" if archive.members("workbook.xml") else ""
    raise InputError(f"{name}: is a zip archive, but not ILT, OBF or 3MF{advice}")


def _in_text(block: Passage, name: str, units: Units) -> str | None:
    head = block.text[:_HEAD_BYTES]
    if head.lstrip().startswith("{"):
        return "obf" if re.search(r'"(layers|layerDefaults|startHeat)"', head) else "obp"
    ends = len(names_columns(head, gflux_csv.COLUMNS[:4]))
    if ends < 4 and gcode.recognise(block.text):  # "G0 X0 Y0" names two of them.
        return "gcode"
    if ends >= 2:
        return "csv"
    if recorded.recognise(block) and not re.search(r"(?im)^\W*mode\W+x", head):
        return "xypt" if xypt.recognise(block, name) else "recorded"
    if format := event_series.recognise(block, name) or mode_rows.recognise(block, name, units):
        return format
    return "xypt" if xypt.recognise(block, name) else None


def detect(path: Path, name: str, units: Units) -> str:
    if path.is_dir():
        if not (path / "buildInfo.json").is_file():
            raise InputError(f"{name}: is a folder, and has no buildInfo.json as OBF builds do")
        return "obf"
    with open_binary(name) as stream:
        head = stream.read(_HEAD_BYTES)
        encoding, _ = detect_encoding(head)
        if not head:
            raise InputError(f"{name}: is empty")
        if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return _in_zip(path, name)
        if head.startswith(xypt_hdf5.MAGIC):
            return "xypt"
        if ply.recognise(head):
            return "ply"
        if obj.recognise(head):
            return "obj"
        if stl.recognise(head, path):
            return "stl"
        if head.startswith(ovf.MAGIC):
            return "ovf"
        if head.startswith(b"\x1f\x8b\x08"):
            with gzip.open(path) as unpacked:
                inside = unpacked.read(64)
            if obp.starts_with_packet(inside) or inside.lstrip().startswith(b"{"):
                return "obp"
            raise InputError(f"{name}: is gzipped but not OBP; unpack it first")
        if obp.starts_with_packet(head) and re.search(rb"[\0-\x08]", head):
            return "obp"
        if "$$HEADERSTART".encode(encoding) in head.upper():
            return "cli"
        if path.suffix.lower() in (".obj", ".ply") and not names_columns(
            head.decode(encoding, errors="replace"), gflux_csv.COLUMNS[:4]
        ):
            return path.suffix.lower()[1:]  # Its reader can tell what is wrong with it.
        is_text = encoding != "utf-8" or b"\0" not in head
        block = next(passages(stream, name), None) if is_text else None
    if block and (format := _in_text(block, name, units)):
        return format
    raise InputError(
        f"{name}: is not a scan file that gflux recognises. Its own CSV needs a header with x0, "
        f"y0, x1 and y1; or give the format, one of {', '.join(READERS)}"
    )


def _reader_type(path: Path, name: str, format: str) -> type[Reader]:
    """Two formats come in two forms."""
    if format == "3mf" and model_3mf.is_shape(path, name):
        return mesh.MeshReader
    if format == "xypt":
        with open_binary(name) as stream:
            if stream.read(8) == xypt_hdf5.MAGIC:
                return xypt_hdf5.XyptHdf5Reader
    return READERS[format]


def open_reader(path: Path, name: str, format: str | None, hints: Hints) -> tuple[Reader, str]:
    """The reader for a file, and its format's name. `name` is the path as the user gave it."""
    if format is not None:
        with naming(name):
            format = format_named(format, list(READERS))
    if not path.exists():
        raise InputError(f"{name}: no such file")
    format = format or detect(path, name, hints.units)
    return _reader_type(path, name, format)(path, name, hints), format

"""`write_scan`, and the conversion of one scan file to another format."""

import gzip
import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np

from gflux.errors import InputError, warn
from gflux.replacing import drafted
from gflux.scan.formats import gflux_csv, mode_rows
from gflux.scan.formats.cli import writer as cli_writer
from gflux.scan.formats.detect import READERS, format_named
from gflux.scan.formats.open_beam import obp
from gflux.scan.layers.as_file import piece_of
from gflux.scan.layers.checks import check_layers
from gflux.scan.layers.layers import ScanLayers
from gflux.scan.parsing import beam_file
from gflux.scan.parsing.reader import Piece
from gflux.scan.scan import Scan
from gflux.scan.tally import Tally, tally
from gflux.scan.writing.arrange import as_moves, in_one_list, in_tracks
from gflux.solver.roles import HATCH
from gflux.text.decoding import PathLike

# What each format must be given for every lit segment.
NEEDS = {
    "csv": (),
    "cli": ("power", "speed"),
    "obp": ("power", "speed", "sigma"),
    "3dthesis": ("speed",),
    "additivefoam": ("power", "speed"),
}
_MODE_ROWS = ("3dthesis", "additivefoam")
_ENDINGS = {".csv": "csv", ".cli": "cli", ".obp": "obp", ".obp.gz": "obp"}

Layers = Callable[[], Iterator[Piece]]


def format_for(path: PathLike, format: str | None) -> str:
    """The format to write: the one named, else the one that the suffix stands for."""
    if format is not None:
        if (key := format_named(format, list(READERS))) not in NEEDS:
            raise InputError(f"format: gflux reads {key} but writes only {', '.join(NEEDS)}")
        return key
    for ending, key in _ENDINGS.items():
        if os.fspath(path).lower().endswith(ending):
            return key
    raise InputError(
        f"{path}: its suffix names no format that gflux writes; end it in "
        f"{', '.join(_ENDINGS)}, or give the format, one of {', '.join(NEEDS)}"
    )


@contextmanager
def _replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A stream whose content becomes the file only once all of it is written."""
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"{path}: is a folder or a device, not a file")
    if not target.parent.is_dir():
        raise InputError(f"{path}: its folder does not exist")
    with drafted(Path(path)) as draft, draft.open("xb") as out:
        if os.fspath(path).lower().endswith(".obp.gz"):
            with gzip.GzipFile("", "wb", fileobj=out, mtime=0) as packed:
                yield cast(BinaryIO, packed)
        else:
            yield out


@dataclass
class _Contents:
    """What the layers hold, which decides a header and what a format would lose."""

    total: Tally = field(default_factory=Tally)
    layers: int = 0
    columns: set[str] = field(default_factory=set)
    top: float = 0.0
    has_spots: bool = False
    has_pauses: bool = False  # or dark jumps
    several_beams: bool = False
    last_beam: int = 0
    only_multiplier: bool = False


def _survey(layers: Layers, format: str) -> _Contents:
    found = _Contents()
    for z, moves, recoat_time in layers():
        found.total.add(tally(moves, "the scan"))
        found.layers += 1
        values = {key: getattr(moves, key) for key in gflux_csv.OWN_COLUMNS}
        values |= {"z": z or math.nan, "recoat_time": recoat_time}
        found.columns |= {key for key, column in values.items() if not np.isnan(column).all()}
        found.top = z
        found.has_spots |= bool((moves.lit & ~moves.moving).any())
        found.has_pauses |= not moves.powered.all()
        found.only_multiplier |= bool((moves.scale != 1).any())
        if format != "csv":
            beams = np.unique(in_tracks(moves).beam)
            found.several_beams |= len(beams) > 1
            found.last_beam = max(found.last_beam, int(beams.max(initial=0)))
    return found


def _refuse(found: _Contents, format: str, path: PathLike) -> None:
    if not found.total.segments:
        raise InputError(f"{path}: nothing in the scan is lit")
    if found.several_beams and format != "cli":
        raise InputError(
            f"{path}: {format} holds one beam, but segments overlap in time; write csv"
        )
    if found.layers > 1 and format == "obp":
        raise InputError(f"{path}: obp holds one layer, not {found.layers}; choose one with layers")
    mixed = format == "3dthesis" and "power" in found.total.lacks and found.total.power[1] > 0
    if mixed or (found.only_multiplier and format == "csv"):
        raise InputError(
            f"{path}: some segments have no power in W, or only a multiplier; give power"
        )


def _losses(found: _Contents, format: str) -> list[str]:
    """What the format cannot hold, and what to do about it."""
    losses = []
    low, high = found.total.sigma
    if format in ("cli", *_MODE_ROWS) and high > 0:
        size = f"{low:.6g} m" if low == high else f"{low:.6g} to {high:.6g} m"
        width = f", Width_X = {low * beam_file.SIGMAS_PER_WIDTH:.6g} m" * (format == "3dthesis")
        losses.append(f"cannot hold the spot size (sigma = {size}{width * (low == high)})")
    if format == "3dthesis" and found.total.power[1] > 0:
        losses.append(
            f"holds power as a multiplier: set Power = {found.total.power[1]:.15g} W beside it"
        )
    if format == "cli" and found.has_spots:
        losses.append("has no spots or pauses: a spot became a line of 0.1 µm that takes as long")
    waits = {
        "the pauses and jumps (turn_time, jump_speed)": found.has_pauses,
        "the recoat time (recoat_time or layer_time)": "recoat_time" in found.columns,
    }
    if format == "cli" and any(waits.values()):
        losses.append(
            "has no standard command for a wait, so a machine must be told "
            f"{' and '.join(filter(waits.get, waits))} itself; only gflux reads them back, from "
            "the $$PARAM lines that it wrote"
        )
    if format != "csv" and "depth_sigma" in found.columns:
        losses.append("cannot hold each segment's depth_sigma")
    if format not in ("csv", "cli") and found.total.lengths.keys() - {(0, HATCH)}:
        losses.append("cannot hold the segments' roles and parts")
    if format == "obp" and "z" in found.columns:
        losses.append("cannot hold the layer's height")
    if format in _MODE_ROWS and found.layers == 1 and found.top:
        losses.append(f"has its surface at z = 0: the layer lies there, not at {found.top:g} m")
    if format in _MODE_ROWS and found.layers > 1:
        losses.append(
            "adds no layers as it runs, and its surface is usually at z = 0, but these keep their "
            f"heights, up to z = {found.top:g} m; end its domain there, or write one layer a file"
        )
        if "recoat_time" not in found.columns:
            losses.append("times its layers, and no recoat time was given: each follows at once")
    return losses


def _write(
    layers: Layers, path: PathLike, format: str, part_names: Sequence[str], source: object
) -> None:
    # A case that keeps `unit`, for the mesh of its shape, must not rescale the CSV.
    names_units = isinstance(source, ScanLayers) and bool(source.settings.hints.units)
    found = _survey(layers, format)
    _refuse(found, format, path)
    tracks = (layer._replace(moves=in_tracks(layer.moves)) for layer in layers())
    with _replacing(path) as out:
        if format == "csv":
            gflux_csv.write(layers(), out, found.columns, part_names, names_units)
        elif format == "cli":
            cli_writer.write(tracks, out, found.layers, part_names, found.last_beam)
        elif format == "obp":
            obp.write(tracks, out)
        else:
            if found.layers == 1:
                tracks = (layer._replace(z=0.0) for layer in tracks)
            full_power = found.total.power[1] if found.total.power[1] > 0 else 1.0
            mode_rows.write(tracks, out, full_power if format == "3dthesis" else None)
    for loss in _losses(found, format):
        warn(f"{path}: {format} {loss}")


def write_scan(scan: Scan, path: PathLike, format: str | None = None) -> None:
    """Write a scan as "csv", "cli", "obp", "3dthesis" or "additivefoam" (default: by suffix).

    The file holds the machine's power, the waits between layers and the rows' own `depth_sigma`,
    but not the scan's absorptivity or depth. CSV keeps these at full precision; for the other
    formats a GfluxWarning says what they cannot hold. For 3DThesis and AdditiveFOAM a single layer
    is written at z = 0, their surface.
    """

    def layers() -> Iterator[Piece]:
        for number, layer in enumerate(scan, 1):
            rows = layer.segments[layer.segments.end > layer.segments.start]
            recoat_time = max(layer.period - rows.end.max(initial=0.0), 0.0)
            if rows.end.max(initial=0.0) + (tidy := round(recoat_time, 9)) == layer.period:
                recoat_time = tidy
            yield Piece(layer.z, as_moves(rows), recoat_time if number < len(scan) else math.nan)

    _write(
        layers, path, format_for(path, format), scan.part_names, (scan.tuned_from or scan).layers
    )


def convert(source: ScanLayers, path: PathLike, format: str, how: str = "--{key}") -> None:
    """Write the layers, leaving out the parameters that they lack and the format can.

    `how` words the remedy for one that is needed, as in `check_layers`.
    """
    settings = source.settings
    check_layers(source, NEEDS[format] + ("speed",) * (settings.layer_time > 0), how)
    if any(Path(path).exists() and Path(path).samefile(own.reader.path) for own in source.files):
        raise InputError(f"{path}: is the file being read; choose another name")
    if any("aspect" in own.reader.defaults for own in source.files):
        warn(f"{path}: cannot hold the beam file's ellipse; give [scan] ellipse in its case")

    def layers() -> Iterator[Piece]:
        for index in range(len(source)):
            piece = piece_of(source, index)
            yield piece._replace(moves=in_one_list(piece.moves))

    _write(layers, path, format, source.part_names, source)

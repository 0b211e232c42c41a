"""A scan file's geometry, without beam parameters: indexed once, then loaded layer by layer."""

import math
import os
import threading
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from gflux.errors import InputError, warn
from gflux.scan.beam import beams, clock, insert_jumps
from gflux.scan.formats.detect import open_reader
from gflux.scan.formats.mesh import MeshReader, stand_together
from gflux.scan.limits import MAX_LAYERS, check_segments
from gflux.scan.meshes.mesh import Mesh
from gflux.scan.moves import Moves
from gflux.scan.names import tidy_name
from gflux.scan.parsing.reader import Hints, Piece, Reader
from gflux.scan.tally import Tally, tally
from gflux.solver.roles import ROLES
from gflux.text.decoding import PathLike

_CACHED_ROWS = 500_000
_SLICED_AT_ONCE = 8  # layers of a mesh
_MAX_WARNINGS = 20
_SHORTEST_RECOAT = 0.1  # s: a shorter pause at a file's end is the beam's last turn

# Given a function, a shared value and some items, it gives function(item, shared) for each item.
Slicer = Callable[[Callable[..., Any], Any, Sequence[Any]], list[Any]]
_slicer: ContextVar[Slicer | None] = ContextVar("slicer", default=None)


@dataclass
class FileLayer:
    """A lit layer: its top `z` (m), its totals, and which pieces of which chunks hold it."""

    z: float
    tally: Tally = field(default_factory=Tally)
    recoat_time: float = math.nan
    places: list[tuple[int, int]] = field(default_factory=list)

    def absorb(self, other: "FileLayer") -> None:
        self.tally.add(other.tally)
        self.places += other.places
        self.recoat_time = float(np.fmax(self.recoat_time, other.recoat_time))


@contextmanager
def slicing_with(slicer: Slicer | None) -> Iterator[None]:
    """Meshes that are opened inside the block are indexed through `slicer`, as on a cluster."""
    token = _slicer.set(slicer)
    try:
        yield
    finally:
        _slicer.reset(token)


def _tallied(number: int, pieces: list[Piece], name: str) -> list[FileLayer]:
    """The totals of each of a chunk's pieces."""
    parts = []
    for place, (z, moves, recoat_time) in enumerate(pieces):
        if not abs(z) < 1e15:
            raise InputError(f"{name}: a layer's height is not a finite number")
        parts.append(FileLayer(z, tally(moves, _where(name, z)), recoat_time, [(number, place)]))
    return parts


def _where(name: str, z: float) -> str:
    return f"{name}, at z = {z * 1e3:g} mm" if z else name


def _sliced(layers: range, reader: MeshReader) -> tuple[list[FileLayer], dict[str, None]]:
    """The totals of some of a mesh's layers, and what slicing them warns of."""
    notes: dict[str, None] = {}
    parts = []
    for number, pieces in islice(reader.chunks(layers.start, notes.setdefault), len(layers)):
        parts += _tallied(number, pieces, reader.name)
    return parts, notes


@contextmanager
def damage_reported(name: str) -> Iterator[None]:
    try:
        with np.errstate(over="ignore", invalid="ignore"):  # The tally refuses such numbers.
            yield
    except (BadZipFile, zlib.error, EOFError, OSError) as error:
        cause = str(error) or "it ends early"
        raise InputError(f"{name}: is cut off or damaged ({cause})") from None


def _stamp(path: Path) -> tuple[int, int] | None:
    if not path.is_file():
        return None
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _weight(pieces: list[Piece]) -> int:
    """The memory that a chunk takes, in rows."""
    return sum(len(piece.moves) + 20 for piece in pieces) + 20


class ScanFile:
    """What a scan file holds. `layers` lists its lit layers and `moves(i)` loads one of them.

    Dark rows at a height where nothing is lit belong to the lit layer before them.
    """

    def __init__(self, reader: Reader, format: str, share: float = 1.0) -> None:
        """It keeps recent rows in memory, with that `share` of the room that one file may have."""
        self.reader = reader
        self.format = format
        self.name = reader.name
        self._room = share * _CACHED_ROWS
        self._cursors: list[Any] = []
        self._cache: dict[int, list[Piece]] = {}
        self._held = 0
        self._lock = threading.Lock()
        self._stamp = _stamp(reader.path)
        unused = sorted(reader.hints.given() - reader.takes)
        notes = dict.fromkeys(f"ignoring {key}, which {format} files do not take" for key in unused)
        with damage_reported(self.name):
            heights = self._index(notes)
        self.total = Tally()
        for height in heights:
            self.total.add(height.tally)
        self.layers = self._lit_layers(heights)
        for note in list(notes)[:_MAX_WARNINGS]:
            warn(f"{self.name}: {note}")

    @property
    def mesh(self) -> Mesh | None:
        """The shape, if the file is a mesh: its box is from `mesh.low` to `mesh.high`, in m."""
        return self.reader.mesh if isinstance(self.reader, MeshReader) else None

    @property
    def part_names(self) -> list[str]:
        """Those that its moves' `part` counts. Rows that name none are of the file's own name."""
        return [tidy_name(self.reader.path.stem) or "part", *self.reader.part_names[1:]]

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_cache": {}, "_held": 0, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state | {"_lock": threading.Lock()}

    def _parts(self, notes: dict[str, None]) -> Iterator[FileLayer]:
        """The totals of each piece of the file, in order."""
        reader = self.reader
        if isinstance(reader, MeshReader) and (slicer := _slicer.get()):
            reader.start(notes.setdefault)
            self._cursors = list(layers := range(len(reader.tops)))
            groups = [
                layers[first : first + _SLICED_AT_ONCE] for first in layers[::_SLICED_AT_ONCE]
            ]
            for parts, more in slicer(_sliced, reader, groups):
                notes.update(more)
                yield from parts
            return
        for number, (cursor, pieces) in enumerate(reader.chunks(None, notes.setdefault)):
            self._cursors.append(cursor)
            self._remember(number, pieces)
            yield from _tallied(number, pieces, self.name)

    def _index(self, notes: dict[str, None]) -> list[FileLayer]:
        heights: dict[float, FileLayer] = {}
        key = 0.0
        last = math.nan
        for part in self._parts(notes):
            key = round(part.z, 9) if self.reader.any_order else key + (part.z != last)
            last = part.z
            if heights.setdefault(key, part) is not part:
                heights[key].absorb(part)
            check_segments(heights[key].tally.rows, _where(self.name, part.z))
            if len(heights) > MAX_LAYERS:
                raise InputError(f"{self.name}: has more layers than the limit of {MAX_LAYERS:,}")
        return [heights[key] for key in sorted(heights)]

    def _lit_layers(self, heights: list[FileLayer]) -> list[FileLayer]:
        layers: list[FileLayer] = []
        for height in heights:
            if not layers or (
                height.tally.segments and layers[-1].tally.segments and height.z != layers[-1].z
            ):
                layers.append(height)
                continue
            if height.tally.segments:
                layers[-1].z = height.z
            layers[-1].absorb(height)
        return [layer for layer in layers if layer.tally.segments]

    def _remember(self, number: int, pieces: list[Piece]) -> None:
        self._cache[number] = pieces
        self._held += _weight(pieces)
        while self._held > self._room and len(self._cache) > 1:
            self._held -= _weight(self._cache.pop(next(iter(self._cache))))

    def forget(self) -> None:
        """Free the rows that are held; they are read again when they are needed."""
        with self._lock:
            self._cache = {}
            self._held = 0

    def _pieces(self, places: list[tuple[int, int]]) -> Iterator[Piece]:
        stream, upcoming = None, -1
        for number, place in places:
            if number not in self._cache:
                if self.mesh is None and _stamp(self.reader.path) != self._stamp:
                    raise InputError(f"{self.name}: has changed or gone since it was first read")
                if stream is None or number != upcoming:
                    stream = self.reader.chunks(self._cursors[number], lambda _: None)
                self._remember(number, next(stream).pieces)
                upcoming = number + 1
            yield self._cache[number][place]

    def moves(self, layer: int) -> Moves:
        """All rows of a lit layer. `moves[moves.lit]` has the lit ones: x0, y0, x1, y1 in m."""
        own = self.layers[layer]
        with self._lock, damage_reported(self.name):
            pieces = list(self._pieces(own.places))
        moves = Moves.concatenate(
            [
                moves if abs(z - own.z) < 2e-9 else replace(moves, start=moves.start * np.nan)
                for z, moves, _ in pieces
            ]
        )
        return insert_jumps(moves, moves.jump_speed)

    def times_recoat(self, layer: int, holds_next: bool = True) -> bool:
        """Whether the file says how long it is from a lit layer to the build's next one.

        Unless it `holds_next` layer itself, only a stated wait or a long last pause does.
        """
        own = self.layers[layer]
        if own.recoat_time >= 0 or own.tally.last_pause >= _SHORTEST_RECOAT:
            return True
        return holds_next and (self.reader.times_layers or own.tally.last_pause > 0)

    def duration(self) -> float | None:
        """All the time that the file states, s; None if a lit line has no speed."""
        if math.isnan(self.total.duration):
            return None
        if not self.layers:
            return self.total.duration
        total = float(np.nansum([layer.recoat_time for layer in self.layers]))
        for number, layer in enumerate(self.layers):
            if layer.tally.overlaps:
                total += max(float(clock(own)[1].max()) for own in beams(self.moves(number)))
            else:
                total += layer.tally.duration
        return total

    def _lengths_by(self, label: int, names: Sequence[str]) -> dict[str, float]:
        """The lit length (m) by the names of parts (0) or of roles (1)."""
        lengths: dict[str, float] = {}
        for key, length in sorted(self.total.lengths.items(), key=lambda item: item[0][label]):
            lengths[names[key[label]]] = lengths.get(names[key[label]], 0.0) + length
        return lengths

    def summary(self) -> dict[str, Any]:
        """The object that `gflux inspect --json` prints, in SI units."""
        total, lit = self.total, bool(self.layers)
        found = {
            "format": self.format,
            "layers": len(self.layers),
            "segments": total.segments,
            "lit_length": total.lit_length,
            "bounds": [total.x[0], total.y[0], total.x[1], total.y[1]] if lit else None,
            "z": [self.layers[0].z, self.layers[-1].z] if lit else None,
            "duration": self.duration(),
            "roles": self._lengths_by(1, ROLES),
            "parts": self._lengths_by(0, self.part_names),
        }
        if (mesh := self.mesh) is None:
            return found | ({"z": None} if self.reader.lacks else {})
        if self.reader.lacks:
            found |= dict.fromkeys(("segments", "lit_length", "duration", "roles", "parts"))
            found["bounds"] = [*mesh.low[:2].tolist(), *mesh.high[:2].tolist()]
        if "layer_thickness" in self.reader.lacks:
            found |= {"layers": None, "z": [0.0, float(mesh.high[2])]}
        return found | {"triangles": len(mesh.faces), "size": (mesh.high - mesh.low).tolist()}


def open_scans(paths: Sequence[PathLike], format: str | None, hints: Hints) -> Iterator[ScanFile]:
    """Check and index the files of one build. Its meshes keep their heights to each other."""
    opened = []
    for path in paths:
        with damage_reported(os.fspath(path)):
            reader, found = open_reader(Path(path).absolute(), os.fspath(path), format, hints)
            if isinstance(reader, MeshReader):
                reader.load(reader.bodies())
        opened.append((reader, found))
    stand_together([reader for reader, _ in opened])
    return (ScanFile(reader, found) for reader, found in opened)


def open_scan(path: PathLike, format: str | None = None, hints: Hints | None = None) -> ScanFile:
    """Check and index a scan file of any format. It needs no beam parameters."""
    return next(open_scans([path], format, hints or Hints()))

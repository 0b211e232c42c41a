"""OpenVectorFormat: work planes of protocol-buffer vector blocks, found by look-up tables."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import groupby
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from gflux.errors import InputError
from gflux.scan.beam import insert_jumps
from gflux.scan.limits import MAX_LAYERS, MAX_RECORD_BYTES, check_segments
from gflux.scan.moves import Moves, along_points
from gflux.scan.names import numbered, tidy_name
from gflux.scan.parsing.curves import ellipse, with_ramps
from gflux.scan.parsing.reader import Chunk, Piece, Reader, Warn, single_as_typed
from gflux.scan.parsing.structured import message_types, parse_message, read_varint
from gflux.solver.roles import CONTOUR, DOWNSKIN, HATCH, SUPPORT, UPSKIN
from gflux.solver.segments import Floats
from gflux.text.decoding import open_binary

MAGIC = b"LVF!"

_UNMODELLED = (
    "3 focus_shift float, 7 repetition_rate uint64, 10 skywriting int32, "
    "12 laser_off_delay float, 13 laser_on_delay float, 14 mark_delay float, "
    "15 polygon_delay float, 24 wobble int32, 25 power_gradient bytes, 27 beam_shape int32"
)
_SCHEMA = {
    "Table": "1 shell int64, 2 parts int64*",
    "Job": "3 params Entry*, 4 parts PartEntry*",
    "PartEntry": "1 key int32, 2 value Part",
    "Part": "1 name bytes",
    "Origin": "3 part int32",
    "Purpose": "1 area int32, 2 skin int32, 4 structure int32",
    "Entry": "1 key int32, 2 value Params",
    "Params": "1 power float, 2 speed float, 4 exposure float, 5 jump_speed float, "
    f"6 exposures float, 11 jump_delay float, {_UNMODELLED}",
    "Plane": "2 x float, 3 y float, 4 z float, 5 x_rot float, 6 y_rot float, 7 z_rot float, "
    "9 repeats uint32",
    "Points": "1 points float*",
    "Arcs": "1 angle double, 2 dx float, 3 dy float, 4 points float*",
    "Arcs3d": "1 angle double, 2 dx float, 3 dy float, 4 dz float, 5 points float*",
    "Ellipses": "1 a float, 2 b float, 3 phase double, 4 arcs Arcs",
    "Pause": "1 time uint64",
    "Ramp": "1 points float*, 2 parameter int32",
    "Ramps": "1 ramps Ramp*",
    "Passage": "1 chain Points?, 2 hatches Points?, 3 spots Points?, 4 arcs Arcs?, "
    "5 ellipses Ellipses?, 6 chain_3d Points?, 7 hatches_3d Points?, 8 spots_3d Points?, "
    "9 arcs_3d Arcs3d?, 10 pause Pause?, 11 ramp Ramp?, 12 ramps Ramps?, "
    "50 params int32, 53 laser int32, 54 repeats uint64, 100 origin Origin, 101 purpose Purpose",
}
_SKINS = {1: DOWNSKIN, 2: UPSKIN}
_SUPPORT_STRUCTURE = 1


@cache
def _types() -> dict[str, Any]:
    return message_types(_SCHEMA)


class _Marking(NamedTuple):
    """A parameter set in SI units; NaN for what it lacks."""

    power: float = math.nan
    speed: float = math.nan
    dwell: float = 0.0
    jump_speed: float = math.nan
    jump_delay: float = 0.0
    unmodelled: str = ""


def _marking(params: Any, has_powers: bool) -> _Marking:
    """In a job that has no powers at all, 0 W means "not given" rather than dark."""
    names = (field.split()[1] for field in _UNMODELLED.split(","))
    return _Marking(
        params.power if has_powers or params.speed else math.nan,
        params.speed / 1e3 or math.nan,
        params.exposure / 1e6 * max(params.exposures, 1),
        params.jump_speed / 1e3 or math.nan,
        params.jump_delay / 1e6,
        ", ".join(name.replace("_", " ") for name in names if getattr(params, name)),
    )


def _role(block: Any) -> int:
    """As its metadata says. Without any, a chain is a contour."""
    if not block.HasField("purpose"):
        return CONTOUR if str(block.WhichOneof("kind")).startswith("chain") else HATCH
    if block.purpose.structure == _SUPPORT_STRUCTURE:
        return SUPPORT
    return CONTOUR if block.purpose.area else _SKINS.get(block.purpose.skin, HATCH)


class _Plane:
    """The blocks of one work plane as moves, with the block that each row came from."""

    def __init__(self, markings: dict[int, _Marking], where: str, warn: Warn) -> None:
        self.markings, self.where, self.warn = markings, where, warn

    def marking(self, block: Any) -> _Marking:
        marking = self.markings.get(block.params, _Marking())
        if marking.unmodelled:
            self.warn(f"ignoring the marking parameters' {marking.unmodelled}")
        return marking

    def points(self, values: Sequence[float], width: int, paired: bool = False) -> Floats:
        if len(values) % (width * (1 + paired)):
            raise InputError(
                f"{self.where}: a block's coordinates do not make whole points or lines"
            )
        return np.array(values, float).reshape(-1, width)

    def flat_points(self, values: Sequence[float], kind: str) -> Floats:
        points = self.points(values, 3 if kind.endswith("3d") else 2, kind.startswith("hatches"))
        if points[:, 2:].any():
            self.warn("its 3D vectors are scanned flat, in their work plane")
        return points[:, :2] / 1e3

    def lines(self, blocks: list[Any]) -> tuple[Moves, np.ndarray]:
        kinds = [block.WhichOneof("kind") for block in blocks]
        records = [
            self.flat_points(getattr(block, kind).points, kind)
            for block, kind in zip(blocks, kinds, strict=True)
        ]
        power, speed = np.array([self.marking(block)[:2] for block in blocks]).T
        paired = [kind.startswith("hatches") for kind in kinds]
        beam = [block.laser for block in blocks]
        counts = [len(record) for record in records]
        return along_points(np.vstack(records), counts, paired, power=power, speed=speed, beam=beam)

    def arcs(self, body: Any, kind: str, beam: dict[str, float]) -> Moves:
        arcs = body.arcs if kind == "ellipses" else body
        start, sweep = complex(arcs.dx, arcs.dy) / 1e3, -math.radians(arcs.angle)
        if kind == "ellipses":
            self.warn("its ellipses are turned so that their phase angle lies at their start point")
            shape = ellipse(body.a / 1e3, body.b / 1e3, math.radians(body.phase), sweep, self.where)
        else:
            shape = ellipse(abs(start), abs(start), 0.0, sweep, self.where)
        curve = shape[:, 0] + 1j * shape[:, 1]
        curve *= np.exp(1j * (np.angle(start) - np.angle(curve[0]))) if start else 1
        if abs(arcs.angle) == 360:
            curve[-1] = curve[0]
        centres = self.flat_points(arcs.points, kind)
        check_segments(len(centres) * len(curve), self.where)
        points = centres[:, None] + np.stack([curve.real, curve.imag], axis=1)
        return along_points(points.reshape(-1, 2), [len(curve)] * len(centres), False, **beam)[0]

    def ramp(self, ramp: Any, beam: dict[str, float]) -> Moves:
        x, y, value = self.points(ramp.points, 3).T
        moves = Moves.of(x[:-1] / 1e3, y[:-1] / 1e3, x[1:] / 1e3, y[1:] / 1e3, **beam)
        if ramp.parameter != 0:
            self.warn("ignoring a focus shift or a pulse setting that changes along its lines")
            return moves
        return with_ramps(replace(moves, power=value[:-1]), {"power": value[1:]}, self.where)[0]

    def special(self, block: Any, position: tuple[float, float]) -> Moves:
        kind, marking = block.WhichOneof("kind"), self.marking(block)
        beam = {"power": marking.power, "speed": marking.speed, "beam": block.laser}
        if kind is None:
            return Moves.of([], [], [], [])
        body = getattr(block, kind)
        if kind == "pause":
            return Moves.of(
                *position, *position, duration=body.time / 1e6, power=0, beam=block.laser
            )
        if kind.startswith("spots"):
            x, y = self.flat_points(body.points, kind).T
            if len(x) and not marking.dwell:
                self.warn("its points have no exposure time, so they put in no heat")
            return Moves.of(x, y, x, y, duration=marking.dwell, **beam)
        if kind.startswith("ramp"):
            ramps = body.ramps if kind == "ramps" else [body]
            return Moves.concatenate([self.ramp(ramp, beam) for ramp in ramps])
        if kind.startswith(("arcs", "ellipses")):
            return self.arcs(body, kind, beam)
        return self.lines([block])[0]

    def moves(self, blocks: list[Any], part_of: Callable[[int], int]) -> Moves:
        """`part_of` gives the number of the part that has a key."""
        parts: list[Moves] = []
        counts: list[int] = []
        positions: dict[int, tuple[float, float]] = {}
        for (plain, laser), run in groupby(blocks, lambda block: (_is_plain(block), block.laser)):
            for own in [list(run)] if plain else [[block] for block in run]:
                if plain:
                    part, lines = self.lines(own)
                    counts += lines.tolist()
                else:
                    part = self.special(own[0], positions.get(laser, (0.0, 0.0)))
                    part = part.repeated(own[0].repeats + 1, self.where)
                    counts.append(len(part))
                if len(part):
                    parts.append(part)
                    positions[laser] = part.x1[-1], part.y1[-1]
                    check_segments(sum(map(len, parts)) if len(part) > 1e4 else 0, self.where)
        jumps = np.array([self.marking(block)[3:5] for block in blocks]).reshape(-1, 2)
        speed, delay = np.repeat(jumps, counts, axis=0).T
        labels = [(_role(block), part_of(block.origin.part)) for block in blocks]
        role, owner = np.repeat(np.array(labels, float).reshape(-1, 2), counts, axis=0).T
        return insert_jumps(replace(Moves.concatenate(parts), role=role, part=owner), speed, delay)


def _is_plain(block: Any) -> bool:
    return not block.repeats and str(block.WhichOneof("kind")).startswith(("chain", "hatches"))


def _placed(moves: Moves, plane: Any, where: str) -> Moves:
    if plane.x_rot or plane.y_rot:
        raise InputError(f"{where}: is tilted; only level layers can be simulated")
    if not (plane.x or plane.y or plane.z_rot):
        return moves
    turn, shift = np.exp(1j * np.radians(plane.z_rot)), complex(plane.x, plane.y) / 1e3
    a, b = (moves.x0 + 1j * moves.y0) * turn + shift, (moves.x1 + 1j * moves.y1) * turn + shift
    return replace(moves, x0=a.real, y0=a.imag, x1=b.real, y1=b.imag)


class OvfReader(Reader):
    any_order = True
    planes: list[int]
    markings: dict[int, _Marking]
    names: dict[int, str]  # of the parts, by their keys

    def _part_of(self, key: int) -> int:
        return self.part_number(self.names.get(key) or f"part {key}" * (key != 0))

    def _bytes(self, stream: BinaryIO, at: int, size: int) -> bytes:
        end = os.fstat(stream.fileno()).st_size
        if not (at >= 0 and 0 <= size <= MAX_RECORD_BYTES and at + size <= end):
            raise InputError(f"{self.name}: points past its own end, so it is cut off or damaged")
        stream.seek(at)
        return stream.read(size)

    def _message(self, stream: BinaryIO, at: int, kind: str) -> Any:
        size, skip = read_varint(self._bytes(stream, at, 1) + stream.read(8), 0)
        data = self._bytes(stream, at + skip, size)
        return parse_message(_types()[kind], data, f"{self.name}, byte {at}")

    def _table(self, stream: BinaryIO, pointer: int) -> Any:
        at = int.from_bytes(self._bytes(stream, pointer, 8), "little", signed=True)
        if at <= pointer:
            raise InputError(f"{self.name}: lacks a look-up table; was it written to the end?")
        return self._message(stream, at, "Table")

    def chunks(self, cursor: Any, warn: Warn) -> Iterator[Chunk]:
        with open_binary(self.path) as stream:
            if cursor is None:
                if stream.read(4) != MAGIC:
                    raise InputError(f"{self.name}: does not start with 'LVF!', as OVF files do")
                job = self._table(stream, 4)
                if len(job.parts) > MAX_LAYERS:
                    raise InputError(
                        f"{self.name}: has more layers than the limit of {MAX_LAYERS:,}"
                    )
                shell = self._message(stream, job.shell, "Job")
                entries = shell.params
                listed = sorted(shell.parts, key=lambda entry: entry.key)
                names = [tidy_name(own.value.name.decode(errors="replace")) for own in listed]
                names = numbered([name or "part" for name in names])
                self.names = {own.key: name for own, name in zip(listed, names, strict=True)}
                self.planes = list(job.parts)
                has_powers = any(entry.value.power for entry in entries)
                self.markings = {own.key: _marking(own.value, has_powers) for own in entries}
            for number in range(cursor or 0, len(self.planes)):
                table, where = (
                    self._table(stream, self.planes[number]),
                    f"{self.name}: plane {number}",
                )
                if len(set(table.parts)) < len(table.parts):
                    raise InputError(f"{where}: lists a block twice, so the file is damaged")
                plane = self._message(stream, table.shell, "Plane")
                blocks = [self._message(stream, at, "Passage") for at in table.parts]
                moves = _Plane(self.markings, where, warn).moves(blocks, self._part_of)
                moves = _placed(moves, plane, where).repeated(plane.repeats + 1, where)
                yield Chunk(number, [Piece(float(single_as_typed(plane.z)) / 1e3, moves)])

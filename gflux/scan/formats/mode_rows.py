"""Paths of 3DThesis, AdditiveFOAM and adamantine: rows of mode, x, y, z, power and a parameter.

Mode 0 is a line to the point at that speed (m/s); mode 1 jumps there and dwells that long (s).
"""

import re
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

import numpy as np

from gflux.errors import InputError
from gflux.scan.formats.sampled import event_series
from gflux.scan.moves import Moves
from gflux.scan.parsing import beam_file
from gflux.scan.parsing.reader import SCANNED_FLAT, Chunk, Piece, Reader, Warn, by_lit_height
from gflux.scan.parsing.rows import FirstRow, first_row, fixed_layout, stated_units, until_end
from gflux.text.decoding import Passage, first_passage, open_binary, passages
from gflux.text.table import Layout, Table
from gflux.units import MILLIMETRE, Unit, Units

_COLUMNS = ("mode", "x", "y", "z", "power", "parameter")
_NAMES = {"x": "x", "y": "y", "z": "z", "power": "power|p", "time": "time|dwell|t"}
_NAMES |= {"speed": "vel|velocity|speed|v|param|parameter"}
_KINDS = dict.fromkeys("xyz", "length") | {key: key for key in ("power", "time", "speed")}
_MULTIPLIER = r"(?i)pmod|power[\s_]*mod"
_NO_ROWS = f"has no row of six plain numbers: {', '.join(_COLUMNS)}"


def _stated_count(row: FirstRow) -> int | None:
    counts = (line.strip(' \t,;"') for line in row.above)
    return next((int(count) for count in counts if re.fullmatch(r"[0-9]{1,18}", count)), None)


def _units(row: FirstRow, given: Units) -> dict[str, Unit]:
    return stated_units(row, _NAMES, _KINDS, given)


def recognise(block: Passage, name: str, given: Units) -> str | None:
    """Which of the three programs the rows are for; None if they are no such rows."""
    row = first_row(block, 6)
    if row is None:
        if re.search(r"(?im)^\W*mode\W+x\b", block.text[:4096]):
            raise InputError(f"{name}: {_NO_ROWS}")
        return None
    header, units = " ".join(row.above).lower(), _units(row, given)
    in_metres = _units(row, {}).get("x", Unit()) == Unit()
    mode = re.split(r"[\s,;]", block.text.split("\n", row.line)[row.line - 1].strip())[0]
    if "mode" not in header and row.width in event_series.WIDTHS and _stated_count(row) is None:
        raise InputError(
            f"{name}: has rows of {row.width} numbers that state no units. If they are an event "
            "series (s, m and a power multiplier), give the format adamantine; or else abaqus or "
            "crs, and unit. gflux's own CSV needs a header with x0, y0, x1 and y1"
        )
    if "mode" not in header and mode.strip('"') not in ("0", "1"):
        return None
    if (
        _stated_count(row) is not None
        and in_metres
        and ("segments" in header or len(row.above) == 3)
    ):
        return "adamantine"
    names = next((line.lower() for line in row.above[::-1] if "mode" in line.lower()), "")
    multiplier = re.search(_MULTIPLIER, names)
    if "x" in units and multiplier:
        return "3dthesis"
    if (in_metres or "power" in units) and "power" in names and not multiplier:
        return "additivefoam"
    raise InputError(
        f"{name}: its header does not settle the units; give the format: 3dthesis (mm and a power "
        "multiplier), additivefoam (m and W) or adamantine (m and a multiplier). gflux's own CSV "
        "needs a header with x0, y0, x1 and y1"
    )


class AdditiveFoamReader(Reader):
    times_layers = True
    takes = frozenset(["unit"])
    length, power_column = Unit(), "power"
    program = "additivefoam"
    units: dict[str, Unit]
    layout: Layout
    count: int | None

    def _start(self, head: Passage, warn: Warn) -> None:
        row = first_row(head, 6)
        if row is None:
            raise InputError(f"{self.name}: {_NO_ROWS}")
        for line in row.above:
            if re.match(r"\s*[01][\s,;]+[-+.\d]", line):
                raise InputError(f"{self.name}: {line.strip()[:60]!r} is not a row of six numbers")
        named = re.findall(r"(?<![^\W_])(mode|x|y|z)(?![^\W_])", " ".join(row.above[-1:]).lower())
        if sorted(named) == list(_COLUMNS[:4]) != named:
            raise InputError(f"{self.name}: its columns must be {', '.join(_COLUMNS)}, in order")
        self.units = dict.fromkeys("xyz", self.length) | _units(row, self.hints.units)
        if self.units["x"] != self.length and "speed" not in self.units:
            warn('its speeds are read in m/s; if they are not, say so, as in unit = "mm, mm/s"')
        if "power" in self.units and not re.search(_MULTIPLIER, " ".join(row.above)):
            self.power_column = "power"
        else:
            self.units.pop("power", None)
        if row.width > 6:
            warn("ignoring all columns after the sixth")
        self.layout = fixed_layout(head, self.name, row, _COLUMNS, self.units)
        self.count = _stated_count(row)
        if beam := beam_file.beside(self.path, self.program):
            self.defaults = beam_file.read(beam, self.path, warn)

    def _moves(self, table: Table, points: np.ndarray, warn: Warn) -> Moves:
        mode, parameter, power = table["mode"], table["parameter"], table["power"]
        line = mode == 0
        per_speed, per_time = (self.units.get(key, Unit()) for key in ("speed", "time"))
        parameter = np.where(line, per_speed.in_si(parameter), per_time.in_si(parameter))
        step = np.where(line[:, None], np.diff(points, axis=0), 0.0)
        length = np.linalg.norm(step, axis=1)
        table.refuse(~line & (mode != 1), "the mode must be 0 (a line) or 1 (a spot)")
        table.refuse((length > 0) & (parameter == 0), "a line cannot have a speed of 0")
        table.refuse((parameter < 0) | (power < 0), "a power, a speed or a time is negative")
        climbs = step[:, 2] != 0
        if (climbs & (power > 0)).any():
            warn(SCANNED_FLAT)
        speed = np.where(length > 0, parameter, np.nan)
        duration = np.where(line, np.where(climbs, length / speed, np.nan), parameter)
        x0, y0 = np.where(line[:, None], points[:-1, :2], points[1:, :2]).T
        given = {"speed": np.where(climbs, np.nan, speed), self.power_column: power}
        return Moves.of(x0, y0, points[1:, 0], points[1:, 1], duration=duration, **given)

    def chunks(self, cursor: Any, warn: Warn) -> Iterator[Chunk]:
        offset, line, position, z = cursor or (0, 1, (0.0, 0.0, 0.0), 0.0)
        rows = 0
        with open_binary(self.path) as stream:
            if cursor is None:
                self._start(first_passage(stream, self.name), warn)
            for block in until_end(passages(stream, self.name, offset, line)):
                table = self.layout.parse(block)
                points = np.stack([table[axis] for axis in "xyz"], axis=1)
                points = np.vstack([position, points])
                moves = self._moves(table, points, warn)
                pieces = by_lit_height(points[1:, 2], moves, z, self.name)
                yield Chunk((block.offset, block.line, position, z), pieces)
                position, z = tuple(points[-1]), pieces[-1].z if pieces else z
                rows += len(table)
        if cursor is None and self.count not in (None, rows):
            warn(f"its header counts {self.count} rows but it has {rows}; all of them are read")


class AdamantineReader(AdditiveFoamReader):
    """Reads an event series as well, which has no row count above it."""

    power_column, program = "scale", "adamantine"
    events: event_series.EventReader | None = None

    def chunks(self, cursor: Any, warn: Warn) -> Iterator[Chunk]:
        if cursor is None:
            with open_binary(self.path) as stream:
                head = first_passage(stream, self.name)
            row = first_row(head, 5)
            if row and row.width in event_series.WIDTHS and _stated_count(row) is None:
                self.events = event_series.EventReader(self.path, self.name, self.hints)
        if self.events:
            return self.events.chunks(cursor, warn)
        return super().chunks(cursor, warn)


class ThesisReader(AdditiveFoamReader):
    length, power_column = MILLIMETRE, "scale"
    program = "3dthesis"


def write(layers: Iterable[Piece], out: BinaryIO, full_power: float | None) -> None:
    """Write for 3DThesis, as multiples of `full_power` (W), or with None for AdditiveFOAM."""
    per_metre, unit, power = (1e3, "mm", "Pmod") if full_power else (1.0, "m", "Power(W)")
    out.write(f"Mode\tX({unit})\tY({unit})\tZ({unit})\t{power}\tVel(m/s)/Time(s)\n".encode())
    for z, moves, recoat_time in layers:
        line, time = moves.moving, moves.time
        level = np.where(np.isnan(moves.power), moves.scale, moves.power / (full_power or 1))
        x0, y0, x1, y1 = (end * per_metre for end in (moves.x0, moves.y0, moves.x1, moves.y1))
        height, zero = np.full(len(moves), z * per_metre), np.zeros(len(moves))
        jumps = np.stack([zero + 1, x0, y0, height, zero, zero], axis=1)
        parameter = np.where(line, moves.length / time, time)
        rows = np.stack([~line, x1, y1, height, level, parameter], axis=1)
        apart = line & np.append(True, (x0[1:] != x1[:-1]) | (y0[1:] != y1[:-1]))
        rows = np.insert(rows, np.flatnonzero(apart), jumps[apart], axis=0)
        if recoat_time > 0:
            rows = np.vstack([rows, [1, x1[-1], y1[-1], height[-1], 0, recoat_time]])
        np.savetxt(out, rows, fmt="%.15g", delimiter="\t")

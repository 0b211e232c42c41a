"""gflux's own format: one CSV row per segment, with named columns."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from gflux.errors import InputError, suggestion
from gflux.scan.beam import SIGMAS_PER_SIZE
from gflux.scan.limits import MAX_BEAM_NUMBER
from gflux.scan.moves import Moves
from gflux.scan.names import role_named
from gflux.scan.parsing.reader import Chunk, Piece, Reader, Warn, carry_forward, split_by_height
from gflux.solver.roles import HATCH, ROLES
from gflux.solver.segments import LABELS, Floats
from gflux.text.decoding import first_passage, open_binary, passages
from gflux.text.header import find_layout
from gflux.text.table import Column, Layout, Table, text_cell

COLUMNS = (
    *(Column(name, "length") for name in ("x0", "y0", "x1", "y1")),
    Column("speed", "speed", required=False),
    Column("duration", "time", required=False),
    Column("power", "power", required=False),
    *(Column(name, "length", required=False) for name in SIGMAS_PER_SIZE),
    Column("depth_sigma", "length", required=False),
    Column("start", "time", required=False),
    Column("z", "length", required=False),
    Column("recoat_time", "time", required=False),
    Column("role", "number", required=False, is_text=True, keywords=ROLES),
    Column("part", "number", required=False, is_text=True),
    Column("beam", "number", required=False),
)
OWN_COLUMNS = ("speed", "duration", "power", "sigma", "depth_sigma", "start")  # as in `Moves`
_AGREEMENT = 1e-3
_SI = {"length": "m", "speed": "m/s", "time": "s", "power": "W"}


def _moves(table: Table) -> Moves:
    given = {key: table[key] for key in OWN_COLUMNS if key != "sigma" and key in table}
    sizes = [size for size in SIGMAS_PER_SIZE if size in table]
    if len(sizes) > 1:
        raise InputError(f"{table.name}: {' and '.join(sizes)} each give the spot size; keep one")
    for name in (*given, *sizes, "recoat_time"):
        if name in table:
            table.refuse(table[name] < 0, f"{name} is negative")
    rows = Moves.of(table["x0"], table["y0"], table["x1"], table["y1"], **given)
    moving, untimed = rows.moving, np.isnan(rows.duration)
    table.refuse(~moving & untimed, "a spot or a pause (its ends are equal) needs a duration")
    table.refuse(moving & untimed & (rows.speed == 0), "a line cannot have a speed of 0")
    table.refuse(moving & rows.powered & (rows.duration == 0), "a lit line cannot take no time")
    given["speed"] = np.where(rows.speed == 0, np.nan, rows.speed)
    differ = np.abs(given["speed"] * rows.duration - rows.length) > _AGREEMENT * rows.length
    table.refuse(moving & differ, "speed and duration disagree; leave one of them empty")
    for size in sizes:
        table.refuse(rows.lit & (table[size] == 0), f"{size} cannot be 0")
        given["sigma"] = np.where(table[size] == 0, np.nan, table[size] / SIGMAS_PER_SIZE[size])
    if "beam" in table:
        beam = given["beam"] = np.nan_to_num(table["beam"])
        is_wrong = (beam < 0) | (beam > MAX_BEAM_NUMBER) | (beam % 1 != 0)
        table.refuse(is_wrong, f"beam must be a whole number from 0 to {MAX_BEAM_NUMBER:,}")
    if "role" in table.texts:
        given["role"] = _roles(table, rows.lit)
    return Moves.of(rows.x0, rows.y0, rows.x1, rows.y1, **given)


def _roles(table: Table, is_lit: np.ndarray) -> Floats:
    """An empty cell is hatching. A dark row may say anything, such as "jump"."""
    cells = table.texts["role"]
    known = {cell: role_named(cell) if cell else HATCH for cell in set(cells)}
    roles = np.array([known[cell] for cell in cells], float)
    if (is_unknown := np.isnan(roles) & is_lit).any():
        cell = cells[is_unknown.argmax()][:40]
        table.refuse(is_unknown, f"unknown role {cell!r}; {suggestion(cell, ROLES)}")
    return np.nan_to_num(roles, nan=HATCH)


class CsvReader(Reader):
    takes = frozenset(["unit"])
    layout: Layout

    def chunks(self, cursor: Any, warn: Warn) -> Iterator[Chunk]:
        offset, line, z = cursor or (0, 1, np.nan)
        rows = 0
        with open_binary(self.path) as stream:
            if cursor is None:
                head = first_passage(stream, self.name)
                self.layout = find_layout(head, self.name, COLUMNS, units=self.hints.units)
                self.layout.check_alike(("x0", "y0", "x1", "y1"))
            for block in passages(stream, self.name, offset, line):
                table = self.layout.parse(block)
                rows += len(table)
                pieces = self._pieces(table, z) if len(table) else []
                yield Chunk((block.offset, block.line, z), pieces)
                z = pieces[-1].z if pieces else z
        if cursor is None and not rows:
            raise InputError(f"{self.name}: has a header but no rows")

    def _pieces(self, table: Table, before: float) -> list[Piece]:
        z = np.zeros(len(table))
        if "z" in table:
            z = carry_forward(table["z"], 0.0 if np.isnan(before) else before)
        moves = _moves(table)
        if names := table.texts.get("part"):
            numbers = {name: self.part_number(name) for name in dict.fromkeys(names)}
            moves = replace(moves, part=np.array([numbers[name] for name in names], float))
        pieces = split_by_height(z, moves, self.name)
        if "recoat_time" not in table:
            return pieces
        firsts = np.cumsum([0] + [len(piece.moves) for piece in pieces[:-1]])
        recoat = np.fmax.reduceat(table["recoat_time"], firsts)
        return [p._replace(recoat_time=float(t)) for p, t in zip(pieces, recoat, strict=True)]


def _cells(values: Floats, words: Sequence[str] | None) -> list[str]:
    """Numbers, or else the `words` that they count."""
    if words is not None:
        return [words[number] for number in values.astype(int).tolist()]
    return ["" if value != value else repr(value) for value in values.tolist()]


def write(
    layers: Iterable[Piece],
    out: BinaryIO,
    columns: set[str],
    part_names: Sequence[str],
    names_units: bool,
) -> None:
    """Write SI numbers at full precision. `columns` are the optional ones that some row fills."""
    kinds = {c.name: c.kind for c in COLUMNS if c.required or c.name in (*columns, *LABELS)}
    units = {kind: f" [{unit}]" * names_units for kind, unit in _SI.items()}
    header = (name + units.get(kind, "") for name, kind in kinds.items())
    out.write((",".join(header) + "\n").encode())
    words: dict[str, Sequence[str]] = {
        "role": ROLES,
        "part": [text_cell(name) for name in part_names],
        "beam": [str(number) for number in range(MAX_BEAM_NUMBER + 1)],
    }
    for z, moves, recoat_time in layers:
        recoat = np.full(len(moves), np.nan)
        recoat[-1:] = recoat_time
        values = vars(moves) | {"z": np.full(len(moves), z), "recoat_time": recoat}
        for first in range(0, len(moves), 1 << 15):
            rows = slice(first, first + (1 << 15))
            cells = [_cells(values[name][rows], words.get(name)) for name in kinds]
            out.write(("\n".join(map(",".join, zip(*cells, strict=True))) + "\n").encode())

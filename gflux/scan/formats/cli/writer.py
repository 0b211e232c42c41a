"""Writing the ASCII Common Layer Interface, with $$POWER and $$SPEED."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import BinaryIO

import numpy as np

from gflux.scan.formats.cli.records import DARK_MOVE, OWN_ROLE
from gflux.scan.moves import CLOSED_CHAIN, NOTHING, SINGLE, Moves
from gflux.scan.parsing.reader import Piece
from gflux.solver.roles import CONTOUR, HATCH, SUPPORT
from gflux.solver.segments import Floats

SPOT_LENGTH = 1e-7  # m: the format has no spots, so each becomes a line this long

_LASER = "$$PARAM/laser_index,int,"
_ROLE = f"$$PARAM/{OWN_ROLE},int,"


def _real(value: float) -> str:
    return np.format_float_positional(value, precision=12, fractional=False, trim="0")


def _millimetres(*columns: Floats) -> str:
    values = (np.stack(columns, axis=1).ravel() * 1e3).tolist()
    return ",".join(["%.10f"] * len(values)) % tuple(values)


def _is_closed(run: Moves) -> bool:
    return run.chain[0] == CLOSED_CHAIN and (run.x0[0], run.y0[0]) == (run.x1[-1], run.y1[-1])


def _role_as_drawn(run: Moves) -> int:
    """The role that a reader takes from the kind of its record."""
    return HATCH if run.chain[0] == SINGLE else CONTOUR if _is_closed(run) else SUPPORT


def _record(run: Moves) -> str:
    label = int(run.part[0]) + 1
    if run.chain[0] == SINGLE:
        return f"$$HATCHES/{label},{len(run)},{_millimetres(run.x0, run.y0, run.x1, run.y1)}"
    x = np.append(run.x0, run.x1[-1])
    y = np.append(run.y0, run.y1[-1])
    direction = int(np.sum(x[:-1] * y[1:] - x[1:] * y[:-1]) > 0) if _is_closed(run) else NOTHING
    return f"$$POLYLINE/{label},{direction},{len(x)},{_millimetres(x, y)}"


def _dark_move(row: Moves) -> str:
    """Not a vector, which a machine that sets the power itself would light."""
    ends = _millimetres(row.x0, row.y0, row.x1, row.y1).replace(",", " ")
    return f"$$PARAM/{DARK_MOVE},string,{ends} {_real(row.time[0])}"


def _records(moves: Moves, held: dict[str, str]) -> Iterator[str]:
    """One record for each run of like lines, after the commands that differ from those `held`."""
    time = moves.time
    dark = ~moves.powered
    moves = replace(moves, x1=np.where(moves.moving | dark, moves.x1, moves.x1 + SPOT_LENGTH))
    speed = np.where(np.isnan(moves.duration), moves.speed, moves.length / time)
    broken = (moves.chain[1:] != SINGLE) & (
        (moves.x0[1:] != moves.x1[:-1]) | (moves.y0[1:] != moves.y1[:-1])
    )
    changes = np.diff([moves.power, moves.beam, moves.chain, moves.role, moves.part]).any(axis=0)
    changes |= (np.abs(np.diff(speed)) > 1e-12 * speed[1:]) | dark[1:]
    for first, last in pairwise([0, *(np.flatnonzero(broken | changes) + 1), len(moves)]):
        run = moves[first:last]
        wanted = {_LASER: str(int(run.beam[0]) + 1)}
        if not dark[first]:
            if _ROLE in held or run.role[0] != _role_as_drawn(run):
                wanted[_ROLE] = str(int(run.role[0]))
            wanted["$$POWER/"] = _real(moves.power[first])
            wanted["$$SPEED/"] = _real(speed[first] * 1e3)
        yield from (
            command + value for command, value in wanted.items() if held.get(command) != value
        )
        held |= wanted
        yield (_dark_move if dark[first] else _record)(run)


def write(
    layers: Iterable[Piece], out: BinaryIO, count: int, part_names: Sequence[str], last_beam: int
) -> None:
    """Write `count` layers, in each of which every beam's rows follow each other without gaps."""
    # A name must not open a command or a comment.
    plain = (name.replace("$", "_").replace("/", "_") for name in part_names)
    labels = [f"LABEL/{number},{name}" for number, name in enumerate(plain, 1)]
    header = ["HEADERSTART", "ASCII", "UNITS/1.0", "VERSION/200", *labels, f"LAYERS/{count}"]
    out.write("".join(f"$${line}\n" for line in [*header, "HEADEREND", "GEOMETRYSTART"]).encode())
    held = {} if last_beam else {_LASER: "1"}
    for z, moves, recoat_time in layers:
        out.write(f"$$LAYER/{_real(z * 1e3)}\n".encode())
        out.writelines(f"{record}\n".encode() for record in _records(moves, held))
        if recoat_time >= 0:
            out.write(f"$$PARAM/recoat_time,double,{_real(recoat_time)}\n".encode())
    out.write(b"$$GEOMETRYEND\n")

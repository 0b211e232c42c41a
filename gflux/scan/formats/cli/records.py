"""What the ASCII and the binary form of the Common Layer Interface have in common."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gflux.errors import InputError
from gflux.scan.moves import Mask, Moves
from gflux.scan.parsing.reader import Piece
from gflux.solver.segments import Floats

DARK_MOVE = "gflux_dark_move"  # a $$PARAM of x0, y0, x1, y1 and the time in s


class Header(NamedTuple):
    """`units` is in mm, `box` in those units, `end` a byte offset; unstated numbers are NaN.

    `first_part` is added to the file's ids, to set apart the members of an archive.
    """

    name: str
    units: float
    binary: bool
    aligned: bool
    layers: float
    box: tuple[float, ...] | None
    end: int
    line: int
    power: float
    speed: float
    first_part: int = 0

    def metres(self, values: Any) -> Floats:
        scaled = np.multiply(values, self.units, dtype=float)
        scaled /= 1e3
        return scaled

    def outlines(self, ids: Any, directions: Any, paired: Mask) -> dict[str, Floats]:
        """Each record's `part` and `encloses`. Hatches, which are `paired`, state neither."""
        return {
            "part": np.where(paired, np.nan, ids + np.float64(self.first_part)),
            "encloses": np.where(paired, np.nan, directions),
        }


def layer_pieces(moves: Moves, lines: NDArray[np.int64], z: Floats, header: Header) -> list[Piece]:
    """Group records, which have `lines` rows each and lie at `z` in file units, into layers."""
    z, lines = z[lines > 0], lines[lines > 0]
    if not len(z):
        return []
    if np.isnan(z).any():
        raise InputError(f"{header.name}: has geometry before the first layer, or at no height")
    first = np.flatnonzero(np.append(True, z[1:] != z[:-1]))
    edges = np.append(0, np.cumsum(lines))[np.append(first, len(z))].tolist()
    heights = np.round(header.metres(z[first]), 12).tolist()
    return [Piece(height, moves[edges[n] : edges[n + 1]]) for n, height in enumerate(heights)]

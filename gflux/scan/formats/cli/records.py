"""What the ASCII and the binary form of the Common Layer Interface have in common."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gflux.errors import InputError
from gflux.scan.moves import NOTHING, Mask, Moves
from gflux.scan.parsing.reader import Piece
from gflux.solver.roles import SUPPORT
from gflux.solver.segments import Floats

DARK_MOVE = "gflux_dark_move"  # a $$PARAM of x0, y0, x1, y1 and the time in s
OWN_ROLE = "gflux_role"  # a $$PARAM: the role of all records that follow, by its number


class Header(NamedTuple):
    """`units` is in mm, `box` in those units, `end` a byte offset; unstated numbers are NaN.

    `labels` are the names of some ids. A reader turns them into `parts`: each id's part and role,
    or those of all ids under None. `first_id` is added to the ids, to set apart an archive's files.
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
    labels: Mapping[float, str]
    parts: Mapping[float | None, tuple[int, float]] = {}
    first_id: int = 0

    def metres(self, values: Any) -> Floats:
        scaled = np.multiply(values, self.units, dtype=float)
        scaled /= 1e3
        return scaled

    def meanings(self, ids: Any, directions: Any, paired: Mask) -> dict[str, Floats]:
        """Each record's `part`, `role`, `outline` and `encloses`. Hatches are `paired`.

        An open line is a support, unless its id has a role.
        """
        usual = self.parts.get(None, (0, np.nan))
        known, place = np.unique(ids, return_inverse=True)
        by_id = np.reshape([self.parts.get(own, usual) for own in known.tolist()], (-1, 2))
        part, role = by_id[place].T
        return {
            "part": part,
            "role": np.where(np.isnan(role) & ~paired & (directions == NOTHING), SUPPORT, role),
            "outline": np.where(paired, np.nan, ids + np.float64(self.first_id)),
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

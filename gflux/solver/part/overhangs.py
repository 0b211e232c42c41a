"""Where a layer has powder below it."""

from typing import NamedTuple

import numpy as np

from gflux.solver.part.cells.grid import CellGrid, centres, section_share
from gflux.solver.part.geometry.groups import room_of
from gflux.solver.part.geometry.sections import Section
from gflux.solver.segments import Floats

_SPECK = 0.02  # of a cell


class Overhang(NamedTuple):
    """The `area` (m²) over powder, and a point (m) in each piece that has nothing below at all."""

    area: float
    islands: list[tuple[float, float]]


def overhang_of(section: Section, below: Section, cell: float, groups: Floats) -> Overhang:
    """Of a layer's `section` over the one `below`, judged on cells of this width (m).

    `groups` are the boxes of the parts that stand apart, so that no cell lies between them.
    """
    rooms = map(room_of, groups)
    found = [_overhang(section.within(room), below.within(room), cell) for room in rooms]
    return Overhang(sum(own.area for own in found), [at for own in found for at in own.islands])


def _overhang(section: Section, below: Section, cell: float) -> Overhang:
    from scipy import ndimage

    if not (section.along_x.size and section.along_y.size) or section.equals(below):
        return Overhang(0.0, [])
    grid = CellGrid.around(section.box, cell, 0.0, np.array([0.0, 1.0]))
    upper = section_share(section, grid)
    lower = section_share(below, grid)
    pieces, count = ndimage.label(upper > _SPECK, np.ones((3, 3)))
    islands = []
    for piece in np.setdiff1d(np.arange(1, count + 1), pieces[lower > _SPECK]):
        rows, columns = np.nonzero(pieces == piece)
        middle = np.hypot(rows - rows.mean(), columns - columns.mean()).argmin()
        islands.append(
            (float(centres(grid.x)[columns[middle]]), float(centres(grid.y)[rows[middle]]))
        )
    return Overhang(float((upper - lower).clip(0).sum()) * cell**2, islands)

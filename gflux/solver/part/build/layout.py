"""Where the build's cells lie, and how large they are."""

import math
from typing import NamedTuple

import numpy as np

from gflux.solver.part.cells.grid import CellGrid
from gflux.solver.part.geometry.groups import APART, grouped
from gflux.solver.part.geometry.shape import box_around
from gflux.solver.part.model import PartModel
from gflux.solver.segments import Box, Floats

_CELLS_BY_AREA = ((250e-6, 4), (4e-3, 6), (math.inf, 12))  # up to m²: a cell, in resolutions
_MOST_NESTS = 64
_WHOLE_COLUMNS = 2500  # over all nests, about
_CLEAR = 1.5  # of the whole's cells: a nest's sides lie where those do not show its own part
_FURTHEST = 1.0  # m of an endless plate


class Layout(NamedTuple):
    """One grid holds the `whole` job. If parts stand apart, each group of them has a finer *nest*.

    `groups` has the boxes around them (m), shape (n, 4).
    """

    whole: CellGrid
    nests: tuple[CellGrid, ...]
    groups: Floats

    @classmethod
    def of(
        cls, model: PartModel, boxes: Floats, heated: Box, height: float, duration: float = 0.0
    ) -> "Layout":
        """With the bare plate's planes, for solid in `boxes` that grows `height` m in `duration` s.

        The beam stays within `heated`.
        """
        gap = APART
        while len(groups := grouped(boxes, gap)) > _MOST_NESTS:
            gap *= 1.5
        box = box_around([heated, *groups])
        reach = _reach(model, box, height, duration)
        if len(groups) < 2:
            return cls(_grid(model, box, _cell(model, box), reach), (), groups)
        cells = [_cell(model, group) for group in groups]
        widest = math.sqrt(_area(box) / _WHOLE_COLUMNS)
        cell = max(2 * max(cells), model.resolution * math.ceil(widest / model.resolution))
        clear = max(_CLEAR * cell, APART)
        nests = (_grid(model, *own, clear) for own in zip(groups, cells, strict=True))
        return cls(_grid(model, box, cell, max(reach, 3 * clear)), tuple(nests), groups)

    @property
    def columns(self) -> int:
        return sum(math.prod(grid.shape[1:]) for grid in (self.whole, *self.nests))


def _area(box: Box) -> float:
    return (box[1] - box[0]) * (box[3] - box[2])


def _cell(model: PartModel, box: Box) -> float:
    return model.resolution * next(count for most, count in _CELLS_BY_AREA if _area(box) <= most)


def _reach(model: PartModel, box: Box, height: float, duration: float) -> float:
    """How far (m) beyond the box heat gets. In an insulated plate that is as far as time allows."""
    plate = model.plate
    usual = max(2 * plate.thickness, height)
    if plate.underside is not None:
        return usual
    diffusivity = model.diffusivity * plate.conductivity / plate.capacity
    endless = min(4 * math.sqrt(2 * diffusivity * duration), _FURTHEST)
    return usual + (plate.beyond(box) if plate.has_edge else endless)


def _grid(model: PartModel, box: Box, cell: float, reach: float) -> CellGrid:
    """Each plane of the plate is 1.5 times as thick as the one above it."""
    thickness = model.plate.thickness
    count = max(3, math.ceil(math.log(1 + 2 * thickness / cell, 1.5)))
    depths = 1.5 ** np.arange(count + 1) - 1
    return CellGrid.around(box, cell, cell / 2, depths * thickness / depths[-1]).reaching(reach)

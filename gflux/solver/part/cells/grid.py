"""Grids of cells, and how much of each cell a shape fills."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from gflux.solver.jit.compiled import kernel
from gflux.solver.part.geometry.sections import TICKS, Runs, Section
from gflux.solver.part.geometry.shape import SLACK, Shape
from gflux.solver.part.plate import PlateModel
from gflux.solver.segments import Box, Floats, Singles

# A cover has shape (7, depth, y, x). It holds the solid's share of each cell, of its faces toward
# +x and +y, and of its top and its bottom; RIM is the outline's length inside it, in cell widths.
# PLATE is the plate's part of SOLID.
SOLID, FACE_X, FACE_Y, RIM, TOP, BOTTOM, PLATE = range(7)

_GROWTH = 1.8  # from one cell of a grid's skirt to the next


@dataclass(frozen=True, eq=False)
class CellGrid:
    """Square columns `cell` m wide, numbered from the origin, and cut at `depths` (m, from 0).

    Around them lies a skirt of `skirt` ever wider ones, which hold only powder and the plate.
    """

    cell: float
    columns: range
    rows: range
    depths: Floats
    skirt: int = 0

    @classmethod
    def around(cls, box: Box, cell: float, margin: float, depths: Floats) -> "CellGrid":
        """Over `box` and `margin` m more, in whole cells of twice the width."""

        def covering(low: float, high: float) -> range:
            first = math.floor((low - margin) / cell / 2)
            return range(2 * first, 2 * math.ceil((high + margin) / cell / 2))

        return cls(cell, covering(*box[:2]), covering(*box[2:]), depths)

    def reaching(self, distance: float) -> "CellGrid":
        """With a skirt at least `distance` m wide."""
        count = math.log(1 + distance / self.cell * (1 - 1 / _GROWTH), _GROWTH)
        return replace(self, skirt=max(1, math.ceil(count)))

    @property
    def shape(self) -> tuple[int, int, int]:
        more = 2 * self.skirt
        return len(self.depths) - 1, len(self.rows) + more, len(self.columns) + more

    @cached_property
    def x(self) -> Floats:
        """The cells' edges, m."""
        return self._edges(self.columns)

    @cached_property
    def y(self) -> Floats:
        return self._edges(self.rows)

    def _edges(self, core: range) -> Floats:
        edges = np.arange(core.start, core.stop + 1.0)
        if self.skirt:
            skirt = np.cumsum(_GROWTH ** np.arange(1, self.skirt + 1))
            edges = np.concatenate([core.start - skirt[::-1], edges, core.stop + skirt])
        return edges * self.cell

    def place_of(self, columns: range, rows: range) -> tuple[slice, slice]:
        """Where these rows and columns lie in the grid's arrays."""
        j = rows.start - self.rows.start + self.skirt
        i = columns.start - self.columns.start + self.skirt
        return slice(j, j + len(rows)), slice(i, i + len(columns))


def centres(edges: Floats) -> Floats:
    return (edges[1:] + edges[:-1]) / 2


def cover_of(shape: Shape, grid: CellGrid, plate_model: PlateModel | None = None) -> Singles:
    """How the shape and the plate fill the grid: a cover, of shape (7, depth, y, x).

    A plane of cells takes the mean of the slabs that it cuts, weighted by their heights within it.
    A plate goes on to any depth, unless it is insulated; by default it does so sideways too.
    """
    cover = np.zeros((7, *grid.shape), np.float32)
    core = cover[(..., *grid.place_of(grid.columns, grid.rows))]
    model = plate_model or PlateModel()
    underside = shape.depths[-1] + model.thickness if model.underside is None else np.inf
    slab_edges = np.append(shape.depths, [underside, np.inf])
    on_plate = model.shares(grid.x, grid.y) if grid.depths[-1] > shape.depths[-1] else np.zeros(3)
    plate = len(shape.sections)  # its number among the slabs
    areas: dict[int, Singles] = {}  # by slab: the solid's share of each column
    for k, (top, bottom) in enumerate(pairwise(grid.depths)):
        shares = np.diff(slab_edges.clip(top, bottom))
        slabs = np.flatnonzero(shares > min(SLACK, shares.max() / 2)).tolist()
        shares /= shares[slabs].sum()
        if sections := [(shape.sections[n], shares[n]) for n in slabs if n < plate]:
            core[:TOP, k] = _fill(sections, grid)
            if len(slabs) == 1:
                areas[slabs[0]] = core[SOLID, k]
        for face, slab in ((TOP, slabs[0]), (BOTTOM, slabs[-1])):
            if slab >= plate:
                cover[face, k] = on_plate[SOLID] * (slab == plate)
                continue
            if slab not in areas:
                areas[slab] = section_share(shape.sections[slab], grid)
            core[face, k] = areas[slab]
        if plate in slabs:
            cover[:RIM, k] += shares[plate] * on_plate
            cover[PLATE, k] = shares[plate] * on_plate[SOLID]
    return cover


def section_share(section: Section, grid: CellGrid) -> Singles:
    """The solid's share of each column, without the skirt: shape (y, x)."""
    return _fill([(section, 1.0)], grid)[SOLID]


def _fill(sections: list[tuple[Section, float]], grid: CellGrid) -> Singles:
    """SOLID to RIM, shape (4, y, x): the sum over sections, each with its weight."""
    left = grid.columns.start
    front = grid.rows.start
    by_x = np.zeros((3, len(grid.rows), len(grid.columns) + 2))
    by_y = np.zeros((3, len(grid.columns), len(grid.rows) + 2))
    for section, weight in sections:
        lines = round(grid.cell / section.pitch)
        _add_runs(section.along_x, lines, left, front, weight / lines, by_x)
        _add_runs(section.along_y, lines, front, left, weight / lines, by_y)
    for sums in (by_x, by_y):
        np.cumsum(sums[:2], axis=2, out=sums[:2])
    solid_x, face_x, ends_x = by_x[..., :-2]
    solid_y, face_y, ends_y = by_y[..., :-2].transpose(0, 2, 1)
    rim = np.sqrt(ends_x**2 + ends_y**2)
    return np.array([(solid_x + solid_y) / 2, face_x, face_y, rim], np.float32)


@kernel
def _add_runs(runs: Runs, lines: int, left: int, front: int, weight: float, sums: Floats) -> None:
    """Add `runs` (3, n) to `sums` (3, row, column + 2), each with this `weight`.

    A cell is `lines` lines wide, and the first one is at the column `left` and the row `front`.
    sums[0] and sums[1] take the change, from one cell to the next, of the solid's share of the cell
    and of its far face: so a run of any length costs a few additions. sums[2] counts the runs'
    ends.

    Where a gap inside a cell parts two runs, the face of the shorter stays shut, so that heat
    never crosses the gap.
    """
    width = sums.shape[2] - 2
    per_tick = 1 / (lines * TICKS)
    per_line = 1 / lines
    previous_end = -1.0
    previous_is_open = False  # whether the last run came into its last cell through a face
    for n in range(runs.shape[1]):
        across = (runs[0, n] + 0.5) * per_line - front
        start = max(runs[1, n] * per_tick - left, 0.0)
        end = min(runs[2, n] * per_tick - left, float(width))
        if not (0 <= across < sums.shape[1] and start < end):
            previous_is_open = False
            continue
        row = int(across)
        first = int(start + 1e-6)
        last = int(end - 1e-6)
        sums[0, row, first] += weight * (first + 1 - start)
        sums[0, row, first + 1] += weight * (start - first)
        sums[0, row, last] -= weight * (last + 1 - end)
        sums[0, row, last + 1] -= weight * (end - last)
        sums[2, row, first] += weight * (start - first > 1e-6)
        sums[2, row, last] += weight * (last + 1 - end > 1e-6)
        first_face = first
        shares_cell = runs[0, n] == runs[0, n - 1] and previous_end > first + 1e-6
        if previous_is_open and last > first and shares_cell:
            if previous_end - first < first + 1 - start:
                sums[1, row, first - 1] -= weight
                sums[1, row, first] += weight
            else:
                first_face = first + 1
        sums[1, row, first_face] += weight
        sums[1, row, last] -= weight
        previous_end = end
        previous_is_open = last > first_face

"""Cells as heat capacities and conductances.

A cell with any solid in it has the solid's temperature. Its powder, which heat enters slowly, has
a second temperature, and exchanges heat with that solid alone.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from gflux.solver.part.cells.grid import BOTTOM, FACE_X, FACE_Y, RIM, SOLID, TOP, CellGrid, centres
from gflux.solver.part.model import HeldProperties, PartModel
from gflux.solver.segments import Singles

# A table has shape (9, depth, y, x). In W/K: the links toward +x, +y and down, to the cell's own
# powder, and to the surroundings. In J/K: the capacities of the cell, of its powder and of its
# solid alone. DRAW weighs where a narrow beam's heat goes.
TO_X, TO_Y, DOWN, TO_POWDER, SINK, CAPACITY, POWDER, METAL, DRAW = range(9)

NEIGHBOURS = np.array(sorted(product((0, -1, 1), repeat=3), key=np.count_nonzero))

_LEAST_SOLID = 0.01  # a cell with less is powder
_SLOWEST_MODE = math.pi**2 / 4  # of a slab that is heated from one side
_MOST_PER_FACE, _MOST_IN_ALL = 0.44, 0.98  # of a cell's heat that may leave sideways in one step


@dataclass(frozen=True, eq=False)
class Network:
    """`table` holds the constants' values, and `through_powder` the powder's part of its links."""

    grid: CellGrid
    model: PartModel
    solid: Singles
    table: Singles
    through_powder: Singles

    @classmethod
    def of(
        cls, cover: Singles, grid: CellGrid, model: PartModel, soak: float = math.inf
    ) -> "Network":
        """`soak` (m) is about how far into the powder the heat gets, if less than a cell."""
        solid = solid_share(cover)
        table = np.zeros((9, *solid.shape), np.float32)
        network = cls(grid, model, solid, table, np.zeros((4, *solid.shape), np.float32))
        table[CAPACITY:DRAW] = capacities(solid, grid, model)
        table[DRAW] = solid + (1 - solid) * max(model.likeness**2, 1e-6)
        for link in (TO_X, TO_Y, DOWN):
            network._link(link, cover, soak)
        network._link_powder(cover)
        network._steady_slivers()
        return network

    def _link(self, link: int, cover: Singles, soak: float) -> None:
        """The solid's share of a face conducts as solid, and the rest through what is behind it."""
        sizes, model = _sizes(self.grid), self.model
        face = _pairs(cover[(FACE_X, FACE_Y, BOTTOM)[link]], link)[0]
        if link == DOWN:
            face = np.minimum(face, cover[TOP, 1:])
        length = sizes.pop(2 - link)
        solids, halves = _pairs(self.solid, link), _pairs(length / 2, link)
        face = np.where((solids[0] > 0) & (solids[1] > 0), face.clip(0, 1), 0)
        rest, whole = np.maximum(1 - face, 1e-6), halves[0] + halves[1]
        in_powder = np.zeros_like(face)
        for side, half in enumerate(halves):
            solid, way = solids[side], half * ((1 - solids[side]) / rest).clip(0.02, 1)
            # Solid that ends short of the face hugs the far side, unless it is a thin wall.
            sides = 1 if link == DOWN else _pairs(cover[RIM], link)[side].clip(1, 2)
            way *= 1 + ((solid > 0) & (face == 0)) * (2 / sides - 1)
            in_powder += np.where((solid == 0) & (solids[1 - side] > 0), way.clip(0, soak), way)
        ratio = model.powder_conductivity / model.conductivity
        per_length = model.conductivity * sizes[0] * sizes[1]
        powder = per_length * rest * ratio / (in_powder + ratio * (whole - in_powder))
        _pairs(self.through_powder[link], link)[0][...] = powder
        _pairs(self.table[link], link)[0][...] = per_length / whole * face + powder

    def _link_powder(self, cover: Singles) -> None:
        """A cell's powder warms like a slab that is as thick as its volume over the interface."""
        height = _sizes(self.grid)[0]
        per_volume = (cover[RIM] / self.grid.cell) ** 2
        per_volume += ((cover[TOP] - cover[BOTTOM]) / height) ** 2
        inverse_square = per_volume / np.maximum(1 - self.solid, 1e-3) ** 2
        inverse_square = np.maximum(inverse_square, np.maximum(height, self.grid.cell) ** -2.0)
        link = _SLOWEST_MODE * self.model.powder_diffusivity * inverse_square * self.table[POWDER]
        self.table[TO_POWDER] = self.through_powder[TO_POWDER] = link

    def _steady_slivers(self) -> None:
        """Slow the sideways links of cells with so little in them that steps would overshoot."""
        table = self.table
        most = table[CAPACITY] / np.float32(self.model.step(self.grid.cell))
        for link in (TO_X, TO_Y):
            links = _pairs(table[link], link)[0]
            np.minimum(links, _MOST_PER_FACE * np.minimum(*_pairs(most, link)), out=links)
        share = _MOST_IN_ALL * most / np.maximum(sideways(table), _MOST_IN_ALL * most)
        for link in (TO_X, TO_Y):
            _pairs(table[link], link)[0][...] *= np.minimum(*_pairs(share, link))
        np.minimum(self.through_powder[:DOWN], table[:DOWN], out=self.through_powder[:DOWN])

    def drained(self, underside: float, held: HeldProperties | None = None) -> Singles:
        """The table with the gas above it and the plate's underside (depth in m) below.

        With `held`, of shape (2, depth, y, x), it steps Kirchhoff's potential in place of the rise.
        """
        table, model = self.table.copy(), self.model
        _, dy, dx = _sizes(self.grid)
        area, middles = (dy * dx)[0], centres(self.grid.depths)
        if underside <= self.grid.depths[-1] * (1 + 1e-9):
            last = max(int(middles.searchsorted(underside)) - 1, 0)
            way = max(underside - middles[last], 0.1 * underside / len(middles))
            table[SINK, last] = model.conductivity * area / way
            table[SINK, last + 1 :] = 1e3 * table[SINK, last]
            table[DOWN, last] = 0
        loss = model.surface_loss * area
        if held is not None:
            loss = loss * held.rise_per_potential[0, 0]
            table[CAPACITY:METAL] *= held.capacity
        if held is not None and model.curves is not None and not model.curves.moves_powder:
            table[:SINK] += self._fixed_powder(held.conductivity) - self.through_powder
        table[SINK, 0] += loss
        return table

    def _fixed_powder(self, conductivity: Singles) -> Singles:
        """The powder's links for the potential, where its conductivity ignores the solid's."""
        links = self.through_powder.copy()
        for link in (TO_X, TO_Y, DOWN):
            one, other = _pairs(conductivity[0], link)
            _pairs(links[link], link)[0][...] /= (one + other) / 2
        links[TO_POWDER] /= conductivity.mean(axis=0)
        return links

    def donors(self) -> NDArray[np.int8]:
        """For each cell of powder beside solid, that neighbour's row of NEIGHBOURS; else 0.

        Such a cell shows the solid's temperature, or interpolation would cool the solid's edge.
        """
        padded = np.pad(self.solid > 0, 1)
        found = np.zeros(self.solid.shape, np.int8)
        for number, offset in reversed(list(enumerate(NEIGHBOURS + 1))):
            shifted = padded[tuple(map(slice, offset, offset + found.shape))]
            np.copyto(found, number, where=shifted)
        return found


def shown(rises: NDArray, donors: NDArray[np.int8], share: float) -> Singles:
    """The cells' rises, with `share` of the difference to their donors added."""
    takers, field = np.nonzero(donors), rises.astype(np.float32)
    givers = tuple(np.array(takers) + NEIGHBOURS[donors[takers]].T)
    field[takers] += share * (field[givers] - field[takers])
    return field


def endless_table(grid: CellGrid, model: PartModel) -> Singles:
    """The table of the same cells, all solid."""
    table = np.zeros((9, *grid.shape), np.float32)
    sizes = _sizes(grid)
    volume = sizes[0] * sizes[1] * sizes[2]
    table[CAPACITY] = table[METAL] = model.capacity * volume
    table[DRAW] = 1
    for link in (TO_X, TO_Y, DOWN):
        length = sizes[2 - link]
        area, distance = _pairs(volume / length, link)[0], sum(_pairs(length / 2, link))
        _pairs(table[link], link)[0][...] = model.conductivity * area / distance
    return table


def solid_share(cover: Singles) -> Singles:
    """Of each cell, without specks of solid or of powder."""
    solid = np.where(cover[SOLID] < _LEAST_SOLID, 0, cover[SOLID])
    solid[solid > 1 - 1e-4] = 1
    return solid


def capacities(solid: Singles, grid: CellGrid, model: PartModel) -> Singles:
    """CAPACITY, POWDER and METAL. The powder that lies nearest follows the solid at once."""
    height, dy, dx = _sizes(grid)
    full = model.capacity * height * dy * dx
    metal, powder = full * solid, full * model.powder_fraction * (1 - solid)
    slow = powder * (solid > 0) * (1 - math.sqrt(model.likeness))
    return np.array([metal + (powder - slow), slow, metal], np.float32)


def heats(table: Singles, state: NDArray) -> NDArray:
    """Shape (2, ...), in J: the heat in each cell's solid, and in all of it."""
    whole = table[CAPACITY] * state[0] + table[POWDER] * state[1]
    return np.array([table[METAL] * state[0], whole])


def state_holding(table: Singles, heat: NDArray, model: PartModel) -> NDArray:
    """The inverse of `heats`, for heat that is gathered from smaller cells. None is lost."""
    mean = heat[1] / (table[CAPACITY] + table[POWDER])
    has_both = table[POWDER] > 0
    lead = (1 - model.likeness) * (heat[0] / np.where(has_both, table[METAL], 1) - mean)
    lead *= has_both
    lag = lead * table[CAPACITY] / np.where(has_both, table[POWDER], 1)
    return np.array([mean + lead, mean - lag])


def sideways(table: Singles) -> Singles:
    """The sum of each cell's four sideways links."""
    total = table[TO_X] + table[TO_Y]
    for link in (TO_X, TO_Y):
        _pairs(total, link)[1][...] += _pairs(table[link], link)[0]
    return total


def _sizes(grid: CellGrid) -> list[Singles]:
    """The cells' sizes (m) in depth, y and x, shaped to broadcast."""
    steps = (np.diff(edges).astype(np.float32) for edges in (grid.depths, grid.y, grid.x))
    return list(np.ix_(*steps))


def _pairs(cells: NDArray, link: int) -> tuple[NDArray, NDArray]:
    """Views of the cells before and after each face that `link` crosses."""
    whole = (slice(None),) * (2 - link)
    return cells[(*whole, slice(None, -1))], cells[(*whole, slice(1, None))]

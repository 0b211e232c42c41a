"""Cells as heat capacities and conductances.

A cell with any solid in it has the solid's temperature. Its powder, which heat enters slowly, has
a second temperature, and exchanges heat with that solid alone.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from gflux.solver.part.cells.grid import (
    BOTTOM,
    FACE_X,
    FACE_Y,
    PLATE,
    RIM,
    SOLID,
    TOP,
    CellGrid,
    centres,
)
from gflux.solver.part.model import HeldProperties, PartModel
from gflux.solver.segments import Singles

# A table has shape (ROWS, depth, y, x). In W/K: the links toward +x, +y and down, to the cell's own
# powder, and to the surroundings. In J/K: the capacities of the cell, of its powder and of its
# solid alone. BEAM_WEIGHT weighs where a narrow beam's heat goes. REST_X and REST_Y are what a
# sliver's links have beyond TO_X and TO_Y, which are kept small enough for explicit steps.
TO_X, TO_Y, DOWN, TO_POWDER, SINK, CAPACITY, POWDER, METAL, BEAM_WEIGHT = range(9)
REST_X, REST_Y, ROWS = range(9, 12)

# Steps in depth, y and x to a cell itself and to its 26 neighbours, nearest first.
NEIGHBOURS = np.array(sorted(product((0, -1, 1), repeat=3), key=np.count_nonzero))

_LEAST_SOLID = 0.01  # a cell with less is powder
_SLOWEST_MODE = math.pi**2 / 4  # of a slab that is heated from one side
_MOST_PER_FACE = 0.44  # of a cell's heat that may leave through one side in one step
_MOST_IN_ALL = 0.98  # and through all four


@dataclass(frozen=True, eq=False)
class Network:
    """The cells of a grid and their links, at the constant properties and with insulated borders.

    `solid` (depth, y, x) is the solid's share of each cell, and `conducts` that solid's
    conductivity over the part's. `through_powder` (4, depth, y, x) is the powder's part of the
    first four links of `table`.
    """

    grid: CellGrid
    model: PartModel
    solid: Singles
    conducts: Singles
    table: Singles
    through_powder: Singles

    @classmethod
    def of(
        cls,
        cover: Singles,
        grid: CellGrid,
        model: PartModel,
        penetration: float = math.inf,
        speed_up: float = 1.0,
    ) -> "Network":
        """From a cover. `penetration` (m) is how far into powder heat gets, if less than a cell.

        It is stable for the model's steps, or in the plate for steps `speed_up` times as short.
        """
        solid = solid_share(cover)
        table = np.zeros((ROWS, *solid.shape), np.float32)
        conducts = _of_metal(cover, model.plate.conductivity)
        network = cls(grid, model, solid, conducts, table, np.zeros((4, *solid.shape), np.float32))
        table[CAPACITY:BEAM_WEIGHT] = capacities(cover, grid, model)
        table[BEAM_WEIGHT] = solid + (1 - solid) * max(model.conductivity_ratio**2, 1e-6)
        for link in (TO_X, TO_Y, DOWN):
            network._link(link, cover, penetration)
        network._link_powder(cover, penetration)
        network._stabilise_slivers(_of_metal(cover, speed_up))
        return network

    def _link(self, link: int, cover: Singles, penetration: float) -> None:
        """Fill in the conductance (W/K) between neighbours along one axis.

            G = λ A (f / s + (1 − f) r / (p + r (d − p)))

        The solid's share f of the face A (m²) conducts over the distance s (m) between the middles
        of the two cells' solid: less than that between their centres, d, where it ends in one of
        them. The rest conducts through p m of powder, whose conductivity is r λ, and then solid.
        """
        sizes = _sizes(self.grid)
        halves = _sides(sizes.pop(2 - link) / 2, link)
        distance = halves[0] + halves[1]
        solids = _sides(self.solid, link)
        face = _sides(cover[(FACE_X, FACE_Y, BOTTOM)[link]], link)[0]
        if link == DOWN:
            face = np.minimum(face, cover[TOP, 1:])
        face = np.where((solids[0] > 0) & (solids[1] > 0), face.clip(0, 1), 0)
        rest = np.maximum(1 - face, 1e-6)
        in_powder = np.zeros_like(face)
        for side, solid in enumerate(solids):
            path = halves[side] * ((1 - solid) / rest).clip(0.02, 1)
            # Solid that ends short of the face hugs the far side, unless it is a thin wall.
            walls = 1 if link == DOWN else _sides(cover[RIM], link)[side].clip(1, 2)
            path *= 1 + ((solid > 0) & (face == 0)) * (2 / walls - 1)
            is_beside_solid = (solid == 0) & (solids[1 - side] > 0)
            in_powder += np.where(is_beside_solid, path.clip(0, penetration), path)
        ratio = self.model.powder_conductivity / self.model.conductivity
        per_length = self.model.conductivity * sizes[0] * sizes[1]
        powder = per_length * rest * ratio / (in_powder + ratio * (distance - in_powder))
        _sides(self.through_powder[link], link)[0][...] = powder
        resistance = np.zeros_like(face)
        for half, solid, conducts in zip(halves, solids, _sides(self.conducts, link), strict=True):
            filled = 1 if link == DOWN else (solid / np.maximum(face, 1e-6)).clip(_LEAST_SOLID, 1)
            resistance += half * (1 - (1 - filled) * self.model.ghost_share) / conducts
        _sides(self.table[link], link)[0][...] = per_length / resistance * face + powder

    def _link_powder(self, cover: Singles, penetration: float) -> None:
        """Fill in the conductance (W/K) between each cell's solid and its own powder.

            G = (π² / 4) κ C / L²

        That is the slowest mode of a slab with the powder's diffusivity κ (m²/s) and capacity C
        (J/K). Its thickness L (m) is the powder's volume over the interface, and at most a cell.
        Where heat gets only p m into powder, G is at most κ C / (p (L + p)). With the link to the
        next cell, the solid then loses as much as it would if it ended at a face.
        """
        height = _sizes(self.grid)[0]
        per_volume = (cover[RIM] / self.grid.cell) ** 2
        per_volume += ((cover[TOP] - cover[BOTTOM]) / height) ** 2
        inverse_square = per_volume / np.maximum(1 - self.solid, 1e-3) ** 2
        inverse_square = np.maximum(inverse_square, np.maximum(height, self.grid.cell) ** -2.0)
        rate = _SLOWEST_MODE * inverse_square
        if math.isfinite(penetration):
            skin = min(penetration, self.grid.cell / 2)
            rate = np.minimum(rate, 1 / (skin * (inverse_square**-0.5 + skin)))
        link = rate * self.model.powder_diffusivity * self.table[POWDER]
        self.table[TO_POWDER] = link
        self.through_powder[TO_POWDER] = link

    def _stabilise_slivers(self, speed_up: Singles) -> None:
        """Where a cell holds so little that steps would overshoot, set part of its links aside."""
        table = self.table
        table[REST_X:] = table[:DOWN]
        most = speed_up * table[CAPACITY] / np.float32(self.model.step(self.grid.cell))
        for link in (TO_X, TO_Y):
            links = _sides(table[link], link)[0]
            np.minimum(links, _MOST_PER_FACE * np.minimum(*_sides(most, link)), out=links)
        share = _MOST_IN_ALL * most / np.maximum(sideways_links(table), _MOST_IN_ALL * most)
        for link in (TO_X, TO_Y):
            _sides(table[link], link)[0][...] *= np.minimum(*_sides(share, link))
        np.minimum(self.through_powder[:DOWN], table[:DOWN], out=self.through_powder[:DOWN])
        table[REST_X:] -= table[:DOWN]
        for link in (TO_X, TO_Y):
            is_whole = np.minimum(*_sides(self.solid, link)) == 1
            _sides(table[REST_X + link], link)[0][is_whole] = 0

    def with_boundaries(self, underside: float, held: HeldProperties | None = None) -> Singles:
        """The table with the gas above it, and the plate's underside (depth in m) below.

        Both are sinks (W/K): h A to the gas, and λ A / d to the underside, which is d m below a
        cell's centre and keeps its temperature, unless it is insulated. With `held`, of shape
        (2, depth, y, x), the table steps Kirchhoff's potential in place of the rise.
        """
        table = self.table.copy()
        model = self.model
        _, dy, dx = _sizes(self.grid)
        area = (dy * dx)[0]
        if model.plate.underside is None:
            table[DOWN, self.grid.depths[1:] >= underside * (1 - 1e-9)] = 0
        elif underside <= self.grid.depths[-1] * (1 + 1e-9):
            last, link = self.to_underside(underside)
            table[SINK, last] = link
            table[SINK, last + 1 :] = 1e3 * link
            table[DOWN, last] = 0
        loss = model.surface_loss * area
        if held is not None:
            loss = loss * held.rise_per_potential[0, 0]
            table[CAPACITY:METAL] *= held.capacity
            if model.curves is not None and not model.curves.moves_powder:
                table[:SINK] += self._fixed_powder(held.conductivity) - self.through_powder
        table[SINK, 0] += loss
        return table

    def to_underside(self, depth: float) -> tuple[int, Singles]:
        """The last plane above the plate's underside at `depth` (m), and its links to it (W/K)."""
        _, dy, dx = _sizes(self.grid)
        middles = centres(self.grid.depths)
        last = max(int(middles.searchsorted(depth)) - 1, 0)
        distance = max(depth - middles[last], 0.1 * depth / len(middles))
        plate = self.model.plate
        area = (dy * dx)[0] * plate.shares(self.grid.x, self.grid.y)[SOLID].astype(np.float32)
        return last, self.model.conductivity * plate.conductivity * area / distance

    def _fixed_powder(self, conductivity: Singles) -> Singles:
        """The powder's links for the potential, where its conductivity ignores the solid's."""
        links = self.through_powder.copy()
        for link in (TO_X, TO_Y, DOWN):
            one, other = _sides(conductivity[0], link)
            _sides(links[link], link)[0][...] /= (one + other) / 2
        links[TO_POWDER] /= conductivity.mean(axis=0)
        return links

    def solid_directions(self) -> NDArray[np.int8]:
        """For each cell of powder beside solid, that solid's row of NEIGHBOURS; else 0.

        The shape is (depth, y, x). Those cells are the *ghost cells* of `with_ghosts`.
        """
        padded = np.pad(self.solid > 0, 1)
        found = np.zeros(self.solid.shape, np.int8)
        for number, offset in reversed(list(enumerate(NEIGHBOURS + 1))):
            shifted = padded[tuple(map(slice, offset, offset + found.shape))]
            np.copyto(found, number, where=shifted)
        return found


def with_ghosts(rises: NDArray, directions: NDArray[np.int8], share: float) -> Singles:
    """`rises` (K; depth, y, x), with each ghost cell moved by `share` toward the solid beside it.

    Interpolation between the solid and cold powder would otherwise cool the solid's edge.
    """
    field = rises.astype(np.float32)
    ghosts = np.nonzero(directions)
    sources = tuple(np.array(ghosts) + NEIGHBOURS[directions[ghosts]].T)
    field[ghosts] += share * (field[sources] - field[ghosts])
    return field


def half_space_table(grid: CellGrid, model: PartModel) -> Singles:
    """The table of the same cells, all solid: C = ρc V in J/K, and G = λ A / d in W/K."""
    table = np.zeros((ROWS, *grid.shape), np.float32)
    sizes = _sizes(grid)
    volume = sizes[0] * sizes[1] * sizes[2]
    table[CAPACITY] = table[METAL] = model.capacity * volume
    table[BEAM_WEIGHT] = 1
    for link in (TO_X, TO_Y, DOWN):
        length = sizes[2 - link]
        area = _sides(volume / length, link)[0]
        distance = sum(_sides(length / 2, link))
        _sides(table[link], link)[0][...] = model.conductivity * area / distance
    return table


def solid_share(cover: Singles) -> Singles:
    """Of each cell, without specks of solid or of powder."""
    solid = np.where(cover[SOLID] < _LEAST_SOLID, 0, cover[SOLID])
    solid[solid > 1 - 1e-4] = 1
    return solid


def _of_metal(cover: Singles, in_plate: float) -> Singles:
    """A property of each cell's solid that is 1 in the part, and `in_plate` in the plate."""
    if in_plate == 1:
        return np.broadcast_to(np.float32(1), cover.shape[1:])
    return 1 + np.float32(in_plate - 1) * cover[PLATE] / np.maximum(cover[SOLID], _LEAST_SOLID)


def capacities(cover: Singles, grid: CellGrid, model: PartModel) -> Singles:
    """CAPACITY, POWDER and METAL in J/K, shape (3, depth, y, x), from a cover.

    A cell of volume V holds ρc V · solid of metal, and ρc V · packing · (1 − solid) of powder. Of
    the powder beside solid, the nearest √(λ_powder / λ) follows that at once, so CAPACITY counts
    it.
    """
    height, dy, dx = _sizes(grid)
    full = model.capacity * height * dy * dx
    solid = solid_share(cover)
    metal = full * solid * _of_metal(cover, model.plate.capacity)
    powder = full * model.powder_fraction * (1 - solid)
    slow = powder * (solid > 0) * (1 - math.sqrt(model.conductivity_ratio))
    return np.array([metal + (powder - slow), slow, metal], np.float32)


def heats(table: Singles, state: NDArray) -> NDArray:
    """The heat (J) in each cell's solid, and in all of it. Like `state` (K): (2, depth, y, x)."""
    whole = table[CAPACITY] * state[0] + table[POWDER] * state[1]
    return np.array([table[METAL] * state[0], whole])


def state_holding(table: Singles, heat: NDArray, model: PartModel) -> NDArray:
    """The state (K) whose `heats` (J) these are, for heat that is gathered from smaller cells.

    The solid leads the cell's mean rise by what its own heat says, the less so the better the
    powder conducts. The powder lags by as much heat, so none is lost. Shapes are (2, depth, y, x).
    """
    mean = heat[1] / (table[CAPACITY] + table[POWDER])
    has_both = table[POWDER] > 0
    lead = (1 - model.conductivity_ratio) * (heat[0] / np.where(has_both, table[METAL], 1) - mean)
    lead *= has_both
    lag = lead * table[CAPACITY] / np.where(has_both, table[POWDER], 1)
    return np.array([mean + lead, mean - lag])


def sideways_links(table: Singles) -> Singles:
    """The sum of each cell's four sideways links (W/K), shape (depth, y, x)."""
    total = table[TO_X] + table[TO_Y]
    for link in (TO_X, TO_Y):
        _sides(total, link)[1][...] += _sides(table[link], link)[0]
    return total


def _sizes(grid: CellGrid) -> list[Singles]:
    """The cells' sizes (m) in depth, y and x, shaped to broadcast."""
    steps = (np.diff(edges).astype(np.float32) for edges in (grid.depths, grid.y, grid.x))
    return list(np.ix_(*steps))


def _sides(cells: NDArray, link: int) -> tuple[NDArray, NDArray]:
    """Views of the cells before and after each face that `link` crosses."""
    whole = (slice(None),) * (2 - link)
    return cells[(*whole, slice(None, -1))], cells[(*whole, slice(1, None))]

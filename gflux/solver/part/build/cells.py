"""One grid of the build's large cells, as layers are spread on it, heated and left to cool."""

import copy
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gflux.solver.background import interpolated
from gflux.solver.part.cells.conduction import Schedule, conduct
from gflux.solver.part.cells.cooling import cooled, longest_step
from gflux.solver.part.cells.doses import COLUMNS, TIME, X, Y, doses_of
from gflux.solver.part.cells.grid import BOTTOM, TOP, CellGrid, centres, cover_of
from gflux.solver.part.cells.network import (
    BEAM_WEIGHT,
    CAPACITY,
    POWDER,
    SINK,
    TO_X,
    TO_Y,
    Network,
    capacities,
    heats,
    solid_share,
    state_holding,
)
from gflux.solver.part.geometry.sections import Section
from gflux.solver.part.geometry.shape import SLACK, Shape
from gflux.solver.part.model import PartModel
from gflux.solver.segments import Floats, Segments, Singles

_GRADING = 0.45  # of its depth: how thick a cell may be
_STRETCH = 32  # steps for which the properties are held while the beam is on
_HELD_SHARE = 0.5  # of the heat's age: for how long the properties are held while it cools
_COLD = 5e-3  # K
_QUANTUM = 1 / 32  # K, of a start field
# Each side's kind of link, where the links between its cells and the next ones are, and its cells.
_SIDES = (
    (TO_X, np.s_[:, :, 0], np.s_[:, :, 0]),
    (TO_X, np.s_[:, :, -2], np.s_[:, :, -1]),
    (TO_Y, np.s_[:, 0], np.s_[:, 0]),
    (TO_Y, np.s_[:, -2], np.s_[:, -1]),
)


class Top(NamedTuple):
    """The solid of a top in some cells: its `area` (m²) in each, and each one's `rise` (K)."""

    area: Floats
    rise: Floats


@dataclass(frozen=True, eq=False)
class StartField:
    """The heat as a layer starts, rounded to whole `_QUANTUM`s so that it is small to store.

    `quanta` has shape (2, depth, y, x): the cells, and their powder.
    """

    grid: CellGrid
    quanta: NDArray[np.int32]


class BuildCells:
    """Spread a layer, heat it, let it cool, and so on. Temperatures are rises in K.

    The heat, of shape (2, depth, y, x), is held as the rise that it would give at the constant
    capacity: in the cells, and in their powder. Arrays are replaced and never changed, so `copy` is
    cheap. Its sides are insulated, unless it has been `set_in` a wider grid.
    """

    def __init__(self, model: PartModel, grid: CellGrid, shape: Shape | None = None) -> None:
        self.model = model
        self.grid = grid
        self._cover = cover_of(shape or Shape(), grid, model.plate)
        self._heat: NDArray = np.zeros((2, *grid.shape), np.float32)
        self._network: Network | None = None
        self._age = 0.0  # since the last heat, or the last cold layer
        self._outside: list[NDArray] = []  # the potential (K) beyond each of the four sides

    @classmethod
    def resumed(cls, model: PartModel, start: StartField, shape: Shape) -> "BuildCells":
        """From a layer's start field and its shape."""
        build = cls(model, start.grid, shape)
        build._heat = (start.quanta * _QUANTUM).astype(np.float32)
        return build

    def copy(self) -> "BuildCells":
        return copy.copy(self)

    def start(self) -> StartField:
        """The heat as it is now, for a layer that has just been spread."""
        quanta = np.rint(self._heat.clip(-6e7, 6e7) / _QUANTUM).astype(np.int32)
        quanta[1] = np.where(self.network.table[POWDER] > 0, quanta[1], quanta[0])
        return StartField(self.grid, quanta)

    @property
    def network(self) -> Network:
        if self._network is None:
            plate = self.model.plate
            speed_up = max(plate.conductivity / plate.capacity, 1.0)
            self._network = Network.of(self._cover, self.grid, self.model, speed_up=speed_up)
        return self._network

    @property
    def rises(self) -> NDArray:
        """Shape (2, depth, y, x): of the cells, and of their powder."""
        curves = self.model.curves
        return self._heat if curves is None else curves.rise_at(self._heat)

    @property
    def energy(self) -> float:
        """J, above the initial temperature."""
        return float(heats(self.network.table, self._heat)[1].sum(dtype=float))

    def top(self) -> Top:
        """In all its columns, shape (y, x)."""
        areas = np.outer(np.diff(self.grid.y), np.diff(self.grid.x))
        top = self._heat[0, 0]
        curves = self.model.curves
        return Top(
            areas * self._cover[TOP, 0] * (solid_share(self._cover[:, 0]) > 0),
            (top if curves is None else curves.rise_at(top)).astype(float),
        )

    def spread(self, section: Section, thickness: float) -> None:
        """Add a cold layer, in m. One without thickness adds its solid to the top."""
        self._network = None
        self._age = 0.0
        self._outside = []
        slab = replace(self.grid, depths=np.array([0.0, 1.0]))
        cover = cover_of(Shape((section,), (1.0,)), slab)
        if thickness <= SLACK:
            self._cover = self._cover.copy()
            self._cover[:, :1] = np.maximum(self._cover[:, :1], cover)
            return
        self.grid = replace(self.grid, depths=np.append(0.0, self.grid.depths + thickness))
        self._cover = np.concatenate([cover, self._cover], axis=1)
        self._heat = np.pad(self._heat, [(0, 0), (1, 0), (0, 0), (0, 0)])
        for k in range(self.grid.shape[0] - 2, 0, -1):
            if k + 1 < self.grid.shape[0] and self._can_join(k):
                self._join(k)

    def _can_join(self, k: int) -> bool:
        """Whether the planes k and k + 1 may become one.

        Planes thicken with depth; less so where the shape changes, and not in the plate.
        """
        top, _, bottom = self.grid.depths[k : k + 3]
        is_plate = bottom > self.grid.depths[-1] - self.model.plate.thickness + SLACK
        if is_plate or bottom - top > max(self.grid.cell / 5, _GRADING * top):
            return False
        is_thin = bottom - top <= max(self.grid.cell, top / 12)
        change = self._cover[TOP, k] - self._cover[BOTTOM, k + 1]
        return bool(is_thin or np.abs(change).max() < 0.25)

    def _join(self, k: int) -> None:
        """Make one plane of the planes k and k + 1, with all their solid and all their heat."""
        depths = self.grid.depths[k : k + 3]
        pair = self._cover[:, k : k + 2]
        share = float((depths[1] - depths[0]) / (depths[2] - depths[0]))
        cover = share * pair[:, :1] + (1 - share) * pair[:, 1:]
        cover[TOP] = pair[TOP, 0]
        cover[BOTTOM] = pair[BOTTOM, 1]
        heat = heats(self._capacities(pair, depths), self._heat[:, k : k + 2])
        joined = self._capacities(cover, depths[::2])
        state = state_holding(joined, heat.sum(axis=1, keepdims=True), self.model)
        self._cover = np.concatenate([self._cover[:, :k], cover, self._cover[:, k + 2 :]], axis=1)
        self._heat = np.concatenate([self._heat[:, :k], state, self._heat[:, k + 2 :]], axis=1)
        self.grid = replace(self.grid, depths=np.delete(self.grid.depths, k + 1))

    def _capacities(self, cover: Singles, depths: Floats) -> Singles:
        """A network's table for some planes, with nothing but its capacities filled in."""
        table = np.empty((BEAM_WEIGHT, *cover.shape[1:]), np.float32)
        grid = replace(self.grid, depths=depths)
        table[CAPACITY:] = capacities(cover, grid, self.model)
        return table

    def scan(self, segments: Segments, seconds: float | None = None) -> None:
        """Heat the top with absorbed segments, and go on to `seconds`, or to the beam's end."""
        step = self.model.step(self.grid.cell)
        doses = doses_of(self.model.blurred(segments), self.grid.cell / 2, step)
        for column, edges in ((X, self.grid.x), (Y, self.grid.y)) if self._outside else ():
            doses = doses[(edges[0] < doses[:, column]) & (doses[:, column] < edges[-1])]
        now = 0.0
        end = float(segments.lit().end.max(initial=0))
        span = _STRETCH * step * (10 if self.model.curves is None else 1)
        while len(doses):
            if doses[0, TIME] - now > _STRETCH * step:
                self.cool(doses[0, TIME] - now)
                now = doses[0, TIME]
            until = end if end - now <= 1.5 * span else now + span
            taken = len(doses) if until == end else doses[:, TIME].searchsorted(until)
            self._advance(until - now, doses[:taken] - now * (np.arange(COLUMNS) == TIME))
            now = until
            doses = doses[taken:]
            self._age = 0.0
        self.cool((end if seconds is None else seconds) - now)

    def cool(self, seconds: float) -> None:
        """Let that much time pass, in stretches that grow with the heat's age."""
        least = 4 * self.model.step(self.grid.cell)
        growth = 2.0 if self.model.curves is None else _HELD_SHARE
        while seconds > 0 and self.is_warmer_than(_COLD):
            stretch = max(least, growth * self._age)
            stretch = seconds if seconds < 1.3 * stretch else stretch
            self._advance(stretch)
            seconds -= stretch
            self._age += stretch

    def is_warmer_than(self, rise: float) -> bool:
        """Whether it, or anything that it is held to, is further than `rise` (K) from the start."""
        fields = (self._heat[0], self.model.plate.underside or 0.0, *self._outside)
        return any(np.abs(field).max() > rise for field in fields)

    def set_in(self, wider: "BuildCells") -> None:
        """From now on, its four sides feel the heat that a wider grid has there now.

        The plate feels the plate's, and nothing of the powder that lies against it.
        """
        curves = self.model.curves
        potential = wider._heat[0] if curves is None else curves.held_at(wider._heat[0]).potential
        weight = (wider.network.solid > 0) + 1e-6
        fields = np.array([potential, potential * weight, weight])
        for axis, name in ((3, "x"), (2, "y"), (1, "depths")):
            nodes, points = (centres(getattr(grid, name)) for grid in (wider.grid, self.grid))
            if name != "depths":  # One more cell, as far out as the last lies from its neighbour.
                points = np.pad(points, 1, "reflect", reflect_type="odd")
            fields = interpolated(fields, axis, nodes, points.clip(*nodes[[0, -1]]))
        is_solid = np.pad(self.network.solid > 0, [(0, 0), (1, 1), (1, 1)], "edge")
        field = np.where(is_solid, fields[1] / fields[2], fields[0])
        rows = field[:, 1:-1]
        columns = field[:, :, 1:-1]
        self._outside = [rows[:, :, 0], rows[:, :, -1], columns[:, 0], columns[:, -1]]

    def _supply(self, table: Singles) -> Singles | None:
        """What flows in (W; depth, y, x) through the underside and the sides while it is cold.

        That is G θ for each link G (W/K) to a potential θ (K). It adds the sides' G to `table`.
        """
        rise = self.model.plate.underside
        if not (rise or self._outside):
            return None
        supply = np.zeros(self.grid.shape, np.float32)
        if rise:
            plane, link = self.network.to_underside(self.grid.depths[-1])
            curves = self.model.curves
            supply[plane] = link * (rise if curves is None else curves.potential_at(rise))
        for (link_row, inner, cells), potential in zip(_SIDES, self._outside, strict=False):
            link = table[link_row][inner]
            table[SINK][cells] += link
            supply[cells] += link * potential
        return supply

    def _advance(self, seconds: float, doses: Floats | None = None) -> None:
        """Conduct for `seconds`, with the properties held as they are now.

            h′ = h + (dh / dθ) (θ′ − θ)

        The network steps Kirchhoff's potential θ. The heat h takes up what that moved, so none is
        made or lost. Both are in K.
        """
        curves = self.model.curves
        held = None if curves is None else curves.held_at(self._heat)
        before = self._heat if held is None else held.potential
        capacity = np.ones(1, np.float32) if held is None else held.capacity
        table = self.network.with_boundaries(self.grid.depths[-1], held)
        supply = self._supply(table)
        if doses is None:
            after = cooled(table, self.grid, before, seconds, supply)
        else:
            count = max(4, math.ceil(seconds / longest_step(table)))
            schedule = Schedule.even(seconds, count, doses)
            after = conduct(table, self.grid, before, schedule, supply=supply)
        self._heat = (self._heat + capacity * (after - before)).astype(np.float32)

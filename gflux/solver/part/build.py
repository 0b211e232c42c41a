"""The heat of the whole build, on large cells, one layer after another."""

import copy
import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gflux.solver.part.cells.conduction import CellLayout, Schedule, conduct
from gflux.solver.part.cells.cooling import cooled, longest_step
from gflux.solver.part.cells.doses import TIME, doses_of
from gflux.solver.part.cells.grid import BOTTOM, SOLID, TOP, CellGrid, cover_of
from gflux.solver.part.cells.network import (
    CAPACITY,
    DRAW,
    POWDER,
    Network,
    capacities,
    heats,
    solid_share,
    state_holding,
)
from gflux.solver.part.geometry.sections import Section
from gflux.solver.part.geometry.shape import SLACK, Shape
from gflux.solver.part.model import PartModel
from gflux.solver.segments import Box, Floats, Segments, Singles

_CELLS_BY_AREA = ((250e-6, 4), (4e-3, 6), (math.inf, 12))  # up to m²: a cell, in resolutions
_GRADING = 0.45  # of its depth: how thick a cell may be
_STRETCH = 32  # steps for which the properties are held while the beam is on
_HELD_SHARE = 0.5  # of the heat's age: for how long the properties are held while it cools
_COLD = 5e-3  # K
_QUANTUM = 1 / 32  # K, of a start field


def build_grid(model: PartModel, box: Box, height: float) -> CellGrid:
    """The columns for a part in `box` that is `height` m tall, and the cells of the bare plate."""
    area = (box[1] - box[0]) * (box[3] - box[2])
    cell = model.resolution * next(count for most, count in _CELLS_BY_AREA if area <= most)
    count = max(3, math.ceil(math.log(1 + 2 * model.plate / cell, 1.5)))
    depths = 1.5 ** np.arange(count + 1) - 1
    grid = CellGrid.around(box, cell, cell / 2, depths * model.plate / depths[-1])
    return grid.reaching(max(2 * model.plate, height))


@dataclass(frozen=True, eq=False)
class StartField:
    """The heat as a layer starts, in `_QUANTUM`s at the constant capacity: cells, their powder."""

    grid: CellGrid
    quanta: NDArray[np.int32]


class BuildCells:
    """Spread a layer, heat it, let it cool, and so on. Temperatures are rises in K.

    Its arrays are replaced and never changed, so `copy` is cheap.
    """

    def __init__(self, model: PartModel, grid: CellGrid, shape: Shape | None = None) -> None:
        self.model, self.grid = model, grid
        self._cover = cover_of(shape or Shape(), grid)
        self._heat: NDArray = np.zeros((2, *grid.shape), np.float32)
        self._network: Network | None = None
        self._age = 0.0  # since the last heat, or the last cold layer

    @classmethod
    def resumed(cls, model: PartModel, start: StartField, shape: Shape) -> "BuildCells":
        """From a layer's start field and its shape."""
        build = cls(model, start.grid, shape)
        build._heat = (start.quanta * _QUANTUM).astype(np.float32)
        return build

    def copy(self) -> "BuildCells":
        return copy.copy(self)

    def arrays(self) -> tuple[Floats, Singles, Singles]:
        """All that `restore` needs, just after a layer was spread."""
        return self.grid.depths, self._cover, self._heat

    def restore(self, depths: Floats, cover: Singles, heat: Singles) -> None:
        self.grid, self._cover, self._heat = replace(self.grid, depths=depths), cover, heat
        self._network, self._age = None, 0.0

    def start(self) -> StartField:
        quanta = np.rint(self._heat.clip(-6e7, 6e7) / _QUANTUM).astype(np.int32)
        quanta[1] = np.where(self.network.table[POWDER] > 0, quanta[1], quanta[0])
        return StartField(self.grid, quanta)

    @property
    def network(self) -> Network:
        if self._network is None:
            self._network = Network.of(self._cover, self.grid, self.model)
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

    def interlayer(self) -> tuple[float, float]:
        """The mean and the highest rise over the solid of the top."""
        weights = self._cover[TOP, 0] * (solid_share(self._cover[:, 0]) > 0)
        if not weights.any():
            weights = np.ones_like(weights)
        top, curves = self._heat[0, 0], self.model.curves
        top = top if curves is None else curves.rise_at(top)
        return float(np.average(top, weights=weights)), float(top[weights > 0].max())

    def spread(self, section: Section, thickness: float) -> None:
        """Add a cold layer, in m. One without thickness adds its solid to the top."""
        grid, self._network, self._age = self.grid, None, 0.0
        slab = replace(grid, depths=np.array([0.0, 1.0]))
        cover = cover_of(Shape((section,), (1.0,)), slab)
        if thickness <= SLACK:
            self._cover = self._cover.copy()
            self._cover[:, :1] = np.maximum(self._cover[:, :1], cover)
            return
        self.grid = replace(grid, depths=np.append(0.0, grid.depths + thickness))
        self._cover = np.concatenate([cover, self._cover], axis=1)
        self._heat = np.pad(self._heat, [(0, 0), (1, 0), (0, 0), (0, 0)])
        for k in range(self.grid.shape[0] - 2, 0, -1):
            if k + 1 < self.grid.shape[0] and self._can_join(k):
                self._join(k)

    def _can_join(self, k: int) -> bool:
        """Cells thicken with depth; less where the shape changes, and not in the plate."""
        top, _, bottom = self.grid.depths[k : k + 3]
        cell, above, below = self.grid.cell, self._cover[:, k], self._cover[:, k + 1]
        if bottom - top > max(cell / 5, _GRADING * top) or below[SOLID, 0, 0]:
            return False
        is_slight = bottom - top <= max(cell, top / 12)
        return bool(is_slight or np.abs(above[TOP] - below[BOTTOM]).max() < 0.25)

    def _join(self, k: int) -> None:
        depths, pair = self.grid.depths[k : k + 3], self._cover[:, k : k + 2]
        share = float((depths[1] - depths[0]) / (depths[2] - depths[0]))
        cover = share * pair[:, :1] + (1 - share) * pair[:, 1:]
        cover[TOP], cover[BOTTOM] = pair[TOP, 0], pair[BOTTOM, 1]
        heat = heats(self._capacities(pair, depths), self._heat[:, k : k + 2])
        joined = self._capacities(cover, depths[::2])
        state = state_holding(joined, heat.sum(axis=1, keepdims=True), self.model)
        self._cover, self._heat = (
            np.concatenate([old[:, :k], new, old[:, k + 2 :]], axis=1)
            for old, new in ((self._cover, cover), (self._heat, state))
        )
        self.grid = replace(self.grid, depths=np.delete(self.grid.depths, k + 1))

    def _capacities(self, cover: Singles, depths: Floats) -> Singles:
        table = np.empty((DRAW, *cover.shape[1:]), np.float32)
        grid = replace(self.grid, depths=depths)
        table[CAPACITY:] = capacities(solid_share(cover), grid, self.model)
        return table

    def scan(self, segments: Segments, seconds: float | None = None) -> None:
        """Heat the top with absorbed segments, and go on to `seconds`, or to the beam's end."""
        step = self.model.step(self.grid.cell)
        doses = doses_of(self.model.blurred(segments), self.grid.cell / 2, step)
        now, end = 0.0, float(segments.lit().end.max(initial=0))
        span = _STRETCH * step * (10 if self.model.curves is None else 1)
        while len(doses):
            if doses[0, TIME] - now > _STRETCH * step:
                self.cool(doses[0, TIME] - now)
                now = doses[0, TIME]
            until = end if end - now <= 1.5 * span else now + span
            taken = len(doses) if until == end else doses[:, TIME].searchsorted(until)
            self._advance(until - now, doses[:taken] - now * (np.arange(7) == TIME))
            now, doses, self._age = until, doses[taken:], 0.0
        self.cool((end if seconds is None else seconds) - now)

    def cool(self, seconds: float) -> None:
        """Let that much time pass, in stretches that grow with the heat's age."""
        least = 4 * self.model.step(self.grid.cell)
        growth = 2.0 if self.model.curves is None else _HELD_SHARE
        while seconds > 0 and np.abs(self._heat[0]).max() > _COLD:
            stretch = max(least, growth * self._age)
            stretch = seconds if seconds < 1.3 * stretch else stretch
            self._advance(stretch)
            seconds, self._age = seconds - stretch, self._age + stretch

    def _advance(self, seconds: float, doses: Floats | None = None) -> None:
        """With the properties held. The heat that moved is counted, so none is made or lost."""
        curves = self.model.curves
        held = None if curves is None else curves.held_at(self._heat)
        before = self._heat if held is None else held.potential
        capacity = np.ones(1, np.float32) if held is None else held.capacity
        table = self.network.drained(self.grid.depths[-1], held)
        if doses is None:
            after = cooled(table, self.grid, before, seconds)
        else:
            count = max(4, math.ceil(seconds / longest_step(table)))
            after = conduct(
                table, CellLayout(self.grid), before, Schedule.even(seconds, count, doses)
            )
        self._heat = (self._heat + capacity * (after - before)).astype(np.float32)

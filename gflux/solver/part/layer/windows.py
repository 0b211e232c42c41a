"""What the shape adds to a stretch of beam: its heat in the part, less its heat in endless solid.

Both are stepped alike in a small window, so that their errors near the beam cancel.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gflux.solver.part.cells.conduction import (
    SPLIT,
    CellLayout,
    Gift,
    Schedule,
    conduct,
    subtracted_from,
)
from gflux.solver.part.cells.doses import TIME, X, Y, box_of
from gflux.solver.part.cells.grid import CellGrid, cover_of
from gflux.solver.part.cells.network import CAPACITY, Network, endless_table, heats, state_holding
from gflux.solver.part.geometry.shape import Shape
from gflux.solver.part.model import PartModel
from gflux.solver.segments import Flags, Floats, Singles

STRIDE = 4  # steps between the fields that a brick keeps
FADE = 8  # steps in which cells twice as wide take over; two of their own
_SOAKING = (14, 36)  # steps for which powder has taken in heat: fresh heat, and older


class Handover(NamedTuple):
    """Heat at `time` (s), in J, on cells twice as wide as `grid`'s, but as thin.

    It is that of the solid, of solid and powder, and of the endless twin.
    """

    time: float
    grid: CellGrid
    heat: Singles


class WindowRun(NamedTuple):
    """What the shape adds (K; time, depth, y, x) at some times, and both twins' last states.

    The times that are not regular follow the beam near powder.
    """

    times: Floats
    is_regular: Flags
    added: Singles
    part: Singles
    twin: Singles


@dataclass(frozen=True, eq=False)
class CellWindow:
    """Cells of one size. A whole level is a window too, from which smaller ones are cut."""

    grid: CellGrid
    model: PartModel
    table: Singles
    endless: Singles
    donors: NDArray[np.int8]
    clearance: Floats  # (y, x): the depth of the first cell with powder

    @classmethod
    def of(cls, shape: Shape, grid: CellGrid, model: PartModel) -> "CellWindow":
        soak = math.inf
        if not grid.skirt and 0 < model.likeness < 1:
            seconds = model.step(grid.cell) * _SOAKING[grid.cell > model.resolution]
            soak = math.sqrt(model.powder_diffusivity * seconds) / (1 - model.likeness)
        network = Network.of(cover_of(shape, grid), grid, model, soak)
        table = network.drained(shape.depths[-1] + model.plate)
        powder = network.solid < 1
        clearance = np.where(powder.any(axis=0), grid.depths[powder.argmax(axis=0)], np.inf)
        return cls(grid, model, table, endless_table(grid, model), network.donors(), clearance)

    @property
    def step(self) -> float:
        return self.model.step(self.grid.cell)

    def is_near_powder(self, doses: Floats, cells: float) -> Flags:
        from scipy.ndimage import maximum_filter

        grid = self.grid
        is_near = maximum_filter(self.clearance < cells * grid.cell, 2 * int(cells) + 1)
        return is_near[grid.y.searchsorted(doses[:, Y]) - 1, grid.x.searchsorted(doses[:, X]) - 1]

    def around(self, doses: Floats) -> "CellWindow":
        cell = self.grid.cell
        grid = CellGrid.around(box_of(doses), cell, self.model.margin * cell, self.grid.depths)
        place = (..., *self.grid.place_of(grid.columns, grid.rows))
        tables = self.table[place], self.endless[place]
        return CellWindow(grid, self.model, *tables, self.donors[place], self.clearance[place])

    def solve(self, doses: Floats, handovers: list[Handover], hurried: Floats) -> WindowRun:
        """Steps are short just after the times in `hurried`."""
        handovers = sorted(handovers, key=lambda handover: handover.time)
        arrivals = [round(handover.time / self.step) * SPLIT for handover in handovers]
        ticks, schedule = self._schedule(doses, arrivals, hurried)
        layout, times = CellLayout(self.grid), ticks[np.append(True, schedule.is_recorded)]
        fields = layout.zeros(len(times), spare=0)
        steps = (ticks.searchsorted(arrivals) - 1).tolist()
        gifts = [self._gifts(*pair) for pair in zip(steps, handovers, strict=True)]
        record = layout.record(fields[1:], self.donors, 1 - self.model.likeness)
        part = conduct(self.table, layout, [own for own, _ in gifts], schedule, record)
        record = subtracted_from(fields[1:])
        twin = conduct(self.endless, layout, [twin for _, twin in gifts], schedule, record)
        is_regular = times % (STRIDE * SPLIT) == 0
        is_regular[0] = True
        return WindowRun(times * (self.step / SPLIT), is_regular, layout.cells(fields), part, twin)

    def _schedule(
        self, doses: Floats, arrivals: list[int], hurried: Floats
    ) -> tuple[NDArray[np.int64], Schedule]:
        """Also the steps' ends, counted in short steps from time 0, as `arrivals` are."""
        step, fading = self.step, [tick - SPLIT * FADE // 4 for tick in arrivals]
        events = [
            *(tick / SPLIT for tick in fading),
            *(doses[:: max(len(doses) - 1, 1), TIME] / step),
        ]
        first, stop = (
            math.floor(min(events)),
            FADE * math.ceil((max(events) + self.model.handover_steps - 2) / FADE),
        )
        is_split = np.zeros(stop - first, bool)
        for later in (0, 0.75):
            is_split[np.floor(hurried / step + later).astype(np.intp) - first] = True
        is_short = np.repeat(is_split, np.where(is_split, SPLIT, 1))
        ticks = first * SPLIT + np.cumsum(np.append(0, np.where(is_short, 1, SPLIT)))
        is_recorded = is_short | (ticks[1:] % (STRIDE * SPLIT) == 0)
        is_recorded[:-1] |= is_short[1:]
        is_recorded[ticks.searchsorted([*arrivals, *fading]) - 1] = True
        due = (ticks[1:] + ticks[:-1]) * (step / SPLIT / 2)
        return ticks, Schedule(step, due, is_short, is_recorded, doses)

    def _gifts(self, step: int, handover: Handover) -> tuple[Gift, Gift]:
        """For the part, and for its twin."""
        fine, depths = handover.grid, self.grid.depths * (1 - 1e-9)
        rows, columns = self.grid.place_of(
            *(range(n.start // 2, n.stop // 2) for n in (fine.columns, fine.rows))
        )
        planes = fine.depths.searchsorted(depths[depths < fine.depths[-1] * (1 - 1e-6)])
        heat = np.add.reduceat(handover.heat, planes, axis=1)
        place = (slice(None), slice(len(planes)), rows, columns)
        own = state_holding(self.table[place], heat[:2], self.model)
        twin = heat[2:] / self.endless[place][CAPACITY]
        return Gift(step, rows.start, columns.start, own), Gift(
            step, rows.start, columns.start, twin
        )

    def handover(self, solution: WindowRun) -> Handover:
        twin = self.endless[CAPACITY] * solution.twin[:1]
        heat = np.concatenate([heats(self.table, solution.part), twin])
        heat = heat[:, :, ::2] + heat[:, :, 1::2]
        return Handover(solution.times[-1], self.grid, heat[..., ::2] + heat[..., 1::2])

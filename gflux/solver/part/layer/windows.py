"""What the shape adds to a stretch of beam: its heat in the part, less its heat in a half-space.

Both are stepped alike in a small window of cells, so that their errors near the beam cancel.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gflux.solver.part.cells.conduction import (
    SPLIT,
    CellLayout,
    Injection,
    Recording,
    Schedule,
    conduct,
)
from gflux.solver.part.cells.doses import DEPTH, SIGMA, TIME, X, Y, box_of
from gflux.solver.part.cells.grid import PLATE, CellGrid, cover_of
from gflux.solver.part.cells.network import (
    CAPACITY,
    Network,
    half_space_table,
    heats,
    state_holding,
)
from gflux.solver.part.geometry.shape import Shape
from gflux.solver.part.model import PartModel
from gflux.solver.segments import Flags, Floats, Indices, Singles

STRIDE = 4  # steps between the fields that a brick keeps
FADE = 8  # steps in which cells twice as wide take over; two of their own
# Steps for which powder has taken in heat: on the edge's cells, on the finest, and on wider ones.
_PENETRATION_STEPS = (8, 14, 36)
_POOL_LIFE = 5e-4  # s for which a place is molten, roughly
_ON_EDGE = np.hypot(*np.ogrid[-2:3, -2:3]) < 2.5  # the cells around a dose that must be solid


class Handover(NamedTuple):
    """The `heat` (J; 3, depth, y, x) that a window holds at its last `time` (s).

    It is that of the solid, of solid and powder, and of the half-space, on cells that are twice as
    wide as `grid`'s, but as thin.
    """

    time: float
    grid: CellGrid
    heat: Singles


class WindowRun(NamedTuple):
    """What the shape adds (K; time, depth, y, x) at some `times` (s), and the two last states (K).

    The times that are not regular follow the beam near powder.
    """

    times: Floats
    is_regular: Flags
    added: Singles
    part: Singles
    half_space: Singles


@dataclass(frozen=True, eq=False)
class CellWindow:
    """Cells of one size. A whole level is a window too, from which smaller ones are cut."""

    grid: CellGrid
    model: PartModel
    table: Singles
    half_space: Singles  # the table of the same cells, all solid
    solid_directions: NDArray[np.int8]
    clearance: Floats  # (y, x): the depth (m) of the first cell with powder or another metal

    @classmethod
    def of(cls, shape: Shape, grid: CellGrid, model: PartModel) -> "CellWindow":
        """A level of the shape's cells."""
        cover = cover_of(shape, grid, model.plate)
        network = Network.of(cover, grid, model, _penetration(grid, model))
        table = network.with_boundaries(shape.depths[-1] + model.plate.thickness)
        powder = (network.solid < 1) | ((cover[PLATE] > 0) & model.plate.is_other_metal)
        clearance = np.where(powder.any(axis=0), grid.depths[powder.argmax(axis=0)], np.inf)
        half_space = half_space_table(grid, model)
        return cls(grid, model, table, half_space, network.solid_directions(), clearance)

    @property
    def step(self) -> float:
        return self.model.step(self.grid.cell)

    def is_near_powder(self, doses: Floats, cells: float) -> Flags:
        """Whether each dose has powder within so many cells, sideways or below."""
        from scipy.ndimage import maximum_filter

        is_near = maximum_filter(self.clearance < cells * self.grid.cell, 2 * int(cells) + 1)
        return self._under(doses, is_near)

    def is_on_edge(self, doses: Floats) -> Flags:
        """Whether each dose is narrower than a cell, and falls on the top beside its powder."""
        from scipy.ndimage import binary_dilation

        is_beside = self._under(doses, binary_dilation(self.clearance == 0, _ON_EDGE))
        return is_beside & (doses[:, DEPTH] == 0) & (doses[:, SIGMA] < self.grid.cell)

    def _under(self, doses: Floats, flags: Flags) -> Flags:
        """Of `flags` (y, x), the one under each dose."""
        rows = self.grid.y.searchsorted(doses[:, Y]) - 1
        columns = self.grid.x.searchsorted(doses[:, X]) - 1
        return flags[rows, columns]

    def around(self, doses: Floats) -> "CellWindow":
        """The part of this level that the doses' heat reaches before it is handed over."""
        cell = self.grid.cell
        grid = CellGrid.around(box_of(doses), cell, self.model.margin * cell, self.grid.depths)
        place = (..., *self.grid.place_of(grid.columns, grid.rows))
        return CellWindow(
            grid,
            self.model,
            self.table[place],
            self.half_space[place],
            self.solid_directions[place],
            self.clearance[place],
        )

    def solve(self, doses: Floats, handovers: list[Handover], refined: Floats) -> WindowRun:
        """Step the doses and the finer windows' heat, until all of it can be handed over.

        Steps are short just after the times (s) in `refined`.
        """
        handovers = sorted(handovers, key=lambda handover: handover.time)
        arrivals = [round(handover.time / self.step) * SPLIT for handover in handovers]
        ticks, schedule = self._schedule(doses, arrivals, refined)
        steps = (ticks.searchsorted(arrivals) - 1).tolist()
        injections = [self._injections(*pair) for pair in zip(steps, handovers, strict=True)]
        recorded = ticks[np.append(True, schedule.is_recorded)]
        layout = CellLayout(self.grid)
        fields = layout.zeros(len(recorded), empty_planes=0)  # the first, before any step, stays 0

        adding = layout.recording(fields[1:], self.solid_directions, self.model.ghost_share)
        part = conduct(self.table, self.grid, 0, schedule, [i for i, _ in injections], adding)
        subtracting = Recording(fields[1:], sign=-1.0)
        half_space = conduct(
            self.half_space, self.grid, 0, schedule, [i for _, i in injections], subtracting
        )

        is_regular = recorded % (STRIDE * SPLIT) == 0
        is_regular[0] = True
        times = recorded * (self.step / SPLIT)
        return WindowRun(times, is_regular, layout.cells(fields), part, half_space)

    def _schedule(
        self, doses: Floats, arrivals: list[int], refined: Floats
    ) -> tuple[Indices, Schedule]:
        """The steps' edges, and their schedule.

        The edges are *ticks*: they count short steps from time 0, as the handovers' `arrivals` do.
        """
        fade_starts = [tick - SPLIT * FADE // 4 for tick in arrivals]
        events = np.append(np.divide(fade_starts, SPLIT), doses[:, TIME] / self.step)  # in steps
        first = math.floor(events.min())
        stop = FADE * math.ceil((events.max() + self.model.handover_steps - 2) / FADE)
        is_split = np.zeros(stop - first, bool)
        for later in (0, 0.75):
            is_split[np.floor(refined / self.step + later).astype(np.intp) - first] = True
        is_short = np.repeat(is_split, np.where(is_split, SPLIT, 1))
        ticks = first * SPLIT + np.cumsum(np.append(0, np.where(is_short, 1, SPLIT)))
        is_recorded = is_short | (ticks[1:] % (STRIDE * SPLIT) == 0)
        is_recorded[:-1] |= is_short[1:]
        is_recorded[ticks.searchsorted([*arrivals, *fade_starts]) - 1] = True
        middles = (ticks[1:] + ticks[:-1]) * (self.step / SPLIT / 2)
        return ticks, Schedule(self.step, middles, is_short, is_recorded, doses)

    def _injections(self, step: int, handover: Handover) -> tuple[Injection, Injection]:
        """A finer window's heat as rises on these cells: for the part, and for the half-space."""
        fine = handover.grid
        rows, columns = self.grid.place_of(
            range(fine.columns.start // 2, fine.columns.stop // 2),
            range(fine.rows.start // 2, fine.rows.stop // 2),
        )
        depths = self.grid.depths * (1 - 1e-9)
        planes = fine.depths.searchsorted(depths[depths < fine.depths[-1] * (1 - 1e-6)])
        heat = np.add.reduceat(handover.heat, planes, axis=1)
        place = (slice(None), slice(len(planes)), rows, columns)
        in_part = state_holding(self.table[place], heat[:2], self.model)
        in_half_space = heat[2:] / self.half_space[place][CAPACITY]
        return (
            Injection(step, rows.start, columns.start, in_part),
            Injection(step, rows.start, columns.start, in_half_space),
        )

    def handover(self, run: WindowRun) -> Handover:
        """The heat that is left after a run, summed over squares of four columns."""
        in_half_space = self.half_space[CAPACITY] * run.half_space[:1]
        heat = np.concatenate([heats(self.table, run.part), in_half_space])
        heat = heat[:, :, ::2] + heat[:, :, 1::2]
        return Handover(run.times[-1], self.grid, heat[..., ::2] + heat[..., 1::2])


def _penetration(grid: CellGrid, model: PartModel) -> float:
    """How far (m) heat gets into powder while it stays on these cells: √(κ t), or without limit.

    If the edge's cells follow a pool step by step, the time is at most that pool's life.
    """
    if grid.skirt or not 0 < model.conductivity_ratio < 1:
        return math.inf
    step = model.step(grid.cell)
    kind = int(np.sign(grid.cell - model.resolution)) + 1
    seconds = step * _PENETRATION_STEPS[kind]
    if grid.cell < model.resolution and 2 * step < _POOL_LIFE:
        seconds = min(seconds, _POOL_LIFE)
    return math.sqrt(model.powder_diffusivity * seconds) / (1 - model.conductivity_ratio)

"""One layer's background: what the shape adds to its own heat, and the heat that it inherits."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gflux.solver.background import Background, Brick
from gflux.solver.part.build import BuildCells, StartField
from gflux.solver.part.cells.conduction import SPLIT
from gflux.solver.part.cells.cooling import cooled
from gflux.solver.part.cells.doses import (
    DEPTH,
    DEPTH_SIGMA,
    TIME,
    X,
    Y,
    box_of,
    doses_of,
    in_time_order,
)
from gflux.solver.part.cells.grid import CellGrid
from gflux.solver.part.cells.network import with_ghosts
from gflux.solver.part.geometry.shape import Shape, box_around
from gflux.solver.part.layer.bricks import bricks_of
from gflux.solver.part.layer.cascade import Cascade
from gflux.solver.part.layer.windows import STRIDE, CellWindow, Handover
from gflux.solver.part.model import PartModel
from gflux.solver.segments import Floats, Segments, Singles

UNTIL_FROZEN = 0.1  # s after the beam

_LONGEST_FADE = 10.0  # s
_TILE = 400  # of the finest cells a side: the region whose levels are in memory at once
_MOST_NODES = 3e6  # in the brick of the coarsest level
_COLD = 0.1  # K
_AGEING = 1.35  # from one field of cooling heat to the next


class Young(NamedTuple):
    """Absorbed segments of a layer `depth` m down, at negative times."""

    segments: Segments
    depth: float


@dataclass(frozen=True, eq=False)
class PowderBed:
    """What a layer is scanned on. `temperature` (K) is the plate's.

    `start` holds the heat of the layers below, but for what is `young`, oldest layer first: that
    stays in the exact sum.
    """

    model: PartModel
    temperature: float
    shape: Shape
    start: StartField | None = None
    young: tuple[Young, ...] | None = None

    @property
    def nbytes(self) -> int:
        runs = sum(s.along_x.nbytes + s.along_y.nbytes for s in self.shape.sections)
        return runs + (self.start.quanta.nbytes if self.start else 0)

    def background(self, segments: Segments, until: float, period: float = math.inf) -> Background:
        """For absorbed segments, up to `until` s from the layer's start. Later it fades away.

        The next layer is spread at `period` s.
        """
        bricks = self.inherited(until) + self.added(segments, until)
        bricks += self._added_by_curves(segments.lit(), until, period)
        return replace(Background.constant(self.temperature), bricks=tuple(bricks))

    def inherited(self, until: float) -> list[Brick]:
        """The start field as it cools, up to `until` s, at times that grow geometrically."""
        if self.start is None or not self.start.quanta.any():
            return []
        build = BuildCells.resumed(self.model, self.start, self.shape)
        directions = build.network.solid_directions()
        # The first field is the one after the cold new layer has warmed, in a few ms.
        times = [4 * self.shape.layer**2 / self.model.diffusivity + 1e-4]
        while times[-1] < until:
            times.append(min(times[-1] * (3 if times[-1] < 0.1 else 1.7), until))
        fields = []
        for seconds in np.diff([0.0, *times]):
            build.cool(seconds if build.rises[0].max() > _COLD else 0.0)
            fields.append(with_ghosts(build.rises[0], directions, self.model.ghost_share))
        return _fading_bricks(np.array([0.0, *times]), build.grid, np.array([fields[0], *fields]))

    def _added_by_curves(self, lit: Segments, until: float, period: float) -> list[Brick]:
        """How much warmer the curves keep the layer's own heat than the constants do.

        The next layer inherits that, so it is faded in while the beam is off, evenly in the
        logarithm of the time, from when all has frozen until the next layer is spread.
        """
        beam_end = float(lit.end.max(initial=0))
        frozen = beam_end + UNTIL_FROZEN
        if self.start is None or self.model.curves is None or min(until, period) <= frozen:
            return []
        inherited = BuildCells.resumed(self.model, self.start, self.shape)
        with_own = inherited.copy()
        own_by_constants = BuildCells(replace(self.model, curves=None), self.start.grid, self.shape)
        handed_on = lit[lit.end <= period - self.model.handover_age(self.start.grid.cell)]
        inherited.cool(frozen)
        with_own.scan(handed_on, frozen)
        own_by_constants.scan(handed_on, frozen)

        faded_in = min(period - beam_end, _LONGEST_FADE)
        ages = [UNTIL_FROZEN]
        while beam_end + ages[-1] < until:
            later = ages[-1] * _AGEING
            ages.append(faded_in if ages[-1] < faded_in < later else later)
        directions = inherited.network.solid_directions()
        fields = [np.zeros(inherited.grid.shape, np.float32)]
        for age, seconds in zip(ages[1:], np.diff(ages), strict=True):
            for build in (inherited, with_own, own_by_constants):
                build.cool(seconds)
            gap = with_own.rises[0] - inherited.rises[0] - own_by_constants.rises[0]
            share = min(math.log(age / UNTIL_FROZEN) / math.log(faded_in / UNTIL_FROZEN), 1.0)
            fields.append(with_ghosts(share * gap, directions, self.model.ghost_share))
        return _fading_bricks(beam_end + np.array(ages), inherited.grid, np.array(fields))

    def added(self, segments: Segments, until: float) -> list[Brick]:
        """What the shape, the plate and the gas add to the exact sum, up to `until` s.

        Each tile of the layer has its own cascade of levels. All hand their heat to one coarsest.
        """
        doses = self._doses(segments)
        if not len(doses):
            return []
        count, coarsest = self._coarsest(doses, until)
        bricks: list[Brick] = []
        handovers: list[Handover] = []
        far_from_powder = []
        places = doses[:, [X, Y]] - doses[:, [X, Y]].min(axis=0)
        tiles = places // (_TILE * self.model.resolution) @ (1, 2**20)  # one number for each
        for tile in np.unique(tiles):
            own = doses[tiles == tile]
            cascade = Cascade([self._level(own, number) for number in range(count)], own)
            handovers += cascade.handovers(np.arange(len(own)), count - 1)
            far_from_powder.append(own[cascade.first_level == count])
            bricks += cascade.bricks
        rest = in_time_order(np.concatenate(far_from_powder))
        return bricks + _until_cold(coarsest, rest, handovers, until)

    def _doses(self, segments: Segments) -> Floats:
        """Of these segments and of the young ones below them, fine enough for the finest cells."""
        cell = self.model.resolution
        step = self.model.step(cell) / SPLIT
        layers = [*(self.young or ()), Young(segments, 0.0)]
        doses = [
            doses_of(self.model.blurred(rows), 0.7 * cell, step, depth) for rows, depth in layers
        ]
        return in_time_order(np.concatenate(doses))

    def _depths(self, number: int, deepest: float) -> Floats:
        """The planes' edges (m) on the level `number`, down to `deepest`.

        They follow the layers, and are among those of every finer level. The finest planes are
        about half a cell thick: a whole number of layers, or a layer cut into a whole number.
        """
        layer = self.shape.layer
        layers = self.model.resolution / 2 / layer
        if layers > 0.99:
            unit = layer * math.floor(layers + 0.01)
        else:
            unit = layer / math.ceil(1 / layers - 0.01)
        per_octave = 2 if self.model.fineness < 2 else 4
        edges = list(range(2 * per_octave + 1))
        while edges[-1] * unit * 2**number < deepest:
            edges.append(2 * edges[-per_octave])
        return np.array(edges) * unit * 2**number

    def _level(self, doses: Floats, number: int) -> CellWindow:
        """The cells around the doses that are 2 ** `number` times as wide as the finest."""
        cell = self.model.resolution * 2**number
        depths = self._depths(number, self.model.margin * cell + _deepest_dose(doses))
        grid = CellGrid.around(box_of(doses), cell, self.model.margin * cell, depths)
        return CellWindow.of(self.shape, grid, self.model)

    def _coarsest(self, doses: Floats, until: float) -> tuple[int, CellWindow]:
        """The first level that can hold all heat until `until` s in one window, and its number."""
        model = self.model
        box = box_around([box_of(doses), *(section.box for section in self.shape.sections)])
        beam_time = doses[-1, TIME] - doses[0, TIME]
        oldest = max(until, beam_time) - min(doses[0, TIME], 0)
        reach = 3 * math.sqrt(2 * model.diffusivity * oldest)
        for number in range(2, 30):
            cell = model.resolution * 2**number
            far = max(reach, model.margin * cell) + _deepest_dose(doses)
            margin = (model.margin / 2 + 1.5) * cell
            grid = CellGrid.around(box, cell, margin, self._depths(number, far)).reaching(far)
            fields = 20 + beam_time / (STRIDE * model.step(cell))
            if math.prod(grid.shape) * fields <= _MOST_NODES:
                break
        return number, CellWindow.of(self.shape, grid, model)


def _deepest_dose(doses: Floats) -> float:
    """How far down (m) any of them puts its heat."""
    return float(np.max(doses[:, DEPTH] + doses[:, DEPTH_SIGMA]))


def _until_cold(
    level: CellWindow, doses: Floats, handovers: list[Handover], until: float
) -> list[Brick]:
    """What the shape adds on the coarsest level, which then cools in steps that grow with age."""

    def after(table: Singles, state: Singles, seconds: float) -> Singles:
        return cooled(table, level.grid, state, seconds) if state.max() > _COLD else 0 * state

    times, _, added, part, half_space = level.solve(doses, handovers, np.empty(0))
    fields = [added]
    age = level.model.handover_steps * level.step
    while times[-1] < until and max(part.max(), half_space.max()) > _COLD:
        seconds = (_AGEING - 1) * age
        part = after(level.table, part, seconds)
        half_space = after(level.half_space, half_space, seconds)
        shown = with_ghosts(part[0], level.solid_directions, level.model.ghost_share)
        fields.append(shown - half_space[:1])
        times = np.append(times, times[-1] + seconds)
        age += seconds
    return _fading_bricks(times, level.grid, np.concatenate(fields, dtype=np.float32))


def _fading_bricks(times: Floats, grid: CellGrid, fields: Singles) -> list[Brick]:
    """Bricks that fade slowly after their last field, so that they never end in a jump."""
    times = np.append(times, 10 * abs(times[-1]) + 1)
    return bricks_of(times, grid, np.concatenate([fields, np.zeros_like(fields[:1])]))

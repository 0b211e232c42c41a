"""One layer's background: what the shape adds to its own heat, and the heat that it inherits."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gflux.solver.background import Background, Brick
from gflux.solver.part.build.build import Build
from gflux.solver.part.build.cells import StartField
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
from gflux.solver.part.geometry.groups import APART, distances, grouped, nearest, room_of, widened
from gflux.solver.part.geometry.shape import SLACK, Shape, box_around
from gflux.solver.part.layer.bricks import AGEING, COLD, fading_bricks
from gflux.solver.part.layer.cascade import EDGE, Cascade
from gflux.solver.part.layer.inherited import UNTIL_FROZEN, bricks_by_curves, cooling_bricks
from gflux.solver.part.layer.windows import STRIDE, CellWindow, Handover
from gflux.solver.part.model import PartModel
from gflux.solver.segments import Flags, Floats, Segments, Singles

_TILE = 400  # of the finest cells a side: the region whose levels are in memory at once
_MOST_NODES = 3e6  # in the brick of the coarsest level


class Young(NamedTuple):
    """Absorbed segments of a layer `depth` m down, at negative times."""

    segments: Segments
    depth: float


@dataclass(frozen=True, eq=False)
class PowderBed:
    """What a layer is scanned on. `temperature` (K) is the plate's.

    `starts` hold the heat of the layers below, but for what is `young`, oldest layer first: that
    stays in the exact sum. `groups` are the boxes (m; n, 4) of the parts that stand apart.
    """

    model: PartModel
    temperature: float
    shape: Shape
    starts: tuple[StartField, ...] = ()
    young: tuple[Young, ...] | None = None
    groups: Floats = field(default_factory=lambda: np.empty((0, 4)))

    @property
    def nbytes(self) -> int:
        runs = sum(s.along_x.nbytes + s.along_y.nbytes for s in self.shape.sections)
        return runs + sum(start.quanta.nbytes for start in self.starts)

    def background(self, segments: Segments, until: float, period: float = math.inf) -> Background:
        """For absorbed segments, up to `until` s from the layer's start. Later it fades away.

        The next layer is spread at `period` s.
        """
        bricks = self.inherited(until) + self.added(segments, until)
        bricks += self._added_by_curves(segments.lit(), until, period)
        return replace(Background.constant(self.temperature), bricks=tuple(bricks))

    def is_solid(self, x: Floats, y: Floats, z: Floats | float) -> Flags:
        """At points (m, z ≤ 0 from the top), which are broadcast. The plate is solid."""
        is_above_plate = np.asarray(z) >= -self.shape.depths[-1] - SLACK
        return self.shape.is_solid(x, y, z) & (is_above_plate | self.model.plate.holds(x, y))

    def _resumed(self, model: PartModel, starts: tuple[StartField, ...]) -> Build:
        return Build.resumed(model, starts, self.groups, self.shape)

    def inherited(self, until: float) -> list[Brick]:
        """The start fields as they cool, up to `until` s."""
        is_warm = self.model.plate.underside or any(start.quanta.any() for start in self.starts)
        if not (self.starts and is_warm):
            return []
        return cooling_bricks(self._resumed(self.model, self.starts), self.shape.layer, until)

    def _added_by_curves(self, lit: Segments, until: float, period: float) -> list[Brick]:
        model = self.model
        frozen = float(lit.end.max(initial=0)) + UNTIL_FROZEN
        if not self.starts or model.curves is None or min(until, period) <= frozen:
            return []
        plate = model.plate._replace(underside=model.plate.underside and 0.0)
        cold = tuple(replace(start, quanta=0 * start.quanta) for start in self.starts)
        constants = self._resumed(replace(model, curves=None, plate=plate), cold)
        return bricks_by_curves(self._resumed(model, self.starts), constants, lit, until, period)

    def added(self, segments: Segments, until: float) -> list[Brick]:
        """What the shape, the plate and the gas add to the exact sum, up to `until` s.

        Parts that this heat does not get across to in that time are taken one by one.
        """
        doses = self._doses(segments)
        if len(self.groups) < 2 or not len(doses):
            return self._added(doses, until) if len(doses) else []
        clusters = grouped(self.groups, max(self._reach(doses, until), APART))
        owner = nearest(clusters, doses[:, X], doses[:, Y])
        bricks = []
        for number in np.unique(owner):
            room = room_of(clusters[number])
            groups = self.groups[distances(room, self.groups) == 0]
            alone = replace(self, shape=self.shape.within(room), groups=groups)
            bricks += alone._added(doses[owner == number], until)
        return bricks

    def _added(self, doses: Floats, until: float) -> list[Brick]:
        """Each tile of each group has a cascade. All hand their heat to one coarsest level."""
        count, coarsest = self._coarsest(doses, until)
        bricks: list[Brick] = []
        handovers: list[Handover] = []
        far_from_powder = []
        for own in self._tiles(doses):
            bed = self
            if len(self.groups) > 1:  # Its levels need not look at the runs of all parts.
                margin = (self.model.margin + 2) * coarsest.grid.cell
                bed = replace(self, shape=self.shape.within(widened(np.array(box_of(own)), margin)))
            cascade = Cascade(bed._level, count, own)
            handovers += cascade.handovers(np.arange(len(own)), count - 1)
            far_from_powder.append(own[cascade.first_level == count])
            bricks += cascade.bricks
        rest = in_time_order(np.concatenate(far_from_powder))
        return bricks + _until_cold(coarsest, rest, handovers, until)

    def _tiles(self, doses: Floats) -> Iterator[Floats]:
        owner = nearest(self.groups, doses[:, X], doses[:, Y])
        for own in (doses[owner == number] for number in np.unique(owner)):
            places = own[:, [X, Y]] - own[:, [X, Y]].min(axis=0)
            tiles = places // (_TILE * self.model.resolution) @ (1, 2**20)  # one number for each
            yield from (own[tiles == tile] for tile in np.unique(tiles))

    def _reach(self, doses: Floats, until: float) -> float:
        """How far (m) their heat spreads until `until` s."""
        oldest = max(until, doses[-1, TIME] - doses[0, TIME]) - min(doses[0, TIME], 0)
        return 3 * math.sqrt(2 * self.model.diffusivity * oldest)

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
        model = self.model
        if number == EDGE:
            model = replace(model, fineness=min(model.fineness, 1))
        depths = self._depths(number, model.margin * cell + _deepest_dose(doses))
        grid = CellGrid.around(box_of(doses), cell, model.margin * cell, depths)
        return CellWindow.of(self.shape, grid, model)

    def _coarsest(self, doses: Floats, until: float) -> tuple[int, CellWindow]:
        """The first level that can hold all heat until `until` s in one window, and its number."""
        model = self.model
        box = box_around([box_of(doses), *(section.box for section in self.shape.sections)])
        beam_time = doses[-1, TIME] - doses[0, TIME]
        reach = self._reach(doses, until)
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
        return cooled(table, level.grid, state, seconds) if state.max() > COLD else 0 * state

    times, _, added, part, half_space = level.solve(doses, handovers, np.empty(0))
    fields = [added]
    age = level.model.handover_steps * level.step
    while times[-1] < until and max(part.max(), half_space.max()) > COLD:
        seconds = (AGEING - 1) * age
        part = after(level.table, part, seconds)
        half_space = after(level.half_space, half_space, seconds)
        shown = with_ghosts(part[0], level.solid_directions, level.model.ghost_share)
        fields.append(shown - half_space[:1])
        times = np.append(times, times[-1] + seconds)
        age += seconds
    return fading_bricks(times, level.grid, np.concatenate(fields, dtype=np.float32))

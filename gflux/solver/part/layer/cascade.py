"""As heat ages it passes to windows of cells twice as wide, with steps four times as long."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from gflux.solver.background import Brick
from gflux.solver.part.cells.doses import TIME, X, Y, box_of
from gflux.solver.part.layer.bricks import NEGLIGIBLE, bricks_of, details_of
from gflux.solver.part.layer.windows import FADE, CellWindow, Handover
from gflux.solver.part.model import PartModel
from gflux.solver.segments import Floats, Indices

EDGE = -1  # the number of the level below the finest

_NEGLIGIBLE_AT_EDGE = 4.0  # K, where the shape adds a thousand
_PATCH = 48  # of the finest cells a side
_MOST_STEPS = 40  # steps of beam in a window, at most
_NEAR = 0.53  # margins: a dose further from powder starts on a coarser level
_TOUCHING = 1.5  # cells: nearer to powder, what it adds changes within a step
_OVERHEAD = 40_000  # of a window, as columns times steps


class Cascade:
    """The windows of all levels, finest first, for some doses. It gathers their `bricks`.

    A dose starts on the finest level whose windows would reach powder. That is its `first_level`,
    which is the number of levels if none does. A narrow beam at the layer's edge starts on the
    level EDGE, with cells half as wide again. That level exists only in patches, which
    `level_around` makes from their doses and the level's number.
    """

    def __init__(
        self, level_around: Callable[[Floats, int], CellWindow], count: int, doses: Floats
    ) -> None:
        self.bricks: list[Brick] = []
        self._levels = [level_around(doses, number) for number in range(count)]
        self._doses = doses
        finest = self._levels[0]
        self._touches_powder = finest.is_near_powder(doses, _TOUCHING)
        self.first_level = np.full(len(doses), count)
        for number in reversed(range(count)):
            is_near = self._levels[number].is_near_powder(doses, _NEAR * finest.model.margin)
            self.first_level[is_near] = number
        is_on_edge = finest.is_on_edge(doses)
        self.first_level[is_on_edge] = EDGE
        self._patch_of = doses[:, [X, Y]] // (_PATCH * finest.grid.cell) @ (1, 2**20)
        self._patches = {
            patch: level_around(doses[is_on_edge & (self._patch_of == patch)], EDGE)
            for patch in np.unique(self._patch_of[is_on_edge])
        }

    def handovers(self, rows: Indices, number: int) -> Iterator[Handover]:
        """The heat that the level `number` hands on, of those doses in `rows` that it has seen."""
        rows = rows[self.first_level[rows] <= number]
        if not len(rows):
            return
        if number > EDGE:
            yield from self._windows(rows, number, self._levels[number])
            return
        patches = self._patch_of[rows]
        for patch in np.unique(patches):
            yield from self._windows(rows[patches == patch], number, self._patches[patch])

    def _windows(self, rows: Indices, number: int, level: CellWindow) -> Iterator[Handover]:
        """Those doses in windows of the `level`, each for a stretch of beam."""
        units = np.array([level.step, level.grid.cell, level.grid.cell])
        places = self._doses[rows][:, [TIME, X, Y]].T / units[:, None]
        ends = [0, *(np.flatnonzero(np.diff(places[0] // _MOST_STEPS)) + 1), len(rows)]
        for first, stop in pairwise(ends):
            for group in _groups(rows[first:stop], places[:, first:stop], level.model):
                yield self._solve(group, number, level.around(self._doses[group]))

    def _solve(self, rows: Indices, number: int, window: CellWindow) -> Handover:
        """One window on the level `number`, after the finer ones that hand their heat to it."""
        handovers = list(self.handovers(rows, number - 1))
        own = rows[self.first_level[rows] == number]
        touching = self._doses[own[self._touches_powder[own]]]
        solution = window.solve(self._doses[own], handovers, touching[:, TIME])
        times = solution.times
        added = solution.added
        # This window fades out while the coarser one fades in.
        left = (times[-1] - times) / (FADE * window.step)
        for n in np.flatnonzero(left < 1):
            added[n] *= float(left[n])
        negligible = _NEGLIGIBLE_AT_EDGE if number == EDGE else NEGLIGIBLE
        if len(touching):
            kept = solution.is_regular
            box = box_of(touching)
            self.bricks += details_of(times, window.grid, added, kept, box, negligible)
            times = times[kept]
            added = added[kept]
        self.bricks += bricks_of(times, window.grid, added, negligible)
        return window.handover(solution)


def _groups(rows: Indices, places: Floats, model: PartModel) -> list[Indices]:
    """`rows`, cut in two in space wherever two windows cost less than one.

    `places` has shape (3, n): time in steps, then x and y in cells.
    """
    low = places.min(axis=1)
    high = places.max(axis=1)
    axis = 1 + int(np.argmax((high - low)[1:]))
    if high[axis] - low[axis] < 4 * model.margin:
        return [rows]
    is_low = places[axis] < (low[axis] + high[axis]) / 2
    halves = [(rows[half], places[:, half]) for half in (is_low, ~is_low)]
    if sum(_cost(half, model) for _, half in halves) > _cost(places, model):
        return [rows]
    return [group for half in halves for group in _groups(*half, model)]


def _cost(places: Floats, model: PartModel) -> float:
    """Of one window for `places`, as columns times steps."""
    steps, x, y = np.ptp(places, axis=1).tolist()
    margins = 2 * model.margin + 2
    return float((steps + model.handover_steps) * (x + margins) * (y + margins) + _OVERHEAD)

"""As heat ages it passes to windows of cells twice as wide, with steps four times as long."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from gflux.solver.background import Brick
from gflux.solver.part.cells.doses import TIME, X, Y, box_of
from gflux.solver.part.layer.bricks import bricks_of, details_of
from gflux.solver.part.layer.windows import FADE, CellWindow, Handover
from gflux.solver.part.model import PartModel
from gflux.solver.segments import Floats

_SLAB = 40  # steps of beam in a window, at most
_NEAR = 0.53  # margins: a dose further from powder starts on a coarser level
_TOUCHING = 1.5  # cells: nearer to powder, what it adds changes within a step
_OVERHEAD = 40_000  # of a window, as columns times steps

Rows = NDArray[np.intp]


class Cascade:
    """The windows of all levels, finest first, for some doses. It gathers their `bricks`."""

    def __init__(self, levels: list[CellWindow], doses: Floats) -> None:
        self.bricks: list[Brick] = []
        self._levels, self._doses = levels, doses
        self._model = levels[0].model
        self._is_hurried = levels[0].is_near_powder(doses, _TOUCHING)
        self.first_level = np.full(len(doses), len(levels))
        for number in reversed(range(len(levels))):
            self.first_level[levels[number].is_near_powder(doses, _NEAR * self._model.margin)] = (
                number
            )

    def handovers(self, rows: Rows, number: int) -> Iterator[Handover]:
        """Of those doses among `rows` that start on the level `number` or a finer one."""
        if number < 0 or not len(rows := rows[self.first_level[rows] <= number]):
            return
        level = self._levels[number]
        places = self._doses[rows][:, [TIME, X, Y]].T / [[level.step], *[[level.grid.cell]] * 2]
        ends = [0, *(np.flatnonzero(np.diff(places[0] // _SLAB)) + 1), len(rows)]
        for first, stop in pairwise(ends):
            for group in _groups(rows[first:stop], places[:, first:stop], self._model):
                yield self._solve(group, number)

    def _solve(self, rows: Rows, number: int) -> Handover:
        handovers = list(self.handovers(rows, number - 1))
        window = self._levels[number].around(self._doses[rows])
        own = rows[self.first_level[rows] == number]
        hurried = self._doses[own[self._is_hurried[own]]]
        solution = window.solve(self._doses[own], handovers, hurried[:, TIME])
        times, added = solution.times, solution.added
        left = (times[-1] - times) / (FADE * window.step)
        for n in np.flatnonzero(left < 1):
            added[n] *= float(left[n])
        if len(hurried):
            kept = solution.is_regular
            self.bricks += details_of(times, window.grid, added, kept, box_of(hurried))
            times, added = times[kept], added[kept]
        self.bricks += bricks_of(times, window.grid, added)
        return window.handover(solution)


def _groups(rows: Rows, places: Floats, model: PartModel) -> list[Rows]:
    """`rows`, halved in space wherever two windows cost less than one.

    `places` has shape (3, n): time in steps, then x and y in cells.
    """
    low, high = places.min(axis=1), places.max(axis=1)
    axis = 1 + int(np.argmax((high - low)[1:]))
    if high[axis] - low[axis] < 4 * model.margin:
        return [rows]
    is_low = places[axis] < (low[axis] + high[axis]) / 2
    halves = [(rows[half], places[:, half]) for half in (is_low, ~is_low)]
    if sum(_cost(half, model) for _, half in halves) > _cost(places, model):
        return [rows]
    return [group for half in halves for group in _groups(*half, model)]


def _cost(places: Floats, model: PartModel) -> float:
    steps, x, y = np.ptp(places, axis=1).tolist()
    margins = 2 * model.margin + 2
    return float((steps + model.handover_steps) * (x + margins) * (y + margins) + _OVERHEAD)

"""A plan's tasks, layer by layer. A task holds only indices, so making it needs no layer."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from gflux.pipeline.plan.plan import Plan
from gflux.pipeline.plan.series import spans_of
from gflux.pipeline.plan.tiling import Tile, tiles_under
from gflux.pipeline.tasks import tasks
from gflux.solver.segments import Floats

# Rough CPU seconds, which only decide how many tasks travel together.
_PER_TASK = 1e-3
_PER_SAMPLE = {"time": 5e-9, "pool_time": 2e-4, "probe_time": 1e-5, "sample": 5e-5}
_PER_MAP_POINT = {True: 4e-6, False: 2e-8}  # under the path, and away from it

_SERIES_TASKS: dict[str, type[tasks.SeriesTask]] = {
    "pool_time": tasks.PoolTask,
    "probe_time": tasks.ProbeTask,
    "sample": tasks.AlongTask,
}


class TaskMaker:
    """Numbers the tasks as it makes them, so a run must ask for its layers in order."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._numbers = itertools.count()

    def all(self) -> list[tasks.Task]:
        return [task for n in sorted(self._plan.heated_layers) for task in self.ending_in(n)]

    def ending_in(self, index: int) -> Iterator[tasks.Task]:
        """The tasks whose last layer this is."""
        for axis, series in self._plan.series.items():
            first, stop = series.first_rows[index : index + 2].tolist()
            block = self._plan.blocks[axis]
            for start in range(first - first % block, stop, block) if stop > first else ():
                if (end := min(start + block, len(series))) <= stop:
                    yield from self.of_rows(axis, start, end)
        yield from self.of_maps(index, np.array([self._plan.overview.boxes[index]]))

    def unfinished_after(self, index: int) -> set[int]:
        """The layers so far that have samples in a block which ends in a later one."""
        layers = set()
        for axis, series in self._plan.series.items():
            stop = int(series.first_rows[index + 1])
            start = stop - stop % self._plan.blocks[axis]
            if stop < len(series):
                layers |= {layer for layer, _ in spans_of(series.first_rows, start, stop)}
        return layers

    def of_maps(self, index: int, boxes: Floats) -> Iterator[tasks.Task]:
        """A layer's tiles. Its path lies in the `boxes`, shape (n, 4), which tell the busy ones."""
        plan = self._plan
        if plan.axes is None or plan.map_tiles is None or index not in plan.outputs.listed_layers:
            return
        row = plan.outputs.listed_layers.index(index)
        is_busy = tiles_under(plan.map_tiles, plan.axes, boxes, 3 * plan.overview.sigma[1])
        for tile, busy in zip(plan.map_tiles, is_busy.tolist(), strict=True):
            seconds = _PER_TASK + _points(tile) * _PER_MAP_POINT[busy]
            yield tasks.MapTask(next(self._numbers), (index,), seconds, tile, row)

    def of_rows(self, axis: str, start: int, end: int) -> Iterator[tasks.Task]:
        """For one block of a time axis."""
        layers, spans = zip(*spans_of(self._plan.series[axis].first_rows, start, end), strict=True)
        seconds = (end - start) * _PER_SAMPLE[axis]
        if axis == "time":
            for tile in self._plan.cube_tiles or ():
                cost = _PER_TASK + seconds * _points(tile)
                yield tasks.CubeTask(next(self._numbers), layers, cost, start, spans, tile)
            return
        cost = _PER_TASK + seconds * (len(self._plan.probes) if axis == "probe_time" else 1)
        yield _SERIES_TASKS[axis](next(self._numbers), layers, cost, start, spans)


def _points(tile: Tile) -> int:
    return math.prod(axis.stop - axis.start for axis in tile)

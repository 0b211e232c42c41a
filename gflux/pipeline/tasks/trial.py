"""What a run will cost, from a few of its tasks that are done for real and thrown away."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numba.core import event
from numpy.typing import NDArray

from gflux.pipeline.execute.courier import Courier
from gflux.pipeline.layers.state import EndlessState, Step
from gflux.pipeline.plan.largest_pool import likely_past
from gflux.pipeline.plan.physics import course_of
from gflux.pipeline.plan.plan import Plan
from gflux.pipeline.store.arrays import Array
from gflux.pipeline.store.files import Memory
from gflux.pipeline.store.ledger import Record
from gflux.pipeline.tasks.context import Context, HeatedLayer
from gflux.pipeline.tasks.coordinates import columns_of
from gflux.pipeline.tasks.maker import TaskMaker
from gflux.pipeline.tasks.tasks import Outcome, Task
from gflux.solver.segments import Floats

T = TypeVar("T")

_COMPILER = "numba:compiler_lock"
_SHARES = (0.5, 0.17, 0.83)  # of the work: where it is tried, while there is time
_PATIENCE = 4.0  # s for each kind of task, after which no further try is begun
_MOST_ROWS = 2**20  # of a layer's coordinates


@dataclass
class Cost:
    """CPU seconds that workers share and that they cannot, the store's bytes, and the largest
    heat of a layer in bytes."""

    shared: float = 0.0
    serial: float = 0.0
    disk: float = 0.0
    heat: float = 0.0


class _Weighed(Outcome):
    """Takes blocks that start anywhere and need not fill their chunks."""

    def put(self, array: Array, corner: Sequence[int], block: NDArray[Any]) -> None:
        chunks = tuple(map(min, array.chunks, block.shape))
        super().put(replace(array, shape=block.shape, chunks=chunks), [0] * block.ndim, block)

    @property
    def size(self) -> int:
        return sum(map(len, self.content.values()))


class Stopwatch(event.Listener):
    """The CPU `seconds` of a `with` block, less those that numba spends compiling or loading."""

    def __enter__(self) -> "Stopwatch":
        self.seconds = -time.process_time()
        self._depth = 0
        event.register(_COMPILER, self)
        return self

    def __exit__(self, *_: object) -> None:
        self.seconds = max(self.seconds + time.process_time(), 0.0)
        event.unregister(_COMPILER, self)

    def on_start(self, _: Any) -> None:
        self.seconds += time.process_time() * (self._depth == 0)
        self._depth += 1

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        self.seconds -= time.process_time() * (self._depth == 0)


def _timed(work: Callable[[], T]) -> tuple[T, float]:
    with Stopwatch() as watch:
        result = work()
    return result, watch.seconds


def _spread_over(weights: Floats) -> Iterator[int]:
    """Numbers that are spread evenly over the weights, for as long as there is time."""
    totals = np.cumsum(weights)
    spent = 0.0
    for number in dict.fromkeys(np.searchsorted(totals, np.multiply(_SHARES, totals[-1])).tolist()):
        with Stopwatch() as watch:
            yield number
        if (spent := spent + watch.seconds) > _PATIENCE:
            return


def estimate(plan: Plan) -> Cost:
    """Of the whole plan, whose part must have been traced. It takes a few seconds."""
    return _Trial(plan).run()


class _Trial:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._overview = overview = plan.overview
        self._context = Context.of(plan, Courier(Memory()))
        self._course = course_of(overview, plan.model, plan.part)
        self._heated: dict[int, HeatedLayer] = {}
        self._seconds: dict[int, Floats] = {}  # for a layer's heat, and for handing it on
        work = overview.lit_length + 4 * overview.sigma[1] * overview.lit_count
        self._work = work / work.mean() + 0.05  # even an empty layer costs something

    def run(self) -> Cost:
        plan = self._plan
        cost = Cost()
        kinds = {axis: series.counts.astype(float) for axis, series in plan.series.items()}
        if plan.map_tiles is not None:
            kinds["maps"] = self._work * np.isin(range(len(self._work)), plan.outputs.listed_layers)
        for kind, weights in kinds.items():
            tried = [self._layer(kind, index) / weights[index] for index in _spread_over(weights)]
            seconds, size = np.mean(tried, axis=0) * weights.sum()
            cost.shared += seconds
            cost.disk += size
        tried_work = self._work[list(self._heated)].sum()
        scale = self._work[list(plan.heated_layers)].sum() / tried_work
        heating, onward = np.sum([*self._seconds.values()], axis=0)
        onward *= self._work[: max(plan.heated_layers)].sum() / tried_work
        cost.shared += scale * heating + (0 if plan.part else onward)
        cost.serial += onward if plan.part else 0
        for index in self._heated:
            size, seconds = _timed(partial(self._coordinates, index))
            cost.disk += scale * size
            cost.shared += scale * seconds
        cost.heat = max(layer.heat.nbytes for layer in self._heated.values())
        return cost

    def _tasks(self, kind: str, index: int) -> Iterator[Task]:
        """A layer's tasks along one axis, or for "maps", as if there were no other layer."""
        maker = TaskMaker(self._plan)
        if kind == "maps":
            lit = self._overview.absorbed(index).lit()
            yield from maker.of_maps(index, np.column_stack([lit.x0, lit.x1, lit.y0, lit.y1]))
            return
        first, stop = self._plan.series[kind].first_rows[index : index + 2].tolist()
        block = self._plan.blocks[kind]
        for start in range(first, stop, block):
            yield from maker.of_rows(kind, start, min(start + block, stop))

    def _layer(self, kind: str, index: int) -> Floats:
        """Seconds and bytes of a layer's tasks. Those of like rough cost stand for each other."""
        if index not in self._heated:
            self._heat(index)
        groups: dict[int, list[Task]] = {}
        for task in self._tasks(kind, index):
            groups.setdefault(round(math.log(task.seconds, 8)), []).append(task)
        total = np.zeros(2)
        for tasks in groups.values():
            rough = np.array([task.seconds for task in tasks])
            tried = [self._task(tasks[n]) / rough[n] for n in _spread_over(rough)]
            total += np.mean(tried, axis=0) * rough.sum()
        return total

    def _task(self, task: Task) -> Floats:
        outcome = _Weighed(Record(task.number))
        work = partial(task.compute, self._context, self._heated, outcome)
        return np.array([_timed(work)[1], outcome.size])

    def _heat(self, index: int) -> None:
        """As if the layers below were all like the last, or in a part as if only that were warm."""
        model = self._plan.model
        state: Any = self._course.first
        if self._plan.part is None:
            state = EndlessState(likely_past(self._overview, index, model))
        for below in range(index + 1) if self._plan.part else ():
            deposit = self._overview.absorbed(index - 1) if below == index > 0 else None
            state = state.after(deposit, self._course.step(below), model)
        absorbed = self._overview.absorbed(index)
        step = Step(float(self._overview.period[index]), 0.0)
        _, onward = _timed(
            lambda: state.after(state.deposit(absorbed, step.period, model), step, model)
        )
        layer = self._overview.layer(index)
        work = partial(self._context.heated, index, layer, self._overview.scan, state.substrate())
        self._heated[index], seconds = _timed(work)
        self._seconds[index] = np.array([seconds, onward])

    def _coordinates(self, index: int) -> int:
        source = self._overview.source
        counts = {axis: series.counts[index] for axis, series in self._plan.series.items()}
        counts["segment"] = self._plan.path_counts()[index]
        size = 0.0
        for axis, count in counts.items():
            if not (tried := min(int(count), _MOST_ROWS)):
                continue
            outcome = _Weighed(Record(0))
            columns = columns_of(axis, source.ref(index), slice(0, tried), 0, self._context, source)
            for name, values in columns.items():
                outcome.put(self._plan.arrays[name], [0], np.asarray(values))
            size += outcome.size * count / tried
        return int(size)

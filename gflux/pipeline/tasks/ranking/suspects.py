"""A run's tasks in order of suspicion: a rough look at every layer, corrected by what is done."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from gflux.pipeline.execute.workers import Job, Order
from gflux.pipeline.layers.checkpoint import Archive
from gflux.pipeline.layers.source import LayerRef, LayerSource
from gflux.pipeline.plan.plan import Plan
from gflux.pipeline.store.ledger import Record
from gflux.pipeline.tasks.context import Context
from gflux.pipeline.tasks.maker import TaskMaker
from gflux.pipeline.tasks.ranking.budget import Allowance
from gflux.pipeline.tasks.tasks import AlongTask, Task
from gflux.pipeline.verdict.census import Census
from gflux.solver.segments import Floats

# The kinds of suspicion, and the turns that they take.
HOT, DEEP, THROUGH, UNFUSED = range(4)
_TURNS = (HOT, DEEP, UNFUSED, THROUGH, HOT, DEEP, HOT, DEEP, HOT, DEEP)

_STEP = 2.5e-4  # m between samples, for a case without [along]
_HEAT_SECONDS = {True: 0.2, False: 0.03}  # for each m of a layer's path, with a part and without
_BENEFIT_OF_DOUBT = 0.15  # for a task far from all that are done
_FAR = 0.05  # of the layers


class Suspects:
    """`is_done` is the ledger's. Work is in rough CPU seconds, and `total` is the whole run's."""

    def __init__(self, plan: Plan, is_done: NDArray[np.bool_]) -> None:
        self._plan = plan
        self._is_done = is_done
        self._tasks = TaskMaker(plan).all()
        self._last_layers = np.array([task.layers[-1] for task in self._tasks])
        self._heat_work = _HEAT_SECONDS[plan.part is not None] * plan.overview.lit_length
        self.total = self._work_of(self._tasks)
        self._pieces: dict[int, Floats] = {}
        self._found = np.full((len(self._tasks), 4), np.nan)
        self._turn = 0

    def _work_of(self, tasks: list[Task]) -> float:
        layers = sorted({layer for task in tasks for layer in task.layers})
        return float(sum(task.seconds for task in tasks) + self._heat_work[layers].sum())

    @property
    def left(self) -> float:
        return self._work_of([task for task in self._tasks if not self._is_done[task.number]])

    def look_at(self, index: int, context: Job, substrates: Job | None) -> Order:
        """The rough look at one layer."""
        source = self._plan.overview.source
        work = partial(_looked_at, source.ref(index), self._cuts(index))
        job = Job(work, [context, source.held, *filter(None, [substrates])])
        return Order(job, partial(self._pieces.__setitem__, index))

    def _cuts(self, index: int) -> list[int]:
        """Where a layer's samples pass from one task to the next."""
        if (series := self._plan.series.get("sample")) is None:
            return []
        block = self._plan.blocks["sample"]
        first = int(series.first_rows[index])
        return list(range(block - first % block, int(series.counts[index]), block))

    @property
    def has_looked(self) -> bool:
        return len(self._pieces) == len(self._plan.heated_layers)

    def learn(self, records: Iterable[Record]) -> None:
        """Take what these tasks found."""
        for record in records:
            if record.census:
                census = Census()
                census.add_encoded(record.census)
                self._found[record.task] = (
                    census.total("preheat_max") - self._plan.case.material.initial_temperature,
                    census.total("stored_depth_max"),
                    census.total("through_count") + 1,
                    census.total("unfused_count") + 1,
                )

    def foreseen(self, starts: Floats) -> Floats:
        """Each task's suspicions, shape (task, 4). Layers start `starts` K above the plate."""
        found = np.zeros((len(self._tasks), 4))
        for task in self._tasks:
            for index in task.layers:
                pieces = self._pieces[index]
                if isinstance(task, AlongTask):
                    span = task.spans[task.layers.index(index)]
                    pieces = pieces[[np.searchsorted(self._cuts(index), span.start, "right")]]
                own = pieces.max(axis=0) + starts[index] * np.array([1, 1, 0, 0])
                found[task.number] = np.maximum(found[task.number], own)
        found[:, DEEP] **= 0.5
        return found

    def _expected(self, foreseen: Floats, kind: int) -> Floats:
        """Scaled by how the nearest done tasks turned out: a bad layer pulls its neighbours up."""
        guess = foreseen[:, kind]
        known = np.flatnonzero((self._found[:, kind] > 0) & (guess > 0))
        if not len(known):
            return guess
        layers = self._last_layers
        ratio = np.interp(layers, layers[known], self._found[known, kind] / guess[known])
        after = layers[known].searchsorted(layers)
        nearest = layers[known][np.clip([after - 1, after], 0, len(known) - 1)]
        doubt = np.abs(nearest - layers).min(axis=0) / (_FAR * len(self._plan.overview))
        return np.asarray(guess * ratio * (1 + _BENEFIT_OF_DOUBT * doubt.clip(0, 1)))

    def next_round(self, foreseen: Floats, allowance: Allowance) -> tuple[list[Task], float]:
        """The most suspect tasks that are left, in the order of their numbers, and their work."""
        is_taken = self._is_done.copy()
        chosen: list[Task] = []
        heated: set[int] = set()
        work = 0.0
        for number in self._by_turns(foreseen, is_taken):
            task = self._tasks[number]
            more = task.seconds + self._heat_work[list({*task.layers} - heated)].sum()
            is_full = work >= allowance.usual or work + more > allowance.most
            if is_full and len(chosen) >= allowance.fewest:
                break
            chosen.append(task)
            heated.update(task.layers)
            is_taken[number] = True
            work += more
        return sorted(chosen, key=lambda task: task.number), work

    def _by_turns(self, foreseen: Floats, is_taken: NDArray[np.bool_]) -> Iterator[int]:
        expected = [self._expected(foreseen, kind) for kind in range(4)]
        queues = [iter(np.argsort(-own, kind="stable").tolist()) for own in expected]
        left = int((~is_taken).sum())
        while left:
            kind = _TURNS[self._turn % len(_TURNS)]
            number = next((n for n in queues[kind] if not is_taken[n]), None)
            if number is not None and (kind == HOT or expected[kind][number] > 0):
                yield number
                left -= 1
            self._turn += 1  # Not for a task that the round had no room for.


def _looked_at(
    ref: LayerRef,
    cuts: list[int],
    context: Context,
    source: LayerSource,
    substrates: Archive | None = None,
) -> Floats:
    """The suspicions of each piece between the `cuts` of a layer's samples, shape (piece, 4)."""
    from gflux.solver.along.foresight import foresee
    from gflux.solver.along.samples import path_samples

    absorbed = source.absorbed(ref)
    lit = absorbed.lit()
    found = np.zeros((len(cuts) + 1, 4))
    series = context.series.get("sample")
    if series and series.counts[ref.index]:
        samples = series.sampler(ref.index, absorbed)(slice(None))[1]
    elif not (len(lit) and len(samples := path_samples(lit, _STEP))):
        return found
    is_solid = substrates[ref.index].bed.is_solid if substrates else None
    diffusivity = context.material["diffusivity"]
    capacity = context.material["conductivity"] / diffusivity
    for piece, (first, stop) in zip(found, pairwise([0, *cuts, len(samples)]), strict=True):
        own = samples[first:stop]
        before, after, hang = foresee(lit, own, capacity, diffusivity, is_solid)
        piece[[HOT, DEEP, THROUGH]] = before.max(), after.max(), hang.sum()
        if own.fill.any():
            piece[UNFUSED] = 1 / max(float(np.quantile(after[own.fill], 0.1)), 1.0)
    return found

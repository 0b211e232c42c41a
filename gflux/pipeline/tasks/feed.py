"""All of a run's jobs as one stream, made as workers ask for them so that memory stays flat."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from gflux.pipeline.execute.courier import Courier
from gflux.pipeline.execute.workers import Job, Order, Workers
from gflux.pipeline.layers.chain import Chain
from gflux.pipeline.layers.checkpoint import Archive, Checkpoint
from gflux.pipeline.layers.source import ROW_BYTES, LayerRef, LayerSource
from gflux.pipeline.plan.physics import course_of
from gflux.pipeline.plan.plan import Plan
from gflux.pipeline.store.ledger import CHAIN
from gflux.pipeline.tasks import tasks
from gflux.pipeline.tasks.context import Context, HeatedLayer
from gflux.pipeline.tasks.maker import TaskMaker
from gflux.pipeline.tasks.part_results import PartResults
from gflux.version import __version__

_LONG_PATH = 10.0  # m in a layer; what the shape adds takes about 4 MB for each


class Feed:
    """The chain's stints, each ahead of all else, and the tasks that are not done.

    `context` is the job that holds the `Context`. `finished` takes each job's outcomes.
    """

    def __init__(
        self,
        plan: Plan,
        courier: Courier,
        context: Job,
        workers: Workers,
        is_done: NDArray[np.bool_],
        finished: Callable[[list[tasks.Outcome]], None],
    ) -> None:
        self._plan = plan
        self._context = context
        self._workers = workers
        self._is_done = is_done
        self._finished = finished
        self.part = PartResults(plan, plan.part, courier, context) if plan.part else None
        self._wanted = plan.heated_layers | (self.part.layers if self.part else set())
        self._chain = Chain(
            course_of(plan.overview, plan.model, plan.part),
            self._wanted,
            Checkpoint(courier, f"{CHAIN}/{__version__}"),
            self.part.write_interlayer if self.part else None,
        )

    def __iter__(self) -> Iterator[Order | None]:
        maker = TaskMaker(self._plan)
        heats: dict[int, Job] = {}
        for index in sorted(self._wanted):
            yield from self._chain.waiting_for(index)
            if self.part:
                yield from self.part.orders(index, self._chain)
            if index not in self._plan.heated_layers:
                continue
            heats[index] = self._heat_job(index)
            for bundle in self._bundles(maker.ending_in(index)):
                yield from self._chain.due()
                layers = sorted({layer for task in bundle for layer in task.layers})
                needs = [self._context, *(heats[layer] for layer in layers)]
                yield Order(Job(partial(tasks.perform, bundle, layers), needs), self._finished)
            # A job that nothing here holds leaves the workers once its tasks are done.
            heats = {layer: heats[layer] for layer in maker.unfinished_after(index)}

    def _heat_job(self, index: int) -> Job:
        source = self._plan.overview.source
        needs = [self._context, source.held, self._chain.substrates(index)]
        size = ROW_BYTES * int(self._plan.overview.lit_count[index])
        is_large = bool(self.part) and self._plan.overview.lit_length[index] > _LONG_PATH
        return Job(partial(_heated, source.ref(index)), needs, size, is_large=bool(is_large))

    def _bundles(self, stream: Iterator[tasks.Task]) -> Iterator[list[tasks.Task]]:
        """Long enough for the scheduler to keep every worker busy, and longer far from the end."""
        workers = self._workers
        least = workers.seconds_per_job * max(10, 2 * workers.count)
        bundle = []
        seconds = 0.0
        for task in stream:
            if not self._is_done[task.number]:
                bundle.append(task)
                seconds += task.seconds
            is_near_end = len(bundle) * 4 * workers.count > self._plan.total - task.number
            if seconds >= least and (is_near_end or seconds >= workers.usual_job):
                yield bundle
                bundle = []
                seconds = 0.0
        if bundle:
            yield bundle


def _heated(
    ref: LayerRef, context: Context, source: LayerSource, substrates: Archive
) -> HeatedLayer:
    return context.heated(ref.index, source.layer(ref), source.scan, substrates[ref.index])

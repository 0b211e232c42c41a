"""All of a run's jobs as one stream, made as workers ask for them so that memory stays flat."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import groupby

import numpy as np

from gflux.pipeline.execute.courier import Courier
from gflux.pipeline.execute.workers import Job, Order, Workers
from gflux.pipeline.layers.chain import Chain
from gflux.pipeline.layers.checkpoint import Archive, Checkpoint
from gflux.pipeline.layers.source import ROW_BYTES, LayerRef, LayerSource
from gflux.pipeline.plan.physics import course_of
from gflux.pipeline.plan.plan import Plan
from gflux.pipeline.store.ledger import CHAIN, Ledger, Record
from gflux.pipeline.tasks import tasks
from gflux.pipeline.tasks.context import Context, HeatedLayer
from gflux.pipeline.tasks.maker import TaskMaker
from gflux.pipeline.tasks.part_results import PartResults
from gflux.pipeline.tasks.ranking.budget import Budget, Spent
from gflux.pipeline.tasks.ranking.suspects import Suspects
from gflux.version import __version__

# Without a budget, a long build still begins with its worst places, unless many workers would
# wait for the whole chain.
_FIRST_LOOK = 0.06  # of the work
_MANY_LAYERS = 100
_FEW_WORKERS = 4
_LONG_PATH = 10.0  # m in a layer; what the shape adds takes about 4 MB for each


class Feed:
    """The chain's stints, each ahead of all else, and the tasks that are not done.

    `context` is the job that holds the `Context`. `finished` takes each job's outcomes.
    With a `budget` it ends early, after the most suspect tasks.
    """

    def __init__(
        self,
        plan: Plan,
        courier: Courier,
        context: Job,
        workers: Workers,
        ledger: Ledger,
        finished: Callable[[list[tasks.Outcome]], None],
        budget: Budget | None = None,
    ) -> None:
        self._plan = plan
        self._context = context
        self._workers = workers
        self._ledger = ledger
        self._is_done = ledger.is_done
        self._budget = budget
        self._learn: Callable[[Iterable[Record]], None] | None = None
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
        budget = self._budget
        is_long = len(self._plan.heated_layers) >= _MANY_LAYERS and "sample" in self._plan.series
        if budget is None and is_long and self._workers.count <= _FEW_WORKERS:
            budget = Budget(_FIRST_LOOK - self._is_done.mean())
        suspects = Suspects(self._plan, self._is_done) if budget and budget.share > 0 else None
        if budget and suspects and not budget.covers(suspects.left, suspects.total):
            yield from self._worst_first(suspects, budget)
            if self._budget:
                return
        yield from self._in_order()

    def _in_order(self) -> Iterator[Order | None]:
        """All that is left, from the bottom up, so that each layer's heat is made once."""
        maker = TaskMaker(self._plan)
        heats: dict[int, Job] = {}
        for index in sorted(self._wanted):
            yield from self._reaching(index)
            if index in self._plan.heated_layers:
                yield from self._orders(maker.ending_in(index), heats)
                # A job that nothing here holds leaves the workers once its tasks are done.
                heats = {n: heats[n] for n in maker.unfinished_after(index) & heats.keys()}

    def _worst_first(self, suspects: Suspects, budget: Budget) -> Iterator[Order | None]:
        """The whole chain and a rough look at every layer; then rounds, until the budget ends."""
        for index in sorted(self._wanted):
            yield from self._reaching(index)
            if index in self._plan.heated_layers:
                yield from self._chain.due()
                substrates = self._chain.substrates(index) if self.part else None
                yield suspects.look_at(index, self._context, substrates)
        while not suspects.has_looked:
            yield None
        starts = self.part.start_rises if self.part else np.zeros(len(self._plan.overview))
        foreseen = suspects.foreseen(starts)
        suspects.learn(self._ledger.each_record())
        self._learn = suspects.learn
        spent = Spent()
        for allowance in budget.rounds(suspects.total, self._workers.count, spent):
            chosen, work = suspects.next_round(foreseen, allowance)
            if not chosen:
                break
            yield from self._round(chosen)
            spent.work += work
        self._learn = None

    def _round(self, chosen: list[tasks.Task]) -> Iterator[Order | None]:
        """It ends when all are done."""
        last_uses = {layer: task.layers[-1] for task in chosen for layer in task.layers}
        heats: dict[int, Job] = {}
        for index, own in groupby(chosen, lambda task: task.layers[-1]):
            yield from self._orders(own, heats)
            heats = {layer: job for layer, job in heats.items() if last_uses[layer] > index}
        while not self._is_done[[task.number for task in chosen]].all():
            yield None

    def _reaching(self, index: int) -> Iterator[Order | None]:
        """The chain up to a layer, and what a part adds to the store there."""
        yield from self._chain.waiting_for(index)
        if self.part:
            yield from self.part.orders(index, self._chain)

    def _orders(self, own: Iterator[tasks.Task], heats: dict[int, Job]) -> Iterator[Order]:
        """For those that are not done. The jobs that make their layers' heat go into `heats`."""
        for bundle in self._bundles(own):
            yield from self._chain.due()
            layers = sorted({layer for task in bundle for layer in task.layers})
            heats |= {layer: self._heat_job(layer) for layer in layers if layer not in heats}
            needs = [self._context, *(heats[layer] for layer in layers)]
            yield Order(Job(partial(tasks.perform, bundle, layers), needs), self._ended)

    def _ended(self, outcomes: list[tasks.Outcome]) -> None:
        if self._learn:
            self._learn(outcome.record for outcome in outcomes)
        self._finished(outcomes)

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

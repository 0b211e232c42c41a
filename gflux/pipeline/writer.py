"""The stages of a run that change its store: open it, compute the tasks, and finish it."""

import warnings
from collections.abc import Generator, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from gflux.errors import GfluxWarning, InputError, RunError
from gflux.pipeline import summary
from gflux.pipeline.execute.courier import Courier
from gflux.pipeline.execute.watcher import current_watcher
from gflux.pipeline.execute.workers import Job, Workers
from gflux.pipeline.plan.plan import Plan
from gflux.pipeline.store.claim import Claim
from gflux.pipeline.store.events import join_events
from gflux.pipeline.store.ledger import Ledger
from gflux.pipeline.store.origin import record_origin
from gflux.pipeline.store.store import Store
from gflux.pipeline.store.variables import PART_FIGURES
from gflux.pipeline.tasks.context import Context
from gflux.pipeline.tasks.coordinates import write_coordinates
from gflux.pipeline.tasks.feed import Feed
from gflux.pipeline.tasks.ranking.budget import Budget
from gflux.pipeline.tasks.tasks import Outcome
from gflux.pipeline.verdict.census import Census
from gflux.pipeline.verdict.closing import census_of, save_census

_MOST_BATCHES = 20
_TASKS_IN_BATCH = 100  # at least


class Writer:
    """Writes a plan's results into a store whose `claim` has been taken.

    Workers that `see_the_store` write it themselves. Those that should and cannot are a `RunError`.
    If a `budget` leaves the store partial, `census` is that of the samples so far.
    """

    def __init__(
        self,
        plan: Plan,
        store: Store,
        claim: Claim,
        workers: Workers,
        see_the_store: bool,
        budget: Budget | None = None,
    ) -> None:
        self._plan = plan
        self._store = store
        self._claim = claim
        self._workers = workers
        self._watcher = current_watcher()
        self._courier = Courier(store.files, claim.key if see_the_store else None)
        if see_the_store:
            workers.check_access(store.files, claim.key)
        self._context = Job.holding(Context.of(plan, self._courier))
        self._ledger = Ledger(store.files, claim.token, plan.checksum(), plan.total)
        self._budget = budget
        self.tasks_run = 0
        self.census: Census | None = None

    def write(self, attributes: dict[str, Any], is_resumed: bool) -> None:
        """`attributes` are those that the store opens with. A failure is recorded in it."""
        try:
            self._watcher.stage("store", partial(self._open, attributes, is_resumed))
            attributes = attributes | self._compute()
            self._watcher.stage("finish", partial(self._finish, attributes))
        except BaseException as error:
            with suppress(RunError):
                is_whole = (
                    self._store.holds(attributes["fingerprint"]) and self._store.is_complete()
                )
                if self._claim.is_held() and not is_whole:
                    self._store.fail(self._ledger, _cause(error))
            raise

    def _open(self, attributes: dict[str, Any], is_resumed: bool) -> None:
        store = self._store
        ledger = self._ledger
        if is_resumed:
            ledger.audit()
            self._watcher.say(f"resuming: {ledger.done:,} of {ledger.total:,} tasks are done")
        else:
            store.clear()
            record_origin(store.files, self._plan.case.path)
        store.declare(self._plan.arrays.values())
        write_coordinates(self._plan, self._courier, self._context, self._workers)
        ledger.note()
        store.publish(attributes, self._plan.arrays.values())
        store.reserve_room()

    def _compute(self) -> dict[str, float]:
        """Do the tasks that the ledger lacks. Returns the attributes that a part adds."""
        ledger = self._ledger
        feed: Feed | None = None

        def start() -> Generator[None]:
            nonlocal feed
            jobs = (self._plan, self._courier, self._context, self._workers)
            feed = Feed(*jobs, ledger, self._finished, self._budget)
            yield from self._workers.pump(feed)

        pump = start()

        def compute(tasks: int) -> None:
            """Until the first so many are done. Later ones are under way, so no worker waits."""
            nonlocal pump
            try:
                for _ in pump:
                    if tasks < ledger.total and ledger.is_done[:tasks].all():
                        break
            except BaseException:
                pump = start()  # for a retry, which skips what the ledger has
                raise
            ledger.flush()
            self._watcher.log(f"{ledger.done} of {ledger.total} tasks are done")

        self._watcher.progress(ledger.done, ledger.total)
        try:
            for name, tasks in (
                [("worst first", ledger.total)] if self._budget else _batches(self._plan)
            ):
                self._watcher.stage(name, partial(compute, tasks))
        finally:
            pump.close()
        return feed.part.attributes() if feed and feed.part else {}

    def _finished(self, outcomes: list[Outcome]) -> None:
        for outcome in outcomes:
            self._courier.receive(outcome.content)
            self._ledger.add(outcome.record)
        self.tasks_run += len(outcomes)
        self._watcher.progress(self._ledger.done, self._ledger.total)

    def _finish(self, attributes: dict[str, Any]) -> None:
        plan = self._plan
        ledger = self._ledger
        files = self._store.files
        if not self._claim.is_held():
            raise RunError(f"{files}: was removed, or another run has taken it over")
        expected = ledger.done if self._budget else ledger.total
        ledger.audit()
        if (missing := expected - ledger.done) > 0:
            raise RunError(f"{files}: the files of {missing} tasks have gone missing")
        if ledger.done < ledger.total:
            self._leave_partial(attributes)
            return
        arrays = list(plan.arrays.values())
        if plan.case.maps and plan.case.maps.events:
            arrays += join_events(self._store, ledger.totals.events, plan.sizes["layer"])
        found = summary.closing_attributes(ledger.totals)
        if "sample" in plan.blocks:
            census = census_of(files, ledger.each_record(), plan.blocks["sample"])
            save_census(files, attributes["fingerprint"], census)
            found |= summary.sample_attributes(plan, census)
            self._write_part_figures(census)
        self._store.complete(attributes | found, arrays, ledger)
        _warn_of(plan, found)

    def _leave_partial(self, attributes: dict[str, Any]) -> None:
        plan = self._plan
        ledger = self._ledger
        found = summary.closing_attributes(ledger.totals)
        if "sample" in plan.blocks:
            self.census = census_of(self._store.files, ledger.each_record(), plan.blocks["sample"])
            found |= summary.sample_attributes(plan, self.census) if self.census.layers else {}
        found |= summary.partial_attributes(plan, ledger.is_done)
        self._store.pause(attributes | found, plan.arrays.values())

    def _write_part_figures(self, census: Census) -> None:
        by_part = [census.of_part(part).figures for part in range(self._plan.sizes["part"])]
        for name in PART_FIGURES:
            if array := self._plan.arrays.get(f"part_{name}"):
                values = np.array([figures[name] for figures in by_part])
                self._courier.receive(dict(array.encode([0], values)))


def _batches(plan: Plan) -> Iterator[tuple[str, int]]:
    """The stages that the layers are shown in: each one's name, and the tasks up to its end."""
    layers = plan.overview.scan.first_layer + np.array(sorted(plan.heated_layers))
    count = max(1, min(_MOST_BATCHES, len(layers), plan.total // _TASKS_IN_BATCH))
    for batch in np.array_split(layers, count):
        name = f"layers {batch[0]} to {batch[-1]}" if len(batch) > 1 else f"layer {batch[0]}"
        yield name, plan.tasks_up_to(int(batch[-1]) - plan.overview.scan.first_layer)


def _cause(error: BaseException) -> str:
    if isinstance(error, InputError | RunError):
        return str(error)
    return f"{type(error).__name__}: {error}" if isinstance(error, Exception) else "interrupted"


def _warn_of(plan: Plan, found: dict[str, Any]) -> None:
    notes = []
    if plan.axes is not None and (deepest := found.get("deepest_melt", 0)) > -plan.axes.z[0] > 0:
        notes.append(
            f"the melt is up to {deepest * 1e6:.0f} µm deep, and the grid only "
            f"{-plan.axes.z[0] * 1e6:g} µm; melt_depth is right, but the other maps end there"
        )
    if molten := found.get("points_still_molten"):
        notes.append(f"{molten:,} grid points were still molten when their layer's time ended")
    for note in notes:
        warnings.warn(note, GfluxWarning, stacklevel=2)

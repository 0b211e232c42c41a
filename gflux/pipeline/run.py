"""A run from case to complete store, in stages: scan, tables, plan, tasks, finish.

This is the one orchestration. The current watcher calls each stage, directly or as a Prefect task.
"""

import hashlib
import os
import time
import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from gflux.case.case import Case
from gflux.errors import GfluxWarning, InputError, RunError
from gflux.pipeline import summary
from gflux.pipeline.execute.courier import Courier
from gflux.pipeline.execute.placement import Placement
from gflux.pipeline.execute.watcher import current_watcher
from gflux.pipeline.execute.workers import Job, Threads, Workers, solver_session
from gflux.pipeline.layers.source import read_scan
from gflux.pipeline.plan.needs import Needs, check_disk, check_fit, free_disk
from gflux.pipeline.plan.physics import model_of
from gflux.pipeline.plan.plan import Plan
from gflux.pipeline.plan.regime import warn_if_outside
from gflux.pipeline.plan.series import Outputs
from gflux.pipeline.store.claim import BOOKS, Claim
from gflux.pipeline.store.events import join_events
from gflux.pipeline.store.files import Files, Folder, Memory
from gflux.pipeline.store.ledger import Ledger, read_progress
from gflux.pipeline.store.origin import record_origin
from gflux.pipeline.store.store import Store
from gflux.pipeline.tasks.context import Context
from gflux.pipeline.tasks.coordinates import write_coordinates
from gflux.pipeline.tasks.feed import Feed
from gflux.pipeline.tasks.tasks import Outcome
from gflux.pipeline.tasks.trial import Stopwatch, estimate
from gflux.pipeline.verdict.closing import save_census
from gflux.pipeline.verdict.verdict import Verdict
from gflux.scan.scan import Scan
from gflux.version import RESUMABLE_SINCE, __version__

_MOST_BATCHES = 20
_TASKS_IN_BATCH = 100  # at least


def default_store(case: Case) -> str:
    return f"{case.name}.zarr"


class Run:
    """One case into one store. A `scan` stands in for the case's own, on the same shape."""

    def __init__(
        self,
        case: Case,
        files: Files,
        placement: Placement,
        overwrite: bool = False,
        scan: Scan | None = None,
    ) -> None:
        self._case, self._store = case, Store(files)
        self._placement = replace(placement, queue=case.cluster, where=case.where("[cluster]"))
        self._overwrite = overwrite
        self._scan = scan
        self._watcher, self._claim = current_watcher(), Claim(files)
        self._began = time.monotonic()
        self._tasks_run = 0

    def standing(self) -> str:
        """Whether the store is new, changed (it cannot be resumed), unfinished or complete."""
        self._store.check_is_ours()
        self._claim.dead_rivals()
        self._read_scan(None)
        if not (found := self._store.attributes()):
            return "new"
        if self._is_complete():
            return "complete"
        is_same = self._store.holds(self._fingerprint) and _is_resumable(found)
        return "unfinished" if is_same else "changed"

    def rehearse(self) -> str:
        """Check and plan as `execute` would, write nothing, and describe the work."""
        with solver_session():
            self._store.check_is_ours()
            local = Threads(self._placement.threads)
            with Stopwatch() as planning:
                plan = self._plan(self._read_scan(None), local)
            cost, needs = estimate(plan), Needs.of(plan)
            cost.serial += planning.seconds
        check_disk(plan, cost.disk, self._store.files, free_disk(self._store.files, needs))
        threads = local.count if self._placement.is_local else None
        return summary.describe_plan(plan, needs, cost, threads)

    def execute(self) -> summary.Summary:
        """Do what is left to do. Raises `InputError` before anything is written, or `RunError`."""
        self._store.check_is_ours()
        self._claim.dead_rivals()
        with solver_session(), ExitStack() as stack:
            # A queue's jobs are submitted only once the files have been found readable.
            workers = cache(lambda: stack.enter_context(self._placement.start()))
            seems_complete = self._store.attributes().get("status") == "complete"
            is_local = self._placement.is_local or (seems_complete and not self._overwrite)
            read = partial(self._read_scan, None if is_local else workers)
            outputs = self._watcher.stage("scan", read)
            self._check_case()
            if self._is_complete():
                self._store.tidy()
            else:
                self._store.check_is_writable()
                self._write(self._plan(outputs, workers()), workers())
        progress = read_progress(self._store.files)
        result = summary.Summary(
            str(self._store.files),
            self._store.attributes(),
            summary.figure_rows(Verdict.of(self._store.files)),
            progress["bytes"],
            progress["total"],
            self._tasks_run,
            time.monotonic() - self._began,
        )
        self._watcher.conclude(str(result))
        return result

    def _read_scan(self, cluster: Callable[[], Workers] | None) -> Outputs:
        """On the cluster that this gives, or else in this process."""
        scan = self._scan or read_scan(self._case, cluster)
        workers = cluster() if cluster else Threads(self._placement.threads)
        outputs = Outputs(self._case, scan, workers)
        self._case_json = self._case.to_json()
        both = self._case.fingerprint() + outputs.overview.checksum()
        self._fingerprint = hashlib.sha256(both.encode()).hexdigest()
        return outputs

    def _check_case(self) -> None:
        if not self._overwrite:
            self._store.check_case(self._fingerprint, self._case_json)

    def _is_complete(self) -> bool:
        store = self._store
        return not self._overwrite and store.holds(self._fingerprint) and store.is_complete()

    def _plan(self, outputs: Outputs, workers: Workers) -> Plan:
        tables = partial(model_of, self._case, outputs.overview, workers)
        model = self._watcher.stage("tables", tables)

        def make_plan() -> Plan:
            plan = Plan(self._case, outputs, model)
            needs = Needs.of(plan)
            is_local = self._placement.is_local
            if is_local and self._placement.workers is None:
                workers.count = min(workers.count, needs.threads_that_fit())
            check_fit(plan, needs, self._store.files, workers.count * is_local)
            warn_if_outside(self._case, outputs.overview, workers)
            self._watcher.log(f"planned {plan.total} tasks, with sizes {plan.sizes}")
            return plan

        plan = self._watcher.stage("plan", make_plan)
        if plan.part is not None:
            self._watcher.stage("shape", partial(plan.part.trace, workers))
        return plan

    def _write(self, plan: Plan, workers: Workers) -> None:
        files = self._store.files
        if (needs := Needs.of(plan)).most_disk > (free := free_disk(files, needs)):
            check_disk(plan, estimate(plan).disk, files, free)
        with ExitStack() as stack:
            # A run whose writes fail leaves its folder, by which `gflux status` knows of it.
            until_begun = stack.enter_context(ExitStack())
            existed = files.nearest_existing() if isinstance(files, Folder) else None
            stack.callback(self._claim.release)
            self._claim.take()
            until_begun.callback(_remove_if_empty, files, existed)
            self._check_case()  # again, now that no other run can change the answer
            if self._is_complete():
                return
            is_resumed = self._can_resume(plan)
            is_seen = self._placement.see_the_store and not isinstance(files, Memory)
            courier = Courier(files, self._claim.key if is_seen else None)
            if courier.claim:
                workers.check_access(files, courier.claim)
            context = Job.holding(Context.of(plan, courier))
            ledger = Ledger(files, self._claim.token, plan.checksum(), plan.total)
            attributes = summary.opening_attributes(plan, self._case_json, self._fingerprint)
            until_begun.pop_all()
            try:
                coordinates = partial(write_coordinates, plan, courier, context, workers)
                opening = partial(self._open, plan, ledger, attributes, is_resumed, coordinates)
                self._watcher.stage("store", opening)
                attributes |= self._compute(plan, ledger, courier, context, workers)
                self._watcher.stage("finish", partial(self._finish, plan, ledger, attributes))
            except BaseException as error:
                with suppress(RunError):
                    if self._claim.is_held() and not self._is_complete():
                        self._store.fail(ledger, _cause(error))
                raise

    def _can_resume(self, plan: Plan) -> bool:
        if self._overwrite or not self._store.holds(self._fingerprint):
            return False
        earlier = read_progress(self._store.files).get("plan")
        if self._store.attributes()["status"] == "complete":
            self._watcher.say(f"{self._store.files} has lost files, so it is computed again")
            return False
        if earlier not in (None, plan.checksum()):
            raise InputError(
                f"{self._store.files}: was begun with another version of gflux or other tables, "
                "and cannot be resumed with these; start again with --overwrite"
            )
        return earlier == plan.checksum()

    def _open(
        self,
        plan: Plan,
        ledger: Ledger,
        attributes: dict[str, Any],
        resumed: bool,
        coordinates: Callable[[], None],
    ) -> None:
        store = self._store
        if resumed:
            ledger.audit()
            self._watcher.say(f"resuming: {ledger.done:,} of {ledger.total:,} tasks are done")
        else:
            store.clear()
            record_origin(store.files, self._case.path)
        store.declare(plan.arrays.values())
        coordinates()
        ledger.note()
        store.publish(attributes, plan.arrays.values())
        store.reserve_room()

    def _compute(
        self, plan: Plan, ledger: Ledger, courier: Courier, context: Job, workers: Workers
    ) -> dict[str, float]:
        """Do the tasks that the ledger lacks. Returns the attributes that a part adds."""

        def finished(outcomes: list[Outcome]) -> None:
            for outcome in outcomes:
                courier.receive(outcome.content)
                ledger.add(outcome.record)
            self._tasks_run += len(outcomes)
            self._watcher.progress(ledger.done, ledger.total)

        feed: Feed | None = None

        def start() -> Generator[None]:
            nonlocal feed
            feed = Feed(plan, courier, context, workers, ledger.is_done, finished)
            yield from workers.pump(feed)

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
            for name, tasks in _batches(plan):
                self._watcher.stage(name, partial(compute, tasks))
        finally:
            pump.close()
        return feed.part.attributes() if feed and feed.part else {}

    def _finish(self, plan: Plan, ledger: Ledger, attributes: dict[str, Any]) -> None:
        if not self._claim.is_held():
            raise RunError(f"{self._store.files}: was removed, or another run has taken it over")
        ledger.audit()
        if missing := ledger.total - ledger.done:
            raise RunError(f"{self._store.files}: the files of {missing} tasks have gone missing")
        arrays = list(plan.arrays.values())
        if self._case.maps and self._case.maps.events:
            arrays += join_events(self._store, ledger.totals.events, plan.sizes["layer"])
        found = summary.closing_attributes(plan, ledger.totals)
        if "sample" in plan.blocks:
            census = save_census(self._store.files, ledger.each_record(), plan.blocks["sample"])
            found |= summary.sample_attributes(plan, census)
        self._store.complete(attributes | found, arrays, ledger)
        _warn_of(plan, found)


def _batches(plan: Plan) -> Iterator[tuple[str, int]]:
    """The stages that the layers are shown in: each one's name, and the tasks up to its end."""
    layers = plan.overview.scan.first_layer + np.array(sorted(plan.heated_layers))
    count = max(1, min(_MOST_BATCHES, len(layers), plan.total // _TASKS_IN_BATCH))
    for batch in np.array_split(layers, count):
        name = f"layers {batch[0]} to {batch[-1]}" if len(batch) > 1 else f"layer {batch[0]}"
        yield name, plan.tasks_up_to(int(batch[-1]) - plan.overview.scan.first_layer)


def _is_resumable(attributes: dict[str, Any]) -> bool:
    return attributes["gflux_version"] in (RESUMABLE_SINCE, __version__)


def _cause(error: BaseException) -> str:
    if isinstance(error, InputError | RunError):
        return str(error)
    return f"{type(error).__name__}: {error}" if isinstance(error, Exception) else "interrupted"


def _remove_if_empty(files: Files, existed: os.PathLike[str] | None) -> None:
    """Leave no trace of a run that claimed the store and then could not start."""
    if not isinstance(files, Folder) or existed is None:
        return
    made = [path for path in (files.root, *files.root.parents) if path.is_relative_to(existed)]
    with suppress(OSError):
        for folder in (files.root / BOOKS / "claims", files.root / BOOKS, *made[:-1]):
            folder.rmdir()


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

"""A run from case to complete store, in stages: scan, tables, plan, tasks, finish.

This is the one orchestration. The current watcher calls each stage, directly or as a Prefect task.
"""

import hashlib
import os
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

from gflux.case.case import Case
from gflux.errors import InputError
from gflux.pipeline import summary
from gflux.pipeline.execute.placement import Placement
from gflux.pipeline.execute.watcher import current_watcher
from gflux.pipeline.execute.workers import Threads, Workers, solver_session
from gflux.pipeline.layers.source import read_scan
from gflux.pipeline.plan.needs import Needs, check_disk, check_fit, free_disk
from gflux.pipeline.plan.physics import model_of
from gflux.pipeline.plan.plan import Plan
from gflux.pipeline.plan.regime import warn_if_outside
from gflux.pipeline.plan.series import Outputs
from gflux.pipeline.store.claim import BOOKS, Claim
from gflux.pipeline.store.files import Files, Folder, Memory
from gflux.pipeline.store.ledger import read_progress
from gflux.pipeline.store.store import Store
from gflux.pipeline.tasks.ranking.budget import Budget
from gflux.pipeline.tasks.trial import Stopwatch, estimate
from gflux.pipeline.verdict.census import Census
from gflux.pipeline.verdict.limits import Limits
from gflux.pipeline.verdict.results import Results
from gflux.pipeline.verdict.verdict import Verdict
from gflux.pipeline.writer import Writer
from gflux.scan.scan import Scan
from gflux.version import RESUMABLE_SINCE, __version__


def default_store(case: Case) -> str:
    return f"{case.name}.zarr"


class Run:
    """One case into one store. A `scan` stands in for the case's own, on the same shape.

    With a `budget`, such as "5 min" or "10%", it may leave the store partial.
    """

    def __init__(
        self,
        case: Case,
        files: Files,
        placement: Placement,
        overwrite: bool = False,
        scan: Scan | None = None,
        budget: str | float | None = None,
    ) -> None:
        self._budget = Budget.parse(budget)
        self._census: Census | None = None
        self._case = case
        self._store = Store(files)
        self._placement = replace(placement, queue=case.cluster, where=case.where("[cluster]"))
        self._overwrite = overwrite
        self._scan = scan
        self._watcher = current_watcher()
        self._claim = Claim(files)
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
            cost = estimate(plan)
            needs = Needs.of(plan)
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
        verdict = Verdict(Results(self._store.files), Limits())
        if self._census:  # A partial store's would have to be counted from its chunks.
            verdict.census = self._census
        result = summary.Summary(
            str(self._store.files),
            self._store.attributes(),
            summary.figure_rows(verdict),
            progress.get("bytes") or self._store.size(),
            progress["done"],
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
            writer = Writer(plan, self._store, self._claim, workers, is_seen, self._budget)
            attributes = summary.opening_attributes(plan, self._case_json, self._fingerprint)
            until_begun.pop_all()
            writer.write(attributes, is_resumed)
            self._tasks_run = writer.tasks_run
            self._census = writer.census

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


def _is_resumable(attributes: dict[str, Any]) -> bool:
    return attributes["gflux_version"] in (RESUMABLE_SINCE, __version__)


def _remove_if_empty(files: Files, existed: os.PathLike[str] | None) -> None:
    """Leave no trace of a run that claimed the store and then could not start."""
    if not isinstance(files, Folder) or existed is None:
        return
    made = [path for path in (files.root, *files.root.parents) if path.is_relative_to(existed)]
    with suppress(OSError):
        for folder in (files.root / BOOKS / "claims", files.root / BOOKS, *made[:-1]):
            folder.rmdir()

"""Makes the pipeline's stages Prefect tasks, with retries, logs and artifacts."""

import re
import threading
import time
from collections.abc import Callable
from contextvars import copy_context
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from prefect import get_run_logger, task
from prefect.artifacts import (
    create_markdown_artifact,
    create_progress_artifact,
    update_progress_artifact,
)
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run

from gflux.errors import InputError, RunError
from gflux.pipeline.execute.watcher import Watcher

T = TypeVar("T")

RETRY_DELAYS = [1.0, 5.0]  # s

_PROGRESS_EVERY = 2.0  # s
_PATIENCE = 30.0  # s, for the artifacts that close a run


class RunCancelledError(RunError):
    """The flow run was cancelled in Prefect."""


def case_name() -> str:
    """A name for a flow run, from its `case` parameter."""
    case = flow_run.parameters["case"]
    return Path(case).stem if isinstance(case, str | Path) else str(getattr(case, "name", "case"))


def as_code(text: str) -> str:
    """Markdown that shows `text` as it is, whatever a user's file names hold."""
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{fence}\n{text}\n{fence}"


def _may_pass(_task: Any, _run: Any, state: Any) -> bool:
    """Bad input and bugs would fail the same way again."""
    error = state.result(raise_on_failure=False)
    return isinstance(error, RunError) and not isinstance(error, InputError | RunCancelledError)


class PrefectWatcher(Watcher):
    """Reports to Prefect, and also to the watcher that was there before."""

    def __init__(self, outer: Watcher, cancelled: threading.Event) -> None:
        self._outer, self._cancelled = outer, cancelled
        self._logger = get_run_logger()
        self._bar: Any = None
        self._shown = 0.0
        self._sender: threading.Thread | None = None

    def stage(self, name: str, work: Callable[[], T]) -> T:
        @task(
            name=name.split()[0],
            task_run_name=name.replace("{", "{{").replace("}", "}}"),
            retries=len(RETRY_DELAYS),
            retry_delay_seconds=RETRY_DELAYS,
            retry_condition_fn=_may_pass,
            cache_policy=NO_CACHE,
            persist_result=False,
        )
        def step() -> T:
            self.heed()
            return work()

        return step()

    def heed(self) -> None:
        self._outer.heed()
        if self._cancelled.is_set():
            raise RunCancelledError("the run was cancelled in Prefect")

    def log(self, text: str) -> None:
        self._logger.info("%s", text)

    def say(self, text: str) -> None:
        self.log(text)
        self._outer.say(text)

    def progress(self, done: int, total: int) -> None:
        self._outer.progress(done, total)
        self.heed()
        is_last = done >= total
        if is_last or time.monotonic() > self._shown + _PROGRESS_EVERY:
            self._shown = time.monotonic()
            self._send(partial(self._show_progress, done, total), _PATIENCE * is_last)

    def _show_progress(self, done: int, total: int) -> None:
        percent, words = 100.0 * done / max(total, 1), f"{done} of {total} done"
        if self._bar is None:
            self._bar = create_progress_artifact(percent, description=words)
        else:
            update_progress_artifact(self._bar, percent, description=words)

    def conclude(self, summary: str) -> None:
        self.log(summary)
        show = partial(create_markdown_artifact, as_code(summary), description="summary")
        self._send(show, _PATIENCE)

    def _send(self, request: Callable[[], Any], patience: float) -> None:
        """From a thread, one at a time: a server that is slow or down must not hold up the work."""

        def send() -> None:
            try:
                request()
            except Exception as error:
                self._logger.warning("cannot update an artifact: %s", error)

        if self._sender is not None:
            self._sender.join(patience)
            if self._sender.is_alive():
                return
        self._sender = threading.Thread(target=copy_context().run, args=[send], daemon=True)
        self._sender.start()
        self._sender.join(patience)

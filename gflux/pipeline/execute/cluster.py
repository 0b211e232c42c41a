"""Jobs on Dask distributed: a running scheduler, a batch queue or the caller's client."""

import logging
import queue
import secrets
import time
from collections.abc import Callable, Collection, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from typing import Any
from weakref import WeakKeyDictionary

import dask
from distributed import Client, Future, KilledWorker, get_worker
from distributed.comm.addressing import get_address_host_port

from gflux.errors import InputError, RunError
from gflux.pipeline.execute.watcher import Watcher
from gflux.pipeline.execute.workers import (
    COMPILING,
    Job,
    Order,
    Workers,
    on_compiling,
    one_blas_thread,
)
from gflux.pipeline.store.files import UNFINISHED, Files
from gflux.version import __version__

_JOBS_PER_THREAD = 4  # the window: how many jobs the scheduler knows of
# Dask's client would ask for news every two seconds, which costs more than a layer's jobs do.
_QUIET_CLIENT = {
    "distributed.client.scheduler-info-interval": "10 minutes",
    "distributed.client.heartbeat": "30 seconds",
}
_COUNT_EVERY = (2.0, 20.0)  # s between two counts of the workers: at first, and in a long run
_TOPIC = "gflux-compiling"


@contextmanager
def connect(address: str) -> Iterator[Client]:
    """A client of the scheduler at `address`."""
    try:
        get_address_host_port(address, strict=True)
    except (ValueError, NotImplementedError) as error:
        raise InputError(f"scheduler {address!r}: expected tcp://HOST:PORT ({error})") from None
    with without_dask_logs():
        try:
            with dask.config.set(_QUIET_CLIENT):
                client = Client(address, timeout=15, set_as_default=False)
        except (OSError, RuntimeError, TypeError) as error:
            raise RunError(f"cannot reach a Dask scheduler at {address}: {error}") from error
        try:
            yield client
        finally:
            with suppress(OSError):
                client.close(timeout=5)


@contextmanager
def without_dask_logs() -> Iterator[None]:
    """Dask logs a traceback for each call that a lost scheduler fails; the run says it once."""
    names = ("distributed", "distributed.client", "tornado.application")
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


class Cluster(Workers):
    """A client's workers. `tend` is called now and then, to replace lost ones."""

    seconds_per_job = 3e-3
    usual_job = 12.0

    def __init__(
        self, client: Client, watcher: Watcher, tend: Callable[[], None] | None = None
    ) -> None:
        self._client = client
        self._watcher = watcher
        self._tend = tend or (lambda: None)
        self._shared: WeakKeyDictionary[Job, Future] = WeakKeyDictionary()
        self._began = time.monotonic()
        self._next_count = 0.0
        self._has_told = False
        self.count = 1

    @contextmanager
    def ready(self) -> Iterator["Cluster"]:
        """Wait for a first worker, and check that all run this gflux."""
        with self._explained():
            self._count_workers()
            self._check_versions()
            self._client.subscribe_topic(_TOPIC, self._tell_compiling)
        try:
            # A large layer is rightly sent through the scheduler, which can then resend it.
            with dask.config.set({"distributed.admin.large-graph-warning-threshold": "4GB"}):
                yield self
        finally:
            self._shared.clear()
            with suppress(Exception):
                self._client.unsubscribe_topic(_TOPIC)

    def _tell_compiling(self, _: Any) -> None:
        if not self._has_told:
            self._has_told = True
            self._watcher.say(f"the workers are {COMPILING}")

    def _count_workers(self) -> None:
        waiting_since = time.monotonic()
        has_told = False
        self._tend()
        while not (threads := sum(self._client.nthreads().values())):
            if not has_told and time.monotonic() > waiting_since + 5:
                has_told = True
                self._watcher.say("the cluster has no worker; waiting for one")
            time.sleep(0.2)
            self._watcher.heed()
            self._tend()
        self.count = threads
        now = time.monotonic()
        self._next_count = now + min(max(now - self._began, _COUNT_EVERY[0]), _COUNT_EVERY[1])

    def _check_versions(self) -> None:
        def version() -> str:  # nested, so that it is sent whole to where gflux may be missing
            try:
                import gflux
            except ImportError:
                return "no gflux"
            return f"gflux {getattr(gflux, '__version__', 'of an unknown version')}"

        found = {f"worker {name}": v for name, v in self._client.run(version).items()}
        for name, theirs in found.items():
            if theirs != f"gflux {__version__}":
                raise RunError(_version_message(name, theirs))

    def check_access(self, files: Files, key: str) -> None:
        with self._explained():
            answers = self._client.run(_access_fault, files, key)
        faults = {name: fault for name, fault in answers.items() if fault}
        for name, fault in faults.items():
            raise RunError(
                f"worker {name} cannot see the store {files} ({fault}); {len(faults)} of "
                f"{len(answers)} workers cannot. Use a shared file system, or s3:// with keys "
                "in every worker's environment"
            )

    def pump(self, feed: Iterable[Order | None]) -> Generator[None]:
        orders = iter(feed)
        running: dict[Future, Order] = {}
        ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        order = None
        try:
            while True:
                while len(running) < 8 + _JOBS_PER_THREAD * self.count:
                    order = order or next(orders, None)
                    if order is None or self._must_wait(order, running.values()):
                        break
                    with self._explained():
                        future = self._submit(order.job)
                    running[future] = order
                    future.add_done_callback(ended.put)
                    order = None
                if not running:
                    return
                self._pass_on(ended, running)
                yield
        finally:
            for future in running:
                future.release()

    def _must_wait(self, order: Order, running: Collection[Order]) -> bool:
        """Whether it would bring one large result too many onto the workers."""
        if not any(need.is_large and need not in self._shared for need in order.job.needs):
            return False
        held = {need for each in running for need in each.job.needs if need.is_large}
        return len(held) > self.count

    def _pass_on(self, ended: "queue.SimpleQueue[Future]", running: dict[Future, Order]) -> None:
        """What has ended within a second; good results first, so that none is lost."""
        futures = []
        with suppress(queue.Empty):
            futures.append(ended.get(timeout=1))
            while True:
                futures.append(ended.get_nowait())
        good = [future for future in futures if future.status == "finished"]
        for group in (good, [future for future in futures if future not in good]):
            with self._explained():
                results = self._client.gather(group) if group else []
            for future, result in zip(group, results, strict=True):
                running.pop(future).finished(result)
        self._watcher.heed()
        if time.monotonic() > self._next_count:
            with self._explained():
                self._count_workers()

    def _submit(self, job: Job, priority: int = 0) -> Future:
        """What a job needs goes ahead of it, as several may be waiting for that."""
        priority += 10 * job.is_urgent
        for need in job.needs:
            if need not in self._shared:
                self._shared[need] = self._submit(need, priority + 1)
        return self._client.submit(
            partial(_work, __version__, job.function),
            *(self._shared[need] for need in job.needs),
            key=f"gflux-{secrets.token_hex(16)}",
            priority=priority,
            retries=2,
        )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (InputError, RunError):
            raise
        except KilledWorker as error:
            raise RunError(
                "workers died again and again on one task; they may need more memory"
            ) from error
        except Exception as error:
            if isinstance(error, CancelledError | OSError) or self._client.status != "running":
                raise RunError(
                    "lost the Dask scheduler; when it is back, the same command resumes the run"
                ) from error
            raise RunError(
                f"the cluster failed: {type(error).__name__}: {error} "
                f"(the scheduler and every worker need gflux {__version__})"
            ) from error


def _version_message(who: str, theirs: str) -> str:
    return f"{who} has {theirs}, but this run has gflux {__version__}; install the same everywhere"


def _access_fault(files: Files, key: str) -> str | None:
    try:
        if files.read(key) is None:
            return "the run's files are not there"
        trial = f"{key}.{secrets.token_hex(8)}{UNFINISHED}"
        files.write(trial, b"")
        files.remove(trial)
    except (InputError, RunError) as error:
        return str(error)
    return None


def _work(version: str, function: Callable[..., Any], *needs: Any) -> Any:
    if version != __version__:  # a worker that joined after the check
        raise RunError(
            f"a worker has gflux {__version__}, but this run has gflux {version}; "
            "install the same everywhere"
        )
    _prepare_worker()
    return function(*needs)


@cache
def _prepare_worker() -> ExitStack:
    """Settings that last as long as the worker's process."""
    lasting = ExitStack()
    lasting.enter_context(one_blas_thread())
    lasting.enter_context(on_compiling(partial(get_worker().log_event, _TOPIC, "")))
    return lasting

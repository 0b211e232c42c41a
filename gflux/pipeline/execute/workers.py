"""Jobs, and the Dask threads that run them in this process."""

import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from gflux.pipeline.execute.watcher import current_watcher
from gflux.pipeline.store.files import Files

COMPILING = "compiling the solver's kernels, which can take minutes, once for each installation"

# One graph holds at most this much, so that memory does not grow with the build.
_GRAPH_JOBS = 2048
_GRAPH_BYTES = 2.5e8


@dataclass(frozen=True, eq=False)
class Job:
    """One Dask task: `function` is called with the results of `needs`.

    A job that several others need is computed once and stays on the workers. `nbytes` is about
    what it carries or gives. One that `is_urgent` goes ahead of those that wait. Of results
    that are `is_large`, a cluster holds only about one for each thread.
    """

    function: Callable[..., Any]
    needs: Sequence["Job"] = ()
    nbytes: int = 0
    is_urgent: bool = False
    is_value: bool = False
    is_large: bool = False

    @classmethod
    def holding(cls, value: Any) -> "Job":
        """A value that is sent to the workers once, not with every job that needs it."""
        return cls(partial(_identity, value), is_value=True)


def _identity(value: Any) -> Any:
    return value


class Order(NamedTuple):
    """A job, and what the client does with its result."""

    job: Job
    finished: Callable[[Any], None]


class Workers(ABC):
    """Something that runs jobs: threads here, or a cluster."""

    count: int  # how many jobs can run at once
    seconds_per_job: float  # what handing out one job costs
    usual_job = 0.0  # s: so long a job makes that cost small

    @abstractmethod
    def pump(self, feed: Iterable[Order | None]) -> Generator[None]:
        """Do the orders, drawing only a bounded number ahead. It pauses whenever some have ended.

        None in the feed says that the next order depends on the result of an earlier one.
        """

    def check_access(self, files: Files, key: str) -> None:  # noqa: B027 (threads always can)
        """Raise `RunError` unless every worker can read the file `key` and write beside it."""

    def complete(self, feed: Iterable[Order | None]) -> None:
        """Do all the orders."""
        for _ in self.pump(feed):
            pass

    def run(self, jobs: Iterable[Job], finished: Callable[[Any], None]) -> None:
        """Do the jobs, and pass on each result as it comes."""
        self.complete(Order(job, finished) for job in jobs)

    def gather(self, jobs: Iterable[Job], total: int = 0) -> list[Any]:
        """The jobs' results, in order. Given their `total`, it shows the progress."""
        results: dict[int, Any] = {}

        def finished(number: int, result: Any) -> None:
            results[number] = result
            if total:
                current_watcher().progress(len(results), total)

        self.complete(Order(job, partial(finished, number)) for number, job in enumerate(jobs))
        return [results[number] for number in range(len(results))]

    def map(self, function: Callable[..., Any], items: Iterable[Any]) -> list[Any]:
        """`function` of each item, in order."""
        return self.gather(Job(partial(function, item)) for item in items)


def core_count() -> int:
    """The cores that this process may use."""
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


def one_blas_thread() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread from now to the block's end: tasks already fill the cores."""
    if os.environ.get("OPENBLAS_NUM_THREADS") == os.environ.get("MKL_NUM_THREADS") == "1":
        return nullcontext()
    # The compiled kernels use SciPy's BLAS, which can be limited only once it is loaded.
    import scipy.linalg.cython_blas  # noqa: F401
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, "blas")


@contextmanager
def on_compiling(tell: Callable[[], None]) -> Iterator[None]:
    """Call `tell`, once, if numba finds a kernel missing from its cache inside the block."""
    from numba.core import event

    first = threading.Lock()

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            if first.acquire(blocking=False):
                tell()

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


@contextmanager
def solver_session() -> Iterator[None]:
    """Around work with the solver in this process: one BLAS thread, and word of any compiling."""
    with one_blas_thread(), on_compiling(partial(current_watcher().say, COMPILING)):
        yield


class Threads(Workers):
    """Dask's threaded scheduler, fed one bounded graph after another."""

    seconds_per_job = 5e-4

    def __init__(self, count: int) -> None:
        self.count = count

    def pump(self, feed: Iterable[Order | None]) -> Generator[None]:
        graph = _Graph({})
        for order in feed:
            if order is None or graph.is_full_for(order.job):
                graph = _Graph(graph.compute(self.count, keep=True))
                yield
            if order is not None:
                graph.finished[graph.add(order.job)] = order.finished
        graph.compute(self.count, keep=False)


class _Graph:
    """Jobs as Dask's tasks, and by their keys what is to be done with the orders' results.

    It starts with the `known` results of shared jobs.
    """

    def __init__(self, known: dict[Job, Any]) -> None:
        self.finished: dict[str, Callable[[Any], None]] = {}
        self._tasks: dict[str, Any] = {}
        self._shared: WeakKeyDictionary[Job, str] = WeakKeyDictionary()
        self._nbytes = 0
        for job, result in known.items():
            self._shared[job] = self.add(Job.holding(result))

    def is_full_for(self, job: Job) -> bool:
        """A job that only uses what the graph has is no reason to wait for all the others."""
        brings_more = job.nbytes or any(need not in self._shared for need in job.needs)
        is_heavy = bool(brings_more) and self._nbytes > _GRAPH_BYTES
        return is_heavy or len(self._tasks) >= _GRAPH_JOBS

    def add(self, job: Job) -> str:
        from dask.task_spec import DataNode

        for need in job.needs:
            if need not in self._shared:
                self._shared[need] = self.add(need)
        key = f"job-{len(self._tasks):06}"
        self._nbytes += job.nbytes
        if job.is_value:
            # As a task it could wait behind all the layers' heats, which would then pile up.
            self._tasks[key] = DataNode(key, job.function())
        else:
            self._tasks[key] = (job.function, *(self._shared[need] for need in job.needs))
        return key

    def compute(self, threads: int, keep: bool) -> dict[Job, Any]:
        """With `keep`, returns the results of the shared jobs that someone still holds."""
        from dask.threaded import get

        def after(key: str, result: Any, *_: Any) -> None:
            if key in self.finished:
                self.finished[key](result)

        kept = dict(self._shared) if keep else {}
        pool = ThreadPoolExecutor(threads, thread_name_prefix="gflux")
        try:
            callbacks = [(None, None, None, after, None)]
            keys = [*kept.values(), *self.finished]
            results = get(self._tasks, keys, pool=pool, callbacks=callbacks)
            return dict(zip(kept, results, strict=False))
        except Exception:
            pool.shutdown(cancel_futures=True)  # let the running tasks end before any retry
            raise
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

"""Where a run's tasks are computed."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from gflux.case.settings import Cluster
from gflux.errors import GfluxWarning, InputError
from gflux.pipeline.execute.watcher import current_watcher
from gflux.pipeline.execute.workers import Threads, Workers, core_count


@dataclass(frozen=True)
class Placement:
    """The first that is given counts: a client, a scheduler's address, local threads, a queue.

    With none, there is one thread for each core. `where` opens messages about the queue.
    Workers that are already `started` are used as they are. Unless they `see_the_store`, the
    client reads and writes it for them.
    """

    workers: int | None = None
    scheduler: str | None = None
    client: Any = None
    queue: Cluster | None = None
    where: str = "[cluster]"
    started: Workers | None = None
    see_the_store: bool = True

    def __post_init__(self) -> None:
        if self.client is not None and not hasattr(self.client, "submit"):
            kind = type(self.client).__name__
            raise InputError(f"client: expected a distributed.Client, got {kind}")
        if self.workers is None:
            return
        if not isinstance(self.workers, Integral) or not 1 <= self.workers <= 4096:
            raise InputError(f"workers: {self.workers!r} is not a whole number from 1 to 4096")
        if not self.is_local:
            message = "workers is ignored: a cluster's own workers are used"
            warnings.warn(message, GfluxWarning, stacklevel=3)

    @property
    def is_local(self) -> bool:
        is_queued = self.queue is not None and self.workers is None
        return self.client is None and self.scheduler is None and not is_queued

    @property
    def threads(self) -> int:
        """How many threads to use in this process."""
        return int(self.workers or core_count())

    @contextmanager
    def start(self) -> Iterator[Workers]:
        """The workers, once at least one is ready."""
        if self.started or self.is_local:
            yield self.started or Threads(self.threads)
            return
        from gflux.pipeline.execute import batch_queue, cluster

        with ExitStack() as stack:
            client = self.client
            tend = None
            if client is None and self.scheduler is not None:
                client = stack.enter_context(cluster.connect(self.scheduler))
            elif client is None and self.queue is not None:
                queued = batch_queue.queued_client(self.queue, self.where)
                client, tend = stack.enter_context(queued)
            yield stack.enter_context(cluster.Cluster(client, current_watcher(), tend).ready())

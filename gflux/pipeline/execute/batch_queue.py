"""Workers started through a batch queue, by dask-jobqueue."""

import shlex
import shutil
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import dask
import psutil
from distributed import Client, Status

from gflux.case.settings import Cluster
from gflux.errors import InputError, RunError

_LOOPBACK = "127.0.0.1"
_PLACES = {"host", "interface"}
_ENDED_AFTER = 10.0  # s without a worker; one that merely restarts is back sooner
_ASK_EVERY = 10.0  # s between questions to the queue


@contextmanager
def queued_client(settings: Cluster, where: str) -> Iterator[tuple[Client, Callable[[], None]]]:
    """A client, and a function to call often, which submits the jobs and replaces ended ones."""
    cluster = _cluster(settings, where)
    try:
        with Client(cluster, set_as_default=False) as client:
            yield client, _Jobs(cluster, settings, where).tend
    finally:
        try:
            cluster.close()
        except (AssertionError, OSError):  # over a job that the queue refused, or that has ended
            cluster.status = Status.closed


class _Jobs:
    """Keeps the jobs in the queue, so that a run may outlast their wall time."""

    def __init__(self, cluster: Any, settings: Cluster, where: str) -> None:
        self._cluster = cluster
        self._count = settings.jobs
        self._where = where
        self._is_slurm = settings.kind == "slurm"
        self._asked = time.monotonic()
        self._last_seen: dict[str, float] = {}
        self._is_submitted = False

    def tend(self) -> None:
        now = time.monotonic()
        workers = self._cluster.observed
        for name, job in self._cluster.worker_spec.items():
            if any(f"{name}{suffix}" in workers for suffix in job.get("group", [""])):
                self._last_seen[name] = now
        ended = [name for name, seen in self._last_seen.items() if now > seen + _ENDED_AFTER]
        if ended or not self._is_submitted:
            try:
                self._cluster.sync(self._replace, ended)
            except Exception as error:  # jobqueue raises plain Exception too
                cause = " ".join(str(error).rpartition("stderr:")[2].split())
                raise RunError(f"{self._where}: cannot submit a job: {cause}") from error
            self._is_submitted = True
        elif self._is_slurm and not self._last_seen and now > self._asked + _ASK_EVERY:
            self._asked = now
            self._check_still_queued()

    def _check_still_queued(self) -> None:
        """Without this, a job script that fails would look like a long wait in the queue."""
        ids = [job.job_id for job in self._cluster.workers.values()]
        if (queued := _slurm_jobs()) is not None and queued.isdisjoint(ids):
            raise RunError(
                f"{self._where}: the jobs ({', '.join(ids[:5])}) ended before any worker "
                "connected; their logs say why"
            )

    async def _replace(self, ended: list[str]) -> None:
        for name in ended:
            del self._last_seen[name]
        await self._cluster.scale_down(ended)
        for _ in range(self._count - len(self._cluster.worker_spec)):
            self._cluster.worker_spec.update(self._cluster.new_worker_spec())
        await self._cluster


def _slurm_jobs() -> set[str] | None:
    """The user's waiting and running jobs; None if Slurm does not answer."""
    command = ["squeue", "--me", "--all", "--noheader", "--format=%i"]
    try:
        return set(subprocess.check_output(command, text=True, timeout=60).split())
    except (OSError, subprocess.SubprocessError):
        return None


def _cluster(settings: Cluster, where: str) -> Any:
    try:
        import dask_jobqueue.local
    except ImportError:
        raise InputError(
            f"{where}: needs dask-jobqueue; install gflux with its `cluster` extra"
        ) from None
    classes = {name.lower(): value for name, value in vars(dask_jobqueue).items()}
    classes["localcluster"] = dask_jobqueue.local.LocalCluster
    kind = classes[f"{settings.kind}cluster"]
    if settings.kind != "local":
        command = shlex.split(kind.job_cls.submit_command)[0]
        if shutil.which(command) is None:
            raise InputError(f"{where}: kind {settings.kind!r} needs `{command}`, which is missing")
    try:
        return kind(**_options(settings, kind.job_cls.config_name))
    except (TypeError, ValueError) as error:
        raise InputError(f"{where}: {' '.join(str(error).split())}") from None
    except (OSError, RuntimeError) as error:
        raise RunError(f"{where}: cannot start the scheduler: {error}") from error


def _options(settings: Cluster, config_name: str) -> dict[str, Any]:
    """gflux's defaults, under the site's jobqueue.yaml, under the case's keys.

    dask-jobqueue reads the site's value only for an argument that it is not given.
    """
    options = dict(settings.options)

    def site(name: str) -> Any:
        return dask.config.get(f"jobqueue.{options.get('config_name', config_name)}.{name}", None)

    scheduler = dict(site("scheduler-options") or {})
    own = options.get("scheduler_options", {})
    if _PLACES & set(own):  # the scheduler takes only one of them
        scheduler = {name: value for name, value in scheduler.items() if name not in _PLACES}
    scheduler = {"dashboard_address": f"{_LOOPBACK}:0"} | scheduler | own
    extra = ["--dashboard-address", f"{_LOOPBACK}:0"]  # of a repeated flag, the last counts
    if settings.kind == "local":
        options.setdefault("cores", site("cores") or 1)
        share = f"{psutil.virtual_memory().total // settings.jobs}B"
        options.setdefault("memory", site("memory") or share)
        if not (options.get("interface") or site("interface") or "interface" in scheduler):
            scheduler.setdefault("host", _LOOPBACK)
            extra += ["--host", _LOOPBACK]
    extra += site("worker-extra-args") or site("extra") or []
    extra += options.get("worker_extra_args") or options.pop("extra", [])
    return options | {"scheduler_options": scheduler, "worker_extra_args": extra}

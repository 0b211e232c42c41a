"""How far a store's run has come."""

import os
from dataclasses import dataclass

from gflux.errors import InputError
from gflux.pipeline.store.claim import BOOKS, holder
from gflux.pipeline.store.files import files_at
from gflux.pipeline.store.ledger import read_progress
from gflux.pipeline.store.store import Store


@dataclass(frozen=True)
class Status:
    """`status` is running, failed, partial or complete. `error` says why, `runner` who runs."""

    store: str
    status: str
    done: int
    total: int
    error: str | None = None
    runner: str | None = None


def read_status(location: str | os.PathLike[str]) -> Status:
    store = Store(files_at(location))
    runner = holder(store.files)  # first: a run that ends meanwhile must not look cut off
    status = store.attributes().get("status")
    progress = read_progress(store.files)
    runner = runner or holder(store.files)
    has_books = BOOKS in store.files.names()  # a copy that xarray wrote has none
    if status is None and not has_books:
        raise InputError(f"{location}: there is no gflux store there")
    error = None
    if runner is not None and status != "complete":
        status = "running"
    elif status == "running":
        status = "failed"
        error = "the run was cut off: its process is gone"
    elif status in ("failed", None):  # None: it failed before it could write the root
        status = "failed"
        error = progress.get("error") or "the store took no record of the cause"
    elif status == "complete" and has_books and not store.is_complete():
        status = "failed"
        error = "files have gone missing since the run ended"
    counts = progress.get("done", 0), progress.get("total", 0)
    return Status(str(store.files), str(status), *counts, error, runner)

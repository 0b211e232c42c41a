"""Builds order tables on Dask, in stages."""

import os
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from gflux.errors import InputError, RunError
from gflux.pipeline.execute.placement import Placement
from gflux.pipeline.execute.watcher import current_watcher
from gflux.pipeline.execute.workers import Job, Workers, solver_session
from gflux.pipeline.store.files import Folder, files_at
from gflux.solver.orders.files import is_tables, save_tables
from gflux.solver.orders.sweep import LOOSEST, build_orders
from gflux.solver.orders.tables import TIGHTEST, OrderTables


def check_sweep(path: str | os.PathLike[str], tolerance: float) -> None:
    """Refuse now what would otherwise fail after the whole sweep."""
    if not TIGHTEST <= tolerance <= LOOSEST:
        raise InputError(f"tol: must be from {TIGHTEST:g} to {LOOSEST:g}, not {tolerance:g}")
    files = files_at(path)
    if not isinstance(files, Folder):
        raise InputError(f"{path}: tables are written to a folder, not to S3")
    files.check_is_writable()
    if files.names() and not is_tables(files.root):
        raise InputError(f"{path}: exists and is not a set of gflux tables, so it is left alone")


def sweep_tables(path: str | os.PathLike[str], tolerance: float, placement: Placement) -> None:
    """Sweep both tables for the TOL `tolerance`, and save them at `path`."""
    check_sweep(path, tolerance)
    watcher = current_watcher()
    with solver_session(), placement.start() as workers:
        sweep = partial(build_orders, tolerance, map=partial(_watched_map, workers))
        tables = watcher.stage("sweep", sweep)
    watcher.stage("save", partial(_save, tables, Path(path).expanduser()))
    watcher.conclude(f"order tables for TOL = {tolerance:g} are in {path}")


def _save(tables: OrderTables, path: Path) -> None:
    try:
        save_tables(tables, path)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}") from error


def _watched_map(workers: Workers, function: Callable[..., Any], items: Iterable[Any]) -> list[Any]:
    jobs = [Job(partial(function, item)) for item in items]
    return workers.gather(jobs, total=len(jobs))

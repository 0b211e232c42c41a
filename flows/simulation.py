"""The flows that turn a case into a store."""

from dataclasses import replace
from typing import Any

from gflux.case.case import Case
from gflux.case.load import as_case
from gflux.flows.stages import case_name
from gflux.flows.sturdy import sturdy_flow
from gflux.pipeline.execute.placement import Placement
from gflux.pipeline.run import Run, default_store
from gflux.pipeline.store.files import files_at
from gflux.pipeline.summary import Summary


@sturdy_flow(case_name)
def simulate_build(
    case: Any,
    store: Any = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    budget: str | float | None = None,
) -> Summary:
    """Simulate all of a case's layers into a store, as `gflux run` does.

    `case` is a `Case` or a case file's path. `store` is a path or an `s3://` URL, by default the
    case's name with `.zarr`. `workers` counts local threads, and `scheduler` is the address of a
    Dask scheduler. `budget` is a time such as "5 min", or a share of the work such as "10%".
    The result prints as the closing summary; its `store` is the store's place.
    """
    return _simulate(as_case(case), store, overwrite, Placement(workers, scheduler), budget)


@sturdy_flow(case_name)
def simulate_layer(
    case: Any,
    store: Any = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    layer: int | None = None,
    budget: str | float | None = None,
) -> Summary:
    """Simulate a one-layer case into a store; the arguments are those of `simulate_build`.

    Of a case with several layers, `layer` picks the one whose results are written. The layers
    below it still heat it.
    """
    chosen = as_case(case)
    for table in ("cube", "maps", "along") if layer is not None else ():
        if settings := getattr(chosen, table):
            chosen = replace(chosen, **{table: replace(settings, layers=(layer, layer))})
    return _simulate(chosen, store, overwrite, Placement(workers, scheduler), budget)


def _simulate(
    case: Case, store: Any, overwrite: bool, placement: Placement, budget: str | float | None
) -> Summary:
    files = files_at(default_store(case) if store is None else store)
    return Run(case, files, placement, overwrite, budget=budget).execute()

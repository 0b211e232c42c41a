"""`gflux.simulate`: a case's results as an xarray Dataset."""

import os
from typing import TYPE_CHECKING, Any

from gflux.case.case import Case
from gflux.case.load import as_case
from gflux.pipeline.execute.placement import Placement
from gflux.pipeline.run import Run
from gflux.pipeline.store.files import Memory, files_at
from gflux.pipeline.store.reading import open_files

if TYPE_CHECKING:
    import xarray as xr


def simulate(
    case: Case | str | os.PathLike[str],
    store: str | os.PathLike[str] | None = None,
    *,
    client: Any = None,
    workers: int | None = None,
    overwrite: bool = False,
    budget: str | float | None = None,
) -> "xr.Dataset":
    """Simulate a case, or a case file, and return the variables of docs/store.md.

    With `store`, a folder or an `s3://` URL, the results are written there and read lazily; a
    store of the same case is resumed, and one of another is refused unless `overwrite`. Without
    it they are returned in memory. `client` is a `distributed.Client` whose workers do the work;
    otherwise it is done by the case's `[cluster]`, or by `workers` threads, one for each core
    by default. The numbers are the same every way.

    With a `budget`, such as "5 min" or "10%" of the work, only the most suspect places are
    computed: `status` is then "partial", and the rest is NaN. The same call goes on from there.

    Raises `InputError` before anything is written, and `RunError` if the run fails.
    """
    files = Memory() if store is None else files_at(store)
    Run(as_case(case), files, Placement(workers, client=client), overwrite, budget=budget).execute()
    return open_files(files)

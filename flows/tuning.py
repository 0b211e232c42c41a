"""The flow that tunes a scan."""

from pathlib import Path
from typing import Any

from gflux.case.load import as_case
from gflux.flows.stages import case_name
from gflux.flows.sturdy import sturdy_flow
from gflux.pipeline.execute.placement import Placement
from gflux.tuning.optimize.optimize import tune


@sturdy_flow(case_name)
def optimize_scan(
    case: Any, folder: Any = None, workers: int | None = None, scheduler: str | None = None
) -> Any:
    """`gflux.optimize` as a flow, with up to twenty tasks for the layers.

    `case` is a `Case` or a case file's path, and `folder` keeps the finished layers, from which a
    second run resumes. `workers` and `scheduler` are those of `simulate_build`. The result is
    that of `gflux.optimize`.
    """
    return tune(
        as_case(case), None if folder is None else Path(folder), Placement(workers, scheduler)
    )

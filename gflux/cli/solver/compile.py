"""`gflux compile`: fill the cache of kernels, by doing a tiny job of each kind in memory."""

import argparse
import os
import warnings
from functools import partial
from typing import Any

from gflux.cli import launch
from gflux.errors import RunError
from gflux.pipeline.execute.watcher import Watcher, current_watcher, watching

_SQUARE = [(0, 0), (4e-4, 0), (4e-4, 4e-4), (0, 4e-4)]  # m
_BEAM: dict[str, Any] = {"power": 100, "speed": 1, "sigma": 5e-5}
_OUTPUTS: dict[str, Any] = {
    "grid": {"spacing": 1e-4},
    "maps": {"peak": True, "melt": True},
    "cube": {"steps_per_segment": 1},
    "probes": {"points": [[0, 0, 0]], "step": 0.01},
}

# Between them, these jobs call every kernel with every type of array that it takes.
_RUNS: tuple[dict[str, Any], ...] = (
    {"along": {}},
    {"along": {}, "part": {}},
    {"solver": {"tolerance": 1e-6}},  # in double precision
)
_GOALS = (
    {"melt_depth": 4e-5, "power": [20, 300], "order": True},
    {"melt_depth": 4e-5, "max_temperature": 5000, "power": [20, 300], "speed": [0.5, 2]},
)


class _Silent(Watcher):
    """The user never sees these jobs, so what they say would only puzzle."""

    def say(self, text: str) -> None:
        pass


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def run(args: argparse.Namespace) -> int:
    launch.prepare_process()
    from gflux.pipeline.execute.workers import COMPILING, on_compiling
    from gflux.solver.jit.cache import kernel_files

    with (
        on_compiling(partial(current_watcher().say, COMPILING)),
        watching(_Silent()),
        warnings.catch_warnings(action="ignore"),
    ):
        _call_every_kernel()
    files = [file for file in kernel_files.values() if file is not None]
    if len(files) < len(kernel_files):
        raise RunError(
            "the compiled kernels cannot be saved; set NUMBA_CACHE_DIR to a folder that can be "
            "written and has room"
        )
    print(f"{len(files)} compiled kernels are cached under {os.path.commonpath(files)}")
    return 0


def _call_every_kernel() -> None:
    import gflux
    from gflux.case.settings import Optimize

    scan = gflux.hatch(_SQUARE, 1e-4, layers=2, layer_thickness=4e-5, recoat_time=0.05, **_BEAM)
    given: dict[str, Any] = {"material": "IN625", "scan": scan}
    for tables in _RUNS:
        gflux.simulate(gflux.Case(**_OUTPUTS, **given, **tables))
    for goals in _GOALS:
        gflux.optimize(gflux.Case(**given, optimize=Optimize.of(goals)))
    gflux.process_map("IN625", **_BEAM)

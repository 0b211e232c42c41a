"""Ordinary runs of the given and the tuned scan, whose verdicts are "before" and "after"."""

import warnings
from dataclasses import replace

from gflux.case.case import Case
from gflux.case.outputs import Along
from gflux.errors import GfluxWarning, InputError
from gflux.pipeline.execute.placement import Placement
from gflux.pipeline.execute.watcher import Watcher, current_watcher, watching
from gflux.pipeline.execute.workers import Workers
from gflux.pipeline.run import Run
from gflux.pipeline.store.files import Files
from gflux.pipeline.verdict.verdict import Verdict
from gflux.scan.scan import Scan
from gflux.tuning.optimize.check import NEVER_MELTS

_OF_MELTING = ("mean_depth", "max_depth", "melts_through", "lack_of_fusion")


class _Stage(Watcher):
    """For a run that is one stage of another watcher's, and a span of its progress in %."""

    def __init__(self, outer: Watcher, span: range) -> None:
        self._outer = outer
        self._span = span

    def progress(self, done: int, total: int) -> None:
        self._outer.progress(self._span.start + len(self._span) * done // max(total, 1), 100)

    def heed(self) -> None:
        self._outer.heed()

    def log(self, text: str) -> None:
        self._outer.log(text)

    say = log


def run_figures(
    case: Case, scan: Scan, store: Files, span: range, placement: Placement, workers: Workers
) -> dict[str, float | None]:
    """The verdict's figures of `scan`, with the case's `[along]`. A store that is begun goes on."""
    material = case.material
    if material.liquidus is None:  # the other figures need none, but [along] does
        material = replace(material, liquidus=NEVER_MELTS, boiling=None)
    outputs = {"along": case.along or Along(), "maps": None, "cube": None, "probes": None}
    with (
        warnings.catch_warnings(action="ignore", category=GfluxWarning),
        watching(_Stage(current_watcher(), span)),
    ):
        along = replace(case, material=material, **outputs)  # type: ignore[arg-type]
        placement = replace(placement, started=workers, see_the_store=placement.is_local)
        try:
            Run(along, store, placement, scan=scan).execute()
        except InputError:  # it may have been begun on another machine, or with other tables
            Run(along, store, placement, overwrite=True, scan=scan).execute()
    figures = Verdict.of(store).figures
    return figures if case.material.liquidus else figures | dict.fromkeys(_OF_MELTING)

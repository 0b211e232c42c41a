"""The one serial pass of a run with [part]: the heat that each layer inherits."""

import time
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from gflux.errors import GfluxWarning
from gflux.pipeline.execute.watcher import current_watcher
from gflux.pipeline.execute.workers import Job, Workers
from gflux.pipeline.plan.plan import Plan
from gflux.pipeline.store.arrays import Appender
from gflux.pipeline.store.files import Files
from gflux.pipeline.store.starts import Starts
from gflux.pipeline.store.variables import INTERLAYER
from gflux.pipeline.tasks.powder import mark_powder
from gflux.solver.part.build import BuildCells
from gflux.solver.part.layer.accuracy import SHARE_OF_DIFFERENCE, layer_error
from gflux.solver.part.layer.bed import PowderBed
from gflux.solver.segments import Floats

_SAVE_EVERY = 20.0  # s
_LARGE_ERROR = 0.18  # of what the shape adds
_SMALL_ERROR = 3.0  # K


def build_scale(plan: Plan, files: Files, workers: Workers) -> dict[str, float]:
    """Store the start fields, the interlayer temperatures and the powder's marks.

    Returns the store's attributes: `part_error`, the `part_addition` that it is an error of,
    and `part_resolution`.
    """
    assert plan.part is not None
    rises = _BuildScale(plan, files).finish()
    listed = plan.outputs.listed_layers
    for name, column in zip(INTERLAYER, rises[listed, 0].T, strict=True):
        Appender(files, plan.arrays[name]).append(plan.case.material.initial_temperature + column)
    mark_powder(plan, files, workers)
    between = SHARE_OF_DIFFERENCE * np.abs(rises[:, 0] - rises[:, 1]).max(), rises[:, 0].max()
    error, addition = np.max(workers.gather(list(_error_jobs(plan))), axis=0) + between
    if error > _LARGE_ERROR * addition + _SMALL_ERROR:
        warnings.warn(
            f"{plan.case.where('[part] resolution')}: the shape adds up to {addition:.0f} K, with "
            f"an error of about {error:.0f} K; give a finer one than "
            f"{plan.part.setting.resolution * 1e6:g} µm",
            GfluxWarning,
            stacklevel=2,
        )
    found = {"error": error, "addition": addition, "resolution": plan.part.setting.resolution}
    return {f"part_{name}": float(f"{value:.3g}") for name, value in found.items()}


def _error_jobs(plan: Plan) -> Iterator[Job]:
    part = plan.part
    assert part is not None
    tried = {part.count - 1, part.most_overhanging(range(part.count))}
    for index, shape in enumerate(part.shapes()):
        if index in tried:
            bed = PowderBed(part.setting, part.temperature, shape)
            yield Job(partial(layer_error, bed, plan.overview.absorbed(index)))


class _BuildScale:
    """Steps the build, and one of cells twice as wide beside it, from where it was last saved."""

    def __init__(self, plan: Plan, files: Files) -> None:
        assert plan.part is not None
        self._part, self._overview = plan.part, plan.overview
        self._starts, self._site = Starts(files, plan.part.grid()), plan.part.site()
        coarser = plan.part.setting.coarser()
        self._coarse = BuildCells(coarser, plan.part.grid(coarser))
        self._sizes: list[int] = []
        self._rises: list[Any] = []
        if state := self._starts.saved():
            self._restore(state)

    def finish(self) -> Floats:
        """The interlayer rises (K), shape (layer, build, 2): the mean and the highest."""
        count, saved = self._part.count, time.monotonic()
        for index in range(len(self._sizes), count):
            self._add_layer(index)
            # A layer that is this short hands young heat on, which a saved state lacks.
            is_short = self._overview.period[index] <= self._site.recent.ripe
            if index == count - 1 or (time.monotonic() > saved + _SAVE_EVERY and not is_short):
                self._save()
                saved = time.monotonic()
            if count > 1:
                current_watcher().progress(index + 1, count)
        return np.array(self._rises)

    def _add_layer(self, index: int) -> None:
        site, coarse = self._site, self._coarse
        if index:
            segments, period = self._overview.absorbed(index - 1), self._overview.period[index - 1]
            site.scan(segments, float(period))
            coarse.scan(segments, float(period))
        self._rises.append([site.build.interlayer(), coarse.interlayer()])
        for section, thickness in self._part.slabs(index):
            site.spread(section, thickness)
            coarse.spread(section, thickness)
        self._sizes.append(self._starts.write(index, site.start()))

    def _save(self) -> None:
        state: dict[str, Any] = {"sizes": self._sizes, "rises": self._rises}
        for name, build in (("fine", self._site.build), ("coarse", self._coarse)):
            state |= {f"{name}{n}": array for n, array in enumerate(build.arrays())}
        self._starts.save(state)

    def _restore(self, state: dict[str, Any]) -> None:
        """Just after a layer was spread. The pass does not read the site's shape."""
        self._sizes, self._rises = state["sizes"].tolist(), state["rises"].tolist()
        for name, build in (("fine", self._site.build), ("coarse", self._coarse)):
            build.restore(*(state[f"{name}{n}"] for n in range(3)))

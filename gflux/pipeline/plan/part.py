"""What a run with [part] knows of the part before any heat: its settings and its sections."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from gflux.case.case import Case
from gflux.errors import GfluxWarning, InputError
from gflux.pipeline.execute.watcher import current_watcher
from gflux.pipeline.execute.workers import Workers
from gflux.pipeline.plan.overview import Overview
from gflux.pipeline.plan.sections import POWDER, Source
from gflux.solver.part.build import build_grid
from gflux.solver.part.cells.conduction import SPLIT
from gflux.solver.part.cells.grid import CellGrid
from gflux.solver.part.geometry.sections import Section, pitch_for
from gflux.solver.part.geometry.shape import Shape, box_around
from gflux.solver.part.geometry.widths import TrackWidths
from gflux.solver.part.growing import GrowingPart
from gflux.solver.part.model import PartModel
from gflux.solver.part.overhangs import overhang_of
from gflux.solver.segments import Segments

_MOST_COLUMNS = 150_000  # of the build's grid: about 1 GB
_MOST_DOSES = 15_000_000  # in a layer: about 2 GB
_MOST_OUTLINE = 2e8  # a layer's, in m, over the resolution squared: about 3 GB
_MOST_STEPS_BY_POWDER = 180_000  # of beam near powder, in a layer: about 3 GB
_TRACKS_BY_POWDER = 5  # beside an outline
_LONGEST_STAY = 60.0  # s of beam within a millimetre
_LONGEST_LAYER = 7200.0  # s of beam
_COMFORTABLE = 0.25  # of those limits
_LONG_BUILD = 20.0  # m of outline in all scanned layers: minutes at the usual resolution
_SECTIONS_AT_ONCE = 16


def check_beam_time(case: Case, lit: Segments, layer: int) -> None:
    """Refuse a beam that is slower than any machine's, as cells are stepped through its time."""
    stay = float(np.max(lit.duration / np.maximum(lit.length / 1e-3, 1), initial=0))
    for seconds, limit, deed in (
        (stay, _LONGEST_STAY, "dwells within a millimetre"),
        (float(lit.duration.sum()), _LONGEST_LAYER, "is on"),
    ):
        if seconds > limit:
            raise InputError(
                f"{case.where('[scan]')}: in layer {layer} the beam {deed} for {seconds:.4g} s, "
                f"and with [part] the limit is {limit:g} s; check the unit of speed and duration"
            )


class PartPlan:
    """For the first `count` scanned layers. Outputs reach `depth` m below the top.

    It is cheap to make, and refuses what cannot fit. `trace` then works out the sections.
    """

    def __init__(self, case: Case, overview: Overview, count: int, depth: float = 0.0) -> None:
        assert case.part is not None
        self._case, self._overview, self.count = case, overview, count
        self.setting = replace(case.part.setting(case.material), beam=overview.survey.shape)
        self.temperature = case.material.initial_temperature
        self.bare = Shape(exact=max(depth, Shape.exact))
        self._source = Source.of(case, overview)
        self._height = sum(t for slabs in self._source.slabs[:count] for _, t in slabs)
        self._pitch = pitch_for(self.setting.resolution)
        self._box = overview.box
        self._sections: list[bytes] = []
        self._overhangs: list[float] = []
        self._outlines: list[float] = []
        self._default = None if case.part.resolution else self.setting.resolution
        self._tracks = self._track_rule()
        self._fit()

    def _track_rule(self) -> TrackWidths:
        assert self._case.part is not None
        liquidus, width = self._case.material.liquidus, self._case.part.track_width
        if liquidus is None and width is None and not self._source.is_mesh:
            raise InputError(
                f"{self._case.where('[part] track_width')}: is needed, or else [material] "
                "liquidus, from which the pool's width follows"
            )
        return TrackWidths(self.setting, liquidus and liquidus - self.temperature, width)

    def grid(self, setting: PartModel | None = None) -> CellGrid:
        """The build's cells, with the plate alone."""
        return build_grid(setting or self.setting, self._box, self._height)

    def _excess(self, setting: PartModel, outline: float) -> float:
        """The memory that a resolution needs, over the most that it may.

        `outline` (m) is that of the layer with the longest.
        """
        resolution = setting.resolution
        overview = self._overview
        steps = overview.lit_time / setting.step(resolution)
        doses = max(SPLIT * steps.max(), overview.lit_length.max() / resolution)
        path = overview.lit_length + resolution * np.maximum(overview.lit_count, 1)
        steps_by_powder = steps * np.minimum(_TRACKS_BY_POWDER * outline / path, 1)
        return max(
            math.prod(self.grid(setting).shape[1:]) / _MOST_COLUMNS,
            doses / _MOST_DOSES,
            outline * (setting.fineness / resolution) ** 2 / _MOST_OUTLINE,
            steps_by_powder.max() / _MOST_STEPS_BY_POWDER,
        )

    def _fit(self) -> None:
        """Coarsen a default resolution until it is well within memory, or refuse a given one."""
        assert self._case.part is not None
        outline = max(self._outlines, default=0)
        if self._case.part.resolution is None:
            while self._excess(self.setting, outline) > _COMFORTABLE:
                self._coarsen()
        elif self._excess(self.setting, outline) > 1:
            width, length = (self._box[n + 1] - self._box[n] for n in (0, 2))
            # Before the sections are traced, the box's outline stands in for theirs.
            fitting = self._finest_fitting(outline or 2 * (width + length))
            raise InputError(
                f"{self._case.where('[part] resolution')}: {self.setting.resolution * 1e6:g} µm is "
                f"too fine for the limit of 3 GB on this part of {width * 1e3:.3g} by "
                f"{length * 1e3:.3g} mm; give {fitting * 1e6:g} µm or more, or leave the key out"
            )

    def _finest_fitting(self, outline: float) -> float:
        """A round resolution (m) that is coarser than the given one, and has room to spare."""
        assert self._case.part is not None
        for resolution in np.outer(10.0 ** np.arange(-6, -2), [2, 5, 10]).ravel().tolist():
            setting = replace(self._case.part, resolution=resolution).setting(self._case.material)
            if resolution > self.setting.resolution and self._excess(setting, outline) <= 0.5:
                break
        return resolution

    def _coarsen(self) -> None:
        self.setting = replace(self.setting, resolution=2 * self.setting.resolution)

    def trace(self, workers: Workers) -> None:
        """Work out each section, and keep it in a few kB. Warns of solid with nothing below."""
        wanted = 1 + max(n for slabs in self._source.slabs[: self.count] for n, _ in slabs)
        jobs, boxes = self._source.jobs(wanted, self._tracks, self._pitch), []
        self._sections, outlines = [], {POWDER: 0.0}
        while group := list(islice(jobs, _SECTIONS_AT_ONCE)):
            for section in workers.gather(group):
                outlines[len(self._sections)] = section.outline
                self._sections.append(section.packed())
                boxes.append(section.box)
            if wanted > _SECTIONS_AT_ONCE:
                current_watcher().progress(len(self._sections), wanted)
        self._check_the_beam_meets_it()
        if not math.isfinite(box_around(boxes)[0]):
            raise InputError(
                f"{self._case.where('[part]')}: nothing in the scan melts, so there is no solid; "
                "check the power and the absorptivity, or give track_width"
            )
        self._box = box_around([self._overview.box, *boxes])
        self._outlines = [outlines[slabs[-1][0]] for slabs in self._source.slabs[: self.count]]
        if sum(self._outlines) > _LONG_BUILD and self.setting.resolution == self._default:
            self._coarsen()
        self._fit()
        self._find_overhangs()

    def _check_the_beam_meets_it(self) -> None:
        """A shape from another file may lie elsewhere, or be in another unit."""
        if self._case.part is None or self._case.part.shape is None:
            return
        for index in {0, self.count // 2, self.count - 1}:
            lit, top = self._overview.absorbed(index).lit(), self._source.slabs[index][-1][0]
            if self._section(top).holds((lit.x0 + lit.x1) / 2, (lit.y0 + lit.y1) / 2).any():
                return
        raise InputError(
            f"{self._case.where('[part] shape')}: the beam does not meet this shape; both "
            " files must have the same origin, and an STL is in mm unless [scan] unit is given"
        )

    def _section(self, number: int) -> Section:
        if number == POWDER:
            return Section.empty(self._pitch)
        return Section.unpacked(self._sections[number], self._pitch)

    def slabs(self, index: int) -> Iterator[tuple[Section, float]]:
        """The sections that a scanned layer adds, bottom first, each with its thickness (m)."""
        return ((self._section(n), thickness) for n, thickness in self._source.slabs[index])

    def shapes(self) -> Iterator[Shape]:
        """Of each scanned layer."""
        shape = self.bare
        for index in range(self.count):
            for section, thickness in self.slabs(index):
                shape = shape.topped(section, thickness)
            yield shape

    def site(self) -> GrowingPart:
        """The bare plate."""
        return GrowingPart(self.setting, self.temperature, self.grid(), self.bare)

    def most_overhanging(self, indices: range) -> int:
        return indices[int(np.argmax([self._overhangs[index] for index in indices]))]

    def _find_overhangs(self) -> None:
        self._overhangs, below, islands = [], None, []
        for slabs in self._source.slabs[: self.count]:
            area = 0.0
            for number, thickness in slabs:
                section = self._section(number)
                if below is not None and thickness:
                    area, found = overhang_of(section, below, 2 * self.setting.resolution)
                    islands += [(number, *at) for at in found]
                below = section if thickness or below is None else section.union(below)
            self._overhangs.append(area)
        if islands:
            layer, x, y = islands[0]
            more = f" (and {len(islands) - 1:,} more places do)" if islands[1:] else ""
            warnings.warn(
                f"{self._case.where('[part]')}: in layer {layer}, the solid at x = {x * 1e3:.2f}, "
                f"y = {y * 1e3:.2f} mm hangs in powder with nothing below{more}",
                GfluxWarning,
                stacklevel=2,
            )

"""What a run with [part] knows of the part before any heat: its settings and its sections."""

import warnings
from dataclasses import replace
from functools import partial, reduce
from itertools import chain

import numpy as np

from gflux.case.case import Case
from gflux.case.job import plate_centre
from gflux.errors import GfluxWarning, InputError
from gflux.pipeline.execute.workers import Workers
from gflux.pipeline.layers.state import PartState, Slab
from gflux.pipeline.plan.overview import Overview
from gflux.pipeline.plan.part.sections import POWDER, Source
from gflux.pipeline.plan.part.tracing import Traced, trace
from gflux.solver.part.build.build import Build
from gflux.solver.part.build.layout import Layout
from gflux.solver.part.cells.conduction import SPLIT
from gflux.solver.part.geometry.groups import grouped
from gflux.solver.part.geometry.sections import Section, pitch_for
from gflux.solver.part.geometry.shape import Shape, box_around
from gflux.solver.part.geometry.widths import TrackWidths
from gflux.solver.part.growing import GrowingPart
from gflux.solver.part.model import PartModel
from gflux.solver.part.overhangs import Overhang, overhang_of
from gflux.solver.segments import Floats, Segments

_MOST_COLUMNS = 150_000  # of the build's grid: about 1 GB
_MOST_DOSES = 15_000_000  # in a layer: about 2 GB
_MOST_OUTLINE = 2e8  # a layer's, in m, over the resolution squared: about 5 GB
_MOST_STEPS_BY_POWDER = 180_000  # of beam near powder, in a layer: about 5 GB
_TRACKS_BY_POWDER = 5  # beside an outline
_LONGEST_STAY = 60.0  # s of beam within a millimetre
_LONGEST_LAYER = 7200.0  # s of beam
_COMFORTABLE = 0.25  # of those limits
_LONG_BUILD = 20.0  # m of outline in all scanned layers: minutes at the usual resolution
_PAIRS_IN_JOB = 16


def longest_stay(lit: Segments) -> float:
    """The longest time (s) that one segment spends within a millimetre."""
    return float(np.max(lit.duration / np.maximum(lit.length / 1e-3, 1), initial=0))


def check_beam_time(case: Case, layer: int, stay: float, lit_time: float) -> None:
    """Refuse a beam that is slower than any machine's, as cells are stepped through its time."""
    for seconds, limit, deed in (
        (stay, _LONGEST_STAY, "dwells within a millimetre"),
        (lit_time, _LONGEST_LAYER, "is on"),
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
        self._case = case
        self._overview = overview
        self.count = count
        model = case.part.setting(case.material)
        plate = model.plate._replace(centre=plate_centre(case, overview.scan))
        self.model = replace(model, beam=overview.survey.shape, plate=plate)
        self.temperature = case.material.initial_temperature
        self._bare = Shape(exact=max(depth, Shape.exact))
        self._source = Source.of(case, overview)
        self._height = sum(t for slabs in self._source.slabs[:count] for _, t in slabs)
        self._pitch = pitch_for(self.model.resolution)
        self._box = overview.box
        self._groups = overview.groups
        self._sections: dict[int, Traced] = {}
        self._overhangs: list[float] = []
        self._outlines: list[float] = []
        self._default = None if case.part.resolution else self.model.resolution
        self._tracks = self._track_rule()
        self._fit()

    def _track_rule(self) -> TrackWidths:
        assert self._case.part is not None
        liquidus = self._case.material.liquidus
        width = self._case.part.track_width
        if liquidus is None and width is None and self._source.has_paths:
            raise InputError(
                f"{self._case.where('[part] track_width')}: is needed, or else [material] "
                "liquidus, from which the pool's width follows"
            )
        return TrackWidths(self.model, liquidus and liquidus - self.temperature, width)

    def layout(self, model: PartModel) -> Layout:
        """The build's cells, with the plate alone."""
        return Layout.of(model, self._groups, self._box, self._height, self._overview.end)

    def _excess(self, model: PartModel, outline: float) -> float:
        """The memory that a resolution needs, over the most that it may.

        `outline` (m) is that of the layer with the longest.
        """
        resolution = model.resolution
        overview = self._overview
        steps = overview.lit_time / model.step(resolution)
        doses = max(SPLIT * steps.max(), overview.lit_length.max() / resolution)
        path = overview.lit_length + resolution * np.maximum(overview.lit_count, 1)
        steps_by_powder = steps * np.minimum(_TRACKS_BY_POWDER * outline / path, 1)
        return max(
            self.layout(model).columns / _MOST_COLUMNS,
            doses / _MOST_DOSES,
            outline * (model.fineness / resolution) ** 2 / _MOST_OUTLINE,
            steps_by_powder.max() / _MOST_STEPS_BY_POWDER,
        )

    def _fit(self) -> None:
        """Coarsen a default resolution until it is well within memory, or refuse a given one."""
        assert self._case.part is not None
        outline = max(self._outlines, default=0)
        if self._case.part.resolution is None:
            while self._excess(self.model, outline) > _COMFORTABLE:
                self._coarsen()
        elif self._excess(self.model, outline) > 1:
            width, length = (self._box[n + 1] - self._box[n] for n in (0, 2))
            # Before the sections are traced, the box's outline stands in for theirs.
            fitting = self._finest_fitting(outline or 2 * (width + length))
            raise InputError(
                f"{self._case.where('[part] resolution')}: {self.model.resolution * 1e6:g} µm is "
                f"too fine for the limit of 3 GB on this part of {width * 1e3:.3g} by "
                f"{length * 1e3:.3g} mm; give {fitting * 1e6:g} µm or more, or leave the key out"
            )

    def _finest_fitting(self, outline: float) -> float:
        """A round resolution (m) that is coarser than the given one, and has room to spare."""
        assert self._case.part is not None
        for resolution in np.outer(10.0 ** np.arange(-6, -2), [2, 5, 10]).ravel().tolist():
            model = replace(self._case.part, resolution=resolution).setting(self._case.material)
            if resolution > self.model.resolution and self._excess(model, outline) <= 0.5:
                break
        return resolution

    def _coarsen(self) -> None:
        self.model = replace(self.model, resolution=2 * self.model.resolution)

    def trace(self, workers: Workers) -> None:
        """Work out each section, and keep it in a few kB. Warns of solid with nothing below."""
        wanted = 1 + max(n for slabs in self._source.slabs[: self.count] for n, _ in slabs)
        source = self._source
        traced = trace(source.areas, source.tracks, wanted, self._tracks, self._pitch, workers)
        self._sections = dict(enumerate(traced)) | {POWDER: Traced.of(Section.empty(self._pitch))}
        boxes = np.vstack([section.groups for section in traced])
        self._check_the_beam_meets_it()
        if not len(boxes):
            raise InputError(
                f"{self._case.where('[part]')}: nothing in the scan melts, so there is no solid; "
                "check the power and the absorptivity, or give track_width"
            )
        self._groups = grouped(np.vstack([self._groups, boxes]))
        self._box = box_around([self._overview.box, *self._groups])
        tops = [slabs[-1][0] for slabs in self._source.slabs[: self.count]]
        self._outlines = [self._sections[number].outline for number in tops]
        if sum(self._outlines) > _LONG_BUILD and self.model.resolution == self._default:
            self._coarsen()
        self._fit()
        self._find_overhangs(workers)

    def _check_the_beam_meets_it(self) -> None:
        """A shape from another file may lie elsewhere, or be in another unit."""
        if self._case.part is None or self._case.part.shape is None:
            return
        for index in {0, self.count // 2, self.count - 1}:
            lit = self._overview.absorbed(index).lit()
            if (
                self.slabs(index)[-1]
                .section.holds((lit.x0 + lit.x1) / 2, (lit.y0 + lit.y1) / 2)
                .any()
            ):
                return
        raise InputError(
            f"{self._case.where('[part] shape')}: the beam does not meet this shape; both "
            " files must have the same origin, and an STL is in mm unless [scan] unit is given"
        )

    def slabs(self, index: int) -> tuple[Slab, ...]:
        """What a scanned layer adds, bottom first."""
        return tuple(self._slab(*piece) for piece in self._source.slabs[index])

    def _slab(self, number: int, thickness: float) -> Slab:
        return Slab(self._sections[number].packed, self._pitch, thickness)

    def bare_plate(self) -> PartState:
        coarser = self.model.coarser()
        build = Build.bare(self.model, self.layout(self.model))
        part = GrowingPart(build, self.temperature, self._bare)
        coarse = Build.bare(coarser, self.layout(coarser))
        return PartState(part, coarse, len(self._overview.scan.part_names))

    def most_overhanging(self) -> int:
        """That layer's index."""
        return int(np.argmax(self._overhangs))

    def _find_overhangs(self, workers: Workers) -> None:
        places = []  # a layer's index, and the number of one of its sections
        pairs = []
        below: list[Slab] = []  # a slab, and those without thickness that add to its top
        for index, pieces in enumerate(self._source.slabs[: self.count]):
            for number, thickness in pieces:
                slab = self._slab(number, thickness)
                if thickness and below and [slab.packed] != [lower.packed for lower in below]:
                    places.append((index, number))
                    pairs.append((slab, below))
                below = [slab] if thickness else [*below, slab]
        batches = [
            pairs[first : first + _PAIRS_IN_JOB] for first in range(0, len(pairs), _PAIRS_IN_JOB)
        ]
        found = chain(
            *workers.map(partial(_overhangs, 2 * self.model.resolution, self._groups), batches)
        )
        self._overhangs = [0.0] * self.count
        islands = []
        for (index, number), overhang in zip(places, found, strict=True):
            self._overhangs[index] = overhang.area
            islands += [(number, *at) for at in overhang.islands]
        if islands:
            layer, x, y = islands[0]
            more = f" (and {len(islands) - 1:,} more places do)" if islands[1:] else ""
            warnings.warn(
                f"{self._case.where('[part]')}: in layer {layer}, the solid at x = {x * 1e3:.2f}, "
                f"y = {y * 1e3:.2f} mm hangs in powder with nothing below{more}",
                GfluxWarning,
                stacklevel=2,
            )


def _overhangs(cell: float, groups: Floats, pairs: list[tuple[Slab, list[Slab]]]) -> list[Overhang]:
    """Of each slab over those below it, judged on cells of this width (m)."""
    return [
        overhang_of(slab.section, reduce(Section.union, (s.section for s in below)), cell, groups)
        for slab, below in pairs
    ]

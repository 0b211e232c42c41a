"""A build in progress: its shape and its heat together, from which each layer's bed is taken."""

import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

from gflux.solver.part.build import BuildCells, StartField
from gflux.solver.part.cells.grid import CellGrid
from gflux.solver.part.geometry.sections import Section
from gflux.solver.part.geometry.shape import Shape
from gflux.solver.part.layer.bed import PowderBed, Young
from gflux.solver.part.model import PartModel
from gflux.solver.segments import Segments

_MOST_YOUNG = 16  # layers


@dataclass(frozen=True)
class Recent:
    """The heat that is less than `ripe` s old, oldest layer first. A long recoat leaves none."""

    ripe: float
    young: tuple[Young, ...] = ()

    @classmethod
    def on(cls, setting: PartModel, grid: CellGrid) -> "Recent":
        return cls(setting.handover_age(grid.cell))

    def after(self, segments: Segments, period: float) -> "Recent":
        """As the next layer starts, `period` s after the one with these segments."""
        young = []
        for rows, depth in (*self.young, Young(segments.lit(), 0.0)):
            if len(rows := rows[rows.end > period - self.ripe]):
                rows = replace(rows, start=rows.start - period, end=rows.end - period)
                young.append(Young(rows, depth))
        return Recent(self.ripe, tuple(young[-_MOST_YOUNG:]))

    def under(self, thickness: float) -> "Recent":
        return Recent(self.ripe, tuple(Young(rows, d + thickness) for rows, d in self.young))


class _Scanned(NamedTuple):
    """A layer's lit segments, the build just before them, and what was spread afterwards."""

    before: BuildCells
    segments: Segments
    period: float
    slabs: tuple[tuple[Section, float], ...] = ()


class GrowingPart:
    """For each layer: `spread` it, take its `bed`, and `scan` it.

    To try out waits, copy `build`, and let the copy `scan` and `cool`. `temperature` (K) is the
    plate's, and `shape` says how deep every layer is to be kept.
    """

    def __init__(
        self, setting: PartModel, temperature: float, grid: CellGrid, shape: Shape
    ) -> None:
        self.build, self.shape, self._temperature = BuildCells(setting, grid), shape, temperature
        self.recent = Recent.on(setting, grid)
        self._scanned: tuple[_Scanned, ...] = ()  # one for each layer with young heat

    def copy(self) -> "GrowingPart":
        twin = copy.copy(self)
        twin.build = self.build.copy()
        return twin

    def interlayer(self) -> tuple[float, float]:
        """The mean and the highest temperature (K) of the solid's top."""
        mean, highest = self.build.interlayer()
        return self._temperature + mean, self._temperature + highest

    def spread(self, section: Section, thickness: float) -> None:
        self.shape, self.recent = (
            self.shape.topped(section, thickness),
            self.recent.under(thickness),
        )
        self.build.spread(section, thickness)
        if self._scanned:
            *older, last = self._scanned
            self._scanned = (*older, last._replace(slabs=(*last.slabs, (section, thickness))))

    def start(self) -> StartField:
        """All heat but the young: the last layers are built again without it."""
        if not self._scanned:
            return self.build.start()
        first = self._scanned[0]
        build, lit = first.before.copy(), first.segments
        ripe = lit.end.argsort(kind="stable")[: len(lit) - len(self.recent.young[0].segments)]
        for layer in self._scanned:
            build.scan(lit[ripe if layer is first else slice(0)], layer.period)
            for slab in layer.slabs:
                build.spread(*slab)
        return build.start()

    def bed(self) -> PowderBed:
        setting, young = self.build.model, self.recent.young or None
        return PowderBed(setting, self._temperature, self.shape, self.start(), young)

    def scan(self, segments: Segments, period: float) -> None:
        """With absorbed segments, until the next layer starts `period` s later."""
        scanned = [*self._scanned, _Scanned(self.build.copy(), segments.lit(), period)]
        self.recent = self.recent.after(segments, period)
        kept = [n for n, layer in enumerate(scanned) if len(layer.segments)]
        self._scanned = tuple(scanned[kept[-len(self.recent.young)] :] if self.recent.young else ())
        self.build.scan(segments, period)

"""A build in progress: its shape and its heat together, from which each layer's bed is taken."""

import copy
from dataclasses import replace
from typing import NamedTuple

from gflux.solver.part.build.build import Build
from gflux.solver.part.geometry.sections import Section
from gflux.solver.part.geometry.shape import Shape
from gflux.solver.part.layer.bed import PowderBed, Young
from gflux.solver.segments import Segments

_MOST_YOUNG = 16  # layers


class _Scanned(NamedTuple):
    """A layer's lit segments, the build just before them, and what was spread afterwards."""

    before: Build
    segments: Segments
    period: float
    slabs: tuple[tuple[Section, float], ...] = ()


class GrowingPart:
    """For each layer: `spread` it, take its `bed`, and `scan` it.

    To try out waits, copy `build`, and let the copy `scan` and `cool`. `temperature` (K) is the
    plate's, and `shape` says how deep every layer is to be kept.
    """

    def __init__(self, build: Build, temperature: float, shape: Shape) -> None:
        self.build = build
        self.shape = shape
        self._temperature = temperature
        # Too young for the build's cells, oldest layer first. A long recoat leaves none.
        self._young: tuple[Young, ...] = ()
        self._scanned: tuple[_Scanned, ...] = ()  # the layers since the first of those

    def copy(self) -> "GrowingPart":
        other = copy.copy(self)
        other.build = self.build.copy()
        return other

    def spread(self, section: Section, thickness: float) -> None:
        """Add a cold layer that is `thickness` m thick."""
        self.shape = self.shape.topped(section, thickness)
        self._young = tuple(Young(rows, depth + thickness) for rows, depth in self._young)
        self.build.spread(section, thickness)
        if self._scanned:
            *older, last = self._scanned
            self._scanned = (*older, last._replace(slabs=(*last.slabs, (section, thickness))))

    def bed(self) -> PowderBed:
        build = self._without_young_heat()
        young = self._young or None
        return PowderBed(
            build.model, self._temperature, self.shape, build.starts(), young, build.groups
        )

    def _without_young_heat(self) -> Build:
        """The last layers are built again, with only the oldest one's early segments."""
        if not self._scanned:
            return self.build
        first = self._scanned[0]
        build = first.before.copy()
        old_count = len(first.segments) - len(self._young[0].segments)
        old = first.segments[first.segments.end.argsort(kind="stable")[:old_count]]
        for layer in self._scanned:
            build.scan(old if layer is first else old[:0], layer.period)
            for slab in layer.slabs:
                build.spread(*slab)
        return build

    def scan(self, segments: Segments, period: float) -> None:
        """With absorbed segments, until the next layer starts `period` s later."""
        young_since = period - self.build.handover_age
        young = []
        for rows, depth in (*self._young, Young(segments.lit(), 0.0)):
            if len(rows := rows[rows.end > young_since]):
                rows = replace(rows, start=rows.start - period, end=rows.end - period)
                young.append(Young(rows, depth))
        self._young = tuple(young[-_MOST_YOUNG:])
        scanned = [*self._scanned, _Scanned(self.build.copy(), segments.lit(), period)]
        lit = [number for number, layer in enumerate(scanned) if len(layer.segments)]
        self._scanned = tuple(scanned[lit[-len(self._young)] :] if self._young else ())
        self.build.scan(segments, period)

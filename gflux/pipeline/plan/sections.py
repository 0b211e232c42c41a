"""Where a part's shape comes from: each layer of a scan file, or of a mesh, gives one section."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from gflux.case.case import Case
from gflux.case.files import require
from gflux.errors import InputError
from gflux.pipeline.execute.workers import Job, Workers
from gflux.pipeline.layers.source import LayerSource
from gflux.pipeline.plan.overview import Overview
from gflux.scan.layers.layers import ScanLayers
from gflux.scan.scan import Layer, Scan
from gflux.solver.part.geometry.sections import Section
from gflux.solver.part.geometry.shape import SLACK
from gflux.solver.part.geometry.widths import TrackWidths
from gflux.solver.segments import Box, Floats

POWDER = -1  # in place of a section's number: nothing is solid

_AT_ONCE = 8  # of a mesh's sections, in a job
_USUAL_LAYER = 50e-6  # m, where a file has only one height
_GAP = 3  # usual layers: a longer step in height skips layers in which nothing is lit
_SAME_HEIGHT = 1e-7  # m

Piece = tuple[int, float]  # a section's number, and a thickness in m


class Traced(NamedTuple):
    """A section in a few kB, with the length (m) of its outline and its box."""

    packed: bytes
    outline: float
    box: Box

    @classmethod
    def of(cls, section: Section) -> "Traced":
        return cls(section.packed(), section.outline, section.box)


@dataclass(frozen=True, eq=False)
class Source:
    """A scan's layers or a mesh's areas, and the slabs that each scanned layer adds."""

    layers: Scan | Sequence[Any]
    slabs: list[list[Piece]]

    @classmethod
    def of(cls, case: Case, overview: Overview) -> "Source":
        assert case.part is not None
        scan = overview.scan
        if case.part.shape is not None:
            require(case.part.shape, case.where("[part] shape"))
            return _of_mesh_file(case, overview) or _of_scan_file(case, overview)
        if scan.sections is not None and scan.section_heights is not None:
            return cls(scan.sections, _by_height(scan.section_heights, overview))
        whole = _from_the_bottom(scan)
        below = scan.first_layer - whole.first_layer
        slabs: list[list[Piece]] = [[] for _ in range(len(overview))]
        waiting: list[Piece] = []
        for number, thickness in _pieces(_heights(whole)):
            waiting.append((number, thickness))
            if 0 <= number - below < len(slabs):
                slabs[number - below] = waiting
                waiting = []
        return cls(whole, slabs)

    @property
    def is_mesh(self) -> bool:
        return not isinstance(self.layers, Scan)

    def trace(
        self, count: int, tracks: TrackWidths, pitch: float, workers: Workers
    ) -> list[Traced]:
        """The first `count` sections, on lines `pitch` m apart."""
        if isinstance(self.layers, Scan):
            work = partial(_swept, tracks, pitch)
            return LayerSource(self.layers).map(work, range(count), workers)
        areas = Job.holding(self.layers)
        groups = [range(count)[first : first + _AT_ONCE] for first in range(0, count, _AT_ONCE)]
        jobs = (Job(partial(_sliced, group, pitch), [areas]) for group in groups)
        return list(chain(*workers.gather(jobs, total=len(groups) * (len(groups) > 2))))


def _of_scan_file(case: Case, overview: Overview) -> Source:
    heights = _heights(scan := case.read_shape())
    bottom = heights[0] - _pieces(heights)[0][1]
    lowest, highest = overview.z[[0, -1]]
    if lowest < bottom + _SAME_HEIGHT or highest > heights[-1] + _USUAL_LAYER:
        raise InputError(
            f"{case.where('[part] shape')}: reaches from z = {bottom * 1e3:g} to "
            f"{heights[-1] * 1e3:g} mm, but the scanned layers' tops lie from {lowest * 1e3:g} to "
            f"{highest * 1e3:g} mm"
        )
    return Source(scan, _by_height(heights, overview))


def _of_mesh_file(case: Case, overview: Overview) -> Source | None:
    """Cut at the scan's layers. It rests on z = 0, or else under a first layer that misses it."""
    from gflux.scan.meshes.sections import Sections
    from gflux.scan.read import mesh_sections

    assert case.part is not None and case.part.shape is not None
    heights = np.unique(_heights(_from_the_bottom(overview.scan)))
    first = case.scan.layer_thickness or _pieces(heights)[0][1]
    bottom = heights[0] - first
    probe = mesh_sections(case.part.shape, [bottom + first / 2], case.scan.unit)
    if probe is None:
        return None
    if bottom > first / 2 and not probe[0].is_empty:
        lower = np.linspace(0, bottom, round(bottom / first) + 1)
        heights = np.append(lower[1:], heights)
        bottom = 0.0
    middles = heights - np.diff(heights, prepend=bottom) / 2 - bottom
    slabs = _by_height(heights, overview, np.diff(heights, prepend=bottom))
    return Source(Sections(probe.meshes, middles), slabs)


def _by_height(
    heights: Floats, overview: Overview, thicknesses: Floats | None = None
) -> list[list[Piece]]:
    """The slabs of layers with these tops (m), shared out among the scanned layers."""
    pieces = _pieces(heights) if thicknesses is None else list(enumerate(thicknesses.tolist()))
    tops = np.cumsum([thickness for _, thickness in pieces])
    tops += heights[-1] - tops[-1]
    spans = zip([-math.inf, *overview.z[:-1]], overview.z, strict=True)
    return [_between(pieces, tops, low, high) for low, high in spans]


def _swept(tracks: TrackWidths, pitch: float, scan: Scan, _index: int, layer: Layer) -> Traced:
    lit = scan.absorbed(layer).lit()
    return Traced.of(Section.swept(lit, tracks.widths(lit), pitch))


def _sliced(numbers: range, pitch: float, areas: Sequence[Any]) -> list[Traced]:
    return [Traced.of(Section.of_polygons(areas[number], pitch)) for number in numbers]


def _from_the_bottom(scan: Scan) -> Scan:
    """With all the layers of its file, as they were before any tuning."""
    if scan.tuned_from is not None:
        return _from_the_bottom(scan.tuned_from)
    if not isinstance(scan.layers, ScanLayers):
        return scan
    from gflux.scan.read import all_layers

    return replace(scan, layers=all_layers(scan.layers), first_layer=0)


def _heights(scan: Scan) -> Floats:
    if isinstance(scan.layers, ScanLayers):
        return np.array([scan.layers.z(number) for number in range(len(scan))])
    return np.array([layer.z for layer in scan])


def _pieces(heights: Floats) -> list[Piece]:
    """All the slabs. The first layer is as thick as the next, and lies on the plate."""
    steps = np.diff(heights)
    steps[steps < _SAME_HEIGHT] = 0
    real = steps[steps > 0]
    alone = heights[0] if 1e-5 <= heights[0] <= 2e-4 else _USUAL_LAYER
    usual = float(np.sort(real)[(len(real) - 1) // 2] if len(real) else alone)
    pieces = [(0, float(real[0]) if len(real) and real[0] <= _GAP * usual else usual)]
    for number, step in enumerate(steps.tolist(), 1):
        is_gap = step > _GAP * usual + SLACK and len(real) > 2
        pieces += [(POWDER, step - usual), (number, usual)] if is_gap else [(number, step)]
    return pieces


def _between(pieces: list[Piece], tops: Floats, low: float, high: float) -> list[Piece]:
    """The parts of the pieces between two heights; at least one, if only of no thickness."""
    first, last = np.searchsorted(tops, [low + _SAME_HEIGHT, high - _SAME_HEIGHT])
    last = min(last, len(pieces) - 1)
    slabs = []
    for n in range(min(first, last), last + 1):
        number, thickness = pieces[n]
        top = high if n == last else tops[n]
        slabs.append((number, max(float(top - max(tops[n] - thickness, low)), 0.0)))
    return slabs

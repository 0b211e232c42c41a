"""Where a part's shape comes from: each layer of a scan file, or of a mesh, gives one section."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gflux.case.case import Case
from gflux.case.files import require
from gflux.case.load import is_case_file
from gflux.errors import InputError
from gflux.pipeline.plan.overview import Overview
from gflux.pipeline.plan.part.tracing import SAME_HEIGHT, Tracks
from gflux.scan.layers.layers import ScanLayers
from gflux.scan.scan import Scan
from gflux.solver.part.geometry.shape import SLACK
from gflux.solver.segments import Floats

POWDER = -1  # in place of a section's number: nothing is solid

_USUAL_LAYER = 50e-6  # m, where a file has only one height
_GAP = 3  # usual layers: a longer step in height skips layers in which nothing is lit

Piece = tuple[int, float]  # a section's number, and a thickness in m


@dataclass(frozen=True, eq=False)
class Source:
    """What each section is made of, and the slabs that each scanned layer adds.

    That is the `areas` of meshes, the `tracks` of paths and of walls, or both.
    """

    areas: Sequence[Any] | None
    tracks: Tracks | None
    slabs: list[list[Piece]]

    @classmethod
    def of(cls, case: Case, overview: Overview) -> "Source":
        assert case.part is not None
        scan = overview.scan
        if case.part.shape is not None:
            require(case.part.shape, case.where("[part] shape"))
            of_mesh = None if is_case_file(case.part.shape) else _of_mesh_file(case, overview)
            return of_mesh or _of_scan_file(case, overview)
        if scan.sections is not None and scan.section_heights is not None:
            tracks = Tracks.beside_meshes(_from_the_bottom(scan), scan.section_heights)
            return cls(scan.sections, tracks, _by_height(scan.section_heights, overview))
        whole = _from_the_bottom(scan)
        below = scan.first_layer - whole.first_layer
        slabs: list[list[Piece]] = [[] for _ in range(len(overview))]
        waiting: list[Piece] = []
        for number, thickness in _pieces(_heights(whole)):
            waiting.append((number, thickness))
            if 0 <= number - below < len(slabs):
                slabs[number - below] = waiting
                waiting = []
        return cls(None, Tracks.of(whole), slabs)

    @property
    def has_paths(self) -> bool:
        """Whether tracks other than supports make solid, so that their width must be known."""
        return self.areas is None or bool(self.tracks and self.tracks.has_paths)


def _of_scan_file(case: Case, overview: Overview) -> Source:
    scan = case.read_shape()
    heights = _heights(scan) if scan.section_heights is None else scan.section_heights
    bottom = heights[0] - _pieces(heights)[0][1]
    lowest, highest = overview.z[[0, -1]]
    if lowest < bottom + SAME_HEIGHT or highest > heights[-1] + _USUAL_LAYER:
        raise InputError(
            f"{case.where('[part] shape')}: reaches from z = {bottom * 1e3:g} to "
            f"{heights[-1] * 1e3:g} mm, but the scanned layers' tops lie from {lowest * 1e3:g} to "
            f"{highest * 1e3:g} mm"
        )
    tracks = Tracks.of(scan) if scan.sections is None else Tracks.beside_meshes(scan, heights)
    return Source(scan.sections, tracks, _by_height(heights, overview))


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
    return Source(Sections(probe.meshes, middles), None, slabs)


def _by_height(
    heights: Floats, overview: Overview, thicknesses: Floats | None = None
) -> list[list[Piece]]:
    """The slabs of layers with these tops (m), shared out among the scanned layers."""
    pieces = _pieces(heights) if thicknesses is None else list(enumerate(thicknesses.tolist()))
    tops = np.cumsum([thickness for _, thickness in pieces])
    tops += heights[-1] - tops[-1]
    spans = zip([-math.inf, *overview.z[:-1]], overview.z, strict=True)
    return [_between(pieces, tops, low, high) for low, high in spans]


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
    steps[steps < SAME_HEIGHT] = 0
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
    first, last = np.searchsorted(tops, [low + SAME_HEIGHT, high - SAME_HEIGHT])
    last = min(last, len(pieces) - 1)
    slabs = []
    for n in range(min(first, last), last + 1):
        number, thickness = pieces[n]
        top = high if n == last else tops[n]
        slabs.append((number, max(float(top - max(tops[n] - thickness, low)), 0.0)))
    return slabs

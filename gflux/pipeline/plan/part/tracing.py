"""Works out a part's sections on the workers: the areas of meshes, and what tracks sweep."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from gflux.pipeline.execute.workers import Job, Workers
from gflux.pipeline.layers.source import LayerRef, LayerSource
from gflux.scan.layers.layers import ScanLayers
from gflux.scan.meshes.sections import Sections
from gflux.scan.scan import Scan
from gflux.solver.part.geometry.groups import grouped
from gflux.solver.part.geometry.sections import Section
from gflux.solver.part.geometry.widths import TrackWidths
from gflux.solver.roles import SUPPORT
from gflux.solver.segments import Floats, Segments

SAME_HEIGHT = 1e-7  # m

_AT_ONCE = 8  # sections in a job
_BYTES_IN_JOB = 16e6
_MOST_SKIPPED = 4  # layers that one thick layer may stand for

Kind = tuple[int, bool]  # a part, and whether it is that part's supports
Pick = tuple[int, frozenset[Kind] | None]  # a layer's index, and those of its tracks, or all


class Traced(NamedTuple):
    """A section in a few kB, the length (m) of its outline, and the boxes of its groups."""

    packed: bytes
    outline: float
    groups: Floats

    @classmethod
    def of(cls, section: Section) -> "Traced":
        return cls(section.packed(), section.outline, grouped(section.boxes))


@dataclass(frozen=True, eq=False)
class Tracks:
    """For each section, the `picks` of a scan's tracks that make solid in it."""

    scan: Scan
    picks: list[list[Pick]]
    has_paths: bool = True

    @classmethod
    def of(cls, scan: Scan) -> "Tracks":
        """With a section for each of its layers."""
        picks: list[list[Pick]] = [[(index, None)] for index in range(len(scan))]
        if isinstance(layers := scan.layers, ScanLayers):
            heights = np.array([layers.z(index) for index in range(len(layers))])
            _reach_down(picks, heights, heights, _kinds(layers, with_meshes=True))
        return cls(scan, picks)

    @classmethod
    def beside_meshes(cls, scan: Scan, heights: Floats) -> "Tracks | None":
        """For sections with these tops (m): the meshes' supports, and any files of paths."""
        layers = scan.layers
        if not isinstance(layers, ScanLayers) or not any(kinds := _kinds(layers, False)):
            return None
        tops = np.array([layers.z(index) for index in range(len(layers))])
        picks: list[list[Pick]] = [[] for _ in heights]
        for index, section in enumerate(heights.searchsorted(tops - SAME_HEIGHT).tolist()):
            picks[section] += [(index, kinds[index])] * bool(kinds[index])
        _reach_down(picks, heights, tops, kinds)
        return cls(scan, picks, any(not is_support for own in kinds for _, is_support in own))


def _kinds(layers: ScanLayers, with_meshes: bool) -> list[frozenset[Kind]]:
    """What each layer melts. Without meshes that is still their supports, which may be walls."""
    found = []
    for stack in layers.stacks:
        kinds: set[Kind] = set()
        for source, layer in stack:
            member = layers.members[source]
            is_swept = with_meshes or member.file.mesh is None
            kinds |= {kind for kind in member.kinds(layer) if is_swept or kind[1]}
        found.append(frozenset(kinds))
    return found


def _reach_down(
    picks: list[list[Pick]], heights: Floats, tops: Floats, kinds: list[frozenset[Kind]]
) -> None:
    """Add what is scanned in thicker layers than the rest, as supports often are, to those skipped.

    `heights` are the sections' tops, and `tops` those of the layers, in m.
    """
    by_kind: dict[Kind, list[int]] = {}
    for index, own in enumerate(kinds):
        for kind in own:
            by_kind.setdefault(kind, []).append(index)
    for kind, indices in by_kind.items():
        steps = np.diff(tops[indices])
        usual = float(np.median(steps)) if len(steps) > 1 else 0.0
        bottoms = tops[indices] - np.append(usual, steps * (steps < 1.5 * usual))
        firsts = heights.searchsorted(bottoms + SAME_HEIGHT)
        stops = heights.searchsorted(tops[indices] - SAME_HEIGHT)
        for number in np.flatnonzero((firsts < stops) & (stops - firsts <= _MOST_SKIPPED)):
            for section in range(firsts[number], stops[number]):
                picks[section].append((indices[number], frozenset([kind])))


class _Recipe(NamedTuple):
    """What a job needs to make one section."""

    number: int
    picks: list[tuple[LayerRef, frozenset[Kind] | None]]


def trace(
    areas: Sequence[Any] | None,
    tracks: Tracks | None,
    count: int,
    widths: TrackWidths,
    pitch: float,
    workers: Workers,
) -> list[Traced]:
    """The first `count` sections, on lines `pitch` m apart."""
    source = LayerSource(tracks.scan) if tracks else None
    needs = [Job.holding(areas), source.held if source else Job.holding(None)]
    most = max(min(_AT_ONCE, count // (2 * workers.count)), 1)

    def jobs() -> Iterator[Job]:
        recipes: list[_Recipe] = []
        size = 0
        for number in range(count):
            picks = (
                [(source.ref(n), own) for n, own in tracks.picks[number]]
                if tracks and source
                else []
            )
            recipes.append(_Recipe(number, picks))
            size += sum(ref.nbytes for ref, _ in picks)
            if len(recipes) == most or size > _BYTES_IN_JOB or number == count - 1:
                yield Job(partial(_traced, recipes, widths, pitch), needs, size)
                recipes = []
                size = 0

    return list(chain(*workers.gather(jobs())))


def _traced(
    recipes: list[_Recipe],
    widths: TrackWidths,
    pitch: float,
    areas: Sequence[Any] | None,
    source: LayerSource | None,
) -> list[Traced]:
    found = []
    for number, picks in recipes:
        area = None
        section = Section.empty(pitch)
        if areas is not None:
            # With their tracks at hand, walls are as thick as those are wide.
            area = areas.bodies(number) if source and isinstance(areas, Sections) else areas[number]
            section = Section.of_polygons(area, pitch)
        for ref, kinds in picks:
            assert source is not None
            lit = _picked(source.absorbed(ref).lit(), kinds, area)
            section = section.union(Section.swept(lit, widths.widths(lit), pitch))
        found.append(Traced.of(section))
    return found


def _picked(lit: Segments, kinds: frozenset[Kind] | None, area: Any) -> Segments:
    """Those of these kinds, but for the hatching of supports that the shapely `area` has."""
    import shapely

    is_support = lit.labels("role") == SUPPORT
    is_picked = np.ones(len(lit), bool)
    if kinds is not None:
        wanted = [2 * part + of_supports for part, of_supports in kinds]
        is_picked = np.isin(2 * lit.labels("part") + is_support, wanted)
    if area is not None:
        own = lit[is_support]
        shapely.prepare(area)
        is_inside = shapely.intersects_xy(area, (own.x0 + own.x1) / 2, (own.y0 + own.y1) / 2)
        is_picked[is_support] &= ~is_inside
    return lit[is_picked]

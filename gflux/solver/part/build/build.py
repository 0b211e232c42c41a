"""A build's heat: on one grid, or on a coarse one with a fine nest around each group of parts.

The coarse grid holds all parts, the plate and the powder, so it keeps the energy, and lets parts
feel each other. A nest takes from it only the heat at its own sides, where that is smooth.
"""

from dataclasses import dataclass, replace

import numpy as np

from gflux.solver.part.build.cells import BuildCells, StartField, Top
from gflux.solver.part.build.layout import Layout
from gflux.solver.part.cells.deposit import NARROW
from gflux.solver.part.cells.doses import X, Y, doses_of
from gflux.solver.part.geometry.groups import boxes_of, distances, nearest, room_of
from gflux.solver.part.geometry.sections import Section
from gflux.solver.part.geometry.shape import Shape
from gflux.solver.part.model import PartModel
from gflux.solver.roles import HEATING
from gflux.solver.segments import Floats, Segments


@dataclass(frozen=True, eq=False)
class Build:
    """Its `grids` are the whole and then the nests, whose `groups` are boxes (m; n, 4).

    Temperatures are rises in K. It changes as it is spread, scanned and cooled; a `copy` is cheap.
    """

    grids: tuple[BuildCells, ...]
    groups: Floats

    @classmethod
    def bare(cls, model: PartModel, layout: Layout) -> "Build":
        """The plate alone."""
        return cls(
            tuple(BuildCells(model, g) for g in (layout.whole, *layout.nests)), layout.groups
        )

    @classmethod
    def resumed(
        cls, model: PartModel, starts: tuple[StartField, ...], groups: Floats, shape: Shape
    ) -> "Build":
        """From a layer's start fields and its shape."""
        shapes = [shape, *(shape.within(room_of(group)) for group in groups[: len(starts) - 1])]
        grids = (BuildCells.resumed(model, *own) for own in zip(starts, shapes, strict=True))
        return cls(tuple(grids), groups)

    def copy(self) -> "Build":
        return replace(self, grids=tuple(cells.copy() for cells in self.grids))

    def starts(self) -> tuple[StartField, ...]:
        """The heat as it is now, for a layer that has just been spread."""
        return tuple(cells.start() for cells in self.grids)

    @property
    def model(self) -> PartModel:
        return self.grids[0].model

    @property
    def finest(self) -> tuple[BuildCells, ...]:
        """The grids that tell the parts' temperatures."""
        return self.grids[1:] or self.grids

    @property
    def handover_age(self) -> float:
        """The age (s) from which heat is smooth enough for all of those."""
        return self.model.handover_age(max(cells.grid.cell for cells in self.finest))

    @property
    def rises(self) -> Floats:
        """Of all their cells, in one row."""
        return np.concatenate([cells.rises[0].ravel() for cells in self.finest])

    def spread(self, section: Section, thickness: float) -> None:
        """Add a cold layer, in m. One without thickness adds its solid to the top."""
        self.grids[0].spread(section, thickness)
        for nest, group in zip(self.grids[1:], self.groups, strict=False):
            nest.spread(section.within(room_of(group)), thickness)

    def scan(self, segments: Segments, seconds: float | None = None) -> None:
        """Heat the top with absorbed segments, and go on to `seconds`, or to the beam's end."""
        lit = segments.lit()
        seconds = float(lit.end.max(initial=0)) if seconds is None else seconds
        whole, *nests = self.grids
        whole.scan(lit, seconds)
        for nest, own in zip(nests, self._shares(lit) if nests else (), strict=True):
            nest.set_in(whole)
            nest.scan(own, seconds)

    def cool(self, seconds: float) -> None:
        whole, *nests = self.grids
        whole.cool(seconds)
        for nest in nests:
            nest.set_in(whole)
            nest.cool(seconds)

    def _shares(self, lit: Segments) -> list[Segments]:
        """Each group's own segments, and the wide ones that may warm the powder around it."""
        owner = nearest(self.groups, (lit.x0 + lit.x1) / 2, (lit.y0 + lit.y1) / 2)
        wide = np.flatnonzero((lit.sigma >= NARROW) | (lit.labels("role") == HEATING))
        wide_boxes = boxes_of(lit[wide])
        found = []
        for number, (nest, group) in enumerate(zip(self.finest, self.groups, strict=True)):
            is_own = owner == number
            is_own[wide] |= distances(group, wide_boxes) < group[0] - nest.grid.x[0]
            found.append(lit[is_own])
        return found

    def interlayer(self) -> tuple[float, float]:
        """The mean and the highest rise over the top's solid; over all the top, if none is."""
        tops = [cells.top() for cells in self.finest]
        if not any(top.area.any() for top in tops):
            tops = [top._replace(area=np.ones_like(top.area)) for top in tops]
        return _mean_and_highest(tops)

    def interlayer_by_part(self, scanned: Segments, count: int) -> Floats:
        """The same for each of `count` parts, shape (count, 2); NaN for one that the top lacks.

        `scanned` are the top's lit segments. Its solid belongs to the part of the nearest of them.
        """
        melted = scanned[scanned.labels("role") != HEATING]
        owner = nearest(self.groups, melted.x0, melted.y0) * (len(self.grids) > 1)
        tops: dict[int, list[Top]] = {}
        for number, cells in enumerate(self.finest):
            for part, top in _tops_by_part(cells, melted[owner == number]).items():
                tops.setdefault(part, []).append(top)
        found = np.full((count, 2), np.nan)
        for part, own in tops.items():
            found[part] = _mean_and_highest(own)
        return found


def _mean_and_highest(tops: list[Top]) -> tuple[float, float]:
    area = np.concatenate([top.area.ravel() for top in tops])
    rise = np.concatenate([top.rise.ravel() for top in tops])
    if not area.any():
        return np.nan, np.nan
    return float(np.average(rise, weights=area)), float(rise[area > 0].max())


def _tops_by_part(cells: BuildCells, melted: Segments) -> dict[int, Top]:
    """Two parts that share a cell both count it."""
    from scipy.ndimage import distance_transform_edt

    top = cells.top()
    labels = melted.labels("part")
    parts = np.unique(labels).tolist()
    if len(parts) < 2:
        return dict.fromkeys(parts, top)
    grid = cells.grid
    scanned = {}
    owner = np.full(top.area.shape, -1)
    for part in parts:
        doses = doses_of(melted[labels == part], grid.cell / 2, np.inf)
        rows = grid.y[1:-1].searchsorted(doses[:, Y])
        scanned[part] = rows, grid.x[1:-1].searchsorted(doses[:, X])
        owner[scanned[part]] = part
    owner = owner[tuple(distance_transform_edt(owner < 0, None, False, True))]
    found = {}
    for part in parts:
        is_own = owner == part
        is_own[scanned[part]] = True
        found[part] = Top(top.area[is_own], top.rise[is_own])
    return found

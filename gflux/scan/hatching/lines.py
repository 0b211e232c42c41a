"""Filling an area with lines: whole, in stripes or in islands."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gflux.errors import InputError
from gflux.scan.beam import check_keys, flag, quantity
from gflux.scan.limits import MAX_LAYER_LINES, MIN_SPACING, MIN_STRIPE
from gflux.scan.moves import between, subdivide
from gflux.solver.roles import HATCH
from gflux.solver.segments import Floats
from gflux.units import to_si

SLIVER = 1e-9  # m: shorter lines are rounding noise at a corner or a stripe's edge
_LEAST_PART = 1e-6  # m: a line is not cut this near its ends

Indices = NDArray[np.int64]


@dataclass(frozen=True)
class Hatching:
    """The keys of `hatch`: lengths in m, and angles in degrees. NaN is no stripe or island."""

    spacing: float
    angle: float = 0.0
    rotation: float = 0.0
    stripe: float = math.nan
    inset: float = 0.0
    island: float = math.nan
    overlap: float = 0.0
    snake: bool = True
    across: bool = False

    @classmethod
    def parse(cls, given: Mapping[str, Any], where: str = "") -> "Hatching":
        check_keys(given, [field.name for field in fields(cls)], where.rstrip("."))
        if given.get("spacing") is None:
            raise InputError(f'{where}spacing: is needed, as in spacing = "0.1 mm"')
        stripe, island = (
            quantity(given.get(key), "length", where + key, True, MIN_STRIPE) or math.nan
            for key in ("stripe", "island")
        )
        if stripe > 0 and island > 0:
            raise InputError(f"{where}island: takes the place of stripe; give only one of the two")
        found = cls(
            quantity(given["spacing"], "length", f"{where}spacing", least=MIN_SPACING),
            to_si(given.get("angle") or 0, "angle", f"{where}angle"),
            to_si(given.get("rotation") or 0, "angle", f"{where}rotation"),
            stripe,
            quantity(given.get("inset") or 0, "length", f"{where}inset", zero=True),
            island,
            quantity(given.get("overlap") or 0, "length", f"{where}overlap", zero=True),
            flag(given.get("snake"), f"{where}snake", default=True),
            flag(given.get("across"), f"{where}across"),
        )
        if found.overlap >= found.width:
            raise InputError(
                f"{where}overlap: {found.overlap:g} m is not less than the width of a stripe or "
                f"an island, {found.width:g} m; check its unit"
            )
        return found

    @property
    def width(self) -> float:
        """Of a stripe or an island, m; NaN with neither."""
        return self.island if self.island > 0 else self.stripe

    def turn(self, layer: int) -> Floats:
        """The matrix that turns row vectors into the frame in which a layer's lines run along x."""
        angle = math.radians((self.angle + layer * self.rotation) % 360)
        cos, sin = (0.0 if abs(v) < 1e-15 else v for v in (math.cos(angle), math.sin(angle)))
        return np.array([[cos, -sin], [sin, cos]])


def _check_lines(count: float, key: str, value: float) -> None:
    if not count <= MAX_LAYER_LINES:
        raise InputError(
            f"hatch.{key} = {value:g} m makes {count:,.0f} lines in one layer, past the limit of "
            f"{MAX_LAYER_LINES:,}"
        )


def polygons_of(area: Any) -> NDArray[np.object_]:
    """The polygons in any shapely geometry."""
    import shapely

    parts = shapely.get_parts(shapely.get_parts(area))
    return parts[(shapely.get_type_id(parts) == 3) & ~shapely.is_empty(parts)]


class Edges(NamedTuple):
    """The sides of polygons from `a` to `b`, shape (n, 2), ring by ring, and whose each is."""

    a: Floats
    b: Floats
    polygon: Indices

    @classmethod
    def of(cls, polygons: NDArray[np.object_], turn: Floats | None = None) -> "Edges":
        import shapely

        rings, owner = shapely.get_rings(polygons, return_index=True)
        points, ring = shapely.get_coordinates(rings, return_index=True)
        points = points if turn is None else points @ turn
        at = np.flatnonzero(ring[1:] == ring[:-1])
        return cls(points[at], points[at + 1], owner[ring[at]])


class _Stretches(NamedTuple):
    """Parts of numbered lines, from `entry` to `leave` (m), in the lines' own frame.

    They are scanned in the order of their `rank`.
    """

    polygon: Indices
    line: Floats
    entry: Floats
    leave: Floats
    role: Indices
    rank: Indices

    def rows(self, chosen: NDArray[Any]) -> "_Stretches":
        return _Stretches(*(column[chosen] for column in self))


class _Frame(NamedTuple):
    """Where lines run along x: a matrix that turns row vectors, and the area's least x and y."""

    turn: Floats
    left: float
    low: float

    def crosswise(self) -> "_Frame":
        return _Frame(self.turn[:, ::-1], self.low, self.left)

    def crossings(self, polygons: NDArray[np.object_], spacing: float) -> _Stretches:
        """The stretches inside polygons. Line n lies n + 1/2 spacings above `low`."""
        a, b, owner = Edges.of(polygons, self.turn)
        level_a = (a[:, 1] - self.low) / spacing - 0.5
        level_b = (b[:, 1] - self.low) / spacing - 0.5
        first = np.ceil(np.minimum(level_a, level_b))
        counts = np.ceil(np.maximum(level_a, level_b)) - first
        _check_lines(counts.sum() / 2, "spacing", spacing)
        edge, part, _ = subdivide(counts.astype(np.int64))
        line = first[edge] + np.rint(part * counts[edge])
        along = between(a[edge, 0], b[edge, 0], (line - level_a[edge]) / (level_b - level_a)[edge])
        order = np.lexsort((along, line, owner[edge]))
        entries = order[0::2]
        role = np.full(len(entries), HATCH)
        polygon = owner[edge[entries]]
        return _Stretches(polygon, line[entries], along[entries], along[order[1::2]], role, polygon)

    def placed(self, found: _Stretches, spacing: float) -> Floats:
        """The stretches on the plate, shape (n, 4)."""
        across = self.low + (found.line + 0.5) * spacing
        ends = np.stack([found.entry, across, found.leave, across], axis=1).reshape(-1, 2)
        return (ends @ self.turn.T).reshape(-1, 4)


def _in_stripes(found: _Stretches, left: float, settings: Hatching) -> tuple[_Stretches, Floats]:
    """Cut at every `width` from `left`, with the overlap at each cut; and each one's stripe."""
    width = settings.width
    if math.isnan(width):
        found = found.rows(found.leave - found.entry > SLIVER)
        return found, np.zeros(len(found.line))
    first = np.floor((found.entry - left) / width)
    counts = np.floor((found.leave - left) / width) - first + 1
    _check_lines(counts.sum(), "island" if settings.island > 0 else "stripe", width)
    row, part, _ = subdivide(counts.astype(np.int64))
    stripe = first[row] + np.rint(part * counts[row])
    whole = found.rows(row)
    entry = np.maximum(whole.entry, left + stripe * width)
    leave = np.minimum(whole.leave, left + (stripe + 1) * width)
    # The overlap would make a line of what single precision leaves beyond a stripe's edge.
    is_kept = leave - entry > (_LEAST_PART if settings.overlap else SLIVER)
    found = whole._replace(
        entry=np.maximum(whole.entry, entry - settings.overlap),
        leave=np.minimum(whole.leave, leave + settings.overlap),
    )
    return found.rows(is_kept), stripe[is_kept]


def _with_skin(lines: _Stretches, inside: _Stretches, role: int) -> _Stretches:
    """The lines, with their plain hatching cut at the ends of `inside` and given `role` outside."""
    # Complex numbers sort by their real part first: here by line, then along it.
    marks = np.sort(np.append(inside.line + 1j * inside.entry, inside.line + 1j * inside.leave))
    low = np.minimum(lines.entry, lines.leave)
    high = np.maximum(lines.entry, lines.leave)
    first = np.searchsorted(marks, lines.line + 1j * (low + _LEAST_PART))
    cuts = np.maximum(np.searchsorted(marks, lines.line + 1j * (high - _LEAST_PART)) - first, 0)
    cuts *= lines.role == HATCH
    row, share, _ = subdivide(cuts + 1)
    parts = lines.rows(row)
    first = first[row]
    cuts = cuts[row]
    part = np.rint(share * (cuts + 1)).astype(np.int64)
    mark = np.where(parts.leave > parts.entry, first + part, first + cuts - 1 - part)
    leave = np.where(part == cuts, parts.leave, np.append(marks.imag, 0.0)[mark])
    parts = parts._replace(entry=np.where(part == 0, parts.entry, np.roll(leave, 1)), leave=leave)
    parts = parts.rows(parts.entry != parts.leave)
    is_outside = np.searchsorted(marks, parts.line + 0.5j * (parts.entry + parts.leave)) % 2 == 0
    return parts._replace(role=np.where(is_outside & (parts.role == HATCH), role, parts.role))


class Fill:
    """The lines that fill polygons in layer number `layer`, whatever the inset.

    They go polygon by polygon, unless `across`; then by stripe, or by row of islands and island;
    then line by line.
    """

    def __init__(self, polygons: NDArray[np.object_], settings: Hatching, layer: int) -> None:
        self._settings = settings
        turn = settings.turn(layer)
        edges = Edges.of(polygons, turn)
        corners = np.full((len(polygons), 2), np.inf)
        np.minimum.at(corners, edges.polygon, edges.a)
        self._frames = [_Frame(turn, *corners.min(axis=0, initial=np.inf))]
        if settings.island > 0:
            self._frames.append(self._frames[0].crosswise())
        polygon_rank = np.argsort(np.lexsort(corners.T)) * (not settings.across)
        laid = [self._laid(polygons, number, polygon_rank) for number in range(len(self._frames))]
        ranks = np.argsort(np.lexsort(np.hstack([keys for _, keys in laid])))
        self._stretches = [
            found._replace(rank=rank)
            for (found, _), rank in zip(laid, np.split(ranks, [len(laid[0][0].line)]), strict=False)
        ]

    def _laid(
        self, polygons: NDArray[np.object_], number: int, polygon_rank: Indices
    ) -> tuple[_Stretches, Floats]:
        """One frame's stretches in their direction, and the keys (5, n) that they sort by."""
        settings = self._settings
        frame = self._frames[number]
        found, along = _in_stripes(
            frame.crossings(polygons, settings.spacing), frame.left, settings
        )
        cells = np.array([along, np.zeros(len(along))])
        if settings.island > 0:
            cells[1] = np.floor((found.line + 0.5) * settings.spacing / settings.island)
            is_own = cells.sum(axis=0) % 2 == number
            found = found.rows(is_own)
            cells = cells[::-1, is_own] if number else cells[:, is_own]
        is_back = (found.line % 2 == 1) & settings.snake
        entry = np.where(is_back, found.leave, found.entry)
        leave = np.where(is_back, found.entry, found.leave)
        keys = [np.where(is_back, -entry, entry), found.line, *cells, polygon_rank[found.polygon]]
        return found._replace(entry=entry, leave=leave), np.array(keys)

    def lines(self, skins: Mapping[int, Any] = {}) -> tuple[Floats, Indices]:
        """The lines, shape (n, 4) as x0, y0, x1, y1, and their roles.

        `skins` has a shapely area for some roles. What lies outside it has the first such role.
        """
        spacing = self._settings.spacing
        lines = []
        all_found = []
        for frame, found in zip(self._frames, self._stretches, strict=True):
            for role, area in skins.items() if len(found.line) else ():
                found = _with_skin(found, frame.crossings(polygons_of(area), spacing), role)
            lines.append(frame.placed(found, spacing))
            all_found.append(found)
        order = np.argsort(np.concatenate([found.rank for found in all_found]), kind="stable")
        return np.vstack(lines)[order], np.concatenate([found.role for found in all_found])[order]

    def filled(self) -> Indices:
        """The numbers of the polygons that have a line."""
        return np.unique(np.concatenate([found.polygon for found in self._stretches]))

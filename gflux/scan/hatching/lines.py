"""Filling an area with snaking lines."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gflux.errors import InputError
from gflux.scan.beam import check_keys, quantity
from gflux.scan.limits import MAX_LAYER_LINES, MIN_SPACING, MIN_STRIPE
from gflux.scan.moves import Mask, between, subdivide
from gflux.solver.segments import Floats
from gflux.units import to_si

SLIVER = 1e-9  # m: shorter lines are rounding noise at a corner or a stripe's edge
_LEAST_PART = 1e-6  # m: a line is not cut this near its ends

Indices = NDArray[np.int64]


@dataclass(frozen=True)
class Hatching:
    """Spacing, stripe width (NaN: none) and inset in m; angle and turn per layer in degrees."""

    spacing: float
    angle: float = 0.0
    rotation: float = 0.0
    stripe: float = math.nan
    inset: float = 0.0

    @classmethod
    def parse(cls, given: Mapping[str, Any], where: str = "") -> "Hatching":
        check_keys(given, ["spacing", "angle", "rotation", "stripe", "inset"], where.rstrip("."))
        if given.get("spacing") is None:
            raise InputError(f'{where}spacing: is needed, as in spacing = "0.1 mm"')
        stripe = quantity(given.get("stripe"), "length", f"{where}stripe", True, MIN_STRIPE)
        return cls(
            quantity(given["spacing"], "length", f"{where}spacing", least=MIN_SPACING),
            to_si(given.get("angle") or 0, "angle", f"{where}angle"),
            to_si(given.get("rotation") or 0, "angle", f"{where}rotation"),
            stripe or math.nan,
            quantity(given.get("inset") or 0, "length", f"{where}inset", zero=True),
        )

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
    """Parts of numbered lines, from `entry` to `leave` (m), in the lines' own frame."""

    polygon: Indices
    line: Floats
    entry: Floats
    leave: Floats

    def rows(self, chosen: NDArray[Any]) -> "_Stretches":
        return _Stretches(*(column[chosen] for column in self))


def _crossings(edges: Edges, low: float, spacing: float) -> _Stretches:
    """The stretches inside polygons. Line n lies n + 1/2 spacings above `low`."""
    a, b = edges.a, edges.b
    level_a, level_b = (a[:, 1] - low) / spacing - 0.5, (b[:, 1] - low) / spacing - 0.5
    first = np.ceil(np.minimum(level_a, level_b))
    counts = np.ceil(np.maximum(level_a, level_b)) - first
    _check_lines(counts.sum() / 2, "spacing", spacing)
    edge, part, _ = subdivide(counts.astype(np.int64))
    line, polygon = first[edge] + np.rint(part * counts[edge]), edges.polygon[edge]
    along = between(a[edge, 0], b[edge, 0], (line - level_a[edge]) / (level_b - level_a)[edge])
    order = np.lexsort((along, line, polygon))
    entries, leaves = order[0::2], order[1::2]
    return _Stretches(polygon[entries], line[entries], along[entries], along[leaves])


def _snake(found: _Stretches, rank: Indices, left: float, width: float) -> _Stretches:
    """Cut into stripes, and ordered: by the polygon's rank, stripe and line, to and fro."""
    stripe = np.zeros(len(found.line))
    if not math.isnan(width):
        first = np.floor((found.entry - left) / width)
        counts = np.floor((found.leave - left) / width) - first + 1
        _check_lines(counts.sum(), "stripe", width)
        row, part, _ = subdivide(counts.astype(np.int64))
        stripe, found = first[row] + np.rint(part * counts[row]), found.rows(row)
        found = found._replace(
            entry=np.maximum(found.entry, left + stripe * width),
            leave=np.minimum(found.leave, left + (stripe + 1) * width),
        )
    keep = found.leave - found.entry > SLIVER
    stripe, (polygon, line, entry, leave) = stripe[keep], found.rows(keep)
    back = line % 2 == 1
    entry, leave = np.where(back, leave, entry), np.where(back, entry, leave)
    order = np.lexsort((np.where(back, -entry, entry), line, stripe, rank[polygon]))
    return _Stretches(polygon, line, entry, leave).rows(order)


def _cut(lines: _Stretches, inside: _Stretches) -> tuple[_Stretches, Mask]:
    """The lines cut where they enter or leave `inside`, and which parts lie outside it."""
    # Complex numbers sort by their real part first: here by line, then along it.
    marks = np.sort(np.append(inside.line + 1j * inside.entry, inside.line + 1j * inside.leave))
    low, high = np.minimum(lines.entry, lines.leave), np.maximum(lines.entry, lines.leave)
    first = np.searchsorted(marks, lines.line + 1j * (low + _LEAST_PART))
    cuts = np.maximum(np.searchsorted(marks, lines.line + 1j * (high - _LEAST_PART)) - first, 0)
    row, share, _ = subdivide(cuts + 1)
    parts, first, cuts = lines.rows(row), first[row], cuts[row]
    part = np.rint(share * (cuts + 1)).astype(np.int64)
    mark = np.where(parts.leave > parts.entry, first + part, first + cuts - 1 - part)
    leave = np.where(part == cuts, parts.leave, np.append(marks.imag, 0.0)[mark])
    parts = parts._replace(entry=np.where(part == 0, parts.entry, np.roll(leave, 1)), leave=leave)
    parts = parts.rows(parts.entry != parts.leave)
    return parts, np.searchsorted(marks, parts.line + 0.5j * (parts.entry + parts.leave)) % 2 == 0


class Fill:
    """The lines that fill polygons in layer number `layer`, whatever the inset."""

    def __init__(self, polygons: NDArray[np.object_], settings: Hatching, layer: int) -> None:
        self._turn, self._spacing = settings.turn(layer), settings.spacing
        edges = Edges.of(polygons, self._turn)
        corners = np.full((len(polygons), 2), np.inf)
        np.minimum.at(corners, edges.polygon, edges.a)
        left, self._low = corners.min(axis=0, initial=np.inf)
        rank = np.argsort(np.lexsort(corners.T))
        found = _crossings(edges, self._low, self._spacing)
        self._stretches = _snake(found, rank, left, settings.stripe)

    def lines(self) -> Floats:
        """Shape (n, 4), as x0, y0, x1, y1."""
        return self._placed(self._stretches)

    def lines_over(self, support: Any) -> tuple[Floats, Mask]:
        """The lines cut at the edge of a shapely area, and which of them lie beyond it."""
        if not len(self._stretches.line):
            return self.lines(), np.zeros(0, bool)
        inside = _crossings(Edges.of(polygons_of(support), self._turn), self._low, self._spacing)
        parts, beyond = _cut(self._stretches, inside)
        return self._placed(parts), beyond

    def filled(self) -> Indices:
        """The numbers of the polygons that have a line."""
        return np.unique(self._stretches.polygon)

    def _placed(self, found: _Stretches) -> Floats:
        across = self._low + (found.line + 0.5) * self._spacing
        ends = np.stack([found.entry, across, found.leave, across], axis=1).reshape(-1, 2)
        return (ends @ self._turn.T).reshape(-1, 4)

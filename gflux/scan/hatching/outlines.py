"""The closed outlines among a layer's moves, and the area inside them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gflux.scan.beam import Beam
from gflux.scan.hatching.lines import SLIVER, Fill, Hatching, polygons_of
from gflux.scan.hatching.pattern import Pattern, infill
from gflux.scan.moves import CLOSED_CONTOUR, FILL, HOLE, NOTHING, Mask, Moves
from gflux.solver.segments import Floats

_ROUNDING = 1.5  # slivers between two points that are one
_OPEN_LOOPS = (
    "loops that are marked as open lines (direction 2) are not filled; if they are outlines, "
    "convert the file to CSV, which drops the marks, and hatch that"
)
_OUTER_AS_HOLE = (
    "an outer contour (direction 1) inside another of the same id is taken for a hole; "
    "if it is a part, give it an id of its own"
)


def enclosed(rings: list[Floats]) -> Any:
    """The shapely area inside closed rings.

    A ring inside another is a hole and a ring inside a hole an island, whichever way they turn,
    since writers disagree on that. Rings that merely overlap are united.
    """
    import shapely

    outlines = np.array([shapely.Polygon(ring) for ring in rings if len(ring) > 2], object)
    areas = shapely.make_valid(outlines, method="structure", keep_collapsed=False)
    areas = shapely.normalize(areas[shapely.area(areas) > 0])
    areas = np.array(list({area.wkb: area for area in areas}.values()), object)
    outer, inner = shapely.STRtree(areas).query(areas, predicate="covers")
    around: list[list[int]] = [[] for _ in areas]
    size = shapely.area(areas)
    for parent, child in zip(outer.tolist(), inner.tolist(), strict=True):
        if size[parent] > size[child]:
            around[child].append(parent)
    depth, holes = [0] * len(areas), [list[Any]() for _ in areas]
    for child in np.argsort(-size):
        if around[child]:
            parent = min(around[child], key=lambda ring: size[ring])
            depth[child] = depth[parent] + 1
            holes[parent].append(areas[child])
    return shapely.union_all(
        [
            area.difference(shapely.union_all(inside)) if inside else area
            for area, inside, level in zip(areas, holes, depth, strict=True)
            if level % 2 == 0
        ]
    )


def _loops_in(rows: np.ndarray, start: np.ndarray, end: np.ndarray) -> Iterator[np.ndarray]:
    """Cut a loop out of one chain wherever it comes back to a point, given as x + iy."""
    path: dict[complex, int] = {}
    for row, origin, target in zip(rows.tolist(), start.tolist(), end.tolist(), strict=True):
        path[origin] = row
        loop = []
        while target in path:
            loop.append(path.popitem()[1])
        if len(loop) > 2:
            yield np.array(loop[::-1])


def _loops(moves: Moves, among: Mask) -> list[np.ndarray]:
    rows = np.flatnonzero(among & moves.lit & moves.moving)
    lines = moves[rows]
    start = np.rint((lines.x0 + 1j * lines.y0) / SLIVER)
    end = np.rint((lines.x1 + 1j * lines.y1) / SLIVER)
    marks = np.nan_to_num([lines.role == CLOSED_CONTOUR, lines.part, lines.encloses], nan=-1)
    apart = np.abs(start[1:] - end[:-1]) > _ROUNDING
    breaks = np.flatnonzero(apart | np.diff(marks).any(axis=0)) + 1
    first = np.append(0, breaks)
    last = np.append(breaks, len(rows))
    loops: list[np.ndarray] = []
    for a, b in np.stack([first, last], axis=1)[last - first > 1].tolist():
        is_closed = lines.role[a] == CLOSED_CONTOUR or abs(start[a] - end[b - 1]) < _ROUNDING
        loops += [rows[a:b]] if is_closed else _loops_in(rows[a:b], start[a:b], end[a:b])
    return loops


def closed_chains(moves: Moves) -> list[np.ndarray]:
    """The rows of each outline: a loop of lit lines, unless the file marks it as open."""
    return _loops(moves, moves.encloses != NOTHING)


def _ring(moves: Moves, rows: np.ndarray) -> Floats:
    x, y = (
        np.append(moves.x0[rows[0]], moves.x1[rows]),
        np.append(moves.y0[rows[0]], moves.y1[rows]),
    )
    return np.stack([x, y], axis=1)


def _solid(moves: Moves, chains: list[np.ndarray], warn: Callable[[str], None]) -> Any:
    """The shapely area of all parts together. One part's outlines cut no hole in another."""
    import shapely

    firsts = moves[np.array([rows[0] for rows in chains])]
    part = np.nan_to_num(firsts.part, nan=-1)
    is_hole = firsts.encloses == HOLE
    if not np.isin(part, part[~is_hole]).all():  # The ids number outlines, not parts.
        part[:] = 0
    areas = []
    for number in np.unique(part):
        own = np.flatnonzero(part == number)
        areas.append(enclosed([_ring(moves, chains[ring]) for ring in own]))
        holes = shapely.get_num_interior_rings(polygons_of(areas[-1])).sum()
        if holes > is_hole[own].sum() and not np.isnan(firsts.encloses[own]).any():
            warn(_OUTER_AS_HOLE)
    return areas[0] if len(areas) == 1 else shapely.union_all(areas)


def _parameters(model: Moves, beam: Beam) -> dict[str, Any]:
    """Those that `beam` sets, and otherwise those of the one row of `model`."""
    own = {"power": model.power * model.scale, "sigma": model.sigma, "beam": model.beam}
    own["speed"] = np.where(np.isnan(model.speed), model.length / model.time, model.speed)
    own["depth_sigma"] = model.depth_sigma
    return own | {key: getattr(beam, key) for key in ("power", "speed", "sigma") if beam.sets(key)}


def _as_contour(moves: Moves, chains: list[np.ndarray], contour: Beam) -> Moves:
    """The outlines with the contour's parameters, and first unless the file times its rows."""
    is_outline = (moves.role != FILL) & moves.lit
    is_outline[np.concatenate([np.empty(0, int), *chains])] = True
    own = {key: value for key, value in vars(contour).items() if contour.sets(key)}
    own |= {"duration": np.nan} if contour.sets("speed") else {}
    own |= {"scale": 1.0} if contour.sets("power") else {}
    moves = replace(
        moves, **{k: np.where(is_outline, v, getattr(moves, k)) for k, v in own.items()}
    )
    is_free = moves.lit.all() and np.isnan(moves.start).all()
    return moves[np.argsort(~is_outline, kind="stable")] if is_free else moves


def patterned(
    moves: Moves, pattern: Pattern, layer: int, beam: Beam, warn: Callable[[str], None]
) -> Moves:
    """A layer's moves with its outlines as the contour, and filled after the last lit row.

    The new lines take the parameters that `beam` sets, and otherwise the first outline's.
    """
    if pattern.hatch is None and pattern.contour is None:
        return moves
    chains, fill = closed_chains(moves), []
    if pattern.hatch and _loops(moves, moves.encloses == NOTHING):
        warn(_OPEN_LOOPS)
    if pattern.hatch and chains:
        lines = area_lines(_solid(moves, chains, warn), pattern.hatch, layer, warn)
        fill = [Moves.of(*lines.T, **_parameters(moves[chains[0][:1]], beam))]
    if pattern.contour is not None:
        moves = _as_contour(moves, chains, pattern.contour)
    after = int(np.flatnonzero(moves.lit)[-1]) + 1
    return Moves.concatenate([moves[:after], *fill, moves[after:]])


def area_lines(area: Any, settings: Hatching, layer: int, warn: Callable[[str], None]) -> Floats:
    """The lines (n, 4) that fill outlines. Only an inset can drop what the outlines do not melt."""
    if settings.inset:
        return infill(area, settings, layer, None, warn)[0]
    return Fill(polygons_of(area), settings, layer).lines()

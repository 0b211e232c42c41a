"""The closed outlines among a layer's moves, and the area inside them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gflux.scan.beam import Beam
from gflux.scan.hatching.lines import SLIVER, Fill, Hatching, polygons_of
from gflux.scan.hatching.pattern import Contours, Pattern, infill
from gflux.scan.moves import CLOSED_CHAIN, HOLE, NOTHING, SINGLE, Mask, Moves
from gflux.solver.roles import CONTOUR, HATCH, HEATING, SUPPORT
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
    marks = np.nan_to_num([lines.chain == CLOSED_CHAIN, lines.outline, lines.encloses], nan=-1)
    apart = np.abs(start[1:] - end[:-1]) > _ROUNDING
    breaks = np.flatnonzero(apart | np.diff(marks).any(axis=0)) + 1
    first = np.append(0, breaks)
    last = np.append(breaks, len(rows))
    loops: list[np.ndarray] = []
    for a, b in np.stack([first, last], axis=1)[last - first > 1].tolist():
        is_closed = lines.chain[a] == CLOSED_CHAIN or abs(start[a] - end[b - 1]) < _ROUNDING
        loops += [rows[a:b]] if is_closed else _loops_in(rows[a:b], start[a:b], end[a:b])
    return loops


def closed_chains(moves: Moves) -> list[np.ndarray]:
    """The rows of each outline: a loop of lit lines, unless the file marks it as open."""
    return _loops(moves, (moves.encloses != NOTHING) & (moves.role != HEATING))


def _ring(moves: Moves, rows: np.ndarray) -> Floats:
    x, y = (
        np.append(moves.x0[rows[0]], moves.x1[rows]),
        np.append(moves.y0[rows[0]], moves.y1[rows]),
    )
    return np.stack([x, y], axis=1)


def solid_within(moves: Moves, chains: list[np.ndarray], warn: Callable[[str], None]) -> Any:
    """The shapely area of all parts together. One part's outlines cut no hole in another."""
    import shapely

    firsts = moves[np.array([rows[0] for rows in chains])]
    part = np.nan_to_num(firsts.outline, nan=-1)
    is_hole = firsts.encloses == HOLE
    if not np.isin(part, part[~is_hole]).all():  # The ids number rings, not parts.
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
    own = {"power": model.power * model.scale, "sigma": model.sigma}
    own |= {"beam": model.beam, "part": model.part}
    own["speed"] = np.where(np.isnan(model.speed), model.length / model.time, model.speed)
    own["depth_sigma"] = model.depth_sigma
    return own | {key: value for key, value in vars(beam).items() if beam.sets(key)}


def _by_part(moves: Moves, chains: list[np.ndarray]) -> list[list[np.ndarray]]:
    """The chains of each part, and apart from them those of its supports."""
    firsts = moves[np.array([rows[0] for rows in chains], int)]
    keys = 2 * firsts.part + (firsts.role != SUPPORT)
    if not np.isin(keys, keys[firsts.encloses != HOLE]).all():  # Holes have labels of their own.
        return [chains]
    return [[chains[n] for n in np.flatnonzero(keys == key)] for key in np.unique(keys)]


def _labels_within(moves: Moves, chains: list[np.ndarray], lines: Floats) -> dict[str, Any]:
    """The `part` and the `role` of hatch lines (n, 4), by the outlines that hold their middles."""
    import shapely

    groups = _by_part(moves, chains)
    x, y = (lines[:, :2] + lines[:, 2:]).T / 2
    owner = np.zeros(len(lines), int)
    for number, own in enumerate(groups[1:], 1):
        owner[shapely.intersects_xy(solid_within(moves, own, lambda _: None), x, y)] = number
    firsts = moves[np.array([own[0][0] for own in groups])][owner]
    return {"part": firsts.part, "role": np.where(firsts.role == SUPPORT, SUPPORT, HATCH)}


def _inserted_last(moves: Moves, added: list[Moves]) -> Moves:
    """With more rows after the last lit one."""
    after = int(np.flatnonzero(moves.lit).max(initial=-1)) + 1
    return Moves.concatenate([moves[:after], *added, moves[after:]])


def _with_contours(moves: Moves, contours: Contours, warn: Callable[[str], None]) -> Moves:
    """With rings at their offsets in place of the outlines, and all of those first or last.

    Where the file times its rows, its own stay in their order.
    """
    is_free = moves.lit.all() and np.isnan(moves.start).all()
    if contours.offsets != (0.0,) or (contours.is_last and not is_free):
        is_replaced = np.zeros(len(moves), bool)
        added = []
        for chains in _by_part(moves, _loops(moves, moves.role == CONTOUR)):
            own = _parameters(moves[chains[0][:1]], contours.beam) | {"role": CONTOUR}
            rings = contours.around(solid_within(moves, chains, warn), warn)
            added.append(Moves.of(rings.x0, rings.y0, rings.x1, rings.y1, chain=rings.chain, **own))
            is_replaced[np.concatenate(chains)] = True
        rest = moves[~is_replaced]
        is_last = contours.is_last or not np.isnan(moves.start).all()
        moves = _inserted_last(rest, added) if is_last else Moves.concatenate([*added, rest])
    if not is_free:
        return moves
    is_outline = (moves.role == CONTOUR) | (moves.chain != SINGLE)
    is_later = is_outline & (moves.role != SUPPORT) if contours.is_last else ~is_outline
    return moves[np.argsort(is_later, kind="stable")]


def patterned(
    moves: Moves, pattern: Pattern, layer: int, beam: Beam, warn: Callable[[str], None]
) -> Moves:
    """A layer's moves with its outlines as contours, and filled after the last lit row.

    The new lines take the parameters that `beam` sets, and otherwise the first outline's.
    """
    if pattern.hatch or pattern.contour:
        moves = _with_outlines_scanned(moves, pattern, layer, beam, warn)
    if pattern.support:
        moves = pattern.support.put_on(moves, (moves.role == SUPPORT) & moves.lit)
    return moves


def _with_outlines_scanned(
    moves: Moves, pattern: Pattern, layer: int, beam: Beam, warn: Callable[[str], None]
) -> Moves:
    all_chains = closed_chains(moves)
    fill = []
    if pattern.hatch and _loops(moves, moves.encloses == NOTHING):
        warn(_OPEN_LOOPS)
    if pattern.hatch and all_chains:
        lines = area_lines(solid_within(moves, all_chains, warn), pattern.hatch, layer, warn)
        own = _parameters(moves[all_chains[0][:1]], beam)
        fill = [Moves.of(*lines.T, **own | _labels_within(moves, all_chains, lines))]
    is_loop = np.zeros(len(moves), bool)
    is_loop[np.concatenate([np.empty(0, int), *all_chains])] = True
    moves = replace(moves, role=np.where(is_loop & (moves.role == HATCH), CONTOUR, moves.role))
    if pattern.contour is None:
        return _inserted_last(moves, fill)
    is_outline = moves.lit & ((moves.role == CONTOUR) | (moves.chain != SINGLE))
    is_left_alone = (moves.role == HEATING) | ((moves.role == SUPPORT) & bool(pattern.support))
    moves = pattern.contour.beam.put_on(moves, is_outline & ~is_left_alone)
    return _with_contours(_inserted_last(moves, fill), pattern.contour, warn)


def area_lines(area: Any, settings: Hatching, layer: int, warn: Callable[[str], None]) -> Floats:
    """The lines (n, 4) that fill outlines. Only an inset can drop what the outlines do not melt."""
    if settings.inset:
        return infill(area, settings, layer, {}, warn)[0]
    return Fill(polygons_of(area), settings, layer).lines()[0]

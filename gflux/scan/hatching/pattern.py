"""How an area is scanned: its contours, and its hatching with other parameters in the skins."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gflux.errors import InputError
from gflux.scan.beam import BEAM_KEYS, Beam, check_keys, count, flag, quantity
from gflux.scan.hatching.lines import Edges, Fill, Hatching, Indices, polygons_of
from gflux.scan.limits import MAX_CONTOURS, MIN_SPACING
from gflux.scan.moves import CLOSED_CHAIN, OPEN_CHAIN, Moves
from gflux.solver.roles import CONTOUR, DOWNSKIN, HATCH, ROLES, SUPPORT, UPSKIN
from gflux.solver.segments import Floats

MAX_SKIN_LAYERS = 100

_THIN = "walls thinner than twice the hatch's inset are hatched without it"
_MISSED = "struts that fall between hatch lines get one line each, along their middle"
_NO_CONTOUR = "areas that are thinner than twice the contour's offset get no contour"


def _beam_in(given: Mapping[str, Any], name: str, *others: str) -> Beam:
    """Of the table `name`, which may have the keys `others` too."""
    check_keys(given, [*BEAM_KEYS, *others], name)
    return Beam.parse({key: given[key] for key in given if key not in others}, f"{name}.")


@dataclass(frozen=True)
class Skin:
    """The beam for hatching that has powder within `layers` below it, or above it."""

    beam: Beam
    layers: int

    @classmethod
    def parse(cls, given: Mapping[str, Any], name: str) -> "Skin":
        beam = _beam_in(given, name, "layers")
        layers = count(given.get("layers"), f"{name}.layers", MAX_SKIN_LAYERS)
        if not any(map(beam.sets, vars(beam))):
            raise InputError(f"{name}: give its power, speed or spot size")
        return cls(beam, layers)


@dataclass(frozen=True)
class Contours:
    """Their beam, how far (m) each lies inside the edge, and whether they follow the hatching."""

    beam: Beam = Beam()  # noqa: RUF009 (frozen)
    offsets: tuple[float, ...] = (0.0,)
    is_last: bool = False

    @classmethod
    def parse(cls, given: Mapping[str, Any], hatch: Hatching | None) -> "Contours":
        beam = _beam_in(given, "contour", "count", "offset", "spacing", "last")
        number = count(given.get("count"), "contour.count", MAX_CONTOURS)
        offset = quantity(given.get("offset") or 0, "length", "contour.offset", zero=True)
        spacing = quantity(given.get("spacing"), "length", "contour.spacing", least=MIN_SPACING)
        if given.get("spacing") is None and hatch:
            spacing = hatch.spacing
        if number > 1 and not spacing > 0:
            raise InputError('contour.spacing: is needed with count, as in spacing = "80 um"')
        offsets = (offset, *(offset + n * spacing for n in range(1, number)))
        return cls(beam, offsets, flag(given.get("last"), "contour.last"))

    def around(self, area: Any, warn: Callable[[str], None]) -> Moves:
        """Those of a shapely area, the outermost first."""
        import shapely

        inner = [area.buffer(-by, join_style="mitre") if by else area for by in self.offsets]
        if self.offsets[0] and not shapely.intersects(polygons_of(area), inner[0]).all():
            warn(_NO_CONTOUR)
        return Moves.concatenate([_outline_of(own, self.beam) for own in inner])


@dataclass(frozen=True)
class Pattern:
    """None where a part of the pattern is not asked for."""

    hatch: Hatching | None = None
    contour: Contours | None = None
    downskin: Skin | None = None
    upskin: Skin | None = None
    support: Beam | None = None

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> "Pattern":
        """From the keys of [scan]; one that is missing, None or False is not given."""
        tables = {key: own for key, own in given.items() if own is not None and own is not False}
        hatch = Hatching.parse(tables["hatch"], "hatch.") if "hatch" in tables else None
        contour = {} if tables.get("contour") is True else tables.get("contour")
        skins = {
            key: Skin.parse(tables[key], key) for key in ("downskin", "upskin") if key in tables
        }
        if skins and hatch is None:
            raise InputError(f"{min(skins)}: is part of the hatching, so give hatch too")
        return cls(
            hatch,
            None if contour is None else Contours.parse(contour, hatch),
            support=_beam_in(tables["support"], "support") if "support" in tables else None,
            **skins,
        )

    @property
    def skins(self) -> dict[int, Skin]:
        """By their role. Where both meet, the first counts."""
        both = {role: getattr(self, ROLES[role]) for role in (DOWNSKIN, UPSKIN)}
        return {role: skin for role, skin in both.items() if skin}

    @property
    def beams(self) -> list[Beam]:
        """All that it has of its own."""
        beams = [own.beam for own in (self.contour, self.downskin, self.upskin) if own]
        return [*beams, self.support] if self.support else beams

    def moves(
        self, area: Any, layer: int, cores: Mapping[int, Any], warn: Callable[[str], None]
    ) -> Moves:
        """The lines of a shapely area, NaN where the pattern sets no parameter.

        `cores` has, for each skin that this layer has, the area that is not that skin.
        """
        parts = []
        if self.hatch:
            lines, roles = infill(area, self.hatch, layer, cores, warn)
            parts.append(Moves.of(*lines.T, role=roles if cores else HATCH))
            for role in cores:
                parts[0] = self.skins[role].beam.put_on(parts[0], roles == role)
        if self.contour:
            parts.insert(int(self.contour.is_last), self.contour.around(area, warn))
        return Moves.concatenate(parts)

    def support_moves(
        self, bodies: Any, walls: Any, layer: int, warn: Callable[[str], None]
    ) -> Moves:
        """An array of shapely lines, each scanned once; and then a shapely area, hatched."""
        import shapely

        beam = self.support or Beam()
        points, line = shapely.get_coordinates(walls, return_index=True)
        at = np.flatnonzero(line[1:] == line[:-1])
        parts = [Moves.of(*points[at].T, *points[at + 1].T, chain=OPEN_CHAIN, **vars(beam))]
        if self.hatch is None:
            parts.append(_outline_of(bodies, beam))
        elif not bodies.is_empty:
            parts.append(Moves.of(*infill(bodies, self.hatch, layer, {}, warn)[0].T, **vars(beam)))
        moves = Moves.concatenate(parts)
        return replace(moves, role=np.full(len(moves), float(SUPPORT)))


def _outline_of(area: Any, beam: Beam) -> Moves:
    """Each ring of a shapely area as a chain that ends exactly where it starts."""
    a, b, _ = Edges.of(polygons_of(area))
    return Moves.of(*a.T, *b.T, chain=CLOSED_CHAIN, role=CONTOUR, **vars(beam))


def _inside(area: Any, settings: Hatching, warn: Callable[[str], None]) -> Any:
    """The polygons within the inset, and whole those parts that it would take away."""
    import shapely

    if not (inset := settings.inset):
        return polygons_of(area)
    inner = area.buffer(-inset, join_style="mitre")
    regrown = inner.buffer(1.001 * inset, join_style="mitre")
    is_whole = shapely.get_num_geometries(inner) == shapely.get_num_geometries(area)
    if is_whole and regrown.covers(area):
        return polygons_of(inner)
    lost = polygons_of(area.difference(regrown))
    # What a sharp corner loses is no wall.
    lost = lost[
        (shapely.length(lost) > 4 * settings.spacing) | ~shapely.dwithin(lost, regrown, inset)
    ]
    if len(lost):
        warn(_THIN)
    return np.concatenate([polygons_of(inner), lost])


def _middle_lines(polygons: Any) -> Floats:
    """Each polygon's longest chord along its smallest rectangle, through a point inside it."""
    import shapely

    boxes = shapely.oriented_envelope(polygons)
    corners = np.array([shapely.get_coordinates(box)[[0, 1, -2]] for box in boxes])
    sides = corners[:, 1:] - corners[:, :1]
    along = sides[np.arange(len(sides)), np.linalg.norm(sides, axis=2).argmax(axis=1)]
    middle = shapely.centroid(polygons)
    middle = np.where(
        shapely.contains(polygons, middle), middle, shapely.point_on_surface(polygons)
    )
    at = shapely.get_coordinates(middle)
    chords = shapely.intersection(
        polygons, shapely.linestrings(np.stack([at - along, at + along], 1))
    )
    longest = [
        max(shapely.get_parts(chord), key=shapely.length) for chord in chords if chord.length
    ]
    return np.array([shapely.get_coordinates(line)[[0, -1]] for line in longest]).reshape(-1, 4)


def infill(
    area: Any, settings: Hatching, layer: int, cores: Mapping[int, Any], warn: Callable[[str], None]
) -> tuple[Floats, Indices]:
    """Lines (n, 4) that leave out no part of a shapely area, and their roles, as `Fill` has."""
    import shapely

    polygons = _inside(area, settings, warn)
    fill = Fill(polygons, settings, layer)
    lines, roles = fill.lines(cores)
    missed = np.delete(polygons, fill.filled())
    if not len(missed := missed[shapely.area(missed) > 1e-12]):
        return lines, roles
    warn(_MISSED)
    added = _middle_lines(missed)
    x, y = (added[:, :2] + added[:, 2:]).T / 2
    added_roles = np.full(len(added), HATCH)
    for role, core in cores.items():
        added_roles[(added_roles == HATCH) & ~shapely.intersects_xy(core, x, y)] = role
    return np.vstack([lines, added]), np.append(roles, added_roles)

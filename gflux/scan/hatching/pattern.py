"""How an area is scanned: its contour, then its hatching, with other parameters over powder."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from gflux.errors import InputError
from gflux.scan.beam import SIGMAS_PER_SIZE, Beam, check_keys
from gflux.scan.hatching.lines import Edges, Fill, Hatching, polygons_of
from gflux.scan.moves import CLOSED_CONTOUR, OPEN_CONTOUR, Mask, Moves
from gflux.solver.segments import Floats

MAX_DOWNSKIN_LAYERS = 100

_THIN = "walls thinner than twice the hatch's inset are hatched without it"
_MISSED = "struts that fall between hatch lines get one line each, along their middle"


@dataclass(frozen=True)
class Downskin:
    """The beam for hatching that has powder within `layers` below it."""

    beam: Beam
    layers: int

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> "Downskin":
        check_keys(given, ["power", "speed", *SIGMAS_PER_SIZE, "layers"], "downskin")
        layers = 1 if given.get("layers") is None else given["layers"]
        if not isinstance(layers, Integral) or not 1 <= int(layers) <= MAX_DOWNSKIN_LAYERS:
            raise InputError(
                f"downskin.layers: must be a whole number from 1 to {MAX_DOWNSKIN_LAYERS}, "
                f"not {layers!r}"
            )
        beam = Beam.parse({key: given[key] for key in given if key != "layers"}, "downskin.")
        if not any(map(beam.sets, vars(beam))):
            raise InputError("downskin: give its power, speed or spot size")
        return cls(beam, int(layers))


@dataclass(frozen=True)
class Pattern:
    """None where a part of the pattern is not asked for."""

    hatch: Hatching | None = None
    contour: Beam | None = None
    downskin: Downskin | None = None

    @classmethod
    def parse(cls, hatch: Any, contour: Any, downskin: Any) -> "Pattern":
        contour = {} if contour is True else None if contour is False else contour
        if downskin is not None and hatch is None:
            raise InputError("downskin: is part of the hatching, so give hatch too")
        return cls(
            None if hatch is None else Hatching.parse(hatch, "hatch."),
            None if contour is None else Beam.parse(contour, "contour."),
            None if downskin is None else Downskin.parse(downskin),
        )

    def moves(self, area: Any, layer: int, support: Any, warn: Callable[[str], None]) -> Moves:
        """The lines of a shapely area, NaN where the pattern sets no parameter.

        `support` is where the layers below are solid, or None if that is everywhere.
        """
        parts = [] if self.contour is None else [outline_of(area, self.contour)]
        if self.hatch:
            lines, over_powder = infill(area, self.hatch, layer, support, warn)
            beam = vars(self.downskin.beam) if self.downskin and over_powder.any() else {}
            own = {key: np.where(over_powder, value, np.nan) for key, value in beam.items()}
            parts.append(Moves.of(*lines.T, **own))
        return Moves.concatenate(parts)


def outline_of(area: Any, beam: Beam) -> Moves:
    """Each ring of a shapely area as a chain that ends exactly where it starts."""
    a, b, _ = Edges.of(polygons_of(area))
    return Moves.of(*a.T, *b.T, role=CLOSED_CONTOUR, **vars(beam))


def along_lines(lines: Any) -> Moves:
    """An array of shapely lines, each scanned once and with the hatching's parameters."""
    import shapely

    points, line = shapely.get_coordinates(lines, return_index=True)
    at = np.flatnonzero(line[1:] == line[:-1])
    return Moves.of(*points[at].T, *points[at + 1].T, role=OPEN_CONTOUR)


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
    area: Any, settings: Hatching, layer: int, support: Any, warn: Callable[[str], None]
) -> tuple[Floats, Mask]:
    """Lines (n, 4) that leave out no part of a shapely area, and which lie beyond `support`."""
    import shapely

    polygons = _inside(area, settings, warn)
    fill = Fill(polygons, settings, layer)
    lines, beyond = (fill.lines(), None) if support is None else fill.lines_over(support)
    beyond = np.zeros(len(lines), bool) if beyond is None else beyond
    missed = np.delete(polygons, fill.filled())
    if not len(missed := missed[shapely.area(missed) > 1e-12]):
        return lines, beyond
    warn(_MISSED)
    added = _middle_lines(missed)
    x, y = (added[:, :2] + added[:, 2:]).T / 2
    is_held = np.ones(len(x), bool) if support is None else shapely.intersects_xy(support, x, y)
    return np.vstack([lines, added]), np.append(beyond, ~is_held)

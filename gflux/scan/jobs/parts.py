"""The entries of [[scan.parts]], checked and in SI units."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import PurePath
from typing import Any

from gflux.errors import InputError, naming
from gflux.scan.beam import BEAM_KEYS, SIGMAS_PER_SIZE, check_keys
from gflux.scan.layers.settings import Settings
from gflux.scan.limits import MAX_BEAMS, MAX_PART_SIZE, MAX_PARTS
from gflux.scan.names import numbered, tidy_name
from gflux.text.decoding import PathLike
from gflux.units import to_si

PLACE_KEYS = ("file", "supports", "name", "rotate", "position", "beam")
PATTERN_KEYS = ("hatch", "contour", "downskin", "upskin", "support")
READING_KEYS = ("format", "unit", "layer_thickness", "beam_on", "beam_off")
RECIPE_KEYS = (*BEAM_KEYS, "override", *PATTERN_KEYS, *READING_KEYS)


@dataclass(frozen=True)
class Entry:
    """One part. Angles are in degrees, and `position` is in m or None.

    `recipe` has the keys of [scan] for this part, of which it states those in `own` itself.
    """

    file: PathLike
    supports: PathLike | None
    name: str
    rotate: tuple[float, ...]
    position: tuple[float, ...] | None
    beam: int
    recipe: Mapping[str, Any]
    own: frozenset[str]

    @property
    def is_moved(self) -> bool:
        return self.position is not None or any(self.rotate)


def place_of(number: int) -> str:
    """The words that open a message about an entry, counted from 0."""
    return f"[[scan.parts]] number {number + 1}"


def _numbers(value: Any, kind: str, where: str, form: str) -> tuple[float, ...]:
    is_list = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
    if not is_list or len(values := list(value)) != form.count(",") + 1:
        raise InputError(f"{where}: expected {form}, got {value!r:.60}")
    return tuple(to_si(own, kind, where) for own in values)


def rotation_from(value: Any, where: str = "rotate") -> tuple[float, ...]:
    return _numbers(value, "angle", where, "degrees about [x, y, z]")


def position_from(value: Any, where: str = "position") -> tuple[float, ...]:
    position = _numbers(value, "length", where, "[x, y]")
    if (furthest := max(map(abs, position))) > MAX_PART_SIZE:
        raise InputError(
            f"{where}: {furthest:g} m is past the limit of {MAX_PART_SIZE:g} m; a bare number is "
            'in m, so write "20 mm"'
        )
    return position


def _entry(table: Any, shared: Mapping[str, Any]) -> Entry:
    table = {"file": table} if isinstance(table, str | os.PathLike) else table
    check_keys(table, (*PLACE_KEYS, *RECIPE_KEYS), "keys")
    own = {key: value for key, value in table.items() if value is not None}
    for key in ("file", "supports"):
        if not isinstance(own.get(key, None if key == "file" else ""), str | os.PathLike):
            raise InputError(f'{key}: give the name of one file, as in {key} = "bracket.stl"')
    beam = own.get("beam", 0)
    if isinstance(beam, bool) or not isinstance(beam, Integral) or not 0 <= int(beam) < MAX_BEAMS:
        raise InputError(f"beam: must be a whole number from 0 to {MAX_BEAMS - 1}, not {beam!r}")
    # One way to give the spot size replaces all the others, and skins go with their hatching.
    replaced = [*SIGMAS_PER_SIZE] * any(key in own for key in SIGMAS_PER_SIZE)
    replaced += ["downskin", "upskin"] * (own.get("hatch") is False)
    recipe = {key: value for key, value in shared.items() if key not in replaced}
    recipe |= {key: own[key] for key in RECIPE_KEYS if key in own}
    Settings.parse(recipe)
    return Entry(
        own["file"],
        own.get("supports"),
        tidy_name(str(own.get("name", ""))),
        rotation_from(own.get("rotate", (0, 0, 0))),
        position_from(own["position"]) if "position" in own else None,
        int(beam),
        recipe,
        frozenset(own),
    )


def entries_of(parts: Any, shared: Mapping[str, Any]) -> list[Entry]:
    """From a list of tables, or of file names, and the keys of [scan]. No file is opened."""
    if not isinstance(parts, Sequence) or isinstance(parts, str) or not parts:
        raise InputError("parts: must be a list of tables, each under its own [[scan.parts]]")
    if len(parts) > MAX_PARTS:
        raise InputError(f"parts: {len(parts):,} are past the limit of {MAX_PARTS:,}")
    entries = []
    for number, table in enumerate(parts):
        with naming(place_of(number)):
            entries.append(_entry(table, shared))
    given: set[str] = set()
    for number, entry in enumerate(entries):
        if entry.name in given:
            raise InputError(f"{place_of(number)}: name: another part is called {entry.name!r} too")
        given |= {entry.name} - {""}
    stems = [tidy_name(PurePath(entry.file).stem) or "part" for entry in entries if not entry.name]
    defaults = iter(numbered(stems, given))
    return [replace(entry, name=entry.name or next(defaults)) for entry in entries]

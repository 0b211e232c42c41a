"""The tables [[scan.parts]]: the files of a job, each with its place, its beam and its recipe."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

from gflux.case import keys
from gflux.case.keys import CaseTable, key, whole
from gflux.case.scanning import recipe
from gflux.case.scanning.recipe import Contour, Downskin, Hatch, Override, Support, Upskin, or_off
from gflux.errors import InputError, naming
from gflux.scan.jobs.parts import place_of, position_from, rotation_from
from gflux.scan.limits import MAX_BEAMS, MAX_PARTS


def _name(value: Any, where: str) -> str:
    is_number = isinstance(value, Integral) and not isinstance(value, bool)
    return keys.word(str(value) if is_number else value, where)


@dataclass(frozen=True)
class PartEntry(CaseTable):
    """In SI units and degrees; None where the part takes what [scan] gives."""

    title = ""

    file: Path = key(keys.path)
    supports: Path | None = key(keys.path)
    name: str | None = key(_name)
    rotate: tuple[float, ...] | None = key(rotation_from)
    position: tuple[float, ...] | None = key(position_from)
    beam: int | None = key(whole(0, MAX_BEAMS - 1))
    power: float | None = key(recipe.beam_power)
    speed: float | None = key(recipe.beam_speed)
    sigma: float | None = key(recipe.spot_size)
    d4sigma: float | None = key(recipe.spot_size)
    fwhm: float | None = key(recipe.spot_size)
    override: Override | bool | None = key(or_off(Override.of))
    hatch: Hatch | bool | None = key(or_off(Hatch.of))
    contour: Contour | bool | None = key(or_off(recipe.contour_from))
    downskin: Downskin | bool | None = key(or_off(Downskin.of))
    upskin: Upskin | bool | None = key(or_off(Upskin.of))
    support: Support | bool | None = key(or_off(Support.of))
    format: str | None = key(keys.lower_word)
    unit: str | None = key(recipe.unit_from)
    layer_thickness: float | None = key(recipe.thickness)
    beam_on: tuple[str, ...] | None = key(recipe.commands_from)
    beam_off: tuple[str, ...] | None = key(recipe.commands_from)

    def _finish(self) -> None:
        if self.file is None:
            raise InputError("file: is missing; name the part's mesh or scan file")

    def paths(self) -> list[Path]:
        return [self.file, self.supports] if self.supports else [self.file]


def _entry(value: Any, number: int, shared: Collection[str]) -> PartEntry:
    if isinstance(value, PartEntry):
        return value
    where = place_of(number)
    table = keys.lower_keys(
        {"file": value} if isinstance(value, str | os.PathLike) else value, where
    )
    own = PartEntry.keys()
    for name in table:
        if name in shared and name not in own:
            raise InputError(
                f"{where}: {name} is the same for all parts; put it under [scan], above the first "
                "[[scan.parts]]"
            )
    known = keys.known_keys(table, own, where)
    with naming(where):
        return PartEntry(**known)


def parts_from(value: Any, where: str, shared: Collection[str]) -> tuple[PartEntry, ...]:
    """`shared` are all the keys of [scan]."""
    if isinstance(value, Mapping):
        raise InputError(f"{where}: put each part under [[scan.parts]], with two brackets")
    listed = keys.items(value, where, "tables, each under its own [[scan.parts]]")
    if len(listed) > MAX_PARTS:
        raise InputError(f"{where}: {len(listed):,} are past the limit of {MAX_PARTS:,}")
    return tuple(_entry(entry, number, shared) for number, entry in enumerate(listed))

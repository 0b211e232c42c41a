"""The [scan] table: where the path comes from, and what its file does not say."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from gflux.case import files, keys
from gflux.case.beams.keyhole import Keyhole, flag_or_table
from gflux.case.beams.shapes import Ellipse, Ring
from gflux.case.keys import CaseTable, added_key, interval, key, quantity, whole
from gflux.case.scanning import recipe
from gflux.case.scanning.parts import PartEntry, parts_from
from gflux.case.scanning.recipe import (
    SPOT_SIZES,
    Contour,
    Downskin,
    Hatch,
    Override,
    Support,
    Upskin,
)
from gflux.errors import InputError
from gflux.scan.jobs.parts import entries_of
from gflux.scan.layers.settings import Settings
from gflux.scan.scan import ONE_DEPTH, Scan, Unstated, spot_factor_from

ABSORPTION_KEYS = ("absorptivity", "depth_sigma", "spot_factor", "keyhole", "ellipse", "ring")

layer_range = interval(whole(0), single=True)


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _source(value: Any, where: str) -> Any:
    if isinstance(value, Scan):
        return value
    if _is_path(value):
        return keys.path(value, where)
    entries = keys.items(value, where, "a file name or a list of them")
    if all(hasattr(entry, "geometry") for entry in entries):  # PySLM layers
        return tuple(entries)
    return tuple(keys.path(entry, where) for entry in entries)


def _parts(value: Any, where: str) -> tuple[PartEntry, ...]:
    return parts_from(value, where, ScanSettings.keys())


def _absorptivity(value: Any, where: str) -> float:
    share: float = quantity("number", "positive")(value, where)
    if share > 1:
        raise InputError(f"{where}: must be a fraction of at most 1, got {keys.shown(value)}")
    return share


@dataclass(frozen=True)
class ScanSettings(CaseTable):
    """The arguments of `read_scan`, in SI units; None where the case gives none.

    `file` is a path, a tuple of paths (one per beam), PySLM layers or a ready `Scan`. `parts` take
    its place in a job.
    """

    title = "[scan]"

    file: Path | tuple[Any, ...] | Scan | None = key(_source)
    format: str | None = key(keys.lower_word)
    layers: tuple[int, int] | None = key(layer_range)
    power: float | None = key(recipe.beam_power)
    speed: float | None = key(recipe.beam_speed)
    sigma: float | None = key(recipe.spot_size)
    d4sigma: float | None = key(recipe.spot_size)
    fwhm: float | None = key(recipe.spot_size)
    absorptivity: float | None = key(_absorptivity)
    depth_sigma: float | None = key(quantity("length", "zero or more", (0, 0.01)))
    jump_speed: float | None = key(recipe.beam_speed)
    recoat_time: float | None = key(quantity("time", "zero or more"))
    override: Override | None = key(Override.of)
    hatch: Hatch | None = key(Hatch.of)
    keyhole: bool | Keyhole | None = added_key(flag_or_table)
    spot_factor: float | None = added_key(spot_factor_from)
    unit: str | None = added_key(recipe.unit_from)
    layer_thickness: float | None = added_key(recipe.thickness)
    contour: Contour | None = added_key(recipe.contour_from)
    downskin: Downskin | None = added_key(Downskin.of)
    turn_time: float | None = added_key(quantity("time", "zero or more", (0, 0.1)))
    layer_time: float | None = added_key(quantity("time", "positive"))
    beam_on: tuple[str, ...] | None = added_key(recipe.commands_from)
    beam_off: tuple[str, ...] | None = added_key(recipe.commands_from)
    ellipse: Ellipse | None = added_key(Ellipse.of)
    ring: Ring | None = added_key(Ring.of)
    upskin: Upskin | None = added_key(Upskin.of)
    support: Support | None = added_key(Support.of)
    parts: tuple[PartEntry, ...] | None = added_key(_parts)

    @classmethod
    def of(cls, value: Any, where: str = "") -> Self:
        """Settings from themselves, a mapping of the keys, or just what `file` may be."""
        if isinstance(value, Scan) or _is_path(value) or keys.is_list(value):
            return cls(file=value)
        return super().of(value)

    def _finish(self) -> None:
        self._at_most_one(*SPOT_SIZES)
        self._at_most_one("recoat_time", "layer_time")
        self._at_most_one("file", "parts")
        has_depth = isinstance(self.file, Scan) and self.file.depth_sigma > 0
        if self.keyhole_table() and (has_depth or self.depth_sigma is not None):
            raise InputError(f"[scan] {ONE_DEPTH}")
        if isinstance(self.file, Scan):
            unused = set(self.keywords()) - set(ABSORPTION_KEYS)
            if unused:
                raise InputError(
                    f"[scan] {min(unused)}: has no effect on a Scan that is already read; "
                    "pass it to read_scan"
                )
        elif self.file is not None or self.parts:
            try:  # Now, so that the message names the case file.
                Settings.parse(self.keywords())
            except InputError as error:
                raise InputError(f"[scan] {error}") from None
        if self.parts:
            shared = self.keywords()
            entries_of(shared.pop("parts"), shared)

    def keywords(self) -> dict[str, Any]:
        """The keys that are given, other than `file`, as `read_scan` takes them."""
        given = recipe.as_keywords(self)
        given.pop("file", None)
        return given | ({"parts": [*map(recipe.as_keywords, self.parts)]} if self.parts else {})

    def paths(self) -> list[Path]:
        """The scan files that are named."""
        if self.parts:
            return [path for part in self.parts for path in part.paths()]
        sources = self.file if isinstance(self.file, tuple) else [self.file]
        return [source for source in sources if isinstance(source, Path)]

    @property
    def files_key(self) -> str:
        """Where the case names them, for a message."""
        return "[[scan.parts]]" if self.parts else "[scan] file"

    def require_files(self, where: str) -> None:
        if self.file is None and not self.parts:
            raise InputError(f"{where}: is missing; name the scan file")
        for path in self.paths():
            files.require(path, where)

    def beam_files(self) -> dict[Path, dict[str, float]]:
        """The files beside the scan files that state settings, and those settings."""
        from gflux.scan.read import stated_beside

        return stated_beside(self.paths(), self.format, self.unit)

    def keyhole_table(self) -> Keyhole | None:
        """The constants that the case states, else its `Scan`; None without a keyhole."""
        value = self.keyhole
        if value is None and isinstance(self.file, Scan):
            value = flag_or_table(self.file.keyhole, Keyhole.title)
        return Keyhole() if value is True else value or None

    def shape_tables(self) -> dict[str, Any]:
        """`ellipse` and `ring` as the case states them, else its files; None for a round beam."""
        from gflux.scan.read import ellipse_beside

        given = self.keywords()
        if isinstance(self.file, Scan):
            return {name: given.get(name, getattr(self.file, name)) for name in ("ellipse", "ring")}
        ellipse = given.get("ellipse") or ellipse_beside(self.beam_files().values(), given)
        return {"ellipse": ellipse, "ring": given.get("ring")}

    def stated(self, name: str) -> float | None:
        """`absorptivity`, `depth_sigma` or `spot_factor` as the case states it, else its files."""
        given: float | None = getattr(self, name)
        if given is not None:
            return given
        if isinstance(self.file, Scan):
            own = getattr(self.file, name)
            return None if isinstance(own, Unstated) and self.keyhole_table() else float(own)
        return next((own[name] for own in self.beam_files().values() if name in own), None)

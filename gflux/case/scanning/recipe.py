"""The keys of a recipe, which [scan] has and each of its parts may replace."""

from dataclasses import dataclass
from typing import Any

from gflux.case import keys
from gflux.case.keys import CaseTable, Convert, added_key, key, quantity, whole
from gflux.errors import InputError
from gflux.units import named_units

SPOT_SIZES = ("sigma", "d4sigma", "fwhm")

# How usual these values are is judged by the scan reader, which sees the file's own too.
spot_size = quantity("length", "positive")
beam_speed = quantity("speed", "positive")
beam_power = quantity("power", "zero or more")
thickness = quantity("length", "positive", (0, 0.01))
_offset = quantity("length", "zero or more", (0, 0.005))


@dataclass(frozen=True)
class Override(CaseTable):
    """Values that replace the scan file's own: W, m/s and m."""

    title = "[scan] override"

    power: float | None = key(beam_power)
    speed: float | None = key(beam_speed)
    sigma: float | None = key(spot_size)
    d4sigma: float | None = key(spot_size)
    fwhm: float | None = key(spot_size)

    def _finish(self) -> None:
        self._at_most_one(*SPOT_SIZES)


@dataclass(frozen=True)
class Contour(Override):
    """The beam along outlines; what is left out is as in the hatching."""

    title = "[scan] contour"

    count: int | None = added_key(whole(1))
    offset: float | None = added_key(_offset)
    spacing: float | None = added_key(quantity("length", "positive", (0, 0.005)))
    last: bool | None = added_key(keys.flag)


@dataclass(frozen=True)
class Downskin(Override):
    """The beam for a mesh's hatching that has powder within `layers` below it."""

    title = "[scan] downskin"

    layers: int | None = key(whole(1))


@dataclass(frozen=True)
class Upskin(Downskin):
    """The beam for a mesh's hatching that has powder within `layers` above it."""

    title = "[scan] upskin"


@dataclass(frozen=True)
class Support(Override):
    """The beam on supports; what is left out is as in the hatching."""

    title = "[scan] support"


def contour_from(value: Any, where: str) -> Contour | None:
    return (Contour() if value else None) if isinstance(value, bool) else Contour.of(value)


def unit_from(value: Any, where: str) -> str:
    return ", ".join(unit.replace(" ", "") for unit in named_units(value, where).values())


def commands_from(value: Any, where: str) -> tuple[str, ...]:
    listed = keys.items(value, where, "a command or a list") if keys.is_list(value) else [value]
    return tuple(keys.word(command, where) for command in listed)


@dataclass(frozen=True)
class Hatch(CaseTable):
    """How closed outlines are filled: lengths in m, angles in degrees."""

    title = "[scan] hatch"

    spacing: float = key(quantity("length", "positive", (0, 0.05)))
    angle: float | None = key(quantity("angle"))
    rotation: float | None = key(quantity("angle"))
    stripe: float | None = key(quantity("length", "positive", (0, 1)))
    inset: float | None = added_key(_offset)
    island: float | None = added_key(quantity("length", "positive", (0, 1)))
    overlap: float | None = added_key(_offset)
    snake: bool | None = added_key(keys.flag)
    across: bool | None = added_key(keys.flag)

    def _finish(self) -> None:
        if self.spacing is None:
            raise InputError('[scan] hatch: give spacing, as in hatch = { spacing = "0.1 mm" }')


def or_off(convert: Convert) -> Convert:
    """Also `false`, with which a part does without a table that the parts share."""
    return lambda value, where: False if value is False else convert(value, where)


def as_keywords(table: CaseTable) -> dict[str, Any]:
    """The keys that are given, as `read_scan` takes them."""
    return {
        name: keys.given_values(value) if isinstance(value, CaseTable) else value
        for name, value in keys.given_values(table).items()
    }

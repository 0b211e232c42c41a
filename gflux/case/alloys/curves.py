"""The table [material] curves: properties from cold to hot, for the heat between layers."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from gflux.case.alloys import celsius
from gflux.case.keys import CaseTable, Convert, items, key, quantity
from gflux.errors import InputError

_MOST_POINTS = 1000


def _values(convert: Convert) -> Convert:
    def convert_all(value: Any, where: str) -> tuple[float, ...]:
        entries = items(value, where, "a list of values")
        if len(entries) > _MOST_POINTS:
            raise InputError(f"{where}: has {len(entries):,} values; at most {_MOST_POINTS:,} fit")
        return tuple(convert(entry, where) for entry in entries)

    return convert_all


def _temperatures(value: Any, where: str) -> tuple[float, ...]:
    typed = items(value, where, "a list of values")
    kelvins: tuple[float, ...] = _values(celsius.kelvin)(typed, where)
    for entry, kelvin in zip(typed, kelvins, strict=True):
        if kelvin <= celsius.COLDEST and celsius.is_bare(entry):
            celsius.warn_is_cold(kelvin, where)
            break
    return kelvins


@dataclass(frozen=True)
class Curves(CaseTable):
    """In K, W/(m K) and J/(kg K): linear between the points, and constant beyond.

    A property that is left out keeps the material's constant.
    """

    title = "[material] curves"

    temperature: tuple[float, ...] = key(_temperatures)
    conductivity: tuple[float, ...] | None = key(
        _values(quantity("conductivity", "positive", (0.05, 3000)))
    )
    specific_heat: tuple[float, ...] | None = key(
        _values(quantity("specific heat", "positive", (20, 2e4)))
    )

    def _finish(self) -> None:
        given = self._given("conductivity", "specific_heat")
        if self.temperature is None or not given:
            raise InputError(
                f"{self.title}: give temperature, and conductivity or specific_heat, as in "
                "{ temperature = [300, 1600], conductivity = [12, 30] }"
            )
        if any(low >= high for low, high in pairwise(self.temperature)):
            raise InputError(f"{self._at('temperature')}: each must be above the one before")
        for name in given:
            if len(getattr(self, name)) != len(self.temperature):
                raise InputError(
                    f"{self._at(name)}: has {len(getattr(self, name))} values for "
                    f"{len(self.temperature)} temperatures"
                )


# From room temperature to the solidus. docs/materials.md gives each source.
PRESET_CURVES = {
    "Ti-6Al-4V": Curves((300, 1878), (7.2, 27.1), (560, 745)),
    "IN625": Curves((300, 1563), (9.5, 30.1), (412, 720)),
    "IN718": Curves((300, 900, 1533), (10.0, 20.1, 31.8), (426, 553, 687)),
    "316L": Curves((300, 1471), (14.0, 32.4), (427, 582)),
    "AlSi10Mg": Curves((300, 850), (110.4, 169.8), (900, 1120)),
}

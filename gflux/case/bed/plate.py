"""The table [part] plate: its size, its metal and its underside."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gflux.case import keys
from gflux.case.alloys import celsius
from gflux.case.alloys.presets import PRESETS
from gflux.case.keys import CaseTable, added_key, key, within
from gflux.case.material import Material
from gflux.errors import InputError
from gflux.solver.part.plate import PlateModel
from gflux.solver.segments import Floats

INSULATED = "insulated"

_side = within("length", 1e-4, 5, " m")
_ON_THE_EDGE = 1e-7  # m
_MOST_NAMED = 8


def _size(value: Any, where: str) -> tuple[float, ...]:
    sides = keys.items(value, where, "[width, length]", 2) if keys.is_list(value) else [value] * 2
    return tuple(_side(side, where) for side in sides)


def _material(value: Any, where: str) -> Material:
    try:
        return Material.of(value)
    except InputError as error:
        raise InputError(str(error).replace(Material.title, where)) from None


def _underside(value: Any, where: str) -> float | str:
    if isinstance(value, str) and not any(character.isdigit() for character in value):
        if value.strip().lower() not in (INSULATED, "adiabatic"):
            raise InputError(
                f'{where}: expected a temperature or "{INSULATED}", got {keys.shown(value)}'
            )
        return INSULATED
    kelvin = celsius.kelvin(value, where)
    if kelvin <= celsius.COLDEST and celsius.is_bare(value):
        celsius.warn_is_cold(kelvin, where)
    return kelvin


@dataclass(frozen=True)
class Plate(CaseTable):
    """In m and K. By default it is endless sideways, of the part's metal, and its underside is
    held at the initial temperature."""

    title = "[part] plate"

    thickness: float = key(within("length", 1e-5, 1, " m"), 0.01)
    size: tuple[float, ...] | None = added_key(_size)
    diameter: float | None = added_key(_side)
    material: Material | None = added_key(_material)
    underside: float | str | None = added_key(_underside)

    def _finish(self) -> None:
        self._at_most_one("size", "diameter")

    @property
    def has_edge(self) -> bool:
        return bool(self.size or self.diameter)

    def model(self, metal: Material) -> PlateModel:
        """As the solver takes it, under a part of that `metal`, and centred on the origin."""
        start = metal.initial_temperature
        held_at = start if self.underside is None else self.underside
        underside = None if isinstance(held_at, str) else held_at - start
        temperature = start + (underside or 0.0)
        own = _properties(self.material or metal, temperature)
        conductivity, capacity = (own / _properties(metal, temperature)).tolist()
        sides = self.size or (self.diameter or np.inf,) * 2
        half_sides = sides[0] / 2, sides[1] / 2
        return PlateModel(
            self.thickness, underside, conductivity, capacity, half_sides, bool(self.diameter)
        )

    def centre_under(self, footprints: Mapping[str, Floats], where: str) -> tuple[float, float]:
        """The middle (m) of the parts' bounds. Refuses parts that it then does not hold.

        `footprints` has each part's corners, shape (n, 2). `where` opens the message.
        """
        corners = np.vstack([np.empty((0, 2)), *footprints.values()])
        if not len(corners):
            return 0.0, 0.0
        centre = (corners.min(axis=0) + corners.max(axis=0)) / 2
        off = [name for name, own in footprints.items() if not self._holds(own - centre)]
        if off:
            names = ", ".join(map(repr, off[:_MOST_NAMED])) + ", …" * (len(off) > _MOST_NAMED)
            width, length = 1e3 * np.ptp(corners, axis=0)
            raise InputError(
                f"{where}: {names} {'leave' if off[1:] else 'leaves'} the plate of "
                f"{self._words()}, which is centred under the job of {width:.4g} by {length:.4g} mm"
            )
        return float(centre[0]), float(centre[1])

    def _holds(self, points: Floats) -> bool:
        if self.diameter:
            return bool(np.hypot(*points.T).max() <= self.diameter / 2 + _ON_THE_EDGE)
        return self.size is None or bool(
            (np.abs(points) <= np.divide(self.size, 2) + _ON_THE_EDGE).all()
        )

    def _words(self) -> str:
        if self.size:
            return f"{self.size[0] * 1e3:g} by {self.size[1] * 1e3:g} mm"
        return f"{(self.diameter or 0) * 1e3:g} mm in diameter"


def _properties(metal: Material, temperature: float) -> Floats:
    """The conductivity in W/(m K) and the heat capacity in J/(m³ K), at a temperature in K."""
    conductivity = metal.conductivity
    capacity = conductivity / metal.diffusivity
    curves = metal.curves_in_use
    if curves and curves.conductivity:
        conductivity = float(np.interp(temperature, curves.temperature, curves.conductivity))
    if curves and curves.specific_heat:
        specific_heat = np.interp(temperature, curves.temperature, curves.specific_heat)
        capacity *= float(specific_heat) / constant_specific_heat(metal)
    return np.array([conductivity, capacity])


def constant_specific_heat(metal: Material) -> float:
    """In J/(kg K), of a metal with curves. Without any density it is the curve's last."""
    density = metal.density or (metal.name and PRESETS[metal.name].density)
    if density:
        return metal.conductivity / metal.diffusivity / density
    assert metal.curves_in_use and metal.curves_in_use.specific_heat
    return metal.curves_in_use.specific_heat[-1]

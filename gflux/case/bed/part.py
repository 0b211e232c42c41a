"""The table [part]: the part stands in powder, on a plate."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gflux.case import keys
from gflux.case.bed.plate import Plate, constant_specific_heat
from gflux.case.keys import CaseTable, key, quantity, within
from gflux.case.material import Material
from gflux.case.settings import Build, Walls
from gflux.errors import InputError
from gflux.solver.part.model import PartModel, PropertyCurves

_POWDER_SHARE = 0.05  # of the solid's conductivity
_FINEST = 4.0  # beyond so many times the usual resolution, only young heat gains from it
_RESOLUTION = 1e-4  # m, up to this diffusivity (m²/s):
_USUAL_DIFFUSIVITY = 9e-6


@dataclass(frozen=True)
class Part(CaseTable):
    """In SI units; `surface_loss` is in W/(m² K). docs/part.md gives the defaults."""

    title = "[part]"

    powder_conductivity: float | None = key(quantity("conductivity", "zero or more"))
    powder_fraction: float = key(within("number", 0.05, 1), 0.5)
    track_width: float | None = key(within("length", 1e-5, 0.02, " m"))
    shape: Path | None = key(keys.path)
    plate: Plate = key(Plate.of, Plate())
    surface_loss: float = key(within("heat transfer", 0, 1e7, " W/(m² K)"), 15.0)
    resolution: float | None = key(within("length", 1e-6, 0.01, " m"))

    def check(self, material: Material, build: Build) -> None:
        if build.bulk_temperature is not None:
            raise InputError(
                "[build] bulk_temperature: cannot go with [part], which works out the heat "
                "between layers itself; leave out one of the two"
            )
        if build.walls != Walls():
            raise InputError(
                "[build] walls: cannot go with [part], whose powder takes their place; leave out "
                "one of the two (powder_conductivity = 0 insulates the part)"
            )
        if (self.powder_conductivity or 0) > 1.001 * material.conductivity:
            raise InputError(
                f"{self._at('powder_conductivity')}: {self.powder_conductivity:g} W/(m K) is more "
                f"than the solid's {material.conductivity:g}"
            )

    def setting(self, material: Material) -> PartModel:
        """As the solver takes it."""
        powder = self.powder_conductivity
        # Steps shorten with the diffusivity, and pools widen, so cells grow with it too.
        coarser = max(1, round(2 * (material.diffusivity / _USUAL_DIFFUSIVITY) ** (1 / 3)) / 2)
        usual = _RESOLUTION * coarser
        return PartModel(
            material.conductivity,
            material.diffusivity,
            _POWDER_SHARE * material.conductivity if powder is None else powder,
            self.powder_fraction,
            self.plate.model(material),
            self.surface_loss,
            self.resolution or usual,
            _ratios(material, moves_powder=powder is None),
            min(max(usual / (self.resolution or usual), 1), _FINEST),
        )


def _ratios(material: Material, moves_powder: bool) -> PropertyCurves | None:
    if (curves := material.curves_in_use) is None:
        return None
    rises = np.array(curves.temperature) - material.initial_temperature
    conductivity, capacity = np.ones((2, len(rises)))
    if curves.conductivity:
        conductivity = np.array(curves.conductivity) / material.conductivity
    if curves.specific_heat:
        capacity = np.array(curves.specific_heat) / constant_specific_heat(material)
    return PropertyCurves(rises, conductivity, capacity, moves_powder)

"""The table [material] grains: the constants of the change from columnar to equiaxed grains."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gflux.case import keys
from gflux.case.keys import CaseTable, number_key
from gflux.errors import InputError
from gflux.solver.grains import Nucleation

# docs/materials.md gives the source.
PRESET_GRAINS = {"IN718": Nucleation(n0=2.65e14, a=4.5, n=2.0)}


@dataclass(frozen=True)
class Grains(CaseTable):
    """As in `Nucleation`; None takes the preset's."""

    title = "[material] grains"

    n0: float | None = number_key(1, 1e30, " nuclei per m³")
    a: float | None = number_key(1e-12, 1e30)
    n: float | None = number_key(0.5, 10)

    def constants(self, preset: str | None) -> Nucleation:
        given = keys.given_values(self)
        if ("a" in given) != ("n" in given):
            raise InputError(f"{self.title}: a and n belong together; give both")
        if preset in PRESET_GRAINS:
            return PRESET_GRAINS[preset]._replace(**given)
        if lacking := [name for name in self.keys() if name not in given]:
            raise InputError(
                f"{self.title}: give {', '.join(lacking)}, as in "
                "{ n0 = 2e15, a = 1.25e6, n = 3.4 }; of the presets, only "
                f"{', '.join(PRESET_GRAINS)} has published constants"
            )
        return Nucleation(**given)


def grains_from(value: Any, where: str) -> Grains | None:
    """From a table of constants, or true for the preset's."""
    if isinstance(value, Grains | Mapping):
        return Grains.of(value)
    return Grains() if keys.flag(value, where, "true or a table of n0, a and n") else None

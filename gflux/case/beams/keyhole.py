"""`[scan] keyhole`: the constants of the keyhole law, and the law for a material."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gflux.case import keys
from gflux.case.alloys.boiling import BOILING_PER_LIQUIDUS
from gflux.case.alloys.presets import PRESETS, TYPICAL, Constants
from gflux.case.keys import CaseTable, number_key
from gflux.case.material import Material
from gflux.errors import InputError
from gflux.solver.beam_shape import Values
from gflux.solver.keyhole import Law

RANGES = {
    "onset": (0.0, 30.0),
    "slope": (0.01, 10.0),
    "exponent": (0.0, 3.0),
    "trapping": (0.0, 30.0),
    "max_absorptivity": (0.05, 1.0),
}


@dataclass(frozen=True)
class Keyhole(CaseTable):
    """The law's constants (docs/method.md), all pure numbers; None takes the preset's."""

    title = "[scan] keyhole"

    onset: float | None = number_key(*RANGES["onset"])
    slope: float | None = number_key(*RANGES["slope"])
    exponent: float | None = number_key(*RANGES["exponent"])
    trapping: float | None = number_key(*RANGES["trapping"])
    max_absorptivity: float | None = number_key(*RANGES["max_absorptivity"])

    @property
    def lacking(self) -> list[str]:
        return [name for name in self.keys() if getattr(self, name) is None]

    def constants(self, material: Material) -> Constants:
        given = keys.given_values(self)
        if material.name is not None:
            return PRESETS[material.name].keyhole.constants._replace(**given)
        if self.lacking:
            raise InputError(
                f"{self.title}: needs a preset's name in [material], or else the constants "
                f"{', '.join(self.lacking)}; without this key, `gflux calibrate --fit keyhole` "
                "fits them to measured tracks"
            )
        return Constants(**given)


def flag_or_table(value: Any, where: str) -> bool | Keyhole:
    if isinstance(value, Keyhole | Mapping):
        return Keyhole.of(value)
    return keys.flag(value, where, "true, false or a table of constants")


def unfitted_note(table: Keyhole | None, material: Material) -> str:
    """A warning's text, if the case leans on a preset's constants that were never fitted."""
    if not (table and table.lacking and material.name):
        return ""
    return (
        f"[scan] keyhole: the constants of {material.name} are typical ones, not fitted to "
        "measured tracks, so a depth may be off by a factor of two; fit them with gflux calibrate"
    ) * (PRESETS[material.name].keyhole.constants is TYPICAL)


def law_for(constants: Constants, material: Material, plate: Values) -> Law:
    """The law in a material that starts at `plate`, K."""
    assert material.liquidus is not None
    boiling = material.boiling or BOILING_PER_LIQUIDUS * material.liquidus
    return Law(*constants, material.conductivity, material.diffusivity, boiling - plate)

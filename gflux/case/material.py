"""The material: constant properties, from a preset or given one by one."""

from collections.abc import Iterable
from dataclasses import InitVar, dataclass, field, replace
from typing import Any, Self

from gflux.case.alloys import celsius
from gflux.case.alloys.curves import PRESET_CURVES, Curves
from gflux.case.alloys.grains import Grains, grains_from
from gflux.case.alloys.presets import PRESETS, preset_name
from gflux.case.keys import CaseTable, added_key, key, quantity, shown, word
from gflux.errors import InputError, suggestion
from gflux.solver.grains import Nucleation

ROOM_TEMPERATURE = 298.15


def _preset(value: Any, where: str) -> str:
    name = preset_name(word(value, where))
    if name is None:
        raise InputError(
            f"{where}: no preset {shown(value)}; {suggestion(value, PRESETS)} "
            "(for another material, leave the name out and give its properties)"
        )
    return name


def _plate_temperature(value: Any, where: str) -> float:
    kelvin = celsius.kelvin(value, where)
    if 0 < kelvin <= celsius.COLDEST and celsius.is_bare(value):
        celsius.warn_is_cold(kelvin, where)
    return kelvin


@dataclass(frozen=True)
class Material(CaseTable):
    """Constant thermal properties, each a number in SI units or a string with its unit.

    `name` picks a preset, and the other arguments override it. Without one, give `conductivity`
    (W/(m K)) and either `diffusivity` (m²/s) or `density` (kg/m³) and `specific_heat`
    (J/(kg K)). `initial_temperature` and `liquidus` are in K; melting needs the latter.
    Above `boiling` (K) no temperature means anything, and a keyhole opens.
    `dataclasses.replace` keeps what was given, and works out the rest afresh.

    >>> Material("IN625", initial_temperature="80 degC").initial_temperature
    353.15
    """

    title = "[material]"

    name: str | None = key(_preset)
    conductivity: float = key(quantity("conductivity", "positive", (0.05, 3000)))
    diffusivity: float = key(quantity("diffusivity", "positive", (1e-8, 2e-3)))
    density: float | None = key(quantity("density", "positive", (100, 3e4)))
    specific_heat: float | None = key(quantity("specific heat", "positive", (20, 2e4)))
    initial_temperature: float = key(_plate_temperature, ROOM_TEMPERATURE)
    liquidus: float | None = key(quantity("temperature", "positive"))
    boiling: float | None = added_key(quantity("temperature", "positive"))
    curves: Curves | None = added_key(Curves.of)
    grains: Grains | None = added_key(grains_from)

    # The values that were filled in, not given. `dataclasses.replace` hands this on.
    _filled: InitVar[dict[str, Any] | None] = field(default=None, kw_only=True)

    def __post_init__(self, _filled: dict[str, Any] | None) -> None:
        for name, value in (_filled or {}).items():
            can_follow = self.name is not None or name == "diffusivity"
            if can_follow and getattr(self, name) is value:
                self._set(name, None)
        lacking = [name for name in self.keys() if getattr(self, name) is None]
        typed = {"liquidus": self.liquidus, "boiling": self.boiling}
        super().__post_init__()
        if self.name and _filled is None:  # After `replace`, every value is a bare number.
            for name, value in typed.items():
                celsius.warn_if_near(value, getattr(PRESETS[self.name], name), self._at(name))
        self._note_filled([name for name in lacking if name != "initial_temperature"])

    def _note_filled(self, names: Iterable[str]) -> None:
        self._set("_filled", {name: getattr(self, name) for name in self._given(*names)})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._note_filled(state.get("_filled", ()))  # Pickling does not keep a float's identity.

    def recorded_keys(self) -> list[str]:
        filled = vars(self)["_filled"]
        return [name for name in super().recorded_keys() if name != "boiling" or name not in filled]

    @property
    def curves_in_use(self) -> Curves | None:
        """Those given; else the preset's, unless constants of its own are given."""
        constants = {"conductivity", "diffusivity", "density", "specific_heat"}
        if self.curves is None and self.name and constants <= vars(self)["_filled"].keys():
            return PRESET_CURVES[self.name]
        return self.curves

    @property
    def nucleation(self) -> Nucleation | None:
        """The constants of `grains`: those given, else the preset's. None without that key."""
        return None if self.grains is None else self.grains.constants(self.name)

    def for_keyhole(self, has_keyhole: bool) -> Self:
        """With the conductivity that its preset has with a keyhole, or without, at the same heat
        capacity. A conductivity or a diffusivity that was given stays."""
        if self.name is None or not {"conductivity", "diffusivity"} <= vars(self)["_filled"].keys():
            return self
        preset = PRESETS[self.name]
        usual = preset.keyhole.conductivity if has_keyhole else preset.conductivity
        if usual == self.conductivity:
            return self
        changed = replace(self, conductivity=usual)
        changed._note_filled([*vars(changed)["_filled"], "conductivity"])
        return changed

    @classmethod
    def of(cls, value: Any, where: str = "") -> Self:
        """A material from itself, a preset's name or a mapping of its keys."""
        return cls(value) if isinstance(value, str) else super().of(value)

    def _finish(self) -> None:
        if self.name is not None:
            self._fill_from_preset(self.name)
        if self.conductivity is None:
            raise InputError(
                f"[material]: give conductivity, or the name of a preset ({', '.join(PRESETS)})"
            )
        self._settle_diffusivity()
        if self.grains is not None:
            self.grains.constants(self.name)
        if self.liquidus is not None and self.liquidus <= self.initial_temperature:
            raise InputError(
                f"[material] liquidus: {self.liquidus:g} K must be above "
                f"initial_temperature, {self.initial_temperature:g} K; "
                + celsius.remedy(self.liquidus)
            )
        lowest = self.liquidus or self.initial_temperature
        if self.boiling is not None and self.boiling <= lowest:
            below = "liquidus" if self.liquidus else "initial_temperature"
            raise InputError(
                f"[material] boiling: {self.boiling:g} K must be above {below}, {lowest:g} K; "
                + celsius.remedy(self.boiling)
            )

    def _fill_from_preset(self, name: str) -> None:
        wanted = ["conductivity", "liquidus"]
        if (self.liquidus or 0) < PRESETS[name].boiling:
            wanted.append("boiling")
        if self.diffusivity is None:
            wanted += ["density", "specific_heat"]
        for entry in wanted:
            if getattr(self, entry) is None:
                self._set(entry, getattr(PRESETS[name], entry))

    def _settle_diffusivity(self) -> None:
        if self.density is None or self.specific_heat is None:
            if self.diffusivity is None or self._given("density", "specific_heat"):
                raise InputError(
                    "[material]: give either diffusivity, or both density and specific_heat"
                )
            return
        implied = self.conductivity / self.density / self.specific_heat
        if self.diffusivity is None:
            self._set("diffusivity", quantity("diffusivity", "positive")(implied, self.title))
        elif abs(self.diffusivity - implied) > 0.01 * implied:
            raise InputError(
                f"[material] diffusivity: {self.diffusivity:g} m²/s contradicts conductivity / "
                f"(density × specific_heat) = {implied:g} m²/s; leave it or those two out"
            )

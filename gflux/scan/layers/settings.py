"""The settings that complete a scan file, checked and in SI units."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gflux.errors import InputError
from gflux.scan.beam import BEAM_KEYS, Beam, quantity
from gflux.scan.hatching.pattern import Pattern
from gflux.scan.limits import MIN_LAYER_THICKNESS
from gflux.scan.parsing.reader import Hints
from gflux.units import file_units

_MOST_COMMANDS = 20


def _commands(given: Any, where: str) -> tuple[str, ...]:
    """One G-code command or a list of them."""
    listed = [] if given is None else given if isinstance(given, list | tuple) else [given]
    if len(listed) > _MOST_COMMANDS or not all(
        isinstance(own, str) and 0 < len(own.strip()) < 100 for own in listed
    ):
        raise InputError(f'{where}: expected a command such as "M106", or a short list of them')
    return tuple(own.strip() for own in listed)


def hints_from(given: Mapping[str, Any]) -> Hints:
    """What a reader needs of the keys of [scan]."""
    on, off = (_commands(given.get(key), key) for key in ("beam_on", "beam_off"))
    if bool(on) != bool(off) or set(on) & set(off):
        raise InputError("beam_on and beam_off: give both, each with commands of its own")
    return Hints(
        file_units(given.get("unit"), "unit"),
        quantity(
            given.get("layer_thickness"), "length", "layer_thickness", least=MIN_LAYER_THICKNESS
        ),
        on,
        off,
        Pattern.parse(given),
    )


@dataclass(frozen=True)
class Settings:
    """In m/s and s, NaN if not given. `one_depth`: the rows' own depths are overruled."""

    hints: Hints
    fallback: Beam
    override: Beam
    jump_speed: float
    turn_time: float
    recoat_time: float
    layer_time: float
    one_depth: bool

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> "Settings":
        """From the keys of [scan]; one that is missing or None is not given."""
        if given.get("recoat_time") is not None and given.get("layer_time") is not None:
            raise InputError("give only one of recoat_time and layer_time")
        override = given.get("override")
        return cls(
            hints_from(given),
            Beam.parse({key: given.get(key) for key in BEAM_KEYS}),
            Beam.parse({} if override is None or override is False else override, "override."),
            quantity(given.get("jump_speed"), "speed", "jump_speed"),
            quantity(given.get("turn_time") or 0, "time", "turn_time", zero=True),
            quantity(given.get("recoat_time"), "time", "recoat_time", zero=True),
            quantity(given.get("layer_time"), "time", "layer_time"),
            given.get("depth_sigma") is not None,
        )

    @property
    def times_layers(self) -> bool:
        return not (math.isnan(self.recoat_time) and math.isnan(self.layer_time))

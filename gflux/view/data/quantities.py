"""How each quantity is shown: its name in words, its unit and its colours."""

import difflib
import math
from collections.abc import Collection
from dataclasses import dataclass

from gflux.errors import InputError
from gflux.pipeline.verdict.results import FRAME_PEAK, Results

MM, UM, MS = 1e3, 1e6, 1e3
BOILING, THROUGH = "above boiling", "melts through"


@dataclass(frozen=True)
class Quantity:
    """A value in SI units times `scale` is in `unit`. `kind` is as `to_si` takes it.

    Where values share a cell the highest shows, unless `shows_lowest`. `beyond` names the values
    that have no place on the scale: temperatures over the boiling point, and infinite depths.
    """

    words: str
    unit: str
    scale: float = 1.0
    colours: str = "viridis"
    kind: str = "number"
    is_log: bool = False
    shows_lowest: bool = False
    beyond: str = ""

    @property
    def label(self) -> str:
        return f"{self.words} ({self.unit})" if self.unit else self.words

    def ceiling(self, results: Results) -> float:
        """Above this, the store's values mean nothing."""
        return results.boiling if self.kind == "temperature" else math.inf


def _temperature(words: str, colours: str = "inferno") -> Quantity:
    return Quantity(words, "K", 1, colours, "temperature", beyond=BOILING)


MAPS = {
    "peak_temperature": _temperature("Peak temperature"),
    FRAME_PEAK: _temperature("Maximum over frames"),
    "melt_depth": Quantity("Melt depth", "µm", UM, kind="length"),
    "interlayer_temperature": _temperature("Interlayer temperature"),
    "melt_count": Quantity("Times melted", ""),
    "time_above_liquidus": Quantity("Time molten", "ms", MS, "magma", "time"),
    "solidification_time": Quantity("Freezes at", "ms", MS, kind="time"),
    "thermal_gradient": Quantity("Thermal gradient G", "K/m", is_log=True),
    "solidification_velocity": Quantity("Front velocity V", "m/s", kind="speed", is_log=True),
    "cooling_rate": Quantity("Cooling rate", "K/s", is_log=True),
    "equiaxed_fraction": Quantity("Equiaxed fraction", ""),
}
SAMPLES = {
    "preheat_temperature": _temperature("Preheat", "plasma"),
    "track_depth": Quantity("Track depth", "µm", UM, kind="length", beyond=THROUGH),
    "between_depth": Quantity(
        "Depth between tracks", "µm", UM, kind="length", shows_lowest=True, beyond=THROUGH
    ),
}
QUANTITIES = (
    MAPS
    | SAMPLES
    | {
        "temperature": _temperature("Temperature"),
        "pool_length": Quantity("Pool length", "µm", UM),
        "pool_width": Quantity("Pool width", "µm", UM),
        "pool_depth": Quantity("Pool depth", "µm", UM),
        "power": Quantity("Power", "W"),
        "speed": Quantity("Speed", "m/s"),
        "sigma": Quantity("Spot size σ", "µm", UM),
    }
)


def choose(word: str, names: Collection[str], what: str) -> str:
    """The one of `names` that `word` is, or is a word of: `peak` is `peak_temperature`."""
    plain = str(word).strip().lower().replace("-", "_").replace(" ", "_")
    if plain in names:
        return plain
    listed = [name for name in names if name != FRAME_PEAK]
    found = [name for name in listed if plain in name.split("_")]
    if len(found) == 1:
        return found[0]
    near = found or difflib.get_close_matches(plain, listed, 1)
    hint = f"did you mean {' or '.join(near)}?" if near else f"choose from {', '.join(listed)}"
    raise InputError(f"{word!r} is not {what}; {hint}")


def time_unit(span: float) -> tuple[float, str]:
    """The scale and the unit for times that span `span` s."""
    return (MS, "ms") if span < 2 else (1.0, "s") if span < 7200 else (1 / 3600, "h")

"""The case's settings, as the report lists them."""

from collections.abc import Iterator
from typing import Any

from gflux.pipeline.verdict.results import Results
from gflux.view.data.quantities import MM

_UNITS = {
    "W/(m K)": "conductivity powder_conductivity",
    "W/(m² K)": "surface_loss",
    "m²/s": "diffusivity",
    "kg/m³": "density",
    "J/(kg K)": "specific_heat",
    "K": "initial_temperature liquidus boiling temperature tolerance",
    "W": "power",
    "m/s": "speed jump_speed",
    "s": "recoat_time layer_time turn_time step start stop times",
    "mm": "sigma d4sigma fwhm depth_sigma x y z spacing stripe points bottom inset "
    "layer_thickness thickness track_width resolution radius",
    "°": "angle rotation",
}
_UNIT_OF = {key: unit for unit, keys in _UNITS.items() for key in keys.split()}
_MOST_ITEMS = 12
_FIRST_TABLES = ("material", "scan", "part", "along", "build", "grid")


def case_rows(results: Results) -> dict[str, str]:
    """The case's settings with their units, by table and key."""
    keys = [key for key in (*_FIRST_TABLES, *results.case) if key != "name"]
    rows = dict(_settings({key: results.case.get(key) for key in keys}, ""))
    if "x" in results:
        sizes = " × ".join(f"{len(axis):,}" for axis in results.axes.values())
        rows["grid points"] = sizes
    return rows


def _settings(table: dict[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, dict) and "sha256" not in value:
            yield from _settings(value, f"{prefix}{key} ")
        elif value is not None:
            unit = "mm" if prefix == "along " and key == "step" else _UNIT_OF.get(key, "")
            yield f"{prefix}{key}", f"{_setting(value, MM if unit == 'mm' else 1)} {unit}".strip()


def _setting(value: Any, scale: float) -> str:
    if isinstance(value, dict):
        return f"{value.get('name', 'given in Python')} (SHA-256 {str(value.get('sha256'))[:12]}…)"
    if isinstance(value, list):
        items = [_setting(item, scale) for item in value[:_MOST_ITEMS]]
        items = [f"({item})" for item in items] if value and isinstance(value[0], list) else items
        return ", ".join(items) + f" and {len(value) - len(items)} more" * (len(value) > len(items))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return value if isinstance(value, str) else f"{value * scale:.6g}"

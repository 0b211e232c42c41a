"""Warnings about values that no powder-bed machine has, and so are surely in another unit."""

from gflux.errors import warn
from gflux.scan.beam import Beam
from gflux.scan.tally import Span, Tally

_RANGES = {"power": (0.0, 1e5, "W"), "speed": (1e-4, 2e4, "m/s"), "sigma": (1e-6, 1e-2, "m")}
_LARGEST_PART = 0.999
_FARTHEST = 1.5
_SMALLEST_PART = 2e-5
_ANOTHER_UNIT = "are its lengths in another unit? Then give that as its unit"
_NO_OVERRIDE = Beam()


def _outside(key: str, span: Span, least: float = 0.0) -> str | None:
    low, high, unit = _RANGES[key]
    if span[0] < max(low, least) or span[1] > high:
        return f"{key} = {span[1] if span[1] > high else span[0]:g} {unit} is not physical"
    return None


def warn_of_settings(beam: Beam) -> None:
    for key in _RANGES:
        if finding := _outside(key, (getattr(beam, key), getattr(beam, key))):
            warn(f"{finding}; a bare number is in SI units")


def warn_of_units(
    name: str, total: Tally, override: Beam = _NO_OVERRIDE, least_sigma: float = 0.0
) -> None:
    """Warn of the size of a scan, and of those of its parameters that `override` leaves."""
    size = max(total.x[1] - total.x[0], total.y[1] - total.y[0])
    reach = max(map(abs, (*total.x, *total.y))) if total.segments else 0.0
    if size > _LARGEST_PART or 0 < size < _SMALLEST_PART / (1 if total.lit_length else 20):
        warn(f"{name}: the part is {size:g} m across; {_ANOTHER_UNIT}")
    elif reach > _FARTHEST:
        warn(f"{name}: the part lies {reach:g} m from the origin; {_ANOTHER_UNIT}")
    for key in _RANGES:
        finding = _outside(key, getattr(total, key), least_sigma if key == "sigma" else 0.0)
        if finding and not override.sets(key):
            warn(f"{name}: {finding}; check its unit, or set override = {{ {key} = ... }}")

"""A single track's steady pool over power, speed and spot size."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gflux.case import keys
from gflux.case.beams.keyhole import unfitted_note
from gflux.case.case import Case
from gflux.errors import GfluxWarning, InputError
from gflux.solver.beam_shape import intense_sigma
from gflux.solver.pool import criteria
from gflux.solver.segments import Floats
from gflux.tuning.beam import case_value, require_liquidus
from gflux.version import __version__

if TYPE_CHECKING:
    import xarray as xr

MAX_TRACKS = 1_000_000
DEFECTS = {"lack_of_fusion": "lack of fusion", "keyhole": "keyhole", "balling": "may ball"}

# Kind, unit, description, and the range that the steady pool has been tested over.
_AXES = {
    "power": ("power", "W", "beam power", (0.0, 1e6)),
    "speed": ("speed", "m/s", "beam speed", (1e-6, 1e5)),
    "sigma": ("length", "m", "standard deviation of the beam", (1e-7, 0.1)),
}
_VARIABLES = {
    "peak_temperature": ("K", "peak surface temperature"),
    "pool_width": ("m", "melt pool width"),
    "pool_depth": ("m", "melt pool depth"),
    "pool_length": ("m", "melt pool length"),
    "absorptivity": ("1", "share of the power that is absorbed"),
    "depth_sigma": ("m", "standard deviation of the beam in depth"),
    "lack_of_fusion": ("1", "neighbouring tracks leave part of the layer unmelted"),
    "keyhole": ("1", "the pool is a keyhole's"),
    "balling": ("1", "the bead may break into balls"),
}
_LAYER = (1e-6, 0.01)  # m, of thickness and spacing


def process_map(
    material: Any,
    power: Any = None,
    speed: Any = None,
    sigma: Any = None,
    *,
    absorptivity: float | None = None,
    keyhole: bool | dict[str, float] | None = None,
    layer_thickness: float | str | None = None,
    spacing: float | str | None = None,
) -> xr.Dataset:
    """The steady pool of an endless track on a plate, for every power, speed and spot size.

    `material` is a `Material`, a preset's name or a `Case`. Each axis is one value or a list of
    them, in SI units or with a unit; `power` is the machine's. A case supplies the axes that are
    left out, and how the beam is absorbed; `absorptivity` and `keyhole` replace its own.

    Returns `peak_temperature` (K), `pool_width`, `pool_depth` and `pool_length` (m, 0 where
    nothing melts) over the ascending dimensions `power`, `speed` and `sigma`. Given the
    `layer_thickness` and the tracks' `spacing`, here or in the case, it adds the flags
    `lack_of_fusion`, `keyhole` and `balling`.
    """
    case = material if isinstance(material, Case) else Case(material)
    given: dict[str, Any] = {"absorptivity": absorptivity, "keyhole": keyhole}
    if given := {name: value for name, value in given.items() if value is not None}:
        case = replace(case, scan=replace(case.scan, **given))
    require_liquidus(case, "a process map")
    axes = {
        name: _axis(case, name, values)
        for name, values in zip(_AXES, (power, speed, sigma), strict=True)
    }
    if (count := math.prod(map(len, axes.values()))) > MAX_TRACKS:
        raise InputError(f"a process map may hold at most {MAX_TRACKS:,} tracks, not {count:,}")
    if note := unfitted_note(case.scan.keyhole_table(), case.material):
        warnings.warn(note, GfluxWarning, stacklevel=2)
    return _dataset(case, axes, _layer(case, layer_thickness, spacing))


def _axis(case: Case, name: str, values: Any) -> Floats:
    if values is None and (values := case_value(case, name)) is None:
        raise InputError(f"{name} is missing: give it, or set it in the case's [scan]")
    kind, unit, _, limits = _AXES[name]
    listed = keys.items(values, name, "at least one value") if keys.is_list(values) else [values]
    return np.unique([_within(value, name, kind, unit, limits) for value in listed])


def _within(value: Any, name: str, kind: str, unit: str, limits: tuple[float, float]) -> float:
    number: float = keys.quantity(kind)(value, name)
    if not limits[0] <= number <= limits[1]:
        raise InputError(
            f"{name}: {number:g} {unit} is outside {limits[0]:g} to {limits[1]:g} {unit} "
            "(a bare number is in SI units)"
        )
    return number


def _layer(case: Case, thickness: Any, spacing: Any) -> dict[str, float]:
    """The layer's thickness and the tracks' spacing in m, if there is to be a process window."""
    given = {"layer_thickness": thickness, "spacing": spacing}
    stated = {
        "layer_thickness": getattr(case.scan, "layer_thickness", None),
        "spacing": getattr(case.scan.hatch, "spacing", None),
    }
    found = {name: stated[name] if value is None else value for name, value in given.items()}
    if lacking := [name for name, value in found.items() if value is None]:
        if thickness is None and spacing is None:
            return {}
        raise InputError(f"{lacking[0]} is missing: a process window needs it too")
    return {name: _within(value, name, "length", "m", _LAYER) for name, value in found.items()}


def _tracks(case: Case, axes: dict[str, Floats], layer: dict[str, float]) -> dict[str, Any]:
    from gflux.solver.pool.steady import steady_pools

    power, speed, sigma = np.meshgrid(*axes.values(), indexing="ij")
    material, absorption = case.material, case.absorption()
    share, sigma, depth_sigma = absorption.of_tracks(power, speed, sigma)
    pools = steady_pools(material, power * share, speed, sigma, depth_sigma, absorption.shape)
    found: dict[str, Any] = dict(zip(_VARIABLES, pools, strict=False))
    if case.keyhole:
        found |= {"absorptivity": share, "depth_sigma": depth_sigma}
    if layer:
        _, width, depth, length = pools
        found["lack_of_fusion"] = criteria.lacks_fusion(width, depth, *layer.values())
        found["keyhole"] = criteria.keyholes(width, depth)
        found["balling"] = criteria.may_ball(width, length, *layer.values())
    if layer and not case.keyhole:
        melting = require_liquidus(case, "a process map") - material.initial_temperature
        enthalpy = melting * material.conductivity / material.diffusivity
        # A surface flux's pools cannot show a keyhole, so it is told from the beam.
        spot = intense_sigma(absorption.shape, sigma)
        number = criteria.keyhole_number(power * share, speed, spot, enthalpy, material.diffusivity)
        found["keyhole"] = (depth > 0) & (number > criteria.KEYHOLE_NUMBER)
        if found["keyhole"].any():
            warnings.warn(
                "a laser would keyhole in some of these tracks, so their pools come out too "
                "shallow; set [scan] keyhole = true, or add --keyhole",
                GfluxWarning,
                stacklevel=4,
            )
    return found


def _dataset(case: Case, axes: dict[str, Floats], layer: dict[str, float]) -> xr.Dataset:
    import xarray as xr

    def described(unit: str, meaning: str) -> dict[str, str]:
        return {"units": unit, "long_name": meaning}

    return xr.Dataset(
        {
            name: (tuple(axes), values, described(*_VARIABLES[name]))
            for name, values in _tracks(case, axes, layer).items()
        },
        {name: (name, axes[name], described(*_AXES[name][1:3])) for name in _AXES},
        _attributes(case) | layer,
    )


def _attributes(case: Case) -> dict[str, Any]:
    names = ("conductivity", "diffusivity", "initial_temperature", "liquidus", "boiling")
    found = {name: getattr(case.material, name) for name in names}
    found |= {name: getattr(case, name) for name in ("absorptivity", "depth_sigma", "spot_factor")}
    if case.keyhole:
        found |= {f"keyhole_{name}": value for name, value in case.keyhole._asdict().items()}
    for title, table in case.scan.shape_tables().items():
        found |= {f"{title}_{name}": value for name, value in (table or {}).items()}
    known = {name: value for name, value in found.items() if value is not None}
    return {"gflux_process_map": 1, "gflux_version": __version__, **known}

"""A commented case file to start from, fitted to a scan file if there is one."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gflux.case.alloys.presets import PRESETS
from gflux.case.writing.layout import LaidPart
from gflux.scan.file import ScanFile
from gflux.scan.meshes.mesh import Mesh

_ELECTRON_FORMATS = ("obp", "obf")
_BEAM = {
    "power": ('power = "200 W"', "the machine's"),
    "speed": ('speed = "0.8 m/s"', "along lit lines"),
    "sigma": ('sigma = "25 um"', "standard deviation; or d4sigma (4 sigma), or fwhm"),
}
_HATCH = 'hatch = { spacing = "0.1 mm", rotation = 67, stripe = "5 mm" }'
_THICKNESS = ('layer_thickness = "40 um"', "at which meshes are sliced")
_FURTHER_BEAMS = [
    '# contour = { power = "100 W", offset = "40 um" }   # along outlines, before the hatching',
    '# downskin = { power = "120 W", layers = 2 }        # for hatching over powder',
    '# upskin = { power = "150 W", layers = 2 }          # and under it',
    '# support = { power = "100 W" }                     # for supports',
]

_TEMPLATE = """\
# A gflux case. A bare number is in SI units; a string carries its unit.
# File names are relative to this file. Remove the # before a key to use it.

[material]
name = "IN625"                      # {presets}
initial_temperature = "25 degC"     # of the plate
# conductivity = "30 W/(m K)"       # keys beside the name override the preset;
# density = "8440 kg/m^3"           # without a name, give all four
# specific_heat = "720 J/(kg K)"
# liquidus = "1623 K"

[scan]
{scan}
# absorptivity = 0.36               # default: the file's, else the preset's, else 1
# jump_speed = "5 m/s"              # default: jumps that the file does not time take no time
# turn_time = "0.5 ms"              # dark time before each such jump
# override = {{ sigma = "60 um" }}    # replaces the file's own power, speed or spot size
{parts}
[part]                              # it stands in powder; without this table, in endless solid
# plate = {{ thickness = "10 mm", size = ["250 mm", "250 mm"], underside = "80 degC" }}
# powder_conductivity = "1 W/(m K)" # default: 5 % of the solid's
# resolution = "0.1 mm"             # finer is closer, and slower

[along]                             # preheat and melt depth along the whole path
step = "0.25 mm"

# [maps]                            # on a grid, at far more cost: choose a few layers
# peak = true                       # peak temperature
# melt = true                       # melt depth, solidification and the pool's size
# layers = [0, 0]

# [grid]                            # default: the scan's bounds, about sigma / 2 apart
# x = ["0 mm", "20 mm"]
# y = ["0 mm", "4 mm"]
# z = ["-0.15 mm", 0]               # 0 is the top of the layer being scanned
# spacing = "50 um"

# [cube]                            # the temperature at every grid point, over time
# step = "100 us"                   # or steps_per_segment, or times

# [probes]
# points = [["5 mm", "1 mm", 0]]
# step = "10 us"

[solver]
tolerance = "0.1 K"                 # the error allowed in each temperature

# [optimize]                        # for gflux optimize
# melt_depth = "40 um"
# power = ["50 W", "400 W"]         # power, speed and sigma are free if listed
# max_temperature = "3000 K"
"""


def case_template(name: str, scan: ScanFile | None = None, given: Mapping[str, Any] = {}) -> str:
    """A case of all layers for the scan file `name`, with the keys of [scan] that are `given`.

    With `scan`, it sets just what that file lacks.
    """
    lines = [f"{key} = {_as_toml(value)}" for key, value in {"file": name, **given}.items()]
    if scan is None:
        lines += _general()
    elif scan.mesh is None:
        lines += _for_path(scan)
    else:
        lines += _for_mesh(scan.mesh, "layer_thickness" in given)
    return _filled(lines, scan is None or _may_keyhole(scan), [])


def job_template(parts: Sequence[LaidPart], given: Mapping[str, Any]) -> str:
    """A case of all layers for several parts, which sets what any of their files lacks."""
    scans = [part.scan for part in parts]
    paths = [scan for scan in scans if scan.mesh is None]
    has_mesh = len(paths) < len(scans)
    lines = [f"{key} = {_as_toml(value)}" for key, value in given.items()]
    lines.append("# What the parts share. Put in your own machine's values.")
    lines += [_line(*_THICKNESS)] * (has_mesh and "layer_thickness" not in given)
    lacking = set(_BEAM) if has_mesh else {name for scan in paths for name in _lacking(scan)}
    has_supports = any(part.supports for part in parts)
    lines += [_line(*_BEAM[name]) for name in _BEAM if name in lacking or has_supports]
    lines += _common(True, has_mesh or any(map(_is_only_outlines, paths)))
    lines += _FURTHER_BEAMS
    entries = [line for part in parts for line in _entry(part, any(own.beam for own in parts))]
    entries.append("# rotate = [0, 0, 90]               # degrees about x, then y, then z")
    entries.append(
        '# power = "250 W"                   # any key of the recipe replaces the shared one'
    )
    return _filled(lines, all(map(_may_keyhole, scans)), entries)


def _entry(part: LaidPart, has_beams: bool) -> list[str]:
    position = [f"{round(1e3 * axis, 6) + 0.0:.10g} mm" for axis in part.position]
    given = {"file": part.file, "supports": part.supports, "position": position}
    lines = [f"{key} = {_as_toml(value)}" for key, value in given.items() if value]
    return ["", "[[scan.parts]]", *lines, *[f"beam = {part.beam}"] * has_beams]


def _filled(scan: list[str], may_keyhole: bool, parts: list[str]) -> str:
    meaning = "a laser's vapour cavity: depth and absorptivity follow the beam"
    return _TEMPLATE.format(
        presets=", ".join(PRESETS),
        scan="\n".join([*scan, _line("keyhole = true", meaning, may_keyhole)]),
        parts="".join(f"{line}\n" for line in parts),
    )


def _as_toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _line(setting: str, comment: str, active: bool = True) -> str:
    return f"{setting if active else '# ' + setting:<35} # {comment}"


def _common(many_layers: bool, outlines: bool) -> list[str]:
    return [
        _line('recoat_time = "10 s"', "between layers, if the file does not say", many_layers),
        _line(_HATCH, "fills closed outlines", outlines),
        _line("layers = [0, 9]", "first and last lit layer; default: all", False),
    ]


def _general() -> list[str]:
    return [*(_line(*_BEAM[name]) for name in _BEAM), *_common(True, False)]


def _for_mesh(mesh: Mesh, has_thickness: bool) -> list[str]:
    size = " x ".join(f"{1e3 * side:.3g}" for side in mesh.high - mesh.low)
    return [
        f"# It is a mesh of {size} mm. Put in your own machine's values.",
        *[_line(*_THICKNESS)] * (not has_thickness),
        *(_line(*_BEAM[name]) for name in _BEAM),
        *_common(True, True),
        *_FURTHER_BEAMS,
    ]


def _for_path(scan: ScanFile) -> list[str]:
    total, count = scan.total, len(scan.layers)
    size = f"{(total.x[1] - total.x[0]) * 1e3:.3g} x {(total.y[1] - total.y[0]) * 1e3:.3g} mm"
    lines = [f"# It holds {count:,} lit layer(s) and {total.segments:,} segments, over {size}."]
    lacking = _lacking(scan)
    if lacking:
        lines.append("# It does not give the following, so put in your own values.")
    lines += [_line(*_BEAM[name]) for name in lacking]
    untimed = not all(map(scan.times_recoat, range(count - 1)))
    return lines + _common(untimed, _is_only_outlines(scan))


def _lacking(scan: ScanFile) -> list[str]:
    return [name for name in _BEAM if name in scan.total.lacks and name not in scan.reader.defaults]


def _is_only_outlines(scan: ScanFile) -> bool:
    return scan.total.has_outline and not scan.total.has_fill


def _may_keyhole(scan: ScanFile) -> bool:
    """An electron beam does not, and a file that states the beam's depth keeps it."""
    if scan.format in _ELECTRON_FORMATS or scan.reader.defaults.get("depth_sigma"):
        return False
    return scan.mesh is not None or bool(np.isnan(scan.moves(0).depth_sigma).all())

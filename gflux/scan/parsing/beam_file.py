"""The files that give a path's beam: 3DThesis's Beam.txt and AdditiveFOAM's heatSourceDict."""

import math
import re
from pathlib import Path

from gflux.errors import InputError
from gflux.scan.beam_shapes import ASPECTS
from gflux.scan.parsing.reader import Warn
from gflux.text.decoding import read_text
from gflux.units import find_unit, to_si

SIGMAS_PER_WIDTH = math.sqrt(6)
_SIGMAS_PER_DIMENSION = 2

_KINDS = dict.fromkeys(("width_x", "width_y", "depth_z"), "length")
_KINDS |= {"power": "power", "efficiency": "number"}
# A key, its number, and a word that ends the line, which may be the unit.
_ENTRY = re.compile(rf"(?m)\b({'|'.join(_KINDS)})[ \t=:]+([^\s}}]+)([^\S\n]+[^\s}}]+[ \t}}]*$)?")
_SOURCES = "heatsourcedict"


def beside(path: Path, format: str) -> Path | None:
    """The beam file that goes with a path file in that format, in any letter case.

    For 3DThesis that is Beam.2.txt for Path.2.txt.
    """
    name = path.name.lower()
    wanted = {"3dthesis": name.replace("path", "beam"), "additivefoam": _SOURCES}.get(format, name)
    try:
        found = (
            [] if wanted == name else [o for o in path.parent.iterdir() if o.name.lower() == wanted]
        )
    except OSError:
        return None
    return min(filter(Path.is_file, found), default=None)


def read(beam: Path, path: Path, warn: Warn) -> dict[str, float]:
    """What the file `beam` states for the path file `path`, in SI units.

    That is some of `power`, `sigma`, `absorptivity` and `depth_sigma`, and for an elliptical beam
    its `aspect` and `angle` (degrees).
    """
    text = re.sub(r"(?s)/\*.*?(\*/|\Z)|(#|//)[^\n]*", "", read_text(beam)).lower()
    if beam.name.lower() == _SOURCES:
        return _source_for(path.name.lower(), text, beam, warn)
    given = {}
    for key, number, after in _ENTRY.findall(text):
        word = after.rstrip(" \t}")
        belongs = find_unit(word, _KINDS[key]) or word.strip().isdigit()
        given[key] = to_si(number + word if belongs else number, _KINDS[key], f"{beam}: {key}")
    for key, value in given.items():
        if value < 0 or (value == 0 and key != "depth_z") or (key == "efficiency" and value > 1):
            raise InputError(f"{beam}: {key} cannot be {value:g}")
    widths = [given[key] / SIGMAS_PER_WIDTH for key in ("width_x", "width_y") if key in given]
    found = {
        "power": given.get("power"),
        "absorptivity": given.get("efficiency"),
        "depth_sigma": given["depth_z"] / SIGMAS_PER_WIDTH if "depth_z" in given else None,
    }
    spot = _spot(widths[0], widths[-1], beam) if widths else {}
    return {key: value for key, value in found.items() if value is not None} | spot


def _spot(along_x: float, along_y: float, beam: Path) -> dict[str, float]:
    """From two standard deviations. The lesser is `sigma`."""
    narrow, long = sorted([along_x, along_y])
    if not 0 < long <= ASPECTS[1] * narrow:
        raise InputError(
            f"{beam}: the widths must be above 0, and differ at most {ASPECTS[1]:g}-fold"
        )
    ellipse = {"aspect": long / narrow, "angle": 90.0 * (along_y > along_x)}
    return {"sigma": narrow} | (ellipse if narrow < long else {})


def _source_for(name: str, text: str, beam: Path, warn: Warn) -> dict[str, float]:
    """The widths of the heat source whose path is `name`, if there is one."""
    source = next((own for own in _blocks(text) if _entry(own, "pathname") == name), "")
    model = _entry(source, "heatsourcemodel")
    inner = re.search(rf"\b{re.escape(model)}coeffs\s*\{{([^}}]*)", source)
    coefficients = inner[1] if inner else source
    widths = _entry(coefficients, "dimensions").strip("()").split()
    if len(widths) != 3 or "$" in "".join(widths):
        return {}
    if not re.fullmatch(r"(2\.?0*)?", _entry(coefficients, "k")):
        warn(f"the beam in {beam.name} is not Gaussian; only its widths can be used")
    x, y = (to_si(width, "number", f"{beam}: dimensions") for width in widths[:2])
    return _spot(x / _SIGMAS_PER_DIMENSION, y / _SIGMAS_PER_DIMENSION, beam)


def _blocks(text: str) -> list[str]:
    """What the outermost braces of an OpenFOAM dictionary hold."""
    blocks, depth, start = [], 0, 0
    for brace in re.finditer("[{}]", text):
        depth += 1 if brace[0] == "{" else -1
        if (brace[0], depth) == ("{", 1):
            start = brace.end()
        elif depth == 0:
            blocks.append(text[start : brace.start()])
    return blocks


def _entry(block: str, key: str) -> str:
    found = re.search(rf"(?<![\w.]){key}\b([^;{{}}]{{0,200}});", block)
    return found[1].strip().strip('"') if found else ""

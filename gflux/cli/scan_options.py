"""The flags that stand for the keys of [scan], for the commands that take a scan file."""

import argparse
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gflux.scan.layers.layers import ScanLayers

_BEAM = {
    "power": "such as '200 W'",
    "speed": "such as '1 m/s'",
    "sigma": "the spot's standard deviation, such as '50 um'",
    "d4sigma": "the spot's diameter, 4 sigma",
    "fwhm": "the spot's full width at half maximum",
}
_TIMES = {
    "jump-speed": "default: jumps take no time",
    "turn-time": "dark time before each jump",
    "recoat-time": "from a layer's last segment to the next layer",
    "layer-time": "from a layer's start to the next one's",
}
_HATCH = {
    "angle": "of the first layer's lines, in degrees from +x",
    "rotation": "from one layer to the next, in degrees",
    "stripe": "the longest line, such as '5 mm'",
    "island": "the side of squares, in place of stripes",
    "overlap": "of lines into the next stripe or island",
    "inset": "from the outline to the lines' ends",
    "snake": "false: all lines run one way",
    "across": "true: a line crosses all separate areas before the next starts",
}
_CONTOUR = {
    "offset": "of the outermost from the edge",
    "spacing": "from one to the next; default: the hatch's",
    "last": "true: after the hatching",
}
_OWN_BEAMS = {
    "contour": "outlines",
    "downskin": "a mesh's hatching over powder",
    "upskin": "a mesh's hatching under powder",
    "support": "supports",
}


def add_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("where the file does not tell")
    group.add_argument("--format", help="the file's format")
    group.add_argument("--unit", help="of its lengths, and of time and power too: mm or mm,ms,mW")
    group.add_argument("--layer-thickness", help="for a mesh, such as '40 um'")
    for state in ("on", "off"):
        meaning = f"a G-code command that switches the beam {state}; may be repeated"
        group.add_argument(f"--beam-{state}", action="append", metavar="COMMAND", help=meaning)


def add_beam(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("used where the file gives none (a bare number is in SI)")
    for key, meaning in (_BEAM | _TIMES).items():
        group.add_argument(f"--{key}", help=meaning)
    group.add_argument(
        "--override", action="store_true", help="replace the file's own power, speed or spot size"
    )


def add_pattern(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("scanning a mesh, or closed outlines")
    group.add_argument("--hatch", metavar="SPACING", help="between lines, such as '0.1 mm'")
    for key, meaning in _HATCH.items():
        group.add_argument(f"--hatch-{key}", metavar=key.upper(), help=meaning)
    group.add_argument("--contour", action="store_true", help="scan the outlines first")
    for table, what in _OWN_BEAMS.items():
        for key in ("power", "speed"):
            group.add_argument(f"--{table}-{key}", metavar=key.upper(), help=f"of {what}")
    group.add_argument("--contour-count", type=int, metavar="N", help="default 1")
    for key, meaning in _CONTOUR.items():
        group.add_argument(f"--contour-{key}", metavar=key.upper(), help=meaning)
    for skin, side in (("downskin", "below"), ("upskin", "above")):
        meaning = f"how far {side} powder counts; default 1"
        group.add_argument(f"--{skin}-layers", type=int, metavar="N", help=meaning)


def scan_keys(args: argparse.Namespace) -> dict[str, Any]:
    """The keys of [scan] that the flags give."""
    given = {key: value for key, value in vars(args).items() if value is not None}

    def table(name: str) -> dict[str, Any]:
        return {k.removeprefix(f"{name}_"): v for k, v in given.items() if k.startswith(f"{name}_")}

    spacing = {"spacing": given["hatch"]} if "hatch" in given else {}
    return given | {
        "hatch": spacing | table("hatch") or None,
        "contour": table("contour") or given.get("contour"),
        **{name: table(name) or None for name in ("downskin", "upskin", "support")},
        "override": {key: given.get(key) for key in _BEAM} if given.get("override") else None,
    }


def case_layers(path: str, args: argparse.Namespace) -> "ScanLayers":
    """Of a case file's [scan], in which each flag that is given replaces its key."""
    from gflux.case.job import layers_of
    from gflux.case.load import load_case
    from gflux.case.scanning.recipe import SPOT_SIZES

    case = load_case(path)
    known = case.scan.keys()
    changes = {key: own for key, own in scan_keys(args).items() if own and key in known}
    for rivals in (SPOT_SIZES, ("recoat_time", "layer_time")):
        if changes.keys() & rivals:
            changes = dict.fromkeys(rivals) | changes
    return layers_of(case, changes)

"""`gflux inspect`: show what a scan file holds."""

from __future__ import annotations

import argparse
import json
from typing import TYPE_CHECKING, Any

from gflux.cli import scan_options
from gflux.errors import warn

if TYPE_CHECKING:
    from gflux.scan.file import ScanFile


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scan", metavar="SCAN", help="a scan file, a mesh or an OBF folder")
    parser.add_argument("--json", action="store_true", help="print one JSON object, in SI units")
    scan_options.add_reading(parser)
    scan_options.add_pattern(parser)


def _span(span: tuple[float, float], scale: float, unit: str) -> str:
    low, high = (f"{round(value * scale, 6) + 0.0:.6g}" for value in span)
    return f"{low} {unit}" if low == high else f"{low} to {high} {unit}"


def _parameter(file: ScanFile, key: str, scale: float, unit: str) -> str:
    span = getattr(file.total, key)
    if span[0] <= span[1]:
        return _span(span, scale, unit) + (", not everywhere" if key in file.total.lacks else "")
    if (value := file.reader.defaults.get(key)) is not None:
        aspect = file.reader.defaults.get("aspect") if key == "sigma" else None
        long = f" by {_span((aspect * value,) * 2, scale, unit)}" if aspect else ""
        return f"{_span((value, value), scale, unit)}{long}, from its beam file"
    return "not given" if key in file.total.lacks else "by each segment's duration"


def _needs(file: ScanFile) -> list[str]:
    """The [scan] keys that a case must add."""
    keys = ("power", "speed", "sigma")
    lacks = set(keys) if file.mesh else file.total.lacks - file.reader.defaults.keys()
    needs: list[str] = [*sorted(file.reader.lacks), *(key for key in keys if key in lacks)]
    if file.mesh or not all(map(file.times_recoat, range(len(file.layers) - 1))):
        needs.append("recoat_time (or one layer)")
    if file.total.has_outline and not file.total.has_fill and not file.mesh:
        needs.append("hatch (it has only outlines)")
    return needs


def _described_shape(file: ScanFile, summary: dict[str, Any]) -> dict[str, str]:
    """Of a mesh that is not yet a path."""
    bounds, layers = summary["bounds"], summary["layers"]
    return {
        "format": f"{file.format}, a mesh",
        "triangles": f"{summary['triangles']:,}",
        **({} if layers is None else {"layers": f"{layers:,}"}),
        "x": _span((bounds[0], bounds[2]), 1e3, "mm"),
        "y": _span((bounds[1], bounds[3]), 1e3, "mm"),
        "z": _span((0, summary["size"][2]), 1e3, "mm"),
        "[scan] needs": ", ".join(_needs(file)),
    }


def _described(file: ScanFile, summary: dict[str, Any]) -> dict[str, str]:
    if file.mesh and file.reader.lacks:
        return _described_shape(file, summary)
    duration = summary["duration"]
    rows = {
        "format": file.format,
        "lit layers": f"{summary['layers']:,}",
        "segments": f"{summary['segments']:,}",
        "lit length": f"{summary['lit_length']:.6g} m",
        "duration": "not given" if duration is None else f"{duration:.6g} s",
    }
    if not file.layers:
        return rows
    return rows | {
        "x": _span(file.total.x, 1e3, "mm"),
        "y": _span(file.total.y, 1e3, "mm"),
        "z": _span(summary["z"], 1e3, "mm") if summary["z"] else "not given",
        "power": _parameter(file, "power", 1, "W"),
        "speed": _parameter(file, "speed", 1, "m/s"),
        "sigma": _parameter(file, "sigma", 1e6, "um"),
        "[scan] needs": ", ".join(_needs(file)) or "nothing more",
    }


def run(args: argparse.Namespace) -> int:
    from gflux.scan.file import open_scan
    from gflux.scan.hatching.pattern import Pattern
    from gflux.scan.layers.hatched import hatched
    from gflux.scan.layers.settings import Settings
    from gflux.scan.plausible import warn_of_units

    settings = Settings.parse(scan_options.scan_keys(args))
    file = open_scan(args.scan, args.format, settings.hints)
    if file.mesh is None and settings.hints.pattern.downskin:
        warn(f"{file.name}: ignoring downskin, which is for meshes")
    if file.mesh is None and file.layers and settings.hints.pattern != Pattern():
        file = hatched(file, settings)
    else:
        warn_of_units(file.name, file.total, least_sigma=file.reader.least_sigma)
    summary = file.summary()
    if args.json:
        print(json.dumps(summary))
    else:
        print("\n".join(f"{key:<14}{text}" for key, text in _described(file, summary).items()))
    return 0

"""`gflux inspect`: show what a scan file holds."""

from __future__ import annotations

import argparse
import json
from typing import TYPE_CHECKING, Any

from gflux.cli import scan_options
from gflux.errors import warn

if TYPE_CHECKING:
    from gflux.scan.file import ScanFile

_LABEL_WIDTH = 14
_MOST_LISTED = 30


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scan", metavar="SCAN", help="a scan file, a mesh, an OBF folder or a case")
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
        "roles": _lengths(summary["roles"]),
        "parts": _lengths(summary["parts"]),
        "[scan] needs": ", ".join(_needs(file)) or "nothing more",
    }


def _lengths(by_name: dict[str, float]) -> str:
    lines = [f"{name}: {length:.6g} m" for name, length in by_name.items()]
    if len(lines) > _MOST_LISTED:
        lines[_MOST_LISTED:] = [f"and {len(lines) - _MOST_LISTED:,} more, which --json lists"]
    return f"\n{'':<{_LABEL_WIDTH}}".join(lines)


def _opened(args: argparse.Namespace) -> ScanFile:
    from gflux.scan.file import open_scan
    from gflux.scan.hatching.pattern import Pattern
    from gflux.scan.layers.as_file import as_file
    from gflux.scan.layers.settings import Settings
    from gflux.scan.layers.stacks import listed_layers
    from gflux.scan.plausible import warn_of_units

    if args.scan.lower().endswith(".toml"):
        from gflux.case.job import HOW_TO_GIVE

        return as_file(scan_options.case_layers(args.scan, args), HOW_TO_GIVE)
    given = scan_options.scan_keys(args)
    file = open_scan(args.scan, args.format, Settings.parse(given).hints)
    for skin in ("downskin", "upskin"):
        if file.mesh is None and given.pop(skin):
            warn(f"{file.name}: ignoring {skin}, which is for meshes")
    settings = Settings.parse(given)
    if file.mesh is None and file.layers and settings.hints.pattern != Pattern():
        file.reader.hints = settings.hints
        return as_file(listed_layers([file], settings), "--{key}")
    warn_of_units(file.name, file.total, least_sigma=file.reader.least_sigma)
    return file


def run(args: argparse.Namespace) -> int:
    file = _opened(args)
    summary = file.summary()
    if args.json:
        print(json.dumps(summary))
    else:
        rows = _described(file, summary).items()
        print("\n".join(f"{key:<{_LABEL_WIDTH}}{text}" for key, text in rows))
    return 0

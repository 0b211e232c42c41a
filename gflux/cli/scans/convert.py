"""`gflux convert`: write a scan file in another format."""

from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from gflux.cli import scan_options
from gflux.errors import InputError

if TYPE_CHECKING:
    from gflux.scan.layers.layers import ScanLayers


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scan", nargs="+", metavar="SCAN", help="a scan file, one per beam or layer, or a case"
    )
    parser.add_argument("out", metavar="OUT", help="the file to write: .csv, .cli, .obp or .obp.gz")
    parser.add_argument("--to", help="csv, cli, obp, 3dthesis or additivefoam; default: by suffix")
    parser.add_argument(
        "--layers", nargs=2, type=int, metavar=("FIRST", "LAST"), help="lit layers, from 0"
    )
    scan_options.add_reading(parser)
    scan_options.add_beam(parser)
    scan_options.add_pattern(parser)


def run(args: argparse.Namespace) -> int:
    from gflux.scan.read import open_layers
    from gflux.scan.writing.write import convert, format_for

    format = format_for(args.out, args.to)
    case_file = args.scan[0] if args.scan[0].lower().endswith(".toml") else None
    if case_file is None:
        layers = open_layers(args.scan, scan_options.scan_keys(args))
        convert(layers, args.out, format)
    elif args.scan[1:] or Path(args.out).resolve() == Path(case_file).resolve():
        raise InputError(f"{case_file}: give one case file alone, and another file to write")
    else:
        from gflux.case.job import HOW_TO_GIVE

        layers = scan_options.case_layers(case_file, args)
        convert(layers, args.out, format, HOW_TO_GIVE)
    advise_shape(layers, args.out, format, case_file)
    print(f"wrote {args.out}: {format}, {len(layers)} layer{'s' * (len(layers) != 1)}")
    return 0


def advise_shape(source: ScanLayers, path: object, format: str, case_file: str | None) -> None:
    """Say how the written path of a mesh, or of the job in a case file, gets its shape back."""
    meshes = [file.reader.path for file in source.files if file.mesh]
    is_alone = len(source) == 1
    if not meshes or (is_alone and format not in ("csv", "cli")):  # Those hold no height.
        return
    name = meshes[0].as_posix() if len(meshes) == 1 else "ONE FILE OF ALL THE MESHES"
    kept = ["unit"] * bool(source.settings.hints.units) + ["layer_thickness"] * is_alone
    if case_file and (source.is_job or len(source.files) > 1):
        name = Path(case_file).absolute().as_posix()
        kept = []
    keep = f"keep {' and '.join(kept)}, " * bool(kept)
    advice = (
        f"{path}: holds the path but not the mesh, so [part] would take the shape from its tracks "
        "and give other depths; for the mesh's values, leave the recipe's tables and layers "
        f"out of [scan], {keep}and add under [part]: "
        f"shape = {json.dumps(name, ensure_ascii=False)}"
    )
    print(f"gflux: note: {advice}", file=sys.stderr)

"""`gflux init`: a commented case file to start from."""

from __future__ import annotations

import argparse
import os
import sys
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gflux.cli import scan_options
from gflux.errors import InputError

if TYPE_CHECKING:
    from gflux.case.writing.layout import LaidPart
    from gflux.scan.file import ScanFile

_KEYS = ("format", "unit", "layer_thickness", "beam_on", "beam_off")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scan", metavar="SCAN", nargs="?", help="a scan file or a mesh to fit the case to"
    )
    parser.add_argument(
        "more",
        metavar="PART",
        nargs="*",
        default=[],
        help="more parts to lay out; NAME_s.stl or NAME_supports.stl holds NAME's supports",
    )
    parser.add_argument("--beams", type=int, metavar="N", help="lasers to share the parts among")
    parser.add_argument(
        "-o", "--output", metavar="CASE", type=Path, help="a new file to write (default: print)"
    )
    scan_options.add_reading(parser)


def run(args: argparse.Namespace) -> int:
    from gflux.case.writing.template import case_template, job_template

    given = {key: value for key in _KEYS if (value := getattr(args, key)) is not None}
    if args.beams is not None and not args.more:
        raise InputError("--beams: shares several parts among lasers, so name two files or more")
    if args.scan is None:
        text = case_template("part.cli", None, given)
    elif args.more:
        text = job_template(_laid_out(args, given), given)
    else:
        text = case_template(_name(args.scan, args.output), _opened(args.scan, given), given)
    if args.output is None:
        print(text, end="")
        return 0
    try:
        with args.output.open("x", encoding="utf-8") as stream:
            stream.write(text)
    except OSError as error:
        raise InputError(f"{args.output}: cannot write: {error.strerror}") from None
    print(f"wrote {args.output}; edit it, then pass it to gflux run", file=sys.stderr)
    return 0


def _opened(path: str, given: dict[str, Any]) -> ScanFile:
    from gflux.scan.file import open_scan
    from gflux.scan.layers.settings import hints_from

    scan = open_scan(path, given.get("format"), hints_from(given))
    if not scan.layers and scan.mesh is None:
        raise InputError(f"{path}: nothing in it is lit")
    return scan


def _laid_out(args: argparse.Namespace, given: dict[str, Any]) -> list[LaidPart]:
    from gflux.case import files
    from gflux.case.writing.layout import laid_out, with_supports
    from gflux.scan.beam import count
    from gflux.scan.limits import MAX_BEAMS

    beams = count(args.beams, "--beams", MAX_BEAMS)
    pairs = with_supports([args.scan, *args.more])
    for supports in filter(None, (supports for _, supports in pairs)):
        files.require(Path(supports), "supports")
    opened = cache(partial(_opened, given=given))
    names = [(_name(path, args.output), own and _name(own, args.output)) for path, own in pairs]
    return laid_out(names, [opened(path) for path, _ in pairs], beams)


def _name(scan: str, output: Path | None) -> str:
    """The scan's name as seen from the case file's folder."""
    path = Path(scan)
    if output is not None and not path.is_absolute():
        path = Path(os.path.relpath(path.parent.resolve() / path.name, output.parent.resolve()))
    return path.as_posix()

"""`gflux init`: a commented case file to start from."""

import argparse
import os
import sys
from pathlib import Path

from gflux.cli import scan_options
from gflux.errors import InputError

_KEYS = ("format", "unit", "layer_thickness", "beam_on", "beam_off")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scan", metavar="SCAN", nargs="?", help="a scan file or a mesh to fit the case to"
    )
    parser.add_argument(
        "-o", "--output", metavar="CASE", type=Path, help="a new file to write (default: print)"
    )
    scan_options.add_reading(parser)


def run(args: argparse.Namespace) -> int:
    from gflux.case.writing.template import case_template
    from gflux.scan.file import open_scan
    from gflux.scan.layers.settings import hints_from

    given = {key: value for key in _KEYS if (value := getattr(args, key)) is not None}
    if args.scan is None:
        text = case_template("part.cli", None, given)
    else:
        scan = open_scan(args.scan, args.format, hints_from(given))
        if not scan.layers and scan.mesh is None:
            raise InputError(f"{args.scan}: nothing in it is lit")
        text = case_template(_name(args.scan, args.output), scan, given)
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


def _name(scan: str, output: Path | None) -> str:
    """The scan's name as seen from the case file's folder."""
    path = Path(scan)
    if output is not None and not path.is_absolute():
        path = Path(os.path.relpath(path.parent.resolve() / path.name, output.parent.resolve()))
    return path.as_posix()

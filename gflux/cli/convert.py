"""`gflux convert`: write a scan file in another format."""

import argparse

from gflux.cli import scan_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scan", nargs="+", metavar="SCAN", help="a scan file, or one per beam or layer"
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
    from gflux.scan.write import convert, format_for, warn_of_lost_shape

    format = format_for(args.out, args.to)
    layers = open_layers(args.scan, scan_options.scan_keys(args))
    convert(layers, args.out, format)
    warn_of_lost_shape(layers, args.out, format)
    print(f"wrote {args.out}: {format}, {len(layers)} layer{'s' * (len(layers) != 1)}")
    return 0

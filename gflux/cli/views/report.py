"""`gflux report`: write a one-file HTML report of a store."""

import argparse
from pathlib import PurePath


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("store", metavar="STORE", help="a folder or an s3:// URL")
    add("after", nargs="?", metavar="AFTER", help="a second store, to show before and after")
    add("-o", "--output", metavar="FILE.html", help="default: the store's name with .html")
    add("--max-temperature", metavar="LIMIT", help="what counts as overheating, such as 3000K")
    add("--layer-thickness", metavar="DEPTH", help="to melt through; default: each layer's own")


def run(args: argparse.Namespace) -> int:
    from gflux.view.report.report import write_report

    names = (PurePath(store).stem or "gflux" for store in (args.store, args.after) if store)
    path = write_report(
        args.store,
        args.output or "-vs-".join(names) + ".html",
        args.after,
        max_temperature=args.max_temperature,
        layer_thickness=args.layer_thickness,
    )
    print(f"wrote {path} ({path.stat().st_size / 1e6:.1f} MB)")
    return 0

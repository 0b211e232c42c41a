"""`gflux status`: how far a store's run has come."""

import argparse
import json
from dataclasses import asdict


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE", help="a folder or an s3:// URL")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    from gflux.pipeline.store.status import read_status

    found = read_status(args.store)
    if args.json:
        print(json.dumps(asdict(found)))
        return 0
    counts = f"{found.done} of {found.total} tasks done" if found.total else "no task done"
    print(f"{args.store}: {found.status}, {counts}")
    if found.status == "running":
        print(f"  run by {found.runner}")
    if found.status == "partial":
        print("  It ended with its budget. Run it again to go on, or without --budget to finish.")
    if found.error:
        print(f"  {found.error}\n  Run the same command again to finish it.")
    return 0

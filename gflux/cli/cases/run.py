"""`gflux run`: a case file in, a Zarr store out."""

import argparse
import shlex

from gflux.cli import launch


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help="the case file")
    parser.add_argument(
        "-o",
        "--output",
        metavar="STORE",
        help="a folder or an s3:// URL (default: the case's name with .zarr)",
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace the gflux store that is there"
    )
    parser.add_argument(
        "--budget",
        metavar="AMOUNT",
        help="the most suspect places first, for a time such as 5min or 10%% of the work",
    )
    launch.add_worker_arguments(parser)
    launch.add_prefect_argument(parser)
    parser.add_argument(
        "--dry-run", action="store_true", help="estimate time, memory and disk; write nothing"
    )


def run(args: argparse.Namespace) -> int:
    launch.prepare_process()
    from gflux.case.load import load_case

    case = load_case(args.case)

    from gflux.pipeline.execute.placement import Placement
    from gflux.pipeline.run import Run, default_store
    from gflux.pipeline.store.files import files_at
    from gflux.pipeline.store.store import Store
    from gflux.pipeline.tasks.ranking.budget import Budget

    Budget.parse(args.budget)  # A bad one need not wait for a server.
    store = default_store(case) if args.output is None else args.output
    files, placement = files_at(store), Placement(args.workers, args.scheduler)
    if args.dry_run:
        print(f"{args.case} would write {files}\n{Run(case, files, placement).rehearse()}")
        return 0
    Store(files).check_is_ours()
    layers = len(case.read_scan()) if args.prefect else 0  # a bad scan need not wait for a server
    with launch.session(args.prefect) as as_flow:
        if as_flow:
            from gflux.flows import simulate_build, simulate_layer

            flow = simulate_layer if (layers or len(case.read_scan())) == 1 else simulate_build
            summary = flow(
                args.case, store, args.overwrite, args.workers, args.scheduler, budget=args.budget
            )
        else:
            summary = Run(case, files, placement, args.overwrite, budget=args.budget).execute()
    quoted = shlex.quote(f"./{store}" if store.startswith("-") else store)
    print(f"{summary}\nNext: gflux plot {quoted}, or gflux report {quoted} -o report.html")
    if summary.is_partial:
        print("The same command goes on from here; without --budget it finishes.")
    return 0

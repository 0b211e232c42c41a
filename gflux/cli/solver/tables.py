"""`gflux tables`: build or verify quadrature-order tables."""

import argparse

from gflux.cli import launch
from gflux.errors import InputError

_MISSES_SHOWN = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", metavar="ACTION", required=True)
    build = actions.add_parser("build", help="sweep the quadrature orders")
    build.add_argument("--tol", type=float, default=1e-8, help="the paper's TOL (default: 1e-8)")
    build.add_argument("-o", "--output", required=True, metavar="PATH", help="a Zarr folder")
    launch.add_worker_arguments(build)
    launch.add_prefect_argument(build)
    verify = actions.add_parser("verify", help="test tables between their grid points")
    verify.add_argument("path", nargs="?", metavar="PATH", help="default: the shipped tables")
    verify.add_argument("--samples", type=int, default=2000, help="random points (default: 2000)")
    verify.add_argument("--seed", type=int, default=0, help="of the random points")


def run(args: argparse.Namespace) -> int:
    launch.prepare_process()
    return _build(args) if args.action == "build" else _verify(args)


def _build(args: argparse.Namespace) -> int:
    from gflux.pipeline.execute.placement import Placement
    from gflux.pipeline.order_tables import check_sweep, sweep_tables

    placement = Placement(args.workers, args.scheduler)
    check_sweep(args.output, args.tol)
    with launch.session(args.prefect, unit="row") as as_flow:
        if as_flow:
            from gflux.flows import build_tables

            build_tables(args.output, args.tol, args.workers, args.scheduler)
        else:
            sweep_tables(args.output, args.tol, placement)
    print(f"{args.output}: order tables for TOL = {args.tol:g}; name them in [solver] tables")
    return 0


def _verify(args: argparse.Namespace) -> int:
    from gflux.solver.orders.files import SHIPPED, load_tables, shipped_path
    from gflux.solver.orders.sweep import verify_orders

    if args.samples < 1 or args.seed < 0:
        raise InputError("--samples must be at least 1, and --seed at least 0")
    has_missed = False
    for path in map(shipped_path, SHIPPED) if args.path is None else [args.path]:
        tables = load_tables(path)
        misses = verify_orders(tables, samples=args.samples, seed=args.seed)
        verdict = f"{len(misses)} misses" if misses else "no miss"
        print(f"{path}: {verdict} at {args.samples} random points, TOL = {tables.tolerance:g}")
        for miss in misses[:_MISSES_SHOWN]:
            print(f"  {miss}")
        has_missed |= bool(misses)
    return int(has_missed)

"""`gflux serve`: run cases on a schedule through Prefect."""

import argparse
from datetime import timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from gflux.cli import launch
from gflux.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("cases", metavar="CASE_OR_FOLDER", help="a case file, or a folder of them")
    when = parser.add_mutually_exclusive_group(required=True)
    when.add_argument("--cron", metavar="EXPR", help='a cron schedule, as in "0 2 * * *"')
    when.add_argument("--interval", type=float, metavar="SECONDS", help="the time between ticks")
    parser.add_argument(
        "--timezone", default="UTC", help="of --cron, as in Europe/Stockholm (default: UTC)"
    )
    parser.add_argument(
        "-o", "--output", required=True, metavar="FOLDER", help="for the stores; may be s3://"
    )
    launch.add_worker_arguments(parser)


def run(args: argparse.Namespace) -> int:
    launch.prepare_process()
    parameters = _parameters(args)
    schedule = _schedule(args)
    with launch.session(force_prefect=True, lasting=True):
        from prefect.settings import get_current_settings

        from gflux.flows.serving import deployment_name, serve

        name = deployment_name(parameters["cases"], parameters["output"])
        settings = get_current_settings()
        when = f"at {args.cron} ({args.timezone})" if args.cron else f"every {args.interval:g} s"
        print(
            f"Serving {args.cases} into {args.output}, {when}, as run_cases/{name}\n"
            f"Prefect's UI: {settings.ui_url or str(settings.api.url).removesuffix('/api')}\n"
            "Stop with Ctrl-C.",
            flush=True,
        )
        serve(name, schedule, parameters)
    return 0


def _parameters(args: argparse.Namespace) -> dict[str, Any]:
    from gflux.case.load import load_case
    from gflux.pipeline.execute.placement import Placement
    from gflux.pipeline.store.files import Folder, files_at

    if not Path(args.cases).is_dir():
        load_case(args.cases)
    Placement(args.workers, args.scheduler)
    output = files_at(args.output)
    if isinstance(output, Folder):
        output.check_is_writable()
    output.names()  # missing keys and wrong buckets are told now, not at the first tick
    return {
        "cases": str(Path(args.cases).absolute()),
        "output": str(output),
        "workers": args.workers,
        "scheduler": args.scheduler,
    }


def _schedule(args: argparse.Namespace) -> Any:
    if args.cron is None and not 1 <= args.interval <= 1e9:
        raise InputError(f"--interval: expected from 1 to 1e9 seconds, got {args.interval:g}")
    if args.timezone != "UTC":
        try:
            ZoneInfo(args.timezone)
        except (KeyError, ValueError, OSError):
            raise InputError(f"--timezone: no time zone {args.timezone!r}") from None
    launch.prepare_prefect()
    from prefect.schedules import Cron, Interval

    if args.cron is None:
        return Interval(timedelta(seconds=args.interval))
    try:
        return Cron(args.cron, timezone=args.timezone)
    except ValueError:
        raise InputError(
            f'--cron: {args.cron!r} is not "minute hour day month weekday", as in "0 2 * * *"'
        ) from None

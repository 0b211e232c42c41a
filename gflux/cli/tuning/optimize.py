"""`gflux optimize`: a case in, its tuned scan out."""

from __future__ import annotations

import argparse
import json
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from gflux.cli import launch
from gflux.cli.scans.convert import advise_shape
from gflux.errors import InputError, RunError

if TYPE_CHECKING:
    from gflux.case.case import Case
    from gflux.scan.scan import Scan

_TRIED_LAYERS = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help="a case file with an [optimize] table")
    parser.add_argument(
        "-o",
        "--output",
        metavar="SCAN",
        type=Path,
        required=True,
        help="the scan file to write: .csv, .cli, .obp or .obp.gz",
    )
    parser.add_argument("--to", help="csv, cli, obp, 3dthesis or additivefoam; default: by suffix")
    parser.add_argument(
        "--report", metavar="FILE.html", help="also write a page that shows before and after"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object in SI units")
    launch.add_worker_arguments(parser)
    launch.add_prefect_argument(parser)


def run(args: argparse.Namespace) -> int:
    launch.prepare_process()
    from gflux.case.load import load_case
    from gflux.pipeline.execute.placement import Placement
    from gflux.scan.layers.layers import ScanLayers
    from gflux.scan.writing.write import format_for, write_scan
    from gflux.tuning.optimize.goals import goals_of
    from gflux.tuning.optimize.layers.folder import TuningFolder
    from gflux.tuning.optimize.optimize import tune

    case = load_case(args.case)
    placement = Placement(args.workers, args.scheduler)
    goals_of(case)
    format = format_for(args.output, args.to)
    report = _report_path(case, args)
    given = _try_writing(case, args.output, format).layers
    folder = args.output.with_name(f".{args.output.name}.tuning")
    with launch.session(args.prefect, unit="%") as as_flow:
        if as_flow:
            from gflux.flows import optimize_scan

            tuned = optimize_scan(args.case, str(folder), args.workers, args.scheduler)
        else:
            tuned = tune(case, folder, placement)
        write_scan(tuned.scan, args.output, format)
    if isinstance(given, ScanLayers) and not (case.part and case.part.shape):
        advise_shape(given, args.output, format, str(args.case))
    print(json.dumps(tuned.to_dict(), indent=2) if args.json else f"{tuned}\nwrote {args.output}")
    if report is not None:
        from gflux.view.report.report import write_report

        before, after = TuningFolder(folder).stores
        write_report(before.root, report, after.root)
        if not args.json:
            print(f"wrote {report}")
    TuningFolder(folder).remove()
    if tuned.misses:
        raise RunError(
            f"not every goal is met; {args.output} is the best path found within the bounds\n"
            + tuned.shortfall()
        )
    return 0


def _scratch_beside(path: Path) -> tempfile.TemporaryDirectory[str]:
    try:
        return tempfile.TemporaryDirectory(dir=path.parent, prefix=".gflux-")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _try_writing(case: Case, output: Path, format: str) -> Scan:
    """The case's scan. Refuses, before the work, an output that cannot hold it or is an input."""
    from gflux.scan.writing.write import write_scan

    inputs = [*case.scan.paths(), case.path, case.build.bulk_temperature]
    inputs += [case.part.shape] if case.part else []
    if output.exists() and any(p and p.exists() and output.samefile(p) for p in inputs):
        raise InputError(f"{output}: is a file that the case reads; choose another name")
    if output.exists() and not output.is_file():
        raise InputError(f"{output}: is a folder or a device, not a file")
    with _scratch_beside(output) as folder, warnings.catch_warnings(action="ignore"):
        trial = Path(folder, output.name)
        try:
            scan = case.read_scan()
            write_scan(replace(scan, layers=scan.layers[:_TRIED_LAYERS]), trial, format)
        except InputError as error:
            message = str(error).replace(str(trial), str(output))
            raise InputError(
                message.replace(f"one layer, not {_TRIED_LAYERS}", "one layer")
            ) from None
    return scan


def _report_path(case: Case, args: argparse.Namespace) -> Path | None:
    if args.report is None:
        return None
    from gflux.tuning.beam import require_liquidus
    from gflux.view.data.output import checked
    from gflux.view.report.report import SUFFIXES

    require_liquidus(case, "--report")
    path = checked(args.report, SUFFIXES)
    if path.resolve() == args.output.resolve():
        raise InputError(f"{path}: is the scan file too; give --report another name")
    _scratch_beside(path).cleanup()
    return path

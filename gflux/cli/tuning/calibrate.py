"""`gflux calibrate`: effective parameters from measured single tracks."""

import argparse
import json
import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from gflux.cli.views.plot import draw_to
from gflux.errors import InputError
from gflux.replacing import drafted

_HEADING = "# Fitted to measured tracks by gflux calibrate.\n"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help="case file; it needs no scan file")
    parser.add_argument(
        "measured",
        metavar="MEASURED.csv",
        help="columns power, speed, sigma (or d4sigma or fwhm), width and depth; "
        "optionally length and initial_temperature",
    )
    parser.add_argument(
        "--fit",
        action="append",
        default=[],
        metavar="NAMES",
        help="what to fit besides absorptivity: conductivity, spot_factor, keyhole (with commas), "
        "all, or auto for as many as the tracks fix (the default for a case with a keyhole)",
    )
    parser.add_argument(
        "-o", "--output", metavar="FITTED.toml", help="write the case with the fitted values"
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace a case that calibrate did not write"
    )
    parser.add_argument("--plot", metavar="FILE.png", help="draw measured against predicted sizes")
    parser.add_argument("--json", action="store_true", help="print one JSON object in SI units")


def run(args: argparse.Namespace) -> int:
    from gflux.case.writing.rewrite import rewritten
    from gflux.tuning.tracks.calibrate import calibrate
    from gflux.view.data.output import checked

    output = args.output and _unclaimed(checked(args.output, (".toml",)), args.overwrite)
    picture = args.plot and checked(args.plot, (".png", ".svg", ".pdf"))
    found = calibrate(args.case, args.measured, args.fit)
    with ExitStack() as drafts:
        if output:
            text = rewritten(Path(args.case), found.changes(), output.absolute().parent)
            text = _HEADING + text.removeprefix(_HEADING)
            drafts.enter_context(drafted(output)).write_text(text, encoding="utf-8")
        if picture:
            from gflux.view.plots.inputs.calibration_plot import plot_calibration

            draw_to(picture, partial(plot_calibration, found))
    print(json.dumps(found.to_dict(), indent=2) if args.json else found)
    for path in filter(None, (output, picture)):
        print(f"wrote {path}", file=sys.stderr)
    return 0


def _unclaimed(path: Path, overwrite: bool) -> Path:
    try:
        with path.open(encoding="utf-8", errors="replace") as stream:
            is_ours = stream.readline(200) == _HEADING
    except FileNotFoundError:
        return path
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    if not (is_ours or overwrite):
        raise InputError(f"{path}: exists; choose another name, or replace it with --overwrite")
    return path

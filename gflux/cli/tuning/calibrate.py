"""`gflux calibrate`: effective parameters from measured single tracks."""

from __future__ import annotations

import argparse
import json
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gflux.errors import InputError

if TYPE_CHECKING:
    from gflux.tuning.tracks.calibration import Calibration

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
    from gflux.view.data.output import checked, drafted

    output = args.output and _unclaimed(checked(args.output, (".toml",)), args.overwrite)
    picture = args.plot and checked(args.plot, (".png", ".svg", ".pdf"))
    found = calibrate(args.case, args.measured, args.fit)
    with ExitStack() as drafts:
        if output:
            text = rewritten(Path(args.case), found.changes(), output.absolute().parent)
            text = _HEADING + text.removeprefix(_HEADING)
            drafts.enter_context(drafted(output)).write_text(text, encoding="utf-8")
        if picture:
            _draw(found, drafts.enter_context(drafted(picture)))
    print(json.dumps(found.to_dict(), indent=2) if args.json else found)
    for path in filter(None, (output, picture)):
        print(f"wrote {path}", file=sys.stderr)
    return 0


def _draw(found: Calibration, path: Path) -> None:
    import matplotlib

    matplotlib.use("Agg")
    from matplotlib import pyplot

    from gflux.view.plots.drawing import save
    from gflux.view.plots.inputs.calibration_plot import plot_calibration

    figure: Any = plot_calibration(found).figure
    save(figure, path)
    pyplot.close(figure)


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

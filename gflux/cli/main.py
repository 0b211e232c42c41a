"""The `gflux` command: finds the subcommand's module and turns errors into exit statuses.

A subcommand's module has `add_arguments(parser)` and `run(args) -> int`. It imports what is
heavy inside `run`, so that help and mistakes in the arguments are answered at once.
"""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from gflux.cli import process
from gflux.errors import InputError, RunError
from gflux.version import __version__

# Each command's module within gflux.cli, and what it does.
COMMANDS = {
    "init": ("cases.init", "write a commented case file to start from"),
    "inspect": ("scans.inspect", "show what a scan file holds"),
    "run": ("cases.run", "simulate a case into a Zarr store"),
    "status": ("cases.status", "show how far a store's run has come"),
    "plot": ("views.plot", "draw a store, a scan file, order tables or a process map"),
    "report": ("views.report", "write a one-file HTML report of a store"),
    "export": ("views.export", "write a store as VTK, ExaCA or CSV files"),
    "optimize": ("tuning.optimize", "tune power, speed and spot size along a path"),
    "calibrate": ("tuning.calibrate", "fit effective parameters to measured tracks"),
    "process-map": (
        "tuning.process_map",
        "tabulate a single track's pool over power, speed and spot size",
    ),
    "convert": ("scans.convert", "write a scan file in another format"),
    "serve": ("cases.serve", "run cases on a schedule through Prefect"),
    "tables": ("solver.tables", "build or verify quadrature-order tables"),
    "compile": ("solver.compile", "compile every kernel into the cache, for images and clusters"),
}


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="gflux", description="Temperatures of laser and electron-beam powder-bed builds."
    )
    parser.add_argument("--version", action="version", version=f"gflux {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (place, summary) in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if name == chosen:
            module = import_module(f"gflux.cli.{place}")
            module.add_arguments(command)
            command.set_defaults(run_command=module.run)
    return parser


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    # Pydantic's are about Prefect's models, which a user cannot change.
    if not type(message).__module__.startswith("pydantic"):
        print(f"gflux: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Returns 0 when done, 2 for bad input and 1 for a failed run."""
    process.tolerate_any_console()
    return process.end(_run(sys.argv[1:])) if argv is None else _run(list(argv))


def _run(words: list[str]) -> int:
    args = _parser(words[0] if words else None).parse_args(words)
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            return int(args.run_command(args))
        except (InputError, RunError) as error:
            print(f"gflux: {error}", file=sys.stderr)
            return 2 if isinstance(error, InputError) else 1
        except KeyboardInterrupt:
            print("gflux: interrupted", file=sys.stderr)
            return 130
        except BrokenPipeError:
            # The reader, such as `head`, has left; keep Python from flushing to it again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0

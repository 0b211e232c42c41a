"""`gflux process-map`: a single track's pool over power, speed and spot size."""

from __future__ import annotations

import argparse
import json
import math
import re
import shutil
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from gflux.errors import InputError
from gflux.replacing import drafted, once_released
from gflux.units import to_si

if TYPE_CHECKING:
    import xarray as xr

MAX_STEPS = 10_000

_KINDS = {"power": "power", "speed": "speed", "sigma": "length"}
_COLUMNS = {
    "power": ("W", 1),
    "speed": ("mm/s", 1e3),
    "sigma": ("um", 1e6),
    "peak_temperature": ("K", 1),
    "pool_width": ("um", 1e6),
    "pool_depth": ("um", 1e6),
    "pool_length": ("um", 1e6),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help="case file, or a preset's name such as IN625")
    for name, example in zip(_KINDS, ("50W:400W:8", "0.5m/s:2m/s:4", "25um 50um"), strict=True):
        parser.add_argument(
            f"--{name}",
            nargs="+",
            metavar="VALUE",
            help=f"values, or FIRST:LAST:COUNT, as in {example} (default: the case's)",
        )
    parser.add_argument("--absorptivity", help="default: the case's or the preset's")
    parser.add_argument(
        "--keyhole", action="store_true", default=None, help="as [scan] keyhole = true"
    )
    window = "to say where tracks fail to fuse, keyhole or may ball (default: the case's)"
    parser.add_argument("--layer-thickness", metavar="LENGTH", help=f"with --spacing, {window}")
    parser.add_argument("--spacing", "--hatch", metavar="LENGTH", help="between tracks")
    parser.add_argument("-o", "--output", type=Path, help="write a .zarr store or a .csv file")


def run(args: argparse.Namespace) -> int:
    from gflux.case.alloys.presets import preset_name
    from gflux.case.load import load_case
    from gflux.tuning.tracks.process_map import process_map

    is_preset = preset_name(args.case) and not Path(args.case).is_file()
    source = args.case if is_preset else load_case(args.case)
    axes = [_values(getattr(args, name), name) for name in _KINDS]
    if args.output:
        _check_output(args.output)
    settings = ("absorptivity", "keyhole", "layer_thickness", "spacing")
    pools = process_map(source, *axes, **{name: getattr(args, name) for name in settings})
    if not args.output:
        print(_table(pools))
        return 0
    _write(pools, args.output)
    print(args.output)
    return 0


def _values(words: list[str] | None, name: str) -> list[float] | None:
    if words is None:
        return None
    values, where = [], f"--{name}"
    for word in words:
        if ":" not in word:
            values.append(to_si(word, _KINDS[name], where))
            continue
        match = re.fullmatch(r"([^:]+):([^:]+):\s*([0-9]{1,9})\s*", word)
        if not match or not 2 <= (count := int(match[3])) <= MAX_STEPS:
            raise InputError(f"{where}: expected FIRST:LAST:COUNT with 2 to {MAX_STEPS:,} values")
        if match[1].strip()[-1:].isdigit() != match[2].strip()[-1:].isdigit():
            raise InputError(f"{where}: give both ends of {word!r} their unit")
        first, last = (to_si(end, _KINDS[name], where) for end in match.group(1, 2))
        # Rounded, so that a value such as 0.3 can be selected by its name.
        values += [float(f"{first + (last - first) * n / (count - 1):.12g}") for n in range(count)]
    return values


def _check_output(path: Path) -> None:
    if path.suffix.lower() not in (".zarr", ".csv"):
        raise InputError(f"{path}: the output's name must end in .zarr or .csv")
    if path.exists() and not _is_process_map(path):
        raise InputError(f"{path}: exists and is not a process map; choose another name")


def _is_process_map(path: Path) -> bool:
    try:
        if path.suffix.lower() == ".zarr":
            return (
                "gflux_process_map" in json.loads((path / "zarr.json").read_bytes())["attributes"]
            )
        with path.open() as stream:
            return stream.readline(1000).strip() in (_csv_header([]), _csv_header(_flags()))
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _flags(pools: xr.Dataset | None = None) -> dict[str, str]:
    """The process window's variables, or those that `pools` has, and the words for them."""
    from gflux.tuning.tracks.process_map import DEFECTS

    return {name: words for name, words in DEFECTS.items() if pools is None or name in pools}


def _csv_header(flags: Iterable[str]) -> str:
    return ",".join([*(f"{name} [{unit}]" for name, (unit, _) in _COLUMNS.items()), *flags])


def _csv(pools: xr.Dataset) -> str:
    flags = [pools[name].values.ravel() for name in _flags(pools)]
    rows = (
        ",".join([*row, *(str(int(flag)) for flag in own)])
        for row, *own in zip(_rows(pools, 7), *flags, strict=True)
    )
    return "\n".join([_csv_header(_flags(pools)), *rows]) + "\n"


def _table(pools: xr.Dataset) -> str:
    from gflux.text.layout import aligned

    header, rows = [list(_COLUMNS), [unit for unit, _ in _COLUMNS.values()]], _rows(pools, 5)
    boils = pools.peak_temperature.values.ravel() > pools.attrs.get("boiling", math.inf)
    for n in boils.nonzero()[0]:
        rows[n][header[0].index("peak_temperature")] = "above boiling"
    if flags := {words: pools[name].values.ravel() for name, words in _flags(pools).items()}:
        header = [[*header[0], "window"], [*header[1], ""]]
        for n, row in enumerate(rows):
            row.append(", ".join(words for words, holds in flags.items() if holds[n]) or "sound")
    return aligned(header + rows)


def _rows(pools: xr.Dataset, digits: int) -> list[list[str]]:
    columns = [
        pools[name].broadcast_like(pools.pool_depth).values.ravel() * scale
        for name, (_, scale) in _COLUMNS.items()
    ]
    return [[f"{value:.{digits}g}" for value in row] for row in zip(*columns, strict=True)]


def _write(pools: xr.Dataset, path: Path) -> None:
    with drafted(path) as draft:
        if path.suffix.lower() == ".csv":
            draft.write_text(_csv(pools))
        else:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Consolidated metadata")
                pools.to_zarr(draft, zarr_format=3)
            if path.exists():
                once_released(lambda: shutil.rmtree(path))

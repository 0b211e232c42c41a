"""Reads a table of measured single tracks."""

import os
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gflux.case import files
from gflux.case.alloys.celsius import COLDEST
from gflux.case.case import Case
from gflux.errors import GfluxWarning, InputError
from gflux.scan.beam import SIGMAS_PER_SIZE
from gflux.solver.segments import Floats
from gflux.text import Column, Table, read_table
from gflux.tuning.beam import case_value, require_liquidus

MAX_TRACKS = 5000
MAX_BYTES = 10_000_000
SIZES = ("width", "depth", "length")

_PLATE = "initial_temperature"
_LOWEST = 150.0  # K; a colder plate is surely meant in degrees Celsius
_COLUMNS = (
    Column("power", "power", False, ("laser power", "beam power")),
    Column("speed", "speed", False, ("velocity", "scan speed")),
    *(Column(name, "length", False) for name in SIGMAS_PER_SIZE),
    *(Column(name, "length", False, (f"pool {name}", f"melt pool {name}")) for name in SIZES),
    Column(_PLATE, "temperature", False, ("plate temperature", "preheat temperature")),
)
# A value above these is surely in another unit than its column states.
_LARGEST = {"power": (1e6, "W"), "speed": (100, "m/s"), "sigma": (0.02, "m")}
_LARGEST |= dict.fromkeys(SIZES, (0.03, "m")) | {"length": (0.3, "m")}


@dataclass(frozen=True, eq=False)
class MeasuredTracks:
    """The file's line, machine power (W), speed (m/s) and sigma (m) of each track, shape (n,).

    `sizes` holds the measured width, depth and length in m, shape (n, 3), NaN where not given.
    `initial_temperature` is the plate's, K.
    """

    line: NDArray[np.int64]
    power: Floats
    speed: Floats
    sigma: Floats
    sizes: Floats
    initial_temperature: Floats

    def __len__(self) -> int:
        return len(self.line)

    def __getitem__(self, rows: NDArray[np.bool_]) -> "MeasuredTracks":
        return MeasuredTracks(*(column[rows] for column in vars(self).values()))


def read_tracks(path: str | os.PathLike[str], case: Case) -> MeasuredTracks:
    """The tracks in a CSV file. The case supplies a beam parameter that has no column."""
    files.require(Path(path), "measured tracks")
    if Path(path).stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: measured tracks may take at most {MAX_BYTES // 10**6} MB")
    unknown = [name for name in ("power", "speed") if case_value(case, name) is None]
    table = read_table(path, [c._replace(required=c.name in unknown) for c in _COLUMNS])
    if len(table) > MAX_TRACKS:
        raise InputError(f"{path}: holds {len(table):,} tracks; the limit is {MAX_TRACKS:,}")
    if "width" not in table and "depth" not in table:
        raise InputError(f"{path}: the header has no column width or depth")
    power, speed, sigma = (_beam(table, name, case) for name in ("power", "speed", "sigma"))
    unmeasured = np.full(len(table), np.nan)
    sizes = [_checked(table, name, table.columns.get(name, unmeasured)) for name in SIZES]
    return MeasuredTracks(
        table.lines, power, speed, sigma, np.column_stack(sizes), _plates(table, case)
    )


def _plates(table: Table, case: Case) -> Floats:
    given = table.columns.get(_PLATE, np.full(len(table), np.nan))
    liquidus = require_liquidus(case, "calibration")
    if (bad := (given < _LOWEST) | (given >= liquidus)).any():
        raise InputError(
            f"{table.where(int(bad.argmax()))}: {_PLATE} is {given[bad][0]:g} K, but must be from "
            f"{_LOWEST:g} K to below the liquidus, {liquidus:g} K; put the unit in the header, "
            f"as in '{_PLATE} [degC]'"
        )
    if (cold := given <= COLDEST).any():
        warnings.warn(
            f"{table.where(int(cold.argmax()))}: {_PLATE} is {given[cold][0]:g} K, which is very "
            f"cold; for °C, name the column '{_PLATE} [degC]'",
            GfluxWarning,
            stacklevel=2,
        )
    return np.where(np.isnan(given), case.material.initial_temperature, given)


def _beam(table: Table, name: str, case: Case) -> Floats:
    spellings = SIGMAS_PER_SIZE if name == "sigma" else {name: 1.0}
    given = [column for column in spellings if column in table]
    if len(given) > 1:
        raise InputError(f"{table.name}: give only one of the columns {' and '.join(given)}")
    if given:
        values = table[given[0]] / spellings[given[0]]
    elif (value := case_value(case, name)) is not None:
        values = np.full(len(table), value)
    else:
        raise InputError(
            f"{table.name}: the header has no column {' or '.join(spellings)}, "
            "and the case's [scan] gives none"
        )
    if (bad := ~(values > 1e-9)).any():
        raise InputError(f"{table.where(int(bad.argmax()))}: {name} must be a positive number")
    return _checked(table, name, values)


def _checked(table: Table, name: str, values: Floats) -> Floats:
    largest, unit = _LARGEST[name]
    if (negative := values < 0).any():
        raise InputError(f"{table.where(int(negative.argmax()))}: {name} must not be negative")
    if (large := values > largest).any():
        raise InputError(
            f"{table.where(int(large.argmax()))}: a {name} of {values[large][0]:g} {unit} cannot "
            "be meant; put the unit in the header, as in 'width [um]' or 'speed [mm/s]'"
        )
    return values

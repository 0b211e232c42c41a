"""The bulk temperature: what the part would have without the beam, over time."""

from pathlib import Path

import numpy as np

from gflux.case.alloys.celsius import COLDEST
from gflux.errors import InputError, warn
from gflux.solver.segments import Floats
from gflux.text import Column, read_table

MAX_BYTES = 50_000_000

_COLUMNS = (
    Column("time", "time", aliases=("t",)),
    Column("temperature", "temperature", aliases=("temp", "bulk temperature")),
)


def read_bulk(path: Path, liquidus: float | None) -> tuple[Floats, Floats]:
    """Times (s, ascending) and temperatures (K) from a CSV file, each of shape (n,)."""
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: a bulk temperature may take at most {MAX_BYTES // 10**6} MB")
    table = read_table(path, _COLUMNS, ignore_others=True)
    time, temperature = table["time"], table["temperature"]
    if (stalled := np.diff(time) <= 0).any():
        row = int(stalled.argmax()) + 1
        raise InputError(
            f"{table.where(row)}: time must increase, but {time[row]:g} s follows "
            f"{time[row - 1]:g} s"
        )
    hint = "a column without a unit is in K, not °C; for Celsius, name it 'temperature [degC]'"
    if temperature.min() < 0:
        raise InputError(f"{table.where(int(temperature.argmin()))}: below absolute zero; {hint}")
    if liquidus is not None and temperature.max() >= liquidus:
        raise InputError(
            f"{table.where(int(temperature.argmax()))}: {temperature.max():g} K is not below "
            f"the liquidus, {liquidus:g} K"
        )
    if temperature.min() <= COLDEST:
        warn(f"{path}: {temperature.min():g} K is very cold; {hint}")
    return time, temperature

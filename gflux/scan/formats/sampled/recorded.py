"""A path recorded at the machine: a table of position, power and time, with named columns."""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from gflux.errors import InputError
from gflux.scan.formats.sampled.samples import SampledReader, Sampling, seems_to_look_back
from gflux.scan.parsing.reader import Warn
from gflux.text.decoding import Passage, passages
from gflux.text.header import find_layout, names_columns
from gflux.text.table import Column, Table
from gflux.units import MILLIMETRE

_PLACES: tuple[str, ...] = (
    "{} position",
    "{} pos",
    "position {}",
    "pos {}",
    "{} coordinate",
    "{} coord",
)
_PLACES += ("{} galvo", "galvo {}", "{} command", "{} cmd", "{} actual", "laser {}", "beam {}")
_POWERS = ("p", "laser power", "beam power", "power command", "command power", "laser p")
COLUMNS = (
    *(
        Column(axis, "length", axis != "z", tuple(n.format(axis) for n in _PLACES))
        for axis in "xyz"
    ),
    Column("time", "time", False, ("t", "timestamp", "elapsed time", "total time")),
    Column("power", "power", False, _POWERS),
    Column("on", "number", False, ("laser on", "beam on", "laser", "laser state", "state", "gate")),
    Column("trigger", "number", False, ("trig", "trigger mask", "camera trigger")),
)
_NOISE = 0.02  # of the highest power: how far below 0 a sensor may read


def recognise(block: Passage) -> bool:
    named = names_columns(block.text[: 1 << 16], COLUMNS)
    return {"x", "y"} <= named and bool(named & {"time", "power"})


def is_clock(values: np.ndarray) -> bool:
    """Whether a column rises as times do, where trigger masks mostly repeat."""
    return bool(len(values) > 1 and (np.diff(values) > 0).mean() > 0.5)


class RecordedReader(SampledReader):
    """A row's power holds on the way to the next. Rows without times are NIST's, 10 µs apart."""

    is_xypt = False

    def _start(self, head: Passage, warn: Warn) -> None:
        self.layout = find_layout(head, self.name, COLUMNS, units=self.hints.units)
        table = self.layout.parse(head)
        if "time" in table and "time" in self.layout.unstated and not is_clock(table["time"]):
            self.is_xypt = "power" in table and not (table["time"] % 1).any()  # T, the trigger
        self.is_xypt |= "trigger" in table and "time" not in table
        if self.is_xypt:
            units = {"length": MILLIMETRE, **self.hints.units}
            self.layout = find_layout(head, self.name, COLUMNS, units=units)
        elif "time" not in table:
            raise InputError(
                f"{self.name}: its rows have no time. If they are 10 µs apart, give the format "
                "xypt; gflux's own CSV needs a header with x0, y0, x1 and y1"
            )
        elif {"x", "y"} <= self.layout.unstated:
            raise InputError(
                f"{self.name}: states no unit of length; write 'x [mm]', or give unit = \"mm\""
            )
        self.layout.check_alike(("x", "y", "z"))
        if len(table) < 1000 and "on" in table and seems_to_look_back(self._levelled(table)):
            warn("a row's switch is held until the next row, so the last one lights nothing")
        self.sampling = Sampling("power" if "power" in table else "scale", dense=True)

    def _levelled(self, table: Table) -> Table:
        for name, values in table.columns.items():
            table.refuse(np.isnan(values) & (name != "trigger"), f"{name} is empty")
        level = table.columns.get("power", np.ones(len(table)))
        level = np.where(level < -_NOISE * level.max(initial=0), level, np.maximum(level, 0))
        table.columns["level"] = level * (table["on"] != 0) if "on" in table else level
        if self.is_xypt:
            table.columns.pop("time", None)
        return table

    def _tables(
        self, stream: BinaryIO, offset: int, line: int, warn: Warn
    ) -> Iterator[tuple[Passage, Table]]:
        for block in passages(stream, self.name, offset, line):
            yield block, self._levelled(self.layout.parse(block))

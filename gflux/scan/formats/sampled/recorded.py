"""A path recorded at the machine: a table of position, power and time, with named columns."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gflux.errors import InputError
from gflux.scan.formats.sampled.samples import Sampling, sampled_chunks, seems_to_look_back
from gflux.scan.parsing.reader import Chunk, Reader, Warn
from gflux.text.decoding import Passage, open_binary, passages
from gflux.text.header import find_layout, names_columns
from gflux.text.table import Column, Layout, Table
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


class RecordedReader(Reader):
    """A row's power holds on the way to the next. Rows without times are NIST's, 10 µs apart."""

    times_layers = True
    takes = frozenset(["unit"])
    is_xypt = False
    layout: Layout
    sampling: Sampling

    def _start(self, head: Passage, warn: Warn) -> None:
        self.layout = find_layout(head, self.name, COLUMNS, units=self.hints.units)
        table = self.layout.parse(head)
        if "time" in table and "time" in self.layout.unstated and not is_clock(table["time"]):
            self.is_xypt = "power" in table and not (table["time"] % 1).any()  # T, the trigger
        self.is_xypt |= "trigger" in table and "time" not in table
        if self.is_xypt:
            self._as_xypt(head)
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

    def _as_xypt(self, head: Passage) -> None:
        units = {"length": MILLIMETRE, **self.hints.units}
        self.layout = find_layout(head, self.name, COLUMNS, units=units)

    def _levelled(self, table: Table) -> Table:
        for name, values in table.columns.items():
            table.refuse(np.isnan(values) & (name != "trigger"), f"{name} is empty")
        level = table.columns.get("power", np.ones(len(table)))
        level = np.where(level < -_NOISE * level.max(initial=0), level, np.maximum(level, 0))
        table.columns["level"] = level * (table["on"] != 0) if "on" in table else level
        if self.is_xypt:
            table.columns.pop("time", None)
        return table

    def chunks(self, cursor: Any, warn: Warn) -> Iterator[Chunk]:
        offset, line, state = cursor or (0, 1, None)
        with open_binary(self.path) as stream:
            if cursor is None:
                self._start(next(passages(stream, self.name), Passage("", 0, 1)), warn)
            blocks = passages(stream, self.name, offset, line)
            tables = ((block, self._levelled(self.layout.parse(block))) for block in blocks)
            yield from sampled_chunks(tables, self.sampling, state, warn)

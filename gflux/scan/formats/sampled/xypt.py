"""NIST's XYPT commands: rows of x and y (mm), power (W) and a trigger mask, one every 10 µs."""

import re

import numpy as np

from gflux.errors import InputError
from gflux.scan.formats.sampled import recorded
from gflux.scan.formats.sampled.samples import Sampling
from gflux.scan.parsing.reader import Warn
from gflux.scan.parsing.rows import first_row, fixed_layout, stated_units
from gflux.text.decoding import Passage
from gflux.text.header import names_columns
from gflux.units import MILLIMETRE

_KINDS = {"x": "length", "y": "length", "power": "power", "time": "time"}
_LONGEST_STEP = 0.5  # mm in one tick: 50 m/s, past any galvanometer


def recognise(block: Passage, name: str) -> bool:
    """Whether the rows are surely XYPT: a beam that creeps along, and whole trigger masks."""
    row = first_row(block, 4)
    if row is None or row.width != 4:
        return False
    names = " ".join(row.above[-1:]).lower()
    if re.search(r"\btime|\bz\b|speed", names):
        return False
    rows = fixed_layout(block, name, row, ("x", "y", "power", "trigger")).parse(block)
    if recorded.is_clock(rows["trigger"]):
        return False
    steps = np.hypot(np.diff(rows["x"]), np.diff(rows["y"]))
    return bool(
        (len(rows) >= 10 or bool(re.search("xypt|trigger", f"{name.lower()} {names}")))
        and (steps > _LONGEST_STEP).sum() <= len(steps) / 20
        and bool((rows["power"] >= 0).all() and not (rows["trigger"] % 1).any())
    )


class XyptReader(recorded.RecordedReader):
    """A header, if there is one, says which column is which. A fourth that rises is the time."""

    times_layers = False

    def _start(self, head: Passage, warn: Warn) -> None:
        self.sampling = Sampling("power", dense=True)
        if {"x", "y", "power"} <= (named := names_columns(head.text[: 1 << 16], recorded.COLUMNS)):
            self.is_xypt = "time" not in named
            return super()._start(head, warn)
        if (row := first_row(head, 4)) is None or row.width > 4:
            raise InputError(f"{self.name}: has no rows of x, y, power and trigger")
        units = stated_units(row, {}, _KINDS, {"length": MILLIMETRE, **self.hints.units})
        columns = tuple(_KINDS)[: max(row.width, 3)]
        table = fixed_layout(head, self.name, row, columns).parse(head)
        is_timed = "time" in table and recorded.is_clock(table["time"])
        if is_timed and "time" not in units:
            raise InputError(
                f"{self.name}: its fourth column rises like a time, not like a trigger; give the "
                'units of length and time, as in unit = "mm, s"'
            )
        self.layout = fixed_layout(head, self.name, row, columns[: 3 + is_timed], units)
        return None

"""Event series of adamantine and Abaqus, and .crs toolpaths: rows of time, x, y, z and a level.

adamantine's five-axis paths have a quaternion before the level.
"""

import re
from collections.abc import Iterator
from pathlib import PurePath
from typing import BinaryIO

import numpy as np

from gflux.errors import InputError
from gflux.scan.formats.sampled.samples import SampledReader, Sampling, seems_to_look_back
from gflux.scan.parsing.reader import Warn
from gflux.scan.parsing.rows import first_row, fixed_layout, stated_units, until_end
from gflux.text.decoding import Passage, passages
from gflux.text.table import Table
from gflux.units import MILLIMETRE, Unit

WIDTHS = (5, 9)

_ROTATION = ("qw", "qx", "qy", "qz")
_KINDS = {"time": "time", "x": "length", "y": "length", "z": "length", "level": "power"}
_NAMES = {"time": "time|t", "x": "x", "y": "y", "z": "z", "level": "power|p"}
_SERIES = re.compile(r"(?im)^[ \t]*\*[ \t]*event[ \t]*series(?![ \t]*type)")
_KEYWORD = re.compile(r"(?m)^[ \t]*\*(?!\*)")


def recognise(block: Passage, name: str) -> str | None:
    """The format of rows that a keyword, or else the file's suffix, marks as an event series."""
    if _SERIES.search(block.text):
        return "abaqus"
    row = first_row(block, 5)
    return row and {".inp": "abaqus", ".crs": "crs"}.get(PurePath(name).suffix.lower())


class EventReader(SampledReader):
    """adamantine's: in s and m, with a multiplier that holds on the way to the next row."""

    looks_back = False
    has_own_units = True

    def _start(self, head: Passage, warn: Warn) -> None:
        row = first_row(head, 5)
        if row is None or row.width not in WIDTHS:
            raise InputError(f"{self.name}: has no rows of five numbers: time, x, y, z and power")
        is_abaqus = isinstance(self, AbaqusReader) or bool(_SERIES.search(head.text))
        if len(_SERIES.findall(head.text)) > 1:
            raise InputError(f"{self.name}: holds several event series; keep only the beam's")
        units = stated_units(row, _NAMES, _KINDS, self.hints.units)
        if "x" not in units and (is_abaqus or not self.has_own_units):
            example = "mm, s, mW" if is_abaqus else "mm"
            raise InputError(f'{self.name}: states no units; give them, as in unit = "{example}"')
        if is_abaqus and "level" not in units:
            units["level"] = self._consistent_power(units, warn)
        columns = ("time", "x", "y", "z", *_ROTATION[: row.width - 5], "level")
        self.layout = fixed_layout(head, self.name, row, columns, units)
        self.sampling = Sampling("power" if "level" in units else "scale", False, self.looks_back)

    def _consistent_power(self, units: dict[str, Unit], warn: Warn) -> Unit:
        """Abaqus has no units, and its users keep to one of two consistent sets."""
        if units["x"] not in (Unit(), MILLIMETRE) or units.get("time", Unit()) != Unit():
            raise InputError(f'{self.name}: give its unit of power too, as in unit = "um, ms, W"')
        if units["x"] == MILLIMETRE:
            warn('power is read in mW, which goes with mm in Abaqus; else set unit = "mm, W"')
        return units["x"]

    def _check(self, table: Table, is_whole: bool, warn: Warn) -> None:
        turned = [table[key] != 0 for key in _ROTATION[1:] if key in table]
        table.refuse(np.any(turned, axis=0), "the beam is turned; it must be vertical")
        if self.looks_back:
            return
        climbs = (np.diff(table["z"]) != 0) & (table["level"][:-1] > 0)
        doubt = "its last column seems to light the move that ends at each row; give the format crs"
        is_crs = self.path.suffix.lower() == ".crs"
        if is_crs or (is_whole and seems_to_look_back(table) and climbs.any()):
            raise InputError(f"{self.name}: {doubt}")
        if is_whole and seems_to_look_back(table):
            warn(f"{doubt} if so")

    def _tables(
        self, stream: BinaryIO, offset: int, line: int, warn: Warn
    ) -> Iterator[tuple[Passage, Table]]:
        for block in until_end(passages(stream, self.name, offset, line)):
            rows = block.text.split("\n", max(self.layout.first_line - block.line, 0))[-1]
            if _SERIES.search(rows):
                raise InputError(f"{self.name}: holds several event series; keep only the beam's")
            end = _KEYWORD.search(rows)
            if end:
                block = block._replace(text=block.text[: end.start() - len(rows)])
            table = self.layout.parse(block)
            self._check(table, block.line == 1 and not stream.peek(1), warn)  # type: ignore[attr-defined]
            yield block, table
            if end:
                warn("ignoring the keywords after its event series")
                return


class AbaqusReader(EventReader):
    """The level is a power, and the user says in which units."""


class CrsReader(EventReader):
    """The level lights the move that ends at its row, and the user says in which units."""

    looks_back = True
    has_own_units = False

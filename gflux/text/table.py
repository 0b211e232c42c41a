"""The rows of a table, as numbers in SI units."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gflux.errors import InputError, warn
from gflux.text.decoding import Passage
from gflux.text.numbers import parse_columns
from gflux.text.summaries import without_summaries
from gflux.units import Unit, to_si

COMMENTS = ("#", "//", "%", "```", "**")
# Such as #DIV/0! or ###: a cell that a spreadsheet could not fill, and no comment.
_FAILED_CELL = re.compile(r"#(?:[A-Z/0¡¿]+[!?]|N/A|NV|#{2,})\"?(?:[,;|\t]|\s*$)")
_HASH_IN_NAME = re.compile(
    rf"(?<=[^\n#])(?!{_FAILED_CELL.pattern})#(?=\w)", re.M
)  # as in "cube #2"
_NO_COMMENT = "\ue000"
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(?:[.,]\d{3})+")
_GROUPED = re.compile(_THOUSANDS.pattern + r"(?!\d)")
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}(?:[ \xa0\u2009\u202f'\u2019]\d{3})+(?!\d)")
_NUMBER = re.compile(r"[+-]?[\d.,]*\d[\d.,]*(?:[eE][+-]?\d+)?")


_NO_VALUE = frozenset(["nan", "-nan", "na", "n/a", "n.a.", "null", "none", "-", "--", "–", "—"])
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x3000: " "}
_QUOTED = re.compile(r'(?m)(?:^|(?<=[,;\t|])) *+"(?:[^"]|""){0,5000}+"(?= *(?:[,;\t|]|$))')


class Column(NamedTuple):
    """A column to look for. `kind` is as in `to_si`; a required column has no empty cell.

    One that `is_text` holds words. A row with one of its `keywords` is data, and never a summary.
    """

    name: str
    kind: str
    required: bool = True
    aliases: tuple[str, ...] = ()
    is_text: bool = False
    keywords: tuple[str, ...] = ()


@dataclass(frozen=True)
class Table:
    """The columns found, in SI units with NaN for an empty cell, and each row's line number."""

    name: str
    columns: dict[str, NDArray[np.float64]]
    lines: NDArray[np.int64]
    texts: dict[str, list[str]] = field(default_factory=dict)

    def __getitem__(self, column: str) -> NDArray[np.float64]:
        return self.columns[column]

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, row: int) -> str:
        """The opening of a message about a row: "file, line 7"."""
        return f"{self.name}, line {self.lines[row]}"

    def refuse(self, rows: NDArray[np.bool_], cause: str) -> None:
        """Raise an InputError about the first of `rows`, if there is one."""
        if rows.any():
            raise InputError(f"{self.where(int(rows.argmax()))}: {cause}")


def one_row_a_line(block: Passage) -> Passage:
    """The text with plain characters, and no line break inside quotes. Rows keep their numbers."""
    text = block.text if block.text.isascii() else block.text.translate(_FULL_WIDTH)
    if '"' in text and "\n" in "".join(text.split('"')[1::2]):
        text = _QUOTED.sub(lambda cell: cell[0].replace("\n", "\r"), text)
        lines = (line.replace("\r", " ") + "\n" * line.count("\r") for line in text.split("\n"))
        text = "\n".join(lines)
    return block._replace(text=text)


def split_cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return re.findall(r"\S+(?:\s*(?:\[[^\]]*\]|\([^)]*\)))?", line)
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def data_lines(block: Passage, first: int) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(block.text.split("\n"), block.line):
        bare = line.strip(' \t,;|"\xa0')
        if number < first or not bare:
            continue
        if "#" in line and _FAILED_CELL.match(line, line.index("#")) and re.search(r"\d", line):
            yield number, line
        elif not bare.startswith(COMMENTS):
            yield number, line if '"' in line else line.partition("#")[0]


@dataclass(frozen=True)
class Layout:
    """How one file spells its table. `parse` reads any block of that file."""

    name: str
    delimiter: str
    width: int
    first_line: int
    fields: tuple[tuple[int, Column, Unit], ...]
    decimal: str = "."
    unstated: frozenset[str] = frozenset()  # the columns that are in SI for want of a unit
    text_fields: tuple[tuple[int, Column], ...] = ()

    def parse(self, block: Passage) -> Table:
        block = one_row_a_line(block)
        keywords = [word for _, column in self.text_fields for word in column.keywords]
        block = without_summaries(block, self.name, self.first_line, keywords)
        if self.text_fields and "#" in block.text:
            block = block._replace(text=_HASH_IN_NAME.sub(_NO_COMMENT, block.text))
        values, lines = self._parse_clean(block) or self._parse_any(block)
        table = Table(self.name, {}, lines)
        for cells, (_, column, unit) in zip(values.T, self.fields, strict=True):
            if column.required:
                table.refuse(np.isnan(cells), f"{column.name} is empty")
            table.columns[column.name] = unit.in_si(cells)
        if self.text_fields:
            table.texts.update(self._texts(block, lines))
        return table

    def _texts(self, block: Passage, lines: NDArray[np.int64]) -> dict[str, list[str]]:
        """Of the rows at these `lines`. A row may end before its last, empty cells."""
        all_lines = block.text.split("\n")
        is_plain = self.delimiter != " " and '"' not in block.text
        split = str.split if is_plain else split_cells
        found: dict[str, list[str]] = {column.name: [] for _, column in self.text_fields}
        for number in (lines - block.line).tolist():
            line = all_lines[number]
            cells = split(line if '"' in line else line.partition("#")[0], self.delimiter)
            for index, column in self.text_fields:
                found[column.name].append(cells[index] if index < len(cells) else "")
        for name, cells in found.items():
            words = {cell: _as_text(cell) for cell in set(cells)}
            found[name] = [words[cell] for cell in cells]
        return found

    def check_alike(self, names: Sequence[str]) -> None:
        """Warn if some of these columns are in SI for want of a unit, and others are not in SI."""
        units = {column.name: unit for _, column, unit in self.fields if column.name in names}
        if (bare := sorted(self.unstated & units.keys())) and set(units.values()) != {Unit()}:
            warn(f"{self.name}: {', '.join(bare)}: in m, as only other columns state a unit")

    def _parse_clean(self, block: Passage) -> tuple[NDArray[np.float64], NDArray[np.int64]] | None:
        """At C speed, if every row is full, and holds plain numbers and empty cells where read."""
        first = max(self.first_line, block.line)
        *skipped, text = block.text.split("\n", first - block.line)
        if len(skipped) < first - block.line:
            return None
        lines = None
        if any(mark[0] in text for mark in COMMENTS) or "\n\n" in f"\n{text}":
            rows = list(data_lines(block, first))
            lines, text = [number for number, _ in rows], "\n".join([line for _, line in rows])
        values = self._plain_values(text.rstrip("\n") + "\n")
        if values is None:
            return None
        empty, required = np.isnan(values), [column.required for _, column, _ in self.fields]
        if empty[:, required].any() or (not any(required) and empty.all(axis=1).any()):
            return None
        return values, first + np.arange(len(values)) if lines is None else np.array(lines)

    def _plain_values(self, text: str) -> NDArray[np.float64] | None:
        if '"' in text:
            quoted = "".join(text.split('"')[1::2])
            if self.delimiter == " " or self.delimiter in quoted or "\n" in quoted:
                return None
            text = text.replace('"', " ")
        if self.decimal == ",":
            if "." in text or self.delimiter == ",":
                return None
            text = text.replace(",", ".")
        wanted = [index for index, _, _ in self.fields]
        return parse_columns(text, self.delimiter, self.width, wanted)

    def _parse_any(self, block: Passage) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
        rows, lines = [], []
        for number, line in data_lines(block, self.first_line):
            cells = split_cells(line, self.delimiter)
            if len(cells) <= self.fields[-1][0] or any(cells[self.width :]):
                cause = "is it cut off?" if len(cells) < self.width else "a decimal comma?"
                raise InputError(
                    f"{self.name}, line {number}: has {len(cells)} cells where the header has "
                    f"{self.width} ({cause})"
                )
            rows.append([self._number(cells[i], c, unit, number) for i, c, unit in self.fields])
            lines.append(number)
        return np.array(rows, float).reshape(-1, len(self.fields)), np.array(lines, np.int64)

    def _number(self, cell: str, column: Column, unit: Unit, line: int) -> float:
        if not cell or (not column.required and cell.lower() in _NO_VALUE):
            return math.nan
        cell = cell.removeprefix("'")  # how a spreadsheet marks a number as text
        other = "," if self.decimal == "." else "."
        if other not in cell:
            try:
                if math.isfinite(value := float(cell.replace(",", ".").replace("−", "-"))):
                    return value
            except ValueError:
                pass
        where = f"{self.name}, line {line}: {column.name}"
        if (plain := _ungrouped(cell, self.decimal, other)) is None:
            raise InputError(
                f"{where}: {cell[:40]!r} has a {other!r} where other cells mark decimals with "
                f"{self.decimal!r}; use one decimal mark and no thousands separator"
            )
        if not re.search(r"[^\W\d_eE]|[%°℃℉K]|[\u3380-\u33ff]", plain):
            return to_si(plain, "number", where)
        with_own_unit = to_si(plain, column.kind, where)
        return (with_own_unit - unit.offset) / unit.factor * 10.0**-unit.exponent


def _as_text(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from taking it for a formula."""
    return cell.strip().replace(_NO_COMMENT, "#").removeprefix("'")


def text_cell(text: str) -> str:
    """Text as a cell between commas, which a spreadsheet shows and `Layout` reads as it is."""
    marked = "'" * text.startswith(("=", "+", "-", "@", "'")) + text
    return '"' + marked.replace('"', '""') + '"' if re.search(r'[,;|"#]', text) else marked


def _ungrouped(cell: str, decimal: str, other: str) -> str | None:
    """The cell with a decimal point and no thousands separator; None if a mark could be either."""
    cell = cell.replace("−", "-")
    if spaced := _SPACED.match(cell):
        cell = re.sub(r"[^\d+-]", "", spaced[0]) + cell[spaced.end() :]
    elif re.match(rf"[+-]?[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+[{decimal}]\d", cell):
        cell = cell.replace(other, "")
    elif other in cell and (decimal in cell or _GROUPED.match(cell)):
        return None
    return cell.replace(",", ".")


def decimal_mark(layout: Layout, block: Passage) -> str:
    """The mark that some cell uses beyond doubt. "1,000" alone could be 1 or 1000."""
    doubtful: dict[str, tuple[int, str]] = {}
    for number, line in data_lines(block, layout.first_line):
        cells = split_cells(line, layout.delimiter)
        for cell in (cells[i].split(" ")[0] for i, _, _ in layout.fields if i < len(cells)):
            if _NUMBER.fullmatch(cell) and (marks := re.findall("[.,]", cell)):
                if not _THOUSANDS.fullmatch(cell):
                    return marks[-1]
                doubtful.setdefault(marks[0], (number, cell))
    usual = "," if layout.delimiter == ";" else "."
    if unusual := [place for mark, place in doubtful.items() if mark != usual]:
        number, cell = unusual[0]
        raise InputError(
            f"{layout.name}, line {number}: the mark in {cell!r} could set off decimals or "
            f"thousands; write decimals with {usual!r} and no thousands separator"
        )
    return usual

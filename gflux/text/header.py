"""Finding a table's header: its delimiter, its columns and their units."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from gflux.errors import InputError, warn
from gflux.text.decoding import Passage, PathLike, open_binary, passages
from gflux.text.summaries import without_sum
from gflux.text.table import (
    COMMENTS,
    Column,
    Layout,
    Table,
    data_lines,
    decimal_mark,
    one_row_a_line,
    split_cells,
)
from gflux.units import FILE_KINDS, Unit, Units, find_unit, parse_unit, usual_unit

_DELIMITERS = (",", ";", "\t", "|", " ")
_HEADER_LINES = 200
_UNITS_IN_TITLE = re.compile(
    r"(?i)\b(?:units?\b|(?:lengths?|dimensions|coordinates|positions|times?) (?:are )?in\b)(?=(.*))"
)


def _key(name: str) -> str:
    name = unicodedata.normalize("NFKC", name).casefold().replace("σ", "sigma")
    return re.sub(r"[\s_-]+", "", name)


def _by_key(columns: Sequence[Column]) -> dict[str, Column]:
    return {_key(name): column for column in columns for name in (column.name, *column.aliases)}


def _identify(cell: str, known: dict[str, Column]) -> tuple[Column, str] | None:
    """The column that a header cell names, and its unit: x [mm], x (mm), x/mm, x_mm, x in mm."""
    cell = cell.strip("'\" ")
    if len(cell) > 80:
        return None
    if _key(cell) in known:
        return known[_key(cell)], ""
    match = re.fullmatch(r"(.+?)(?:\s+in|[\s/,:]*?)\s*[\[({<](.*)[\])}>]", cell)
    if match and _key(match[1]) in known:
        return known[_key(match[1])], match[2]
    for gap in re.finditer(r"\s+in\s+|\s*[/,:.-]\s*|[\s_]+|(?<=\w\w)(?=\w\w|W$)", cell):
        if column := known.get(_key(cell[: gap.start()])):
            unit = re.sub(r"_(per_)?|\.(?=s)", "/", cell[gap.end() :].removeprefix("in_"))
            if find_unit(unit, column.kind):
                return column, unit
    return None


def units_in_title(lines: Iterable[str]) -> dict[str, Unit]:
    """The units that lines such as "Units: mm, s" or "All lengths in mm" state, by kind."""
    found: dict[str, Unit] = {}
    for line in lines:
        for match in _UNITS_IN_TITLE.finditer(line[:300]):
            for word in re.split(r"[\s,;=:()\[\]\"']+", match[1]):
                for kind in FILE_KINDS:
                    if word.lower() != "in" and (unit := find_unit(word.rstrip("."), kind)):
                        found.setdefault(kind, unit)
    return found


def _find_header(block: Passage, known: dict[str, Column]) -> tuple[int, str, list[str], int]:
    """Line, delimiter and cells of the line that names most columns, and how many it names."""
    best: tuple[int, str, list[str], int] = (0, ",", [], 0)
    for number, line in enumerate(block.text.split("\n", _HEADER_LINES)[:-1] or [block.text], 1):
        if len(line) > 10_000 or not re.search(r"[A-DF-Za-df-z]", line):
            continue
        commented = line.lstrip().startswith(COMMENTS)
        for delimiter in _DELIMITERS:
            if delimiter == " " and best[0] == number and best[3] > 1:
                break  # The blanks are within the names.
            cells = split_cells(line.lstrip("#%/ ") if commented else line, delimiter)
            score = len({found[0] for cell in cells if (found := _identify(cell, known))})
            # Of two lines that name as many, the later is the header and the earlier a title.
            if score > best[3] or (score == best[3] > 0 and number > best[0] and not commented):
                best = (number, delimiter, cells, score)
    return best


def _units_row(block: Passage, header: int, delimiter: str, width: int) -> tuple[int, list[str]]:
    """The line of the units, where they have a row of their own under the names."""
    for number, line in data_lines(block, header + 1):
        cells = line.split() if delimiter == " " else split_cells(line, delimiter)
        if len(cells) == width and not any(re.match(r"[+−-]?[.,]?\d", cell) for cell in cells):
            return number, [re.sub(r"^[\[(](.*)[\])]$", r"\1", cell) for cell in cells]
        break
    return header, [""] * width


def _check_names(where: str, unknown: list[str], absent: list[Column], ignore: bool) -> None:
    missing = [column.name for column in absent if column.required]
    names = [column.name for column in absent]
    for cell in unknown:
        bare = re.split(r"\s*[\[(]", cell)[0].casefold()
        if near := difflib.get_close_matches(bare, names, 1, 0.75):
            raise InputError(f"{where}: unknown column {cell!r}; did you mean {near[0]!r}?")
    if missing:
        raise InputError(f"{where}: the header has no column {', '.join(missing)}")
    if unknown and not ignore:
        warn(f"{where}: ignoring the column {', '.join(map(repr, unknown))}")


def names_columns(head: str, columns: Sequence[Column]) -> set[str]:
    """Those of `columns` that the best header line in `head` names."""
    known = _by_key(columns)
    cells = _find_header(one_row_a_line(Passage(head + "\n", 0, 1)), known)[2]
    return {found[0].name for cell in cells if (found := _identify(cell, known))}


def find_layout(
    block: Passage,
    name: str,
    columns: Sequence[Column],
    ignore_others: bool = False,
    units: Units | None = None,
) -> Layout:
    """Find the header, the delimiter, the units and the decimal mark in a file's first block.

    A column that states no unit has that of the title, else that of `units`, else SI's.
    """
    known, block = _by_key(columns), one_row_a_line(block)
    header, delimiter, cells, score = _find_header(block._replace(text=block.text + "\n"), known)
    if not score:
        wanted = ", ".join(column.name for column in columns if column.required)
        cause = "found no header line" if block.text.strip() else "is empty"
        raise InputError(f"{name}: {cause}; it needs the columns {wanted}")
    last, below = _units_row(block, header, delimiter, len(cells))
    usual = {**(units or {}), **units_in_title(block.text.split("\n", header)[: header - 1])}
    where, unknown, unstated = f"{name}, line {header}", [], set()
    fields: dict[Column, tuple[int, Column, Unit]] = {}
    for index, cell in enumerate(cells):
        if not (found := _identify(cell, known)):
            unknown += [cell] if cell else []
            continue
        column, unit = found[0], found[1] or below[index]
        if column in fields:
            raise InputError(f"{where}: two columns give {column.name}")
        size = parse_unit(unit * (not column.is_text), column.kind, f"{where}: {column.name}")
        fields[column] = (index, column, size if unit else usual_unit(usual, column.kind))
        if not unit and column.kind not in usual:
            unstated.add(column.name)
    _check_names(where, unknown, [c for c in columns if c not in fields], ignore_others)
    numbers = tuple(own for own in fields.values() if not own[1].is_text)
    texts = tuple((index, column) for index, column, _ in fields.values() if column.is_text)
    layout = Layout(name, delimiter, len(cells), last + 1, numbers, text_fields=texts)
    return replace(layout, decimal=decimal_mark(layout, block), unstated=frozenset(unstated))


def read_table(path: PathLike, columns: Sequence[Column], ignore_others: bool = False) -> Table:
    """Read the named columns of a CSV file, in any order and letter case, in SI units.

    A unit may follow a name (`time [ms]`) or stand in a row under the names. Titles, comments,
    blank rows, summary rows, other delimiters and decimal commas are understood. A column that is
    not asked for gives a warning unless `ignore_others` is set. A table without rows is an
    error.
    """
    with open_binary(path) as stream:
        blocks = passages(stream, path)
        first = next(blocks, Passage("", 0, 1))
        layout = find_layout(first, str(path), columns, ignore_others)
        parts = [layout.parse(first), *map(layout.parse, blocks)]
    joined = {key: np.concatenate([part[key] for part in parts]) for key in parts[0].columns}
    lines = np.concatenate([part.lines for part in parts])
    table = Table(str(path), *without_sum(joined, lines, str(path)))
    if not len(table):
        raise InputError(f"{path}: has a header but no rows")
    return table

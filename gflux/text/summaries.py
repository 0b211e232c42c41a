"""Rows that sum up a table's other rows, and so are no data."""

import math
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gflux.errors import warn
from gflux.text.decoding import Passage

_SUMS = (
    r"(?:sub-?|grand )?totals?|sum|summe|gesamt(?:ergebnis)?|ergebnis|somme|suma|totale|σ|∑"
    r"|合計|合计|总计|총계|итого"
)
_MEANS = r"means?|averages?|avg|median|mittelwert|durchschnitt|moyenne|media|promedio|平均值?"
_OTHERS = (
    r"st(?:an)?d(?:ard)?[. _]*(?:dev(?:iation)?|err(?:or)?)?|stdev(?:\.[sp])?|s\.?d|sem|variance"
    r"|standardabweichung|stabw|count|anzahl|overall|summary"
)
_LEVELS = r"min(?:imum)?|max(?:imum)?|25%|50%|75%"  # These may as well name a row of data.
_BESIDE = r"[^,;\t|\n\"]{1,30}"
# A whole cell such as "Mean", "Std. dev. (n = 3)", "Average of A" or "Plate 1 Total".
_LABEL = re.compile(
    rf"(?:^|[,;\t|])[ \"*]*+(?:(?:{_BESIDE} )?(?:{_SUMS})"
    rf"|(?:overall )?(?P<mean>{_MEANS})|{_OTHERS}|(?P<level>{_LEVELS}))"
    rf"(?: of {_BESIDE}|\.? ?\({_BESIDE}\)| values?)?[.:= \"*]*+"
    r"(?:[,;\t|]|$|(?<= )(?=[-+.\d][-+.\deE ]* ))",
    re.IGNORECASE,
)
_HINT = re.compile(f"{_SUMS}|{_MEANS}|{_OTHERS}|{_LEVELS}")
_NO_WORDS = b'0123456789+-.,;|eE" \t\n'


def _note(name: str, lines: list[int]) -> None:
    listed = ", ".join(map(str, lines[:10])) + ", ..." * (len(lines) > 10)
    warn(f"{name}: leaving out line {listed}, as a summary of other rows")


def _label(line: str) -> re.Match[str] | None:
    """A row's label, if it is a summary's. After the numbers, "mean of three" is a remark."""
    found = _LABEL.search(line)
    is_remark = found and (found["level"] or " of " in found[0] or "(" in found[0])
    return None if found and is_remark and re.search(r"\d", line[: found.start()]) else found


def _summaries(labels: dict[int, re.Match[str] | None], has_data: bool) -> list[int]:
    """Of the rows with these labels, those that sum up the others."""
    found = {row: label for row, label in labels.items() if label}
    levels = [row for row, label in found.items() if label["level"]]
    last_data = max(labels.keys() - found.keys(), default=math.inf)
    if len(levels) == len(found) and min(levels, default=0) < last_data:
        return []
    has_data |= len(found) < len(labels)
    return [row for row, label in found.items() if has_data or not label["mean"]]


def without_summaries(
    block: Passage, name: str, first: int, keywords: Sequence[str] = ()
) -> Passage:
    """The text with rows labelled "Total", "Mean" and the like made blank, from line `first` on.

    In a table of nothing but such rows, the means are the data. So is a row with one of `keywords`
    as a cell, whatever its other cells say.
    """
    body = block.text.split("\n", max(first - block.line, 0))[-1]
    if not body.encode().translate(None, _NO_WORDS) or not _HINT.search(body.lower()):
        return block
    lines = block.text.split("\n")
    is_data = re.compile(rf'(?i)(?:^|[,;\t|])[ "]*(?:{"|".join(keywords)})[ "]*(?:[,;\t|]|$)')
    labels = {
        index: None if keywords and is_data.search(line) else _label(line[:2000].partition("#")[0])
        for index, line in enumerate(lines)
        if index + block.line >= first and re.search(r"\d", line.partition("#")[0])
    }
    dropped = _summaries(labels, has_data=block.line > first)
    for index in dropped:
        lines[index] = ""
    if dropped:
        _note(name, [index + block.line for index in dropped])
    return block._replace(text="\n".join(lines))


def without_sum(
    columns: dict[str, NDArray[np.float64]], lines: NDArray[np.int64], name: str
) -> tuple[dict[str, NDArray[np.float64]], NDArray[np.int64]]:
    """The table without a last row that has no label, but is the sum of the others throughout."""
    filled = [own for own in columns.values() if len(own) > 2 and abs(own[-1]) > 0]
    if len(filled) < 3 or any(
        abs(np.nansum(own[:-1]) - own[-1]) > 2e-3 * abs(own[-1]) for own in filled
    ):
        return columns, lines
    _note(name, [int(lines[-1])])
    return {key: own[:-1] for key, own in columns.items()}, lines[:-1]

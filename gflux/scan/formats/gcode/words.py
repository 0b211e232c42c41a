"""G-code text as arrays of words: each one's letter, number and line."""

import re
import string
from dataclasses import dataclass, field, replace
from decimal import Decimal

import numpy as np

from gflux.errors import InputError
from gflux.scan.parsing.reader import Warn
from gflux.solver.segments import Floats
from gflux.text.decoding import Passage
from gflux.text.numbers import parse_numbers

_REMOVED = {
    "(": re.compile(r"\([^)\n;]*\)|\([^\n]*?\)|;[^\n]*|\([^\n]*"),
    ";": re.compile(r";[^\n]*"),
    "//": re.compile(r"//[^\n]*"),
    "%": re.compile(r"%[^\n]*"),
    "#": re.compile(r"(?m)^[ \t]*#[^\n=]*$"),
    "*": re.compile(r"\*\d+"),
}
_MESSAGE = re.compile(r"M(?:11[5-8]|862|486)\b[^\n]*")
_EXPONENT = re.compile(r"(?<=[A-Z])[-+]?(?:\d+\.?\d*|\.\d+)e[-+]\d{1,2}(?![\d.])")
_LINE = re.compile(r"(?:\s*[A-Z]\s*[-+]?(?:\d++\.?+\d*+|\.\d++))*+\s*", re.A)
_MOVE = re.compile(r"\s*(?:N\s*\d+\s*)?(?:G\s*0*[0-4](?!\d)|[XYZ]\s*[-+.\d])")
_GROUPED = re.compile(r"[FSPfsp][ =]*[1-9]\d{0,2},\d{3}(?!\d)")
_DECIMAL_COMMA = re.compile(r"[XYZxyz][ =]*[-+]?\d+,\d")
_HOME = re.compile(r"G28\b[^\n]*")
_AS_CELLS = bytes.maketrans(string.ascii_uppercase.encode() + b"\n", b"," * 26 + b" ")


def _code(text: str) -> str:
    for mark, pattern in _REMOVED.items():
        if mark in text:
            text = pattern.sub(" ", text)
    return text


def _check_commas(block: Passage, name: str) -> None:
    """Refuse F30,000, unless a coordinate shows that commas mark decimals."""
    if not _GROUPED.search(block.text):
        return
    text = _code(block.text)
    if (word := _GROUPED.search(text)) and not _DECIMAL_COMMA.search(text):
        line = block.line + text.count("\n", 0, word.start())
        raise InputError(
            f"{name}, line {line}: the comma in {word[0]!r} could mark decimals or thousands; "
            "write a point, or leave it out"
        )


def without_comments(text: str) -> str:
    """The text in upper case, with its lines in place but no comments or messages."""
    text = _code(text)
    if "e-" in text or "e+" in text:  # Scripts print small numbers so; a printer's E is upper case.
        text = _EXPONENT.sub(lambda number: format(Decimal(number[0]), "f"), text)
    text = text.upper().replace("=", " ")
    if "," in text:
        text = re.sub(r"(?<=\d),(?=\d)", ".", text).replace(",", " ")
    if "G28" in text:
        text = _HOME.sub(lambda line: re.sub(r"([A-Z])(?![-+.\d])", r"\g<1>0", line[0]), text)
    return _MESSAGE.sub("", text) if "M" in text else text


@dataclass(frozen=True)
class Words:
    """`line` counts from 0 over the block's `lines` lines. The `strays` are no G-code."""

    letter: np.ndarray
    number: Floats
    line: np.ndarray
    lines: int
    strays: tuple[int, ...] = ()
    _found: dict[str, np.ndarray] = field(default_factory=dict)

    def _places(self, letter: str) -> np.ndarray:
        if letter not in self._found:
            self._found[letter] = np.flatnonzero(self.letter == ord(letter))
        return self._found[letter]

    def column(self, letter: str, among: tuple[float, ...] | None = None) -> Floats:
        """Each line's last number after `letter`, if it is `among` those given; else NaN."""
        at = self._places(letter)
        if among is not None:
            at = at[np.isin(self.number[at], among)]
        values = np.full(self.lines, np.nan)
        values[self.line[at]] = self.number[at]
        return values

    def letters(self, lines: np.ndarray) -> set[str]:
        """The letters that stand on the chosen lines."""
        return set(map(chr, np.flatnonzero(np.bincount(self.letter[lines[self.line]]))))

    def numbers(self, letter: str) -> set[float]:
        return set(np.unique(self.number[self._places(letter)]).tolist())


def _split(text: str) -> Words | None:
    """The words, if the text is nothing but letters that are each followed by one number."""
    data = text.encode("ascii", errors="replace")
    codes = np.frombuffer(data, np.uint8)
    marks = np.flatnonzero((codes >= ord("A")) | (codes == ord("\n")))
    breaks = codes[marks] == ord("\n")
    at = marks[~breaks]
    before, _, cells = data.translate(_AS_CELLS).decode().partition(",")
    numbers = parse_numbers(cells, ",") if len(at) else np.empty(0)
    if numbers is None or len(numbers) != len(at) or before.strip():
        return None
    if (codes[at + 1] <= ord(" ")).any():
        return None
    line = np.cumsum(breaks)[~breaks]
    return Words(codes[at], numbers, line, int(np.count_nonzero(breaks)) + 1)


def read_words(block: Passage, name: str, warn: Warn) -> Words:
    if "," in block.text:
        _check_commas(block, name)
    text = without_comments(block.text)
    if words := _split(text):
        return words
    lines, strays = text.split("\n"), []
    for index, line in enumerate(lines):
        if _LINE.fullmatch(line):
            lines[index] = "".join(line.split())
            continue
        if _MOVE.match(line):
            shown = line.strip()[:50]
            raise InputError(f"{name}, line {block.line + index}: cannot read the move {shown!r}")
        warn(f"ignoring {line.split()[0][:30] if line.split() else line!r}, which is not G-code")
        lines[index] = ""
        strays.append(index)
    if words := _split("\n".join(lines)):
        return replace(words, strays=tuple(strays))
    raise InputError(f"{name}, line {block.line} or after: a number is too large")

"""Ways to switch the beam in G-code other than M3 and M5: the user's, and those not understood."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gflux.errors import InputError
from gflux.scan.formats.gcode.words import Words
from gflux.scan.moves import Mask
from gflux.solver.segments import Floats

# The commands that an IPG laser is passed: its current in %, and emission on and off.
CURRENT = re.compile(r"M201[ \t]*\([ \t]*SDC[ \t]*(\d+(?:[.,]\d*)?)[ \t]*\)", re.I)
EMISSION = (("M201 (EMON)",), ("M201 (EMOFF)",))

_HARMLESS_M = (0, 1, 2, 6, 17, 18, 30, 73, 82, 83, 84, 104, 105, 109, 114, 140, 190, 204, 400)
# Outputs that lasers are often wired to: clamps, pins, digital outputs, extruders, fans, valves.
_OUTPUTS = (10, 11, 42, 62, 63, 64, 65, 67, 68, 101, 103, 106, 107, 126, 127)
_BEAM_WORD = re.compile("laser|beam|shutter|pso", re.I)
_MOVE = re.compile(r"(?<![A-Z_])G[ \t]*0*[0-3](?![\d.])|^[ \t]*[XYZ][ \t]*[-+.\d]", re.I)
_NO_POWER = re.compile(r"^[^;(]*(?<![A-Z_])S[ \t=]*0*\.?0*(?![\d.])(?<=[0.])", re.I)


def _pattern(command: str) -> str:
    """Matches the command however it is spaced, and its numbers however they are padded."""
    parts = []
    for token in re.findall(r"\d+(?:\.\d*)?|[A-Za-z_]+|\S", command):
        if token[0].isdigit():
            number = np.format_float_positional(float(token), trim="-").lstrip("0") or "0"
            parts.append("0*" + re.escape(number) + ("0*" if "." in number else r"(?:\.0*)?"))
            parts[-1] += r"(?![\d.])"
        else:
            parts.append(re.escape(token) + "(?![A-Z_])" * token[0].isalpha())
    return "(?<![A-Z_])" + "[ \t]*".join(parts)


def take_switches(text: str, on: Sequence[str], off: Sequence[str]) -> tuple[str, Floats]:
    """The text without those commands, and for each line 1 if it switches on, 0 if off, or NaN.

    Of two commands that match, the longer counts. One that switches on does not if it has S0.
    """
    commands = sorted([*on, *off], key=len, reverse=True)
    pattern = re.compile("[^;(]*?(?:" + "|".join(f"({_pattern(c)})" for c in commands) + ")", re.I)
    lines = text.split("\n")
    states = np.full(len(lines), np.nan)
    for index, line in enumerate(lines):
        if (match := pattern.match(line)) and (group := match.lastindex):
            states[index] = commands[group - 1] in on and not _NO_POWER.search(line)
            if not _MOVE.search(match[group]):
                rest = line[: match.start(group)] + line[match.end() :]
                lines[index] = rest if _MOVE.search(re.split("[;(]", rest)[0]) else ""
    return "\n".join(lines), states


def take_currents(text: str) -> tuple[str, Floats]:
    """The text without `M201 (SDC n)`, and for each line n as a fraction, or NaN."""
    lines = text.split("\n")
    shares = np.full(len(lines), np.nan)
    for index, line in enumerate(lines):
        if match := CURRENT.search(line.partition(";")[0]):
            shares[index] = float(match[1].replace(",", ".")) / 100
            lines[index] = line.replace(match[0], "")
    return "\n".join(lines), shares


def unexplained(words: Words, understood: Sequence[int], letters: set[str]) -> Mask:
    """The lines with a command or a word that might switch the beam."""
    code = words.column("M")
    lines = ~np.isnan(code) & ~np.isin(code, (*_HARMLESS_M, *understood))
    lines[list(words.strays)] = True
    moves = np.isnan(code) & ~np.isnan(words.column("G", (1, 2, 3)))
    for letter in letters:
        lines |= moves & ~np.isnan(words.column(letter))
    return lines


def likely_switches(words: Words, text: str) -> Mask:
    """The lines that set an output, or that name the beam and are no G-code."""
    lines = np.isin(words.column("M"), _OUTPUTS)
    texts = text.split("\n") if words.strays else []
    lines[[line for line in words.strays if _BEAM_WORD.search(texts[line].partition(";")[0])]] = (
        True
    )
    return lines


@dataclass
class Doubts:
    """Watches for an unknown command between two lit moves, in a file that never switches off.

    A `rapid` move between those two explains the gap, and lifts the doubt.
    """

    name: str
    _last_lit: float = -math.inf
    _last_break: float = -math.inf  # a rapid move, or a line with the beam off
    _pending: tuple[int, str] | None = None
    _found: tuple[int, str] | None = None
    _was_off: bool = False
    _switches: bool = False

    def see(self, first: int, text: str, lit: Mask, rapid: Mask, off: Mask, odd: Mask) -> None:
        """Take in the lines from number `first` on."""
        if self._switches:
            return
        numbers = first + np.arange(len(lit))
        last_lit = np.maximum.accumulate(np.where(lit, numbers, self._last_lit))
        last_break = np.maximum.accumulate(np.where(rapid | off, numbers, self._last_break))
        was_off = np.logical_or.accumulate(off & (last_lit > 0)) | self._was_off
        self._switches = bool((was_off & lit).any())
        stops = np.flatnonzero(lit | rapid)
        if self._pending and len(stops):
            self._found = self._found or (self._pending if lit[stops[0]] else None)
            self._pending = None
        suspects = np.flatnonzero(odd & (last_lit > last_break))
        after = np.searchsorted(stops, suspects)
        inside = after < len(stops)
        between = suspects[inside][lit[stops[after[inside]]]]
        if len(between) and not self._found:
            self._found = first + between[0], text.split("\n")[between[0]]
        if not inside.all():
            self._pending = first + suspects[-1], text.split("\n")[suspects[-1]]
        self._last_lit, self._last_break, self._was_off = last_lit[-1], last_break[-1], was_off[-1]

    def conclude(self) -> None:
        if self._found and not self._switches:
            line, command = self._found
            raise InputError(
                f"{self.name}, line {line}: {command.strip()[:50]!r} may switch the beam, and is "
                'not understood. Say which commands do, as in beam_on = "M106" and beam_off = '
                '"M107" (--beam-on, --beam-off); for every feed move, "G1" and "G0"'
            )

"""G-code: straight moves, arcs and dwells, in absolute or relative coordinates."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from gflux.scan.formats.gcode import switches
from gflux.scan.formats.gcode.program import START, Dialect, Program
from gflux.scan.formats.gcode.switches import Doubts
from gflux.scan.formats.gcode.words import Words, read_words, without_comments
from gflux.scan.parsing.reader import Chunk, Reader, Warn
from gflux.solver.segments import Floats
from gflux.text.decoding import Passage, open_binary, passages
from gflux.units import MILLIMETRE

_KNOWN: dict[str, set[float]] = {
    "G": {0, 1, 2, 3, 4, 9, 17, 18, 19, 20, 21, 28, 29, 40, 49, 54, 60, 61, 64, 70, 71, 80}
    | {90, 90.1, 91, 91.1, 92, 94},
    "M": {2, 3, 4, 5, 7, 8, 9, 17, 18, 30, 73, 82, 83, 84, 104, 105, 106, 107, 109, 140, 190}
    | {201, 203, 204, 205, 400},
}
_LETTERS = set("GMNOXYZEFSPIJR")
_INLINE = r"(?m)^[ \t]*(?:N[ \d]+)?(?:(?:G ?0*[123](?![\d.])|[XYF])[^\nM]*)?S[ \t]*[.\d]"
# For each trait of a dialect: a quick hint, and the sign to look for outside comments.
_SIGNS = {
    "laser": (re.compile(r"M ?0*[34]"), re.compile(r"M ?0*[34](?![\d.])")),
    "extrudes": (re.compile(r"E[-+.\d]"), re.compile(r"G0*[123](?!\d)[^\nE]*[\d\s.]E[-+.\d]")),
    "inline": (re.compile(r"S ?=?[.\d]"), re.compile(_INLINE)),
    "seconds": (re.compile(r"P\s*\d*[.,]"), re.compile(r"G0*4(?!\d)[^\nP]*P\s*\d*\.")),
}


def recognise(text: str) -> bool:
    move = r"^\s*(?:N\d+\s*)?(?:[GM]\d+\s*)*G0*[0-3](?!\d)[^\n]*[XYZF]\s*[-+.\d]"
    return bool(re.search(move, without_comments(text), re.M))


def _dialect(blocks: Iterable[Passage], is_told: bool) -> Dialect:
    found, current = dict.fromkeys(_SIGNS, False), False
    for block in blocks:
        raw = block.text.upper()
        current |= "SDC" in raw and bool(switches.CURRENT.search(re.sub(";.*", "", raw)))
        hinted = [key for key, (hint, _) in _SIGNS.items() if not found[key] and hint.search(raw)]
        text = without_comments(block.text) if hinted else ""
        found |= {key: bool(_SIGNS[key][1].search(text)) for key in hinted}
    ways = {"user": is_told, "M3": found["laser"], "E": found["extrudes"], "S": found["inline"]}
    beam = next((way for way, is_used in ways.items() if is_used), "all")
    return Dialect(beam, current and not is_told, found["seconds"] and not found["extrudes"])


def _warn_of_unknown(words: Words, warn: Warn) -> set[str]:
    """Returns the letters in its moves that are not understood."""
    for letter, known in _KNOWN.items():
        for code in sorted(words.numbers(letter) - known):
            warn(f"ignoring {letter}{code:g}, which is not understood and may change the heat")
    letters = words.letters(~np.isnan(words.column("G", (0, 1, 2, 3)))) - _LETTERS
    for letter in sorted(letters):
        warn(f"ignoring the word {letter} in its moves")
    return letters


class GcodeReader(Reader):
    takes = frozenset(["unit", "beam_on"])
    dialect: Dialect

    def _start(self) -> dict[str, float]:
        state = START | {"mm": self.hints.units.get("length", MILLIMETRE).in_si(1e3)}
        state["gate"] = float(self.dialect.beam != "user")
        state["share"] = float(not self.dialect.current)
        state["power"] = 0.0 if self.dialect.beam == "S" else np.nan
        return state

    def _program(self, block: Passage, state: Any, warn: Warn) -> tuple[Program, Floats]:
        """The block without the commands that are no standard G-code, and the share they leave."""
        text = block.text
        gates = shares = np.full(text.count("\n") + 1, np.nan)
        if self.dialect.beam == "user":
            text, gates = switches.take_switches(text, self.hints.beam_on, self.hints.beam_off)
        elif self.dialect.current:
            warn("M201 (SDC n) is read as n % of the power, so give the laser's full power")
            text, gates = switches.take_switches(text, *switches.EMISSION)
            text, shares = switches.take_currents(text)
        words = read_words(block._replace(text=text), self.name, warn)
        program = Program(words, block, self.name, state)
        return program, program.modal("gate", gates) * program.modal("share", shares)

    def _watch(self, program: Program, letters: set[str], unknown: Doubts, likely: Doubts) -> None:
        (text, _, line), words, lit = program.block, program.words, program.lit
        known = {"M3": (3, 4, 5), "S": (5,)}.get(self.dialect.beam, ())
        odd = switches.unexplained(words, known, letters - {"K"})
        unknown.see(line, text, lit, program.rapid, program.off, odd)
        if self.dialect.beam == "all":  # These count even across a rapid move.
            odd = switches.likely_switches(words, text)
            likely.see(line, text, lit, np.zeros_like(lit), program.off, odd)

    def chunks(self, cursor: Any, warn: Warn) -> Iterator[Chunk]:
        doubts = Doubts(self.name), Doubts(self.name)
        with open_binary(self.path) as stream:
            if cursor is None:
                self.dialect = _dialect(passages(stream, self.name), bool(self.hints.beam_on))
            offset, line, state = cursor or (0, 1, self._start())
            for block in passages(stream, self.name, offset, line):
                program, share = self._program(block, state, warn)
                letters = _warn_of_unknown(program.words, warn)
                pieces = program.pieces(self.dialect, share, warn)
                if cursor is None and self.dialect.beam not in ("E", "user"):
                    self._watch(program, letters, *doubts)
                yield Chunk((block.offset, block.line, state), pieces)
                state = program.state
        for own in doubts:
            own.conclude()

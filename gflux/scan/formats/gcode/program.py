"""What G-code's lines do: positions, speeds, arcs and power, a block at a time."""

from typing import NamedTuple

import numpy as np

from gflux.errors import InputError
from gflux.scan.formats.gcode.words import Words
from gflux.scan.moves import Mask, Moves
from gflux.scan.parsing.curves import with_arcs
from gflux.scan.parsing.reader import (
    SCANNED_FLAT,
    Piece,
    Warn,
    by_lit_height,
    carry_forward,
)
from gflux.solver.segments import Floats
from gflux.text.decoding import Passage

START = {
    **dict.fromkeys("XYZE", 0.0),
    **dict.fromkeys(("X shift", "Y shift", "Z shift", "E shift", "motion", "z"), 0.0),
    **dict.fromkeys(("feed", "rapid", "power"), np.nan),
    **{"distance": 90.0, "extrusion": 90.0, "laser": 5.0, "plane": 17.0},
    **{"centres": 91.1, "gate": 1.0, "share": 1.0, "mm": 1.0},
}


class Dialect(NamedTuple):
    """`beam` is what lights a feed move: "M3", "S" on the moves, rising "E", or else "all".

    With "user", the commands that the user named. `current`: the file has `M201 (SDC n)`.
    """

    beam: str
    current: bool
    dwells_in_seconds: bool


class Program:
    """One block of lines, each a row of every array. `state` is what holds after the block."""

    lit: Mask
    rapid: Mask
    off: Mask

    def __init__(self, words: Words, block: Passage, name: str, state: dict[str, float]) -> None:
        self.words, self.block, self.name, self.state = words, block, name, dict(state)
        code = words.column("G", (4, 10, 28, 29, 92))
        self.dwells, self.homes, self.sets = code == 4, code == 28, code == 92
        self.switches = switches = words.column("M", (2, 3, 4, 5, 30))
        # The letters on other lines are those commands' own arguments.
        self.plain = np.isnan(code) & (np.isnan(words.column("M")) | ~np.isnan(switches))
        self.plain |= np.isnan(code) & ~np.isnan(words.column("G", (0, 1, 2, 3)))
        self.on = np.isin(self.modal("laser", switches), (3, 4))
        self.motion = self.modal("motion", words.column("G", (0, 1, 2, 3)))
        units = words.column("G", (20, 21, 70, 71))
        self.mm = self.modal("mm", np.where(np.isin(units, (20, 70)), 25.4, units * 0 + 1))
        self.feeding = (self.motion > 0) & self.plain

    def modal(self, key: str, values: Floats) -> Floats:
        held = carry_forward(values, self.state[key])
        self.state[key] = float(held[-1])
        return held

    def refuse(self, lines: Mask, cause: str) -> None:
        if lines.any():
            raise InputError(f"{self.name}, line {self.block.line + int(lines.argmax())}: {cause}")

    def axis(self, letter: str, relative: Mask, home: Mask) -> Floats:
        """The machine's position in m before the first line and after each. G92 moves nothing."""
        given = np.where(self.plain | self.sets, self.words.column(letter) * self.mm, np.nan)
        given[home] = 0.0
        stated = ~np.isnan(given)
        if not (stated & (relative | self.sets)).any() and not self.state[f"{letter} shift"]:
            return np.append(self.state[letter], self.modal(letter, given)) / 1e3
        adds = stated & relative & self.plain
        travel = np.cumsum(np.where(adds, given, 0.0))
        anchored = stated & ~adds
        base = carry_forward(np.where(anchored, given, np.nan), self.state[letter])
        since = travel - carry_forward(np.where(anchored, travel, np.nan), 0.0)
        position = np.append(self.state[letter], base + since)
        jumps = np.where(self.sets, -np.diff(position), 0.0)
        shift = np.cumsum(np.append(self.state[f"{letter} shift"], jumps))
        self.state[letter], self.state[f"{letter} shift"] = position[-1], shift[-1]
        return np.round(position + shift, 9) / 1e3 if shift.any() else position / 1e3

    def positions(self) -> list[Floats]:
        distance = self.words.column("G", (90, 91))
        extrusion = np.fmax(self.words.column("M", (82, 83)) + 8, distance)
        relative = self.modal("distance", distance) == 91
        named = (
            [~np.isnan(self.words.column(axis)) & self.homes for axis in "XYZ"]
            if self.homes.any()
            else [self.homes] * 3
        )
        everywhere = self.homes & ~np.any(named, axis=0)
        axes = [
            self.axis(a, relative, own | everywhere) for a, own in zip("XYZ", named, strict=True)
        ]
        return [*axes, self.axis("E", self.modal("extrusion", extrusion) == 91, self.homes & False)]

    def speed(self) -> Floats:
        """Speed in m/s. A rapid move has none until a rapid move states one."""
        feed = np.where(self.plain, self.words.column("F") * self.mm / 6e4, np.nan)
        self.refuse(feed < 0, "the feed rate is negative")
        rapid = self.modal("rapid", np.where(self.motion == 0, feed, np.nan))
        speed = np.where(self.motion == 0, rapid, self.modal("feed", feed))
        return np.where((speed > 0) & self.plain, speed, np.nan)

    def dwell(self, dialect: Dialect, warn: Warn) -> Floats:
        if not self.dwells.any():
            return np.full(self.words.lines, np.nan)
        time = self.words.column("P") / (1 if dialect.dwells_in_seconds else 1e3)
        if dialect.beam != "E" and (time[self.dwells] > 0).any():
            unit = "s" if dialect.dwells_in_seconds else "ms"
            warn(f"G4 P is read in {unit}, though controllers differ; G4 S is always in s")
        for letter in "SFX":
            time = np.where(np.isnan(time), self.words.column(letter), time)
        self.refuse(self.dwells & (time < 0), "the dwell is negative")
        return np.where(self.dwells, np.nan_to_num(time), np.nan)

    def arcs(self, x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        """Each line's centre and anticlockwise sweep, which is 0 where it is no arc."""
        plane = self.modal("plane", self.words.column("G", (17, 18, 19)))
        absolute = self.modal("centres", self.words.column("G", (90.1, 91.1))) == 90.1
        arc = (self.motion >= 2) & self.plain
        if not arc.any():
            return x[1:], y[1:], np.zeros(len(arc))
        i, j, r = (self.words.column(letter) * self.mm / 1e3 for letter in "IJR")
        i, j = i - absolute * x[:-1], j - absolute * y[:-1]
        chord, turn = np.diff(x) + 1j * np.diff(y), np.where(self.motion == 3, 1, -1)
        by_centre = ~(np.isnan(i) & np.isnan(j))
        arc &= by_centre | (chord != 0)
        self.refuse(arc & (plane != 17), "only arcs in the XY plane (G17) can be simulated")
        self.refuse(
            arc & ~by_centre & ~(np.abs(chord) <= 2.001 * np.abs(r)),
            "the arc needs I and J, or an R that spans it",
        )
        rise = np.sqrt(np.maximum(r**2 - np.abs(chord) ** 2 / 4, 0)) * np.sign(r) * turn
        offset = chord / 2 + 1j * np.exp(1j * np.angle(chord)) * rise
        offset = np.where(by_centre, np.nan_to_num(i) + 1j * np.nan_to_num(j), offset)
        miss = np.abs(np.abs(chord - offset) - np.abs(offset))
        self.refuse(
            arc & (miss > 2e-5 + 1e-3 * np.abs(offset)), "the arc's end is not on its circle"
        )
        sweep = (turn * (np.angle(chord - offset) - np.angle(-offset))) % (2 * np.pi)
        sweep = np.where(arc, turn * np.where(np.abs(chord) < 1e-12, 2 * np.pi, sweep), 0.0)
        return x[:-1] + offset.real, y[:-1] + offset.imag, sweep

    def power(self, beam: str, extruded: Floats, warn: Warn) -> Floats:
        """The power in W that holds on each line: 0 with the beam off, NaN if it is not stated."""
        if beam in ("E", "all"):
            is_on = np.diff(extruded) > 0 if beam == "E" else np.ones(self.words.lines, bool)
            return np.where(is_on, np.nan, 0.0)
        stated = np.where(self.plain, self.words.column("S"), np.nan)
        power = self.modal("power", np.where((self.switches == 5) & (beam == "S"), 0.0, stated))
        if (power > 0).any():
            warn("S is read as the power in W; if it is another scale, use [scan] override")
        return np.where(self.on, power, 0.0) if beam == "M3" else power

    def pieces(self, dialect: Dialect, share: Floats, warn: Warn) -> list[Piece]:
        """The moves, with each line's `share` of the power. Sets `lit`, `rapid` and `off`."""
        x, y, z, extruded = self.positions()
        speed, duration = self.speed(), self.dwell(dialect, warn)
        power = np.where(share > 0, self.power(dialect.beam, extruded, warn), 0.0)
        self.off = power == 0
        power[~(self.feeding | (self.dwells & (dialect.beam in ("M3", "user"))))] = 0.0
        *centre, sweep = self.arcs(x, y)
        across, climb = np.hypot(np.diff(x), np.diff(y)), np.diff(z)
        power[(across == 0) & (sweep == 0) & ~self.dwells] = 0.0
        if ((climb != 0) & (power != 0)).any():
            warn(SCANNED_FLAT)
        duration = np.where(climb != 0, np.hypot(across, climb) / speed, duration)
        rows = np.flatnonzero((across > 0) | (sweep != 0) | (duration > 0))
        travels = (across > 0) | (sweep != 0)
        self.lit, self.rapid = travels & (power != 0), (travels | (climb != 0)) & (self.motion == 0)
        given = {"speed": speed, "duration": duration, "power": power}
        given |= {"scale": np.where(share > 0, share, 1.0)} if dialect.current else {}
        moves = Moves.of(x[:-1], y[:-1], x[1:], y[1:], **given)[rows]
        if sweep.any():
            moves, row = with_arcs(
                moves, (centre[0][rows], centre[1][rows]), sweep[rows], self.name
            )
            rows = rows[row]
        pieces = by_lit_height(z[1:][rows], moves, self.state["z"], self.name)
        self.state["z"] = pieces[-1].z if pieces else self.state["z"]
        return pieces

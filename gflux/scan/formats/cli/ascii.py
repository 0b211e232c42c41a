"""The ASCII records of the Common Layer Interface, with the commands that vendors add."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, BinaryIO, NamedTuple, NoReturn

import numpy as np

from gflux.errors import InputError
from gflux.scan.formats.cli.records import DARK_MOVE, OWN_ROLE, Header, layer_pieces
from gflux.scan.limits import check_segments
from gflux.scan.moves import Moves, along_points
from gflux.scan.parsing.reader import Chunk, Piece, Warn, carry_forward
from gflux.solver.roles import ROLES
from gflux.solver.segments import Floats
from gflux.text.decoding import Passage, passages
from gflux.text.numbers import parse_numbers

_COMMENT = re.compile(r"//[^\n]*?//|//(?:(?!\$\$)[^/]|/(?!/))*+//(?=[ \t]*\n)|//[^\n]*")
_LAYER, _POWER, _SPEED, _BEAM, _JUMP, _SPOT, _RECOAT, _ROLE, _POLYLINE, _HATCHES = range(10)
_CODES = {"LAYER": _LAYER, "POWER": _POWER, "SPEED": _SPEED}
_CODES |= {"POLYLINE": _POLYLINE, "HATCHES": _HATCHES}
_PARAMETERS = {"laser_power": _POWER, "scanning_speed": _SPEED, "laser_index": _BEAM}
_PARAMETERS |= {"scan_speed": _SPEED, "laser_speed": _SPEED, "mark_speed": _SPEED}
_PARAMETERS |= {"jump_speed": _JUMP, "spot_diameter": _SPOT, "recoat_time": _RECOAT}
_PARAMETERS |= {OWN_ROLE: _ROLE}
_PER_SI = {_SPEED: 1e3, _JUMP: 1e3, _SPOT: 4e3}  # mm/s, and a diameter of 4 σ in mm
_GAP = re.compile(r"\s*[,;]\s*|\s+")
_LISTS = {"POWERS": "power", "SPEEDS": "speed", "WAIT": "wait"}


def without_comments(text: str) -> str:
    if "//" not in text:
        return text
    return _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)


def split_record(record: str) -> tuple[str, str]:
    """A command and what follows it, after a stroke or whatever stands for one."""
    name, stroke, body = record.partition("/")
    if stroke or not (match := re.match(r"\s*([A-Za-z_]+)[ \t=:,;]+(?=[-+.\d])", record)):
        return name, body
    return match[1], record[match.end() :]


class _State(NamedTuple):
    """What holds from one block to the next: each setting, and lists not yet used."""

    values: tuple[float, ...]
    lists: dict[str, Floats]


class _Parser:
    """One block of records. Their numbers are converted all at once, which is what is fast."""

    def __init__(self, block: Passage, header: Header, state: _State, warn: Warn) -> None:
        self.header, self.line, self.warn = header, block.line, warn
        self.text = without_comments(block.text)
        self.codes: list[int] = []
        self.bodies: list[str] = []
        self.origins: list[int] = []
        self.lists: dict[int, dict[str, Floats]] = {}  # by the entry that they modify
        self.dark_times: dict[int, float] = {}  # by the entry that is a dark move
        self.waiting = dict(state.lists)
        self.before, self.ended = state.values, False
        if stray := self.text.partition("$$")[0].strip():
            self.fail(0, f"{stray[:30]!r} is not a command")

    @cached_property
    def records(self) -> list[str]:
        return self.text.split("$$")

    def fail(self, record: int, cause: str) -> NoReturn:
        line = self.line + sum(text.count("\n") for text in self.records[:record])
        raise InputError(f"{self.header.name}, line {line}: {cause}")

    def numbers(self, record: int, body: str) -> Floats:
        body = body.strip(",; \t\n")
        if ";" in body or re.fullmatch(r"[-+]?\d+,\d+(?:\s+[-+]?\d+(?:,\d+)?)+|0,\d+", body):
            body = body.replace(",", ".")
        try:
            values = np.array(_GAP.split(body), float)
        except ValueError as error:
            cell = str(error).partition(": ")[2][:40]
            self.fail(record, f"{cell} is not a number; is the file cut off or damaged?")
        if not np.isfinite(values).all():
            self.fail(record, "a number is not finite")
        return values

    def gather_plain(self) -> bool:
        """Gather without a loop, if every record is one of the usual commands."""
        words = self.text.replace("/", "$$").split("$$")
        if self.waiting or len(words) != 2 * self.text.count("$$") + 1:
            return False
        try:
            self.codes = list(map(_CODES.__getitem__, words[1::2]))
        except KeyError:
            return False
        self.bodies, self.origins = words[2::2], list(range(1, len(self.codes) + 1))
        return True

    def gather(self) -> None:
        seen: dict[str, tuple[int | None, str]] = {}  # Some writers repeat these for every line.
        for origin, record in enumerate(self.records[1:], 1):
            name, body = split_record(record)
            code = _CODES.get(name)
            if code is None:
                code, body = seen.get(record) or self._other(origin, name.strip().upper(), body)
                if name in ("FOCUS", "PARAM") and code != _HATCHES:
                    seen[record] = code, body
                if self.ended:
                    break
                if code is None:
                    continue
            if self.waiting:
                self._attach(code)
            self.codes.append(code)
            self.bodies.append(body)
            self.origins.append(origin)

    def _attach(self, code: int) -> None:
        if code >= _POLYLINE:
            self.lists[len(self.codes)], self.waiting = self.waiting, {}
        elif code == _LAYER:
            self.warn("ignoring $$POWERS, $$SPEEDS or $$WAIT after the last record of a layer")
            self.waiting = {}

    def _other(self, origin: int, name: str, body: str) -> tuple[int | None, str]:
        if name in _CODES:
            return _CODES[name], body
        if name == "PARAM":
            key, *_, value = _GAP.split(body.strip().lower()) * 2
            if key == DARK_MOVE:
                return _HATCHES, self._dark_move(origin, body.rpartition(",")[2])
            if key not in _PARAMETERS and key != "bsid":
                self.warn(f"ignoring $$PARAM {key[:30]!r}, which may change the heat")
            return _PARAMETERS.get(key), value
        if name in _LISTS and len(pairs := self.numbers(origin, body or "0")) % 2 == 0:
            self.waiting[_LISTS[name]] = pairs.reshape(-1, 2)
        elif name == "GEOMETRYEND":
            self.ended = True
            if self.waiting:
                self._attach(_LAYER)
        elif name == "FOCUS":
            if self.numbers(origin, body).any():
                self.warn("ignoring $$FOCUS, a defocus; give the spot size that results from it")
        elif name == "SPOTSIZE":
            self.warn("ignoring $$SPOTSIZE, whose unit differs between writers; give the spot size")
        elif not re.fullmatch(r"\w{1,40}", name):
            self.fail(origin, f"{'$$' + name[:30]!r} is not a command; is the file damaged?")
        elif name != "GEOMETRYSTART":
            self.warn(f"ignoring $${name}, which is not understood and may change the heat")
        return None, body

    def _dark_move(self, origin: int, numbers: str) -> str:
        """Note its time, and return its ends as a record of one hatch."""
        *ends, time = self.numbers(origin, numbers).tolist()
        self.dark_times[len(self.codes)] = time
        return ",".join(map(str, [1, 1, *ends]))

    def _all_numbers(self) -> tuple[Floats, np.ndarray]:
        text = ";".join(self.bodies).replace("\n", " ")
        codes = np.frombuffer(text.encode(), np.uint8)
        marks = codes[(codes == ord(",")) | (codes == ord(";"))]
        lasts = np.append(np.flatnonzero(marks == ord(";")), len(marks))
        values = parse_numbers(text.replace(";", ","), ",")
        if values is not None and len(lasts) == len(self.bodies):
            return values, np.diff(lasts, prepend=-1)
        each = list(map(self.numbers, self.origins, self.bodies))
        return np.concatenate(each), np.array([len(own) for own in each])

    def _check_counts(self, codes: np.ndarray, values: Floats, sizes: np.ndarray) -> None:
        lead = np.select([codes == _POLYLINE, codes == _HATCHES], [3, 2], 1)
        stated = values[np.minimum(np.cumsum(sizes) - sizes + lead, len(values)) - 1]
        wanted = lead + np.select([codes == _POLYLINE, codes == _HATCHES], [2, 4], 0) * stated
        if (wrong := (wanted != sizes) | (sizes < lead) | ((stated % 1 != 0) & (lead > 1))).any():
            entry = int(wrong.argmax())
            if lead[entry] > 1:
                check_segments(stated[entry], self.header.name)
            cause = f"has {sizes[entry]} numbers where it needs {wanted[entry]:g}"
            name = split_record(self.records[self.origins[entry]])[0].strip()
            self.fail(self.origins[entry], f"$${name} {cause}; is the file cut off or damaged?")

    def parse(self) -> tuple[list[Piece], _State]:
        if not self.gather_plain():
            self.gather()
        if not self.codes:
            return [], _State(self.before, self.waiting)
        codes, (values, sizes) = np.array(self.codes), self._all_numbers()
        self._check_counts(codes, values, sizes)
        first, drawn = np.cumsum(sizes) - sizes, codes >= _POLYLINE
        settings = [np.where(codes == code, values[first], np.nan) for code in range(_POLYLINE)]
        for code, per_si in _PER_SI.items():
            settings[code] /= per_si
        held = self._held(settings)
        coordinate = np.repeat(drawn, sizes)
        first, sizes, paired = first[drawn], sizes[drawn], codes[drawn] == _HATCHES
        coordinate[np.concatenate([first, first + 1, first[~paired] + 2])] = False
        z, power, speed, beam, jump, sigma, _, role = (column[:-1][drawn] for column in held)
        meanings = self.header.meanings(values[first], values[first + 1], paired)
        meanings["role"] = np.where(np.isin(role, range(len(ROLES))), role, meanings["role"])
        dark_time = np.full(len(codes), np.nan)
        dark_time[list(self.dark_times)] = list(self.dark_times.values())
        is_lit = np.isnan(dark_time[drawn])
        moves, lines = along_points(
            self.header.metres(values[coordinate]).reshape(-1, 2),
            (sizes - 2) // 2,
            paired,
            **meanings,
            power=np.where(is_lit, power, 0),
            speed=np.where((speed == 0) & (power == 0), np.nan, speed),
            duration=dark_time[drawn],
            beam=beam,
            jump_speed=np.where(jump > 0, jump, np.nan),
            sigma=np.where(sigma == 0, np.nan, sigma),
        )
        if self.lists:
            moves = self._apply_lists(moves, lines, np.cumsum(drawn) - 1)
        after = tuple(float(column[-1]) for column in held)
        pieces = layer_pieces(moves, lines, z, self.header)
        for entry in np.flatnonzero(codes == _RECOAT).tolist():
            pieces.append(self._recoat(entry, held[_LAYER][entry], settings[_RECOAT][entry]))
        return pieces, _State(after, self.waiting)

    def _recoat(self, entry: int, z: float, time: float) -> Piece:
        if not time >= 0 or math.isnan(z):
            self.fail(self.origins[entry], "recoat_time must be 0 or more, and within a layer")
        return Piece(float(np.round(self.header.metres(z), 12)), Moves.concatenate([]), float(time))

    def _held(self, settings: list[Floats]) -> list[Floats]:
        """Each setting as an entry begins, and after the last; a list's last value stays."""
        settings = [np.append(np.nan, column) for column in settings]
        for entry, lists in self.lists.items():
            for key, code, unit in (("power", _POWER, 1.0), ("speed", _SPEED, 1e3)):
                if key in lists:
                    settings[code][entry + 1] = lists[key][-1, 1] / unit
        return list(map(carry_forward, settings, self.before))

    def _apply_lists(self, moves: Moves, lines: np.ndarray, record_of: np.ndarray) -> Moves:
        """Apply pairs of a line's number in its record and a value. `lines` counts pauses in."""
        columns = {"power": moves.power.copy(), "speed": moves.speed.copy()}
        wait, first = np.zeros(len(moves)), np.cumsum(lines) - lines
        for entry, lists in self.lists.items():
            start, count = first[record_of[entry]], lines[record_of[entry]]
            for key, pairs in lists.items():
                index, value = pairs.T
                if (index % 1).any() or index[0] < 0 or (np.diff(index) < 0).any():
                    self.fail(self.origins[entry], f"the {key} list before it is not in order")
                if index[-1] >= count:
                    self.warn(f"a {key} list goes past the last line of the record after it")
                if key == "wait":
                    inside = index < count
                    np.add.at(wait, start + index[inside].astype(int), value[inside] / 1e6)
                    continue
                which = np.searchsorted(index, np.arange(count), side="right") - 1
                own = columns[key][start : start + count]
                own[which >= 0] = value[which[which >= 0]] / (1e3 if key == "speed" else 1)
        moves = replace(moves, **columns)
        if not wait.any():
            return moves
        self.warn("$$WAIT is read as pauses in µs, each after the line that it numbers")
        at = np.flatnonzero(wait)
        lines += np.bincount(np.searchsorted(np.cumsum(lines), at, "right"), minlength=len(lines))
        x, y = moves.x1[at], moves.y1[at]
        pauses = Moves.of(
            x, y, x, y, duration=wait[at], power=0, beam=moves.beam[at], part=moves.part[at]
        )
        return moves.inserted(at + 1, pauses)


def _check_is_whole(header: Header, layers: int, ends_well: bool, warn: Warn) -> None:
    """Of a file without $$GEOMETRYEND. `ends_well`: its last layer has geometry and a line end."""
    lacks = "has no $$GEOMETRYEND"
    if layers < header.layers:
        lacks += f" and only {layers} of its {header.layers:.0f} layers"
    if not (layers >= header.layers and ends_well):
        raise InputError(f"{header.name}: {lacks}, so it is cut off")
    warn(f"{lacks}, but all {layers} layers are there; check that the last one is whole")


def ascii_chunks(stream: BinaryIO, header: Header, cursor: Any, warn: Warn) -> Iterator[Chunk]:
    fresh = _State((math.nan, header.power, header.speed, 0.0, *[math.nan] * 4), {})
    offset, line, state = cursor or (header.end, header.line, fresh)
    layers = 0
    last_code = _LAYER
    ends_line = False
    for block in passages(stream, header.name, offset, line, before="$$"):
        parser = _Parser(block, header, state, warn)
        pieces, after = parser.parse()
        yield Chunk((block.offset, block.line, state), pieces)
        if parser.ended:
            return
        state = after
        layers += parser.codes.count(_LAYER)
        last_code = parser.codes[-1] if parser.codes else last_code
        ends_line = block.text.rstrip(" \t").endswith("\n")
    if cursor is None:
        _check_is_whole(header, layers, ends_line and last_code != _LAYER, warn)

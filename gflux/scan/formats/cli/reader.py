"""Common Layer Interface: the header, which says whether ASCII or binary records follow."""

import math
import re
from collections.abc import Iterator
from typing import Any, BinaryIO

from gflux.errors import InputError
from gflux.scan.formats.cli.ascii import ascii_chunks, split_record, without_comments
from gflux.scan.formats.cli.binary import binary_chunks
from gflux.scan.formats.cli.records import Header
from gflux.scan.limits import MAX_HEADER_BYTES, MAX_LAYERS
from gflux.scan.names import numbered, role_named, supported_by, tidy_name
from gflux.scan.parsing.reader import Chunk, Reader, Warn
from gflux.solver.roles import SUPPORT
from gflux.text.decoding import detect_encoding, open_binary
from gflux.units import Unit

_HARMLESS = {"HEADERSTART", "ASCII", "BINARY", "UNITS", "VERSION", "DATE", "DIMENSION", "LAYERS"}
_HARMLESS |= {"ALIGN", "LABEL", "USERDATA"}


def _commands(stream: BinaryIO, name: str) -> tuple[list[tuple[str, str]], int, int]:
    """The header's commands with their values, and the byte and the line at which it ends."""
    stream.seek(0)
    head = stream.read(MAX_HEADER_BYTES)
    encoding, _ = detect_encoding(head)
    mark = "$$HEADEREND".encode(encoding)
    end = head.upper().find(mark)
    if end < 0:
        limit = f" in its first {MAX_HEADER_BYTES >> 20} MB" * (len(head) == MAX_HEADER_BYTES)
        raise InputError(f"{name}: has no $$HEADEREND{limit}; it is cut off or not a CLI file")
    try:
        text = head[:end].decode(encoding)
    except UnicodeDecodeError:  # Labels are in Windows' code page, and binary records follow.
        text = head[:end].decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    records = map(split_record, without_comments(text).split("$$")[1:])
    commands = [(key.strip().upper(), value.strip()) for key, value in records]
    return commands, end + len(mark), text.count("\n") + 1


def _number(commands: dict[str, str], key: str, name: str) -> float:
    text = commands.get(key, "nan").split("\n")[0].strip(",; \t")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise InputError(f"{name}: $${key} is {text[:40]!r}, which is not a number") from None


def _labels(commands: list[tuple[str, str]]) -> dict[float, str]:
    """Each id's name. Names that repeat are numbered."""
    found = (re.match(r"(\d{1,9})[,;\s]+(.*)", value) for key, value in commands if key == "LABEL")
    names = {float(own[1]): tidy_name(own[2].strip(' ",;')) for own in found if own}
    names = {number: name for number, name in names.items() if name}
    return dict(zip(names, numbered(list(names.values())), strict=True))


def read_header(stream: BinaryIO, name: str, unit: Unit | None, warn: Warn) -> Header:
    listed, end, line = _commands(stream, name)
    commands = dict(listed)
    units, layers = _number(commands, "UNITS", name), _number(commands, "LAYERS", name)
    if unit and "UNITS" not in commands:
        units = unit.in_si(1e3)
    elif unit and not math.isclose(unit.in_si(1e3), units):
        warn(f"its own $$UNITS/{units:g} is used, not the unit that was given")
    if not 0 < units < math.inf:
        raise InputError(f"{name}: the header needs $$UNITS, the size of a unit in mm, above 0")
    if layers > MAX_LAYERS:
        raise InputError(f"{name}: $$LAYERS/{layers:.0f} is past the limit of {MAX_LAYERS:,}")
    for key in sorted(commands.keys() - _HARMLESS - {"POWER", "SPEED"}):
        warn(f"ignoring the header command {'$$' + key[:30]!r}")
    numbers = re.findall(
        r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", commands.get("DIMENSION", "")
    )
    box = tuple(float(number) / units for number in numbers) if len(numbers) == 6 else None
    power, speed = _number(commands, "POWER", name), _number(commands, "SPEED", name) / 1e3
    binary, aligned = "BINARY" in commands, "ALIGN" in commands
    return Header(
        name, units, binary, aligned, layers, box, end, line, power, speed, _labels(listed)
    )


def cli_chunks(
    stream: BinaryIO, size: int, header: Header, cursor: Any, warn: Warn
) -> Iterator[Chunk]:
    """The records of a CLI file of `size` bytes, which may be a member of an archive."""
    if header.binary:
        return binary_chunks(stream, size, header, cursor, warn)
    return ascii_chunks(stream, header, cursor, warn)


class CliReader(Reader):
    any_order = True
    takes = frozenset(["unit"])
    header: Header

    def _with_parts(self, header: Header) -> Header:
        """A label that names no other than supports, or another label's supports, is a role too."""
        names = header.labels.values()
        parts: dict[float | None, tuple[int, float]] = {}
        for number, name in header.labels.items():
            is_support = role_named(name) == SUPPORT or supported_by(name, names)
            parts[number] = self.part_number(name), SUPPORT if is_support else math.nan
        return header._replace(parts=parts)

    def chunks(self, cursor: Any, warn: Warn) -> Iterator[Chunk]:
        with open_binary(self.path) as stream:
            if cursor is None:
                unit = self.hints.units.get("length")
                self.header = self._with_parts(read_header(stream, self.name, unit, warn))
            yield from cli_chunks(stream, self.path.stat().st_size, self.header, cursor, warn)

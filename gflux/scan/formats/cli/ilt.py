"""ILT: a zip of CLI files, with a parameter file that gives each one's speed and power."""

import math
import re
from collections.abc import Iterator
from typing import Any

from gflux.errors import InputError
from gflux.scan.formats.cli.reader import cli_chunks, read_header
from gflux.scan.formats.cli.records import Header
from gflux.scan.parsing.archive import Archive, open_archive
from gflux.scan.parsing.reader import Chunk, Reader, Warn
from gflux.solver.roles import CONTOUR, DOWNSKIN, HATCH, SUPPORT, UPSKIN
from gflux.text.decoding import decode_text
from gflux.units import to_si

_TEXTS = (".txt", ".ini", ".cfg", ".par", ".param", ".params")
_KEYS = {"laserpower": ("power", "W"), "laserspeed": ("speed", "mm/s")}
_MEMBER = re.compile(r"modelsection_(?P<part>.+)_(?P<area>[^_]+)_(?P<kind>[^_]+)\.cli")
_ROLES = {"vs": HATCH, "us": DOWNSKIN, "uk": DOWNSKIN, "skin": UPSKIN, "sx": SUPPORT}
_ROLES |= dict.fromkeys(("vk", "kv", "kvu"), CONTOUR)


def _bare(member: str) -> str:
    return member.replace("\\", "/").rpartition("/")[2].lower()


def _ascii(name: str) -> str:
    """What is left of a name whatever its encoding, as a zip's and a text's seldom agree."""
    return re.sub(r"[^\0-\x7f]+|\?+", "?", name).removesuffix(".cli")


def _parameters(text: str, name: str, warn: Warn) -> dict[str, dict[str, float]]:
    """Power and speed by member, in the file's order."""
    sections: dict[str, dict[str, float]] = {}
    section: dict[str, float] = {}
    ignored: dict[str, None] = {}
    for number, line in enumerate(text.split("\n"), 1):
        line = re.split("[;#]", line)[0].strip()
        key, _, value = (part.strip(' \t"') for part in line.partition("="))
        if line.startswith("["):
            section = sections.setdefault(_bare(line.strip("[] ")), {})
        elif key.lower() in _KEYS:
            kind, unit = _KEYS[key.lower()]
            text = f"{value} {unit}" if value[-1:].isdigit() else value
            section[kind] = to_si(text, kind, f"{name}, line {number}: {key}")
        elif value and not re.match(r"[-+]?0*[.,]?0*(\s|$)", value):
            ignored[key[:30]] = None
    if ignored:
        warn(f"ignoring {', '.join(ignored)}; the beam is continuous, with the spot size given")
    return sections


class IltReader(Reader):
    """Members are exposed in the parameter file's order, since the format states none."""

    any_order = True
    members: list[tuple[str, Header]]

    def _sections(self, archive: Archive, names: list[str], warn: Warn) -> dict[str, Any]:
        """Power and speed by the name of a CLI member, from any text file that has them."""
        sections: dict[str, dict[str, float]] = {}
        for member in (member for ending in _TEXTS for member in archive.members(ending)):
            where = f"{self.name}: {member}"
            text = decode_text(archive.read(member), where)
            if not re.search(r"(?m)^\s*\[", text):
                warn(f"ignoring {member[:60]}, which lists no member in [brackets]")
                continue
            for key, values in _parameters(text, where, warn).items():
                alike = [key] if key in names else [n for n in names if _ascii(n) == _ascii(key)]
                if len(alike) == 1:
                    sections[alike[0]] = values
                elif key.endswith(".cli") or values:
                    warn(f"its parameter file lists {key}, which is not in the archive")
        for name in names if sections else ():
            if name not in sections:
                warn(f"its parameter file does not list {name}")
        return sections

    def _part_and_role(self, member: str) -> tuple[int, float]:
        """From a name such as modelsection_001_s1_vs.cli. The role is NaN if it does not tell."""
        if not (named := _MEMBER.fullmatch(member)):
            return 0, math.nan
        role = SUPPORT if named["area"] == "st" else _ROLES.get(named["kind"], math.nan)
        return self.part_number(named["part"]), role

    def _members(self, archive: Archive, warn: Warn) -> list[tuple[str, Header]]:
        files = {_bare(member): member for member in archive.members(".cli")}
        if not files:
            raise InputError(f"{self.name}: holds no CLI file, so it is not an ILT archive")
        if len(files) < len(archive.members(".cli")):
            raise InputError(f"{self.name}: has CLI files of one name in several folders")
        sections, members = self._sections(archive, list(files), warn), []
        for number, key in enumerate(dict.fromkeys([*sections, *files])):
            with archive.open(files[key]) as stream:
                header = read_header(stream, f"{self.name}: {key}", None, warn)
            given = sections.get(key, {})
            if given.get("speed") != 0:  # Slicers write zeros for parameters that they lack.
                power, speed = given.get("power", math.nan), given.get("speed", math.nan)
                header = header._replace(
                    power=power if math.isnan(header.power) else header.power,
                    speed=speed if math.isnan(header.speed) else header.speed,
                )
            header = header._replace(parts={None: self._part_and_role(key)}, first_id=number << 32)
            members.append((files[key], header))
        return members

    def chunks(self, cursor: Any, warn: Warn) -> Iterator[Chunk]:
        with open_archive(self.path, self.name) as archive:
            if cursor is None:
                self.members = self._members(archive, warn)
            first, inside = cursor or (0, None)
            for number, (member, header) in enumerate(self.members[first:], first):
                with archive.open(member) as stream:
                    for chunk in cli_chunks(stream, archive.size(member), header, inside, warn):
                        yield Chunk((number, chunk.cursor), chunk.pieces)
                inside = None

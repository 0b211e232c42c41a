"""Open Beam Format: a zip or a folder whose buildInfo.json lists each layer's OBP files."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from gflux.errors import InputError
from gflux.scan.formats.open_beam.obp import ObpReader, read_whole
from gflux.scan.limits import MAX_LAYERS, check_segments
from gflux.scan.moves import Moves
from gflux.scan.parsing.archive import Archive, open_archive
from gflux.scan.parsing.reader import Chunk, Piece, Reader, Warn
from gflux.scan.parsing.structured import parse_json
from gflux.solver.roles import HATCH, HEATING

_STEPS = ("jumpSafe", "spatterSafe", "melt", "heatBalance")

Exposure = tuple[str, int, int]  # an OBP file, how many times it is run, and its role


def _table(value: Any, where: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{where}: is missing or not an object")
    return value


def _exposures(layer: dict[str, Any], folder: str, where: str) -> list[Exposure]:
    exposures = []
    for step in _STEPS:
        entries = layer.get(step) or []
        for entry in entries if isinstance(entries, list) else [entries]:
            file = _table(entry, f"{where}: {step}").get("file")
            times = entry.get("repetitions", 1)
            if not isinstance(file, str) or not isinstance(times, int | float):
                raise InputError(f"{where}: {step} needs a file and a number of repetitions")
            if not (0 <= times < 2**63 and times % 1 == 0):
                raise InputError(f"{where}: {step} cannot be repeated {times} times")
            if file and times:
                exposures.append((folder + file, int(times), HATCH if step == "melt" else HEATING))
    return exposures


class ObfReader(Reader):
    least_sigma = ObpReader.least_sigma
    plan: list[tuple[float, list[Exposure]]]

    def _plan(self, archive: Archive, warn: Warn) -> list[tuple[float, list[Exposure]]]:
        member = min(archive.members("buildinfo.json"), key=len, default="buildInfo.json")
        member = self.path.name if archive.path != self.path else member
        folder, where = member[: member.rfind("/") + 1], f"{self.name}: {member}"
        build = _table(parse_json(archive.read(member), where), where)
        defaults = _table(build.get("layerDefaults") or {}, f"{where}: layerDefaults")
        layers = build.get("layers")
        if not isinstance(layers, list) or len(layers) > MAX_LAYERS:
            raise InputError(f"{where}: needs a list of layers, at most {MAX_LAYERS:,}")
        if isinstance(build.get("startHeat"), dict) and build["startHeat"].get("file"):
            target = str(build["startHeat"].get("targetTemperature", "its target"))[:20]
            warn(
                f"the start heat, which runs until a sensor reads {target} °C, is not scanned; "
                "let [material] initial_temperature stand for it"
            )
        plan, z = [], 0.0
        for number, own in enumerate(layers):
            place = f"{where}: layer {number}"
            layer = defaults | _table(own, place)
            for key in sorted(layer.keys() - {*_STEPS, "layerFeed"}):
                warn(f"ignoring {key[:30]!r} in its layers, which may change the heat")
            feed = _table(defaults.get("layerFeed") or {}, f"{where}: layerFeed")
            step = (feed | _table(layer.get("layerFeed"), f"{place}: layerFeed")).get(
                "buildPistonDistance"
            )
            if not isinstance(step, int | float) or not abs(step) < 1e6:
                raise InputError(
                    f"{place}: layerFeed has no buildPistonDistance to give its height"
                )
            z = round(z + abs(step) / 1e3, 12)
            plan.append((z, _exposures(layer, folder, place)))
        return plan

    def chunks(self, cursor: Any, warn: Warn) -> Iterator[Chunk]:
        root = self.path.parent if self.path.suffix.lower() == ".json" else self.path
        with open_archive(root, self.name) as archive:

            @lru_cache(maxsize=8)
            def load(member: str) -> Moves:
                return read_whole(archive.read(member), f"{self.name}: {member}", warn)

            if cursor is None:
                self.plan = self._plan(archive, warn)
            for number in range(cursor or 0, len(self.plan)):
                z, exposures = self.plan[number]
                where, pieces = f"{self.name}: layer {number}", []
                for member, times, role in exposures:
                    moves = load(member).repeated(times, where)
                    pieces.append(Piece(z, replace(moves, role=np.full(len(moves), float(role)))))
                    check_segments(sum(len(piece.moves) for piece in pieces), where)
                yield Chunk(number, pieces)

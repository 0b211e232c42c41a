"""Scan files together with the settings that complete them, one layer at a time."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from gflux.errors import InputError, warn
from gflux.scan.beam import timed
from gflux.scan.file import FileLayer, ScanFile
from gflux.scan.layers.member import Member
from gflux.scan.layers.settings import Settings
from gflux.scan.limits import MAX_BEAMS
from gflux.scan.moves import Moves
from gflux.scan.scan import Layer
from gflux.scan.sequence import LazySequence
from gflux.solver.segments import Segments

Stack = list[tuple[int, int]]  # for each file that has a layer: its member, and its own lit layer
FileRows = list[Moves | None]  # for each file of a stack; None for a mesh, which needs no disk


@dataclass(frozen=True, eq=False)
class ScanLayers(LazySequence[Layer]):
    """The chosen layers of a build's files. Indexing reads and times a layer.

    Members on one beam are scanned in turn. `settings` are those that they share, and `is_job`
    says that they are the files of [[scan.parts]].
    """

    members: list[Member]
    stacks: list[Stack]
    first_layer: int
    settings: Settings
    part_names: tuple[str, ...]
    is_job: bool = False
    warned: set[str] = field(default_factory=set)

    def __len__(self) -> int:
        return len(self.stacks)

    @cached_property
    def files(self) -> list[ScanFile]:
        return [member.file for member in self.members]

    def sources(self, index: int) -> list[tuple[ScanFile, FileLayer]]:
        return [(self.files[f], self.files[f].layers[layer]) for f, layer in self.stacks[index]]

    def z(self, index: int) -> float:
        return self.sources(index)[0][1].z

    def warn_once(self, message: str) -> None:
        if message not in self.warned:
            self.warned.add(message)
            warn(message)

    def _warn_of(self, file: ScanFile, message: str) -> None:
        self.warn_once(f"{file.name if self.is_job else self.files[0].name}: {message}")

    def file_rows(self, index: int) -> FileRows:
        """A layer's rows as they stand in each of its files. Only this reads the disk."""
        rows = []
        for source, layer in self.stacks[index]:
            file = self.files[source]
            rows.append(None if file.mesh else file.moves(layer))
            if len(self.files) > MAX_BEAMS and not self.is_job:  # A file for each layer.
                file.forget()
        return rows

    def moves(self, index: int, rows: FileRows | None = None) -> Moves:
        """A layer's rows, hatched and with every parameter that the settings give."""
        parts = []
        rows = rows or self.file_rows(index)
        for (source, layer), stated in zip(self.stacks[index], rows, strict=True):
            member = self.members[source]
            stated = member.file.moves(layer) if stated is None else stated
            number = layer if self.is_job else self.first_layer + index
            parts.append(member.moves(stated, number, partial(self._warn_of, member.file)))
        moves = self._in_turn(parts) if self.is_job else Moves.concatenate(parts)
        return replace(moves, depth_sigma=moves.x0 * np.nan) if self.settings.one_depth else moves

    def _in_turn(self, parts: list[Moves]) -> Moves:
        """A part's own times count from when its beam is free. The longest end pause is kept."""
        bodies: list[Moves] = []
        tails = []
        for moves in parts:
            end = int(np.flatnonzero(moves.lit).max(initial=-1)) + 1
            tails.append(replace(moves[end:], start=np.full(len(moves) - end, np.nan)))
            moves = moves[:end]
            if bodies and not np.isnan(moves.start).all():
                before = self._timed(Moves.concatenate(bodies))
                is_same_beam = np.isin(before.labels("beam"), moves.beam)
                moves = replace(moves, start=moves.start + before.end[is_same_beam].max(initial=0))
            bodies.append(moves)
        return Moves.concatenate([*bodies, max(tails, key=lambda tail: np.nansum(tail.time))])

    def _timed(self, moves: Moves) -> Segments:
        return timed(moves, self.settings.jump_speed, self.settings.turn_time)

    def times_recoat(self, index: int) -> bool:
        """Whether the files say how long it is from this layer to the next."""
        above = self.stacks[index + 1]
        return any(
            self.files[file].times_recoat(layer, (file, layer + 1) in above)
            for file, layer in self.stacks[index]
        )

    def wait_after(self, index: int, rows: Segments) -> float:
        """The time (s) from the end of a layer's `rows` to the next layer; NaN if there is none."""
        sources, recoat_time = self.sources(index), self.settings.recoat_time
        stated = [layer.recoat_time for _, layer in sources if layer.recoat_time >= 0]
        if index == len(self) - 1:
            return math.nan
        if stated:
            return max(stated)
        end = float(rows.end.max(initial=0.0))
        if not math.isnan(self.settings.layer_time):
            return self._rest_of_layer_time(index, end)
        if any(file.reader.times_layers for file, _ in sources):
            idle = end - float(rows.end[rows.power != 0].max(initial=0.0))
            rest = float(np.maximum(recoat_time - idle, 0.0))
            return 0.0 if math.isnan(rest) and self.times_recoat(index) else rest
        return recoat_time

    def _rest_of_layer_time(self, index: int, end: float) -> float:
        layer_time = self.settings.layer_time
        if end > layer_time * (1 + 1e-9) and not self.times_recoat(index):
            raise InputError(
                f"{self.files[0].name}: layer {self.first_layer + index} takes {end:.6g} s to "
                f"scan, which is more than the layer_time of {layer_time:g} s"
            )
        return max(layer_time - end, 0.0)

    def _make(self, index: int) -> Layer:
        return self.layer(index, self.file_rows(index))

    def layer(self, index: int, rows: FileRows) -> Layer:
        """From its `file_rows`, wherever those were read."""
        segments = self._timed(self.moves(index, rows))
        end = float(segments.end.max(initial=0.0))
        wait = self.wait_after(index, segments)
        period = end if math.isnan(wait) else end + wait
        if abs(period - self.settings.layer_time) < 1e-14 * period:
            period = max(self.settings.layer_time, end)
        return Layer(self.z(index), segments, period)

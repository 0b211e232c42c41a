"""Scan files together with the settings that complete them, one layer at a time."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from gflux.errors import InputError, naming, warn
from gflux.scan.beam import Beam, completed, timed
from gflux.scan.file import FileLayer, ScanFile
from gflux.scan.hatching.outlines import patterned
from gflux.scan.layers.settings import Settings
from gflux.scan.limits import MAX_BEAMS
from gflux.scan.moves import Moves
from gflux.scan.scan import Layer
from gflux.scan.sequence import LazySequence
from gflux.solver.segments import Segments

Stack = list[tuple[int, int]]  # a layer's file and lit layer in that file, for each beam's file
FileRows = list[Moves | None]  # for each file of a stack; None for a mesh, which needs no disk


@dataclass(frozen=True, eq=False)
class ScanLayers(LazySequence[Layer]):
    """The chosen layers of one file per beam. Indexing reads and times a layer."""

    files: list[ScanFile]
    stacks: list[Stack]
    first_layer: int
    settings: Settings
    warned: set[str] = field(default_factory=set)

    def __len__(self) -> int:
        return len(self.stacks)

    def sources(self, index: int) -> list[tuple[ScanFile, FileLayer]]:
        return [(self.files[f], self.files[f].layers[layer]) for f, layer in self.stacks[index]]

    def z(self, index: int) -> float:
        return self.sources(index)[0][1].z

    def fallback_for(self, file: ScanFile) -> Beam:
        """The settings given, and after them those found beside the file."""
        given, found = self.settings.fallback, file.reader.defaults
        unset = [key for key in ("power", "sigma") if key in found and not given.sets(key)]
        return replace(given, **{key: found[key] for key in unset})

    def warn_once(self, message: str) -> None:
        if message not in self.warned:
            self.warned.add(message)
            warn(f"{self.files[0].name}: {message}")

    def file_rows(self, index: int) -> FileRows:
        """A layer's rows as they stand in each of its files. Only this reads the disk."""
        rows = []
        for source, layer in self.stacks[index]:
            file = self.files[source]
            rows.append(None if file.mesh else file.moves(layer))
            if len(self.files) > MAX_BEAMS:  # A file for each layer: together they are too large.
                file.forget()
        return rows

    def moves(self, index: int, rows: FileRows | None = None) -> Moves:
        """A layer's rows, hatched and with every parameter that the settings give."""
        parts, beams, number = [], 0.0, self.first_layer + index
        rows = rows or self.file_rows(index)
        for (source, layer), stated in zip(self.stacks[index], rows, strict=True):
            file = self.files[source]
            moves = file.moves(layer) if stated is None else stated
            fallback = self.fallback_for(file)
            if file.mesh is None:
                pattern = self.settings.hints.pattern
                with naming(file.name):
                    moves = patterned(moves, pattern, number, fallback, self.warn_once)
            moves = completed(moves, fallback, self.settings.override)
            parts.append(replace(moves, beam=moves.beam + beams) if beams else moves)
            beams += moves.beam.max() + 1
        moves = Moves.concatenate(parts)
        return replace(moves, depth_sigma=moves.x0 * np.nan) if self.settings.one_depth else moves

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
        segments = timed(self.moves(index, rows), self.settings.jump_speed, self.settings.turn_time)
        end, wait = float(segments.end.max(initial=0.0)), self.wait_after(index, segments)
        period = end if math.isnan(wait) else end + wait
        if abs(period - self.settings.layer_time) < 1e-14 * period:
            period = max(self.settings.layer_time, end)
        return Layer(self.z(index), segments, period)

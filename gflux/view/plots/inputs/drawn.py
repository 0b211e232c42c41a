"""A scan file, a `Scan` or a `Case`, as the pictures of a job that has not run yet take it."""

import os
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import numpy as np
from matplotlib import colormaps

from gflux.case.case import Case
from gflux.case.job import layers_of
from gflux.errors import InputError
from gflux.scan.beam import timed
from gflux.scan.layers.layers import ScanLayers
from gflux.scan.moves import Moves
from gflux.scan.read import open_layers
from gflux.scan.scan import Scan
from gflux.solver.segments import LABELS, Segments
from gflux.view.data.quantities import MM
from gflux.view.plots import drawing


@dataclass(frozen=True, eq=False)
class Drawn:
    """Its name in titles, and its layers, which may lack parameters unless they are a `Scan`."""

    name: str
    scan: Scan | ScanLayers

    @classmethod
    def of(cls, source: Any, format: str | None = None) -> "Drawn":
        if isinstance(source, Case):
            has_files = bool(source.scan.paths())
            return cls(source.name, layers_of(source) if has_files else source.read_scan())
        if isinstance(source, Scan):
            return cls("scan", source)
        name = PurePath(source).name if isinstance(source, str | os.PathLike) else "scan"
        return cls(name, open_layers(source, {"format": format}))

    @property
    def part_names(self) -> tuple[str, ...]:
        return self.scan.part_names

    @property
    def files(self) -> ScanLayers | None:
        layers = self.scan.layers if isinstance(self.scan, Scan) else self.scan
        return layers if isinstance(layers, ScanLayers) else None

    @property
    def is_job(self) -> bool:
        return bool(self.files and self.files.is_job)

    def layer(self, number: int | None) -> tuple[str, Segments, bool]:
        """A title, the lit segments with NaN for what is not given, and whether times are real."""
        scan = self.scan
        first = scan.first_layer
        index = 0 if number is None else number - first
        if index not in range(len(scan)):
            last = first + len(scan) - 1
            raise InputError(f"{self.name}: has no layer {number}, only {first} to {last}")
        if isinstance(scan, Scan):
            layer = scan.layers[index]
            z = layer.z
            found = layer.segments.lit(), True
        else:
            z = scan.z(index)
            found = _as_stated(scan.moves(index), scan.settings.jump_speed, scan.settings.turn_time)
        place = f", layer {first + index}, z = {z * MM:.6g} mm" * (len(scan) > 1)
        return self.name + place, *found


def _as_stated(moves: Moves, jump_speed: float, turn_time: float) -> tuple[Segments, bool]:
    if np.isfinite(moves.time[moves.lit]).all():
        # Timing makes up a spot size where there is none.
        marked = replace(moves, sigma=np.nan_to_num(moves.sigma, nan=-1.0))
        path = timed(marked, jump_speed, turn_time)
        path = replace(path, sigma=np.where(path.sigma < 0, np.nan, path.sigma))
        return path[path.power != 0], True
    lit = moves[moves.lit]
    steps = np.maximum(lit.length, 1e-9)
    path = Segments.in_sequence(lit.x0, lit.y0, lit.x1, lit.y1, steps, lit.power, lit.sigma)
    labels: dict[str, Any] = {name: getattr(lit, name).astype(np.int16) for name in LABELS}
    return replace(path, **labels), False


def colours_of(count: int) -> list[Any]:
    """One for each of so many parts or beams."""
    if count < len(drawing.LINES):
        return list(drawing.LINES)
    return [colormaps["tab20"](number % 20) for number in range(count)]

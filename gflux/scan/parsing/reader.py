"""What every reader offers: a file as blocks of moves that can be read again one at a time."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gflux.errors import InputError
from gflux.scan.hatching.pattern import Pattern
from gflux.scan.limits import MAX_LAYERS, MAX_PARTS
from gflux.scan.moves import Moves
from gflux.scan.names import tidy_name
from gflux.solver.segments import Floats
from gflux.units import Units

Warn = Callable[[str], None]

SCANNED_FLAT = "a lit line changes z; it is scanned flat, at the height where it ends"


class Piece(NamedTuple):
    """Moves at one height `z` (m), and the recoat time after their layer if the file has one."""

    z: float
    moves: Moves
    recoat_time: float = np.nan


class Chunk(NamedTuple):
    """A few MB of a file. `Reader.chunks(cursor)` starts again at this very chunk."""

    cursor: Any
    pieces: list[Piece]


@dataclass(frozen=True)
class Hints:
    """What the user says of a file that it does not say itself, in SI units.

    `beam_on` and `beam_off` are G-code commands. `pattern` is how a mesh's sections are scanned.
    """

    units: Units = field(default_factory=dict)
    layer_thickness: float = math.nan
    beam_on: tuple[str, ...] = ()
    beam_off: tuple[str, ...] = ()
    pattern: Pattern = field(default_factory=Pattern)

    def given(self) -> set[str]:
        """The settings that are given, of those that only some formats take."""
        values = {
            "unit": self.units,
            "layer_thickness": self.layer_thickness > 0,
            "beam_on": self.beam_on,
        }
        return {key for key, value in values.items() if value}


class Reader(ABC):
    """One file of one format. Readers are picklable and hold no open file.

    `times_layers`: the format accounts for all time, that between layers included.
    `any_order`: the file may return to a height, and its layers are sorted by z.
    `least_sigma` (m): a smaller spot is not physical on the machines that use the format.
    `defaults`: settings in SI units that were found beside the file.
    `takes`: which of `Hints.given` it uses. `lacks`: those without which it cannot be scanned.
    """

    times_layers = False
    any_order = False
    least_sigma = 1e-6
    defaults: Mapping[str, float] = {}
    takes: frozenset[str] = frozenset()
    lacks: frozenset[str] = frozenset()

    def __init__(self, path: Path, name: str, hints: Hints | None = None) -> None:
        self.path = path
        self.name = name
        self.hints = hints or Hints()
        self._parts = {"": 0}

    @property
    def part_names(self) -> list[str]:
        """Those that the moves' `part` counts. The first is empty, for rows that name no part."""
        return list(self._parts)

    def part_number(self, name: str) -> int:
        """The place of a name in `part_names`, to which it is added if it is new."""
        if len(self._parts) > MAX_PARTS + 1:
            raise InputError(f"{self.name}: names more parts than the limit of {MAX_PARTS:,}")
        return self._parts.setdefault(tidy_name(name), len(self._parts))

    @abstractmethod
    def chunks(self, cursor: Any, warn: Warn) -> Iterator[Chunk]:
        """The file from `cursor` on; None is its start."""


def split_by_height(z: Floats, moves: Moves, name: str) -> list[Piece]:
    """One piece for each run of rows that have the same `z`."""
    if not len(z):
        return []
    edges = [0, *(np.flatnonzero(z[1:] != z[:-1]) + 1).tolist(), len(z)]
    if len(edges) > MAX_LAYERS:
        raise InputError(f"{name}: has more layers than the limit of {MAX_LAYERS:,}")
    return [Piece(float(z[a]), moves[a:b]) for a, b in pairwise(edges)]


def carry_forward(values: Floats, before: float) -> Floats:
    """`values` with each NaN replaced by the last number before it."""
    known = ~np.isnan(values)
    if not known.any():
        return np.full(len(values), before)
    return np.append(before, values[known])[np.cumsum(known)]


def by_lit_height(z: Floats, moves: Moves, before: float, name: str) -> list[Piece]:
    """Pieces that each begin with a lit row: travel to a new height ends the layer below it."""
    heights = carry_forward(np.where(moves.lit, np.round(z, 12), np.nan), before)
    return split_by_height(heights, moves, name)


def single_as_typed(values: ArrayLike) -> Floats:
    """Single-precision numbers as the shortest decimals that give them, so 0.05 stays 0.05."""
    return np.asarray(values, np.float32).astype(str).astype(float)

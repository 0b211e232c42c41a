"""One file as a member of a build: its settings, its beam, its parts and its place."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from gflux.errors import naming
from gflux.scan.beam import Beam, completed
from gflux.scan.file import ScanFile
from gflux.scan.hatching.outlines import patterned
from gflux.scan.layers.motion import Motion
from gflux.scan.layers.settings import Settings
from gflux.scan.moves import Moves
from gflux.solver.roles import HEATING, SUPPORT


@dataclass(frozen=True, eq=False)
class Member:
    """`parts` has the build's number for each of the file's lit parts.

    `beam` is added to the file's own beams. A mesh is in its place already, so only a file of
    paths has a `motion`, or can be made all supports by `is_support`.
    """

    file: ScanFile
    settings: Settings
    parts: Mapping[int, int]
    beam: int = 0
    motion: Motion | None = None
    is_support: bool = False

    @property
    def fallback(self) -> Beam:
        """The settings given, and after them those found beside the file."""
        given = self.settings.fallback
        found = self.file.reader.defaults
        unset = [key for key in ("power", "sigma") if key in found and not given.sets(key)]
        return replace(given, **{key: found[key] for key in unset})

    def placed(self, stated: Moves) -> Moves:
        """A layer's rows of the file, in their place and with the build's parts and beams."""
        moves = self.motion.moves(stated) if self.motion else stated
        numbers = np.zeros(len(self.file.part_names))
        numbers[list(self.parts)] = list(self.parts.values())
        if numbers.any() or len(numbers) > 1:
            moves = replace(moves, part=numbers[moves.part.astype(int)])
        if self.is_support:
            moves = replace(moves, role=np.where(moves.role == HEATING, moves.role, SUPPORT))
        return replace(moves, beam=moves.beam + self.beam) if self.beam else moves

    def moves(self, stated: Moves, number: int, warn: Callable[[str], None]) -> Moves:
        """Those rows, hatched as layer `number` and with every parameter that the settings give."""
        moves = self.placed(stated)
        if self.file.mesh is None:
            with naming(self.file.name):
                moves = patterned(moves, self.settings.hints.pattern, number, self.fallback, warn)
        return completed(moves, self.fallback, self.settings.override)

    def kinds(self, layer: int) -> set[tuple[int, bool]]:
        """What one of the file's lit layers melts: each part, and whether that is its supports."""
        keys = self.file.layers[layer].tally.lengths
        melted = (key for key in keys if key[1] != HEATING)
        return {(self.parts[part], self.is_support or role == SUPPORT) for part, role in melted}

"""The plate under the parts."""

import math
from typing import NamedTuple

import numpy as np

from gflux.solver.segments import Box, Flags, Floats

_CHORDS = 8  # across a cell, by which a round plate's share of it is found


class PlateModel(NamedTuple):
    """Lengths are in m. `underside` is the rise (K) at which that is held, or None if insulated.

    `conductivity` and `capacity` are multiples of the part's. The plate reaches `half_sides` from
    its `centre` along x and y: as a rectangle, or as a disc if it `is_round`.
    """

    thickness: float = 5e-3
    underside: float | None = 0.0
    conductivity: float = 1.0
    capacity: float = 1.0
    half_sides: tuple[float, float] = (math.inf, math.inf)
    is_round: bool = False
    centre: tuple[float, float] = (0.0, 0.0)

    @property
    def has_edge(self) -> bool:
        return math.isfinite(self.half_sides[0])

    @property
    def is_other_metal(self) -> bool:
        return max(abs(self.conductivity - 1), abs(self.capacity - 1)) > 1e-6

    def beyond(self, box: Box) -> float:
        """How far (m) it reaches beyond a box, on the side where that is furthest."""
        x, y = self.centre
        along_x = self.half_sides[0] + max(box[0] - x, x - box[1])
        along_y = self.half_sides[1] + max(box[2] - y, y - box[3])
        return max(along_x, along_y, 0.0)

    def holds(self, x: Floats, y: Floats) -> Flags:
        """Whether points (m) lie over it."""
        return np.abs(x - self.centre[0]) <= self._half_chord(y - self.centre[1], 0)

    def _half_chord(self, offset: Floats, axis: int) -> Floats:
        """Of lines along `axis` that lie `offset` from the centre; negative where they miss it."""
        along = self.half_sides[axis]
        across = self.half_sides[1 - axis]
        half = np.sqrt(np.abs(along**2 - offset**2)) if self.is_round else along
        return np.where(np.abs(offset) < across, half, -1.0)

    def shares(self, x: Floats, y: Floats) -> Floats:
        """Of the columns between these edges (m), and their faces toward +x and +y: (3, y, x)."""
        if not self.has_edge:
            return np.ones((3, len(y) - 1, len(x) - 1))
        x = x - self.centre[0]
        y = y - self.centre[1]
        within = y.clip(-self.half_sides[1], self.half_sides[1])
        lines = within[:-1, None] + np.diff(within)[:, None] * (np.arange(_CHORDS) + 0.5) / _CHORDS
        area = _covered(x, self._half_chord(lines, 0)).mean(axis=1)
        area *= (np.diff(within) / np.diff(y))[:, None]
        face_x = _covered(y, self._half_chord(x[1:], 1)).T
        return np.array([area, face_x, _covered(x, self._half_chord(y[1:], 0))])


def _covered(edges: Floats, halves: Floats) -> Floats:
    """The share of each interval between `edges` that lies within each of ±`halves`: (..., n)."""
    half = halves.clip(0)[..., None]
    return np.asarray(np.diff(edges.clip(-half, half)) / np.diff(edges))

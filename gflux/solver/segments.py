"""A stretch of scan path as columns of numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Singles = NDArray[np.float32]
Indices = NDArray[np.int64]
Labels = NDArray[np.int16]

LABELS = ("role", "part", "beam")

Box = tuple[float, float, float, float]  # xmin, xmax, ymin, ymax in m
EVERYWHERE = (-np.inf, np.inf, -np.inf, np.inf)


@dataclass(frozen=True, eq=False)
class Segments:
    """Straight lines and spots, each with constant power, spot size and speed.

    Every field has shape (n,): the ends in m (equal for a spot), `start` and `end` in s from the
    layer's start, `power` in W (0 for a pause or a jump) and `sigma`, the beam's standard
    deviation, in m. Rows may overlap in time. Where one row follows another, its `start` must be
    the very same float as the other's `end`: the surface temperature goes as √t there.

    `depth_sigma` (m) is the beam's standard deviation in depth, 0 for a surface flux. It is None,
    or NaN in a row, where it is not stated; the solver takes that for 0.

    `role` is one of `roles.ROLES` by its number, `part` a place in the scan's `part_names`, and
    `beam` the laser's number. Each is None where it is 0 in all rows. They change no heat.
    """

    x0: Floats
    y0: Floats
    x1: Floats
    y1: Floats
    start: Floats
    end: Floats
    power: Floats
    sigma: Floats
    depth_sigma: Floats | None = None
    role: Labels | None = None
    part: Labels | None = None
    beam: Labels | None = None

    @classmethod
    def in_sequence(
        cls,
        x0: ArrayLike,
        y0: ArrayLike,
        x1: ArrayLike,
        y1: ArrayLike,
        duration: ArrayLike,
        power: ArrayLike,
        sigma: ArrayLike,
    ) -> "Segments":
        """Rows that follow each other from time 0. The arguments are broadcast."""
        given = np.broadcast_arrays(x0, y0, x1, y1, duration, power, sigma)
        *ends, durations, powers, sigmas = (np.array(c, dtype=float, ndmin=1) for c in given)
        times = np.concatenate([[0.0], np.cumsum(durations)])
        return cls(ends[0], ends[1], ends[2], ends[3], times[:-1], times[1:], powers, sigmas)

    @classmethod
    def concatenate(cls, parts: Sequence["Segments"]) -> "Segments":
        """All rows of `parts`, with their times as they are."""
        if not parts:
            return cls.in_sequence(*np.empty((7, 0)))
        joined = cls(*map(np.concatenate, zip(*(part.columns() for part in parts), strict=True)))
        optional: dict[str, Any] = {
            name: np.concatenate([part.labels(name) for part in parts])
            for name in LABELS
            if any(getattr(part, name) is not None for part in parts)
        }
        if any(part.depth_sigma is not None for part in parts):
            optional["depth_sigma"] = np.concatenate([part.depths(np.nan) for part in parts])
        return replace(joined, **optional)

    def columns(self) -> list[Floats]:
        """The fields from `x0` to `sigma`."""
        return [self.x0, self.y0, self.x1, self.y1, self.start, self.end, self.power, self.sigma]

    def depths(self, unstated: Floats | float = 0.0) -> Floats:
        """Each row's `depth_sigma` (m), with `unstated` where it has none."""
        stated = np.full(len(self), np.nan) if self.depth_sigma is None else self.depth_sigma
        return np.where(np.isnan(stated), unstated, stated)

    def labels(self, name: str) -> Labels:
        """Each row's `role`, `part` or `beam`."""
        stated: Labels | None = getattr(self, name)
        return np.zeros(len(self), np.int16) if stated is None else stated

    def __len__(self) -> int:
        return len(self.x0)

    def __getitem__(self, rows: slice | NDArray[Any]) -> "Segments":
        parts: list[Any] = [None if c is None else c[rows] for c in vars(self).values()]
        return Segments(*parts)

    @property
    def length(self) -> Floats:
        """Length of each row, m."""
        return np.hypot(self.x1 - self.x0, self.y1 - self.y0)

    @property
    def duration(self) -> Floats:
        """Duration of each row, s."""
        return self.end - self.start

    def lit(self) -> "Segments":
        """The rows that put heat in."""
        return self[(self.power > 0) & (self.end > self.start)]

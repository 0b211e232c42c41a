"""Beam moves as a file states them: geometry, and whichever parameters it gives."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gflux.scan.limits import check_segments
from gflux.solver.roles import CONTOUR, HATCH
from gflux.solver.segments import Floats

Mask = NDArray[np.bool_]

# How a file draws a row. Formats that do not say leave every row SINGLE.
SINGLE, OPEN_CHAIN, CLOSED_CHAIN = 0, 1, 2
# What a file says that a chain bounds, numbered as CLI's directions are.
HOLE, SOLID, NOTHING = 0, 1, 2

_DEFAULTS = {"scale": 1.0, "beam": 0.0, "chain": SINGLE, "role": HATCH, "part": 0.0}


def compact(column: Floats) -> Floats:
    """A column that repeats one value without storing it, as that one value."""
    return column[:1] if column.strides == (0,) else column


def _join(columns: Sequence[Floats]) -> Floats:
    first = compact(columns[0])
    if all(c.strides == (0,) and c[:1].tobytes() == first.tobytes() for c in columns):
        return _spread(first, (sum(map(len, columns)),))
    return np.concatenate(columns)


@dataclass(frozen=True, eq=False)
class Moves:
    """Lines, spots and pauses in order. Each field has shape (n,), in SI units, NaN if not given.

    A row is timed by its `duration`, else by its `speed`. The beam's power is `power` times
    `scale`, since some formats hold only a multiplier. `start` counts from the layer's start.
    Rows of different `beam` run at the same time. `jump_speed` is that of the jump to a row,
    where the file gives speeds but no rows for its jumps. `role` is one of `roles.ROLES` by its
    number, and `part` a place in the `part_names` of the reader or the layers that gave the moves.
    Only chains of the same `outline` cut holes in each other; `encloses` is HOLE, SOLID or NOTHING.
    """

    x0: Floats
    y0: Floats
    x1: Floats
    y1: Floats
    speed: Floats
    duration: Floats
    power: Floats
    sigma: Floats
    start: Floats
    scale: Floats
    beam: Floats
    role: Floats
    part: Floats
    chain: Floats
    depth_sigma: Floats
    jump_speed: Floats
    outline: Floats
    encloses: Floats

    @classmethod
    def of(
        cls, x0: ArrayLike, y0: ArrayLike, x1: ArrayLike, y1: ArrayLike, **given: ArrayLike
    ) -> "Moves":
        """Moves from their ends and any other fields, which are broadcast."""
        given |= {"x0": x0, "y0": y0, "x1": x1, "y1": y1}
        values = [np.asarray(given.get(n, _DEFAULTS.get(n, np.nan)), float) for n in _NAMES]
        shape = np.broadcast_shapes((1,), *{value.shape for value in values})
        return cls(*(_spread(value, shape) for value in values))

    @classmethod
    def concatenate(cls, parts: Sequence["Moves"]) -> "Moves":
        parts = [part for part in parts if len(part)]
        if len(parts) < 2:
            return parts[0] if parts else cls.of([], [], [], [])
        return cls(*(_join([getattr(part, name) for part in parts]) for name in _NAMES))

    def __len__(self) -> int:
        return len(self.x0)

    def __getitem__(self, rows: slice | NDArray[Any]) -> "Moves":
        columns = [getattr(self, name) for name in _NAMES]
        if isinstance(rows, slice):
            return Moves(*(column[rows] for column in columns))
        shape = self.x0[rows].shape
        return Moves(*(c[rows] if c.strides != (0,) else _spread(c[:1], shape) for c in columns))

    def inserted(self, before: NDArray[np.int64], rows: "Moves") -> "Moves":
        """These moves with each of `rows` put in before the row whose number `before` gives."""
        order = np.argsort(np.append(np.arange(len(self)), before - 0.5), kind="stable")
        return Moves.concatenate([self, rows])[order] if len(rows) else self

    def repeated(self, times: int, where: str) -> "Moves":
        check_segments(len(self) * times, where)
        if times == 1 or not len(self):
            return self
        return self[np.tile(np.arange(len(self)), times)]

    @property
    def length(self) -> Floats:
        """Length of each row, m."""
        return np.hypot(self.x1 - self.x0, self.y1 - self.y0)

    @property
    def moving(self) -> Mask:
        return (self.x0 != self.x1) | (self.y0 != self.y1)

    @property
    def powered(self) -> Mask:
        """Rows with the beam on, which includes those whose power is left to the case."""
        on = (compact(self.power) != 0) & (compact(self.scale) != 0)
        return on if len(on) == len(self) else np.repeat(on, len(self))

    @property
    def lit(self) -> Mask:
        """Rows that put heat in: powered, and taking time."""
        duration = compact(self.duration)
        return self.powered & ((duration > 0) | (np.isnan(duration) & self.moving))

    @property
    def time(self) -> Floats:
        """How long each row takes, s; NaN for a line that has no speed."""
        length = self.length
        travel = np.divide(length, self.speed, out=np.zeros(len(self)), where=length > 0)
        return np.where(np.isnan(self.duration), travel, self.duration)


_NAMES = [field.name for field in fields(Moves)]


def _spread(value: Floats, shape: tuple[int, ...]) -> Floats:
    if value.shape == shape:
        return value
    if value.size != 1:
        return np.broadcast_to(value, shape)
    # Several times faster than broadcast_to, which counts in files of many small layers.
    return np.ndarray(shape, float, value.tobytes(), 0, (0,) * len(shape))


def along_points(
    points: Floats, counts: ArrayLike, paired: ArrayLike, **given: Any
) -> tuple[Moves, NDArray[np.int64]]:
    """The lines of records that hold `counts` of the (n, 2) `points` each, and lines per record.

    A `paired` record holds separate lines and any other a chain, closed if `encloses` says so.
    Each other field is one value, or one per record. Where `role` is not given or NaN, a chain
    is a contour and separate lines are hatching.
    """
    counts = np.asarray(counts, np.int64)
    paired = np.broadcast_to(np.asarray(paired, bool), counts.shape)
    lines = np.where(paired, counts // 2, np.maximum(counts - 1, 0))
    chain = np.full(len(counts), float(SINGLE))
    if paired.all():
        ends = points[0::2, 0], points[0::2, 1], points[1::2, 0], points[1::2, 1]
    else:
        first, step = np.cumsum(counts) - counts, 1 + paired
        at = np.repeat(first - (np.cumsum(lines) - lines) * step, lines)
        at += np.arange(len(at)) * np.repeat(step, lines)
        x, y = points[:, 0], points[:, 1]
        ends = x[at], y[at], x[1:][at], y[1:][at]
        loop = ~paired & (counts > 3)
        loop[loop] = (points[first[loop]] == points[(first + counts - 1)[loop]]).all(axis=1)
        chain[~paired] = OPEN_CHAIN
        encloses = np.asarray(given.get("encloses", np.nan))
        closed = np.where(np.isnan(encloses), loop, encloses != NOTHING)
        chain[~paired & (counts > 2) & closed] = CLOSED_CHAIN
    role = np.asarray(given.get("role", np.nan), float)
    given |= {
        "chain": chain,
        "role": np.where(np.isnan(role), np.where(paired, HATCH, CONTOUR), role),
    }
    columns = {name: _per_line(value, lines) for name, value in given.items()}
    return Moves.of(*ends, **columns), lines


def _per_line(value: ArrayLike, lines: NDArray[np.int64]) -> Floats:
    value = np.asarray(value, float)
    if value.ndim == 0:
        return value
    if len(value) and ((value == value[0]).all() or np.isnan(value).all()):
        return value[:1].reshape(())
    return np.repeat(value, lines)


def subdivide(counts: NDArray[np.int64]) -> tuple[NDArray[np.int64], Floats, Floats]:
    """Cut row i into counts[i] equal parts: each part's row, and its ends as fractions of it."""
    row = np.repeat(np.arange(len(counts)), counts)
    part = np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
    return row, part / counts[row], (part + 1) / counts[row]


def between(a: Floats, b: Floats, fraction: Floats) -> Floats:
    """The value that lies `fraction` of the way from a to b; exactly b at the end."""
    return np.where(fraction == 1, b, a + (b - a) * fraction)

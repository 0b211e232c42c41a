"""Short time steps on a network: explicit sideways, implicit in depth.

Kernels see the cells flat: each plane is padded to whole lanes, with an empty one above and below.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gflux.solver.jit.compiled import inlined_subkernel, kernel, subkernel
from gflux.solver.jit.lanes import WIDTH, load, store, whole_lanes
from gflux.solver.part.cells.deposit import Edges, deposit
from gflux.solver.part.cells.doses import TIME
from gflux.solver.part.cells.grid import CellGrid
from gflux.solver.part.cells.network import (
    CAPACITY,
    DOWN,
    NEIGHBOURS,
    POWDER,
    SINK,
    TO_POWDER,
    TO_X,
    TO_Y,
)
from gflux.solver.segments import Flags, Floats, Singles

SPLIT = 2  # short steps in a whole one
NO_DOSES = np.empty((0, 7))

_BLURRED = 1.0  # steps' worth of spreading that doses, cells and interpolation add together
_FLOOR = 1e-12  # K in each step; keeps numbers from becoming denormal, which is slow

Indices = NDArray[np.int64]


class Schedule(NamedTuple):
    """Steps, each `step` s long or short. A dose comes before the first step that is due later."""

    step: float
    due: Floats
    is_short: Flags
    is_recorded: Flags  # whether the field after the step is
    doses: Floats

    @classmethod
    def even(cls, seconds: float, count: int, doses: Floats = NO_DOSES) -> "Schedule":
        due, never = seconds / count * np.arange(1.0, count + 1), np.zeros(count, bool)
        due[-1] = np.inf
        return cls(seconds / count, due, never, never, doses)


class Gift(NamedTuple):
    """Rises (K) to add after a step: a block of the state, from the top at a row and a column."""

    step: int
    row: int
    column: int
    rises: NDArray


class Recording(NamedTuple):
    """Where fields are added, times `sign`; `takers` show `share` of their donors' difference."""

    fields: Singles  # (record, cell)
    sign: float
    takers: Indices
    donors: Indices
    share: float


_NONE = np.empty(0, np.int64)
_NO_RECORD = Recording(np.empty((1, 1), np.float32), 1.0, _NONE, _NONE, 0.0)


class CellLayout:
    """Between arrays of shape (..., depth, y, x) and the kernels' flat ones."""

    def __init__(self, grid: CellGrid) -> None:
        self.depth, self.rows, self.columns = grid.shape
        self.plane = whole_lanes(self.rows * self.columns)
        self.edges = grid.depths, grid.y, grid.x

    def zeros(self, count: int, spare: int = 2) -> Singles:
        """So many flat arrays, aligned in memory."""
        size = count * (self.depth + spare) * self.plane
        memory = np.zeros(size + WIDTH, np.float32)
        first = -memory.__array_interface__["data"][0] // 4 % WIDTH
        return memory[first : first + size].reshape(count, -1)

    def cells(self, flat: Singles) -> Singles:
        """A view."""
        planes = flat.reshape(len(flat), -1, self.plane)[..., : self.rows * self.columns]
        cells = planes.reshape(len(flat), -1, self.rows, self.columns)
        return cells if cells.shape[1] == self.depth else cells[:, 1:-1]

    def record(self, fields: Singles, donors: NDArray[np.int8], share: float) -> Recording:
        """With the donors that `Network.donors` gave for these cells."""
        found = np.flatnonzero(donors)
        takers = found + found // (self.rows * self.columns) * (-self.rows * self.columns % WIDTH)
        offsets = NEIGHBOURS @ (self.plane, self.columns, 1)
        givers = (takers + offsets[donors.ravel()[found]]).clip(0, fields.shape[1] - 1)
        return Recording(fields, 1.0, takers, givers, share)

    def entries(self, gifts: Sequence[Gift]) -> tuple[Indices, Indices, Singles]:
        """How many entries are due by each gift's step, their places in the state, their rises."""
        places = [_NONE]
        for _, row, column, block in gifts:
            kind, k, j, i = np.ix_(*map(np.arange, block.shape))
            planes = (kind * (self.depth + 2) + k + 1) * self.plane
            places.append((planes + ((j + row) * self.columns + (i + column))).ravel())
        ends = np.array([[gift.step for gift in gifts], [*map(len, places[1:])]], np.int64)
        rises = np.concatenate([_NONE, *(gift.rises.ravel() for gift in gifts)], dtype=np.float32)
        return ends, np.concatenate(places), rises


def subtracted_from(fields: Singles) -> Recording:
    return Recording(fields, -1.0, _NONE, _NONE, 0.0)


def conduct(
    table: Singles,
    layout: CellLayout,
    start: NDArray | Sequence[Gift],
    schedule: Schedule,
    record: Recording = _NO_RECORD,
) -> Singles:
    """The state (K; shape (2, depth, y, x): the cells, and their powder) after the schedule.

    It starts from a state, or from cold with gifts in the order of their steps.
    """
    arrays = layout.zeros(len(table) + 5)
    links, state, work = arrays[:-5], arrays[-5:-3], arrays[-3:]
    links[CAPACITY] = 1
    cells = layout.cells(links)
    cells[...] = table
    cells[TO_X, :, :, -1] = cells[TO_Y, :, -1] = cells[DOWN, -1] = 0
    if isinstance(start, np.ndarray):
        layout.cells(state)[...], start = start, ()
    mixed = np.flatnonzero(links[TO_POWDER] > 0)
    shares = 1 / links[[[CAPACITY], [POWDER]], mixed]
    shares /= 1 / (links[TO_POWDER, mixed] * np.float32(schedule.step)) + shares[0] + shares[1]
    weights = np.empty((3, max(table.shape[1:])))
    gifts, powder = layout.entries(start), (mixed, shares.astype(np.float32, order="C"))
    _conduct(links, layout.edges, state, schedule, gifts, powder, record, work, weights)
    return layout.cells(state)


@kernel
def _conduct(
    links: Singles,
    edges: Edges,
    state: Singles,
    schedule: Schedule,
    gifts: tuple[Indices, Indices, Singles],
    powder: tuple[Indices, Singles],
    record: Recording,
    work: Singles,
    weights: Floats,
) -> None:
    width, size = len(edges[2]) - 1, state.shape[1]
    plane = size // (len(edges[0]) + 1)
    _factorise(links, plane, 1 / schedule.step, work[0])
    _factorise(links, plane, SPLIT / schedule.step, work[1])
    ends, places, rises = gifts
    dose = gift = entry = recorded = 0
    for n in range(len(schedule.due)):
        while dose < len(schedule.doses) and schedule.doses[dose, TIME] < schedule.due[n]:
            deposit(links, edges, schedule.doses[dose], state, weights)
            dose += 1
        kind = int(schedule.is_short[n])
        split = SPLIT if kind else 1
        _step(links, width, plane, split / schedule.step, state[0], work[kind], work[2])
        _exchange(powder[0], powder[1], 1 / split, state)
        while gift < ends.shape[1] and ends[0, gift] <= n:
            for at in range(entry, entry + ends[1, gift]):
                which = int(places[at] >= size)
                state[which, places[at] - which * size] += rises[at]
            gift, entry = gift + 1, entry + ends[1, gift]
        if schedule.is_recorded[n]:
            field = record.fields[recorded]
            _record(links, width, _BLURRED * schedule.step, state[0], record, field)
            recorded += 1


@subkernel
def _factorise(links: Singles, plane: int, per_second: float, inverse: Singles) -> None:
    """The inverse pivots of each column's tridiagonal system."""
    capacity, sink, down = links[CAPACITY], links[SINK], links[DOWN]
    for i in range(plane, len(inverse) - plane, WIDTH):
        up = load(down, i - plane)
        own = load(capacity, i) * per_second + load(sink, i) + load(down, i)
        store(inverse, i, 1.0 / (own + up * (1.0 - up * load(inverse, i - plane))))


@inlined_subkernel
def _sideways(to_x: Singles, to_y: Singles, rise: Singles, i: int, width: int) -> Any:
    """The flow (W) into some cells."""
    here = load(rise, i)
    along = load(to_x, i) * (load(rise, i + 1) - here)
    along = along + load(to_x, i - 1) * (load(rise, i - 1) - here)
    across = load(to_y, i) * (load(rise, i + width) - here)
    return along + (across + load(to_y, i - width) * (load(rise, i - width) - here))


@subkernel
def _step(
    links: Singles,
    width: int,
    plane: int,
    per_second: float,
    rise: Singles,
    inverse: Singles,
    partial: Singles,
) -> None:
    to_x, to_y, down, capacity = links[TO_X], links[TO_Y], links[DOWN], links[CAPACITY]
    for i in range(plane, len(rise) - plane, WIDTH):
        held = load(capacity, i) * per_second * load(rise, i)
        above = load(down, i - plane) * load(partial, i - plane)
        store(partial, i, (held + above + _sideways(to_x, to_y, rise, i, width)) * load(inverse, i))
    for i in range(len(rise) - plane - WIDTH, plane - 1, -WIDTH):
        below = load(down, i) * load(inverse, i) * load(rise, i + plane)
        store(rise, i, load(partial, i) + _FLOOR + below)


@subkernel
def _exchange(cells: Indices, shares: Singles, part: float, state: Singles) -> None:
    """Between some cells and their own powder, for a part of a whole step."""
    for n in range(len(cells)):
        i = np.uint64(cells[n])
        difference = (state[0, i] - state[1, i]) * np.float32(part)
        state[0, i] -= shares[0, n] * difference
        state[1, i] += shares[1, n] * difference


@subkernel
def _record(
    links: Singles, width: int, undone: float, rise: Singles, record: Recording, field: Singles
) -> None:
    """With `undone` s of sideways flow taken back, but never more than half of a rise."""
    to_x, to_y, capacity = links[TO_X], links[TO_Y], links[CAPACITY]
    plane = (len(rise) - len(field)) // 2
    for i in range(plane, plane + len(field), WIDTH):
        here, blur = load(rise, i), _sideways(to_x, to_y, rise, i, width) / load(capacity, i)
        sharp = max(here - blur * undone, here * 0.5)
        store(field, i - plane, load(field, i - plane) + sharp * record.sign)
    for n in range(len(record.takers)):
        taker = record.takers[n]
        field[taker] += record.share * (field[record.donors[n]] - field[taker])

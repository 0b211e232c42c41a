"""Short time steps of conduction through a network: explicit sideways, implicit in depth.

A *state* holds two rises (K) for each cell: its own, and that of its powder. Kernels see the cells
flat: each plane is padded to whole lanes, with an empty plane above and one below.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gflux.solver.jit.compiled import inlined_subkernel, kernel, subkernel
from gflux.solver.jit.lanes import WIDTH, load, store, whole_lanes
from gflux.solver.part.cells.deposit import Edges, deposit
from gflux.solver.part.cells.doses import COLUMNS, TIME
from gflux.solver.part.cells.grid import CellGrid
from gflux.solver.part.cells.network import (
    CAPACITY,
    DOWN,
    NEIGHBOURS,
    POWDER,
    REST_X,
    REST_Y,
    SINK,
    TO_POWDER,
    TO_X,
    TO_Y,
)
from gflux.solver.segments import Flags, Floats, Indices, Singles

SPLIT = 2  # short steps in a whole one

_BLURRED = 1.0  # steps' worth of spreading that doses, cells and interpolation add together
_SHARPEST = 0.5  # of a rise: the most that sharpening changes
_FLOOR = 1e-12  # K in each step; keeps numbers from becoming denormal, which is slow
_NO_DOSES = np.empty((0, COLUMNS))
_NO_CELLS = np.empty(0, np.int64)


class Schedule(NamedTuple):
    """Time steps, each `step` s long or, if it `is_short`, 1 / SPLIT of that.

    A dose is put in before the first step that is `due` (s) later than the dose.
    """

    step: float
    due: Floats
    is_short: Flags
    is_recorded: Flags  # whether the field after the step is
    doses: Floats

    @classmethod
    def even(cls, seconds: float, count: int, doses: Floats = _NO_DOSES) -> "Schedule":
        """`count` whole steps, of which none is recorded."""
        due = seconds / count * np.arange(1.0, count + 1)
        due[-1] = np.inf
        never = np.zeros(count, bool)
        return cls(seconds / count, due, never, never, doses)


class Injection(NamedTuple):
    """Heat that is added after a step, as `rises` (K; 1 or 2, depth, y, x).

    They are a block of the state that starts at the top, in a row and a column.
    """

    step: int
    row: int
    column: int
    rises: NDArray


class Recording(NamedTuple):
    """Where the recorded fields are added, times `sign`.

    Then each of the `ghosts` moves by `share` toward its source, as in `network.with_ghosts`.
    """

    fields: Singles  # (record, cell)
    sign: float
    ghosts: Indices = _NO_CELLS
    sources: Indices = _NO_CELLS
    share: float = 0.0


_NO_RECORDING = Recording(np.empty((1, 1), np.float32), 1.0)


class CellLayout:
    """Converts between arrays of shape (..., depth, y, x) and the kernels' flat ones."""

    def __init__(self, grid: CellGrid) -> None:
        self.depth, self.rows, self.columns = grid.shape
        self.plane = whole_lanes(self.rows * self.columns)

    def zeros(self, count: int, empty_planes: int = 2) -> Singles:
        """So many flat arrays, aligned in memory: shape (count, cell)."""
        size = count * (self.depth + empty_planes) * self.plane
        memory = np.zeros(size + WIDTH, np.float32)
        first = -memory.__array_interface__["data"][0] // 4 % WIDTH
        return memory[first : first + size].reshape(count, -1)

    def cells(self, flat: Singles) -> Singles:
        """A view of flat arrays without their padding: shape (count, depth, y, x)."""
        planes = flat.reshape(len(flat), -1, self.plane)[..., : self.rows * self.columns]
        cells = planes.reshape(len(flat), -1, self.rows, self.columns)
        return cells if cells.shape[1] == self.depth else cells[:, 1:-1]

    def recording(self, fields: Singles, directions: NDArray[np.int8], share: float) -> Recording:
        """Adds to `fields`, with the ghost cells that `Network.solid_directions` gave."""
        found = np.flatnonzero(directions)
        unpadded = self.rows * self.columns
        ghosts = found + found // unpadded * (self.plane - unpadded)
        offsets = NEIGHBOURS @ (self.plane, self.columns, 1)
        sources = (ghosts + offsets[directions.ravel()[found]]).clip(0, fields.shape[1] - 1)
        return Recording(fields, 1.0, ghosts, sources, share)

    def flat_injections(self, injections: Sequence[Injection]) -> tuple[Indices, Indices, Singles]:
        """For each cell of each injection: the step, the place in the flat state, the rise (K)."""
        places = []
        for _, row, column, block in injections:
            kind, k, j, i = np.ix_(*map(np.arange, block.shape))
            planes = (kind * (self.depth + 2) + k + 1) * self.plane
            places.append((planes + ((j + row) * self.columns + (i + column))).ravel())
        steps = np.array([one.step for one in injections], np.int64).repeat([*map(len, places)])
        rises = [one.rises.ravel() for one in injections]
        return (
            steps,
            np.concatenate([_NO_CELLS, *places]),
            np.concatenate([_NO_CELLS, *rises], dtype=np.float32),
        )


def conduct(
    table: Singles,
    grid: CellGrid,
    start: NDArray | float,
    schedule: Schedule,
    injections: Sequence[Injection] = (),
    recording: Recording = _NO_RECORDING,
    supply: Singles | None = None,
) -> Singles:
    """The state (K; 2, depth, y, x) that the state `start` has become after the schedule.

    `table` (ROWS, depth, y, x) is a network's. The injections are in order of their steps.
    `supply` (W; depth, y, x) flows in all the time, as from a sink that is not cold.
    """
    layout = CellLayout(grid)
    flat, state, work = np.split(layout.zeros(len(table) + 5), [-5, -3])
    flat[CAPACITY] = 1  # in the padding, which is divided by it
    cells = layout.cells(flat)
    cells[...] = table
    # A window that is cut from a larger table has insulated sides.
    cells[[TO_X, REST_X], :, :, -1] = 0
    cells[[TO_Y, REST_Y], :, -1] = 0
    cells[DOWN, -1] = 0
    layout.cells(state)[...] = start
    edges = grid.depths, grid.y, grid.x
    exchange = _Exchange.of(flat, layout.columns, schedule.step)
    injected = layout.flat_injections(injections)
    weights = np.empty((3, max(grid.shape)))
    supplied = _NO_CELLS, np.empty(0, np.float32)
    if supply is not None:
        layout.cells(work)[0] = supply * np.float32(schedule.step) / table[CAPACITY]
        supplied = np.flatnonzero(work[0]), work[0][work[0] != 0]
    _conduct(flat, edges, state, schedule, injected, supplied, exchange, recording, work, weights)
    return layout.cells(state)


class _Exchange(NamedTuple):
    """`pairs` (2, n) of places in the flat state, whose links are too strong for explicit steps.

    First come cells with their own powder, then slivers with their neighbours. In a step, each of
    a pair gives up a share of their difference: `shares` (2, 2, n), for whole and for short steps.
    `rates` (1/s; 2, n) are G / C.
    """

    pairs: Indices
    shares: Singles
    rates: Singles

    @classmethod
    def of(cls, table: Singles, width: int, step: float) -> "_Exchange":
        """For implicit steps Δt (s) through the links G (W/K), between the capacities C (J/K).

        shareᵢ = (1 / Cᵢ) / (1 / (G Δt) + 1 / C₀ + 1 / C₁)
        """
        strides = {TO_POWDER: table.shape[1], REST_X: 1, REST_Y: width}
        found = {row: np.flatnonzero(table[row] > 0) for row in strides}
        pairs = np.hstack([[cells, cells + strides[row]] for row, cells in found.items()])
        links = np.concatenate([table[row, cells] for row, cells in found.items()])
        inverse = 1 / table[CAPACITY : POWDER + 1].ravel()[pairs]
        steps = np.array([step, step / SPLIT], np.float32)[:, None, None]
        shares = inverse / (1 / (links * steps) + inverse[0] + inverse[1])
        return cls(pairs, shares, links * inverse)


@kernel
def _conduct(
    table: Singles,
    edges: Edges,
    state: Singles,
    schedule: Schedule,
    injected: tuple[Indices, Indices, Singles],
    supplied: tuple[Indices, Singles],
    exchange: _Exchange,
    recording: Recording,
    work: Singles,
    weights: Floats,
) -> None:
    """Take the flat `state` (K; 2, cell) through the schedule, with `table` (ROWS, cell).

    Each step deposits the doses that are due, adds the `supplied` rises (K in a whole step) to
    their cells, conducts, lets pairs of cells `exchange` heat, injects and records.
    `work` (3, cell) and `weights` are room to work in.
    """
    width = len(edges[2]) - 1
    size = state.shape[1]
    plane = size // (len(edges[0]) + 1)
    _factorise(table, plane, 1 / schedule.step, work[0])
    _factorise(table, plane, SPLIT / schedule.step, work[1])
    steps, places, rises = injected
    dose = entry = recorded = 0
    for n in range(len(schedule.due)):
        while dose < len(schedule.doses) and schedule.doses[dose, TIME] < schedule.due[n]:
            deposit(table, edges, schedule.doses[dose], state, weights)
            dose += 1
        is_short = int(schedule.is_short[n])
        split = SPLIT if is_short else 1
        for cell in range(len(supplied[0])):
            state[0, supplied[0][cell]] += supplied[1][cell] / split
        _step(table, width, plane, split / schedule.step, state[0], work[is_short], work[2])
        _exchange(exchange.pairs, exchange.shares[is_short], state.reshape(-1))
        while entry < len(steps) and steps[entry] <= n:
            is_powder = int(places[entry] >= size)
            state[is_powder, places[entry] - is_powder * size] += rises[entry]
            entry += 1
        if schedule.is_recorded[n]:
            field = recording.fields[recorded]
            _record(
                table,
                width,
                _BLURRED * schedule.step,
                state.reshape(-1),
                exchange,
                recording,
                field,
            )
            recorded += 1


@subkernel
def _factorise(table: Singles, plane: int, per_second: float, inverse: Singles) -> None:
    """Fill in the inverse pivots (K/W; cell) of each column's tridiagonal system, from the top.

        1 / inverseₖ = Cₖ / Δt + Sₖ + Gₖ + Gₖ₋₁ (1 − Gₖ₋₁ inverseₖ₋₁)

    C is the capacity (J/K), S the sink and G the link down (W/K), and `per_second` is 1 / Δt.
    """
    capacity = table[CAPACITY]
    sink = table[SINK]
    down = table[DOWN]
    for i in range(plane, len(inverse) - plane, WIDTH):
        up = load(down, i - plane)
        own = load(capacity, i) * per_second + load(sink, i) + load(down, i)
        store(inverse, i, 1.0 / (own + up * (1.0 - up * load(inverse, i - plane))))


@inlined_subkernel
def _sideways(to_x: Singles, to_y: Singles, rise: Singles, i: int, width: int) -> Any:
    """Σ G (T_neighbour − T) over the four sides: the flow (W) into the lanes of cells from `i`."""
    here = load(rise, i)
    along = load(to_x, i) * (load(rise, i + 1) - here)
    along = along + load(to_x, i - 1) * (load(rise, i - 1) - here)
    across = load(to_y, i) * (load(rise, i + width) - here)
    return along + (across + load(to_y, i - width) * (load(rise, i - width) - here))


@subkernel
def _step(
    table: Singles,
    width: int,
    plane: int,
    per_second: float,
    rise: Singles,
    inverse: Singles,
    eliminated: Singles,
) -> None:
    """Take `rise` (K; cell) from T to T′, a step Δt = 1 / `per_second` later.

        C (T′ − T) / Δt = sideways(T) + G_up (T′_up − T′) + G_down (T′_down − T′) − S T′

    Thomas's algorithm solves each column, with the pivots of `_factorise`: down, and up again.
    """
    to_x = table[TO_X]
    to_y = table[TO_Y]
    down = table[DOWN]
    capacity = table[CAPACITY]
    for i in range(plane, len(rise) - plane, WIDTH):
        stored = load(capacity, i) * per_second * load(rise, i)
        above = load(down, i - plane) * load(eliminated, i - plane)
        flow = stored + above + _sideways(to_x, to_y, rise, i, width)
        store(eliminated, i, flow * load(inverse, i))
    for i in range(len(rise) - plane - WIDTH, plane - 1, -WIDTH):
        below = load(down, i) * load(inverse, i) * load(rise, i + plane)
        store(rise, i, load(eliminated, i) + _FLOOR + below)


@subkernel
def _exchange(pairs: Indices, shares: Singles, state: Singles) -> None:
    """Move the `pairs` of an `_Exchange` toward each other by their `shares` (2, n)."""
    for n in range(pairs.shape[1]):
        one = np.uint64(pairs[0, n])
        other = np.uint64(pairs[1, n])
        difference = state[one] - state[other]
        state[one] -= shares[0, n] * difference
        state[other] += shares[1, n] * difference


@subkernel
def _record(
    table: Singles,
    width: int,
    undone: float,
    state: Singles,
    exchange: _Exchange,
    recording: Recording,
    field: Singles,
) -> None:
    """Add the cells' rise T (K) to `field`, which has no empty planes, and sharpen it on the way.

        max(T − undone · sideways(T) / C, T / 2)

    This takes back the `undone` s of sideways flow by which cells blur heat, and of the flow
    within the `exchange`.
    """
    rise = state[: table.shape[1]]
    to_x = table[TO_X]
    to_y = table[TO_Y]
    capacity = table[CAPACITY]
    plane = (len(rise) - len(field)) // 2
    for i in range(plane, plane + len(field), WIDTH):
        here = load(rise, i)
        warming = _sideways(to_x, to_y, rise, i, width) / load(capacity, i)
        sharp = max(here - warming * undone, here * _SHARPEST)
        store(field, i - plane, load(field, i - plane) + sharp * recording.sign)
    for n in range(exchange.pairs.shape[1]):
        for side in range(2):
            own = exchange.pairs[side, n]
            other = exchange.pairs[1 - side, n]
            if own < len(rise):
                lost = exchange.rates[side, n] * undone * (state[own] - state[other])
                most = _SHARPEST * state[own]
                field[own - plane] += min(max(lost, -most), most) * recording.sign
    for n in range(len(recording.ghosts)):
        ghost = recording.ghosts[n]
        field[ghost] += recording.share * (field[recording.sources[n]] - field[ghost])

"""Cooling for any time: by short steps, or by implicit ones where they would be too many."""

import math

import numpy as np
from numpy.typing import NDArray

from gflux.solver.part.cells.conduction import Schedule, conduct
from gflux.solver.part.cells.grid import CellGrid
from gflux.solver.part.cells.network import (
    CAPACITY,
    DOWN,
    POWDER,
    REST_X,
    SINK,
    TO_POWDER,
    TO_X,
    TO_Y,
    sideways_links,
)
from gflux.solver.segments import Floats, Singles

_IMPLICIT_STEPS = 2
_MOST_STEPS = 4000  # short ones, which cost about as much as the implicit ones
_GAMMA = 1 - math.sqrt(0.5)  # of the two-stage, second-order, L-stable diagonally implicit rule


def longest_step(table: Singles) -> float:
    """The longest step (s) that is stable: just under the least C / Σ G over the side links."""
    return 0.98 / float(np.max(sideways_links(table) / table[CAPACITY], initial=1e-12))


def cooled(
    table: Singles, grid: CellGrid, state: NDArray, seconds: float, supply: Singles | None = None
) -> NDArray:
    """The state (K; 2, depth, y, x) `seconds` later, in the network of `table`.

    The heat must be at least about that old, or it is not smooth enough for so few steps.
    `supply` is that of `conduct`.
    """
    count = math.ceil(seconds / longest_step(table))
    if count > _MOST_STEPS:
        for _ in range(_IMPLICIT_STEPS):
            state = _implicit_step(table.astype(float), state, seconds / _IMPLICIT_STEPS, supply)
        return state
    return conduct(table, grid, state, Schedule.even(seconds, max(count, 4)), supply=supply)


def _implicit_step(table: Floats, state: Floats, seconds: float, supply: Singles | None) -> Floats:
    """The state (K; 2, depth, y, x) after one step Δt of `seconds`, in two stages.

    Each stage solves (C / (γ Δt) + A) T′ = C T / (γ Δt) + supply by conjugate gradients, where C
    holds the capacities (J/K) and A the links and sinks (W/K). A cell's powder is linked to that
    cell alone, so it is eliminated first: it makes up `powder_share` of its difference to the cell.
    """
    from scipy import sparse
    from scipy.linalg.lapack import dpttrf, dpttrs
    from scipy.sparse.linalg import LinearOperator, cg

    # With depth last, each column is one tridiagonal block, which preconditions the rest.
    depth, rows, columns = state.shape[1:]
    flat = np.moveaxis(table, 1, -1).reshape(len(table), -1)
    flat[:DOWN] += flat[REST_X:]
    before = np.moveaxis(state, 1, -1).reshape(len(state), -1)
    own, powder = flat[CAPACITY : POWDER + 1] / (_GAMMA * seconds)
    powder_share = flat[TO_POWDER] / np.maximum(flat[TO_POWDER] + powder, 1e-300)
    diagonal = own + powder * powder_share + flat[SINK]
    strides = {DOWN: 1, TO_X: depth, TO_Y: depth * columns}
    for link, stride in strides.items():
        diagonal += flat[link] + np.roll(flat[link], stride)
    bands = [-flat[link, :-stride] for link, stride in strides.items()]
    offsets = [0, *strides.values(), *(-stride for stride in strides.values())]
    matrix = sparse.diags_array([diagonal, *bands, *bands], offsets=offsets)
    factors = dpttrf(diagonal, bands[0])[:2]
    by_columns = LinearOperator(matrix.shape, lambda flows: dpttrs(*factors, flows)[0], dtype=float)

    inflow = 0.0 if supply is None else np.moveaxis(supply, 0, -1).ravel()

    def stage(start: Floats, guess: Floats) -> Floats:
        flows = own * start[0] + powder * powder_share * start[1] + inflow
        rise = cg(matrix, flows, guess[0], rtol=1e-4, maxiter=5000, M=by_columns)[0]
        return np.array([rise, start[1] + powder_share * (rise - start[1])])

    middle = stage(before, before)
    after = stage(before + (middle - before) * (1 - _GAMMA) / _GAMMA, middle)
    return np.moveaxis(after.reshape(2, rows, columns, depth), -1, 1)

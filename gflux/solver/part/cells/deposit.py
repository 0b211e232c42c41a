"""Puts a dose of heat into flat cells, as `conduction.CellLayout` lays them out."""

import math

from gflux.solver.background import cell_of
from gflux.solver.jit.compiled import subkernel
from gflux.solver.part.cells.doses import DEPTH, DEPTH_SIGMA, ENERGY, SIGMA, X, Y
from gflux.solver.part.cells.network import BEAM_WEIGHT, CAPACITY, POWDER
from gflux.solver.segments import Floats, Singles

NARROW = 0.25e-3  # m: a beam with a smaller sigma melts what it falls on into the solid
_BLUR = 0.35  # cells: the least sigma of a dose, so that its place within a cell counts

Edges = tuple[Floats, Floats, Floats]  # of the cells in depth, y and x; m


@subkernel
def deposit(table: Singles, edges: Edges, dose: Floats, state: Singles, weights: Floats) -> None:
    """Warm `state` (K; 2, cell) by one dose. `table` has shape (ROWS, cell).

        ΔT = E · w / (C · Σ w)

    E is the dose's energy (J), C a cell's heat capacity (J/K) and w the integral of the dose's
    Gaussian over the cell, so no energy is lost at an edge. A narrow beam's w is multiplied by
    BEAM_WEIGHT, which sends its heat to the solid; a wide one warms solid and powder alike.
    `weights` (3, cells along an axis) is room to work in.
    """
    depths, y, x = edges
    plane = state.shape[1] // (len(depths) + 1)
    middle = len(x) // 2
    sigma = max(dose[SIGMA], _BLUR * (x[middle] - x[middle - 1]))
    top, bottom = _weigh(depths, dose[DEPTH] + 1e-8, max(dose[DEPTH_SIGMA], 1e-9), weights[0])
    front, back = _weigh(y, dose[Y], sigma, weights[1])
    left, right = _weigh(x, dose[X], sigma, weights[2])
    is_narrow = dose[SIGMA] < NARROW
    total = 0.0
    for has_total in range(2):  # once to sum the weights, and once to deposit
        for k in range(top, bottom):
            for j in range(front, back):
                line = (k + 1) * plane + j * (len(x) - 1)
                for i in range(line + left, line + right):
                    weight = weights[0, k] * weights[1, j] * weights[2, i - line]
                    weight *= table[BEAM_WEIGHT, i] if is_narrow else 1.0
                    if not has_total:
                        total += weight
                    elif is_narrow:
                        state[0, i] += dose[ENERGY] * weight / (total * table[CAPACITY, i])
                    else:
                        capacity = table[CAPACITY, i] + table[POWDER, i]
                        state[0, i] += dose[ENERGY] * weight / (total * capacity)
                        state[1, i] += dose[ENERGY] * weight / (total * capacity)


@subkernel
def _weigh(edges: Floats, centre: float, sigma: float, weights: Floats) -> tuple[int, int]:
    """Fill in a Gaussian's weight in each cell within 3 σ, and return the range of those cells.

    The weight is the difference of erf((edge − centre) / (√2 σ)) over the cell. All are in m.
    """
    first = cell_of(edges, 0, len(edges), centre - 3 * sigma)[0]
    scale = math.sqrt(0.5) / sigma
    stop = first
    below = math.erf((edges[first] - centre) * scale)
    while stop == first or (stop < len(edges) - 1 and edges[stop] < centre + 3 * sigma):
        above = math.erf((edges[stop + 1] - centre) * scale)
        weights[stop] = above - below + 1e-12
        below = above
        stop += 1
    return first, stop

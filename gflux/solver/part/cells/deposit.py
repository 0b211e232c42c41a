"""Puts a dose of heat into flat cells, as `conduct` lays them out."""

import math

from gflux.solver.jit.compiled import subkernel
from gflux.solver.part.cells.doses import DEPTH, DEPTH_SIGMA, ENERGY, SIGMA, X, Y
from gflux.solver.part.cells.network import CAPACITY, DRAW, POWDER
from gflux.solver.segments import Floats, Singles

_NARROW = 0.25e-3  # m: a beam with a smaller sigma melts what it falls on into the solid
_BLUR = 0.35  # cells: the least sigma of a dose, so that its place within a cell counts

Edges = tuple[Floats, Floats, Floats]  # of the cells in depth, y and x


@subkernel
def deposit(
    links: Singles,
    edges: Edges,
    dose: Floats,
    state: Singles,
    weights: Floats,
) -> None:
    depths, y, x = edges
    plane = state.shape[1] // (len(depths) + 1)
    middle = len(x) // 2
    sigma = max(dose[SIGMA], _BLUR * (x[middle] - x[middle - 1]))
    top, bottom = _spread(depths, dose[DEPTH] + 1e-8, max(dose[DEPTH_SIGMA], 1e-9), weights[0])
    front, back = _spread(y, dose[Y], sigma, weights[1])
    left, right = _spread(x, dose[X], sigma, weights[2])
    is_narrow, total = dose[SIGMA] < _NARROW, 0.0
    for is_weighed in range(2):
        for k in range(top, bottom):
            for j in range(front, back):
                line = (k + 1) * plane + j * (len(x) - 1)
                for i in range(line + left, line + right):
                    weight = weights[0, k] * weights[1, j] * weights[2, i - line]
                    weight *= links[DRAW, i] if is_narrow else 1.0
                    if not is_weighed:
                        total += weight
                    elif is_narrow:
                        state[0, i] += dose[ENERGY] * weight / (total * links[CAPACITY, i])
                    else:
                        both = links[CAPACITY, i] + links[POWDER, i]
                        state[0, i] += dose[ENERGY] * weight / (total * both)
                        state[1, i] += dose[ENERGY] * weight / (total * both)


@subkernel
def _spread(edges: Floats, centre: float, sigma: float, weights: Floats) -> tuple[int, int]:
    """A Gaussian's weight in each cell that it reaches, and those cells' range."""
    first, high = 0, len(edges) - 1
    while high - first > 1:
        middle = (first + high) // 2
        if edges[middle] <= centre - 3 * sigma:
            first = middle
        else:
            high = middle
    scale = math.sqrt(0.5) / sigma
    stop, below = first, math.erf((edges[first] - centre) * scale)
    while stop == first or (stop < len(edges) - 1 and edges[stop] < centre + 3 * sigma):
        above = math.erf((edges[stop + 1] - centre) * scale)
        weights[stop] = above - below + 1e-12
        stop, below = stop + 1, above
    return first, stop

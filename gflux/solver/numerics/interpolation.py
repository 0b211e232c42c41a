"""Polynomial interpolation from Chebyshev points on [0, 1], for use inside kernels."""

import math

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from gflux.solver.jit.compiled import allocating_subkernel, kernel, subkernel
from gflux.solver.segments import Floats, Singles


def from_nodes(nodes: Floats, points: Floats) -> Singles:
    """The matrix (node, point) that interpolates on [0, 1], for a constant in kernels."""
    to_points, to_nodes = (chebvander(2 * at - 1, len(nodes) - 1) for at in (points, nodes))
    return np.ascontiguousarray(np.linalg.solve(to_nodes.T, to_points.T), np.float32)


@allocating_subkernel
def chebyshev_points(count: int, low: float, high: float) -> Floats:
    """Ascending, both ends included."""
    points = np.empty(count)
    for n in range(count):
        points[n] = low + (high - low) * (1 - math.cos(math.pi * n / (count - 1))) / 2
    return points


@kernel
def lagrange(nodes: Floats, points: Floats) -> Floats:
    """The matrix (point, node) that takes values at Chebyshev `nodes` to values at `points`."""
    matrix = np.empty((len(points), len(nodes)))
    fill_lagrange(nodes, 0.0, 1.0, points, matrix)
    return matrix


@subkernel
def fill_lagrange(nodes: Floats, low: float, high: float, points: Floats, matrix: Floats) -> None:
    """`lagrange` into the first rows of `matrix`, for the nodes low + (high − low) · `nodes`."""
    last = len(nodes) - 1
    for i in range(len(points)):
        point, total = (points[i] - low) / (high - low), 0.0
        for n in range(len(nodes)):
            weight = (1 - 2 * (n & 1)) * (0.5 if n == 0 or n == last else 1.0)
            offset = point - nodes[n]
            matrix[i, n] = weight / (offset if offset != 0 else 1e-100)
        for n in range(len(nodes)):
            total += matrix[i, n]
        scale = 1 / total
        for n in range(len(nodes)):
            matrix[i, n] *= scale


@kernel
def resample(values: Floats, down: Floats, across: Floats, along: Floats) -> Floats:
    """Apply one `lagrange` matrix to each axis of the flat `values` (n, z, y, x).

    The result has shape (n, z · y · x), on the new points.
    """
    lines = onto_lines(values, down, across, along.shape[1])
    return np.dot(lines, along.T).reshape((-1, len(down) * len(across) * len(along)))


@allocating_subkernel
def onto_lines(values: Floats, down: Floats, across: Floats, columns: int) -> Floats:
    """`resample` along z and y alone; shape (n · z · y, columns)."""
    depths, rows = down.shape[1], across.shape[1]
    planes = values.reshape((-1, rows, columns))
    count, nearer = len(planes) // depths, np.empty((depths, len(across) * columns))
    out = np.empty((count, len(down), len(across) * columns))
    for n in range(count):
        for k in range(depths):
            np.dot(across, planes[n * depths + k], nearer[k].reshape((-1, columns)))
        np.dot(down, nearer, out[n])
    return out.reshape((-1, columns))

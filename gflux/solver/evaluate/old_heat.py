"""Old heat is smooth, so in a box and a span of time it is held as a Chebyshev series."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from gflux.solver.evaluate.field import add_on_grids
from gflux.solver.history.heat import Heat
from gflux.solver.jit.compiled import subkernel
from gflux.solver.jit.lanes import WIDTH, filled, load, spread, store, whole_lanes
from gflux.solver.numerics.nodes import chebyshev, distant_nodes, gaussian_nodes
from gflux.solver.segments import Floats, Singles

Nodes = tuple[Floats, Floats, Floats]  # x, y, z

_X, _Y, _Z, _TIME = range(4)


class OldHeat(NamedTuple):
    """A series, and room to sum it in: first along y, then along x, then in z and time."""

    ends: Floats  # (x y z time, low high)
    counts: tuple[int, int, int, int]  # of terms along each
    terms: Singles  # (y, x · column); a column holds time · z terms, in whole lanes
    basis: Singles  # (2 · axis + is a slope, term)
    lines: Singles  # (value or slope along y, x · column)
    columns: Singles  # (value or slope along x or y, column)


def nodes_for(
    heat: Heat, axes: Nodes, error: float, width: float, distance: float = math.inf
) -> Nodes:
    """Chebyshev points around ascending axes. They hold, to a relative `error`, heat that has
    spread by `width` (m) or comes from `distance` (m) away."""
    nodes = []
    for points, (low, high) in zip(axes, heat.walls, strict=True):
        # An axis with one point still needs a width, for the gradient.
        pad = max(0.02 * heat.model.old_width - (points[-1] - points[0]), 0.0)
        first, last = max(points[0] - pad, low), min(points[-1] + pad, high)
        half = (last - first) / 2
        count = max(gaussian_nodes(half, width, error), distant_nodes(half, distance, error))
        nodes.append(first + 2 * half * chebyshev(count))
    return nodes[0], nodes[1], nodes[2]


def old_rise(heat: Heat, times: Floats, cut: float, nodes: Nodes) -> Floats:
    """From the heat put in before `cut` (s), in K; shape (time, z · y · x)."""
    rise = np.zeros((len(times), math.prod(map(len, nodes))))
    axes = nodes[0].reshape(1, -1), nodes[1].reshape(1, -1), nodes[2].reshape(1, -1)
    cuts = np.full(len(times), float(cut))
    add_on_grids(heat.packed, heat.model.event_rule, times, cuts, axes, rise)
    return rise


def as_series(rise: Floats, times: Floats, nodes: Nodes) -> OldHeat:
    """What `old_rise` gave at Chebyshev points, ready to be summed anywhere between them."""
    axes = (*nodes, times)
    nx, ny, nz, nt = counts = tuple(map(len, axes))
    for count in counts:  # each turn takes the last axis to the front
        rise = _to_terms(count) @ rise.reshape(-1, count).T
    terms = np.zeros((ny, nx, whole_lanes(nt * nz)), np.float32)
    terms[:, :, : nt * nz] = rise.reshape(nt * nz, ny, nx).transpose(1, 2, 0)
    shapes = (8, max(counts)), (2, terms[0].size), (3, terms.shape[2])
    ends, room = np.array([(a[0], a[-1]) for a in axes]), (np.zeros(s, np.float32) for s in shapes)
    return OldHeat(ends, (nx, ny, nz, nt), terms.reshape(ny, -1), *room)


@cache
def _to_terms(count: int) -> Floats:
    return np.asarray(np.linalg.inv(chebvander(2 * chebyshev(count) - 1, count - 1)), float)


@subkernel
def _fill_basis(old: OldHeat, axis: int, point: float) -> None:
    """The Chebyshev polynomials of one axis and their slopes: Tₙ₊₁(u) = 2 u Tₙ(u) − Tₙ₋₁(u)."""
    scale = 2 / (old.ends[axis, 1] - old.ends[axis, 0])
    u = min(max(scale * (point - old.ends[axis, 0]) - 1, -1.0), 1.0)
    before, value, slope_before, slope = u, 1.0, 1.0, 0.0
    for n in range(old.counts[axis]):
        old.basis[2 * axis, n], old.basis[2 * axis + 1, n] = value, scale * slope
        slope_before, slope = slope, 2 * (value + u * slope) - slope_before
        before, value = value, 2 * u * value - before


@subkernel
def to_line(old: OldHeat, y: float) -> None:
    """The first stage of the sum."""
    _fill_basis(old, _Y, y)
    for first in range(0, old.terms.shape[1], WIDTH):
        value = slope = filled(0.0)
        for j in range(len(old.terms)):
            terms = load(old.terms, (j, first))
            value += terms * spread(old.basis, (2 * _Y, j))
            slope += terms * spread(old.basis, (2 * _Y + 1, j))
        store(old.lines, (0, first), value)
        store(old.lines, (1, first), slope)


@subkernel
def to_column(old: OldHeat, x: float) -> None:
    """The second stage, on the last line."""
    _fill_basis(old, _X, x)
    length = old.columns.shape[1]
    for first in range(0, length, WIDTH):
        value = by_x = by_y = filled(0.0)
        for i in range(old.counts[_X]):
            terms, basis = load(old.lines, (0, i * length + first)), spread(old.basis, (2 * _X, i))
            value, by_x = value + terms * basis, by_x + terms * spread(old.basis, (2 * _X + 1, i))
            by_y += load(old.lines, (1, i * length + first)) * basis
        store(old.columns, (0, first), value)
        store(old.columns, (1, first), by_x)
        store(old.columns, (2, first), by_y)


@subkernel
def old_at(old: OldHeat, z: float, time: float) -> tuple[float, float, float, float]:
    """The rise (K) and its gradient (K/m), in the last column."""
    _fill_basis(old, _Z, z)
    _fill_basis(old, _TIME, time)
    value = by_x = by_y = by_z = np.float32(0)
    for m in range(old.counts[_TIME]):
        moment = old.basis[2 * _TIME, m]
        for k in range(old.counts[_Z]):
            at, weight = m * old.counts[_Z] + k, moment * old.basis[2 * _Z, k]
            value += weight * old.columns[0, at]
            by_x += weight * old.columns[1, at]
            by_y += weight * old.columns[2, at]
            by_z += moment * old.basis[2 * _Z + 1, k] * old.columns[0, at]
    return float(value), float(by_x), float(by_y), float(by_z)

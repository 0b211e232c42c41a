"""The heat sum at points, with its derivatives, in float32: good to five digits.

Puffs are gathered into a cloud once, and then summed at any points nearby, also a little later.
A cloud has shape (quantity, puff); its lengths are in mm from its origin.
"""

import math

import numpy as np

from gflux.solver.evaluate.mirrors import add_images
from gflux.solver.jit.compiled import inlined_subkernel, subkernel
from gflux.solver.jit.lanes import WIDTH, Lanes, exp2_minus, filled, load, root, store, total, where
from gflux.solver.quadrature.model import QuadratureRule
from gflux.solver.quadrature.panels import (
    HALVINGS,
    first_panel,
    panel_lanes,
    reaching,
    rows_between,
)
from gflux.solver.quadrature.puffs import DEPTH_VARIANCE, VARIANCE, WEIGHT, X, Y, Z
from gflux.solver.quadrature.stencils import part, parts_of
from gflux.solver.rows import DEPTH
from gflux.solver.segments import Floats, Singles

ROW, AGE = WEIGHT + 1, WEIGHT + 2  # the row that a puff came from, and its age in s

Place = tuple[float, float, float, float]  # x, y, a radius around them, the least depth but 0; m
Sum = tuple[float, float, float, float]  # K, and the slopes along x, y and z in K/m


def new_cloud(puffs: int) -> Singles:
    """Room for about that many puffs. An odd number of lanes keeps its rows apart in the cache."""
    return np.zeros((AGE + 1, WIDTH * (puffs // WIDTH + 2 | 1)), np.float32)


@subkernel
def gather(
    rows: Floats,
    rule: QuadratureRule,
    walls: Floats,
    place: Place,
    span: tuple[float, float, float],
    cloud: Singles,
) -> int:
    """Fill `cloud`, with `place` as its origin; `span` is (since, until, time) as in `emit`.

    Returns the number of puffs, images included. If `fits` denies it, the cloud is of no use.
    """
    x, y, radius, shallowest = place
    since, until, time = span
    box, count, room = (x - radius, x + radius, y - radius, y + radius), 0, cloud.shape[1] - WIDTH
    first, last = rows_between(rows, since, min(until, time))
    plain = walls[2, 0] == -math.inf and (first >= last or rows[first, DEPTH] == 0)
    for row in range(first, last):
        stretch = reaching(rows, row, rule, time, since, until, box, min(shallowest, -walls[2, 0]))
        while stretch.left > 0:
            order, ages, rest = first_panel(stretch, rule)
            for node in range(0, order, WIDTH):
                back, spread, weight = panel_lanes(stretch, rule, order, ages, node)
                at_x = 1e3 * (stretch.x - x) - 1e3 * stretch.dx * back
                at_y = 1e3 * (stretch.y - y) - 1e3 * stretch.dy * back
                youngest = stretch.sigma * (stretch.age + ages * rule.gauss[order, 0, node])
                parts = parts_of(rule.shape, rule.stencils, rows, row, youngest**2)
                for n in range(parts.total):
                    dx, dy, born, share = part(rule.shape, rule.stencils, parts, n)
                    at = min(count, room)
                    store(cloud, (X, at), at_x + 1e3 * dx)
                    store(cloud, (Y, at), at_y + 1e3 * dy)
                    store(cloud, (Z, at), filled(-1e3 * rows[row, DEPTH]))
                    store(cloud, (VARIANCE, at), spread + (1e3 * born) ** 2)
                    store(cloud, (DEPTH_VARIANCE, at), spread + (1e3 * stretch.depth_sigma) ** 2)
                    store(cloud, (WEIGHT, at), weight * (share * (1 + plain)))  # and its own image
                    store(cloud, (ROW, at), filled(row))
                    store(cloud, (AGE, at), spread * (0.5e-6 / rule.diffusivity))
                    count += min(order - node, WIDTH)
            stretch = rest
    for axis in range(2 if plain else 3):
        centre = x if axis == 0 else y if axis == 1 else 0.0
        low, high = 1e3 * (walls[axis, 0] - centre), 1e3 * (walls[axis, 1] - centre)
        if low > -math.inf or high < math.inf:
            near = (0.0 if axis < 2 else max(low, -1e6)) - 1e3 * radius, 1e3 * radius, rule.reach
            count = add_images(cloud, count, axis, low, high, near)
    for quantity in range(len(cloud)):  # puffs of no weight fill the last lanes
        is_variance = VARIANCE <= quantity <= DEPTH_VARIANCE
        store(cloud, (quantity, min(count, room)), filled(1.0 if is_variance else 0.0))
    return count


@inlined_subkernel
def fits(cloud: Singles, count: int) -> bool:
    """Whether the cloud had room for the `count` puffs that `gather` found."""
    return count <= cloud.shape[1] - WIDTH


@inlined_subkernel
def bells(
    cloud: Singles, first: int, x: float, y: float, z: float, spread: float
) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]:
    """The puffs from `first` on, at a point in mm, once their variances have grown by `spread`.

    Returns their heat (K), the slopes of its log along x, y and z (1/mm), and their two inverse
    variances (1/mm²). Every derivative of the heat is a polynomial in these.
    """
    dx = load(cloud, (X, first)) - x
    dy = load(cloud, (Y, first)) - y
    dz = load(cloud, (Z, first)) - z
    narrow = 1 / (load(cloud, (VARIANCE, first)) + spread)
    shallow = 1 / (load(cloud, (DEPTH_VARIANCE, first)) + spread)
    by_x, by_y, by_z = narrow * dx, narrow * dy, shallow * dz
    halvings = HALVINGS * (by_x * dx + by_y * dy + by_z * dz)
    heat = load(cloud, (WEIGHT, first)) * narrow * root(shallow) * exp2_minus(halvings)
    return where(halvings < 42, heat, 0.0), by_x, by_y, by_z, narrow, shallow


@subkernel
def sum_cloud(cloud: Singles, count: int, x: float, y: float, z: float, spread: float) -> Sum:
    """At a point in m from the origin, once variances have grown by `spread` (m²)."""
    rise = along = across = down = filled(0.0)
    for first in range(0, min(count, cloud.shape[1] - WIDTH), WIDTH):
        heat, by_x, by_y, by_z, _, _ = bells(cloud, first, 1e3 * x, 1e3 * y, 1e3 * z, 1e6 * spread)
        rise, along = rise + heat, along + heat * by_x
        across, down = across + heat * by_y, down + heat * by_z
    return 1.0 * total(rise), 1e3 * total(along), 1e3 * total(across), 1e3 * total(down)

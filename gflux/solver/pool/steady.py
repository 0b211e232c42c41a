"""The steady melt pool of one endless straight track, from the sum at points.

Inside, lengths are in units of sigma and ages in sigma² / (2 κ), so that a pool's shape depends
only on the Péclet number v sigma / (2 κ), the beam's depth and shape, and the liquidus's level.
"""

import math
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from gflux.solver.beam_shape import ROUND, BeamShape, extent, is_round
from gflux.solver.evaluate.points import new_cloud
from gflux.solver.jit.compiled import allocating_subkernel, kernel, subkernel
from gflux.solver.medium import Medium, Walls
from gflux.solver.orders.files import tables_for
from gflux.solver.pool.cross_section import (
    ALONG,
    DOWN,
    LEFT,
    RIGHT,
    UNIT,
    Track,
    closer_to_edge,
    footprint,
    is_lopsided,
    section_at,
)
from gflux.solver.quadrature.model import Model, QuadratureRule, Survey
from gflux.solver.rows import COLUMNS, DEPTH_SIGMA, POWER, SIGMA
from gflux.solver.segments import Floats, Singles

_ERROR = 3e-8  # of the quadrature, as a share of P / (λ σ)
_GOLDEN = (3 - math.sqrt(5)) / 2


class Metal(Protocol):
    """In W/(m K), m²/s and K."""

    @property
    def conductivity(self) -> float: ...
    @property
    def diffusivity(self) -> float: ...
    @property
    def initial_temperature(self) -> float: ...
    @property
    def liquidus(self) -> float | None: ...


class Pools(NamedTuple):
    """Peak temperature (K) and sizes (m) at the liquidus; sizes are 0 where nothing melts."""

    peak_temperature: Floats
    width: Floats
    depth: Floats
    length: Floats


@subkernel
def _crest(track: Track, back: float, front: float, axis: int) -> tuple[float, float]:
    """The x at which `section_at` is greatest, and its value there.

    Golden sections find it, once a scan has chosen among the lobes of a beam that has several.
    """
    steps, step = footprint(track)
    x = back + _GOLDEN * (front - back)
    best = section_at(track, x, axis)
    if steps:
        for n in range(-steps, steps + 1):
            value = section_at(track, n * step, axis) if back < n * step < front else -math.inf
            x, best = (n * step, value) if value > best else (x, best)
        back = max(back, x - step) if x > -steps * step else back
        front = min(front, max(x + step, -steps * step))
    for _ in range(22):
        trial = x + _GOLDEN * (front - x if front - x > x - back else back - x)
        value = section_at(track, trial, axis)
        if value > best:
            x, trial, best = trial, x, value
        back, front = (back, trial) if trial > x else (trial, front)
    return x, best


@subkernel
def _end(track: Track, inside: float, sign: int) -> float:
    """The furthest molten x in the direction of `sign`, given one that is `inside` the pool."""
    steps, step = footprint(track)
    step *= sign
    for n in range(steps, math.floor(inside / step) if steps else 0, -1):
        if section_at(track, n * step, ALONG) > track.level:
            inside = n * step
            break
    halvings = 0
    while halvings < 24:
        melts = section_at(track, inside + step, ALONG) > track.level
        inside, step, halvings = closer_to_edge(inside, step, halvings, melts)
    return inside


@allocating_subkernel
def _pool(track: Track, pool: Floats) -> None:
    """Fill in the peak rise, the width, the depth and the length."""
    steps, step = footprint(track)
    rear = extent(track.rule.shape, UNIT, track.rule.reach) / UNIT
    hottest, peak = _crest(track, -rear, steps * step, ALONG)
    pool[0] = math.exp(peak)
    if peak > track.level:
        back, front = _end(track, hottest, -1), _end(track, hottest, 1)
        left, pool[2] = _crest(track, back, front, LEFT)[1], _crest(track, back, front, DOWN)[1]
        right = _crest(track, back, front, RIGHT)[1] if is_lopsided(track) else left
        pool[1], pool[3] = max(left + right, 0.0), front - back


@kernel
def _pools(beams: Floats, rule: QuadratureRule, walls: Floats, cloud: Singles) -> Floats:
    """For `beams` (n, 3), the pools (n, 4): the peak rise, the width, the depth and the length.

    A beam is its Péclet number v σ / (2 κ), depth_sigma / σ, and ln(λ σ ΔT / P) for the rise ΔT
    that melts. Rises are in units of P / (λ σ), and sizes in σ.
    """
    pools, rows = np.zeros((len(beams), 4)), np.zeros((1, COLUMNS))
    rows[0, POWER] = rows[0, SIGMA] = UNIT
    for n in range(len(beams)):
        rows[0, DEPTH_SIGMA] = beams[n, 1] * UNIT
        _pool(Track(beams[n, 0], beams[n, 2], rows, rule, walls, cloud), pools[n])
    return pools


@lru_cache(maxsize=64)
def _unit_rule(shape: BeamShape) -> QuadratureRule:
    error = _ERROR if is_round(shape) else 2 * _ERROR  # its stencils take a share
    return Model(Medium(1.0, UNIT**2 / 2), Survey(shape=shape), error, tables_for(1e-8)).rule


def _unit_pools(beams: Floats, shape: BeamShape, rings: Floats) -> Floats:
    """`_pools`, where `rings` (n, 2) has each ring's radius and σ, over its spot's σ."""
    kinds, kind = np.unique(rings * UNIT, axis=0, return_inverse=True)
    pools = np.empty((len(beams), 4))
    for number, (radius, sigma) in enumerate(kinds.tolist()):
        rule = _unit_rule(shape._replace(radius=radius, ring_sigma=sigma))
        cloud, own = new_cloud(2048 * rule.stencils.shape[2]), kind.ravel() == number
        pools[own] = _pools(beams[own], rule, Walls().bounds(), cloud)
    return pools


def steady_pools(
    material: Metal,
    power: ArrayLike,
    speed: ArrayLike,
    sigma: ArrayLike,
    depth_sigma: ArrayLike = 0,
    shape: BeamShape = ROUND,
) -> Pools:
    """The pools of tracks with absorbed `power` (W), `speed` (m/s) and sigmas (m), broadcast.

    The tracks run along x. The `shape`'s radius and ring σ are broadcast too. Where a ring melts
    two strips, the width spans both.
    """
    given = (power, speed, sigma, depth_sigma, shape.radius, shape.ring_sigma)
    watts, speeds, sigmas, depths, *ring = np.broadcast_arrays(
        *(np.asarray(v, float) for v in given)
    )
    kelvin = watts / (material.conductivity * sigmas)
    melting = (material.liquidus or math.inf) - material.initial_temperature
    level = np.log(np.minimum(melting / np.maximum(kelvin, 1e-30), 1e3))
    beams = np.stack([speeds * sigmas / (2 * material.diffusivity), depths / sigmas, level], -1)
    rings = np.stack(ring, -1) / sigmas[..., None]
    pools = _unit_pools(beams.reshape(-1, 3), shape, rings.reshape(-1, 2))
    peak, *sizes = pools.T.reshape(4, *watts.shape)
    return Pools(material.initial_temperature + kelvin * peak, *(sigmas * size for size in sizes))

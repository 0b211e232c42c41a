"""One cross-section of an endless track's pool: how hot it is, and how far it melts.

Lengths are in units of the spot's σ, which the sum is given as `UNIT`. A round beam is hottest and
deepest on its centre line; with any other, the line is searched for.
"""

import math
from typing import NamedTuple

from gflux.solver.beam_shape import extent, finest, is_round, widest
from gflux.solver.evaluate.points import gather, sum_cloud
from gflux.solver.jit.compiled import subkernel
from gflux.solver.quadrature.model import QuadratureRule
from gflux.solver.rows import START, X0
from gflux.solver.segments import Floats, Singles

UNIT = 1e-3  # m; ages are in s
LEFT, DOWN, ALONG, RIGHT = range(4)

_MOST_STEPS = 24


class Track(NamedTuple):
    """One row that ends at the origin at time 0, and room for its puffs."""

    peclet: float
    level: float  # the log of the rise that melts
    rows: Floats
    rule: QuadratureRule
    walls: Floats
    cloud: Singles


@subkernel
def footprint(track: Track) -> tuple[int, float]:
    """How many steps on each side of the centre see all of the flux's lobes, and their length."""
    shape = track.rule.shape
    if is_round(shape):
        return 0, 1.0
    size = extent(shape, UNIT, 2.0)
    steps = min(math.ceil(size / finest(shape, UNIT)), _MOST_STEPS)
    return steps, size / (steps * UNIT)


@subkernel
def is_lopsided(track: Track) -> bool:
    """Whether the beam is an ellipse askew to the track, so that the pool's two sides differ."""
    shape = track.rule.shape
    return shape.aspect != 1 and abs(math.sin(2 * shape.angle)) > 1e-9


@subkernel
def section_at(track: Track, x: float, axis: int) -> float:
    """How far the pool reaches to one side or down at x; for `ALONG`, the log of the top rise.

    The log of the rise is convex in z², and for a round beam in y², so Newton's method cannot
    overshoot.
    """
    count = _gather_at(track, x)
    is_across = axis in (LEFT, RIGHT)
    if is_across and not is_round(track.rule.shape):
        return _side(track, count, 1.0 if axis == LEFT else -1.0)
    reach = 0.0 if axis == ALONG else 1e-4 * min(1.0, track.peclet**-0.5) * UNIT
    for step in range(100):
        if is_across:
            rise, _, slope, _ = sum_cloud(track.cloud, count, 0.0, reach, 0.0, 0.0)
        else:
            rise, _, slope = _ridge(track, count, reach)
        if axis == ALONG:
            return math.log(rise + 1e-300)
        excess = math.log(rise + 1e-300) - track.level
        if excess < 0 and step == 0:
            return 0.0
        reach *= math.sqrt(1 - 2 * excess * rise / (reach * slope))
        if excess < 1e-4:
            break
    return reach / UNIT


@subkernel
def _gather_at(track: Track, x: float) -> int:
    """The puffs that reach the cross-section at x."""
    peclet, reach, shape = track.peclet, track.rule.reach, track.rule.shape
    rear, wide = x - shape.radius / UNIT, widest(shape, UNIT) / UNIT
    middle = reach**2 / 2 - rear * peclet
    half = math.sqrt(max(middle**2 - peclet**2 * (rear * rear - (reach * wide) ** 2), 0.0))
    oldest = max(middle + half, peclet) / peclet**2
    track.rows[0, X0], track.rows[0, START] = -peclet * oldest * UNIT, -oldest
    place, span = (x * UNIT, 0.0, 0.0, 0.0), (-math.inf, 0.0, 0.0)
    return gather(track.rows, track.rule, track.walls, place, span, track.cloud)


@subkernel
def _ridge(track: Track, count: int, depth: float) -> tuple[float, float, float]:
    """The highest rise at a depth (m), its y and its slope in depth: scanned, then bisected."""
    steps, step = footprint(track)
    best, at, uphill, slope = -1.0, 0.0, 0.0, 0.0
    first = -steps if is_lopsided(track) else 0
    for n in range(first, steps + (11 if steps else 1)):
        y = n * step if n <= steps else at + math.copysign(step, uphill) * 0.5 ** (n - steps)
        rise, _, by_y, by_z = sum_cloud(track.cloud, count, 0.0, y * UNIT, depth, 0.0)
        if rise > best:
            best, at, uphill, slope = rise, y, by_y, by_z
    return best, at, slope


@subkernel
def _side(track: Track, count: int, sign: float) -> float:
    """The outermost molten y, times `sign`. Where none is, less than that could be."""
    steps, step = footprint(track)
    rise, inside, _ = _ridge(track, count, 0.0)
    melting = math.exp(track.level)
    if rise <= melting:
        return math.log(rise + 1e-300) - track.level - (steps + 1) * step
    inside = sign * inside if is_lopsided(track) else abs(inside)
    for n in range(steps, math.floor(inside / step), -1):
        if sum_cloud(track.cloud, count, 0.0, sign * n * step * UNIT, 0.0, 0.0)[0] > melting:
            inside = n * step
            break
    halvings = 0
    while halvings < 20:
        y = sign * (inside + step) * UNIT
        melts = sum_cloud(track.cloud, count, 0.0, y, 0.0, 0.0)[0] > melting
        inside, step, halvings = closer_to_edge(inside, step, halvings, melts)
    return inside


@subkernel
def closer_to_edge(
    inside: float, step: float, halvings: int, melts: bool
) -> tuple[float, float, int]:
    """Steps from a molten point double until one `melts` no more, and are halved from then on."""
    halvings += halvings > 0 or not melts
    return inside + step * melts, step * (0.5 if halvings else 2.0), halvings

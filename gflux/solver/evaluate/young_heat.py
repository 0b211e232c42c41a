"""Young heat at points that follow each other closely in place and time.

They share one cloud of the puffs that are not quite new, which is gathered again whenever a
point leaves it. Later those puffs are only smoother, so their quadrature still holds.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from gflux.solver.evaluate.points import Sum, fits, gather, new_cloud, sum_cloud
from gflux.solver.history.heat import Heat
from gflux.solver.jit.compiled import subkernel
from gflux.solver.quadrature.model import QuadratureRule
from gflux.solver.segments import Floats, Singles

T = TypeVar("T")

# A shared cloud's origin, time and size, and the most puffs that any cloud has had.
_X, _Y, _TIME, _COUNT, _MOST = range(5)
_LASTS = 1 / 32  # of the horizon
_RADIUS = 1.5  # old widths
_WIDENING = math.sqrt(1.25) - math.sqrt(0.25)  # of its youngest puff, from a quarter of its life on


class YoungHeat(NamedTuple):
    """The heat that `rows` put in after `cut` (s). A shared cloud `lasts` s within `radius` m."""

    rows: Floats
    rule: QuadratureRule
    walls: Floats
    cut: float
    lasts: float
    radius: float
    shared: Singles
    newest: Singles
    state: Floats


def with_young_heat(
    heat: Heat, rows: Floats, rule: QuadratureRule, cut: float, work: Callable[[YoungHeat], T]
) -> T:
    """`work` with some of the heat's rows. It is done again if the clouds prove too small."""
    model, room = heat.model, 2048
    while True:
        state = np.array([0.0, 0.0, -math.inf, 0.0, 0.0])
        sharing = _LASTS * model.horizon, _RADIUS * model.old_width
        clouds = new_cloud(room), new_cloud(room)
        result = work(YoungHeat(rows, rule, heat.walls, float(cut), *sharing, *clouds, state))
        if state[_MOST] == 0:
            return result
        room = 2 * int(state[_MOST])


@subkernel
def young_at(young: YoungHeat, x: float, y: float, z: float, time: float) -> Sum:
    """The rise and its gradient at a point (m) and a moment (s)."""
    rows, rule, walls, cut, lasts, radius, shared, newest, state = young
    is_near = max(abs(x - state[_X]), abs(y - state[_Y])) <= radius
    is_shared = is_near and 0 <= time - state[_TIME] <= lasts
    if not is_shared:
        state[_X], state[_Y], state[_TIME] = x, y, time - lasts / 8
    since = max(state[_TIME] - lasts / 4, cut)
    count = 0
    for is_newest in range(int(is_shared), 2):
        if is_newest:
            place, span = (x, y, 0.0, -z if z < 0 else math.inf), (since, time, time)
        else:
            widened = radius + _WIDENING * rule.reach * math.sqrt(2 * rule.diffusivity * lasts)
            place, span = (x, y, widened, 0.0), (cut, since, state[_TIME])
        cloud = newest if is_newest else shared
        count = gather(rows, rule, walls, place, span, cloud)
        state[_COUNT] = state[_COUNT] if is_newest else count
        if not fits(cloud, count):
            state[_MOST] = max(state[_MOST], count)
    spread = 2 * rule.diffusivity * (time - state[_TIME])
    old = sum_cloud(shared, int(state[_COUNT]), x - state[_X], y - state[_Y], z, spread)
    new = sum_cloud(newest, count, 0.0, 0.0, z, 0.0)
    return old[0] + new[0], old[1] + new[1], old[2] + new[2], old[3] + new[3]

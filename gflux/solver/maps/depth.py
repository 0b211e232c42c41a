"""The melt depth of each column: the deepest that the liquidus gets, at any moment.

Each step finds its deepest moment by interpolating between the levels; `polish` then takes
the best two of those moments further.
"""

import numpy as np

from gflux.solver.jit.compiled import inlined_subkernel, subkernel
from gflux.solver.jit.lanes import (
    WIDTH,
    Lanes,
    bits,
    filled,
    highest,
    load,
    log2,
    lowest_bit,
    root,
    store,
    where,
)
from gflux.solver.maps.steps import (
    DEEPEST,
    DEEPEST_AT,
    NODES,
    RIVAL,
    RIVAL_AT,
    Clock,
    Goal,
    Marks,
    summit,
    time_at,
)
from gflux.solver.numerics.interpolation import from_nodes
from gflux.solver.segments import Floats, Singles

_TO_STEPS = from_nodes(NODES, np.linspace(0, 1, WIDTH))
_CLOSE = 0.92  # a melt that is less deep than this share of the deepest is no rival


@subkernel
def deepen(
    values: Singles, clock: Clock, marks: Marks, goal: Goal, z: Floats, state: Floats
) -> None:
    """Update each column's deepest melt, which `state` keeps at the column's lowest point."""
    rows = len(marks.hot) // len(z)
    for row in range(rows):
        seen = 0
        for level in range(len(z)):
            lanes = marks.hot[level * rows + row] & ~seen
            seen |= lanes
            if lanes and level:
                lanes &= _may_be_deepest(marks, goal, z, level, row * WIDTH)
            while lanes:
                column = row * WIDTH + lowest_bit(lanes)
                lanes &= lanes - 1
                at, depth = _deepest_moment(values, marks.samples, goal, z, level, column)
                _rank(state, column, clock, at, depth)
                marks.depths[column] = state[DEEPEST, column]


@inlined_subkernel
def _may_be_deepest(marks: Marks, goal: Goal, z: Floats, level: int, first: int) -> int:
    """A mask of the columns from `first` on whose melt, which ends below `level`, may count."""
    columns = len(marks.peaks) // len(z)
    above, below = level * columns + first, (level - 1) * columns + first
    # The log of a sum of Gaussians is convex in z², so a straight line bounds it from above.
    hot, cold = log2(load(marks.highs, above)), log2(max(load(marks.highs, below), 1e-3))
    known = _CLOSE * load(marks.depths, first)
    share = (known * known - z[level] ** 2) / (z[level - 1] ** 2 - z[level] ** 2)
    reaches = (hot + share * (cold - hot) > log2(filled(goal.liquidus))) & (share < 1)
    # Where the level below melts at all, another melt is known to go deeper.
    return bits(reaches & (load(marks.peaks, below) <= goal.liquidus + goal.tolerance))


@inlined_subkernel
def _rank(state: Floats, column: int, clock: Clock, at: float, depth: float) -> None:
    """Keep a melt `depth` m deep, `at` a share of the step, if it is a column's best or second."""
    known, time = state[DEEPEST, column], time_at(clock, at)
    if depth > known:
        # A melt that was still deepening as the last step ended is this very one.
        if state[DEEPEST_AT, column] < clock.start - 1e-6 * (clock.linear + clock.square):
            state[RIVAL, column], state[RIVAL_AT, column] = known, state[DEEPEST_AT, column]
        state[DEEPEST, column], state[DEEPEST_AT, column] = depth, time
    elif depth > state[RIVAL, column] and 0 < at < 1:
        state[RIVAL, column], state[RIVAL_AT, column] = depth, time


@subkernel
def _deepest_moment(
    values: Singles, samples: Singles, goal: Goal, z: Floats, level: int, column: int
) -> tuple[float, float]:
    """Where in the step, from 0 to 1, a column is molten deepest, and how deep (m).

    Nothing below `level` is molten. If nothing is, the depth is at most 0.
    """
    columns = values.shape[1] // len(z)
    hot = _log_rise(values, level * columns + column, goal)
    while level + 1 < len(z) and not bits(hot > 0):
        level += 1
        hot = _log_rise(values, level * columns + column, goal)
    if level == 0 or not bits(hot > 0):
        depths = 1e-5 * hot - z[level]
    else:
        # The log of the rise is close to a parabola in depth; a cubic in Newton's form corrects it.
        first = max(min(level - 2, len(z) - 4), 0)
        third = level + 1 if level + 1 < len(z) else level - 2
        fourth = 4 * first + 6 - (2 * level - 1) - third if len(z) > 3 else -1
        z0, z1, z2, z3 = z[level], z[level - 1], z[third], z[fourth]
        slope = (_log_rise(values, (level - 1) * columns + column, goal) - hot) * (1 / (z1 - z0))
        bend = twist = filled(0.0)
        if third >= 0:
            other = (_log_rise(values, third * columns + column, goal) - hot) * (1 / (z2 - z0))
            bend = (other - slope) * (1 / (z2 - z1))
        if fourth >= 0:
            other = (_log_rise(values, fourth * columns + column, goal) - hot) * (1 / (z3 - z0))
            twist = ((other - slope) * (1 / (z3 - z1)) - bend) * (1 / (z3 - z2))
        at = z0 - hot / max(slope, 1e-9)
        for _ in range(2):
            curve = bend + twist * (min(max(at, z1), z0) - z2)
            linear = slope + curve * (z0 - z1)
            width = linear + root(max(linear * linear - 4 * curve * hot, 0.0))
            at = z0 - 2 * hot / max(where(hot > 0, width, max(width, slope)), 1e-9)
        depths = 0 - min(max(at, z1), 2 * z0 - z1)
    store(samples, 0, depths)
    at, depth = summit(samples, lowest_bit(bits(depths >= highest(depths))), WIDTH - 1)
    return at / (WIDTH - 1), depth


@inlined_subkernel
def _log_rise(values: Singles, point: int, goal: Goal) -> Lanes:
    """At even steps through the step; 0 at the liquidus."""
    rise = filled(0.0)
    for n in range(len(NODES)):
        rise += values[n, point] * load(_TO_STEPS, (n, 0))
    return log2(max(rise * (1 / goal.liquidus), 1e-3))

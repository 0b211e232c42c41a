"""Subblocks through one epoch: steps that adapt to the beam, over heat that has settled.

Heat that is older than a window of time is long varies slowly within it. It is summed at a few
moments of the window and interpolated, so that each step sums only the youngest puffs.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gflux.solver.evaluate.subblock import (
    Subblock,
    aligned,
    all_bands,
    new_subblock,
    sum_on_subblock,
)
from gflux.solver.jit.compiled import kernel, spliced_subkernel, subkernel
from gflux.solver.jit.lanes import WIDTH, load, store
from gflux.solver.maps.depth import deepen
from gflux.solver.maps.epochs import Epoch
from gflux.solver.maps.passes import bends_between, longest_step, next_arrival, passes_by
from gflux.solver.maps.steps import (
    COARSE_NODES,
    DEEPEST,
    MELTED_AT,
    MOST_FREEZES,
    NODES,
    PEAK,
    SAMPLES,
    Clock,
    Goal,
    Marks,
    assess,
    record,
    screen,
    step_clock,
    time_at,
)
from gflux.solver.numerics.interpolation import fill_lagrange, onto_lines
from gflux.solver.quadrature.model import QuadratureRule
from gflux.solver.quadrature.puffs import with_room
from gflux.solver.segments import Flags, Floats, Singles

_LEVELS = 10  # of windows within windows
_START, _END, _CUT = range(3)  # of a window
MOST_RETRIES = 60  # of one step, each at most 0.8 times as long


class Subblocks(NamedTuple):
    """A block's subblocks, all of one shape and numbered row by row, and the rows that reach them.

    `x` has shape (column of subblocks, point) and `y` (row of subblocks, point). `along` (column,
    node, point), `across` (row, point, node) and `down` take the old heat's nodes to those points.
    """

    rows: Floats
    walls: Floats
    widest: float  # m; young heat has not spread further
    x: Floats
    y: Floats
    z: Floats
    along: Floats
    across: Floats
    down: Floats
    states: Floats  # (subblock, row of `steps`, z · y · x)


class EpochHeat(NamedTuple):
    """All but the young heat in one epoch, in K over the goal's base."""

    epoch: Epoch
    moments: Floats  # Chebyshev points in [0, 1]
    smooth: Floats  # the old heat and the uniform background, at those and at the block's nodes
    firsts: NDArray[np.intp]  # where each chosen subblock's knots start, and the last one's end
    knots: Floats  # s; none for a subblock without bricks
    bricks: Singles  # (knot, point), linear between them


class _Work(NamedTuple):
    """What one subblock's march reads, and the arrays that it works in."""

    rows: Floats
    rule: QuadratureRule
    epoch: Epoch
    moments: Floats
    knots: Floats
    bricks: Singles
    windows: Floats  # (level, start end cut)
    settled: Singles  # (level, moment, point): the heat from before each window's cut
    times: Floats
    blend: Floats  # (time, moment): from a window's moments to `times`
    values: Singles  # (node, point) of the step in hand
    everywhere: Flags


@kernel
def march(
    subblocks: Subblocks,
    chosen: NDArray[np.intp],
    rule: QuadratureRule,
    heat: EpochHeat,
    goal: Goal,
    retries: int,
) -> tuple[Floats, int, float]:
    """Update the chosen subblocks' states from an epoch's start to its end.

    Returns events as `record` does, numbering points through all subblocks. If a step is still
    too long after so many `retries`, it also returns that subblock and the time; else −1.
    """
    points, moments = subblocks.states.shape[2], len(heat.moments)
    times, kept = np.empty(max(len(NODES), moments)), aligned(3, points)
    settled = aligned(_LEVELS * moments, points).reshape((_LEVELS, moments, points))
    values, blend = aligned(len(NODES), points), np.empty((len(times), moments))
    windows, everywhere = np.empty((_LEVELS, 3)), all_bands(values)
    room = (windows, settled, times, blend, values, everywhere)
    masks, samples = np.empty((3, points // WIDTH), np.int64), np.zeros(SAMPLES + 1, np.float32)
    awake = all_bands(values)
    marks = Marks(kept[0], kept[1], kept[2], masks[0], masks[1], masks[2], awake, samples)
    events, ended = np.empty((0, 4)), 0
    shared, lines, nodes = -1, np.empty((0, 0)), subblocks.along.shape[1]
    for place, number in enumerate(chosen):
        own = slice(heat.firsts[place], heat.firsts[place + 1])
        knots, bricks = heat.knots[own], heat.bricks[own]
        work = _Work(subblocks.rows, rule, heat.epoch, heat.moments, knots, bricks, *room)
        j, i = number // len(subblocks.x), number % len(subblocks.x)
        axes, state = (subblocks.x[i], subblocks.y[j], subblocks.z), subblocks.states[number]
        grid = new_subblock(subblocks.rows, rule, subblocks.walls, axes, subblocks.widest)
        if j != shared:  # a row of subblocks differs along x alone
            shared, lines = j, onto_lines(heat.smooth, subblocks.down, subblocks.across[j], nodes)
        smooth, first_level = np.dot(lines, subblocks.along[i]).ravel(), settled[0].ravel()
        for p in range(len(smooth)):
            first_level[p] = smooth[p]
        _load_marks(marks, state, goal)
        found = (marks, state, subblocks.z)
        first = ended
        events, ended, now = _march_subblock(grid, work, goal, found, (events, ended), retries)
        if now < heat.epoch.end:
            return events[:0], number, now
        for n in range(first, ended):
            events[n, 0] += number * points
        for p in range(points):
            if marks.peaks[p] > np.float32(state[PEAK, p] - goal.base):
                state[PEAK, p] = goal.base + marks.peaks[p]
    return events[:ended], -1, 0.0


@subkernel
def _load_marks(marks: Marks, state: Floats, goal: Goal) -> None:
    """Take the peaks, the depths and what is molten from a subblock's `state` (row, point)."""
    for row in range(len(marks.molten)):
        marks.molten[row] = 0
    for p in range(state.shape[1]):
        marks.peaks[p], marks.depths[p] = state[PEAK, p] - goal.base, state[DEEPEST, p]
        if state[MELTED_AT, p] < math.inf and goal.liquidus < math.inf:
            marks.molten[p // WIDTH] |= 1 << p % WIDTH


@spliced_subkernel
def _march_subblock(
    grid: Subblock,
    work: _Work,
    goal: Goal,
    found: tuple[Marks, Floats, Floats],
    melts: tuple[Floats, int],
    most_retries: int,
) -> tuple[Floats, int, float]:
    """Returns the events, their number, and how far in time it got."""
    (marks, state, z), (events, ended) = found, melts
    epoch, windows, values = work.epoch, work.windows, work.values
    passes = passes_by(work.rows, work.rule, grid.box, epoch)
    windows[0, _START], windows[0, _END], windows[0, _CUT] = epoch
    _seed_depths(grid, work, passes, -z[0], marks.peaks)
    now, level, trusted, retries, knots, knot = epoch.start, 0, math.inf, 0, work.knots, 0
    while now < epoch.end:
        while windows[level, _END] <= now:
            level -= 1
        length, jump, anchor = longest_step(passes, now)
        length = min(min(length, trusted), jump - anchor)
        if _open_window(grid, work, level, now, length):
            level += 1
            continue
        while knot < len(knots) and knots[knot] <= now:
            knot += 1
        kink = knots[knot] if knot < len(knots) else math.inf
        until = _step_end(now, length, min(min(jump, kink), windows[level, _END]))
        clock = step_clock(now, until, anchor)
        _fill_step(grid, work, level, clock, until, marks, goal)
        # A bend leaves a kink, and below the surface a jump arrives late and abruptly.
        rough = clock.square > clock.linear or bends_between(passes, now, until)
        excess = assess(values, rough, marks, goal)
        if excess > 1:
            if retries == most_retries or now + 1e-3 * (until - now) == now:
                break
            trusted, retries = (until - now) * min(max(0.85 * excess**-0.17, 0.3), 0.8), retries + 1
            continue
        if 0 < goal.liquidus < math.inf and len(z) > 1:
            deepen(values, clock, marks, goal, z, state)
        if goal.events and ended + MOST_FREEZES * values.shape[1] > len(events):
            events = with_room(events, ended, ended + MOST_FREEZES * values.shape[1])
        ended = record(values, clock, marks, goal, state, events, ended)
        for p in range(0, values.shape[1], WIDTH):  # a step's first node is the last one's last
            store(values, (0, p), load(values, (len(NODES) - 1, p)))
        growth = min(max((excess + 1e-9) ** -0.2, 1.1), 6.0)
        trusted = math.inf if until == jump else max(growth * (until - now), trusted)
        now, retries = until, 0
    return events, ended, now


@spliced_subkernel
def _seed_depths(grid: Subblock, work: _Work, passes: Floats, depth: float, peaks: Singles) -> None:
    """Raise the peaks to the temperatures at which the passes' heat arrives at `depth` (m).

    Deep points warm up over many passes, each of which would else set records to be resolved.
    """
    (start, end, cut), times = work.epoch, work.times[:1]
    lag = depth**2 / (4 * work.rule.diffusivity)
    times[0] = next_arrival(passes, start, lag) if lag > (end - start) / 100 else end
    while times[0] < end:
        fill_lagrange(work.moments, start, end, times, work.blend)
        young, older = (work.rows, work.rule, cut, math.inf), (work.blend, work.settled[0])
        sum_on_subblock(grid, young, older, times, 1, work.everywhere, work.values)
        _add_bricks(work.knots, work.bricks, times, 1, work.values)
        for p in range(0, len(peaks), WIDTH):
            store(peaks, p, max(load(peaks, p), load(work.values, (0, p))))
        times[0] = next_arrival(passes, times[0] + (end - start) / 16, lag)


@spliced_subkernel
def _open_window(grid: Subblock, work: _Work, level: int, now: float, step: float) -> bool:
    """Settle more heat, in a window at the next level, if steps this short (s) make that pay."""
    windows, moments = work.windows, work.moments
    start, end, cut = windows[level, _START], windows[level, _END], windows[level, _CUT]
    span = max((end - start) / 5, 5 * step)
    narrows = level + 1 < _LEVELS and end - start > 10 * step and end - now > 2 * step
    narrows = narrows and cut < now - span and now + 1e-6 * min(span, end - now) > now
    if narrows:
        until = min(now + span, end) if now + 1.3 * span < end else end
        settles, times = now - 0.8 * (until - now), work.times[: len(moments)]
        for n in range(len(moments)):
            times[n] = now + (until - now) * moments[n]
        fill_lagrange(moments, start, end, times, work.blend)
        young, older = (work.rows, work.rule, cut, settles), (work.blend, work.settled[level])
        sum_on_subblock(grid, young, older, times, -1, work.everywhere, work.settled[level + 1])
        level += 1
        windows[level, _START], windows[level, _END] = now, until
        windows[level, _CUT] = max(settles, cut)
    return narrows


@subkernel
def _step_end(now: float, length: float, stop: float) -> float:
    """Even steps up to the next stop leave no sliver before it."""
    length = min(length, stop - now)
    steps = np.ceil((stop - now) / length - 0.15)
    until = stop if steps <= 1 else now + ((stop - now) / steps if steps < 4 else length)
    return until if until > now else stop


@spliced_subkernel
def _fill_step(
    grid: Subblock, work: _Work, level: int, clock: Clock, until: float, marks: Marks, goal: Goal
) -> None:
    """The temperatures at a step's coarse nodes, and at the others where those show a need."""
    window, times = work.windows[level], work.times[: len(NODES)]
    for n in range(len(NODES)):
        times[n] = min(time_at(clock, NODES[n]), until)
    times[-1] = until
    fill_lagrange(work.moments, window[_START], window[_END], times, work.blend)
    young, older = (work.rows, work.rule, window[_CUT], math.inf), (work.blend, work.settled[level])
    nodes = COARSE_NODES if clock.start == work.epoch.start else COARSE_NODES - 1
    sum_on_subblock(grid, young, older, times, nodes, work.everywhere, work.values)
    _add_bricks(work.knots, work.bricks, times, nodes, work.values)
    if screen(work.values, marks, goal, grid.plane.along.shape[1], grid.plane.across.shape[1]):
        sum_on_subblock(grid, young, older, times, ~COARSE_NODES, marks.awake, work.values)
        _add_bricks(work.knots, work.bricks, times, ~COARSE_NODES, work.values)


@subkernel
def _add_bricks(
    knots: Floats, bricks: Singles, times: Floats, chosen: int, values: Singles
) -> None:
    """At the ascending `times` whose bit is set in `chosen`."""
    knot = 0
    for n in range(len(times) if len(knots) else 0):
        while knot + 2 < len(knots) and knots[knot + 1] <= times[n]:
            knot += 1
        share = (times[n] - knots[knot]) / (knots[knot + 1] - knots[knot])
        for p in range(0, values.shape[1] if chosen >> n & 1 else 0, WIDTH):
            before, after = load(bricks, (knot, p)), load(bricks, (knot + 1, p))
            store(values, (n, p), load(values, (n, p)) + before + share * (after - before))

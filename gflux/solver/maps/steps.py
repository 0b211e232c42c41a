"""Peaks and liquidus crossings within one step: a time step on which each point is a polynomial.

A step's nodes are Chebyshev points in √(time − anchor), where the anchor is the last moment at
which the flux jumped nearby. In that variable the temperature stays smooth across the jump's √t.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.typing import NDArray

from gflux.solver.jit.compiled import inlined_subkernel, subkernel
from gflux.solver.jit.lanes import (
    BAND,
    WIDTH,
    bits,
    filled,
    highest,
    load,
    lowest_bit,
    store,
    where,
)
from gflux.solver.numerics.interpolation import from_nodes
from gflux.solver.numerics.nodes import chebyshev
from gflux.solver.segments import Flags, Floats, Singles

# Rows of a subblock's state. MELTED_AT is infinite while a point is solid.
PEAK, MELTED_AT, MELT_COUNT, TIME_ABOVE, FROZE_AT, COOLING_RATE = range(6)
# The depth and time of a column's deepest melt and of its second deepest, at its lowest point.
DEEPEST, DEEPEST_AT, RIVAL, RIVAL_AT, STATE_ROWS = range(6, 11)

NODES = chebyshev(13)
SAMPLES = 64  # even steps at which a polynomial is searched: one for each bit of a mask
_COUNT = len(NODES)
_TAIL = np.linalg.inv(chebvander(2 * NODES - 1, _COUNT - 1))[-4:].astype(np.float32)
_TO_SAMPLES = from_nodes(NODES, np.arange(1, SAMPLES + 1) / SAMPLES)
COARSE_NODES = sum(1 << n for n in range(0, _COUNT, 3))  # the nodes that `screen` needs, as bits
MOST_FREEZES = _COUNT  # of one point in one step, with room to spare
_RELATIVE_ERROR = 4e-4  # of the rise: a step's part, 0.4, of the 0.1 % that peaks promise
# How much higher than at the coarse nodes a point may get, in units of its range there. In the
# longest step they are 2 paces apart, so they see e^−½ of a passing Gaussian, which needs 0.65.
# Twice that covers the wider gaps of a step in √time.
_UNSEEN = 1.5
_END_BEND = float(NODES[1] / NODES[2]) ** 2  # of a parabola that is level at the end
# How far a resolved polynomial strays between its nodes, in units of its range. Those are at most
# 0.72 paces apart, so they miss at most 1 − exp(−0.36² / 2) = 6 % of a passing Gaussian.
_OVERSHOOT = 0.08


class Goal(NamedTuple):
    """What a march looks for. Temperatures in K; an infinite `liquidus` asks for peaks alone."""

    liquidus: float
    base: float  # the uniform background's highest value; in kernels, temperatures count from it
    tolerance: float
    events: bool


class Marks(NamedTuple):
    """A subblock's points in one epoch. A mask has one bit a point and one entry a lane row."""

    peaks: Singles
    highs: Singles  # how hot each point may get in this step
    depths: Singles  # of each column's deepest melt
    molten: NDArray[np.int64]
    hot: NDArray[np.int64]  # may be molten in this step
    wanted: NDArray[np.int64]  # may set a new peak or cross the liquidus between the step's ends
    awake: Flags  # the lane rows that need all of this step's nodes
    samples: Singles


class Clock(NamedTuple):
    """A step's time at u from 0 to 1 is start + u · (linear + u · square)."""

    start: float
    linear: float
    square: float


@subkernel
def step_clock(start: float, end: float, anchor: float) -> Clock:
    """From `start` to `end` (s), even in √(time − anchor); in time, if `anchor` is −∞."""
    if anchor == -math.inf:
        return Clock(start, end - start, 0.0)
    root = math.sqrt(start - anchor)
    span = (end - start) / (root + math.sqrt(end - anchor))
    return Clock(start, 2 * root * span, span**2)


@inlined_subkernel
def time_at(clock: Clock, u: float) -> float:
    """The time (s) at the share `u` of a step."""
    return clock.start + u * (clock.linear + u * clock.square)


@subkernel
def screen(values: Singles, marks: Marks, goal: Goal, width: int, height: int) -> bool:
    """From the coarse nodes alone, wake the bands that may peak or melt. Returns if any may."""
    plane, lanes, anywhere = width * height // WIDTH, width // WIDTH, False
    for first in range(0, plane, BAND * lanes):
        for corner in range(first, first + lanes):
            lowest = math.inf  # the band from which on the column's melt needs the levels
            for band in range(corner, len(marks.awake), plane):
                melts = peaks = 0
                for row in range(band, band + BAND * lanes, lanes):
                    high = low = load(values, (0, row * WIDTH))
                    for n in range(3, _COUNT, 3):
                        here = load(values, (n, row * WIDTH))
                        high, low = max(high, here), min(low, here)
                    high += _UNSEEN * (high - low)
                    melts |= marks.molten[row] | bits(high > goal.liquidus)
                    peaks |= bits(high > load(marks.peaks, row * WIDTH))
                marks.awake[band] = peaks != 0
                if melts:  # its depth is interpolated from four levels, two of them below it
                    lowest = min(lowest, min(band - 2 * plane, len(marks.awake) - 4 * plane))
            for band in range(corner, len(marks.awake), plane):
                awake = band >= lowest or marks.awake[band]
                anywhere |= awake
                for row in range(band, band + BAND * lanes, lanes):
                    marks.awake[row] = awake
    return anywhere


@subkernel
def assess(values: Singles, rough: bool, marks: Marks, goal: Goal) -> float:
    """The worst error, over its allowance, among points near their peak or the liquidus.

    `values` has shape (node, point). Also sets what `marks` holds about this step. In a `rough`
    step, the coefficients fall unevenly.
    """
    floor, liquidus = 0.4 * goal.tolerance, filled(goal.liquidus)
    at_liquidus, worst = filled(max(floor, _RELATIVE_ERROR * goal.liquidus)), filled(0.0)
    for row in range(len(marks.molten)):
        marks.hot[row] = marks.wanted[row] = 0
        if not marks.awake[row]:
            continue
        p, molten = row * WIDTH, marks.molten[row]
        high = low = first = load(values, (0, p))
        for n in range(1, _COUNT):
            high, low = max(high, load(values, (n, p))), min(low, load(values, (n, p)))
        peak = load(marks.peaks, p)
        store(marks.highs, p, high)
        if not molten | bits(high + 0.5 * (high - low) > min(peak, liquidus)):
            continue
        a = b = c = d = filled(0.0)
        before, hump = first, filled(-math.inf)
        for n in range(1, _COUNT):
            here = load(values, (n, p))
            change = here - first
            a, b = a + _TAIL[0, n] * change, b + _TAIL[1, n] * change
            c, d = c + _TAIL[2, n] * change, d + _TAIL[3, n] * change
            if n < _COUNT - 1:
                hump = where(here >= max(before, load(values, (n + 1, p))), max(hump, here), hump)
            before = here
        for end, near, far in ((0, 1, 2), (_COUNT - 1, _COUNT - 2, _COUNT - 3)):
            # A hump may also hide between an end and its neighbour.
            here = load(values, (end, p))
            rising = load(values, (near, p)) - here > _END_BEND * (load(values, (far, p)) - here)
            hump = where(rising & (here >= load(values, (near, p))), max(hump, here), hump)
        # The error is about twice the next two coefficients, if they go on falling as these do.
        lead, last = abs(a) + abs(b), abs(c) + abs(d)
        error = last * min(max(2.5 * last / (lead + 1e-30), 0.4), 1.0)
        if rough:
            error = max(3 * error, lead)
        slack = _OVERSHOOT * (high - low) + 6 * error
        top, bottom = high + slack, low - slack
        allowed = where(top > peak, max(_RELATIVE_ERROR * max(peak, high), floor), math.inf)
        hot, cold = top > liquidus, bottom < liquidus
        worst = max(worst, error / where(hot & cold, min(allowed, at_liquidus), allowed))
        store(marks.highs, p, top)
        known = max(peak, max(first, before)) + 0.01 * goal.tolerance
        crosses = (molten & bits(cold)) | (~molten & bits(hot))
        marks.hot[row], marks.wanted[row] = bits(hot), crosses | bits(hump + slack > known)
    return highest(worst)


@subkernel
def record(
    values: Singles,
    clock: Clock,
    marks: Marks,
    goal: Goal,
    state: Floats,
    events: Floats,
    ended: int,
) -> int:
    """Update `marks` and `state` with an accepted step.

    If asked for, the melts that end are added to the first `ended` rows of `events`, as point,
    melt time, freeze time and cooling rate. Returns their new number.
    """
    peaks, samples = marks.peaks, marks.samples
    for row in range(len(marks.wanted)):
        ends = max(load(values, (0, row * WIDTH)), load(values, (_COUNT - 1, row * WIDTH)))
        store(peaks, row * WIDTH, max(load(peaks, row * WIDTH), ends))
        lanes = marks.wanted[row]
        while lanes:
            lane = lowest_bit(lanes)
            lanes &= lanes - 1
            p, molten = row * WIDTH + lane, marks.molten[row] >> lane & 1
            level = goal.liquidus - values[0, p]
            best, mask = _sample(values, p, level, samples)
            top = summit(samples, best, SAMPLES)[1]
            peaks[p] = max(peaks[p], values[0, p] + top)
            if top > level and not mask | molten:
                # The point grazes the liquidus between two samples.
                best = min(max(best, 1), SAMPLES - 1)
                samples[best], mask = top, 1 << (best - 1)
            changes = mask ^ (mask << 1 | molten)
            while changes:
                at, slope = _crossing(samples, lowest_bit(changes), level)
                changes &= changes - 1
                u, molten = at / SAMPLES, 1 - molten
                time = time_at(clock, u)
                marks.molten[row] ^= 1 << lane
                if molten:
                    state[MELTED_AT, p] = time
                    state[MELT_COUNT, p] += 1
                    continue
                rate = abs(slope) * SAMPLES / (clock.linear + 2 * max(u, 1e-6) * clock.square)
                if goal.events and ended < len(events):
                    events[ended, 0], events[ended, 1] = p, state[MELTED_AT, p]
                    events[ended, 2], events[ended, 3] = time, rate
                    ended += 1
                state[TIME_ABOVE, p] += time - state[MELTED_AT, p]
                state[MELTED_AT, p], state[FROZE_AT, p] = math.inf, time
                state[COOLING_RATE, p] = rate
    return ended


@inlined_subkernel
def _sample(values: Singles, point: int, level: float, samples: Singles) -> tuple[int, int]:
    """Fill `samples` with a point's change since the step's start.

    Returns the highest one's number, and a mask whose bit n says whether sample n + 1 is above
    `level`. Sample 0 repeats the last step's last, which has decided.
    """
    a = b = c = d = filled(0.0)
    samples[0] = 0
    for n in range(1, _COUNT):
        change = filled(values[n, point] - values[0, point])
        a += change * load(_TO_SAMPLES, (n, 0))
        b += change * load(_TO_SAMPLES, (n, WIDTH))
        c += change * load(_TO_SAMPLES, (n, 2 * WIDTH))
        d += change * load(_TO_SAMPLES, (n, 3 * WIDTH))
    top, tops, mask = highest(max(max(a, b), max(c, d))), 0, 0
    for n, lanes in enumerate((a, b, c, d)):
        store(samples, 1 + n * WIDTH, lanes)
        tops |= bits(lanes >= top) << n * WIDTH
        mask |= bits(lanes > level) << n * WIDTH
    return (lowest_bit(tops) + 1 if top > 0 else 0), mask


@inlined_subkernel
def summit(samples: Singles, best: int, last: int) -> tuple[float, float]:
    """Where the parabola through the highest sample and its neighbours peaks, and how high."""
    middle = min(max(best, 1), last - 1)
    before, here, after = samples[middle - 1], samples[middle], samples[middle + 1]
    slope, bend = (after - before) / 2, 2 * here - before - after
    if not abs(slope) < bend:
        return best, samples[best]
    return middle + slope / bend, here + slope**2 / (2 * bend)


@inlined_subkernel
def _crossing(samples: Singles, left: int, level: float) -> tuple[float, float]:
    """Where, in samples, the cubic through four of them meets `level` after `left`; its slope."""
    first = min(max(left - 1, 0), SAMPLES - 3)
    a, b = samples[first], samples[first + 1]
    c, d = samples[first + 2], samples[first + 3]
    cube = (d - a + 3 * (b - c)) / 6
    square = (a + c) / 2 - b - 3 * cube
    linear = b - a - square - cube
    step = samples[left + 1] - samples[left]
    low, slope = float(left - first), step
    if step == 0:
        return float(left), 0.0
    at = low + min(max((level - samples[left]) / step, 0.0), 1.0)
    for _ in range(2):
        slope = linear + at * (2 * square + 3 * at * cube)
        if slope * step <= 0:
            return first + at, step
        miss = a - level + at * (linear + at * (square + at * cube))
        at = min(max(at - miss / slope, low), low + 1)
    return first + at, slope

"""The deepest that one pass of the beam melts a column, by a search in time and depth.

At a given depth the hottest moment is bracketed. How that peak falls with depth is its slope
at that moment, so Newton's method takes the depth to where the peak is the liquidus.

A pass can have several peaks: where a penetrating beam heats at once, where conducted heat arrives,
and where the part's shape throws heat back. So a ladder of moments is then searched for others.
"""

import math
from typing import NamedTuple

import numpy as np

from gflux.solver.along.windows import LocalHeat, temperature_at
from gflux.solver.evaluate.old_heat import to_column, to_line
from gflux.solver.jit.compiled import kernel, subkernel
from gflux.solver.segments import Floats

# Columns of a pass: its column's place, when and how far off the beam is nearest, how long it takes
# to move by its σ, when a nearer pass takes over, when the next of any arrives, and the depth that
# the column is known to have.
X, Y, TIME, DISTANCE, SIGMA, CROSSING, HANDOVER, FOLLOWING, KNOWN, KIND = range(10)
SURFACE = -1  # as a kind, asks for the surface's temperature in place of a depth
# Columns of a result. NEARNESS is the peak at the depth reached, as a share of the melting rise.
# CUT_OFF is 1 if the melt left the window, in time or in depth.
DEPTH, NEARNESS, CUT_OFF = range(3)
TEMPERATURE = DEPTH  # what is found for a pass without a window of time
NEAR = 0.93

_TOP = 1e-7  # m; what melts less than this has not melted
_TRIES = 40
_MOST_HIDDEN = 0.2  # of the melting rise: how far a peak may stand above the ladder's looks
_RATIO = 2.5  # each look of the ladder is this many times as long after the pass as the last,
_FINE_RATIO = 1.6  # or this many, close to the liquidus


class Melting(NamedTuple):
    """The liquidus and the uniform background (K), the layer's end (s), the metal's depth (m),
    and the most that any beam penetrates (m)."""

    liquidus: float
    base: float
    until: float
    thickness: float
    depth_sigma: float


@kernel
def search_passes(passes: Floats, melting: Melting, heat: LocalHeat) -> Floats:
    """Shape (pass, 3). Passes of one kind, 0 or 1, are alike."""
    found = np.zeros((len(passes), 3))
    lag_shares = np.ones(2)
    depths = np.zeros(2)
    for n in range(len(passes)):
        to_line(heat.old, passes[n, Y])
        to_column(heat.old, passes[n, X])
        one = passes[n]
        kind = int(one[KIND])
        if kind == SURFACE:
            found[n, TEMPERATURE] = temperature_at(heat, one[X], one[Y], 0.0, one[TIME])[0]
            continue
        found[n, DEPTH] = one[KNOWN]
        peak_time = -math.inf
        if one[KNOWN] == 0:  # the last pass of its kind is the best guess
            guess = depths[kind] if depths[kind] > 0 else one[SIGMA]
            peak_time = _follow(heat, one, melting, guess, lag_shares[kind], found[n])
            depths[kind] = found[n, DEPTH]
            usual = usual_lag(one, depths[kind], heat.young.rule.diffusivity)
            lag_shares[kind] = min(max((peak_time - one[TIME]) / usual, 0.0), 4.0)
        for _ in range(_TRIES):
            if found[n, CUT_OFF] or found[n, DEPTH] >= melting.thickness:
                break
            peak_time = _follow_another(heat, one, melting, peak_time, found[n])
            if math.isnan(peak_time):
                break
    return found


@subkernel
def usual_lag(one: Floats, depth: float, diffusivity: float) -> float:
    """About how long after the pass a point peaks: as beside a line of heat, put in by then."""
    arrival = (depth * depth + one[DISTANCE] * one[DISTANCE]) / (4 * diffusivity)
    return _beam_lag(one, diffusivity) + arrival


@subkernel
def _beam_lag(one: Floats, diffusivity: float) -> float:
    """About how long after the pass (s) what lies in the beam itself peaks."""
    return 0.7 * min(one[CROSSING], one[SIGMA] ** 2 / (2 * diffusivity))


@subkernel
def _follow_another(
    heat: LocalHeat, one: Floats, melting: Melting, known_time: float, found: Floats
) -> float:
    """Look through the pass's time at the depth found, for a peak besides that at `known_time`.

    Returns the time (s) of the first one that melts deeper, or NaN if none does.
    """
    depth = min(max(found[DEPTH], _TOP), -heat.old.ends[2, 0])
    margin = _margin(depth)
    melting_rise = max(melting.liquidus - melting.base, 1e-3)
    diffusivity = heat.young.rule.diffusivity
    usual = usual_lag(one, depth, diffusivity)
    window_end = min(heat.old.ends[3, 1], melting.until)
    last = min(window_end, max(one[FOLLOWING], one[TIME]))
    # Heat that the beam puts in right at the point need not travel to it.
    is_beside = one[DISTANCE] > 3 * one[SIGMA]
    travel = math.hypot(one[DISTANCE] * is_beside, depth * (depth > 4 * melting.depth_sigma))
    # On the falling heat of earlier passes, a peak comes well before its usual lag.
    lag = _beam_lag(one, diffusivity) + 0.2 * travel**2 / (4 * diffusivity)
    time = min(one[TIME] + lag * is_beside, last)
    earlier = time
    here, slope = temperature_at(heat, one[X], one[Y], -depth, time)
    before = -math.inf
    while True:
        nearness = (here - melting.base) / melting_rise
        found[NEARNESS] = max(found[NEARNESS], nearness)
        waited = (time - one[TIME]) / usual
        has_passed = waited > 0.5 and time > one[TIME] + 2 * one[CROSSING]
        is_over = time >= last or (has_passed and nearness < 0.7)
        is_over |= here < before and waited > (4 if nearness > 0.75 else 1)
        ratio = _FINE_RATIO if nearness > 0.9 else _RATIO
        later = min(one[TIME] + _next_lag(time - one[TIME], lag, last - one[TIME], ratio), last)
        after = -math.inf
        next_slope = 0.0
        if not is_over:
            after, next_slope = temperature_at(heat, one[X], one[Y], -depth, later)
        # Between its neighbours, a peak may be this much higher than the look that was hottest.
        hidden = min(here - min(before, after), _MOST_HIDDEN * melting_rise)
        may_melt = here + hidden > melting.liquidus or (time >= window_end and nearness > 0.8)
        is_known = earlier <= known_time <= later and here < melting.liquidus + slope * margin / 2
        if here >= max(before, after) and may_melt and not is_known:
            peak_time = _follow(heat, one, melting, depth, waited, found)
            if found[CUT_OFF] or found[DEPTH] > depth + margin / 4:
                return peak_time
        if is_over:
            return math.nan
        earlier = time
        time = later
        before = here
        here = after
        slope = next_slope


@subkernel
def _next_lag(lag: float, first: float, last: float, ratio: float) -> float:
    """The ladder's rung after `lag`. The last two steps are equal, or a peak could hide there."""
    if ratio * lag < last < ratio**2 * lag:
        return math.sqrt(lag * last)
    return max(first, ratio * lag, 1e-9)  # s; a smaller step could round to none


@subkernel
def _margin(depth: float) -> float:
    """The error (m) that is promised."""
    return max(1e-6, 0.01 * depth)


@subkernel
def _follow(
    heat: LocalHeat, one: Floats, melting: Melting, depth: float, lag_share: float, found: Floats
) -> float:
    """Follow one peak down to the liquidus, and improve `found`. Returns the peak's time (s).

    The peak is the one nearest to `lag_share` of the usual lag, at `depth` (m).
    """
    floor = min(-heat.old.ends[2, 0], melting.thickness)
    least = max(found[DEPTH], _TOP)
    molten = 0.0  # the depth lies between this and `solid`
    solid = math.inf
    for _ in range(_TRIES):
        depth = min(max(depth, least), floor)
        lag = usual_lag(one, depth, heat.young.rule.diffusivity)
        peak, slope, time = _hottest(heat, one, melting, depth, lag_share * lag, depth <= least)
        if time >= one[HANDOVER]:  # still getting hotter, so the nearer pass will melt deeper
            nearness = 0.0
            break
        if peak > melting.liquidus or molten == 0:  # too deep, it may have gone over to another
            lag_share = (time - one[TIME]) / lag
        rise = max(peak - melting.base, 1.0)
        nearness = rise / max(melting.liquidus - melting.base, 1e-3)
        is_late = heat.old.ends[3, 1] <= time < melting.until and nearness > 0.8
        found[CUT_OFF] = is_late or (depth == floor < melting.thickness and nearness > 1)
        molten, solid = (depth, solid) if nearness > 1 else (molten, depth)
        if found[CUT_OFF] or molten == floor or solid <= least or solid - molten < 2e-7:
            break
        step = math.log(nearness) * rise / max(slope, 1e-9)
        # The log of a sum of Gaussians is close to a straight line in z².
        target = depth + min(step, depth + 5e-6)
        if -depth / 3 < step < depth:
            target = math.sqrt(depth * (depth + 2 * step))
        if abs(step) < 0.02 * depth + 3e-7 and least < target < floor:
            molten = min(max(target, molten), solid)
            nearness = 1.0
            break
        depth = target if molten < max(target, _TOP) < solid else (molten + solid) / 2
    found[DEPTH] = max(found[DEPTH], molten)
    found[NEARNESS] = max(found[NEARNESS], nearness)
    return time


@subkernel
def _hottest(
    heat: LocalHeat, one: Floats, melting: Melting, depth: float, lag: float, must_melt: bool
) -> tuple[float, float, float]:
    """The peak (K) nearest to `lag` after the pass, its slope along z (K/m), and its time (s).

    If it `must_melt` to be of use, one that falls well short is left rough.
    """
    first = max(heat.old.ends[3, 0], one[TIME] - one[CROSSING])
    last = min(min(heat.old.ends[3, 1], melting.until), one[HANDOVER])
    step = min(0.1 * max(lag, 0.7 * one[CROSSING] * (1 + depth / one[SIGMA])), (last - first) / 2)
    b = min(max(one[TIME] + lag, first + step), last - step)
    a, c = b - step, b + step
    at_a = temperature_at(heat, one[X], one[Y], -depth, a)
    at_b = temperature_at(heat, one[X], one[Y], -depth, b)
    at_c = temperature_at(heat, one[X], one[Y], -depth, c)
    for _ in range(_TRIES):
        spread = max(at_a[0], at_b[0], at_c[0]) - min(at_a[0], at_b[0], at_c[0])
        # Within this, a parabola leaves a small part of the 1 µm or 1 % that is promised.
        is_flat = spread < max(at_b[1] * 1.2 * _margin(depth), 0.02)
        is_hopeless = must_melt and at_b[0] + 2 * spread < melting.liquidus
        if at_a[0] > max(at_b[0], at_c[0]) and a > first:  # go on past the hotter end
            time = max(a - 1.6 * (b - a), first)
        elif at_c[0] > max(at_a[0], at_b[0]) and c < last:
            time = min(c + 1.6 * (c - b), last)
        elif at_c[0] > max(at_a[0], at_b[0]) and c >= one[HANDOVER]:
            break
        elif max(b - a, c - b) > 2.1 * min(b - a, c - b):  # a lopsided parabola cannot be trusted
            time = (b + (a if b - a > c - b else c)) / 2
        elif is_flat or is_hopeless:
            break
        elif max(at_a[0], at_c[0]) > at_b[0]:  # close in on a limit
            time = (b + (a if at_a[0] > at_c[0] else c)) / 2
        else:
            time = (b + (a if at_a[0] < at_c[0] else c)) / 2
        here = temperature_at(heat, one[X], one[Y], -depth, time)
        if time < a:
            a, b, c, at_a, at_b, at_c = time, a, b, here, at_a, at_b
        elif time > c:
            a, b, c, at_a, at_b, at_c = b, c, time, at_b, at_c, here
        elif here[0] > at_b[0] and time < b:
            b, c, at_b, at_c = time, b, here, at_b
        elif here[0] > at_b[0]:
            a, b, at_a, at_b = b, time, at_b, here
        elif time < b:
            a, at_a = time, here
        else:
            c, at_c = time, here
    if max(at_a[0], at_c[0]) > at_b[0]:
        return (at_a[0], at_a[1], a) if at_a[0] > at_c[0] else (at_c[0], at_c[1], c)
    rising, falling = (at_b[0] - at_a[0]) / (b - a), (at_c[0] - at_b[0]) / (c - b)
    bend = (rising - falling) / (c - a) + 1e-300
    tilt = rising - bend * (b - a)
    return at_b[0] + tilt * tilt / (4 * bend), at_b[1], b + tilt / (2 * bend)

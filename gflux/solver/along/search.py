"""The deepest that one pass of the beam melts a column, by a search in time and depth.

At a given depth the hottest moment is bracketed. How that peak falls with depth is its slope
at that moment, so Newton's method takes the depth to where the peak is the liquidus.

A pass can have several peaks: where a penetrating beam heats at once, where conducted heat arrives,
and where the part's shape throws heat back. So a ladder of moments is then searched for others.

Throughout, `event` is one row of the table of passes, and `found` its row of the results.
"""

import math
from typing import NamedTuple

import numpy as np

from gflux.solver.along.windows import LocalHeat, temperature_at
from gflux.solver.evaluate.old_heat import to_column, to_line
from gflux.solver.jit.compiled import inlined_subkernel, kernel, subkernel
from gflux.solver.numerics.newton import step_to_liquidus
from gflux.solver.segments import Floats

# The table of passes: the column's place (m), the fields of `Passes` from `time` on, the depth (m)
# that the column is known to have, and whether it lies between two tracks.
X, Y, TIME, DISTANCE, SIGMA, CROSSING, HANDOVER, FOLLOWING, KNOWN, IS_BETWEEN = range(10)
# The results: the depth (m); the peak at that depth, as a share of the rise that melts; and 1 if
# the melt left the window, in time or in depth.
DEPTH, NEARNESS, CUT_OFF = range(3)

_TOP = 1e-7  # m; what melts less than this has not melted
_TRIES = 40
_MOST_HIDDEN = 0.2  # of the melting rise: how far a peak may stand above the ladder's looks
_RATIO = 2.5  # each look of the ladder is this many times as long after the pass as the last,
_FINE_RATIO = 1.6  # or this many, close to the liquidus


class Melting(NamedTuple):
    """What all passes of a layer share."""

    liquidus: float  # K
    base: float  # K, the uniform background
    until: float  # s, the layer's end
    thickness: float  # m, of the metal
    depth_sigma: float  # m, the most that any beam penetrates


class _Look(NamedTuple):
    """A column at one depth and one moment."""

    time: float  # s
    temperature: float  # K
    slope: float  # K/m, upward


@kernel
def surface_temperatures(points: Floats, heat: LocalHeat) -> Floats:
    """The temperature (K) of the top at `points` (n, 3) of x, y (m) and time (s)."""
    temperatures = np.empty(len(points))
    for n in range(len(points)):
        to_line(heat.old, points[n, Y])
        to_column(heat.old, points[n, X])
        temperatures[n] = temperature_at(heat, points[n, X], points[n, Y], 0.0, points[n, TIME])[0]
    return temperatures


@kernel
def search_passes(passes: Floats, melting: Melting, heat: LocalHeat) -> Floats:
    """For the table of `passes` (n, 10), the results (n, 3).

    The depth is the greatest z with T(x, y, −z, t) ≥ liquidus at some moment t of the pass, or the
    known one if that is greater.
    """
    results = np.zeros((len(passes), 3))
    # The best guess is the last pass of the same kind: under a track, or between two.
    last_depths = np.zeros(2)
    last_lag_shares = np.ones(2)
    for n in range(len(passes)):
        event = passes[n]
        found = results[n]
        to_line(heat.old, event[Y])
        to_column(heat.old, event[X])
        found[DEPTH] = event[KNOWN]
        peak_time = -math.inf
        if event[KNOWN] == 0:
            kind = int(event[IS_BETWEEN])
            guess = last_depths[kind] if last_depths[kind] > 0 else event[SIGMA]
            peak_time = _follow_peak(heat, event, melting, guess, last_lag_shares[kind], found)
            usual = _usual_lag(event, found[DEPTH], heat.young.rule.diffusivity)
            last_depths[kind] = found[DEPTH]
            last_lag_shares[kind] = min(max((peak_time - event[TIME]) / usual, 0.0), 4.0)
        for _ in range(_TRIES):
            if found[CUT_OFF] or found[DEPTH] >= melting.thickness or math.isnan(peak_time):
                break
            peak_time = _follow_another_peak(heat, event, melting, peak_time, found)
    return results


@inlined_subkernel
def _look(heat: LocalHeat, event: Floats, depth: float, time: float) -> _Look:
    """The pass's column, `depth` m down at `time` s."""
    temperature, slope = temperature_at(heat, event[X], event[Y], -depth, time)
    return _Look(time, temperature, slope)


@subkernel
def _usual_lag(event: Floats, depth: float, diffusivity: float) -> float:
    """About how long (s) after the pass a point peaks that is `depth` m down.

    Beside a line of heat that is (depth² + distance²) / (4 κ), from when the heat has been put in.
    """
    arrival = (depth * depth + event[DISTANCE] * event[DISTANCE]) / (4 * diffusivity)
    return _beam_lag(event, diffusivity) + arrival


@subkernel
def _beam_lag(event: Floats, diffusivity: float) -> float:
    """About how long (s) after the pass a point in the beam peaks: 0.7 min(σ / v, σ² / (2 κ))."""
    return 0.7 * min(event[CROSSING], event[SIGMA] ** 2 / (2 * diffusivity))


@subkernel
def _margin(depth: float) -> float:
    """The error (m) that is promised: 1 µm or 1 %."""
    return max(1e-6, 0.01 * depth)


@subkernel
def _follow_another_peak(
    heat: LocalHeat, event: Floats, melting: Melting, known_time: float, found: Floats
) -> float:
    """Look through the pass's time at the depth found, for a peak besides that at `known_time`.

    Returns the time (s) of the first one that melts deeper, or NaN if none does.
    """
    depth = min(max(found[DEPTH], _TOP), -heat.old.ends[2, 0])
    margin = _margin(depth)
    melting_rise = max(melting.liquidus - melting.base, 1e-3)
    diffusivity = heat.young.rule.diffusivity
    usual = _usual_lag(event, depth, diffusivity)
    window_end = min(heat.old.ends[3, 1], melting.until)
    last = min(window_end, max(event[FOLLOWING], event[TIME]))
    # Heat that the beam puts in right at the point need not travel to it.
    is_beside = event[DISTANCE] > 3 * event[SIGMA]
    travel = math.hypot(event[DISTANCE] * is_beside, depth * (depth > 4 * melting.depth_sigma))
    # On the falling heat of earlier passes, a peak comes well before its usual lag.
    lag = _beam_lag(event, diffusivity) + 0.2 * travel**2 / (4 * diffusivity)
    look = _look(heat, event, depth, min(event[TIME] + lag * is_beside, last))
    before = _Look(look.time, -math.inf, 0.0)
    while True:
        here = look.temperature
        nearness = (here - melting.base) / melting_rise
        found[NEARNESS] = max(found[NEARNESS], nearness)
        waited = (look.time - event[TIME]) / usual
        has_passed = waited > 0.5 and look.time > event[TIME] + 2 * event[CROSSING]
        is_over = look.time >= last or (has_passed and nearness < 0.7)
        is_over |= here < before.temperature and waited > (4 if nearness > 0.75 else 1)
        ratio = _FINE_RATIO if nearness > 0.9 else _RATIO
        next_lag = _next_lag(look.time - event[TIME], lag, last - event[TIME], ratio)
        later = min(event[TIME] + next_lag, last)
        after = _Look(later, -math.inf, 0.0) if is_over else _look(heat, event, depth, later)
        # Between its neighbours, a peak may be this much higher than the look that was hottest.
        hidden = min(here - min(before.temperature, after.temperature), _MOST_HIDDEN * melting_rise)
        may_melt = here + hidden > melting.liquidus or (look.time >= window_end and nearness > 0.8)
        is_known = before.time <= known_time <= later
        is_known &= here < melting.liquidus + look.slope * margin / 2
        if here >= max(before.temperature, after.temperature) and may_melt and not is_known:
            peak_time = _follow_peak(heat, event, melting, depth, waited, found)
            if found[CUT_OFF] or found[DEPTH] > depth + margin / 4:
                return peak_time
        if is_over:
            return math.nan
        before = look
        look = after


@subkernel
def _next_lag(lag: float, first: float, last: float, ratio: float) -> float:
    """The ladder's rung (s) after `lag`. The last two steps are equal, or a peak could hide."""
    if ratio * lag < last < ratio**2 * lag:
        return math.sqrt(lag * last)
    return max(first, ratio * lag, 1e-9)  # s; a smaller step could round to none


@subkernel
def _follow_peak(
    heat: LocalHeat, event: Floats, melting: Melting, depth: float, lag_share: float, found: Floats
) -> float:
    """Follow one peak down to the liquidus, and improve `found`. Returns the peak's time (s).

    The peak is the one nearest to `lag_share` of the usual lag, at `depth` (m). Newton's steps are
    kept between a depth that is molten and one that is solid; where one would leave, that is
    halved.
    """
    floor = min(-heat.old.ends[2, 0], melting.thickness)
    least = max(found[DEPTH], _TOP)
    melting_rise = max(melting.liquidus - melting.base, 1e-3)
    molten = 0.0
    solid = math.inf
    for _ in range(_TRIES):
        depth = min(max(depth, least), floor)
        lag = _usual_lag(event, depth, heat.young.rule.diffusivity)
        peak = _peak_near(heat, event, melting, depth, lag_share * lag, depth <= least)
        if peak.time >= event[HANDOVER]:  # still getting hotter: the nearer pass will melt deeper
            nearness = 0.0
            break
        # Too deep down, the search may have gone over to another peak.
        if peak.temperature > melting.liquidus or molten == 0:
            lag_share = (peak.time - event[TIME]) / lag
        rise = max(peak.temperature - melting.base, 1.0)
        nearness = rise / melting_rise
        is_late = heat.old.ends[3, 1] <= peak.time < melting.until and nearness > 0.8
        found[CUT_OFF] = is_late or (depth == floor < melting.thickness and nearness > 1)
        if nearness > 1:
            molten = depth
        else:
            solid = depth
        if found[CUT_OFF] or molten == floor or solid <= least or solid - molten < 2e-7:
            break
        step = step_to_liquidus(rise, melting_rise, peak.slope)
        target = depth + min(step, depth + 5e-6)
        if -depth / 3 < step < depth:  # the logarithm is straighter still against z²
            target = math.sqrt(depth * (depth + 2 * step))
        if abs(step) < 0.02 * depth + 3e-7 and least < target < floor:
            molten = min(max(target, molten), solid)
            nearness = 1.0
            break
        depth = target if molten < max(target, _TOP) < solid else (molten + solid) / 2
    found[DEPTH] = max(found[DEPTH], molten)
    found[NEARNESS] = max(found[NEARNESS], nearness)
    return peak.time


@subkernel
def _peak_near(
    heat: LocalHeat, event: Floats, melting: Melting, depth: float, lag: float, must_melt: bool
) -> _Look:
    """The peak in time, `depth` m down, that is nearest to `lag` s after the pass.

    Three looks climb and close in until a parabola through them is good enough. If the peak
    `must_melt` to be of use, one that falls well short is left rough.
    """
    first = max(heat.old.ends[3, 0], event[TIME] - event[CROSSING])
    last = min(heat.old.ends[3, 1], melting.until, event[HANDOVER])
    step = 0.1 * max(lag, 0.7 * event[CROSSING] * (1 + depth / event[SIGMA]))
    step = min(step, (last - first) / 2)
    time = min(max(event[TIME] + lag, first + step), last - step)
    early = _look(heat, event, depth, time - step)
    middle = _look(heat, event, depth, time)
    late = _look(heat, event, depth, time + step)
    for _ in range(_TRIES):
        time = _uphill_time(early, middle, late, first, last)
        if math.isnan(time):
            if _is_hottest(late, early, middle) and late.time >= event[HANDOVER]:
                break
            time = _closer_time(early, middle, late, depth, melting.liquidus * must_melt)
        if math.isnan(time):
            break
        early, middle, late = _with_look(early, middle, late, _look(heat, event, depth, time))
    return _summit(early, middle, late)


@inlined_subkernel
def _is_hottest(look: _Look, one: _Look, other: _Look) -> bool:
    """Whether `look` is hotter than both others."""
    return look.temperature > max(one.temperature, other.temperature)


@subkernel
def _uphill_time(early: _Look, middle: _Look, late: _Look, first: float, last: float) -> float:
    """A time (s) past the end that is hottest, from `first` to `last`; NaN if there is none."""
    if _is_hottest(early, middle, late) and early.time > first:
        return max(early.time - 1.6 * (middle.time - early.time), first)
    if _is_hottest(late, early, middle) and late.time < last:
        return min(late.time + 1.6 * (late.time - middle.time), last)
    return math.nan


@subkernel
def _closer_time(early: _Look, middle: _Look, late: _Look, depth: float, needed: float) -> float:
    """A time (s) that narrows three looks at `depth` (m) down; NaN if they are close enough.

    They are if they differ by less than the promised error in depth is worth, or if the peak
    cannot reach the temperature (K) that is `needed`.
    """
    before = middle.time - early.time
    after = late.time - middle.time
    if max(before, after) > 2.1 * min(before, after):  # a lopsided parabola cannot be trusted
        return (middle.time + (early.time if before > after else late.time)) / 2
    hotter_end = max(early.temperature, late.temperature)
    coldest = min(early.temperature, middle.temperature, late.temperature)
    spread = max(hotter_end, middle.temperature) - coldest
    is_flat = spread < max(middle.slope * 1.2 * _margin(depth), 0.02)
    if is_flat or middle.temperature + 2 * spread < needed:
        return math.nan
    if hotter_end > middle.temperature:  # the peak is at a limit of the time
        return (middle.time + (early if early.temperature > late.temperature else late).time) / 2
    return (middle.time + (early if early.temperature < late.temperature else late).time) / 2


@subkernel
def _with_look(early: _Look, middle: _Look, late: _Look, new: _Look) -> tuple[_Look, _Look, _Look]:
    """The three of four looks that hold the peak best, in order of time."""
    if new.time < early.time:
        return new, early, middle
    if new.time > late.time:
        return middle, late, new
    if new.temperature > middle.temperature:
        return (early, new, middle) if new.time < middle.time else (middle, new, late)
    return (new, middle, late) if new.time < middle.time else (early, middle, new)


@subkernel
def _summit(early: _Look, middle: _Look, late: _Look) -> _Look:
    """The top of the parabola through three looks; or an end, if that is hotter than the middle.

    T = T_middle + tilt · s − bend · s², with s the time since the middle, peaks at tilt / (2 bend).
    """
    if max(early.temperature, late.temperature) > middle.temperature:
        return early if early.temperature > late.temperature else late
    rising = (middle.temperature - early.temperature) / (middle.time - early.time)
    falling = (late.temperature - middle.temperature) / (late.time - middle.time)
    bend = (rising - falling) / (late.time - early.time) + 1e-300
    tilt = rising - bend * (middle.time - early.time)
    temperature = middle.temperature + tilt * tilt / (4 * bend)
    return _Look(middle.time + tilt / (2 * bend), temperature, middle.slope)

"""A search for the order and directions of a few dozen tracks, by simulated annealing.

It judges by a quick preheat: each track is a row of puffs, and only the latest few hundred count.
"""

import math
from typing import NamedTuple

import numpy as np

from gflux.solver.evaluate.points import bells
from gflux.solver.jit.compiled import kernel, subkernel
from gflux.solver.jit.lanes import WIDTH, filled, load, total, where
from gflux.solver.quadrature.puffs import DEPTH_VARIANCE, VARIANCE, WEIGHT, X, Y
from gflux.solver.segments import Floats, Singles
from gflux.tuning.optimize.path.pieces import Indices
from gflux.tuning.optimize.path.tracks import TOUCHING, Jumps

# After a cloud's own columns, a puff has its time in its track, and how long before that the
# preheat is taken there, or NaN if it is not.
TIME, LEAD = WEIGHT + 1, WEIGHT + 2
NUMBER = LEAD  # in the cloud, that row counts the puffs
MEMORY = 384  # puffs

_NORM = 16  # the preheats are judged by this norm, which is near their maximum but smooth
_TIME_WEIGHT = 0.2  # a relative change in time counts as this much of one in preheat
_WARMEST, _COLDEST = 0.03, 0.001  # the relative setbacks that are usually let through


class TrackGroup(NamedTuple):
    """A sequence holds 2 · track, plus 1 if it is reversed. Only its `free` slots may change,
    and only their preheat counts; the whole may take `longest` s."""

    puffs: Floats  # (puff, column), as in a cloud
    first: Indices  # each track's first puff
    ends: Floats  # (track, start or end, x or y), m
    durations: Floats
    pauses: Floats  # before each slot
    jumps: Jumps
    spreading: float  # twice the diffusivity, mm²/s
    free: tuple[int, int]
    longest: float


@kernel
def anneal(block: TrackGroup, sequence: Indices, draws: Floats, enough: float) -> Floats:
    """Improve `sequence` in place, with one trial for each row of four uniform `draws`, until the
    worst preheat is `enough` (K). Returns that worst rise, the cost, and the time (s) it takes."""
    # For each slot: its start, the sum of its preheats' powers, and the worst of them.
    now, tried = np.zeros((3, len(sequence))), np.zeros((3, len(sequence)))
    cloud = np.zeros((NUMBER + 1, len(block.puffs) + WIDTH), np.float32)
    for n in range(cloud.shape[1]):
        cloud[NUMBER, n] = n
    current, trial = sequence.copy(), sequence.copy()
    time = _schedule(block, current, now[0])
    cost = _cost(block, current, now, (0, math.inf), cloud) + _TIME_WEIGHT * math.log(time + 1e-30)
    best = np.array([now[2].max(), cost if time <= block.longest else math.inf, time])
    for n in range(len(draws)):
        if best[0] <= enough:
            break
        for slot in range(len(trial)):
            trial[slot], tried[1, slot], tried[2, slot] = current[slot], now[1, slot], now[2, slot]
        changed = _change(trial, block.free, draws[n])
        time = _schedule(block, trial, tried[0])
        if time > block.longest:
            continue
        warmth = _WARMEST * (_COLDEST / _WARMEST) ** (n / len(draws))
        for_time = _TIME_WEIGHT * math.log(time + 1e-30)
        allowed = cost - warmth * math.log(1 - draws[n, 3]) - for_time
        found = _cost(block, trial, tried, (changed, allowed), cloud)
        if found < allowed:
            current, trial, now, tried, cost = trial, current, tried, now, found + for_time
            if cost < best[1]:
                best[0], best[1], best[2] = now[2].max(), cost, time
                for slot in range(len(trial)):
                    sequence[slot] = current[slot]
    return best


@subkernel
def _change(sequence: Indices, free: tuple[int, int], draw: Floats) -> int:
    """Reverse, swap or move tracks, or run some of them backwards. Returns the first changed."""
    one, other = (
        free[0] + int(draw[0] * (free[1] - free[0])),
        free[0] + int(draw[1] * (free[1] - free[0])),
    )
    kind, turn = divmod(int(draw[2] * 14), 2)
    if kind == 0:
        sequence[one] ^= 1
        return one
    low, high = min(one, other), max(one, other)
    if kind <= 2:
        sequence[one], sequence[other] = sequence[other] ^ turn, sequence[one] ^ turn
    elif kind <= 4:
        moved, way = sequence[one], 1 if other > one else -1
        for slot in range(one, other, way):
            sequence[slot] = sequence[slot + way]
        sequence[other] = moved ^ turn
    elif kind == 5:
        for k in range((high - low) // 2 + 1):
            left, right = sequence[low + k], sequence[high - k]
            sequence[low + k], sequence[high - k] = right ^ turn, left ^ turn
    else:
        for slot in range(low, high + 1):
            sequence[slot] ^= 1
    return low


@subkernel
def _schedule(block: TrackGroup, sequence: Indices, starts: Floats) -> float:
    time, ends = 0.0, block.ends
    for slot in range(len(sequence)):
        track, back = sequence[slot] >> 1, sequence[slot] & 1
        if slot:
            last, far = sequence[slot - 1] >> 1, 1 - (sequence[slot - 1] & 1)
            dx = ends[track, back, 0] - ends[last, far, 0]
            dy = ends[track, back, 1] - ends[last, far, 1]
            distance = math.sqrt(dx * dx + dy * dy)
            time += distance / block.jumps.speed + block.jumps.turn * (distance > TOUCHING)
            time += block.pauses[slot]
        starts[slot] = time
        time += block.durations[track]
    return time


@subkernel
def _cost(
    block: TrackGroup, sequence: Indices, slots: Floats, limits: tuple[int, float], cloud: Singles
) -> float:
    """The log of the preheats' norm. `limits` are the first slot whose entries in `slots` are out
    of date, and a cost beyond which the sum is given up."""
    puffs, count, powers, most = block.puffs, 0, 1e-300, math.exp(_NORM * limits[1])
    for slot in range(block.free[1]):
        track, back, earlier = sequence[slot] >> 1, sequence[slot] & 1, count
        is_new = slot >= max(limits[0], block.free[0])
        if is_new:
            slots[1, slot] = slots[2, slot] = 0.0
        first, last = block.first[track], block.first[track + 1] - 1
        for k in range(last + 1 - first):
            n = last - k if back else first + k
            into = block.durations[track] - puffs[n, TIME] if back else puffs[n, TIME]
            # A puff is entered as it would have been at time 0, so that all spread alike.
            spread = block.spreading * (slots[0, slot] + into)
            cloud[X, count], cloud[Y, count] = puffs[n, X], puffs[n, Y]
            cloud[VARIANCE, count] = puffs[n, VARIANCE] - spread
            cloud[DEPTH_VARIANCE, count] = puffs[n, DEPTH_VARIANCE] - spread
            cloud[WEIGHT, count], cloud[TIME, count] = puffs[n, WEIGHT], spread
            count += 1
            if is_new and puffs[n, LEAD] >= 0:
                spread -= block.spreading * puffs[n, LEAD]
                rise = _rise(cloud, earlier, puffs[n, X], puffs[n, Y], spread)
                slots[1, slot] += rise**_NORM
                slots[2, slot] = max(slots[2, slot], rise)
        powers += slots[1, slot]
        if powers > most:
            return math.inf
    return math.log(powers) / _NORM


@subkernel
def _rise(cloud: Singles, count: int, x: float, y: float, spread: float) -> float:
    """From the latest of the first `count` puffs, if they have been put in by then."""
    while count and cloud[TIME, count - 1] >= spread:
        count -= 1
    rise = filled(0.0)
    for first in range(max(count - MEMORY, 0), count, WIDTH):
        heat = bells(cloud, first, x, y, 0.0, spread)[0]
        rise += where(load(cloud, (NUMBER, first)) < count, heat, 0.0)
    return 1.0 * total(rise)

"""A search for the order and directions of a few dozen tracks, by simulated annealing.

A *sequence* has a slot for each track, in the order of scanning. A slot holds 2 · track, plus 1 if
the track is reversed. Sequences are judged by a quick preheat: each track is a row of puffs, and
only the latest few hundred count.
"""

import math
from typing import NamedTuple

import numpy as np

from gflux.solver.evaluate.points import bells
from gflux.solver.jit.compiled import kernel, subkernel
from gflux.solver.jit.lanes import WIDTH, filled, load, total, where
from gflux.solver.quadrature.puffs import DEPTH_VARIANCE, VARIANCE, WEIGHT, X, Y
from gflux.solver.segments import Floats, Singles
from gflux.solver.tracks import TOUCHING
from gflux.tuning.optimize.path.pieces import Indices
from gflux.tuning.optimize.path.tracks import Jumps

# Columns of a puff, after those of a cloud.
TIME = WEIGHT + 1  # s from its track's start
LEAD = WEIGHT + 2  # how long (s) before that the preheat is taken there; NaN if it is not
_NUMBER = LEAD  # in the cloud, that row counts the puffs
MEMORY = 384  # puffs

# Rows of a score, which has a column for each slot: when it starts (s), the sum of its preheats
# to the power _NORM, and the worst of them (K).
_START, _POWERS, _WORST = range(3)

_NORM = 16  # the preheats are judged by this norm, which is near their maximum but smooth
_TIME_WEIGHT = 0.2  # a relative change in time counts as this much of one in preheat
_FIRST_SETBACK = 0.03  # the rise in cost that is usually let through, at first
_LAST_SETBACK = 0.001


class Block(NamedTuple):
    """Tracks that are reordered together, with some before and after them that stay."""

    puffs: Floats  # (puff, column), in mm as in a cloud
    first_puff: Indices  # of each track
    ends: Floats  # (track, start or end, x or y), m
    durations: Floats  # of each track, s
    pauses: Floats  # before each slot, s
    jumps: Jumps
    spreading: float  # twice the diffusivity, mm²/s
    free_from: int  # only the slots from here may change, and only their preheat counts
    free_until: int
    longest: float  # s that the whole may take


class Rating(NamedTuple):
    """Of a sequence: the worst preheat's rise (K), the cost, and the time that it takes (s)."""

    worst: float
    cost: float
    time: float


@kernel
def anneal(block: Block, sequence: Indices, draws: Floats, enough: float) -> Rating:
    """Improve `sequence` in place, until its worst preheat's rise is `enough` (K).

    It lowers  cost = log ‖rises‖₁₆ + 0.2 log time.  There is one trial for each row of uniform
    `draws`, shape (trial, 4). A trial is taken with the chance exp(−Δcost / setback), where the
    setback shrinks geometrically.
    """
    score = np.zeros((3, len(sequence)))
    trial_score = np.zeros((3, len(sequence)))
    cloud = np.zeros((_NUMBER + 1, len(block.puffs) + WIDTH), np.float32)
    for n in range(cloud.shape[1]):
        cloud[_NUMBER, n] = n
    current = sequence.copy()
    trial = sequence.copy()
    time = _schedule(block, current, score[_START])
    cost = _heat_cost(block, current, score, 0, math.inf, cloud)
    cost += _TIME_WEIGHT * math.log(time + 1e-30)
    best = Rating(score[_WORST].max(), cost if time <= block.longest else math.inf, time)
    for n in range(len(draws)):
        if best.worst <= enough:
            break
        for slot in range(len(trial)):
            trial[slot] = current[slot]
            trial_score[_POWERS, slot] = score[_POWERS, slot]
            trial_score[_WORST, slot] = score[_WORST, slot]
        changed = _change(block, trial, draws[n])
        time = _schedule(block, trial, trial_score[_START])
        if time > block.longest:
            continue
        setback = _FIRST_SETBACK * (_LAST_SETBACK / _FIRST_SETBACK) ** (n / len(draws))
        time_cost = _TIME_WEIGHT * math.log(time + 1e-30)
        allowed = cost - setback * math.log(1 - draws[n, 3]) - time_cost
        heat_cost = _heat_cost(block, trial, trial_score, changed, allowed, cloud)
        if heat_cost < allowed:
            current, trial = trial, current
            score, trial_score = trial_score, score
            cost = heat_cost + time_cost
            if cost < best.cost:
                best = Rating(score[_WORST].max(), cost, time)
                for slot in range(len(trial)):
                    sequence[slot] = current[slot]
    return best


@subkernel
def _change(block: Block, sequence: Indices, draw: Floats) -> int:
    """Make the change that three uniform numbers choose. Returns the first slot changed."""
    one = block.free_from + int(draw[0] * (block.free_until - block.free_from))
    other = block.free_from + int(draw[1] * (block.free_until - block.free_from))
    kind, turn = divmod(int(draw[2] * 14), 2)
    if kind == 0:  # reverse one track
        sequence[one] ^= 1
        return one
    low = min(one, other)
    high = max(one, other)
    if kind <= 2:  # swap two
        sequence[one], sequence[other] = sequence[other] ^ turn, sequence[one] ^ turn
    elif kind <= 4:  # move one
        moved = sequence[one]
        way = 1 if other > one else -1
        for slot in range(one, other, way):
            sequence[slot] = sequence[slot + way]
        sequence[other] = moved ^ turn
    elif kind == 5:  # scan a run of them last to first
        for left in range(low, (low + high) // 2 + 1):
            right = low + high - left
            sequence[left], sequence[right] = sequence[right] ^ turn, sequence[left] ^ turn
    else:  # reverse each of a run
        for slot in range(low, high + 1):
            sequence[slot] ^= 1
    return low


@subkernel
def _schedule(block: Block, sequence: Indices, starts: Floats) -> float:
    """Fill in when each slot starts (s), after its jump and its pause. Returns the last's end."""
    time = 0.0
    for slot in range(len(sequence)):
        track, backwards = divmod(sequence[slot], 2)
        if slot:
            last, last_backwards = divmod(sequence[slot - 1], 2)
            dx = block.ends[track, backwards, 0] - block.ends[last, 1 - last_backwards, 0]
            dy = block.ends[track, backwards, 1] - block.ends[last, 1 - last_backwards, 1]
            distance = math.sqrt(dx * dx + dy * dy)
            time += distance / block.jumps.speed + block.jumps.turn * (distance > TOUCHING)
            time += block.pauses[slot]
        starts[slot] = time
        time += block.durations[track]
    return time


@subkernel
def _heat_cost(
    block: Block, sequence: Indices, score: Floats, changed: int, allowed: float, cloud: Singles
) -> float:
    """log ‖rises‖₁₆ of the free slots' preheats (K), or inf as soon as it passes `allowed`.

    `score` is brought up to date from the slot `changed` on. `cloud` is room for all puffs.
    """
    puffs = block.puffs
    count = 0
    powers = 1e-300
    most = math.exp(_NORM * allowed)
    for slot in range(block.free_until):
        track, backwards = divmod(sequence[slot], 2)
        earlier = count
        is_stale = slot >= max(changed, block.free_from)
        if is_stale:
            score[_POWERS, slot] = score[_WORST, slot] = 0.0
        first = block.first_puff[track]
        last = block.first_puff[track + 1] - 1
        for k in range(last + 1 - first):
            n = last - k if backwards else first + k
            into = block.durations[track] - puffs[n, TIME] if backwards else puffs[n, TIME]
            # A puff is entered as it would have been at time 0, so that all spread alike.
            spread = block.spreading * (score[_START, slot] + into)
            cloud[X, count] = puffs[n, X]
            cloud[Y, count] = puffs[n, Y]
            cloud[VARIANCE, count] = puffs[n, VARIANCE] - spread
            cloud[DEPTH_VARIANCE, count] = puffs[n, DEPTH_VARIANCE] - spread
            cloud[WEIGHT, count] = puffs[n, WEIGHT]
            cloud[TIME, count] = spread
            count += 1
            if is_stale and puffs[n, LEAD] >= 0:
                spread -= block.spreading * puffs[n, LEAD]
                rise = _rise(cloud, earlier, puffs[n, X], puffs[n, Y], spread)
                score[_POWERS, slot] += rise**_NORM
                score[_WORST, slot] = max(score[_WORST, slot], rise)
        powers += score[_POWERS, slot]
        if powers > most:
            return math.inf
    return math.log(powers) / _NORM


@subkernel
def _rise(cloud: Singles, count: int, x: float, y: float, spread: float) -> float:
    """The rise (K) at (x, y) in mm, at the time t for which 2 α t is `spread` (mm²).

    It sums the latest of the first `count` puffs that have been put in by then.
    """
    while count and cloud[TIME, count - 1] >= spread:
        count -= 1
    rise = filled(0.0)
    for first in range(max(count - MEMORY, 0), count, WIDTH):
        heat = bells(cloud, first, x, y, 0.0, spread)[0]
        rise += where(load(cloud, (_NUMBER, first)) < count, heat, 0.0)
    return 1.0 * total(rise)

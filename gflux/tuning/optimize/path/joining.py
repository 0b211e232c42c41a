"""Puts a tuned layer together again, in as few segments as its goals allow."""

from dataclasses import replace

import numpy as np

from gflux.case.settings import Optimize
from gflux.solver.jit.compiled import kernel
from gflux.solver.segments import Flags, Floats, Segments
from gflux.tuning.optimize.path.bounds import (
    POWER,
    SIGMA,
    is_tuned,
    parameter_bounds,
    with_parameters,
)
from gflux.tuning.optimize.path.pieces import Pieces

# How far a parameter may be moved, as a share, to be like that of the pieces next to it.
_SLACK = 0.01
_SLACK_AT_ENDS = 0.03  # of a track; twice that, if the whole track can then stay as it is
_SLACK_UNDER_CAP = 0.005  # only to the cooler side


def evened(pieces: Pieces, logs: Floats, goals: Optimize) -> Floats:
    """`logs`, with one value for each run of a track's pieces that are alike, and 0 if it may."""
    by_track = np.argsort(pieces.track, kind="stable")
    logs = logs[by_track]
    opens_track = np.diff(pieces.track[by_track], prepend=-1) > 0
    if goals.max_temperature is None:
        is_end = (opens_track | np.roll(opens_track, -1))[:, None]
        below = above = np.where(is_end, _SLACK_AT_ENDS, _SLACK)
        track = np.cumsum(opens_track) - 1
        must_change = (np.abs(logs) > np.where(is_end, 2 * _SLACK_AT_ENDS, _SLACK)).any(axis=1)
        logs = logs * (np.bincount(track, must_change) > 0)[track, None]
    else:
        slack = _SLACK_UNDER_CAP * logs.any(axis=1, keepdims=True)
        below = slack * (np.arange(3) != SIGMA)
        above = slack * (np.arange(3) == SIGMA)
    low = np.minimum(np.maximum(logs - below, pieces.low[by_track]), logs)
    high = np.maximum(np.minimum(logs + above, pieces.high[by_track]), logs)
    opens_run = _run_heads(low, high, opens_track)
    heads = np.flatnonzero(opens_run)
    run = np.cumsum(opens_run) - 1
    low = np.maximum.reduceat(low, heads)
    high = np.minimum.reduceat(high, heads)
    mean = np.add.reduceat(logs, heads) / np.bincount(run)[:, None]
    may_stay = ((low <= 0) & (high >= 0)).all(axis=1, keepdims=True)
    return np.where(may_stay, 0.0, mean.clip(low, high))[run][np.argsort(by_track)]


@kernel
def _run_heads(low: Floats, high: Floats, opens_track: Flags) -> Flags:
    """Whether each piece opens a run, so that in each run max(`low`) ≤ min(`high`).

    `low` and `high` are the logs that each piece may take, shape (piece, 3).
    """
    opens_run = opens_track.copy()
    run_low = np.empty(3)
    run_high = np.empty(3)
    for n in range(len(low)):
        for k in range(3):
            opens_run[n] |= low[n, k] > run_high[k] or high[n, k] < run_low[k]
        for k in range(3):
            run_low[k] = low[n, k] if opens_run[n] else max(run_low[k], low[n, k])
            run_high[k] = high[n, k] if opens_run[n] else min(run_high[k], high[n, k])
    return opens_run


def applied(pieces: Pieces, logs: Floats, goals: Optimize) -> Segments:
    """The pieces' segments with their factors, within the bounds and at whole steps of power."""
    values, low, high = parameter_bounds(pieces.segments, goals)
    values[: len(pieces.lit)] *= np.exp(logs[pieces.owner])
    if step := goals.power_step:
        rounding = 0.5 if goals.max_temperature is None else 1e-9  # down, under a cap
        values[:, POWER] = step * np.floor(values[:, POWER] / step + rounding)
    values = values.clip(low, high)
    if step:
        is_own = is_tuned(pieces.segments, goals)
        values[is_own, POWER] = values[is_own, POWER].round(9)
    return with_parameters(pieces.segments, values)


def rejoined(pieces: Pieces, tuned: Segments) -> Segments:
    """`applied` segments in the layer's order, as one wherever a line's parts have one beam."""
    order = np.lexsort((tuned.start, pieces.source))
    slower = (tuned.duration / pieces.segments.duration).round(6)
    labels = np.column_stack([pieces.source, tuned.power, tuned.sigma, slower])[order]
    is_head = np.diff(labels, axis=0, prepend=np.nan).any(axis=1)
    tails = tuned[order[np.roll(is_head, -1)]]
    return replace(tuned[order[is_head]], x1=tails.x1, y1=tails.y1, end=tails.end)

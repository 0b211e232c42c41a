"""A layer's rows rearranged for writing: as one list with start times, or as gapless tracks."""

import heapq
import math
from dataclasses import replace

import numpy as np

from gflux.errors import InputError
from gflux.scan.beam import clock
from gflux.scan.limits import MAX_BEAMS
from gflux.scan.moves import Moves
from gflux.solver.segments import LABELS, Segments


def as_moves(rows: Segments) -> Moves:
    """Timed rows as people write them: lines by speed, and a start only where it is needed."""
    length, duration = rows.length, rows.duration
    speed = np.divide(length, duration, out=np.full(len(rows), np.nan), where=length * duration > 0)
    # A duration is a difference of clock times. Undo that rounding where the end time is the same.
    power_of_ten = 10.0 ** (7 - np.floor(np.log10(speed)))
    tidy = np.rint(speed * power_of_ten) / power_of_ten
    speed = np.where(rows.start + length / tidy == rows.end, tidy, speed)
    follows = rows.start == np.append(0.0, rows.end[:-1])[: len(rows)]
    follows[1:] &= np.diff(rows.labels("beam")) == 0
    return Moves.of(
        *(rows.x0, rows.y0, rows.x1, rows.y1),
        speed=speed,
        duration=np.where(np.isnan(speed), duration, np.nan),
        start=np.where(follows, np.nan, rows.start),
        power=rows.power,
        sigma=rows.sigma,
        depth_sigma=rows.depths(np.nan),
        **{name: rows.labels(name) for name in LABELS},
    )


def in_one_list(moves: Moves) -> Moves:
    """The moves of one beam after another, each later beam's first row with a start time."""
    restarts = np.isnan(moves.start) & (np.diff(moves.beam, prepend=moves.beam[:1]) != 0)
    speed = np.where(np.isnan(moves.duration), moves.speed, np.nan)
    return replace(moves, start=np.where(restarts, 0.0, moves.start), speed=speed)


def _track_numbers(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Share rows out among as few beams as can run them, keeping a row after the one it follows."""
    track = np.zeros(len(start), int)
    busy: list[tuple[float, int]] = []
    free: list[int] = []
    for row in np.argsort(start, kind="stable").tolist():
        while busy and busy[0][0] <= start[row]:
            free.append(heapq.heappop(busy)[1])
        if row and end[row - 1] == start[row] and track[row - 1] in free:
            number = int(track[row - 1])
            free.remove(number)
        else:
            number = free.pop() if free else len(busy)
        if number >= MAX_BEAMS:
            raise InputError(f"more segments run at once than the limit of {MAX_BEAMS} beams")
        track[row] = number
        heapq.heappush(busy, (end[row], number))
    return track


def in_tracks(moves: Moves) -> Moves:
    """A list with start times as numbered beams, with a pause wherever one of them waits."""
    if np.isnan(moves.start).all():
        return moves
    start, end = clock(moves)
    rows = np.flatnonzero(end > start)
    track = moves.beam[rows]
    order = np.lexsort((start[rows], track))
    is_early = start[rows[order[1:]]] < end[rows[order[:-1]]]
    if (is_early & (np.diff(track[order]) == 0)).any():  # Its own beams cannot run it.
        track = _track_numbers(start[rows], end[rows])
        order = np.lexsort((start[rows], track))
    rows, track = rows[order], track[order]
    moves = replace(moves[rows], beam=track.astype(float), start=np.full(len(rows), math.nan))
    goes_on = np.append(False, track[1:] == track[:-1])
    wait = start[rows] - np.where(goes_on, np.roll(end[rows], 1), 0.0)
    at = np.flatnonzero(wait > 0)
    x, y = moves.x0[at], moves.y0[at]
    pauses = Moves.of(x, y, x, y, duration=wait[at], power=0, sigma=moves.sigma[at], beam=track[at])
    return moves.inserted(at, pauses)

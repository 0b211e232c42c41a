"""A few pieces in a row: their hottest and deepest points, and the parameters that suit them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gflux.solver.segments import Flags, Floats
from gflux.tuning.optimize.parameters.derivatives import RISE, derivatives
from gflux.tuning.optimize.parameters.earlier_heat import EarlierHeat, YoungRows, rows_of
from gflux.tuning.optimize.parameters.hottest import find_hottest, find_peak_times
from gflux.tuning.optimize.parameters.least_squares import Linear, best_step
from gflux.tuning.optimize.parameters.problem import (
    BESIDE_WEIGHT,
    TRAPPED_RESPONSE,
    Problem,
    TrappedHeat,
)
from gflux.tuning.optimize.path.bounds import DURATION, SIGMA
from gflux.tuning.optimize.path.pieces import Indices

# Weights, against an error of 1 in the log of the rise at the wanted depth.
_CAP_WEIGHT = 1000.0
_SMOOTH_WEIGHT = 0.2
_STAY_WEIGHT = 0.02
_DAMPING = 0.04
_ACROSS_TRACKS = 0.15  # of the weight on smoothness within a track

_LARGEST_STEP = 0.7
_SETTLED = 0.005  # a step so small that the linear model holds to a fraction of a kelvin
_MAX_STEPS = 20
_LOOKS = 10  # moments in each piece at which its hottest point is looked for
_NUDGES = 1e-4 * np.eye(3)[:, None]  # of the logs, for the keyhole law's derivatives
_STILL = 0.005  # of the old heat's width and horizon: points that move less feel the same of it


class _Watched(NamedTuple):
    """Depth points: each one's piece in the window, and its number, 0 under the piece itself."""

    piece: Indices
    number: Indices


@dataclass(eq=False)
class Window:
    """The `chosen` pieces of a problem, which earlier changes of speed delay by `delay` s."""

    problem: Problem
    earlier: EarlierHeat
    chosen: slice
    delay: float = 0.0
    trapped: TrappedHeat | None = None

    def __post_init__(self) -> None:
        pieces = self.problem.pieces
        first = pieces.first[self.chosen.start : self.chosen.stop + 1]
        self._segments = slice(first[0], first[-1])
        self._first = first - first[0]
        self._owner = pieces.owner[self._segments] - self.chosen.start
        self._old: tuple[Floats, Floats] | None = None

    def tune(self, logs: Floats, settled: int) -> None:
        """Improve the window's rows of the layer's `logs`; the first `settled` will be final."""
        pieces = self.problem.pieces
        is_free = (pieces.high[self.chosen] - pieces.low[self.chosen] > 1e-9).ravel()
        if not is_free.any():
            return
        watched = self._watched(settled)
        if self.problem.cap is None and not len(watched.piece):
            return
        trust = _LARGEST_STEP
        last = np.zeros(is_free.sum())
        for _ in range(_MAX_STEPS):
            step = self._step(logs, watched, is_free, trust)
            logs[self.chosen].reshape(-1)[is_free] += step
            if (size := np.abs(step).max()) < _SETTLED:
                break
            if step @ last < -0.3 * np.linalg.norm(step) * np.linalg.norm(last):  # it turns back
                trust = size / 2
            last = step

    def placed(self, logs: Floats) -> tuple[Floats, Floats]:
        """The solver's rows and each piece's (start, end) in s, with the window's `logs`."""
        pieces = self.problem.pieces
        owner = self._owner
        slower = np.exp(logs[:, DURATION])
        extra = (slower - 1) * pieces.duration[self.chosen]
        begins = pieces.start[self.chosen] + self.delay + np.cumsum(extra) - extra
        given = self.problem.absorbed[self._segments]
        into = np.array([given.start, given.end]) - pieces.start[self.chosen][owner]
        start, end = begins[owner] + into * slower[owner]
        power, sigma, depth = self.problem.absorbed_beam(self._segments, logs[owner]).T
        lit = replace(given, start=start, end=end, power=power, sigma=sigma, depth_sigma=depth)
        return rows_of(lit), np.column_stack([begins, end[self._first[1:] - 1]])

    def respond(self, logs: Floats, points: Floats) -> tuple[Floats, Floats]:
        """The rise (K) at points, and its derivatives in the logs: (point,), (point, piece, 3)."""
        rows, spans = self.placed(logs)
        young = self.earlier.with_rows(rows)
        tuned = np.full(len(young.rows), -1)
        tuned[young.tuned] = np.arange(len(rows))
        rise, of_rows, ageing = self._call(derivatives, young, points, tuned, spans)
        by_row = np.einsum("prq,lrq->prl", of_rows, self._beam_derivatives(logs))
        by_row[..., DURATION] += of_rows[..., RISE]
        slopes = np.add.reduceat(by_row, self._first[:-1], axis=1)
        slopes[..., DURATION] += ageing
        return rise + self._old_rise(points), slopes

    def _call(self, kernel: Callable[..., Any], young: YoungRows, *arguments: Any) -> Any:
        work = partial(kernel, *arguments)
        return self.earlier.with_young(young.rows, self.problem.model.rule, work)

    def _beam_derivatives(self, logs: Floats) -> Floats:
        """Of each row's log of absorbed power and its two variances; shape (log, row, 3)."""
        nudged = logs[self._owner] + np.array([_NUDGES, -_NUDGES])
        beams = self.problem.absorbed_beam(self._segments, nudged)
        up, down = np.concatenate([np.log(beams[..., :1]), beams[..., 1:] ** 2], axis=-1)
        return np.asarray((up - down) / (2 * _NUDGES.max()))

    def _old_rise(self, points: Floats) -> Floats:
        model = self.problem.model
        near = _STILL * np.array([model.old_width] * 3 + [model.horizon])
        if self._old is None or (np.abs(points - self._old[0]) > near).any():
            self._old = points, self.earlier.old_rise(points)
        return self._old[1]

    def _watched(self, settled: int) -> _Watched:
        """The depth points that peak before the window ends, and those of settled pieces."""
        problem = self.problem
        if not problem.depth:
            return _Watched(np.empty(0, int), np.empty(0, int))
        peaks = problem.pieces.middle_time[self.chosen] + problem.lag[self.chosen]
        is_seen = peaks <= problem.pieces.end[self.chosen].max()
        is_seen[:settled] = True
        is_seen &= problem.pieces.is_tuned[self.chosen]
        exists = np.isfinite(problem.depth_points[self.chosen, :, 0])
        return _Watched(*np.nonzero(is_seen[:, None] & exists))

    def _deep_points(
        self, young: YoungRows, logs: Floats, spans: Floats, watched: _Watched
    ) -> Floats:
        """The watched points, each at the time of its peak."""
        problem = self.problem
        if not problem.depth:
            return np.empty((0, 4))
        piece = watched.piece
        middle = spans[piece].mean(axis=1)
        earliest = np.where(problem.pieces.length[self.chosen][piece] > 0, middle, spans[piece, 1])
        slower = np.exp(logs[piece, DURATION] + np.maximum(logs[piece, SIGMA], 0))
        latest = middle + problem.lag[self.chosen][piece] * np.maximum(slower, 1)
        places = problem.depth_points[self.chosen][watched]
        points = np.column_stack([places, np.full(len(piece), problem.depth), earliest])
        points[:, 3] = self._call(find_peak_times, young, points, latest)
        return points

    def _log_rises(self, logs: Floats, watched: _Watched) -> Linear:
        """The log of the rise at the depth points and then at the surface's hottest ones."""
        rows, spans = self.placed(logs)
        young = self.earlier.with_rows(rows)
        points = self._deep_points(young, logs, spans, watched)
        piece = watched.piece
        if self.problem.cap is not None:
            first = self._first
            hottest = self._call(find_hottest, young, rows, first[:-1], first[1:], _LOOKS)
            owner = np.arange(len(hottest)) // 3
            is_capped = self.problem.pieces.is_tuned[self.chosen][owner]
            points = np.vstack([points, hottest[is_capped]])
            piece = np.append(piece, owner[is_capped])
        rise, slopes = self.respond(logs, points)
        x, y, depth, time = points.T
        rise += self.problem.background.at(x, y, -depth, time) - self.problem.coldest
        if self.trapped:
            extra = self.trapped.at(self.chosen.start + piece, points, spans[piece, 0])
            extra *= self.trapped.factor(self.chosen.start + piece, logs[piece])
            rise += extra
            slopes[np.arange(len(piece)), piece, :SIGMA] += TRAPPED_RESPONSE * extra[:, None]
        rise = np.maximum(rise, 1e-6)
        return Linear(slopes.reshape(len(rise), -1) / rise[:, None], np.log(rise))

    def _penalties(self, logs: Floats) -> Linear:
        """These keep pieces like the ones before them and like the given path, and steps short."""
        pieces = self.problem.pieces
        own = np.arange(self.chosen.start, self.chosen.stop)
        previous = pieces.previous[own]
        stay = _STAY_WEIGHT if self.problem.depth else 1.0
        smooth = _SMOOTH_WEIGHT if self.problem.depth else 0.5
        weights = smooth * np.where(pieces.track[previous] == pieces.track[own], 1, _ACROSS_TRACKS)
        weights[(previous < 0) | ~pieces.is_tuned[previous] | ~pieces.is_tuned[own]] = 0
        identity = np.eye(len(own))
        differences = weights[:, None] * (identity - (previous[:, None] == own))
        slopes = np.concatenate([differences, stay * identity, _DAMPING * identity])
        changes = weights[:, None] * (logs[own] - logs[previous])
        values = np.concatenate([changes, stay * logs[own], 0 * changes])
        return Linear(np.kron(slopes, np.eye(3)), values.ravel())

    def _step(self, logs: Floats, watched: _Watched, is_free: Flags, trust: float) -> Floats:
        """The depth under each piece is an aim; the depths beside it and the cap are limits."""
        problem = self.problem
        slopes, errors = self._log_rises(logs[self.chosen], watched)
        slopes = slopes[:, is_free]
        deep = len(watched.piece)
        # A depth far out of reach must not outweigh the cap.
        errors[:deep] = np.clip(errors[:deep] - np.log(problem.melting_rise), -1, 1)
        errors[deep:] -= np.log((problem.cap or np.inf) - problem.coldest)
        weights = np.where(np.arange(len(errors)) < deep, BESIDE_WEIGHT, _CAP_WEIGHT)
        is_aim = np.append(watched.number == 0, np.zeros(len(errors) - deep, bool))
        penalties = self._penalties(logs)
        aims = Linear(
            np.concatenate([slopes[is_aim], penalties.slopes[:, is_free]]),
            np.append(errors[is_aim], penalties.values),
        )
        low, high = (
            np.clip((bound[self.chosen] - logs[self.chosen]).ravel()[is_free], -trust, trust)
            for bound in (problem.pieces.low, problem.pieces.high)
        )
        limits = Linear(slopes[~is_aim], errors[~is_aim])
        return best_step(aims, limits, weights[~is_aim], low, high)

"""The heat that a layer's finished pieces leave behind, in the solver's own forms."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from gflux.solver.along.windows import windows
from gflux.solver.background import Background
from gflux.solver.evaluate.old_heat import OldHeat, old_at, to_column, to_line
from gflux.solver.evaluate.young_heat import YoungHeat, with_young_heat
from gflux.solver.history.heat import Heat
from gflux.solver.history.past import Past
from gflux.solver.history.pyramid import ScheduledPatch
from gflux.solver.jit.compiled import kernel
from gflux.solver.quadrature.model import Model, QuadratureRule
from gflux.solver.rows import END, START, as_rows, in_order
from gflux.solver.segments import Floats, Segments
from gflux.tuning.optimize.path.pieces import Indices

T = TypeVar("T")

_OLD_ERROR = 1e-4  # relative, of the series that holds old heat
_LEAST_SLAB = 3  # horizons; heat that is merged sooner costs more than it saves


def rows_of(lit: Segments) -> Floats:
    """Lit, absorbed segments as the solver's rows, but in their own order."""
    return as_rows(lit)[_ranks(lit.start)]


def _ranks(starts: Floats) -> Indices:
    return np.argsort(np.argsort(starts, kind="stable"))


class YoungRows(NamedTuple):
    """Earlier rows and those that are being tuned, in order of time; and where the latter are."""

    rows: Floats
    tuned: Indices


class EarlierHeat:
    """The layers below and the finished rows, which are merged once they are `slab` s old.

    Times are the layer's. Heat counts as young if it came less than a horizon before `now`.
    """

    def __init__(self, past: Past, model: Model, slab: float) -> None:
        self._model = model
        self._slab = max(slab, _LEAST_SLAB * model.horizon)
        self._merged_at = 0.0
        self._hold(past, 0.0)

    def add(self, rows: Floats, now: float) -> None:
        """Take in finished rows. Nothing before `now` (s) will be asked for again."""
        past = replace(self._past, rows=in_order(np.concatenate([self._past.rows, rows])))
        if now >= self._merged_at + 2 * self._slab:
            past = _merged(past, now, self._slab, self._model)
            self._merged_at = now
        self._hold(past, now)

    def _hold(self, past: Past, now: float) -> None:
        self._past = past
        self._now = now
        patches = tuple(ScheduledPatch(patch, -math.inf, math.inf) for patch in past.patches)
        walls = self._model.medium.walls.bounds(past.height)
        zero = Background.constant(0.0)
        self._heat = Heat(self._model, zero, past.rows, past.rows, patches, walls, 0.0, math.inf, 0)

    def with_rows(self, tuned: Floats) -> YoungRows:
        rows = np.concatenate([self._past.rows, tuned])
        return YoungRows(in_order(rows), _ranks(rows[:, START])[len(self._past.rows) :])

    def with_young(self, rows: Floats, rule: QuadratureRule, work: Callable[[YoungHeat], T]) -> T:
        """`work` with the young heat of the rows of a `YoungRows`."""
        return with_young_heat(self._heat, rows, rule, self._now - self._model.horizon, work)

    def old_rise(self, points: Floats) -> Floats:
        """The rise (K) at points from all heat that is not young."""
        rises = np.zeros(len(points))
        has_old_rows = (self._past.rows[:1, START] < self._now - self._model.horizon).any()
        if not (self._past.patches or has_old_rows):
            return rises
        points = points.copy()
        points[:, :2] = points[:, :2].clip(*self._heat.walls[:2].T)
        x, y, depth, time = points.T
        spans = np.array([x, y, np.full(len(x), self._now), time])
        for window in windows(self._heat, spans, -depth.max(), _OLD_ERROR):
            rises[window.members] = _old_rises(window.old, points[window.members])
        return rises


def _merged(past: Past, now: float, age: float, model: Model) -> Past:
    """With the rows that ended `age` s before `now` as patches, which hold from `now` on."""
    is_old = past.rows[:, END] < now - age
    merged = replace(past, rows=in_order(past.rows[is_old])).then(Past(), now, 0.0, model)
    patches = tuple(patch.shifted(-now, 0.0) for patch in merged.patches)
    return replace(past, patches=patches, rows=in_order(past.rows[~is_old]))


@kernel
def _old_rises(old: OldHeat, points: Floats) -> Floats:
    """The old heat's series (K), shape (n,), at points of shape (n, 4) that lie in its window."""
    rises = np.empty(len(points))
    for n in range(len(points)):
        to_line(old, points[n, 1])
        to_column(old, points[n, 0])
        rises[n] = old_at(old, -points[n, 2], points[n, 3])[0]
    return rises

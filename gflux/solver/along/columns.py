"""The melt depth of single columns, and the preheat of samples, on one layer's heat."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gflux.solver.along import search
from gflux.solver.along.neighbours import Indices, RowFinder
from gflux.solver.along.passes import Passes, first_passes, further_passes, melt_radius
from gflux.solver.along.samples import PathSamples
from gflux.solver.along.search import Melting, search_passes
from gflux.solver.along.windows import Window, windows
from gflux.solver.beam_shape import extent, is_round
from gflux.solver.evaluate.frames import point_temperatures
from gflux.solver.history.heat import Heat
from gflux.solver.rows import DEPTH_SIGMA, SIGMA, gaps
from gflux.solver.segments import Flags, Floats

_SINGLE_TOLERANCE = 0.05  # K; a tighter preheat takes the sum in float64
_FURTHEST = 3e-3  # m, or 10 σ if that is more: no pass further off is looked at
_ROUNDS = 8  # of looking further off
_RETRIES = 6  # of a melt that leaves its window, which is then three times as long and deep


class AlongValues(NamedTuple):
    """For each sample, in K and m."""

    preheat_temperature: Floats
    track_depth: Floats
    between_depth: Floats


def along_path(
    heat: Heat, samples: PathSamples, liquidus: float, until: float = math.inf, between: bool = True
) -> AlongValues:
    """The values at `samples` of a layer that lasts `until` s; `between` may be left NaN."""
    count, size = len(samples), float(extent(heat.model.shape, samples.sigma.max(), 10))
    furthest = max(_FURTHEST, size)
    box = (samples.x.min(), samples.x.max(), samples.y.min(), samples.y.max())
    finder = RowFinder(heat.rows[gaps(heat.rows, box) < 2 * furthest])
    halfway = finder.halfway_to_next(samples) if between else np.full((2, count), np.nan)
    beside = np.flatnonzero(~np.isnan(halfway[0]))
    places = np.hstack([[samples.x, samples.y], halfway[:, beside]])
    base = float(heat.background.uniform(samples.time[0]))
    depth_sigma = float(finder.rows[:, DEPTH_SIGMA].max())
    melting = Melting(float(liquidus), base, float(until), float(-heat.walls[2, 0]), depth_sigma)
    columns = _Columns(heat, melting, places, count)
    preheat = columns.measure(finder, samples, furthest)
    between_depth = np.full(count, np.nan)
    between_depth[beside] = columns.depth[count:]
    return AlongValues(preheat, columns.depth[:count], between_depth)


class _Columns:
    """Columns at `places` (2, n), of which the first `tracks` lie under the beam's track.

    Each is searched after every pass that may melt it deeper than it is known to be: first those
    whose own heat might, and then ever further ones while the furthest comes near to doing so.
    """

    def __init__(self, heat: Heat, melting: Melting, places: Floats, tracks: int) -> None:
        self._heat, self._melting, self._places, self._tracks = heat, melting, places, tracks
        self._rise = max(melting.liquidus - melting.base, 1.0)
        self._rule = heat.model.shape_rule(3 * self._rise)  # 1 % of a depth is 1 % of the rise
        self._usual_depth = 0.0
        self.depth, self._reach = np.zeros((2, places.shape[1]))

    def measure(self, finder: RowFinder, samples: PathSamples, furthest: float) -> Floats:
        """Find `depth`. Returns the samples' preheat, which shares the first round's windows."""
        radius = melt_radius(finder, self._heat.model.medium, 0.6 * self._rise)  # 0.4 is preheat
        self._usual_depth = float((radius + finder.rows[:, DEPTH_SIGMA]).max())
        shape = self._heat.model.shape
        own = np.minimum(radius + extent(shape, finder.rows[:, SIGMA], 1.5), furthest)
        passes, ahead = first_passes(finder, self._places, own, shape), Passes.ahead_of(samples)
        is_nearest = passes.nearest()
        passes = self._handed_over(passes, passes.only(is_nearest))
        passes.handover[is_nearest] = np.inf
        made = self._windows(passes.joined(ahead), 1.0)
        # After the nearest passes, the rest need only fall short.
        for chosen in (is_nearest, ~is_nearest):
            self._search(passes, np.append(chosen, np.zeros(len(samples), bool)), made)
        preheat, searched = self._preheat(ahead, made, len(is_nearest)), np.zeros(len(self.depth))
        for _ in range(_ROUNDS):
            reach = np.minimum(self._reach, furthest)
            further = further_passes(finder, self._places, own, searched, reach, shape)
            searched = reach
            if not len(further.column):
                break
            further, passes = self._handed_over(further, passes), passes.joined(further)
            self._search(
                further, np.ones(len(further.column), bool), self._windows(further, 1.0, made)
            )
        return preheat

    def _handed_over(self, passes: Passes, nearer: Passes) -> Passes:
        """A shaped beam's lobes follow each other too closely for that: each is searched."""
        if not is_round(self._heat.model.shape):
            return passes
        following = passes.next_arrival(passes.joined(nearer))
        return passes._replace(handover=passes.next_arrival(nearer), following=following)

    def _preheat(self, ahead: Passes, made: list[Window], first: int) -> Floats:
        """`ahead` are the windows' members from `first` on."""
        model, table = self._heat.model, self._table(ahead)
        if model.tolerance < _SINGLE_TOLERANCE:
            x, y = self._places[:, ahead.column]
            return point_temperatures(self._heat, x, y, 0.0, ahead.time)
        temperatures, table[:, search.KIND] = np.empty(len(table)), search.SURFACE
        for window in made:
            own = window.members[window.members >= first] - first
            found = window.do(model.rule, partial(search_passes, table[own], self._melting))
            temperatures[own] = found[:, search.TEMPERATURE]
        return temperatures

    def _table(self, passes: Passes) -> Floats:
        """As `search_passes` takes them."""
        column, *facts = passes
        kinds = column >= self._tracks
        return np.column_stack([*self._places[:, column], *facts, self.depth[column], kinds])

    def _search(self, passes: Passes, chosen: Flags, made: list[Window]) -> None:
        chosen[: len(passes.time)] &= passes.handover > passes.time
        cut_off = [self._deepen(w, passes, w.members[chosen[w.members]]) for w in made]
        for retry in range(1, _RETRIES + 1):
            passes = passes.only(np.concatenate([np.empty(0, int), *cut_off]))
            cut_off = [
                self._deepen(w, passes, w.members) for w in self._windows(passes, 3.0**retry)
            ]

    def _windows(
        self, passes: Passes, stretch: float, known: Sequence[Window] = ()
    ) -> list[Window]:
        """With room in time and depth for `stretch` times the usual melt."""
        model, usual = self._heat.model, self._usual_depth
        depth = min(stretch * max(3 * usual, 0.3 * model.old_width), self._melting.thickness)
        lag = 4 * passes.crossing + (usual**2 + passes.distance**2) / model.medium.diffusivity
        first = np.maximum(passes.time - passes.crossing, 0)
        last = passes.time + stretch * np.maximum(lag, 0.1 * model.horizon)
        last = np.minimum(last, np.maximum(passes.handover, passes.time))
        tolerance = np.clip(model.tolerance, _SINGLE_TOLERANCE, 0.3)
        error = float(np.clip(0.2 * tolerance / model.old_rise, 1e-9, 1e-4))
        points = np.array([*self._places[:, passes.column], first, last])
        return windows(self._heat, points, -depth, error, known)

    def _deepen(self, window: Window, passes: Passes, chosen: Indices) -> Indices:
        """Search the chosen passes, which lie in the window. Returns those that it cut off."""
        if not len(chosen):
            return chosen
        passes = passes.only(chosen)
        found = window.do(self._rule, partial(search_passes, self._table(passes), self._melting))
        np.maximum.at(self.depth, passes.column, found[:, search.DEPTH])
        # A pool is hardly wider than that; and after a pass that came near, the next may matter.
        beyond = np.where(found[:, search.NEARNESS] > search.NEAR, 2.05 * passes.distance, 0)
        reach = np.maximum(1.2 * self.depth[passes.column], beyond)
        reach += extent(self._heat.model.shape, passes.sigma, 1.5)
        np.maximum.at(self._reach, passes.column, reach)
        return chosen[found[:, search.CUT_OFF] > 0]

"""The melt depth of single columns, and the preheat of samples, on one layer's heat."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gflux.solver.along import search
from gflux.solver.along.neighbours import RowFinder
from gflux.solver.along.passes import Passes, first_passes, further_passes, melt_radius
from gflux.solver.along.samples import PathSamples
from gflux.solver.along.search import Melting, search_passes, surface_temperatures
from gflux.solver.along.windows import Window, windows
from gflux.solver.beam_shape import extent, is_round
from gflux.solver.evaluate.frames import point_temperatures
from gflux.solver.history.heat import Heat
from gflux.solver.rows import DEPTH_SIGMA, SIGMA, gaps
from gflux.solver.segments import Flags, Floats, Indices

_SINGLE_TOLERANCE = 0.05  # K; a tighter preheat takes the sum in float64
_FURTHEST = 3e-3  # m, or 10 σ if that is more: no pass further off is looked at
_NEARLY_MOLTEN = 0.93  # of the rise that melts: after such a pass, further ones may matter
_ROUNDS = 8  # of looking further off
_RETRIES = 6  # of a melt that leaves its window, which is then three times as long and deep


class AlongValues(NamedTuple):
    """For each sample, in K and m."""

    preheat_temperature: Floats
    track_depth: Floats
    between_depth: Floats


def along_path(
    heat: Heat,
    samples: PathSamples,
    liquidus: float,
    until: float = math.inf,
    tracks: Floats | None = None,
) -> AlongValues:
    """The values at `samples` of a layer that lasts `until` s.

    `tracks` are the rows that count as running beside a sample; by default all of the layer's.
    """
    count = len(samples)
    furthest = max(_FURTHEST, float(extent(heat.model.shape, samples.sigma.max(), 10)))
    box = (samples.x.min(), samples.x.max(), samples.y.min(), samples.y.max())
    finder = RowFinder(heat.rows[gaps(heat.rows, box) < 2 * furthest])
    halfway = np.full((2, count), np.nan)
    if samples.fill.any():
        near = finder if tracks is None else RowFinder(tracks[gaps(tracks, box) < furthest])
        halfway[:, samples.fill] = near.halfway_to_next(samples[samples.fill])
    beside = np.flatnonzero(~np.isnan(halfway[0]))
    places = np.hstack([[samples.x, samples.y], halfway[:, beside]])
    melting = Melting(
        liquidus=float(liquidus),
        base=float(heat.background.uniform(samples.time[0])),
        until=float(until),
        thickness=float(-heat.walls[2, 0]),
        depth_sigma=float(finder.rows[:, DEPTH_SIGMA].max()),
    )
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
        self._heat = heat
        self._melting = melting
        self._places = places
        self._tracks = tracks
        self._rise = max(melting.liquidus - melting.base, 1.0)
        self._rule = heat.model.shape_rule(3 * self._rise)  # 1 % of a depth is 1 % of the rise
        self._usual_depth = 0.0
        self.depth = np.zeros(places.shape[1])  # m
        self._reach = np.zeros(places.shape[1])  # m; how far off a pass may still matter

    def measure(self, finder: RowFinder, samples: PathSamples, furthest: float) -> Floats:
        """Find `depth`. Returns the samples' preheat, which shares the first round's windows."""
        radius = melt_radius(finder, self._heat.model.medium, 0.6 * self._rise)  # 0.4 is preheat
        self._usual_depth = float((radius + finder.rows[:, DEPTH_SIGMA]).max())
        shape = self._heat.model.shape
        row_reach = np.minimum(radius + extent(shape, finder.rows[:, SIGMA], 1.5), furthest)
        passes = first_passes(finder, self._places, row_reach, shape)
        ahead = Passes.ahead_of(samples)
        is_nearest = passes.nearest()
        passes = self._handed_over(passes, passes.only(is_nearest))
        passes.handover[is_nearest] = np.inf
        in_windows = self._windows(passes.joined(ahead), 1.0)
        # After the nearest passes, the rest need only fall short.
        for chosen in (is_nearest, ~is_nearest):
            self._search(passes, np.append(chosen, np.zeros(len(samples), bool)), in_windows)
        preheat = self._preheat(ahead, in_windows, len(is_nearest))
        searched = np.zeros(len(self.depth))
        for _ in range(_ROUNDS):
            reach = np.minimum(self._reach, furthest)
            further = further_passes(finder, self._places, row_reach, searched, reach, shape)
            searched = reach
            if not len(further.column):
                break
            nearer = passes
            passes = passes.joined(further)
            further = self._handed_over(further, nearer)
            is_chosen = np.ones(len(further.column), bool)
            self._search(further, is_chosen, self._windows(further, 1.0, in_windows))
        return preheat

    def _handed_over(self, passes: Passes, nearer: Passes) -> Passes:
        """`passes`, each to be searched only until the next of the `nearer` ones arrives.

        A shaped beam's lobes follow each other too closely for that: each is searched in full.
        """
        if not is_round(self._heat.model.shape):
            return passes
        following = passes.next_arrival(passes.joined(nearer))
        return passes._replace(handover=passes.next_arrival(nearer), following=following)

    def _preheat(self, ahead: Passes, in_windows: list[Window], first: int) -> Floats:
        """The top's temperature (K) at the moments `ahead`: the windows' points from `first`."""
        x, y = self._places[:, ahead.column]
        if self._heat.model.tolerance < _SINGLE_TOLERANCE:
            return point_temperatures(self._heat, x, y, 0.0, ahead.time)
        points = np.column_stack([x, y, ahead.time])
        temperatures = np.empty(len(points))
        for window in in_windows:
            own = window.members[window.members >= first] - first
            work = partial(surface_temperatures, points[own])
            temperatures[own] = window.do(self._heat.model.rule, work)
        return temperatures

    def _table(self, passes: Passes) -> Floats:
        """As `search_passes` takes them."""
        column, *fields = passes
        is_between = column >= self._tracks
        return np.column_stack([*self._places[:, column], *fields, self.depth[column], is_between])

    def _search(self, passes: Passes, chosen: Flags, in_windows: list[Window]) -> None:
        """Deepen the columns by the chosen passes; again in larger windows where one is cut off."""
        chosen[: len(passes.time)] &= passes.handover > passes.time
        cut_off = [self._deepen(w, passes, w.members[chosen[w.members]]) for w in in_windows]
        for retry in range(1, _RETRIES + 1):
            passes = passes.only(np.concatenate([np.empty(0, int), *cut_off]))
            cut_off = [
                self._deepen(w, passes, w.members) for w in self._windows(passes, 3.0**retry)
            ]

    def _windows(
        self, passes: Passes, stretch: float, known: Sequence[Window] = ()
    ) -> list[Window]:
        """Windows with room in time and depth for `stretch` times the passes' usual melt."""
        model = self._heat.model
        usual = self._usual_depth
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
        beyond = np.where(found[:, search.NEARNESS] > _NEARLY_MOLTEN, 2.05 * passes.distance, 0)
        reach = np.maximum(1.2 * self.depth[passes.column], beyond)
        reach += extent(self._heat.model.shape, passes.sigma, 1.5)
        np.maximum.at(self._reach, passes.column, reach)
        return chosen[found[:, search.CUT_OFF] > 0]

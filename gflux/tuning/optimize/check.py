"""Measures a layer's peak temperature, preheat and melt depth with the ordinary solver."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gflux.case.settings import Optimize
from gflux.solver.along.columns import along_path
from gflux.solver.along.samples import PathSamples, path_samples
from gflux.solver.evaluate.frames import point_temperatures
from gflux.solver.evaluate.young_heat import with_young_heat
from gflux.solver.history.heat import Heat
from gflux.solver.segments import Flags, Floats, Segments
from gflux.solver.tracks import continues
from gflux.tuning.optimize.parameters.earlier_heat import rows_of
from gflux.tuning.optimize.parameters.hottest import find_hottest
from gflux.tuning.optimize.path.pieces import Indices, Pieces, cut

_MOMENTS = 12  # in each piece, at which its hottest point is looked for
_CANDIDATES = 12  # pieces of each kind that may be the hottest, where there is no cap
_NEVER_MELTS = 1e6  # K


@dataclass(frozen=True, eq=False)
class LayerCheck:
    """Rows (x, y, value) in SI units: hot points on the surface, and depths under the tracks.

    The depths are those that a goal applies to, away from a track's ends; `solid` is how thick
    the metal is under each. `preheat` is the highest anywhere.
    """

    peaks: Floats
    depths: Floats
    solid: Floats
    preheat: float


@dataclass(frozen=True)
class Checker:
    """Samples are `step` m apart. `spot_factor` is that of the absorbed segments' sigma."""

    goals: Optimize
    liquidus: float | None
    step: float
    spot_factor: float

    def measure(self, heat: Heat, absorbed: Segments, until: float) -> LayerCheck:
        """Of a layer that lasts `until` s."""
        lit = absorbed.lit()
        samples = path_samples(lit, self.step, self.spot_factor)
        values = along_path(heat, samples, self.liquidus or _NEVER_MELTS, until, between=False)
        depths = np.column_stack([samples.x, samples.y, values.track_depth])
        depths = depths[_is_inner(lit, samples, self.goals.segment_length) & bool(self.liquidus)]
        solid = np.full(len(depths), np.inf)
        if heat.shape is not None and len(depths):
            solid = heat.shape.thickness(depths[:, 0], depths[:, 1], 2 * depths[:, 2].max() + 1e-3)
        pieces = cut(lit, Optimize(segment_length=self.goals.segment_length))
        chosen = np.arange(len(pieces))
        if self.goals.max_temperature is None:
            chosen = _likely_hottest(pieces, samples, values.preheat_temperature)
        x, y, _, time = hottest_points(heat, pieces, chosen).T
        x, y = x.clip(*heat.walls[0]), y.clip(*heat.walls[1])
        peaks = np.column_stack([x, y, point_temperatures(heat, x, y, 0.0, time)])
        return LayerCheck(peaks, depths, solid, float(values.preheat_temperature.max()))


def _is_inner(lit: Segments, samples: PathSamples, segment_length: float) -> Flags:
    """Whether each sample is a piece or 2 σ from its track's ends, or else as far as any."""
    is_head, on = ~continues(lit), lit[samples.row]
    track, behind = np.cumsum(is_head) - 1, np.cumsum(lit.length) - lit.length
    own, totals = track[samples.row], np.bincount(track, lit.length)
    along = behind[samples.row] - behind[is_head][own]
    along += np.hypot(samples.x - on.x0, samples.y - on.y0)
    from_end, innermost = np.minimum(along, totals[own] - along), np.zeros(len(totals))
    np.maximum.at(innermost, own, from_end)
    margin = np.minimum(np.maximum(2 * samples.sigma, segment_length), innermost[own])
    return np.asarray(from_end >= margin - 1e-9)


def _likely_hottest(pieces: Pieces, samples: PathSamples, preheat: Floats) -> Indices:
    """The pieces that meet the hottest metal, and of the strongest ones those that do."""
    warmth = np.interp((pieces.start + pieces.end) / 2, samples.time, preheat)
    heads = pieces.lit[pieces.first[:-1]]
    dwell = heads.duration * heads.sigma / np.maximum(heads.length, heads.sigma)
    strength = heads.power * np.sqrt(dwell) / heads.sigma / np.hypot(heads.sigma, heads.depths())
    strength *= 1000 / strength.max()  # K, roughly
    ranked = [np.argsort(-(warmth + share * strength))[:_CANDIDATES] for share in (0, 2, 5, 20)]
    return np.unique(ranked)


def hottest_points(heat: Heat, pieces: Pieces, chosen: Indices) -> Floats:
    """Three points (x, y, 0, time) for each chosen piece, one of which is its hottest."""
    rows, model = rows_of(pieces.lit), heat.model
    slots, found = pieces.start[chosen] // (model.horizon / 4), []
    for group in np.split(chosen, np.flatnonzero(np.diff(slots)) + 1):
        ranges = pieces.first[group], pieces.first[group + 1]
        work, cut_at = partial(find_hottest, rows, *ranges, _MOMENTS), pieces.start[group[0]]
        found.append(with_young_heat(heat, heat.rows, model.rule, cut_at - model.horizon, work))
    return np.concatenate(found)

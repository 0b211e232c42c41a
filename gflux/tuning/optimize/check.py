"""Checks a layer's peak temperature and melt depth against the goals, with the ordinary solver."""

from dataclasses import dataclass, replace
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
from gflux.tuning.optimize.heating import Heating, Path
from gflux.tuning.optimize.parameters.earlier_heat import rows_of
from gflux.tuning.optimize.parameters.hottest import find_hottest
from gflux.tuning.optimize.path.bounds import is_tuned
from gflux.tuning.optimize.path.pieces import Indices, Pieces, cut

NEVER_MELTS = 1e6  # K, in place of a liquidus
_LOOKS = 12  # moments in each piece at which its hottest point is looked for
_CANDIDATES = 12  # pieces of each kind that may be the hottest, where there is no cap


@dataclass(frozen=True, eq=False)
class LayerCheck:
    """Rows (x, y, value) in SI units: hot points on the surface, and depths under the tracks.

    All depths are away from a track's ends. `depths` leaves out those that melt through, and
    `goal_depths` those where the goal itself would. `preheat` is the highest of all. Only the roles
    that are tuned count.
    """

    peaks: Floats
    depths: Floats
    goal_depths: Floats
    preheat: float

    @classmethod
    def of_nothing(cls) -> "LayerCheck":
        """For a layer that has nothing to tune."""
        return cls(np.empty((0, 3)), np.empty((0, 3)), np.empty((0, 3)), 0.0)


def check_layer(
    heating: Heating, path: Path, goals: Optimize, liquidus: float | None, step: float
) -> LayerCheck:
    """At samples that are `step` m apart."""
    heat = heating.heat(path)
    lit = path.absorbed.lit()
    samples = path_samples(lit, step, heating.absorption.spot_factor)
    samples = samples[is_tuned(lit, goals)[samples.row]]
    samples = replace(samples, fill=np.zeros(len(samples), bool))  # no goal is for the gaps
    values = along_path(heat, samples, liquidus or NEVER_MELTS, heating.until(path.segments))
    is_inner = _is_inner(lit, samples, goals.segment_length) & bool(liquidus)
    depths = np.column_stack([samples.x, samples.y, values.track_depth])[is_inner]

    def in_solid(depth: Floats) -> Floats:
        if heat.shape is None:
            return depths
        inner = samples[is_inner]
        return depths[~heat.shape.melts_through(inner.x, inner.y, inner.sigma, depth)]

    pieces = cut(lit, Optimize(segment_length=goals.segment_length))
    is_own = is_tuned(pieces.lit[pieces.first[:-1]], goals)
    chosen = np.flatnonzero(is_own)
    if goals.max_temperature is None:
        chosen = _likely_hottest(pieces, is_own, samples, values.preheat_temperature)
    x, y, _, time = hottest_points(heat, pieces, chosen).T
    x = x.clip(*heat.walls[0])
    y = y.clip(*heat.walls[1])
    return LayerCheck(
        peaks=np.column_stack([x, y, point_temperatures(heat, x, y, 0.0, time)]),
        depths=in_solid(depths[:, 2]),
        goal_depths=in_solid(np.full(len(depths), goals.melt_depth or 0.0)),
        preheat=float(values.preheat_temperature.max()),
    )


def _is_inner(lit: Segments, samples: PathSamples, segment_length: float) -> Flags:
    """Whether each sample is a piece or 2 σ from its track's ends, or else as far as any."""
    is_head = ~continues(lit)
    track = np.cumsum(is_head) - 1
    lengths = np.bincount(track, lit.length)
    behind = np.cumsum(lit.length) - lit.length
    own = track[samples.row]
    along = behind[samples.row] - behind[is_head][own]
    along += np.hypot(samples.x - lit.x0[samples.row], samples.y - lit.y0[samples.row])
    from_end = np.minimum(along, lengths[own] - along)
    innermost = np.zeros(len(lengths))
    np.maximum.at(innermost, own, from_end)
    margin = np.minimum(np.maximum(2 * samples.sigma, segment_length), innermost[own])
    return np.asarray(from_end >= margin - 1e-9)


def _likely_hottest(
    pieces: Pieces, is_own: Flags, samples: PathSamples, preheat: Floats
) -> Indices:
    """The pieces that meet the hottest metal, and of the strongest ones those that do."""
    warmth = np.interp(pieces.middle_time, samples.time, preheat)
    heads = pieces.lit[pieces.first[:-1]]
    dwell = heads.duration * heads.sigma / np.maximum(heads.length, heads.sigma)
    strength = heads.power * np.sqrt(dwell) / heads.sigma / np.hypot(heads.sigma, heads.depths())
    strength *= 1000 / strength[is_own].max()  # K, roughly
    scores = [(warmth + share * strength)[is_own] for share in (0, 2, 5, 20)]
    return np.flatnonzero(is_own)[np.unique([np.argsort(-own)[:_CANDIDATES] for own in scores])]


def hottest_points(heat: Heat, pieces: Pieces, chosen: Indices) -> Floats:
    """Three points (x, y, 0, time) for each chosen piece, one of which is its hottest."""
    rows = rows_of(pieces.lit)
    horizon = heat.model.horizon
    found = []
    slots = pieces.start[chosen] // (horizon / 4)
    for group in np.split(chosen, np.flatnonzero(np.diff(slots)) + 1):
        work = partial(find_hottest, rows, pieces.first[group], pieces.first[group + 1], _LOOKS)
        since = pieces.start[group[0]] - horizon
        found.append(with_young_heat(heat, heat.rows, heat.model.rule, since, work))
    return np.concatenate(found)

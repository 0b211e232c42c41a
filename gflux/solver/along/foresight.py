"""A rough look along the path, at a hundredth of the cost. It only ranks, and is never stored."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gflux.solver.along.samples import PathSamples
from gflux.solver.segments import Flags, Floats, Segments

IsSolid = Callable[[Floats, Floats, float], Flags]  # at x, y and z in m

_TRACKS = 12  # before a sample's own, whose heat counts
_LATER = 3e-3  # s after the beam: what is hot then has melted deep
_AROUND = 1.2e-4 * np.array([[1, -1, 0, 0], [0, 0, 1, -1]])  # m; about how far that heat spreads
_PLANES = {1e-5: 0.3, 7e-5: 0.3, 1.5e-4: 0.25, 2.7e-4: 0.15}  # depths (m), and the heat's shares
_LEAST_SOLID = 0.1


class Foresight(NamedTuple):
    """Rises (K) `before` the beam and `after` it, and how far the pool would `hang` in powder."""

    before: Floats
    after: Floats
    hang: Floats


def foresee(
    lit: Segments,
    samples: PathSamples,
    capacity: float,
    diffusivity: float,
    is_solid: IsSolid | None,
) -> Foresight:
    """At samples of the `lit`, absorbed segments, for ρc in J/(m³ K) and κ in m²/s.

    It is the heat of the beam's last few tracks in a half-space, over the solid's share of the
    space around the sample: at a wall that doubles it, as a mirror image would.
    """
    order = np.lexsort((lit.start, lit.labels("beam")))
    place = np.argsort(order)[samples.row]
    times = np.array([samples.preheat_time, samples.time + _LATER])
    before = np.zeros(len(samples))
    after = np.zeros(len(samples))
    for back in range(_TRACKS + 1):
        tracks = lit[order[np.maximum(place - back, 0)]]
        heats = _track_heats(tracks, samples, times, diffusivity) * (place >= back)
        before += heats[0] * (back > 0)
        after += heats[1]
    planes = np.ones((len(_PLANES), len(samples)))
    if is_solid is not None:
        x = samples.x + _AROUND[0, :, None]
        y = samples.y + _AROUND[1, :, None]
        planes = np.array([is_solid(x, y, -depth).mean(axis=0) for depth in _PLANES])
    held = capacity * np.maximum(np.array([*_PLANES.values()]) @ planes, _LEAST_SOLID)
    return Foresight(before / held, after / held, (planes[1:3] == 0).mean(axis=0))


def _track_heats(
    tracks: Segments, samples: PathSamples, times: Floats, diffusivity: float
) -> Floats:
    """J/m³ on the surface at each sample from its one track, at `times` (s; 2, sample).

        (E / L) · (Φ((L − u) / s) − Φ(−u / s)) · exp(−d² / 2s²) / (π s s_z)

    The track has the energy E and the length L, and the sample lies u along it and d beside it.
    All its heat is as old as its nearest point's, and has spread to s sideways and s_z in depth.
    """
    from scipy.special import ndtr

    length = np.maximum(tracks.length, 1e-7)
    x = samples.x - tracks.x0
    y = samples.y - tracks.y0
    along = (x * (tracks.x1 - tracks.x0) + y * (tracks.y1 - tracks.y0)) / length
    beside_squared = np.maximum(x**2 + y**2 - along**2, 0)
    age = times - tracks.start - tracks.duration * (along / length).clip(0, 1)
    spread = 2 * diffusivity * np.maximum(age, 1e-5)
    sideways = np.sqrt(tracks.sigma**2 + spread)
    in_depth = np.sqrt(tracks.depths(0) ** 2 + spread)
    share = ndtr((length - along) / sideways) - ndtr(-along / sideways)
    across = np.exp(-beside_squared / (2 * sideways**2)) / (np.pi * sideways * in_depth)
    return np.asarray(tracks.power * tracks.duration / length * share * across * (age > 0))

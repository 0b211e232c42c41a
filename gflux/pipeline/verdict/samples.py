"""Samples along the path, and the rules by which they are judged."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gflux.solver.keyhole import exposure_speeds
from gflux.solver.pool.criteria import KEYHOLE_NUMBER, keyhole_number
from gflux.solver.roles import CONTOUR, is_filling
from gflux.solver.segments import Flags, Floats, Labels, Segments
from gflux.solver.tracks import jump_lengths

SAMPLED = ("preheat_temperature", "track_depth", "between_depth", "melts_through")
RIM = 2.0  # σ from the part's edge and from a track's ends, where any melt tapers off

_SPREAD_OUT = 1.5  # times the layer's finest spot: a pass this wide that melts nothing only heats


@dataclass(frozen=True, eq=False)
class JudgedPath:
    """What judging a layer's samples needs to know of its lit segments.

    `wanted` is the depth (m) to melt through; NaN if that is not known.
    """

    is_stub: Flags
    is_wide: Flags
    must_fuse: Flags
    part: Labels
    keyhole_number: Floats
    wanted: float
    tally: dict[str, float]

    @classmethod
    def of(cls, path: Segments, keyhole_number: Floats, wanted: float) -> "JudgedPath":
        is_wide = path.sigma > _SPREAD_OUT * path.sigma.min()
        rules = _stubs(path), is_wide, must_fuse(path)
        return cls(*rules, path.labels("part"), keyhole_number, wanted, path_tally(path))

    def is_shallow(self, depth: Floats) -> Flags:
        return depth < self.wanted if self.wanted > 0 else depth <= 0


class Samples:
    """Some of one layer's, as stored: in SI units, and NaN where not yet computed.

    `values` are those of `SAMPLED`, and `segment` is each sample's row of the `path`. `is_judged`
    leaves out what is not computed, the passes that only preheat, and stubs that melt too little.
    Of the rest, those that `must_fuse` can lack fusion.
    """

    def __init__(self, values: Mapping[str, Floats], segment: np.ndarray, path: JudgedPath) -> None:
        self.path = path
        self.preheat, self.track, self.between = (values[n].astype(float) for n in SAMPLED[:3])
        self.least = np.fmin(self.track, self.between)
        self.through = values.get("melts_through", np.zeros(len(segment))) == 1
        self.keyhole_number = path.keyhole_number[segment]
        only_heats = path.is_wide[segment] & (self.track == 0)
        is_shallow_stub = path.is_stub[segment] & path.is_shallow(self.least)
        self.is_judged = np.isfinite(self.track) & ~only_heats & ~is_shallow_stub
        self.must_fuse = self.is_judged & path.must_fuse[segment]
        self.part = path.part[segment]
        # Where the pool reaches the powder, depths are only estimates.
        self.is_sound = self.is_judged & ~self.through
        self.is_keyhole = self.is_judged & (self.keyhole_number > KEYHOLE_NUMBER)

    def lacks_fusion(self, depth: Floats) -> Flags:
        """Going by `depth`, which is `track`, `between` or `least`."""
        return self.is_sound & self.must_fuse & self.path.is_shallow(depth)


def must_fuse(path: Segments) -> Flags:
    """Of a layer's segments: hatching and skins, and the contours of a part that has neither."""
    role = path.labels("role")
    part = path.labels("part")
    fills = is_filling(role)
    return fills | ((role == CONTOUR) & ~np.isin(part, part[fills]))


def path_tally(path: Segments) -> dict[str, float]:
    """A lit path's bounds (m), when it ends (s), and the machine's energy (J)."""
    if not len(path):
        return {}
    tally = {"end": float(path.end.max()), "energy": float(np.sum(path.power * path.duration))}
    for axis, ends in (("x", (path.x0, path.x1)), ("y", (path.y0, path.y1))):
        tally |= {f"{axis}_min": float(np.min(ends)), f"{axis}_max": float(np.max(ends))}
    return tally


def _stubs(path: Segments) -> Flags:
    """Strokes that are all ends, as where hatching clips a corner; none if they are the rule."""
    length = np.add(*along_strokes(path))
    is_stub = (length > path.sigma / 100) & (length < 2 * RIM * path.sigma)
    return is_stub & (path.duration[is_stub].sum() < path.duration.sum() / 2)


def along_strokes(path: Segments) -> tuple[Floats, Floats]:
    """From each row's start, the length (m) of unbroken track behind it and ahead of it."""
    opens = jump_lengths(path) > path.sigma / 100
    reached = np.append(0, path.length.cumsum())
    stroke = opens.cumsum() - 1
    edges = reached[np.append(np.flatnonzero(opens), len(path))]
    return reached[:-1] - edges[stroke], edges[stroke + 1] - reached[:-1]


def keyhole_numbers(
    path: Segments, absorptivity: Floats | float, material: Mapping[str, Any]
) -> Floats:
    """Of each lit segment, on a plate at the initial temperature; NaN without a liquidus."""
    rise = (material.get("liquidus") or 0) - material["initial_temperature"]
    if rise <= 0 or not len(path):
        return np.full(len(path), np.nan)
    diffusivity = material["diffusivity"]
    enthalpy = material["conductivity"] / diffusivity * rise
    absorbed = absorptivity * path.power
    return keyhole_number(absorbed, exposure_speeds(path), path.sigma, enthalpy, diffusivity)

"""Samples along the path, and the rules by which they are judged."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gflux.solver.keyhole import exposure_speeds
from gflux.solver.pool.criteria import KEYHOLE_NUMBER, keyhole_number
from gflux.solver.segments import Flags, Floats, Segments
from gflux.solver.tracks import jump_lengths

SAMPLED = ("preheat_temperature", "track_depth", "between_depth", "melts_through")
RIM = 2.0  # σ from the part's edge and from a track's ends, where any melt tapers off

_SPREAD_OUT = 1.5  # times the layer's finest spot: a pass this wide that melts nothing only heats


@dataclass(frozen=True, eq=False)
class Samples:
    """Some of one layer's, as stored: in SI units, and NaN where not yet computed.

    `wanted` is the depth to melt through; NaN if that is not known. `is_judged` leaves out what is
    not computed, the passes that only preheat, and the stubs that melt too little.
    """

    preheat: Floats
    track: Floats
    between: Floats
    through: Flags
    keyhole_number: Floats
    is_judged: Flags
    wanted: float

    @classmethod
    def of(
        cls,
        values: Mapping[str, Floats],
        segment: np.ndarray,
        path: Segments,
        keyhole_numbers: Floats,
        wanted: float,
    ) -> "Samples":
        """`values` are those of `SAMPLED`, and `segment` is each sample's row of the lit `path`."""
        preheat, track, between = (values[name].astype(float) for name in SAMPLED[:3])
        through = values.get("melts_through", np.zeros(len(track))) == 1
        only_heats = (track == 0) & (path.sigma[segment] > _SPREAD_OUT * path.sigma.min())
        is_shallow_stub = _stubs(path)[segment] & _is_shallow(np.fmin(track, between), wanted)
        is_judged = np.isfinite(track) & ~only_heats & ~is_shallow_stub
        return cls(preheat, track, between, through, keyhole_numbers[segment], is_judged, wanted)

    @property
    def is_sound(self) -> Flags:
        """Judged, and in solid metal: where the pool reaches the powder, depths are estimates."""
        return self.is_judged & ~self.through

    @property
    def is_keyhole(self) -> Flags:
        return self.is_judged & (self.keyhole_number > KEYHOLE_NUMBER)

    @property
    def least(self) -> Floats:
        """The lesser of the two depths."""
        return np.fmin(self.track, self.between)

    def lacks_fusion(self, depth: Floats) -> Flags:
        """Going by `depth`, which is `track`, `between` or `least`."""
        return self.is_sound & _is_shallow(depth, self.wanted)


def _is_shallow(depth: Floats, wanted: float) -> Flags:
    return depth < wanted if wanted > 0 else depth <= 0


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
    path: Segments, absorptivity: Floats | float, material: Mapping[str, float]
) -> Floats:
    """Of each lit segment, on a plate at the initial temperature; NaN without a liquidus."""
    rise = (material.get("liquidus") or 0) - material["initial_temperature"]
    if rise <= 0 or not len(path):
        return np.full(len(path), np.nan)
    diffusivity = material["diffusivity"]
    enthalpy = material["conductivity"] / diffusivity * rise
    absorbed = absorptivity * path.power
    return keyhole_number(absorbed, exposure_speeds(path), path.sigma, enthalpy, diffusivity)

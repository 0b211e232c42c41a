"""How wide a track of solid each segment leaves: the width of its pool on cold, endless metal."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gflux.solver.beam_shape import BeamShape, rms_sigma
from gflux.solver.numerics.nodes import gauss_legendre
from gflux.solver.part.model import PartModel
from gflux.solver.roles import HEATING, SUPPORT
from gflux.solver.segments import Floats, Segments
from gflux.solver.spacing import hatch_spacing

USUAL_WALL = 1e-4  # m: the thickness of a support whose track's width cannot be known

_ALIKE = 0.02  # beams whose parameters differ by less leave the same track
_TURN = math.radians(10)  # and so do ellipses that lie within this of each other
_FAR_FROM_MELTING = 0.5  # of the rise to the liquidus
_OVERLAP = 1.02  # so that rounding leaves no powder between tracks that fuse
_JOINS = 1.5  # pool widths: tracks that lie closer heat each other enough to fuse


@dataclass(frozen=True)
class TrackWidths:
    """`melting` is the rise to the liquidus (K), and `width` (m) replaces the pools' own."""

    model: PartModel
    melting: float | None
    width: float | None = None

    def widths(self, lit: Segments) -> Floats:
        """In m; 0 for a segment that makes no solid. A support always does, and heating never."""
        role = lit.labels("role")
        widths = np.zeros(len(lit))
        widths[role != HEATING] = self._of_melting(lit[role != HEATING])
        return np.where((role == SUPPORT) & (widths == 0), self.width or USUAL_WALL, widths)

    def _of_melting(self, lit: Segments) -> Floats:
        if self.melting is None or not len(lit):
            return np.full(len(lit), self.width or 0.0)
        peaks, widths = self._pools(lit, self.melting)
        if self.width is not None:
            is_preheat = (peaks < _FAR_FROM_MELTING * self.melting) & widths.any()
            return np.where(is_preheat, 0.0, self.width)
        is_track = (widths > 0) & (lit.length >= lit.sigma / 100)
        recipe = 2 * lit.labels("part") + (lit.labels("role") == SUPPORT)
        spacing = np.zeros(len(lit))
        for own in np.unique(recipe):
            if len(tracks := lit[is_track & (recipe == own)]) > 2:
                spacing[recipe == own] = _OVERLAP * hatch_spacing(tracks)
        return np.where((widths < spacing) & (spacing < _JOINS * widths), spacing, widths)

    def _pools(self, lit: Segments, melting: float) -> Floats:
        """Shape (2, n): the peak rise (K), and the pool's width (m). Like beams share one pool."""
        is_spot = lit.length < lit.sigma / 100
        speed = lit.length / lit.duration * ~is_spot
        dwell = lit.duration * is_spot
        beams = np.array([lit.power, speed, dwell, lit.sigma, lit.depths()])
        codes = np.vstack([np.rint(np.log(np.maximum(beams, 1e-30)) / _ALIKE), self._turns(lit)])
        is_new = np.append(True, np.diff(codes).any(axis=0))  # most rows are like the one before
        kinds, kind = np.unique(codes[:, is_new], axis=1, return_inverse=True)
        metal = _ColdMetal(self.model.conductivity, self.model.diffusivity, 0.0, melting)
        pools = [
            _pool(metal, self.model.beam._replace(angle=turn * _TURN), *beam)
            for beam, turn in zip(np.exp(kinds[:-1].T * _ALIKE).tolist(), kinds[-1], strict=True)
        ]
        return np.array(pools)[kind.ravel()[is_new.cumsum() - 1]].T

    def _turns(self, lit: Segments) -> Floats:
        """From each row's direction to an ellipse's, in whole `_TURN`s up to a right angle."""
        shape = self.model.beam
        if shape.aspect == 1 or shape.follows:
            return np.zeros(len(lit))
        angle = shape.angle - np.arctan2(lit.y1 - lit.y0, lit.x1 - lit.x0)
        return np.rint(np.arccos(np.abs(np.cos(angle))) / _TURN)


class _ColdMetal(NamedTuple):
    """A `steady.Metal` whose temperatures are rises."""

    conductivity: float
    diffusivity: float
    initial_temperature: float
    liquidus: float


@lru_cache(maxsize=4096)
def _pool(
    metal: _ColdMetal,
    shape: BeamShape,
    power: float,
    speed: float,
    dwell: float,
    sigma: float,
    depth_sigma: float,
) -> tuple[float, float]:
    """The peak rise (K) and the width (m) of an endless track, or of a spot that has no speed."""
    from gflux.solver.pool.steady import steady_pools

    if speed < 1e-20:
        return _spot_pool(metal, power, dwell, float(rms_sigma(shape, sigma)), depth_sigma)
    pool = steady_pools(metal, power, speed, sigma, depth_sigma * (depth_sigma > 1e-20), shape)
    return float(pool.peak_temperature), float(pool.width)


def _spot_pool(
    metal: _ColdMetal, power: float, dwell: float, sigma: float, depth_sigma: float
) -> tuple[float, float]:
    """The peak rise (K) and the width (m) of a spot's pool, from each radius's hottest moment.

        T(r, t) = 2 P / (ρc (2π)^1.5) ∫ exp(−r² / 2a) / (a √d) dτ

    The ages τ run from t to t + dwell, at t s after the spot ends. The variances are a = σ² + 2κτ
    and d = depth_sigma² + 2κτ. The integral is taken over √τ, in which it is smooth.
    """
    diffusivity = metal.diffusivity
    capacity = metal.conductivity / diffusivity
    widest = 4 * sigma + (power * dwell / (capacity * metal.liquidus)) ** (1 / 3)
    after = np.geomspace(min(dwell, sigma**2 / diffusivity) / 30, widest**2 / diffusivity, 32)
    nodes, weights = gauss_legendre(48)
    span = (np.sqrt(after + dwell) - np.sqrt(after))[:, None]
    roots = np.sqrt(after)[:, None] + span * nodes  # (moment, node)
    across = sigma**2 + 2 * diffusivity * roots**2
    down = depth_sigma**2 + 2 * diffusivity * roots**2
    heat = 4 * power * roots * span * weights / (capacity * (2 * math.pi) ** 1.5)
    radii = np.linspace(0, widest, 40)
    rises = heat / (across * np.sqrt(down)) * np.exp(-(radii[:, None, None] ** 2) / (2 * across))
    peaks = rises.sum(axis=2).max(axis=1) + 1e-30
    return float(peaks[0]), 2 * float(np.interp(-math.log(metal.liquidus), -np.log(peaks), radii))

"""How wide a track of solid each segment leaves: the width of its pool on cold, endless metal."""

import math
from dataclasses import dataclass
from functools import lru_cache
from types import SimpleNamespace

import numpy as np

from gflux.solver.beam_shape import BeamShape, is_round, rms_sigma
from gflux.solver.numerics.nodes import gauss_legendre
from gflux.solver.part.model import PartModel
from gflux.solver.segments import Floats, Segments
from gflux.solver.spacing import hatch_spacing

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
        """In m; 0 for a segment that makes no solid."""
        if self.melting is None or not len(lit):
            return np.full(len(lit), self.width or 0.0)
        peaks, widths = self._pools(lit, self.melting)
        if self.width is not None:
            is_preheat = (peaks < _FAR_FROM_MELTING * self.melting) & widths.any()
            return np.where(is_preheat, 0.0, self.width)
        tracks = lit[(widths > 0) & (lit.length >= lit.sigma / 100)]
        spacing = _OVERLAP * hatch_spacing(tracks) if len(tracks) > 2 else 0.0
        return np.where((widths < spacing) & (spacing < _JOINS * widths), spacing, widths)

    def _pools(self, lit: Segments, melting: float) -> Floats:
        """Shape (2, n): the peak rise (K), and the pool's width (m)."""
        is_spot = lit.length < lit.sigma / 100
        speed, dwell = lit.length / lit.duration * ~is_spot, lit.duration * is_spot
        beams = np.array([lit.power, speed, dwell, lit.sigma, lit.depths()])
        codes = np.vstack([np.rint(np.log(np.maximum(beams, 1e-30)) / _ALIKE), self._turns(lit)])
        is_new = np.append(True, np.diff(codes).any(axis=0))  # most rows are like the one before
        kinds, kind = np.unique(codes[:, is_new], axis=1, return_inverse=True)
        pools = [
            self._pool_of(tuple(beam), turn, melting)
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

    def _pool_of(self, beam: tuple[float, ...], turn: float, melting: float) -> tuple[float, float]:
        model, (power, speed, dwell, sigma, depth_sigma) = self.model, beam
        if is_round(model.beam) or speed < 1e-20:
            blurred = (power, speed, dwell, float(rms_sigma(model.beam, sigma)), depth_sigma)
            return _pool(blurred, model.capacity, model.diffusivity, melting)
        shape = model.beam._replace(angle=turn * _TURN)
        return _shaped_pool(beam, shape, model.conductivity, model.diffusivity, melting)


@lru_cache(maxsize=4096)
def _shaped_pool(
    beam: tuple[float, ...],
    shape: BeamShape,
    conductivity: float,
    diffusivity: float,
    melting: float,
) -> tuple[float, float]:
    """`_pool` of an endless track whose beam is not round."""
    from gflux.solver.pool.steady import steady_pools

    power, speed, _, sigma, depth_sigma = beam
    metal = SimpleNamespace(
        conductivity=conductivity,
        diffusivity=diffusivity,
        initial_temperature=0.0,
        liquidus=melting,
    )
    pool = steady_pools(metal, power, speed, sigma, depth_sigma * (depth_sigma > 1e-20), shape)
    return float(pool.peak_temperature), float(pool.width)


@lru_cache(maxsize=4096)
def _pool(
    beam: tuple[float, ...], capacity: float, diffusivity: float, melting: float
) -> tuple[float, float]:
    """Of an endless track or of a spot: each point's peak, over moments after the beam."""
    power, speed, dwell, sigma, depth_sigma = beam
    is_spot = speed < 1e-20
    passing = dwell if is_spot else sigma / speed
    energy = power * (passing if is_spot else 1 / speed) / (capacity * melting)
    widest = 4 * sigma + energy ** (1 / 3 if is_spot else 1 / 2)
    after = np.geomspace(min(passing, sigma**2 / diffusivity) / 30, widest**2 / diffusivity, 32)
    if is_spot:
        youngest, oldest = after, after + dwell
    else:
        reach = 5 * np.sqrt(sigma**2 + 2 * diffusivity * after) / speed
        youngest, oldest = (after - reach).clip(0), after + reach + 50 * diffusivity / speed**2
    nodes, weights = gauss_legendre(48)
    span = (np.sqrt(oldest) - np.sqrt(youngest))[:, None]
    roots = np.sqrt(youngest)[:, None] + span * nodes
    across, down = (s**2 + 2 * diffusivity * roots**2 for s in (sigma, depth_sigma))
    heat = 4 * power * roots * span * weights / (capacity * (2 * math.pi) ** 1.5)
    heat *= np.exp(-((speed * (roots**2 - after[:, None])) ** 2) / (2 * across))
    y = np.linspace(0, widest, 40)
    rises = heat / (across * np.sqrt(down)) * np.exp(-(y[:, None, None] ** 2) / (2 * across))
    peaks = rises.sum(axis=2).max(axis=1) + 1e-30
    return float(peaks[0]), 2 * float(np.interp(-math.log(melting), -np.log(peaks), y))

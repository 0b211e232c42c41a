"""One layer's pieces, what heats them, and what is asked of them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gflux.solver.absorption import Absorption
from gflux.solver.background import Background
from gflux.solver.beam_shape import intense_sigma, rms_sigma
from gflux.solver.history.past import Past
from gflux.solver.history.pyramid import shortest_slab
from gflux.solver.keyhole import exposure_speeds
from gflux.solver.quadrature.model import Model
from gflux.solver.rows import as_rows
from gflux.solver.segments import Floats, Segments
from gflux.tuning.optimize.parameters.depth_points import depth_points, passing_time
from gflux.tuning.optimize.parameters.earlier_heat import EarlierHeat
from gflux.tuning.optimize.path.bounds import DURATION, POWER, SIGMA
from gflux.tuning.optimize.path.pieces import Indices, Pieces

# Of a piece's relative change in energy, the share by which the trapped heat under it is expected
# to change: 1 if all pieces change alike, 0 if it changes alone. It only speeds up the rounds.
TRAPPED_RESPONSE = 0.6
BESIDE_WEIGHT = 2.0  # of too deep a melt under an earlier track, against an error under its own

_NUDGE = 1.05


class TrappedHeat(NamedTuple):
    """What a part's shape adds to the layer's own heat, as powder does not carry it away.

    It was worked out for pieces with these `logs`, which start at `starts` (s).
    """

    background: Background
    logs: Floats
    starts: Floats

    def at(self, piece: Indices, points: Floats, starts: Floats) -> Floats:
        """The rise (K) at points near pieces that now start at `starts`."""
        x, y, depth, time = points.T
        return self.background.at(x, y, -depth, time - starts + self.starts[piece])

    def factor(self, piece: Indices, logs: Floats) -> Floats:
        """By which it is expected to change under pieces that now have `logs`."""
        energy_change = (logs - self.logs[piece])[:, [POWER, DURATION]].sum(axis=1)
        return np.asarray(np.exp(TRAPPED_RESPONSE * energy_change))


@dataclass(frozen=True, eq=False)
class Problem:
    """There is a `cap` (K), a `depth` (m) at which to reach the `liquidus` (K), or both.

    The temperature is the sum of the pieces' own heat, `past`, `background` and any `TrappedHeat`.
    """

    pieces: Pieces
    absorption: Absorption
    model: Model
    past: Past
    background: Background
    cap: float | None = None
    liquidus: float = np.nan
    depth: float = 0.0

    @property
    def coldest(self) -> float:
        """The temperature (K) that rises count from."""
        return float(self.background.temperatures.min())

    @property
    def melting_rise(self) -> float:
        return float(self.liquidus - self.coldest)

    def expected(self, trapped: TrappedHeat, logs: Floats) -> Floats:
        """The trapped heat (K) under each piece, were it to have `logs`."""
        pieces = self.pieces
        every = np.arange(len(pieces))
        depth = np.full(len(pieces), self.depth)
        points = np.column_stack([pieces.middle, depth, pieces.middle_time])
        return trapped.at(every, points, pieces.start) * trapped.factor(every, logs)

    @cached_property
    def absorbed(self) -> Segments:
        """The lit segments as they enter the metal, before tuning."""
        return self.absorption.segments(self.pieces.lit)

    @cached_property
    def sigma(self) -> Floats:
        """Of each piece, in the model; for a shaped beam, of the round one that is as wide."""
        return np.asarray(rms_sigma(self.model.shape, self.absorbed.sigma[self.pieces.first[:-1]]))

    @cached_property
    def depth_points(self) -> Floats:
        return depth_points(self.pieces, self.sigma, self.depth)

    @cached_property
    def lag(self) -> Floats:
        """How long (s) after each piece's middle its depth points may peak; 0 without a depth."""
        if not self.depth:
            return np.zeros(len(self.pieces))
        return passing_time(self.pieces, self.sigma) + self.depth**2 / self.model.medium.diffusivity

    def earlier_heat(self) -> EarlierHeat:
        """As it is before the first piece."""
        return EarlierHeat(self.past, self.model, shortest_slab(as_rows(self.absorbed), self.model))

    @cached_property
    def _exposure(self) -> Floats:
        """Each segment's speed for the keyhole law, and d log speed / d log σ; shape (2, n)."""
        speed, wider = (
            exposure_speeds(replace(self.absorbed, sigma=intense_sigma(self.model.shape, sigma)))
            for sigma in (self.absorbed.sigma, self.absorbed.sigma * _NUDGE)
        )
        return np.array([speed, np.log(wider / speed) / np.log(_NUDGE)])

    def absorbed_beam(self, segments: slice, logs: Floats) -> Floats:
        """The absorbed power (W), sigma and depth_sigma (m) of some lit segments, on a last axis.

        `logs` are theirs, shape (..., segment, 3), which is also the shape of the result.
        """
        given = self.pieces.lit[segments]
        factors = np.exp(logs)
        power = given.power * factors[..., POWER]
        speed, exponent = self._exposure[:, segments]
        speed = speed * factors[..., SIGMA] ** exponent / factors[..., DURATION]
        sigma = given.sigma * factors[..., SIGMA]
        share, sigma, depth = self.absorption.of_tracks(power, speed, sigma)
        return np.stack(np.broadcast_arrays(power * share, sigma, given.depths(depth)), axis=-1)

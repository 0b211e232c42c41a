"""How a machine's beam enters the material: from its settings to the solver's."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gflux.solver.beam_shape import ROUND, BeamShape, Values, intense_sigma
from gflux.solver.keyhole import Law, cavity, exposure_speeds
from gflux.solver.segments import Segments


class Absorbed(NamedTuple):
    """The share of the power that enters, and its standard deviations across and in depth, m."""

    absorptivity: Values
    sigma: Values
    depth_sigma: Values


@dataclass(frozen=True)
class Absorption:
    """`spot_factor` multiplies every spot size. With a keyhole's `law`, `absorptivity` is a flat
    surface's, and the law takes the place of `depth_sigma` (m). `beam` is the machine's shape."""

    absorptivity: float = 1.0
    depth_sigma: float = 0.0
    spot_factor: float = 1.0
    law: Law | None = None
    beam: BeamShape = ROUND

    @property
    def shape(self) -> BeamShape:
        """The model's. A ring's blur is a spot size, and its radius is not."""
        return self.beam._replace(ring_sigma=self.beam.ring_sigma * self.spot_factor)

    def of_tracks(self, power: Values, speed: Values, sigma: Values) -> Absorbed:
        """For long tracks at the machine's power (W), speed (m/s) and sigma (m), broadcast."""
        sigma = sigma * self.spot_factor
        if self.law is None:
            return Absorbed(self.absorptivity, sigma, self.depth_sigma)
        share, depth = cavity(
            self.law, self.absorptivity, power, speed, intense_sigma(self.shape, sigma)
        )
        return Absorbed(share, sigma, depth)

    def of_rows(self, machine: Segments) -> Absorbed:
        """For each row of a layer, shape (n,). A row that states its `depth_sigma` keeps it."""
        share, depth = (
            np.full(len(machine), v, float) for v in (self.absorptivity, self.depth_sigma)
        )
        wider = replace(machine, sigma=machine.sigma * self.spot_factor)
        if self.law is not None:
            is_lit = (machine.power > 0) & (machine.end > machine.start)
            lit = replace(wider[is_lit], sigma=intense_sigma(self.shape, wider.sigma[is_lit]))
            share[is_lit], depth[is_lit] = cavity(
                self.law, self.absorptivity, lit.power, exposure_speeds(lit), lit.sigma
            )
        return Absorbed(share, wider.sigma, machine.depths(depth))

    def segments(self, machine: Segments) -> Segments:
        """A layer's rows as the solver takes them."""
        share, sigma, depth = self.of_rows(machine)
        return replace(machine, power=machine.power * share, sigma=sigma, depth_sigma=depth)

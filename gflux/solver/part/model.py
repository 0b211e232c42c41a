"""What a part is made of and stands in, in SI units."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gflux.solver.beam_shape import ROUND, BeamShape, rms_sigma
from gflux.solver.part.plate import PlateModel
from gflux.solver.segments import Floats, Segments, Singles

_HOTTEST = 5000  # K of heat, beyond which the properties stay as they are
_BUILD_HANDOVER_STEPS = 20  # of the build's cells
_COURANT = 0.2  # diffusivity × step / cell²; sideways steps are stable up to 0.25
_USUAL_PLATE = PlateModel()


class HeldProperties(NamedTuple):
    """Cells in terms of Kirchhoff's potential θ = ∫ (λ(T) / λ) dT, in K.

    Heat flows down θ with the constant conductivity λ, so only the diffusivity has to be held
    for a stretch of time, and that changes far less than the conductivity does.
    """

    potential: Singles
    capacity: Singles  # d(heat) / dθ, as a multiple of the constant
    conductivity: Singles  # dθ / dT
    rise_per_potential: Singles


@dataclass(frozen=True, eq=False)
class PropertyCurves:
    """Conductivity and heat capacity as multiples of the constants, against the rise in K.

    They are linear between the points, and constant beyond. `moves_powder` says whether the
    powder's conductivity follows the solid's.
    """

    rise: Floats
    conductivity: Floats
    capacity: Floats
    moves_powder: bool = True

    @cached_property
    def _table(self) -> Singles:
        """The properties against the heat, in steps of 1 K: shape (4, _HOTTEST).

        Cells hold their heat as h = ∫ (c(T) / c) dT, the rise (K) that it would give at the
        constant capacity c. The rows are T / h, θ / h, λ(T) / λ and c(T) / c.
        """
        rises = np.linspace(0, _HOTTEST, 2 * _HOTTEST + 1) / min(self.capacity.min(), 1)
        conductivity = np.interp(rises, self.rise, self.conductivity)
        capacity = np.interp(rises, self.rise, self.capacity)
        potentials = _integral(conductivity, rises)
        heats = _integral(capacity, rises)
        middles = np.arange(_HOTTEST) + 0.5
        columns = (rises, potentials, conductivity, capacity)
        table = np.array([np.interp(middles, heats, column) for column in columns])
        table[:2] /= middles
        return table.astype(np.float32)

    def rise_at(self, heat: Singles) -> Singles:
        """The true rise (K) of cells that hold the heat h (K), in any shape."""
        return heat * self._table[0].take(heat.astype(np.intp), mode="clip")

    def potential_at(self, rise: float) -> float:
        """Kirchhoff's potential θ (K) of a true rise (K)."""
        rises = np.linspace(0, rise, 100)
        return float(_integral(np.interp(rises.clip(0), self.rise, self.conductivity), rises)[-1])

    def held_at(self, heat: Singles) -> HeldProperties:
        """The properties of cells that hold the heat h (K), in any shape."""
        rise, potential, conductivity, capacity = self._table.take(
            heat.astype(np.intp), axis=1, mode="clip"
        )
        return HeldProperties(
            potential * heat, capacity / conductivity, conductivity, rise / potential
        )


def _integral(values: Floats, rises: Floats) -> Floats:
    """From the first rise up to each, by trapezoids."""
    return np.append(0, np.cumsum(np.diff(rises) * (values[1:] + values[:-1]) / 2))


@dataclass(frozen=True)
class PartModel:
    """The solid's constants (W/(m K), m²/s), and the keys of `[part]`.

    `resolution` is the finest cell's width in m.
    `fineness` keeps heat on each size of cell for so many times as long, so that old heat gains
    from a finer resolution as young heat does.
    """

    conductivity: float
    diffusivity: float
    powder_conductivity: float
    powder_fraction: float = 0.5
    plate: PlateModel = _USUAL_PLATE
    surface_loss: float = 0.0
    resolution: float = 1e-4
    curves: PropertyCurves | None = None
    fineness: float = 1.0
    beam: BeamShape = ROUND

    @property
    def capacity(self) -> float:
        """ρc = λ / κ of the solid, J/(m³ K)."""
        return self.conductivity / self.diffusivity

    @property
    def conductivity_ratio(self) -> float:
        """From 0 for powder that does not conduct to 1 for one that conducts like the solid."""
        return min(self.powder_conductivity / self.conductivity, 1.0)

    @property
    def ghost_share(self) -> float:
        """How far a cell of powder beside solid is shown toward that solid's temperature."""
        return 1 - self.conductivity_ratio

    @property
    def powder_diffusivity(self) -> float:
        """In m²/s. The powder holds `powder_fraction` of the solid's heat."""
        return self.powder_conductivity / (self.powder_fraction * self.capacity)

    @property
    def handover_steps(self) -> int:
        """Steps after which heat is smooth enough for cells twice as wide."""
        return round(16 * self.fineness)

    @property
    def margin(self) -> float:
        """Cells around a window's doses: as far as their heat spreads until it is handed over."""
        return 8.5 * math.sqrt(max(self.fineness, 0.8))

    def blurred(self, segments: Segments) -> Segments:
        """With the round beam that cells take for the `beam`."""
        return replace(segments, sigma=rms_sigma(self.beam, segments.sigma))

    def coarser(self) -> "PartModel":
        """With cells twice as wide, to estimate the error."""
        return replace(self, resolution=2 * self.resolution, fineness=self.fineness / 2)

    def step(self, cell: float) -> float:
        """The time step (s) for cells of this width (m): Δt = 0.2 cell² / κ."""
        return _COURANT * cell**2 / max(self.diffusivity, self.powder_diffusivity)

    def handover_age(self, cell: float) -> float:
        """The age (s) from which heat is smooth enough for the build's cells of this width (m)."""
        return _BUILD_HANDOVER_STEPS * self.step(cell)

"""A build just before one of its layers: endless solid, or the part in its powder.

A ground is never changed. `after` gives the next one, so several futures can be tried.
"""

from dataclasses import dataclass, replace

import numpy as np

from gflux.pipeline.layers.state import Substrate
from gflux.pipeline.plan.overview import Overview
from gflux.pipeline.plan.part import PartPlan
from gflux.solver.background import Background
from gflux.solver.evaluate.frames import point_temperatures
from gflux.solver.history.past import Past, summarise
from gflux.solver.part.growing import GrowingPart
from gflux.solver.quadrature.model import Model
from gflux.solver.segments import Floats, Segments
from gflux.tuning.optimize.layers.footing import Footing
from gflux.tuning.optimize.layers.waits import Waits

_PLACES = 32


@dataclass(frozen=True, eq=False)
class EndlessGround:
    """Under layer `index`, which starts at `start` (s), `period` after the one below."""

    overview: Overview
    model: Model
    bulk: Background
    past: Past
    index: int = 0
    start: float = 0.0
    period: float = 0.0
    interlayer = float("nan")
    nbytes = 0

    @property
    def coldest(self) -> float:
        return float(self.bulk.temperatures.min())

    def footing(self) -> Footing:
        return Footing(self.past, self.bulk.shifted(self.start))

    def after(self, absorbed: Segments, period: float, is_final: bool = False) -> "EndlessGround":
        summary, model = summarise(absorbed, period, self.model), self.model
        past = self.past.then(summary, period, self.overview.thickness(self.index), model)
        start = self.start + period
        return replace(self, past=past, index=self.index + 1, start=start, period=period)

    def temperatures(self, absorbed: Segments) -> Floats:
        """Some (K) by which to compare two grounds for the same layer."""
        lit = absorbed.lit()
        lit = lit[:: 1 + len(lit) // _PLACES]
        heat = self.footing().heat(lit[:0], (), self.model)
        return point_temperatures(heat, lit.x0, lit.y0, 0.0, lit.start)


@dataclass(frozen=True, eq=False)
class PartGround:
    """With layer `index` spread, on a top whose hottest point was at `interlayer` (K).

    `period` (s) is that of the layer below. With `waits`, it grows until their cap is met.
    """

    plan: PartPlan
    model: Model
    site: GrowingPart
    index: int
    interlayer: float
    period: float = 0.0
    waits: Waits | None = None

    @classmethod
    def first(cls, plan: PartPlan, model: Model) -> "PartGround":
        site = plan.bare_plate().part
        return cls(plan, model, site, -1, plan.temperature)._spread(site, 0.0)

    def _spread(self, site: GrowingPart, period: float) -> "PartGround":
        index, interlayer = self.index + 1, site.interlayer()[1]
        for slab in self.plan.slabs(index):
            site.spread(slab.section, slab.thickness)
        return replace(self, site=site, index=index, interlayer=interlayer, period=period)

    @property
    def coldest(self) -> float:
        return self.plan.temperature

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.site.build.arrays())

    def footing(self) -> Footing:
        bed = self.site.bed()
        return Footing(
            Substrate(bed=bed).exact_past(self.model), Background.constant(bed.temperature), bed
        )

    def after(self, absorbed: Segments, period: float, is_final: bool = False) -> "PartGround":
        """A `period` that `is_final` has its wait already."""
        site, waits = self.site.copy(), self.waits
        if waits is not None:
            period = period if is_final else waits.period(site.build, absorbed, period)
            waits = waits.after(absorbed, period, self.plan, self.index + 1)
        site.scan(absorbed, period)
        return replace(self._spread(site, period), waits=waits)

    def temperatures(self, _: Segments) -> Floats:
        return np.asarray(self.site.build.rises[0])


Ground = EndlessGround | PartGround

"""The least wait after a layer that lets the top of the part cool to a cap."""

import math
from dataclasses import dataclass, replace
from functools import cache

from scipy.optimize import brentq

from gflux.pipeline.plan.part import PartPlan
from gflux.solver.part.build import BuildCells
from gflux.solver.segments import Segments

_LONGEST = 3600.0  # s
_SHORTEST = 1e-3  # s, and the step of all waits

# Large cells miss the hottest corners. So the aim lies under the cap, by a share of its rise:
_MARGIN = 0.055
_MARGIN_WITH_TWIN = 0.012  # where a twin of the build, on cells half as wide, meets the cap too
_TWIN_COLUMNS = 20_000  # the most that it may have


@dataclass(frozen=True, eq=False)
class Waits:
    """Holds the rise (K) of a build's top to `aim`, and that of its `twin`, if it has one."""

    aim: float
    twin: BuildCells | None

    @classmethod
    def under(cls, cap: float, plan: PartPlan) -> "Waits":
        """With the first layer spread; `cap` is in K."""
        finer = replace(plan.model, resolution=plan.model.resolution / 2)
        grid, rise = plan.grid(finer), cap - plan.temperature
        if math.prod(grid.shape[1:]) > _TWIN_COLUMNS:
            return cls((1 - _MARGIN) * rise, None)
        return cls((1 - _MARGIN_WITH_TWIN) * rise, BuildCells(finer, grid))._spread(plan, 0)

    def period(self, build: BuildCells, absorbed: Segments, least: float) -> float:
        """From a layer's start to the next one's, s."""
        for one in filter(None, (self.twin, build)):
            least = _least_period(one, absorbed, least, self.aim)
        return least

    def after(self, absorbed: Segments, period: float, plan: PartPlan, index: int) -> "Waits":
        """With a layer scanned, and layer `index` spread on it."""
        if self.twin is None:
            return self
        twin = self.twin.copy()
        twin.scan(absorbed, period)
        return replace(self, twin=twin)._spread(plan, index)

    def _spread(self, plan: PartPlan, index: int) -> "Waits":
        assert self.twin is not None
        for slab in plan.slabs(index):
            self.twin.spread(slab.section, slab.thickness)
        return self


def _least_period(build: BuildCells, absorbed: Segments, period: float, aim: float) -> float:
    scanned, end = build.copy(), float(absorbed.lit().end.max(initial=0))
    scanned.scan(absorbed)

    @cache
    def excess(log_wait: float) -> float:
        cooled = scanned.copy()
        cooled.cool(math.exp(log_wait))
        return math.log(max(cooled.interlayer()[1], 1e-9) / aim)

    low = high = math.log(max(period - end, _SHORTEST))
    if excess(low) <= 0 and period - end >= _SHORTEST:
        return period
    while excess(high) > 0 and high < math.log(_LONGEST):
        low, high = high, min(high + max(2 * excess(high), 0.2), math.log(_LONGEST))
    if low < high and excess(high) < 0:
        high = brentq(excess, low, high, xtol=3e-3)
    return period + _SHORTEST * max(math.ceil((end + math.exp(high) - period) / _SHORTEST), 0)

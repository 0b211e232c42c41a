"""The least wait after a layer that lets the top of the part cool to a cap."""

import math
from dataclasses import dataclass, replace
from functools import cache

from scipy.optimize import brentq

from gflux.pipeline.layers.state import Step
from gflux.pipeline.plan.part.plan import PartPlan
from gflux.solver.part.build.build import Build
from gflux.solver.segments import Segments

_LONGEST = 3600.0  # s
_SHORTEST = 1e-3  # s, and the step of all waits

# Large cells miss the hottest corners. So the aim lies under the cap, by a share of its rise:
_MARGIN = 0.055
_MARGIN_IF_FINE = 0.012  # where a copy of the build, on cells half as wide, meets the cap too
_MOST_FINE_COLUMNS = 20_000


@dataclass(frozen=True, eq=False)
class Waits:
    """Holds the rise (K) of a build's top to `aim`, and that of its `fine` copy, if it has one."""

    aim: float
    fine: Build | None

    @classmethod
    def under(cls, cap: float, plan: PartPlan) -> "Waits":
        """On the bare plate; `cap` is in K."""
        finer = replace(plan.model, resolution=plan.model.resolution / 2)
        layout = plan.layout(finer)
        rise = cap - plan.temperature
        if layout.columns > _MOST_FINE_COLUMNS:
            return cls((1 - _MARGIN) * rise, None)
        return cls((1 - _MARGIN_IF_FINE) * rise, Build.bare(finer, layout))

    def period(self, build: Build, absorbed: Segments, least: float) -> float:
        """From a layer's start to the next one's, s."""
        for cells in filter(None, (self.fine, build)):
            least = _least_period(cells, absorbed, least, self.aim)
        return least

    def after(self, absorbed: Segments | None, step: Step) -> "Waits":
        """With a layer scanned, unless the plate is bare, and the next one spread on it."""
        if self.fine is None:
            return self
        fine = self.fine.copy()
        if absorbed is not None:
            fine.scan(absorbed, step.period)
        for slab in step.slabs:
            fine.spread(slab.section, slab.thickness)
        return replace(self, fine=fine)


def _least_period(build: Build, absorbed: Segments, period: float, aim: float) -> float:
    """At least `period` (s). The root is sought in logs, in which cooling is nearly straight."""
    scanned = build.copy()
    scanned.scan(absorbed)
    end = float(absorbed.lit().end.max(initial=0))

    @cache
    def excess(log_wait: float) -> float:
        cooled = scanned.copy()
        cooled.cool(math.exp(log_wait))
        return math.log(max(cooled.interlayer()[1], 1e-9) / aim)

    low = high = math.log(max(period - end, _SHORTEST))
    if excess(low) <= 0 and period - end >= _SHORTEST:
        return period
    while excess(high) > 0 and high < math.log(_LONGEST):
        low = high
        high = min(low + max(2 * excess(low), 0.2), math.log(_LONGEST))
    if low < high and excess(high) < 0:
        high = brentq(excess, low, high, xtol=3e-3)
    return period + _SHORTEST * max(math.ceil((end + math.exp(high) - period) / _SHORTEST), 0)

"""The tuned layers so far: the state that they leave, and the waits between them."""

from dataclasses import dataclass
from typing import Any

from gflux.pipeline.layers.state import BuildState, PartState, Step
from gflux.solver.background import Background
from gflux.solver.evaluate.frames import point_temperatures
from gflux.solver.history.heat import layer_heat
from gflux.solver.quadrature.model import Model
from gflux.solver.segments import Floats, Segments
from gflux.tuning.optimize.layers.waits import Waits


@dataclass(frozen=True, eq=False)
class TunedBuild:
    """Just before a layer. With `waits`, each period grows until their cap is met.

    `periods` (s) are those of the layers below. In a part, `hottest` has the highest rise (K) of
    the top under each layer up to this one.
    """

    state: BuildState
    waits: Waits | None
    periods: tuple[float, ...] = ()
    hottest: tuple[float, ...] = ()

    @property
    def start(self) -> float:
        return sum(self.periods)

    def after(self, absorbed: Segments | None, step: Step, model: Model) -> "TunedBuild":
        """Before the next layer. No segments are `absorbed` below the first."""
        deposit: Any = None
        periods = self.periods
        if absorbed is not None:
            if self.waits and isinstance(self.state, PartState):
                period = self.waits.period(self.state.part.build, absorbed, step.period)
                step = step._replace(period=period)
            deposit = self.state.deposit(absorbed, step.period, model)
            periods += (step.period,)
        state = self.state.after(deposit, step, model)
        waits = self.waits and self.waits.after(absorbed, step)
        return TunedBuild(state, waits, periods, self.hottest + state.interlayer[1:2])

    def temperatures(self, places: Segments, model: Model, bulk: Background) -> Floats:
        """By which to compare two builds (K): all cells of a part, or else where `places` start."""
        if isinstance(self.state, PartState):
            return self.state.part.build.rises
        heat = layer_heat(places[:0], self.state.past, model, bulk.shifted(self.start))
        return point_temperatures(heat, places.x0, places.y0, 0.0, places.start)

"""What one layer is scanned on: all that a worker needs to know of the layers below."""

import math
from dataclasses import dataclass, replace

from gflux.solver.background import Background, Brick
from gflux.solver.history.heat import Heat, layer_heat
from gflux.solver.history.past import Past
from gflux.solver.part.layer.bed import UNTIL_FROZEN, PowderBed
from gflux.solver.quadrature.model import Model
from gflux.solver.segments import Segments


@dataclass(frozen=True, eq=False)
class Footing:
    """In the layer's time. There is a `bed` if the part stands in powder."""

    past: Past
    background: Background
    bed: PowderBed | None = None

    def warmed(self, beam_time: float) -> "Footing":
        """With the heat that the bed inherits in its background, for a beam on that long (s)."""
        if self.bed is None:
            return self
        bricks = tuple(self.bed.inherited(beam_time + UNTIL_FROZEN))
        return replace(self, background=replace(self.background, bricks=bricks))

    def held(self, absorbed: Segments, until: float = math.inf) -> tuple[Brick, ...]:
        """What the part's shape adds to these segments' heat, in a layer that lasts `until`."""
        if self.bed is None:
            return ()
        until = min(until, float(absorbed.lit().end.max()) + UNTIL_FROZEN)
        return tuple(self.bed.added(absorbed, until))

    def heat(self, absorbed: Segments, held: tuple[Brick, ...], model: Model) -> Heat:
        background = replace(self.background, bricks=self.background.bricks + held)
        heat = layer_heat(absorbed, self.past, model, background)
        return heat if self.bed is None else replace(heat, shape=self.bed.shape)

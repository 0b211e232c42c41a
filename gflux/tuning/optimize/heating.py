"""The heat of the paths that are tried for one layer, on one substrate."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from gflux.pipeline.layers.state import Substrate
from gflux.solver.absorption import Absorption
from gflux.solver.background import Background, Brick
from gflux.solver.history.heat import Heat, layer_heat
from gflux.solver.history.past import Past
from gflux.solver.part.layer.inherited import UNTIL_FROZEN
from gflux.solver.quadrature.model import Model
from gflux.solver.segments import Segments


class Path(NamedTuple):
    """The machine's segments, those that are absorbed, and the heat that the part traps of them."""

    segments: Segments
    absorbed: Segments
    trapped: list[Brick]


@dataclass(eq=False)
class Heating:
    """For a layer that ends `pause` s after its segments. `bulk` is in the layer's time.

    Unlike a run, it keeps the heat that the layer inherits apart from that which it traps, as
    only the second changes with the path.
    """

    absorption: Absorption
    model: Model
    substrate: Substrate
    bulk: Background
    pause: float
    _inherited_for: float = -1.0

    @cached_property
    def past(self) -> Past:
        return self.substrate.exact_past(self.model)

    @property
    def has_young_heat(self) -> bool:
        """Whether the part also traps heat of the layers below."""
        return bool(self.substrate.bed and self.substrate.bed.young)

    def background(self, beam_time: float) -> Background:
        """With the heat that a part inherits, for a beam that is on so long (s)."""
        if self.substrate.bed and beam_time > self._inherited_for:
            bricks = self.substrate.bed.inherited(beam_time + UNTIL_FROZEN)
            self.bulk = replace(self.bulk, bricks=tuple(bricks))
            self._inherited_for = beam_time
        return self.bulk

    def until(self, segments: Segments) -> float:
        """When (s) a layer of these segments ends."""
        return float(segments.end.max()) + self.pause

    def path(self, segments: Segments) -> Path:
        absorbed = self.absorption.segments(segments)
        until = min(self.until(segments), float(absorbed.lit().end.max()) + UNTIL_FROZEN)
        bed = self.substrate.bed
        return Path(segments, absorbed, bed.added(absorbed, until) if bed else [])

    def heat(self, path: Path) -> Heat:
        background = self.background(path.segments.end.max())
        background = replace(background, bricks=(*background.bricks, *path.trapped))
        heat = layer_heat(path.absorbed, self.past, self.model, background)
        return replace(heat, shape=self.substrate.bed.shape) if self.substrate.bed else heat

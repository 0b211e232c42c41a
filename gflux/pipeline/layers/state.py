"""A build just before one of its layers is scanned: endless solid, or the part in its powder."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from gflux.solver.background import Background
from gflux.solver.history.heat import Heat, layer_heat
from gflux.solver.history.past import Past, summarise
from gflux.solver.part.build.build import Build
from gflux.solver.part.geometry.sections import Section
from gflux.solver.part.growing import GrowingPart
from gflux.solver.part.layer.bed import PowderBed
from gflux.solver.quadrature.model import Model
from gflux.solver.segments import Segments


class Slab(NamedTuple):
    """A slice of the part, `thickness` m thick, whose section is packed into a few kB."""

    packed: bytes
    pitch: float
    thickness: float

    @property
    def section(self) -> Section:
        return Section.unpacked(self.packed, self.pitch)


class Step(NamedTuple):
    """From one layer's start to the next one's: `period` s, and `thickness` m in height.

    In a part, that height is made of the `slabs`, bottom first.
    """

    period: float
    thickness: float
    slabs: tuple[Slab, ...] = ()


@dataclass(frozen=True, eq=False)
class Substrate:
    """What a layer is scanned on: all that a worker needs to know of the layers below."""

    past: Past = field(default_factory=Past)
    bed: PowderBed | None = None

    def exact_past(self, model: Model) -> Past:
        """The heat from below that is summed exactly. In a part, that is only the young heat."""
        past = self.past
        layers = (self.bed and self.bed.young) or ()
        for number, (segments, depth) in enumerate(layers, 1):
            next_depth = layers[number].depth if number < len(layers) else 0.0
            past = past.then(summarise(segments, 0.0, model), 0.0, depth - next_depth, model)
        return past

    def heat(
        self,
        absorbed: Segments,
        model: Model,
        bulk: Background,
        until: float,
        period: float = math.inf,
    ) -> Heat:
        """Of a layer that lasts `period` s. In a part it is good up to `until` s.

        `bulk` is the temperature of endless solid without the beam, in the layer's time.
        """
        if self.bed is None:
            return layer_heat(absorbed, self.past, model, bulk)
        background = self.bed.background(absorbed, until, period)
        heat = layer_heat(absorbed, self.exact_past(model), model, background)
        return replace(heat, shape=self.bed.shape)


@dataclass(frozen=True, eq=False)
class EndlessState:
    """Endless solid, which holds the merged heat of the layers below."""

    past: Past = field(default_factory=Past)
    interlayer = ()

    @staticmethod
    def deposit(absorbed: Segments, period: float, model: Model) -> Past:
        """A layer's heat as `after` takes it. It needs no state, so any worker can make it."""
        return summarise(absorbed, period, model)

    def after(self, deposit: Past | None, step: Step, model: Model) -> "EndlessState":
        """Under the next layer. There is no `deposit` below the first."""
        if deposit is None:
            return self
        return EndlessState(self.past.then(deposit, step.period, step.thickness, model))

    def substrate(self) -> Substrate:
        return Substrate(self.past)


@dataclass(frozen=True, eq=False)
class PartState:
    """The part so far. A `coarse` copy, on cells twice as wide, shows the error of its cells.

    `interlayer` has the mean and the highest rise (K) of the top just before the last layer was
    spread: on the part's cells, then on the coarse ones, and then for each of `part_count` parts.
    """

    part: GrowingPart
    coarse: Build | None = None
    part_count: int = 1
    interlayer: tuple[float, ...] = ()

    @staticmethod
    def deposit(absorbed: Segments, period: float, model: Model) -> Segments:
        return absorbed.lit()

    def after(self, deposit: Segments | None, step: Step, model: Model) -> "PartState":
        part = self.part.copy()
        coarse = self.coarse.copy() if self.coarse else None
        both: list[GrowingPart | Build] = [part, coarse] if coarse else [part]
        if deposit is not None:
            for cells in both:
                cells.scan(deposit, step.period)
        interlayer = part.build.interlayer() + (coarse.interlayer() if coarse else ())
        scanned = Segments.concatenate([]) if deposit is None else deposit
        interlayer += tuple(
            part.build.interlayer_by_part(scanned, self.part_count).ravel().tolist()
        )
        for slab in step.slabs:
            section = slab.section
            for cells in both:
                cells.spread(section, slab.thickness)
        return PartState(part, coarse, self.part_count, interlayer)

    def substrate(self) -> Substrate:
        return Substrate(bed=self.part.bed())


# A state is never changed. `after` gives the next one, so several futures can be tried.
BuildState = EndlessState | PartState

"""One layer's task: measure it as given, reorder it, set its beam, and measure it again."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gflux.case.settings import Optimize
from gflux.scan.scan import Layer
from gflux.solver.absorption import Absorption
from gflux.solver.background import Background, Brick
from gflux.solver.quadrature.model import Model
from gflux.solver.segments import Floats, Segments
from gflux.tuning.optimize.check import Checker, LayerCheck
from gflux.tuning.optimize.layers.footing import Footing
from gflux.tuning.optimize.outcome import LayerFigures, Miss, misses_of
from gflux.tuning.optimize.parameters import power_only, sliding
from gflux.tuning.optimize.parameters.problem import Problem, TrappedHeat
from gflux.tuning.optimize.path.bounds import DURATION
from gflux.tuning.optimize.path.joining import applied, evened, rejoined
from gflux.tuning.optimize.path.order import reordered
from gflux.tuning.optimize.path.pieces import cut
from gflux.tuning.optimize.path.tracks import Tracks, jumps_in

# With a part, rounds of tuning end when the heat that it holds back is as expected to within:
_SETTLED_CAP = 2.0  # K, everywhere
_SETTLED_DEPTH = 0.01  # of the melting rise, under all but one in a hundred pieces on enough solid
_ENOUGH_SOLID = 1.3  # times the depth: nearer the powder, the depth is only an estimate
_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Brief:
    """What is the same for all layers. `jumps` are the case's jump_speed and turn_time.

    A scan that `is_large` asks only half as much of each round of tuning as of the one before.
    """

    goals: Optimize
    absorption: Absorption
    model: Model
    checker: Checker
    jumps: tuple[float | None, float | None]
    is_large: bool


class Cured(NamedTuple):
    """A tuned layer, whose period has no added wait yet; its totals; and the goals it misses."""

    layer: Layer
    before: LayerFigures
    after: LayerFigures
    misses: list[Miss]


class _Path(NamedTuple):
    """The machine's segments, and the heat that the part's shape holds back of them."""

    segments: Segments
    held: tuple[Brick, ...]


@dataclass(frozen=True, eq=False)
class LayerTask:
    """The layer numbered `number`, on the `given` layers below and on the `tuned` ones."""

    layer: Layer
    number: int
    is_last: bool
    given: Footing
    tuned: Footing

    def __call__(self, brief: Brief, advance: Callable[[float], None] = lambda _: None) -> Cured:
        layer = self.layer
        if not len(layer.segments.lit()):
            return Cured(layer, LayerFigures(), LayerFigures(), [])
        pause = layer.period - float(layer.segments.end.max())
        work = _Work(brief, math.inf if self.is_last else pause, self.given, layer.segments)
        before = found = work.measure(work.path)
        work.footing = self.tuned
        if self.tuned.bed is not None and self.tuned.bed.young is not None:
            work.path = work.path_of(layer.segments)
        if brief.goals.order:
            work.path, found = work.reorder(work.path)
        if brief.goals.sets_beam:
            work.set_beam(advance)
        if brief.goals.sets_beam or not brief.goals.order:
            found = work.measure(work.path)
        if (segments := work.path.segments) is not layer.segments:
            layer = Layer(layer.z, segments, float(segments.end.max()) + pause)
        totals = LayerFigures.of(before, self.layer.segments), LayerFigures.of(found, segments)
        return Cured(layer, *totals, misses_of(found, brief.goals, self.number))


class _Work:
    """Steps on one footing, for a layer that ends `pause` s after its segments."""

    def __init__(self, brief: Brief, pause: float, footing: Footing, given: Segments) -> None:
        self._brief, self._pause, self.footing = brief, pause, footing
        self._warmed: tuple[Footing, float, Footing] | None = None
        self.path = self.path_of(given)

    def _warm(self, beam_time: float) -> Footing:
        known = self._warmed
        if known is None or known[0] is not self.footing or known[1] < beam_time:
            known = self._warmed = self.footing, beam_time, self.footing.warmed(beam_time)
        return known[2]

    def path_of(self, segments: Segments) -> _Path:
        absorbed, until = (
            self._brief.absorption.segments(segments),
            segments.end.max() + self._pause,
        )
        return _Path(segments, self.footing.held(absorbed, until))

    def measure(self, path: _Path) -> LayerCheck:
        absorbed, end = self._brief.absorption.segments(path.segments), path.segments.end.max()
        heat = self._warm(end).heat(absorbed, path.held, self._brief.model)
        return self._brief.checker.measure(heat, absorbed, end + self._pause)

    def reorder(self, given: _Path) -> tuple[_Path, LayerCheck]:
        """The new order only if the ordinary solver agrees that it is better."""
        brief = self._brief
        tracks = Tracks.of(given.segments, jumps_in(given.segments, *brief.jumps))
        absorbed = brief.absorption.segments(tracks.lit)
        segments = reordered(tracks, absorbed, brief.model.medium, brief.goals.spare_time)
        tried = [(path, self.measure(path)) for path in (given, self.path_of(segments))]
        return tried[tried[1][1].preheat < tried[0][1].preheat - brief.model.tolerance]

    def _problem(self, segments: Segments) -> Problem:
        brief, goals = self._brief, self._brief.goals
        pieces = cut(segments, goals)
        slowest = (pieces.end - pieces.start) @ np.expm1(pieces.high[:, DURATION])
        footing = self._warm(segments.end.max() + slowest)
        problem = Problem(pieces, brief.absorption, brief.model, footing.past, footing.background)
        if cap := goals.max_temperature:
            problem = replace(problem, cap=cap - sliding.NEGLIGIBLE * (cap - problem.coldest))
        if goals.melt_depth and brief.checker.liquidus:
            problem = replace(problem, liquidus=brief.checker.liquidus, depth=goals.melt_depth)
        return problem

    def set_beam(self, advance: Callable[[float], None]) -> None:
        """Tune `path` against the held heat of the round before, until that is its own."""
        goals, problem = self._brief.goals, self._problem(self.path.segments)
        pieces, solve = (
            problem.pieces,
            power_only.solve if power_only.suits(problem) else sliding.solve,
        )
        held = _held(self.path, pieces.as_given, pieces.start)
        for round_ in range(1, _ROUNDS + 1):
            logs = solve(problem, held if self.path.held else None, advance)
            rows = applied(pieces, evened(pieces, logs, goals), goals)
            expected = problem.expected(held, logs)
            del held, self.path  # their bricks are most of the memory in use
            self.path = self.path_of(rejoined(pieces, rows))
            if not self.path.held:
                break
            held = _held(self.path, logs, rows.start[pieces.first[:-1]])
            if self._is_settled(problem, np.abs(problem.expected(held, logs) - expected), round_):
                break

    def _is_settled(self, problem: Problem, surprises: Floats, round_: int) -> bool:
        if problem.cap is not None:
            return bool(surprises.max() < _SETTLED_CAP)
        assert self.footing.bed is not None
        needed = _ENOUGH_SOLID * problem.depth
        x, y = problem.pieces.middle.T
        solid = self.footing.bed.shape.thickness(x, y, needed)
        allowed = _SETTLED_DEPTH * (problem.liquidus - problem.coldest)
        allowed *= 2**round_ if self._brief.is_large else 1
        return bool(np.mean((surprises > allowed) & (solid > needed)) <= 0.01)


def _held(path: _Path, logs: Floats, starts: Floats) -> TrappedHeat:
    return TrappedHeat(replace(Background.constant(0.0), bricks=path.held), logs, starts)

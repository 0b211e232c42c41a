"""One layer's task: check it as given, reorder it, set its beam, and check it again."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gflux.case.settings import Optimize
from gflux.pipeline.layers.state import Substrate
from gflux.scan.scan import Layer
from gflux.solver.absorption import Absorption
from gflux.solver.background import Background
from gflux.solver.quadrature.model import Model
from gflux.solver.segments import Floats, Segments
from gflux.tuning.optimize.check import LayerCheck, check_layer
from gflux.tuning.optimize.heating import Heating, Path
from gflux.tuning.optimize.outcome import LayerFigures, Miss, misses_of
from gflux.tuning.optimize.parameters import power_only, sliding
from gflux.tuning.optimize.parameters.problem import Problem, TrappedHeat
from gflux.tuning.optimize.path.bounds import DURATION, is_tuned
from gflux.tuning.optimize.path.joining import applied, evened, rejoined
from gflux.tuning.optimize.path.order import reordered
from gflux.tuning.optimize.path.pieces import cut
from gflux.tuning.optimize.path.tracks import Tracks, jumps_in

# With a part, rounds of tuning end when the heat that it traps is as expected to within:
_SETTLED_CAP = 2.0  # K, everywhere
_SETTLED_DEPTH = 0.01  # of the melting rise, under all but one in a hundred pieces on enough solid
_ROUNDS = 8


class TunedLayer(NamedTuple):
    """A tuned layer, whose period has no added wait yet; its figures; and the goals it misses."""

    layer: Layer
    before: LayerFigures
    after: LayerFigures
    misses: list[Miss]


@dataclass(frozen=True, eq=False)
class Tuner:
    """What is the same for all layers. `bulk` is the temperature without the beam.

    A scan that `is_large` is checked at fewer places, and asks only half as much of each round of
    tuning as of the one before.
    """

    goals: Optimize
    absorption: Absorption
    model: Model
    bulk: Background
    liquidus: float | None
    jump_speed: float | None
    turn_time: float | None
    is_large: bool

    def heating(self, substrate: Substrate, start: float, pause: float) -> Heating:
        """For a layer that starts at `start` s, and ends `pause` s after its segments."""
        bulk = self.bulk if substrate.bed else self.bulk.shifted(start)
        return Heating(self.absorption, self.model, substrate, bulk, pause)

    def tune(
        self,
        layer: Layer,
        number: int,
        on_given: Heating,
        on_tuned: Heating,
        advance: Callable[[float], None],
    ) -> TunedLayer:
        """The file's layer `number`, which lies on the given layers and then on the tuned ones."""
        given = layer.segments
        if not is_tuned(given.lit(), self.goals).any():
            figures = LayerFigures.of(LayerCheck.of_nothing(), given)
            return TunedLayer(layer, figures, figures, [])
        path = on_given.path(given)
        before = self._check(on_given, path, samples=1)
        if on_given.has_young_heat or on_tuned.has_young_heat:
            path = on_tuned.path(given)
        after = None
        if self.goals.order:
            path, after = self._reorder(on_tuned, path)
        if self.goals.sets_beam:
            path = self._set_beam(on_tuned, path, advance)
        if self.goals.sets_beam or after is None:
            after = self._check(on_tuned, path)
        if path.segments is not given:
            pause = layer.period - float(given.end.max())
            layer = Layer(layer.z, path.segments, float(path.segments.end.max()) + pause)
        misses = misses_of(after, self.goals, number)
        return TunedLayer(
            layer, LayerFigures.of(before, given), LayerFigures.of(after, path.segments), misses
        )

    def _check(self, heating: Heating, path: Path, samples: int = 3) -> LayerCheck:
        """With so many `samples` in each piece."""
        step = self.goals.segment_length / (1 if self.is_large else samples)
        return check_layer(heating, path, self.goals, self.liquidus, step)

    def _reorder(self, heating: Heating, given: Path) -> tuple[Path, LayerCheck]:
        """The new order only if the ordinary solver agrees that it is better."""
        jumps = jumps_in(given.segments, self.jump_speed, self.turn_time)
        tracks = Tracks.of(given.segments, jumps, self.goals)
        absorbed = self.absorption.segments(tracks.lit)
        path = heating.path(reordered(tracks, absorbed, self.model.medium, self.goals.spare_time))
        old = self._check(heating, given)
        new = self._check(heating, path)
        return (path, new) if new.preheat < old.preheat - self.model.tolerance else (given, old)

    def _problem(self, heating: Heating, segments: Segments) -> Problem:
        pieces = cut(segments, self.goals)
        most_delay = pieces.duration @ np.expm1(pieces.high[:, DURATION])
        background = heating.background(segments.end.max() + most_delay)
        problem = Problem(pieces, self.absorption, self.model, heating.past, background)
        if cap := self.goals.max_temperature:
            problem = replace(problem, cap=cap - sliding.NEGLIGIBLE * (cap - problem.coldest))
        if self.goals.melt_depth and self.liquidus:
            problem = replace(problem, liquidus=self.liquidus, depth=self.goals.melt_depth)
        return problem

    def _set_beam(self, heating: Heating, path: Path, advance: Callable[[float], None]) -> Path:
        """Tune against the trapped heat of the round before, until that is the path's own.

        That heat is most of the memory in use, so each path is emptied of it in turn.
        """
        problem = self._problem(heating, path.segments)
        pieces = problem.pieces
        solve = power_only.solve if power_only.suits(problem) else sliding.solve
        trapped = _trapped(path, pieces.as_given, pieces.start)
        for number in range(1, _ROUNDS + 1):
            logs = solve(problem, trapped if path.trapped else None, advance)
            tuned = applied(pieces, evened(pieces, logs, self.goals), self.goals)
            expected = problem.expected(trapped, logs)
            del trapped
            path.trapped.clear()
            path = heating.path(rejoined(pieces, tuned))
            trapped = _trapped(path, logs, tuned.start[pieces.first[:-1]])
            errors = np.abs(problem.expected(trapped, logs) - expected)
            if not path.trapped or self._is_settled(heating, problem, errors, number):
                break
        return path

    def _is_settled(self, heating: Heating, problem: Problem, errors: Floats, rounds: int) -> bool:
        if problem.cap is not None:
            return bool(errors.max() < _SETTLED_CAP)
        assert heating.substrate.bed is not None
        x, y = problem.pieces.middle.T
        has_solid = heating.substrate.bed.shape.thickness(x, y, problem.depth) > problem.depth
        allowed = _SETTLED_DEPTH * problem.melting_rise * (2**rounds if self.is_large else 1)
        return bool(np.mean((errors > allowed) & has_solid) <= 0.01)


def _trapped(path: Path, logs: Floats, starts: Floats) -> TrappedHeat:
    return TrappedHeat(replace(Background.constant(0.0), bricks=tuple(path.trapped)), logs, starts)

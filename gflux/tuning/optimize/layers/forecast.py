"""The two jobs that step the tuned build through a stint of layers: as forecast, and as it is.

A layer is tuned on the forecast as long as that stays close to the true build. Where it does not,
the forecast starts again from the true build. That rule alone decides the result, so it does not
matter how far ahead layers were tuned, or by how many workers.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gflux.pipeline.execute.courier import Content
from gflux.pipeline.layers.checkpoint import Archive, Checkpoint
from gflux.pipeline.layers.source import LayerRef, LayerSource
from gflux.pipeline.layers.state import Step
from gflux.solver.absorption import Absorption
from gflux.solver.background import Background
from gflux.solver.quadrature.model import Model
from gflux.solver.segments import Segments
from gflux.tuning.optimize.layers.build import TunedBuild

PROGRESS = "progress"  # the archive that a killed run goes on from
_PLACES = 32  # at which builds of endless solid are compared


class Forecast(NamedTuple):
    """It takes each layer to change as the last one before it began did.

    That is by `energy_ratio` in its power, and by `delay` s in its period.
    """

    build: TunedBuild
    energy_ratio: float = 1.0
    delay: float = 0.0


class Progress(NamedTuple):
    """How many layers are `done`; how many of them the forecast has held for, and the last did."""

    done: int = 0
    forecast_age: int = 0
    last_lifetime: int = 0


@dataclass(frozen=True, eq=False)
class Forecaster:
    """A forecast may be off by `tolerance` K. If tuning only adds waits, it `is_exact`.

    `steps` lead from each layer of a stint, by its index, to the next; the last layer has none.
    """

    checkpoint: Checkpoint
    absorption: Absorption
    model: Model
    bulk: Background
    tolerance: float
    is_exact: bool

    def begin(self, bare_plate: TunedBuild, step: Step) -> Content:
        build = bare_plate.after(None, step, self.model)
        return self._save(Progress(), build, self._restarted(Forecast(build)))

    def forecast(
        self,
        source: LayerSource,
        below: Archive,
        name: str,
        refs: list[LayerRef],
        steps: dict[int, Step],
    ) -> Content:
        """Save as `name` what each layer is to be tuned on, and what `verify` compares."""
        forecast: Forecast = below["forecast"]
        build = forecast.build
        saved: dict[object, object] = {}
        for ref in refs:
            saved[ref.index] = build.state.substrate(), build.start
            if step := steps.get(ref.index):
                given = source.absorbed(ref).lit()
                absorbed = replace(given, power=given.power * forecast.energy_ratio)
                period = max(step.period + forecast.delay, float(given.end.max(initial=0)))
                build = build.after(absorbed, step._replace(period=period), self.model)
                if not self.is_exact:
                    places = given[:: 1 + len(given) // _PLACES]
                    expected = build.temperatures(places, self.model, self.bulk)
                    saved["after", ref.index] = places, expected, _energy(given)
        return self.checkpoint.save(name, saved | {"forecast": forecast._replace(build=build)})

    def verify(
        self, below: Archive, foreseen: Archive, *tuned: Archive, steps: dict[int, Step]
    ) -> Content:
        """Keep the `tuned` layers, up to the first after which the forecast is off."""
        done, age, lifetime = below["progress"]
        forecast: Forecast = foreseen["forecast"]
        all_kept = Progress(done + len(tuned), age + len(tuned), lifetime)
        if self.is_exact:
            return self._save(all_kept, forecast.build, forecast)
        build: TunedBuild = below["build"]
        for (index, step), archive in zip(steps.items(), tuned, strict=False):
            layer = archive["layer"]
            absorbed = self.absorption.segments(layer.segments)
            build = build.after(absorbed, step._replace(period=layer.period), self.model)
            places, expected, given_energy = foreseen["after", index]
            errors = build.temperatures(places, self.model, self.bulk) - expected
            if np.abs(errors).max(initial=0) > self.tolerance:
                ratio = _energy(absorbed) / given_energy
                forecast = self._restarted(Forecast(build, ratio, build.periods[-1] - step.period))
                return self._save(Progress(index + 1, 0, age + index + 1 - done), build, forecast)
        return self._save(all_kept, build, forecast)

    def _restarted(self, forecast: Forecast) -> Forecast:
        """Searching for waits is the dearest part of a step, so only an exact forecast does."""
        if self.is_exact:
            return forecast
        return forecast._replace(build=replace(forecast.build, waits=None))

    def _save(self, progress: Progress, build: TunedBuild, forecast: Forecast) -> Content:
        objects = {"progress": progress, "build": build, "forecast": forecast}
        return self.checkpoint.save(PROGRESS, objects)


def _energy(absorbed: Segments) -> float:
    return float(absorbed.power @ absorbed.duration) + 1e-30

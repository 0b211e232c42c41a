"""Tunes the layers bottom first, several at once where they barely feel each other's changes.

All but the first layer of a batch are tuned on a forecast of the tuned ones below. A layer is
kept only if that forecast then proves right, and batches grow or shrink accordingly.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gflux.pipeline.execute.watcher import current_watcher
from gflux.pipeline.execute.workers import Job, Threads, Workers
from gflux.pipeline.layers.source import ROW_BYTES
from gflux.pipeline.plan.overview import Overview
from gflux.scan.scan import Layer
from gflux.solver.segments import Segments
from gflux.tuning.optimize.layers.ground import Ground, PartGround
from gflux.tuning.optimize.layers.journal import Journal
from gflux.tuning.optimize.layers.waits import Waits
from gflux.tuning.optimize.outcome import Miss
from gflux.tuning.optimize.task import Brief, Cured, LayerTask

_MOST_LAYERS = 16  # in a batch. No number of workers enters, so that none changes the result
_MOST_BYTES = 2e8
_PATIENCE = 3  # batches that keep their size after a forecast has failed
# How far a forecast may be off:
_FORECAST_DEPTH = 0.005  # of the melting rise
_FORECAST_CAP = 1.0  # K


class _Pace(NamedTuple):
    """The next batch's size, the batches until it may grow, and how tuning changes a layer."""

    size: int = 1
    patience: int = 0
    energy_ratio: float = 1.0


class Batches:
    """Adds the layers that `journal` lacks."""

    def __init__(
        self, brief: Brief, overview: Overview, first: Ground, journal: Journal, workers: Workers
    ) -> None:
        self._brief, self._overview, self._journal = brief, overview, journal
        self._workers, self._watcher, self._held = workers, current_watcher(), Job.holding(brief)
        self._given = self._tuned = first
        if isinstance(first, PartGround) and (cap := brief.goals.max_interlayer_temperature):
            self._tuned = replace(first, waits=Waits.under(cap, first.plan))
        self._shown = 0

    def run(self) -> None:
        count, journal, first = len(self._overview), self._journal, self._overview.scan.first_layer
        if len(journal):
            self._watcher.say(f"resuming: {len(journal):,} of {count:,} layers are tuned")
        if 0 < len(journal) < count:
            self._watcher.stage("resume", self._catch_up)
        self._show(len(journal))
        while (done := len(journal)) < count:
            pace = _Pace(*journal.pace or ())
            weight = 4 * self._tuned.nbytes + 5 * ROW_BYTES * self._overview.lit_count[done]
            size = max(min(pace.size, count - done, int(_MOST_BYTES / (weight + 1))), 1)
            name = f"layers {first + done} to {first + done + size - 1}"
            work = partial(self._batch, range(done, done + size), pace)
            self._watcher.stage(name if size > 1 else f"layer {first + done}", work)
            self._show(len(journal))

    def _show(self, layers: float) -> None:
        self._shown = max(self._shown, int(100 * layers / len(self._overview)))
        self._watcher.progress(self._shown, 100)

    def _after(self, ground: Ground, layer: Layer, energy_ratio: float = 1.0) -> Ground:
        if ground.index == len(self._overview) - 1:
            return ground
        absorbed = self._absorbed(layer)
        return ground.after(replace(absorbed, power=absorbed.power * energy_ratio), layer.period)

    def _absorbed(self, layer: Layer) -> Segments:
        return self._brief.absorption.segments(layer.segments)

    def _catch_up(self) -> None:
        given, tuned = self._given, self._tuned
        for index, layer in enumerate(self._journal):
            given = self._after(given, self._overview.layer(index))
            tuned = tuned.after(self._absorbed(layer), layer.period, is_final=True)
            self._watcher.heed()
        self._given, self._tuned = given, tuned

    def _batch(self, indices: range, pace: _Pace) -> None:
        layers = [self._overview.layer(index) for index in indices]
        given, forecast = [self._given], [self._tuned]
        for layer in layers:
            given.append(self._after(given[-1], layer))
        for layer in layers[:-1]:
            forecast.append(self._after(forecast[-1], layer, pace.energy_ratio))
        cured = self._cure(layers, given, forecast)
        ground, kept = self._tuned, []
        goals = self._brief.goals
        for n, result in enumerate(cured):
            if not self._is_close(ground, forecast[n], layers[n]):
                break
            is_known = not (goals.sets_beam or goals.order) and n + 1 < len(forecast)
            above = forecast[n + 1] if is_known else self._after(ground, result.layer)
            kept.append(self._entry(result, layers[n], (given[n], ground, above)))
            ground = above
        last = len(kept) - 1
        ratio = self._energy(cured[last].layer) / self._energy(layers[last])
        self._journal.extend(kept, _next_pace(pace, len(layers), len(kept), ratio))
        self._given, self._tuned = given[len(kept)], ground

    def _energy(self, layer: Layer) -> float:
        absorbed = self._absorbed(layer)
        return float(absorbed.power @ absorbed.duration) + 1e-30

    def _cure(self, layers: list[Layer], given: list[Ground], tuned: list[Ground]) -> list[Cured]:
        first, last = self._overview.scan.first_layer, len(self._overview) - 1
        tasks = [
            LayerTask(layer, first + one.index, one.index == last, one.footing(), other.footing())
            for layer, one, other in zip(layers, given, tuned, strict=False)
        ]
        if len(tasks) == 1 and isinstance(self._workers, Threads):
            return [tasks[0](self._brief, lambda share: self._show(given[0].index + 0.9 * share))]
        return self._workers.gather([Job(task, [self._held]) for task in tasks])

    def _is_close(self, true: Ground, forecast: Ground, layer: Layer) -> bool:
        if true is forecast:
            return True
        allowed, liquidus = _FORECAST_CAP, self._brief.checker.liquidus
        if liquidus and self._brief.goals.max_temperature is None:
            allowed = _FORECAST_DEPTH * (liquidus - true.coldest)
        absorbed = self._absorbed(layer)
        errors = true.temperatures(absorbed) - forecast.temperatures(absorbed)
        return bool(np.abs(errors).max(initial=0) <= allowed)

    def _entry(
        self, cured: Cured, given: Layer, grounds: tuple[Ground, Ground, Ground]
    ) -> tuple[Layer, dict[str, object]]:
        """For the journal. `grounds` are under the given layer, under the tuned one, and above."""
        under_given, under, above = grounds
        layer = cured.layer if above is under else replace(cured.layer, period=above.period)
        misses, cap = cured.misses, self._brief.goals.max_interlayer_temperature
        if cap and under.interlayer > cap:
            number = self._overview.scan.first_layer + under.index
            miss = Miss(
                "max_interlayer_temperature", number, None, None, under.interlayer, cap, 1.0
            )
            misses = [*misses, miss]
        before = cured.before._replace(interlayer=under_given.interlayer, period=given.period)
        after = cured.after._replace(interlayer=under.interlayer, period=layer.period)
        return layer, {"before": before, "after": after, "misses": misses}


def _next_pace(pace: _Pace, tried: int, kept: int, energy_ratio: float) -> _Pace:
    if kept < tried:
        return _Pace(kept, _PATIENCE, energy_ratio)
    size = tried if pace.patience else min(2 * tried, _MOST_LAYERS)
    return _Pace(size, max(pace.patience - 1, 0), energy_ratio)

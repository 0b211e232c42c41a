"""Tunes the layers bottom first, in batches whose layers are all tuned at once.

For each batch, workers step the given build and the forecast of the tuned one, tune the layers on
that forecast, and verify it. The client only hands out jobs, and files what comes back.
"""

import math
from collections.abc import Callable, Iterator
from contextvars import copy_context
from dataclasses import replace
from functools import partial

import numpy as np

from gflux.pipeline.execute.courier import Content
from gflux.pipeline.execute.watcher import current_watcher
from gflux.pipeline.execute.workers import Job, Order, Threads, Workers
from gflux.pipeline.layers.chain import Chain, Course, stints_of
from gflux.pipeline.layers.checkpoint import Archive, Checkpoint
from gflux.pipeline.layers.source import ROW_BYTES, LayerRef, LayerSource
from gflux.pipeline.layers.state import Step
from gflux.pipeline.plan.overview import Overview
from gflux.tuning.optimize.layers.build import TunedBuild
from gflux.tuning.optimize.layers.folder import layer_name
from gflux.tuning.optimize.layers.forecast import PROGRESS, Forecaster, Progress
from gflux.tuning.optimize.task import Tuner

PERCENTS = range(15, 85)  # of the progress; the rest is for the runs before and after

_LAYERS_FOR_WORKER = 2  # the most in a batch: with more, a forecast that fails wastes more
_MOST_STAGES = 20
_LAYERS_IN_STAGE = 16  # at least
# How far a forecast may be off:
_FORECAST_DEPTH = 0.005  # of the melting rise
_FORECAST_CAP = 1.0  # K


class Batches:
    """Adds the tuned layers that the checkpoint lacks. `course` is that of the given scan."""

    def __init__(
        self,
        tuner: Tuner,
        overview: Overview,
        course: Course,
        checkpoint: Checkpoint,
        workers: Workers,
    ) -> None:
        self._overview = overview
        self._course = course
        self._checkpoint = checkpoint
        self._workers = workers
        self._watcher = current_watcher()
        self._tuner = Job.holding(tuner)
        goals = tuner.goals
        tolerance = _FORECAST_CAP
        if tuner.liquidus and goals.max_temperature is None:
            tolerance = _FORECAST_DEPTH * (tuner.liquidus - tuner.bulk.temperatures.min())
        is_exact = not (goals.sets_beam or goals.order)
        self._forecaster = Job.holding(
            Forecaster(checkpoint, tuner.absorption, tuner.model, tuner.bulk, tolerance, is_exact)
        )
        self._shown = 0

    def run(self, bare_plate: TunedBuild) -> TunedBuild:
        """Returns the build under the last layer."""
        count = len(self._overview)
        if done := self._saved_layers():
            self._watcher.say(f"resuming: {done:,} of {count:,} layers are tuned")
        else:
            begin = partial(Forecaster.begin, bare_plate=bare_plate, step=self._course.step(0))
            self._watcher.stage("plate", partial(self._do, Job(begin, [self._forecaster])))
        self._show(done)
        stages = min(_MOST_STAGES, math.ceil(count / _LAYERS_IN_STAGE))
        for indices in np.array_split(range(count), stages):
            first, last = self._overview.scan.first_layer + indices[[0, -1]]
            name = f"layers {first} to {last}" if last > first else f"layer {first}"
            self._watcher.stage(name, partial(self._tune_until, indices[-1] + 1))
        build: TunedBuild = self._checkpoint.load(PROGRESS)["build"]
        return build

    def _progress(self) -> Progress:
        progress: Progress = self._checkpoint.load(PROGRESS)["progress"]
        return progress

    def _saved_layers(self) -> int:
        """0 if any of them is lost or damaged."""
        done = self._progress().done if self._checkpoint.holds(PROGRESS) else 0
        return done * all(self._checkpoint.holds(layer_name(index)) for index in range(done))

    def _show(self, layers: float) -> None:
        self._shown = max(self._shown, int(len(PERCENTS) * layers / len(self._overview)))
        self._watcher.progress(PERCENTS.start + self._shown, 100)

    def _do(self, job: Job) -> None:
        self._workers.run([job], self._checkpoint.courier.receive)
        self._watcher.heed()

    def _tune_until(self, stop: int) -> None:
        """It starts from the checkpoint alone, so it can be tried again."""
        count = len(self._overview)
        given = Chain(self._course, range(count), replace(self._checkpoint, folder="given"))
        while (progress := self._progress()).done < stop:
            size = _batch_size(progress, self._workers.count)
            self._tune_batch(range(count)[progress.done : progress.done + size], given)

    def _tune_batch(self, batch: range, given: Chain) -> None:
        row_counts = self._course.row_counts[batch.start : batch.stop]
        stints = [batch[stint.start : stint.stop] for stint in stints_of(row_counts)]
        self._workers.complete(self._forecasts(stints, given))
        self._workers.run(self._tuning_jobs(stints, given), self._checkpoint.courier.receive)
        for number, stint in enumerate(stints):
            names = [PROGRESS, _forecast_name(number), *map(layer_name, stint)]
            needs = [self._forecaster, *map(self._checkpoint.loading, names)]
            self._do(Job(partial(Forecaster.verify, steps=self._steps(stint)), needs))
            progress = self._progress()
            self._show(progress.done)
            if not progress.forecast_age:  # it has started again, so the rest was tuned in vain
                break

    def _steps(self, stint: range) -> dict[int, Step]:
        last = len(self._overview) - 1
        return {index: self._course.step(index + 1) for index in stint if index < last}

    def _forecasts(self, stints: list[range], given: Chain) -> Iterator[Order | None]:
        """One after another, and beside them the given build's chain."""
        source = self._course.source
        for number, stint in enumerate(stints):
            refs = [source.ref(index) for index in stint]
            work = partial(
                Forecaster.forecast,
                name=_forecast_name(number),
                refs=refs,
                steps=self._steps(stint),
            )
            below = self._checkpoint.loading(_forecast_name(number - 1) if number else PROGRESS)
            ended: list[Content] = []
            yield Order(Job(work, [self._forecaster, source.held, below]), ended.append)
            yield from given.waiting_for(stint[-1])
            while not ended:
                yield None
            self._checkpoint.courier.receive(ended[0])

    def _tuning_jobs(self, stints: list[range], given: Chain) -> Iterator[Job]:
        overview = self._overview
        is_alone = isinstance(self._workers, Threads) and len(stints[0]) == 1
        for number, stint in enumerate(stints):
            forecast = self._checkpoint.loading(_forecast_name(number))
            for index in stint:
                work = partial(
                    _tune,
                    overview.source.ref(index),
                    overview.start[index],
                    index == len(overview) - 1,
                    self._advancing(index) if is_alone else _ignore,
                    self._checkpoint,
                )
                needs = [self._tuner, overview.source.held, given.substrates(index), forecast]
                yield Job(work, needs, 2 * ROW_BYTES * int(overview.lit_count[index]))

    def _advancing(self, index: int) -> Callable[[float], None]:
        """Shows, from a thread, the share of a layer that is tuned."""
        context = copy_context()
        return lambda share: context.run(self._show, index + 0.9 * share)


def _batch_size(progress: Progress, workers: int) -> int:
    """As far as the last forecast held, and from there on twice as far each time."""
    age = progress.forecast_age
    size = max(abs(progress.last_lifetime - age), min(age, workers), 1)
    return min(size, _LAYERS_FOR_WORKER * workers)


def _forecast_name(stint: int) -> str:
    return f"forecast-{stint}"


def _ignore(_share: float) -> None:
    pass


def _tune(
    ref: LayerRef,
    given_start: float,
    is_last: bool,
    advance: Callable[[float], None],
    checkpoint: Checkpoint,
    tuner: Tuner,
    source: LayerSource,
    given: Archive,
    forecast: Archive,
) -> Content:
    layer = source.layer(ref)
    pause = math.inf if is_last else layer.period - float(layer.segments.end.max(initial=0))
    on_given = tuner.heating(given[ref.index], given_start, pause)
    substrate, start = forecast[ref.index]
    on_tuned = tuner.heating(substrate, start, pause)
    number = source.scan.first_layer + ref.index
    tuned = tuner.tune(layer, number, on_given, on_tuned, advance)
    return checkpoint.save(layer_name(ref.index), tuned._asdict())

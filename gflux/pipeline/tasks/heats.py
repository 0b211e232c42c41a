"""One job for each layer, which makes the heat that all of its tasks read."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from gflux.pipeline.execute.workers import Job, Workers
from gflux.pipeline.plan.physics import SEGMENT_BYTES, layers_with_pasts
from gflux.pipeline.plan.plan import Plan
from gflux.pipeline.store.files import Files
from gflux.pipeline.store.starts import Starts
from gflux.solver.background import Background
from gflux.solver.history.heat import Heat, layer_heat
from gflux.solver.history.past import Past, summarise
from gflux.solver.part.growing import Recent
from gflux.solver.part.layer.bed import UNTIL_FROZEN, PowderBed
from gflux.solver.quadrature.model import Model
from gflux.solver.segments import Segments

_UNTIL_PEAKED = 10.0  # s after the last layer's beam, for maps


def heat_jobs(plan: Plan, files: Files, workers: Workers) -> Iterator[tuple[Segments, Job]]:
    """Each layer's absorbed segments, and the job that gives its `Heat`."""
    overview, model = plan.overview, Job.holding(plan.model)
    if plan.part is not None:
        for index, (segments, bed) in enumerate(_layers_with_beds(plan, files)):
            until = last_needed(plan, index, segments)
            work = partial(heat_on, bed, segments, until, period=overview.until(index))
            yield segments, Job(work, [model], SEGMENT_BYTES * len(segments) + bed.nbytes)
        return
    layers = layers_with_pasts(overview, plan.layers_needed, plan.model, model, workers)
    for index, (segments, past) in enumerate(layers):
        work = partial(_heat, segments, past, plan.background.shifted(float(overview.start[index])))
        yield segments, Job(work, [model], SEGMENT_BYTES * len(segments))


def _heat(segments: Segments, past: Past, background: Background, model: Model) -> Heat:
    return layer_heat(segments, past, model, background)


def heat_on(
    bed: PowderBed, segments: Segments, until: float, model: Model, period: float = math.inf
) -> Heat:
    """Of a layer in a part, good up to `until` s. Only young heat from below is summed exactly."""
    background = bed.background(segments, until, period)
    heat = layer_heat(segments, young_past(bed, model), model, background)
    return replace(heat, shape=bed.shape)


def young_past(bed: PowderBed, model: Model) -> Past:
    """The heat from below that a bed leaves to the exact sum."""
    past, young = Past(), bed.young or ()
    for (segments, depth), above in zip(young, [*(y.depth for y in young[1:]), 0.0], strict=False):
        past = past.then(summarise(segments, 0.0, model), 0.0, depth - above, model)
    return past


def last_needed(plan: Plan, index: int, segments: Segments) -> float:
    """The latest time (s) in a layer that any output reads."""
    is_last, beam = index == len(plan.overview) - 1, float(segments.lit().end.max(initial=0))
    period = math.inf if is_last else float(plan.overview.period[index])
    times = [min(period, beam + UNTIL_FROZEN)]
    if index in plan.outputs.map_layers:
        times.append(beam + _UNTIL_PEAKED if is_last else period)
    for series in filter(None, map(plan.series.get, ("time", "probe_time"))):
        if count := int(series.counts[index]):
            times.append(float(series.sampler(index, segments)(slice(count - 1, count))[1][0]))
    return max(times)


def _layers_with_beds(plan: Plan, files: Files) -> Iterator[tuple[Segments, PowderBed]]:
    """Each layer's absorbed segments, with what the pass left for it."""
    part, overview = plan.part, plan.overview
    assert part is not None
    starts, recent = Starts(files, part.grid()), Recent.on(part.setting, part.grid())
    for index, shape in zip(range(plan.layers_needed), part.shapes(), strict=False):
        segments, young = overview.absorbed(index), recent.young or None
        yield segments, PowderBed(part.setting, part.temperature, shape, starts.read(index), young)
        if index + 1 < len(overview):
            recent = recent.after(segments, float(overview.period[index]))
            recent = recent.under(overview.thickness(index))

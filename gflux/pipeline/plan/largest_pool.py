"""A quick search for a build's largest melt pool, which the automatic grid must hold."""

import math

import numpy as np
from numpy.typing import NDArray

from gflux.case.case import Case
from gflux.pipeline.plan.overview import Overview
from gflux.pipeline.plan.series import Outputs
from gflux.solver.background import Background
from gflux.solver.evaluate.frames import point_temperatures
from gflux.solver.history.heat import Heat, layer_heat
from gflux.solver.history.past import Past, summarise
from gflux.solver.pool.pools import PoolSamples, pool_samples, pools
from gflux.solver.quadrature.model import Model
from gflux.solver.segments import Floats

_POOLS = 40  # measured in a layer that is tried: so many anywhere, and so many where it is hottest
_LAYERS_BELOW = 30  # that heat such a layer
_SCREENED_LAYERS = 100
_SCREENED_SAMPLES = 50_000


def largest_pool(
    case: Case, outputs: Outputs, model: Model, background: Background
) -> tuple[float, float]:
    """Width and depth (m) of the largest pool in the layers that should melt the most."""
    liquidus = case.material.liquidus
    assert liquidus is not None
    overview = outputs.overview
    layers = np.array(outputs.map_layers)

    def measure(index: int) -> Floats:
        segments = overview.absorbed(index)
        past = likely_past(overview, index, model)
        heat = layer_heat(segments, past, model, background.shifted(overview.start[index]))
        return _largest_in_layer(heat, pool_samples(segments), liquidus)

    tried = {int(layers[-1])}
    for sign in (overview.intensity, overview.energy / np.maximum(overview.period, 1e-300)):
        tried.add(int(layers[::-1][sign[layers[::-1]].argmax()]))
    largest = np.max([measure(index) for index in sorted(tried)], axis=0)
    if len(layers) > len(tried):
        largest = np.maximum(largest, measure(_hottest_layer(outputs, model, largest[2])))
    return float(largest[1]), float(largest[2])


def _spread(count: int, most: int) -> NDArray[np.intp]:
    """Up to `most` of `count` rows, the last among them, out of step with any hatch pattern."""
    if count <= most:
        return np.arange(count)
    rows = np.arange(most - 1) * (math.sqrt(5) - 1) / 2 % 1 * count
    return np.unique(np.append(rows.astype(np.intp), count - 1))


def _largest_in_layer(heat: Heat, samples: PoolSamples, liquidus: float) -> Floats:
    """Length, width and depth. A corner of short lines can melt twice as deep as the rest."""

    def largest(rows: NDArray[np.intp]) -> Floats:
        sizes = pools(heat, samples[rows], liquidus)
        return np.where(np.isfinite(sizes), sizes, 0).max(axis=0)

    if not len(samples):
        return np.zeros(3)
    usual = largest(_spread(len(samples), _POOLS))
    rows = _spread(len(samples), _SCREENED_SAMPLES)
    hottest = rows[np.argsort(_heat_below(heat, samples[rows], usual[2]))[-_POOLS // 2 :]]
    following = np.minimum(hottest + 1, len(samples) - 1)  # a pool is deepest behind the beam
    return np.maximum(usual, largest(np.union1d(hottest, following)))


def _heat_below(heat: Heat, samples: PoolSamples, depth: float) -> Floats:
    """The temperature (K) `depth` m under the beam's places, about when it peaks there."""
    delay = depth**2 / (2 * heat.model.medium.diffusivity)
    z = max(-depth, heat.walls[2, 0])
    return point_temperatures(heat, samples.x, samples.y, z, samples.time + delay)


def _hottest_layer(outputs: Outputs, model: Model, depth: float) -> int:
    """The index of the layer whose own path gets hottest `depth` m down, of those screened."""
    counts = outputs.series["pool_time"].counts
    layers = np.flatnonzero(counts)
    most = int(np.clip(_SCREENED_SAMPLES / counts[layers].mean(), 1, _SCREENED_LAYERS))

    def hottest(index: int) -> float:
        segments = outputs.overview.absorbed(index)
        heat = layer_heat(segments, Past(), model, Background.constant(0.0))
        samples = pool_samples(segments)
        chosen = samples[_spread(len(samples), _SCREENED_SAMPLES)]
        return float(_heat_below(heat, chosen, depth).max(initial=0))

    return int(max(layers[_spread(len(layers), most)].tolist(), key=hottest))


def likely_past(overview: Overview, index: int, model: Model) -> Past:
    """As if the layers below were all like the one just below."""
    past = Past()
    if index:
        period = float(overview.period[index - 1])
        thickness = overview.thickness(index - 1)
        summary = summarise(overview.absorbed(index - 1), period, model)
        for _ in range(min(index, _LAYERS_BELOW)):
            past = past.then(summary, period, thickness, model)
    return past

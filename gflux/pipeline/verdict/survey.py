"""What all of a store's maps show together."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from gflux.pipeline.verdict.findings import SPOT_DISTANCE, SPOTS, Findings, Spot, examine
from gflux.pipeline.verdict.layers import progress
from gflux.pipeline.verdict.limits import Limits
from gflux.pipeline.verdict.results import Results
from gflux.solver.pool.criteria import KEYHOLE_NUMBER, UNSTABLE_KEYHOLE_NUMBER

_WORST_LAYERS = 5


class Survey:
    """Each layer's findings, and the build's `hot`, `deep` and `unfused` spots, the worst first."""

    def __init__(self, layers: list[Findings]) -> None:
        self.layers = layers
        self.hot = _ranked(spot for layer in layers for spot in layer.hot)
        self.deep = _ranked(spot for layer in layers for spot in layer.deep)
        unfused = (spot for layer in layers for spot in layer.unfused)
        self.unfused = sorted(unfused, key=lambda spot: -spot.severity)[:SPOTS]
        shallowest = (layer.shallowest for layer in layers if layer.shallowest)
        self.shallowest = min(shallowest, key=lambda spot: spot.value, default=None)

    @classmethod
    def of(
        cls, results: Results, limits: Limits, layers: list[int], look: Callable[[Findings], None]
    ) -> "Survey":
        kept = []
        for layer in progress(layers):
            look(found := examine(results, layer, limits))
            kept.append(replace(found, pictures={}))
        return cls(kept)

    def known(self, figure: str) -> list[Findings]:
        return [layer for layer in self.layers if math.isfinite(layer.figures[figure])]

    def total(self, figure: str) -> float:
        """NaN if no layer has the figure."""
        return sum([layer.figures[figure] for layer in self.known(figure)] or [math.nan])

    def share(self, area: str) -> float:
        """Of the part."""
        return self.total(area) / (self.total("part_area") or math.nan)

    def mean(self, figure: str) -> float:
        """Over the part, in the layers that have the figure."""
        known = [layer.figures for layer in self.known(figure)]
        area = sum(row["part_area"] for row in known)
        return sum(row[figure] * row["part_area"] for row in known) / (area or math.nan)

    def worst(self, figure: str) -> list[Findings]:
        """The few layers with the most of a figure, or with the least of a minimum."""
        is_falling = not figure.endswith("_min")
        ranked = sorted(self.known(figure), key=lambda f: f.figures[figure], reverse=is_falling)
        return ranked[:_WORST_LAYERS]

    def extreme(self, figure: str) -> float:
        return next((found.figures[figure] for found in self.worst(figure)), math.nan)

    @property
    def deepest(self) -> float:
        """The greatest `melt_depth` (m), in the powder too."""
        return float(np.fmax.reduce([found.deepest for found in self.layers], initial=np.nan))

    def keyholes(self, results: Results) -> tuple[float, float, float]:
        """The highest keyhole number, and the shares of time with a keyhole and an unstable one."""
        levels = np.array([[0], [KEYHOLE_NUMBER], [UNSTABLE_KEYHOLE_NUMBER]])
        highest = math.nan
        times = np.zeros(3)
        for found in self.layers:
            numbers = results.keyhole_numbers(found.layer)
            highest = np.fmax.reduce(numbers, initial=highest)
            times += (numbers > levels) @ results.path(found.layer).duration
        _, keyhole, unstable = times / (times[0] or 1)
        return highest, keyhole, unstable


def _ranked(spots: Iterable[Spot]) -> list[Spot]:
    """The hottest of a build. A spot that runs through several layers counts once."""
    kept: list[Spot] = []
    for spot in sorted(spots, key=lambda spot: -spot.value):
        others = (other for other in kept if other.layer != spot.layer)
        if all(math.dist(spot[1:4], other[1:4]) > SPOT_DISTANCE for other in others):
            kept.append(spot)
        if len(kept) == SPOTS:
            break
    return kept

"""One pass of the workers over the scan, which keeps a few numbers for each layer."""

import hashlib
from collections.abc import Callable
from fractions import Fraction
from functools import partial, reduce
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from gflux.errors import InputError
from gflux.pipeline.execute.workers import Workers
from gflux.pipeline.layers.source import LayerSource, checksum_of
from gflux.scan.scan import Layer, Scan
from gflux.solver.beam_shape import finest, widest
from gflux.solver.part.geometry.groups import boxes_of, grouped
from gflux.solver.part.geometry.shape import box_around
from gflux.solver.quadrature.model import Survey
from gflux.solver.roles import HEATING
from gflux.solver.segments import Box, Floats, Segments

Measure = Callable[[Scan, int, Layer], Any]


class _LayerFacts(NamedTuple):
    """In SI units, of the absorbed beam. `intensity` is the most energy for each area."""

    z: float
    period: float
    lit_count: int
    lit_length: float
    lit_time: float
    intensity: float
    least_sigma: float
    greatest_sigma: float
    box: Box
    groups: Floats
    roles: frozenset[int]
    survey: Survey
    checksum: bytes
    measured: Any


def lit_box(lit: Segments) -> Box:
    """Inside out, if there is no segment."""
    x = np.append(lit.x0, lit.x1)
    y = np.append(lit.y0, lit.y1)
    if not len(lit):
        return box_around([])
    return float(x.min()), float(x.max()), float(y.min()), float(y.max())


def _facts_of(measure: Measure | None, scan: Scan, index: int, layer: Layer) -> _LayerFacts:
    lit = scan.absorbed(layer).lit()
    role = lit.labels("role")
    areas = lit.sigma * (lit.length + 2.5 * lit.sigma)
    return _LayerFacts(
        layer.z,
        layer.period,
        len(lit),
        lit.length.sum(),
        lit.duration.sum(),
        (lit.power * lit.duration / areas).max(initial=0),
        lit.sigma.min(initial=np.inf),
        lit.sigma.max(initial=0),
        lit_box(lit),
        grouped(boxes_of(lit[role != HEATING])),
        frozenset(np.unique(role).tolist()),
        Survey(shape=scan.absorption.shape).add(lit),
        checksum_of(layer),
        measure and measure(scan, index, layer),
    )


class Overview:
    """The scan's layers by index from 0, with their heights, times and extent, in SI units.

    Energies and spot sizes are the model's, not the machine's. `sigma` is the finest of any
    beam, and a third of how far the widest one's flux reaches. `measured` holds what a worker
    made of `measure(scan, index, layer)` for each layer. `groups` are the boxes around the
    parts that stand apart, shape (n, 4).
    """

    def __init__(self, scan: Scan, workers: Workers, measure: Measure | None = None) -> None:
        self.scan = scan
        self.source = LayerSource(scan)
        facts = self.source.map(partial(_facts_of, measure), range(len(scan)), workers)
        if not any(layer.lit_count for layer in facts):
            raise InputError("the scan has no lit segment")
        self.source.checksums = [layer.checksum for layer in facts]
        self.measured = [layer.measured for layer in facts]
        self.z = np.array([layer.z for layer in facts], float)
        self.period = np.array([layer.period for layer in facts], float)
        self.lit_count = np.array([layer.lit_count for layer in facts], np.int64)
        self.lit_length = np.array([layer.lit_length for layer in facts])
        self.lit_time = np.array([layer.lit_time for layer in facts])
        self.energy = np.array([layer.survey.energy for layer in facts])
        self.intensity = np.array([layer.intensity for layer in facts])
        self.boxes = [layer.box for layer in facts]
        self.box = box_around(self.boxes)
        self.groups = grouped(np.vstack([layer.groups for layer in facts]))
        self.roles = frozenset[int]().union(*(layer.roles for layer in facts))
        self.survey = reduce(Survey.joined, (layer.survey for layer in facts))
        # Summed exactly, so that the thousandth layer starts at the time that one would type.
        times = [*map(float, accumulate(map(Fraction, self.period.tolist()), initial=Fraction(0)))]
        self.start = np.array(times[:-1])
        self.end = times[-1]
        shape = self.survey.shape
        least = finest(shape, min(layer.least_sigma for layer in facts))
        greatest = widest(shape, max(layer.greatest_sigma for layer in facts))
        self.sigma = float(least), float(greatest + shape.radius / 3)

    def __len__(self) -> int:
        return len(self.z)

    def checksum(self) -> str:
        """Of the segments as read, so that it covers every file that they came from."""
        return hashlib.sha256(b"".join(self.source.checksums)).hexdigest()

    def layer(self, index: int) -> Layer:
        """Made in this process: for a look at a few layers, never at all."""
        return self.source.layer(self.source.ref(index))

    def absorbed(self, index: int) -> Segments:
        return self.scan.absorbed(self.layer(index))

    def thickness(self, index: int) -> float:
        """From this layer's top to the next one's."""
        return float(self.z[index + 1] - self.z[index])

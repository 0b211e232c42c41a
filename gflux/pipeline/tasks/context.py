"""What all of a run's jobs share, and the heat of a layer that its tasks share."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gflux.pipeline.execute.courier import Courier
from gflux.pipeline.layers.state import Substrate
from gflux.pipeline.plan.grid import Axes
from gflux.pipeline.plan.plan import Plan
from gflux.pipeline.plan.series import Sampler, Series
from gflux.pipeline.plan.tiling import Tile
from gflux.pipeline.store.arrays import Array
from gflux.pipeline.verdict.samples import JudgedPath, keyhole_numbers
from gflux.scan.scan import Layer, Scan
from gflux.solver.background import Background
from gflux.solver.grains import Nucleation
from gflux.solver.history.heat import Heat
from gflux.solver.part.layer.inherited import UNTIL_FROZEN
from gflux.solver.quadrature.model import Model
from gflux.solver.roles import HEATING, SUPPORT
from gflux.solver.rows import as_rows
from gflux.solver.segments import Floats

_UNTIL_PEAKED = 10.0  # s after the last layer's beam, for maps


@dataclass(frozen=True, eq=False)
class HeatedLayer:
    """The layer `number` of the file, which starts at `start` s and lasts `until` s.

    `samplers` give its samples along each time axis, and those on the `path` are judged by it.
    `tracks` are the rows that hatching fuses with, unless all are.
    """

    number: int
    start: float
    until: float
    heat: Heat
    samplers: Mapping[str, Sampler]
    path: JudgedPath | None
    tracks: Floats | None

    def __sizeof__(self) -> int:
        """Dask then runs a task where this is, unless another worker would idle."""
        return self.heat.nbytes


@dataclass(frozen=True, eq=False)
class Context:
    """The part of a plan that workers need.

    `starts`, `periods` (s) and `wanted_depths` (m) are by layer's index.
    """

    courier: Courier
    arrays: Mapping[str, Array]
    series: Mapping[str, Series]
    axes: Axes | None
    probes: Floats
    model: Model
    bulk: Background
    first_layer: int
    starts: Floats
    periods: Floats
    wanted_depths: Floats
    map_layers: range
    material: Mapping[str, Any]
    liquidus: float | None
    wants_events: bool
    nucleation: Nucleation | None

    @classmethod
    def of(cls, plan: Plan, courier: Courier) -> "Context":
        case = plan.case
        return cls(
            courier,
            plan.arrays,
            plan.series,
            plan.axes,
            plan.probes,
            plan.model,
            plan.background,
            plan.overview.scan.first_layer,
            plan.overview.start,
            plan.overview.period,
            _wanted_depths(plan),
            plan.outputs.map_layers,
            vars(case.material),
            case.material.liquidus,
            bool(case.maps and case.maps.events),
            case.material.nucleation,
        )

    def coordinates(self, tile: Tile) -> tuple[Floats, Floats, Floats]:
        assert self.axes is not None
        return self.axes.x[tile[2]], self.axes.y[tile[1]], self.axes.z[tile[0]]

    def heated(self, index: int, layer: Layer, scan: Scan, substrate: Substrate) -> HeatedLayer:
        absorbed = scan.absorbed(layer)
        start = float(self.starts[index])
        until = math.inf if index == len(self.starts) - 1 else float(self.periods[index])
        samplers = {
            axis: series.sampler(index, absorbed)
            for axis, series in self.series.items()
            if series.counts[index]
        }
        beam_end = float(absorbed.lit().end.max(initial=0))
        # The latest time in the layer that any output reads.
        needed = [min(until, beam_end + UNTIL_FROZEN)]
        if index in self.map_layers:
            needed.append(beam_end + _UNTIL_PEAKED if math.isinf(until) else until)
        for axis in samplers.keys() & {"time", "probe_time"}:
            count = int(self.series[axis].counts[index])
            needed.append(float(samplers[axis](slice(count - 1, count))[1][0]))
        heat = substrate.heat(absorbed, self.model, self.bulk.shifted(start), max(needed), until)
        path = self._judged_path(index, layer, scan) if "sample" in samplers else None
        is_apart = np.isin(absorbed.labels("role"), (SUPPORT, HEATING))
        tracks = as_rows(absorbed[~is_apart]) if path and is_apart.any() else None
        return HeatedLayer(self.first_layer + index, start, until, heat, samplers, path, tracks)

    def _judged_path(self, index: int, layer: Layer, scan: Scan) -> JudgedPath:
        """From the path as it is stored, so that tasks count what a reader of the store would."""
        lit = layer.segments.lit()
        stored = replace(
            lit, start=lit.start + self.starts[index], end=lit.end + self.starts[index]
        )
        numbers = keyhole_numbers(stored, scan.absorption.of_rows(lit).absorptivity, self.material)
        return JudgedPath.of(stored, numbers, float(self.wanted_depths[index]))


def _wanted_depths(plan: Plan) -> Floats:
    """What `Results.thickness_of` will find: that of the nearest listed layer, or the case's."""
    listed = plan.outputs.listed_layers
    nearest = np.arange(len(plan.overview)).clip(listed[0], listed[-1])
    steps = np.append(np.diff(plan.overview.z), np.nan)[np.maximum(nearest - 1, 0)]
    return np.where(steps > 0, steps, plan.case.scan.layer_thickness or np.nan)

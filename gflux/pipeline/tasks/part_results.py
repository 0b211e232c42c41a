"""What a run with [part] adds to a store: the heat between layers, the powder, and the error."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from gflux.errors import GfluxWarning
from gflux.pipeline.execute.courier import Content, Courier
from gflux.pipeline.execute.workers import Job, Order
from gflux.pipeline.layers.chain import Chain
from gflux.pipeline.layers.checkpoint import Archive
from gflux.pipeline.layers.source import LayerRef, LayerSource
from gflux.pipeline.plan.part.plan import PartPlan
from gflux.pipeline.plan.plan import Plan
from gflux.pipeline.store.variables import INTERLAYER, PART_INTERLAYER
from gflux.pipeline.tasks.context import Context
from gflux.solver.part.layer.accuracy import SHARE_OF_DIFFERENCE, layer_error

_LARGE_ERROR = 0.18  # of what the shape adds
_SMALL_ERROR = 3.0  # K


class PartResults:
    """Its work is small, so it is in no ledger: a resumed run does it again."""

    def __init__(self, plan: Plan, part: PartPlan, courier: Courier, context: Job) -> None:
        self._plan = plan
        self._part = part
        self._courier = courier
        self._context = context
        self._tried = {part.count - 1, part.most_overhanging()}
        has_marks = plan.axes is not None or len(plan.probes)
        self._marked = plan.outputs.listed_layers if has_marks else range(0)
        self._within_layers: list[tuple[float, float]] = []  # errors, and additions
        self._between_layers = (0.0, 0.0)
        self._seen: set[int] = set()
        self.start_rises = np.zeros(part.count)  # K: the hottest of the top under each layer

    @property
    def layers(self) -> set[int]:
        """The indices of those whose substrate it needs."""
        return {*self._tried, *self._marked}

    def orders(self, index: int, chain: Chain) -> Iterator[Order]:
        """A layer's, unless they have been given."""
        if index in self._seen:
            return
        self._seen.add(index)
        source = self._plan.overview.source
        if index in self._tried:
            work = partial(_error, source.ref(index))
            job = Job(work, [source.held, chain.substrates(index)], is_urgent=True)
            yield Order(job, self._within_layers.append)
        if index in self._marked:
            marking = partial(_mark_powder, index, self._marked.index(index))
            yield Order(
                Job(marking, [self._context, chain.substrates(index)]), self._courier.receive
            )

    def write_interlayer(self, rises: list[tuple[float, ...]]) -> None:
        """From each layer's `PartState.interlayer`."""
        fine, coarse, by_part = np.hsplit(np.array(rises), [2, 4])
        self.start_rises = np.nan_to_num(fine[:, 1]).clip(0)
        columns = (*fine.T, by_part[:, 0::2], by_part[:, 1::2])
        for name, column in zip((*INTERLAYER, *PART_INTERLAYER), columns, strict=True):
            values = self._part.temperature + column[self._plan.outputs.listed_layers]
            self._courier.receive(dict(self._plan.arrays[name].encode([0] * values.ndim, values)))
        self._between_layers = SHARE_OF_DIFFERENCE * np.abs(fine - coarse).max(), fine.max()

    def attributes(self) -> dict[str, float]:
        """`part_error`, the `part_addition` that it is an error of, and `part_resolution`."""
        error, addition = np.max(self._within_layers, axis=0) + self._between_layers
        resolution = self._part.model.resolution
        if error > _LARGE_ERROR * addition + _SMALL_ERROR:
            warnings.warn(
                f"{self._plan.case.where('[part] resolution')}: the shape adds up to "
                f"{addition:.0f} K, with an error of about {error:.0f} K; give a finer one than "
                f"{resolution * 1e6:g} µm",
                GfluxWarning,
                stacklevel=2,
            )
        found = {"error": error, "addition": addition, "resolution": resolution}
        return {f"part_{name}": float(f"{value:.3g}") for name, value in found.items()}


def _error(ref: LayerRef, source: LayerSource, substrates: Archive) -> tuple[float, float]:
    bed = replace(substrates[ref.index].bed, starts=(), young=None)
    return layer_error(bed, source.absorbed(ref))


def _mark_powder(index: int, row: int, context: Context, substrates: Archive) -> Content:
    """Of the probes and the grid's points, in the layer that is that `row` of the store."""
    bed = substrates[index].bed
    content: Content = {}
    if array := context.arrays.get("probe_in_powder"):
        marks = np.array([~bed.is_solid(*context.probes.T)], np.int8)
        content.update(array.encode([row, 0], marks))
    if (axes := context.axes) is not None:
        array = context.arrays["in_powder"]
        _, _, height, width = array.chunks
        for j, i in product(range(0, len(axes.y), height), range(0, len(axes.x), width)):
            x = axes.x[i : i + width]
            y = axes.y[j : j + height, None]
            planes = np.array([~bed.is_solid(x, y, z) for z in axes.z], np.int8)
            content.update(array.encode([row, 0, j, i], planes[None]))
    return context.courier.deliver(content)

"""What a worker does: compute one block of results and write its chunks."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from gflux.errors import InputError, RunError
from gflux.pipeline.plan.tiling import Tile
from gflux.pipeline.store.arrays import Array, compress
from gflux.pipeline.store.ledger import EVENTS, Record
from gflux.pipeline.store.variables import EVENT_COLUMNS, POOL_SIZES
from gflux.pipeline.tasks.context import Context, HeatedLayer
from gflux.pipeline.verdict.census import Census
from gflux.pipeline.verdict.samples import Samples
from gflux.solver.evaluate.frames import frames, point_temperatures
from gflux.solver.grains import Nucleation
from gflux.solver.history.heat import Heat
from gflux.solver.segments import EVERYWHERE, Floats

Layers = Mapping[int, HeatedLayer]  # by their index


@dataclass
class Outcome:
    """A task's record, and its files until they are written."""

    record: Record
    content: dict[str, bytes] = field(default_factory=dict)

    def put(self, array: Array, corner: Sequence[int], block: NDArray[Any]) -> None:
        self.content.update(array.encode(corner, block))

    def count(self, **counts: int) -> None:
        for name, count in counts.items():
            self.record.sums[name] = self.record.sums.get(name, 0) + int(count)

    def near(self, heat: Heat, x: Floats, y: Floats, first: float, last: float) -> Heat:
        """The heat that matters among these points, with a count of what was left out."""
        near = heat.near((x.min(), x.max(), y.min(), y.max()), first, last)
        whole = heat.counts()
        kept = near.counts()
        self.count(
            reductions=1,
            segments_kept=kept["segments"],
            segments_pruned=whole["segments"] - kept["segments"],
            segments_merged=whole["merged_segments"],
            merged_sources=kept["merged_sources"],
        )
        return near

    def note_hottest(self, *facts: Any) -> None:
        """Take (K, x, y, z, layer, time) if it is the hottest so far."""
        if not math.isfinite(facts[0]):
            raise FloatingPointError(f"a temperature came out as {facts[0]}")
        if self.record.hottest is None or facts[0] > self.record.hottest[0]:
            self.record.hottest = [np.asarray(fact).item() for fact in facts]


@dataclass(frozen=True, eq=False)
class Task(ABC):
    """It needs the heat of the `layers` with these indices, for roughly `seconds` of CPU time."""

    number: int
    layers: tuple[int, ...]
    seconds: float

    @abstractmethod
    def compute(self, context: Context, layers: Layers, outcome: Outcome) -> None: ...


@dataclass(frozen=True, eq=False)
class MapTask(Task):
    """One tile of one layer, which is row `row` of the maps."""

    tile: Tile
    row: int

    def compute(self, context: Context, layers: Layers, outcome: Outcome) -> None:
        layer = layers[self.layers[0]]
        x, y, z = context.coordinates(self.tile)
        has_maps = "peak_temperature" in context.arrays or "melt_count" in context.arrays
        heat = outcome.near(layer.heat, x, y, 0.0, layer.until if has_maps else 0.0)
        dtype = np.dtype(context.arrays["interlayer_temperature"].dtype)
        found = {
            "interlayer_temperature": frames(heat, np.zeros(1), x, y, np.zeros(1), dtype)[0, 0]
        }
        if has_maps:
            found |= self._maps(context, layer, heat, outcome)
        for name, values in found.items():
            if array := context.arrays.get(name):
                corner = [self.row, *(axis.start for axis in self.tile[-values.ndim :])]
                outcome.put(array, corner, values[None])
        if array := context.arrays.get("peak_temperature"):
            peak = found["peak_temperature"]
            k, j, i = np.unravel_index(peak.argmax(), peak.shape)
            value = array.rounded(peak[k, j, i])
            outcome.note_hottest(value, x[i], y[j], z[k], layer.number, None)

    def _maps(
        self, context: Context, layer: HeatedLayer, heat: Heat, outcome: Outcome
    ) -> dict[str, NDArray[Any]]:
        from gflux.solver.maps.tile import tile_maps

        x, y, z = context.coordinates(self.tile)
        liquidus = context.liquidus if "melt_depth" in context.arrays else None
        maps = tile_maps(heat, x, y, z, layer.until, liquidus, context.wants_events)
        found = dict(maps.fields)
        if liquidus is not None:
            found["solidification_time"] = found["solidification_time"] + layer.start
            deepest = np.fmax.reduce(found["melt_depth"], None, initial=0)
            outcome.record.deepest = context.arrays["melt_depth"].rounded(deepest)
            outcome.count(still_molten=maps.still_molten)
        if liquidus is not None and context.nucleation:
            found["equiaxed_fraction"] = _equiaxed(context, context.nucleation, found)
        if len(maps.events):
            table = np.array(maps.events.T, "<f8", order="C")
            table[[name.endswith("_time") for name in EVENT_COLUMNS]] += layer.start
            outcome.content[f"{EVENTS}/{self.number}"] = compress(table)
            outcome.record.events = [self.row, table.shape[1]]
        return found


def _equiaxed(context: Context, grains: Nucleation, maps: Mapping[str, Floats]) -> Floats:
    """From the gradient and the velocity as they are stored."""
    names = "thermal_gradient", "solidification_velocity"
    froze = ~np.isnan(maps[names[0]])
    fraction = np.full(maps[names[0]].shape, np.nan)
    stored = (context.arrays[name].held(maps[name][froze]).astype(float) for name in names)
    fraction[froze] = grains.equiaxed_fraction(*stored)
    return fraction


@dataclass(frozen=True, eq=False)
class SeriesTask(Task):
    """One chunk's worth of a time axis, from its row `first`. It may span layers."""

    axis: ClassVar[str]

    first: int
    spans: tuple[slice, ...]  # each layer's own rows

    def parts(self, layers: Layers) -> Iterator[tuple[HeatedLayer, Floats, Any]]:
        """Each layer, with its samples' build times and the solver's form of them."""
        for index, rows in zip(self.layers, self.spans, strict=True):
            yield layers[index], *layers[index].samplers[self.axis](rows)


@dataclass(frozen=True, eq=False)
class CubeTask(SeriesTask):
    axis = "time"

    tile: Tile

    def compute(self, context: Context, layers: Layers, outcome: Outcome) -> None:
        x, y, z = context.coordinates(self.tile)
        array = context.arrays["temperature"]
        blocks = []
        for layer, times, samples in self.parts(layers):
            heat = outcome.near(layer.heat, x, y, samples[0], samples[-1])
            blocks.append(block := frames(heat, samples, x, y, z, np.dtype(array.dtype)))
            n, k, j, i = np.unravel_index(block.argmax(), block.shape)
            value = array.rounded(float(block[n, k, j, i]))
            outcome.note_hottest(value, x[i], y[j], z[k], layer.number, times[n])
        corner = [self.first, *(axis.start for axis in self.tile)]
        outcome.put(array, corner, blocks[0] if len(blocks) == 1 else np.concatenate(blocks))


@dataclass(frozen=True, eq=False)
class PoolTask(SeriesTask):
    axis = "pool_time"

    def compute(self, context: Context, layers: Layers, outcome: Outcome) -> None:
        from gflux.solver.pool.pools import pools

        assert context.liquidus is not None
        sizes = []
        for layer, _, samples in self.parts(layers):
            heat = layer.heat.near(EVERYWHERE, *samples.time[[0, -1]])
            sizes.append(pools(heat, samples, context.liquidus))
        for name, values in zip(POOL_SIZES, np.concatenate(sizes).T, strict=True):
            outcome.put(context.arrays[name], [self.first], values)


@dataclass(frozen=True, eq=False)
class ProbeTask(SeriesTask):
    axis = "probe_time"

    def compute(self, context: Context, layers: Layers, outcome: Outcome) -> None:
        x, y, z = context.probes.T
        blocks = []
        for layer, times, samples in self.parts(layers):
            heat = outcome.near(layer.heat, x, y, samples[0], samples[-1])
            block = point_temperatures(heat, x[:, None], y[:, None], z[:, None], samples)
            blocks.append(block)
            p, n = np.unravel_index(block.argmax(), block.shape)
            outcome.note_hottest(block[p, n], x[p], y[p], z[p], layer.number, times[n])
        outcome.put(context.arrays["probe_temperature"], [0, self.first], np.hstack(blocks))


@dataclass(frozen=True, eq=False)
class AlongTask(SeriesTask):
    axis = "sample"

    def compute(self, context: Context, layers: Layers, outcome: Outcome) -> None:
        from gflux.solver.along.columns import along_path

        assert context.liquidus is not None
        found = []
        census = Census()
        for layer, _, samples in self.parts(layers):
            x, y = samples.with_surroundings()
            heat = outcome.near(layer.heat, x, y, 0.0, layer.until)
            values = along_path(
                heat, samples, context.liquidus, layer.until, layer.tracks
            )._asdict()
            if heat.shape is not None:
                pools = samples.x, samples.y, samples.sigma, values["track_depth"]
                values["melts_through"] = heat.shape.melts_through(*pools).astype(float)
            found.append(values)
            stored = {name: context.arrays[name].held(column) for name, column in values.items()}
            assert layer.path is not None
            census.add(layer.number, Samples(stored, samples.row, layer.path))
        for name in found[0]:
            column = np.concatenate([values[name] for values in found])
            outcome.put(context.arrays[name], [self.first], column)
        outcome.record.census = census.encode()


def perform(
    tasks: Sequence[Task], indices: Sequence[int], context: Context, *heated: HeatedLayer
) -> list[Outcome]:
    """Do the tasks, given the layers with these `indices`."""
    layers = dict(zip(indices, heated, strict=True))
    outcomes = [Outcome(Record(task.number)) for task in tasks]
    for task, outcome in zip(tasks, outcomes, strict=True):
        try:
            task.compute(context, layers, outcome)
            outcome.record.sizes = {key: len(content) for key, content in outcome.content.items()}
            outcome.content = context.courier.deliver(outcome.content)
        except Exception as error:
            is_ours = isinstance(error, InputError | RunError)
            cause = str(error) if is_ours else f"{type(error).__name__}: {error}"
            layer = layers[task.layers[-1]].number
            raise RunError(f"task {task.number}, in layer {layer}: {cause}") from error
    return outcomes

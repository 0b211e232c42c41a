"""The plan of a run: the store's arrays, and the tasks that fill them."""

import hashlib
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from gflux.case.case import Case
from gflux.pipeline.plan import tiling
from gflux.pipeline.plan.grid import choose_axes
from gflux.pipeline.plan.part.plan import PartPlan
from gflux.pipeline.plan.physics import check_above, check_inside, floor_of
from gflux.pipeline.plan.series import Outputs
from gflux.pipeline.store.arrays import Array, quantum_for
from gflux.pipeline.store.variables import (
    COORDINATES,
    INTERLAYER,
    MELT_MAPS,
    PART_FIGURES,
    PART_INTERLAYER,
    POOL_SIZES,
    SAMPLE_DEPTHS,
    WRITTEN_ANEW,
    describe,
    map_digits,
)
from gflux.solver.background import Background
from gflux.solver.quadrature.model import Model
from gflux.version import RESUMABLE_SINCE

_POOL_BLOCK = 2048  # samples in a task
_SAMPLE_BLOCK = 16384  # along the path, in a task
_DEPTH_QUANTUM = 2.0**-24  # m: rounding takes 3 % of the 1 µm that depths promise
_PROBE_BLOCK = 16384  # values in a task
_MARK_SIDE = 512  # points in a chunk of `in_powder`


class Plan:
    """Each task owns whole chunks. The plan follows from the case alone, never the workers.

    `blocks` gives the samples in one task along each time axis. `map_tiles` is None where no
    variable has a `layer` dimension, and `cube_tiles` without a cube.
    """

    def __init__(self, case: Case, outputs: Outputs, model: Model) -> None:
        self.case = case
        self.outputs = outputs
        self.model = model
        self.overview = outputs.overview
        self.series = outputs.series
        bulk = case.read_bulk_temperature()
        self.background = Background(*bulk)
        self.dtype = np.dtype(model.frame_dtype(float(bulk[1].max()))).name
        self._quantum = quantum_for(model.rounding)
        self.probes = np.array(case.probes.points if case.probes else []).reshape(-1, 3)
        self._check_probes()
        has_grid = case.cube is not None or case.maps is not None
        self.axes = choose_axes(case, outputs, model, self.background) if has_grid else None
        self.map_tiles: tiling.Tiling | None = None
        self.cube_tiles: tiling.Tiling | None = None
        self.blocks: dict[str, int] = {}
        self._layers_in_task = 2 if case.part else 8  # a layer in a part holds tens of MB
        self.arrays: dict[str, Array] = {}
        self.sizes = self._sizes()
        self._plan_cube()
        self._plan_maps()
        self._plan_series()
        self._plan_samples()
        self.part = self._plan_part() if case.part else None
        for name, (dimension, *_) in COORDINATES.items():
            if dimension in self.sizes and "event" not in name:
                is_index = name == dimension  # read whole, so its chunks may be long
                self._add([name], {} if is_index else self.blocks)

    def _check_probes(self) -> None:
        if len(self.probes):
            low, high = self.probes.min(axis=0), self.probes.max(axis=0)
            check_inside(self.case, "a probe", "x", low[0], high[0])
            check_inside(self.case, "a probe", "y", low[1], high[1])
            check_above(self.case, "a probe", low[2], floor_of(self.case, self.overview, 0))

    def _sizes(self) -> dict[str, int]:
        sizes = {name: len(series) for name, series in self.series.items()}
        sizes["layer"] = len(self.outputs.listed_layers)
        sizes["part"] = len(self.overview.scan.part_names)
        sizes["segment"] = int(self.path_counts().sum())
        if self.axes is not None:
            sizes |= dict(zip("zyx", self.axes.shape, strict=True))
        if len(self.probes):
            sizes["probe"] = len(self.probes)
        return sizes

    def path_counts(self) -> np.ndarray:
        """Each layer's rows in the stored path."""
        has_path = [self.outputs.has_path(index) for index in range(len(self.overview))]
        return self.overview.lit_count * has_path

    def _add(self, names: list[str], chunks: dict[str, int], quantum: float = 0.0) -> None:
        for name in names:
            self.arrays[name] = describe(name, self.sizes, chunks, self.dtype, quantum)

    def _plan_cube(self) -> None:
        if self.axes is not None and "time" in self.series:
            chunks = tiling.cube_chunks(self.series["time"], self.axes.shape, self._layers_in_task)
            self.cube_tiles = tiling.cube_tiling(self.axes.shape, chunks)
            self.blocks["time"] = chunks[0]
            self._add(
                ["temperature"], dict(zip(["time", *"zyx"], chunks, strict=True)), self._quantum
            )

    def _plan_maps(self) -> None:
        maps = self.case.maps
        if self.axes is None or (maps is None and len(self.overview) == 1):
            return
        self.map_tiles = tiling.map_tiling(self.axes.shape)
        chunks = {"layer": 1, **dict(zip("zyx", self.map_tiles.tile, strict=True))}
        if maps is not None:
            melt = [*MELT_MAPS, *["equiaxed_fraction"] * bool(self.case.material.grains)]
            hottest = float(self.background.temperatures.max())
            for name in ["peak_temperature"] * maps.peak + melt * maps.melt:
                array = describe(name, self.sizes, chunks, self.dtype)
                digits = map_digits(name, hottest, self.model.rounding)
                self.arrays[name] = replace(array, digits=digits)
        self._add(["interlayer_temperature"], chunks, self._quantum)

    def _plan_series(self) -> None:
        for axis, names, most in (
            ("pool_time", list(POOL_SIZES), _POOL_BLOCK),
            ("probe_time", ["probe_temperature"], _PROBE_BLOCK / max(1, len(self.probes))),
        ):
            if series := self.series.get(axis):
                longest = series.longest_block(self._layers_in_task)
                self.blocks[axis] = tiling.even(len(series), min(most, longest))
                self._add(names, self.blocks)

    def _plan_part(self) -> PartPlan:
        self._add([*INTERLAYER, *PART_INTERLAYER], {})
        depth = -self.probes[:, 2].min(initial=0)
        if len(self.probes):
            self._add(["probe_in_powder"], {"layer": 1})
        if self.axes is not None:
            depth = max(depth, -self.axes.z[0])
            sides = {name: min(self.sizes[name], _MARK_SIDE) for name in "yx"}
            self._add(["in_powder"], {"layer": 1, **sides})
        count = max(max(self.heated_layers) + 1, self.outputs.listed_layers.stop)
        return PartPlan(self.case, self.overview, count, float(depth))

    def _plan_samples(self) -> None:
        if series := self.series.get("sample"):
            most = min(_SAMPLE_BLOCK, series.longest_block(self._layers_in_task))
            self.blocks["sample"] = tiling.even(len(series), most)
            self._add(["preheat_temperature"], self.blocks, self._quantum)
            self._add(list(SAMPLE_DEPTHS), self.blocks, _DEPTH_QUANTUM)
            self._add(["melts_through"] * (self.case.part is not None), self.blocks)
            figures = [name for name in PART_FIGURES if self.case.part or name != "melts_through"]
            self._add([f"part_{name}" for name in figures if self.sizes["part"] > 1], {})

    def tasks_up_to(self, index: int) -> int:
        """How many tasks end in that layer or below it."""
        count = 0
        for axis, block in self.blocks.items():
            rows = int(self.series[axis].first_rows[index + 1])
            blocks = math.ceil(rows / block) if rows == self.sizes[axis] else rows // block
            count += blocks * (len(self.cube_tiles or ()) if axis == "time" else 1)
        listed = self.outputs.listed_layers
        return count + len(self.map_tiles or ()) * len(
            range(listed.start, min(listed.stop, index + 1))
        )

    @cached_property
    def total(self) -> int:
        return self.tasks_up_to(len(self.overview) - 1)

    @cached_property
    def heated_layers(self) -> set[int]:
        """The indices of the layers that tasks work on. Those above the last play no part."""
        layers = set(self.outputs.listed_layers if self.map_tiles else ())
        for series in self.series.values():
            layers.update(np.flatnonzero(series.counts).tolist())
        return layers

    def checksum(self) -> str:
        """Equal for plans of which one can finish a store that the other began."""
        axes = self.axes and [axis.tolist() for axis in vars(self.axes).values()]
        arrays = {name: a for name, a in self.arrays.items() if name not in WRITTEN_ANEW}
        facts = [RESUMABLE_SINCE, arrays, self.cube_tiles, axes, self.model.tables.tolerance]
        return hashlib.sha256(repr(facts).encode()).hexdigest()

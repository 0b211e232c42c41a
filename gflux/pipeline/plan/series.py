"""The time axes of a store: frames, and samples of the pool, the probes and the path."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gflux.case.case import Case
from gflux.errors import InputError
from gflux.pipeline.plan.overview import Overview
from gflux.pipeline.plan.part import check_beam_time
from gflux.pipeline.plan.probe_peaks import history_end
from gflux.pipeline.plan.timeline import LayerClock, Steps, first_rows, layer_of, through_segments
from gflux.scan.scan import Layer, Scan
from gflux.solver.along.samples import path_samples, sample_count
from gflux.solver.segments import Floats, Segments

MAX_TIMES = 200_000_000  # xarray reads a time axis whole when it opens a store
MAX_SAMPLES = 100_000_000_000
_MAX_TIMES_IN_LAYER = 20_000_000

# Takes rows of one layer. Gives their build times, and what the solver needs to know of them.
Sampler = Callable[[slice], tuple[Floats, Any]]


@dataclass(frozen=True, eq=False)
class Series:
    """A time axis: how many samples each layer has, and `sampler(index, segments)` to make them."""

    counts: NDArray[np.int64]
    sampler: Callable[[int, Segments], Sampler]

    def __len__(self) -> int:
        return int(self.counts.sum())

    def longest_block(self, layers: int) -> int:
        """Samples in about so many layers: a task needs the heat of each layer that it spans."""
        return layers * max(1, int(np.median(self.counts[self.counts > 0])))


def _pool_samples(segments: Segments) -> Any:
    from gflux.solver.pool.pools import pool_samples

    return pool_samples(segments)


def _chosen(case: Case, table: str, scan: Scan) -> range:
    """The indices of the layers that `[cube]`, `[maps]` or `[along]` writes."""
    settings = getattr(case, table)
    if settings is None or settings.layers is None:
        return range(0 if settings is None else len(scan))
    first, last = (number - scan.first_layer for number in settings.layers)
    if first < 0 or last >= len(scan):
        raise InputError(
            f"{case.where(f'[{table}] layers')}: {list(settings.layers)} is not among the scanned "
            f"layers, {scan.first_layer} to {scan.first_layer + len(scan) - 1}"
        )
    return range(first, last + 1)


class Outputs:
    """What a case writes of a scan: which layers, and at which times."""

    def __init__(self, case: Case, scan: Scan) -> None:
        self._case = case
        self._first_layer = scan.first_layer
        self.cube_layers = _chosen(case, "cube", scan)
        self.map_layers = _chosen(case, "maps", scan)
        self.along_layers = _chosen(case, "along", scan)
        self.listed_layers = (
            self.map_layers or self.cube_layers or self.along_layers or range(len(scan))
        )
        counts = np.zeros((3, len(scan)), np.int64)
        self._frame_counts, self._pool_counts, self._sample_counts = counts
        self.overview = Overview(scan, self._count)
        found = {"time": self._frames(), "pool_time": self._pool(), "probe_time": self._probes()}
        found["sample"] = self._along()
        self.series = {name: series for name, series in found.items() if series is not None}

    def has_path(self, index: int) -> bool:
        return any(index in r for r in (self.listed_layers, self.cube_layers, self.along_layers))

    def _count(self, index: int, layer: Layer, start: float) -> None:
        cube, maps = self._case.cube, self._case.maps
        if cube and cube.steps_per_segment and index in self.cube_layers:
            frames = len(layer.segments) * cube.steps_per_segment
            self._check_count("[cube] steps_per_segment", frames, _MAX_TIMES_IN_LAYER)
            times = through_segments(layer.segments, cube.steps_per_segment, start)
            self._frame_counts[index] = len(times)
        if maps and maps.melt and index in self.map_layers:
            self._pool_counts[index] = len(_pool_samples(layer.segments))
        if self._case.along and index in self.along_layers:
            count = sample_count(layer.segments, self._case.along.step)
            self._check_samples(count, _MAX_TIMES_IN_LAYER, "one layer")
            self._sample_counts[index] = count
        if self._case.part:
            check_beam_time(self._case, layer.segments.lit(), self._first_layer + index)

    def _check_samples(self, count: int, limit: int, place: str) -> None:
        if count > limit:
            raise InputError(
                f"{self._case.where('[along] step')}: that makes {count:.3g} samples in {place}, "
                f"and the limit is {limit:.3g}; give a longer step"
            )

    def _check_count(self, key: str, count: int, limit: int = MAX_TIMES) -> None:
        if count > limit:
            raise InputError(
                f"{self._case.where(key)}: that makes {count:.3g} times, and at most {limit:.3g} "
                "can be written; ask for fewer"
            )
        if count == 0:
            raise InputError(
                f"{self._case.where(key)}: no time falls in the layers to write; "
                f"times count from the first layer's start"
            )

    def _check_start(self, key: str, first: float, end: float) -> None:
        if first > end * (1 + 1e-9):
            raise InputError(
                f"{self._case.where(key)}: the scan ends at {self.overview.end:g} s, "
                f"before {first:g} s; give stop too"
            )

    def _frames(self) -> Series | None:
        cube, overview = self._case.cube, self.overview
        if cube is None:
            return None
        if steps := cube.steps_per_segment:
            self._check_count("[cube] steps_per_segment", int(self._frame_counts.sum()))

            def sampler(index: int, segments: Segments) -> Sampler:
                local = through_segments(segments, steps, overview.start[index])
                return lambda rows: (overview.start[index] + local[rows], local[rows])

            return Series(self._frame_counts, sampler)
        if cube.step is None:
            return self._at(self._listed_times(), self.cube_layers, "[cube] times")
        first = cube.start or 0.0
        if cube.stop is None:
            self._check_start("[cube] start", first, overview.end)
        last = max(first, overview.end) if cube.stop is None else cube.stop
        return self._at(Steps(first, cube.step, last), self.cube_layers, "[cube] step")

    def _listed_times(self) -> Floats:
        assert self._case.cube is not None
        times = np.array(self._case.cube.times)
        for time, index in zip(times, layer_of(self.overview.start, times).tolist(), strict=True):
            if index not in self.cube_layers:
                first = self.cube_layers[0]
                raise InputError(
                    f"{self._case.where('[cube] times')}: {time:g} s falls in layer "
                    f"{self.overview.scan.first_layer + index}, which `layers` leaves out; times "
                    "count from the first scanned layer's start, and the first layer to write "
                    f"starts at {self.overview.start[first]:.12g} s"
                )
        return times

    def _probes(self) -> Series | None:
        if (probes := self._case.probes) is None:
            return None
        first, last = probes.start or 0.0, probes.stop
        if last is None:
            last = history_end(self._case, self.overview)
            self._check_start("[probes] start", first, last)
        times = Steps(first, probes.step, max(first, last))
        return self._at(times, range(len(self.overview)), "[probes] step")

    def _at(self, times: Steps | Floats, layers: range, key: str) -> Series:
        starts = self.overview.start
        first = first_rows(times, starts)
        counts = np.zeros(len(starts), np.int64)
        counts[layers] = np.diff(first)[layers]
        self._check_count(key, int(counts.sum()))

        def sampler(index: int, segments: Segments) -> Sampler:
            clock = LayerClock(starts[index], segments)

            def sample(rows: slice) -> tuple[Floats, Floats]:
                chosen = times[first[index] + rows.start : first[index] + rows.stop]
                return chosen, clock.local(chosen)

            return sample

        return Series(counts, sampler)

    def _pool(self) -> Series | None:
        def sampler(index: int, segments: Segments) -> Sampler:
            samples = _pool_samples(segments)
            return lambda rows: (self.overview.start[index] + samples.time[rows], samples[rows])

        return Series(self._pool_counts, sampler) if self._pool_counts.any() else None

    def _along(self) -> Series | None:
        along, overview = self._case.along, self.overview
        if along is None:
            return None
        self._check_samples(int(self._sample_counts.sum()), MAX_SAMPLES, "all")

        def sampler(index: int, segments: Segments) -> Sampler:
            absorption = overview.scan.absorption
            samples = path_samples(segments, along.step, absorption.spot_factor, absorption.beam)
            return lambda rows: (overview.start[index] + samples.time[rows], samples[rows])

        return Series(self._sample_counts, sampler) if self._sample_counts.any() else None

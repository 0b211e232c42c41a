"""The time axes of a store: frames, and samples of the pool, the probes and the path."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gflux.case.case import Case
from gflux.errors import InputError
from gflux.pipeline.execute.workers import Workers
from gflux.pipeline.plan.overview import Overview
from gflux.pipeline.plan.part.plan import check_beam_time, longest_stay
from gflux.pipeline.plan.probe_peaks import history_end
from gflux.pipeline.plan.timeline import LayerClock, Steps, first_rows, layer_of, through_segments
from gflux.scan.scan import Layer, Scan
from gflux.solver.along.samples import path_samples, sample_count
from gflux.solver.roles import HEATING
from gflux.solver.segments import Floats, Segments

MAX_TIMES = 200_000_000  # xarray reads a time axis whole when it opens a store
MAX_SAMPLES = 100_000_000_000
_MAX_TIMES_IN_LAYER = 20_000_000

# Takes rows of one layer. Gives their build times, and what the solver needs to know of them.
Sampler = Callable[[slice], tuple[Floats, Any]]


@dataclass(frozen=True, eq=False)
class Series:
    """A time axis: how many samples each layer has, and `sampler(index, segments)` to make them.

    Unless it `follows_path`, the build times do not depend on the segments. Workers get a copy.
    """

    counts: NDArray[np.int64]
    sampler: Callable[[int, Segments], Sampler]
    follows_path: bool = True

    @cached_property
    def first_rows(self) -> NDArray[np.int64]:
        """Where each layer begins, and then the length: shape (layers + 1,)."""
        return np.append(0, self.counts.cumsum())

    def __len__(self) -> int:
        return int(self.first_rows[-1])

    def longest_block(self, layers: int) -> int:
        """Samples in about so many layers: a task needs the heat of each layer that it spans."""
        return layers * max(1, int(np.median(self.counts[self.counts > 0])))


def spans_of(first_rows: NDArray[np.int64], start: int, stop: int) -> list[tuple[int, slice]]:
    """The rows from `start` to `stop` of an axis, as layers' indices and their own rows."""
    lowest = int(first_rows.searchsorted(start, "right")) - 1
    edges = first_rows[lowest : first_rows.searchsorted(stop) + 1].tolist()
    return [
        (index, slice(max(start, first) - first, min(stop, last) - first))
        for index, (first, last) in enumerate(pairwise(edges), lowest)
        if min(stop, last) > max(start, first)
    ]


def _rows_of(start: float, times: Floats, samples: Any, rows: slice) -> tuple[Floats, Any]:
    return start + times[rows], samples[rows]


def _along_segments(starts: Floats, steps: int, index: int, segments: Segments) -> Sampler:
    times = through_segments(segments, steps, starts[index])
    return partial(_rows_of, starts[index], times, times)


def _along_path(
    starts: Floats, make: Callable[[Segments], Any], index: int, segments: Segments
) -> Sampler:
    samples = make(segments)
    return partial(_rows_of, starts[index], samples.time, samples)


def _by_clock(
    starts: Floats, times: Steps | Floats, firsts: list[int], index: int, segments: Segments
) -> Sampler:
    return partial(_rows_by_clock, LayerClock(starts[index], segments), times, firsts[index])


def _rows_by_clock(
    clock: LayerClock, times: Steps | Floats, first: int, rows: slice
) -> tuple[Floats, Floats]:
    chosen = times[first + rows.start : first + rows.stop]
    return chosen, clock.local(chosen)


class _Counts(NamedTuple):
    """A layer's rows, its samples of the pool and along the path, and the beam's longest stay."""

    rows: int
    pools: int
    samples: int
    stay: float


def _counts_of(
    pool_layers: range, along_layers: range, step: float, _: Scan, index: int, layer: Layer
) -> _Counts:
    segments = layer.segments
    pools = len(_pool_samples(segments)) if index in pool_layers else 0
    samples = sample_count(segments, step) if index in along_layers else 0
    return _Counts(len(segments), pools, samples, longest_stay(segments.lit()))


def _frame_count(starts: Floats, steps: int, _: Scan, index: int, layer: Layer) -> int:
    return len(through_segments(layer.segments, steps, starts[index]))


def _pool_samples(segments: Segments) -> Any:
    from gflux.solver.pool.pools import pool_samples

    return pool_samples(segments[segments.labels("role") != HEATING])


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

    def __init__(self, case: Case, scan: Scan, workers: Workers) -> None:
        self._case = case
        self.cube_layers = _chosen(case, "cube", scan)
        self.map_layers = _chosen(case, "maps", scan)
        self.along_layers = _chosen(case, "along", scan)
        self.listed_layers = (
            self.map_layers or self.cube_layers or self.along_layers or range(len(scan))
        )
        pool_layers = self.map_layers if case.maps and case.maps.melt else range(0)
        step = case.along.step if case.along else 0.0
        count = partial(_counts_of, pool_layers, self.along_layers, step)
        self.overview = Overview(scan, workers, count)
        self._counts: list[_Counts] = self.overview.measured
        for index, counts in enumerate(self._counts if case.part else ()):
            lit_time = self.overview.lit_time[index]
            check_beam_time(case, scan.first_layer + index, counts.stay, lit_time)
        found = {
            "time": self._frames(workers),
            "pool_time": self._pool(),
            "probe_time": self._probes(),
            "sample": self._along(),
        }
        self.series = {name: series for name, series in found.items() if series is not None}

    def has_path(self, index: int) -> bool:
        return any(index in r for r in (self.listed_layers, self.cube_layers, self.along_layers))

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

    def _frames(self, workers: Workers) -> Series | None:
        cube = self._case.cube
        overview = self.overview
        if cube is None:
            return None
        if steps := cube.steps_per_segment:
            key = "[cube] steps_per_segment"
            most = max(self._counts[index].rows for index in self.cube_layers)
            self._check_count(key, steps * most, _MAX_TIMES_IN_LAYER)
            # Frames that a late start would round to one time are one, so this is a second pass.
            count = partial(_frame_count, overview.start, steps)
            counts = np.zeros(len(overview), np.int64)
            counts[self.cube_layers] = overview.source.map(count, self.cube_layers, workers)
            self._check_count(key, int(counts.sum()))
            return Series(counts, partial(_along_segments, overview.start, steps))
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
        return Series(counts, partial(_by_clock, starts, times, first.tolist()), follows_path=False)

    def _pool(self) -> Series | None:
        counts = np.array([layer.pools for layer in self._counts], np.int64)
        sampler = partial(_along_path, self.overview.start, _pool_samples)
        return Series(counts, sampler) if counts.any() else None

    def _along(self) -> Series | None:
        samples = [layer.samples for layer in self._counts]
        if self._case.along is None or not any(samples):
            return None
        self._check_samples(max(samples), _MAX_TIMES_IN_LAYER, "one layer")
        self._check_samples(sum(samples), MAX_SAMPLES, "all")
        absorption = self.overview.scan.absorption
        make = partial(
            path_samples,
            step=self._case.along.step,
            spot_factor=absorption.spot_factor,
            beam=absorption.beam,
        )
        return Series(np.array(samples, np.int64), partial(_along_path, self.overview.start, make))

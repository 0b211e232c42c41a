"""A store as the verdict, the plots and the exports read it: a piece at a time."""

import json
import math
import os
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields
from functools import cached_property
from itertools import accumulate, pairwise
from numbers import Integral
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, Union

import numpy as np

from gflux.case.alloys.presets import PRESETS, preset_name
from gflux.errors import GfluxWarning, InputError, RunError
from gflux.pipeline.store.files import Bucket, Files, Folder, Memory, files_at
from gflux.pipeline.store.ledger import CENSUS
from gflux.pipeline.store.status import read_status
from gflux.pipeline.store.store import FORMAT
from gflux.pipeline.store.variables import LONG_CHUNK, VARIABLES
from gflux.pipeline.verdict.census import Census, Tally
from gflux.pipeline.verdict.opening import Column, attributes_of, columns_of, open_store
from gflux.pipeline.verdict.samples import SAMPLED, JudgedPath, Samples, keyhole_numbers, path_tally
from gflux.solver.segments import Flags, Floats, Segments
from gflux.units import to_si

if TYPE_CHECKING:
    import xarray as xr

Value = float | str
Span = Value | tuple[Value, Value] | list[Value] | None

FRAME_PEAK = "frame_peak"  # not in the store: the maximum over a layer's frames
BLOCK = 2**23  # values that are read at once

_ALL = slice(None)
_STATES = {"running": "is still running", "partial": "ended with its budget"}
_PATH_ROWS = ("layer_first_segment", "layer_segments")
_LINES = {
    "temperature": "steps_per_segment = 20 under [cube]",
    "peak_temperature": "peak = true under [maps]",
    "interlayer_temperature": "peak = true under [maps]",
    "probe_temperature": 'points = [["1 mm", "1 mm", 0]] and step = "10 us" under [probes]',
    "event_x": "events = true under [maps]",
    "interlayer_max": "[part]",
    **dict.fromkeys(SAMPLED, "[along]"),
}


class Results:
    """One store. `where` names it in messages, and `name` in titles."""

    def __init__(self, store: "StoreLike") -> None:
        self._files: Files | None = None
        self._columns: dict[str, Column | None] = {}
        self._rows: dict[str, dict[int, slice]] = {}
        self._held: dict[str, tuple[int, np.ndarray]] = {}
        self.attrs: dict[Any, Any] = self._open(store)
        if self.attrs["gflux_format"] != FORMAT:
            raise InputError(f"{self.where}: a newer gflux wrote this store")
        self.case = json.loads(self.attrs["case"])
        self.liquidus: float | None = self.case["material"].get("liquidus")
        self.boiling = _boiling_point(self.attrs, self.case["material"])
        self.status = self.attrs["status"]
        self.name = str(self.attrs.get("name", "case"))
        if isinstance(store, str | os.PathLike):
            self.status = read_status(store).status  # a killed run's store still says "running"
            self.name = PurePath(self.where).name.removesuffix(".zarr") or self.name
        self.is_complete: bool = self.status == "complete"
        self.census = self._saved_census()

    def _open(self, store: "StoreLike") -> dict[Any, Any]:
        """Returns its attributes."""
        if isinstance(store, Folder | Bucket | Memory):
            self.where: str = str(store)
            self._files = store
            self._columns = columns_of(store)
        elif isinstance(store, str | os.PathLike):
            self.where = os.fspath(store)
            self._files = files_at(store)
        else:
            import xarray as xr

            if not (isinstance(store, xr.Dataset) and "gflux_format" in store.attrs):
                raise InputError(f"expected a gflux store or its path, got {type(store).__name__}")
            self.where = "the dataset"
            self._variables = dict(store.variables)
            return store.attrs
        return attributes_of(self._files, self.where)

    @cached_property
    def _variables(self) -> dict[Any, "xr.Variable"]:
        assert self._files is not None
        return dict(open_store(self._files, self.where).variables)

    def _saved_census(self) -> Census | None:
        """That of all samples, if the run that completed this very store left one."""
        content = self._files.read(CENSUS) if self._files and self.is_complete else None
        with suppress(ValueError, RuntimeError):  # damaged: the chunks still tell
            fingerprint, encoded = (content or b"").decode().split("\n")
            if fingerprint == self.attrs["fingerprint"]:
                census = Census()
                census.add_encoded(encoded)
                return census
        return None

    @classmethod
    def of(cls, store: "StoreLike") -> "Results":
        if isinstance(store, Results):
            return store
        results = cls(store)
        if not results.is_complete:
            state = _STATES.get(results.status, "failed")
            message = f"{results.where}: its run {state}; what is not computed is left blank"
            warnings.warn(message, GfluxWarning, stacklevel=3)
        return results

    def __contains__(self, name: str) -> bool:
        return ("temperature" if name == FRAME_PEAK else name) in (self._columns or self._variables)

    @property
    def boils(self) -> bool:
        """Whether the peaks are known to pass the boiling point, so that depths tell more."""
        return bool(self.attrs.get("hottest_temperature", 0) > self.boiling)

    def lacking(self, name: str) -> str:
        """What to do to get a variable."""
        name = "temperature" if name == FRAME_PEAK else name
        if name == "event_x" and (self.case["maps"] or {}).get("events"):
            return "the melting events are written when the run completes"
        line = _LINES.get(name, "melt = true under [maps]")
        if self.liquidus is None and line.startswith(("melt", "events", "[along]")):
            line += ', and liquidus = "1600 K" (your alloy\'s) under [material]'
        return f"add {line} in the case, and run it again"

    def need(self, name: str) -> None:
        if name not in self:
            what = {"event_x": "melting events", "temperature": "temperature cube"}.get(name, name)
            raise InputError(f"{self.where}: has no {what}; {self.lacking(name)}")

    def variable(self, name: str) -> "xr.Variable":
        """Unread, and with all its dimensions even if the user has selected one layer."""
        found = self._variables[name]
        dimensions = tuple(VARIABLES[name][0].split())
        return found if found.dims == dimensions else found.set_dims(dimensions)

    def read(self, name: str, *key: Any) -> np.ndarray:
        try:
            if self._files and (column := self._columns.get(name)):
                return column.read(self._files, *key or [_ALL])
            return np.asarray(self.variable(name)[key].values)
        except InputError:  # the whole store cannot be opened
            raise
        except (OSError, RuntimeError, ValueError) as error:
            raise RunError(f"{self.where}: {name} cannot be read: {error}") from error

    def column(self, name: str, rows: slice) -> np.ndarray:
        """Rows of a long 1-D variable. Many layers share a chunk, so the last one is kept."""
        first, held = self._held.get(name, (0, np.empty(0)))
        if not first <= rows.start <= rows.stop <= first + len(held):
            first = rows.start - rows.start % LONG_CHUNK
            held = self.read(name, slice(first, rows.stop - rows.stop % -LONG_CHUNK))
            self._held[name] = first, held
        return held[rows.start - first : rows.stop - first]

    def size(self, name: str) -> int:
        column = self._columns.get(name)
        return column.size if column else self.variable(name).shape[0]

    @cached_property
    def axes(self) -> dict[str, Floats]:
        return {name: self.read(name) for name in "xyz"}

    def spacing(self, name: str) -> float:
        """Of an axis, m; for one of a single point, that of another."""
        for axis in (self.axes[other] for other in (name, *"xyz")):
            if len(axis) > 1:
                return float(axis[-1] - axis[0]) / (len(axis) - 1)
        return 1e-5

    def window(self, name: str, span: Span) -> slice:
        """The points of an axis from low to high, the one nearest to a value, or all."""
        axis = self.axes[name]
        half = self.spacing(name) / 2
        if span is None:
            return slice(0, len(axis))
        given = list(span) if isinstance(span, tuple | list) else [span]
        if len(given) not in (1, 2):
            raise InputError(f"{name}: give one value, or the two ends of a range")
        ends = sorted(to_si(end, "length", name) for end in given)
        if ends[-1] < axis[0] - half or ends[0] > axis[-1] + half:
            asked = " to ".join(f"{end * 1e3:g}" for end in ends)
            raise InputError(
                f"{self.where}: {name} = {asked} mm is off the grid, which spans {axis[0] * 1e3:g} "
                f"to {axis[-1] * 1e3:g} mm (a bare number is in m); widen {name} under [grid]"
            )
        first, last = (int(np.abs(axis - end).argmin()) for end in (ends[0], ends[-1]))
        return slice(first, last + 1)

    def rows(self, name: str) -> dict[int, slice]:
        """Each layer's rows, from `frame_layer`, `pool_layer`, `sample_layer` or `path_layer`."""
        if name not in self._rows:
            counts = self._layer_counts(name)
            ends = pairwise(accumulate(counts.values(), initial=0))
            self._rows[name] = {n: slice(*pair) for n, pair in zip(counts, ends, strict=True)}
        return self._rows[name]

    def _layer_counts(self, name: str) -> dict[int, int]:
        if name == "sample_layer" and self.census:
            return {n: int(tally["sample_count"]) for n, tally in self.census.layers.items()}
        counts: Counter[int] = Counter()
        for block in blocks(slice(0, self.size(name) if name in self else 0), BLOCK // 8):
            numbers = self.read(name, block)
            cuts = np.flatnonzero(np.diff(numbers, prepend=-1, append=-1))
            counts.update(
                dict(zip(numbers[cuts[:-1]].tolist(), np.diff(cuts).tolist(), strict=True))
            )
        return counts

    @cached_property
    def layers(self) -> dict[int, int]:
        """Each layer's place along the `layer` dimension."""
        return {number: row for row, number in enumerate(self.read("layer").tolist())}

    def layers_of(self, name: str) -> list[int]:
        if name in ("temperature", FRAME_PEAK):
            return list(self.rows("frame_layer"))
        return list(self.rows("sample_layer") if name in SAMPLED else self.layers)

    def computed_samples(self, layer: int) -> Flags:
        """Which of a layer's samples have their values."""
        return np.isfinite(self.column("track_depth", self.rows("sample_layer")[layer]))

    def sample_segments(self, layer: int) -> np.ndarray:
        """Each of a layer's samples' row of its path."""
        rows = self.rows("sample_layer")[layer]
        return self.column("sample_segment", rows) - int(self.path_rows(layer).start)

    def samples(self, layer: int, thickness: float | None = None, part: slice = _ALL) -> Samples:
        """A layer's, or a `part` of them, judged against `thickness` (m) or the layer's own."""
        rows = self.rows("sample_layer")[layer]
        is_computed = self.computed_samples(layer)
        values = {
            name: np.where(is_computed, self.column(name, rows), np.nan)[part]
            for name in SAMPLED
            if name in self
        }
        wanted = thickness or self.thickness_of(layer)
        path = JudgedPath.of(self.path(layer), self.keyhole_numbers(layer), wanted)
        return Samples(values, self.sample_segments(layer)[part], path)

    def keyhole_numbers(self, layer: int) -> Floats:
        """Of the layer's lit segments."""
        absorptivity = self.case["scan"].get("absorptivity") or 1.0
        if "path_absorptivity" in self:
            absorptivity = self.column("path_absorptivity", self.path_rows(layer))
        return keyhole_numbers(self.path(layer), absorptivity, self.case["material"])

    def layer_value(self, name: str, layer: int) -> float:
        """A coordinate such as `layer_z`; NaN for a layer that is not listed."""
        row = self.layers.get(layer)
        return np.nan if row is None else float(self.column(name, slice(row, row + 1))[0])

    def thickness_of(self, layer: int) -> float:
        """m: the layer's own, or that of the nearest listed one, or the case's; else NaN."""
        own = self.layer_value("layer_thickness", self._nearest_listed(layer))
        return own if own > 0 else self.case["scan"].get("layer_thickness") or math.nan

    def height_of(self, layer: int) -> float:
        """Of the layer's top, m. Past the listed layers, they are taken to be evenly thick."""
        near = self._nearest_listed(layer)
        beyond = (layer - near) * self.thickness_of(near) if layer != near else 0.0
        return self.layer_value("layer_z", near) + beyond

    def _nearest_listed(self, layer: int) -> int:
        return layer if layer in self.layers else min(self.layers, key=lambda n: abs(n - layer))

    def start_of(self, layer: int) -> float:
        """When a layer starts, s."""
        if layer in self.layers:
            return self.layer_value("layer_start", layer)
        return float(min(self.path(layer).start, default=0.0))

    def check_layer(self, name: str, layer: object) -> int:
        known = self.layers_of(name)
        if not isinstance(layer, Integral) or layer not in known:
            span = f"layers {known[0]} to {known[-1]}" if len(known) > 1 else f"layer {known[0]}"
            table = "cube" if name in ("temperature", FRAME_PEAK) else "maps"
            table = "along" if name in SAMPLED else table
            raise InputError(
                f"{self.where}: has no layer {layer}, only {span}; `layers` under [scan] and "
                f"[{table}] choose them"
            )
        return int(layer)

    def choose_layer(self, name: str, layer: int | None) -> int:
        """The layer asked for; else the hottest; else the last that has any values."""
        self.need(name)
        known = self.layers_of(name)
        if layer is not None:
            return self.check_layer(name, layer)
        if self.attrs.get("hottest_layer") in known:
            return int(self.attrs["hottest_layer"])
        if self.is_complete:
            return self._most_preheated() if name in SAMPLED else known[-1]
        if self.status == "partial" and name in SAMPLED and "highest_preheat" in self.attrs:
            return self._most_preheated()
        for number in reversed(known):
            if self._is_begun(name, number):
                return number
        raise InputError(f"{self.where}: no {name} is computed yet; see `gflux status`")

    def _most_preheated(self) -> int:
        if self.census:
            return self.census.worst_layers("preheat_max")[0]
        rows = self.rows("sample_layer")
        columns = (self.column("preheat_temperature", own) for own in rows.values())
        return list(rows)[np.argmax([np.fmax.reduce(own, initial=0) for own in columns])]

    def _is_begun(self, name: str, layer: int) -> bool:
        if name in ("temperature", FRAME_PEAK):
            name = "temperature"
            row = self.rows("frame_layer")[layer].start
        elif name in SAMPLED:
            name = "track_depth"
            row = self.rows("sample_layer")[layer].start
        else:
            name = "melt_depth" if "melt_depth" in self else name
            row = self.layers[layer]
        corner = (0,) * (self.variable(name).ndim - 1)  # a layer's first task computes it
        return bool(np.isfinite(self.read(name, row, *corner)))

    def probe_rows(self, first: int, last: int) -> slice:
        """The probes' samples from the start of one layer to the end of another."""
        start = self.start_of(first)
        end = self.layer_value("layer_start", last + 1)
        ends = np.searchsorted(self.read("probe_time"), [start, np.nan_to_num(end, nan=np.inf)])
        return slice(*ends.tolist())

    def path_rows(self, layer: int) -> slice:
        if layer in self.layers:  # spares reading all of `path_layer`
            first, count = (int(self.layer_value(name, layer)) for name in _PATH_ROWS)
            return slice(first, first + count)
        return self.rows("path_layer").get(layer, slice(0, 0))

    def path(self, layer: int) -> Segments:
        """The layer's lit segments, with times from the build's start."""
        rows = self.path_rows(layer)
        if rows.start == rows.stop:
            return Segments.concatenate([])
        names = (field.name for field in fields(Segments) if f"path_{field.name}" in self)
        return Segments(**{name: self.column(f"path_{name}", rows) for name in names})

    @cached_property
    def part_names(self) -> list[str]:
        """The stores of earlier releases have one part."""
        return self.read("part_name").tolist() if "part_name" in self else [self.name]

    def path_tally(self, layer: int) -> Tally:
        """The bounds, end and energy of the layer's path, which the census spares reading."""
        return (self.census and self.census.layers.get(layer)) or path_tally(self.path(layer))

    def solid(self, layer: int, z: int, y: slice, x: slice) -> np.ndarray:
        """Which of these grid points are not powder; all, in a store without `[part]`."""
        if "in_powder" not in self or layer not in self.layers:
            return np.ones((y.stop - y.start, x.stop - x.start), bool)
        return np.asarray(self.read("in_powder", self.layers[layer], z, y, x) != 1)

    def plane(self, name: str, at: int, z: int, y: slice, x: slice) -> np.ndarray:
        """Part of a map of layer `at`, or of frame `at` of `temperature`, with shape (y, x)."""
        if name == "temperature":
            return self.read(name, at, z, y, x)
        if name == FRAME_PEAK:
            return self._highest(self.rows("frame_layer")[at], z, y, x)
        depth = (z,) if self.variable(name).ndim == 4 else ()
        values = self.read(name, self.layers[at], *depth, y, x)
        return values - self.start_of(at) if name == "solidification_time" else values

    def _highest(self, frames: slice, z: int, y: slice, x: slice) -> np.ndarray:
        """The maximum over frames, read along the chunks so that each is unpacked once."""
        chunks = self._variables["temperature"].encoding.get("chunks") or (1,) * 4
        highest = np.full((y.stop - y.start, x.stop - x.start), np.nan)
        rows = chunks[2] * max(1, BLOCK // (chunks[0] * chunks[2] * highest.shape[1]))
        count = chunks[0] * max(1, BLOCK // (chunks[0] * highest[:rows].size))
        for band in _aligned(y, rows):
            held = highest[band.start - y.start : band.stop - y.start]
            for times in _aligned(frames, count):
                np.fmax(held, np.fmax.reduce(self.read("temperature", times, z, band, x)), out=held)
        return highest

    @property
    def peak_name(self) -> str | None:
        """The best measure of the highest temperature that the store has."""
        return next((name for name in ("peak_temperature", FRAME_PEAK) if name in self), None)


StoreLike = Union[str, os.PathLike[str], "xr.Dataset", Files, Results]


def _boiling_point(attributes: dict[Any, Any], material: dict[str, Any]) -> float:
    """K; infinite if unknown. The first release's stores only name their preset."""
    if "boiling" in attributes:
        return float(attributes["boiling"])
    name = preset_name(material.get("name") or "")
    known = PRESETS[name].boiling if name else math.inf
    return known if known > (material.get("liquidus") or 0) else math.inf


def _aligned(whole: slice, step: int) -> Iterator[slice]:
    """Blocks that end at multiples of `step`."""
    for block in blocks(slice(whole.start - whole.start % step, whole.stop), step):
        yield slice(max(block.start, whole.start), block.stop)


def blocks(whole: slice, step: int) -> Iterator[slice]:
    for first in range(whole.start, whole.stop, step):
        yield slice(first, min(first + step, whole.stop))

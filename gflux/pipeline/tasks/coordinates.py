"""A store's coordinates and scan path. Workers write those that need the layers."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from gflux.pipeline.execute.courier import Content, Courier
from gflux.pipeline.execute.workers import Job, Workers
from gflux.pipeline.layers.source import LayerRef, LayerSource
from gflux.pipeline.plan.plan import Plan
from gflux.pipeline.plan.series import spans_of
from gflux.pipeline.store.arrays import Array
from gflux.pipeline.store.variables import COORDINATES
from gflux.pipeline.tasks.context import Context
from gflux.solver.segments import LABELS, Segments

Columns = dict[str, ArrayLike]

_SEGMENTS_IN_JOB = 2**17
_SAMPLES_IN_JOB = 2**20


def write_coordinates(plan: Plan, courier: Courier, context: Job, workers: Workers) -> None:
    for name, values in _short_columns(plan).items():
        courier.receive(dict(plan.arrays[name].encode([0], np.asarray(values))))
    workers.run(_jobs(plan, context), courier.receive)


def _short_columns(plan: Plan) -> Columns:
    overview = plan.overview
    listed = np.array(plan.outputs.listed_layers)
    steps = np.diff(overview.z)
    counts = plan.path_counts()
    columns: Columns = {
        "layer": overview.scan.first_layer + listed,
        "layer_z": overview.z[listed],
        "layer_start": overview.start[listed],
        "layer_thickness": steps[np.maximum(listed - 1, 0)] if len(steps) else [np.nan],
        "layer_first_segment": (counts.cumsum() - counts)[listed],
        "part_name": overview.scan.part_names,
        "layer_segments": counts[listed],
    }
    if plan.axes is not None:
        columns |= vars(plan.axes)
    if len(plan.probes):
        x, y, z = plan.probes.T
        columns |= {"probe": np.arange(len(x)), "probe_x": x, "probe_y": y, "probe_z": z}
    return columns


def _jobs(plan: Plan, context: Job) -> Iterator[Job]:
    """Each writes whole chunks of the arrays that share a dimension and a length of chunk."""
    source = plan.overview.source
    first_segments = np.append(0, plan.path_counts().cumsum())
    tables: dict[tuple[str, int], list[Array]] = {}
    for name, array in plan.arrays.items():
        if name in COORDINATES and array.dimensions[0] in ("segment", *plan.series):
            tables.setdefault((array.dimensions[0], array.chunks[0]), []).append(array)
    for (axis, chunk), arrays in tables.items():
        series = plan.series.get(axis)
        first_rows = series.first_rows if series else first_segments
        length = chunk * max(1, (_SAMPLES_IN_JOB if series else _SEGMENTS_IN_JOB) // chunk)
        refer = source.ref if series is None or series.follows_path else LayerRef
        for first in range(0, plan.sizes[axis], length):
            spans = [
                (refer(index), rows, int(first_segments[index]))
                for index, rows in spans_of(first_rows, first, first + length)
            ]
            size = sum(ref.nbytes for ref, _, _ in spans)
            yield Job(partial(_write, arrays, first, spans), [context, source.held], size)


def _write(
    arrays: list[Array],
    first: int,
    spans: list[tuple[LayerRef, slice, int]],
    context: Context,
    source: LayerSource,
) -> Content:
    axis = arrays[0].dimensions[0]
    pieces = [columns_of(axis, *span, context, source) for span in spans]
    content: Content = {}
    for array in arrays:
        values = np.concatenate([piece[array.name] for piece in pieces])
        content.update(array.encode([first], values))
    return context.courier.deliver(content)


def columns_of(
    axis: str, ref: LayerRef, rows: slice, first_segment: int, context: Context, source: LayerSource
) -> Columns:
    """Some of one layer's rows along `axis`. Its path begins at the row `first_segment`."""
    layer = np.full(rows.stop - rows.start, context.first_layer + ref.index)
    if axis == "segment":
        lit = source.layer(ref).segments.lit()[rows]
        used = source.scan.absorption.of_rows(lit)
        start = context.starts[ref.index]
        lit = replace(lit, start=lit.start + start, end=lit.end + start)
        columns = vars(lit) | {name: lit.labels(name) for name in LABELS}
        return {f"path_{name}": column for name, column in columns.items()} | {
            "path_depth_sigma": used.depth_sigma,
            "path_absorptivity": used.absorptivity,
            "path_layer": layer,
        }
    series = context.series[axis]
    absorbed = source.absorbed(ref) if series.follows_path else Segments.concatenate([])
    times, samples = series.sampler(ref.index, absorbed)(rows)
    if axis == "pool_time":
        return {axis: times, "pool_x": samples.x, "pool_y": samples.y, "pool_layer": layer}
    if axis == "sample":
        return {
            "sample_time": times,
            "sample_x": samples.x,
            "sample_y": samples.y,
            "sample_layer": layer,
            "sample_segment": samples.row + first_segment,
        }
    return {axis: times, "frame_layer": layer} if axis == "time" else {axis: times}

"""`export`: a store as files for ParaView, ExaCA or a spreadsheet."""

import re
from functools import partial
from pathlib import Path
from typing import NamedTuple

from gflux.errors import InputError
from gflux.pipeline.verdict.limits import Limits
from gflux.pipeline.verdict.results import Results, StoreLike, Value
from gflux.replacing import drafted
from gflux.view.data.frames import frame_at
from gflux.view.data.output import PathLike, checked
from gflux.view.data.quantities import choose
from gflux.view.exports import csv_files, vtk_files
from gflux.view.exports.vtk_points import Cloud, write_cloud

# What each kind of file can hold, the most usual first.
_HOLDS = {
    ".vti": ("maps", "cube"),
    ".vtp": ("samples",),
    ".vtk": ("maps", "cube", "samples"),
    ".pvd": ("cube", "maps", "samples"),
    ".csv": ("probes", "pool", "samples", "layers", "exaca"),
    ".catemp": ("exaca",),
}
_NEEDS = {
    "maps": "peak_temperature",
    "cube": "temperature",
    "probes": "probe_temperature",
    "pool": "pool_depth",
    "samples": "track_depth",
    "layers": "layer",
    "exaca": "event_x",
}
_ALSO_CALLED = {
    "events": "exaca",
    "probe": "probes",
    "frames": "cube",
    "frame": "cube",
    "along": "samples",
}


class Exported(NamedTuple):
    """What was exported, and the files and folders that hold it."""

    what: str
    paths: list[Path]


def export(
    store: StoreLike,
    out: PathLike,
    what: str | None = None,
    *,
    layers: int | tuple[int, int] | list[int] | None = None,
    time: Value | None = None,
    every: int = 1,
    layer_thickness: Value | None = None,
) -> Exported:
    """Write `maps` or `cube` as VTK, `exaca`'s events, or `probes`, `pool` or `layers` as CSV.

    The `samples` of `[along]` go into either. `out` ends in .vti, .vtp, .vtk, .pvd, .csv or
    .catemp. Without `what`, a word of its name decides, or else what the store has. `layers` is
    one layer, or the first and the last. `time` picks the frame of a .vti or .vtk file, and
    `every` thins a .pvd series.
    """
    path, limits = checked(out, _HOLDS), Limits.of(layer_thickness)
    results = Results.of(store)
    what = _content_for(results, path, "cube" if time is not None and not what else what)
    if time is not None and (what != "cube" or path.suffix.lower() == ".pvd"):
        raise InputError("time: picks one frame of the cube, for a .vti or .vtk file")
    if every < 1 or (every > 1 and path.suffix.lower() != ".pvd"):
        raise InputError("every: must be 1 or more, and thins only a .pvd series")
    is_sampled = what == "layers" and len(results.layers_of("track_depth")) > len(results.layers)
    chosen = _chosen(results, _NEEDS["samples" if is_sampled else what], layers)
    if what == "exaca":
        return Exported(what, csv_files.write_exaca(results, path, chosen))
    if path.suffix.lower() == ".pvd":
        return Exported(what, _write_series(results, path, what, chosen, every))
    csv_files.check_replaceable(path)
    with drafted(path) as draft:
        if what == "cube":
            frame = frame_at(results, time, None if layers is None else chosen[-1])
            vtk_files.write_image(next(vtk_files.frame_images(results, [frame])), draft)
        elif what == "maps" and len(chosen) == 1:
            vtk_files.write_image(vtk_files.layer_image(results, chosen[0]), draft)
        elif what == "maps":
            vtk_files.write_image(vtk_files.build_image(results, chosen), draft)
        elif what == "samples":
            is_table = path.suffix.lower() == ".csv"
            (csv_files.write_samples if is_table else write_cloud)(Cloud(results, chosen), draft)
        elif what == "probes":
            csv_files.write_probes(results, draft, None if layers is None else chosen)
        elif what == "pool":
            csv_files.write_pool(results, draft, chosen)
        else:
            csv_files.write_layers(results, draft, chosen, limits)
    return Exported(what, [path])


def _content_for(results: Results, path: Path, what: str | None) -> str:
    """What goes into a file of this name, once it is sure that the store has it."""
    holds = _HOLDS[path.suffix.lower()]
    has_maps = "peak_temperature" in results or "melt_depth" in results
    present = [key for key in holds if _NEEDS[key] in results or (key == "maps" and has_maps)]
    if what is None:
        words = [_ALSO_CALLED.get(word, word) for word in re.findall("[a-z]+", path.stem.lower())]
        named = [word for word in words if word in holds]
        what = "exaca" if csv_files.LAYER_MARK in path.name else [*named, *present, *holds][0]
    what = choose(_ALSO_CALLED.get(what, what), _NEEDS, "something to export")
    if what not in holds:
        endings = " or ".join(suffix for suffix, kinds in _HOLDS.items() if what in kinds)
        raise InputError(f"{path}: for {what}, the output's name must end in {endings}")
    if what == "maps" and what not in present and "track_depth" in results:
        raise InputError(f"{path}: {results.where} has samples and no maps; export to a .vtp file")
    if what not in present:
        results.need(_NEEDS[what])
    return what


def _chosen(results: Results, name: str, layers: object) -> list[int]:
    known = results.layers_of(name)
    if layers is None:
        return known
    ends = list(layers) if isinstance(layers, tuple | list) else [layers]
    numbers = [results.check_layer(name, end) for end in ends]
    if len(numbers) not in (1, 2) or numbers[0] > numbers[-1]:
        raise InputError(f"layers: give one layer, or the first and the last, not {layers}")
    return [layer for layer in known if numbers[0] <= layer <= numbers[-1]]


def _write_series(
    results: Results, path: Path, what: str, layers: list[int], every: int
) -> list[Path]:
    write_image = vtk_files.write_image
    if what == "samples":
        steps = (
            (f"layer_{n:05}.vtp", n, partial(write_cloud, Cloud(results, [n])))
            for n in layers[::every]
        )
        return vtk_files.write_series(steps, path)
    if what == "maps":
        steps = (
            (f"layer_{n:05}.vti", n, partial(write_image, vtk_files.layer_image(results, n)))
            for n in layers[::every]
        )
        return vtk_files.write_series(steps, path)
    rows = results.rows("frame_layer")
    frames = list(range(rows[layers[0]].start, rows[layers[-1]].stop, every))
    images = zip(frames, vtk_files.frame_images(results, frames), strict=True)
    return vtk_files.write_series(
        ((f"frame_{n:06}.vti", im.time, partial(write_image, im)) for n, im in images), path
    )

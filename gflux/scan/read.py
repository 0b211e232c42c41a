"""`read_scan`: a scan file and a case's settings in, timed layers out."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gflux.errors import InputError, warn
from gflux.scan.beam import SIGMAS_PER_SIZE, Quantity, quantity
from gflux.scan.beam_shapes import Table, ellipse_from, ring_from
from gflux.scan.file import ScanFile, open_scans
from gflux.scan.formats.detect import open_reader
from gflux.scan.formats.mesh import MeshReader
from gflux.scan.formats.pyslm import PyslmReader
from gflux.scan.layers.checks import check_is_sliced, check_layers
from gflux.scan.layers.layers import ScanLayers, Stack
from gflux.scan.layers.settings import Settings, hints_from
from gflux.scan.limits import MAX_BEAMS, MAX_LAYERS
from gflux.scan.meshes.sections import Sections
from gflux.scan.parsing import beam_file
from gflux.scan.parsing.reader import Hints
from gflux.scan.scan import ONE, ONE_DEPTH, Scan, absorptivity_from, spot_factor_from
from gflux.text.decoding import PathLike


def _open(source: Any, format: str | None, hints: Hints) -> list[ScanFile]:
    many = isinstance(source, Sequence) and not isinstance(source, str | bytes)
    items = list(source) if many else [source]
    if items and all(hasattr(item, "geometry") for item in items):
        return [ScanFile(PyslmReader(items), "pyslm")]
    if not items or not all(isinstance(item, str | os.PathLike) for item in items):
        raise InputError("the scan must be a file's path, a list of paths, or PySLM layers")
    if len(items) > MAX_LAYERS:
        raise InputError(f"{len(items):,} scan files are past the limit of {MAX_LAYERS:,}")
    files = []
    for file in open_scans(items, format, hints):
        files.append(file)
        if len(items) > MAX_BEAMS:
            file.forget()
    return files


def _stack(files: list[ScanFile]) -> list[Stack]:
    """The files' layers, matched by height to 0.1 µm, which single precision still resolves."""
    found = []
    for source, file in enumerate(files):
        for number, layer in enumerate(file.layers):
            if number and layer.z < file.layers[number - 1].z:
                raise InputError(
                    f"{file.name}: z falls from {file.layers[number - 1].z * 1e3:g} mm to "
                    f"{layer.z * 1e3:g} mm at lit layer {number}; layers must come bottom first"
                )
            found.append((layer.z, source, number))
    stacks: list[Stack] = []
    last = -math.inf
    for z, source, number in sorted(found):
        if z - last > 1e-7 or any(source == other for other, _ in stacks[-1]):
            stacks.append([])
            last = z
        stacks[-1].append((source, number))
    beams = max(map(len, stacks), default=0)
    if beams > MAX_BEAMS:
        raise InputError(
            f"{files[0].name}: {beams} files of one height are past the limit of {MAX_BEAMS} beams"
        )
    are_paths = all(file.layers and not file.mesh for file in files)
    if len(stacks) > len(files) > 1 and are_paths and beams == 1:
        warn(f"{files[0].name} shares no layer height with the other files, so no beams overlap")
    return [sorted(stack) for stack in stacks]


def _chosen(layers: object, count: int, name: str) -> tuple[int, int]:
    if layers is None:
        return 0, count - 1
    pair: Any = [layers, layers] if isinstance(layers, Integral) else layers
    if not (
        isinstance(pair, list | tuple)
        and len(pair) == 2
        and all(isinstance(end, Integral) and not isinstance(end, bool) for end in pair)
    ):
        raise InputError(f"layers: must be two whole numbers, the first and last, not {layers!r}")
    if not 0 <= pair[0] <= pair[1] < count:
        raise InputError(
            f"{name}: layers = {list(pair)} is not a rising range within its {count} lit "
            f"layers, 0 to {count - 1}"
        )
    return int(pair[0]), int(pair[1])


def open_layers(source: Any, given: Mapping[str, Any]) -> ScanLayers:
    """Check the `given` keys of [scan], then index the files. Some may still be lacking."""
    settings = Settings.parse(given)
    files = _open(source, given.get("format"), settings.hints)
    for file in files:
        check_is_sliced(file)
    stacks = _stack(files)
    if not stacks:
        raise InputError(f"{files[0].name}: nothing in it is lit")
    if len(stacks) == 1 < len(files) and settings.times_layers:
        warn(
            f"{files[0].name}: all {len(files)} files lie at one height, so they run at the same "
            "time, as beams; if they are layers, each must state its own z"
        )
    first, last = _chosen(given.get("layers"), len(stacks), files[0].name)
    return ScanLayers(files, stacks[first : last + 1], first, settings)


def all_layers(chosen: ScanLayers) -> ScanLayers:
    """Every lit layer of the same files, with the same settings."""
    whole = replace(chosen, stacks=_stack(chosen.files), first_layer=0)
    if chosen.first_layer:
        check_layers(whole, ("power", "speed", "sigma"), "[scan] {key} = {example}")
    return whole


def mesh_sections(path: PathLike, heights: ArrayLike, unit: Any = None) -> Sections | None:
    """A mesh file's sections at `heights` (m) above its lowest point; None for any other file.

    They are shapely areas in m, each cut when it is used. A layer's is at its mid-height.
    """
    hints = hints_from({"unit": unit})
    reader, format = open_reader(Path(path).absolute(), os.fspath(path), None, hints)
    mesh = next(open_scans([path], format, hints)).mesh if isinstance(reader, MeshReader) else None
    return Sections([mesh], np.asarray(heights, float)) if mesh else None


def _shape(files: list[ScanFile]) -> dict[str, Any]:
    """The `sections` and `section_heights` of a scan of meshes."""
    readers = [file.reader for file in files if isinstance(file.reader, MeshReader)]
    if len(readers) < len(files):
        return {}
    tallest = max(readers, key=lambda reader: len(reader.tops))
    return {"sections": tallest.build or tallest.sections, "section_heights": tallest.tops}


def stated_beside(
    paths: Sequence[Path], format: str | None, unit: Any
) -> dict[Path, dict[str, float]]:
    """The files beside the scan files that state settings, and those settings. Indexes nothing."""
    found: dict[Path, dict[str, float]] = {}
    for path in filter(Path.is_file, paths):
        if any(beam_file.beside(path, own) for own in ("3dthesis", "additivefoam")):
            own = open_reader(path, str(path), format, hints_from({"unit": unit}))[1]
            if beam := beam_file.beside(path, own):
                found.setdefault(beam, beam_file.read(beam, path, lambda _: None))
    return found


def ellipse_beside(stated: Iterable[Table], given: Table) -> dict[str, float] | None:
    """The ellipse of the first beam file that has widths, unless [scan] has a spot size `given`."""
    sizes = [
        table.get(key) for table in (given, given.get("override") or {}) for key in SIGMAS_PER_SIZE
    ]
    first = next((own for own in stated if "sigma" in own), {})
    if "aspect" not in first or any(size is not None for size in sizes):
        return None
    return {key: first[key] for key in ("aspect", "angle")}


def _ellipse_found(opened: ScanLayers, given: Table) -> dict[str, float] | None:
    stated = [file.reader.defaults for file in opened.files]
    first = ellipse_beside(stated, given)
    if any(ellipse_beside([own], given) != first for own in stated):
        warn(f"{opened.files[0].name}: the beam files differ in shape, but all get the first's")
    return first


def _or_found(opened: ScanLayers, key: str, given: float) -> float:
    """A setting, or else the value that the first beam file states; NaN if there is neither."""
    found = [file.reader.defaults[key] for file in opened.files if key in file.reader.defaults]
    if not found or not math.isnan(given):
        return given
    if len(set(found)) > 1:
        warn(f"{opened.files[0].name}: the beam files differ in {key}, but all get {found[0]:g}")
    return found[0]


def read_scan(
    source: Any,
    *,
    format: str | None = None,
    layers: Sequence[int] | int | None = None,
    power: Quantity | None = None,
    speed: Quantity | None = None,
    sigma: Quantity | None = None,
    d4sigma: Quantity | None = None,
    fwhm: Quantity | None = None,
    absorptivity: Quantity | None = None,
    depth_sigma: Quantity | None = None,
    jump_speed: Quantity | None = None,
    recoat_time: Quantity | None = None,
    override: Mapping[str, Any] | None = None,
    hatch: Mapping[str, Any] | None = None,
    keyhole: bool | Mapping[str, float] | None = None,
    spot_factor: Quantity | None = None,
    unit: str | Mapping[str, str] | None = None,
    layer_thickness: Quantity | None = None,
    contour: Mapping[str, Any] | bool | None = None,
    downskin: Mapping[str, Any] | None = None,
    turn_time: Quantity | None = None,
    layer_time: Quantity | None = None,
    beam_on: str | Sequence[str] | None = None,
    beam_off: str | Sequence[str] | None = None,
    ellipse: Table | None = None,
    ring: Table | None = None,
) -> Scan:
    """Read a scan file, a list of files (those of one height run at once) or PySLM layers.

    The keywords are those of the case file's [scan] table: a number is in SI units and text
    carries its unit. `power`, `speed` and the spot size (`sigma`, `d4sigma` or `fwhm`) are used
    where the file gives none; those in `override` replace the file's own. `layers` is the first
    and the last lit layer to scan, from 0. `hatch` fills closed outlines and has the keys
    `spacing`, `angle`, `rotation`, `stripe` and `inset`. A mesh (STL, OBJ, PLY or 3MF) needs it and
    `layer_thickness`. The whole file is checked now, and each layer is loaded when it is used.
    """
    given = dict(locals())
    absorbed = math.nan if absorptivity is None else absorptivity_from(absorptivity)
    depth = quantity(depth_sigma, "length", "depth_sigma", zero=True)
    factor = ONE if spot_factor is None else spot_factor_from(spot_factor)
    ellipse = None if ellipse is None else ellipse_from(ellipse)
    ring = None if ring is None else ring_from(ring)
    keyhole = False if keyhole is None else keyhole
    if keyhole is not False:
        if depth_sigma is not None:
            raise InputError(ONE_DEPTH)
        depth = 0.0  # in place of a beam file's
    opened = open_layers(source, given)
    check_layers(opened, ("power", "speed", "sigma", "recoat_time"), "[scan] {key} = {example}")
    absorbed, depth = (
        _or_found(opened, "absorptivity", absorbed),
        _or_found(opened, "depth_sigma", depth),
    )
    return Scan(
        opened,
        ONE if math.isnan(absorbed) else absorbed,
        0.0 if math.isnan(depth) else depth,
        opened.first_layer,
        keyhole,
        factor,
        ellipse=ellipse or _ellipse_found(opened, given),
        ring=ring,
        **_shape(opened.files),
    )

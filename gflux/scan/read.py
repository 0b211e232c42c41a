"""`read_scan`: a scan file and a case's settings in, timed layers out."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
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
from gflux.scan.jobs.job import job_layers
from gflux.scan.layers.checks import check_layers
from gflux.scan.layers.layers import ScanLayers
from gflux.scan.layers.settings import Settings, hints_from
from gflux.scan.layers.stacks import listed_layers, stacks_of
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


def open_layers(source: Any, given: Mapping[str, Any]) -> ScanLayers:
    """Check the `given` keys of [scan], then index the files. Some may still be lacking."""
    settings = Settings.parse(given)
    if given.get("parts") is None:
        files = _open(source, given.get("format"), settings.hints)
        return listed_layers(files, settings, given.get("layers"))
    if source is not None:
        raise InputError("parts: take the place of file; give only one of the two")
    return job_layers(given["parts"], {key: given[key] for key in given if key != "parts"})


def all_layers(chosen: ScanLayers) -> ScanLayers:
    """Every lit layer of the same files, with the same settings."""
    whole = replace(chosen, stacks=stacks_of(chosen.files), first_layer=0)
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


def _shape(layers: ScanLayers) -> dict[str, Any]:
    """The `sections` and `section_heights` of a scan of meshes, or of a job that has any."""
    readers = [file.reader for file in layers.files if isinstance(file.reader, MeshReader)]
    if not readers or (len(readers) < len(layers.files) and not layers.is_job):
        return {}
    tops = max((reader.tops for reader in readers), key=len)
    thickness = readers[0].hints.layer_thickness
    others = [own.z for file in layers.files if not file.mesh for own in file.layers]
    heights = np.unique(np.append(tops, others))
    heights = heights[np.diff(heights, prepend=-np.inf) > 1e-7]
    middles = np.round(thickness * np.ceil((heights - 1e-7) / thickness), 12) - thickness / 2
    sections = Sections([reader.mesh for reader in readers], middles)
    return {"sections": sections, "section_heights": heights}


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
    source: Any = None,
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
    upskin: Mapping[str, Any] | None = None,
    support: Mapping[str, Any] | None = None,
    parts: Sequence[Any] | None = None,
) -> Scan:
    """Read a scan file, a list of files (those of one height run at once) or PySLM layers.

    The keywords are those of the case file's [scan] table: a number is in SI units and text
    carries its unit. `power`, `speed` and the spot size (`sigma`, `d4sigma` or `fwhm`) are used
    where the file gives none; those in `override` replace the file's own. `layers` is the first
    and the last lit layer to scan, from 0. `hatch` fills closed outlines; a mesh (STL, OBJ, PLY or
    3MF) needs it and `layer_thickness`. `parts` takes the place of `source`: a list of dicts, each
    with the keys of one [[scan.parts]]. The whole file is checked now, and each layer is loaded
    when it is used.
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
        part_names=opened.part_names,
        **_shape(opened),
    )

"""A case's job for a look before it runs: its layers, which may lack parameters, and its plate."""

from collections.abc import Mapping
from typing import Any

from gflux.case.case import Case
from gflux.scan.jobs.footprints import footprints
from gflux.scan.layers.layers import ScanLayers
from gflux.scan.read import open_layers
from gflux.scan.scan import Scan

HOW_TO_GIVE = "[scan] {key} = {example}"


def layers_of(case: Case, changes: Mapping[str, Any] = {}) -> ScanLayers:
    """Of a case that names files, with `changes` to its [scan]. Refuses parts off the plate."""
    case.scan.require_files(case.where(case.scan.files_key))
    source = case.scan.file
    given = {**case.scan.keywords(), **changes}
    layers = open_layers(list(source) if isinstance(source, tuple) else source, given)
    plate_centre(case, layers)
    return layers


def plate_centre(case: Case, scan: Scan | ScanLayers) -> tuple[float, float]:
    """In m; the origin for a plate without an edge. Refuses parts that leave the plate."""
    if case.part is None or not case.part.plate.has_edge:
        return 0.0, 0.0
    return case.part.plate.centre_under(footprints(scan), case.where("[part] plate"))

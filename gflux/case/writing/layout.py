"""Several files as a job: which are supports, where each part stands, and on which beam."""

import math
from collections.abc import Sequence
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from gflux.errors import InputError
from gflux.scan.file import ScanFile
from gflux.scan.names import supported_by
from gflux.solver.segments import Floats

_GAP = 8e-3  # m between the parts' bounds


class LaidPart(NamedTuple):
    """The names of its files in the case, the part as it was read, and its middle in m."""

    file: str
    supports: str | None
    scan: ScanFile
    position: tuple[float, float]
    beam: int


def with_supports(paths: Sequence[str]) -> list[tuple[str, str | None]]:
    """Each part's file, with the one whose name says that it holds that part's supports."""
    stems = {PurePath(path).stem for path in paths}
    owners = [supported_by(PurePath(path).stem, stems) for path in paths]
    supports: dict[str, str] = {}
    for path, owner in zip(paths, owners, strict=True):
        if owner and supports.setdefault(owner, path) != path:
            raise InputError(f"{path}: {supports[owner]} holds the supports of {owner} already")
    parts = [path for path, owner in zip(paths, owners, strict=True) if owner is None]
    return [(path, supports.get(PurePath(path).stem)) for path in parts]


def laid_out(
    names: Sequence[tuple[str, str | None]], scans: Sequence[ScanFile], beams: int
) -> list[LaidPart]:
    """Parts that stand apart in their files stay there. Others are set in rows."""
    bounds = np.array([_bounds(scan) for scan in scans])
    low = bounds[:, :2]
    high = bounds[:, 2:]
    overlaps = ((low[:, None] <= high) & (low <= high[:, None])).all(axis=2)
    middles = _in_rows(high - low) if overlaps.sum() > len(scans) else (low + high) / 2
    assigned = _shared_out(
        [_area(scan, own) for scan, own in zip(scans, bounds, strict=True)], beams
    )
    return [
        LaidPart(*pair, scan, (x, y), beam)
        for pair, scan, (x, y), beam in zip(names, scans, middles.tolist(), assigned, strict=True)
    ]


def _bounds(scan: ScanFile) -> list[float]:
    """The least x and y, and the greatest, in m."""
    if scan.mesh:
        return [*scan.mesh.low[:2], *scan.mesh.high[:2]]
    return [scan.total.x[0], scan.total.y[0], scan.total.x[1], scan.total.y[1]]


def _area(scan: ScanFile, bounds: Floats) -> float:
    """About that of its layers, m²."""
    return scan.mesh.mean_area() if scan.mesh else float(np.prod(bounds[2:] - bounds[:2]))


def _in_rows(sizes: Floats) -> Floats:
    """The middles (n, 2) of rectangles of these sizes, in rows that are about as long as all."""
    rooms = np.ceil((sizes + _GAP) / 2e-3 - 1e-6) * 2e-3  # so that the middles are whole mm
    longest = max(rooms[:, 0].max(), 1.25 * math.sqrt(rooms.prod(axis=1).sum()))
    middles = np.empty_like(sizes)
    x = y = depth = 0.0
    for number, (width, length) in enumerate(rooms):
        if x + width > longest:
            x = 0.0
            y += depth
            depth = 0.0
        middles[number] = x + width / 2, y + length / 2
        x += width
        depth = max(depth, length)
    return middles


def _shared_out(work: Sequence[float], beams: int) -> list[int]:
    """Each part's beam: from the largest part down, the one that has the least to do."""
    loads = np.zeros(beams)
    assigned = [0] * len(work)
    for number in np.argsort(np.negative(work), kind="stable"):
        assigned[number] = int(loads.argmin())
        loads[assigned[number]] += work[number]
    return assigned

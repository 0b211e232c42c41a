"""A scan's layers for jobs, which carry an index and make the layer where they run."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from gflux.case.case import Case
from gflux.errors import InputError, RunError
from gflux.pipeline.execute.workers import Job, Workers
from gflux.scan.file import slicing_with
from gflux.scan.layers.layers import ScanLayers
from gflux.scan.scan import Layer, Scan
from gflux.solver.segments import Segments

T = TypeVar("T")

ROW_BYTES = 100  # about what a row of a layer takes

_KEPT_ROWS = 100_000  # so many stay in memory; other layers are made again when they are needed
_LAYERS_IN_JOB = 8
_BYTES_IN_JOB = 16e6
_CHANGED = "the scan file changed during the run"


def read_scan(case: Case, cluster: Callable[[], Workers] | None) -> Scan:
    """The case's scan. If there is a `cluster`, it is asked for only to slice a mesh."""

    def on_cluster(function: Callable[..., Any], shared: Any, items: Sequence[Any]) -> list[Any]:
        assert cluster is not None
        held = Job.holding(shared)
        return cluster().gather(Job(partial(function, item), [held]) for item in items)

    with slicing_with(on_cluster if cluster else None):
        return case.read_scan()


def checksum_of(layer: Layer) -> bytes:
    digest = hashlib.sha256()
    depths = [] if layer.segments.depth_sigma is None else [layer.segments.depths(-1.0)]
    for column in ([layer.z, layer.period], *layer.segments.columns(), *depths):
        digest.update(np.ascontiguousarray(column, "<f8").data)
    return digest.digest()


@dataclass(frozen=True, eq=False)
class LayerRef:
    """What a job needs to make a layer: its `index`, and the `rows` that only the client can read.

    A mesh's layer needs no rows. One that is read again must have the `checksum` that it had.
    """

    index: int
    rows: Any = None
    nbytes: int = 0
    checksum: bytes | None = None


class LayerSource:
    """Each worker gets it once, through the job `held`, with the meshes and the settings.

    The client makes a `ref`, and a job turns that into the `layer`.
    """

    def __init__(self, scan: Scan) -> None:
        self.scan = scan
        self.checksums: list[bytes] = []  # by layer, once they are known
        self._kept: dict[int, Layer] = {}
        self._room = _KEPT_ROWS
        self.held = Job.holding(self)

    def __reduce__(self) -> tuple[Any, ...]:
        layers = self._files or ()
        return LayerSource, (replace(self.scan, layers=layers, sections=None, tuned_from=None),)

    @property
    def _files(self) -> ScanLayers | None:
        layers = self.scan.layers
        return layers if isinstance(layers, ScanLayers) else None

    def ref(self, index: int) -> LayerRef:
        checksum = self.checksums[index] if self.checksums else None
        try:
            if self._files is None:
                layer = self.scan.layers[index]
                return LayerRef(index, layer, ROW_BYTES * len(layer.segments), checksum)
            rows = self._files.file_rows(index)
        except InputError as error:
            if checksum is None:
                raise
            raise RunError(f"{_CHANGED}: {error}") from error
        count = sum(len(moves) for moves in rows if moves is not None)
        return LayerRef(index, rows, ROW_BYTES * count, checksum if count else None)

    def layer(self, ref: LayerRef) -> Layer:
        if ref.index in self._kept:
            return self._kept[ref.index]
        layer: Layer = self._files.layer(ref.index, ref.rows) if self._files else ref.rows
        if ref.checksum and ref.checksum != checksum_of(layer):
            raise RunError(f"{_CHANGED}, in layer {self.scan.first_layer + ref.index}")
        if len(layer.segments) <= self._room:
            self._room -= len(layer.segments)
            self._kept[ref.index] = layer
        return layer

    def absorbed(self, ref: LayerRef) -> Segments:
        return self.scan.absorbed(self.layer(ref))

    def map(
        self, function: Callable[[Scan, int, Layer], T], indices: Sequence[int], workers: Workers
    ) -> list[T]:
        """`function(scan, index, layer)` for each of the layers, worked out on the workers."""
        jobs = (
            Job(partial(_each, function, refs), [self.held], sum(ref.nbytes for ref in refs))
            for refs in self._groups(indices, workers.count)
        )
        results = []
        for own, notes in workers.gather(jobs):
            results += own
            for note in notes:
                assert self._files is not None
                self._files.warn_once(note)
        return results

    def _groups(self, indices: Sequence[int], workers: int) -> Iterator[list[LayerRef]]:
        most = min(_LAYERS_IN_JOB, len(indices) // (2 * workers))
        group: list[LayerRef] = []
        for index in indices:
            group.append(self.ref(index))
            is_full = len(group) >= most or sum(ref.nbytes for ref in group) > _BYTES_IN_JOB
            if is_full or index == indices[-1]:
                yield group
                group = []


def _each(
    function: Callable[[Scan, int, Layer], T], refs: list[LayerRef], source: LayerSource
) -> tuple[list[T], list[str]]:
    """Also what making layers has warned of, as nobody sees a worker's own warnings."""
    results = [function(source.scan, ref.index, source.layer(ref)) for ref in refs]
    return results, sorted(getattr(source.scan.layers, "warned", ()))

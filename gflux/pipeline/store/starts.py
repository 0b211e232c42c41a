"""The build-scale pass in the store: each layer's start field, kept until the run is complete."""

import io
import json
import zlib
from contextlib import suppress
from dataclasses import replace
from typing import Any
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

from gflux.errors import RunError
from gflux.pipeline.store.arrays import compress, decompress
from gflux.pipeline.store.files import Files
from gflux.pipeline.store.ledger import STARTS
from gflux.solver.part.build import StartField
from gflux.solver.part.cells.grid import CellGrid

_STATE = f"{STARTS}/state"


class Starts:
    """Start fields on the columns of `grid`, by the layer's index; and how far the pass got."""

    def __init__(self, files: Files, grid: CellGrid) -> None:
        self._files, self._grid = files, grid

    def write(self, index: int, start: StartField) -> int:
        """Returns the file's size. Differences are small numbers, which compress well."""
        cells, powder = start.quanta
        steps = np.diff(np.diff([cells, powder - cells], axis=3, prepend=0), axis=1, prepend=0)
        folded = np.where(steps < 0, -2 * steps - 1, 2 * steps).astype("<u4")
        head = json.dumps(start.grid.depths.tolist()).encode()
        content = zlib.compress(head + b"\n" + compress(folded), 1)
        self._files.write(f"{STARTS}/{index}", content)
        return len(content)

    def read(self, index: int) -> StartField:
        try:
            content = zlib.decompress(self._files.read(f"{STARTS}/{index}") or b"")
        except zlib.error:
            self._files.remove(_STATE)
            raise RunError(f"{self._files}: a layer's start field is lost; run again") from None
        head, _, body = content.partition(b"\n")
        grid = replace(self._grid, depths=np.array(json.loads(head)))
        folded = decompress(body, "<u4").astype(np.int64).reshape(2, *grid.shape)
        steps = np.where(folded & 1, -(folded + 1) // 2, folded // 2)
        return StartField(grid, steps.cumsum(axis=1).cumsum(axis=3).cumsum(axis=0, dtype=np.int32))

    def save(self, state: dict[str, Any]) -> None:
        """Arrays by name. `sizes` are those of the start fields so far."""
        np.savez_compressed(buffer := io.BytesIO(), **state)
        self._files.write(_STATE, buffer.getvalue())

    def saved(self) -> dict[str, NDArray[Any]] | None:
        """What was saved last, if all its start fields are still there."""
        with suppress(ValueError, EOFError, KeyError, BadZipFile, zlib.error):
            state = dict(np.load(io.BytesIO(self._files.read(_STATE) or b"")))
            present = dict(self._files.sizes(STARTS))
            if all(present.get(f"{STARTS}/{n}") == size for n, size in enumerate(state["sizes"])):
                return state
        return None

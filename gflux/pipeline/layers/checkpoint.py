"""The solver's objects in files, from which workers start and a killed run goes on."""

import io
import pickle
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gflux.errors import RunError
from gflux.pipeline.execute.courier import Content, Courier
from gflux.pipeline.execute.workers import Job
from gflux.pipeline.store.arrays import TIGHT, compress, decompress

_SMALL = 256  # bytes: no smaller array is compressed
# A store may come from anyone, so a file can name only these, and none of them does anything.
_PLAIN_NAMES = {
    "builtins.range",
    "numpy.dtype",
    "numpy._core.multiarray.scalar",
    "gflux.tuning.optimize.layers.build.TunedBuild",
    "gflux.tuning.optimize.layers.forecast.Forecast",
    "gflux.tuning.optimize.layers.forecast.Progress",
    "gflux.tuning.optimize.layers.waits.Waits",
    "gflux.tuning.optimize.outcome.LayerFigures",
    "gflux.tuning.optimize.outcome.Miss",
}
_PLAIN_MODULES = (
    "gflux.solver.part.",
    "gflux.solver.history.",
    "gflux.solver.beam_shape",
    "gflux.solver.segments",
    "gflux.pipeline.layers.state",
    "gflux.scan.scan",
)


class Archive:
    """Objects by their keys. An array that several share is kept once, and read only if needed."""

    def __init__(self, content: bytes) -> None:
        self._pickles, self._arrays = _Reader(content[4:], []).load()

    def __getitem__(self, key: Any) -> Any:
        return _Reader(self._pickles[key], self._arrays).load()

    @staticmethod
    def content_of(objects: Mapping[Any, Any]) -> bytes:
        """The file for these objects, which opens with a checksum."""
        arrays: dict[int, tuple[int, np.ndarray]] = {}
        pickles = {}
        for key, value in objects.items():
            _Writer(stream := io.BytesIO(), arrays).dump(value)
            pickles[key] = stream.getvalue()
        body = pickle.dumps((pickles, [_packed(array) for _, array in arrays.values()]))
        return zlib.crc32(body).to_bytes(4) + body

    @staticmethod
    def is_whole(content: bytes) -> bool:
        return len(content) > 4 and zlib.crc32(content[4:]).to_bytes(4) == content[:4]


def _packed(array: np.ndarray) -> tuple[bytes, str, tuple[int, ...]]:
    is_small = array.nbytes < _SMALL
    content = array.tobytes() if is_small else compress(np.ascontiguousarray(array), TIGHT)
    return content, array.dtype.str, array.shape


class _Writer(pickle.Pickler):
    """Numbers the arrays, by their identity, in place of writing them."""

    def __init__(self, stream: io.BytesIO, arrays: dict[int, tuple[int, np.ndarray]]) -> None:
        super().__init__(stream)
        self._arrays = arrays

    def persistent_id(self, value: Any) -> int | None:
        if not isinstance(value, np.ndarray):
            return None
        return self._arrays.setdefault(id(value), (len(self._arrays), value))[0]


class _Reader(pickle.Unpickler):
    def __init__(self, content: bytes, arrays: list[Any]) -> None:
        super().__init__(io.BytesIO(content))
        self._arrays = arrays

    def persistent_load(self, number: int) -> np.ndarray:
        content, dtype, shape = self._arrays[number]
        is_small = np.prod(shape) * np.dtype(dtype).itemsize < _SMALL
        flat = np.frombuffer(content, dtype) if is_small else decompress(content, dtype)
        return flat.reshape(shape).copy()

    def find_class(self, module: str, name: str) -> Any:
        if f"{module}.{name}" in _PLAIN_NAMES:
            return super().find_class(module, name)
        if module.startswith(_PLAIN_MODULES):
            found = super().find_class(module, name)
            if isinstance(found, type) and found.__module__ == module:
                return found
        raise RunError(f"a checkpoint holds {module}.{name}, which gflux does not save")


@dataclass(frozen=True)
class Checkpoint:
    """Archives by name, in a `folder` of the courier's files. Jobs may carry it, and `save`."""

    courier: Courier
    folder: str

    def save(self, name: str, objects: Mapping[Any, Any]) -> Content:
        """Returns what the client must still give to the courier's `receive`."""
        return self.courier.deliver({f"{self.folder}/{name}": Archive.content_of(objects)})

    def holds(self, name: str) -> bool:
        """Whether the archive is there, and whole."""
        return Archive.is_whole(self.courier.files.read(f"{self.folder}/{name}") or b"")

    def load(self, name: str) -> Archive:
        """In the client."""
        key = f"{self.folder}/{name}"
        return _opened(f"{self.courier.files}/{key}", self.courier.files.read(key))

    def loading(self, name: str) -> Job:
        """A job that gives the archive."""
        key = f"{self.folder}/{name}"
        return Job(partial(_opened, f"{self.courier.files}/{key}"), [self.courier.reading(key)])

    def remove(self, name: str) -> None:
        self.courier.files.remove(f"{self.folder}/{name}")


def _opened(place: str, content: bytes | None) -> Archive:
    if not content or not Archive.is_whole(content):
        raise RunError(f"{place}: is lost or damaged; run again")
    return Archive(content)

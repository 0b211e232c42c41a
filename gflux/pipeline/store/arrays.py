"""Zarr v3 arrays, written chunk by chunk.

Every write here is of whole chunks, so a chunk is one call to Blosc and one file. Going through
the zarr package would cost more than that per chunk, and half a second to import.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numcodecs import VLenUTF8, blosc
from numpy.typing import ArrayLike, NDArray

from gflux.pipeline.store.files import Files

TEXT = "string"  # Zarr's name for the type

_QUICK = ("lz4", 5)  # Blosc's codec and level
TIGHT = ("zstd", 1)  # for what is slow to compute anyway
_LEAST_ROUNDING = 1e-6  # K; finer saves little room, and blurs the comparisons that ask for it


class Digits(NamedTuple):
    """What a map keeps of a value: `bits` binary digits, after the first, of its excess over
    `base`, and no step finer than `least`, a power of two."""

    bits: int
    base: float = 0.0
    least: float = 0.0

    def round(self, values: NDArray[Any]) -> None:
        """In place. The error is at most half a step, so 2^−(bits + 1) of the excess."""
        real = values.dtype.type
        whole = f"u{values.itemsize}"
        if not self.base and not self.least:  # NaN and infinity survive this too
            dropped = 1 << np.finfo(real).nmant - self.bits
            binary = values.view(whole)
            binary += dropped // 2
            binary &= ~np.array(dropped - 1, whole)
            return
        steps = np.maximum(values - real(self.base), 0)
        steps.view(whole)[...] &= np.array(np.inf, real).view(whole)  # the exponent alone
        steps *= real(2.0**-self.bits)
        np.maximum(steps, real(max(self.least, 2.0**-100)), out=steps)
        values /= steps
        np.rint(values, out=values)
        values *= steps


@dataclass(frozen=True)
class Array:
    """One array of the store. Its values are rounded to multiples of `quantum`, unless 0, or else
    to its `digits`. Those stay out of a plan's checksum, so that older stores still resume."""

    name: str
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str
    units: str
    long_name: str
    quantum: float = 0.0
    digits: Digits | None = field(default=None, repr=False)
    flags: Sequence[str] = field(default=(), repr=False)  # what each number from 0 stands for

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize

    @property
    def fill(self) -> float:
        return math.nan if self.dtype.startswith("float") else -1

    @property
    def codec(self) -> tuple[str, int]:
        return TIGHT if self.digits else _QUICK

    def metadata(self) -> dict[str, Any]:
        """The content of the array's zarr.json."""
        compression = {
            "typesize": np.dtype(self.dtype).itemsize,
            "cname": self.codec[0],
            "clevel": self.codec[1],
            "shuffle": "shuffle",
            "blocksize": 0,
        }
        flags: Mapping[str, Any] = {}
        if self.flags:
            flags = {
                "flag_values": [*range(len(self.flags))],
                "flag_meanings": " ".join(self.flags),
            }
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.shape,
            "data_type": self.dtype,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self.chunks}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
            "fill_value": "NaN" if math.isnan(self.fill) else self.fill,
            "codecs": [
                {"name": "bytes", "configuration": {"endian": "little"}},
                {"name": "blosc", "configuration": compression},
            ],
            "attributes": {"units": self.units, "long_name": self.long_name, **flags},
            "dimension_names": self.dimensions,
        }

    def encode(self, corner: Sequence[int], block: NDArray[Any]) -> Iterator[tuple[str, bytes]]:
        """The files of a block of whole chunks whose first element has the index `corner`.

        A chunk that is all NaN needs no file.
        """
        self._check_whole_chunks(corner, block.shape)
        chunk = np.empty(self.chunks, np.dtype(self.dtype).newbyteorder("<"))
        offsets = (range(0, n, step) for n, step in zip(block.shape, self.chunks, strict=True))
        for offset in itertools.product(*offsets):
            part = block[tuple(slice(o, o + n) for o, n in zip(offset, self.chunks, strict=True))]
            index = ((c + o) // n for c, o, n in zip(corner, offset, self.chunks, strict=True))
            if content := self._compress(part, chunk):
                yield "/".join([self.name, "c", *map(str, index)]), content

    def _check_whole_chunks(self, corner: Sequence[int], shape: Sequence[int]) -> None:
        for first, n, step, size in zip(corner, shape, self.chunks, self.shape, strict=True):
            if first % step or first + n > size or (n % step and first + n != size):
                raise ValueError(f"{self.name}: a block at {corner} would share a chunk")

    def _compress(self, part: NDArray[Any], chunk: NDArray[Any]) -> bytes | None:
        first = part.flat[0]
        if np.isnan(first) and np.isnan(part).all():
            return None
        if first == part[(-1,) * part.ndim] and (part == first).all():
            return _uniform(self.rounded(float(first)), chunk.size, chunk.dtype, self.codec)
        if part.shape != chunk.shape:
            chunk.fill(self.fill)
        inside = chunk[tuple(slice(n) for n in part.shape)]
        if self.quantum:
            np.multiply(part, 1 / self.quantum, out=inside)
            np.rint(chunk, out=chunk)
            chunk *= self.quantum
        else:
            inside[...] = part
            if self.digits:
                self.digits.round(chunk)
        return compress(chunk, self.codec)

    def held(self, values: NDArray[Any]) -> NDArray[Any]:
        """Values as it holds them."""
        values = values.astype(self.dtype)
        if self.digits:
            self.digits.round(values)
        return np.rint(values / self.quantum) * self.quantum if self.quantum else values

    def rounded(self, value: float) -> float:
        """A value as the array holds it."""
        if self.digits:
            return float(self.held(np.array([value]))[0])
        return float(np.rint(value / self.quantum) * self.quantum) if self.quantum else value


class TextArray(Array):
    """A short list of names, in one chunk."""

    def metadata(self) -> dict[str, Any]:
        codecs = [{"name": "vlen-utf8", "configuration": {}}]
        return super().metadata() | {"data_type": TEXT, "fill_value": "", "codecs": codecs}

    def encode(self, corner: Sequence[int], block: NDArray[Any]) -> Iterator[tuple[str, bytes]]:
        yield f"{self.name}/c/0", bytes(VLenUTF8().encode(block.astype(object)))


def quantum_for(error: float) -> float:
    """The largest power of two to whose multiples values round within `error`, or 0."""
    return 2.0 ** math.floor(math.log2(2 * error)) if error >= _LEAST_ROUNDING else 0.0


def compress(values: NDArray[Any], codec: tuple[str, int] = _QUICK) -> bytes:
    """Blosc's form of a contiguous array; the same bytes whichever thread asks."""
    # On the main thread Blosc would use threads, which finish their blocks in any order.
    blosc.use_threads = False
    return bytes(blosc.compress(values, codec[0].encode(), codec[1], blosc.SHUFFLE, 0))


def decompress(content: bytes, dtype: str) -> NDArray[Any]:
    if dtype == TEXT:
        return np.asarray(VLenUTF8().decode(content))
    return np.frombuffer(blosc.decompress(content), dtype)


@lru_cache(maxsize=64)
def _uniform(value: float, size: int, dtype: np.dtype[Any], codec: tuple[str, int]) -> bytes:
    return compress(np.full(size, value, dtype), codec)


class Appender:
    """Writes a one-dimensional array from pieces of any length, in order."""

    def __init__(self, files: Files, array: Array) -> None:
        self._files = files
        self._array = array
        self._held = np.empty(0, array.dtype)
        self._written = 0

    def append(self, values: ArrayLike) -> None:
        held = np.concatenate([self._held, np.asarray(values, self._array.dtype)])
        is_last = self._written + len(held) == self._array.shape[0]
        ready = len(held) if is_last else len(held) - len(held) % self._array.chunks[0]
        for key, content in self._array.encode([self._written], held[:ready]) if ready else ():
            self._files.write(key, content)
        self._held, self._written = held[ready:], self._written + ready

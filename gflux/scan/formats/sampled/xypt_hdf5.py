"""NIST's XYPT commands in HDF5: the arrays XYPT/<layer>/X, Y (mm) and P (W), 10 µs apart."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from gflux.errors import InputError
from gflux.scan.formats.sampled.samples import TICK, RecordedPath, Sampling, sampled_pieces
from gflux.scan.limits import MAX_LAYERS, check_segments
from gflux.scan.parsing.reader import Chunk, Reader, Warn
from gflux.units import MILLIMETRE, Unit, parse_unit

MAGIC = b"\x89HDF\r\n\x1a\n"

_ROWS = 1 << 18
_MAX_ROWS_A_SEGMENT = 20
_KINDS = {"X": "length", "Y": "length", "P": "power"}


def _member(group: Any, name: str) -> Any:
    """A member in any letter case, unless it is a link that may lead to another file."""
    import h5py

    for key in group if isinstance(group, h5py.Group) else ():
        if key.upper() == name.upper() and isinstance(group.get(key, getlink=True), h5py.HardLink):
            return group[key]
    return None


def _attribute(node: Any, *names: str) -> str | None:
    for key, value in node.attrs.items():
        if key.lower() in names and np.size(value) == 1:
            value = np.ravel(value)[0]
            return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return None


def _in_order(name: str) -> list[tuple[int, str]]:
    return [(int(number or 0), word) for number, word in re.findall(r"(\d{1,9})|(\D+)", name)]


class XyptHdf5Reader(Reader):
    """The file has no heights, so several layers need `layer_thickness`."""

    takes = frozenset(["unit", "layer_thickness"])
    layers: list[str]
    tick = TICK

    def _start(self, file: Any, warn: Warn) -> None:
        root = _member(file, "XYPT")
        self.layers = sorted(root if hasattr(root, "keys") else (), key=_in_order)
        if not 0 < len(self.layers) <= MAX_LAYERS:
            raise InputError(f"{self.name}: is HDF5, but has no XYPT/<layer>/X, Y and P")
        if len(self.layers) > 1 and math.isnan(self.hints.layer_thickness):
            self.lacks = frozenset(["layer_thickness"])
        if len(self.layers) > 1 and not all(re.search(r"\d", name) for name in self.layers):
            warn(f"its groups ({', '.join(self.layers)[:60]}) are read as layers, in that order")
        calibration = _member(file, "Calibration")
        for node in filter(None, (file, root, calibration, _member(calibration, "XYPT"))):
            if rate := _attribute(node, "digital_rate", "sample_rate"):
                if not 1 <= float(rate) <= 1e9:
                    raise InputError(f"{self.name}: a rate of {rate} samples a second cannot be")
                self.tick = 1 / float(rate)

    def _arrays(self, file: Any, layer: str) -> list[tuple[Any, Unit]]:
        group, where = _member(_member(file, "XYPT"), layer), f"{self.name}: XYPT/{layer}"
        usual, found = {"length": MILLIMETRE, "power": Unit(), **self.hints.units}, []
        for key, kind in _KINDS.items():
            array = _member(group, key)
            if not getattr(array, "shape", None) or max(array.shape) != array.size:
                raise InputError(f"{where}: has no row of numbers named {key}")
            if array.external or array.is_virtual:
                raise InputError(f"{where}/{key}: is stored in another file")
            unit = _attribute(array, "unit", "units")
            found.append((array, parse_unit(unit, kind, f"{where}/{key}") if unit else usual[kind]))
        if len({array.size for array, _ in found}) > 1:
            raise InputError(f"{where}: X, Y and P differ in length")
        check_segments(found[0][0].size / _MAX_ROWS_A_SEGMENT, where)
        return found

    def _samples(self, arrays: list[tuple[Any, Unit]], first: int, z: float) -> RecordedPath:
        rows = slice(first, first + _ROWS + 1)
        x, y, power = (
            unit.in_si(
                array[tuple(rows if n > 1 else 0 for n in array.shape)].astype(float).ravel()
            )
            for array, unit in arrays
        )
        if not np.isfinite([x, y, power]).all():
            raise InputError(f"{self.name}: a position or a power is not a finite number")
        time: Any = np.arange(len(x)) * self.tick
        return RecordedPath(time, x, y, np.full(len(x), z), power)

    def _chunks(self, file: Any, cursor: Any, warn: Warn) -> Iterator[Chunk]:
        if cursor is None:
            self._start(file, warn)
        thickness = np.nan_to_num(self.hints.layer_thickness, nan=1e-6 * bool(self.lacks))
        (first_layer, start), how = cursor or (0, 0), Sampling("power", dense=True)
        for number, layer in enumerate(self.layers[first_layer:], first_layer):
            arrays, z = self._arrays(file, layer), round(float(thickness) * (number + 1), 12)
            for first in range(start, arrays[0][0].size - 1, _ROWS):
                samples = self._samples(arrays, first, z)
                yield Chunk((number, first), sampled_pieces(samples, how, z, self.name, warn))
            start = 0

    def chunks(self, cursor: Any, warn: Warn) -> Iterator[Chunk]:
        try:
            import h5py
        except ImportError:
            raise InputError(f"{self.name}: HDF5 needs h5py: pip install 'gflux[hdf5]'") from None
        with h5py.File(self.path, "r", locking=False) as file:
            try:
                yield from self._chunks(file, cursor, warn)
            except InputError:
                raise
            except (KeyError, TypeError, ValueError, RuntimeError) as error:
                raise InputError(
                    f"{self.name}: is damaged, or holds no numbers ({error})"
                ) from None

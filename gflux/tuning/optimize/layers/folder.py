"""The folder in which tuning keeps its work: memory stays flat, and a killed run resumes."""

import shutil
import tempfile
import weakref
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from gflux.errors import InputError
from gflux.pipeline.execute.courier import Courier
from gflux.pipeline.layers.checkpoint import Checkpoint
from gflux.pipeline.store.files import Folder
from gflux.scan.scan import Layer
from gflux.scan.sequence import LazySequence

_WORK = "gflux-tuning"
_OWN_FILES = (_WORK, "gflux-tuning.json", "layer-*.npz", "draft-*.partial")  # or of older versions


class TuningFolder:
    """At `path`, or else in a temporary place that lasts as long as this object."""

    def __init__(self, path: Path | None) -> None:
        if path is None:
            path = Path(tempfile.mkdtemp(prefix="gflux-tuning-"))
            weakref.finalize(self, shutil.rmtree, path, ignore_errors=True)
        self._path = path.absolute()
        self._work = Folder(self._path / _WORK)
        if not path.parent.is_dir():
            raise InputError(f"{path}: its folder does not exist")
        if path.exists() and (not path.is_dir() or set(self._path.iterdir()) - self._own_files()):
            raise InputError(f"{path}: is in the way of the tuner's record; move it")

    @property
    def checkpoint(self) -> Checkpoint:
        """Workers need not see the folder: the client reads and writes for them."""
        return Checkpoint(Courier(self._work), "layers")

    @property
    def stores(self) -> tuple[Folder, Folder]:
        """For the runs of the given and of the tuned scan."""
        return Folder(self._work.root / "given.zarr"), Folder(self._work.root / "tuned.zarr")

    def keep_only(self, key: str) -> None:
        """Start afresh, unless the work so far was done for this key."""
        if self._work.read("key") != key.encode():
            self._empty()
            self._work.write("key", key.encode())

    def remove(self) -> None:
        self._empty()
        with suppress(OSError):
            self._path.rmdir()

    def _empty(self) -> None:
        self._work.remove("key")  # first, so that what a kill leaves of the rest is never used
        for path in self._own_files():
            Folder(self._path).remove(path.name)

    def _own_files(self) -> set[Path]:
        return {path for pattern in _OWN_FILES for path in self._path.glob(pattern)}


def layer_name(index: int) -> str:
    """Of a tuned layer's archive."""
    return f"layer-{index}"


@dataclass(frozen=True, eq=False)
class TunedLayers(LazySequence[Layer]):
    """Read when they are asked for. All but the last have their `periods` (s), waits included."""

    folder: TuningFolder
    periods: Sequence[float]

    def __len__(self) -> int:
        return len(self.periods) + 1

    def _make(self, index: int) -> Layer:
        layer: Layer = self.folder.checkpoint.load(layer_name(index))["layer"]
        return replace(layer, period=self.periods[index]) if index < len(self.periods) else layer

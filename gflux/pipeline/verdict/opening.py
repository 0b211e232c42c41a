"""Opens a store's variables: all with xarray, or those of one dimension without it."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gflux.errors import InputError
from gflux.pipeline.store.arrays import decompress
from gflux.pipeline.store.claim import BOOKS
from gflux.pipeline.store.files import Bucket, Files, Memory
from gflux.pipeline.store.reading import open_files
from gflux.pipeline.store.store import Store
from gflux.pipeline.store.variables import PART_INTERLAYER

if TYPE_CHECKING:
    import xarray as xr


class Column(NamedTuple):
    """A variable as gflux writes it, of one dimension or with `width` values in each row.

    A run need not wait for xarray to import.
    """

    name: str
    size: int
    chunk: int
    dtype: str
    width: tuple[int, ...] = ()

    def read(self, files: Files, rows: slice) -> np.ndarray:
        first, stop, _ = rows.indices(self.size)
        numbers = range(first // self.chunk, -(-stop // self.chunk))
        shape = (self.chunk, *self.width)
        keys = (f"{self.name}/c/{number}" + "/0" * len(self.width) for number in numbers)
        chunks = [
            decompress(content, self.dtype).reshape(shape) if content else np.full(shape, np.nan)
            for content in map(files.read, keys)
        ]
        return np.concatenate(chunks)[first % self.chunk :][: stop - first]


def columns_of(files: Files) -> dict[str, Column | None]:
    """Each variable's column, if it is one. Empty for a copy that xarray wrote in its own way."""
    arrays = Store(files).metadata() if BOOKS in files.names() else {}
    columns: dict[str, Column | None] = dict.fromkeys(arrays)
    for name, array in arrays.items():
        chunks = array["chunk_grid"]["configuration"]["chunk_shape"]
        if len(chunks) == 1 or name in PART_INTERLAYER:
            size = array["shape"][0]
            columns[name] = Column(name, size, chunks[0], array["data_type"], tuple(chunks[1:]))
    return columns


def open_store(files: Files, where: str) -> "xr.Dataset":
    """Without Dask or indexes, whose cost grows with the whole store."""
    import xarray as xr
    from zarr.storage import ObjectStore

    if isinstance(files, Memory):
        return open_files(files)
    place = ObjectStore(files.client(), read_only=True) if isinstance(files, Bucket) else str(files)
    try:
        return xr.open_zarr(place, chunks=None, create_default_indexes=False)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{where}: the store cannot be read: {error}") from error


def attributes_of(files: Files, where: str) -> dict[str, object]:
    attributes = Store(files).attributes()
    if not attributes and BOOKS not in files.names():
        raise InputError(f"{where}: there is no gflux store there; `gflux run CASE` makes one")
    if "case" not in attributes:
        raise InputError(f"{where}: its run has written nothing yet; see `gflux status`")
    return attributes

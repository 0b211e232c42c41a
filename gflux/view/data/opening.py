"""Opens a store, whichever release wrote it."""

import math
import os
from typing import Any

import xarray as xr

from gflux.case.alloys.presets import PRESETS, preset_name
from gflux.errors import InputError
from gflux.pipeline.store.claim import BOOKS
from gflux.pipeline.store.files import Bucket, files_at
from gflux.pipeline.store.store import Store


def open_store(location: str | os.PathLike[str]) -> xr.Dataset:
    """Without Dask or indexes, whose cost grows with the whole store."""
    from zarr.storage import ObjectStore

    files = files_at(location)
    attributes = Store(files).attributes()
    if not attributes and BOOKS not in files.names():
        raise InputError(f"{location}: there is no gflux store there; `gflux run CASE` makes one")
    if "case" not in attributes:
        raise InputError(f"{location}: its run has written nothing yet; see `gflux status`")
    place = ObjectStore(files.client(), read_only=True) if isinstance(files, Bucket) else str(files)
    try:
        return xr.open_zarr(place, chunks=None, create_default_indexes=False)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{location}: the store cannot be read: {error}") from error


def boiling_point(attributes: dict[Any, Any], material: dict[str, Any]) -> float:
    """K; infinite if unknown. The first release's stores only name their preset."""
    if "boiling" in attributes:
        return float(attributes["boiling"])
    name = preset_name(material.get("name") or "")
    known = PRESETS[name].boiling if name else math.inf
    return known if known > (material.get("liquidus") or 0) else math.inf

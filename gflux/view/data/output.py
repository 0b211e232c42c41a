"""The names that an output may have."""

import os
from collections.abc import Collection
from pathlib import Path

from gflux.errors import InputError

PathLike = str | os.PathLike[str]


def checked(path: PathLike, suffixes: Collection[str]) -> Path:
    """An output's path, refused before any work is done if it cannot be one."""
    if "://" in os.fspath(path):
        raise InputError(f"{path}: the output must be a local file")
    target = Path(path).expanduser()
    if target.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the output's name must end in {', '.join(suffixes)}")
    if os.path.exists(target) and not target.is_file():  # noqa: PTH110 - Path's raises on long names
        raise InputError(f"{path}: is a folder or a device, not a file")
    return target

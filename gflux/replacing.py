"""Writes a file whole or not at all, also on Windows, where a reader can block its replacement."""

import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from gflux.errors import InputError

T = TypeVar("T")

_PATIENCE = 10.0  # s


def once_released(action: Callable[[], T]) -> T:
    """Do `action`, again and again while it raises `PermissionError`, for some seconds."""
    give_up, pause = time.monotonic() + _PATIENCE, 0.005
    while True:
        try:
            return action()
        except PermissionError:
            if time.monotonic() > give_up:
                raise
        time.sleep(pause)
        pause = min(2 * pause, 0.25)


def replace_file(draft: Path, target: Path) -> None:
    """Put `draft` in `target`'s place, in one step."""
    once_released(lambda: draft.replace(target))


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """A path of the same name in a scratch folder, which becomes `path` if all goes well."""
    try:
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".gflux-") as folder:
            yield Path(folder, path.name)
            replace_file(Path(folder, path.name), target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None

"""The cache of compiled kernels. A run never depends on it: what fails here is compiled again.

This folder uses numba's internals, which is why pyproject.toml bounds its version.
"""

import hashlib
import pickle
import re
import secrets
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import event, serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.misc.appdirs import AppDirs

from gflux.replacing import replace_file

_ROOT = Path(__file__).parents[3]
_IMPORT = re.compile(rb"^from (gflux[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_PATIENCE = 180.0  # s for another process to compile a kernel; it may have been suspended

# The file of each kernel and signature that this process has used; None if it was not saved.
kernel_files: dict[tuple[str, Any], Path | None] = {}


class KernelCache(NullCache):
    """One file for each compiled form of a kernel, named after all that its code depends on.

    numba's own cache numbers its files in a shared index, so unlike processors can be handed each
    other's code. It also knows only of the kernel's own source file, and not of its callees'.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._source = Path(function.__code__.co_filename)
        self._name = f"{self._source.stem}.{function.__name__}"
        self._digest = source_digest(self._source)
        self._locks = ExitStack()

    @contextmanager
    def compiling(self) -> Iterator[None]:
        """Around the load, the compilation and the save: a lock taken on a miss lasts so long."""
        with self._locks:
            yield

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first import all that it can compile, which a cached kernel does not need.
        rtsys.initialize(target_context)
        for file in self._files(sig, target_context):
            kernel_files[self._name, sig] = file
            if found := _load(file, target_context):
                return found
            if _is_writable(file.parent):
                self._wait_for_others(file)
                return _load(file, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        kernel_files[self._name, sig] = None
        files = self._files(sig, data.target_context)
        file = next((file for file in files if _is_writable(file.parent)), None)
        if file is None or data.library.has_dynamic_globals:  # addresses in this process
            return
        draft = file.with_suffix(f".{secrets.token_hex(8)}")
        with suppress(Exception):
            try:
                draft.write_bytes(serialize.dumps(data._reduce()))
                replace_file(draft, file)
                kernel_files[self._name, sig] = file
            finally:
                draft.unlink(missing_ok=True)

    def _files(self, sig: Any, target_context: Any) -> list[Path]:
        """Where it may lie. Each is read, up to the first folder that can be written."""
        versions = numba.__version__, llvmlite.__version__, sys.implementation.cache_tag
        processor = target_context.codegen().magic_tuple()
        key = hashlib.sha256(repr((self._digest, sig, processor, versions)).encode()).hexdigest()
        chosen = getattr(numba.config, "CACHE_DIR", "")
        folders = [Path(chosen) / "gflux"] if chosen else []
        folders.append(self._source.with_name("__pycache__"))
        folders.append(Path(AppDirs("numba", appauthor=False).user_cache_dir) / "gflux")
        return [folder / f"{self._name}-{key[:24]}.nbc" for folder in folders]

    def _wait_for_others(self, file: Path) -> None:
        """Take the file's lock, which dies with its holder. Without one, work is only doubled."""
        from filelock import FileLock

        lock = FileLock(file.with_suffix(".lock"), timeout=_PATIENCE)
        # To the user, this wait is compiling too.
        with event.trigger_event("numba:compile"), suppress(OSError, NotImplementedError):
            self._locks.enter_context(lock)


def _load(file: Path, target_context: Any) -> Any:
    with suppress(Exception):  # a damaged file can raise anything as it is unpickled
        return CompileResult._rebuild(target_context, *pickle.loads(file.read_bytes()))
    return None


def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return True
    return False


@cache
def source_digest(module: Path) -> str:
    """Of a module's file and of all gflux's files that it imports, directly or not."""
    found, waiting = set[Path](), [module]
    while waiting:
        if (file := waiting.pop()) not in found:
            found.add(file)
            waiting += _read(file)[1]
    return hashlib.sha256(b"".join(sorted(_read(file)[0] for file in found))).hexdigest()[:16]


@cache
def _read(file: Path) -> tuple[bytes, list[Path]]:
    """A file's checksum, and the files that it imports."""
    source, imported = file.read_bytes(), []
    for package, names in _IMPORT.findall(source):
        place = _ROOT.joinpath(*package.decode().split("."))
        members = re.findall(r"\w+", names.decode()) if place.is_dir() else []
        imported += [path.with_suffix(".py") for path in (place, *map(place.joinpath, members))]
    return hashlib.sha256(source).digest(), [path for path in imported if path.is_file()]

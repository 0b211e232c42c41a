"""The files that a case names: finding them, and their checksums."""

import hashlib
import os
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from gflux.errors import InputError
from gflux.scan.scan import Scan
from gflux.solver.roles import HEATING


def _exists(path: Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110 (Path.exists raises for an overlong name)


def _names_in(folder: Path) -> list[str]:
    try:
        return sorted(entry.name for entry in folder.iterdir())
    except (OSError, ValueError):
        return []


def locate(name: str, folder: Path) -> Path:
    """The file `name`, relative to `folder`; failing that, the one that Windows would open."""
    exact = folder / os.path.expanduser(name)  # noqa: PTH111 (never raises)
    if _exists(exact):
        return exact
    found = folder
    for part in Path(name.replace("\\", "/")).parts:
        alike = [entry for entry in _names_in(found) if entry.lower() == part.lower()]
        found /= alike[0] if len(alike) == 1 else part
    return found if _exists(found) else exact


def require(path: Path, where: str) -> None:
    """Refuse a path that does not exist, naming the nearest that does."""
    if not _exists(path):
        near = get_close_matches(path.name[:255], _names_in(path.parent), n=1, cutoff=0.8)
        hint = f"; did you mean {near[0]!r}?" if near else ""
        raise InputError(f"{where}: {path} does not exist{hint}")


def describe(path: Path, where: str) -> dict[str, str]:
    """The name and SHA-256 of a file, or of all that a folder holds."""
    require(path, where)
    try:
        return {"name": path.name, "sha256": _checksum(path)}
    except OSError as error:
        raise InputError(f"{where}: cannot read {path}: {error.strerror}") from None


def _checksum(path: Path) -> str:
    if path.is_dir():
        members = sorted(member for member in path.rglob("*") if member.is_file())
        listing = (f"{member.relative_to(path)} {_checksum(member)}\n" for member in members)
        return hashlib.sha256(os.fsencode("".join(listing))).hexdigest()
    if not path.is_file():
        raise OSError(0, "not an ordinary file")
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def describe_scan(scan: Scan) -> dict[str, str]:
    """The SHA-256 of a scan that has no file."""
    digest = hashlib.sha256(str(scan.first_layer).encode())
    for layer in scan:
        head = [layer.z, layer.period, len(layer.segments)]
        depths = [] if layer.segments.depth_sigma is None else [layer.segments.depths(-1.0)]
        heating = np.flatnonzero(layer.segments.labels("role") == HEATING)
        for column in (head, *layer.segments.columns(), *depths, heating):
            digest.update(np.asarray(column, dtype="<f8").tobytes())
    return {"sha256": digest.hexdigest()}

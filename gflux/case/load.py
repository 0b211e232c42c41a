"""Reads a case file."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from gflux.case import files, keys
from gflux.case.bed.part import Part
from gflux.case.case import Case
from gflux.case.material import Material
from gflux.case.outputs import Along, Cube, Grid, Maps, Probes
from gflux.case.scanning.settings import ScanSettings
from gflux.case.settings import Build, Cluster, Optimize, Solver
from gflux.case.toml_text import parse_toml
from gflux.errors import InputError, naming, suggestion
from gflux.text import read_text

MAX_BYTES = 2_000_000

_KEYS = {
    table.title.strip("[]"): table.keys()
    for table in (
        Material,
        ScanSettings,
        Grid,
        Cube,
        Maps,
        Probes,
        Along,
        Build,
        Part,
        Solver,
        Cluster,
        Optimize,
    )
}
_FILE_KEYS = (
    ("scan", "file"),
    ("build", "bulk_temperature"),
    ("part", "shape"),
    ("solver", "tables"),
)


def load_case(path: str | os.PathLike[str]) -> Case:
    """Read and check a case file (docs/case-file.md); its scan file is read when needed.

    Raises `InputError` with the file, the key or line, and the cause.
    """
    path = Path(path)
    files.require(path, "case file")
    if not path.is_file():
        raise InputError(f"{path}: expected a case file, not a folder or a device")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: a case file may hold at most {MAX_BYTES // 10**6} MB")
    text = read_text(path)
    with naming(path):
        tables = _tables(parse_toml(text))
        _locate_files(tables, path.absolute().parent)
        return Case(**tables, name=path.stem.strip() or "case", path=path)


def is_case_file(path: str | os.PathLike[str]) -> bool:
    """By its name, where a scan file could stand too."""
    return os.fspath(path).lower().endswith(".toml")


def as_case(case: Case | str | os.PathLike[str]) -> Case:
    """The case itself, or the one in the file of that name."""
    if isinstance(case, Case):
        return case
    if not isinstance(case, str | os.PathLike):
        raise InputError(f"expected a Case or a case file's path, got {type(case).__name__}")
    return load_case(case)


def _tables(document: dict[str, Any]) -> dict[str, Any]:
    tables = keys.lower_keys(document, "tables")
    for name, table in tables.items():
        if name not in _KEYS:
            hint = _home(name) or suggestion(name, _KEYS)
            kind = "table" if isinstance(table, dict) else "key"
            raise InputError(f"unknown {kind} {keys.shown(name)}; {hint}")
        tables[name] = keys.lower_keys(table, f"[{name}]")
        for entry in tables[name]:
            if name != "cluster" and entry not in _KEYS[name] and (home := _home(entry)):
                raise InputError(f"[{name}]: unknown key {entry!r}; {home}")
    return tables


def _home(name: str) -> str:
    homes = [f"[{table}]" for table, known in _KEYS.items() if name in known]
    return f"it belongs in {' or '.join(homes)}" if homes else ""


def file_keys(document: Mapping[str, Any]) -> Iterator[tuple[Any, str]]:
    """Each table that names a file, with that key as it is spelled there."""

    def keys_of(table: Any, *names: str) -> list[str]:
        return (
            [key for key in table if keys.spelled(key) in names] if hasattr(table, "keys") else []
        )

    for title, name in _FILE_KEYS:
        for table in map(document.get, keys_of(document, title)):
            yield from ((table, key) for key in keys_of(table, name))
    for scan in (document[title] for title in keys_of(document, "scan")):
        for parts in (scan[key] for key in keys_of(scan, "parts")):
            for part in parts if isinstance(parts, list) else ():
                yield from ((part, key) for key in keys_of(part, "file", "supports"))


def _locate_files(tables: dict[str, Any], folder: Path) -> None:
    def locate(name: Any) -> Any:
        named = isinstance(name, str) and name.strip()
        return files.locate(name, folder) if named else name

    if isinstance(parts := tables.get("scan", {}).get("parts"), list):
        parts[:] = [{"file": part} if isinstance(part, str) else part for part in parts]
    for table, key in file_keys(tables):
        value = table[key]
        table[key] = [*map(locate, value)] if isinstance(value, list) else locate(value)

"""A case file's text with some keys changed, and its comments kept."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gflux.case import files, keys
from gflux.case.load import file_keys
from gflux.case.toml_text import tidied
from gflux.errors import InputError
from gflux.text import read_text


def rewritten(path: Path, changes: Mapping[str, Mapping[str, Any]], folder: Path) -> str:
    """The case at `path` with `changes` to its tables, to lie in `folder`. None removes a key."""
    import tomlkit

    try:
        document = tomlkit.parse(tidied(read_text(path)))
    except tomlkit.exceptions.TOMLKitError as error:
        raise InputError(f"{path}: cannot be rewritten: {error}") from None
    for title, changed in changes.items():
        table = document.setdefault(_spelling(document, title), tomlkit.table())
        for name, value in changed.items():
            table.pop(_spelling(table, name), None)
            if isinstance(value, Mapping):
                table[name] = tomlkit.inline_table()
                table[name].update(value)
            elif value is not None:
                table[name] = value
    for table, key in file_keys(document):
        table[key] = _seen_from(table[key], path.absolute().parent, folder)
    return tomlkit.dumps(document)


def _spelling(table: Mapping[str, Any], name: str) -> str:
    return next((key for key in table if keys.spelled(key) == name), name)


def _seen_from(name: Any, home: Path, folder: Path) -> Any:
    """A file's name, or a list of them, relative to `folder` in place of `home`."""
    if isinstance(name, list):
        return [_seen_from(entry, home, folder) for entry in name]
    if home.resolve() == folder.resolve() or Path(name).is_absolute() or name.startswith("~"):
        return name
    found = files.locate(name, home)
    found = found.parent.resolve() / found.name
    try:
        return Path(os.path.relpath(found, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return found.as_posix()

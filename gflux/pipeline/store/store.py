"""A store's life: whose it is, and its passage from running to failed, partial or complete."""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from gflux.case.writing.changes import describe_changes
from gflux.errors import InputError, RunError
from gflux.pipeline.store import ledger
from gflux.pipeline.store.arrays import Array
from gflux.pipeline.store.claim import BOOKS
from gflux.pipeline.store.files import UNFINISHED, Files, Folder
from gflux.pipeline.store.variables import COORDINATES, VARIABLES

FORMAT = 1

_ROOT = "zarr.json"
_RESERVE = f"{BOOKS}/reserve"  # given up when the disk is full, to make room for saying so
_WORKING_FILES = (_RESERVE, ledger.EVENTS, ledger.PAGES, ledger.CHAIN)
_GROUP = {"zarr_format": 3, "node_type": "group"}


class Store:
    """The Zarr group in `files`. Only the holder of its claim may change it."""

    def __init__(self, files: Files) -> None:
        self.files = files

    def _root(self) -> dict[str, Any] | None:
        """The group's metadata, if gflux wrote it."""
        with suppress(ValueError, KeyError, TypeError):
            root = json.loads(self.files.read(_ROOT) or b"")
            if root["attributes"]["gflux_format"] and root["attributes"]["status"]:
                return dict(root)
        return None

    def attributes(self) -> dict[str, Any]:
        """The root attributes; none before the store is made."""
        return dict((self._root() or {}).get("attributes", {}))

    def metadata(self) -> dict[str, Any]:
        """Each array's, by name."""
        return dict(((self._root() or {}).get("consolidated_metadata") or {}).get("metadata", {}))

    def check_is_ours(self) -> None:
        """Refuse a place that holds anything but a gflux store, or where none can be made."""
        try:
            names = {name for name in self.files.names() if not name.endswith(UNFINISHED)}
        except RunError as error:
            if isinstance(self.files, Folder):  # too long a name, or someone else's folder
                raise InputError(str(error)) from error
            raise
        if not names:
            self.check_is_writable()
        is_begun = names <= {BOOKS, *VARIABLES}  # by a run that was killed at its very start
        if names and not (BOOKS in names and (is_begun or self._root())):
            raise InputError(
                f"{self.files}: exists and is not a gflux store, so it is left alone; "
                "choose another output"
            )

    def check_is_writable(self) -> None:
        if isinstance(self.files, Folder):
            self.files.check_is_writable()

    def holds(self, fingerprint: str) -> bool:
        return self.attributes().get("fingerprint") == fingerprint

    def check_case(self, fingerprint: str, case_json: str) -> None:
        found = self.attributes()
        if found.get("fingerprint") not in (None, fingerprint):
            raise InputError(
                f"{self.files}: holds another case ({describe_changes(found['case'], case_json)}); "
                "choose another output, or replace it with --overwrite"
            )

    def is_complete(self) -> bool:
        """Whether the run ended, and no file has gone missing since."""
        if self.attributes().get("status") != "complete":
            return False
        progress = ledger.read_progress(self.files)
        if "chunks" not in progress:
            return False
        count, size = self._measure()
        return bool(count >= progress["chunks"] and size >= progress["bytes"])

    def size(self) -> int:
        """Of the variables, in bytes."""
        return self._measure()[1]

    def _measure(self) -> tuple[int, int]:
        count = total = 0
        for name in VARIABLES.keys() & set(self.files.names()):
            for key, size in self.files.sizes(name):
                if not key.endswith(UNFINISHED):
                    count = count + 1
                    total = total + size
        return count, total

    def clear(self) -> None:
        """Remove what gflux wrote. Files that the user has put beside it stay."""
        names = self.files.names()
        if _ROOT in names:
            self._write_root({"gflux_format": FORMAT, "status": "running"}, {})
            self.files.remove(ledger.PROGRESS)
            self.files.remove(ledger.CENSUS)
        self._remove_working_files()
        for name in VARIABLES.keys() & set(names):
            self.files.remove(name)

    def _remove_working_files(self) -> None:
        for key in _WORKING_FILES:
            self.files.remove(key)

    def tidy(self) -> None:
        """Finish for a run that was killed just after it completed the store."""
        with suppress(RunError):
            if any(next(self.files.sizes(key), None) for key in _WORKING_FILES):
                self._remove_working_files()

    def declare(self, arrays: Iterable[Array]) -> None:
        self.files.write(f"{BOOKS}/{_ROOT}", json.dumps(_GROUP).encode())
        for array in arrays:
            self.files.write(f"{array.name}/{_ROOT}", json.dumps(array.metadata()).encode())

    def publish(self, attributes: dict[str, Any], arrays: Iterable[Array]) -> None:
        """Write the root, and with it all metadata, so that readers need one request."""
        metadata = {array.name: array.metadata() for array in arrays}
        labels = [
            name
            for name, entry in metadata.items()
            if name in COORDINATES and name not in entry["dimension_names"]
        ]
        self._write_root({**attributes, "coordinates": " ".join(labels)}, metadata)

    def _write_root(self, attributes: dict[str, Any], metadata: dict[str, Any]) -> None:
        consolidated = {"kind": "inline", "must_understand": False, "metadata": metadata}
        root = {**_GROUP, "attributes": attributes, "consolidated_metadata": consolidated}
        self.files.write(_ROOT, json.dumps(root).encode())

    def reserve_room(self) -> None:
        if isinstance(self.files, Folder):
            size = len(self.files.read(_ROOT) or b"")
            for part in range(4):
                self.files.write(f"{_RESERVE}/{part}", os.urandom(size))

    def fail(self, book: ledger.Ledger, error: str) -> None:
        """Record a failure, as far as the store still takes anything."""
        for step in (
            lambda: self.files.remove(_RESERVE),
            self._mark_failed,
            lambda: book.note(error),
            lambda: book.flush(error),
        ):
            with suppress(RunError):
                step()

    def _mark_failed(self) -> None:
        if root := self._root():
            root["attributes"]["status"] = "failed"
            self.files.write(_ROOT, json.dumps(root).encode())

    def pause(self, attributes: dict[str, Any], arrays: Iterable[Array]) -> None:
        """End a run within its budget. The ledger and the chain stay, for the next one."""
        self.publish(attributes | {"status": "partial"}, arrays)
        self.files.remove(_RESERVE)

    def complete(
        self, attributes: dict[str, Any], arrays: Iterable[Array], book: ledger.Ledger
    ) -> None:
        """What is left is the same, byte for byte, however the run went."""
        count, size = self._measure()
        book.note(chunks=count, bytes=size)
        self.publish(attributes | {"status": "complete"}, arrays)
        self._remove_working_files()

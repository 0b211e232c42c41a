"""The record of finished tasks, from which a run resumes and its summary is made."""

import json
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gflux.pipeline.store.claim import BOOKS
from gflux.pipeline.store.files import UNFINISHED, Files

PAGES = f"{BOOKS}/done"
PROGRESS = f"{BOOKS}/progress.json"
CENSUS = f"{BOOKS}/census"  # of all samples, merged when the run ends
EVENTS = f"{BOOKS}/events"  # one file for each task, joined when the run ends
CHAIN = f"{BOOKS}/starts"  # the checkpoint of the chain of layers


@dataclass
class Record:
    """What one task wrote and found.

    `hottest` is (K, x, y, z, layer, time or None). `sums` are added up over the run's tasks.
    `events` is (layer, how many). `census` is that of its samples, encoded.
    """

    task: int
    sizes: dict[str, int] = field(default_factory=dict)
    hottest: list[Any] | None = None
    deepest: float = 0.0
    sums: dict[str, int] = field(default_factory=dict)
    events: list[int] | None = None
    census: str | None = None


@dataclass
class Totals:
    """All records together; the same in whatever order they came."""

    hottest: list[Any] | None = None
    deepest: float = 0.0
    sums: dict[str, int] = field(default_factory=dict)
    events: dict[int, list[int]] = field(default_factory=dict)
    _rank: tuple[float, int] = (-np.inf, 0)

    def add(self, record: Record) -> None:
        if record.hottest and (rank := (record.hottest[0], -record.task)) > self._rank:
            self.hottest = record.hottest
            self._rank = rank
        self.deepest = max(self.deepest, record.deepest)
        for name, count in record.sums.items():
            self.sums[name] = self.sums.get(name, 0) + count
        if record.events:
            self.events[record.task] = record.events


def read_progress(files: Files) -> dict[str, Any]:
    """`done`, `total`, `error` and `plan` as last noted; at the end also `chunks` and `bytes`."""
    with suppress(ValueError):
        return dict(json.loads(files.read(PROGRESS) or b""))
    return {}


class Ledger:
    """Kept by the run that holds the store's claim, in pages that are written once."""

    def __init__(self, files: Files, token: str, plan: str, total: int) -> None:
        self._files = files
        self._token = token
        self._plan = plan
        self.total = total
        self.done = 0
        self.is_done = np.zeros(total, bool)
        self.totals = Totals()
        self._unwritten: list[Record] = []
        self._pages = 0
        self._opened = self._flushed = time.monotonic()

    def add(self, record: Record) -> None:
        self._count(record)
        self._unwritten.append(record)
        now = time.monotonic()
        if now - self._flushed > min(10.0, max(0.1, (now - self._opened) / 200)):
            self.flush()

    def _count(self, record: Record) -> None:
        if not self.is_done[record.task]:
            self.is_done[record.task] = True
            self.done += 1
            self.totals.add(record)

    def flush(self, error: str | None = None) -> None:
        if self._unwritten:
            page = json.dumps([vars(record) for record in self._unwritten])
            self._files.write(f"{PAGES}/{self._token}-{self._pages}", page.encode())
            self._pages += 1
            self._unwritten.clear()
        self.note(error)
        self._flushed = time.monotonic()

    def note(self, error: str | None = None, **more: int) -> None:
        """Write how far the pages reach."""
        done = self.done - len(self._unwritten)
        progress = {"done": done, "total": self.total, "error": error, "plan": self._plan, **more}
        self._files.write(PROGRESS, json.dumps(progress).encode())

    def audit(self) -> None:
        """Count as done only the recorded tasks whose files are all there, at their sizes."""
        present = np.sort(np.fromiter(map(hash, self._swept_sizes()), np.int64))
        self.done = 0
        self.totals = Totals()
        self.is_done[:] = False
        for record in self._records():
            wanted = np.fromiter(map(hash, record.sizes.items()), np.int64)
            if (present.take(present.searchsorted(wanted), mode="clip") == wanted).all():
                self._count(record)

    def _swept_sizes(self) -> Iterator[tuple[str, int]]:
        """All files, less the halves that killed writers left, which are removed."""
        for key, size in self._files.sizes():
            if not key.endswith(UNFINISHED):
                yield key, size
            elif key.rpartition("/")[2].startswith(".") and not key.startswith(f"{BOOKS}/claims"):
                self._files.remove(key)

    def each_record(self) -> Iterator[Record]:
        """One for each task, though some were done twice."""
        is_seen = np.zeros(self.total, bool)
        for record in self._records():
            if not is_seen[record.task]:
                is_seen[record.task] = True
                yield record

    def _records(self) -> Iterator[Record]:
        for key, _ in self._files.sizes(PAGES):
            with suppress(ValueError):  # cut off by a power loss: its tasks are done again
                for entry in json.loads(self._files.read(key) or b""):
                    entry.pop("highest", None)  # version 0.2 noted that in place of a census
                    yield Record(**entry)

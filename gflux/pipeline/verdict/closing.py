"""Merges the tasks' censuses into the store's."""

from collections.abc import Iterable

from gflux.pipeline.store.files import Files
from gflux.pipeline.store.ledger import CENSUS, Record
from gflux.pipeline.verdict.census import Census
from gflux.pipeline.verdict.results import Results

_CHUNKS = "track_depth/c/"


def census_of(files: Files, records: Iterable[Record], chunk: int) -> Census:
    """`records` has each task once, and a task's samples are one `chunk` of so many."""
    results = Results(files)
    census = Census()
    uncounted: set[int] = set()  # chunks that an earlier release wrote
    for record in records:
        if record.census:
            census.add_encoded(record.census)
        else:
            uncounted |= {int(key[len(_CHUNKS) :]) for key in record.sizes if _CHUNKS in key}
    for layer, rows in results.rows("sample_layer").items() if uncounted else ():
        for first in range(rows.start - rows.start % chunk, rows.stop, chunk):
            if first // chunk in uncounted:
                part = slice(max(first - rows.start, 0), first + chunk - rows.start)
                census.add(layer, results.samples(layer, part=part))
    return census


def save_census(files: Files, fingerprint: str, census: Census) -> None:
    """That of all samples of the store with this `fingerprint`."""
    files.write(CENSUS, f"{fingerprint}\n{census.encode()}".encode())

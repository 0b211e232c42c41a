"""Leaves unfinished.zarr as Ctrl-C would, with half of its tasks done."""

from contextlib import suppress

import gflux
from gflux.pipeline.store.ledger import Ledger

add = Ledger.add


def add_until_half(ledger, record):
    add(ledger, record)
    if 2 * ledger.done >= ledger.total:
        raise KeyboardInterrupt


Ledger.add = add_until_half
with suppress(KeyboardInterrupt):
    gflux.simulate("ledge.toml", "unfinished.zarr", workers=1)

"""Paths given as samples: the beam's place and power at a series of times."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from gflux.scan.moves import Moves
from gflux.scan.parsing.reader import SCANNED_FLAT, Chunk, Piece, Reader, Warn, by_lit_height
from gflux.solver.segments import Floats
from gflux.text.decoding import Passage, first_passage, open_binary
from gflux.text.table import Layout, Table

TICK = 1e-5  # s between NIST's commands
_MERGE_ERROR = 1.5e-7  # m


class RecordedPath(NamedTuple):
    """Time (s), place (m) and level, each of shape (n,). The level is a power or a multiplier."""

    time: Floats
    x: Floats
    y: Floats
    z: Floats
    level: Floats


class Sampling(NamedTuple):
    """How a format means its samples.

    `field` is "power" or "scale". A level holds until the next sample or, with `looks_back`, on
    the way to its own. `dense` samples are merged into lines, and their clock starts with the
    first; otherwise the beam waits there, dark, from time 0.
    """

    field: str
    dense: bool = False
    looks_back: bool = False


def _corners(samples: RecordedPath) -> np.ndarray:
    """The samples between which a steady beam stays within the merging error of every lit one."""
    time, x, y, z, level = samples
    # Positions that are rounded to 1 µm scatter by that much around their line.
    coarse = (np.abs(np.append(x, y) * 1e6 - np.rint(np.append(x, y) * 1e6)) < 1e-3).all()
    allowed = _MERGE_ERROR * (10 if coarse else 1)
    lit, step = level > 0, np.diff(time)
    keep = np.ones(len(x), bool)
    keep[1:-1] = (level[1:-1] != level[:-2]) | (step[1:] == 0) | (step[:-1] == 0)
    turns = np.hypot(np.diff(x, 2), np.diff(y, 2)) > 4 * allowed
    turns &= np.isclose(step[1:], step[:-1], rtol=1e-3, atol=0)
    keep[1:-1] |= (turns | (z[2:] != z[1:-1]) | (z[:-2] != z[1:-1])) & lit[1:-1]
    for attempt in range(200):
        at = np.flatnonzero(keep)
        error = np.hypot(x - np.interp(time, time[at], x[at]), y - np.interp(time, time[at], y[at]))
        error *= lit & ~keep
        worst = np.maximum.reduceat(error, at)
        if not (worst > allowed).any():
            break
        stretch = np.cumsum(keep) - 1
        keep[(error > allowed) & (error == worst[stretch])] = True
        if attempt > 8:  # Halving as well bounds the number of rounds.
            keep[((at[:-1] + at[1:]) // 2)[worst[:-1] > allowed]] = True
    return np.flatnonzero(keep)


def sampled_pieces(
    samples: RecordedPath, how: Sampling, z: float, name: str, warn: Warn
) -> list[Piece]:
    """The moves from the first sample to the last. `z` is the height of the layer before."""
    if len(samples.time) < 2:
        return []
    at = _corners(samples) if how.dense else slice(None)
    time, x, y, heights, level = (column[at] for column in samples)
    duration, level = np.diff(time), level[1:] if how.looks_back else level[:-1]
    if ((np.diff(heights) != 0) & (level * duration > 0)).any():
        warn(SCANNED_FLAT)
    moves = Moves.of(x[:-1], y[:-1], x[1:], y[1:], duration=duration, **{how.field: level})
    return by_lit_height(heights[1:], moves, z, name)


class SampledReader(Reader):
    """A text file of samples. A cursor ends with the last sample, its layer's z and their count."""

    times_layers = True
    takes = frozenset(["unit"])
    layout: Layout
    sampling: Sampling

    @abstractmethod
    def _start(self, head: Passage, warn: Warn) -> None:
        """Find `layout` and `sampling`."""

    @abstractmethod
    def _tables(
        self, stream: BinaryIO, offset: int, line: int, warn: Warn
    ) -> Iterator[tuple[Passage, Table]]:
        """The blocks from there on, as columns of x, y, level and perhaps time and z."""

    def chunks(self, cursor: Any, warn: Warn) -> Iterator[Chunk]:
        offset, line, last, z, count = cursor or (0, 1, None, 0.0, 0)
        with open_binary(self.path) as stream:
            if cursor is None:
                self._start(first_passage(stream, self.name), warn)
            for block, table in self._tables(stream, offset, line, warn):
                chunk = Chunk((block.offset, block.line, last, z, count), [])
                if len(table):
                    samples = self._samples(table, last, count)
                    chunk.pieces.extend(sampled_pieces(samples, self.sampling, z, self.name, warn))
                    last = tuple(column[-1] for column in samples)
                    z = chunk.pieces[-1].z if chunk.pieces else z
                    count += len(table)
                yield chunk

    def _samples(self, table: Table, last: tuple[float, ...] | None, count: int) -> RecordedPath:
        """The table's rows, led by the `last` of the `count` rows before it."""
        is_dense = self.sampling.dense
        time = table.columns.get("time", (count + np.arange(len(table))) * TICK)
        heights = table.columns.get("z", np.zeros(len(table)))
        rows = np.array([time, table["x"], table["y"], heights, table["level"]])
        first = rows[:, 0] * [is_dense, 1, 1, 1, 0] if last is None else last
        rows = np.column_stack([first, rows])
        table.refuse(np.diff(rows[0]) < 0, "the time falls")
        table.refuse(table["level"] < 0, "the power is negative")
        return RecordedPath(*rows[:, int(is_dense and last is None) :])


def seems_to_look_back(table: Table) -> bool:
    """Whether the first level is 0 and the last is not, which would then be of no use."""
    return len(table) > 1 and bool(table["level"][0] == 0 < table["level"][-1])

"""The binary records of the Common Layer Interface."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from gflux.errors import InputError
from gflux.scan.formats.cli.records import Header, layer_pieces
from gflux.scan.limits import check_segments
from gflux.scan.moves import along_points
from gflux.scan.parsing.reader import Chunk, Piece, Warn, single_as_typed

Words = NDArray[np.uint16]
Indices = NDArray[np.int64]

_BLOCK_BYTES = 1 << 20
_WORTH_COMPILING = 4_000_000  # records: compiling takes as long as walking these in Python

# By command, 127 to 132: layer long and short, then polyline and hatches, each short and long.
_LONG_HATCHES = 132
_LONG = np.array([True, False, False, True, False, True])
_FIELDS = np.array([1, 1, 3, 3, 2, 2])
_POINTS_PER_ITEM = np.array([0, 0, 1, 1, 2, 2])


def _walk(words: Any, head: Any, count_at: Any, item: Any, starts: Any) -> tuple[int, int, int]:
    """Note where each whole record starts. Returns their number, their end and the next's size.

    All sizes are in 16-bit words. A size of -1 means an unknown command.
    """
    found, at, end = 0, 0, len(words)
    while at < end:
        kind = int(words[at]) - 127
        if not 0 <= kind < 6:
            return found, at, -1
        size = head[kind]
        if at + size <= end:
            count = int(words[at + count_at[kind]])
            if kind & 1:
                count += int(words[at + size - 1]) << 16
            size += count * item[kind]
        if at + size > end:
            return found, at, size
        starts[found] = at
        found += 1
        at += size
    return found, at, 0


@cache
def _compiled_walk() -> Callable[..., tuple[int, int, int]]:
    import numba

    return numba.njit(_walk)


class _Records:
    """The layout of one file's records, which $$ALIGN pads to 32 bits."""

    def __init__(self, header: Header) -> None:
        self.header = header
        self.first = 2 if header.aligned else 1
        self.field = np.where(_LONG | header.aligned, 2, 1)
        self.head = self.first + _FIELDS * self.field
        self.count_at = self.head - self.field
        self.item = _POINTS_PER_ITEM * np.where(_LONG, 4, 2)
        box = header.box
        # The specification says unsigned; most writers use signed, unless the part is too far out.
        self.unsigned = bool(box and min(box[:2]) > -1 and max(box[3:5]) > 32767)

    def walk(self, words: Words, compiled: bool) -> tuple[Indices, int, int]:
        starts = np.empty(len(words) // 2, np.int64)
        layout = self.head, self.count_at, self.item
        if compiled:
            found, end, wanted = _compiled_walk()(words, *layout, starts)
        else:
            head, count_at, item = (sizes.tolist() for sizes in layout)
            found, end, wanted = _walk(words.data, head, count_at, item, starts.data)
        return starts[:found], end, wanted

    def split_hatches(self, words: Words) -> tuple[Words, bytes]:
        """The start of a long record of hatches as a whole record, and the head of the rest."""
        head = int(self.head[-1])
        count = (len(words) - head) // 8
        whole, rest = words[: head + 8 * count].copy(), words[:head].copy()
        whole[head - 2 : head].view("<u4")[0] = count
        rest[-2:].view("<u4")[0] -= count
        return whole, rest.tobytes()

    def _values(self, words: Words, starts: Indices, sizes: Indices, long: bool) -> NDArray[Any]:
        """The coordinates that fill `sizes` words from `starts` on."""
        edges = np.stack([starts, starts + sizes], axis=1).ravel()
        inside = np.repeat(np.arange(len(edges)) % 2 == 1, np.diff(edges, prepend=0))
        chosen = words[: len(inside)][inside]
        return chosen.view("<f4" if long else "<u2" if self.unsigned else "<i2")

    def decode(
        self, words: Words, starts: Indices, z: float, warn: Warn
    ) -> tuple[list[Piece], float, int]:
        """The pieces in these records, the height that they end at, and how many layers start."""
        kind = words[starts].astype(np.int64) - 127
        at = starts + self.count_at[kind]
        number = words[at].astype(np.uint32)
        number[_LONG[kind]] += words[at[_LONG[kind]] + 1].astype(np.uint32) << 16
        is_layer = kind < 2
        reals = single_as_typed(number[is_layer].view("<f4"))
        stated = np.where(kind[is_layer] == 0, reals, number[is_layer])
        heights = np.append(z, stated)
        level = heights[np.cumsum(is_layer)][~is_layer]
        kind, starts, number = kind[~is_layer], starts[~is_layer], number[~is_layer]
        counts, long = number * _POINTS_PER_ITEM[kind], _LONG[kind]
        body, sizes = starts + self.head[kind], number * self.item[kind]
        if long.all() or not long.any():
            values = self._values(words, body, sizes, bool(long.any()))
        else:
            values = np.empty(2 * counts.sum())
            for own, wide in ((long, True), (~long, False)):
                values[np.repeat(own, 2 * counts)] = self._values(
                    words, body[own], sizes[own], wide
                )
        if values.dtype == "<i2" and len(values) and values.min() < -32000 < 32000 < values.max():
            warn(
                "its short coordinates are read as signed; if not, state $$DIMENSION in its header"
            )
        ids = starts + self.first
        meanings = self.header.meanings(words[ids], words[ids + self.field[kind]], kind >= 4)
        points = self.header.metres(values).reshape(-1, 2)
        beam = {"power": self.header.power, "speed": self.header.speed}
        moves, lines = along_points(points, counts, kind >= 4, **meanings, **beam)
        return layer_pieces(moves, lines, level, self.header), float(heights[-1]), len(stated)


def _first_record(stream: BinaryIO, header: Header) -> int:
    stream.seek(header.end)
    after = stream.read(32)
    records = after.lstrip(b"\r\n ").removeprefix(b"$$GEOMETRYSTART").lstrip(b"\r\n")
    offset = header.end + len(after) - len(records)
    return offset + -offset % 4 if header.aligned and not records[:1] >= b"\x7f" else offset


def _check_layer_count(header: Header, layers: int, z: float, warn: Warn) -> None:
    if not layers and header.layers != 0:
        raise InputError(f"{header.name}: is cut off after its header")
    if not layers < header.layers:
        return
    cause = f"has {layers} layers where its header says {header.layers:.0f}"
    reaches_top = header.box is not None and z >= 0.999 * header.box[5]
    if layers + 1 < header.layers and not reaches_top:
        raise InputError(f"{header.name}: {cause}, so it is cut off")
    warn(f"{cause}; is it cut off?")


def _check_unfinished(records: _Records, words: Words, wanted: int, left: int, where: str) -> None:
    """Refuse a record of `wanted` words that does not fit in the `left` bytes of the file."""
    if wanted < 0:
        raise InputError(f"{where}: unknown binary command {words[0]}; the file is damaged")
    if not wanted or 2 * wanted > left:
        raise InputError(f"{where}: a record runs past the end; the file is cut off or damaged")
    check_segments(wanted // max(2, records.item[words[0] - 127]), where)


def binary_chunks(
    stream: BinaryIO, size: int, header: Header, cursor: Any, warn: Warn
) -> Iterator[Chunk]:
    """A cursor's `head` stands in for the bytes at its offset, inside a record that was split."""
    offset, head, z, layers = cursor or (_first_record(stream, header), b"", np.nan, 0)
    records, data, wanted, compiled = _Records(header), head, 0, False
    stream.seek(offset + len(head))
    while offset < size:
        data += stream.read(max(_BLOCK_BYTES, 2 * wanted) - len(data))
        if len(data) < min(max(_BLOCK_BYTES, 2 * wanted), size - offset):
            raise InputError(f"{header.name}: is shorter than its stated size, so it is cut off")
        words, rest = np.frombuffer(data, "<u2", len(data) // 2), b""
        starts, end, wanted = records.walk(words, compiled)
        if not end:
            if len(data) <= 64 and data.strip(b"\0\r\n \x1a").upper() in (b"", b"$$GEOMETRYEND"):
                break
            _check_unfinished(
                records, words, wanted, size - offset, f"{header.name}, byte {offset}"
            )
            if words[0] != _LONG_HATCHES:
                continue
            words, rest = records.split_hatches(words)
            starts, end = np.zeros(1, np.int64), len(words)
        pieces, top, more = records.decode(words, starts, z, warn)
        yield Chunk((offset, head, z, layers), pieces)
        compiled |= cursor is None and len(starts) * (size - offset) / (2 * end) > _WORTH_COMPILING
        offset, head, z, layers = offset + 2 * end - len(rest), rest, top, layers + more
        data, wanted = rest + data[2 * end :], 0
    _check_layer_count(header, layers, z, warn)

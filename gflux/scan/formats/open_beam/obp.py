"""Open Beam Path: one layer as length-prefixed protocol-buffer packets, plain, gzipped or JSON."""

import gzip
import io
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any, BinaryIO, cast

import numpy as np

from gflux.errors import InputError
from gflux.scan.beam import SIGMAS_PER_SIZE
from gflux.scan.limits import MAX_RECORD_BYTES, check_segments
from gflux.scan.moves import Moves
from gflux.scan.parsing.archive import check_unpacked
from gflux.scan.parsing.curves import bezier
from gflux.scan.parsing.reader import Chunk, Piece, Reader, Warn, carry_forward
from gflux.scan.parsing.structured import message_types, parse_json, read_varint, varint
from gflux.text.decoding import detect_encoding, open_binary

_ENDS = "1 params Beam, 2 x0 double, 3 y0 double, 4 x1 double, 5 y1 double"
_CONTROLS = "1 params Beam, 2 p0 Point, 3 p1 Point, 4 p2 Point, 5 p3 Point"
_SCHEMA = {
    "Beam": "1 spot_size float, 2 beam_power float",
    "Point": "1 x double, 2 y double, 3 t uint32",
    "Line": f"{_ENDS}, 6 speed uint64",
    "TimedPoints": "1 params Beam, 2 points Point*",
    "Curve": f"{_CONTROLS}, 6 speed uint64",
    "AcceleratingLine": f"{_ENDS}, 6 si uint64, 7 sf uint64",
    "AcceleratingCurve": f"{_CONTROLS}, 6 si uint64, 7 sf uint64",
    "Other": "",
    "Packet": "10 line Line?, 11 timed_points TimedPoints?, 12 curve Curve?, "
    "13 accelerating_line AcceleratingLine?, 14 accelerating_curve AcceleratingCurve?, "
    "21 restore_defaults Other?, 22 metadata Other?, 23 vendor_setup Other?, 24 sync_point Other?",
}
_FIELDS = (10, 11, 12, 13, 14, 21, 22, 23, 24)
_NO_SCAN = {"restoredefaults", "metadata", "syncpoint"}
_BLOCK_BYTES = 1 << 20
_SPOT_SIZE = SIGMAS_PER_SIZE["fwhm"]  # The format does not define its spot size.
_LONGEST_DWELL = 2**32 - 1


@cache
def _packet_type() -> Any:
    return message_types(_SCHEMA)["Packet"]


def starts_with_packet(head: bytes) -> bool:
    """Whether `head` opens with a length and then one known field that fills that length."""
    size, body = read_varint(head, 0)
    tag, after_tag = read_varint(head, body)
    inner, payload = read_varint(head, after_tag)
    return size > 0 and tag & 7 == 2 and tag >> 3 in _FIELDS and payload + inner == body + size


class _Rows:
    """Packets as moves. `dwell` is the last point's time in ns, which a time of 0 repeats."""

    def __init__(self, name: str, dwell: float, warn: Warn) -> None:
        self.name, self.dwell, self.warn = name, dwell, warn
        self.rows: list[tuple[float, ...]] = []
        self.curves: list[tuple[int, Moves]] = []
        self.curved = 0

    def add(self, packet: Any) -> None:
        kind = packet.WhichOneof("kind")
        if kind == "line":
            line, beam = packet.line, packet.line.params
            ends = line.x0, line.y0, line.x1, line.y1
            self.rows.append((*ends, line.speed, -1, beam.beam_power, beam.spot_size))
        elif kind == "timed_points":
            beam = packet.timed_points.params
            power, size = beam.beam_power, beam.spot_size
            for point in packet.timed_points.points:
                x, y = point.x, point.y
                self.rows.append((x, y, x, y, 0, point.t, power, size))
        elif kind in ("curve", "accelerating_line", "accelerating_curve"):
            self._add_curve(getattr(packet, kind), kind)
        elif kind is None or kind == "vendor_setup":
            self.warn("ignoring a vendor's or an unknown packet, which may change the heat")

    def _add_curve(self, curve: Any, kind: str) -> None:
        if kind == "accelerating_line":
            controls = np.linspace([curve.x0, curve.y0], [curve.x1, curve.y1], 4)
        else:
            controls = np.array([[p.x, p.y] for p in (curve.p0, curve.p1, curve.p2, curve.p3)])
        first, last = (curve.speed,) * 2 if kind == "curve" else (curve.si, curve.sf)
        if not first + last:
            raise InputError(f"{self.name}: a curve or an accelerating line has no speed")
        moves = bezier(controls / 1e6, first / 1e6, last / 1e6, self.name)
        beam = np.array([[curve.params.beam_power], [curve.params.spot_size]])
        self.curves.append((len(self.rows), self._lit(moves, *beam.repeat(len(moves), axis=1))))
        self.curved += len(moves)
        check_segments(self.curved, self.name)

    def _lit(self, moves: Moves, power: np.ndarray, size: np.ndarray) -> Moves:
        if np.isnan(power + size).any():
            raise InputError(f"{self.name}: a power or a spot size is not a number")
        sigma = np.where(size == 0, np.nan, size / 1e6 / _SPOT_SIZE)
        return replace(moves, power=power, sigma=sigma)

    def moves(self) -> Moves:
        *ends, speed, time, power, size = np.array(self.rows, float).reshape(-1, 8).T.copy()
        dwell = carry_forward(np.where(time > 0, time, np.nan), self.dwell)
        self.dwell = float(dwell[-1]) if len(dwell) else self.dwell
        moves = Moves.of(
            *(end / 1e6 for end in ends),
            speed=np.where(speed > 0, speed / 1e6, np.nan),
            duration=np.where(time >= 0, dwell / 1e9, np.nan),
        )
        moves = self._lit(moves, power, size)
        if not self.curves:
            return moves
        before = np.repeat([at for at, _ in self.curves], [len(own) for _, own in self.curves])
        return moves.inserted(before, Moves.concatenate([own for _, own in self.curves]))


def _binary(stream: BinaryIO, packed: int, name: str, cursor: Any, warn: Warn) -> Iterator[Chunk]:
    from google.protobuf.message import DecodeError

    offset, dwell = cursor or (0, 0.0)
    stream.seek(offset)
    data, wanted, parse = b"", 0, _packet_type().FromString
    while more := stream.read(max(_BLOCK_BYTES, wanted - len(data))):
        data, at, rows = data + more, 0, _Rows(name, dwell, warn)
        check_unpacked(offset + len(data), packed, name)
        while at < len(data):
            size, body = (data[at], at + 1) if data[at] < 128 else read_varint(data, at)
            if size == 0 or size > MAX_RECORD_BYTES or (size < 0 and at + 9 < len(data)):
                raise InputError(f"{name}, byte {offset + at}: no packet has this length; damaged?")
            if size < 0 or (wanted := body + size - at) > len(data) - at:
                break
            try:
                rows.add(parse(data[body : body + size]))
            except DecodeError:
                raise InputError(f"{name}, byte {offset + at}: the packet is damaged") from None
            at = body + size
        if at:
            yield Chunk((offset, dwell), [Piece(0.0, rows.moves())])
        offset, dwell, data = offset + at, rows.dwell, data[at:]
    if data:
        raise InputError(f"{name}, byte {offset}: the file is cut off inside a packet")


def _json(stream: BinaryIO, packed: int, name: str, warn: Warn) -> Iterator[Chunk]:
    from google.protobuf import json_format

    data = stream.read(min(MAX_RECORD_BYTES, 1000 * packed) + 1)
    check_unpacked(len(data), packed, name)
    if len(data) > MAX_RECORD_BYTES:
        raise InputError(f"{name}: is larger than the limit of {MAX_RECORD_BYTES >> 20} MB")
    content = parse_json(data, name)
    packets = content.get("OBP") if isinstance(content, dict) else content
    if not isinstance(packets, list) or not all(isinstance(item, dict) for item in packets):
        raise InputError(f'{name}: is not OBP as JSON, which has a list of packets under "OBP"')
    rows = _Rows(name, 0.0, warn)
    for number, item in enumerate(packets, 1):
        keys = {key.replace("_", "").lower() for key in item}
        if keys and keys <= _NO_SCAN:
            continue
        try:
            rows.add(json_format.ParseDict({} if "vendorsetup" in keys else item, _packet_type()()))
        except (json_format.Error, TypeError, OverflowError) as error:
            cause = str(error).split("\n")[0][:200].replace('"scan.', '"')
            raise InputError(f"{name}, packet {number}: {cause}") from None
    yield Chunk(None, [Piece(0.0, rows.moves())])


def obp_chunks(stream: BinaryIO, size: int, name: str, cursor: Any, warn: Warn) -> Iterator[Chunk]:
    """The packets of a file of `size` bytes, in any of the three forms."""
    gzipped = stream.read(3) == b"\x1f\x8b\x08"
    stream.seek(0)
    if gzipped:
        stream = cast(BinaryIO, gzip.GzipFile(fileobj=stream, mode="rb"))
    head = stream.read(400)
    encoding, skip = detect_encoding(head)
    text = head[skip:].decode(encoding, errors="replace").lstrip()
    stream.seek(0)
    if text[:1] in ("{", "[") and not starts_with_packet(head):
        return _json(stream, size, name, warn)
    return _binary(stream, size, name, cursor, warn)


def read_whole(data: bytes, name: str, warn: Warn) -> Moves:
    parts, count = [], 0
    for chunk in obp_chunks(io.BytesIO(data), len(data), name, None, warn):
        parts.append(chunk.pieces[0].moves)
        count += len(parts[-1])
        check_segments(count, name)
    return Moves.concatenate(parts)


class ObpReader(Reader):
    least_sigma = 1e-5

    def chunks(self, cursor: Any, warn: Warn) -> Iterator[Chunk]:
        with open_binary(self.path) as stream:
            yield from obp_chunks(stream, self.path.stat().st_size, self.name, cursor, warn)


def _packets(moves: Moves) -> Iterator[Any]:
    ends = (np.stack([moves.x0, moves.y0, moves.x1, moves.y1], axis=1) * 1e6).tolist()
    speeds = np.maximum(np.rint(moves.length / moves.time * 1e6), 1).tolist()
    sizes = np.nan_to_num(moves.sigma * 1e6 * _SPOT_SIZE).tolist()
    rows = zip(ends, speeds, moves.time.tolist(), moves.power.tolist(), sizes, strict=True)
    for (x0, y0, x1, y1), speed, time, power, size in rows:
        beam = {"spot_size": size, "beam_power": power}
        if (x0, y0) != (x1, y1):
            line = {"x0": x0, "y0": y0, "x1": x1, "y1": y1, "speed": min(int(speed), 2**63)}
            yield _packet_type()(line={"params": beam, **line})
            continue
        whole, rest = divmod(max(round(time * 1e9), 1), _LONGEST_DWELL)
        check_segments(whole, "a pause")
        points = [{"x": x0, "y": y0, "t": t} for t in [_LONGEST_DWELL] * whole + [rest] if t]
        yield _packet_type()(timed_points={"params": beam, "points": points})


def write(layers: Iterable[Piece], out: BinaryIO) -> None:
    """Write one beam's rows, which follow each other without gaps."""
    for layer in layers:
        for packet in _packets(layer.moves):
            data = packet.SerializeToString()
            out.write(varint(len(data)) + data)

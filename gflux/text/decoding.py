"""Text files in any ordinary encoding and with any line ends, whole or block by block."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

from gflux.errors import InputError

PathLike = str | os.PathLike[str]

PASSAGE_BYTES = 1 << 19
MAX_LINE_BYTES = 1 << 27
MAX_TEXT_BYTES = 1 << 28

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


class Passage(NamedTuple):
    """Whole lines of a file, the byte at which they start and the first one's number."""

    text: str
    offset: int
    line: int


@contextmanager
def open_binary(path: PathLike) -> Iterator[BinaryIO]:
    """Open a file for reading; what the system refuses becomes an InputError."""
    try:
        if Path(path).exists() and not Path(path).is_file():
            what = "a folder" if Path(path).is_dir() else "a pipe or a device"
            raise InputError(f"{path}: is {what}, not a file")
        with Path(path).open("rb") as stream:
            yield stream
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None


def detect_encoding(head: bytes) -> tuple[str, int]:
    """The encoding of a file that starts with `head`, and the length of its byte-order mark."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding, len(mark)
    even, odd = head[0:400:2], head[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and letters.count(0) <= 0.02 * len(letters):
            return encoding, 0
    return "utf-8", 0


def _decode(data: bytes, encoding: str, name: object) -> str:
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{name}: is not valid {encoding.upper()}; is it cut off?") from None
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{name}: holds zero bytes, so it is damaged or not a text file")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").removesuffix("\x1a")


def decode_text(data: bytes, name: object) -> str:
    """UTF-8, UTF-16, UTF-32 or cp1252 bytes as text with "\\n" line ends."""
    encoding, skip = detect_encoding(data)
    return _decode(data[skip:], encoding, name)


def read_text(path: PathLike) -> str:
    """A whole UTF-8, UTF-16, UTF-32 or cp1252 file, with "\\n" line ends."""
    with open_binary(path) as stream:
        if os.fstat(stream.fileno()).st_size > MAX_TEXT_BYTES:
            raise InputError(f"{path}: is larger than the limit of {MAX_TEXT_BYTES >> 20} MB")
        return decode_text(stream.read(), path)


def _find_last(data: bytes, mark: bytes, width: int, end: int) -> int:
    at = data.rfind(mark, 0, end)
    while at > 0 and at % width:
        at = data.rfind(mark, 0, at + len(mark) - 1)
    return at


def _cut(data: bytes, encoding: str, before: str | None) -> int:
    """Where the last whole line or record of `data` ends; 0 if none does."""
    width = len("\n".encode(encoding))
    if before:  # At a line's start if possible, since a comment may hold the mark.
        at = _find_last(data, f"\n{before}".encode(encoding), width, len(data))
        if at >= 0:
            return at + width
        return max(0, _find_last(data, before.encode(encoding), width, len(data)))
    at = _find_last(data, "\n".encode(encoding), width, len(data))
    if at < 0:  # A carriage return at the very end may be half of a CRLF.
        at = _find_last(data, "\r".encode(encoding), width, len(data) - 2 * width)
    return at + width if at >= 0 else 0


def passages(
    stream: BinaryIO, name: object, offset: int = 0, line: int = 1, before: str | None = None
) -> Iterator[Passage]:
    """The stream's text from `offset` on, cut after line ends or just `before` a mark.

    Starting again at a block's `offset` and `line` gives the same blocks from there.
    """
    stream.seek(0)
    encoding, skip = detect_encoding(stream.read(400))
    offset = max(offset, skip)
    stream.seek(offset)
    data, size = b"", PASSAGE_BYTES
    while data := data + stream.read(size - len(data)):
        end = len(data) if len(data) < size else _cut(data, encoding, before)
        if end == 0:
            if size >= MAX_LINE_BYTES:
                raise InputError(
                    f"{name}, line {line}: is longer than the limit of {MAX_LINE_BYTES >> 20} MB"
                )
            size *= 2
            continue
        text = _decode(data[:end], encoding, name)
        yield Passage(text, offset, line)
        offset, line = offset + end, line + text.count("\n")
        data, size = data[end:], PASSAGE_BYTES
        while size <= len(data):
            size *= 2


def first_passage(stream: BinaryIO, name: object) -> Passage:
    """The start of the stream's text, which holds any header."""
    return next(passages(stream, name), Passage("", 0, 1))

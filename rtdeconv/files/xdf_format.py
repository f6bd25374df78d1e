"""The bytes of XDF: chunks, and the samples inside them.

A file is ``XDF:`` and then chunks, each a length, a tag and its content. Only whole chunks are
ever read, so a file that was cut short or damaged gives all that is sound in it.
"""

import gzip
import struct
import zlib
from collections.abc import Callable, Iterator
from enum import IntEnum
from pathlib import Path
from typing import BinaryIO, NamedTuple, cast

import numpy as np

from rtdeconv.base.errors import InputError
from rtdeconv.base.items import Stream
from rtdeconv.base.labels import to_label
from rtdeconv.base.text import open_binary

MAGIC = b"XDF:"
BOUNDARY_MARK = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
DTYPES = {
    "float32": "<f4",
    "double64": "<f8",
    "int8": "i1",
    "int16": "<i2",
    "int32": "<i4",
    "int64": "<i8",
}
_MAX_COMPRESSED_CHUNK = 1 << 28  # bytes


class Tag(IntEnum):
    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    FOOTER = 6


_WITH_STREAM = frozenset({Tag.STREAM_HEADER, Tag.SAMPLES, Tag.CLOCK_OFFSET, Tag.FOOTER})


class Damaged(ValueError):
    """A chunk's content does not fit its description."""


class RawChunk(NamedTuple):
    tag: int
    stream: int  # -1 if the chunk belongs to none
    content: bytes
    start: int  # position in the file
    stop: int


def _count(value: int) -> bytes:
    width = 1 if value < 1 << 8 else 4 if value < 1 << 32 else 8
    return bytes([width]) + value.to_bytes(width, "little")


def read_count(content: bytes, at: int = 0) -> tuple[int, int]:
    """A variable-length number, and the position after it."""
    if at >= len(content) or content[at] not in (1, 4, 8) or at + content[at] >= len(content):
        raise Damaged
    stop = at + 1 + content[at]
    return int.from_bytes(content[at + 1 : stop], "little"), stop


def pack_chunk(tag: Tag, content: bytes, stream: int | None = None) -> bytes:
    head = struct.pack("<H", tag) if stream is None else struct.pack("<HI", tag, stream)
    return _count(len(head) + len(content)) + head + content


def _row_type(stream: Stream) -> np.dtype:
    values = ("values", DTYPES[stream.format], (len(stream.labels),))
    return np.dtype([("flag", "u1"), ("stamp", "<f8"), values])


def pack_samples(stream: Stream, data: np.ndarray, stamps: np.ndarray) -> bytes:
    """The content of a samples chunk, with every stamp written out. `data` is (channels, n)."""
    if data.shape != (len(stream.labels), len(stamps)):
        raise ValueError(f"samples of shape {data.shape} do not fit the stream {stream.name!r}")
    parts = [_count(len(stamps))]
    if stream.format == "string":
        for stamp, values in zip(stamps, data.T, strict=True):
            parts.append(struct.pack("<Bd", 8, stamp))
            for value in values:
                text = (
                    value if isinstance(value, bytes) else to_label(value).encode(errors="replace")
                )
                parts += [_count(len(text)), text]
    else:
        rows = np.empty(len(stamps), _row_type(stream))
        rows["flag"], rows["stamp"], rows["values"] = 8, stamps, data.T
        parts.append(rows.tobytes())
    return b"".join(parts)


def unpack_samples(stream: Stream, content: bytes, last: float) -> tuple[np.ndarray, np.ndarray]:
    """Data (channels, n) and stamps. A stamp left out follows the one before, or `last`."""
    count, at = read_count(content)
    if count * (1 + len(stream.labels)) > len(content) - at:
        raise Damaged
    unpack = _unpack_text if stream.format == "string" else _unpack_numbers
    data, stamps, stamped = unpack(stream, content, at, count)
    if not stamped.all():
        index = np.arange(count)
        source = np.maximum.accumulate(np.where(stamped, index, -1))
        period = 1 / stream.sfreq if stream.sfreq else 0.0
        with np.errstate(all="ignore"):
            stamps = np.append(stamps, last)[source] + (index - source) * period
    return data, stamps


_Unpacked = tuple[np.ndarray, np.ndarray, np.ndarray]  # data, stamps, which stamps are given


def _unpack_numbers(stream: Stream, content: bytes, at: int, count: int) -> _Unpacked:
    row = _row_type(stream)
    if len(content) - at == count * row.itemsize:
        rows = np.frombuffer(content, row, count, at)
        if (rows["flag"] != 8).any():
            raise Damaged
        return rows["values"].T.copy(), rows["stamp"].copy(), np.ones(count, bool)
    # Some stamps are left out: put blanks in their place, so that all rows are alike again.
    parts, size, blank = [], row.itemsize, bytes(9)
    for _ in range(count):
        flag = content[at : at + 1]
        if flag == b"\x08":
            parts.append(content[at : at + size])
            at += size
        elif flag == b"\0":
            parts += [blank, content[at + 1 : at + size - 8]]
            at += size - 8
        else:
            raise Damaged
    if at != len(content):
        raise Damaged
    rows = np.frombuffer(b"".join(parts), row)
    return rows["values"].T.copy(), rows["stamp"].copy(), rows["flag"] == 8


def _unpack_text(stream: Stream, content: bytes, at: int, count: int) -> _Unpacked:
    data = np.empty((len(stream.labels), count), object)
    stamps, stamped = np.zeros(count), np.zeros(count, bool)
    for sample in range(count):
        flag = content[at : at + 1]
        if flag == b"\x08" and at + 9 <= len(content):
            stamps[sample], stamped[sample] = struct.unpack_from("<d", content, at + 1)[0], True
        elif flag != b"\0":
            raise Damaged
        at += 1 + flag[0]
        for channel in range(len(data)):
            size, at = read_count(content, at)
            data[channel, sample] = content[at : at + size].decode(errors="replace")
            at += size
    if at != len(content):
        raise Damaged
    return data, stamps, stamped


def read_chunks(
    path: Path, skipped: Callable[[int, int | None], None] = lambda start, stop: None
) -> Iterator[RawChunk]:
    """Every whole chunk of a plain or gzipped file.

    After damage, reading goes on at the next boundary chunk. `skipped` is told the byte range
    passed over; its stop is None if nothing sound follows.
    """
    with open_binary(path) as raw:
        compressed = raw.read(2) == b"\x1f\x8b"
        raw.seek(0)
        file = cast(BinaryIO, gzip.GzipFile(fileobj=raw)) if compressed else raw
        largest = _MAX_COMPRESSED_CHUNK if compressed else path.stat().st_size
        start = 0
        try:
            if file.read(4) != MAGIC:
                raise InputError(f"{path} is not an XDF file: it does not start with 'XDF:'.")
            start = len(MAGIC)
            while width := file.read(1):
                if chunk := _read_chunk(file, width[0], start, largest):
                    yield chunk
                    start = chunk.stop
                    continue
                resumed = _after_boundary(file, start)
                skipped(start, resumed)
                if resumed is None:
                    return
                start = file.seek(resumed)
        except (EOFError, zlib.error, gzip.BadGzipFile):
            skipped(start, None)


def _read_chunk(file: BinaryIO, width: int, start: int, largest: int) -> RawChunk | None:
    if width not in (1, 4, 8):
        return None
    head = file.read(width + 2)
    length = int.from_bytes(head[:width], "little")
    tag = int.from_bytes(head[width:], "little")
    prefix = 6 if tag in _WITH_STREAM else 2
    if len(head) < width + 2 or not prefix <= length <= largest or not 0 < tag < 256:
        return None
    stream, content = file.read(prefix - 2), file.read(length - prefix)
    if 2 + len(stream) + len(content) < length:
        return None
    number = int.from_bytes(stream, "little") if stream else -1
    return RawChunk(tag, number, content, start, start + 1 + width + length)


def _after_boundary(file: BinaryIO, start: int) -> int | None:
    position, tail = file.seek(start), b""
    while block := file.read(1 << 16):
        found = (tail + block).find(BOUNDARY_MARK)
        if found >= 0:
            return position - len(tail) + found + len(BOUNDARY_MARK)
        position, tail = position + len(block), block[-len(BOUNDARY_MARK) :]
    return None

"""One pass over an XDF file, to learn what it holds without keeping its samples."""

import struct
from array import array
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rtdeconv.base.description import parse_stream
from rtdeconv.base.errors import InputError
from rtdeconv.base.items import Notice, Stream
from rtdeconv.base.labels import to_label
from rtdeconv.base.text import quote
from rtdeconv.files.xdf_format import (
    MAGIC,
    Damaged,
    RawChunk,
    Tag,
    read_chunks,
    read_count,
    unpack_samples,
)
from rtdeconv.files.xdf_items import stored_date, stored_settings, stored_stream

_MAX_NOTICES = 10


@dataclass
class Entry:
    """A stream of the file."""

    number: int  # its id in the file
    stream: Stream
    count: int = 0  # samples
    example: str = ""  # its first value
    offsets: array = field(default_factory=lambda: array("d"))  # position, time, offset, ...

    def __str__(self) -> str:
        stream = self.stream
        kind = "text" if stream.format == "string" else "numeric"
        rate = f"at {stream.sfreq:g} Hz" if stream.sfreq else "irregular"
        example = self.example and (kind == "text" or not stream.sfreq)
        return (
            f"{self.number}: {quote(stream.name)}, type {quote(stream.type)}, "
            f"{len(stream.labels)} {kind} channel{'s' * (len(stream.labels) > 1)} {rate}, "
            f"{self.count} samples" + (f", first {quote(self.example, 30)}" if example else "")
        )


class Index:
    """The streams, clock offsets and damage of an XDF file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.settings: dict[str, Any] | None = None  # if we recorded it
        self.recorded = ""
        self.entries: dict[int, Entry] = {}
        self.notices: list[Notice] = []
        self.end = len(MAGIC)  # of the last whole chunk
        self.next_number = 1  # an id that no chunk uses
        for chunk in read_chunks(path, self._skipped):
            self.end = chunk.stop
            self.next_number = max(self.next_number, chunk.stream + 1)
            self._take(chunk)

    def _take(self, chunk: RawChunk) -> None:
        entry = self.entries.get(chunk.stream)
        if chunk.tag == Tag.SAMPLES and entry:
            with suppress(Damaged):  # reported when the samples are read
                if not entry.count:
                    data, _ = unpack_samples(entry.stream, chunk.content, 0.0)
                    entry.example = to_label(data[0, 0]) if data.size else ""
                entry.count += min(read_count(chunk.content)[0], len(chunk.content))
        elif chunk.tag == Tag.CLOCK_OFFSET and entry and len(chunk.content) == 16:
            entry.offsets.extend((chunk.start, *struct.unpack("<dd", chunk.content)))
        elif chunk.tag == Tag.FILE_HEADER and chunk.start == len(MAGIC):
            xml = chunk.content.decode(errors="replace")
            self.settings, self.recorded = stored_settings(xml, str(self.path)), stored_date(xml)
        elif chunk.tag == Tag.STREAM_HEADER and not entry:
            try:
                stream = parse_stream(chunk.content.decode(errors="replace"), chunk.stream)
            except InputError as error:
                self.report(f"Stream {chunk.stream} of {self.path} is left out. {error}")
                return
            stream = stream if self.settings is None else stored_stream(stream)
            self.entries[chunk.stream] = Entry(chunk.stream, stream)

    def _skipped(self, start: int, stop: int | None) -> None:
        if stop is None:
            self.report(f"{self.path} is cut short or damaged; it is read up to byte {start}.")
        else:
            self.report(f"{self.path} is damaged; bytes {start} to {stop} are left out.")

    def report(self, message: str) -> None:
        """Note some damage, unless plenty has been noted."""
        if len(self.notices) < _MAX_NOTICES:
            self.notices.append(Notice("file-damaged", message))

    def describe(self) -> str:
        lines = [f"  {entry}" for entry in list(self.entries.values())[:40]]
        return (
            "\n".join([f"{self.path} holds:", *lines])
            if lines
            else f"{self.path} holds no streams."
        )

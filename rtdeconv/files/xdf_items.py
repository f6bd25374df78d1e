"""How a run's items are laid out in XDF, so that reading them back gives the same sequence.

Samples and clock offsets are ordinary chunks, one for each item. A stream's header also holds
the whole `Stream` as JSON. Actions and lost streams are samples of a text stream, the log.
"""

import json
import struct
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields
from datetime import datetime
from functools import cache
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from pydantic import TypeAdapter

from rtdeconv.base.description import parse_xml, stream_element, to_xml
from rtdeconv.base.errors import InputError
from rtdeconv.base.items import Action, Chunk, ClockOffset, Item, Lost, Notice, Stream
from rtdeconv.base.version import __version__
from rtdeconv.files.xdf_format import MAGIC, Damaged, Tag, pack_chunk, pack_samples

FORMAT_VERSION = 1
LOG = Stream(-1, "rtdeconv-log", "Log", 0.0, "string", ("entry",), ("",), ("",))

_ENTRIES = {"action": Action, "lost": Lost, "notice": Notice}
_STREAM_TAG = "rtdeconv_stream"
_adapter: Callable[[type], TypeAdapter] = cache(TypeAdapter)


def _document(root: Element, **children: object) -> bytes:
    for tag, value in children.items():
        SubElement(root, tag).text = str(value)
    return to_xml(root).encode()


def file_header(settings: dict[str, Any]) -> bytes:
    """The first bytes of a recording."""
    ours = {"format": FORMAT_VERSION, "version": __version__, "settings": settings}
    now = datetime.now().astimezone().isoformat(timespec="seconds")
    xml = _document(Element("info"), version="1.0", datetime=now, rtdeconv=json.dumps(ours))
    return MAGIC + pack_chunk(Tag.FILE_HEADER, xml)


def stored_settings(xml: str, name: str) -> dict[str, Any] | None:
    """The settings in a file header, or None if another program wrote it."""
    try:
        ours = json.loads(parse_xml(xml).findtext("rtdeconv") or "")
        version, settings = ours["format"], dict(ours["settings"])
    except (ValueError, TypeError, KeyError, RecursionError):
        return None
    if version != FORMAT_VERSION:
        raise InputError(f"{name} was recorded by a newer rtdeconv. Upgrade to read it.")
    return settings


def stored_date(xml: str) -> str:
    """When a file header says that the recording began, in ISO 8601; or ""."""
    try:
        return datetime.fromisoformat(parse_xml(xml).findtext("datetime") or "").isoformat()
    except ValueError:
        return ""


def stored_stream(described: Stream) -> Stream:
    """The `Stream` that was recorded under a header; `described` if the header holds none."""
    try:
        stream = _adapter(Stream).validate_python(
            json.loads(parse_xml(described.xml).findtext(_STREAM_TAG) or "")
        )
    except (ValueError, RecursionError):
        return described
    layouts = [
        (s.format, s.sfreq, len(s.labels), len(s.units), len(s.types)) for s in (stream, described)
    ]
    return stream if layouts[0] == layouts[1] else described


def parse_entry(text: str) -> Action | Lost | Notice:
    """One sample of the log."""
    try:
        ((kind, values),) = json.loads(text).items()
        names = {field.name for field in fields(_ENTRIES[kind])}
        return _adapter(_ENTRIES[kind]).validate_python({k: values[k] for k in names})
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise Damaged from None


@dataclass
class _Written:
    stream: Stream
    number: int  # its id in the file
    count: int = 0
    first: float = 0.0
    last: float = 0.0
    offset: float = 0.0


class Encoder:
    """Turns items into whole chunks. The file's stream ids count up from `first_number`."""

    def __init__(self, first_number: int = 1) -> None:
        self._number = first_number
        self._open: dict[int, _Written] = {}
        self._now = 0.0  # the receiver's clock, as far as the items show it

    def encode(self, item: Item | Notice) -> bytes:
        if isinstance(item, Chunk):
            return self._samples(self._open[item.stream], item.data, item.stamps)
        if isinstance(item, Stream):
            return self._header(item)
        if isinstance(item, ClockOffset):
            written = self._open[item.stream]
            written.offset, self._now = item.offset, item.time + item.offset
            content = struct.pack("<dd", item.time, item.offset)
            return pack_chunk(Tag.CLOCK_OFFSET, content, written.number)
        if isinstance(item, Action):
            self._now = item.time
        return self._entry(item) + (self._footer(item.stream) if isinstance(item, Lost) else b"")

    def finish(self) -> bytes:
        """The footers of all streams that are still open."""
        return b"".join(self._footer(key) for key in list(self._open))

    def _header(self, stream: Stream) -> bytes:
        root = stream_element(stream)
        for stale in root.findall(_STREAM_TAG):
            root.remove(stale)
        xml = _document(root, **{_STREAM_TAG: json.dumps(asdict(stream))})
        self._open[stream.id] = _Written(stream, self._number)
        self._number += 1
        return pack_chunk(Tag.STREAM_HEADER, xml, self._number - 1)

    def _samples(self, written: _Written, data: np.ndarray, stamps: np.ndarray) -> bytes:
        content = pack_samples(written.stream, data, stamps)
        if len(stamps):
            written.first = written.first if written.count else float(stamps[0])
            written.count, written.last = written.count + len(stamps), float(stamps[-1])
            if written.stream.role == "eeg":
                self._now = written.last + written.offset
        return pack_chunk(Tag.SAMPLES, content, written.number)

    def _entry(self, item: Action | Lost | Notice) -> bytes:
        kind = next(name for name, entry in _ENTRIES.items() if isinstance(item, entry))
        text = np.array([[json.dumps({kind: asdict(item)})]], object)
        head = b""
        if LOG.id not in self._open:
            head = self._header(LOG) + self.encode(ClockOffset(LOG.id, self._now, 0.0))
        return head + self._samples(self._open[LOG.id], text, np.array([self._now]))

    def _footer(self, key: int) -> bytes:
        if (written := self._open.pop(key, None)) is None:
            return b""
        xml = _document(
            Element("info"),
            first_timestamp=written.first,
            last_timestamp=written.last,
            sample_count=written.count,
        )
        return pack_chunk(Tag.FOOTER, xml, written.number)

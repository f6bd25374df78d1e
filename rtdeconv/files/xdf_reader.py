"""XDF files, read a chunk at a time: our own in their order, other programs' merged by time."""

import heapq
import struct
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np

from rtdeconv.base.description import scaled_units
from rtdeconv.base.errors import InputError
from rtdeconv.base.items import Action, Chunk, ClockOffset, Item, Lost, Notice, Stream
from rtdeconv.base.labels import LeftOut
from rtdeconv.base.text import listing, quote, suggest
from rtdeconv.files.event_table import EventTable, read_event_table
from rtdeconv.files.grid import GridRecording, marker_stream
from rtdeconv.files.recording import Recording, Selection, blank
from rtdeconv.files.xdf_clocks import Offsets
from rtdeconv.files.xdf_format import Damaged, RawChunk, Tag, read_chunks, unpack_samples
from rtdeconv.files.xdf_index import Entry, Index
from rtdeconv.files.xdf_items import LOG, parse_entry

_LEAD = 1.0  # s by which markers go ahead of the EEG
_LOOK_AHEAD = 64  # marker chunks held, so that a wild stamp does not hold up the rest


def open_xdf(path: Path, choice: Selection) -> Recording:
    index = Index(path)
    # Should damage have taken the EEG's role, the file can still be read as any other.
    has_roles = any(e.stream.role == "eeg" for e in index.entries.values())
    if (
        index.settings is not None
        and not choice.events
        and (has_roles or not _eeg_candidates(index))
    ):
        return OwnXdf(index, choice)
    eeg = _choose(index, "EEG", "--eeg", choice.eeg, _eeg_candidates(index))
    if eeg is None:
        raise InputError(f"No stream has numeric samples at a regular rate. {index.describe()}")
    if eeg.stream.format == "string" or not eeg.stream.sfreq:
        raise InputError(f"--eeg needs numbers at a regular rate. {index.describe()}")
    duration = eeg.count / eeg.stream.sfreq
    table = read_event_table(choice.events, choice.markers, duration) if choice.events else None
    if table is not None and table.seconds is None:
        return CountedXdf(index, eeg, table)
    markers = None
    if table is None and (choice.markers or choice.want_markers):
        found = _marker_candidates(index, eeg)
        markers = _choose(index, "markers", "--markers", choice.markers, _prefer(found, "markers"))
        others = [entry.stream.name for entry in found if entry is not markers]
        if markers and others and not choice.markers:
            message = (
                f"The events are taken from {quote(markers.stream.name)}. Any in {listing(others)} "
                "are not counted; see --markers."
            )
            index.notices.append(Notice("file-events", message))
    if markers is eeg:
        raise InputError("For events in a channel of the EEG stream, pass --trigger-channel LABEL.")
    return ForeignXdf(index, eeg, markers or table)


def _prefer(entries: list[Entry], stream_type: str) -> list[Entry]:
    return [e for e in entries if e.stream.type.lower() == stream_type] or entries


def _eeg_candidates(index: Index) -> list[Entry]:
    entries = [e for e in index.entries.values() if e.count and e.stream.sfreq]
    return _prefer([e for e in entries if e.stream.format != "string"], "eeg")


def _marker_candidates(index: Index, eeg: Entry) -> list[Entry]:
    return [
        entry
        for entry in index.entries.values()
        if entry.count and entry is not eeg
        if entry.stream.format == "string"
        or not entry.stream.sfreq
        or entry.stream.type.lower() == "markers"
    ]


def _choose(
    index: Index, what: str, flag: str, name: str | None, found: list[Entry]
) -> Entry | None:
    if name is not None:
        entries = list(index.entries.values())
        found = (
            [e for e in entries if e.stream.name == name]
            or [e for e in entries if e.stream.name.casefold() == name.casefold()]
            or [e for e in entries if str(e.number) == name]
        )
        if not found:
            hint = suggest(name, [entry.stream.name for entry in entries])
            raise InputError(f"There is no stream {quote(name)}.{hint} {index.describe()}")
        if not (found := [entry for entry in found if entry.count]):
            raise InputError(f"The stream {quote(name)} has no samples. {index.describe()}")
    if len(found) > 1:
        numbers = " or ".join(str(entry.number) for entry in found[:10])
        raise InputError(
            f"Several streams could be the {what}. Pass {flag} with a name or a number "
            f"({numbers}). {index.describe()}"
        )
    return found[0] if found else None


def _unpack(index: Index, stream: Stream, raw: RawChunk, last: float) -> Chunk | None:
    try:
        return Chunk(stream.id, *unpack_samples(stream, raw.content, last))
    except Damaged:
        index.report(f"{index.path} is damaged; the samples at byte {raw.start} are left out.")
        return None


def _stream_chunks(index: Index, entry: Entry) -> Iterator[tuple[Chunk, int]]:
    """One stream's samples, each chunk with its position in the file."""
    last = 0.0
    for raw in read_chunks(index.path):
        if raw.stop > index.end:  # still being recorded
            return
        if raw.tag == Tag.SAMPLES and raw.stream == entry.number:
            chunk = _unpack(index, entry.stream, raw, last)
            if chunk is not None and len(chunk.stamps):
                last = float(chunk.stamps[-1])
                yield chunk, raw.start


def _part(chunk: Chunk, part: slice | np.ndarray) -> Chunk:
    return Chunk(chunk.stream, chunk.data[:, part], chunk.stamps[part])


class OwnXdf(Recording):
    """A recording by `rtdeconv run`, which gives the very items that the live run took."""

    def __init__(self, index: Index, choice: Selection) -> None:
        super().__init__(index.path)
        self._index = index
        self.settings, self.notices, self.contents = index.settings, index.notices, index.describe()
        self.recorded = index.recorded
        self.streams = [e.stream for e in index.entries.values() if e.stream.id != LOG.id]
        for role, name in (("eeg", choice.eeg), ("markers", choice.markers)):
            if name and not any((s.role, s.name) == (role, name) for s in self.streams):
                raise InputError(
                    f"{quote(name)} was not recorded as the run's {role}. Leave out --{role}. "
                    f"{self.contents}"
                )

    def items(self) -> Iterator[Item]:
        begun: dict[int, Stream] = {}
        self.open_ids = []
        for raw in read_chunks(self.path):
            if raw.stop > self._index.end:
                break
            self.progress = raw.stop / self._index.end
            for item in self._decode(raw, begun):
                if isinstance(item, Notice):
                    self._index.report(item.message)
                    continue
                if isinstance(item, Stream):
                    self.open_ids.append(item.id)
                elif isinstance(item, Lost) and item.stream in self.open_ids:
                    self.open_ids.remove(item.stream)
                yield item

    def _decode(self, raw: RawChunk, begun: dict[int, Stream]) -> list[Item | Notice]:
        entry = self._index.entries.get(raw.stream)
        if raw.tag == Tag.STREAM_HEADER and entry and raw.stream not in begun:
            if entry.stream.id in self.open_ids:
                message = (
                    f"Stream {raw.stream} of {self.path} has a damaged header, and is left out."
                )
                return [Notice("file-damaged", message)]
            begun[raw.stream] = entry.stream
            return [] if entry.stream.id == LOG.id else [entry.stream]
        if (stream := begun.get(raw.stream)) is None:
            return []
        if raw.tag == Tag.CLOCK_OFFSET and stream.id != LOG.id and len(raw.content) == 16:
            return [ClockOffset(stream.id, *struct.unpack("<dd", raw.content))]
        if raw.tag != Tag.SAMPLES or not (chunk := _unpack(self._index, stream, raw, 0.0)):
            return []
        return [self._entry(text) for text in chunk.data[0]] if stream.id == LOG.id else [chunk]

    def _entry(self, text: str) -> Action | Lost | Notice:
        try:
            return parse_entry(text)
        except Damaged:
            return Notice("file-damaged", f"{self.path} has a damaged control action, left out.")


class ForeignXdf(Recording):
    """One EEG stream and its markers, on the recorder's clock and in the order of time."""

    def __init__(self, index: Index, eeg: Entry, markers: Entry | EventTable | None) -> None:
        super().__init__(index.path)
        self._index, self._eeg, self._markers = index, eeg, markers
        self.settings, self.notices, self.contents = index.settings, index.notices, index.describe()
        self.recorded = index.recorded
        self._offsets = Offsets(eeg.offsets)
        self._bad_spans = np.empty((0, 2))  # in stamps
        self.streams = [replace(eeg.stream, role="eeg", complete=True)]
        if isinstance(markers, Entry):
            self.streams.append(replace(markers.stream, role="markers", complete=True))
            self._marker_offsets = Offsets(markers.offsets)
            # Two measurements of one clock differ by their errors, which would shift onsets.
            same_host = eeg.stream.hostname and eeg.stream.hostname == markers.stream.hostname
            if same_host and self._marker_offsets.agrees_with(self._offsets):
                self._marker_offsets = self._offsets
        elif markers is not None:
            self.streams.append(marker_stream("events", eeg.stream.id + 1, exact=False))
            self._listed = self._place(markers)

    def _place(self, table: EventTable) -> Chunk:
        """A table's events as markers."""
        first, last = np.nan, np.nan
        for chunk in self._corrected(self._eeg, self._offsets):
            first, last = (chunk.stamps[0] if np.isnan(first) else first), chunk.stamps[-1]
        assert table.seconds is not None
        stamps = table.seconds + (0.0 if table.on_file_clock else first)
        kept = table.stimuli(stamps, first, last, last - first, self.left_out)
        self.notices += table.notices
        self._bad_spans = np.c_[stamps, stamps + table.durations][table.kinds == "bad"]
        if count := int(np.sum(self._bad_spans[:, 1] > self._bad_spans[:, 0])):
            self.blanks = True
            self.note("file-bad", f"Stretches that are marked as bad are left out: {count}.")
        return Chunk(self.streams[1].id, table.labels[None, kept], stamps[kept])

    def _corrected(self, entry: Entry, offsets: Offsets) -> Iterator[Chunk]:
        for chunk, position in _stream_chunks(self._index, entry):
            if entry is self._eeg:
                self.progress = position / self._index.end
            with np.errstate(all="ignore"):
                stamps = offsets.apply(chunk.stamps, position)
            yield Chunk(chunk.stream, chunk.data, stamps)

    def _marker_chunks(self) -> Iterator[Chunk]:
        if isinstance(self._markers, Entry):
            yield from self._corrected(self._markers, self._marker_offsets)
        elif self._markers is not None:
            yield self._listed

    def items(self) -> Iterator[Item]:
        yield from self.streams
        self.open_ids = [stream.id for stream in self.streams]
        size = max(int(min(self._eeg.stream.sfreq, 1e6)), 1)
        last = self.streams[-1]
        markers = _Queue(self._marker_chunks(), last.format != "string" and last.sfreq > 0)
        for chunk in self._corrected(self._eeg, self._offsets):
            for start in range(0, len(chunk.stamps), size):
                piece = _part(chunk, slice(start, start + size))
                # The middle stamp, because one at either end may be wild.
                middle = np.sort(piece.stamps)[len(piece.stamps) // 2]
                yield from markers.until(float(middle) + _LEAD)
                yield replace(
                    piece, data=blank(self.streams[0], piece.data, piece.stamps, self._bad_spans)
                )
        self.progress = 1.0
        if beyond := _count_markers(last, markers.until(np.inf)):
            self.left_out[LeftOut.OUTSIDE] = beyond


def _count_markers(stream: Stream, chunks: Iterator[Chunk]) -> int:
    """A regular stream of numbers has one wherever it changes to a code."""
    if stream.format == "string" or not stream.sfreq:
        return sum(len(chunk.stamps) for chunk in chunks)
    codes = np.nan_to_num(np.concatenate([[0], *(chunk.data[0] for chunk in chunks)]))
    return int(np.count_nonzero((codes[1:] != codes[:-1]) & (codes[1:] != 0)))


class _Queue:
    """Markers that wait for the EEG to come near."""

    def __init__(self, chunks: Iterator[Chunk], keep_order: bool) -> None:
        self._chunks, self._keep_order = chunks, keep_order
        self._heap: list[tuple[float, int, Chunk]] = []
        self._order = count()

    def _fill(self) -> None:
        # A regular stream's stamps may step back between chunks, but its samples are in order.
        while len(self._heap) < (1 if self._keep_order else _LOOK_AHEAD):
            if (chunk := next(self._chunks, None)) is None:
                return
            if not self._keep_order:
                chunk = _part(chunk, np.argsort(chunk.stamps, kind="stable"))
            self._hold(chunk)

    def _hold(self, chunk: Chunk) -> None:
        if len(chunk.stamps):
            first = float(np.fmax(chunk.stamps[0], -np.inf))  # NaN goes at once
            heapq.heappush(self._heap, (first, next(self._order), chunk))

    def until(self, time: float) -> Iterator[Chunk]:
        while True:
            self._fill()
            if not (self._heap and self._heap[0][0] <= time):
                return
            chunk = heapq.heappop(self._heap)[2]
            cut = max(int(np.searchsorted(chunk.stamps, time, "right")), 1)
            self._hold(_part(chunk, slice(cut, None)))
            yield _part(chunk, slice(cut))


class CountedXdf(GridRecording):
    """An XDF stream whose events are listed by sample, so that its stamps play no part."""

    def __init__(self, index: Index, eeg: Entry, table: EventTable) -> None:
        super().__init__(index.path)
        self._index, self._eeg = index, eeg
        self.settings, self.notices, self.contents = index.settings, index.notices, index.describe()
        self.recorded = index.recorded
        self.sfreq, self.n_samples = eeg.stream.sfreq, eeg.count
        self.use_table(table)
        self.declare(eeg.stream.labels, scaled_units(eeg.stream), eeg.stream.types)

    def pieces(self, size: int) -> Iterator[np.ndarray]:
        for chunk, _ in _stream_chunks(self._index, self._eeg):
            for start in range(0, len(chunk.stamps), size):
                yield chunk.data[:, start : start + size].astype(float)

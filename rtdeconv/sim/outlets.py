"""Sending items as real LSL streams."""

from typing import Any

from rtdeconv.base.description import Promises, scaled_units
from rtdeconv.base.items import Chunk, Item, Lost, Stream
from rtdeconv.base.lsl import open_outlet


class Outlets:
    """One outlet for each stream that has begun and has not been lost."""

    def __init__(self, buffered: int = 30) -> None:
        self._buffered = buffered
        self._open: dict[int, Any] = {}

    def __contains__(self, stream: int) -> bool:
        return stream in self._open

    def send(self, item: Item, promises: Promises | None = None) -> None:
        """Open, feed or close an outlet. LSL measures clock offsets by itself."""
        if isinstance(item, Stream):
            # A description whose labels are only the channels' numbers had none.
            numbered = item.labels == tuple(str(n + 1) for n in range(len(item.labels)))
            self._open[item.id] = open_outlet(
                item.name,
                item.type,
                [""] * len(item.labels) if numbered else item.labels,
                item.sfreq,
                item.format,
                units=scaled_units(item),
                types=item.types,
                promises=promises,
                # For an irregular stream, liblsl counts the buffer in hundreds of samples.
                max_buffered=self._buffered if item.sfreq else 360,
            )
        elif isinstance(item, Chunk):
            samples = item.data.T.tolist() if item.data.dtype.kind in "OU" else item.data.T
            self._open[item.stream].push_chunk(samples, item.stamps.tolist())
        elif isinstance(item, Lost):
            self._open.pop(item.stream, None)

    def has_consumer(self, stream: int) -> bool:
        return stream in self._open and self._open[stream].have_consumers()

    def close(self) -> None:
        self._open.clear()  # pylsl closes an outlet when its last reference goes

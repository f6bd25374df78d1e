"""When the streams' data arrived, as a stream of its own, so that a recording keeps it too.

Each sample names a stream by its id, and gives the least delay, from stamp to arrival, among that
stream's chunks of the last quarter second.
"""

import math
from collections.abc import Iterator

import numpy as np

from rtdeconv.base.items import Chunk, ClockOffset, Item, Lost, Stream

NAME = "rtdeconv-arrivals"
EVERY = 0.25  # s


def is_arrivals(stream: Stream) -> bool:
    return (stream.name, stream.format, len(stream.labels)) == (NAME, "double64", 2)


class ArrivalLog:
    """Makes that stream, with an id from `ids`."""

    def __init__(self, ids: Iterator[int]) -> None:
        self._ids = ids
        self._id: int | None = None
        # By stream: when its next sample is due, and the least delay since its last.
        self._kept: dict[int, tuple[float, float]] = {}

    def note(self, item: Item, now: float) -> list[Item]:
        """What follows an item that arrived at `now`, on the receiver's LSL clock."""
        if isinstance(item, Lost):
            self._kept.pop(item.stream, None)
        if not isinstance(item, Chunk) or not item.stamps.size:
            return []
        due, least = self._kept.get(item.stream, (now, math.inf))
        if now > due + EVERY:  # it is from before a pause
            least = math.inf
        least = min(least, now - float(item.stamps[-1]))
        if now < due or not math.isfinite(least):
            self._kept[item.stream] = due, least
            return []
        self._kept[item.stream] = now + EVERY, math.inf
        made: list[Item] = []
        if self._id is None:
            self._id, columns = next(self._ids), (("stream", "delay"), ("", "s"), ("", ""))
            made += [Stream(self._id, NAME, "Timing", 0.0, "double64", *columns)]
            made += [ClockOffset(self._id, now, 0.0)]
        return [*made, Chunk(self._id, np.array([[item.stream], [least]]), np.array([now]))]

"""Where items from all threads are put in one order, for the recording and the analysis alike."""

import threading
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from rtdeconv.base.items import Chunk, Item, Notice

MAX_BACKLOG = 256 * 2**20  # bytes
_OVERHEAD = 500  # of an item's Python objects


class Arrival(NamedTuple):
    item: Item
    time: float
    size: int


class ItemQueue:
    """A queue whose `put` never waits. Past `limit` bytes, chunks are recorded but not queued."""

    def __init__(
        self,
        record: Callable[[Item], None],
        notify: Callable[[Notice], None],
        clock: Callable[[], float],
        limit: int = MAX_BACKLOG,
    ) -> None:
        self.dropped = 0
        self._record, self._notify, self.clock, self._limit = record, notify, clock, limit
        self._queue: deque[Arrival] = deque()
        self._changed = threading.Condition()
        self._bytes = 0
        self._shedding = self._closed = False
        self._eeg: set[int] = set()

    def __len__(self) -> int:
        return len(self._queue)

    def put(self, item: Item) -> bool:
        """Record an item and queue it; False if it will not be analysed."""
        size = _OVERHEAD + (item.data.nbytes + item.stamps.nbytes if type(item) is Chunk else 0)
        with self._changed:
            self._record(item)
            if self._closed:
                return False
            if getattr(item, "role", "") == "eeg":
                self._eeg.add(item.id)  # type: ignore[union-attr]
            if isinstance(item, Chunk) and self._sheds(item):
                self.dropped += 1
                return False
            self._bytes += size
            self._queue.append(Arrival(item, self.clock(), size))
            self._changed.notify()
        return True

    def get(self) -> Arrival | None:
        """Wait for the next item; None once the queue is closed and empty."""
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._closed)
            if not self._queue:
                return None
            arrival = self._queue.popleft()
            self._bytes -= arrival.size
            return arrival

    def waited(self) -> float:
        """How long the oldest queued item has waited."""
        with self._changed:
            return self.clock() - self._queue[0].time if self._queue else 0.0

    def close(self, discard: bool = False) -> None:
        """Queue no more. Recording goes on."""
        with self._changed:
            self._closed = True
            if discard:
                self._queue.clear()
            self._changed.notify_all()

    def _sheds(self, chunk: Chunk) -> bool:
        # Shedding down to half makes one long gap, which costs fewer events than many short ones.
        full = self._bytes > (self._limit / 2 if self._shedding else self._limit)
        if full and not self._shedding:
            message = (
                "The analysis has fallen too far behind and is leaving out EEG; a recording is "
                "not affected. Use fewer channels, or a faster computer."
            )
            self._notify(Notice("overload", message, "error"))
        self._shedding = full
        # Missing EEG shows as a gap, but missing markers would go unseen, so they go last.
        return full and (chunk.stream in self._eeg or self._bytes > 2 * self._limit)

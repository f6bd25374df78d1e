"""Where items from all threads are put in one order, for the recording and the analysis alike."""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from rtdeconv.acq.spill import MAX_SPILL, Spill
from rtdeconv.base.items import Action, Chunk, Item, Notice

MAX_BACKLOG = 256 * 2**20  # bytes
_OVERHEAD = 500  # of an item's Python objects


class Arrival(NamedTuple):
    item: Item
    time: float


@dataclass(slots=True)
class _Slot:
    content: Item | int | None  # the item, its place in the spill, or None once it is taken
    time: float
    size: int  # in memory


class ItemQueue:
    """A queue whose `put` never waits.

    Past half of `limit` bytes, a thread moves EEG to a temporary file of up to `room` bytes. Only
    if that fails, so that `limit` is passed, are chunks recorded but not queued.
    """

    def __init__(
        self,
        record: Callable[[Item], None],
        notify: Callable[[Notice], None],
        clock: Callable[[], float],
        limit: int = MAX_BACKLOG,
        room: int = MAX_SPILL,
    ) -> None:
        self.dropped = 0
        self._record, self._notify, self.clock, self._limit = record, notify, clock, limit
        self._queue: deque[_Slot] = deque()
        self._spill, self._spilling = Spill(room), False
        self._surplus: deque[_Slot] = deque()  # to be moved there
        self._changed = threading.Condition()
        self._bytes = 0
        self._shedding = self._closed = self._gathering = False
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
            self._queue.append(slot := _Slot(item, self.clock(), size))
            if self._bytes > self._limit / 2 and type(item) is Chunk and item.stream in self._eeg:
                self._surplus.append(slot)
                if not self._spilling:
                    self._spilling = True
                    threading.Thread(target=self._move, name="spill", daemon=True).start()
            self._gathering &= type(item) is not Action
            if not self._gathering:
                self._changed.notify()
        return True

    def get(self, gather: float = 0.0) -> Arrival | None:
        """Wait for the next item; None once the queue is closed and empty.

        If none is there, items first collect for `gather` seconds, or until an action comes.
        """
        with self._changed:
            if gather and not self._queue:
                self._gathering = True
                self._changed.wait_for(lambda: self._closed or not self._gathering, gather)
                self._gathering = False
            self._changed.wait_for(lambda: self._queue or self._closed)
            if not self._queue:
                self._spill.close()
                return None
            slot = self._queue.popleft()
            self._bytes -= slot.size
            content, slot.content = slot.content, None
        assert content is not None
        return Arrival(
            self._spill.take(content) if isinstance(content, int) else content, slot.time
        )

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
                self._surplus.clear()
                self._spill.close()
            self._changed.notify_all()

    def _move(self) -> None:
        while True:
            with self._changed:
                self._spilling = bool(self._surplus) and not self._closed
                if not self._spilling:
                    return
                item = (slot := self._surplus.popleft()).content
            if not isinstance(item, Chunk) or (place := self._spill.write(item)) is None:
                continue
            with self._changed:
                if waiting := slot.content is not None:
                    self._bytes -= slot.size - _OVERHEAD
                    slot.content, slot.size = place, _OVERHEAD
            if not waiting:
                self._spill.forget()

    def _sheds(self, chunk: Chunk) -> bool:
        # Shedding down to half makes one long gap, which costs fewer events than many short ones.
        full = self._bytes > (self._limit / 2 if self._shedding else self._limit)
        if full and not self._shedding:
            message = (
                "The analysis is too far behind for memory and disk, and is leaving out EEG; a "
                "recording is not affected. Use fewer channels, or a faster computer."
            )
            self._notify(Notice("overload", message, "error"))
        self._shedding = full
        # Missing EEG shows as a gap, but missing markers would go unseen, so they go last.
        return full and (chunk.stream in self._eeg or self._bytes > 2 * self._limit)

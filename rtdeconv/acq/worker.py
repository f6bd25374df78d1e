"""The thread that feeds the pipeline: first an earlier recording, if any, then the queue."""

import threading
from collections.abc import Callable

from rtdeconv.acq.item_queue import ItemQueue
from rtdeconv.acq.locked_pipeline import LockedPipeline
from rtdeconv.base.errors import RtdeconvError
from rtdeconv.base.items import Action, Notice
from rtdeconv.files.recording import Recording

_ACTION_PATIENCE = 10.0


class Worker:
    """`run` returns once the queue is closed and empty.

    `fed` is called after each live item, and says for how many seconds the next may wait.
    """

    def __init__(
        self,
        pipeline: LockedPipeline,
        queue: ItemQueue,
        earlier: Recording | None,
        notify: Callable[[Notice], None],
        fed: Callable[[], float],
    ) -> None:
        self.resuming = earlier is not None
        self._pipeline, self._queue, self._earlier = pipeline, queue, earlier
        self._notify, self._fed = notify, fed
        self._applied: dict[int, threading.Event] = {}  # by the id() of a submitted action
        self._abandoned = False
        self._lag = 0.0

    @property
    def progress(self) -> float:
        return self._earlier.progress if self._earlier else 1.0

    @property
    def n_pending(self) -> int:
        return len(self._applied)

    def lag(self) -> float:
        """Seconds from an item's arrival to the end of its analysis."""
        return max(self._lag, self._queue.waited())

    def abandon_resume(self) -> None:
        self._abandoned = True

    def submit(self, action: Action, patience: float = _ACTION_PATIENCE) -> bool:
        """Put an action in line, and wait for a while; True once it has been applied."""
        applied = self._applied[id(action)] = threading.Event()
        if not self._queue.put(action):
            del self._applied[id(action)]
            raise RtdeconvError("The analysis has ended.")
        return applied.wait(patience)

    def run(self) -> None:
        if self._earlier and not self._resume(self._earlier):
            return
        slack = 0.0
        while arrival := self._queue.get(slack):
            for notice in self._pipeline.feed(arrival.item):
                self._notify(notice)
            self._lag = self._queue.clock() - arrival.time
            if isinstance(arrival.item, Action) and id(arrival.item) in self._applied:
                self._applied.pop(id(arrival.item)).set()
            slack = self._fed()

    def _resume(self, earlier: Recording) -> bool:
        for item in earlier.items():
            if self._abandoned:
                return False
            self._pipeline.feed(item)  # its notices were given at the time
        for notice in earlier.notices:
            self._notify(notice)
        self.resuming = False
        pipeline = self._pipeline
        message = f"Resumed {earlier.path}, with {pipeline.block_time:.1f} s of EEG in this block."
        if pipeline.paused:
            message += " It was paused, and still is."
        self._notify(Notice("resumed", message, "info", {"block_time": pipeline.block_time}))
        return True

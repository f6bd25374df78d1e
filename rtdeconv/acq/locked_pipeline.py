"""The pipeline, shared between the threads that feed it, solve it and ask about it."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np

from rtdeconv.base.errors import InputError
from rtdeconv.base.items import Action, Chunk, Item, Lost, Notice, Stream
from rtdeconv.base.text import quote
from rtdeconv.core.estimate import Estimate
from rtdeconv.pipeline.blocks import Job
from rtdeconv.pipeline.pipeline import Pipeline
from rtdeconv.pipeline.settings import Settings

_STATUS_PATIENCE = 0.2  # seconds; after that, the status is the last one taken


class _FairLock:
    """A lock that its holder cannot take straight back while another thread waits.

    With a plain one, an analysis that is catching up would shut out updates and commands.
    """

    def __init__(self) -> None:
        self._next, self._held = threading.Lock(), threading.Lock()

    @contextmanager
    def __call__(self, timeout: float = -1) -> Iterator[bool]:
        """Hold it, if it comes free in time, and say whether it did."""
        if held := self._next.acquire(timeout=timeout):
            held = self._held.acquire(timeout=timeout)
            self._next.release()
        try:
            yield held
        finally:
            if held:
                self._held.release()


class LockedPipeline:
    """A `Pipeline` behind locks. One thread feeds it; any may read it.

    Attributes
    ----------
    epoch : int
        Counts resets and new blocks.
    block_time : float
        Seconds of EEG in this block, pauses left out.
    """

    def __init__(self, settings: Settings) -> None:
        self.epoch = self.n_finished = 0
        self.block_time = 0.0
        self._pipe = Pipeline(settings)
        self._lock = _FairLock()
        self._solving = _FairLock()  # for the present sums: from a snapshot until it is published
        self._replacing = threading.Lock()  # while an estimate is published, or the sums replaced
        self._sfreqs: dict[int, float] = {}
        self._status: dict[str, Any] = {"blocks": [], "analysis": self._pipe.status()}

    @property
    def settings(self) -> Settings:
        """The settings, with those that depend on the stream filled in once it has begun."""
        return self._pipe.settings

    @property
    def block(self) -> str:
        return self._pipe.block

    @property
    def paused(self) -> bool:
        return self._pipe.paused

    def feed(self, item: Item) -> list[Notice]:
        if isinstance(item, Action):
            replaces_sums = item.command in ("reset", "block")
        else:
            replaces_sums = isinstance(item, Stream) and item.role == "eeg"
        with self._replacing if replaces_sums else nullcontext(), self._lock():
            if isinstance(item, Chunk):
                if item.stream in self._sfreqs and not self.paused:
                    self.block_time += len(item.stamps) / self._sfreqs[item.stream]
            elif isinstance(item, Lost):
                self._sfreqs.pop(item.stream, None)
            elif isinstance(item, Stream) and item.role == "eeg" and not self._pipe.refusal(item):
                self._sfreqs[item.id] = self.settings.true_sfreq or item.sfreq
            notices = self._pipe.feed(item)
            if self.epoch != self._pipe.epoch:
                self.epoch, self.block_time, self._solving = self._pipe.epoch, 0.0, _FairLock()
            self.n_finished = self._pipe.n_finished
        return notices

    def finish(self) -> list[Notice]:
        with self._lock():
            return self._pipe.finish()

    def check(self, action: Action) -> None:
        with self._lock():
            self._pipe.check(action)

    @contextmanager
    def solving(self, wait: bool = True) -> Iterator[tuple[int, Job] | None]:
        """The epoch and its sums as they are now. They are lent to one thread at a time.

        None before there is EEG, if they were replaced while it waited, or if it may not `wait`.
        Feeding, resets and new blocks all go on meanwhile.
        """
        with (solving := self._solving)(-1 if wait else 0) as held:
            taken = None
            if held:
                with self._lock():
                    job = self._pipe.snapshot() if solving is self._solving else None
                    taken = (self.epoch, job) if job else None
            yield taken

    @contextmanager
    def unreplaced(self, epoch: int) -> Iterator[bool]:
        """Whether these are still the sums. No command replaces them until the context ends."""
        with self._replacing:
            yield epoch == self.epoch

    def work_ahead(self, *, leisure: bool, foresee: bool) -> bool:
        with self._lock():
            chain = self._pipe.chain
            return chain is not None and chain.sums.work_ahead(leisure, foresee)

    def blocks(self) -> dict[str, Estimate]:
        with self._lock():
            return dict(self._pipe.blocks)

    def earlier(self, name: str) -> Estimate:
        blocks = self.blocks()
        if name not in blocks:
            known = ", ".join(map(quote, [*blocks, self.block]))
            raise InputError(f"There is no estimate of a block {quote(name)}. Blocks: {known}.")
        return blocks[name]

    def status(self, fresh: bool = True) -> dict[str, Any]:
        """The fields ``blocks`` and ``analysis``; it does not wait for a busy pipeline."""
        with self._lock(_STATUS_PATIENCE) as held:
            if fresh and held:
                self._status = {"blocks": list(self._pipe.blocks), "analysis": self._pipe.status()}
        return self._status

    def recent_eeg(self) -> tuple[np.ndarray, float] | None:
        with self._lock(_STATUS_PATIENCE) as held:
            return self._pipe.recent_eeg() if held else None

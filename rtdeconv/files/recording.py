"""What all readers of recorded files have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rtdeconv.base.items import Chunk, Item, Notice, Stream


@dataclass(frozen=True)
class Choice:
    """Which parts of a file to read; the arguments of `open_recording`."""

    eeg: str | None = None
    markers: str | None = None
    events: Path | None = None
    sfreq: float | None = None
    want_markers: bool = True


class Recording(ABC):
    """A file as a sequence of items.

    Attributes
    ----------
    streams : list of Stream
        Those that `items` will begin, with their roles.
    settings : dict or None
        The analysis settings, if `rtdeconv run` made the file.
    progress : float
        How far `items` has come, from 0 to 1.
    notices : list of Notice
        What the user should know about the file. Reading may add to them.
    contents : str
        What the file holds, for messages.
    trigger_channel : str or None
        The channel to take onsets from, if the file's events are in one.
    open_ids : list of int
        Streams that `items` has begun, and not reported lost.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.streams: list[Stream] = []
        self.settings: dict[str, Any] | None = None
        self.progress = 0.0
        self.notices: list[Notice] = []
        self.contents = ""
        self.trigger_channel: str | None = None
        self.open_ids: list[int] = []

    @abstractmethod
    def items(self) -> Iterator[Item]:
        """Read the file from its start, a piece at a time."""

    def note(self, kind: str, message: str) -> None:
        """Tell the user of a choice that was made for them."""
        self.notices.append(Notice(kind, message, "info"))


def first_seconds(items: Iterable[Item], duration: float) -> Iterator[Item]:
    """The items up to `duration` seconds of EEG, counted at its nominal rate."""
    rates: dict[int, float] = {}
    for item in items:
        if isinstance(item, Stream) and item.role == "eeg":
            rates[item.id] = item.sfreq
        if isinstance(item, Chunk) and (rate := rates.get(item.stream)):
            left = round(min(duration * rate, 1e18))
            if len(item.stamps) >= left:
                yield Chunk(item.stream, item.data[:, :left], item.stamps[:left])
                return
            duration -= len(item.stamps) / rate
        yield item

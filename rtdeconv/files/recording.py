"""What all readers of recorded files have in common."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rtdeconv.base.channel_kinds import name_kind
from rtdeconv.base.items import Chunk, Item, Notice, Stream
from rtdeconv.base.labels import LeftOut


@dataclass(frozen=True)
class Selection:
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
    left_out : Counter
        How many of the file's events `items` does not give, by the reason.
    blanks : bool
        `items` gives NaN for samples that the file calls bad, and a notice says so.
    acquisition : dict
        What the file says of its EEG, as `Estimate.to_mne` takes it from ``info["acquisition"]``.
    recorded : str
        When it began, in ISO 8601; empty if the file does not say.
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
        self.left_out: Counter[LeftOut] = Counter()
        self.blanks = False
        self.acquisition: dict[str, Any] = {}
        self.recorded = ""
        self.contents = ""
        self.trigger_channel: str | None = None
        self.open_ids: list[int] = []

    @abstractmethod
    def items(self) -> Iterator[Item]:
        """Read the file from its start, a piece at a time."""

    def note(self, kind: str, message: str) -> None:
        """Tell the user of a choice that was made for them."""
        self.notices.append(Notice(kind, message, "info"))

    def warn(self, kind: str, message: str) -> None:
        """Tell the user of something that may make the result wrong."""
        self.notices.append(Notice(kind, message))


def blank(stream: Stream, data: np.ndarray, places: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """`data` with NaN where its samples' `places` lie in one of `spans` (n, 2); triggers stay."""
    spans = spans[(spans[:, 0] <= places.max()) & (spans[:, 1] > places.min())]
    if not len(spans):
        return data
    bad = ((places >= spans[:, :1]) & (places < spans[:, 1:])).any(axis=0)
    described = zip(stream.labels, stream.types, strict=True)
    measured = np.array(["trigger" not in map(name_kind, words) for words in described])
    return np.where(measured[:, None] & bad, np.nan, data)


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

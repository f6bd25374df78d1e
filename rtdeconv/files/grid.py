"""Files whose samples lie on an even grid, and whose events are given by sample."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from rtdeconv.base.description import unique_labels
from rtdeconv.base.items import Chunk, Item, Notice, Stream
from rtdeconv.files.events import Events, EventTable
from rtdeconv.files.recording import Recording

EEG_ID, MARKER_ID = 1, 2
_MAX_PIECE = 1 << 20  # values


def marker_stream(name: str, id: int = MARKER_ID, exact: bool = True) -> Stream:
    layout = ("Markers", 0.0, "string", ("marker",), ("",), ("",))
    return Stream(id, name, *layout, role="markers", exact=exact, complete=True)


class GridRecording(Recording):
    """Gives sample k the stamp k / sfreq, plus the length of all gaps before it."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.sfreq = 0.0
        self.n_samples = 0
        self.gaps: dict[int, int] = {}  # sample -> how many are missing just before it
        self.events: Events | None = None  # if they are known beforehand

    @abstractmethod
    def pieces(self, size: int) -> Iterator[tuple[np.ndarray, Events | None]]:
        """Data (channels, about `size`), each piece with any events found in it."""

    def declare(
        self, labels: Sequence[str], units: Sequence[str], types: Sequence[str], markers: bool
    ) -> None:
        name = self.path.stem
        eeg = Stream(
            EEG_ID,
            name,
            "EEG",
            self.sfreq,
            "double64",
            unique_labels(labels),
            tuple(units),
            tuple(types),
            role="eeg",
            exact=True,
            complete=True,
        )
        self.streams = [eeg, marker_stream(f"{name}-markers")] if markers else [eeg]

    def samples_at(self, times: np.ndarray) -> np.ndarray:
        """Fractional samples at `times` of the file's own clock."""
        return self.samples_after(times)

    def samples_after(self, seconds: np.ndarray) -> np.ndarray:
        """Fractional samples at `seconds` after the first. Times in a gap give its end."""
        starts, shifts = self._shifts()
        positions = seconds * self.sfreq
        segment = np.maximum(np.searchsorted(starts + shifts - 0.5, positions, "right") - 1, 0)
        return np.minimum(positions - shifts[segment], np.append(starts[1:], np.inf)[segment])

    def use_table(self, table: EventTable) -> None:
        """Take the events from a separate table."""
        convert = self.samples_at if table.on_file_clock else self.samples_after
        samples = np.rint(table.samples(convert, self.sfreq))
        inside = (samples >= 0) & (samples < self.n_samples)
        self.notices += table.check_inside(inside, self.n_samples / self.sfreq)
        self.events = Events(samples[inside].astype(np.int64), table.labels[inside]).sorted()

    def report_gaps(self, cause: str) -> None:
        if self.gaps:
            count = len(self.gaps)
            message = (
                f"{self.path} has {count} break{'s' * (count > 1)} ({cause}), the first before "
                f"sample {min(self.gaps)}. Events near a break are left out."
            )
            self.notices.append(Notice("file-gaps", message, details={"count": count}))

    def _shifts(self) -> tuple[np.ndarray, np.ndarray]:
        starts = sorted(self.gaps)
        return np.array([0, *starts]), np.cumsum([0, *(self.gaps[start] for start in starts)])

    def items(self) -> Iterator[Item]:
        starts, shifts = self._shifts()

        def stamps(samples: np.ndarray) -> np.ndarray:
            return (samples + shifts[np.searchsorted(starts, samples, "right") - 1]) / self.sfreq

        yield from self.streams
        self.open_ids = [stream.id for stream in self.streams]
        size = max(min(round(self.sfreq), _MAX_PIECE // len(self.streams[0].labels)), 1)
        start = 0
        for data, events in self.pieces(size):
            stop = start + data.shape[1]
            if self.events is not None:
                events = self.events.between(start, stop)
            if events is not None and len(events.samples):
                yield Chunk(MARKER_ID, events.labels[None], stamps(events.samples))
            self.progress = stop / max(self.n_samples, stop)
            yield Chunk(EEG_ID, data, stamps(np.arange(start, stop)))
            start = stop

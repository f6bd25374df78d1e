"""Files whose samples lie on an even grid, and whose events are given by sample."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from rtdeconv.base.description import unique_labels
from rtdeconv.base.items import Chunk, Item, Notice, Stream
from rtdeconv.files.event_table import EventTable
from rtdeconv.files.events import Events
from rtdeconv.files.recording import Recording, blank
from rtdeconv.files.time_column import Shifts

EEG_ID, MARKER_ID = 1, 2
_MAX_PIECE = 1 << 20  # values


def marker_stream(name: str, id: int = MARKER_ID, exact: bool = True) -> Stream:
    layout = ("Markers", 0.0, "string", ("marker",), ("",), ("",))
    return Stream(id, name, *layout, role="markers", exact=exact, complete=True)


class GridRecording(Recording):
    """Gives sample k the stamp k / sfreq, plus the length of all gaps before it.

    Attributes
    ----------
    gaps : dict
        Sample -> how many are missing just before it: 0 at a join, and less where some repeat.
    bad_spans : (n, 2) array
        The first sample of each stretch that is to be left out, and the one after its last.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.sfreq = 0.0
        self.n_samples = 0
        self.gaps: dict[int, int] = {}
        self.bad_spans = np.empty((0, 2))
        self.events: Events | None = None

    @property
    def duration(self) -> float:
        """Seconds from the first sample to the end, gaps included."""
        return (self.n_samples + sum(self.gaps.values())) / self.sfreq

    @abstractmethod
    def pieces(self, size: int) -> Iterator[np.ndarray]:
        """The data in order, as arrays of (channels, about `size`)."""

    def declare(self, labels: Sequence[str], units: Sequence[str], types: Sequence[str]) -> None:
        """Describe the streams, once the events are known."""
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
        self.streams = [eeg] if self.events is None else [eeg, marker_stream(f"{name}-markers")]

    def samples_at(self, times: np.ndarray) -> np.ndarray:
        """Fractional samples at `times` of the file's own clock."""
        return self.samples_after(times)

    def samples_after(self, seconds: np.ndarray) -> np.ndarray:
        """Fractional samples at `seconds` after the first. Times in a gap give its end."""
        shifts, positions = Shifts(self.gaps), seconds * self.sfreq
        begins = np.maximum.accumulate(shifts.starts + shifts.sizes) - 0.5
        segment = np.maximum(np.searchsorted(begins, positions, "right") - 1, 0)
        ends = np.append(shifts.starts[1:], np.inf)
        return np.minimum(positions - shifts.sizes[segment], ends[segment])

    def use_table(self, table: EventTable) -> None:
        """Take the events, the bad stretches and the joins from a list."""
        convert = self.samples_at if table.on_file_clock else self.samples_after
        places = table.samples(convert, self.sfreq)
        kept = table.stimuli(places, -0.5, self.n_samples - 0.501, self.duration, self.left_out)
        self.notices += table.notices
        self.events = Events(np.rint(places[kept]).astype(np.int64), table.labels[kept]).sorted()
        self.use_marks(table, places)

    def use_marks(self, table: EventTable, places: np.ndarray) -> None:
        """Take only the bad stretches and the joins from a list whose rows are at `places`."""
        spans = np.rint(np.c_[places, places + table.durations * self.sfreq])
        bad = spans[(table.kinds == "bad") & (spans[:, 1] > spans[:, 0])]
        if len(bad):
            self.bad_spans, self.blanks = np.vstack([self.bad_spans, bad]), True
            self.note("file-bad", f"Stretches that are marked as bad are left out: {len(bad)}.")
        joins = spans[table.kinds == "join", 0]
        joins = joins[(joins > 0) & (joins < self.n_samples)].astype(np.int64)
        self.add_gaps(dict.fromkeys(joins.tolist(), 0), "joins between segments")

    def add_gaps(self, gaps: dict[int, int], cause: str) -> None:
        """Note and report those of `gaps` that are new."""
        if gaps := {sample: size for sample, size in gaps.items() if sample not in self.gaps}:
            self.gaps |= gaps
            count = len(gaps)
            message = (
                f"{self.path} has {count} break{'s' * (count > 1)} ({cause}), the first before "
                f"sample {min(gaps)}. Events near a break are left out."
            )
            self.notices.append(Notice("file-gaps", message, details={"count": count}))

    def items(self) -> Iterator[Item]:
        # Only a gap in the stamps shows a break, so each takes at least one sample.
        shifts = Shifts({sample: max(size, 1) for sample, size in self.gaps.items()})

        def stamps(samples: np.ndarray) -> np.ndarray:
            return (samples + shifts.at(samples)) / self.sfreq

        yield from self.streams
        self.open_ids = [stream.id for stream in self.streams]
        eeg = self.streams[0]
        start = 0
        for data in self.pieces(max(min(round(self.sfreq), _MAX_PIECE // len(eeg.labels)), 1)):
            stop = start + data.shape[1]
            if self.events is not None and len((events := self.events.between(start, stop))[0]):
                yield Chunk(MARKER_ID, events.labels[None], stamps(events.samples))
            self.progress = stop / max(self.n_samples, stop)
            samples = np.arange(start, stop)
            yield Chunk(EEG_ID, blank(eeg, data, samples, self.bad_spans), stamps(samples))
            start = stop

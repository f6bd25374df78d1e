"""Recordings with a column for each channel, beside others for times, counts and markers."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from rtdeconv.base.errors import InputError
from rtdeconv.base.text import listing, quote
from rtdeconv.files.counter_column import CounterColumn
from rtdeconv.files.grid import GridRecording
from rtdeconv.files.layout import ColumnLayout
from rtdeconv.files.time_column import Timing, find_timing

_SLOWEST = 50.0  # Hz; a slower rate more likely means that the times are not seconds
_FASTEST = 1e6
_AGREE = 0.01  # rates that differ by more are reported
_NEAR = 0.05  # so far a short run of bursty times may be from the rate that its file states
_TYPES = {"eeg": "", "trigger": "stim", "markers": "stim", "other": "misc"}

Counts = dict[int, np.ndarray]  # the values of each of the layout's counters


class ColumnRecording(GridRecording):
    """The rate, the gaps and the channels that a `ColumnLayout` and its columns give.

    Attributes
    ----------
    channels : list of int
        The columns that are the stream's channels.
    """

    layout: ColumnLayout

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.channels: list[int] = []
        self._timing: Timing | None = None

    def find_grid(
        self,
        blocks: Iterable[tuple[np.ndarray | None, Counts]],
        given: float | None,
        stated: float | None,
        certain: bool,
    ) -> None:
        """Set the rate and the gaps.

        Parameters
        ----------
        blocks : iterable
            The times, if the layout has any, and the counts of all samples in order. Reading them
            must leave `n_samples` set.
        given, stated : float or None
            The rate in Hz according to the user, and to the file.
        certain : bool
            The times are surely in seconds.
        """
        counters = {column: CounterColumn(how) for column, how in self.layout.counters.items()}

        def times() -> Iterator[np.ndarray]:
            for seconds, counts in blocks:
                for column, counter in counters.items():
                    counter.add(counts[column])
                if seconds is not None:
                    yield seconds

        def counted() -> dict[int, int]:
            return max((counter.gaps() for counter in counters.values()), key=len, default={})

        self._timing = find_timing(times(), given or stated, counted)
        if not self.n_samples:
            raise InputError(f"There are no rows of samples. {self.contents}")
        if given and stated and abs(given / stated - 1) > _AGREE:
            self.warn("file-rate", f"--sfreq is {given:g} Hz, but the file states {stated:g} Hz.")
        self._set_rate(given, stated, certain)
        gaps, timed = counted(), self._timing.gaps() if self._timing else {}
        # Times also show the whole cycles that a counter misses.
        gaps |= {row: timed[row] for row in gaps if timed.get(row, 0) > max(gaps[row], 0)}
        self.add_gaps(gaps, f"its counter shows {_describe(gaps.values())}")
        self.add_gaps(timed, "jumps in its time column")

    def _set_rate(self, given: float | None, stated: float | None, certain: bool) -> None:
        sfreq, column = given or stated, self.layout.time
        if column is None:
            if sfreq is None:
                raise InputError(
                    "No rate is stated, and there is no column 'time' in seconds that would show "
                    f"it. Pass --sfreq HZ. {self.contents}"
                )
            self.sfreq = sfreq
            if not given:
                self.note("file-rate", f"The file states a rate of {sfreq:.8g} Hz.")
            return
        heading = f"column {quote(self.layout.labels[column])}"
        if self._timing is None:
            raise InputError(
                f"The {heading} of {self.path} does not rise. A continuous recording is needed, "
                "with its rows in order."
            )
        rate = self._timing.nominal_rate()
        plausible = _SLOWEST <= rate <= _FASTEST
        differs = sfreq is None or abs(sfreq / rate - 1) > _AGREE
        if not plausible and differs and (certain or sfreq is None):
            advice = (
                "Every sample of the raw EEG is needed, in a row of its own. Set the recording "
                "program to save them all."
                if certain
                else "If it is not in seconds, add its unit, as in 'time (ms)'; or pass --sfreq HZ."
            )
            raise InputError(
                f"The {heading} of {self.path} gives a rate of {rate:.6g} Hz. {advice}"
            )
        overruled = not given and stated and plausible and abs(stated / rate - 1) > _NEAR
        self.sfreq = rate if sfreq is None or overruled else sfreq
        if sfreq is None:
            self.note("file-rate", f"The {heading} gives a rate of {rate:.8g} Hz.")
        elif plausible and differs:
            source = "--sfreq is" if given else "The file states"
            self.warn(
                "file-rate",
                f"{source} {sfreq:g} Hz, but the {heading} gives {rate:.6g} Hz. "
                f"{self.sfreq:.6g} Hz is used.",
            )

    def samples_at(self, times: np.ndarray) -> np.ndarray:
        return self._timing.rows_at(times) if self._timing else self.samples_after(times)

    def declare_columns(self, columns: Sequence[int]) -> None:
        """Make channels of those `columns` that hold measurements or codes."""
        layout = self.layout
        self.channels = [column for column in columns if layout.roles[column] in _TYPES]
        types = [_TYPES[layout.roles[column]] for column in self.channels]
        if not {"", "misc"} & set(types):
            raise InputError(f"There is no column of EEG in numbers. {self.contents}")
        labels = [layout.labels[column] for column in self.channels]
        self.declare(labels, [layout.units[column] for column in self.channels], types)
        if self.events is None and types.count("stim") == 1:
            self.trigger_channel = self.streams[0].labels[types.index("stim")]
        if layout.guessed:
            eeg = listing([layout.labels[column] for column in layout.having("eeg")], 40)
            message = (
                f"{self.path} does not name its channels. By their contents, the EEG is in {eeg}. "
                "--channels chooses others."
            )
            self.warn("file-columns", message)


def _describe(sizes: Iterable[int]) -> str:
    sizes = list(sizes)
    parts = {
        "lost sample": sum(size for size in sizes if size > 0),
        "repeated sample": -sum(size for size in sizes if size < 0),
        "restart": sizes.count(0),
    }
    return " and ".join(f"{n} {what}{'s' * (n > 1)}" for what, n in parts.items() if n)

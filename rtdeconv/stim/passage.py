"""A long sound that plays straight through, and the table that says where its events are."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtdeconv.base.errors import InputError
from rtdeconv.base.labels import split_amplitude
from rtdeconv.base.text import argument
from rtdeconv.stim.sequences import MIN_INTERVAL, Listed
from rtdeconv.stim.sound_file import SoundFile

MAX_RATE = 2000  # events in any second
_MOST_IN_PAUSES = 0.1  # of the events with amplitudes; a sound's own table has hardly any there


@dataclass(frozen=True, eq=False)
class Passage:
    """`file` with its events, in the order of time.

    Attributes
    ----------
    onsets, classes, amplitudes : (n,) arrays
        Samples from the start of the sound, indices into `labels`, and factors.
    start : int
        The sample at which playing begins.
    caution : str
        What the operator should check.
    """

    file: SoundFile
    labels: tuple[str, ...]
    onsets: np.ndarray
    classes: np.ndarray
    amplitudes: np.ndarray
    start: int = 0
    caution: str = ""

    def sequences(self) -> tuple[Listed, ...]:
        """One for each label."""
        own = (self.onsets[self.classes == k] / self.file.sfreq for k in range(len(self.labels)))
        return tuple(
            Listed(self.file.seconds / len(at), max(np.diff(at).min(initial=1.0), MIN_INTERVAL))
            for at in own
        )


def table_beside(sound: Path) -> Path:
    """The table that ``rtdeconv speech`` has made of `sound`."""
    for table in (sound.parent / f"{sound.stem}{ending}" for ending in (".tsv", ".csv")):
        if table.is_file():
            return table
    raise InputError(
        f"{sound} has no table of its events beside it. Name one with --events, or make one with: "
        f"rtdeconv speech {argument(str(sound))}"
    )


def make_passage(
    file: SoundFile, events: Path, times: np.ndarray, markers: Iterable[str], start: float
) -> Passage:
    """Check that the rows of the table `events` fit the sound. Times are in seconds."""
    sound, sfreq = file.path, file.sfreq
    if not 0 <= start * sfreq < file.n_samples - 1:
        raise InputError(f"--start-at must lie within the {file.seconds:.1f} s of {sound}.")
    if not len(times):
        raise InputError(f"No row of {events} is a stimulus with a label.")
    if (outside := np.sum(~((times >= 0) & (times <= file.seconds)))) > 0:
        raise InputError(
            f"{outside} of the {len(times)} events in {events} have no time within the "
            f"{file.seconds:.1f} s of {sound}. Check that it is this sound's table, with "
            '"onset" in seconds from its start.'
        )
    samples = np.minimum(np.rint(times * sfreq).astype(int), file.n_samples - 1)
    # A row given twice would be modelled as two stimuli, and halve the response.
    rows = sorted(set(zip(samples.tolist(), markers, strict=True)))
    texts, factors = zip(*(split_amplitude(text) for _, text in rows), strict=True)
    labels = sorted(set(texts))
    index = {label: k for k, label in enumerate(labels)}
    onsets, amplitudes = np.array([sample for sample, _ in rows]), np.array(factors)
    if (onsets[MAX_RATE:] - onsets[:-MAX_RATE] < sfreq).any():
        raise InputError(f"{events} has more than {MAX_RATE} events in one second.")
    scaled, caution = onsets[(amplitudes != 1) & (amplitudes != 0)], ""
    if len(scaled) and (share := file.pauses_at(scaled).mean()) > _MOST_IN_PAUSES:
        caution = (
            f"{share:.0%} of the events with amplitudes in {events} fall where {sound} is silent. "
            "Check that it is this sound's table."
        )
    classes = np.array([index[text] for text in texts])
    return Passage(file, tuple(labels), onsets, classes, amplitudes, round(start * sfreq), caution)

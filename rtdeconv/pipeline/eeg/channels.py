"""Which of a stream's channels are analysed, in what unit and against what reference."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from rtdeconv.base.amplitude import declared_scale, microvolts_per
from rtdeconv.base.channel_kinds import BAD, eeg_channels, name_kind
from rtdeconv.base.description import scaled_units
from rtdeconv.base.errors import InputError
from rtdeconv.base.items import Stream
from rtdeconv.base.text import listing, quote, suggest
from rtdeconv.pipeline.settings import Settings

# Only a counter that surely steps once a sample; one of packets would show gaps that are none.
_COUNTER = re.compile(r"(sample[ _-]?)?(count(er)?|index|number)|samples?", re.I)


def _described(stream: Stream) -> Iterator[tuple[int, tuple[str, str]]]:
    return enumerate(zip(stream.labels, stream.types, strict=True))


def likely_triggers(stream: Stream) -> list[str]:
    """Labels of the channels whose label or type says that they carry triggers."""
    return [words[0] for _, words in _described(stream) if "trigger" in map(name_kind, words)]


def counter_channel(stream: Stream) -> int | None:
    """The channel that says it counts samples."""
    return next((i for i, words in _described(stream) if any(map(_COUNTER.fullmatch, words))), None)


def _lookup(stream: Stream, name: str) -> int | None:
    if name in stream.labels:
        return stream.labels.index(name)
    name = name.strip().casefold()
    alike = [index for index, label in enumerate(stream.labels) if label.casefold() == name]
    if len(alike) == 1:
        return alike[0]
    if name.isdecimal() and 1 <= int(name) <= len(stream.labels):
        return int(name) - 1
    return None


def find_channel(stream: Stream, name: str, flag: str) -> int:
    """The index of a channel given by label, or by number from 1."""
    index = _lookup(stream, name)
    if index is None:
        raise InputError(
            f"{flag}: {quote(stream.name)} has no channel {quote(name)}."
            f"{suggest(name, stream.labels)} Its channels, numbered from 1, are "
            f"{listing(stream.labels, 80)}."
        )
    return index


def _find_all(stream: Stream, names: Sequence[str], flag: str) -> list[int]:
    found: list[int] = []
    for name in names:
        ends = re.fullmatch(r"(\d+)-(\d+)", name)
        if ends and name not in stream.labels:
            first, last = sorted(find_channel(stream, end, flag) for end in ends.groups())
            found += range(first, last + 1)
        else:
            found.append(find_channel(stream, name, flag))
    return list(dict.fromkeys(found))


def _find_pair(stream: Stream, text: str) -> tuple[int, int]:
    cuts = [index for index, character in enumerate(text) if character == "-"]
    if not cuts:
        raise InputError(f"--bipolar: write {quote(text)} as two channels, such as Cz-M1.")
    # Labels may hold hyphens themselves.
    whole = (c for c in cuts if None not in map(_lookup, [stream] * 2, (text[:c], text[c + 1 :])))
    cut = next(whole, cuts[0])
    plus, minus = (find_channel(stream, end, "--bipolar") for end in (text[:cut], text[cut + 1 :]))
    if plus == minus:
        raise InputError(f"--bipolar: {quote(text)} takes a channel from itself.")
    return plus, minus


class Montage:
    """Picks electrodes from a stream (`pick`), and later combines them into channels (`mix`).

    Attributes
    ----------
    electrodes, names : list of str
        Labels of the rows that `pick` and `mix` return.
    """

    def __init__(self, stream: Stream, settings: Settings) -> None:
        eeg = eeg_channels(stream)
        if settings.trigger_channel is not None:
            trigger = find_channel(stream, settings.trigger_channel, "--trigger-channel")
            eeg = [index for index in eeg if index != trigger]
        pairs = list(dict.fromkeys(_find_pair(stream, text) for text in settings.bipolar))
        self._average = [name.casefold() for name in settings.reference] == ["average"]
        reference = [index for index in eeg if stream.types[index] != BAD]
        if not self._average:
            reference = _find_all(stream, settings.reference, "--reference")
        singles = _find_all(stream, settings.channels, "--channels")
        if not singles and not pairs:
            singles = [index for index in eeg if self._average or index not in reference]
        if not singles and not pairs:
            raise InputError(
                f"{quote(stream.name)} has no EEG channel among {listing(stream.labels)}. "
                "Name the ones to analyse with --channels."
            )
        if self._average and len(reference) < 2:
            raise InputError("--reference average needs at least two EEG channels.")
        if len(reference) == 1 and reference[0] in singles:
            raise InputError(
                f"{quote(stream.labels[reference[0]])} is the reference, so it would be zero. "
                "Leave it out of --channels."
            )

        used = list(dict.fromkeys([*singles, *reference, *(i for pair in pairs for i in pair)]))
        self._used = np.array(used)
        self._n_singles = len(singles)
        self._reference = [used.index(index) for index in reference]
        self._plus, self._minus = ([used.index(pair[side]) for pair in pairs] for side in (0, 1))
        override = microvolts_per(settings.unit or "")
        units = scaled_units(stream)
        self._scale = np.array([[override or declared_scale(units[i])] for i in used])
        self._keeps_offsets = not settings.highpass
        self._rest = np.zeros((len(reference), 1))
        self.electrodes = [stream.labels[index] for index in used]
        self.names = self.electrodes[: len(singles)]
        self.names += [f"{stream.labels[plus]}-{stream.labels[minus]}" for plus, minus in pairs]

    def pick(self, data: np.ndarray) -> np.ndarray:
        """A new array of the electrodes in µV, with NaN for samples that are no measurement."""
        with np.errstate(over="ignore", invalid="ignore"):
            picked = data[self._used] * self._scale
        if not np.abs(picked).max() < 1e15:
            picked[~(np.abs(picked) < 1e15)] = np.nan
        return picked

    def mix(self, electrodes: np.ndarray) -> np.ndarray:
        """The channels. One is NaN where an electrode that it needs is."""
        singles = electrodes[: self._n_singles]
        if self._reference:
            rows = electrodes[self._reference]
            singles = singles - (self._mean_of_good(rows) if self._average else rows.mean(axis=0))
        if not self._plus:
            return singles
        return np.vstack([singles, electrodes[self._plus] - electrodes[self._minus]])

    def _mean_of_good(self, rows: np.ndarray) -> np.ndarray:
        """The average reference goes on without a bad electrode, and without a step."""
        mean = rows.mean(axis=0)
        whole = ~np.isnan(mean)
        rest = self._rest
        if not whole.all():
            if self._keeps_offsets:
                latest = np.maximum.accumulate(np.where(whole, np.arange(len(whole)), -1))
                rest = np.where(latest >= 0, rows[:, latest], rest)
            good = np.maximum((~np.isnan(rows)).sum(axis=0), 1)
            mean = np.nansum(rows - rest, axis=0) / good + rest.mean(axis=0)
        if self._keeps_offsets and whole.any():
            self._rest = rows[:, np.flatnonzero(whole)[-1:]]
        return mean

    def channels_of(self, electrode: int) -> list[int]:
        """The channels that a bad electrode spoils."""
        spoiled = [electrode] if electrode < self._n_singles else []
        if electrode in self._reference and not self._average:
            spoiled = list(range(self._n_singles))
        pairs = enumerate(zip(self._plus, self._minus, strict=True), self._n_singles)
        return spoiled + [channel for channel, pair in pairs if electrode in pair]

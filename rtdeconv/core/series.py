"""One subject's responses at several levels: waves that are followed down, and a threshold."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from rtdeconv.base.errors import InputError
from rtdeconv.base.labels import to_label
from rtdeconv.base.stimulus import split_level
from rtdeconv.base.text import listing, quote, suggest
from rtdeconv.core.estimate import (
    Estimate,
    Interpeak,
    Peak,
    channel_names,
    conditions_of,
    doubted,
    interpeak,
)
from rtdeconv.core.following import Rung, follow
from rtdeconv.core.options import Options, check_number
from rtdeconv.core.peaks import in_order
from rtdeconv.core.threshold import Threshold

MAX_LEVELS = 200
_LEVEL_LIMIT = 200.0  # dB, to either side of zero


@dataclass(frozen=True)
class _Class:
    """One class of one level's estimate."""

    estimate: Estimate
    index: int

    def decision(self, channel: int | None) -> str:
        """On one channel, or over all."""
        joint = self.estimate.joint_decision
        if channel is None and joint is not None:
            return str(joint[self.index])
        words = _decisions(self.estimate)[self.index]
        if channel is not None:
            return str(words[channel])
        usable = set(words[np.isfinite(self.estimate.data[self.index]).all(axis=1)])
        return "present" if "present" in usable else "absent" if usable == {"absent"} else "open"


def _decisions(estimate: Estimate) -> np.ndarray:
    if estimate.decision is not None:  # older results have none
        return np.asarray(estimate.decision)
    return np.where(np.asarray(estimate.detected), "present", "open")


class Series:
    """Responses of one subject at several levels.

    Classes belong together if their labels are the same but for a level, as "click" and
    "click 40dBnHL" are. Each wave is sought where the louder levels make it plausible.

    Parameters
    ----------
    estimates : dict
        An `Estimate` with statistics for each level in dB, all in one unit. Where classes of one
        estimate differ in level only, the one that was played at this level is taken.
    waves, stimulus : dict or None
        As for `deconvolve`. By default, those of the settings that an estimate came with.

    Attributes
    ----------
    levels : list of float
        From the highest down.
    labels : list of str
        The classes, without their levels.
    peaks, interpeak : dict
        For each level, a list like `Estimate.peaks`, and one like `Estimate.interpeak`.

    Examples
    --------
    >>> rng, times = np.random.default_rng(0), np.arange(100) / 8000
    >>> onsets = np.cumsum(rng.integers(120, 240, 600))
    >>> def record(size, latency):
    ...     eeg = rng.normal(size=onsets[-1] + 200)
    ...     eeg[onsets[:, None] + np.arange(100)] += size * np.exp(-((times - latency) * 2000) ** 2)
    ...     return deconvolve(eeg, onsets, 8000, tmax=0.012, labels="click", statistics=True)
    >>> series = Series({60: record(1, 0.006), 40: record(0.6, 0.007), 20: record(0, 0)})
    >>> [(peak.name, round(peak.latency, 3)) for peak in series.peaks[40]]
    [('V', 0.007)]
    >>> print(series.threshold("click"))
    40 dB or lower; undecided below
    """

    def __init__(
        self, estimates: Mapping[float, Estimate], *, waves: Any = None, stimulus: Any = None
    ) -> None:
        _check(estimates)
        self.levels = sorted(estimates, reverse=True)
        self._channels = channel_names(estimates[self.levels[0]])
        self._classes: dict[str, dict[float, _Class]] = {}
        options = {}
        for level in self.levels:
            estimate = estimates[level]
            for name, index in _classes_at(level, estimate).items():
                self._classes.setdefault(name, {})[level] = _Class(estimate, index)
            stored = estimate.info.get("settings") or {}
            options[level] = Options(
                waves=stored.get("waves") if waves is None else waves,
                stimulus=stored.get("stimulus") if stimulus is None else stimulus,
            )
        self.labels = sorted(self._classes)

        found: dict[float, list[Peak]] = {level: [] for level in self.levels}
        for name, classes in self._classes.items():
            for channel in range(len(self._channels)):
                rungs, silent = [], False
                for level, each in classes.items():
                    decision = each.decision(channel)
                    present, silent = decision == "present", silent or decision == "absent"
                    if present or not silent:
                        where = each.estimate, each.index, channel
                        rungs.append(Rung(level, *where, options[level], present))
                conflicts = self.threshold(name, channel).conflicts
                for rung, peaks in zip(rungs, follow(rungs), strict=True):
                    found[rung.level] += map(doubted, peaks) if rung.level in conflicts else peaks
        self.peaks: dict[float, list[Peak]] = {k: in_order(v) for k, v in found.items()}
        self.interpeak: dict[float, list[Interpeak]] = {
            level: interpeak(peaks) for level, peaks in self.peaks.items()
        }

    def threshold(self, label: object = None, channel: int | str | None = None) -> Threshold:
        """The lowest level with a response, in dB.

        It is ``-inf`` or ``inf`` if it lies outside the levels tried, and NaN if they leave it
        open. Its `status` says which, and printing it gives that in words.

        Parameters
        ----------
        label : str
            The class, with or without a level. It may be left out if there is only one.
        channel : int, str or None
            A name, or an index from 0. By default, all channels decide together.

        Examples
        --------
        >>> onsets = np.cumsum(np.random.default_rng(0).integers(20, 40, 600))
        >>> eeg = np.random.default_rng(1).normal(size=onsets[-1] + 20)
        >>> eeg[onsets + 5] += 1
        >>> loud = deconvolve(eeg, onsets, 1000, tmax=0.015, statistics=True)
        >>> Series({60: loud}).threshold()
        <Threshold: at or below 60 dB, the lowest level tried>
        """
        classes, column = self._classes[self._name(label)], self._column(channel)
        return Threshold({level: each.decision(column) for level, each in classes.items()})

    def _name(self, label: object) -> str:
        if label is None and len(self.labels) == 1:
            return self.labels[0]
        if label is None:
            raise InputError(f"Name one of the classes: {listing(self.labels)}.")
        text = to_label(label)
        if (name := text if text in self._classes else split_level(text)[0]) not in self._classes:
            hint = suggest(name, self.labels) or f" It has {listing(self.labels)}."
            raise InputError(f"The series has no class {quote(text)}.{hint}")
        return name

    def _column(self, channel: int | str | None) -> int | None:
        if channel is None:
            return None
        if channel in self._channels:
            return self._channels.index(str(channel))
        if isinstance(channel, Integral) and 0 <= channel < len(self._channels):
            return int(channel)
        raise InputError(
            f"The series has no channel {channel!r}. Give an index from 0 to "
            f"{len(self._channels) - 1}, or one of {listing(self._channels)}."
        )


def _check(estimates: Any) -> None:
    if not isinstance(estimates, Mapping) or not 1 <= len(estimates) <= MAX_LEVELS:
        raise InputError(
            f"A Series takes a dict of 1 to {MAX_LEVELS} estimates by their levels in dB, such as "
            "{60: loud, 40: soft}."
        )
    channels: list[str] = []
    for level, estimate in estimates.items():
        check_number("A level (dB)", level, -_LEVEL_LIMIT, _LEVEL_LIMIT)
        if not isinstance(estimate, Estimate):
            raise InputError(
                f"Level {level:g} needs one Estimate, not a {type(estimate).__name__}. "
                "analyze and load give a list of them, one for each block."
            )
        if any(field is None for field in (estimate.detected, estimate.stderr, estimate.noise)):
            raise InputError(
                f"The estimate at {level:g} dB has no statistics. Make it with statistics=True, "
                "and store it as .npz or .mat."
            )
        if (channels := channels or channel_names(estimate)) != channel_names(estimate):
            raise InputError(
                f"Every level needs the same channels, but {level:g} dB has "
                f"{listing(channel_names(estimate))} and another {listing(channels)}."
            )


def _classes_at(level: float, estimate: Estimate) -> dict[str, int]:
    """The index of each class, by its label without the level."""
    alike: dict[str, dict[int, float | None]] = {}
    for index, condition in enumerate(conditions_of(estimate)):
        alike.setdefault(split_level(estimate.labels[index])[0], {})[index] = condition.level
    chosen = {}
    for name, levels in alike.items():
        fitting = [index for index in levels if len(levels) == 1 or levels[index] == level]
        # In results of the first release, the first level is not known.
        fitting = fitting or [index for index in levels if levels[index] is None]
        if len(fitting) != 1:
            raise InputError(
                f"It is not clear which of {listing([estimate.labels[k] for k in levels])} is the "
                f"response at {level:g} dB. Give each level as its label does."
            )
        chosen[name] = fitting[0]
    return chosen

"""An estimate's traces as a few numbers each, whose noise is independent and of known size."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from rtdeconv.core.estimate import Estimate
from rtdeconv.pipeline.presets import PRESETS

_COSINES = 48  # over the detection range: up to 1.3 kHz in 18 ms
_SMOOTHED_OVER = 60  # squares that go into each value of the noise's spectrum, about
# Where the filters have emptied the noise they have emptied the response too, so the spectrum is
# not followed below these shares of its peak, on the low side and on the high.
_FLOORS = 0.4, 0.02
# A trace's own figure for its noise is uncertain by a third. Within this factor of what its events
# predict, the two are averaged; beyond it, the higher counts.
_USUAL_NOISE = 2.0
_LASTING = 0.1  # of `smallest`: errors that no averaging removes, such as leaks between classes
# A tone's artifact and microphonic lie above this share of its frequency, and wave V mostly below
# this many Hz.
_BELOW_TONE, _WAVE_V = 0.6, 300.0
_RINGING = 3.0  # times the power below that, noise and all, from which a trace is mostly those


@dataclass(frozen=True)
class Evidence:
    """J levels of one sound and ear, as F cosines over the latencies in `span`."""

    levels: np.ndarray  # (J,) dB
    traces: np.ndarray  # (J, F)
    variances: np.ndarray  # (J,) the noise of a trace's cosine is its variance times `colour`
    colour: np.ndarray  # (F,)
    span: tuple[float, float]  # s
    smallest: float  # RMS of a response that barely matters
    per_event: float  # the variance that one event would leave


def cosines(times: np.ndarray, span: tuple[float, float], count: int) -> np.ndarray:
    """(count, times): takes a trace to numbers whose squares add up to its variance in `span`."""
    edges = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])
    place = (np.clip(edges, *span) - span[0]) / (span[1] - span[0])
    turns = np.pi * np.arange(1, count + 1)[:, None]
    return np.sqrt(2) * np.diff(np.sin(turns * place)) / turns


class Readings:
    """What the search reads from one estimate, which must have statistics."""

    def __init__(self, estimate: Estimate) -> None:
        self._estimate = estimate
        self.rows = {label: k for k, label in enumerate(estimate.labels)}
        settings = estimate.info.get("settings") or {}
        smallest = settings.get("smallest")
        if not isinstance(smallest, int | float):
            smallest = PRESETS.get(str(settings.get("preset")), PRESETS["abr"])["smallest"]
        self._smallest = float(smallest)
        times = estimate.times
        first, last = settings.get("detect_range") or (0, np.inf)
        last = min(last, float(times[-1]))
        self._span = max(first, float(times[0]), last / 20), last

    def events(self, label: str) -> tuple[int, int]:
        """How many of a class's events were used, and how many were played."""
        estimate, k = self._estimate, self.rows[label]
        used = played = int(estimate.n_events[k])
        if estimate.n_rejected is not None:
            played += int(estimate.n_rejected[k].min())
        return used, played + (0 if estimate.n_skipped is None else int(estimate.n_skipped[k]))

    def decision(self, label: str) -> str:
        decisions = self._estimate.joint_decision
        return "open" if decisions is None else str(decisions[self.rows[label]])

    def best_channel(self, labels: Sequence[str]) -> int:
        """The one that shows these classes' responses best, among those with the most traces."""
        rows = [self.rows[label] for label in labels if label in self.rows]
        if not rows or self._estimate.p_value is None:
            return 0
        usable = self._usable[rows]
        p_values = np.nan_to_num(self._estimate.p_value[rows], nan=1.0)
        shown = -np.log(np.maximum(p_values, 1e-300)).sum(axis=0)
        return int(np.argmax(np.where(usable.sum(0) >= 0.75 * usable.sum(0).max(), shown, -1)))

    def rings(self, label: str, channel: int, frequency: float | None) -> bool:
        """Whether what was detected is mostly faster than a nerve's answer to this sound."""
        estimate, k = self._estimate, self.rows.get(label)
        if k is None or not self._usable[k, channel] or self.decision(label) != "present":
            return False
        assert estimate.residual_noise is not None
        trace, times = estimate.data[k, channel], estimate.times
        slow = np.sum((self._cosines[: self._kept(frequency)] @ trace) ** 2)
        fast = trace[(self._span[0] <= times) & (times <= self._span[1])].var() - slow
        return bool(fast > _RINGING * (slow + estimate.residual_noise[k, channel] ** 2))

    def evidence(
        self, levels: Mapping[str, float], channel: int, frequency: float | None
    ) -> Evidence | None:
        """Of the classes in `levels` that have a trace and a figure for its noise; None if none."""
        estimate, usable = self._estimate, self._usable[:, channel]
        labels = [x for x in levels if x in self.rows and usable[self.rows[x]]]
        if not labels or estimate.noise is None or estimate.residual_noise is None:
            return None
        counts = estimate.n_events if estimate.n_used is None else estimate.n_used[:, channel]
        counts = np.maximum(counts, 1)
        own = estimate.residual_noise[:, channel].astype(float) ** 2
        per_event = float(np.median((own * counts)[usable]))
        usual = per_event / counts
        middle = np.sqrt(np.maximum(own, usual / _USUAL_NOISE) * usual)
        variances = np.where(own > _USUAL_NOISE * usual, own, middle)
        colour = self._colour(estimate.noise[usable, channel] / np.sqrt(own[usable, None]))

        kept = self._kept(frequency)
        rows = [self.rows[label] for label in labels]
        return Evidence(
            np.array([levels[label] for label in labels]),
            estimate.data[rows, channel] @ self._cosines[:kept].T,
            variances[rows] + (_LASTING * self._smallest) ** 2,
            colour[:kept],
            self._span,
            self._smallest,
            per_event,
        )

    def _kept(self, frequency: float | None) -> int:
        """How many cosines lie below the sound's own frequencies."""
        if frequency is None:
            return len(self._cosines)
        highest = max(_BELOW_TONE * frequency, _WAVE_V)
        return min(len(self._cosines), max(int(2 * highest * (self._span[1] - self._span[0])), 3))

    @cached_property
    def _usable(self) -> np.ndarray:
        """(K, C) whether there is a trace, with noise."""
        estimate = self._estimate
        if estimate.noise is None or estimate.residual_noise is None:
            return np.zeros(estimate.data.shape[:2], bool)
        whole = np.isfinite(estimate.data + estimate.noise).all(axis=2)
        return whole & np.isfinite(estimate.residual_noise) & (estimate.residual_noise > 1e-100)

    @cached_property
    def _cosines(self) -> np.ndarray:
        times = self._estimate.times
        inside = int(np.sum((self._span[0] <= times) & (times <= self._span[1])))
        return cosines(times, self._span, int(np.clip(inside - 1, 3, _COSINES)))

    def _colour(self, noise: np.ndarray) -> np.ndarray:
        """The spectrum of plus-minus traces, each in units of its residual noise."""
        power = np.mean((noise @ self._cosines.T) ** 2, axis=0)
        width = np.clip(_SMOOTHED_OVER / (3.5 * len(noise)), 0.7, 4.0)
        power = gaussian_filter1d(power, width) + 1e-30
        # Few traces show the spectrum's shape, but their residual noise knows its height better.
        power /= power.sum() ** (width / 4)
        floors = np.where(np.arange(len(power)) < power.argmax(), *_FLOORS)
        return np.maximum(power, floors * power.max())

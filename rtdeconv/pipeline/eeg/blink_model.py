"""A subject's blink, as learnt from their own, and its fit to a new one.

A window is (n_electrodes, n) smooth samples around a blink's peak. Blinks differ in size, in
time, and in how long the lids take to close and to open, so those four are fitted. The spread
over the electrodes is the template's.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

FEWEST = 3  # blinks in a template; with fewer, it adds more noise than a repair costs
_KEPT = 40  # blinks, the newest, so that the template follows the subject
_STRANGERS = 8  # deflections that fitted no template, among which a new one may be found
_ALIKE = 0.9  # correlation between the blinks that found a template
_RESIDUE = 1.6  # times the usual RMS; beyond about this, samples do more harm than good
_FAINT = 0.02  # of the template's peak; a blink ends where it stays below this
_SKIRT = 0.1  # s to each side of that, from which the fit knows the baseline
_ENDS = 0.08  # s at each end of a window that are taken to hold no blink
_STEPS = 6
# The size, the shift in s, and the pace before and after the peak.
_START = np.array([1.0, 0.0, 1.0, 1.0])
_LEAST, _MOST = np.array([0.25, -0.06, 0.55, 0.55]), np.array([3.0, 0.06, 1.7, 1.7])


class Fit(NamedTuple):
    blink: np.ndarray  # like the window
    example: np.ndarray  # the window, brought to the template's size and time
    fits: np.ndarray  # by electrode: what is left of the blink is like the usual EEG
    alone: bool  # so is the rest of the window


def detrended(values: np.ndarray) -> np.ndarray:
    """Without the best straight line along the last axis."""
    ramp = np.linspace(-1, 1, values.shape[-1])
    return (
        values - values.mean(-1, keepdims=True) - (values @ ramp / (ramp @ ramp))[..., None] * ramp
    )


class Template:
    """The mean of some windows at `times`, kept only where it stands clear of their scatter."""

    def __init__(self, times: np.ndarray, examples: np.ndarray) -> None:
        self._times, step = times, times[1] - times[0]
        mean = examples.mean(axis=0)
        error = np.median(examples.var(axis=0), axis=1, keepdims=True) / max(len(examples) - 1, 1)
        power = gaussian_filter1d(mean**2, _ENDS / 2 / step) + 1e-12
        mean *= np.maximum(1 - 4 * error / power, 0)
        size = np.linalg.norm(mean, axis=0)
        first, last = times[size >= _FAINT * size.max()][[0, -1]]
        self._span = (times >= first - _SKIRT) & (times <= last + _SKIRT)
        inward = np.minimum(times - times[self._span][0], times[self._span][-1] - times)
        self._shape = CubicSpline(times, mean * np.clip(inward / _SKIRT, 0, 1), axis=1)

    def fit(self, window: np.ndarray, usual: np.ndarray) -> Fit:
        """By Gauss-Newton steps. `usual` is each electrode's RMS, and infinite to ignore it."""
        span, scale, values = self._span, usual[:, None], _START
        times, target = self._times[span], detrended(window[:, span]) / scale
        for _ in range(_STEPS):
            size, shift = values[:2]
            pace = np.where(times < shift, *values[2:])
            at = np.clip((times - shift) * pace, *self._times[[0, -1]])
            shape, slope = self._shape(at), size * self._shape(at, 1)
            sides = np.minimum(times - shift, 0), np.maximum(times - shift, 0)
            terms = detrended(np.stack([shape, -pace * slope, *(s * slope for s in sides)])) / scale
            miss = (target - size * terms[0]).ravel()
            step = np.linalg.lstsq(terms.reshape(4, -1).T, miss, rcond=None)[0]
            values = np.clip(values + step, _LEAST, _MOST)
        size, shift, *paces = values
        times, ends = self._times, self._times[[0, -1]]
        at = np.clip((times - shift) * np.where(times < shift, *paces), *ends)
        blink = (
            size * self._shape(at) * np.clip(np.abs(times - ends[:, None]) / _ENDS, 0, 1).prod(0)
        )
        back = np.clip(shift + times / np.where(times < 0, *paces), *ends)
        example = levelled(times, CubicSpline(times, window, axis=1)(back)) / size
        rest, limit = window - blink, _RESIDUE * usual
        fits = detrended(rest[:, span]).std(axis=1) <= limit
        return Fit(blink, example, fits, bool(np.median(detrended(rest).std(axis=1) / limit) < 1.5))


def levelled(times: np.ndarray, window: np.ndarray) -> np.ndarray:
    """Without the line through its two ends."""
    early, late = times < times[0] + _ENDS, times > times[-1] - _ENDS
    first, last = (window[:, end].mean(axis=1, keepdims=True) for end in (early, late))
    progress = (times - times[early].mean()) / (times[late].mean() - times[early].mean())
    return window - first - (last - first) * progress


class BlinkModel:
    """Learns from the windows that it is shown, which are sampled at `times`."""

    def __init__(self, times: np.ndarray) -> None:
        self._times = times
        self._template: Template | None = None
        self._examples: deque[np.ndarray] = deque(maxlen=_KEPT)
        self._strangers: deque[np.ndarray] = deque(maxlen=_STRANGERS)
        self._misses = 0  # in a row

    def explain(self, window: np.ndarray, usual: np.ndarray) -> np.ndarray | None:
        """The blink in a window, and zero on electrodes where it does not fit; None if it is none.

        It is judged on the electrode where it stands out most.
        """
        clearest = np.argmax(np.ptp(window, axis=1) / usual)
        whole = np.isfinite(usual)
        if self._template and (fit := self._template.fit(window, usual)).fits[clearest]:
            self._misses = 0
            if fit.alone:
                known = np.mean(self._examples, axis=0)
                self._learn([np.where((fit.fits & whole)[:, None], fit.example, known)])
            return fit.blink * (fit.fits & whole)[:, None]
        self._misses += 1
        self._strangers.append(levelled(self._times, window))
        if self._template is None or self._misses >= _STRANGERS:
            self._found(usual)
        return None

    def _found(self, usual: np.ndarray) -> None:
        """Begin a template, if enough strangers are like the newest."""
        newest = self._strangers[-1]
        like = Template(self._times, newest[None])
        examples = [like.fit(each, usual).example for each in self._strangers]
        scaled = [(each / usual[:, None]).ravel() for each in examples]
        with np.errstate(invalid="ignore"):  # a flat one is like none
            alike = np.corrcoef(scaled, scaled[-1])[-1, :-1] > _ALIKE
        if alike.sum() >= FEWEST:
            self._examples.clear()
            self._strangers.clear()
            self._misses = 0
            self._learn([each for each, kept in zip(examples, alike, strict=True) if kept])

    def _learn(self, examples: list[np.ndarray]) -> None:
        self._examples.extend(examples)
        self._template = Template(self._times, np.array(self._examples))

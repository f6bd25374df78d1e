"""The window, the options of a deconvolution, and their limits."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Literal

import numpy as np

from rtdeconv.base.errors import InputError
from rtdeconv.base.text import suggest

SOLVERS = ("fast", "irsa", "direct", "average")
MAX_CHANNELS = 256
MAX_CLASSES = 64
MAX_WINDOW = 131_072  # samples
MAX_LATENCY = 30.0  # seconds either side of the onset
MAX_DELAY = 120.0  # seconds
MAX_SUMS_BYTES = 1 << 30
REPAIR_FROM = 0.3  # seconds; a shorter window loses little by dropping whole events


def check_number(name: str, value: Any, low: float, high: float = math.inf) -> None:
    """Refuse anything but a finite number from `low` to `high`."""
    number = isinstance(value, Real) and not isinstance(value, bool)
    if not (number and math.isfinite(value) and low <= value <= high):
        bounds = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be a number {bounds}, not {value!r}.")


def check_reject(reject: Any) -> None:
    """Refuse anything but None, "auto" or a positive amplitude."""
    if reject is None or (isinstance(reject, str) and reject == "auto"):
        return
    if isinstance(reject, bool) or not isinstance(reject, Real) or not float(reject) > 0:
        raise InputError(f"reject must be an amplitude above zero or 'auto', not {reject!r}.")


def _check_range(name: str, value: Any) -> None:
    try:
        start, stop = value
    except (TypeError, ValueError):
        raise InputError(f"{name} must be two times in seconds, not {value!r}.") from None
    check_number(f"The start of {name}", start, -MAX_LATENCY, MAX_LATENCY)
    check_number(f"The end of {name}", stop, -MAX_LATENCY, MAX_LATENCY)
    if start >= stop:
        raise InputError(f"{name} must end after it starts, not run from {start:g} to {stop:g} s.")


@dataclass(frozen=True)
class Window:
    """The lags `first` to ``first + length - 1``, in samples from the onset."""

    sfreq: float
    first: int
    length: int

    @classmethod
    def between(cls, sfreq: float, tmin: float, tmax: float) -> "Window":
        """The window from `tmin` to `tmax` inclusive, if it makes sense."""
        check_number("sfreq (Hz)", sfreq, 1e-3, 1e6)
        check_number("tmin (seconds)", tmin, -MAX_LATENCY, MAX_LATENCY)
        check_number("tmax (seconds)", tmax, -MAX_LATENCY, MAX_LATENCY)
        if tmax <= tmin:
            raise InputError(
                f"The window is empty: tmax ({tmax:g} s) must exceed tmin ({tmin:g} s)."
            )
        first, last = round(float(tmin * sfreq)), round(float(tmax * sfreq))
        length = last - first + 1
        if not 2 <= length <= MAX_WINDOW:
            raise InputError(
                f"The window from tmin={tmin:g} to tmax={tmax:g} s holds {length:,} samples at "
                f"{sfreq:g} Hz; it must hold 2 to {MAX_WINDOW:,}. Times are in seconds."
            )
        return cls(float(sfreq), first, length)

    @property
    def times(self) -> np.ndarray:
        return np.arange(self.first, self.first + self.length) / self.sfreq

    def span(self, start: float, stop: float) -> slice:
        """The part of the window between two latencies, inclusive."""
        low = round(start * self.sfreq) - self.first
        high = round(stop * self.sfreq) - self.first + 1
        return slice(min(max(low, 0), self.length), min(max(high, 0), self.length))


@dataclass(frozen=True, kw_only=True)
class Options:
    """What `Deconvolver` takes by keyword, and describes. The defaults are plain least squares."""

    solver: str = "fast"
    reject: float | Literal["auto"] | None = None
    reject_margin: float = 0.2
    repair: bool | None = None
    weighting: bool = False
    whiten: bool = False
    forget: float | None = None
    subspace: float | None = None
    statistics: bool = False
    detect_range: tuple[float, float] | None = None
    nuisance: np.ndarray | None = None
    alpha: float = 0.01
    waves: Mapping[str, tuple[float, float] | None] | None = None
    max_delay: float = 5.0

    @classmethod
    def given(cls, **options: Any) -> "Options":
        """The options that a user typed, where a name may be misspelt."""
        known = [field.name for field in fields(cls)]
        for name in options:
            if name not in known:
                hint = suggest(name, known) or f" Use {', '.join(known)}."
                raise InputError(f"There is no option {name!r}.{hint}")
        return cls(**options)

    def __post_init__(self) -> None:
        if self.solver not in SOLVERS:
            raise InputError(
                f"There is no solver {self.solver!r}. Use one of {', '.join(SOLVERS)}."
            )
        check_reject(self.reject)
        check_number("reject_margin (seconds)", self.reject_margin, 0, 5)
        check_number("alpha", self.alpha, 1e-9, 0.5)
        check_number("max_delay (seconds)", self.max_delay, 0, MAX_DELAY)
        if self.forget is not None:
            check_number("forget (seconds)", self.forget, 1)
        if self.subspace is not None:
            check_number("subspace (functions a decade)", self.subspace, 5, 200)
        if self.detect_range is not None:
            _check_range("detect_range", self.detect_range)
        for name in ("repair", "weighting", "whiten", "statistics"):
            if isinstance(value := getattr(self, name), str):  # "off" would count as true
                raise InputError(f"{name} must be True or False, not {value!r}.")
        if not isinstance(self.waves, Mapping | None):
            raise InputError(f"waves must be like {{'V': (0.005, 0.008)}}, not {self.waves!r}.")
        for name, latencies in (self.waves or {}).items():
            if latencies is not None:
                _check_range(f"the range of wave {name}", latencies)

    def repairs(self, window: Window) -> bool:
        """Whether bad samples are replaced by the model, rather than their events dropped."""
        if self.solver == "average":
            return False
        if self.repair is None:
            return self.reject is not None and window.length >= REPAIR_FROM * window.sfreq
        return self.repair

    def whitening_order(self, window: Window) -> int:
        """Order of the noise model, which is also the extra lags summed on each side."""
        wanted = self.whiten and self.solver != "average"
        return min(24, window.length // 2) if wanted else 0

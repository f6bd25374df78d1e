"""The window, the options of a deconvolution, and their limits."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from rtdeconv.base.amplitude import microvolts_per
from rtdeconv.base.condition import Condition
from rtdeconv.base.declare import SWITCH, Choice, Named, Number, Time, TimeRange, declared, setting
from rtdeconv.base.errors import InputError
from rtdeconv.base.stimulus import Stimuli
from rtdeconv.base.text import suggest
from rtdeconv.base.units import parse_number

MAX_CHANNELS = 256
MAX_CLASSES = 64  # that sound at once
MAX_BLOCK_CLASSES = 256  # in all
MAX_WINDOW = 131_072  # samples
MAX_TAIL = 1 << 20  # samples
MAX_LATENCY = 30.0  # seconds either side of the onset
MAX_DELAY = 120.0  # seconds
MAX_SUMS_BYTES = 1 << 30
FEWEST_TESTED = 6  # samples in a detection range, of which an offset and a drift take two
REPAIR_FROM = 0.3  # seconds; a shorter window loses little by dropping whole events


def check_number(name: str, value: Any, low: float, high: float) -> None:
    """Refuse anything but a number from `low` to `high`."""
    Number(low, high).check(name, value)


def _parse_reject(text: str) -> float | str:
    if text.strip().lower() in ("auto", "on"):
        return "auto"
    return microvolts_per(text) or parse_number(text, "40, 40uV, auto or off")


def _parse_size(text: str) -> float:
    return microvolts_per(text) or parse_number(text, "0.02, 20nV or off")


def _parse_subspace(text: str) -> float:
    return 40 if text.strip().lower() == "on" else parse_number(text, "40, or off")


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
    """What `Deconvolver` takes by keyword. The defaults are plain least squares.

    Each is also a flag of ``run`` and ``analyze``, and a key of a protocol.
    """

    solver: str = setting(
        "fast",
        Choice("fast", "irsa", "direct", "average"),
        "Preconditioned, fast IRSA, dense, or no deconvolution.",
    )
    tail: float | None = setting(
        None,
        Time(None, MAX_LATENCY),
        "Model the waves after the window up to this latency, and keep them out of it.",
        step=True,
    )
    partial: bool = setting(
        False, SWITCH, "Withhold only the classes that cannot be separated, and give the rest."
    )
    hold_back: float | None = setting(
        None,
        Number(1, 1e6, "EVENTS"),
        "Damp the frequencies that nearly periodic events determine less well than so many random "
        "events would; 50 suits speech.",
        step=True,
    )
    reject: float | Literal["auto"] | None = setting(
        None,
        Number(None, np.inf, "UV", _parse_reject, word="auto"),
        "Artifact threshold on the absolute amplitude, in the EEG's unit, or 'auto'.",
        step=True,
    )
    reject_margin: float = setting(0.2, Time(0, 5), "Time around an artifact that is bad too.")
    repair: bool | None = setting(
        None,
        SWITCH,
        "Replace bad samples by the model, and keep their events. Default: with reject, from a "
        f"window of {REPAIR_FROM} s on.",
        step=True,
    )
    weighting: bool = setting(False, SWITCH, "Weight stretches by inverse variance.", step=True)
    whiten: bool = setting(False, SWITCH, "Allow for the noise's spectrum.", step=True)
    forget: float | None = setting(None, Time(1), "Time constant of fading old EEG.", step=True)
    subspace: float | None = setting(
        None,
        Number(5, 200, parse=_parse_subspace),
        "Solve for this many LDFDS functions a decade; 40 is usual.",
        step=True,
    )
    statistics: bool = setting(False, SWITCH, "Errors, noise, detection and peaks.", step=True)
    detect_range: tuple[float, float] | None = setting(
        None, TimeRange(MAX_LATENCY), "The first and last latency tested for a response."
    )
    nuisance: np.ndarray | None = setting(
        None, None, "Waveforms, (n, n_times), that never count as a response.", flag=None
    )
    ringing: np.ndarray | None = setting(
        None,
        None,
        "Like nuisance, but only up to about the size of the trace before the detection range.",
        flag=None,
    )
    alpha: float = setting(0.01, Number(1e-9, 0.5, "P"), "Chance of ever detecting what is absent.")
    smallest: float | None = setting(
        None,
        Number(None, 1e15, "UV", _parse_size),
        "The smallest response that matters, as RMS about its mean over the detection range. "
        "With it, a response can be declared absent.",
        step=True,
    )
    templates: Mapping[Any, Any] | None = setting(
        None, None, "A waveform, (n_times,), that a label's response may resemble.", flag=None
    )
    trust_templates: bool = setting(
        False,
        SWITCH,
        "Say absent sooner, once nothing like the template is there. A wrong one can then hide a "
        "response.",
    )
    waves: Mapping[str, tuple[float, float] | None] | None = setting(
        None,
        Named("wave", TimeRange(MAX_LATENCY), "V=5-8ms"),
        "The latencies within which a named wave is sought.",
        flag="wave",
    )
    stimulus: Mapping[str, str] | None = setting(
        None, Stimuli(), 'What was played, if labels do not say: "500Hz 60dBnHL". It guides peaks.'
    )
    conditions: Mapping[str, Condition] | None = setting(
        None, None, "What each label was played as. It guides peaks, after stimulus.", flag=None
    )
    max_delay: float = setting(5.0, Time(0, MAX_DELAY), "How late an event may come.")

    @classmethod
    def given(cls, **options: Any) -> "Options":
        """The options that a user typed, where a name may be misspelt."""
        known = declared(cls)
        for name in options:
            if name not in known:
                hint = suggest(name, known) or f" Use {', '.join(known)}."
                raise InputError(f"There is no option {name!r}.{hint}")
        return cls(**options)

    def __post_init__(self) -> None:
        for name, declaration in declared(self).items():
            object.__setattr__(self, name, declaration.check(name, getattr(self, name)))

    def repairs(self, window: Window) -> bool:
        """Whether bad samples are replaced by the model, rather than their events dropped."""
        if self.solver == "average":
            return False
        if self.repair is None:
            return self.reject is not None and window.length >= REPAIR_FROM * window.sfreq
        return self.repair

    def tail_end(self, window: Window) -> int | None:
        """The last lag of the tail, if one is to be modelled after the window."""
        if self.tail is None or self.solver == "average":
            return None
        if (end := round(self.tail * window.sfreq)) > MAX_TAIL:
            raise InputError(
                f"A tail of {self.tail:g} s holds {end:,} samples at {window.sfreq:g} Hz, over the "
                f"limit of {MAX_TAIL:,}. Times are in seconds; 0.5 holds a person's response."
            )
        return end if end >= window.first + window.length else None

    def whitening_order(self, window: Window) -> int:
        """Order of the noise model, which is also the extra lags summed on each side."""
        wanted = self.whiten and self.solver != "average"
        return min(24, window.length // 2) if wanted else 0
